//! The arithmetic that a matrix-free apply cannot avoid, to hold against the machine's peak.

use ibf_butterfly::{CostModel, LevelSize, Schedule, TileSize};
use ibf_transform::Side;

/// Multiplications in one exponential of six terms.
const EXPONENTIAL: f64 = 14.0;

/// Counts multiplications, fused or not, in the exponentials, the complex products and the
/// interpolation. The phase itself, padding and data movement are left out.
struct Multiplications;

impl CostModel for Multiplications {
    fn direct(&self, tile: &TileSize) -> f64 {
        tile.points * tile.others * (EXPONENTIAL + 4.0)
    }

    fn start(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        level.boxes * level.nodes() * (tile.others + level.clusters) * (EXPONENTIAL + 4.0)
    }

    fn step(&self, _: &TileSize, from: &LevelSize, to: &LevelSize, split: Option<usize>) -> f64 {
        let changed = (0..to.orders().len())
            .filter(|&axis| split == Some(axis) || from.orders()[axis] != to.orders()[axis]);
        let factors = if from.clusters > to.clusters { EXPONENTIAL + 4.0 } else { 0.0 };
        to.boxes
            * from.clusters
            * to.nodes()
            * (factors + changed.map(|axis| from.orders()[axis] as f64).sum::<f64>())
    }

    fn end(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        let weights =
            if tile.grid { level.orders().iter().copied().max().unwrap_or(1) as f64 } else { level.nodes() };
        tile.points * level.clusters * (2.0 * weights + EXPONENTIAL + 4.0)
    }
}

/// One in single precision counts half, since a register holds twice as many.
pub(crate) fn multiplications(schedule: &Schedule) -> f64 {
    let count = |tile: &ibf_butterfly::Tile| {
        let direct = tile.indices(Side::Targets).len() as f64
            * tile.indices(Side::Sources).len() as f64
            * (EXPONENTIAL + 4.0);
        tile.wing(Side::Targets).or(tile.wing(Side::Sources)).map_or(direct, |wing| {
            wing.cost(&Multiplications) * if wing.is_single_precision() { 0.5 } else { 1.0 }
        })
    };
    schedule.tiles().iter().map(count).sum()
}
