//! Finds the Fourier transform inside a kernel `K = a(x, ξ) exp(2πi Φ(x, ξ))`, and runs it at FFT speed.
//!
//! The form is read from the kernel's [`Structure`](ibf_kernel::Structure), and the error is then a bound. A kernel that declares
//! none is sampled, and its operator is checked. Nothing need be smooth. A kernel fits if
//!
//! - `K = exp(2πi Σ p(x) q(ξ)) · Σ u(x) v(ξ)`, with up to three products in the phase, or four if the `p` or
//!   the `q` count the cells of an even grid, and a few in the second sum;
//! - or that holds on each of a few pieces of one side;
//! - or `K` depends on `x − ξ` alone, on two even grids.
//!
//! Every point of a grid is tested, and a few that do not fit are summed on their own.
//!
//! ```
//! use ibf_fourier::Planner;
//! use ibf_kernel::{Axis, Operator, Points, Problem, c64};
//!
//! // A chirp in each variable hides the product x·ξ.
//! let phase = |x: &[f64], xi: &[f64]| (x[0] - xi[0]).powi(2);
//! let targets = Points::grid([Axis::linspace(0.0, 30.0, 5000)])?;
//! let sources = Points::line((0..4000).map(|k| 30.0 * f64::from(k).sin()))?;
//! let planner = Planner::new(1e-8);
//! let op = planner.build(planner.structure(&Problem::new(phase, targets, sources)?)?)?;
//! assert_eq!(op.apply(&[c64::ONE; 4000])?.len(), 5000);
//! assert!(op.error().is_some_and(|error| error < 1e-8));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | word | meaning |
//! | --- | --- |
//! | lattice | a box of cells, counted by whole numbers, in which each point of one side has a cell of its own |
//! | separation | the functions `p` and `q` |
//! | remainder | the kernel divided by `exp(2πi Σ p q)`: amplitudes, terms of one side, and what `p q` misses |
//! | form | one way to write a kernel: a separation with its remainder, a Kronecker product, or a convolution |
//! | link | one factor of a Kronecker product, which joins some axes of the targets to some of the sources |
//! | piece | a part of the matrix that has one form |
//! | odd point | one that does not fit the form of the others; its row or column is a piece of its own |
//! | blueprint | the numbers from which a piece is applied, without the kernel |

mod blueprint;
mod convolution;
mod decomposition;
mod error;
mod exact;
mod form;
mod lattice;
mod normal;
mod odd;
mod operator;
mod piece;
mod pieces;
mod planner;
mod products;
mod regularity;
mod remainder;
mod route;
mod sample;
mod sampled;
mod separation;
mod slabs;
mod snapped;
mod tabulate;
mod tuning;
mod work;

#[doc(hidden)]
pub use blueprint::{Blueprint, Core, Link};
pub use error::{Error, Misfit};
pub use operator::Fourier;
pub use planner::{Planner, Structure};
#[doc(hidden)]
pub use {
    exact::{Weights, exact_products},
    ibf_nufft::FftLink,
    normal::{Circulant, Gridded, NormalForm, Toeplitz},
    products::products,
    route::{FourierPlan, FourierRoute},
    slabs::{SlabPlan, Slabs},
};
