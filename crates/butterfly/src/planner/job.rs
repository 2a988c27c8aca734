//! One build: plan, make the operator, check it, and fall back if the check fails.

use ibf_kernel::detail::Suspects;
use ibf_kernel::{
    Check, Control, Coverage, Direct, Error, Fault, Measurement, Operator, PerSide, Problem, Side,
};

use super::budget::{Budget, Expectation};
use super::probe::Bases;
use super::tiling::Tiling;
use super::wing::{Precision, WingPlanner};
use crate::cost::Seconds;
use crate::tuning::accuracy::*;
use crate::tuning::effort::{BYTES_PER_COORDINATE, BYTES_PER_POINT, TO_EXAMINE};
use crate::tuning::retries::{AFFORDABLE_PAIRS, LEAST_TIGHTENING, MOST_TIGHTENING};
use crate::{CostModel, DirectReason, Schedule};

/// The random streams of the seed: one for the probes, and from the next on one for each check.
const PROBE_STREAM: u64 = 1;
const FIRST_CHECK_STREAM: u64 = 2;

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

/// What the setters of a [`Planner`](super::Planner) set.
#[derive(Clone, Debug)]
pub(super) struct Options {
    pub(super) tolerance: f64,
    pub(super) expectation: Expectation,
    pub(super) to_beat: f64,
    pub(super) check: bool,
    pub(super) single_precision: bool,
    pub(super) control: Control,
}

impl Options {
    pub(super) fn budget(&self, problem: &Problem) -> Budget {
        Budget::new(problem, self.expectation, self.check).against(self.to_beat)
    }
}

/// What the schedule is for.
#[derive(Clone, Copy)]
pub(super) enum Form<'a> {
    MatrixFree,
    /// Any other, with its costs.
    Stored(&'a dyn CostModel),
}

/// How accurate an operator is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// The relative error that its [`Check`] measured.
    pub error: f64,
    /// See [`Problem::rounding_floor`].
    pub floor: f64,
}

impl Accuracy {
    /// For forms that run their own check.
    #[doc(hidden)]
    pub fn new(error: f64, floor: f64) -> Self {
        Self { error, floor }
    }
}

pub(super) struct Job<'a> {
    options: &'a Options,
    problem: Problem,
    form: Form<'a>,
    floor: f64,
    /// The tolerance that is planned for.
    goal: f64,
    budget: Budget,
    /// What failed checks have taught; `None` before the first.
    lessons: Option<Lessons>,
}

#[derive(Default)]
struct Lessons {
    /// The kernel's own suspects, and the patches that failures have shown.
    suspects: Suspects,
    /// The targets and the sources with the largest errors.
    witnesses: PerSide<Vec<u32>>,
    /// By how much each failure made the accuracy finer.
    tightenings: Vec<f64>,
    avoid_single: bool,
}

impl<'a> Job<'a> {
    /// Refuses what cannot work, before the points of a grid are written out.
    pub(super) fn new(options: &'a Options, problem: &Problem, form: Form<'a>) -> Result<Self, Error> {
        let bytes = |side| {
            let points = problem.points(side);
            points.len() as f64 * (BYTES_PER_POINT + BYTES_PER_COORDINATE * points.dim() as f64)
        };
        options.control.reserve(bytes(Side::Targets) + bytes(Side::Sources), "use fewer points")?;
        Ok(Self {
            options,
            problem: problem.clone(),
            form,
            floor: problem.check_tolerance(options.tolerance)?,
            goal: Check::goal(problem, options.tolerance),
            budget: options.budget(problem),
            lessons: None,
        })
    }

    /// The cheapest schedule, by what is known so far.
    pub(super) fn plan(&mut self) -> Result<Schedule, Error> {
        let suspects = match &self.lessons {
            Some(lessons) => lessons.suspects.clone(),
            None if self.budget.payoff(&self.problem) > TO_EXAMINE => Suspects::of(&self.problem, self.goal),
            // Nothing will be interpolated, and a direct sum misses no detail.
            None => Suspects::default(),
        };
        let mut witnesses = suspects.witnesses.clone();
        for side in Side::BOTH {
            witnesses[side].extend(self.lessons.iter().flat_map(|lessons| &lessons.witnesses[side]));
        }
        let accuracy = self.level_accuracy();
        let wings = self.wing_planner(accuracy);
        let tiling =
            Tiling::new(wings, &mut self.budget, &self.options.control, &suspects.patches, &witnesses);
        let (tiles, direct_reason) = tiling.run(&self.problem)?;
        Ok(Schedule {
            problem: self.problem.clone(),
            tiles,
            accuracy,
            single_precision: self.allows_single_from(LEAST_TO_STORE_IN_SINGLE),
            direct_reason,
            suspects,
            planning_seconds: self.budget.spent,
        })
    }

    /// Lets `make` turn `schedule` into an operator, or a later schedule if that fails its check.
    pub(super) fn finish<T: Operator>(
        mut self,
        mut schedule: Schedule,
        mut make: impl FnMut(Schedule) -> Result<T, Error>,
    ) -> Result<(T, Option<Accuracy>), Error> {
        if !self.options.check {
            return Ok((make(schedule)?, None));
        }
        self.budget.spent = schedule.planning_seconds;
        let (mut fallbacks, mut stream) = (FALLBACKS.into_iter(), FIRST_CHECK_STREAM);
        loop {
            if schedule.direct_share() == 1.0 && matches!(self.form, Form::MatrixFree) {
                let direct = Direct::with_term_accuracy(self.problem.clone(), schedule.accuracy);
                let error = direct.error_of_terms(self.options.tolerance)?;
                return Ok((make(schedule)?, Some(Accuracy { error, floor: self.floor })));
            }
            let facts = Facts::of(&schedule);
            let operator = make(schedule)?;
            // Samples are drawn anew, or refining would mend only what the first ones see.
            let measured = self.check(&operator, &facts, self.options.control.seed_for(stream))?;
            stream += 1;
            if measured.error <= Check::PASS * self.goal {
                return Ok((operator, Some(Accuracy { error: measured.error, floor: self.floor })));
            }

            let failure = Error::Accuracy { measured: measured.error, tolerance: self.options.tolerance };
            let Some(fallback) = fallbacks.next() else { return Err(failure) };
            self.budget.charge_failure(&self.problem, facts.apply_seconds);
            let affordable = self.problem.pairs() <= AFFORDABLE_PAIRS;
            let out_of_time = !self.budget.allows_more(1.0 - facts.direct_share);
            schedule = match fallback {
                Fallback::DirectSum => Schedule::direct(&self.problem, Some(DirectReason::FailedCheck)),
                _ if out_of_time && affordable => Schedule::direct(&self.problem, Some(DirectReason::GaveUp)),
                Fallback::Finer | Fallback::FinerInDouble => {
                    let fault = Fault::find(&self.problem, &operator, measured.worst_target)?;
                    drop(operator);
                    self.learn(facts.suspects, fault, measured.error, fallback);
                    self.plan()?
                }
            };
            if schedule.direct_share() == 1.0 && !affordable {
                return Err(failure);
            }
        }
    }

    fn check(&self, operator: &dyn Operator, facts: &Facts, seed: u64) -> Result<Measurement, Error> {
        let failed_before = self.lessons.as_ref().map(|lessons| lessons.witnesses.clone());
        let coverage = Coverage {
            suspects: &facts.suspects,
            blocks: facts.interpolated_tiles.iter().cloned().chain(failed_before).collect(),
            affordable_pairs: Check::affordable_pairs(&self.problem, facts.apply_seconds),
        };
        Check::run(&self.problem, operator, self.goal, seed, &coverage, &self.options.control)
    }

    fn learn(&mut self, suspects: Suspects, fault: Fault, error: f64, fallback: Fallback) {
        let lessons = self.lessons.get_or_insert_default();
        lessons.suspects = suspects;
        if let Some(patch) = fault.patch {
            lessons.suspects.add(&self.problem, patch);
        }
        for side in Side::BOTH {
            lessons.witnesses[side].push(fault.worst[side]);
        }
        lessons.tightenings.push((error / (AIM * self.goal)).clamp(LEAST_TIGHTENING, MOST_TIGHTENING));
        lessons.avoid_single = fallback == Fallback::FinerInDouble;
    }

    /// The error allowed to each level. Those errors are independent, so their squares add, and there is
    /// about one level for each halving of the smaller side.
    fn level_accuracy(&self) -> f64 {
        let fewest_points = self.problem.targets().len().min(self.problem.sources().len());
        let levels = (fewest_points as f64).log2().max(LEAST_LEVELS);
        let tightening: f64 = self.lessons.iter().flat_map(|lessons| &lessons.tightenings).product();
        AIM * self.goal.min(LOOSEST) / levels.sqrt() / tightening
    }

    fn allows_single_from(&self, least_tolerance: f64) -> bool {
        let avoided = self.lessons.as_ref().is_some_and(|lessons| lessons.avoid_single);
        self.options.single_precision && !avoided && self.goal >= least_tolerance
    }

    fn wing_planner(&self, accuracy: f64) -> WingPlanner<'a> {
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
            bases: Bases::new(accuracy, self.floor),
            seed: self.options.control.seed_for(PROBE_STREAM),
        }
    }
}

/// What is still needed of a schedule after it has become an operator.
struct Facts {
    suspects: Suspects,
    /// The points of each tile that has a wing, if there are several tiles.
    interpolated_tiles: Vec<PerSide<Vec<u32>>>,
    apply_seconds: f64,
    direct_share: f64,
}

impl Facts {
    fn of(schedule: &Schedule) -> Self {
        let tiles = schedule.tiles.iter().filter(|tile| schedule.tiles.len() > 1 && !tile.is_direct());
        Self {
            suspects: schedule.suspects.clone(),
            interpolated_tiles: tiles.map(|tile| tile.indices.clone()).collect(),
            apply_seconds: schedule.estimate().seconds,
            direct_share: schedule.direct_share(),
        }
    }
}
