//! What is found out before anything is stored: the size of the entries, the rank at which blocks are stored most
//! cheaply, and from that the size of the factors.

use std::ops::Range;

use faer::MatRef;
use ibf_cpu::{parallel, sort};
use ibf_kernel::detail::Patch;
use ibf_kernel::{Control, Error, PerSide, Problem, Side, c64, norm};
use ibf_plan::{Job, Precision, Stop, cost};
use ibf_trees::balanced::{Node, Tree};
use ibf_trees::{Bounds, Coords, CoordsBuf};

use super::near::NearField;
use super::positions::Positions;
use super::sample::{self, GOLDEN};
use super::skeleton::{Allowance, Candidates, Finder, Rows};
use super::tuning::*;
use crate::assembly::Sampler;

/// The plan of a factorization from values.
#[derive(Clone, Debug)]
pub struct Survey {
    pub(super) positions: Positions,
    pub(super) trees: PerSide<Tree>,
    /// The box around each leaf of the sources.
    pub(super) leaves: Vec<Bounds>,
    pub(super) allowance: Allowance,
    pub(super) precision: Precision,
    /// Whether the kernel's own values are far inside the range of `f32`.
    pub(super) fits_single: bool,
    pub(super) is_real: bool,
    /// The rank to aim for.
    pub(super) rank: usize,
    /// The number of factors with skeletons. With none, the matrix is stored entry by entry.
    pub(super) levels: u32,
    /// About how many entries the factors will hold.
    pub(super) entries: f64,
    /// How carefully the next attempt finds its skeletons, and the patches that failed checks have shown.
    pub(super) care: Care,
    pub(super) patches: Option<Vec<Patch>>,
    /// Where rows have been factored again on their own.
    pub(super) mended: Vec<PerSide<Vec<u32>>>,
    /// How many entries of the kernel the memory budget lets all threads together work on.
    pub(super) working_pairs: f64,
}

/// The rank of a block with this many pairs.
#[derive(Clone, Copy)]
struct Block {
    rank: usize,
    pairs: f64,
}

impl Block {
    /// The entries that a level of such blocks stores, per pair of the matrix.
    fn density(self) -> f64 {
        (self.rank * self.rank) as f64 / self.pairs
    }

    /// The same for all levels. Each halves the pairs that a skeleton stands for, and the last factor counts twice.
    fn share(self) -> f64 {
        (self.density() * (2.0 - self.density().log2()).max(1.0)).min(1.0)
    }
}

impl Survey {
    /// Samples the matrix. It need not have low-rank blocks.
    pub(crate) fn new(job: &Job<'_>) -> Result<Self, Error> {
        Self::with_positions(job, Positions::of(job.problem(), job.structure()))
    }

    pub(super) fn with_positions(job: &Job<'_>, positions: Positions) -> Result<Self, Error> {
        job.control().reserve(3.0 * job.problem().bytes_of_points(), "use fewer points")?;
        let trees = positions.of_points(job.problem()).map(|points| Tree::new(points.view(), LEAF));
        let (sorted, goal) = (&Sorted::new(job.problem(), &positions, &trees), job.goal());
        let (problem, leaf) = (&sorted.problem, |node| {
            Bounds::of(sorted.positions.sources.view().slice(trees.sources.range(node)))
        });
        let sizes = Sizes::of(problem)?;
        let share = Allowance::share(goal, trees.targets.depth);
        let mut survey = Self {
            leaves: Node::all_at(trees.sources.depth).map(leaf).collect(),
            allowance: Allowance { share, unit: sizes.unit, typical: sizes.typical },
            precision: job.precision_from(MIN_GOAL_F32),
            fits_single: SINGLE_UNITS.contains(&sizes.unit),
            is_real: sizes.is_real,
            positions,
            rank: MIN_RANK,
            levels: 0,
            entries: problem.pairs(),
            working_pairs: WORKING_SHARE * job.control().budget() as f64 / WORKING_BYTES,
            care: SAMPLING[0],
            patches: None,
            mended: Vec::new(),
            trees,
        };
        if Side::BOTH.into_iter().all(|side| !survey.trees[side].order.is_empty()) {
            survey.measure_ranks(sorted, job.control())?;
        }
        Ok(survey)
    }

    /// Declines a matrix that cannot be factored.
    pub(crate) fn require_low_rank(&self) -> Result<(), Stop> {
        if self.levels > 0 || self.shape().pairs() <= SMALL_MATRIX {
            return Ok(());
        }
        let reason = "the matrix has too few blocks of low rank: the kernel is rough or noisy, or varies too fast for this \
                      many points at this tolerance";
        Err(Stop::Declined(reason.into()))
    }

    pub(super) fn shape(&self) -> PerSide<usize> {
        PerSide::from_fn(|side| self.trees[side].order.len())
    }

    /// About how much memory the factors will take.
    pub(crate) fn bytes(&self) -> f64 {
        self.entries * self.bytes_per_entry()
    }

    /// The rank of a usual block.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// About how long it takes to find factors with this many `entries`, in blocks of this `rank`.
    pub(crate) fn seconds_for(job: &Job<'_>, entries: f64, rank: usize) -> f64 {
        entries * (EVALUATIONS * job.seconds_per_entry() + cost::QR_STEP * rank as f64)
    }

    /// The pairs that are evaluated together.
    pub(super) fn pairs_at_a_time(&self) -> usize {
        PAIRS_AT_A_TIME.min(self.working_pairs as usize / 2).max(1)
    }

    /// Runs `work` on as many threads as have room for this many `pairs` each, and on one at least.
    pub(super) fn on_fitting_threads<T: Send>(&self, pairs: f64, work: impl FnOnce() -> T + Send) -> T {
        let threads = ((self.working_pairs / pairs) as usize).max(1);
        let fewer = (threads < ibf_cpu::parallel::threads())
            .then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
        match fewer {
            Some(Ok(pool)) => pool.install(work),
            _ => work(),
        }
    }

    pub(super) fn bytes_per_entry(&self) -> f64 {
        let number = if self.precision == Precision::Single { size_of::<f32>() } else { size_of::<f64>() };
        (number * if self.is_real { 1 } else { 2 }) as f64
    }

    fn measure_ranks(&mut self, sorted: &Sorted, control: &Control) -> Result<(), Error> {
        let problem = &sorted.problem;
        let mut blocks: Vec<Option<Block>> = Vec::new();
        for places in PLACES {
            let done = blocks.len() as f64 / ALL_PLACES as f64;
            let at_once = || {
                parallel::map(places, |&place| {
                    self.best_block(sorted, place, &|| control.report("planning", done))
                })
            };
            let largest = 4 * MAX_ROWS_PER_CANDIDATE * MAX_RANK * MAX_RANK;
            for found in self.on_fitting_threads((largest as f64).min(problem.pairs()), at_once) {
                blocks.push(found?);
            }
            if blocks.iter().all(|block| block.is_none_or(|block| block.rank > COSTLY_RANK)) {
                break;
            }
        }
        let share =
            blocks.iter().map(|block| block.map_or(1.0, Block::share)).sum::<f64>() / blocks.len() as f64;
        let mut ranks: Vec<usize> = blocks.iter().flatten().map(|block| block.rank).collect();
        sort::counts(&mut ranks);
        if share <= WORTHWHILE {
            // A rank that is too low costs more than one that is too high.
            self.rank = ranks[3 * ranks.len() / 4];
            self.levels = self.trees.targets.depth_for(self.rank) + 1;
            // However large the blocks that were measured, each point needs a row of one, and the near field one
            // on each level.
            let PerSide { targets, sources } = problem.shape();
            let least = self.rank as f64
                * (targets.max(sources) + targets.min(sources) * self.levels as usize) as f64;
            self.entries = (share * problem.pairs()).max(least).min(problem.pairs());
        }
        Ok(())
    }

    /// Grows a block at one place of the matrix, and returns the size at which it is stored most cheaply, if its
    /// rank ever is low. It calls `report` before each size.
    fn best_block(
        &self,
        sorted: &Sorted,
        place: usize,
        report: &dyn Fn() -> Result<(), Error>,
    ) -> Result<Option<Block>, Error> {
        let near =
            NearField { reach: SAMPLING[0].reach, at_contact: self.positions.can_meet(), patches: &[] };
        let points = |nodes: &PerSide<Node>| {
            PerSide::from_fn(|side| sorted.slice(side, self.trees[side].range(nodes[side])))
        };
        let is_far = |nodes: &PerSide<Node>| {
            let PerSide { targets, sources } = points(nodes).map(|points| Bounds::of(points.positions));
            !near.holds(&targets, &sources)
        };
        // Places in the near field are passed over for the next ones.
        let mut next = (0..ALL_PLACES).map(|turn| self.first_nodes(place, turn)).find(is_far);
        let (mut low, mut least, mut rank) = (Vec::<Block>::new(), f64::INFINITY, MIN_RANK);
        while let Some(nodes) = next {
            report()?;
            let Some(found) = self.rank_of(&sorted.problem, points(&nodes), rank)? else { break };
            let PerSide { targets, sources } = points(&nodes).map(|points| points.whole);
            rank = found.max(MIN_RANK);
            let block = Block { rank, pairs: targets.len() as f64 * sources.len() as f64 };
            if (found as f64) < LOW_RANK * targets.len().min(sources.len()) as f64 {
                least = least.min(block.density());
                low.push(block);
            }
            if block.density() > PAST_THE_BEST * least {
                break;
            }
            let shorter = if targets.len() <= sources.len() { Side::Targets } else { Side::Sources };
            let grown = |side: Side| {
                let mut grown = nodes;
                grown[side] = nodes[side].parent()?;
                Some(grown)
            };
            next = [shorter, shorter.other()].into_iter().filter_map(grown).find(is_far);
        }
        Ok(low.into_iter().find(|block| block.density() <= NEAR_THE_BEST * least))
    }

    /// Two small nodes. The places are spread evenly over the targets, and in another order over the sources.
    fn first_nodes(&self, place: usize, turn: usize) -> PerSide<Node> {
        let fractions = PerSide {
            targets: (place as f64 + 0.5) / ALL_PLACES as f64,
            sources: (GOLDEN * (place + turn + 1) as f64).fract(),
        };
        PerSide::from_fn(|side| {
            let depth = self.trees[side].depth_for(FIRST_SIDE);
            Node { depth, number: (fractions[side] * (1u64 << depth) as f64) as usize }
        })
    }

    /// The rank of the block between these points, unless it is past the highest. It should be about `guess`.
    fn rank_of(
        &self,
        problem: &Problem,
        PerSide { targets, sources }: PerSide<Slice<'_>>,
        mut guess: usize,
    ) -> Result<Option<usize>, Error> {
        let (mut sampler, mut finder) = (Sampler::default(), Finder::default());
        while guess <= MAX_RANK {
            let [rows, columns] =
                [(targets, MAX_ROWS_PER_CANDIDATE), (sources, 1)].map(|(points, factor)| {
                    points.whole.select(&sample::in_order(
                        points.positions,
                        2 * guess * factor + FRESH_ROWS,
                        GOLDEN,
                    ))
                });
            let rows = Rows { points: rows.view(), all: targets.whole, places: &[] };
            let (points, width) = (columns.view(), columns.view().len());
            if (rows.points.len() * width) as f64 > self.working_pairs {
                break;
            }
            let candidates = Candidates { points, weights: &vec![1.0; width], sources: width };
            let first_rows = rows.points.slice(0..rows.first_count(3 * guess / 2, 1));
            let first = sampler.kernel(problem, first_rows, points, &[])?;
            let rank = finder.find(problem, self.allowance, rows, candidates, first)?.rank();
            if width == sources.whole.len() || (rank as f64) < LOW_RANK * width as f64 {
                return Ok(Some(rank).filter(|&rank| rank <= MAX_RANK));
            }
            guess = rank;
        }
        Ok(None)
    }
}

/// A problem with its points in the order of the trees.
pub(super) struct Sorted {
    pub(super) problem: Problem,
    pub(super) positions: PerSide<CoordsBuf>,
}

/// Some of its points.
#[derive(Clone, Copy)]
pub(super) struct Slice<'a> {
    pub(super) whole: Coords<'a>,
    pub(super) positions: Coords<'a>,
}

impl Sorted {
    pub(super) fn new(problem: &Problem, positions: &Positions, trees: &PerSide<Tree>) -> Self {
        let problem = problem.part(&PerSide::from_fn(|side| trees[side].order.clone()));
        Self { positions: positions.of_points(&problem), problem }
    }

    pub(super) fn slice(&self, side: Side, range: Range<usize>) -> Slice<'_> {
        Slice {
            whole: self.problem.points(side).coords().slice(range.clone()),
            positions: self.positions[side].view().slice(range),
        }
    }
}

/// What a few whole rows show.
pub(super) struct Sizes {
    /// The largest part of an entry, or 1 if all are zero.
    pub(super) unit: f64,
    /// The mean square of an entry in that unit. The largest rows are left out, since too low a value is safe.
    pub(super) typical: f64,
    is_real: bool,
}

impl Sizes {
    pub(super) fn of(problem: &Problem) -> Result<Self, Error> {
        let (targets, sources) = (problem.targets().coords(), problem.sources().coords());
        let (mut sampler, mut norms) = (Sampler::default(), Vec::new());
        let (mut largest, mut is_real) = (0f64, true);
        let count = if sources.is_empty() { 0 } else { ROWS_FOR_SIZE.min(targets.len()) };
        for row in (0..count).map(|part| (2 * part + 1) * targets.len() / (2 * count)) {
            let entries: MatRef<'_, c64> =
                sampler.kernel(problem, targets.slice(row..row + 1), sources, &[])?;
            largest = largest.max(norm::largest_part(entries.as_ref()));
            is_real &= entries.row(0).iter().all(|entry| entry.im == 0.0);
            norms.push(norm::frobenius(entries.as_ref()));
        }
        let unit = if largest >= f64::MIN_POSITIVE { largest } else { 1.0 };
        sort::reals(&mut norms);
        let smaller: f64 = norms[..3 * count / 4].iter().map(|norm| (norm / unit).powi(2)).sum();
        Ok(Self { unit, typical: smaller / (3 * count / 4 * sources.len()).max(1) as f64, is_real })
    }
}
