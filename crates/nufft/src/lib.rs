#![doc = include_str!("../README.md")]

mod buffer;
mod cis;
mod design;
mod engine;
mod error;
mod estimate;
mod fft;
mod filter;
mod gridding;
mod independent;
mod options;
mod plan;
mod polynomial;
mod simd;
mod tuning;
mod vectors;
mod window;

pub use error::Error;
pub use estimate::Estimate;
pub use ibf_cpu::Precision;
pub use options::Options;
pub use plan::{Direction, Factors, FurtherTerm, Plan};
#[doc(hidden)]
pub use {
    design::{LinkSize, Padding, SlabDesign, TermRanges},
    engine::{Exchanges, FftLink, Halted, Layout, Link, OtherLink, Slab, SlabEngine, SlabParts},
    filter::{Filter, autocorrelation},
    plan::Batch,
};

/// A complex number in double precision: `num_complex::Complex<f64>`.
#[allow(non_camel_case_types)]
pub type c64 = num_complex::Complex<f64>;

/// The most axes that a transform can have.
pub const MAX_DIM: usize = 3;
