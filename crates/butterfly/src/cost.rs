//! What a schedule costs, for the planner to minimise.

use ibf_kernel::{Problem, Side};

use crate::engine::buffered;
use crate::{Estimate, Level, MAX_INTERPOLATED_DIM, Schedule};

/// A tile, seen from the side that is interpolated.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TileSize {
    /// The points in the boxes.
    pub points: f64,
    /// The points in the clusters.
    pub others: f64,
    /// Whether the points in the boxes form a grid.
    pub grid: bool,
    /// The dimension of the thinner of the two sets: near 1 if either is a curve.
    pub dimension: f64,
    /// [`Kernel::cost`](ibf_kernel::Kernel::cost).
    pub phase_cost: f64,
    /// Whether there is an amplitude.
    pub amplitude: bool,
}

/// A level that the planner considers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LevelSize {
    /// The occupied boxes.
    pub boxes: f64,
    /// The clusters.
    pub clusters: f64,
    /// The nodes along each axis; 1 for axes that the points do not have.
    pub(crate) orders: [usize; MAX_INTERPOLATED_DIM],
}

/// The cost of each part of a tile, in any one unit. Implement it to plan for another form.
pub trait CostModel: Sync {
    /// The whole tile, summed directly.
    fn direct(&self, tile: &TileSize) -> f64;
    /// From the clustered points to the first level.
    fn start(&self, tile: &TileSize, level: &LevelSize) -> f64;
    /// From one level to the next, halving the boxes along `split`.
    fn step(&self, tile: &TileSize, from: &LevelSize, to: &LevelSize, split: Option<usize>) -> f64;
    /// From the last level to the points in the boxes.
    fn end(&self, tile: &TileSize, level: &LevelSize) -> f64;
}

impl TileSize {
    pub(crate) fn new(problem: &Problem, points: usize, others: usize) -> Self {
        let (points, others) = (points as f64, others as f64);
        Self {
            points,
            others,
            grid: false,
            dimension: 1.0,
            phase_cost: problem.cost(),
            amplitude: problem.has_amplitude(),
        }
    }
}

impl LevelSize {
    /// The nodes along each axis, perhaps followed by ones.
    pub fn orders(&self) -> &[usize] {
        &self.orders
    }

    /// The nodes of one box.
    pub fn nodes(&self) -> f64 {
        self.orders.iter().product::<usize>() as f64
    }

    pub(crate) fn of(level: &Level) -> Self {
        let orders = level.orders();
        let orders = std::array::from_fn(|axis| orders.get(axis).copied().unwrap_or(1));
        Self { boxes: level.boxes.partition().len() as f64, clusters: level.clusters.len() as f64, orders }
    }
}

/// The seconds of a matrix-free apply. Work is counted in vectorised multiplications, per lane.
pub(crate) struct Seconds {
    /// Whether wings run in single precision.
    pub(crate) single: bool,
}

const MULTIPLICATION: f64 = 0.05e-9;
const EXPONENTIAL: f64 = 16.0;
/// The fixed cost of visiting one box.
const VISIT: f64 = 15_000.0;

impl Seconds {
    pub(crate) const DOUBLE: Self = Self { single: false };

    /// The time of work on coefficients, against that in double precision.
    fn rate(&self) -> f64 {
        if self.single { 0.55 } else { 1.0 }
    }

    fn entry(&self, tile: &TileSize) -> f64 {
        tile.phase_cost * if tile.amplitude { 2.0 } else { 1.0 }
            + self.rate() * (EXPONENTIAL + 4.0)
            + if tile.amplitude { 8.0 } else { 0.0 }
    }

    fn lanes(clusters: f64) -> f64 {
        (clusters / 8.0).ceil() * 8.0
    }

    /// A stage with few large tasks keeps threads idle, so it is charged extra.
    fn crowding(points: f64, tasks: f64) -> f64 {
        if tasks < 16.0 && points > 8192.0 * tasks { 1.0 + 0.5 / tasks.max(1.0) } else { 1.0 }
    }
}

impl CostModel for Seconds {
    fn direct(&self, tile: &TileSize) -> f64 {
        MULTIPLICATION * tile.points * tile.others * Self::DOUBLE.entry(tile)
    }

    fn start(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        let lanes = Self::lanes(level.clusters);
        let per_box =
            level.nodes() * lanes * (1.1 * tile.others / level.clusters + 1.0) * self.entry(tile) + VISIT;
        MULTIPLICATION
            * level.boxes
            * per_box
            * Self::crowding(tile.others, level.boxes * (lanes / 64.0).ceil())
    }

    fn step(&self, tile: &TileSize, from: &LevelSize, to: &LevelSize, split: Option<usize>) -> f64 {
        let (lanes, merges) = (Self::lanes(to.clusters), from.clusters > to.clusters);
        let children = lanes * (from.clusters / to.clusters - 0.05).ceil();
        let main = split
            .or((0..MAX_INTERPOLATED_DIM).rfind(|&axis| from.orders[axis] != to.orders[axis]))
            .unwrap_or(0);
        let (mut nodes, mut per_parent) = (from.nodes(), VISIT);
        for axis in
            (0..MAX_INTERPOLATED_DIM).filter(|&axis| axis != main && from.orders[axis] != to.orders[axis])
        {
            nodes *= to.orders[axis] as f64 / from.orders[axis] as f64;
            per_parent += self.rate() * children * nodes * (2.0 * from.orders[axis] as f64 + 10.0);
        }
        let halves = if split.is_some() { 2.0 } else { 1.0 };
        per_parent +=
            self.rate() * children * (8.0 * nodes + halves * to.nodes() * (from.orders[main] as f64 + 4.0));
        let factors = if merges {
            children * (tile.phase_cost + self.rate() * (EXPONENTIAL + 6.0)) + lanes * tile.phase_cost
        } else {
            0.0
        };
        MULTIPLICATION
            * (from.boxes * per_parent + to.boxes * to.nodes() * (factors + self.rate() * 6.0 * lanes))
    }

    fn end(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        let axes: Vec<f64> =
            level.orders.iter().filter(|&&order| order > 1).map(|&order| order as f64).collect();
        let (mut interpolation, mut weights) =
            (2.0 * level.nodes(), 2.0 * level.nodes() + 8.0 * axes.iter().sum::<f64>());
        if tile.grid && axes.len() > 1 {
            let side = (tile.points / level.boxes).powf(1.0 / axes.len() as f64);
            // Each pass but the last runs on fewer points than there are targets, or on more.
            interpolation = axes.iter().fold(0.0, |earlier, order| (earlier / side + 2.0) * order);
            weights = 0.0;
        }
        let per_point = Self::lanes(level.clusters)
            * (tile.phase_cost + self.rate() * (interpolation + EXPONENTIAL + 8.0))
            + weights
            + 100.0;
        MULTIPLICATION
            * (tile.points * per_point * Self::crowding(tile.points, level.boxes) + level.boxes * VISIT)
    }
}

impl Schedule {
    /// The time and memory of a matrix-free apply.
    pub fn estimate(&self) -> Estimate {
        let (mut seconds, mut kept, mut scratch) = (0.0, 0.0, 0f64);
        for tile in &self.tiles {
            for side in [Side::Targets, Side::Sources] {
                let (points, others) = (tile.indices(side).len(), tile.indices(side.other()).len());
                let size = TileSize::new(&self.problem, points, others);
                kept += size.points * (12.0 + 20.0 * self.problem.points(side).dim() as f64);
                let Some(wing) = tile.wing(side) else {
                    seconds += if tile.is_direct() { 0.5 * Seconds::DOUBLE.direct(&size) } else { 0.0 };
                    continue;
                };
                let coefficients = |level: &Level| {
                    (level.boxes.partition().len() * level.clusters.len() * level.grid.size()) as f64
                };
                // The switch between two wings costs about as much as their starts would.
                seconds += wing.cost(&Seconds { single: wing.single.is_some() });
                let whole =
                    if tile.wing(side.other()).is_some() { coefficients(&wing.levels[0]) } else { 0.0 };

                let bytes = if wing.single.is_some() { 8.0 } else { 16.0 };
                scratch = scratch.max(bytes * (buffered(wing) + whole));
            }
        }
        Estimate { seconds, bytes: kept + scratch }
    }
}
