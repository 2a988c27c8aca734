//! The clusters of a tile, and on each level the sources that the probes try.

use std::ops::Range;

use ibf_kernel::Problem;
use ibf_trees::{ClusterTree, Coords, CoordsBuf, Partition};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::cycles::phases;

/// The random clusters of a level that are probed.
const RANDOM: usize = 8;
/// The members of a cluster among which the hardest is sought.
const CANDIDATES: usize = 48;
/// About how many members of a level's clusters are searched for the steepest.
const SURVEYED: usize = 3000;

/// A source, and its cluster.
type Pair = (u32, u32);

pub(crate) struct Clusters<'a> {
    pub(crate) tree: ClusterTree,
    problem: &'a Problem,
    weights: Vec<f64>,
    /// The extreme targets, and then the same moved a little along each axis in turn.
    stencil: CoordsBuf,
    /// Sources that every level probes: the extreme ones, and those that failed a check. Each has the
    /// range of its cluster on the last level.
    special: Vec<(u32, Range<usize>)>,
    rng: Xoshiro256PlusPlus,
    /// For each level, the centre of each cluster.
    pub(crate) centres: Vec<CoordsBuf>,
    /// For each level, some sources and then, in the same order, the centres of their clusters.
    pub(crate) pairs: Vec<CoordsBuf>,
}

impl<'a> Clusters<'a> {
    pub(crate) fn new(
        problem: &'a Problem,
        weights: Vec<f64>,
        stencil: CoordsBuf,
        special: &[u32],
        seed: u64,
    ) -> Option<Self> {
        let sources = problem.sources().coords();
        let mut clusters = Self {
            tree: ClusterTree::new(sources, &weights).ok()?,
            problem,
            weights,
            stencil,
            special: special.iter().map(|&source| (source, 0..sources.len())).collect(),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            centres: Vec::new(),
            pairs: Vec::new(),
        };
        clusters.add_level();
        Some(clusters)
    }

    pub(crate) fn deepen(&mut self) -> bool {
        self.tree.deepen() && {
            self.add_level();
            true
        }
    }

    pub(crate) fn partition(&self, level: usize) -> &Partition {
        self.tree.levels()[level].partition()
    }

    /// The members of a cluster on the level that is being added.
    fn members(&self, cluster: usize) -> &[u32] {
        &self.tree.permutation().indices()[self.partition(self.pairs.len()).range(cluster)]
    }

    /// Members from all through a cluster, with the first and the last.
    fn candidates(&self, cluster: usize) -> impl Iterator<Item = u32> {
        let members = self.members(cluster);
        let steps = CANDIDATES.min(members.len() - 1);
        (0..=steps).map(move |k| members[k * (members.len() - 1) / steps.max(1)])
    }

    fn add_level(&mut self) {
        let (sources, level) = (self.problem.sources().coords(), &self.tree.levels()[self.pairs.len()]);
        // The middle of a cluster gives the narrowest band, but the phase need not be defined there.
        let defined = phases(self.problem, self.problem.targets().coords().slice(0..1), level.centres());
        let centres = CoordsBuf::from_axes(sources.dim(), |axis, out| {
            let member = |members: &[u32]| sources.axis(axis)[members[members.len() / 2] as usize];
            out.extend(level.centres().axis(axis).iter().enumerate().map(|(cluster, &middle)| {
                if defined[cluster].is_finite() { middle } else { member(self.members(cluster)) }
            }));
        });

        let mut pairs = self.steepest(centres.view());
        for (source, range) in &mut self.special {
            let place =
                self.tree.permutation().indices()[range.clone()].iter().position(|member| member == source);
            let cluster = level.partition().find(range.start + place.unwrap_or(0));
            *range = level.partition().range(cluster);
            pairs.push((*source, cluster as u32));
        }
        // The widest clusters set the order. Whole registers of pairs cost no more than fewer.
        let parts = (0..4).map(|part| part * defined.len() / 4..(part + 1) * defined.len() / 4);
        let widest: Vec<usize> = parts
            .filter_map(|part| part.max_by(|&a, &b| level.diameters()[a].total_cmp(&level.diameters()[b])))
            .collect();
        pairs.extend(widest.into_iter().map(|cluster| self.farthest(cluster, centres.view())));
        let random = (RANDOM + pairs.len()).next_multiple_of(8) - pairs.len();
        for part in 0..random {
            let place = (part * sources.len() + self.rng.random_range(0..sources.len())) / random;
            let farthest = self.farthest(level.partition().find(place), centres.view());
            // The rims of a few large clusters would leave all between them unseen.
            let inner = (self.tree.permutation().indices()[place], farthest.1);
            pairs.push(if pairs.contains(&farthest) { inner } else { farthest });
        }
        self.pairs.push(self.points(&pairs, centres.view()));
        self.centres.push(centres);
    }

    /// The sources of `pairs`, and then their centres.
    fn points(&self, pairs: &[Pair], centres: Coords<'_>) -> CoordsBuf {
        CoordsBuf::from_axes(centres.dim(), |axis, out| {
            let (sources, centres) = (self.problem.sources().coords().axis(axis), centres.axis(axis));
            out.extend(pairs.iter().map(|pair| sources[pair.0 as usize]));
            out.extend(pairs.iter().map(|pair| centres[pair.1 as usize]));
        })
    }

    /// The member that is farthest from the centre, by the weights.
    fn farthest(&self, cluster: usize, centres: Coords<'_>) -> Pair {
        let sources = self.problem.sources().coords();
        let distance = |source: u32| {
            let along =
                |axis: usize| (sources.axis(axis)[source as usize] - centres.axis(axis)[cluster]).abs();
            self.weights.iter().enumerate().map(|(axis, weight)| weight * along(axis)).sum()
        };
        (largest(self.candidates(cluster).map(|source| (distance(source), source))), cluster as u32)
    }

    /// For each axis of the targets, the member whose phase parts fastest from its centre's. The weights
    /// hold only on average, so the widest cluster need not be the hardest.
    fn steepest(&self, centres: Coords<'_>) -> Vec<Pair> {
        let (stencil, sources) = (self.stencil.view(), self.problem.sources().len());
        let each = (CANDIDATES + 1).min(sources / centres.len());
        let steps = (SURVEYED.min(sources / 2) / each).max(4).min(centres.len() - 1);
        let clusters = (0..=steps).map(|k| k * (centres.len() - 1) / steps.max(1));
        let pairs: Vec<Pair> = clusters
            .flat_map(|cluster| self.candidates(cluster).map(move |source| (source, cluster as u32)))
            .collect();
        let turns = super::probe::differences(self.problem, stencil, self.points(&pairs, centres).view());
        let (plain, moved) = turns.split_at(turns.len() / (stencil.dim() + 1));
        let along = |moved: &[f64]| {
            let mut slopes = vec![0.0; pairs.len()];
            for (moved, plain) in moved.chunks(pairs.len()).zip(plain.chunks(pairs.len())) {
                for (most, slope) in
                    slopes.iter_mut().zip(moved.iter().zip(plain).map(|(a, b)| (a - b).abs()))
                {
                    *most = if slope > *most { slope } else { *most };
                }
            }
            largest(slopes.into_iter().zip(pairs.iter().copied()))
        };
        moved.chunks(plain.len()).map(along).collect()
    }
}

/// The first item with the largest score.
fn largest<T: Default>(scored: impl Iterator<Item = (f64, T)>) -> T {
    scored.reduce(|best, next| if next.0 > best.0 { next } else { best }).unwrap_or_default().1
}
