//! The instruction sets of `ibf-cpu`, with the exponentials that run on them. Not part of the stable interface.

pub use ibf_cpu::simd::*;

pub use ibf_cpu::cis::{Series, ToAccuracy, WithSeries, cis_many, cis_of_eight, cis_single};
