use std::fmt;

use ibf_butterfly::Schedule;
use ibf_formula::Formula;
use ibf_kernel::{
    Application, Arrays, Axis, ByValues, Control, Error, Kernel, Mat, MatRef, Operator, PerSide, Points,
    Problem, Side, c64,
};
use ibf_plan::Job;

use crate::arrays::run_real_part;
use crate::imaging::Findings;
use crate::route::Built;
use crate::settings::Settings;
use crate::{Builder, Candidate, Method, Report};

/// A transform that is ready to apply. The [`Operator`] trait adds applies into buffers.
pub struct Transform {
    pub(crate) built: Built,
    pub(crate) report: Report,
    /// Each side that is a grid or a product.
    pub(crate) grids: PerSide<Option<Points>>,
    pub(crate) is_real: bool,
    /// What built it, unless it was loaded whole from a file.
    pub(crate) origin: Option<Origin>,
    /// The rounding floor of the job that its plan was made for, which follows the size of the phase.
    pub(crate) planned_floor: f64,
    /// Whether [`Transform::derivative`] made it.
    pub(crate) is_derivative: bool,
    /// If its input is traces.
    pub(crate) findings: Option<Box<Findings>>,
}

/// All that is needed to build the same operator again.
#[derive(Clone)]
pub(crate) struct Origin {
    pub(crate) problem: Problem,
    pub(crate) settings: Settings,
}

impl Origin {
    /// Whether its operator of this `method` may work in single precision.
    pub(crate) fn may_be_single(&self, method: Method) -> bool {
        self.settings.options.single_precision && method != Method::Direct
    }
}

impl Transform {
    /// Starts to describe `u(x) = Σ_ξ kernel(x, ξ) g(ξ)`, for `x` in `targets` and `ξ` in `sources`.
    pub fn builder(kernel: impl Kernel, targets: Points, sources: Points) -> Builder {
        Builder::new(Problem::new(kernel, targets, sources))
    }

    /// The same for a kernel that has no single phase, such as a Bessel or a Green's function. It returns an `f64` or
    /// a `c64`. The operator is [stored factors](crate::Method::Skeleton), or the direct sum if the matrix has no
    /// low-rank blocks. For text, give [`Formula::by_values`] to [`Transform::builder`]. That also finds a factor
    /// `exp(i·…)` or a convolution, and takes the faster methods for them.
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

    /// [`Transform::apply`] for each column. Most methods share work between them.
    pub fn apply_batch(&self, g: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        Operator::apply_batch(self, g)
    }

    /// [`Transform::adjoint`] for each column.
    pub fn adjoint_batch(&self, u: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        Operator::adjoint_batch(self, u)
    }

    /// The number of targets.
    pub fn nrows(&self) -> usize {
        self.built.operator.nrows()
    }

    /// The number of sources.
    pub fn ncols(&self) -> usize {
        self.built.operator.ncols()
    }

    /// The method, the error, the memory and the time to build.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Measures the relative error now, against direct sums on fresh samples, whatever the report says. It takes a few applies.
    pub fn check(&self) -> Result<f64, Error> {
        let Origin { problem, settings } = self.origin("be checked")?;
        if problem.pairs() == 0.0 {
            return Ok(0.0);
        } else if let Some(findings) = &self.findings {
            return ibf_delay::sampled::measure(
                &findings.request,
                self,
                settings.options.control.seed_for(1),
            );
        }
        let mut options = settings.options.clone();
        // The direct sums follow the tolerance, and an order has none.
        options.tolerance = self.report.tolerance.unwrap_or(self.report.floor);
        ibf_plan::measure_now(&Job::analysed(problem, &options, self.report.floor), &*self.built.operator)
    }

    /// The levels of a matrix-free operator, which print as a table.
    pub fn schedule(&self) -> Option<&Schedule> {
        self.built.schedule.as_ref()
    }

    /// [`Transform::schedule`] as text, or else what the method says that it runs.
    #[doc(hidden)]
    pub fn schedule_text(&self) -> Option<String> {
        self.schedule().map(Schedule::to_string).or_else(|| self.built.form.clone())
    }

    /// Whether an apply evaluates the kernel.
    #[doc(hidden)]
    pub fn calls_kernel(&self) -> bool {
        self.built.calls_kernel
    }

    /// The axes of one side, if its points were given as a grid. They are kept in files too.
    pub fn axes(&self, side: Side) -> Option<&[Axis]> {
        self.grid(side)?.axes()
    }

    /// The shape of an array with a value for each point of one side. See [`Points::shape`].
    pub fn shape(&self, side: Side) -> Vec<usize> {
        self.grid(side).map_or_else(
            || vec![if side == Side::Targets { self.nrows() } else { self.ncols() }],
            Points::shape,
        )
    }

    /// The points of one side, if they are a grid or a product.
    #[doc(hidden)]
    pub fn grid(&self, side: Side) -> Option<&Points> {
        self.grids[side].as_ref()
    }

    /// The kernel, if it is a formula and the operator has no stored factors.
    pub fn formula(&self) -> Option<&Formula> {
        self.origin.as_ref().filter(|_| !self.built.is_written_whole)?.problem.kernel_as()
    }

    pub(crate) fn new(
        mut built: Built,
        tolerance: Option<f64>,
        floor: f64,
        grids: PerSide<Option<Points>>,
    ) -> Self {
        let report = built.report(tolerance, floor);
        Self {
            built,
            report,
            grids,
            is_real: false,
            origin: None,
            planned_floor: floor,
            is_derivative: false,
            findings: None,
        }
    }

    /// Keeps what built it.
    pub(crate) fn remember(&mut self, problem: Problem, mut settings: Settings) {
        settings.change_control(Control::without_progress);
        self.is_real = settings.options.is_real;
        self.origin = Some(Origin { problem, settings });
    }

    /// What built it, without which it cannot do this `work`.
    pub(crate) fn origin(&self, work: &str) -> Result<&Origin, Error> {
        self.origin.as_ref().ok_or_else(|| {
            Error::Unsupported(format!(
                "this operator was loaded without its kernel, so it cannot {work}; build it anew"
            ))
        })
    }

    /// The kernel and the points, unless it was loaded without them.
    #[doc(hidden)]
    pub fn problem(&self) -> Option<&Problem> {
        Some(&self.origin.as_ref()?.problem)
    }

    /// The transform of `built`, for a `job` that came from this one. It says that this method was chosen for that `reason`.
    pub(crate) fn successor(&self, built: Built, job: &Job<'_>, settings: &Settings, reason: &str) -> Self {
        let (method, name, reason) = (self.report.method, self.report.name(), reason.into());
        let candidates = vec![Candidate { method, name, chosen: true, estimate: None, reason }];
        let built = Built { method, candidates, retries: job.take_retries(), ..built };
        let mut successor =
            Self::new(built, Some(job.options().tolerance), job.floor(), grids_of(job.problem()));
        successor.remember(job.problem().clone(), settings.clone());
        successor
    }

    /// Whether a file gets what `auto` would build without this operator's method. Programs may count on saving
    /// whatever it chose, as they could before there were methods newer than the first format.
    pub(crate) fn is_saved_by_stand_in(&self, origin: &Origin) -> bool {
        let has_no_recipe =
            |first_format| first_format > 1 && origin.problem.kernel_as::<Formula>().is_none();
        origin.settings.method == Method::Auto
            && self.findings.is_none()
            && !self.built.is_written_whole
            && self.report.method.entry().is_none_or(|entry| has_no_recipe(entry.first_format))
    }
}

/// Each side that is a grid or a product.
pub(crate) fn grids_of(problem: &Problem) -> PerSide<Option<Points>> {
    PerSide::from_fn(|side| Some(problem.points(side)).filter(|points| points.columns().is_some()).cloned())
}

impl fmt::Debug for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Transform");
        fields.field("nrows", &self.nrows()).field("ncols", &self.ncols()).field("report", &self.report);
        fields.finish_non_exhaustive()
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
        if self.is_real { application.as_arrays_for(self) } else { self.built.operator.run(application) }
    }

    fn vectors_at_a_time(&self) -> usize {
        self.built.operator.vectors_at_a_time()
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        if self.is_real {
            run_real_part(arrays, |arrays| self.built.operator.run_arrays(arrays))
        } else {
            self.built.operator.run_arrays(arrays)
        }
    }
}
