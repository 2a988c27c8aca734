//! Traces that are read at delays, where the phase is linear in evenly spaced frequencies.

use ibf_delay::{Error, Planner, Structure};

use super::{Built, Job, Route, Stop};
use crate::{Estimate, Method};

#[derive(Default)]
pub(super) struct Traces {
    found: Option<Structure>,
}

impl Route for Traces {
    fn estimate(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let (build, apply) = Planner::seconds_at_best(job.problem);
        Ok(Estimate::guess(build, apply, job.problem.bytes_of_points()))
    }

    fn plan(&mut self, job: &Job<'_>, _: f64) -> Result<Estimate, Stop> {
        let found = self.found.insert(planner(job).structure(job.problem)?);
        job.within_budget(Estimate::fair(found.build_seconds(), found.apply_seconds(), found.bytes() as f64))
    }

    fn build(&mut self, job: &Job<'_>) -> Result<Built, Stop> {
        let planner = planner(job);
        let found = self.found.take().map_or_else(|| planner.structure(job.problem), Ok)?;
        let delay = planner.build(found)?;
        let (summary, error, bytes) = (Some(delay.to_string()), delay.error(), delay.bytes() as f64);
        Ok(Built { summary, ..Built::new(delay, Method::Delay, error, bytes) })
    }
}

fn planner(&Job { tolerance, settings, control, .. }: &Job<'_>) -> Planner {
    Planner::new(tolerance)
        .expected_applies(settings.applies)
        .check(settings.check)
        .single_precision(settings.single_precision)
        .control(control.clone())
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        match error {
            Error::Build(error) => Self::Failed(error),
            misfit => Self::Declined(misfit.to_string()),
        }
    }
}
