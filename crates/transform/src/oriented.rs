//! A transform or its adjoint, as a map from unknowns to data.

use ibf_fourier::Gridded;
use ibf_kernel::{Array, ArrayMut, Arrays, Control, Direction, Error, PerSide, Ranks, Side, c64};
use ibf_plan::Job;

use crate::settings::Settings;
use crate::solve::{Matrix, Solved};
use crate::transform::Origin;
use crate::{Builder, Method, Solution, Transform};

/// A grid that only serves a preconditioner or the weights for density may be off by this much.
const ROUGH_TOLERANCE: f64 = 1e-3;

/// The conjugate transpose `K*` of a [`Transform`], for a problem whose unknowns lie on its targets.
#[derive(Clone, Copy, Debug)]
pub struct Adjoint<'a>(pub(crate) &'a Transform);

impl Transform {
    /// Its conjugate transpose, to solve with.
    pub fn as_adjoint(&self) -> Adjoint<'_> {
        Adjoint(self)
    }

    /// With the unknowns on the side that `direction` reads.
    pub(crate) fn oriented(&self, direction: Direction) -> Oriented<'_> {
        Oriented { transform: self, direction, alone: Ranks::alone() }
    }

    /// The same sum, built anew with these changes to its settings.
    pub(crate) fn rebuilt(&self, origin: &Origin, change: impl FnOnce(&mut Settings)) -> Result<Self, Error> {
        let mut settings = origin.settings.clone();
        if self.is_derivative {
            // The method that it names was chosen for another kernel.
            (settings.method, settings.coronas) = (Method::Auto, Default::default());
        }
        change(&mut settings);
        Builder { problem: Ok(origin.problem.clone()), settings }.build()
    }
}

pub(crate) struct Oriented<'a> {
    pub(crate) transform: &'a Transform,
    pub(crate) direction: Direction,
    alone: Ranks<'static>,
}

impl Oriented<'_> {
    /// The side of the transform that has the unknowns.
    pub(crate) fn unknowns(&self) -> Side {
        self.direction.written().other()
    }

    /// The relative error of the transform, as far as it is known.
    pub(crate) fn error(&self) -> f64 {
        self.transform.report.error.or(self.transform.report.tolerance).unwrap_or(1.0)
    }

    /// The memory budget of its build.
    pub(crate) fn control(&self) -> Control {
        self.transform
            .origin
            .as_ref()
            .map_or_else(Control::new, |origin| origin.settings.options.control.clone())
    }

    /// Its kernel as a NUFFT, if a convolution from that finishes so many `applies` of the normal operator sooner than the two products. With it comes
    /// the `tolerance`, or the closest that the form allows.
    pub(crate) fn convolution_that_pays(
        &self,
        tolerance: f64,
        applies: usize,
    ) -> Result<Option<(Gridded, f64)>, Error> {
        // A real part between the two products also couples each unknown to the mirror images of the others.
        let Some(fourier) = self.transform.built.fourier.as_ref().filter(|_| !self.real_sides().targets)
        else {
            return Ok(None);
        };
        let Some(gridded) = self.gridded(tolerance)? else { return Ok(None) };
        let (tolerance, of_products) =
            (tolerance.max(gridded.finest_tolerance()), 2.0 * applies as f64 * fourier.apply_seconds());
        let pays = gridded
            .estimate(tolerance)
            .is_some_and(|estimate| estimate.seconds_for(applies as u64) < of_products);
        Ok(pays.then_some((gridded, tolerance)))
    }

    /// The same whatever the method, and without a promise or a w-term.
    pub(crate) fn roughly_gridded(&self) -> Result<Option<Gridded>, Error> {
        let transform = self.transform;
        let found = match (self.gridded(ROUGH_TOLERANCE)?, self.origin()) {
            // Only samples show the form of a closure.
            (None, Some(origin))
                if transform.report.method != Method::Fourier && origin.problem.has_phase() =>
            {
                let with_samples = transform.rebuilt(origin, |settings| {
                    *settings = Settings {
                        method: Method::Fourier,
                        options: settings.options.clone(),
                        ..Settings::default()
                    };
                    settings.options.tolerance =
                        ROUGH_TOLERANCE.max(transform.report.tolerance.unwrap_or(0.0));
                });
                match with_samples {
                    Err(Error::Unsupported(_)) => None,
                    built => built?.oriented(self.direction).gridded(ROUGH_TOLERANCE)?,
                }
            }
            (found, _) => found,
        };
        Ok(found.and_then(Gridded::without_w_term))
    }

    /// What built it, if its sides are the points of that.
    pub(crate) fn origin(&self) -> Option<&Origin> {
        self.transform.origin.as_ref().filter(|_| self.transform.findings.is_none())
    }

    /// Its kernel as a NUFFT with a grid of the unknowns, within this `tolerance` or its own.
    fn gridded(&self, tolerance: f64) -> Result<Option<Gridded>, Error> {
        let report = &self.transform.report;
        if let Some(Origin { problem, settings }) = self.origin() {
            let mut options = settings.options.clone();
            options.tolerance = tolerance.max(report.tolerance.unwrap_or(0.0));
            if let Some(read) =
                Gridded::read(&Job::analysed(problem, &options, report.floor), self.unknowns())?
            {
                return Ok(Some(read));
            }
        }
        // The NUFFT of the operator has most of its error, but how much is not known.
        Ok(self
            .transform
            .built
            .fourier
            .as_ref()
            .and_then(|fourier| Gridded::of(fourier, self.unknowns(), self.error())))
    }
}

impl Matrix for Oriented<'_> {
    fn shape(&self) -> PerSide<usize> {
        PerSide { targets: self.transform.nrows(), sources: self.transform.ncols() }
            .seen_from(self.direction.written())
    }

    fn multiply(
        &self,
        direction: Direction,
        _: usize,
        input: &[c64],
        output: &mut [c64],
    ) -> Result<(), Error> {
        let direction = if direction == Direction::Forward { self.direction } else { self.direction.other() };
        let arrays = Arrays::new(direction, Array::C64(input), ArrayMut::C64(output));
        // Real unknowns times a map are complex, so a solve takes the real part itself.
        if self.real_sides().sources {
            arrays.by(&*self.transform.built.operator)
        } else {
            arrays.by(self.transform)
        }
    }

    fn ranks(&self) -> &Ranks<'_> {
        &self.alone
    }

    fn direction(&self) -> Direction {
        self.direction
    }

    fn is_real(&self) -> bool {
        self.transform.is_real
    }

    fn in_double_precision(
        &self,
        work: &dyn Fn(&dyn Matrix) -> Solved,
    ) -> Result<Option<Vec<Solution>>, Error> {
        let Some(origin) = self.origin().filter(|origin| origin.may_be_single(self.transform.report.method))
        else {
            return Ok(None);
        };
        let again = self.transform.rebuilt(origin, |settings| settings.options.single_precision = false)?;
        work(&again.oriented(self.direction)).map(Some)
    }

    fn whole(&self) -> Option<&Oriented<'_>> {
        Some(self)
    }
}
