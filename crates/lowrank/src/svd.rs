use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::svd::{ComputeSvdVectors::Thin, svd, svd_scratch};
use faer::{ColMut, Mat, MatRef, Par, c64};
use ibf_cpu::sort;

use crate::{Compression, Compressor, Error, Truncation, magnitude};

/// A truncated singular value decomposition `U Σ V*`.
#[derive(Clone, Debug)]
pub struct Svd {
    pub(crate) u: Mat<c64>,
    pub(crate) values: Vec<f64>,
    pub(crate) v: Mat<c64>,
}

/// Which of two factors takes Σ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Splitting {
    /// `U Σ^½` and `Σ^½ V*`.
    Balanced,
    /// `U Σ` and `V*`.
    Left,
    /// `U` and `Σ V*`.
    Right,
}

impl Svd {
    /// The best approximation of `matrix` with the singular values that `truncation` keeps.
    pub fn truncated(matrix: MatRef<'_, c64>, truncation: Truncation) -> Result<Self, Error> {
        let mut solver = Solver::default();
        solver.run(matrix, truncation)?;
        Ok(solver.result)
    }

    /// The number of singular values kept.
    pub fn rank(&self) -> usize {
        self.values.len()
    }

    /// The left singular vectors, one per column.
    pub fn u(&self) -> MatRef<'_, c64> {
        self.u.as_ref()
    }

    /// The singular values, largest first.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The right singular vectors, one per column.
    pub fn v(&self) -> MatRef<'_, c64> {
        self.v.as_ref()
    }

    /// Two factors whose product is the approximation.
    pub fn split(&self, splitting: Splitting) -> (Mat<c64>, Mat<c64>) {
        let shares = |k: usize| match splitting {
            Splitting::Balanced => (self.values[k].sqrt(), self.values[k].sqrt()),
            Splitting::Left => (self.values[k], 1.0),
            Splitting::Right => (1.0, self.values[k]),
        };
        (
            Mat::from_fn(self.u.nrows(), self.rank(), |i, k| self.u[(i, k)] * shares(k).0),
            Mat::from_fn(self.rank(), self.v.nrows(), |k, j| self.v[(j, k)].conj() * shares(k).1),
        )
    }

    pub(crate) fn zero(rows: usize, cols: usize) -> Self {
        Self { u: Mat::zeros(rows, 0), values: Vec::new(), v: Mat::zeros(cols, 0) }
    }
}

/// faer's SVD, with storage that is reused from one matrix to the next.
pub(crate) struct Solver {
    pub(crate) result: Svd,
    scaled: Vec<c64>,
    diagonal: Vec<c64>,
    stack: Option<MemBuffer>,
}

impl Default for Solver {
    fn default() -> Self {
        Self { result: Svd::zero(0, 0), scaled: Vec::new(), diagonal: Vec::new(), stack: None }
    }
}

impl Solver {
    pub(crate) fn run(&mut self, matrix: MatRef<'_, c64>, truncation: Truncation) -> Result<(), Error> {
        let (rows, cols) = matrix.shape();
        let scale = magnitude(matrix)?;
        self.scaled.clear();
        self.scaled.extend(matrix.col_iter().flat_map(|col| col.iter()).map(|entry| entry / scale));
        // The iteration fails now and then on a finite matrix, but rarely on its adjoint too.
        if !self.attempt(rows, cols, false) && !self.attempt(rows, cols, true) {
            self.result = by_rotations(MatRef::from_column_major_slice(&self.scaled, rows, cols))?;
        }
        let Svd { u, values, v } = &mut self.result;
        let rank = truncation.rank((rows, cols), values.len(), |k| values[k] * values[k]);
        values.truncate(rank);
        values.iter_mut().for_each(|value| *value *= scale);
        u.truncate(rows, rank);
        v.truncate(cols, rank);
        Ok(())
    }

    fn attempt(&mut self, rows: usize, cols: usize, transposed: bool) -> bool {
        let size = rows.min(cols);
        let Svd { u, values, v } = &mut self.result;
        u.resize_with(rows, size, |_, _| c64::ZERO);
        v.resize_with(cols, size, |_, _| c64::ZERO);
        self.diagonal.resize(size, c64::ZERO);
        values.clear();
        if size == 0 {
            return true;
        }
        let matrix = MatRef::from_column_major_slice(&self.scaled, rows, cols);
        let (matrix, left, right) =
            if transposed { (matrix.transpose(), &mut *v, &mut *u) } else { (matrix, &mut *u, &mut *v) };
        let need =
            svd_scratch::<c64>(matrix.nrows(), matrix.ncols(), Thin, Thin, Par::Seq, Default::default());
        self.stack.take_if(|stack| !MemStack::new(stack).can_hold(need));
        let stack = MemStack::new(self.stack.get_or_insert_with(|| MemBuffer::new(need)));
        let diagonal = ColMut::from_slice_mut(&mut self.diagonal).as_diagonal_mut();
        let done = svd(
            matrix,
            diagonal,
            Some(left.as_mut()),
            Some(right.as_mut()),
            Par::Seq,
            stack,
            Default::default(),
        );
        if transposed {
            for vectors in [&mut *u, &mut *v] {
                vectors.col_iter_mut().flat_map(|col| col.iter_mut()).for_each(|entry| *entry = entry.conj());
            }
        }
        values.extend(self.diagonal.iter().map(|value| value.re));
        done.is_ok() && u.is_all_finite() && v.is_all_finite()
    }
}

/// The last resort: a rank-revealing QR, then Jacobi rotations, which always converge.
fn by_rotations(matrix: MatRef<'_, c64>) -> Result<Svd, Error> {
    let mut compressor = Compressor::new(Compression::PivotedQr);
    let (left, right) = compressor.factor(matrix, Truncation::relative(f64::EPSILON)?)?;
    let (mut u, mut v) = (left.to_owned(), right.adjoint().to_owned());
    let rank = u.ncols();
    for _ in 0..40 {
        let mut settled = true;
        for (a, b) in (0..rank).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let (first, second, inner) =
                (u.col(a).norm_l2(), u.col(b).norm_l2(), u.col(a).adjoint() * u.col(b));
            if inner.norm() > 4.0 * f64::EPSILON * first * second {
                settled = false;
                let slope = (second * second - first * first) / (2.0 * inner.norm());
                let (sin, cos) = (slope.signum() / (slope.abs() + slope.hypot(1.0))).atan().sin_cos();
                let turn = inner / inner.norm() * sin;
                for vectors in [&mut u, &mut v] {
                    for row in 0..vectors.nrows() {
                        let (x, y) = (vectors[(row, a)], vectors[(row, b)]);
                        (vectors[(row, a)], vectors[(row, b)]) =
                            (x * cos - y * turn.conj(), x * turn + y * cos);
                    }
                }
            }
        }
        if settled {
            break;
        }
    }
    let mut sorted: Vec<(f64, usize)> = u.col_iter().map(|col| col.norm_l2()).zip(0..).collect();
    sort::by_key(&mut sorted, |&(norm, _)| -norm);
    Ok(Svd {
        u: Mat::from_fn(u.nrows(), rank, |i, k| u[(i, sorted[k].1)] / sorted[k].0),
        v: Mat::from_fn(v.nrows(), rank, |j, k| v[(j, sorted[k].1)]),
        values: sorted.iter().map(|(value, _)| *value).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_fallbacks_agree_with_the_first_attempt() {
        let matrix = Mat::from_fn(9, 14, |i, j| c64::cis((i * i + 3 * i * j) as f64 * 0.05));
        let mut solver = Solver::default();
        solver.run(matrix.as_ref(), Truncation::relative(0.0).unwrap()).unwrap();
        let first = solver.result.clone();
        assert!(solver.attempt(9, 14, true));
        for other in [solver.result, by_rotations(matrix.as_ref()).unwrap()] {
            let (left, right) = other.split(Splitting::Left);
            assert!((left * right - &matrix).norm_l2() < 1e-13);
            assert!(first.values.iter().zip(&other.values).all(|(a, b)| (a - b).abs() < 1e-13));
        }
    }
}
