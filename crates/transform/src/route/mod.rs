//! From a job to an operator, on the route that it names or on the best.
//!
//! | module | job |
//! | --- | --- |
//! | [`method`] | the one list of our routes |
//! | [`auto`] | races routes against each other |
//! | [`slices`] | builds a matrix that falls into blocks as a loop over them |
//! | [`erased`] | lets routes of different types stand in one list |
//! | [`built`] | what a route tells the rest of the crate about its operator |
//! | [`direct`], [`matrix_free`], [`stored`], [`fourier`], [`delay`], [`asymptotic`] | tell that for each of our routes |
//! | [`travelling`] | runs butterflies for Bessel functions whose argument is no product |
//! | [`paper`] | builds for an order, which needs no route |

mod asymptotic;
mod auto;
mod built;
mod delay;
mod direct;
mod erased;
mod fourier;
mod matrix_free;
mod method;
mod paper;
mod slices;
mod stored;
mod travelling;

use ibf_formula::Formula;
use ibf_kernel::{Error, Problem};
use ibf_plan::{Job, Stop};

use crate::Candidate;
use crate::settings::Settings;
pub(crate) use built::{Built, Unbuilt, Whole};
pub(crate) use erased::{AnyPlan, AnyRoute, Entrant};
pub use method::Method;

/// Builds `problem` for the tolerance or the order of the `settings`, and gives its rounding floor too.
pub(crate) fn build_for_goal(problem: &Problem, settings: &Settings) -> Result<(Built, f64), Error> {
    if let Some(order) = settings.order {
        return Ok((paper::build(problem, order, settings)?, problem.rounding_floor()?));
    }
    let job = Job::new(problem, &settings.options)?;
    let floor = job.floor();
    Ok((build(job, settings)?, floor))
}

/// Builds `job` with the method of the `settings`. One of their routes may stand in for one of ours.
pub(crate) fn build(job: Job<'_>, settings: &Settings) -> Result<Built, Error> {
    if let Some(slices) = slices::Slices::find(job.problem(), settings) {
        return slices.build(&job, settings);
    }
    let entrants = entrants(job.problem(), settings);
    choose(job, &entrants, settings)
}

/// The routes that the `settings` allow for `problem`.
pub(crate) fn entrants(problem: &Problem, settings: &Settings) -> Vec<Entrant> {
    let (method, custom) = (settings.method, settings.routes.iter().cloned());
    let ours = |method: Method| Some(Entrant::ours(method, (method.entry()?.route)(problem, settings)));
    if let Some(entrant) = ours(method) {
        return vec![entrant];
    }
    let suits = |method: &&Method| {
        method.entry().is_some_and(|entry| problem.has_phase() || !entry.needs_phase)
            && settings.routes.iter().all(|route| route.method != **method)
    };
    let all = Method::ALL.iter().filter(suits).filter_map(|&method| ours(method)).chain(custom);
    let may_enter = |entrant: &Entrant| {
        !settings.barred.contains(&entrant.method) && (method == Method::Auto || entrant.method == method)
    };
    all.filter(may_enter).collect()
}

/// Builds `job` with the one of `entrants` that was asked for, or with the best.
pub(crate) fn choose<O>(
    job: Job<'_>,
    entrants: &[Entrant<O>],
    settings: &Settings,
) -> Result<Built<O>, Error> {
    match entrants {
        [] => Err(Error::option("method", format_args!("{}", settings.method), "give the builder a route")),
        [only] if settings.method != Method::Auto => by_name(&job, only),
        // Whoever gives a kernel by its values wants more than the direct sum, unless the applies are said to be few. Programs count on a
        // closure being called only in the build.
        entrants => {
            let is_few_of_a_formula = settings.has_applies && job.problem().kernel_as::<Formula>().is_some();
            let direct_is_last = !job.problem().has_phase() && !is_few_of_a_formula;
            auto::build(&job.as_race(), entrants, direct_is_last)
        }
    }
}

fn by_name<O>(job: &Job<'_>, entrant: &Entrant<O>) -> Result<Built<O>, Error> {
    match entrant.route.plan(job, f64::INFINITY).and_then(|plan| plan.build(job)) {
        Ok(built) => {
            let Entrant { method, name, .. } = *entrant;
            let candidate =
                Candidate { method, name, chosen: true, estimate: None, reason: built.reason("asked for") };
            Ok(Built { method, candidates: vec![candidate], retries: job.take_retries(), ..built })
        }
        Err(Stop::Declined(reason)) => Err(Error::Unsupported(format!(
            "the method `{}` does not fit this sum: {reason}; `auto` finds one that does",
            entrant.name
        ))),
        Err(stop) => Err(stop.into()),
    }
}
