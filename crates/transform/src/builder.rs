use std::ops::ControlFlow;
use std::time::Instant;

use ibf::{Ibf, Options};
use ibf_butterfly::{DirectReason, FixedOrder, Interpolation, MatrixFree, Planner};
use ibf_formula::Formula;
use ibf_kernel::{Check, Control, Direct, Error, Problem, Progress, Side};
use ibf_sparse_factor::Sum;
use mibf::{Coronas, Mibf};

use crate::transform::{Engine, Recipe};
use crate::{Method, Report, Transform};

const DEFAULT_TOLERANCE: f64 = 1e-6;
/// The bytes per second that one thread reads, in the model by which `auto` chooses.
const STREAM: f64 = 1.2e10;

/// The options of a [`Transform`]. Errors in them are reported by [`Builder::build`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    pub(crate) problem: Result<Problem, Error>,

    pub(crate) settings: Settings,
    /// Whether `auto` may choose stored factors. A file that was saved without them loads without them.
    pub(crate) may_store: bool,
    compress: Option<f64>,
    coronas: Coronas,
    control: Control,
}

/// The options that decide what a matrix-free operator computes, and so are saved with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) method: Method,
    pub(crate) tolerance: Option<f64>,
    pub(crate) order: Option<usize>,
    pub(crate) interpolation: Interpolation,
    pub(crate) applies: u64,
    pub(crate) check: bool,
    pub(crate) single_precision: bool,
    pub(crate) seed: u64,
}

/// An operator with what its build measured.
struct Built {
    engine: Engine,
    method: Method,
    error: Option<f64>,
    preliminary_entries: Option<usize>,
    direct_reason: Option<DirectReason>,
}

impl From<Problem> for Builder {
    fn from(problem: Problem) -> Self {
        Self::new(Ok(problem))
    }
}

impl Builder {
    pub(crate) fn new(problem: Result<Problem, Error>) -> Self {
        let settings = Settings {
            method: Method::Auto,
            tolerance: None,
            order: None,
            interpolation: Interpolation::Both,
            applies: 1,
            check: true,
            single_precision: true,
            seed: 0,
        };
        Self {
            problem,
            settings,
            may_store: true,
            compress: None,
            coronas: Coronas::new(),
            control: Control::new(),
        }
    }

    /// The relative error allowed, `‖u − Kg‖₂ / ‖Kg‖₂` for a Gaussian `g`, and the same for the
    /// adjoint. The default is 1e-6.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.settings.tolerance = Some(tolerance);
        self
    }

    /// The method. The default is [`Method::Auto`].
    pub fn method(mut self, method: Method) -> Self {
        self.settings.method = method;
        self
    }

    /// How often the operator will be applied, which [`Method::Auto`] weighs against the time to build
    /// it. The default is 1; a solve takes two applies per iteration.
    pub fn expected_applies(mut self, applies: u64) -> Self {
        self.settings.applies = applies;
        self
    }

    /// Refuses builds that need more than `bytes`. The default is 80% of the memory available.
    pub fn memory_budget(self, bytes: u64) -> Self {
        Self { control: self.control.memory_budget(bytes), ..self }
    }

    /// Calls `callback` during the build, from any thread. [`ControlFlow::Break`] cancels it.
    pub fn progress(self, callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { control: self.control.progress(callback), ..self }
    }

    /// Seeds the probes and the check. The same seed and memory budget give the same operator.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Turns the check of the finished operator on or off. Without it the tolerance is only an aim.
    pub fn check(mut self, check: bool) -> Self {
        self.settings.check = check;
        self
    }

    /// Allows or forbids `f32` where the tolerance has room for it; phases always stay in `f64`. It is
    /// allowed by default. A matrix-free operator uses it from a tolerance of 4e-6 up, and is then linear,
    /// and the transpose of its adjoint, only to about 1e-6. Stored factors use it for their entries alone.
    pub fn single_precision(mut self, allowed: bool) -> Self {
        self.settings.single_precision = allowed;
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
    pub fn compress(self, tolerance: f64) -> Self {
        Self { compress: Some(tolerance), ..self }
    }

    /// With an order, the sides that are interpolated. The default is both, as in the paper.
    pub fn interpolation(mut self, interpolation: Interpolation) -> Self {
        self.settings.interpolation = interpolation;
        self
    }

    /// For [`Method::Mibf`], the singular point and the size of the centre.
    pub fn coronas(self, coronas: Coronas) -> Self {
        Self { coronas, ..self }
    }

    /// Plans, builds and checks the operator.
    pub fn build(self) -> Result<Transform, Error> {
        let (start, problem, settings) = (Instant::now(), self.problem.clone()?, self.settings);
        let control = self.control.clone().seed(settings.seed);
        let bytes =
            |side| problem.points(side).len() as f64 * (32.0 + 8.0 * problem.points(side).dim() as f64);
        control.reserve(bytes(Side::Targets) + bytes(Side::Sources), "use fewer points")?;
        control.report("planning", 0.0)?;
        let tolerance = settings.tolerance.or(settings.order.is_none().then_some(DEFAULT_TOLERANCE));
        self.refuse_stray_options()?;
        let built = match settings.order {
            Some(order) => self.for_order(&problem, order, &control)?,
            None => self.for_tolerance(&problem, tolerance.unwrap_or(DEFAULT_TOLERANCE), &control)?,
        };
        let (direct_share, entries, stored_bytes) = built.engine.size();
        let report = Report {
            method: built.method,
            tolerance,
            error: built.error.filter(|_| settings.check),
            floor: problem.rounding_floor()?,
            direct_share,
            direct_reason: built.direct_reason.map(|reason| reason.to_string()),
            entries,
            preliminary_entries: built.preliminary_entries,
            bytes: stored_bytes.unwrap_or((bytes(Side::Targets) + bytes(Side::Sources)) as usize),
            build_seconds: start.elapsed().as_secs_f64(),
        };
        let axes = [Side::Targets, Side::Sources].map(|side| problem.points(side).axes().map(<[_]>::to_vec));
        let recipe = problem
            .kernel_as::<Formula>()
            .cloned()
            .filter(|_| !matches!(built.engine, Engine::Stored(_)))
            .map(|formula| Recipe { formula, problem, settings });
        Ok(Transform { engine: built.engine, report, axes, recipe })
    }

    /// An option that would have no effect is a mistake, and is not passed over.
    fn refuse_stray_options(&self) -> Result<(), Error> {
        let Settings { method, tolerance, order, interpolation, .. } = self.settings;
        match (order, self.compress) {
            (Some(order), _) if tolerance.is_some() => {
                Err(Error::option("order", order, "give an order or a tolerance, not both"))
            }
            (_, Some(compress)) if order.is_none() || method == Method::MatrixFree => Err(Error::option(
                "compression tolerance",
                compress,
                "it goes with an order and a stored method",
            )),
            (None, _) if interpolation != Interpolation::Both => {
                Err(Error::option("interpolation", interpolation, "it goes with an order"))
            }
            _ if method != Method::Mibf && self.coronas != Coronas::new() => Err(Error::option(
                "method",
                format_args!("{method}"),
                "a singular point or a centre goes with mibf",
            )),
            _ => Ok(()),
        }
    }

    fn for_tolerance(&self, problem: &Problem, tolerance: f64, control: &Control) -> Result<Built, Error> {
        let Settings { method, applies, check, single_precision, .. } = self.settings;
        let options = Options::tolerance(tolerance)
            .expected_applies(applies)
            .check(check)
            .single_precision(single_precision)
            .control(control.clone());
        let mut planner =
            Planner::new(tolerance).check(check).single_precision(single_precision).control(control.clone());
        match method {
            Method::Ibf | Method::Mibf => return self.stored(problem, &options),
            Method::Direct => {
                let direct = Direct::with_tolerance(problem.clone(), tolerance)?;
                let error = Some(direct.error_of_terms(tolerance)?);
                return Ok(Built {
                    engine: Engine::Direct(direct),
                    method,
                    error,
                    direct_reason: None,
                    preliminary_entries: None,
                });
            }
            Method::Auto => planner = planner.expected_applies(applies),
            Method::MatrixFree => planner = planner.planning_pays_over(applies),
        }
        let (operator, accuracy) = planner.matrix_free(problem)?;
        if method == Method::Auto && self.may_store && storing_pays(&operator, applies as f64, &options)? {
            match self.stored(problem, &options) {
                Err(Error::Memory { .. } | Error::Accuracy { .. }) => {}
                stored => return stored,
            }
        }
        let method = if method == Method::Auto && operator.schedule().direct_share() == 1.0 {
            Method::Direct
        } else {
            Method::MatrixFree
        };
        Ok(Built {
            direct_reason: operator.schedule().direct_reason(),
            engine: Engine::MatrixFree(Box::new(operator)),
            method,
            error: accuracy.map(|accuracy| accuracy.error),
            preliminary_entries: None,
        })
    }

    fn for_order(&self, problem: &Problem, order: usize, control: &Control) -> Result<Built, Error> {
        let layout = FixedOrder::new(order).interpolation(self.settings.interpolation);
        let mut built = match self.settings.method {
            Method::Direct => {
                return Err(Error::option("order", order, "the direct sum has none; give it a tolerance"));
            }
            Method::MatrixFree => {
                let schedule = layout.schedule(problem)?;
                control.reserve(schedule.estimate().bytes, "lower the order, or give a tolerance instead")?;
                Built {
                    engine: Engine::MatrixFree(Box::new(MatrixFree::new(schedule))),
                    method: Method::MatrixFree,
                    error: None,
                    direct_reason: None,
                    preliminary_entries: None,
                }
            }
            Method::Auto | Method::Ibf | Method::Mibf => {
                let compress = self.compress.unwrap_or(10f64.powf(2.0 - order as f64).clamp(1e-14, 1e-3));
                self.stored(problem, &Options::layout(layout, compress).control(control.clone()))?
            }
        };
        if self.settings.check {
            built.error =
                Some(Check::new(problem, 0.0, control.seed_for(2))?.measure(built.engine.operator())?.error);
        }
        Ok(built)
    }

    fn stored(&self, problem: &Problem, options: &Options) -> Result<Built, Error> {
        let (method, accuracy, preliminary_entries, direct_reason, sum): (_, _, _, _, Sum) =
            if self.settings.method == Method::Mibf {
                let mibf = Mibf::build(problem, &self.coronas, options)?;
                (Method::Mibf, mibf.accuracy(), mibf.preliminary_entries(), mibf.direct_reason(), mibf.into())
            } else {
                let ibf = Ibf::build(problem, options)?;
                (Method::Ibf, ibf.accuracy(), ibf.preliminary_entries(), ibf.direct_reason(), ibf.into())
            };
        Ok(Built {
            engine: Engine::Stored(sum.into()),
            method,
            error: accuracy.map(|accuracy| accuracy.error),
            preliminary_entries,
            direct_reason,
        })
    }
}

/// Whether stored factors would finish `applies` applies clearly sooner than `operator`, in half the
/// memory budget.
fn storing_pays(operator: &MatrixFree, applies: f64, options: &Options) -> Result<bool, Error> {
    let (problem, seconds) =
        (operator.schedule().problem(), applies * operator.schedule().estimate().seconds);
    if applies < 8.0 || seconds < 1.0 {
        return Ok(false);
    }
    let bytes = Ibf::estimate_bytes(problem, options)?;
    // Blocks grow with the dimension, and their factoring with them. Each entry takes about four phases.
    let dim = problem.targets().dim().min(problem.sources().dim()) as f64;
    let build = bytes / 8.0 * (5e-8 * dim.powi(3) + 2e-10 * problem.cost());
    Ok(build + applies * bytes / STREAM < 0.7 * seconds
        && bytes < 0.5 * options.current_control().budget() as f64)
}
