//! How the crates of ibf use the processor: its instruction sets, its two precisions, its threads and its memory, and the
//! exponential that runs on its vectors. It also has the sorts that they share.
//!
//! This crate is shared by those crates alone, and its interface may change. Only [`Precision`] and the two traits of
//! [`array`](mod@array) are promised, under the names that the other crates give them.

pub mod array;
pub mod cis;
mod memo;
pub mod pages;
#[cfg(feature = "threads")]
pub mod parallel;
pub mod precision;
mod root;
pub mod simd;
pub mod sort;

pub use memo::Memo;
pub use precision::Precision;
