//! One build in one process: plan, make the operator, check it, and fall back if the check fails.

use ibf_kernel::detail::Suspects;
use ibf_kernel::{Check, Coverage, Direct, Error, Fault, Measurement, Operator, PerSide, Problem, Side};

use super::attempts::{Attempts, FIRST_CHECK_STREAM, Form, Next, Options};
use super::pieces::AtHand;
use crate::Schedule;
use crate::tuning::accuracy::LEAST_TO_STORE_IN_SINGLE;
use crate::tuning::effort::{BYTES_PER_COORDINATE, BYTES_PER_POINT};
use crate::tuning::retries::AFFORDABLE_PAIRS;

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
    attempts: Attempts<'a>,
    /// What failed checks have taught; `None` before the first.
    lessons: Option<Lessons>,
}

#[derive(Default)]
struct Lessons {
    /// The kernel's own suspects, and the patches that failures have shown.
    suspects: Suspects,
    /// The targets and the sources with the largest errors.
    witnesses: PerSide<Vec<u32>>,
}

/// Refuses more points than planning has memory for, before those of a grid are written out.
pub(crate) fn reserve_for_points(options: &Options, problem: &Problem) -> Result<(), Error> {
    let bytes = |side| {
        let points = problem.points(side);
        points.len() as f64 * (BYTES_PER_POINT + BYTES_PER_COORDINATE * points.dim() as f64)
    };
    options.control.reserve(bytes(Side::Targets) + bytes(Side::Sources), "use fewer points")
}

impl<'a> Job<'a> {
    /// Refuses what cannot work.
    pub(super) fn new(options: &'a Options, problem: &Problem, form: Form<'a>) -> Result<Self, Error> {
        reserve_for_points(options, problem)?;
        Ok(Self { attempts: Attempts::new(options, problem, problem.shape(), form)?, lessons: None })
    }

    /// The cheapest schedule, by what is known so far.
    pub(super) fn plan(&mut self) -> Result<Schedule, Error> {
        let (problem, attempts) = (self.attempts.problem.clone(), &mut self.attempts);
        let suspects = match &self.lessons {
            Some(lessons) => lessons.suspects.clone(),
            None if attempts.may_interpolate() => Suspects::of(&problem, attempts.goal),
            None => Suspects::default(),
        };
        let mut witnesses = suspects.witnesses.clone();
        for side in Side::BOTH {
            witnesses[side].extend(self.lessons.iter().flat_map(|lessons| &lessons.witnesses[side]));
        }
        let mut pieces = AtHand::new(&problem, &witnesses);
        let (chosen, direct_reason) = attempts.tiles(&mut pieces, &suspects.patches)?;
        Ok(Schedule {
            tiles: chosen.into_iter().map(|chosen| pieces.tile(chosen)).collect(),
            problem,
            accuracy: attempts.level_accuracy(),
            single_precision: attempts.allows_single_from(LEAST_TO_STORE_IN_SINGLE),
            direct_reason,
            suspects,
            planning_seconds: attempts.budget.spent,
        })
    }

    /// Lets `make` turn `schedule` into an operator, or a later schedule if that fails its check.
    pub(super) fn finish<T: Operator>(
        mut self,
        mut schedule: Schedule,
        mut make: impl FnMut(Schedule) -> Result<T, Error>,
    ) -> Result<(T, Option<Accuracy>), Error> {
        let (Attempts { options, floor, goal, .. }, problem) =
            (&self.attempts, self.attempts.problem.clone());
        let (options, floor, goal) = (*options, *floor, *goal);
        if !options.check {
            return Ok((make(schedule)?, None));
        }
        self.attempts.budget.spent = schedule.planning_seconds;
        let mut stream = FIRST_CHECK_STREAM;
        loop {
            if schedule.direct_share() == 1.0 && matches!(self.attempts.form, Form::MatrixFree) {
                let error = Direct::with_term_accuracy(problem, schedule.accuracy)
                    .error_of_terms(options.tolerance)?;
                return Ok((make(schedule)?, Some(Accuracy { error, floor })));
            }
            let facts = Facts::of(&schedule);
            let operator = make(schedule)?;
            // Samples are drawn anew, or refining would mend only what the first ones see.
            let Measurement { error, worst_target, .. } = self.check(&operator, &facts, stream)?;
            stream += 1;
            if error <= Check::PASS * goal {
                return Ok((operator, Some(Accuracy { error, floor })));
            }

            let failure = Error::Accuracy { measured: error, tolerance: options.tolerance };
            let affordable = problem.pairs() <= AFFORDABLE_PAIRS;
            schedule =
                match self.attempts.after_failure(error, facts.apply_seconds, facts.direct_share, affordable)
                {
                    Next::GiveUp => return Err(failure),
                    Next::SumDirectly(reason) => Schedule::direct(&problem, Some(reason)),
                    Next::PlanAgain => {
                        let fault = Fault::find(&problem, &operator, worst_target)?;
                        drop(operator);
                        self.learn(facts.suspects, fault);
                        self.plan()?
                    }
                };
            if schedule.direct_share() == 1.0 && !affordable {
                return Err(failure);
            }
        }
    }

    fn check(&self, operator: &dyn Operator, facts: &Facts, stream: u64) -> Result<Measurement, Error> {
        let Attempts { options: Options { control, .. }, problem, goal, .. } = &self.attempts;
        let failed_before = self.lessons.as_ref().map(|lessons| lessons.witnesses.clone());
        let coverage = Coverage {
            blocks: facts.interpolated_tiles.iter().cloned().chain(failed_before).collect(),
            affordable_pairs: Check::affordable_pairs(problem, facts.apply_seconds),
            ..Coverage::of(&facts.suspects)
        };
        Check::run(problem, operator, *goal, control.seed_for(stream), &coverage, control)
    }

    fn learn(&mut self, suspects: Suspects, fault: Fault) {
        let lessons = self.lessons.get_or_insert_default();
        lessons.suspects = suspects;
        if let Some(patch) = fault.patch {
            lessons.suspects.add(&self.attempts.problem, patch);
        }
        for side in Side::BOTH {
            lessons.witnesses[side].push(fault.worst[side]);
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
