//! Cuts the points of all ranks into boxes that hold about as many each, and gives the boxes to the ranks.

use ibf_cpu::sort;
use ibf_trees::balanced::longest_axis;
use ibf_trees::{Bounds, Coords, Points};

use crate::shares::{quota, rows};
use crate::{Error, Ranks, Shuffle, stratified};

/// The sampled points for each box. Boxes then differ by a few per cent.
const SAMPLED_PER_BOX: usize = 512;
/// If the ranks are no power of two, each gets at least this many boxes, so that their shares are nearly even.
const BOXES_PER_RANK: usize = 4;

#[doc(hidden)]
pub struct Bisection {
    pub depth: u32,
    ranks: usize,
    /// For each node, the root first and then level by level: an axis, and the largest value in its first half.
    planes: Vec<(usize, f64)>,
}

impl Bisection {
    /// For the `positions` of each rank, of which there are so many in `all`.
    pub fn new(ranks: &Ranks<'_>, positions: Coords<'_>, all: usize) -> Result<Self, Error> {
        let boxes = if ranks.size().is_power_of_two() {
            ranks.size()
        } else {
            (BOXES_PER_RANK * ranks.size()).next_power_of_two()
        };
        let count = quota(SAMPLED_PER_BOX * boxes, positions.len(), all, &mut ranks.own_rng(0));
        let sample = ranks.all_gather(&rows(positions, &stratified(positions.len(), count, 0)))?.concat();
        let sample = Points::new(positions.dim(), &sample)?;
        let (mut members, mut planes) = (vec![(0..sample.len() as u32).collect::<Vec<_>>()], Vec::new());
        for node in 0..boxes - 1 {
            let own = std::mem::take(&mut members[node]);
            let axis = if own.is_empty() {
                0
            } else {
                longest_axis(&Bounds::of(sample.coords().select(&own).view()))
            };
            let value = |&point: &u32| sample.coords().axis(axis)[point as usize];
            let mut values: Vec<f64> = own.iter().map(value).collect();
            sort::reals(&mut values);
            let middle = values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0);
            let halves: (Vec<u32>, Vec<u32>) = own.iter().partition(|point| value(point) <= middle);
            members.extend(<[_; 2]>::from(halves));
            planes.push((axis, middle));
        }
        Ok(Self { depth: boxes.ilog2(), ranks: ranks.size(), planes })
    }

    /// The number of the box of one of the `positions`.
    pub fn find(&self, positions: Coords<'_>, point: usize) -> usize {
        let child = |node: usize, _| {
            2 * node + 1 + usize::from(positions.axis(self.planes[node].0)[point] > self.planes[node].1)
        };
        (0..self.depth).fold(0, child) - self.planes.len()
    }

    pub fn owner(&self, number: usize) -> usize {
        (number * self.ranks) >> self.depth
    }

    /// Takes each of a rank's `positions` to the owner of its box.
    pub fn shuffle(&self, ranks: &Ranks<'_>, positions: Coords<'_>) -> Result<Shuffle, Error> {
        Shuffle::new(
            ranks,
            (0..positions.len()).map(|point| (point as u32, self.owner(self.find(positions, point)))),
        )
    }
}
