//! The attempts of one build: the accuracy that each plans for, and what follows a check that fails.

use ibf_kernel::detail::Patch;
use ibf_kernel::{Check, Control, Error, PerSide, Problem};
use serde::{Deserialize, Serialize};

use super::budget::{Budget, Expectation};
use super::pieces::Pieces;
use super::probe::Bases;
use super::tiling::{Chosen, Tiling};
use super::wing::{Precision, WingPlanner};
use crate::cost::Seconds;
use crate::tuning::accuracy::*;
use crate::tuning::effort::TO_EXAMINE;
use crate::tuning::retries::{LEAST_TIGHTENING, MOST_TIGHTENING};
use crate::{CostModel, DirectReason};

/// The random streams of the seed: one for the probes, and from the next on one for each check.
pub(crate) const PROBE_STREAM: u64 = 1;
pub(crate) const FIRST_CHECK_STREAM: u64 = 2;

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
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Next {
    PlanAgain,
    SumDirectly(#[serde(with = "crate::distributed::wire::Reason")] DirectReason),
    GiveUp,
}

/// What the setters of a [`Planner`](super::Planner) set.
#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub(crate) tolerance: f64,
    pub(super) expectation: Expectation,
    pub(super) to_beat: f64,
    pub(crate) check: bool,
    pub(crate) single_precision: bool,
    pub(crate) control: Control,
}

impl Options {
    pub(super) fn budget(&self, problem: &Problem, shape: PerSide<usize>) -> Budget {
        Budget::new(problem, shape, self.expectation, self.check).against(self.to_beat)
    }
}

/// What the schedule is for.
#[derive(Clone, Copy)]
pub(crate) enum Form<'a> {
    MatrixFree,
    /// Any other, with its costs.
    Stored(&'a dyn CostModel),
}

pub(crate) struct Attempts<'a> {
    pub(super) options: &'a Options,
    /// The matrix, or a sample of it that holds its extremes.
    pub(crate) problem: Problem,
    shape: PerSide<usize>,
    pub(super) form: Form<'a>,
    pub(crate) floor: f64,
    /// The tolerance that is planned for.
    pub(crate) goal: f64,
    pub(super) budget: Budget,
    failures: usize,
    /// By how much they have made the accuracy finer.
    tightening: f64,
    avoid_single: bool,
}

impl<'a> Attempts<'a> {
    /// For a matrix of this `shape`. Refuses a tolerance that cannot be met.
    pub(crate) fn new(
        options: &'a Options,
        problem: &Problem,
        shape: PerSide<usize>,
        form: Form<'a>,
    ) -> Result<Self, Error> {
        Ok(Self {
            options,
            problem: problem.clone(),
            shape,
            form,
            floor: problem.check_tolerance(options.tolerance)?,
            goal: Check::goal(problem, options.tolerance),
            budget: options.budget(problem, shape),
            failures: 0,
            tightening: 1.0,
            avoid_single: false,
        })
    }

    /// False if the matrix is so small that it will be summed directly, which misses no detail.
    pub(crate) fn may_interpolate(&self) -> bool {
        self.budget.payoff(self.shape) > TO_EXAMINE
    }

    /// The cheapest tiles, and the reason for most direct pairs if there are any.
    pub(crate) fn tiles(
        &mut self,
        pieces: &mut dyn Pieces,
        patches: &[Patch],
    ) -> Result<(Vec<Chosen>, Option<DirectReason>), Error> {
        Tiling::new(self.wing_planner(), &mut self.budget, &self.options.control, patches)
            .run(&self.problem, pieces)
    }

    /// Takes note that a check has measured this `error`, for an operator with this time of an apply and this share
    /// of direct pairs. The direct sum is a last resort only if it is `affordable`.
    pub(crate) fn after_failure(
        &mut self,
        error: f64,
        apply_seconds: f64,
        direct_share: f64,
        affordable: bool,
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
            _ if out_of_time && affordable => Next::SumDirectly(DirectReason::GaveUp),
            Fallback::Finer | Fallback::FinerInDouble => {
                self.tightening *= excess.clamp(LEAST_TIGHTENING, MOST_TIGHTENING);
                self.avoid_single = fallback == Fallback::FinerInDouble;
                Next::PlanAgain
            }
        }
    }

    /// The error allowed to each level. Those errors are independent, so their squares add, and there is
    /// about one level for each halving of the smaller side.
    pub(crate) fn level_accuracy(&self) -> f64 {
        let levels = (self.shape.targets.min(self.shape.sources) as f64).log2().max(LEAST_LEVELS);
        AIM * self.goal.min(LOOSEST) / levels.sqrt() / self.tightening
    }

    pub(super) fn allows_single_from(&self, least_tolerance: f64) -> bool {
        self.options.single_precision && !self.avoid_single && self.goal >= least_tolerance
    }

    fn wing_planner(&self) -> WingPlanner<'a> {
        let (costs, precision): (&dyn CostModel, _) = match self.form {
            Form::Stored(costs) => (costs, Precision::Double),
            Form::MatrixFree if self.allows_single_from(Check::LEAST_IN_SINGLE) => {
                (&Seconds::SINGLE, Precision::SingleWithin { tolerance: self.goal })
            }
            Form::MatrixFree => (&Seconds::DOUBLE, Precision::Double),
        };
        WingPlanner {
            costs,
            precision,
            // A stored block is as wide as its cluster is full. The engine sums a cluster of any size.
            halves_crowded_clusters: matches!(self.form, Form::Stored(_)),
            bases: Bases::new(self.level_accuracy(), self.floor),
            seed: self.options.control.seed_for(PROBE_STREAM),
        }
    }
}
