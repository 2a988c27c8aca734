//! Conjugate gradients on the normal operator, perhaps with a preconditioner.
//!
//! Their gradient rises and falls. So each iterate is mixed with the earlier ones in the way that makes it least (L. Zhou and H. Walker, *Residual
//! smoothing techniques for iterative methods*, SIAM J. Sci. Comput. 15(2), 1994). Without a preconditioner, that gives the very iterates of LSMR.

use ibf_kernel::{Error, c64};

use super::run::{Findings, Iterating};
use super::spectrum::{Row, Spectrum, Tridiagonal};
use super::system::{System, add_scaled, scale_and_add};

/// A Hermitian matrix that is positive, or at least not negative.
pub(super) type Positive<'a> = &'a dyn Fn(&[c64]) -> Result<Vec<c64>, Error>;

/// The state of solving `normal · x = gradient`.
pub(super) struct ConjugateGradients<'a> {
    system: &'a System<'a>,
    normal: Positive<'a>,
    preconditioner: Option<Positive<'a>>,
    plain: Iterate,
    smoothed: Iterate,
    estimated_gradient: f64,
    direction: Vec<c64>,
    /// The last step, unless there has been none.
    last: Option<Step>,
    lanczos: Tridiagonal,
    /// Of the normal operator itself, which that matrix does not show behind a preconditioner.
    quotients: Spectrum,
}

#[derive(Clone)]
struct Iterate {
    x: Vec<c64>,
    gradient: Vec<c64>,
}

#[derive(Clone, Copy)]
struct Step {
    /// The gradient times the preconditioned gradient.
    energy: f64,
    length: f64,
}

impl<'a> ConjugateGradients<'a> {
    pub(super) fn new(
        system: &'a System<'a>,
        normal: Positive<'a>,
        preconditioner: Option<Positive<'a>>,
        gradient: &[c64],
    ) -> Result<Self, Error> {
        let plain = Iterate { x: system.zeros(), gradient: gradient.to_vec() };
        Ok(Self {
            system,
            normal,
            preconditioner,
            smoothed: plain.clone(),
            plain,
            estimated_gradient: system.norm(gradient)?,
            direction: system.zeros(),
            last: None,
            lanczos: Tridiagonal::default(),
            quotients: Spectrum::UNKNOWN,
        })
    }

    fn smooth(&mut self) -> Result<(), Error> {
        let (system, Iterate { x, gradient }) = (self.system, &mut self.smoothed);
        let difference = |plain: &[c64], smoothed: &[c64]| {
            plain.iter().zip(smoothed).map(|(a, b)| a - b).collect::<Vec<_>>()
        };
        let (moved, changed) = (difference(&self.plain.x, x), difference(&self.plain.gradient, gradient));
        let share = -system.dot(&changed, gradient)? / system.dot(&changed, &changed)?;
        if share.is_finite() {
            add_scaled(x, share, &moved);
            add_scaled(gradient, share, &changed);
        }
        if self.preconditioner.is_some() {
            // The two iterates differ mostly along the small eigenvalues.
            self.quotients =
                self.quotients.including(-system.dot(&moved, &changed)? / system.dot(&moved, &moved)?);
        }
        self.estimated_gradient = system.norm(gradient)?;
        Ok(())
    }
}

impl Iterating for ConjugateGradients<'_> {
    fn step(&mut self) -> Result<(), Error> {
        let (system, gradient) = (self.system, &self.plain.gradient);
        let preconditioned = self.preconditioner.map(|multiply| multiply(gradient)).transpose()?;
        let steepest = preconditioned.as_ref().unwrap_or(gradient);
        let energy = system.dot(gradient, steepest)?;
        if energy <= 0.0 && self.preconditioner.is_some() {
            let allowed = "it must be Hermitian and positive, like the inverse of the normal operator";
            return Err(Error::Option { name: "preconditioner", value: "not positive".into(), allowed });
        }
        let kept = self.last.map_or(0.0, |last| energy / last.energy);
        scale_and_add(&mut self.direction, kept, steepest);

        let product = (self.normal)(&self.direction)?;
        let length = energy / system.dot(&self.direction, &product)?;
        if !(length > 0.0 && length.is_finite()) {
            // Only errors are left in this direction. The true gradient tells how far it has come.
            self.estimated_gradient = 0.0;
            return Ok(());
        }
        add_scaled(&mut self.plain.x, length, &self.direction);
        add_scaled(&mut self.plain.gradient, -length, &product);

        let earlier = self.last.replace(Step { energy, length }).map_or(0.0, |last| 1.0 / last.length);
        self.lanczos
            .push(Row { diagonal: 1.0 / length + kept * earlier, left_squared: kept * earlier * earlier });
        if self.preconditioner.is_some() {
            self.quotients = self.quotients.including(system.dot(&product, &product)? * length / energy);
        }
        self.smooth()
    }

    fn estimated_gradient(&self) -> f64 {
        self.estimated_gradient
    }

    fn change(&self) -> &[c64] {
        &self.smoothed.x
    }

    fn findings(&self) -> Findings {
        match self.preconditioner {
            None => Findings { of_normal: self.lanczos.spectrum(), preconditioned: None },
            Some(_) => Findings { of_normal: self.quotients, preconditioned: Some(self.lanczos.spectrum()) },
        }
    }
}
