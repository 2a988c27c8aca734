//! How the crates of ibf use the processor: its instruction sets, its two precisions, its threads and its memory, and the
//! exponential that runs on its vectors.
//!
//! This crate is shared by those crates alone, and its interface may change. Only [`Precision`] is promised, under
//! the names that `ibf-nufft` and `ibf-sparse-factor` give it.

pub mod cis;
mod memo;
pub mod pages;
#[cfg(feature = "threads")]
pub mod parallel;
pub mod precision;
mod root;
pub mod simd;

pub use memo::Memo;
pub use precision::Precision;
