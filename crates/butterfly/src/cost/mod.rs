//! What a schedule costs, for the planner to minimise.

mod seconds;

use ibf_kernel::Problem;

use crate::{Level, MAX_INTERPOLATED_DIM};
pub use seconds::Rates;
pub(crate) use seconds::Seconds;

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
