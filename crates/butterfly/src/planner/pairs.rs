//! The clusters of a tile, and on each level the sources that the probes try.

use ibf_kernel::Problem;
use ibf_trees::{ClusterTree, Coords, CoordsBuf, Partition};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::cycles::phases;

/// The random clusters of a level that are probed.
const RANDOM: usize = 8;
/// The members of a cluster among which the farthest from its centre is sought.
const CANDIDATES: usize = 48;

pub(crate) struct Clusters<'a> {
    pub(crate) tree: ClusterTree,
    problem: &'a Problem,
    weights: Vec<f64>,
    /// Sources that every level probes: the extreme ones, and those that failed a check.
    special: Vec<u32>,
    rng: Xoshiro256PlusPlus,
    /// For each level, the centre of each cluster.
    pub(crate) centres: Vec<CoordsBuf>,
    /// For each level, some sources and then, in the same order, the centres of their clusters.
    pub(crate) pairs: Vec<CoordsBuf>,
}

impl<'a> Clusters<'a> {
    pub(crate) fn new(problem: &'a Problem, weights: Vec<f64>, special: Vec<u32>, seed: u64) -> Option<Self> {
        let (tree, rng) = (
            ClusterTree::new(problem.sources().coords(), &weights).ok()?,
            Xoshiro256PlusPlus::seed_from_u64(seed),
        );
        let mut clusters =
            Self { tree, problem, weights, special, rng, centres: Vec::new(), pairs: Vec::new() };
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

    fn add_level(&mut self) {
        let (sources, level, order) = (
            self.problem.sources().coords(),
            &self.tree.levels()[self.pairs.len()],
            self.tree.order().indices(),
        );
        let members = |cluster: usize| &order[level.partition().range(cluster)];
        // The middle of a cluster gives the narrowest band, but the phase need not be defined there.
        let defined = phases(self.problem, self.problem.targets().coords().slice(0..1), level.centres());
        let centres = CoordsBuf::from_axes(sources.dim(), |axis, out| {
            let member = |cluster| sources.axis(axis)[members(cluster)[members(cluster).len() / 2] as usize];
            out.extend(level.centres().axis(axis).iter().enumerate().map(|(cluster, &middle)| {
                if defined[cluster].is_finite() { middle } else { member(cluster) }
            }));
        });

        // The widest clusters set the order. Whole registers of pairs cost no more than fewer.
        let parts = (0..4).map(|part| part * defined.len() / 4..(part + 1) * defined.len() / 4);
        let mut chosen: Vec<usize> = parts
            .filter_map(|part| part.max_by(|&a, &b| level.diameters()[a].total_cmp(&level.diameters()[b])))
            .collect();
        let fixed = chosen.len() + self.special.len();
        let random = (RANDOM + fixed).next_multiple_of(8) - fixed;
        chosen.extend((0..random).map(|part| {
            level.partition().find((part * sources.len() + self.rng.random_range(0..sources.len())) / random)
        }));
        let farthest = |cluster: usize| {
            let (members, centre) = (members(cluster), centres.view().point(cluster));
            let tried = CANDIDATES.min(members.len());
            let candidates: Vec<u32> =
                (0..=tried).map(|k| members[k * (members.len() - 1) / tried]).collect();
            (
                candidates[best(&distances(sources.select(&candidates).view(), &centre, &self.weights), 1.0)],
                cluster as u32,
            )
        };
        // Finding a source's own cluster takes a pass over all sources; the nearest centre will do.
        let nearest = |&source: &u32| {
            (
                source,
                best(&distances(centres.view(), &sources.point(source as usize), &self.weights), -1.0) as u32,
            )
        };
        let (far, clusters): (Vec<u32>, Vec<u32>) =
            chosen.into_iter().map(farthest).chain(self.special.iter().map(nearest)).unzip();
        self.pairs.push(CoordsBuf::from_axes(sources.dim(), |axis, out| {
            out.extend(far.iter().map(|&source| sources.axis(axis)[source as usize]));
            out.extend(clusters.iter().map(|&cluster| centres.view().axis(axis)[cluster as usize]));
        }));
        self.centres.push(centres);
    }
}

fn distances(points: Coords<'_>, from: &[f64], weights: &[f64]) -> Vec<f64> {
    let mut distances = vec![0.0; points.len()];
    for (axis, weight) in weights.iter().enumerate() {
        distances
            .iter_mut()
            .zip(points.axis(axis))
            .for_each(|(sum, value)| *sum += weight * (value - from[axis]).abs());
    }
    distances
}

/// The index at which `sign · values` is largest.
fn best(values: &[f64], sign: f64) -> usize {
    values
        .iter()
        .zip(0..)
        .fold(
            (f64::NEG_INFINITY, 0),
            |best, (value, index)| if sign * value > best.0 { (sign * value, index) } else { best },
        )
        .1
}
