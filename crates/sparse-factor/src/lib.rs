//! Block-sparse complex matrices, their products and sums of those, applied at the speed of memory.
//!
//! A [`FactorBuilder`] collects blocks into a [`Factor`], whose entries lie in one buffer in the
//! order they are read. A [`Product`] chains factors. A [`Sum`] adds products that each act on some
//! of the rows and columns. Both apply forwards or as the adjoint, to one vector or a batch, on the
//! current rayon pool, with the same bits for any number of threads.
//!
//! ```
//! use ibf_sparse_factor::{Direction, FactorBuilder, Mat, Precision, Product, c64};
//!
//! let mut builder = FactorBuilder::new(Precision::Double);
//! builder.push_dense(1, 0, Mat::full(2, 2, c64::I).as_ref())?;
//! let product = Product::new(vec![builder.finish(3, 2)?])?;
//! let mut output = Mat::zeros(3, 1);
//! product.multiply(Direction::Forward, Mat::ones(2, 1).as_ref(), output.as_mut())?;
//! assert_eq!(output[(2, 0)], c64::new(0.0, 2.0));
//! # Ok::<(), ibf_sparse_factor::Error>(())
//! ```

mod batch;
mod builder;
mod chain;
mod codec;
mod factor;
mod multiply;
mod place;
mod prefetch;
mod product;
mod real;
mod scratch;
mod sum;
mod tasks;
mod vector;

pub use builder::FactorBuilder;
pub use factor::{Block, Factor};
pub use faer::{Mat, MatMut, MatRef, c64};
pub use ibf_cpu::Precision;
pub use product::Product;
pub use sum::{Sum, Term};

/// Whether a matrix or its conjugate transpose is applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// The matrix.
    Forward,
    /// Its conjugate transpose.
    Adjoint,
}

/// Why a matrix cannot be made, applied or read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two sizes that must agree do not.
    #[error("{what} is {found}, but must be {expected}")]
    Mismatch {
        /// What was measured.
        what: &'static str,
        /// The size it has.
        found: usize,
        /// The size it needs.
        expected: usize,
    },
    /// A size or an index is past its limit.
    #[error("{what} is {found}, but may be at most {limit}")]
    OutOfRange {
        /// What was measured.
        what: &'static str,
        /// Its value.
        found: usize,
        /// The largest value allowed.
        limit: usize,
    },
    /// An entry is NaN or infinite, or would be in single precision.
    #[error("a block has an entry that is not finite in the chosen precision")]
    NotFinite,
    /// The parts do not make a valid matrix.
    #[error("{0}")]
    Invalid(&'static str),
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

fn equal(what: &'static str, found: usize, expected: usize) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::Mismatch { what, found, expected }) }
}

fn at_most(what: &'static str, found: usize, limit: usize) -> Result<(), Error> {
    if found <= limit { Ok(()) } else { Err(Error::OutOfRange { what, found, limit }) }
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
