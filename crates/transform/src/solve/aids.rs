//! What makes a solve faster: a convolution in place of the two products, and a preconditioner.

use std::cell::Cell;

use ibf_fourier::{Circulant, NormalForm, Toeplitz};
use ibf_kernel::{Array, ArrayMut, Cause, Error, c64};

use super::Preconditioner;
use super::system::{System, add_scaled};
use crate::normal::no_grid;

/// The iterations that the set-up of a convolution is weighed against.
const USUAL_ITERATIONS: usize = 15;
/// The norm of a matrix is typically this many times what the first gradient shows.
const NORM_OVER_GRADIENT: f64 = 2.0;
/// A convolution is made this many times as accurate as the solve, but need not be more than the second number times as accurate as the operator.
const FINER_THAN_THE_SOLVE: f64 = 30.0;
const FINER_THAN_THE_OPERATOR: f64 = 3.0;
/// The finest tolerance that leaves its NUFFT room.
const FINEST_TOLERANCE: f64 = 1e-12;
/// A solve can go past the error of the convolution, by rounds that start from the true gradient, if the damping is this many times that error.
const DAMPING_OVER_ERROR: f64 = 10.0;
/// A circulant need be no more accurate than this.
const TOLERANCE_OF_A_CIRCULANT: f64 = 1e-4;

/// All problems of a batch share them.
#[derive(Default)]
pub(super) struct Aids {
    pub(super) convolution: Option<Convolution>,
    circulant: Option<Circulant>,
    /// What brings the caller's preconditioner to a size near 1, once that is known.
    unit: Cell<Option<f64>>,
}

pub(super) struct Convolution {
    toeplitz: Toeplitz,
    /// How far it may be from the two products, relatively.
    pub(super) mismatch: f64,
}

impl Aids {
    /// For so many `problems`, of which `system` is scaled for the first. That has a gradient of the length `first` at zero.
    pub(super) fn new(system: &System<'_>, first: f64, problems: usize) -> Result<Self, Error> {
        let options = system.options;
        let needs_circulant = matches!(options.preconditioner, Preconditioner::Circulant);
        let Some(whole) = system.matrix.whole() else {
            let allowed = "across ranks, give your own or none";
            return if needs_circulant {
                Err(Error::option("preconditioner", &options.preconditioner, allowed))
            } else {
                Ok(Self::default())
            };
        };
        let form = |gridded, tolerance| {
            let maps = options.maps.as_ref().map(|maps| maps.values.array());
            NormalForm::new(gridded, options.weights.as_deref(), maps, tolerance, &whole.control())
                .map_err(ibf_fourier::Error::plain)
        };
        let circulant = |form: &NormalForm| {
            system.report().and_then(|()| form.circulant(options.damping).map_err(ibf_fourier::Error::plain))
        };

        let error = whole.error();
        let tolerance = (options.tolerance / FINER_THAN_THE_SOLVE)
            .max(error / FINER_THAN_THE_OPERATOR)
            .max(FINEST_TOLERANCE);
        let iterations = likely_iterations(system, first);
        let applies = problems * options.map_count() * iterations;
        // Past the error of the operator, what it cannot tell from zero would be divided by eigenvalues that it does not have.
        let is_accurate_enough = options.tolerance >= error || can_be_refined(system, error);
        let found = if is_accurate_enough { whole.convolution_that_pays(tolerance, applies)? } else { None };
        let mut aids = Self::default();
        match found.map(|(gridded, tolerance)| form(gridded, tolerance)) {
            // The two products need no more memory.
            Some(Err(error)) if error.cause() == Cause::Memory => {}
            Some(form) => {
                let form = form?;
                let may_choose = matches!(options.preconditioner, Preconditioner::Auto)
                    && options.damping > 0.0
                    && iterations == USUAL_ITERATIONS
                    && !options.early_stopping;
                if needs_circulant || may_choose {
                    // With less damping the tolerance leaves many answers, and a preconditioner would not find the smallest.
                    aids.circulant = circulant(&form)?.filter(|circulant| {
                        needs_circulant || circulant.damping_share() >= options.tolerance
                    });
                }
                let mismatch = error + form.error();
                system.report()?;
                aids.convolution = Some(Convolution {
                    toeplitz: form.toeplitz().map_err(ibf_fourier::Error::plain)?,
                    mismatch,
                });
                return Ok(aids);
            }
            None => {}
        }
        if needs_circulant {
            let gridded =
                whole.roughly_gridded()?.ok_or_else(|| no_grid("a circulant preconditioner", whole))?;
            aids.circulant = circulant(&form(
                gridded,
                TOLERANCE_OF_A_CIRCULANT.min(options.tolerance).max(FINEST_TOLERANCE),
            )?)?;
        }
        Ok(aids)
    }

    /// The words for the preconditioner, if there is one.
    pub(super) fn preconditioner(&self, system: &System<'_>) -> Option<&'static str> {
        match system.options.preconditioner {
            Preconditioner::Custom(_) => Some("the given preconditioner"),
            _ => self.circulant.as_ref().map(|_| "a circulant preconditioner"),
        }
    }

    /// Its product with a `gradient`.
    pub(super) fn precondition(&self, system: &System<'_>, gradient: &[c64]) -> Result<Vec<c64>, Error> {
        let mut product = system.zeros();
        if let Preconditioner::Custom(multiply) = &system.options.preconditioner {
            multiply(gradient, &mut product)?;
            if let Some(place) = Array::C64(&product).first_not_finite() {
                return Err(Error::Option {
                    name: "product of the preconditioner",
                    value: format!("not finite, at index {place}"),
                    allowed: "give finite values",
                });
            }
            let unit = match self.unit.get() {
                Some(unit) => unit,
                None => system.norm(gradient)? / system.norm(&product)?.max(f64::MIN_POSITIVE),
            };
            self.unit.set(Some(unit));
            product.iter_mut().for_each(|value| *value *= unit);
        } else if let Some(circulant) = &self.circulant {
            circulant.multiply_by(system.gain, gradient, &mut product)?;
        }
        system.keep_among_the_unknowns(&mut product);
        Ok(product)
    }
}

/// How many iterations to expect. They are few if the damping is large beside the matrix, whose norm is at least `first`.
fn likely_iterations(system: &System<'_>, first: f64) -> usize {
    let condition = libm::hypot(NORM_OVER_GRADIENT * first / system.damping(), 1.0);
    let needed = (2.0 / system.options.tolerance).ln() / (2.0 / (condition - 1.0)).ln_1p();
    (needed.ceil() as usize).clamp(1, USUAL_ITERATIONS).min(system.options.max_iterations)
}

impl Convolution {
    /// The relative error that rounding gives one product.
    pub(super) fn rounding(&self) -> f64 {
        self.toeplitz.rounding()
    }

    /// It stands for [`System::normal`].
    pub(super) fn normal(&self, system: &System<'_>, g: &[c64]) -> Result<Vec<c64>, Error> {
        let mut product = system.zeros();
        system.report()?;
        self.toeplitz.multiply_over(system.gain, Array::C64(g), ArrayMut::C64(&mut product))?;
        add_scaled(&mut product, system.damping().powi(2), g);
        system.keep_among_the_unknowns(&mut product);
        Ok(product)
    }
}

/// Whether each round on a normal operator with this `error` brings the true gradient down.
pub(super) fn can_be_refined(system: &System<'_>, error: f64) -> bool {
    system.damping().powi(2) >= DAMPING_OVER_ERROR * error
}
