//! Pieces whose points lie on all ranks. The planner runs on rank 0, and the others serve its requests.

use ibf_cpu::sort;
use ibf_kernel::shares::{quota, rows};
use ibf_kernel::{Error, PerSide, Points, Problem, Ranks, Side, stratified};
use ibf_plan::{Job, Lessons};
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::wire::{self, FromRoot};
use crate::cells::seems_a_grid;
use crate::planner::{Cut, PROBE_STREAM, Pieces, Rule, View, in_piece};
use crate::tuning::ranks::{LEAST_SAMPLE, MOST_SAMPLE, SAMPLE_PER_ROOT};

pub(super) struct SharedPieces<'a> {
    ranks: &'a Ranks<'a>,
    share: &'a Problem,
    lessons: &'a Lessons,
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

impl<'a> SharedPieces<'a> {
    pub(super) fn new(job: &'a Job<'a>, lessons: &'a Lessons) -> Self {
        let (ranks, share) = (job.ranks(), job.problem());
        let rng = ranks.own_rng(job.control().seed_for(PROBE_STREAM));
        let indices = vec![share.shape().map(|len| (0..len as u32).collect())];
        Self { ranks, share, lessons, rng, indices, shapes: vec![job.shape()] }
    }

    /// Runs the `planner` of rank 0. The other ranks have none, and serve it until it is done.
    pub(super) fn serve<T>(
        &mut self,
        planner: Option<impl FnOnce(&mut Self) -> Result<T, Error>>,
    ) -> Result<Option<T>, Error> {
        let result = planner.map(|planner| planner(self)).transpose()?;
        loop {
            match self.ranks.broadcast_from_root(result.is_some().then_some(Request::End))? {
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
            let (points, patches) = (own.points(side), &self.lessons.suspects.patches);
            // The planner must know the box around the points, and whether any lies in a patch.
            let pick = |points: &Points| {
                let in_patch = |patch: &PerSide<ibf_trees::Bounds>| {
                    (0..points.len() as u32)
                        .find(|&index| patch[side].contains(points.coords(), index as usize))
                };
                let mut picked = own.with_points(side, points.clone()).extremes(side).to_vec();
                picked.extend(patches.iter().filter_map(in_patch));
                picked
            };
            let landmarks = ranks.pick_again(points, pick(points), &pick)?;
            let faults = in_piece(&self.lessons.witnesses[side], &indices[side]);
            let suspected = in_piece(&self.lessons.suspects.witnesses[side], &indices[side]);
            let size = (SAMPLE_PER_ROOT * shape[side].isqrt()).clamp(LEAST_SAMPLE, MOST_SAMPLE);
            let mut drawn = stratified(
                points.len(),
                quota(size, points.len(), shape[side], &mut self.rng),
                self.rng.random(),
            );
            drawn.extend(landmarks);
            sort::indices(&mut drawn);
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
        self.ranks.broadcast_from_root(Some(Request::View(number)))?;
        self.gather(number)
    }

    fn divide(&mut self, number: usize, Cut { side, rule, .. }: Cut) -> Result<(), Error> {
        self.ranks.broadcast_from_root(Some(Request::Divide(number, side, rule.clone())))?;
        self.split(number, side, &rule)
    }
}
