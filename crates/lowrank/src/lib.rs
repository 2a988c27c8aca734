//! Low-rank approximation of complex matrices.
//!
//! - [`Svd::truncated`] is the exact answer, and [`Svd::split`] gives the paper's three ways to share
//!   Σ between two factors.
//! - [`Svd::sampled`] reads only `O((rows + cols) · rank)` entries, through a function.
//! - A [`Compressor`] factors one small block after another without allocating, by any [`Compression`],
//!   and computes interpolative decompositions.
//!
//! ```
//! use ibf_lowrank::{Mat, Splitting, Svd, Truncation, c64};
//!
//! let matrix = Mat::from_fn(60, 40, |i, j| c64::cis(i as f64 * j as f64 / 2400.0));
//! let svd = Svd::truncated(matrix.as_ref(), Truncation::relative(1e-10)?)?;
//! assert!(svd.rank() < 10);
//! let (left, right) = svd.split(Splitting::Balanced);
//! assert!((&left * &right - &matrix).norm_l2() < 1e-9 * matrix.norm_l2());
//! # Ok::<(), ibf_lowrank::Error>(())
//! ```
//!
//! Everything runs on the calling thread: run in parallel across matrices.

mod compressor;
mod panels;
mod pivoted;
#[cfg(test)]
mod properties;
mod sampled;
mod svd;
mod truncation;

pub use compressor::{Compression, Compressor, Interpolative};
pub use faer::{Mat, MatRef, c64};
pub use svd::{Splitting, Svd};
pub use truncation::Truncation;

/// Why a matrix cannot be approximated.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The tolerance is negative or not finite.
    #[error("the truncation tolerance is {0}; choose a finite value of 0 or more")]
    Tolerance(f64),
    /// An entry is NaN or infinite.
    #[error("entry ({row}, {col}) of the matrix is not finite")]
    NotFinite {
        /// Its row.
        row: usize,
        /// Its column.
        col: usize,
    },
}

/// A power of two near the largest entry. Dividing by it is exact, and keeps squares in range.
fn magnitude(matrix: MatRef<'_, c64>) -> Result<f64, Error> {
    let mut largest = 0.0;
    for col in 0..matrix.ncols() {
        for (row, entry) in matrix.col(col).iter().enumerate() {
            if !entry.is_finite() {
                return Err(Error::NotFinite { row, col });
            }
            largest = entry.re.abs().max(entry.im.abs()).max(largest);
        }
    }
    Ok(f64::from_bits(largest.to_bits() & f64::INFINITY.to_bits())
        .clamp(f64::MIN_POSITIVE, 1.0 / f64::MIN_POSITIVE))
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
