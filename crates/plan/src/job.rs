use std::cell::{Cell, OnceCell, RefCell};

use ibf_cpu::Precision;
use ibf_kernel::detail::Suspects;
use ibf_kernel::{Control, Error, PerSide, Problem, Ranks, Structure};

use crate::{Estimate, Options, Stop, cost};

/// The share of the tolerance that is planned for if there is an amplitude. It can gather the matrix into a
/// few rows and columns, and the error then varies more from one input to the next.
const AMPLITUDE_ERROR_SHARE: f64 = 0.5;
/// The least goal at which working in `f32` adds only a small part to the error.
const MIN_GOAL_F32: f64 = 4e-6;
/// Up to this many pairs on each rank, about a minute's work, the direct sum is the last resort; beyond, an error is.
const AFFORDABLE_DIRECT_PAIRS: f64 = 2e10;

/// One build: the problem and the options, with what has been found out before any method sees them.
pub struct Job<'a> {
    problem: &'a Problem,
    options: &'a Options,
    ranks: Option<&'a Ranks<'a>>,
    alone: Ranks<'a>,
    shape: PerSide<usize>,
    floor: f64,
    suspects: OnceCell<Suspects>,
    structure: OnceCell<Structure>,
    is_race: bool,
    to_beat: Cell<Option<f64>>,
    retries: RefCell<Vec<String>>,
}

impl<'a> Job<'a> {
    /// Analyses `problem`. It is refused if its kernel is not finite or not pure on a sample, if the tolerance is out of
    /// range or under the rounding floor, or if not even its points fit the memory budget.
    pub fn new(problem: &'a Problem, options: &'a Options) -> Result<Self, Error> {
        options.control.reserve(problem.bytes_of_points(), "use fewer points")?;
        Ok(Self::analysed(problem, options, problem.check_tolerance(options.tolerance)?))
    }

    /// The kernel and the points.
    pub fn problem(&self) -> &'a Problem {
        self.problem
    }

    /// What the caller asks.
    pub fn options(&self) -> &'a Options {
        self.options
    }

    /// The memory budget, the seed and the progress callback.
    pub fn control(&self) -> &'a Control {
        &self.options.control
    }

    /// The relative error to plan for, so that the tolerance holds. An operator passes its check within 0.6 of it.
    pub fn goal(&self) -> f64 {
        self.options.tolerance * if self.problem.has_amplitude() { AMPLITUDE_ERROR_SHARE } else { 1.0 }
    }

    /// See [`Problem::rounding_floor`].
    pub fn floor(&self) -> f64 {
        self.floor
    }

    /// The lowest precision in which sums may be taken.
    pub fn precision(&self) -> Precision {
        self.precision_from(MIN_GOAL_F32)
    }

    /// The applies that the build is weighed against; at least one.
    pub fn applies(&self) -> u64 {
        self.options.expected_applies.unwrap_or(1).max(1)
    }

    /// The time of one entry in a direct sum, in the model by which methods are compared. It is the yardstick for
    /// an [`Estimate`].
    pub fn seconds_per_entry(&self) -> f64 {
        cost::of_entry(self.problem)
    }
}

#[doc(hidden)]
impl<'a> Job<'a> {
    pub const WANTS_A_RIVAL: &'static str = "it waits for the plan of a rival";

    /// For a `problem` that has been admitted, with this rounding `floor`.
    pub fn analysed(problem: &'a Problem, options: &'a Options, floor: f64) -> Self {
        let (alone, shape, (suspects, structure, retries)) =
            (Ranks::alone(), problem.shape(), Default::default());
        Self {
            problem,
            options,
            ranks: None,
            alone,
            shape,
            floor,
            suspects,
            structure,
            is_race: false,
            to_beat: Cell::new(Some(f64::INFINITY)),
            retries,
        }
    }

    /// The same with the problem as this rank's share of a matrix of this `shape`.
    pub fn across(self, ranks: &'a Ranks<'a>, shape: PerSide<usize>) -> Self {
        Self { ranks: Some(ranks), shape, ..self }
    }

    /// The job of one process for a `part` of the matrix, whose rival is known to take the seconds `to_beat`.
    pub fn of_part<'b>(&self, part: &'b Problem, to_beat: Option<f64>) -> Job<'b>
    where
        'a: 'b,
    {
        Job {
            is_race: self.is_race,
            to_beat: Cell::new(to_beat),
            ..Job::analysed(part, self.options, self.floor)
        }
    }

    /// Across ranks, all must `find` the suspects together, before any asks for them.
    pub fn find_suspects(&self, find: impl FnOnce() -> Result<Suspects, Error>) -> Result<(), Error> {
        if self.suspects.get().is_none() {
            _ = self.suspects.set(find()?);
        }
        Ok(())
    }

    /// The same with several routes racing for it, so that one may decline what it would do if asked by name.
    pub fn as_race(self) -> Self {
        Self { is_race: true, ..self }
    }

    /// The seconds in which another route of the race is known to finish the build and all applies. While it is `None`, a route
    /// that is about to search for long should decline with [`Job::WANTS_A_RIVAL`]. It is then asked again.
    pub fn to_beat(&self) -> &Cell<Option<f64>> {
        &self.to_beat
    }

    pub fn is_race(&self) -> bool {
        self.is_race
    }

    pub fn ranks(&self) -> &Ranks<'a> {
        self.ranks.unwrap_or(&self.alone)
    }

    /// The points of all ranks.
    pub fn shape(&self) -> PerSide<usize> {
        self.shape
    }

    /// What the kernel knows of itself.
    pub fn structure(&self) -> &Structure {
        self.structure.get_or_init(|| self.problem.structure())
    }

    /// The fine detail of the kernel. It is sought when the first method asks for it.
    pub fn suspects(&self) -> &Suspects {
        self.suspects.get_or_init(|| Suspects::of(self.problem, self.goal()))
    }

    /// Single precision, if that is allowed and the goal is at least `least_goal`.
    pub fn precision_from(&self, least_goal: f64) -> Precision {
        let is_single = self.options.single_precision && self.goal() >= least_goal;
        if is_single { Precision::Single } else { Precision::Double }
    }

    pub fn affords_direct_sum(&self) -> bool {
        self.shape.pairs() <= AFFORDABLE_DIRECT_PAIRS * self.ranks().size() as f64
    }

    /// Refuses a plan that was made for another number of points.
    pub fn require_shape(&self, planned: PerSide<usize>) -> Result<(), Error> {
        Error::unless_equal("the number of targets", self.shape.targets, planned.targets)?;
        Error::unless_equal("the number of sources", self.shape.sources, planned.sources)
    }

    /// In a race, declines a plan whose `estimate` is past the memory budget.
    pub fn require_room(&self, estimate: Estimate) -> Result<(), Stop> {
        let fits = !self.is_race || self.control().reserve(estimate.bytes as f64, "").is_ok();
        if fits { Ok(()) } else { Err(Stop::Declined("it would be over the memory budget".into())) }
    }

    /// Keeps a `sentence` on why something was done again, for the report.
    pub fn note_retry(&self, sentence: String) {
        self.retries.borrow_mut().push(sentence);
    }

    /// The sentences since the last call.
    pub fn take_retries(&self) -> Vec<String> {
        self.retries.take()
    }
}

impl std::fmt::Debug for Job<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Job")
            .field("problem", self.problem)
            .field("options", self.options)
            .finish_non_exhaustive()
    }
}
