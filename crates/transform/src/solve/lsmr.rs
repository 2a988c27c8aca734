//! LSMR, one iteration at a time: D. Fong and M. Saunders, *LSMR: an iterative algorithm for sparse
//! least-squares problems*, SIAM J. Sci. Comput. 33(5), 2011, whose letters the variables have.
//!
//! faer's LSMR cannot be stopped by an error, nor go on after its own estimate has been found too hopeful.

use ibf_kernel::{Error, c64};
// The system's own may round differently from machine to machine, and ranks must make the same decisions.
use libm::hypot;

use super::run::{Findings, Iterating};
use super::spectrum::{Row, Tridiagonal};
use super::system::{Data, System, add_scaled, scale_and_add};

/// The state of minimising `‖A (g + x) − b‖`.
pub(super) struct Lsmr<'a> {
    system: &'a System<'a>,
    x: Vec<c64>,
    /// The latest unit vectors of the bidiagonalisation, and the length that `v` had. Any rows of the damping end `u`.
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
    /// The square of the bidiagonal matrix, and the entry to the left of its next row.
    lanczos: Tridiagonal,
    left: f64,
}

impl<'a> Lsmr<'a> {
    /// Starts from `g`, or from zero, where the `gradient` is not zero.
    pub(super) fn new(
        system: &'a System<'a>,
        data: &Data<'_>,
        g: Option<&[c64]>,
        gradient: &[c64],
    ) -> Result<Self, Error> {
        let mut u = system.residual(data, g)?;
        if system.damping() > 0.0 {
            u.extend(
                (0..gradient.len()).map(|unknown| g.map_or(c64::ZERO, |g| g[unknown] * -system.damping())),
            );
        }
        let mut v = gradient.to_vec();
        let (beta, zeta_bar) = (system.normalise(&mut u)?, system.normalise(&mut v)?);
        Ok(Self {
            system,
            x: system.zeros(),
            u,
            h: v.clone(),
            h_bar: system.zeros(),
            v,
            alpha: zeta_bar / beta,
            alpha_bar: zeta_bar / beta,
            zeta_bar,
            rho: 1.0,
            rho_bar: 1.0,
            c_bar: 1.0,
            s_bar: 0.0,
            lanczos: Tridiagonal::default(),
            left: 0.0,
        })
    }

    /// The next `u`, `v` and `alpha`. It returns `beta`.
    fn bidiagonalise(&mut self) -> Result<f64, Error> {
        let system = self.system;
        let first_of_damping = system.options.map_count() * system.shape.targets;
        system.add_forward(&self.v, -self.alpha, &mut self.u)?;
        for (value, v) in self.u[first_of_damping..].iter_mut().zip(&self.v) {
            *value = *value * -self.alpha + v * system.damping();
        }
        let beta = system.normalise(&mut self.u)?;

        self.v.iter_mut().for_each(|value| *value *= -beta);
        system.add_adjoint(&self.u, &mut self.v)?;
        add_scaled(&mut self.v, system.damping(), &self.u[first_of_damping..]);
        self.lanczos.push(Row {
            diagonal: self.alpha * self.alpha + beta * beta,
            left_squared: self.left * self.left,
        });
        self.alpha = system.normalise(&mut self.v)?;
        self.left = self.alpha * beta;
        Ok(beta)
    }
}

impl Iterating for Lsmr<'_> {
    fn step(&mut self) -> Result<(), Error> {
        let beta = self.bidiagonalise()?;

        // One rotation makes the lower bidiagonal matrix an upper one.
        let rho = hypot(self.alpha_bar, beta);
        let theta = beta / rho * self.alpha;
        self.alpha_bar = self.alpha_bar / rho * self.alpha;

        // A second does the same for the transpose of that.
        let theta_bar = self.s_bar * rho;
        let rho_bar = hypot(self.c_bar * rho, theta);
        self.c_bar *= rho / rho_bar;
        self.s_bar = theta / rho_bar;
        let zeta = self.c_bar * self.zeta_bar;
        self.zeta_bar *= -self.s_bar;

        scale_and_add(&mut self.h_bar, -theta_bar * rho / (self.rho * self.rho_bar), &self.h);
        add_scaled(&mut self.x, zeta / (rho * rho_bar), &self.h_bar);
        scale_and_add(&mut self.h, -theta / rho, &self.v);
        self.rho = rho;
        self.rho_bar = rho_bar;
        Ok(())
    }

    fn estimated_gradient(&self) -> f64 {
        self.zeta_bar.abs()
    }

    fn change(&self) -> &[c64] {
        &self.x
    }

    fn findings(&self) -> Findings {
        Findings { of_normal: self.lanczos.spectrum(), preconditioned: None }
    }
}
