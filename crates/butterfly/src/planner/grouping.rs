//! The two ways to group the sources into clusters, level by level.

use ibf_kernel::{Error, Problem};
use ibf_trees::{Bounds, ClusterTree, Coords, CoordsBuf, DyadicTree, Partition};

use crate::cells::{Cells, middles};
use crate::occupancy::Occupancy;
use crate::survey::phases;

pub(super) enum Grouping {
    /// Boxes that fit their points, all of which are at hand.
    Fitted(ClusterTree),
    /// Cells, of whose points only a sample is at hand.
    Sampled(Box<Sampled>),
}

pub(super) struct Sampled {
    cells: Cells,
    tree: DyadicTree,
    occupancy: Occupancy,
    /// The points of the whole set.
    len: usize,
    /// For each level so far, the cells that the whole set should occupy.
    counts: Vec<f64>,
}

impl Grouping {
    /// For a set of `len` points.
    pub(super) fn sampled(sample: Coords<'_>, len: usize, weights: &[f64]) -> Result<Self, Error> {
        let cells = Cells::around(sample, len, weights);
        let (tree, occupancy) =
            (cells.tree(sample, cells.splits.len())?, Occupancy::of_sample(sample, &cells.root, len));
        Ok(Self::Sampled(Box::new(Sampled { cells, tree, occupancy, len, counts: vec![1.0] })))
    }

    /// Adds a level, and tells whether it could.
    pub(super) fn deepen(&mut self) -> bool {
        let sampled = match self {
            Self::Fitted(tree) => return tree.deepen(),
            Self::Sampled(sampled) => sampled,
        };
        let level = sampled.counts.len();
        if level > sampled.cells.splits.len() {
            return false;
        }
        // An estimate must not say that halving has lost cells, or more than doubled them.
        let before = sampled.counts[level - 1];
        sampled
            .counts
            .push(sampled.occupancy.boxes(&sampled.cells.depths(level)).clamp(before, 2.0 * before));
        true
    }

    /// The cells, if the clusters are such.
    pub(super) fn cells(&self) -> Option<&Cells> {
        if let Self::Sampled(sampled) = self { Some(&sampled.cells) } else { None }
    }

    /// The order of the points at hand in which every cluster is contiguous.
    pub(super) fn sorted(&self) -> &[u32] {
        match self {
            Self::Fitted(tree) => tree.permutation().indices(),
            Self::Sampled(sampled) => sampled.tree.permutation().indices(),
        }
    }

    pub(super) fn partition(&self, level: usize) -> &Partition {
        match self {
            Self::Fitted(tree) => tree.levels()[level].partition(),
            Self::Sampled(sampled) => sampled.tree.levels()[level].partition(),
        }
    }

    /// The clusters of the whole set.
    pub(super) fn count(&self, level: usize) -> f64 {
        match self {
            Self::Fitted(_) => self.partition(level).len() as f64,
            Self::Sampled(sampled) => sampled.counts[level],
        }
    }

    /// How many members a cluster has on average, if a sample may show fewer.
    pub(super) fn unseen_members(&self, level: usize) -> usize {
        match self {
            Self::Fitted(_) => 0,
            Self::Sampled(sampled) => (sampled.len as f64 / sampled.counts[level]) as usize,
        }
    }

    pub(super) fn middles(&self, level: usize) -> CoordsBuf {
        match self {
            Self::Fitted(tree) => {
                let middles = tree.levels()[level].centres();
                CoordsBuf::from_axes(middles.dim(), |axis, out| out.extend_from_slice(middles.axis(axis)))
            }
            Self::Sampled(sampled) => middles(&sampled.tree.levels()[level]),
        }
    }

    /// The diameter of each cluster, and for each axis the cluster that is widest along it. Both are empty for
    /// cells, which are all alike.
    pub(super) fn shapes(&self, level: usize) -> (&[f64], &[usize]) {
        match self {
            Self::Fitted(tree) => (tree.levels()[level].diameters(), tree.levels()[level].widest()),
            Self::Sampled(_) => (&[], &[]),
        }
    }
}

/// What decides the centres of clusters, besides their middles.
#[derive(Clone, Copy)]
pub(crate) struct Centring<'a> {
    /// For each axis, how much one unit along it matters.
    pub(crate) weights: &'a [f64],
    /// Boxes in which the kernel is rough.
    pub(crate) holes: &'a [Bounds],
}

impl Centring<'_> {
    /// The `middles` of clusters of the sources of `problem`, since those give the narrowest band. Where the phase is
    /// rough or not defined at one, the nearest of that cluster's `members`.
    pub(crate) fn centres<'a>(
        self,
        problem: &Problem,
        middles: Coords<'_>,
        members: impl Fn(usize) -> &'a [u32],
    ) -> CoordsBuf {
        let sources = problem.sources().coords();
        let at_middles = phases(problem, problem.targets().coords().slice(0..1), middles);
        let stand_in = |cluster: usize| {
            let in_hole = self.holes.iter().any(|hole| hole.contains(middles, cluster));
            let distance = |&source: &u32| self.distance((sources, source as usize), (middles, cluster));
            let nearest =
                || members(cluster).iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            if in_hole || !at_middles[cluster].is_finite() { nearest() } else { None }
        };
        let stand_ins: Vec<Option<u32>> = (0..middles.len()).map(stand_in).collect();
        CoordsBuf::from_axes(middles.dim(), |axis, out| {
            for (&middle, stand_in) in middles.axis(axis).iter().zip(&stand_ins) {
                out.push(stand_in.map_or(middle, |source| sources.axis(axis)[source as usize]));
            }
        })
    }

    /// The distance between two points, by the weights.
    pub(crate) fn distance(self, (a, i): (Coords<'_>, usize), (b, k): (Coords<'_>, usize)) -> f64 {
        self.weights
            .iter()
            .enumerate()
            .map(|(axis, weight)| weight * (a.axis(axis)[i] - b.axis(axis)[k]).abs())
            .sum()
    }
}
