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
//!
//! # Reading a formula
//!
//! A formula, and so a traced Python function, is multiplied out into products of a function of x and one of ξ. That
//! finds the `x·ξ` in a square such as `(x − ξ)²`, the terms of one side, the pieces of `abs(ξ)`, and whether the
//! points enter only through `x − ξ`. A small sample of the points then chooses the cheapest form, and one pass over
//! all of them gives the operator and a bound on its error. The build costs about one apply.
//!
//! On grids, a product joins the axes that it reads, and each group of axes gets the cheapest transform of its own. One
//! further product of few cycles may cut across the groups. Its exponential is interpolated in both of its functions,
//! which gives a few terms with a known error. This is the low-rank scheme of S. Fomel, L. Ying and X. Song, *Seismic
//! wave extrapolation using lowrank symbol approximation*, Geophysical Prospecting 61(3), 2013, without its sampling.
//!
//! Samples take over where the formula shows no such form: for an amplitude that is only close to a few products, a
//! grid with odd points, or a closure. They also do if they find a form that is at least 1.5 times as fast, such as a
//! few terms in place of a w-term.
//!
//! # Finding a form in samples
//!
//! 1. About 50 targets and 50 sources are drawn, the extreme ones among them.
//! 2. On that sample, each column of the phase is fitted by the grid's indices or by the coordinates. The column that
//!    fits worst gives a further `p`, and so on. The `q(ξ)` then follow from the phase at as many targets. If they are
//!    close to those of a plain FFT, that is tried too.
//! 3. The kernel is divided by `exp(2πi Σ p q)`. Gaussian elimination on what remains picks a few rows and columns,
//!    which give the `u` and `v`. They hold the amplitude, the terms of one side, and whatever the products missed. If
//!    there are several, the rows and columns are picked among 2000. If the sample is too small to show them all, it is
//!    doubled while the search costs less than a few applies.
//! 4. If a few products give the whole phase but fewer give it near a point, the points where those fit are a piece.
//! 5. Of all forms that fit, the cheapest is evaluated at every point. Each point of a grid is compared with the kernel
//!    at a few points of the other side, which in a narrow convolution are its neighbours. The odd ones are set apart.
//! 6. The operator is checked on fresh rows and columns. If it fails, the worst row and column join a larger sample,
//!    twice at most.
//!
//! Only the check can show that the kernel has this form at pairs beyond the sample. Turn it off only for a kernel that
//! you know to fit.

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
