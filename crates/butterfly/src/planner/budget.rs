//! When planning has cost too much.
//!
//! All times are those of the cost model, from counted work. No clock is read, so that the same problem
//! always gets the same plan.

use ibf_kernel::PerSide;
use ibf_plan::{Job, cost};

use crate::route::check_vectors;
use crate::tuning::effort::*;

/// The points on each side of the matrix, or of a part of it.
type Shape = PerSide<usize>;

/// What the caller wants from the operator.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub enum Expectation {
    /// To have this many applies done soonest, with the build. The direct sum will do.
    Soonest { applies: u64 },
    /// A butterfly wherever its apply is faster. The applies only bound planning that leads nowhere.
    Butterfly { applies: u64 },
}

impl Expectation {
    /// That of a butterfly that is asked for, with these expected `applies` if they are known.
    pub fn butterfly(applies: Option<u64>) -> Self {
        Self::Butterfly { applies: applies.unwrap_or(MANY_APPLIES) }
    }

    pub(crate) fn of(job: &Job<'_>) -> Self {
        if job.is_race() {
            Self::Soonest { applies: job.applies() }
        } else {
            Self::butterfly(job.options().expected_applies)
        }
    }
}

impl Default for Expectation {
    fn default() -> Self {
        Self::butterfly(None)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Budget {
    pub(super) expectation: Expectation,
    /// The seconds of one entry in a direct sum, and of a direct sum of the whole matrix.
    per_entry: f64,
    direct_sum: f64,
    /// The coordinates of the side that has fewer.
    dim: usize,
    /// The vectors that the check of a butterfly will apply.
    check_vectors: f64,
    /// The largest share of the direct sum that any plan so far has saved.
    saved_share: f64,
    /// The seconds in which another method would finish all applies.
    pub(crate) rival: f64,
    /// The seconds used so far.
    spent: f64,
}

impl Budget {
    pub(crate) fn new(job: &Job<'_>, expectation: Expectation) -> Self {
        let (problem, per_entry) = (job.problem(), job.seconds_per_entry());
        Self {
            expectation,
            per_entry,
            direct_sum: per_entry * job.shape().pairs(),
            dim: problem.targets().dim().min(problem.sources().dim()),
            check_vectors: check_vectors(job),
            saved_share: 0.0,
            rival: f64::INFINITY,
            spent: 0.0,
        }
    }

    /// Whether planning may go on, when the best plan so far costs `saved_share` less than the direct sum.
    /// What is saved earns more time, so only planning that does not converge is stopped. That time stays
    /// earned if the plan fails its check and planning starts again.
    pub(super) fn allows_more(&mut self, saved_share: f64) -> bool {
        self.saved_share = self.saved_share.max(saved_share);
        self.spent <= self.allowed()
    }

    /// The entries that the probes of one wing of `part` may still evaluate. A smooth one always has enough.
    pub(super) fn entries_left(&self, part: Shape) -> usize {
        let seconds = (self.allowed() - self.spent).max(LEAST_EXAMINATIONS * self.to_examine(part));
        (seconds / (PROBE_OVERHEAD * self.per_entry)) as usize
    }

    /// The seconds that planning may take in all.
    fn allowed(&self) -> f64 {
        let (applies, least) = match self.expectation {
            Expectation::Soonest { applies } => (applies.max(1) as f64, 0.0),
            Expectation::Butterfly { applies } => (applies.max(1) as f64, LEAST_IF_ASKED_FOR),
        };
        let at_stake = self.direct_sum * (applies.min(UNEARNED_SUMS) + applies * self.saved_share);
        least.max(SHARE_OF_STAKE * at_stake).min(SHARE_OF_RIVAL * self.rival)
    }

    /// How many times as long as examining `part` its direct sums would take, over all applies.
    pub(super) fn payoff(&self, part: Shape) -> f64 {
        self.applies() * self.per_entry * part.pairs() / self.to_examine(part)
    }

    /// The seconds to plan and check `part`, if it is smooth.
    pub(crate) fn to_examine(&self, part: Shape) -> f64 {
        let entries = ENTRIES_PER_TILE * self.dim.pow(2) as f64 + ENTRIES_PER_POINT * part.points();
        entries * self.per_entry + SECONDS_PER_POINT * part.points()
    }

    /// The seconds of the fastest apply that a butterfly on `part` is likely to have.
    pub(crate) fn least_apply(&self, part: Shape) -> f64 {
        let dim = self.dim.min(LEAST_ENTRIES_PER_POINT.len());
        LEAST_ENTRIES_PER_POINT[dim - 1] * part.points() * self.per_entry
    }

    /// The seconds of an apply past which another method would finish first; infinite if there is none.
    pub(super) fn dearest_apply(&self) -> f64 {
        self.rival / (self.applies() + self.check_vectors)
    }

    /// The factor on the cost of a direct sum, which unlike a butterfly need not be checked.
    pub(super) fn unchecked_discount(&self) -> f64 {
        self.applies() / (self.applies() + self.check_vectors)
    }

    /// Counts sorting the points of `part`, and probing this many of its `entries`.
    pub(super) fn charge_planning(&mut self, part: Shape, entries: usize) {
        self.spent += SECONDS_PER_POINT * part.points() + PROBE_OVERHEAD * self.per_entry * entries as f64;
    }

    /// Counts a failed check of an operator whose apply takes `apply` seconds, with its diagnosis.
    pub(super) fn charge_failure(&mut self, shape: Shape, apply: f64) {
        self.spent += (cost::CHECK_VECTORS + DIAGNOSIS_VECTORS) * apply
            + self.per_entry * cost::affordable_pairs(shape.pairs(), self.per_entry, apply);
    }

    /// A plan that only just failed shows that planning converges. So if a butterfly was asked for, the next has all the time anew.
    pub(super) fn forgive_near_miss(&mut self) {
        if let Expectation::Butterfly { .. } = self.expectation {
            self.spent = 0.0;
        }
    }

    /// The applies over which a butterfly is weighed against the direct sum.
    fn applies(&self) -> f64 {
        match self.expectation {
            Expectation::Soonest { applies } => applies.clamp(1, MANY_APPLIES) as f64,
            Expectation::Butterfly { .. } => MANY_APPLIES as f64,
        }
    }
}

#[cfg(test)]
mod tests {
    use ibf_workloads::standard;

    use super::*;

    fn budget_for(problem: &ibf_kernel::Problem, expectation: Expectation) -> Budget {
        Budget::new(&Job::new(problem, &ibf_plan::Options::new(1e-6)).unwrap(), expectation)
    }

    #[test]
    fn fruitless_planning_ends_before_one_direct_sum_and_savings_earn_more() {
        for expectation in [Expectation::Soonest { applies: 1 }, Expectation::Butterfly { applies: 1 }] {
            let problem = standard::fio1d(100_000).problem;
            let mut budget = budget_for(&problem, expectation);
            assert!(budget.allows_more(0.0));
            budget.spent = 0.7 * budget.direct_sum;
            assert!(!budget.allows_more(0.0) && budget.allows_more(0.9));
            assert!(budget.allows_more(0.0), "a second plan keeps what the first has earned");
            budget.spent = 1.1 * budget.direct_sum;
            assert!(!budget.allows_more(1.0));
        }
    }

    #[test]
    fn a_near_miss_is_forgiven_only_if_a_butterfly_is_asked_for() {
        let problem = standard::fio1d(100_000).problem;
        let goes_on = |expectation| {
            let mut budget = budget_for(&problem, expectation);
            budget.spent = 2.0 * budget.direct_sum;
            budget.forgive_near_miss();
            budget.allows_more(1.0)
        };
        assert!(
            goes_on(Expectation::Butterfly { applies: 1 }) && !goes_on(Expectation::Soonest { applies: 1 })
        );
    }

    #[test]
    fn a_small_problem_is_planned_only_if_a_butterfly_is_asked_for() {
        let problem = standard::fio1d(500).problem;
        let payoff = |expectation| budget_for(&problem, expectation).payoff(problem.shape());
        assert!(payoff(Expectation::Soonest { applies: 1 }) < TO_EXAMINE);
        assert!(payoff(Expectation::Butterfly { applies: 1 }) > TO_EXAMINE);
    }
}
