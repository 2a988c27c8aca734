//! The Interpolative Butterfly Factorization (Li and Yang, SIAM J. Sci. Comput. 39(2), 2017): an
//! oscillatory matrix as a product of `O(log N)` sparse factors with `O(N)` entries each.
//!
//! [`Options::tolerance`] plans the levels, stores each block row as `[I | T] P`, and checks the
//! result. [`Options::order`] gives the paper's own form, `U G…G M H*…H* V*`, swept out and in.
//! [`Stages`] runs the paper's steps one at a time, to inspect them. [`Ibf::from_values`] needs no phase
//! at all, only the entries of the matrix.
//!
//! ```
//! use ibf::{Ibf, Operator, Options, Points, Problem, c64};
//!
//! let phase = |x: &[f64], xi: &[f64]| -x[0] * xi[0];
//! let frequencies = Points::line((-1024..1024).map(f64::from))?;
//! let times = Points::line((0..2048).map(|k| (f64::from(k) * 0.618).fract()))?;
//! let ibf = Ibf::build(&Problem::new(phase, frequencies, times)?, &Options::tolerance(1e-6))?;
//! assert!(ibf.entries() < 2048 * 2048 / 5);
//! let spectrum = ibf.apply(&[c64::ONE; 2048])?;
//! assert!((spectrum[1024] - 2048.0).norm() < 0.01);
//! # Ok::<(), ibf::Error>(())
//! ```
//!
//! A stored apply runs at the speed of memory. It earns its build when the phase is costly, when the
//! points lie on curves, for large batches, and as a file. For one cheap transform, the matrix-free
//! algorithm of `ibf-butterfly` is faster.

mod assembly;
mod dense;
mod factorization;
#[cfg(feature = "ranks")]
mod halves;
mod options;
mod paper;
mod route;
mod skeleton;
mod values;

pub use factorization::Ibf;
pub use ibf_butterfly::{Accuracy, DirectReason, FixedOrder, Interpolation, Schedule};
pub use ibf_kernel::{Axis, ByValues, Control, Error, Kernel, Operator, Points, Problem, Side, c64};
pub use ibf_lowrank::Compression;
pub use options::Options;
pub use paper::Stages;
pub use {ibf_butterfly as butterfly, ibf_kernel as kernel, ibf_sparse_factor as sparse_factor};
#[cfg(feature = "ranks")]
#[doc(hidden)]
pub use {
    route::require_modest,
    skeleton::across::SplitFactors,
    values::across::{SharedSurvey, SplitSkeletons},
};
#[doc(hidden)]
pub use {
    route::{IbfRoute, SkeletonRoute},
    values::Survey,
};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
