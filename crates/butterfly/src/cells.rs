//! Boxes or clusters that are given by geometry alone, so that any rank can tell in which one a point lies.

use ibf_cpu::sort;
use ibf_kernel::Error;
use ibf_trees::{Bounds, Coords, CoordsBuf, DyadicLevel, DyadicTree};

/// A box that is halved again and again. Its parts after `depth` halvings are the *cells* of that depth.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "ranks", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Cells {
    #[cfg_attr(feature = "ranks", serde(with = "crate::distributed::wire::bounds"))]
    pub(crate) root: Bounds,
    /// The axis of each halving.
    pub(crate) splits: Vec<usize>,
}

impl Cells {
    /// Cells for a set of `len` points, from a `sample` that holds its extremes. Each halving takes the axis that is
    /// longest by the `weights`, until there are none but flat ones, or cells cannot be told apart.
    pub(crate) fn around(sample: Coords<'_>, len: usize, weights: &[f64]) -> Self {
        let tight = Bounds::of(sample);
        // With half a step of room at both ends, the points of a grid lie in the middle of their cells.
        let room = |axis: usize| {
            let values = distinct(sample.axis(axis)).len();
            let steps = if 2 * values <= sample.len() { values } else { len } - 1;
            tight.half_width(axis) / steps.max(1) as f64
        };
        let (lower, upper) = (0..tight.dim())
            .map(|axis| (tight.lower()[axis] - room(axis), tight.upper()[axis] + room(axis)))
            .unzip();
        let root = Bounds::new(lower, upper).unwrap_or(tight);

        let mut sizes: Vec<f64> = (0..root.dim()).map(|axis| weights[axis] * root.half_width(axis)).collect();
        let next_split = || {
            let axis = (0..sizes.len()).rev().max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]))?;
            sizes[axis] /= 2.0;
            (sizes[axis] > 0.0).then_some(axis)
        };
        Self { splits: std::iter::from_fn(next_split).take(DyadicTree::MAX_DEPTH).collect(), root }
    }

    /// The tree of `points`, down to `depth`.
    pub(crate) fn tree(&self, points: Coords<'_>, depth: usize) -> Result<DyadicTree, Error> {
        Ok(DyadicTree::new(points, &self.root, &self.splits[..depth])?)
    }

    /// The number of the cell of each point, at `depth`.
    pub(crate) fn keys(&self, points: Coords<'_>, depth: usize) -> Result<Vec<u64>, Error> {
        Ok(DyadicTree::keys(points, &self.root, &self.splits[..depth])?)
    }

    /// How often each axis has been halved at `depth`.
    pub(crate) fn depths(&self, depth: usize) -> Vec<u32> {
        let count = |axis| self.splits[..depth].iter().filter(|&&split| split == axis).count() as u32;
        (0..self.root.dim()).map(count).collect()
    }
}

/// The middle of each occupied cell.
pub(crate) fn middles(level: &DyadicLevel) -> CoordsBuf {
    CoordsBuf::from_axes(level.depths().len(), |axis, out| {
        out.extend((0..level.partition().len()).map(|index| level.interval(index, axis).0));
    })
}

/// The different `values`, ascending.
pub(crate) fn distinct(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    sort::reals(&mut values);
    values.dedup();
    values
}

/// Whether a set of `len` points seems to be a grid: the values that a `sample` has along its axes make no more
/// combinations than that.
pub(crate) fn seems_a_grid(sample: Coords<'_>, len: usize) -> bool {
    let combinations: f64 = (0..sample.dim()).map(|axis| distinct(sample.axis(axis)).len() as f64).product();
    sample.dim() > 1 && combinations <= len as f64
}

#[cfg(test)]
mod tests {
    use ibf_workloads::{grid, scattered};

    use super::*;

    #[test]
    fn the_cells_of_a_grid_are_centred_on_their_points() {
        let points = grid(&[(0.0, 7.0, 8), (0.0, 3.0, 4)]);
        let cells = Cells::around(points.coords(), 32, &[1.0, 1.0]);
        assert_eq!(cells.splits[..3], [0, 0, 1]);
        let middles = middles(&cells.tree(points.coords(), 3).unwrap().levels()[3]);
        assert_eq!(middles.view().point(0)[..2], [0.5, 0.5]);
        assert!(seems_a_grid(points.coords(), 32));
        assert!(!seems_a_grid(scattered(100, &[(0.0, 1.0); 2], 0).coords(), 1000));
    }
}
