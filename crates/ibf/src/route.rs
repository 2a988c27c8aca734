//! The methods `ibf` and `skeleton` as [`Route`]s.

use ibf_butterfly::{ButterflyPlan, CostModel, Expectation, Form, Schedule};
use ibf_kernel::{Error, Problem};
use ibf_plan::{Estimate, Job, Plan, Route, Stop, cost};

use crate::values::Positions;
use crate::{Ibf, Survey, skeleton};

/// A build takes hundreds of applies' time, so under this many no phase is costly enough to repay it.
const MIN_APPLIES: u64 = 8;
/// Much memory is not worth taking to save less than this many seconds, so no guess is lower.
const MIN_SECONDS_FROM_PHASE: f64 = 1.0;
const MIN_SECONDS_FROM_VALUES: f64 = 0.3;
/// The least that factors hold for each point.
const MIN_BYTES_PER_POINT: f64 = 300.0;
/// The guess for a factorization from values has this many entries for each point, in blocks of this rank.
const GUESSED_ENTRIES: f64 = 300.0;
pub(crate) const GUESSED_RANK: usize = 30;
/// The share of the memory budget that `auto` gives to factors.
const SHARE_OF_BUDGET: f64 = 0.5;
/// The bytes of one entry in single precision.
const BYTES_PER_ENTRY: f64 = 8.0;
/// The usual rank in one dimension. The work on an entry grows with the cube of the dimension, as the blocks do.
const USUAL_RANK: f64 = 33.0;
/// The phases that are evaluated for each entry that is stored.
const PHASES_PER_ENTRY: f64 = 4.0;

/// The butterfly as stored sparse factors. It is both the route and the [`Form`] of its schedules.
#[derive(Clone, Copy, Debug)]
pub struct IbfRoute;

impl Route for IbfRoute {
    type Plan = ButterflyPlan<Self>;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        if job.applies() < MIN_APPLIES {
            return Err(Stop::Declined(format!("fewer than {MIN_APPLIES} applies are expected")));
        }
        let bytes = (MIN_BYTES_PER_POINT * job.shape().points()).min(BYTES_PER_ENTRY * job.shape().pairs());
        Ok(at_best(from_phase(job.problem(), bytes), MIN_SECONDS_FROM_PHASE))
    }

    fn plan(&self, job: &Job<'_>, _: f64) -> Result<Self::Plan, Stop> {
        let expectation = Expectation::butterfly(job.options().expected_applies);
        modest(job, ButterflyPlan::new(job, Self, expectation, f64::INFINITY)?)
    }
}

impl Form for IbfRoute {
    type Operator = Ibf;

    fn costs(&self) -> Option<&dyn CostModel> {
        Some(&skeleton::Entries)
    }

    fn estimate(&self, job: &Job<'_>, schedule: &Schedule) -> Estimate {
        from_phase(job.problem(), skeleton::estimate(schedule))
    }

    fn make(&mut self, job: &Job<'_>, schedule: Schedule) -> Result<Ibf, Error> {
        Ibf::skeleton(&schedule, job.control())
    }
}

/// Stored factors from sampled entries, for a kernel that has no phase or is singular where the two sides meet.
#[derive(Clone, Copy, Debug)]
pub struct SkeletonRoute;

impl Route for SkeletonRoute {
    type Plan = Survey;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let (problem, entries) = (job.problem(), GUESSED_ENTRIES * job.shape().points());
        if problem.has_phase() && !Positions::of(problem, job.structure()).can_meet() {
            return Err(Stop::Declined(
                "the kernel has a phase, and the two sides lie in different spaces".into(),
            ));
        }
        let usual = stored(Survey::seconds_for(job, entries, GUESSED_RANK), BYTES_PER_ENTRY * entries);
        Ok(at_best(usual, MIN_SECONDS_FROM_VALUES))
    }

    fn plan(&self, job: &Job<'_>, _: f64) -> Result<Survey, Stop> {
        let survey = Survey::new(job)?;
        survey.require_low_rank()?;
        if job.problem().has_phase() { modest(job, survey) } else { Ok(survey) }
    }
}

/// Declines factors that `auto` should not give so much memory to.
fn modest<P: Plan>(job: &Job<'_>, plan: P) -> Result<P, Stop> {
    require_modest(job, plan.estimate(job).bytes as f64).map(|()| plan)
}

/// The same for so many `bytes` in this process.
#[cfg_attr(not(feature = "ranks"), expect(unreachable_pub))]
pub fn require_modest(job: &Job<'_>, bytes: f64) -> Result<(), Stop> {
    if job.is_race() && bytes >= SHARE_OF_BUDGET * job.control().budget() as f64 {
        return Err(Stop::Declined(format!("its {:.0} MB are over half the memory budget", bytes / 1e6)));
    }
    Ok(())
}

/// For factors of this many `bytes` that follow a schedule.
pub(crate) fn from_phase(problem: &Problem, bytes: f64) -> Estimate {
    let dim = problem.targets().dim().min(problem.sources().dim()) as f64;
    let per_entry =
        cost::QR_STEP * USUAL_RANK * dim.powi(3) + PHASES_PER_ENTRY * cost::MULTIPLICATION * problem.cost();
    stored(bytes / BYTES_PER_ENTRY * per_entry, bytes)
}

/// For factors of this many `bytes` that take this many seconds to `build`.
pub(crate) fn stored(build: f64, bytes: f64) -> Estimate {
    Estimate::new(
        cost::STORED_CAUTION * build,
        cost::STORED_CAUTION * bytes * cost::STORED_BYTE,
        bytes as usize,
    )
}

fn at_best(usual: Estimate, min_seconds: f64) -> Estimate {
    Estimate::at_best(usual.build_seconds.max(min_seconds), usual.apply_seconds, usual.bytes)
}
