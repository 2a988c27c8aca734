//! Fast oscillatory transforms, `u(x) = Σ a(x, ξ) exp(2πi Φ(x, ξ)) g(ξ)`, for any smooth phase and any
//! points, to the tolerance you ask for.
//!
//! ```
//! use std::f64::consts::TAU;
//!
//! use ibf_transform::{Axis, Points, Transform, c64};
//!
//! let phase = |x: &[f64], xi: &[f64]| x[0] * xi[0] + (2.0 + (TAU * x[0]).sin()) / 8.0 * xi[0].abs();
//! let targets = Points::grid([Axis::linspace(0.0, 1.0, 20_000)])?;
//! let sources = Points::line((-10_000..10_000).map(f64::from))?;
//! let op = Transform::builder(phase, targets, sources).tolerance(1e-6).build()?;
//! let u = op.apply(&vec![c64::ONE; 20_000])?;
//! println!("{}", op.report());
//! # Ok::<(), ibf_transform::Error>(())
//! ```
//!
//! The phase is in turns, and points keep their order and units. A [`Transform`] is immutable and can
//! be shared between threads. It works on the current rayon pool, and gives the same bits for any
//! number of threads.
//!
//! - [`Builder`] has the options, and [`Method`] says what each method is good for.
//! - [`Kernel`] is a closure, a [`Formula`], a [`Hoisted`] phase or one of [`builtin`].
//! - [`Transform::from_kernel`] takes a kernel that has no single phase, such as `J₀(xξ)`.
//! - [`Transform::apply_array`] takes real and single-precision values as they are.
//! - [`Transform::replace`] gives the same sum with other points or constants.
//! - [`Transform::solve`] inverts in the least-squares sense; the adjoint does not. [`Transform::normal`] is for solvers of your own.
//! - [`Transform::derivative`] differentiates by a coordinate of the points, or by a constant.
//! - [`DelayAndSum`] forms an image from traces that are sampled in time.
//! - [`Builder::route`] adds a method of your own, written with the traits of [`plan`].
//! - [`distributed`] runs one transform across many machines.
//! - [`Transform::save`] and [`Transform::load`] keep an operator in a file.

mod arrays;
mod builder;
mod candidate;
mod derivative;
pub mod distributed;
mod file;
mod imaging;
mod linear;
mod normal;
mod oriented;
mod replace;
mod report;
mod route;
mod settings;
mod solve;
mod transform;

#[doc(hidden)]
pub use arrays::FINEST_SINGLE_TOLERANCE;
pub use builder::Builder;
pub use candidate::Candidate;
pub use faer;
pub use file::FileError;
#[doc(hidden)]
pub use file::{follow_links, write_atomically};
pub use ibf_butterfly::{Interpolation, Schedule};
pub use ibf_formula::{Derivative, Error as FormulaError, Formula, Table, TableError};
pub use ibf_kernel::{
    Application, Axis, ByValues, Cause, Coords, Direction, Error, Factor, Hoisted, Kernel, Mat, MatMut,
    MatRef, Operator, Points, PointsError, Problem, Progress, ResultValue, Side, Structure, Value, builtin,
    c32, c64, cis, gaussian,
};
pub use ibf_plan::{Estimate, Evidence};
pub use imaging::{DelayAndSum, Traces};
pub use mibf::{Corona, Coronas};
pub use normal::Normal;
pub use oriented::Adjoint;
pub use replace::Replacement;
pub use report::Report;
pub use route::Method;
pub use solve::{Iteration, LeastSquares, Preconditioner, Solution};
pub use transform::Transform;
pub use {ibf_butterfly as butterfly, ibf_kernel as kernel, ibf_plan as plan};
