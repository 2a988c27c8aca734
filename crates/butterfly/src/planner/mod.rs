//! From a tolerance to a checked operator.

mod attempt;
mod pairs;
mod precision;
mod probe;
mod rough;
mod search;
mod tiling;

use ibf_kernel::{Check, Control, Direct, Error, Operator, Problem, Side, c64};

use crate::cost::Seconds;

use crate::{CostModel, MatrixFree, Schedule, Tile};
use attempt::Settings;
use probe::Bases;
use tiling::Tiling;

/// The share of the tolerance that all approximations together aim for.
const AIM: f64 = 0.35;
/// The share of the tolerance that a check may measure. The rest covers its sampling, and the
/// difference between one Gaussian input and another.
const PASS: f64 = 0.6;
/// How often a failed schedule is planned anew.
const REFINEMENTS: usize = 3;
/// Up to this many pairs, the direct sum is the last resort; beyond, an error is.
const AFFORDABLE_PAIRS: f64 = 2e10;

/// Chooses the side, the boxes and the orders that meet a tolerance at the least cost.
///
/// The promise is `‖u − Kg‖₂ ≤ tolerance · ‖Kg‖₂` for a Gaussian input `g`, and the same for the
/// adjoint. Where the kernel has a kink or a singularity the matrix is cut into tiles, and tiles that
/// do not converge, or are small, are summed directly.
#[derive(Clone, Debug)]
pub struct Planner {
    tolerance: f64,
    applies: Option<u64>,
    check: bool,
    single_precision: bool,
    control: Control,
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

/// What failed checks have taught.
struct Effort {
    /// How much finer than at first the accuracy is.
    margin: f64,
    /// The targets and the sources with the largest errors.
    witnesses: [Vec<u32>; 2],
    single: bool,
}

impl Effort {
    const FIRST: Self = Self { margin: 1.0, witnesses: [Vec::new(), Vec::new()], single: true };
}

impl Planner {
    /// A planner for this relative `tolerance`.
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, applies: None, check: true, single_precision: true, control: Control::new() }
    }

    /// Counts planning and checking against this many applies, so that small problems are summed
    /// directly. By default only the time of an apply counts.
    #[must_use]
    pub fn expected_applies(self, applies: u64) -> Self {
        Self { applies: Some(applies), ..self }
    }

    /// Turns the check of the finished operator on or off. Without it the tolerance is only an aim.
    #[must_use]
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// Allows or forbids `f32` where the tolerance has room for it: from 4e-6 up in a matrix-free apply,
    /// whose adjoint is then the transpose only to about 1e-6. It is allowed by default.
    #[must_use]
    pub fn single_precision(self, allowed: bool) -> Self {
        Self { single_precision: allowed, ..self }
    }

    /// Sets the memory budget, the seed and the progress callback.
    #[must_use]
    pub fn control(self, control: Control) -> Self {
        Self { control, ..self }
    }

    /// The schedule that is fastest to apply matrix-free, unchecked.
    pub fn schedule(&self, problem: &Problem) -> Result<Schedule, Error> {
        self.plan(problem, None, self.admit(problem)?, &Effort::FIRST)
    }

    /// The schedule for which `costs` is least, unchecked.
    pub fn schedule_for(&self, problem: &Problem, costs: &dyn CostModel) -> Result<Schedule, Error> {
        self.plan(problem, Some(costs), self.admit(problem)?, &Effort::FIRST)
    }

    /// The matrix-free operator, checked and refined, and what the check measured unless it is off.
    pub fn matrix_free(&self, problem: &Problem) -> Result<(MatrixFree, Option<Accuracy>), Error> {
        let make = |schedule: Schedule| {
            // The check applies two vectors at once.
            let vectors = if self.check && schedule.direct_share() < 1.0 { 2.0 } else { 1.0 };
            self.control
                .reserve(vectors * schedule.estimate().bytes, "loosen the tolerance, or use fewer points")?;
            Ok(MatrixFree::new(schedule))
        };
        let (operator, accuracy) = self.refine(problem, None, make)?;
        operator.release_scratch();
        Ok((operator, accuracy))
    }

    /// Any other form: plans for `costs`, lets `make` turn the schedule into an operator, checks it,
    /// and on failure plans again with the failing points among the probes and a finer accuracy.
    pub fn build<T: Operator>(
        &self,
        problem: &Problem,
        costs: &dyn CostModel,
        make: impl FnMut(Schedule) -> Result<T, Error>,
    ) -> Result<(T, Option<Accuracy>), Error> {
        self.refine(problem, Some(costs), make)
    }

    /// Refuses what cannot work, before the points are written out. Returns the rounding floor.
    fn admit(&self, problem: &Problem) -> Result<f64, Error> {
        let bytes =
            |side| problem.points(side).len() as f64 * (48.0 + 24.0 * problem.points(side).dim() as f64);
        self.control.reserve(bytes(Side::Targets) + bytes(Side::Sources), "use fewer points")?;
        problem.check_tolerance(self.tolerance)
    }

    /// The tolerance to plan for. An amplitude can gather the matrix into a few rows and columns, and the
    /// error then varies more from one input to the next.
    fn goal(&self, problem: &Problem) -> f64 {
        if problem.has_amplitude() { 0.5 * self.tolerance } else { self.tolerance }
    }

    /// Without `costs`, plans for the matrix-free form.
    fn plan(
        &self,
        problem: &Problem,
        costs: Option<&dyn CostModel>,
        floor: f64,
        effort: &Effort,
    ) -> Result<Schedule, Error> {
        let goal = self.goal(problem);
        // The errors of the levels are independent, and there is about one for each halving.
        let levels = (problem.targets().len().min(problem.sources().len()) as f64).log2().max(4.0);
        let accuracy = AIM * goal.min(0.1) / levels.sqrt() / effort.margin;
        let single_precision = self.single_precision && effort.single && goal >= precision::LEAST_TO_STORE;
        let single = single_precision && costs.is_none() && goal >= precision::LEAST_TO_COMPUTE;
        let (seconds, witnesses) = (Seconds { single }, &effort.witnesses);
        let settings = Settings {
            costs: costs.unwrap_or(&seconds),
            single: single.then_some(goal),
            bases: &mut Bases::new(accuracy, floor),
            floor,
            seed: self.control.seed_for(1),
        };
        let applies = self.applies.map_or(1e3, |applies| applies.clamp(1, 1000) as f64);
        let tiles =
            Tiling { settings, control: &self.control, witnesses, applies, examined: 0 }.run(problem)?;
        Ok(Schedule { problem: problem.clone(), tiles, accuracy, single_precision })
    }

    fn refine<T: Operator>(
        &self,
        problem: &Problem,
        costs: Option<&dyn CostModel>,
        mut make: impl FnMut(Schedule) -> Result<T, Error>,
    ) -> Result<(T, Option<Accuracy>), Error> {
        let floor = self.admit(problem)?;
        let (mut effort, mut measured, goal) = (Effort::FIRST, f64::NAN, self.goal(problem));
        let mut schedule = self.plan(problem, costs, floor, &effort)?;
        for round in 0..=REFINEMENTS + 1 {
            let (direct, accuracy) = (schedule.direct_share() == 1.0, schedule.accuracy);

            let tiles = schedule.tiles.iter().filter(|tile| schedule.tiles.len() > 1 && !tile.is_direct());
            let blocks: Vec<_> =
                tiles.map(|tile| tile.indices.clone()).chain([effort.witnesses.clone()]).collect();
            let operator = make(schedule)?;
            if !self.check {
                return Ok((operator, None));
            } else if direct && costs.is_none() {
                let error = Direct::with_term_accuracy(problem.clone(), accuracy).error_of_terms()?;
                return Ok((operator, Some(Accuracy { error, floor })));
            }
            self.control.report("checking", 0.0)?;
            // Samples are drawn anew, or refining would mend only what the first ones see.
            let check = Check::covering(problem, goal, self.control.seed_for(2 + round as u64), &blocks)?;
            self.control.report("checking", 0.3)?;
            let measurement = check.measure(&operator)?;
            self.control.report("checking", 1.0)?;
            measured = measurement.error;
            if measured <= PASS * goal {
                return Ok((operator, Some(Accuracy { error: measured, floor })));
            }
            let target = measurement.worst_target;
            effort.witnesses[1].push(worst_source(problem, &operator, target)?);
            effort.witnesses[0].push(target as u32);
            drop(operator);
            effort.margin *= (measured / (AIM * goal)).clamp(2.0, 4.0);
            // A second failure may be the fault of single precision.
            effort.single = round == 0;
            let all = [problem.targets(), problem.sources()].map(|points| points.len() as u32);
            schedule = match round {
                _ if round < REFINEMENTS => self.plan(problem, costs, floor, &effort)?,
                REFINEMENTS if f64::from(all[0]) * f64::from(all[1]) <= AFFORDABLE_PAIRS => Schedule {
                    problem: problem.clone(),
                    tiles: vec![Tile::direct(all.map(|len| (0..len).collect()))],
                    accuracy: 0.0,
                    single_precision: false,
                },
                _ => break,
            };
        }
        Err(Error::Accuracy { measured, tolerance: self.tolerance })
    }
}

/// The column in which row `target` of `operator` is farthest from the truth.
fn worst_source(problem: &Problem, operator: &dyn Operator, target: usize) -> Result<u32, Error> {
    let exact = Direct::with_term_accuracy(problem.select(Side::Targets, &[target as u32]), 0.0)
        .adjoint(&[c64::ONE])?;
    let (mut unit, mut row) = (vec![c64::ZERO; operator.nrows()], vec![c64::ZERO; exact.len()]);
    unit[target] = c64::ONE;
    match operator.adjoint_into(&unit, &mut row) {
        Ok(()) | Err(Error::Overflow) => {}
        Err(error) => return Err(error),
    }
    let error = |source: &u32| (row[*source as usize] - exact[*source as usize]).l1_norm().min(f64::INFINITY);
    Ok((0..row.len() as u32).max_by(|a, b| error(a).total_cmp(&error(b))).unwrap_or(0))
}
