//! The matrix-free butterfly as a [`Route`].

use ibf_kernel::Error;
use ibf_plan::{Estimate, Job, Route, Stop, cost};

use crate::planner::Budget;
use crate::{ButterflyPlan, CostModel, DirectReason, Expectation, Form, MatrixFree, Schedule};

/// Evaluates the phase in every apply. It is both the route and the [`Form`] of its schedules.
#[derive(Clone, Copy, Debug)]
pub struct MatrixFreeRoute;

impl Route for MatrixFreeRoute {
    type Plan = ButterflyPlan<Self>;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let budget = Budget::new(job, Expectation::of(job));
        let apply = budget.least_apply(job.shape());
        let build = budget.to_examine(job.shape()) + check_vectors(job) * apply;
        Ok(Estimate::at_best(build, apply, job.problem().bytes_of_points() as usize))
    }

    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<Self::Plan, Stop> {
        let plan = ButterflyPlan::new(job, Self, Expectation::of(job), to_beat)?;
        let schedule = plan.schedule(job);
        if !job.is_race() || schedule.direct_share() < 1.0 {
            return Ok(plan);
        }
        Err(Stop::Declined(match schedule.direct_reason().unwrap_or(DirectReason::Small) {
            DirectReason::Cycles | DirectReason::GaveUp if to_beat.is_finite() => "slower".into(),
            reason => reason.to_string(),
        }))
    }
}

impl Form for MatrixFreeRoute {
    type Operator = MatrixFree;

    fn costs(&self) -> Option<&dyn CostModel> {
        None
    }

    fn estimate(&self, job: &Job<'_>, schedule: &Schedule) -> Estimate {
        let apply = schedule.estimate();
        Estimate::new(check_vectors(job) * apply.seconds, apply.seconds, apply.bytes as usize)
    }

    #[cfg_attr(not(feature = "engine"), inline)]
    fn make(&mut self, job: &Job<'_>, schedule: Schedule) -> Result<MatrixFree, Error> {
        let vectors = if schedule.direct_share() < 1.0 { check_vectors(job).max(1.0) } else { 1.0 };
        job.control()
            .reserve(vectors * schedule.estimate().bytes, "loosen the tolerance, or use fewer points")?;
        Ok(MatrixFree::new(schedule))
    }
}

/// The vectors that the check of a butterfly will apply.
pub(crate) fn check_vectors(job: &Job<'_>) -> f64 {
    if job.options().check { cost::CHECK_VECTORS } else { 0.0 }
}
