//! The clusters of the sources, level by level, and on each level the members that probes try.
//!
//! Here a level is a *cluster level*: number 0 has all sources in one cluster, and each later one smaller
//! clusters, so a wing goes through them backwards. The order that one needs is set
//! by its hardest members, so those are sought out, and a few random ones added.

use std::ops::Range;

use ibf_kernel::timers;
use ibf_trees::{Bounds, Coords, CoordsBuf, Partition};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::grouping::{Centring, Grouping};
use super::lines::{Members, Sampler};
use crate::engine::LANES;
use crate::survey::Stencil;
use crate::tuning::probes::*;

/// The index of a source, and that of its cluster.
type Member = (u32, u32);

pub(super) struct Clusters<'a> {
    sampler: &'a Sampler<'a>,
    pub(super) grouping: Grouping,
    /// For each axis, how much one unit along it matters.
    weights: Vec<f64>,
    stencil: Stencil,
    /// The sources that every level probes, each with the positions of its cluster on the last level.
    followed: Vec<(u32, Range<usize>)>,
    holes: &'a [Bounds],
    rng: Xoshiro256PlusPlus,
    levels: Vec<ProbedLevel>,
}

struct ProbedLevel {
    centres: CoordsBuf,
    probed: Members,
}

impl<'a> Clusters<'a> {
    /// Starts from a `grouping` of one level. Every level probes the `followed` sources, and keeps its centres
    /// out of the `holes`.
    pub(super) fn new(
        sampler: &'a Sampler<'a>,
        grouping: Grouping,
        weights: Vec<f64>,
        stencil: Stencil,
        followed: &[u32],
        holes: &'a [Bounds],
        seed: u64,
    ) -> Self {
        let followed = followed.iter().map(|&source| (source, 0..sampler.problem.sources().len())).collect();
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut clusters =
            Self { sampler, grouping, weights, stencil, followed, holes, rng, levels: Vec::new() };
        clusters.describe_last_level();
        clusters
    }

    /// Grows the tree down to `level`, and tells whether it could.
    pub(super) fn reach(&mut self, level: usize) -> bool {
        let _timer = timers::start("plan: clusters");
        while self.levels.len() <= level && self.grouping.deepen() {
            self.describe_last_level();
        }
        level < self.levels.len()
    }

    pub(super) fn partition(&self, level: usize) -> &Partition {
        self.grouping.partition(level)
    }

    /// The number of clusters on `level`.
    pub(super) fn count(&self, level: usize) -> f64 {
        self.grouping.count(level)
    }

    pub(super) fn centres(&self, level: usize) -> &CoordsBuf {
        &self.levels[level].centres
    }

    /// The members that probes try on `level`. They fill whole registers.
    pub(super) fn probed(&self, level: usize) -> &Members {
        &self.levels[level].probed
    }

    /// The same for the smallest clusters so far.
    pub(super) fn probed_last(&self) -> &Members {
        self.probed(self.levels.len() - 1)
    }

    /// The order of the sources in which every cluster is contiguous.
    pub(super) fn sorted(&self) -> &[u32] {
        self.grouping.sorted()
    }

    pub(super) fn centring(&self) -> Centring<'_> {
        Centring { weights: &self.weights, holes: self.holes }
    }

    fn sources(&self) -> Coords<'a> {
        self.sampler.problem.sources().coords()
    }

    /// The clusters of the level that is being described.
    fn last_partition(&self) -> &Partition {
        self.partition(self.levels.len())
    }

    fn members(&self, cluster: usize) -> &[u32] {
        &self.sorted()[self.last_partition().range(cluster)]
    }

    /// Members from all through a cluster, with the first and the last.
    fn candidates(&self, cluster: usize) -> impl Iterator<Item = Member> {
        let members = self.members(cluster);
        evenly(members.len(), CANDIDATES).map(move |place| (members[place], cluster as u32))
    }

    fn describe_last_level(&mut self) {
        let middles = self.grouping.middles(self.levels.len());
        let centres =
            self.centring().centres(self.sampler.problem, middles.view(), |cluster| self.members(cluster));
        let mut probed = self.steepest(centres.view());
        probed.extend(self.follow());
        probed.extend(self.of_widest_clusters(centres.view()));
        probed.extend(self.outermost());
        // Whole registers cost no more than fewer members.
        let count = (probed.len() + RANDOM_MEMBERS).next_multiple_of(LANES);
        self.add_random(count - probed.len(), &mut probed, centres.view());
        self.levels
            .push(ProbedLevel { probed: Members::new(self.sources(), centres.view(), &probed), centres });
    }

    /// For each axis of the targets, the member whose phase parts fastest from its centre's. The weights
    /// hold only on average, so the widest cluster need not be the hardest.
    fn steepest(&self, centres: Coords<'_>) -> Vec<Member> {
        let sources = self.sources();
        let per_cluster = (CANDIDATES + 1).min(sources.len() / centres.len());
        let searched_clusters =
            (SEARCHED_MEMBERS.min(sources.len() / 2) / per_cluster).max(LEAST_SEARCHED_CLUSTERS);
        let members: Vec<Member> =
            evenly(centres.len(), searched_clusters).flat_map(|cluster| self.candidates(cluster)).collect();
        let turns =
            self.sampler.phase_differences(self.stencil.points(), &Members::new(sources, centres, &members));
        let steepest_along = |slopes: Vec<f64>| highest(slopes.into_iter().zip(members.iter().copied()));
        self.stencil.largest_changes(&turns).map(steepest_along).collect()
    }

    /// Finds the followed sources on the last level, within the clusters that they had before.
    fn follow(&mut self) -> Vec<Member> {
        let (order, partition) = (self.grouping.sorted(), self.grouping.partition(self.levels.len()));
        let mut members = Vec::new();
        for (source, positions) in &mut self.followed {
            let offset = order[positions.clone()].iter().position(|member| member == source).unwrap_or(0);
            let cluster = partition.find(positions.start + offset);
            *positions = partition.range(cluster);
            members.push((*source, cluster as u32));
        }
        members
    }

    fn of_widest_clusters(&self, centres: Coords<'_>) -> Vec<Member> {
        let (diameters, _) = self.grouping.shapes(self.levels.len());
        let edge = |stretch: usize| stretch * diameters.len() / WIDEST_CLUSTERS;
        let widest_in = |stretch| {
            (edge(stretch)..edge(stretch + 1)).max_by(|&a, &b| diameters[a].total_cmp(&diameters[b]))
        };
        (0..WIDEST_CLUSTERS).filter_map(widest_in).map(|cluster| self.farthest(cluster, centres)).collect()
    }

    /// For each of several axes, a member at the end of the cluster that is widest along it. Among uneven
    /// points few clusters have that shape, and samples miss them.
    fn outermost(&self) -> Vec<Member> {
        let (_, widest) = self.grouping.shapes(self.levels.len());
        let at_end = |(axis, &cluster): (usize, &usize)| {
            let members = self.members(cluster).iter().map(|&source| (source, cluster as u32));
            highest(members.map(|member| (self.sources().axis(axis)[member.0 as usize], member)))
        };
        widest.iter().enumerate().filter(|_| widest.len() > 1).map(at_end).collect()
    }

    /// Adds members of `count` random clusters.
    fn add_random(&mut self, count: usize, probed: &mut Vec<Member>, centres: Coords<'_>) {
        let sources = self.sources().len();
        for stretch in 0..count {
            let position = (stretch * sources + self.rng.random_range(0..sources)) / count;
            let cluster = self.last_partition().find(position);
            let farthest = self.farthest(cluster, centres);
            // The rims of a few large clusters would leave all between them unseen.
            probed.push(if probed.contains(&farthest) {
                (self.sorted()[position], cluster as u32)
            } else {
                farthest
            });
        }
    }

    /// The candidate of `cluster` that is farthest from its centre. If a sample shows too few of its members, those
    /// of the next clusters stand in for the rest, since cells are all alike.
    fn farthest(&self, cluster: usize, centres: Coords<'_>) -> Member {
        let (partition, seen) = (self.last_partition(), self.last_partition().range(cluster));
        let end = (seen.start + self.grouping.unseen_members(self.levels.len()).min(CANDIDATES))
            .min(self.sorted().len());
        let stand_ins =
            (seen.end..end).map(|position| (self.sorted()[position], partition.find(position) as u32));
        let distance = |(source, cluster): Member| {
            self.centring().distance((self.sources(), source as usize), (centres, cluster as usize))
        };
        highest(self.candidates(cluster).chain(stand_ins).map(|member| (distance(member), member)))
    }
}

/// The first and the last of `len` places, and evenly spaced ones between: at most `steps + 1` in all.
fn evenly(len: usize, steps: usize) -> impl Iterator<Item = usize> {
    let steps = steps.min(len - 1);
    (0..=steps).map(move |step| step * (len - 1) / steps.max(1))
}

/// The first member with the highest score.
fn highest(scored: impl Iterator<Item = (f64, Member)>) -> Member {
    scored.reduce(|best, next| if next.0 > best.0 { next } else { best }).unwrap_or_default().1
}

#[cfg(test)]
mod tests {
    use ibf_kernel::{PerSide, Points, Problem};
    use ibf_workloads::{dot, erased, grid};

    use super::*;
    use crate::survey::Survey;

    #[test]
    fn centres_keep_out_of_holes() {
        let sources = Points::line((-50..=50).filter(|k: &i32| k.abs() > 4).map(f64::from)).unwrap();
        let problem = Problem::new(erased::phase(dot), grid(&[(0.0, 1.0, 5)]), sources).unwrap();
        let bounds = PerSide::from_fn(|side| Bounds::of(problem.points(side).coords()));
        let sampler = Sampler::new(&problem, 1.0);
        let first_centre = |holes: &[Bounds]| {
            let stencil = Survey::new(&problem, &PerSide::from_fn(|_| vec![0]), &bounds).stencil();
            let tree =
                Grouping::Fitted(ibf_trees::ClusterTree::new(problem.sources().coords(), &[1.0]).unwrap());
            let clusters = Clusters::new(&sampler, tree, vec![1.0], stencil, &[0], holes, 0);
            assert!(clusters.probed(0).len().is_multiple_of(LANES));
            clusters.centres(0).view().axis(0)[0]
        };
        assert_eq!(first_centre(&[]), 0.0);
        assert_eq!(first_centre(&[Bounds::new(vec![-4.5], vec![4.5]).unwrap()]), -5.0);
    }
}
