//! The attempts of one build: the accuracy that each plans for, and what follows a check that fails.

use ibf_kernel::detail::Patch;
use ibf_kernel::{Error, PerSide};
use ibf_plan::{Job, Precision};

use super::budget::{Budget, Expectation};
use super::pieces::Pieces;
use super::probe::Bases;
use super::tiling::{Chosen, Tiling};
use super::wing::WingPlanner;
use crate::cost::Seconds;
use crate::tuning::accuracy::*;
use crate::tuning::effort::TO_EXAMINE;
use crate::tuning::retries::{LEAST_TIGHTENING, MOST_TIGHTENING};
use crate::{CostModel, DirectReason};

/// The random stream of the seed for the probes.
pub(crate) const PROBE_STREAM: u64 = 1;

/// What is tried after each failed check, in turn.
const FALLBACKS: [Fallback; 4] =
    [Fallback::Finer, Fallback::FinerInDouble, Fallback::FinerInDouble, Fallback::DirectSum];

#[derive(Clone, Copy, PartialEq)]
enum Fallback {
    /// Plan again to a finer accuracy, and probe where the operator was wrong.
    Finer,
    /// The same without single precision, which may be at fault.
    FinerInDouble,
    DirectSum,
}

/// What to do after a failed check.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "ranks", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Next {
    PlanAgain,
    SumDirectly(
        #[cfg_attr(feature = "ranks", serde(with = "crate::distributed::wire::Reason"))] DirectReason,
    ),
    GiveUp,
}

#[derive(Clone, Debug)]
pub(crate) struct Attempts {
    pub(super) shape: PerSide<usize>,
    goal: f64,
    pub(crate) budget: Budget,
    failures: usize,
    /// By how much they have made the accuracy finer.
    tightening: f64,
    avoid_single: bool,
}

impl Attempts {
    pub(crate) fn new(job: &Job<'_>, expectation: Expectation) -> Self {
        let budget = Budget::new(job, expectation);
        Self {
            shape: job.shape(),
            goal: job.goal(),
            budget,
            failures: 0,
            tightening: 1.0,
            avoid_single: false,
        }
    }

    /// False if the matrix is so small that it will be summed directly.
    pub(crate) fn may_interpolate(&self) -> bool {
        self.budget.payoff(self.shape) > TO_EXAMINE
    }

    /// The tiles for which `costs` is least, or without those the time of a matrix-free apply. With them comes the reason for
    /// most direct pairs, if there are any.
    pub(crate) fn tiles(
        &mut self,
        job: &Job<'_>,
        costs: Option<&dyn CostModel>,
        pieces: &mut dyn Pieces,
        patches: &[Patch],
    ) -> Result<(Vec<Chosen>, Option<DirectReason>), Error> {
        let is_single = costs.is_none() && self.allows_single(job.precision());
        let wings = WingPlanner {
            costs: costs.unwrap_or(if is_single { &Seconds::SINGLE } else { &Seconds::DOUBLE }),
            single_drift: is_single.then_some(self.goal),
            // A stored block is as wide as its cluster is full. The engine sums a cluster of any size.
            halves_crowded_clusters: costs.is_some(),
            bases: Bases::new(self.level_accuracy(), job.floor()),
            seed: job.control().seed_for(PROBE_STREAM),
        };
        Tiling::new(wings, &mut self.budget, job.control(), patches).run(job.problem(), pieces)
    }

    /// Takes note that a check has measured this `error`, for an operator with this time of an apply and this share
    /// of direct pairs.
    pub(crate) fn after_failure(
        &mut self,
        job: &Job<'_>,
        error: f64,
        apply_seconds: f64,
        direct_share: f64,
    ) -> Next {
        let Some(&fallback) = FALLBACKS.get(self.failures) else { return Next::GiveUp };
        self.failures += 1;
        self.budget.charge_failure(self.shape, apply_seconds);
        let excess = error / (AIM * self.goal);
        if self.failures == 1 && excess <= MOST_TIGHTENING {
            self.budget.forgive_near_miss();
        }
        let out_of_time = !self.budget.allows_more(1.0 - direct_share);
        match fallback {
            Fallback::DirectSum => Next::SumDirectly(DirectReason::FailedCheck),
            _ if out_of_time && job.affords_direct_sum() => Next::SumDirectly(DirectReason::GaveUp),
            Fallback::Finer | Fallback::FinerInDouble => {
                self.tightening *= excess.clamp(LEAST_TIGHTENING, MOST_TIGHTENING);
                self.avoid_single = fallback == Fallback::FinerInDouble;
                Next::PlanAgain
            }
        }
    }

    /// What was done `next`, for the report.
    pub(crate) fn remedy(&self, next: Next) -> String {
        let precision = if self.avoid_single { ", in double precision" } else { "" };
        match next {
            Next::PlanAgain => {
                format!("it was planned again, {:.0} times finer than at first{precision}", self.tightening)
            }
            Next::SumDirectly(_) | Next::GiveUp => "all pairs are summed directly".into(),
        }
    }

    /// The error allowed to each level. Those errors are independent, so their squares add, and there is
    /// about one level for each halving of the smaller side.
    pub(crate) fn level_accuracy(&self) -> f64 {
        let levels = (self.shape.targets.min(self.shape.sources) as f64).log2().max(LEAST_LEVELS);
        AIM * self.goal.min(LOOSEST) / levels.sqrt() / self.tightening
    }

    /// Whether `f32` is still trusted, if the job allows this `precision`.
    pub(crate) fn allows_single(&self, precision: Precision) -> bool {
        precision == Precision::Single && !self.avoid_single
    }
}
