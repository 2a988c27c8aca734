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
    /// The norm of its gradient, unless the iteration has broken down.
    estimated_gradient: Option<f64>,
    /// The lengths of all steps together.
    distance_gone: f64,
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
            estimated_gradient: Some(system.norm(gradient)?),
            distance_gone: 0.0,
            direction: system.zeros(),
            last: None,
            lanczos: Tridiagonal::default(),
            quotients: Spectrum::UNKNOWN,
        })
    }

    /// What is left of the gradient, unless the iteration has broken down.
    pub(super) fn gradient(&self) -> Option<&[c64]> {
        self.estimated_gradient.map(|_| &self.smoothed.gradient[..])
    }

    pub(super) fn distance_gone(&self) -> f64 {
        self.distance_gone
    }

    fn smooth(&mut self) -> Result<(), Error> {
        let (system, plain, Iterate { x, gradient }) = (self.system, &self.plain, &mut self.smoothed);
        let [along, changed, energy, moved] = system.sums(x.len(), |place| {
            let (moved, changed) = (plain.x[place] - x[place], plain.gradient[place] - gradient[place]);
            [[changed, gradient[place]], [changed, changed], [moved, changed], [moved, moved]]
        })?;
        let share = -along / changed;
        for (smoothed, plain) in
            [(&mut *x, &plain.x), (gradient, &plain.gradient)].into_iter().filter(|_| share.is_finite())
        {
            smoothed.iter_mut().zip(plain).for_each(|(value, plain)| *value += (plain - *value) * share);
        }
        // The two iterates differ mostly along the small eigenvalues.
        self.quotients = self.quotients.including(-energy / moved);
        self.estimated_gradient = Some(system.norm(gradient)?);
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
        let [curvature, of_direction, of_product] = system.sums(product.len(), |place| {
            let (direction, product) = (self.direction[place], product[place]);
            [[direction, product], [direction, direction], [product, product]]
        })?;
        let length = energy / curvature;
        if !(length > 0.0 && length.is_finite()) {
            // Only errors are left in this direction. The true gradient tells how far it has come.
            self.estimated_gradient = None;
            return Ok(());
        }
        self.distance_gone += length * of_direction.sqrt();
        add_scaled(&mut self.plain.x, length, &self.direction);
        add_scaled(&mut self.plain.gradient, -length, &product);

        let earlier = self.last.replace(Step { energy, length }).map_or(0.0, |last| 1.0 / last.length);
        self.lanczos
            .push(Row { diagonal: 1.0 / length + kept * earlier, left_squared: kept * earlier * earlier });
        self.quotients = self.quotients.including(of_product / curvature);
        self.smooth()
    }

    fn estimated_gradient(&self) -> f64 {
        self.estimated_gradient.unwrap_or(0.0)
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
