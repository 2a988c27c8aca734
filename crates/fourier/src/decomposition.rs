//! The forms of a whole matrix: one, or one for each piece.

use ibf_cpu::sort;
use ibf_kernel::detail::Suspects;
use ibf_kernel::{PerSide, Placement, Problem, Side, timers};
use ibf_plan::{Estimate, cost};

use crate::form::{Findings, Form, Search};
use crate::odd::{self, Verdict};
use crate::sample::{Aim, Sample};
use crate::tuning::{IN_PATCH, MAX_ROUNDS, SECONDS_PER_FACTOR, max_odd_points};
use crate::{Blueprint, Error, Misfit, pieces};

/// What a sample of a kernel shows. Its functions take the problem that it is of.
#[derive(Clone, Debug)]
pub(crate) struct Decomposition {
    pub(crate) shape: PerSide<usize>,
    pub(crate) aim: Aim,
    pieces: Vec<Piece>,
    /// The points, ascending, that no piece has.
    odd: PerSide<Vec<u32>>,
    /// How often such points have been found by testing a form.
    rounds: u32,
}

#[derive(Clone, Debug)]
struct Piece {
    place: PerSide<Placement>,
    form: Form,
}

impl Decomposition {
    /// The cheapest, on a sample that holds the `witnesses`, in which at least the `odd` points are set apart.
    pub(crate) fn find(
        problem: &Problem,
        odd: PerSide<Vec<u32>>,
        witnesses: &PerSide<Vec<u32>>,
        aim: &Aim,
    ) -> Result<Self, Error> {
        let _timer = timers::start("fourier: find the structure");
        let mut strays = PerSide::default();
        let with_strays = Self::without(problem, odd.clone(), witnesses, aim, &mut strays);
        let is_plain =
            with_strays.as_ref().is_ok_and(|found| found.pieces.iter().all(|piece| piece.form.is_plain()));
        if is_plain || strays == PerSide::default() {
            return with_strays;
        }
        let odd = PerSide::from_fn(|side| union(&odd[side], &strays[side]));
        match (with_strays, Self::without(problem, odd, witnesses, aim, &mut strays)) {
            (Ok(with), Ok(without)) if with.apply_seconds() <= without.apply_seconds() => Ok(with),
            (with_strays, without) => without.or(with_strays),
        }
    }

    /// The cheapest for all but the `odd` points. Also finds `strays` among the others.
    fn without(
        problem: &Problem,
        odd: PerSide<Vec<u32>>,
        witnesses: &PerSide<Vec<u32>>,
        aim: &Aim,
        strays: &mut PerSide<Vec<u32>>,
    ) -> Result<Self, Error> {
        let mut pieces = Vec::new();
        if problem.pairs() > 0.0 {
            let place = regular_points(problem, &odd);
            let (part, witnesses) = restricted(problem, &place, witnesses);
            let found = Piece::cheapest(&part, &witnesses, aim, strays);
            for side in Side::BOTH {
                strays[side].iter_mut().for_each(|point| *point = place[side].index(*point as usize) as u32);
            }
            pieces = found?.into_iter().map(|piece| piece.within(&place)).collect();
        }
        Ok(Self { shape: problem.shape(), aim: aim.clone(), pieces, odd, rounds: 0 })
    }

    /// The same search once more, with the present aim.
    fn found_again(&self, problem: &Problem, witnesses: &PerSide<Vec<u32>>) -> Result<Self, Error> {
        Ok(Self { rounds: self.rounds, ..Self::find(problem, self.odd.clone(), witnesses, &self.aim)? })
    }

    /// The entries in the rows and the columns of the odd points.
    fn odd_entries(&self) -> f64 {
        Side::BOTH.into_iter().map(|side| (self.odd[side].len() * self.shape[side.other()]) as f64).sum()
    }

    /// The number of odd points.
    pub(crate) fn odd_points(&self) -> usize {
        self.odd.targets.len() + self.odd.sources.len()
    }

    pub(crate) fn apply_seconds(&self) -> f64 {
        apply_seconds(&self.pieces) + SECONDS_PER_FACTOR * self.odd_entries()
    }

    pub(crate) fn estimate(&self, problem: &Problem) -> Estimate {
        let forms = || self.pieces.iter().map(|piece| &piece.form);
        let check = cost::of_reference(problem) + cost::CHECK_VECTORS * self.apply_seconds();
        let build = forms()
            .map(|form| form.work.build_seconds(problem) + form.seconds_for_hard_points(problem))
            .sum::<f64>();
        let of_odd = self.odd_entries() * (2 * size_of::<ibf_kernel::c64>()) as f64;
        Estimate::new(
            build + check,
            self.apply_seconds(),
            (forms().map(|form| form.work.bytes()).sum::<f64>() + of_odd) as usize,
        )
    }

    /// The same on a sample with `witnesses`, and with some points of each patch among the `suspects`.
    ///
    /// A patch is welcome if it needs no more terms, as a mask on x times one on ξ does not. Otherwise the new
    /// terms would fit just the sampled rows of it.
    pub(crate) fn refitted(
        &self,
        problem: &Problem,
        suspects: &Suspects,
        witnesses: &PerSide<Vec<u32>>,
    ) -> Result<Self, Error> {
        if suspects.patches.is_empty() {
            return self.found_again(problem, witnesses);
        }
        let patches = suspects.points_of_patches(problem);
        let witnesses = PerSide::from_fn(|side| {
            let some_of = |points: &'_ Vec<u32>| {
                points.iter().copied().step_by(points.len().div_ceil(IN_PATCH).max(1)).collect::<Vec<_>>()
            };
            let in_patches = patches.iter().flat_map(|patch| some_of(&patch[side]));
            in_patches.chain(witnesses[side].iter().chain(&suspects.witnesses[side]).copied()).collect()
        });
        // The number of terms of a smooth amplitude varies a little with the sample.
        let most_terms = (self.terms() + self.terms() / 2).max(self.pieces.len());
        match self.found_again(problem, &witnesses) {
            Ok(found) if found.terms() <= most_terms => Ok(found),
            Ok(_) | Err(Error::Misfit(_)) => Err(Misfit::Patch.into()),
            failure => failure,
        }
    }

    fn terms(&self) -> usize {
        self.pieces.iter().map(|piece| piece.form.terms()).sum()
    }

    /// See [`Form::hard_points`].
    pub(crate) fn hard_points(&self, problem: &Problem) -> Result<PerSide<Vec<u32>>, Error> {
        let mut hard = PerSide::<Vec<u32>>::default();
        for Piece { place, form } in self.pieces.iter().filter(|piece| piece.form.terms() > 1) {
            let in_piece = form.hard_points(&part_at(problem, place), &self.aim)?;
            for side in Side::BOTH {
                hard[side]
                    .extend(in_piece[side].iter().map(|&index| place[side].index(index as usize) as u32));
            }
        }
        Ok(hard)
    }

    /// The points of each piece, if there are several. A check would often miss a small one.
    pub(crate) fn points_of_pieces(&self) -> Vec<PerSide<Vec<u32>>> {
        let points = |Piece { place, .. }: &Piece| {
            PerSide::from_fn(|side| match &place[side] {
                Placement::All => (0..self.shape[side] as u32).collect(),
                Placement::At(indices) => indices.clone(),
            })
        };
        self.pieces.iter().filter(|_| self.pieces.len() > 1).map(points).collect()
    }

    /// Those of all pieces and odd points, if every point of a lattice passes its test. If not, what was learnt is
    /// noted for [`Self::refitted`]. See [`Form::verdict`] for `may_jump`.
    pub(crate) fn blueprints(
        &mut self,
        problem: &Problem,
        may_jump: bool,
    ) -> Result<Option<Vec<Blueprint>>, Error> {
        let mut blueprints = Vec::new();
        for Piece { place, form } in &self.pieces {
            let part = &part_at(problem, place);
            let blueprint = form.blueprint(part, place.clone(), &self.aim)?;
            // Each round has other partners, so that none passes by setting its partners apart.
            let aim =
                Aim { seed: self.aim.seed.wrapping_add(u64::from(self.rounds) << 32), ..self.aim.clone() };
            let more = match form.verdict(part, &blueprint, may_jump, &aim) {
                Verdict::Regular => {
                    blueprints.push(blueprint);
                    continue;
                }
                Verdict::Odd(points) => Some(PerSide::from_fn(|side| {
                    let in_whole: Vec<u32> =
                        points[side].iter().map(|&point| place[side].index(point as usize) as u32).collect();
                    union(&self.odd[side], &in_whole)
                })),
                Verdict::Irregular => None,
            };
            let are_few = |odd: &PerSide<Vec<u32>>| {
                Side::BOTH.into_iter().all(|side| odd[side].len() <= max_odd_points(self.shape[side]))
            };
            let more = more.filter(|odd| self.rounds < MAX_ROUNDS && are_few(odd));
            if more.is_none() {
                form.bar(&mut self.aim.barred);
            }
            (self.odd, self.rounds) = (more.unwrap_or_default(), self.rounds + 1);
            return Ok(None);
        }
        // An odd row has all its entries, so an odd column leaves those out.
        let others = PerSide { targets: Placement::All, sources: regular_points(problem, &self.odd).targets };
        for side in Side::BOTH {
            for &point in &self.odd[side] {
                blueprints.extend(odd::blueprint(problem, side, point, &others[side], &self.aim)?);
            }
        }
        Ok(Some(blueprints))
    }
}

impl Piece {
    /// One for all of `problem`, or several if that is cheaper. Also finds its `strays`.
    fn cheapest(
        problem: &Problem,
        witnesses: &PerSide<Vec<u32>>,
        aim: &Aim,
        strays: &mut PerSide<Vec<u32>>,
    ) -> Result<Vec<Self>, Error> {
        let (sample, mut findings) = (Sample::draw(problem, witnesses, aim)?, Findings::default());
        let mut whole = Search::cheapest(problem, &sample, aim, &mut findings);
        *strays = std::mem::take(&mut findings.strays);
        let mut larger = aim.clone();
        while findings.wants_larger_sample {
            larger.doublings += 1;
            whole = Search::cheapest(
                problem,
                &Sample::draw(problem, witnesses, &larger)?,
                &larger,
                &mut findings,
            );
        }
        let is_plain = whole.as_ref().is_ok_and(Form::is_plain);
        let mut best = whole.map(|form| vec![Self { place: PerSide::from_fn(|_| Placement::All), form }]);
        for side in [Side::Sources, Side::Targets].into_iter().filter(|_| !is_plain) {
            let seen_from = side.other();
            let Some(members) = pieces::cut(&problem.seen_from(seen_from), &sample.seen_from(seen_from), aim)
            else {
                continue;
            };
            let piece = |members| {
                let place =
                    PerSide { targets: Placement::At(members), sources: Placement::All }.seen_from(side);
                let (part, witnesses) = restricted(problem, &place, witnesses);
                let form = Search::cheapest(
                    &part,
                    &Sample::draw(&part, &witnesses, aim)?,
                    aim,
                    &mut Findings::default(),
                )?;
                Ok(Self { place, form })
            };
            if let Ok(cut) = members.into_iter().map(piece).collect::<Result<Vec<_>, Error>>()
                && !best.as_ref().is_ok_and(|best| apply_seconds(best) <= apply_seconds(&cut))
            {
                best = Ok(cut);
            }
        }
        best
    }

    /// The same, placed in a matrix that has the present one at `outer`.
    fn within(mut self, outer: &PerSide<Placement>) -> Self {
        for side in Side::BOTH {
            match &mut self.place[side] {
                Placement::At(indices) => {
                    indices.iter_mut().for_each(|index| *index = outer[side].index(*index as usize) as u32)
                }
                all => *all = outer[side].clone(),
            }
        }
        self
    }
}

fn apply_seconds(pieces: &[Piece]) -> f64 {
    pieces.iter().map(|piece| piece.form.apply_seconds()).sum()
}

/// The points of `problem` that are not among the ascending `odd` ones.
fn regular_points(problem: &Problem, odd: &PerSide<Vec<u32>>) -> PerSide<Placement> {
    PerSide::from_fn(|side| {
        let regular =
            (0..problem.points(side).len() as u32).filter(|point| odd[side].binary_search(point).is_err());
        if odd[side].is_empty() { Placement::All } else { Placement::At(regular.collect()) }
    })
}

/// The part of `problem` at an ascending `place`, and those of the `witnesses` that lie in it.
fn restricted(
    problem: &Problem,
    place: &PerSide<Placement>,
    witnesses: &PerSide<Vec<u32>>,
) -> (Problem, PerSide<Vec<u32>>) {
    let mut witnesses = witnesses.clone();
    for side in Side::BOTH {
        if let Placement::At(members) = &place[side] {
            witnesses[side] = witnesses[side]
                .iter()
                .filter_map(|index| Some(members.binary_search(index).ok()? as u32))
                .collect();
        }
    }
    (part_at(problem, place), witnesses)
}

pub(crate) fn part_at(problem: &Problem, place: &PerSide<Placement>) -> Problem {
    Side::BOTH.into_iter().fold(problem.clone(), |part, side| match &place[side] {
        Placement::All => part,
        Placement::At(members) => part.select(side, members),
    })
}

/// The indices in either, ascending.
fn union(some: &[u32], others: &[u32]) -> Vec<u32> {
    let mut all = [some, others].concat();
    sort::indices(&mut all);
    all.dedup();
    all
}
