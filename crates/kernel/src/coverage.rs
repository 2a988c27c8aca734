//! The rows and the columns that a [`Check`](crate::Check) samples, and their direct sums.

use std::collections::BTreeMap;

use faer::c64;
use ibf_trees::Points;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::detail::Suspects;
use crate::rare::with_rare_values;
use crate::shares::{Gathered, quota};
use crate::{
    Breadth, Direct, Error, PerSide, Placement, Problem, Ranks, Side, Terms, spread, stratified, support,
};

/// The random rows and columns that estimate the error of a smooth kernel to about a fifth.
const LEAST: PerSide<usize> = PerSide { targets: 40, sources: 28 };
/// The fewest rows, and columns, where the kernel may hide a detail.
const LEAST_IF_DETAIL_MAY_HIDE: usize = 64;
/// The further rows, and columns, in each block that must be covered, besides its extreme ones.
const IN_BLOCK: usize = 8;
/// A jump in both variables can have a low rank if its strip holds few points, and then leave a few wrong entries at any
/// of them. So up to this many are all sampled. With more, a fault is at many of them, and the second number will do.
const ALL_IN_STRIPS: usize = 256;
const SOME_IN_STRIPS: usize = 64;
/// Unless more is allowed, the further rows or columns of a narrow kernel may take this many entries: about a second.
const PAIRS_IF_NARROW: f64 = 1e8;

/// What the samples must reach.
#[derive(Clone, Debug)]
pub struct Coverage<'a> {
    /// The fine detail of the kernel.
    pub suspects: &'a Suspects,
    /// This rank's points in parts of the matrix that are approximated on their own. A small one would often go unseen.
    pub blocks: Vec<PerSide<Vec<u32>>>,
    /// How many entries may be evaluated in the search for details that the kernel does not know of.
    /// If that is all of them, both tests are of the whole matrix.
    pub affordable_pairs: f64,
    /// The same for the further rows or columns that a narrow kernel needs.
    pub pairs_if_narrow: f64,
}

impl<'a> Coverage<'a> {
    /// The least for these `suspects`.
    pub fn of(suspects: &'a Suspects) -> Self {
        Self { suspects, blocks: Vec::new(), affordable_pairs: 0.0, pairs_if_narrow: PAIRS_IF_NARROW }
    }
}

/// Some of this rank's points on one side.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub(crate) indices: Vec<u32>,
    /// Points that were more likely to be drawn weigh less, so that the estimate has no bias.
    pub(crate) weights: Vec<f64>,
}

impl Sample {
    pub(crate) fn unweighted(indices: Vec<u32>) -> Self {
        Self { weights: vec![1.0; indices.len()], indices }
    }
}

/// A sample of one side, and the sum between the samples of all ranks and this rank's points on the other side.
pub(crate) struct Sampled {
    pub(crate) sample: Sample,
    pub(crate) direct: Terms<Direct>,
    /// The place of this rank's sample among those of all.
    first_own: usize,
}

impl Sampled {
    /// For this rank's `share` of a matrix, with each entry to this `accuracy`.
    pub(crate) fn new(
        ranks: &Ranks<'_>,
        share: &Problem,
        accuracy: f64,
        side: Side,
        sample: Sample,
    ) -> Result<Self, Error> {
        let Gathered { points, first_own } = ranks.all_gather_points(share.points(side), &sample.indices)?;
        let part = share.with_points(side, points);
        let mut direct = Terms::new(part.shape());
        direct.push(PerSide::from_fn(|_| Placement::All), Direct::with_term_accuracy(part, accuracy));
        Ok(Self { sample, direct, first_own })
    }

    /// For sampled rows: adds up the ranks' `partial` sums on this rank's rows, and weighs them.
    pub(crate) fn own_sums(&self, ranks: &Ranks<'_>, partial: &[c64]) -> Result<Vec<c64>, Error> {
        let firsts = [ranks.each(self.first_own as u64)?, vec![partial.len() as u64]].concat();
        let parts = ranks.exchange(|rank| &partial[firsts[rank] as usize..firsts[rank + 1] as usize])?;
        let sum = |(row, weight): (usize, &f64)| weight * parts.iter().map(|part| part[row]).sum::<c64>();
        Ok(self.sample.weights.iter().enumerate().map(sum).collect())
    }
}

/// Draws the samples of a check.
pub(crate) struct Reference<'a> {
    pub(crate) ranks: &'a Ranks<'a>,
    pub(crate) share: &'a Problem,
    /// The points of all ranks.
    pub(crate) shape: PerSide<usize>,
    pub(crate) coverage: &'a Coverage<'a>,
    /// What an entry may be off by, relative to a typical one.
    pub(crate) accuracy: f64,
}

impl Reference<'_> {
    pub(crate) fn all_rows(&self) -> Result<Sampled, Error> {
        self.with_sum(Side::Targets, Sample::unweighted((0..self.share.targets().len() as u32).collect()))
    }

    pub(crate) fn sampled(&self, side: Side, rng: &mut Xoshiro256PlusPlus) -> Result<Sampled, Error> {
        let &Coverage { suspects, affordable_pairs, pairs_if_narrow, .. } = self.coverage;
        let others = self.shape[side.other()] as f64;
        let mut count = match suspects.more_may_hide {
            // The rows get one half of what is affordable, and the columns the other.
            true => LEAST_IF_DETAIL_MAY_HIDE.max((0.5 * affordable_pairs / others) as usize),
            false => LEAST[side],
        };
        // A kernel whose details are all known, and none of them a ridge, is not narrow.
        let may_be_narrow = suspects.more_may_hide && self.share.has_amplitude();
        if may_be_narrow && pairs_if_narrow > 0.0 && count < self.shape[side] {
            let breadth = Breadth::of(self.ranks, &self.share.seen_from(side.other()))?;
            if breadth.columns_needed() > count {
                let sample = self.draw(side, breadth.columns_needed(), rng)?;
                if let Some(sampled) = self.with_sparse_sum(side, sample, self.accuracy * breadth.typical)? {
                    return Ok(sampled);
                }
                count = count.max(breadth.columns_needed().min((pairs_if_narrow / others) as usize));
            }
        }
        self.with_sum(side, self.draw(side, count, rng)?)
    }

    fn with_sum(&self, side: Side, sample: Sample) -> Result<Sampled, Error> {
        Sampled::new(self.ranks, self.share, self.accuracy, side, sample)
    }

    /// The same without the blocks in which the kernel is `negligible`, if its bounds leave few enough on every rank.
    fn with_sparse_sum(&self, side: Side, sample: Sample, negligible: f64) -> Result<Option<Sampled>, Error> {
        let Gathered { points, first_own } =
            self.ranks.all_gather_points(self.share.points(side), &sample.indices)?;
        let part = self.share.with_points(side, points);
        let blocks = support(&part, negligible, self.coverage.pairs_if_narrow);
        if self.ranks.total(blocks.is_none().into())? > 0 {
            return Ok(None);
        }
        let mut direct = Terms::new(part.shape());
        for block in blocks.into_iter().flatten() {
            let sum = Direct::with_term_accuracy(part.part(&block), self.accuracy);
            direct.push(block.map(Placement::At), sum);
        }
        Ok(Some(Sampled { sample, direct, first_own }))
    }

    /// This rank's part of about `count` points from all of `side`, and of those that the coverage asks for.
    fn draw(&self, side: Side, count: usize, rng: &mut Xoshiro256PlusPlus) -> Result<Sample, Error> {
        let (Self { ranks, share, shape, coverage, .. }, points) = (self, self.share.points(side));
        let mut indices = match quota(count, points.len(), shape[side], rng) {
            own @ 1.. if coverage.suspects.more_may_hide => spread(points.coords(), own, rng.random()),
            own => stratified(points.len(), own, rng.random()),
        };
        let extremes = |points: &Points| share.with_points(side, points.clone()).extremes(side).to_vec();
        indices.extend(ranks.pick_again(points, share.extremes(side).to_vec(), &extremes)?);
        indices.extend(&coverage.suspects.witnesses[side]);
        // A known jump has witnesses at a few places only, and a rare value may cross it anywhere.
        let has_details = ranks.total(coverage.suspects.witnesses[side].len())? > 0;
        if has_details || coverage.suspects.more_may_hide {
            indices.extend(with_rare_values(points));
        }

        let in_strips = coverage.suspects.points_of_strips(share, side);
        let all_in_strips = ranks.total(in_strips.len())?;
        let from_strips = if all_in_strips <= ALL_IN_STRIPS { all_in_strips } else { SOME_IN_STRIPS };
        if !in_strips.is_empty() {
            let own = quota(from_strips, in_strips.len(), all_in_strips, rng);
            indices.extend(
                stratified(in_strips.len(), own, rng.random()).iter().map(|&place| in_strips[place as usize]),
            );
        }

        let blocks = || coverage.blocks.iter().map(|block| &block[side]);
        let lens = ranks.all_gather(&blocks().map(|members| members.len() as u64).collect::<Vec<_>>())?;
        let whole_len = |block: usize| lens.iter().map(|lens| lens[block] as usize).sum::<usize>();
        let block_seed: u64 = rng.random();
        for (block, members) in blocks().enumerate() {
            let own = quota(IN_BLOCK, members.len(), whole_len(block), rng);
            let places = stratified(members.len(), own, block_seed.wrapping_add(block as u64));
            indices.extend(places.iter().map(|&place| members[place as usize]));
            // A jump that only clips a corner of the block is in few of its rows, but in an extreme one.
            let ends =
                extremes(&points.select(members)).iter().map(|&place| members[place as usize]).collect();
            indices.extend(ranks.pick_again(points, ends, &extremes)?);
        }

        // Each point had the usual chance to be drawn, and another in the strips and in each block that hold it.
        let usual_chance = count as f64 / shape[side] as f64;
        let mut chances: BTreeMap<u32, f64> =
            indices.into_iter().map(|index| (index, usual_chance)).collect();
        let mut add_chance = |members: &[u32], more: f64| {
            members.iter().for_each(|index| _ = chances.entry(*index).and_modify(|chance| *chance += more));
        };
        add_chance(&in_strips, from_strips as f64 / all_in_strips as f64);
        for (block, members) in blocks().enumerate() {
            add_chance(members, IN_BLOCK as f64 / whole_len(block) as f64);
        }
        let weight = |chance: &f64| (usual_chance.min(1.0) / chance.min(1.0)).sqrt();
        Ok(Sample {
            indices: chances.keys().copied().collect(),
            weights: chances.values().map(weight).collect(),
        })
    }
}
