//! From a tolerance to a checked operator. The crate's front page defines the words.
//!
//! From the outside in:
//!
//! | module | job |
//! | --- | --- |
//! | [`job`] | plans, has the operator made and checked, and falls back if the check fails |
//! | [`attempts`] | sets the accuracy of each plan, and what follows a failed check |
//! | [`budget`] | says when planning has cost too much |
//! | [`tiling`] | chooses, for ever smaller parts of the matrix, a wing, the direct sum, or a cut |
//! | [`pieces`] | holds the points of those parts |
//! | [`cut`] | divides a part in two, at a rough spot or around a patch |
//! | [`wing`] | plans one side of one part, with the modules below |
//! | [`samples`] | picks the few points from which a part is judged |
//! | [`clusters`] | picks the hardest sources for the probes, in the clusters that [`grouping`] makes |
//! | [`rough`] | finds kinks and singularities |
//! | [`probe`] | finds the order that a size of box and of cluster needs |
//! | [`search`] | finds the cheapest sequence of levels |
//! | [`lines`] | evaluates and interpolates the kernel along lines, for `rough` and `probe` |
//!
//! From `wing` down, code is written for interpolating in the targets. For the sources, it is given the
//! adjoint problem. All tuned numbers are in [`crate::tuning`].

mod attempts;
mod budget;
mod clusters;
mod cut;
mod grouping;
mod job;
mod lines;
mod pieces;
mod probe;
mod rough;
mod samples;
mod search;
mod tiling;
mod wing;

use ibf_kernel::detail::Suspects;
use ibf_kernel::{Check, Control, Error, Operator, Problem};

use crate::schedule::Arithmetic;
use crate::tuning::probes::AMPLITUDE_SAMPLE;
use crate::{CostModel, MatrixFree, Schedule};
use budget::Expectation;
pub use job::Accuracy;
use job::Job;
pub(crate) use {
    attempts::{Attempts, FIRST_CHECK_STREAM, Form, Next, Options, PROBE_STREAM},
    cut::{Cut, Rule},
    grouping::Centring,
    job::reserve_for_points,
    pieces::{Pieces, View, in_piece},
};

/// Chooses the side, the boxes and the orders that meet a tolerance at the least cost.
///
/// The promise is `‖u − Kg‖₂ ≤ tolerance · ‖Kg‖₂` for a Gaussian input `g`, and the same for the
/// adjoint. Where the kernel has a kink, a singularity or a small patch of its own, the matrix is cut into
/// tiles. Tiles that do not converge, or are small, are summed directly, and so is what is left when
/// planning has cost a direct sum or two, and saved too little to earn more.
/// [`Schedule::direct_reason`] tells which it was.
#[derive(Clone, Debug)]
pub struct Planner(pub(crate) Options);

/// Seconds of the cost model.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    /// Of the build.
    pub build: f64,
    /// Of one apply.
    pub apply: f64,
}

impl Planner {
    /// A planner for this relative `tolerance`.
    pub fn new(tolerance: f64) -> Self {
        let expectation = Expectation::default();
        Self(Options {
            tolerance,
            expectation,
            to_beat: f64::INFINITY,
            check: true,
            single_precision: true,
            control: Control::new(),
        })
    }

    /// Counts planning and checking against this many applies, so that small problems are summed
    /// directly. By default only the time of an apply counts.
    #[must_use]
    pub fn expected_applies(self, applies: u64) -> Self {
        Self(Options { expectation: Expectation::Soonest { applies }, ..self.0 })
    }

    /// Plans for the fastest apply, but gives up on what does not converge as soon as it would for this
    /// many applies.
    #[doc(hidden)]
    #[must_use]
    pub fn planning_pays_over(self, applies: u64) -> Self {
        Self(Options { expectation: Expectation::Butterfly { applies }, ..self.0 })
    }

    /// Gives up sooner, since another method would finish all applies in this many seconds.
    #[doc(hidden)]
    #[must_use]
    pub fn to_beat(self, to_beat: f64) -> Self {
        Self(Options { to_beat, ..self.0 })
    }

    /// Turns the check of the finished operator on or off. Without it the tolerance is only an aim.
    #[must_use]
    pub fn check(self, check: bool) -> Self {
        Self(Options { check, ..self.0 })
    }

    /// Allows or forbids `f32` where the tolerance has room for it: from 4e-6 up in a matrix-free apply,
    /// whose adjoint is then the conjugate transpose only to about 1e-6. It is allowed by default.
    #[must_use]
    pub fn single_precision(self, allowed: bool) -> Self {
        Self(Options { single_precision: allowed, ..self.0 })
    }

    /// Sets the memory budget, the seed and the progress callback.
    #[must_use]
    pub fn control(self, control: Control) -> Self {
        Self(Options { control, ..self.0 })
    }

    /// The schedule that is fastest to apply matrix-free, unchecked.
    pub fn schedule(&self, problem: &Problem) -> Result<Schedule, Error> {
        Job::new(&self.0, problem, Form::MatrixFree)?.plan()
    }

    /// The schedule for which `costs` is least, unchecked.
    pub fn schedule_for(&self, problem: &Problem, costs: &dyn CostModel) -> Result<Schedule, Error> {
        Job::new(&self.0, problem, Form::Stored(costs))?.plan()
    }

    /// The matrix-free operator, checked and refined, and what the check measured unless it is off.
    pub fn matrix_free(&self, problem: &Problem) -> Result<(MatrixFree, Option<Accuracy>), Error> {
        self.matrix_free_from(self.schedule(problem)?)
    }

    /// What [`Planner::matrix_free`] and an apply take at best, by the sizes alone.
    #[doc(hidden)]
    pub fn times_at_best(&self, problem: &Problem) -> Times {
        let budget = self.0.budget(problem, problem.shape());
        let apply = budget.least_apply(problem.shape());
        Times { build: budget.to_examine(problem.shape()) + budget.to_check(apply), apply }
    }

    /// What [`Planner::matrix_free_from`] and an apply should take.
    #[doc(hidden)]
    pub fn times_left(&self, schedule: &Schedule) -> Times {
        let apply = schedule.estimate().seconds;
        Times { build: self.0.budget(&schedule.problem, schedule.problem.shape()).to_check(apply), apply }
    }

    /// [`Planner::matrix_free`], going on from what [`Planner::schedule`] gave.
    #[doc(hidden)]
    pub fn matrix_free_from(&self, schedule: Schedule) -> Result<(MatrixFree, Option<Accuracy>), Error> {
        let make = |schedule: Schedule| {
            let vectors = if self.0.check && schedule.direct_share() < 1.0 { Check::VECTORS } else { 1.0 };
            let bytes = vectors * schedule.estimate().bytes;
            self.0.control.reserve(bytes, "loosen the tolerance, or use fewer points")?;
            Ok(MatrixFree::new(schedule))
        };
        let job = Job::new(&self.0, schedule.problem(), Form::MatrixFree)?;
        let (operator, accuracy) = job.finish(schedule, make)?;
        operator.release_scratch();
        Ok((operator, accuracy))
    }

    /// [`Planner::matrix_free`] for a `problem` that differs from that of `schedule` in its amplitude alone. The same
    /// tiles and levels are tried first.
    #[doc(hidden)]
    pub fn matrix_free_like(
        &self,
        schedule: &Schedule,
        problem: &Problem,
    ) -> Result<(MatrixFree, Option<Accuracy>), Error> {
        let suspects = Suspects::of(problem, Check::goal(problem, self.0.tolerance));
        let mut schedule =
            Schedule { problem: problem.clone(), suspects, planning_seconds: 0.0, ..schedule.clone() };
        let sample = problem.sample(AMPLITUDE_SAMPLE);
        let typical_amplitude =
            problem.typical_amplitude(sample.targets().coords(), sample.sources().coords());
        for tile in &mut schedule.tiles {
            for wing in [&mut tile.wings.targets, &mut tile.wings.sources].into_iter().flatten() {
                if wing.is_single_precision() {
                    wing.arithmetic = Arithmetic::Single { typical_amplitude };
                }
            }
        }
        self.matrix_free_from(schedule)
    }

    /// Any other form: plans for `costs`, lets `make` turn the schedule into an operator, checks it,
    /// and on failure plans again with the failing points among the probes and a finer accuracy.
    pub fn build<T: Operator>(
        &self,
        problem: &Problem,
        costs: &dyn CostModel,
        make: impl FnMut(Schedule) -> Result<T, Error>,
    ) -> Result<(T, Option<Accuracy>), Error> {
        let mut job = Job::new(&self.0, problem, Form::Stored(costs))?;
        let schedule = job.plan()?;
        job.finish(schedule, make)
    }
}
