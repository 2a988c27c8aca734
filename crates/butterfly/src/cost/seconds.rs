//! The time and the memory of a matrix-free apply.

use ibf_kernel::Side;
use ibf_plan::cost::{AMPLITUDE, EXPONENTIAL, MULTIPLICATION, PRODUCT, SINGLE, VISIT};

use super::{CostModel, LevelSize, TileSize};
use crate::engine::{BLOCK_LANES, LANES, buffered};
use crate::schedule::Arithmetic;
use crate::tuning::cost::*;
use crate::{Estimate, MAX_INTERPOLATED_DIM, Schedule, Tile};

/// The rates of [`ibf_plan::cost`] that a butterfly depends on, as values that `cargo xtask calibrate` can vary.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rates {
    /// The seconds of one vectorised multiplication, per lane. It is the unit of the next two.
    pub multiplication: f64,
    /// One `exp(2πi t)`.
    pub exponential: f64,
    /// Visiting one box.
    pub visit: f64,
    /// The time of work on coefficients in single precision, against that in double.
    pub single: f64,
}

impl Rates {
    /// The rates that the planner uses.
    pub const PLANNED: Self =
        Self { multiplication: MULTIPLICATION, exponential: EXPONENTIAL, visit: VISIT, single: SINGLE };
}

/// The [`CostModel`] of the matrix-free form, in seconds on one thread.
pub(crate) struct Seconds {
    rates: Rates,
    /// The factor on all work on coefficients, for their precision.
    narrowing: f64,
}

impl Seconds {
    pub(crate) const DOUBLE: Self = Self { rates: Rates::PLANNED, narrowing: 1.0 };
    pub(crate) const SINGLE: Self = Self { rates: Rates::PLANNED, narrowing: SINGLE };

    /// The work to evaluate one entry and add it to a sum.
    fn entry(&self, tile: &TileSize) -> f64 {
        let amplitude = if tile.amplitude { tile.phase_cost + AMPLITUDE } else { 0.0 };
        tile.phase_cost + amplitude + self.narrowing * (self.rates.exponential + PRODUCT)
    }

    /// The work, for each lane of a parent box, to interpolate its nodes to those of its children.
    fn interpolation(from: &LevelSize, to: &LevelSize, split: Option<usize>) -> f64 {
        let changed = (0..MAX_INTERPOLATED_DIM).filter(|&axis| from.orders[axis] != to.orders[axis]);
        let main_axis = split.or(changed.clone().next_back()).unwrap_or(0);
        // The even and the odd part of a line take half the weights each.
        let weights = |axis: usize| 0.5 * WEIGHT * from.orders[axis] as f64;
        let mut nodes = from.nodes();
        let mut work = 0.0;
        for axis in changed.filter(|&axis| axis != main_axis) {
            work += FOLDING * nodes;
            nodes *= to.orders[axis] as f64 / from.orders[axis] as f64;
            work += nodes * (weights(axis) + UNFOLDING + STORING);
        }
        let children = if split.is_some() { 2.0 } else { 1.0 };
        work + FOLDING * nodes + children * to.nodes() * (weights(main_axis) + UNFOLDING)
    }
}

/// Clusters fill whole registers.
fn lanes(clusters: f64) -> f64 {
    (clusters / LANES as f64).ceil() * LANES as f64
}

/// The factor on a stage that shares `points` among so few `tasks` that threads are idle.
fn idling(points: f64, tasks: f64) -> f64 {
    if tasks < FEW_TASKS && points > LARGE_TASK * tasks { 1.0 + IDLE / tasks.max(1.0) } else { 1.0 }
}

impl CostModel for Seconds {
    fn direct(&self, tile: &TileSize) -> f64 {
        let in_double = Self { narrowing: 1.0, ..*self };
        self.rates.multiplication * tile.points * tile.others * in_double.entry(tile)
    }

    fn start(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        let lanes = lanes(level.clusters);
        // The members of a cluster, and its centre.
        let entries_per_lane = PADDING * tile.others / level.clusters + 1.0;
        let per_box = level.nodes() * lanes * entries_per_lane * self.entry(tile) + self.rates.visit;
        let tasks = level.boxes * (lanes / BLOCK_LANES as f64).ceil();
        self.rates.multiplication * level.boxes * per_box * idling(tile.others, tasks)
    }

    fn step(&self, tile: &TileSize, from: &LevelSize, to: &LevelSize, split: Option<usize>) -> f64 {
        let lanes = lanes(to.clusters);
        let child_lanes = lanes * (from.clusters / to.clusters - ODD_CHILDREN).ceil();
        let per_parent =
            self.rates.visit + self.narrowing * child_lanes * Self::interpolation(from, to, split);
        let mut per_node = self.narrowing * STORING * lanes;
        if from.clusters > to.clusters {
            per_node += (child_lanes + lanes) * tile.phase_cost;
            per_node += self.narrowing * child_lanes * (self.rates.exponential + MERGING);
        }
        self.rates.multiplication * (from.boxes * per_parent + to.boxes * to.nodes() * per_node)
    }

    fn end(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        let orders: Vec<f64> =
            level.orders.iter().filter(|&&order| order > 1).map(|&order| order as f64).collect();
        let (interpolation, weights) = if tile.grid && orders.len() > 1 {
            // Axis by axis: each earlier pass is shared by the targets along one side of the box.
            let side = (tile.points / level.boxes).powf(1.0 / orders.len() as f64);
            (orders.iter().fold(0.0, |earlier, order| (earlier / side + WEIGHT) * order), 0.0)
        } else {
            (WEIGHT * level.nodes(), WEIGHT * level.nodes() + LAGRANGE * orders.iter().sum::<f64>())
        };
        let per_lane =
            tile.phase_cost + self.narrowing * (interpolation + self.rates.exponential + COLLECTING);
        let per_point = lanes(level.clusters) * per_lane + weights + OUTPUT;
        let work =
            tile.points * per_point * idling(tile.points, level.boxes) + level.boxes * self.rates.visit;
        self.rates.multiplication * work
    }
}

impl Schedule {
    /// The time and memory of a matrix-free apply.
    pub fn estimate(&self) -> Estimate {
        let kept: f64 = self.tiles.iter().map(|tile| self.kept_bytes(tile)).sum();
        // Tiles run one after another, and share their scratch.
        let scratch = self.tiles.iter().map(scratch_bytes).fold(0.0, f64::max);
        Estimate { seconds: self.seconds_at(Rates::PLANNED), bytes: kept + scratch }
    }

    /// The time of a matrix-free apply on a processor with these `rates`.
    #[doc(hidden)]
    pub fn seconds_at(&self, rates: Rates) -> f64 {
        let of_tile = |tile: &Tile| {
            if tile.is_direct() {
                let size =
                    TileSize::new(&self.problem, tile.indices.targets.len(), tile.indices.sources.len());
                return Seconds { rates, narrowing: 1.0 }.direct(&size);
            }
            // The switch between two wings costs about as much as their starts would.
            let narrowing = |single| if single { rates.single } else { 1.0 };
            tile.wings()
                .map(|wing| wing.cost(&Seconds { rates, narrowing: narrowing(wing.is_single_precision()) }))
                .sum()
        };
        self.tiles.iter().map(of_tile).sum()
    }

    fn kept_bytes(&self, tile: &Tile) -> f64 {
        let per_point =
            |side| BYTES_PER_POINT + BYTES_PER_COORDINATE * self.problem.points(side).dim() as f64;
        Side::BOTH.into_iter().map(|side| tile.indices[side].len() as f64 * per_point(side)).sum()
    }
}

fn scratch_bytes(tile: &Tile) -> f64 {
    let switches_sides = tile.wings().count() == 2;
    let of_wing = |wing: &crate::Wing| {
        let first = LevelSize::of(&wing.levels[0]);
        let at_switch = if switches_sides { first.boxes * first.clusters * first.nodes() } else { 0.0 };
        let bytes = match wing.arithmetic {
            Arithmetic::Double => size_of::<[f64; 2]>(),
            Arithmetic::Single { .. } => size_of::<[f32; 2]>(),
        };
        bytes as f64 * (buffered(wing) + at_switch)
    };
    tile.wings().map(of_wing).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TILE: TileSize = TileSize {
        points: 1e5,
        others: 1e5,
        grid: false,
        dimension: 2.0,
        phase_cost: 10.0,
        amplitude: false,
    };
    const LEVEL: LevelSize = LevelSize { boxes: 256.0, clusters: 16.0, orders: [10, 10, 1] };

    #[test]
    fn a_grid_is_cheaper_to_reach_than_scattered_points() {
        let on_grid = Seconds::DOUBLE.end(&TileSize { grid: true, ..TILE }, &LEVEL);
        assert!(2.0 * on_grid < Seconds::DOUBLE.end(&TILE, &LEVEL));
    }

    #[test]
    fn only_a_step_that_merges_evaluates_phases() {
        let costly = TileSize { phase_cost: 1000.0, ..TILE };
        let step =
            |tile, clusters| Seconds::DOUBLE.step(tile, &LEVEL, &LevelSize { clusters, ..LEVEL }, Some(0));
        assert!(step(&costly, 16.0) == step(&TILE, 16.0) && step(&costly, 8.0) > step(&TILE, 8.0));
    }

    #[test]
    fn other_methods_are_compared_by_the_same_time_for_an_entry() {
        use ibf_workloads::{Workload, dot, grid};
        let line = || grid(&[(0.0, 1.0, 2)]);
        let damped = Workload::with_amplitude("", dot, |_, _| ibf_kernel::c64::I, line(), line());
        for problem in [damped.problem, Workload::closure("", dot, line(), line()).problem] {
            let ours = Seconds::DOUBLE.direct(&TileSize::new(&problem, 1, 1));
            assert!((ibf_plan::cost::of_entry(&problem) / ours - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn direct_sums_are_always_in_double_precision() {
        assert_eq!(Seconds::SINGLE.direct(&TILE), Seconds::DOUBLE.direct(&TILE));
        assert!(Seconds::SINGLE.start(&TILE, &LEVEL) < Seconds::DOUBLE.start(&TILE, &LEVEL));
    }
}
