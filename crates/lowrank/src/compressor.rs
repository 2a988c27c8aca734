use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par, c64};
use ibf_cpu::simd::dispatch;
use pulp::{Arch, Simd, WithSimd};

use crate::pivoted::PivotedQr;
use crate::svd::Solver;
use crate::{Error, Svd, Truncation};

/// How a [`Compressor`] finds the rank of a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// A pivoted QR and a second orthogonalisation (Stewart's QLP). Its ranks and errors are close
    /// to the SVD's, and it is the fastest at the block sizes of a butterfly.
    #[default]
    PivotedQr,
    /// [`Svd::truncated`].
    Svd,
    /// [`Svd::sampled`], with this seed. It pays only when [`Truncation::max_rank`] is far below the
    /// size of the block.
    Sampled(u64),
}

/// Factors one block after another, reusing its storage.
pub struct Compressor {
    method: Compression,
    arch: Arch,
    qr: PivotedQr,
    solver: Solver,
    left: Vec<c64>,
    right: Vec<c64>,
}

/// A block's columns in terms of some of them: `block[:, redundant] ≈ block[:, skeleton] · T`.
#[derive(Clone, Copy, Debug)]
pub struct Interpolative<'a> {
    order: &'a [u32],
    matrix: MatRef<'a, c64>,
}

impl Compressor {
    /// A compressor that uses `method` in [`Compressor::factor`].
    pub fn new(method: Compression) -> Self {
        let (qr, solver) = Default::default();
        Self { method, arch: ibf_cpu::simd::arch(), qr, solver, left: Vec::new(), right: Vec::new() }
    }

    /// `(left, right)` with `block ≈ left · right`: [`Splitting::Left`](crate::Splitting::Left).
    ///
    /// The rows of `right` are orthonormal, and the norms of the columns of `left` are the singular
    /// values, or close to them. For the opposite splitting, factor the transpose.
    pub fn factor(
        &mut self,
        block: MatRef<'_, c64>,
        truncation: Truncation,
    ) -> Result<(MatRef<'_, c64>, MatRef<'_, c64>), Error> {
        let (rows, cols) = block.shape();
        let rank = match self.method {
            Compression::PivotedQr => self.project(block, truncation)?,
            Compression::Svd => {
                self.solver.run(block, truncation)?;
                self.take_svd()
            }
            Compression::Sampled(seed) => {
                self.solver.result =
                    Svd::sampled((rows, cols), |i, j| block[(i, j)], usize::MAX, truncation, seed)?;
                self.take_svd()
            }
        };
        self.right.iter_mut().for_each(|entry| *entry = entry.conj());
        Ok((
            MatRef::from_column_major_slice(&self.left[..rows * rank], rows, rank),
            MatRef::from_row_major_slice(&self.right[..rank * cols], rank, cols),
        ))
    }

    /// The interpolative decomposition of the columns of `block`, by a pivoted QR. The error, in the
    /// Frobenius norm, is at most what `truncation` allows. A real block is factored in real arithmetic.
    pub fn interpolative(
        &mut self,
        block: MatRef<'_, c64>,
        truncation: Truncation,
    ) -> Result<Interpolative<'_>, Error> {
        dispatch(
            self.arch,
            Job { qr: &mut self.qr, block, truncation, interpolate: true, out: &mut self.right },
        )?;
        let rank = self.qr.rank;
        Ok(Interpolative {
            order: &self.qr.order,
            matrix: MatRef::from_column_major_slice(&self.right, rank, block.ncols() - rank),
        })
    }

    /// For each row of the block that [`Compressor::interpolative`] was last given, about one less its leverage. Where
    /// that is near 0, the row alone has settled a part of the result, and no other row confirms it.
    #[doc(hidden)]
    pub fn confirmations(&mut self, out: &mut Vec<f64>) {
        struct Unspanned<'a>(&'a mut PivotedQr, &'a mut Vec<f64>);
        impl WithSimd for Unspanned<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                self.0.unspanned(simd, self.1);
            }
        }
        dispatch(self.arch, Unspanned(&mut self.qr, out));
    }

    /// Projects the block on the rows of R, then drops the directions that prove negligible.
    fn project(&mut self, block: MatRef<'_, c64>, truncation: Truncation) -> Result<usize, Error> {
        dispatch(
            self.arch,
            Job { qr: &mut self.qr, block, truncation, interpolate: false, out: &mut self.right },
        )?;
        let ((rows, cols), rank) = (block.shape(), self.qr.rank);
        if rank == 0 {
            return Ok(0);
        }
        self.left.resize(rows * rank, c64::ZERO);
        let left = MatMut::from_column_major_slice_mut(&mut self.left, rows, rank);
        matmul(
            left,
            Accum::Replace,
            block,
            MatRef::from_column_major_slice(&self.right, cols, rank),
            c64::ONE,
            Par::Seq,
        );
        let scale = 1.0 / self.left[..rows].iter().map(|entry| entry.l1_norm()).sum::<f64>();
        let weight = |k: usize| {
            self.left[k * rows..][..rows].iter().map(|entry| (entry * scale).norm_sqr()).sum::<f64>()
        };
        Ok(truncation.rank((rows, cols), rank, weight))
    }

    fn take_svd(&mut self) -> usize {
        let Svd { u, values, v } = &self.solver.result;
        self.left.clear();
        self.left.extend(
            u.col_iter().zip(values).flat_map(|(col, value)| col.iter().map(move |entry| entry * value)),
        );
        self.right.clear();
        self.right.extend(v.col_iter().flat_map(|col| col.iter()));
        values.len()
    }
}

impl Default for Compressor {
    fn default() -> Self {
        Self::new(Compression::default())
    }
}

impl std::fmt::Debug for Compressor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Compressor").field("method", &self.method).finish_non_exhaustive()
    }
}

impl<'a> Interpolative<'a> {
    /// Every column once: the skeleton, most important first, then the redundant ones.
    pub fn permutation(&self) -> &'a [u32] {
        self.order
    }

    /// The columns that stand for the rest.
    pub fn skeleton(&self) -> &'a [u32] {
        &self.order[..self.matrix.nrows()]
    }

    /// T, with a row for each skeleton column and a column for each redundant one.
    pub fn matrix(&self) -> MatRef<'a, c64> {
        self.matrix
    }
}

struct Job<'a> {
    qr: &'a mut PivotedQr,
    block: MatRef<'a, c64>,
    truncation: Truncation,
    interpolate: bool,
    out: &'a mut Vec<c64>,
}

impl WithSimd for Job<'_> {
    type Output = Result<(), Error>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        if self.interpolate && self.block.row_iter().all(|row| row.iter().all(|entry| entry.im == 0.0)) {
            self.qr.run::<S, true>(simd, self.block, self.truncation)?;
            self.qr.interpolation::<S, true>(simd, self.out);
            return Ok(());
        }
        self.qr.run::<S, false>(simd, self.block, self.truncation)?;
        if self.interpolate {
            self.qr.interpolation::<S, false>(simd, self.out);
        } else {
            self.qr.row_basis(simd, self.out);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::Mat;

    #[test]
    fn a_row_that_is_like_no_other_is_not_confirmed() {
        let block = Mat::from_fn(40, 20, |i, j| {
            c64::cis((i * j) as f64 * 0.004) + f64::from(i == 17 && j > 12) * 1e-3
        });
        for (_, arch) in ibf_cpu::simd::available() {
            let (mut compressor, mut found) = (Compressor { arch, ..Compressor::default() }, Vec::new());
            compressor.interpolative(block.as_ref(), Truncation::relative(1e-8).unwrap()).unwrap();
            compressor.confirmations(&mut found);
            assert!(
                (0..40).all(|row| if row == 17 { found[row] < 1e-6 } else { found[row] > 0.02 }),
                "{found:?}"
            );
        }
    }

    #[test]
    fn a_real_block_gets_what_the_complex_path_gives() {
        for (rows, cols) in [(40, 7), (33, 16), (50, 17), (20, 45), (90, 71)] {
            let block = Mat::from_fn(rows, cols, |i, j| {
                c64::from(
                    (((i + 1) * (j + 2)) as f64).powf(1.1).mul_add(0.01, 0.3).cos() * (1.0 + 0.01 * j as f64),
                )
            });
            for (_, arch) in ibf_cpu::simd::available() {
                let mut compressor = Compressor { arch, ..Compressor::default() };
                let [(order, real), (of_complex, complex)] = [c64::ONE, c64::I].map(|turn| {
                    let found = compressor
                        .interpolative(
                            (&block * faer::Scale(turn)).as_ref(),
                            Truncation::frobenius(1e-5).unwrap(),
                        )
                        .unwrap();
                    (found.permutation().to_vec(), found.matrix().to_owned())
                });
                assert!(
                    order == of_complex && real.ncols() > 0 && (real - complex).norm_max() < 1e-8,
                    "{rows} × {cols}"
                );
            }
        }
    }

    #[test]
    fn every_instruction_set_agrees_with_the_scalar_path() {
        let block = Mat::from_fn(21, 27, |i, j| {
            c64::cis(((i * j) as f64).powf(1.1) * 0.02) * (1.0 + 0.01 * j as f64)
        });
        let truncation = Truncation::relative(1e-4).unwrap();
        let run = |arch| {
            let mut compressor = Compressor { arch, ..Compressor::default() };
            let t = compressor.interpolative(block.as_ref(), truncation).unwrap().matrix().to_owned();
            (t, compressor.factor(block.as_ref(), truncation).unwrap().1.to_owned())
        };
        let scalar = run(Arch::Scalar);
        for (t, basis) in ibf_cpu::simd::available().into_iter().map(|(_, arch)| run(arch)) {
            assert!((t - &scalar.0).norm_max() < 1e-9 && (basis - &scalar.1).norm_max() < 1e-9);
        }
    }
}
