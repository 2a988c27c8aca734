//! Sums in time, or lets that race the methods that sum over frequencies.

use std::f64::consts::TAU;
use std::sync::Arc;

use ibf_delay::sampled::{Made, Plan, Request, measure};
use ibf_kernel::{Cause, Direct, Error, MAX_DIM, PerSide, Points, Problem, Watch, require_tolerance, timers};
use ibf_plan::{Estimate, Evidence, Job, Options, Stop};

use super::halves::ByHalves;
use super::reach::{self, Reach};
use super::spectral::Spectral;
use super::{Findings, Imaging, slopes};
use crate::route::{AnyPlan, AnyRoute, Built, Entrant, Whole};
use crate::settings::{Goal, Settings};
use crate::transform::grids_of;
use crate::{Candidate, Method, Transform};

/// With an order in place of a tolerance, the spectra stand for the traces this well.
const FOR_AN_ORDER: f64 = 1e-10;
/// The least that a method which sums over frequencies takes for each point, to build and to apply.
const SPECTRAL_BUILD: f64 = 300e-9;
const SPECTRAL_APPLY: f64 = 60e-9;

/// The image whose delays and weights are the kernel of `problem`.
pub(crate) fn build(problem: Problem, settings: Settings, imaging: &Imaging) -> Result<Transform, Error> {
    let (image, options) = (Image::new(&problem, &settings, imaging)?, &settings.options);
    let mut built = match image.way(&settings)? {
        Way::Nothing => empty(
            Problem::new(|_: &[f64], _: &[f64]| 0.0, problem.targets().clone(), image.samples.clone())?,
            &settings,
        )?,
        Way::InTime { plan, reason } => in_time(&plan, &settings, reason)?,
        Way::Spectral { spectral, rival: None } => spectral.build(&settings, None)?,
        Way::Spectral { spectral, rival: Some(plan) } => race(*spectral, plan, &settings)?,
    };
    let (warning, Image { request, samples, tolerance, floor, .. }) = (image.warning(imaging), image);
    built.operator = of_any_arrays(&request, built.operator);
    // Only the rounding of doubles, close to the floor, can put a bound over the tolerance.
    let is_in_doubt = built.method == Method::Delay && built.error > tolerance;
    if !options.check {
        (built.error, built.evidence) = (None, None);
    } else if options.always_measure || is_in_doubt {
        options.control.report("checking", 0.0)?;
        let measured = measure(&request, &*built.operator, options.control.seed_for(0))?;
        if let Some(tolerance) = tolerance.filter(|&tolerance| measured > tolerance || measured.is_nan()) {
            return Err(Error::Accuracy { measured, tolerance });
        }
        (built.error, built.evidence) = (Some(measured), Some(Evidence::Measured));
    }
    let mut transform =
        Transform::new(built, tolerance, floor, PerSide { sources: Some(samples), ..grids_of(&problem) });
    transform.findings = Some(Box::new(Findings { request, warning }));
    transform.remember(problem, settings);
    Ok(transform)
}

/// An `operator` for this `request` that takes complex arrays too.
pub(crate) fn of_any_arrays(request: &Request, operator: Whole) -> Whole {
    if request.is_real() { Arc::new(ByHalves(operator)) } else { operator }
}

/// What is known of an image before a method is chosen.
pub(crate) struct Image {
    pub(crate) request: Request,
    pub(crate) floor: f64,
    tolerance: Option<f64>,
    /// The stations times the times.
    samples: Points,
    /// That of a sample of the pairs.
    reach: Reach,
}

/// How an image is to be summed.
pub(crate) enum Way<'a> {
    Nothing,
    InTime {
        plan: Arc<Plan>,
        reason: &'static str,
    },
    /// Over frequencies, unless the sum in time is a rival and wins.
    Spectral {
        spectral: Box<Spectral<'a>>,
        rival: Option<Arc<Plan>>,
    },
}

impl Image {
    pub(crate) fn new(
        problem: &Problem,
        settings: &Settings,
        Imaging { traces, by }: &Imaging,
    ) -> Result<Self, Error> {
        let (options, stations) = (&settings.options, problem.sources());
        if stations.dim() == MAX_DIM {
            let allowed = "a station has at most 7, since the time takes the eighth";
            return Err(Error::option("number of coordinates of the stations", MAX_DIM, allowed));
        } else if options.is_real {
            return Err(Error::option("option real", true, "the image of real traces is real without it"));
        }
        let tolerance = match settings.goal()? {
            Goal::Tolerance(tolerance) => Some(require_tolerance(tolerance).map(|()| tolerance)?),
            Goal::Order(_) => None,
        };
        let _timer = timers::start("delay: analyse");
        let record = traces.record(stations.len(), tolerance.unwrap_or(f64::INFINITY))?;
        let floor = TAU * f64::EPSILON * record.largest_phase();
        if let Some(tolerance) = tolerance.filter(|&tolerance| tolerance < floor) {
            return Err(Error::BelowFloor { tolerance, floor });
        }
        let samples = Points::product([stations.clone(), Points::grid([traces.times.clone()])?])?;
        problem.require_sound_kernel()?;
        let request = Request {
            has_complex_weight: traces.carriers.is_none()
                && reach::has_complex_weight(problem, Watch::new(&options.control, "planning", 0.0)?)?,
            highest_frequency: traces
                .highest_frequency
                .clone()
                .map(|formula| problem.with_other_kernel(formula))
                .transpose()?,
            slopes: by.as_deref().map(|variable| slopes::of(problem, variable)).transpose()?,
            gate: reach::gate(problem),
            problem: problem.clone(),
            record,
        };
        Ok(Self { reach: Reach::of_sample(&request), request, floor, tolerance, samples })
    }

    /// See [`DelayAndSum::warning`](super::DelayAndSum::warning).
    pub(crate) fn warning(&self, imaging: &Imaging) -> Option<String> {
        self.reach.warning(&self.request.record).or_else(|| imaging.traces.warning(&self.request.record))
    }

    pub(crate) fn way(&self, settings: &Settings) -> Result<Way<'_>, Error> {
        let Self { request, reach: sample, tolerance, .. } = self;
        if request.problem.pairs() == 0.0 {
            return Ok(Way::Nothing);
        }
        let (options, is_plain) =
            (&settings.options, request.highest_frequency.is_none() && request.slopes.is_none());
        let scan = || reach::scanned(request, Watch::new(&options.control, "planning", 0.0)?);
        if tolerance.is_none() || ![Method::Auto, Method::Delay].contains(&settings.method) {
            if !is_plain {
                return Err(Error::Unsupported(
                    "a highest frequency needs a tolerance, and the method `delay` or `auto`".into(),
                ));
            }
            let reach = reach::bounded(request, sample).map_or_else(scan, Ok)?;
            let spectral = Spectral::new(request, &reach, tolerance.unwrap_or(FOR_AN_ORDER))?;
            return Ok(Way::Spectral { spectral: Box::new(spectral), rival: None });
        }
        let plan = Arc::new(Plan::new(request, options)?);
        let in_time = |reason| Ok(Way::InTime { plan: plan.clone(), reason });
        if settings.method == Method::Delay || !is_plain {
            return in_time("no other method filters each pair, or differentiates");
        }

        let (applies, pixels) = (settings.applies().max(1), request.problem.targets().len() as f64);
        let least = |spectral: &Spectral<'_>| {
            let points = pixels + spectral.sources();
            points * SPECTRAL_BUILD + applies as f64 * (points * SPECTRAL_APPLY + spectral.seconds())
        };
        let may_win = |spectral: &Spectral<'_>, seconds_before: f64| {
            !settings.routes.is_empty()
                || (!spectral.is_strained(options.tolerance)
                    && seconds_before + least(spectral) < plan.estimate().seconds_for(applies))
        };
        let at_best = Spectral::within(request, [0.0; 2], sample, options.tolerance);
        let bounded = may_win(&at_best, 0.0).then(|| reach::bounded(request, sample)).flatten();
        if !may_win(&at_best, if bounded.is_some() { 0.0 } else { reach::seconds_to_scan(&request.problem) })
        {
            return in_time("any sum over frequencies would be slower");
        }
        let spectral = Spectral::new(request, &bounded.map_or_else(scan, Ok)?, options.tolerance)?;
        if !may_win(&spectral, 0.0) {
            return in_time(
                "delays lie far outside the record, which a sum over frequencies would have to span",
            );
        }
        Ok(Way::Spectral { spectral: Box::new(spectral), rival: Some(plan) })
    }
}

fn empty(problem: Problem, settings: &Settings) -> Result<Built, Error> {
    let built = Built {
        error: Some(0.0),
        evidence: Some(Evidence::Bound),
        ..Built::new(Arc::new(Direct::new(problem)?), 0)
    };
    Ok(alone(built, None, settings, "there is nothing to sum"))
}

fn in_time(plan: &Plan, settings: &Settings, reason: &str) -> Result<Built, Error> {
    Ok(alone(made(plan, &settings.options)?, Some(plan.estimate()), settings, reason))
}

/// The fastest of the sums over frequencies and the sum in time, which has this `plan`.
fn race(spectral: Spectral<'_>, plan: Arc<Plan>, settings: &Settings) -> Result<Built, Error> {
    // The others' estimates leave out the FFTs before them.
    let Estimate { build_seconds, apply_seconds, bytes, .. } = plan.estimate();
    let estimate = Estimate::new(build_seconds, apply_seconds - spectral.seconds(), bytes);
    let entrant = InTime { plan: plan.clone(), options: settings.options.clone(), estimate };
    match spectral.build(settings, Some(Entrant::ours(Method::Delay, Arc::new(entrant)))) {
        Err(error) if error.cause() == Cause::Memory || matches!(error, Error::BelowFloor { .. }) => {
            in_time(&plan, settings, &format!("a sum over frequencies was refused, since {error}"))
        }
        built => built,
    }
}

/// `built` by the method `delay`, which had no rival for this `reason`.
fn alone(built: Built, estimate: Option<Estimate>, settings: &Settings, reason: &str) -> Built {
    let (method, reason) =
        (Method::Delay, built.reason(if settings.method == Method::Delay { "asked for" } else { reason }));
    Built {
        method,
        candidates: vec![Candidate { method, name: method.name(), chosen: true, estimate, reason }],
        ..built
    }
}

fn made(plan: &Plan, options: &Options) -> Result<Built, Error> {
    let Made { operator, bound, bytes, description, .. } = plan.make(options)?;
    let (error, evidence, form) = (Some(bound), Some(Evidence::Bound), Some(description));
    Ok(Built { error, evidence, summary: form.clone(), form, ..Built::new(operator, bytes) })
}

/// The sum in time, in a race whose job is that of the spectra.
#[derive(Clone)]
struct InTime {
    plan: Arc<Plan>,
    options: Options,
    estimate: Estimate,
}

impl AnyRoute for InTime {
    fn guess(&self, _: &Job<'_>) -> Result<Estimate, Stop> {
        Ok(self.estimate)
    }

    fn plan(&self, _: &Job<'_>, _: f64) -> Result<Box<dyn AnyPlan>, Stop> {
        Ok(Box::new(self.clone()))
    }
}

impl AnyPlan for InTime {
    fn estimate(&self, _: &Job<'_>) -> Estimate {
        self.estimate
    }

    fn build(self: Box<Self>, _: &Job<'_>) -> Result<Built, Stop> {
        Ok(made(&self.plan, &self.options)?)
    }
}
