//! Oscillatory kernels `K(x, ξ) = a(x, ξ) exp(2πi Φ(x, ξ))`, and what every fast method shares.
//!
//! - A [`Kernel`] gives the phase Φ, in turns, and the amplitude. A closure is one; [`Hoisted`] and
//!   the kernels in [`builtin`] are faster where parts depend on `x` or `ξ` alone. One that has no single phase
//!   is given [`ByValues`]. It may declare its [`Structure`].
//! - A [`Problem`] is a kernel with its targets `x` and sources `ξ`.
//! - An [`Operator`] applies it. [`Direct`] is the plain sum, vectorised and threaded.
//! - [`sampled_error`] and [`Check`] measure an operator against direct sums.
//! - A [`Control`] gives a build its memory budget, seed and progress callback.
//!
//! ```
//! use ibf_kernel::{Direct, Operator, Points, Problem, c64};
//!
//! let phase = |x: &[f64], xi: &[f64]| x[0] * xi[0];
//! let problem = Problem::new(phase, Points::line([0.0, 0.25])?, Points::line([1.0])?)?;
//! let u = Direct::new(problem)?.apply(&[c64::ONE])?;
//! assert!((u[1] - c64::I).norm() < 1e-14);
//! # Ok::<(), ibf_kernel::Error>(())
//! ```

mod admit;
mod amplitude;
mod arrays;
mod bisection;
mod breadth;
pub mod builtin;
mod by_values;
mod check;
mod control;
mod coverage;
#[doc(hidden)]
pub mod detail;
mod direct;
mod error;
#[doc(hidden)]
pub mod even;
mod expansion;
mod fault;
mod features;
#[doc(hidden)]
pub mod float_mode;
mod hoisted;
mod kernel;
#[doc(hidden)]
pub mod norm;
mod operator;
mod problem;
mod ranks;
mod rare;
#[doc(hidden)]
pub mod rows;
mod sample;
#[doc(hidden)]
pub mod shares;
mod shuffle;
mod side;
#[doc(hidden)]
pub mod simd;
mod spread;
mod structure;
mod support;
mod terms;
#[doc(hidden)]
pub mod timers;
#[doc(hidden)]
pub mod waves;

#[doc(hidden)]
pub use admit::require_tolerance;
pub use by_values::ByValues;
pub use check::{Check, Measurement, sampled_error};
pub use control::{Control, Progress};
pub use direct::Direct;
pub use error::{Cause, Error};
pub use faer::{Mat, MatMut, MatRef, c32, c64};
pub use hoisted::Hoisted;
pub use ibf_cpu::array::{ResultValue, Value};
pub use ibf_cpu::cis::{cis, cis_in_place};
pub use ibf_trees::{Axis, Coords, CoordsBuf, Error as PointsError, MAX_DIM, Points};
pub use kernel::{Kernel, WithAmplitude};
pub use operator::{Application, Direction, Operator};
pub use problem::Problem;
pub use ranks::Communicator;
pub use sample::gaussian;
pub use side::Side;
pub use structure::{Factor, Structure};
#[doc(hidden)]
pub use {
    amplitude::AmplitudeForm,
    arrays::{Arrays, Lengths},
    bisection::Bisection,
    breadth::Breadth,
    check::{Finding, Multiply},
    control::Watch,
    coverage::Coverage,
    expansion::Expansion,
    fault::Fault,
    ibf_cpu::array::{Array, ArrayMut, Buffer},
    ibf_cpu::{Precision, pages, parallel},
    ibf_cpu::{with_array, with_array_mut},
    ibf_trees::{Bounds, extent},
    ranks::Ranks,
    sample::stratified,
    shuffle::{Indices, Shuffle},
    side::PerSide,
    spread::spread,
    structure::{Product, Split},
    support::support,
    terms::{Placement, Terms},
};
