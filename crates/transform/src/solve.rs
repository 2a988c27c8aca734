//! Damped least squares, through faer's LSMR.

use std::ops::ControlFlow;
use std::sync::OnceLock;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::matrix_free::lsmr::{LsmrError, LsmrParams, lsmr, lsmr_scratch};
use faer::matrix_free::{BiLinOp, IdentityPrecond, InitialGuessStatus, LinOp};
use faer::{ColRef, Mat, MatMut, MatRef, Par, Scale, c64};
use ibf_kernel::{Control, Direction, Error, Operator, Progress};

use crate::Transform;

/// The options of [`Transform::solve`].
#[derive(Clone, Debug)]
#[must_use]
pub struct LeastSquares {
    damping: f64,
    tolerance: f64,
    max_iterations: usize,
    early_stopping: bool,
    control: Control,
}

/// What [`Transform::solve`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// `g`, one value per source.
    pub values: Vec<c64>,
    /// The iterations done, each with one apply and one adjoint.
    pub iterations: usize,
    /// `‖Kg − u‖₂ / ‖u‖₂`.
    pub residual: f64,
    /// Whether the tolerance was met. Only early stopping returns a solution that did not.
    pub converged: bool,
}

impl Default for LeastSquares {
    fn default() -> Self {
        Self {
            damping: 0.0,
            tolerance: 1e-6,
            max_iterations: 1000,
            early_stopping: false,
            control: Control::new(),
        }
    }
}

impl LeastSquares {
    /// No damping, a tolerance of 1e-6, and up to 1000 iterations.
    pub fn new() -> Self {
        Self::default()
    }

    /// `λ` in `‖Kg − u‖² + λ²‖g‖²`. It keeps `g` small where the data say little about it.
    pub fn damping(self, damping: f64) -> Self {
        Self { damping, ..self }
    }

    /// Stops when the gradient of the misfit has fallen to this share of its first value, by LSMR's own
    /// estimate. The true one cannot fall under the operator's rounding, about 1e-6 in single precision.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Gives up after this many iterations.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Returns the last iterate when the iterations run out, instead of an error.
    pub fn early_stopping(self, early_stopping: bool) -> Self {
        Self { early_stopping, ..self }
    }

    /// Calls `callback` after each iteration. [`ControlFlow::Break`] cancels the solve.
    pub fn progress(self, callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { control: self.control.progress(callback), ..self }
    }
}

impl Transform {
    /// The `g` that minimises `‖Kg − u‖² + λ²‖g‖²`; the smallest such, if there are many.
    pub fn solve(&self, u: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
        let &LeastSquares { damping, tolerance, max_iterations, .. } = options;
        if !(damping >= 0.0 && damping.is_finite()) {
            return Err(Error::option("damping", damping, "choose a finite value of 0 or more"));
        } else if !(tolerance > 0.0 && tolerance < 1.0) {
            return Err(Error::option(
                "tolerance of the solve",
                tolerance,
                "choose a value above 0 and below 1",
            ));
        }
        let (size, gradient) =
            (ColRef::from_slice(u).norm_l2(), ColRef::from_slice(&self.adjoint(u)?).norm_l2());
        if gradient == 0.0 {
            return Ok(Solution {
                values: vec![c64::ZERO; self.ncols()],
                iterations: 0,
                residual: f64::from(size > 0.0),
                converged: true,
            });
        }
        // The solver sees data and an operator of about unit size, so that no square leaves the range.
        let gain = (gradient / size).max(damping);
        let stacked = Stacked {
            transform: self,
            scale: gain.recip(),
            damping: damping / gain,
            failure: OnceLock::new(),
        };
        let rhs =
            Mat::from_fn(stacked.nrows(), 1, |row, _| u.get(row).map_or(c64::ZERO, |value| value / size));
        let (mut solution, mut iterations, identity) =
            (Mat::zeros(self.ncols(), 1), 0, IdentityPrecond { dim: self.ncols() });
        let params = LsmrParams {
            initial_guess: InitialGuessStatus::Zero,
            rel_tolerance: tolerance,
            max_iters: max_iterations,
            ..Default::default()
        };
        let count = |_: MatRef<'_, c64>| {
            iterations += 1;
            if let Err(error) = options.control.report("solving", iterations as f64 / max_iterations as f64) {
                _ = stacked.failure.set(error);
            }
        };
        let mut buffer = MemBuffer::new(lsmr_scratch(identity, &stacked, 1, Par::Seq));
        let outcome = lsmr(
            solution.as_mut(),
            identity,
            &stacked,
            rhs.as_ref(),
            params,
            count,
            Par::Seq,
            MemStack::new(&mut buffer),
        );
        stacked.failure.into_inner().map_or(Ok(()), Err)?;
        if matches!(outcome, Err(LsmrError::NoConvergence { .. })) && !options.early_stopping {
            return Err(Error::NoConvergence { iterations });
        }
        let values: Vec<c64> = solution.col_as_slice(0).iter().map(|value| value * size / gain).collect();
        let residual = (ColRef::from_slice(&self.apply(&values)?) - ColRef::from_slice(u)).norm_l2() / size;
        Ok(Solution { values, iterations, residual, converged: outcome.is_ok() })
    }
}

/// `scale · K` above `damping · I`.
#[derive(Debug)]
struct Stacked<'a> {
    transform: &'a Transform,
    scale: f64,
    damping: f64,
    /// The first error. After it the operator is zero, which ends the iteration.
    failure: OnceLock<Error>,
}

impl Stacked<'_> {
    fn multiply(&self, direction: Direction, mut out: MatMut<'_, c64>, rhs: MatRef<'_, c64>) {
        let rows = self.transform.nrows();
        out.fill(c64::ZERO);
        if self.failure.get().is_some() {
            return;
        }
        let (mut top, input) = if direction == Direction::Forward {
            (out.as_mut().subrows_mut(0, rows), rhs)
        } else {
            (out.as_mut(), rhs.subrows(0, rows))
        };
        if let Err(error) = self.transform.multiply(direction, input, top.as_mut()) {
            _ = self.failure.set(error);
        }
        top *= Scale(c64::from(self.scale));
        let (mut rest, input) = if direction == Direction::Forward {
            (out.get_mut(rows.., ..), rhs)
        } else {
            (out, rhs.get(rows.., ..))
        };
        rest += input * Scale(c64::from(self.damping));
    }

    fn conjugated(&self, direction: Direction, mut out: MatMut<'_, c64>, rhs: MatRef<'_, c64>) {
        let mut plain = Mat::zeros(out.nrows(), out.ncols());
        self.multiply(direction, plain.as_mut(), rhs.conjugate().to_owned().as_ref());
        out.copy_from(plain.conjugate());
    }
}

impl LinOp<c64> for Stacked<'_> {
    fn apply_scratch(&self, vectors: usize, _: Par) -> StackReq {
        self.transform.spare(vectors)
    }

    fn nrows(&self) -> usize {
        self.transform.nrows() + self.transform.ncols()
    }

    fn ncols(&self) -> usize {
        self.transform.ncols()
    }

    fn apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.multiply(Direction::Forward, out, rhs);
    }

    fn conj_apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.conjugated(Direction::Forward, out, rhs);
    }
}

impl BiLinOp<c64> for Stacked<'_> {
    fn transpose_apply_scratch(&self, vectors: usize, _: Par) -> StackReq {
        self.transform.spare(vectors)
    }

    fn transpose_apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.conjugated(Direction::Adjoint, out, rhs);
    }

    fn adjoint_apply(&self, out: MatMut<'_, c64>, rhs: MatRef<'_, c64>, _: Par, _: &mut MemStack) {
        self.multiply(Direction::Adjoint, out, rhs);
    }
}
