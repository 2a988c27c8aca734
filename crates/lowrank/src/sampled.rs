//! The randomized SVD by sampling rows and columns, from §2.1 of the paper.

use faer::{Mat, MatRef, c64};
use ibf_cpu::sort;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::index::sample;

use crate::{Compression, Compressor, Error, Svd, Truncation};

/// Random rows or columns drawn for each unit of rank.
const OVERSAMPLING: usize = 3;
/// How often the important rows and columns are chosen anew.
const ROUNDS: usize = 2;

impl Svd {
    /// An approximation of rank at most `rank` to the matrix whose entries are `entry(row, col)`.
    ///
    /// It reads at most `16 · (rows + cols) · rank` entries, and the same `seed` gives the same
    /// result. Like any sampling, it suits matrices whose weight is spread out, as a smooth kernel's
    /// is, and can miss an isolated large entry.
    pub fn sampled(
        (rows, cols): (usize, usize),
        mut entry: impl FnMut(usize, usize) -> c64,
        rank: usize,
        truncation: Truncation,
        seed: u64,
    ) -> Result<Self, Error> {
        let rank = rank.min(truncation.rank_limit(rows, cols));
        if rank == 0 {
            return Ok(Self::zero(rows, cols));
        }
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut with_random = |chosen: &[usize], count: usize| {
            let mut indices = sample(&mut rng, count, count.min(OVERSAMPLING * rank)).into_vec();
            indices.extend(chosen);
            sort::counts(&mut indices);
            indices.dedup();
            indices
        };
        let mut read = |rows: &[usize], cols: &[usize]| {
            let block = Mat::from_fn(rows.len(), cols.len(), |i, j| entry(rows[i], cols[j]));
            match crate::magnitude(block.as_ref()) {
                Err(Error::NotFinite { row, col }) => {
                    Err(Error::NotFinite { row: rows[row], col: cols[col] })
                }
                _ => Ok(block),
            }
        };
        let leading = Truncation::relative(f64::EPSILON)?.max_rank(rank);
        let mut compressor = Compressor::new(Compression::PivotedQr);
        let mut important = |block: MatRef<'_, c64>| -> Result<Vec<usize>, Error> {
            Ok(compressor
                .interpolative(block, leading)?
                .skeleton()
                .iter()
                .map(|&index| index as usize)
                .collect())
        };

        let [all_rows, all_cols] = [rows, cols].map(|count| (0..count).collect::<Vec<_>>());
        let (mut some_rows, mut some_cols) = (Vec::new(), Vec::new());
        let (mut wide, mut tall) = (Mat::new(), Mat::new());
        for _ in 0..ROUNDS {
            wide = read(&with_random(&some_rows, rows), &all_cols)?;
            some_cols = important(wide.as_ref())?;
            tall = read(&all_rows, &with_random(&some_cols, cols))?;
            some_rows = important(tall.transpose())?;
        }
        let column_basis = Self::truncated(tall.as_ref(), leading)?.u;
        let row_basis = Self::truncated(wide.as_ref(), leading)?.v;

        // A least-squares fit on sampled entries gives the small matrix between the two bases.
        let (some_rows, some_cols) = (with_random(&some_rows, rows), with_random(&some_cols, cols));
        let middle = pseudo_inverse(column_basis.as_ref(), &some_rows)?
            * read(&some_rows, &some_cols)?
            * pseudo_inverse(row_basis.as_ref(), &some_cols)?.adjoint();
        let small = Self::truncated(middle.as_ref(), truncation.for_shape(rows, cols))?;
        Ok(Self { u: column_basis * small.u, values: small.values, v: row_basis * small.v })
    }
}

/// The pseudo-inverse of the given `rows` of `basis`.
fn pseudo_inverse(basis: MatRef<'_, c64>, rows: &[usize]) -> Result<Mat<c64>, Error> {
    let part = Mat::from_fn(rows.len(), basis.ncols(), |i, k| basis[(rows[i], k)]);
    let Svd { u, values, v } = Svd::truncated(part.as_ref(), Truncation::by_size(f64::EPSILON)?)?;
    Ok(Mat::from_fn(v.nrows(), values.len(), |i, k| v[(i, k)] / values[k]) * u.adjoint())
}
