//! Our routes as they run across ranks. They enter the same race as in one process, and every step ends in the same way on all ranks.
//!
//! An estimate counts the work of all ranks together, as if the slowest had as much as each.

use std::ops::Range;
use std::sync::Arc;

use ibf::{SharedSurvey, SplitFactors};
use ibf_butterfly::{DirectReason, Portion, SharedPlan, Storage, find_suspects};
use ibf_fourier::SlabPlan;
use ibf_kernel::{Error, Problem, Ranks, Side};
use ibf_plan::{Estimate, Job, Plan, Stop};

use super::blocks::{Block, Division};
use super::build::Shared;
use crate::Method;
use crate::route::{self, AnyPlan, AnyRoute, Built, Entrant};
use crate::settings::Settings;

/// A plain FFT that each rank runs whole must be this many times as fast as slabs, since it holds a whole side.
const LEAD_OVER_SLABS: f64 = 2.0;

/// Those that the `settings` allow, for a kernel of which all ranks have this `common` sample.
pub(super) fn entrants(common: &Problem, settings: &Settings) -> Vec<Entrant<Shared>> {
    let across =
        |alone: Entrant| Entrant::ours(alone.method, Arc::new(Across { alone, common: common.clone() }));
    route::entrants(common, settings).into_iter().map(across).collect()
}

/// Runs `work`, which may decline only where it has no exchange left to make, or on all ranks at once.
fn agreed<T>(ranks: &Ranks<'_>, work: impl FnOnce() -> Result<T, Stop>) -> Result<T, Stop> {
    ranks.attempt(|| {
        let outcome = work();
        let reason = match &outcome {
            Err(Stop::Declined(reason)) => Some(reason.as_str()),
            Err(_) => return outcome.map(Ok).map_err(Error::from),
            Ok(_) => None,
        };
        Ok(ranks.first_text(reason)?.map_or(outcome, |reason| Err(Stop::Declined(reason))))
    })?
}

/// The largest of each of its numbers on any rank, `times` a factor.
fn most(ranks: &Ranks<'_>, mut estimate: Estimate, times: usize) -> Result<Estimate, Error> {
    let all = ranks.each([estimate.build_seconds, estimate.apply_seconds, estimate.bytes as f64])?;
    let [build, apply, bytes] =
        [0, 1, 2].map(|number| all.iter().map(|own| own[number]).fold(0.0, f64::max) * times as f64);
    (estimate.build_seconds, estimate.apply_seconds, estimate.bytes) = (build, apply, bytes as usize);
    Ok(estimate)
}

struct Across {
    /// The route in one process.
    alone: Entrant,
    common: Problem,
}

type Build = Box<dyn FnOnce(&Job<'_>) -> Result<Built<Shared>, Stop>>;

/// A plan that all ranks have made.
struct Ready {
    estimate: Estimate,
    build: Build,
}

impl Ready {
    /// For a `plan` whose operator is checked across ranks, and is then described.
    fn new<P: Plan + 'static>(
        job: &Job<'_>,
        mut plan: P,
        describe: fn(P::Operator) -> Built<Shared>,
    ) -> Result<Self, Error> {
        let estimate = most(job.ranks(), plan.estimate(job), 1)?;
        let build = move |job: &Job<'_>| {
            Ok(Built::checked(ibf_plan::build(job, &mut plan).map_err(Into::into)?, describe))
        };
        Ok(Self { estimate, build: Box::new(build) })
    }
}

impl AnyPlan<Shared> for Ready {
    fn estimate(&self, _: &Job<'_>) -> Estimate {
        self.estimate
    }

    fn build(self: Box<Self>, job: &Job<'_>) -> Result<Built<Shared>, Stop> {
        agreed(job.ranks(), || (self.build)(job))
    }
}

impl AnyRoute<Shared> for Across {
    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        // A share may be empty, and the sample is not.
        let alone = Ranks::alone();
        let of_sample = Job::analysed(&self.common, job.options(), job.floor()).across(&alone, job.shape());
        let guess = agreed(job.ranks(), || {
            self.alone.route.guess(&if job.is_race() { of_sample.as_race() } else { of_sample })
        })?;
        Ok(job.ranks().attempt(|| most(job.ranks(), guess, 1))?)
    }

    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<Box<dyn AnyPlan<Shared>>, Stop> {
        let ready = match self.alone.method {
            Method::Direct => agreed(job.ranks(), || {
                Ok(Ready::new(job, SharedPlan::direct(job, &self.common), of_portion)?)
            }),
            Method::MatrixFree => agreed(job.ranks(), || self.butterfly(job, None, to_beat)),
            Method::Ibf if job.problem().has_phase() => {
                agreed(job.ranks(), || self.butterfly(job, Some(&SplitFactors), f64::INFINITY))
            }
            Method::Ibf | Method::Skeleton => self.skeletons(job),
            Method::Fourier => self.fourier(job, to_beat),
            _ => self.in_blocks(job, to_beat),
        }?;
        let is_stored = [Method::Ibf, Method::Skeleton].contains(&self.alone.method);
        if is_stored && job.problem().has_phase() {
            agreed(job.ranks(), || {
                ibf::require_modest(job, ready.estimate.bytes as f64 / job.ranks().size() as f64)
            })?;
        }
        Ok(Box::new(ready))
    }
}

impl Across {
    fn butterfly(
        &self,
        job: &Job<'_>,
        storage: Option<&'static dyn Storage>,
        to_beat: f64,
    ) -> Result<Ready, Stop> {
        let plan = SharedPlan::new(job, &self.common, storage, to_beat)?;
        match plan.why_direct().filter(|_| job.is_race()) {
            Some(DirectReason::Cycles | DirectReason::GaveUp) if to_beat.is_finite() => {
                Err(Stop::Declined("slower".into()))
            }
            Some(reason) => Err(Stop::Declined(reason.to_string())),
            None => Ok(Ready::new(job, plan, of_portion)?),
        }
    }

    fn skeletons(&self, job: &Job<'_>) -> Result<Ready, Stop> {
        let survey = agreed(job.ranks(), || {
            find_suspects(job).map_err(Stop::from).and_then(|()| SharedSurvey::new(job, &self.common))
        })?;
        let describe = |factors: ibf::SplitSkeletons| {
            let (entries, bytes) = (factors.entries(), factors.bytes());
            Built {
                entries,
                form: Some("factors from sampled entries, cut at a middle level".into()),
                ..Built::around(Arc::new(factors) as Shared, bytes)
            }
        };
        agreed(job.ranks(), || Ok(Ready::new(job, survey, describe)?))
    }

    /// Slabs if the kernel is known to be a NUFFT with a grid, and otherwise blocks.
    fn fourier(&self, job: &Job<'_>, to_beat: f64) -> Result<Ready, Stop> {
        let ranks = job.ranks();
        let Some(plan) = ranks.attempt(|| SlabPlan::find(job, &self.common))? else {
            return self.in_blocks(job, to_beat);
        };
        let describe = |slabs: ibf_fourier::Slabs| {
            let (form, bytes) = (Some(slabs.description.clone()), slabs.bytes);
            Built { summary: form.clone(), form, ..Built::around(Arc::new(slabs) as Shared, bytes) }
        };
        let has_two_grids = plan.has_two_grids();
        let Ready { estimate, build } = ranks.attempt(|| Ready::new(job, plan, describe))?;
        let of_slabs = estimate.seconds_for(job.applies());
        let blocks = has_two_grids.then(|| self.in_blocks(job, of_slabs).ok()).flatten();
        if let Some(blocks) =
            blocks.filter(|blocks| LEAD_OVER_SLABS * blocks.estimate.seconds_for(job.applies()) < of_slabs)
        {
            return Ok(blocks);
        }
        let again = Self { alone: self.alone.clone(), common: self.common.clone() };
        let build = move |job: &Job<'_>| {
            if job.options().always_measure {
                job.ranks().attempt(|| find_suspects(job))?;
            }
            match agreed(job.ranks(), || build(job)) {
                Err(Stop::Declined(reason)) => {
                    job.note_retry(format!("{reason}, so the matrix was cut into blocks"))
                }
                built => return built,
            }
            job.to_beat().set(Some(f64::INFINITY));
            (again.in_blocks(job, f64::INFINITY)?.build)(job)
        };
        Ok(Ready { estimate, build: Box::new(build) })
    }

    /// Each rank runs the route as one process would, between its part of one side and the other side.
    fn in_blocks(&self, job: &Job<'_>, to_beat: f64) -> Result<Ready, Stop> {
        let (ranks, size, shape) = (job.ranks(), job.ranks().size(), job.shape());
        let is_delay = self.alone.method == Method::Delay;
        let passed = if is_delay || shape.sources <= shape.targets { Side::Sources } else { Side::Targets };
        if job.is_race() && !is_delay {
            // Each rank works on the whole of that side.
            let share_of_work = (shape[passed] * size + shape[passed.other()]) as f64 / shape.points();
            if self.guess(job)?.seconds_for(job.applies()) * share_of_work >= to_beat {
                return Err(Stop::Declined("slower".into()));
            }
        }
        let division =
            ranks.attempt(|| Division::new(ranks, job.problem(), passed, is_delay, job.control()))?;
        let (plans, estimate) = agreed(ranks, || {
            let (mut plans, mut total) = (Vec::new(), Estimate::new(0.0, 0.0, 0));
            for (block, _) in division.blocks() {
                let own = job.of_part(&block, job.to_beat().get().map(|seconds| seconds / size as f64));
                let plan = self.alone.route.plan(&own, to_beat / size as f64)?;
                total = total.plus(plan.estimate(&own));
                plans.push(plan);
            }
            Ok((plans, total))
        })?;
        let estimate = ranks.attempt(|| most(ranks, estimate, size))?;
        let build = move |job: &Job<'_>| {
            let build_one = |((block, passed), plan): ((Problem, Range<u32>), Box<dyn AnyPlan>)| {
                let own = job.of_part(&block, Some(f64::INFINITY));
                let built = plan.build(&own)?;
                Ok(Block { passed: passed.collect(), built: Built { retries: own.take_retries(), ..built } })
            };
            let built = agreed(job.ranks(), || division.blocks().zip(plans).map(build_one).collect())?;
            let mut joined = division.joined(job.ranks(), built, 1, job.options())?;
            joined.retries.drain(..).for_each(|retry| job.note_retry(retry));
            Ok(joined)
        };
        Ok(Ready { estimate, build: Box::new(build) })
    }
}

fn of_portion(portion: Portion) -> Built<Shared> {
    let (direct_share, entries, form, bytes) =
        (portion.direct_share, portion.entries, Some(portion.schedule.clone()), portion.bytes as usize);
    let direct_reason = portion.direct_reason.map(|reason| reason.to_string());
    Built { direct_share, direct_reason, entries, form, ..Built::around(Arc::new(portion) as Shared, bytes) }
}
