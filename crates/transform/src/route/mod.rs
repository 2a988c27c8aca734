//! A *route* is one way to compute the sum to a tolerance.
//!
//! To add one, implement [`Route`] in a module beside this one, and give it a line in the list in [`method`].
//! Callers can then ask for it by name, `auto` weighs it against the others, and the report tells how it fared.

mod auto;
mod delay;
mod direct;
mod fourier;
mod matrix_free;
mod method;
mod paper;
mod skeleton;
mod stored;

use std::any::Any;
use std::fmt::Debug;

use ibf_kernel::{Control, Error, Operator, Problem};

use crate::settings::Settings;
use crate::{Candidate, Estimate};
pub(crate) use matrix_free::planner;
pub use method::Method;
use method::routes;
pub(crate) use paper::build as build_for_order;

/// `auto` calls these in their order, as far as the route stays in the lead. A route that was asked for by
/// name is only built, so `build` must decline what it cannot do.
trait Route {
    /// An estimate that costs next to nothing. If it is only a guess, it shows the route at its best.
    fn estimate(&self, job: &Job<'_>) -> Result<Estimate, Stop>;

    /// Replaces a guess by a fair estimate. What this finds out can be kept for the build. The best
    /// fair estimate so far is for `to_beat` seconds in all, so planning should not take nearly that long.
    fn plan(&mut self, job: &Job<'_>, _to_beat: f64) -> Result<Estimate, Stop> {
        self.estimate(job)
    }

    /// The operator, checked unless the settings say otherwise.
    fn build(&mut self, job: &Job<'_>) -> Result<Built, Stop>;
}

/// What is to be built.
pub(crate) struct Job<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) tolerance: f64,
    pub(crate) settings: &'a Settings,
    pub(crate) control: &'a Control,
}

impl Job<'_> {
    fn within_budget(&self, estimate: Estimate) -> Result<Estimate, Stop> {
        let fits = estimate.bytes as u64 <= self.control.budget();
        if fits { Ok(estimate) } else { Err(Stop::Declined("it would be over the memory budget".into())) }
    }
}

/// Why a route goes no further.
enum Stop {
    /// It does not suit the job, for this reason: a part of a sentence that helps to rewrite the problem.
    Declined(String),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// The operator of any route.
pub(crate) trait Engine: Operator + Any + Debug {}

impl<T: Operator + Any + Debug> Engine for T {}

/// An operator, with what its [`Report`](crate::Report) says of it.
pub(crate) struct Built {
    pub(crate) engine: Box<dyn Engine>,
    pub(crate) method: Method,
    pub(crate) error: Option<f64>,
    pub(crate) bytes: f64,
    pub(crate) direct_share: f64,
    pub(crate) direct_reason: Option<String>,
    pub(crate) entries: usize,
    pub(crate) preliminary_entries: Option<usize>,
    pub(crate) candidates: Vec<Candidate>,
    /// What the route found, for the line of its candidate.
    pub(crate) summary: Option<String>,
}

impl Built {
    /// Of an operator that stores no entries and sums no pair directly.
    pub(crate) fn new(engine: impl Engine, method: Method, error: Option<f64>, bytes: f64) -> Self {
        Self {
            engine: Box::new(engine),
            method,
            error,
            bytes,
            direct_share: 0.0,
            direct_reason: None,
            entries: 0,
            preliminary_entries: None,
            candidates: Vec::new(),
            summary: None,
        }
    }

    /// Why its route was chosen: `because`, and what it found.
    fn reason(&self, because: &str) -> String {
        self.summary.as_ref().map_or(because.into(), |summary| format!("{because}; {summary}"))
    }
}

/// Builds `job` on the route that it names, or on the best.
pub(crate) fn build(job: &Job<'_>) -> Result<Built, Error> {
    let method = job.settings.method;
    let Some((_, mut route)) = routes().into_iter().find(|route| route.0 == method) else {
        return auto::build(job, routes());
    };
    match route.build(job) {
        Ok(built) => {
            let candidate =
                Candidate { method, chosen: true, estimate: None, reason: built.reason("asked for") };
            Ok(Built { candidates: vec![candidate], ..built })
        }
        Err(Stop::Failed(error)) => Err(error),
        Err(Stop::Declined(reason)) => Err(Error::Unsupported(format!(
            "the method `{method}` does not fit this sum: {reason}; `auto` finds one that does"
        ))),
    }
}
