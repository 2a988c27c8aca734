//! The multiscale Interpolative Butterfly Factorization, from §5 of Li and Yang, SIAM J. Sci.
//! Comput. 39(2), 2017.
//!
//! The phase of a Fourier integral operator has a singular point, usually `ξ = 0`, near which it cannot
//! be interpolated in `ξ`. [`Coronas`] cuts the sources into square rings around that point, on each
//! of which the phase is smooth. [`Mibf`] is the sum of one factorization per ring and one for the centre.
//!
//! ```
//! use mibf::{Axis, Coronas, Mibf, Operator, Options, Points, Problem, c64};
//!
//! let phase = |x: &[f64], xi: &[f64]| x[0] * xi[0] + x[1] * xi[1] + 0.1 * x[0] * xi[0].hypot(xi[1]);
//! let targets = Points::grid(vec![Axis::linspace(0.0, 1.0, 32); 2])?;
//! let sources = Points::grid(vec![Axis::linspace(-16.0, 15.0, 32); 2])?;
//! let mibf = Mibf::build(&Problem::new(phase, targets, sources)?, &Coronas::new(), &Options::order(6, 1e-4))?;
//! assert!((mibf.apply(&[c64::ONE; 1024])?[0] - 1024.0).norm() < 10.0);
//! # Ok::<(), mibf::Error>(())
//! ```

mod corona;
mod multiscale;

pub use corona::{Corona, Coronas};
pub use ibf::{self, Accuracy, Axis, Control, Error, Kernel, Operator, Options, Points, Problem, c64};
pub use ibf_trees::Bounds;
pub use multiscale::Mibf;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
