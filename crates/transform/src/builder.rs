use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use ibf_butterfly::{Interpolation, Schedule};
use ibf_kernel::{Error, Problem, Progress};
use ibf_plan::Route;
use mibf::Coronas;

use crate::route::{self, Entrant};
use crate::settings::{Goal, Settings};
use crate::transform::grids_of;
use crate::{Formula, Method, Transform, imaging};

/// The options of a [`Transform`]. Errors in them are reported by [`Builder::build`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    pub(crate) problem: Result<Problem, Error>,
    pub(crate) settings: Settings,
}

impl From<Problem> for Builder {
    fn from(problem: Problem) -> Self {
        Self::new(Ok(problem))
    }
}

impl Builder {
    pub(crate) fn new(problem: Result<Problem, Error>) -> Self {
        Self { problem, settings: Settings::default() }
    }

    /// The relative error allowed, `‖u − Kg‖₂ / ‖Kg‖₂` for a Gaussian `g`, and the same for the
    /// adjoint. The default is 1e-6.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        (self.settings.options.tolerance, self.settings.has_tolerance) = (tolerance, true);
        self
    }

    /// The method. The default is [`Method::Auto`].
    pub fn method(mut self, method: Method) -> Self {
        self.settings.method = method;
        self
    }

    /// Adds a method of your own, which reports know by this `name`. [`Method::Auto`] weighs it against ours, and
    /// [`Method::Custom`] asks for it. Either way its operator is checked as ours are. The example `own_route` has one.
    ///
    /// A file cannot hold such an operator. If `auto` chose it, saving builds the best of ours, and saves that if it can.
    pub fn route(mut self, name: &'static str, route: impl Route) -> Self {
        self.settings.routes.push(Entrant::custom(name, route));
        self
    }

    /// How often the operator will be applied, which [`Method::Auto`] weighs against the time to build
    /// it. The default is 1; a solve takes two applies per iteration.
    pub fn expected_applies(mut self, applies: u64) -> Self {
        self.settings.options.expected_applies = Some(applies);
        self.settings.has_applies = true;
        self
    }

    /// Refuses builds that need more than `bytes`. The default is 80% of the memory available.
    pub fn memory_budget(mut self, bytes: u64) -> Self {
        self.settings.change_control(|control| control.memory_budget(bytes));
        self
    }

    /// Calls `callback` during the build, from any thread. [`ControlFlow::Break`] cancels it.
    pub fn progress(
        mut self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.settings.change_control(|control| control.progress(callback));
        self
    }

    /// Seeds the probes and the check. The same seed and memory budget give the same operator.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.change_control(|control| control.seed(seed));
        self
    }

    /// By default the error is a bound where the kernel's structure gives one, and is measured against direct sums
    /// elsewhere. With `true` it is always measured. With `false` it is not found, and the tolerance is only an aim.
    pub fn check(mut self, check: bool) -> Self {
        (self.settings.options.check, self.settings.options.always_measure) = (check, check);
        self
    }

    /// Allows or forbids `f32` where the tolerance has room for it; phases always stay in `f64`. It is
    /// allowed by default. A Fourier or matrix-free operator uses it from a tolerance of 4e-6 up, and is then linear,
    /// and matches its adjoint, only to about 1e-6. Stored factors use it for their entries alone.
    pub fn single_precision(mut self, allowed: bool) -> Self {
        self.settings.options.single_precision = allowed;
        self
    }

    /// Makes the operator `Re(K g)`, as for an image of the sky. Its adjoint takes a real `u`, and of a complex one the real part.
    /// It is linear over the real numbers only. A Fourier transform with a w-term gains up to half its FFTs.
    pub fn real(mut self, real: bool) -> Self {
        self.settings.options.is_real = real;
        self
    }

    /// The paper's scheme with this many Chebyshev points per axis, in place of a tolerance. The error
    /// is then measured and reported, but nothing is promised. [`Method::Auto`] means [`Method::Ibf`].
    pub fn order(mut self, order: usize) -> Self {
        self.settings.order = Some(order);
        self
    }

    /// With an order, the tolerance of the paper's sweeps. The default is `10^(2 − order)`, within
    /// 1e-14 to 1e-3.
    pub fn compress(mut self, tolerance: f64) -> Self {
        self.settings.compress = Some(tolerance);
        self
    }

    /// With an order, the sides that are interpolated. The default is both, as in the paper.
    pub fn interpolation(mut self, interpolation: Interpolation) -> Self {
        self.settings.interpolation = interpolation;
        self
    }

    /// For [`Method::Mibf`], the singular point and the size of the centre.
    pub fn coronas(mut self, coronas: Coronas) -> Self {
        self.settings.coronas = coronas;
        self
    }

    /// Plans, builds and checks the operator.
    pub fn build(self) -> Result<Transform, Error> {
        let start = Instant::now();
        let (problem, settings) = (self.problem?, self.settings);
        let control = &settings.options.control;
        control.reserve(problem.bytes_of_points(), "use fewer points")?;
        control.report("planning", 0.0)?;
        let mut transform = match settings.imaging.clone() {
            Some(imaging) => imaging::build(problem, settings, &imaging)?,
            None => of_points(problem, settings)?,
        };
        transform.report.build_seconds = start.elapsed().as_secs_f64();
        Ok(transform)
    }
}

/// The transform whose sources are those of `problem`.
fn of_points(mut problem: Problem, settings: Settings) -> Result<Transform, Error> {
    let (mut tolerance, mut floor_of_phase) = (None, 0.0);
    if let Goal::Tolerance(goal) = settings.goal()? {
        tolerance = Some(goal);
        if let Some((with_phase, floor)) = with_phase_taken_out(&problem) {
            if settings.takes_phase_out(floor) {
                problem = with_phase;
            }
            floor_of_phase = floor;
        }
    }
    let (built, floor) = route::build_for_goal(&problem, &settings)?;
    let mut transform = Transform::new(built, tolerance, floor.max(floor_of_phase), grids_of(&problem));
    if settings.method == Method::Auto && transform.report.method == Method::Direct {
        // Programs may count on having a schedule.
        transform.built.schedule = Some(Schedule::direct(&problem, None));
    }
    transform.remember(problem, settings);
    Ok(transform)
}

/// A formula that is given by its values, with its factor `exp(i·…)` as a phase, and the rounding floor of that phase.
pub(crate) fn with_phase_taken_out(problem: &Problem) -> Option<(Problem, f64)> {
    let with_phase = problem.with_kernel(Arc::new(problem.kernel_as::<Formula>()?.with_phase_taken_out()?));
    let floor = with_phase.rounding_floor().ok()?;
    Some((with_phase, floor))
}
