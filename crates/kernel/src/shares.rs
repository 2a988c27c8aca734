//! Points that are shared among ranks: sampling them, picking among them, and passing them round.
//!
//! With one rank each of these is the plain operation, so code that uses them serves any number of ranks.

use ibf_cpu::sort;
use ibf_trees::{Coords, Points};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{Error, PerSide, Problem, Ranks, Side};

/// One point among those of all ranks. It is `Some` index on the rank that has it.
pub type Place = Option<u32>;

/// Some points of every rank.
pub struct Gathered {
    /// Those of rank 0 come first.
    pub points: Points,
    /// The place of this rank's first.
    pub first_own: usize,
}

/// The coordinates of the points at `indices`, one point after another.
pub fn rows(points: Coords<'_>, indices: &[u32]) -> Vec<f64> {
    let point = |&index: &u32| (0..points.dim()).map(move |axis| points.axis(axis)[index as usize]);
    indices.iter().flat_map(point).collect()
}

/// This rank's part of `count` points that are drawn from `all`, if it has `own` of them. It is rounded at random,
/// so that every point has the same chance.
pub fn quota(count: usize, own: usize, all: usize, rng: &mut Xoshiro256PlusPlus) -> usize {
    if own == all { count } else { (count as f64 * own as f64 / all as f64 + rng.random::<f64>()) as usize }
}

impl Ranks<'_> {
    /// A random stream of this rank's own.
    pub fn own_rng(&self, seed: u64) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(seed ^ (self.rank() as u64) << 32)
    }

    /// On every rank, the points that each has at its `indices`.
    pub fn all_gather_points(&self, points: &Points, indices: &[u32]) -> Result<Gathered, Error> {
        // A grid need not be written out for a few of its points.
        let chosen: Vec<f64> = indices.iter().flat_map(|&index| points.point(index as usize)).collect();
        let all = self.all_gather(&chosen)?;
        let first_own = all[..self.rank()].iter().map(Vec::len).sum::<usize>() / points.dim();
        Ok(Gathered { points: Points::new(points.dim(), &all.concat())?, first_own })
    }

    /// Those of the points that this rank has `picked` which remain when `pick` chooses among the picks of all ranks. If
    /// it takes the best by some measure, that is as if it chose among all points at once.
    pub fn pick_again(
        &self,
        points: &Points,
        mut picked: Vec<u32>,
        pick: &dyn Fn(&Points) -> Vec<u32>,
    ) -> Result<Vec<u32>, Error> {
        if self.size() == 1 {
            return Ok(picked);
        }
        sort::indices(&mut picked);
        picked.dedup();
        let Gathered { points, first_own } = self.all_gather_points(points, &picked)?;
        let own = |&place: &u32| picked.get((place as usize).checked_sub(first_own)?).copied();
        Ok(pick(&points).iter().filter_map(own).collect())
    }

    /// On every rank, about `count` points of each side, and the extreme ones, from the `share` of each.
    pub fn common_sample(&self, share: &Problem, count: usize, seed: u64) -> Result<Problem, Error> {
        let points = PerSide::try_from_fn(|side| {
            let pick =
                |points: &Points| share.with_points(side, points.clone()).representatives(side, count, seed);
            let picked =
                self.pick_again(share.points(side), share.representatives(side, count, seed), &pick)?;
            self.all_gather_points(share.points(side), &picked).map(|gathered| gathered.points)
        })?;
        Ok(share.with_points(Side::Targets, points.targets).with_points(Side::Sources, points.sources))
    }

    /// The largest of the `sizes` of all ranks, and its place.
    pub fn largest(&self, sizes: &[f64]) -> Result<(f64, Place), Error> {
        let own = (0..sizes.len()).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]));
        self.largest_of(own.map(|index| (sizes[index], index as u32)))
    }

    /// The same from this rank's `own` largest size and its index, if it has one.
    pub fn largest_of(&self, own: Option<(f64, u32)>) -> Result<(f64, Place), Error> {
        let all = self.each(own.map_or(-1.0, |own| own.0))?;
        let rank = (0..all.len()).max_by(|&a, &b| all[a].total_cmp(&all[b])).unwrap_or(0);
        Ok((all[rank], own.filter(|_| rank == self.rank()).map(|own| own.1)))
    }
}
