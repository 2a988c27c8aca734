//! LSMR, one iteration at a time: D. Fong and M. Saunders, *LSMR: an iterative algorithm for sparse
//! least-squares problems*, SIAM J. Sci. Comput. 33(5), 2011, whose letters the variables have.
//!
//! faer's LSMR cannot be stopped by an error, nor go on after its own estimate has been found too hopeful.

use faer::c64;
use ibf_kernel::{Direction, Error};
// The system's own may round differently from machine to machine, and ranks must make the same decisions.
use libm::hypot;

/// A matrix `A`. Its vectors may be spread over ranks, so it also measures them.
pub(crate) trait Matrix {
    fn times(&self, direction: Direction, vector: &[c64]) -> Result<Vec<c64>, Error>;
    fn norm(&self, vector: &[c64]) -> Result<f64, Error>;

    /// Scales `vector` to length 1, unless it is zero or not finite, and returns the length that it had.
    fn normalise(&self, vector: &mut [c64]) -> Result<f64, Error> {
        let length = self.norm(vector)?;
        if length > 0.0 && length.is_finite() {
            vector.iter_mut().for_each(|value| *value /= length);
        }
        Ok(length)
    }
}

/// The state of minimising `‖Ax − b‖² + damping² ‖x‖²`.
pub(super) struct Lsmr {
    /// The solution so far.
    pub(super) x: Vec<c64>,
    /// An estimate of `‖A‖₂`, from below.
    pub(super) matrix_norm: f64,
    damping: f64,
    /// The latest unit vectors of the bidiagonalisation, and the length that `v` had.
    u: Vec<c64>,
    v: Vec<c64>,
    alpha: f64,
    /// The directions in which `x` moves.
    h: Vec<c64>,
    h_bar: Vec<c64>,
    /// What the rotations of one iteration leave to the next.
    alpha_bar: f64,
    zeta_bar: f64,
    rho: f64,
    rho_bar: f64,
    c_bar: f64,
    s_bar: f64,
}

impl Lsmr {
    /// Starts from `x = 0`, for a `b` of length 1 and its `gradient`, `A* b`, which has the length `alpha`.
    pub(super) fn new(b: Vec<c64>, mut gradient: Vec<c64>, alpha: f64, damping: f64) -> Self {
        gradient.iter_mut().for_each(|value| *value /= alpha);
        Self {
            x: vec![c64::ZERO; gradient.len()],
            matrix_norm: alpha,
            damping,
            u: b,
            h: gradient.clone(),
            h_bar: vec![c64::ZERO; gradient.len()],
            v: gradient,
            alpha,
            alpha_bar: alpha,
            zeta_bar: alpha,
            rho: 1.0,
            rho_bar: 1.0,
            c_bar: 1.0,
            s_bar: 0.0,
        }
    }

    /// The length that the gradient would have without rounding. It falls for ever, and the true one does not.
    pub(super) fn estimated_gradient(&self) -> f64 {
        self.zeta_bar.abs()
    }

    /// One iteration, with one product in each direction.
    pub(super) fn step(&mut self, matrix: &impl Matrix) -> Result<(), Error> {
        scale_and_add(&mut self.u, -self.alpha, &matrix.times(Direction::Forward, &self.v)?);
        let beta = matrix.normalise(&mut self.u)?;
        scale_and_add(&mut self.v, -beta, &matrix.times(Direction::Adjoint, &self.u)?);
        self.alpha = matrix.normalise(&mut self.v)?;
        self.matrix_norm = self.matrix_norm.max(hypot(self.alpha, beta));

        // One rotation takes in the damping, and the next makes the lower bidiagonal matrix an upper one.
        let alpha_hat = hypot(self.alpha_bar, self.damping);
        let rho = hypot(alpha_hat, beta);
        let theta = beta / rho * self.alpha;
        self.alpha_bar = alpha_hat / rho * self.alpha;

        // A third does the same for the transpose of that.
        let theta_bar = self.s_bar * rho;
        let rho_bar = hypot(self.c_bar * rho, theta);
        self.c_bar *= rho / rho_bar;
        self.s_bar = theta / rho_bar;
        let zeta = self.c_bar * self.zeta_bar;
        self.zeta_bar *= -self.s_bar;

        scale_and_add(&mut self.h_bar, -theta_bar * rho / (self.rho * self.rho_bar), &self.h);
        for (x, h_bar) in self.x.iter_mut().zip(&self.h_bar) {
            *x += h_bar * (zeta / (rho * rho_bar));
        }
        scale_and_add(&mut self.h, -theta / rho, &self.v);
        self.rho = rho;
        self.rho_bar = rho_bar;
        Ok(())
    }
}

/// `vector ← factor · vector + other`.
pub(super) fn scale_and_add(vector: &mut [c64], factor: f64, other: &[c64]) {
    for (value, other) in vector.iter_mut().zip(other) {
        *value = *value * factor + other;
    }
}
