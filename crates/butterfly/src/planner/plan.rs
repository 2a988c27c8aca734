//! The plan of a butterfly in one process, for any form in which it runs.

use std::sync::Arc;

use ibf_kernel::{Direct, Error, Operator, PerSide, Problem, Side};
use ibf_plan::{Estimate, Failure, Job, Lessons, Plan, Proof, Scope, Stop};

use super::attempts::{Attempts, Next};
use super::budget::Expectation;
use super::pieces::AtHand;
use crate::schedule::Arithmetic;
use crate::tuning::accuracy::MIN_GOAL_TO_STORE_F32;
use crate::tuning::effort::{BYTES_PER_COORDINATE, BYTES_PER_POINT};
use crate::tuning::probes::AMPLITUDE_SAMPLE;
use crate::{CostModel, DirectReason, Schedule, Tile};

/// What a schedule is made into.
pub trait Form {
    /// The result.
    type Operator: Operator;

    /// What the planner minimises; `None` for the time of a matrix-free apply.
    fn costs(&self) -> Option<&dyn CostModel>;

    /// What making and applying it should cost.
    fn estimate(&self, job: &Job<'_>, schedule: &Schedule) -> Estimate;

    /// Makes it, unchecked.
    fn make(&mut self, job: &Job<'_>, schedule: Schedule) -> Result<Self::Operator, Error>;
}

/// The tiles and levels of a [`Schedule`] without its problem, and what it took to find them.
#[derive(Clone, Debug)]
pub struct ButterflyPlan<F> {
    form: F,
    attempts: Attempts,
    tiles: Arc<[Tile]>,
    /// The error allowed to each level; zero for the direct sum that is the last resort.
    accuracy: f64,
    direct_reason: Option<DirectReason>,
}

/// Refuses more points than planning has memory for, before those of a grid are written out.
pub(crate) fn reserve_for_points(control: &ibf_kernel::Control, problem: &Problem) -> Result<(), Error> {
    let bytes = |side| {
        let points = problem.points(side);
        points.len() as f64 * (BYTES_PER_POINT + BYTES_PER_COORDINATE * points.dim() as f64)
    };
    control.reserve(bytes(Side::Targets) + bytes(Side::Sources), "use fewer points")
}

impl<F: Form> ButterflyPlan<F> {
    /// The cheapest for `form`. See [`Route::plan`](ibf_plan::Route::plan) for `to_beat`.
    pub fn new(job: &Job<'_>, form: F, expectation: Expectation, to_beat: f64) -> Result<Self, Error> {
        reserve_for_points(job.control(), job.problem())?;
        let mut attempts = Attempts::new(job, expectation);
        // So small a matrix is summed directly, which misses no detail.
        let suspects = if attempts.may_interpolate() { job.suspects().clone() } else { Default::default() };
        attempts.budget.rival = to_beat;
        let (tiles, direct_reason) =
            tiles(job, &mut attempts, form.costs(), &Lessons { suspects, ..Lessons::default() })?;
        attempts.budget.rival = f64::INFINITY;
        Ok(Self { form, accuracy: attempts.level_accuracy(), attempts, tiles, direct_reason })
    }

    /// The tiles and levels on the problem of `job`.
    pub fn schedule(&self, job: &Job<'_>) -> Schedule {
        let is_planned = self.accuracy > 0.0;
        Schedule {
            problem: job.problem().clone(),
            tiles: self.tiles.clone(),
            accuracy: self.accuracy,
            single_precision: is_planned
                && self.attempts.allows_single(job.precision_from(MIN_GOAL_TO_STORE_F32)),
            direct_reason: self.direct_reason,
        }
    }
}

/// The cheapest tiles, by what is known so far, and the reason for most direct pairs.
fn tiles(
    job: &Job<'_>,
    attempts: &mut Attempts,
    costs: Option<&dyn CostModel>,
    Lessons { suspects, witnesses, .. }: &Lessons,
) -> Result<(Arc<[Tile]>, Option<DirectReason>), Error> {
    let witnesses = PerSide::from_fn(|side| [&suspects.witnesses[side][..], &witnesses[side]].concat());
    let mut pieces = AtHand::new(job.problem(), &witnesses);
    let (chosen, reason) = attempts.tiles(job, costs, &mut pieces, &suspects.patches)?;
    Ok((chosen.into_iter().map(|chosen| chosen.into_tile(&mut pieces)).collect(), reason))
}

impl<F: Form + Clone> ButterflyPlan<F> {
    /// The same tiles and levels as the first attempt of another `job`, whose kernel differs in its amplitude alone.
    pub fn with_other_amplitude(&self, job: &Job<'_>) -> Self {
        let (problem, mut tiles) = (job.problem(), self.tiles.to_vec());
        let sample = problem.sample(AMPLITUDE_SAMPLE);
        let typical_amplitude =
            problem.typical_amplitude(sample.targets().coords(), sample.sources().coords());
        for PerSide { targets, sources } in tiles.iter_mut().map(|tile| &mut tile.wings) {
            for wing in targets.iter_mut().chain(sources).filter(|wing| wing.is_single_precision()) {
                wing.arithmetic = Arithmetic::Single { typical_amplitude };
            }
        }
        let attempts = Attempts::new(job, self.attempts.budget.expectation);
        Self { tiles: tiles.into(), attempts, ..self.clone() }
    }
}

impl<F: Form> Plan for ButterflyPlan<F> {
    type Operator = F::Operator;
    type Error = Stop;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        self.form.estimate(job, &self.schedule(job))
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<F::Operator, Stop> {
        job.require_shape(self.attempts.shape)?;
        Ok(self.form.make(job, self.schedule(job))?)
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Stop> {
        let failed = self.schedule(job);
        let next = self.attempts.after_failure(
            job,
            failure.error(),
            failed.estimate().seconds,
            failed.direct_share(),
        );
        match next {
            Next::GiveUp => return Err(failure.as_error(job).into()),
            Next::SumDirectly(reason) => {
                (self.tiles, self.direct_reason) =
                    (Schedule::direct(job.problem(), None).tiles, Some(reason));
                self.accuracy = 0.0;
            }
            Next::PlanAgain => {
                (self.tiles, self.direct_reason) =
                    tiles(job, &mut self.attempts, self.form.costs(), failure.locate(job)?)?;
                self.accuracy = self.attempts.level_accuracy();
            }
        }
        match self.direct_reason.filter(|_| self.schedule(job).direct_share() == 1.0) {
            Some(_) if !job.affords_direct_sum() => Err(failure.as_error(job).into()),
            // Another route may do better than a direct sum.
            Some(reason) if job.is_race() && self.form.costs().is_none() => {
                Err(Stop::Declined(reason.to_string()))
            }
            _ => Ok(self.attempts.remedy(next)),
        }
    }

    fn proof(&self, job: &Job<'_>, _: &F::Operator) -> Result<Proof, Error> {
        let schedule = self.schedule(job);
        if schedule.direct_share() == 1.0 && self.form.costs().is_none() {
            let direct = Direct::with_term_accuracy(schedule.problem, self.accuracy);
            return direct.error_of_terms(job.options().tolerance).map(Proof::Measured);
        }
        let with_wings = self.tiles.iter().filter(|tile| self.tiles.len() > 1 && !tile.is_direct());
        let blocks = with_wings.map(|tile| tile.indices.clone()).collect();
        Ok(Proof::ToMeasure(Scope { blocks, ..Scope::usual(job, schedule.estimate().seconds) }))
    }
}
