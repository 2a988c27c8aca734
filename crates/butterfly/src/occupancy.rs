//! How many boxes would be occupied at given depths, without building a tree.

use std::collections::HashMap;

use ibf_trees::{Bounds, Coords, DyadicTree};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::index::sample;

use crate::MAX_INTERPOLATED_DIM;
use crate::cells::{distinct, seems_a_grid};
use crate::tuning::occupancy::*;

/// Points are kept as their places among the finest boxes there can be.
const DEPTH: u32 = DyadicTree::MAX_DEPTH as u32;

pub(crate) struct Occupancy {
    points: usize,
    /// Whether the points are a tensor grid; `cells` then lists each axis, and otherwise a sample.
    pub(crate) grid: bool,
    cells: Vec<Vec<u64>>,
    known: HashMap<Vec<u32>, f64>,
}

impl Occupancy {
    pub(crate) fn new(points: Coords<'_>, root: &Bounds) -> Self {
        let axes = points.tensor_shape().filter(|_| points.dim() > 1).map(|shape| {
            let values = |axis: usize| {
                let run = shape[axis + 1..].iter().product();
                points.axis(axis).iter().step_by(run).take(shape[axis]).copied().collect()
            };
            (0..shape.len()).map(values).collect()
        });
        Self::from_parts(points, axes, root, points.len())
    }

    /// For a set of `len` points, of which only a `sample` is at hand.
    pub(crate) fn of_sample(sample: Coords<'_>, root: &Bounds, len: usize) -> Self {
        let axes = seems_a_grid(sample, len)
            .then(|| (0..sample.dim()).map(|axis| distinct(sample.axis(axis))).collect());
        Self::from_parts(sample, axes, root, len)
    }

    /// From the `axes` of a grid, or else from some of `points`.
    fn from_parts(points: Coords<'_>, axes: Option<Vec<Vec<f64>>>, root: &Bounds, len: usize) -> Self {
        let count = points.len().min(LEAST_SAMPLE.max(SAMPLE_PER_ROOT * len.isqrt()));
        let chosen = sample(&mut Xoshiro256PlusPlus::seed_from_u64(0), points.len(), count).into_vec();
        let cells = |axis: usize| match &axes {
            Some(axes) => axes[axis].iter().map(|&value| root.cell(axis, DEPTH, value)).collect(),
            None => chosen.iter().map(|&index| root.cell(axis, DEPTH, points.axis(axis)[index])).collect(),
        };
        Self {
            points: len,
            grid: axes.is_some(),
            cells: (0..points.dim()).map(cells).collect(),
            known: HashMap::new(),
        }
    }

    /// The boxes that are occupied when each axis is halved `depths` times. Exact for grids and small sets.
    pub(crate) fn boxes(&mut self, depths: &[u32]) -> f64 {
        if let Some(&count) = self.known.get(depths) {
            return count;
        }
        let split: Vec<usize> = (0..depths.len()).filter(|&axis| depths[axis] > 0).collect();
        let alone = |axis: usize| {
            (0..depths.len()).map(|other| if other == axis { depths[axis] } else { 0 }).collect::<Vec<_>>()
        };
        let bound = match split[..] {
            [] => 1.0,
            [axis] => f64::from(depths[axis]).exp2(),
            _ => split.iter().map(|&axis| self.boxes(&alone(axis))).product(),
        };
        let count = if split.is_empty() || (self.grid && split.len() > 1) {
            bound
        } else {
            self.count(&split, depths).min(bound)
        };
        self.known.insert(depths.to_vec(), count);
        count
    }

    /// The dimension of the set that the points fill: how fast the boxes multiply as they are halved.
    pub(crate) fn dimension(&mut self) -> f64 {
        let dim = self.cells.len();
        let to_single_points = (self.points as f64).log2() / dim.min(MAX_INTERPOLATED_DIM) as f64;
        let depth = (to_single_points - ABOVE_SPACING).clamp(1.0, DEEPEST) as u32;
        (self.boxes(&vec![depth; dim]) / self.boxes(&vec![depth - 1; dim])).log2().max(1.0)
    }

    fn count(&self, axes: &[usize], depths: &[u32]) -> f64 {
        let len = self.cells[axes[0]].len();
        // A hash of the box that sampled point `k` lies in.
        let key = |k: usize| {
            axes.iter().fold(0u64, |key, &axis| {
                key.wrapping_mul(0x9E37_79B9_7F4A_7C15)
                    .wrapping_add(self.cells[axis][k] >> (DEPTH - depths[axis].min(DEPTH)))
            })
        };
        let mut keys: Vec<u64> = (0..len).map(key).collect();
        keys.sort_unstable();
        let (seen, once) = keys
            .chunk_by(|a, b| a == b)
            .fold((0.0, 0.0), |(seen, once), run| (seen + 1.0, once + f64::from(run.len() == 1)));
        // Boxes seen once tell how much of the set lies in boxes not seen (Good and Turing).
        let unsampled = if self.grid { 0.0 } else { 1.0 - len as f64 / self.points as f64 };
        (seen / (1.0 - unsampled * once / len as f64)).min(self.points as f64)
    }
}

#[cfg(test)]
mod tests {
    use ibf_kernel::Points;
    use ibf_workloads::{curve, grid, scattered};

    use super::*;

    fn of(points: Points) -> Occupancy {
        Occupancy::new(points.coords(), &Bounds::of(points.coords()))
    }

    #[test]
    fn a_grid_is_counted_and_a_large_set_estimated() {
        assert_eq!(of(grid(&[(0.0, 1.0, 5), (0.0, 1.0, 100)])).boxes(&[4, 3]), 5.0 * 8.0);
        let estimate = of(scattered(100_000, &[(0.0, 1.0); 2], 0)).boxes(&[6, 6]);
        assert!((3500.0..=4096.0).contains(&estimate), "{estimate}");
    }

    #[test]
    fn a_curve_has_one_dimension_and_a_plane_two() {
        assert!(of(curve(10_000, |t| [t, t * t])).dimension() < 1.2);
        assert!(of(scattered(10_000, &[(0.0, 1.0); 2], 0)).dimension() > 1.8);
    }
}
