//! Barycentric interpolation on `[-1, 1]` and on tensor products of it.
//!
//! A [`Basis`] is a set of nodes with their barycentric weights. It gives Lagrange matrices to any
//! points, and the transfer from an interval to its halves. A [`TensorGrid`] does the same in
//! several dimensions. [`coefficients`] and [`order_for`] tell how many nodes a function needs.
//!
//! ```
//! use ibf_chebyshev::Basis;
//!
//! let basis = Basis::extrema(16)?;
//! let values: Vec<f64> = basis.nodes().iter().map(|t| t.exp()).collect();
//! let row = basis.matrix(&[0.3]);
//! let interpolated: f64 = row.iter().zip(&values).map(|(l, v)| l * v).sum();
//! assert!((interpolated - 0.3f64.exp()).abs() < 1e-14);
//! # Ok::<(), ibf_chebyshev::Error>(())
//! ```
//!
//! Matrices are row-major `Vec<f64>`, with one row per point and one column per node.

mod basis;
mod decay;
mod prolate;
mod tensor;

pub use basis::{Basis, Part};
pub use decay::{coefficients, order_for};
pub use tensor::TensorGrid;

/// The largest number of nodes in a [`Basis`].
pub const MAX_ORDER: usize = 512;

/// Why a basis cannot be made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The number of nodes is zero or above [`MAX_ORDER`].
    #[error("the interpolation order is {0}; choose 1 to {MAX_ORDER} nodes")]
    Order(usize),
    /// The accuracy asked of a band-limited basis is out of range.
    #[error("the interpolation accuracy is {0}; choose a value above 0 and below 1")]
    Accuracy(f64),
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
