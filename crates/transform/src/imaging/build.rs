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
use crate::route::{AnyPlan, AnyRoute, Built, Entrant};
use crate::settings::{Goal, Settings};
use crate::transform::grids_of;
use crate::{Candidate, Method, Transform};

/// With an order in place of a tolerance, the spectra stand for the traces this well.
const FOR_AN_ORDER: f64 = 1e-10;
/// The least that a method which sums over frequencies takes for each point, to build and to apply.
const SPECTRAL_BUILD: f64 = 300e-9;
const SPECTRAL_APPLY: f64 = 60e-9;

/// The image whose delays and weights are the kernel of `problem`.
pub(crate) fn build(
    problem: Problem,
    settings: Settings,
    Imaging { traces, by }: &Imaging,
) -> Result<Transform, Error> {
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
    let timer = timers::start("delay: analyse");
    let record = traces.record(stations.len(), tolerance.unwrap_or(f64::INFINITY))?;
    let floor = TAU * f64::EPSILON * record.largest_phase();
    if let Some(tolerance) = tolerance.filter(|&tolerance| tolerance < floor) {
        return Err(Error::BelowFloor { tolerance, floor });
    }
    let samples = Points::product([stations.clone(), Points::grid([traces.times.clone()])?])?;
    problem.require_sound_kernel()?;
    let request = Request {
        has_complex_weight: traces.carriers.is_none()
            && reach::has_complex_weight(&problem, Watch::new(&options.control, "planning", 0.0)?)?,
        highest_frequency: traces
            .highest_frequency
            .clone()
            .map(|formula| problem.with_other_kernel(formula))
            .transpose()?,
        slopes: by.as_deref().map(|variable| slopes::of(&problem, variable)).transpose()?,
        gate: reach::gate(&problem),
        problem: problem.clone(),
        record,
    };
    let reach = Reach::of_sample(&request);
    drop(timer);

    let mut built = match problem.pairs() == 0.0 {
        true => empty(
            Problem::new(|_: &[f64], _: &[f64]| 0.0, problem.targets().clone(), samples.clone())?,
            &settings,
        )?,
        false => on_the_best_route(&request, &reach, &settings, tolerance)?,
    };
    if request.is_real() {
        built.operator = Arc::new(ByHalves(built.operator));
    }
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
    let warning = reach.warning(&request.record).or_else(|| traces.warning(&request.record));
    transform.findings = Some(Box::new(Findings { request, warning }));
    transform.remember(problem, settings);
    Ok(transform)
}

fn empty(problem: Problem, settings: &Settings) -> Result<Built, Error> {
    let built = Built {
        error: Some(0.0),
        evidence: Some(Evidence::Bound),
        ..Built::new(Arc::new(Direct::new(problem)?), 0)
    };
    Ok(alone(built, None, settings, "there is nothing to sum"))
}

fn on_the_best_route(
    request: &Request,
    sample: &Reach,
    settings: &Settings,
    tolerance: Option<f64>,
) -> Result<Built, Error> {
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
        return Spectral::new(request, &reach, tolerance.unwrap_or(FOR_AN_ORDER))?.build(settings, None);
    }
    let plan = Arc::new(Plan::new(request, options)?);
    let estimate = plan.estimate();
    let in_time = |reason: &str| Ok(alone(made(&plan, options)?, Some(estimate), settings, reason));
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
                && seconds_before + least(spectral) < estimate.seconds_for(applies))
    };
    let at_best = Spectral::within(request, [0.0; 2], sample, options.tolerance);
    let bounded = may_win(&at_best, 0.0).then(|| reach::bounded(request, sample)).flatten();
    if !may_win(&at_best, if bounded.is_some() { 0.0 } else { reach::seconds_to_scan(&request.problem) }) {
        return in_time("any sum over frequencies would be slower");
    }
    let spectral = Spectral::new(request, &bounded.map_or_else(scan, Ok)?, options.tolerance)?;
    if !may_win(&spectral, 0.0) {
        return in_time("delays lie far outside the record, which a sum over frequencies would have to span");
    }
    // The others' estimates leave out the FFTs before them.
    let ahead =
        Estimate::new(estimate.build_seconds, estimate.apply_seconds - spectral.seconds(), estimate.bytes);
    let entrant = Entrant::ours(
        Method::Delay,
        Arc::new(InTime { plan: plan.clone(), options: options.clone(), estimate: ahead }),
    );
    match spectral.build(settings, Some(entrant)) {
        Err(error) if error.cause() == Cause::Memory || matches!(error, Error::BelowFloor { .. }) => {
            in_time(&format!("a sum over frequencies was refused, since {error}"))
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
    let Made { operator, bound, bytes, description } = plan.make(options)?;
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
