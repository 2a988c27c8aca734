use std::any::Any;
use std::sync::Arc;

use ibf::Ibf;
use ibf_butterfly::{MatrixFree, Schedule};
use ibf_delay::Delay;
use ibf_formula::Formula;
use ibf_fourier::Fourier;
use ibf_kernel::{
    Application, Axis, ByValues, Error, Kernel, Mat, MatRef, Operator, PerSide, Points, Problem, Side, c64,
};
use ibf_sparse_factor::Sum;

use crate::route::{Built, Engine};
use crate::settings::Settings;
use crate::{Builder, Report};

/// A transform that is ready to apply. The [`Operator`] trait adds applies into buffers.
#[derive(Debug)]
pub struct Transform {
    pub(crate) engine: Arc<dyn Engine>,
    pub(crate) report: Report,
    /// The axes of each side that is a grid.
    pub(crate) axes: PerSide<Option<Vec<Axis>>>,
    /// If the kernel is a formula, what built it, to be differentiated.
    pub(crate) origin: Option<Builder>,
    pub(crate) recipe: Option<Recipe>,
    /// If `auto` chose a method that cannot be saved with this kernel, what it would build without that one.
    pub(crate) for_saving: Option<Builder>,
    /// If `auto` chose the direct sum, a schedule that says so. Programs may count on having one.
    pub(crate) direct_schedule: Option<Schedule>,
    /// Whether [`Transform::derivative`] made it.
    pub(crate) is_derivative: bool,
}

/// All that is needed to build the same operator again.
#[derive(Debug)]
pub(crate) struct Recipe {
    pub(crate) formula: Formula,
    pub(crate) problem: Problem,
    pub(crate) settings: Settings,
}

impl Transform {
    /// Starts to describe `u(x) = Σ_ξ kernel(x, ξ) g(ξ)`, for `x` in `targets` and `ξ` in `sources`.
    pub fn builder(kernel: impl Kernel, targets: Points, sources: Points) -> Builder {
        Builder::new(Problem::new(kernel, targets, sources))
    }

    /// The same for a kernel that has no single phase, such as a Bessel or a Green's function. It returns an `f64` or
    /// a `c64`. The operator is [stored factors](crate::Method::Skeleton), or the direct sum if the matrix has no
    /// low-rank blocks. For text, give [`Formula::by_values`] to [`Transform::builder`].
    pub fn from_kernel<T: Into<c64>>(
        kernel: impl Fn(&[f64], &[f64]) -> T + Send + Sync + 'static,
        targets: Points,
        sources: Points,
    ) -> Builder {
        Self::builder(ByValues::new(kernel), targets, sources)
    }

    /// `u = K g`: from one value per source to one per target.
    pub fn apply(&self, g: &[c64]) -> Result<Vec<c64>, Error> {
        Operator::apply(self, g)
    }

    /// `g = K* u`, the conjugate transpose. For the inverse, see [`Transform::solve`].
    pub fn adjoint(&self, u: &[c64]) -> Result<Vec<c64>, Error> {
        Operator::adjoint(self, u)
    }

    /// [`Transform::apply`] for each column, faster than one by one.
    pub fn apply_batch(&self, g: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        Operator::apply_batch(self, g)
    }

    /// [`Transform::adjoint`] for each column, faster than one by one.
    pub fn adjoint_batch(&self, u: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        Operator::adjoint_batch(self, u)
    }

    /// The number of targets.
    pub fn nrows(&self) -> usize {
        self.engine.nrows()
    }

    /// The number of sources.
    pub fn ncols(&self) -> usize {
        self.engine.ncols()
    }

    /// The method, the measured error, the memory and the time to build.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The levels of a matrix-free operator, which print as a table.
    pub fn schedule(&self) -> Option<&Schedule> {
        self.engine_as().map(MatrixFree::schedule).or(self.direct_schedule.as_ref())
    }

    /// [`Transform::schedule`] as text, or what the method `fourier` or `delay` runs.
    #[doc(hidden)]
    pub fn schedule_text(&self) -> Option<String> {
        self.schedule()
            .map(Schedule::to_string)
            .or_else(|| self.fourier().map(Fourier::to_string))
            .or_else(|| self.engine_as().map(Delay::to_string))
    }

    /// The axes of one side, if its points were given as a grid. They are kept in files too.
    pub fn axes(&self, side: Side) -> Option<&[Axis]> {
        self.axes[side].as_deref()
    }

    /// The kernel, if it is a formula and the operator has no stored factors.
    pub fn formula(&self) -> Option<&Formula> {
        self.recipe.as_ref().map(|recipe| &recipe.formula)
    }

    pub(crate) fn new(
        built: Built,
        tolerance: Option<f64>,
        floor: f64,
        axes: PerSide<Option<Vec<Axis>>>,
    ) -> Self {
        let report = Report {
            method: built.method,
            tolerance,
            error: built.error,
            floor,
            direct_share: built.direct_share,
            direct_reason: built.direct_reason,
            entries: built.entries,
            preliminary_entries: built.preliminary_entries,
            bytes: built.bytes as usize,
            build_seconds: 0.0,
            candidates: built.candidates,
        };
        Self {
            engine: built.engine.into(),
            report,
            axes,
            origin: None,
            recipe: None,
            for_saving: None,
            is_derivative: false,
            direct_schedule: None,
        }
    }

    /// The stored factors, if there are any.
    pub(crate) fn factors(&self) -> Option<&Sum> {
        self.engine_as().map(Ibf::factors)
    }

    pub(crate) fn fourier(&self) -> Option<&Fourier> {
        self.engine_as()
    }

    fn engine_as<T: Engine>(&self) -> Option<&T> {
        (self.engine.as_ref() as &dyn Any).downcast_ref()
    }
}

impl Operator for Transform {
    fn nrows(&self) -> usize {
        Self::nrows(self)
    }

    fn ncols(&self) -> usize {
        Self::ncols(self)
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        self.engine.run(application)
    }
}
