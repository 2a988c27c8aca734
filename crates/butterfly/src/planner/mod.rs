//! From a tolerance to a checked operator. The crate's front page defines the words.
//!
//! From the outside in:
//!
//! | module | job |
//! | --- | --- |
//! | [`plan`] | is what [`ibf_plan::build`] binds, checks and refines |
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
//!
//! # Planning a wing in `x`
//!
//! 1. A tree clusters the sources, each axis weighted by how much it changes the phase.
//! 2. A descent along each axis finds kinks and singularities, which random probes miss once boxes are small. What is
//!    as rough everywhere is noise, and is not pursued.
//! 3. For each axis, size of box and size of cluster, the order is the least that interpolates on lines through real
//!    boxes. The lines include the extreme points and the rough spots, and the clusters include the widest and those in
//!    which the phase changes fastest. In a tile that was cut, the sources just inside its corners are probed too.
//! 4. A beam search, which follows only the few most promising sequences of levels, minimises a cost: time for the
//!    matrix-free form, entries for the stored.
//!
//! If roughness makes that wing costly, one in `ξ` is tried. In a large tile, the search is left out if no order
//! converges on the levels that a smooth kernel would take. Then the tile is cut at the rough spot, and its parts are
//! planned alike, the largest first. Parts that are small or never converge are summed directly. At the end the
//! operator is checked.
//!
//! Planning counts its own work, and stops when that has cost half of one direct sum for each expected apply, up to
//! four, plus half of what the tiles so far will save over all applies. If a butterfly was asked for by name, it may
//! always take a fifth of a second, and starts anew if the first plan only just fails its check. What is left is summed
//! directly, and the report says why. No clock is read, so the same problem always gets the same plan.
//!
//! One patch leads to three tiles: all targets with the sources outside it, interpolated in `x`; the targets outside it
//! with the sources inside, interpolated in `ξ`; and the patch itself. Several patches share the first two.
//!
//! After a failed check the planner finds the worst row and column. It probes there, gives the place a tile of its own
//! if the error is confined to it, and asks more of each level. It tries again with fresh samples, up to three times
//! while its time lasts.

mod attempts;
mod budget;
mod clusters;
mod cut;
mod grouping;
mod lines;
mod pieces;
mod plan;
mod probe;
mod rough;
mod samples;
mod search;
mod tiling;
mod wing;

use ibf_kernel::{Error, Operator, Problem};
use ibf_plan::{Checked, Estimate, Job, Options};

use crate::{CostModel, MatrixFree, MatrixFreeRoute, Schedule};
pub use budget::Expectation;
pub use plan::{ButterflyPlan, Form};
pub(crate) use {
    attempts::{Attempts, Next, PROBE_STREAM},
    budget::Budget,
    cut::{Cut, Rule},
    grouping::Centring,
    pieces::{Pieces, View, in_piece},
    plan::reserve_for_points,
};

/// How accurate an operator is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// The relative error that its [`Check`](ibf_kernel::Check) measured.
    pub error: f64,
    /// See [`Problem::rounding_floor`].
    pub floor: f64,
}

impl Accuracy {
    /// That of an operator for `job`, if its `error` is known.
    #[doc(hidden)]
    pub fn of(job: &Job<'_>, error: Option<f64>) -> Option<Self> {
        Some(Self { error: error?, floor: job.floor() })
    }
}

/// Chooses the side, the boxes and the orders that meet a tolerance at the least cost.
///
/// The promise is `‖u − Kg‖₂ ≤ tolerance · ‖Kg‖₂` for a Gaussian input `g`, and the same for the
/// adjoint. Where the kernel has a kink, a singularity or a small patch of its own, the matrix is cut into
/// tiles. Tiles that do not converge, or are small, are summed directly, and so is what is left when
/// planning has cost a direct sum or two, and saved too little to earn more.
/// [`Schedule::direct_reason`] tells which it was.
#[derive(Clone, Debug)]
pub struct Planner {
    options: Options,
}

impl Planner {
    /// A planner for this relative `tolerance`.
    pub fn new(tolerance: f64) -> Self {
        Self { options: Options::new(tolerance) }
    }

    /// Counts planning and checking against this many applies, so that small problems are summed
    /// directly. By default only the time of an apply counts.
    #[must_use]
    pub fn expected_applies(mut self, applies: u64) -> Self {
        self.options.expected_applies = Some(applies);
        self
    }

    ibf_plan::option_setters!();

    /// The schedule that is fastest to apply matrix-free, unchecked.
    pub fn schedule(&self, problem: &Problem) -> Result<Schedule, Error> {
        let job = &Job::new(problem, &self.options)?;
        Ok(self.plan(job, MatrixFreeRoute)?.schedule(job))
    }

    /// The schedule for which `costs` is least, unchecked.
    pub fn schedule_for(&self, problem: &Problem, costs: &dyn CostModel) -> Result<Schedule, Error> {
        let job = &Job::new(problem, &self.options)?;
        let make = |schedule: Schedule| ibf_kernel::Direct::new(schedule.problem);
        Ok(self.plan(job, CallersForm { costs, make })?.schedule(job))
    }

    /// The matrix-free operator, checked and refined, and what the check measured unless it is off.
    #[cfg_attr(not(feature = "engine"), inline)]
    pub fn matrix_free(&self, problem: &Problem) -> Result<(MatrixFree, Option<Accuracy>), Error> {
        self.checked(problem, MatrixFreeRoute).inspect(|(operator, _)| operator.release_scratch())
    }

    /// Any other form: plans for `costs`, lets `make` turn the schedule into an operator, checks it,
    /// and on failure plans again with the failing points among the probes and a finer accuracy.
    pub fn build<T: Operator>(
        &self,
        problem: &Problem,
        costs: &dyn CostModel,
        make: impl FnMut(Schedule) -> Result<T, Error>,
    ) -> Result<(T, Option<Accuracy>), Error> {
        self.checked(problem, CallersForm { costs, make })
    }

    fn plan<F: Form>(&self, job: &Job<'_>, form: F) -> Result<ButterflyPlan<F>, Error> {
        let soonest = self.options.expected_applies.map(|applies| Expectation::Soonest { applies });
        ButterflyPlan::new(job, form, soonest.unwrap_or_default(), f64::INFINITY)
    }

    fn checked<F: Form>(&self, problem: &Problem, form: F) -> Result<(F::Operator, Option<Accuracy>), Error> {
        let job = &Job::new(problem, &self.options)?;
        let Checked { operator, error, .. } = ibf_plan::build(job, &mut self.plan(job, form)?)?;
        Ok((operator, Accuracy::of(job, error)))
    }
}

/// The arguments of [`Planner::build`].
struct CallersForm<'a, M> {
    costs: &'a dyn CostModel,
    make: M,
}

impl<T: Operator, M: FnMut(Schedule) -> Result<T, Error>> Form for CallersForm<'_, M> {
    type Operator = T;

    fn costs(&self) -> Option<&dyn CostModel> {
        Some(self.costs)
    }

    fn estimate(&self, job: &Job<'_>, schedule: &Schedule) -> Estimate {
        MatrixFreeRoute.estimate(job, schedule)
    }

    fn make(&mut self, _: &Job<'_>, schedule: Schedule) -> Result<T, Error> {
        (self.make)(schedule)
    }
}
