//! Delay and sum, for a phase `Φ = f · T(x, s) + Φ₀(x, s)` with evenly spaced frequencies `f`.
//!
//! A point `ξ` is then a *station* `s` with a frequency, and a point `x` a *pixel*; the two sides may change
//! places. For each station, the sum over `f` is a *trace*, a function of time, read at the *delay* `T`. So one
//! padded FFT samples each trace, and each pair of pixel and station interpolates it. That costs pixels ×
//! stations, needs no smoothness, and takes any amplitude `a(x, s) · w(s, f)`. Pairs whose *weight* `a` is zero
//! are skipped. Every point `ξ` is tested, and a few that do not fit are summed directly.
//!
//! ```
//! use ibf_delay::Planner;
//! use ibf_kernel::{Axis, Operator, Points, Problem, c64};
//!
//! let phase = |x: &[f64], xi: &[f64]| xi[1] * (x[0] - xi[0]).hypot(x[1]);
//! let pixels = Points::grid([Axis::linspace(0.0, 1.0, 60), Axis::linspace(0.0, 2.0, 90)])?;
//! let echoes = Points::grid([Axis::linspace(0.0, 1.0, 16), Axis::linspace(5.0, 30.0, 100)])?;
//! let planner = Planner::new(1e-8);
//! let op = planner.build(planner.structure(&Problem::new(phase, pixels, echoes)?)?)?;
//! assert_eq!(op.apply(&[c64::ONE; 1600])?.len(), 5400);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod blocks;
mod error;
mod kept;
mod order;
mod orders;
mod readings;
#[doc(hidden)]
pub mod sampled;
mod spectral;
mod spline;
mod sums;
mod tuning;

pub use error::{Error, Misfit};
pub use spectral::{Delay, Planner, Structure};
#[doc(hidden)]
pub use spectral::{DelayPlan, DelayRoute};
