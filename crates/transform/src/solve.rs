//! Damped least squares, and the judgement of when it has converged.
//!
//! The *gradient* is `K*(u − Kg) − λ²g`, which is zero at the solution.

mod lsmr;

use std::cell::Cell;
use std::ops::ControlFlow;

use faer::{ColRef, c64};
use ibf_kernel::{Control, Direction, Error, Progress};

use crate::Transform;
pub(crate) use lsmr::Matrix;
use lsmr::{Lsmr, scale_and_add};

const DEFAULT_TOLERANCE: f64 = 1e-6;
/// The default tolerance is about the rounding of an operator in single precision, yet has to work with one.
/// So from there up, a gradient that only rounding holds over the tolerance passes, up to this share of
/// `‖K‖ ‖u‖`: a thousand roundings of `f32`, which leaves room for a `g` that is large beside `u`.
const SINGLE_ROUNDING: f64 = 1e-4;
/// A true gradient this many times LSMR's estimate is mostly rounding, and will fall no further.
const STALLED: f64 = 4.0;
/// On the way to a tight tolerance, the true gradient is measured whenever the estimate has fallen by this
/// factor. Iterating far past a stall wastes time, and can ruin the solution.
const BETWEEN_MEASUREMENTS: f64 = 100.0;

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
            tolerance: DEFAULT_TOLERANCE,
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

    /// Stops when the gradient of the misfit has fallen to this share of its first value, as measured
    /// with the operator itself.
    ///
    /// Rounding stops it at about 1e-15, or at about 1e-6 if the operator works in single precision, and
    /// a tolerance under that is refused. One of 1e-6 or more also counts as met if rounding has stopped
    /// the gradient under `1e-4 · ‖K‖ ‖u‖`.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Gives up after this many iterations.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Returns the last iterate when the iterations run out or rounding stops them, instead of an error.
    pub fn early_stopping(self, early_stopping: bool) -> Self {
        Self { early_stopping, ..self }
    }

    /// Calls `callback` before each apply and adjoint. [`ControlFlow::Break`] cancels the solve.
    pub fn progress(self, callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { control: self.control.progress(callback), ..self }
    }
}

impl Transform {
    /// The `g` that minimises `‖Kg − u‖² + λ²‖g‖²`; the smallest such, if there are many.
    pub fn solve(&self, u: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
        options.solve(self, u)
    }

    /// The same for the adjoint: the `u` that minimises `‖K*u − g‖² + λ²‖u‖²`. For an [image from traces](crate::DelayAndSum), that is
    /// the image which explains the traces `g` best.
    pub fn solve_adjoint(&self, g: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
        options.solve(&Adjoint(self), g)
    }
}

struct Adjoint<'a>(&'a Transform);

impl Matrix for Adjoint<'_> {
    fn times(&self, direction: Direction, vector: &[c64]) -> Result<Vec<c64>, Error> {
        self.0.times(direction.other(), vector)
    }

    fn norm(&self, vector: &[c64]) -> Result<f64, Error> {
        self.0.norm(vector)
    }
}

impl Matrix for Transform {
    fn times(&self, direction: Direction, vector: &[c64]) -> Result<Vec<c64>, Error> {
        if direction == Direction::Forward { self.apply(vector) } else { self.adjoint(vector) }
    }

    fn norm(&self, vector: &[c64]) -> Result<f64, Error> {
        Ok(ColRef::from_slice(vector).norm_l2())
    }
}

impl LeastSquares {
    pub(crate) fn solve(&self, matrix: &impl Matrix, u: &[c64]) -> Result<Solution, Error> {
        self.validate()?;
        // The solver sees data and an operator of about unit size, so that no square leaves the range.
        let mut data = u.to_vec();
        let size = matrix.normalise(&mut data)?;
        let mut gradient = matrix.times(Direction::Adjoint, &data)?;
        let length = matrix.norm(&gradient)?;
        if !size.is_finite() {
            return Err(Error::Overflow);
        } else if length == 0.0 {
            let residual = f64::from(size > 0.0);
            return Ok(Solution { values: gradient, iterations: 0, residual, converged: true });
        }
        let gain = length.max(self.damping);
        gradient.iter_mut().for_each(|value| *value /= gain);

        let damping = self.damping / gain;
        let mut solution = Scaled { matrix, gain, data, damping, options: self, iterations: Cell::new(0) }
            .solve(gradient)?;
        solution.values.iter_mut().for_each(|value| *value *= size / gain);
        if solution.values.iter().all(|value| value.is_finite()) {
            Ok(solution)
        } else {
            Err(Error::Overflow)
        }
    }

    /// What must be the same on every rank.
    pub(crate) fn facts(&self) -> [(&'static str, String); 4] {
        [
            ("damping", format!("{:e}", self.damping)),
            ("tolerance of the solve", format!("{:e}", self.tolerance)),
            ("limit on the iterations", self.max_iterations.to_string()),
            ("early stopping", self.early_stopping.to_string()),
        ]
    }

    fn validate(&self) -> Result<(), Error> {
        let refuse = |allowed| Err(Error::option("tolerance of the solve", self.tolerance, allowed));
        if !(self.damping >= 0.0 && self.damping.is_finite()) {
            Err(Error::option("damping", self.damping, "choose a finite value of 0 or more"))
        } else if !(self.tolerance > 0.0 && self.tolerance < 1.0) {
            refuse("choose a value above 0 and below 1")
        } else if self.tolerance < f64::EPSILON && !self.early_stopping {
            refuse("that is under the rounding floor of any solve; choose 1e-14 or more")
        } else {
            Ok(())
        }
    }
}

/// The problem at unit size.
struct Scaled<'a, M> {
    matrix: &'a M,
    /// What the matrix is divided by.
    gain: f64,
    data: Vec<c64>,
    damping: f64,
    options: &'a LeastSquares,
    /// The iterations done, which each product reports as progress.
    iterations: Cell<usize>,
}

impl<M: Matrix> Matrix for Scaled<'_, M> {
    fn times(&self, direction: Direction, vector: &[c64]) -> Result<Vec<c64>, Error> {
        let done = self.iterations.get() as f64 / self.options.max_iterations.max(1) as f64;
        self.options.control.report("solving", done)?;
        let mut product = self.matrix.times(direction, vector)?;
        product.iter_mut().for_each(|value| *value /= self.gain);
        Ok(product)
    }

    fn norm(&self, vector: &[c64]) -> Result<f64, Error> {
        self.matrix.norm(vector)
    }
}

impl<M: Matrix> Scaled<'_, M> {
    fn solve(&self, first_gradient: Vec<c64>) -> Result<Solution, Error> {
        let (first, options) = (self.norm(&first_gradient)?, self.options);
        let goal = options.tolerance * first;
        let mut lsmr = Lsmr::new(self.data.clone(), first_gradient, first, self.damping);
        let mut measure_at = goal.max(DEFAULT_TOLERANCE * first);
        loop {
            while lsmr.estimated_gradient() > measure_at && self.iterations.get() < options.max_iterations {
                lsmr.step(self)?;
                self.iterations.set(self.iterations.get() + 1);
            }
            let iterations = self.iterations.get();
            let estimate = lsmr.estimated_gradient();
            let (residual, gradient) = self.measure(&lsmr.x)?;
            let stalled = gradient > STALLED * estimate;
            if gradient > goal && !stalled && iterations < options.max_iterations {
                measure_at = goal.clamp(estimate / BETWEEN_MEASUREMENTS, estimate / 2.0);
                continue;
            }

            let as_good_as_rounding = options.tolerance >= DEFAULT_TOLERANCE
                && estimate <= goal
                && gradient <= SINGLE_ROUNDING * lsmr.matrix_norm;
            let converged = gradient <= goal || as_good_as_rounding;
            return if converged || options.early_stopping {
                Ok(Solution { values: lsmr.x, iterations, residual, converged })
            } else if stalled {
                Err(under_floor(options.tolerance, gradient / first))
            } else {
                Err(Error::NoConvergence { iterations })
            };
        }
    }

    /// The true lengths of the residual and of the gradient at `g`.
    fn measure(&self, g: &[c64]) -> Result<(f64, f64), Error> {
        let mut residual = self.times(Direction::Forward, g)?;
        scale_and_add(&mut residual, -1.0, &self.data);
        let mut gradient = g.to_vec();
        scale_and_add(&mut gradient, -self.damping.powi(2), &self.times(Direction::Adjoint, &residual)?);
        Ok((self.norm(&residual)?, self.norm(&gradient)?))
    }
}

fn under_floor(tolerance: f64, floor: f64) -> Error {
    Error::Option {
        name: "tolerance of the solve",
        value: format!("{tolerance:e}, under the rounding floor {floor:.1e} of this solve"),
        allowed: "ask for more than the floor, add damping, or turn the operator's single precision off",
    }
}
