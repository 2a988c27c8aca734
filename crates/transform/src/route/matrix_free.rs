//! The butterfly algorithm, which evaluates the phase in every apply.

use ibf_butterfly::{DirectReason, MatrixFree, Planner, Schedule};

use super::{Built, Job, Route, Stop};
use crate::{Estimate, Method};

#[derive(Default)]
pub(super) struct Butterfly {
    planned: Option<Schedule>,
}

impl Route for Butterfly {
    fn estimate(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let times = planner(job).times_at_best(job.problem);
        Ok(Estimate::guess(times.build, times.apply, job.problem.bytes_of_points()))
    }

    fn plan(&mut self, job: &Job<'_>, to_beat: f64) -> Result<Estimate, Stop> {
        let planner = planner(job);
        let schedule = self.planned.insert(planner.clone().to_beat(to_beat).schedule(job.problem)?);
        if schedule.direct_share() == 1.0 {
            return Err(Stop::Declined(match schedule.direct_reason().unwrap_or(DirectReason::Small) {
                DirectReason::Cycles | DirectReason::GaveUp if to_beat.is_finite() => "slower".into(),
                reason => reason.to_string(),
            }));
        }
        let times = planner.times_left(schedule);
        Ok(Estimate::fair(times.build, times.apply, schedule.estimate().bytes))
    }

    fn build(&mut self, job: &Job<'_>) -> Result<Built, Stop> {
        let planner = planner(job);
        let schedule = self.planned.take().map_or_else(|| planner.schedule(job.problem), Ok)?;
        let (operator, accuracy) = planner.matrix_free_from(schedule)?;
        // Failed checks can end in a direct sum. Another route may then do better.
        if let Some(reason) = operator.schedule().direct_reason()
            && operator.schedule().direct_share() == 1.0
            && job.settings.method == Method::Auto
        {
            return Err(Stop::Declined(reason.to_string()));
        }
        Ok(Built::matrix_free(operator, accuracy.map(|accuracy| accuracy.error)))
    }
}

pub(crate) fn planner(&Job { tolerance, settings, control, .. }: &Job<'_>) -> Planner {
    let planner = Planner::new(tolerance)
        .check(settings.check)
        .single_precision(settings.single_precision)
        .control(control.clone());
    if settings.method == Method::Auto {
        planner.expected_applies(settings.applies)
    } else {
        planner.planning_pays_over(settings.applies)
    }
}

impl Built {
    pub(crate) fn matrix_free(operator: MatrixFree, error: Option<f64>) -> Self {
        let schedule = operator.schedule();
        let bytes = schedule.estimate().bytes;
        Self {
            direct_share: schedule.direct_share(),
            direct_reason: schedule.direct_reason().map(|reason| reason.to_string()),
            ..Self::new(operator, Method::MatrixFree, error, bytes)
        }
    }
}
