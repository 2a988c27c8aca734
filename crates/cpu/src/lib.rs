//! How the crates of ibf use the processor: its instruction sets, its two precisions, and its threads.
//!
//! This crate is shared by those crates alone, and its interface may change. Only [`Precision`] is promised, under
//! the names that `ibf-nufft` and `ibf-sparse-factor` give it.

#[cfg(feature = "threads")]
pub mod parallel;
pub mod precision;
mod root;
pub mod simd;

pub use precision::Precision;
