//! The forms of a whole matrix: one, or one for each piece.

use ibf_kernel::detail::Suspects;
use ibf_kernel::{Check, PerSide, Placement, Problem, Side, timers};

use crate::form::{Form, Search};
use crate::sample::{Aim, Sample};
use crate::tuning::{ENTRIES_PER_POINT, IN_PATCH};
use crate::{Blueprint, Error, Misfit, pieces};

/// What a sample of a kernel shows, before anything large is made.
#[derive(Clone, Debug)]
pub struct Structure {
    pub(crate) problem: Problem,
    pub(crate) aim: Aim,
    pieces: Vec<Piece>,
}

#[derive(Clone, Debug)]
struct Piece {
    place: PerSide<Placement>,
    part: Problem,
    form: Form,
}

impl Structure {
    /// The cheapest, on a sample that holds the `witnesses`.
    pub(crate) fn find(problem: &Problem, witnesses: &PerSide<Vec<u32>>, aim: Aim) -> Result<Self, Error> {
        let _timer = timers::start("fourier: find the structure");
        let structure = |pieces| Self { problem: problem.clone(), aim: aim.clone(), pieces };
        if problem.pairs() == 0.0 {
            return Ok(structure(Vec::new()));
        }
        let sample = Sample::draw(problem, witnesses, &aim)?;
        let whole = Search::cheapest(problem, &sample, &aim);
        let is_plain = whole.as_ref().is_ok_and(Form::is_plain);
        let everywhere = || PerSide::from_fn(|_| Placement::All);
        let mut best =
            whole.map(|form| structure(vec![Piece { place: everywhere(), part: problem.clone(), form }]));
        for side in [Side::Sources, Side::Targets].into_iter().filter(|_| !is_plain) {
            let seen_from = side.other();
            let Some(members) =
                pieces::cut(&problem.seen_from(seen_from), &sample.seen_from(seen_from), &aim)
            else {
                continue;
            };
            let pieces =
                members.into_iter().map(|members| Piece::new(problem, side, members, witnesses, &aim));
            if let Ok(cut) = pieces.collect::<Result<_, _>>().map(structure)
                && !best.as_ref().is_ok_and(|best| best.apply_seconds() <= cut.apply_seconds())
            {
                best = Ok(cut);
            }
        }
        best
    }

    /// The time of one apply on one thread, by a fixed model that serves to compare methods.
    pub fn apply_seconds(&self) -> f64 {
        self.pieces.iter().map(|piece| piece.form.apply_seconds()).sum()
    }

    /// The time of the build with its check, by the same model.
    pub fn build_seconds(&self) -> f64 {
        let points = (self.problem.targets().len() + self.problem.sources().len()) as f64;
        let check = ENTRIES_PER_POINT * points * self.problem.seconds_per_entry()
            + Check::VECTORS * self.apply_seconds();
        check + self.pieces.iter().map(|piece| piece.form.build_seconds(&piece.part)).sum::<f64>()
    }

    /// The memory of the operator and of one running apply.
    pub fn bytes(&self) -> usize {
        self.pieces.iter().map(|piece| piece.form.bytes()).sum::<f64>() as usize
    }

    /// The same on a sample with `witnesses`, and with some points of each patch among the `suspects`.
    ///
    /// A patch is welcome if it needs no more terms, as a mask on x times one on ξ does not. Otherwise the new
    /// terms would fit just the sampled rows of it.
    pub(crate) fn refitted(self, suspects: &Suspects, witnesses: &PerSide<Vec<u32>>) -> Result<Self, Error> {
        if suspects.patches.is_empty() {
            return Self::find(&self.problem, witnesses, self.aim);
        }
        let patches = suspects.points_of_patches(&self.problem);
        let witnesses = PerSide::from_fn(|side| {
            let some_of = |points: &'_ Vec<u32>| {
                points.iter().copied().step_by(points.len().div_ceil(IN_PATCH).max(1)).collect::<Vec<_>>()
            };
            let in_patches = patches.iter().flat_map(|patch| some_of(&patch[side]));
            in_patches.chain(witnesses[side].iter().chain(&suspects.witnesses[side]).copied()).collect()
        });
        // The number of terms of a smooth amplitude varies a little with the sample.
        let most_terms = (self.terms() + self.terms() / 2).max(self.pieces.len());
        match Self::find(&self.problem, &witnesses, self.aim) {
            Ok(structure) if structure.terms() <= most_terms => Ok(structure),
            Ok(_) | Err(Error::Misfit(_)) => Err(Misfit::Patch.into()),
            failure => failure,
        }
    }

    fn terms(&self) -> usize {
        self.pieces.iter().map(|piece| piece.form.terms()).sum()
    }

    /// See [`Form::hard_points`].
    pub(crate) fn hard_points(&self) -> Result<PerSide<Vec<u32>>, Error> {
        let mut hard = PerSide::<Vec<u32>>::default();
        for Piece { place, part, form } in &self.pieces {
            let in_piece = form.hard_points(part, &self.aim)?;
            for side in Side::BOTH {
                hard[side]
                    .extend(in_piece[side].iter().map(|&index| place[side].index(index as usize) as u32));
            }
        }
        Ok(hard)
    }

    /// The points of each piece, if there are several. A check would often miss a small one.
    pub(crate) fn points_of_pieces(&self) -> Vec<PerSide<Vec<u32>>> {
        let points = |Piece { place, part, .. }: &Piece| {
            PerSide::from_fn(|side| {
                (0..part.points(side).len()).map(|k| place[side].index(k) as u32).collect()
            })
        };
        self.pieces.iter().filter(|_| self.pieces.len() > 1).map(points).collect()
    }

    pub(crate) fn blueprints(&self) -> Result<Vec<Blueprint>, Error> {
        self.pieces
            .iter()
            .map(|piece| piece.form.blueprint(&piece.part, piece.place.clone(), &self.aim))
            .collect()
    }
}

impl Piece {
    /// The part of `problem` with these `members` of `side`.
    fn new(
        problem: &Problem,
        side: Side,
        members: Vec<u32>,
        witnesses: &PerSide<Vec<u32>>,
        aim: &Aim,
    ) -> Result<Self, Error> {
        let part = problem.select(side, &members);
        let mut witnesses = witnesses.clone();
        witnesses[side] = witnesses[side]
            .iter()
            .filter_map(|index| Some(members.binary_search(index).ok()? as u32))
            .collect();
        let form = Search::cheapest(&part, &Sample::draw(&part, &witnesses, aim)?, aim)?;
        let place = PerSide { targets: Placement::At(members), sources: Placement::All }.seen_from(side);
        Ok(Self { place, part, form })
    }
}
