//! Pieces whose points lie on all ranks. The planner runs on rank 0, and the others serve its requests.

use ibf_kernel::detail::Suspects;
use ibf_kernel::{Error, PerSide, Points, Problem, Ranks, Side, stratified};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::wire::{self, pick_among_all, rows, told};
use crate::cells::seems_a_grid;
use crate::planner::{Cut, Pieces, Rule, View, in_piece};
use crate::tuning::ranks::{LEAST_SAMPLE, MOST_SAMPLE, SAMPLE_PER_ROOT};

pub(super) struct SharedPieces<'a> {
    ranks: &'a Ranks<'a>,
    share: &'a Problem,
    suspects: &'a Suspects,
    /// This rank's points at which checks have failed.
    faults: &'a PerSide<Vec<u32>>,
    rng: Xoshiro256PlusPlus,
    /// For each piece, this rank's points in it, ascending, and the number of those of all ranks.
    pub(super) indices: Vec<PerSide<Vec<u32>>>,
    pub(super) shapes: Vec<PerSide<usize>>,
}

#[derive(Serialize, Deserialize)]
enum Request {
    View(usize),
    Divide(usize, #[serde(with = "wire::Side")] Side, Rule),
    End,
}

/// This rank's part of `count` points that are drawn from `all`, if it has `own` of them. It is rounded at random,
/// so that every point has the same chance.
pub(super) fn quota(count: usize, own: usize, all: usize, rng: &mut Xoshiro256PlusPlus) -> usize {
    (count as f64 * own as f64 / all.max(1) as f64 + rng.random::<f64>()) as usize
}

/// A random stream of this rank's own.
pub(super) fn own_rng(ranks: &Ranks<'_>, seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed ^ (ranks.rank() as u64) << 32)
}

impl<'a> SharedPieces<'a> {
    pub(super) fn new(
        ranks: &'a Ranks<'a>,
        (share, shape): (&'a Problem, PerSide<usize>),
        (suspects, faults): (&'a Suspects, &'a PerSide<Vec<u32>>),
        seed: u64,
    ) -> Self {
        let indices = vec![share.shape().map(|len| (0..len as u32).collect())];
        Self { ranks, share, suspects, faults, rng: own_rng(ranks, seed), indices, shapes: vec![shape] }
    }

    /// Runs the `planner` of rank 0. The other ranks have none, and serve it until it is done.
    pub(super) fn serve<T>(
        &mut self,
        planner: Option<impl FnOnce(&mut Self) -> Result<T, Error>>,
    ) -> Result<Option<T>, Error> {
        let result = planner.map(|planner| planner(self)).transpose()?;
        loop {
            match told(self.ranks, result.is_some().then_some(Request::End))? {
                Request::View(number) => drop(self.gather(number)?),
                Request::Divide(number, side, rule) => self.split(number, side, &rule)?,
                Request::End => return Ok(result),
            }
        }
    }

    /// A sample of piece `number`, which only rank 0 gets.
    pub(super) fn gather(&mut self, number: usize) -> Result<View, Error> {
        let (ranks, indices, shape) = (self.ranks, &self.indices[number], self.shapes[number]);
        let (own, mut witnesses) = (self.share.part(indices), PerSide::default());
        let mut part = own.clone();
        for side in Side::BOTH {
            let (points, patches) = (own.points(side), &self.suspects.patches);
            // The planner must know the box around the points, and whether any lies in a patch.
            let landmarks = pick_among_all(ranks, points, |points| {
                let in_patch = |patch: &PerSide<ibf_trees::Bounds>| {
                    (0..points.len() as u32)
                        .find(|&index| patch[side].contains(points.coords(), index as usize))
                };
                let mut picked = own.with_points(side, points.clone()).extremes(side).to_vec();
                picked.extend(patches.iter().filter_map(in_patch));
                picked
            })?;
            let faults = in_piece(&self.faults[side], &indices[side]);
            let suspected = in_piece(&self.suspects.witnesses[side], &indices[side]);
            let size = (SAMPLE_PER_ROOT * shape[side].isqrt()).clamp(LEAST_SAMPLE, MOST_SAMPLE);
            let mut drawn = stratified(
                points.len(),
                quota(size, points.len(), shape[side], &mut self.rng),
                self.rng.random(),
            );
            drawn.extend(landmarks);
            drawn.sort_unstable();
            drawn.dedup();

            let mut sample = ranks.gather(&rows(points.coords(), &drawn))?;
            let first_witness = sample.len() / points.dim();
            for places in [faults, suspected] {
                sample.extend(ranks.gather(&rows(points.coords(), &places))?);
            }
            witnesses[side] = (first_witness as u32..(sample.len() / points.dim()) as u32).collect();
            part = part.with_points(side, Points::new(points.dim(), &sample)?);
        }
        let grid = PerSide::from_fn(|side| seems_a_grid(part.points(side).coords(), shape[side]));
        Ok(View { part, whole: Some(shape), grid, witnesses })
    }

    fn split(&mut self, number: usize, side: Side, rule: &Rule) -> Result<(), Error> {
        let points = self.share.points(side).coords();
        let (first, second) =
            self.indices[number][side].iter().partition(|&&index| rule.holds(points, index as usize));
        for members in [first, second] {
            let (mut indices, mut shape) = (self.indices[number].clone(), self.shapes[number]);
            indices[side] = members;
            shape[side] = self.ranks.total(indices[side].len())?;
            self.indices.push(indices);
            self.shapes.push(shape);
        }
        Ok(())
    }
}

/// As rank 0 sees them.
impl Pieces for SharedPieces<'_> {
    fn shape(&self, number: usize) -> PerSide<usize> {
        self.shapes[number]
    }

    fn view(&mut self, number: usize) -> Result<View, Error> {
        told(self.ranks, Some(Request::View(number)))?;
        self.gather(number)
    }

    fn divide(&mut self, number: usize, Cut { side, rule, .. }: Cut) -> Result<(), Error> {
        told(self.ranks, Some(Request::Divide(number, side, rule.clone())))?;
        self.split(number, side, &rule)
    }
}
