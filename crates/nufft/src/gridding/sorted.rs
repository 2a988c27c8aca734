//! The points in the order in which they are spread.

use std::ops::Range;

use ibf_cpu::precision::Real;
use ibf_cpu::{pages, parallel};

use super::placement::Placement;
use super::tiling::{PerAxis, Tiling, strides};
use crate::simd::InstructionSet;
use crate::tuning::{BLOCK, CROWD, VALUES_PER_TASK};

/// Consecutive sorted points of one slab that are spread in the same way.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Run {
    pub(super) points: Range<usize>,
    /// If these are the points of one crowded tile, its origin in the slab. Such points are spread on
    /// *patches*, small arrays of their own, and all others straight on the grid.
    pub(super) crowded: Option<PerAxis>,
}

/// Points sorted by layer, then by tile, and then as the caller gave them.
pub(super) struct Sorted<T> {
    /// The caller's index of each sorted point.
    pub(super) order: Vec<u32>,
    /// The inverse of `order`.
    pub(super) ranks: Vec<u32>,
    /// The first cell of each point's window, in its slab or its patch.
    pub(super) corners: Vec<u32>,
    /// For each axis and then for the layers, each point's offset in its cell, and a block of padding.
    pub(super) offsets: Vec<Vec<T>>,
    /// The runs of each slab of each layer.
    pub(super) runs: Vec<Vec<Vec<Run>>>,
}

impl<T: Real> Sorted<T> {
    pub(super) fn new(
        tiling: &Tiling,
        axes: &[Placement<'_>],
        layers: Option<&Placement<'_>>,
        instructions: InstructionSet,
    ) -> Self {
        let keys = keys(tiling, axes, layers, instructions);
        let layer_count = layers.map_or(1, |layers| layers.corners.len);
        let mut counts = vec![0u32; layer_count * tiling.tile_count()];
        for &key in &keys {
            counts[key as usize] += 1;
        }
        let runs = runs(tiling, &counts);
        let (order, ranks) = counting_sort(keys, counts);

        let mut sorted = Self { corners: pages::zeros(order.len()), order, ranks, offsets: Vec::new(), runs };
        let mut in_patch = vec![false; sorted.order.len()];
        for run in sorted.runs.iter().flatten().flatten().filter(|run| run.crowded.is_some()) {
            in_patch[run.points.clone()].fill(true);
        }
        for (axis, placement) in (tiling.first_axis..).zip(axes) {
            let within_slab = if axis == tiling.first_axis { tiling.thickness as u32 - 1 } else { u32::MAX };
            let on_grid = Step { mask: within_slab, stride: strides(tiling.shape)[axis] as u32 };
            let on_patch =
                Step { mask: tiling.tile[axis] as u32 - 1, stride: strides(tiling.patch)[axis] as u32 };
            sorted.place(placement, &in_patch, [on_grid, on_patch], instructions);
        }
        if let Some(layers) = layers {
            sorted.place(layers, &in_patch, [Step { mask: 0, stride: 0 }; 2], instructions);
        }
        sorted
    }

    /// Appends the offsets along one axis, and adds its share to the corners.
    fn place(
        &mut self,
        placement: &Placement<'_>,
        in_patch: &[bool],
        steps: [Step; 2],
        instructions: InstructionSet,
    ) {
        let [on_grid, on_patch] = steps;
        let mut offsets = pages::zeros::<T>(self.order.len() + BLOCK);
        let tasks = self.corners.chunks_mut(VALUES_PER_TASK).zip(offsets.chunks_mut(VALUES_PER_TASK));
        parallel::for_each(
            tasks.zip(self.order.chunks(VALUES_PER_TASK)).enumerate(),
            |(task, ((corners, offsets), order))| {
                let coordinates: Vec<f64> =
                    order.iter().map(|&index| placement.coordinates[index as usize]).collect();
                let in_patch = &in_patch[task * VALUES_PER_TASK..];
                let placement = *placement;
                instructions.vectorise(
                    #[inline(always)]
                    move || {
                        let points = coordinates.iter().zip(in_patch);
                        for ((corner, slot), (&coordinate, &in_patch)) in
                            corners.iter_mut().zip(offsets).zip(points)
                        {
                            let (cell, offset) = placement.locate(coordinate);
                            let step = if in_patch { on_patch } else { on_grid };
                            *corner = corner.wrapping_add((cell & step.mask).wrapping_mul(step.stride));
                            *slot = T::narrow(offset);
                        }
                    },
                );
            },
        );
        self.offsets.push(offsets);
    }
}

/// A cell along one axis adds `(cell & mask) · stride` to an index.
#[derive(Clone, Copy)]
struct Step {
    mask: u32,
    stride: u32,
}

/// The number of each point's tile, counted through all layers.
fn keys(
    tiling: &Tiling,
    axes: &[Placement<'_>],
    layers: Option<&Placement<'_>>,
    instructions: InstructionSet,
) -> Vec<u32> {
    let mut keys = pages::zeros::<u32>(axes[0].coordinates.len());
    parallel::for_each(keys.chunks_mut(VALUES_PER_TASK).enumerate(), |(task, keys)| {
        let mut add_digit = |placement: Placement<'_>, tile: usize, tiles: usize| {
            let coordinates = &placement.coordinates[task * VALUES_PER_TASK..];
            let keys = &mut *keys;
            instructions.vectorise(
                #[inline(always)]
                move || {
                    let shift = tile.trailing_zeros() % u32::BITS;
                    for (key, &coordinate) in keys.iter_mut().zip(coordinates) {
                        *key = key
                            .wrapping_mul(tiles as u32)
                            .wrapping_add(placement.locate(coordinate).0 >> shift);
                    }
                },
            );
        };
        if let Some(layers) = layers {
            add_digit(*layers, 1, layers.corners.len);
        }
        for (axis, placement) in (tiling.first_axis..).zip(axes) {
            add_digit(*placement, tiling.tile[axis], tiling.tiles[axis]);
        }
    });
    keys
}

/// The order that sorts `keys`, and its inverse. Each key occurs `counts[key]` times.
fn counting_sort(mut keys: Vec<u32>, mut counts: Vec<u32>) -> (Vec<u32>, Vec<u32>) {
    let mut total = 0;
    for count in &mut counts {
        total += std::mem::replace(count, total);
    }
    let mut order = pages::zeros(keys.len());
    for (index, key) in keys.iter_mut().enumerate() {
        let next = &mut counts[*key as usize];
        order[*next as usize] = index as u32;
        *key = *next;
        *next += 1;
    }
    (order, keys)
}

/// The runs of each slab of each layer, from the number of points in each tile.
fn runs(tiling: &Tiling, counts: &[u32]) -> Vec<Vec<Vec<Run>>> {
    let mut end = 0;
    let mut runs_of_slab = |(slab, counts): (usize, &[u32])| {
        let mut runs: Vec<Run> = Vec::new();
        for (tile, &count) in (slab * tiling.tiles_per_slab()..).zip(counts).filter(|(_, count)| **count > 0)
        {
            let points = end..end + count as usize;
            end = points.end;
            let crowded = (points.len() > CROWD).then(|| tiling.origin_in_slab(tile));
            match runs.last_mut() {
                Some(last) if last.crowded.is_none() && crowded.is_none() => last.points.end = end,
                _ => runs.push(Run { points, crowded }),
            }
        }
        runs
    };
    let layers = counts.chunks(tiling.tile_count());
    layers
        .map(|layer| layer.chunks(tiling.tiles_per_slab()).enumerate().map(&mut runs_of_slab).collect())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sort_is_stable() {
        let (order, ranks) = counting_sort(vec![2, 0, 2, 0, 3], vec![2, 0, 2, 1]);
        assert_eq!(order, [1, 3, 0, 2, 4]);
        assert_eq!(ranks, [2, 0, 3, 1, 4]);
    }

    #[test]
    fn a_crowded_tile_has_a_run_of_its_own() {
        let tile = crate::tuning::TILES[0][2];
        let tiling = Tiling::new(&[5 * tile], 4);
        let expected = [
            Run { points: 0..3, crowded: None },
            Run { points: 3..CROWD + 4, crowded: Some([0, 0, 3 * tile]) },
            Run { points: CROWD + 4..CROWD + 9, crowded: None },
        ];
        assert_eq!(runs(&tiling, &[1, 0, 2, CROWD as u32 + 1, 5]), [[expected]]);
    }
}
