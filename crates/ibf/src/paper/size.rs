//! The size of the paper's form, before it is built.

use ibf_butterfly::{Level, Schedule, Tile};
use ibf_kernel::{Error, Side};
use ibf_lowrank::{Compressor, Truncation};

use super::Plan;
use crate::assembly::{Sampler, compressed};

/// The middle blocks whose ranks stand for all.
const SAMPLES: usize = 24;

/// The entries of the factorization before the sweeps.
pub(crate) fn preliminary_entries(schedule: &Schedule) -> usize {
    schedule.tiles().iter().map(|tile| entries(tile, |level| level.grid().size() as f64)).sum::<f64>()
        as usize
}

/// The bytes that a build needs at its peak.
pub(crate) fn estimate(schedule: &Schedule, truncation: Truncation) -> Result<f64, Error> {
    let mut total = 0.0;
    for tile in schedule.tiles() {
        let Some(plan) = Plan::new(schedule, tile) else {
            total += 1.1 * entries(tile, |_| 0.0);
            continue;
        };
        let (boxes, clusters) = (plan.left.subtrees(), plan.left.levels()[0].clusters().len());
        let (mut sampler, mut compressor, mut rank) = (Sampler::default(), Compressor::default(), 0.0);
        for sample in 0..SAMPLES {
            let block = plan.middle(
                (sample * boxes / SAMPLES, (sample * 7 % SAMPLES) * clusters / SAMPLES),
                &mut sampler,
            )?;
            rank +=
                compressor.factor(block, truncation).map_err(compressed)?.0.ncols() as f64 / SAMPLES as f64;
        }
        // Each thread holds one preliminary factor of its subtree, and a wave of subtrees exists twice.
        let subtrees = plan.halves().map(|(half, _)| half.subtrees()).min().unwrap_or(1) as f64;
        let (busy, factors) = (
            (ibf_cpu::parallel::threads() as f64 / subtrees).min(1.0),
            plan.halves().map(|(half, _)| half.levels().len()).sum::<usize>(),
        );
        // Ranks further out are a little above those of the middle.
        total += entries(tile, |_| 1.08 * rank) * (1.08 + busy)
            + busy * entries(tile, |level| level.grid().size() as f64) / factors as f64;
    }
    Ok(16.0 * total)
}

/// The entries of a tile whose box pairs have these ranks.
fn entries(tile: &Tile, rank: impl Fn(&Level) -> f64) -> f64 {
    let boxes = |level: &Level| level.boxes().partition().len() as f64;
    let mut middle = 1.0;
    let mut outer = 0.0;
    for side in [Side::Targets, Side::Sources] {
        let points = tile.indices(side).len() as f64;
        let Some(levels) = tile.wing(side).map(|wing| wing.levels()) else {
            middle *= points;
            continue;
        };
        let row = |level: &Level| level.clusters().len() as f64 * rank(level);
        middle *= boxes(&levels[0]) * rank(&levels[0]);
        outer += levels.windows(2).map(|pair| boxes(&pair[1]) * rank(&pair[1]) * row(&pair[0])).sum::<f64>()
            + points * row(&levels[levels.len() - 1]);
    }
    middle + outer
}
