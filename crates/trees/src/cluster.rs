use std::ops::Range;

use crate::bounds::extent;
use crate::{Coords, CoordsBuf, Error, Partition, Permutation};

/// A cluster with this many times the average number of points is halved, whatever its size.
const CROWDED: usize = 3;

/// A tree whose boxes fit their points tightly, for sets that only need to be grouped.
///
/// The size of a cluster is its longest side, each axis scaled by a weight. A new level halves the
/// clusters that are over half the largest size, and those that hold far more than their share of
/// the points. The tree grows one level at a time, as far as the caller needs.
#[derive(Clone, Debug)]
pub struct ClusterTree {
    weights: Vec<f64>,
    order: Permutation,
    /// The coordinates, by axis, kept in `order`.
    sorted: Vec<Vec<f64>>,
    levels: Vec<ClusterLevel>,
    /// The side along which each cluster of the last level would be halved.
    sides: Vec<Side>,
    halves_crowded: bool,
}

/// The clusters at one depth of a [`ClusterTree`].
#[derive(Clone, Debug)]
pub struct ClusterLevel {
    partition: Partition,
    centres: CoordsBuf,
    diameters: Vec<f64>,
    /// For each axis, the cluster that is widest along it.
    widest: Vec<usize>,
    size: f64,
}

#[derive(Clone, Copy, Debug)]
struct Side {
    axis: usize,
    middle: f64,
    size: f64,
}

impl ClusterTree {
    /// The tree with a single level, which holds all `points` in one cluster.
    pub fn new(points: Coords<'_>, weights: &[f64]) -> Result<Self, Error> {
        if weights.len() != points.dim() || !weights.iter().all(|weight| weight.is_finite() && *weight >= 0.0)
        {
            return Err(Error::Weights);
        }
        let mut tree = Self {
            weights: weights.to_vec(),
            order: Permutation((0..points.len() as u32).collect()),
            sorted: (0..points.dim()).map(|axis| points.axis(axis).to_vec()).collect(),
            levels: Vec::new(),
            sides: Vec::new(),
            halves_crowded: true,
        };
        tree.push_level(if points.is_empty() { vec![0] } else { vec![0, points.len() as u32] });
        Ok(tree)
    }

    /// From now on, clusters are halved by their size alone, however many points they hold. A dense
    /// place then adds no clusters. And all that are long along the axis of the largest are halved along
    /// that one, so that a few of another shape do not keep a level wide along every axis.
    #[doc(hidden)]
    #[must_use]
    pub fn by_size_alone(self) -> Self {
        Self { halves_crowded: false, ..self }
    }

    /// Adds a level, and tells whether it could: it cannot once every cluster is a single point.
    pub fn deepen(&mut self) -> bool {
        let ClusterLevel { partition, size, .. } = self.levels[self.levels.len() - 1].clone();
        let points = self.order.0.len();
        if partition.len() == points {
            return false;
        }
        let crowded = match (size > 0.0, self.halves_crowded) {
            // The points of each cluster coincide, so only their number can fall.
            (false, _) => 1,
            (true, true) => CROWDED * points / partition.len(),
            (true, false) => points,
        };
        let mut offsets = vec![0];
        let mut scratch = Scratch::default();
        for (range, side) in partition.ranges().zip(std::mem::take(&mut self.sides)) {
            if side.size > 0.5 * size || range.len() > crowded {
                offsets.push(self.halve(range.clone(), side, &mut scratch) as u32);
            }
            offsets.push(range.end as u32);
        }
        self.push_level(offsets);
        true
    }

    /// The order of the points in which every cluster is contiguous. Deepening refines it.
    pub fn permutation(&self) -> &Permutation {
        &self.order
    }

    /// The levels, from the root on.
    pub fn levels(&self) -> &[ClusterLevel] {
        &self.levels
    }

    /// Moves the points below the middle of `side` to the front of `range`; returns where they end.
    fn halve(&mut self, range: Range<usize>, side: Side, scratch: &mut Scratch) -> usize {
        let keys = &self.sorted[side.axis][range.clone()];
        let below = keys.iter().filter(|&&key| key < side.middle).count();
        if below == 0 {
            // The points coincide, to rounding.
            return range.start + range.len() / 2;
        }
        if keys[..below].iter().any(|&key| key >= side.middle) {
            let mut next = [below as u32, 0];
            scratch.places.clear();
            scratch.places.extend(keys.iter().map(|&key| {
                let lower = u32::from(key < side.middle);
                let place = if lower == 1 { next[1] } else { next[0] };
                next = [next[0] + 1 - lower, next[1] + lower];
                place
            }));
            rearrange(&mut self.order.0[range.clone()], &scratch.places, &mut scratch.indices);
            for values in &mut self.sorted {
                rearrange(&mut values[range.clone()], &scratch.places, &mut scratch.values);
            }
        }
        range.start + below
    }

    fn push_level(&mut self, offsets: Vec<u32>) {
        let partition = Partition::new(offsets);
        let mut by_axis: Vec<Vec<Side>> = Vec::new();
        let centres = CoordsBuf::from_axes(self.weights.len(), |axis, out| {
            let side = |range| {
                let (low, high) = extent(&self.sorted[axis][range]);
                Side { axis, middle: 0.5 * low + 0.5 * high, size: self.weights[axis] * (high - low) }
            };
            by_axis.push(partition.ranges().map(side).collect());
            out.extend(by_axis[axis].iter().map(|side| side.middle));
        });
        let sides_of = |cluster: usize| by_axis.iter().map(move |sides| sides[cluster]);
        let widest_of =
            |sides: &Vec<Side>| (0..sides.len()).max_by(|&a, &b| sides[a].size.total_cmp(&sides[b].size));
        let widest: Vec<usize> = by_axis.iter().filter_map(widest_of).collect();
        let largest = longest(by_axis.iter().zip(&widest).map(|(sides, &cluster)| sides[cluster]));
        let to_halve = |cluster: usize| {
            let shared = by_axis[largest.axis][cluster];
            if !self.halves_crowded && shared.size > 0.5 * largest.size {
                shared
            } else {
                longest(sides_of(cluster))
            }
        };
        self.sides = (0..partition.len()).map(to_halve).collect();
        let diameters =
            (0..partition.len()).map(|cluster| sides_of(cluster).map(|side| side.size).sum()).collect();
        self.levels.push(ClusterLevel { partition, centres, diameters, widest, size: largest.size });
    }
}

/// The first of the longest `sides`. If none has a length, one that has no point below its middle.
fn longest(sides: impl Iterator<Item = Side>) -> Side {
    let none = Side { axis: 0, middle: f64::NEG_INFINITY, size: 0.0 };
    sides.fold(none, |longest, side| if side.size > longest.size { side } else { longest })
}

impl ClusterLevel {
    /// Which points each cluster holds.
    pub fn partition(&self) -> &Partition {
        &self.partition
    }

    /// The middle of each cluster's bounding box.
    pub fn centres(&self) -> Coords<'_> {
        self.centres.view()
    }

    /// For each cluster, the sum of its sides, each scaled by its weight.
    pub fn diameters(&self) -> &[f64] {
        &self.diameters
    }

    /// For each axis, the cluster that is widest along it; none if there are no clusters.
    #[doc(hidden)]
    pub fn widest(&self) -> &[usize] {
        &self.widest
    }

    /// The size of the largest cluster.
    pub fn size(&self) -> f64 {
        self.size
    }
}

#[derive(Default)]
struct Scratch {
    places: Vec<u32>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

fn rearrange<T: Copy>(items: &mut [T], places: &[u32], copy: &mut Vec<T>) {
    copy.clear();
    copy.extend_from_slice(items);
    copy.iter().zip(places).for_each(|(item, &place)| items[place as usize] = *item);
}
