//! The size of the skeleton form, for the planner to minimise.

use ibf_butterfly::{CostModel, LevelSize, Schedule, TileSize};
use ibf_cpu::sort;
use ibf_kernel::Side;
use ibf_sparse_factor::Precision;

/// The stored entries, plus a little for the time that each block takes to visit, and that large
/// blocks take to factor.
pub(crate) struct Entries;

/// The rank of a box pair. It falls short of the number of nodes, since products of high degrees
/// along several axes are negligible, and axes beyond the dimension of the points add nothing.
fn rank(tile: &TileSize, level: &LevelSize) -> f64 {
    let mut orders: Vec<f64> = level.orders().iter().map(|&order| order as f64).collect();
    sort::by_key(&mut orders, |order| -order);
    let axis = |(index, order): (i32, &f64)| {
        let useful = if index == 0 { 0.93 * order } else { 0.75 * order };
        useful.max(1.0).powf((tile.dimension - f64::from(index) + 0.1).clamp(0.0, 1.0))
    };
    (0..)
        .zip(&orders)
        .map(axis)
        .product::<f64>()
        .min(tile.others / level.clusters)
        .min(tile.points / level.boxes)
        .max(1.0)
}

/// The block rows of a level, each of which chooses among `candidates` columns.
fn block_rows(tile: &TileSize, level: &LevelSize, candidates: f64) -> f64 {
    let rank = rank(tile, level).min(candidates);
    let (indices, factoring) = (
        20.0 + candidates / 4.0 + rank,
        level.nodes().min(tile.points / level.boxes) * candidates * rank / 8000.0,
    );
    level.boxes
        * level.clusters
        * (rank * (candidates - rank) + indices + factoring)
        * (1.0 + candidates / 4000.0)
}

impl CostModel for Entries {
    fn direct(&self, tile: &TileSize) -> f64 {
        tile.points * tile.others
    }

    fn start(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        block_rows(tile, level, tile.others / level.clusters)
    }

    fn step(&self, tile: &TileSize, from: &LevelSize, to: &LevelSize, _: Option<usize>) -> f64 {
        block_rows(tile, to, rank(tile, from) * from.clusters / to.clusters)
    }

    fn end(&self, tile: &TileSize, level: &LevelSize) -> f64 {
        tile.points * level.clusters * rank(tile, level)
    }
}

/// The bytes that a build needs at its peak.
pub(crate) fn estimate(schedule: &Schedule) -> f64 {
    let entries = schedule.tiles().iter().map(|tile| {
        let dense = tile.indices(Side::Targets).len() as f64 * tile.indices(Side::Sources).len() as f64;
        tile.wing(Side::Targets).or(tile.wing(Side::Sources)).map_or(dense, |wing| wing.cost(&Entries))
    });
    peak_bytes(entries.sum(), super::precision(schedule))
}

/// The same for so many `entries`.
pub(super) fn peak_bytes(entries: f64, precision: Precision) -> f64 {
    1.1 * entries * if precision == Precision::Single { 8.0 } else { 16.0 }
}
