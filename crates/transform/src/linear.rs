//! A [`Transform`] as one of faer's matrix-free operators.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::temp_mat_scratch;
use faer::matrix_free::{BiLinOp, LinOp};
use faer::{MatMut, MatRef, Par, c64};
use ibf_kernel::{Direction, Operator};

use crate::Transform;

impl Transform {
    /// No scratch is used. But faer's LSMR takes more than its own `lsmr_scratch` counts, and would
    /// panic unless the operator asks for the rest.
    fn spare(&self, vectors: usize) -> StackReq {
        temp_mat_scratch::<c64>(Self::nrows(self) + Self::ncols(self) + 64, 4 * vectors)
    }

    /// faer's traits cannot fail, so an error becomes a result of NaN.
    fn multiply_or_nan(
        &self,
        direction: Direction,
        conjugated: bool,
        mut out: MatMut<'_, c64>,
        rhs: MatRef<'_, c64>,
    ) {
        let copy = conjugated.then(|| rhs.conjugate().to_owned());
        if self.multiply(direction, copy.as_ref().map_or(rhs, |copy| copy.as_ref()), out.as_mut()).is_err() {
            out.fill(c64::new(f64::NAN, f64::NAN));
        } else if conjugated {
            out.col_iter_mut().flat_map(|col| col.iter_mut()).for_each(|value| *value = value.conj());
        }
    }
}

/// Threads come from the current rayon pool, whatever `par` says. Where [`Transform::apply`] would
/// return an error, the result is NaN.
impl LinOp<c64> for Transform {
    fn apply_scratch(&self, vectors: usize, _: Par) -> StackReq {
        self.spare(vectors)
    }

    fn nrows(&self) -> usize {
        Self::nrows(self)
    }

    fn ncols(&self) -> usize {
        Self::ncols(self)
    }

    fn apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.multiply_or_nan(Direction::Forward, false, out, rhs);
    }

    fn conj_apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.multiply_or_nan(Direction::Forward, true, out, rhs);
    }
}

impl BiLinOp<c64> for Transform {
    fn transpose_apply_scratch(&self, vectors: usize, _: Par) -> StackReq {
        self.spare(vectors)
    }

    fn transpose_apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.multiply_or_nan(Direction::Adjoint, true, out, rhs);
    }

    fn adjoint_apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.multiply_or_nan(Direction::Adjoint, false, out, rhs);
    }
}
