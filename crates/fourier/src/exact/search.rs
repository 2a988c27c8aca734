//! The cheapest of the forms that a structure allows on given points.

use std::cell::OnceCell;
use std::sync::Arc;

use ibf_kernel::{CoordsBuf, Factor, PerSide, Placement, Points, Problem, Side, Structure};
use ibf_nufft::Estimate;

use super::amplitude::Amplitude;
use super::kronecker::{self, Kronecker};
use super::phase::Phase;
use super::shifts::Shifts;
use super::{Form, Piece};
use crate::blueprint::nufft_options;
use crate::convolution::Convolution;
use crate::decomposition::part_at;
use crate::lattice::Lattice;
use crate::sample::{Aim, Sample};
use crate::tabulate::tabulate;
use crate::tuning::{MAX_FORM_ERROR_SHARE, MAX_PIECES, MAX_PRODUCTS_IN_A_REST};
use crate::work::{self, Work};

/// Whether the kernel reads a difference of a target's and a source's coordinates, as a convolution must.
pub(super) fn has_differences(structure: &Structure) -> bool {
    let has = |multiples: &[f64]| multiples.iter().any(|&multiple| multiple != 0.0);
    structure.linear_forms.iter().flatten().any(|form| has(&form.targets) && has(&form.sources))
}

/// One piece for all of `problem`, or several if that is cheaper.
pub(super) fn cheapest(problem: &Problem, structure: &Structure, aim: &Aim) -> Option<Vec<Piece>> {
    let seconds = |pieces: &[Piece]| pieces.iter().map(|piece| piece.work.apply_seconds()).sum::<f64>();
    let whole = Search::cheapest(problem, PerSide::from_fn(|_| Placement::All), true, aim);
    let is_plain = whole.as_ref().is_some_and(|piece| piece.is_plain);
    let mut best = whole.map(|piece| vec![piece]);
    for side in Side::BOTH.into_iter().filter(|&side| !is_plain && !structure.cuts[side].is_empty()) {
        let piece = |members| {
            let place = PerSide { targets: Placement::At(members), sources: Placement::All }.seen_from(side);
            Search::cheapest(problem, place, true, aim)
        };
        let members = members(problem.points(side), &structure.cuts[side]);
        if members.len() > 1
            && let Some(cut) = members.into_iter().map(piece).collect::<Option<Vec<_>>>()
            && best.as_ref().is_none_or(|best| seconds(&cut) < seconds(best))
        {
            best = Some(cut);
        }
    }
    best
}

/// The cheapest NUFFT for all of `problem`.
pub(super) fn cheapest_nufft(problem: &Problem, aim: &Aim) -> Option<Piece> {
    Search::cheapest(problem, PerSide::from_fn(|_| Placement::All), false, aim)
}

/// The cheapest of those that have a grid on `side`.
pub(super) fn with_grid_on(side: Side, problem: &Problem, aim: &Aim) -> Option<Piece> {
    if problem.pairs() == 0.0 || !problem.has_phase() || problem.structure().phase.is_none() {
        return None;
    }
    let sample = &Sample::of_points(problem, aim);
    let mut search = Search { problem, sample, aim, best: None };
    for lattice in Lattice::of(problem.points(side), sample.part.points(side)).whole {
        search.try_products(side, Some(&Arc::new(lattice)));
    }
    search.best
}

/// The `points` with each pattern of signs of the `switches`, ascending.
fn members(points: &Points, switches: &[Factor]) -> Vec<Vec<u32>> {
    let labels = tabulate::<u8>(1, points.len(), &|range, labels| {
        let (mut coords, mut scratch) = (CoordsBuf::default(), Vec::new());
        let coords = points.coords_in(range, &mut coords);
        for switch in switches.iter().take(MAX_PIECES.ilog2() as usize) {
            let values = switch.values(coords, &mut scratch);
            labels[0]
                .iter_mut()
                .zip(values)
                .for_each(|(label, &value)| *label = 2 * *label + u8::from(value > 0.0));
        }
    });
    let mut members = vec![Vec::new(); MAX_PIECES];
    labels[0].iter().zip(0..).for_each(|(&label, point)| members[usize::from(label)].push(point));
    members.retain(|members| !members.is_empty());
    members
}

/// Tries forms for one piece in turn, and keeps the cheapest.
struct Search<'a> {
    problem: &'a Problem,
    sample: &'a Sample,
    aim: &'a Aim,
    best: Option<Piece>,
}

impl Search<'_> {
    fn cheapest(
        whole: &Problem,
        place: PerSide<Placement>,
        may_be_kronecker: bool,
        aim: &Aim,
    ) -> Option<Piece> {
        let problem = &part_at(whole, &place);
        let sample = &Sample::of_points(problem, aim);
        let (mut search, structure) = (Search { problem, sample, aim, best: None }, problem.structure());
        let found = PerSide::<OnceCell<Vec<Arc<Lattice>>>>::default();
        let lattices = |side: Side| {
            let find = || Lattice::of(problem.points(side), sample.part.points(side)).whole;
            found[side].get_or_init(|| find().into_iter().map(Arc::new).collect())
        };
        // A cell of a grid costs less than a scattered point, so the larger side is the better grid.
        let larger =
            if problem.sources().len() > problem.targets().len() { Side::Sources } else { Side::Targets };
        let has_products = structure.phase.is_some() && problem.has_phase();
        for side in [larger, larger.other()].into_iter().filter(|_| has_products) {
            if !search.is_done() {
                lattices(side).iter().for_each(|lattice| search.try_products(side, Some(lattice)));
            }
        }
        if has_products && may_be_kronecker {
            let is_plain = search.is_done();
            // Even axes come last among the lattices.
            let lattices =
                kronecker::lattices_as_factors(problem, &structure, &|side| lattices(side).last().cloned());
            for rest in 0..=MAX_PRODUCTS_IN_A_REST {
                search.try_kronecker(rest, &lattices);
            }
            search.best.iter_mut().for_each(|best| best.is_plain |= is_plain);
        }
        if !search.is_done() && has_differences(&structure) {
            for targets in lattices(Side::Targets).iter().rev().take(1) {
                for sources in lattices(Side::Sources).iter().rev().take(1) {
                    search.try_convolution(PerSide { targets, sources });
                }
            }
        }
        if !search.is_done() && has_products {
            search.try_products(larger, None);
        }
        search.best.map(|best| Piece { place, ..best })
    }

    fn is_done(&self) -> bool {
        self.best.as_ref().is_some_and(|best| best.is_plain)
    }

    /// Tries a NUFFT whose targets are the points of `side`, on this `lattice` or on none.
    fn try_products(&mut self, side: Side, lattice: Option<&Arc<Lattice>>) {
        let (problem, sample) = (&self.problem.seen_from(side), &self.sample.seen_from(side));
        let (structure, grid) = (&problem.structure(), lattice.map(|lattice| &**lattice));
        let is_close = |phase: &Phase<'_>| {
            phase.sampled_error().is_some_and(|error| error <= MAX_FORM_ERROR_SHARE * self.aim.goal)
        };
        let Some(phase) = Phase::new(problem, structure, grid, sample, self.aim).filter(is_close) else {
            return;
        };
        let Some(amplitude) = Amplitude::new(problem, structure, sample) else { return };
        let (cycles, terms) = (phase.cycles(), amplitude.terms());
        let estimate = work::of_nufft(grid, problem.shape(), &cycles, &self.options());
        let is_plain = lattice.is_some() && cycles.is_empty() && terms == 1;
        self.offer(Form::Products { seen_from: side, lattice: lattice.cloned() }, estimate, terms, is_plain);
    }

    fn try_kronecker(&mut self, rest: usize, lattices: &PerSide<Option<Arc<Lattice>>>) {
        let Some(kronecker) = Kronecker::new(self.problem, rest, lattices, self.sample, self.aim) else {
            return;
        };
        if let Some(work) = kronecker.work(self.sample, self.aim) {
            self.consider(Form::Kronecker { rest, lattices: lattices.clone() }, work, work.terms == 1);
        }
    }

    fn try_convolution(&mut self, lattices: PerSide<&Lattice>) {
        if Shifts::new(self.problem, lattices).is_some_and(|shifts| shifts.may_fit(lattices, self.sample)) {
            let estimate =
                Estimate::convolution(&lattices.sources.shape(), &lattices.targets.shape(), &self.options());
            self.offer(
                Form::Convolution(Convolution { lattices: lattices.map(Lattice::clone) }),
                estimate,
                1,
                true,
            );
        }
    }

    fn offer(
        &mut self,
        form: Form,
        estimate: Result<Estimate, ibf_nufft::Error>,
        terms: usize,
        is_plain: bool,
    ) {
        // A form that cannot run is left to the search in samples, which says why.
        if let Ok(core) = estimate {
            self.consider(form, Work::new(core, terms, self.problem.shape()), is_plain);
        }
    }

    fn consider(&mut self, form: Form, work: Work, is_plain: bool) {
        if self.best.as_ref().is_none_or(|best| work.apply_seconds() < best.work.apply_seconds()) {
            self.best = Some(Piece { place: PerSide::from_fn(|_| Placement::All), form, work, is_plain });
        }
    }

    fn options(&self) -> ibf_nufft::Options {
        nufft_options(self.aim.goal, self.aim.single_precision)
    }
}
