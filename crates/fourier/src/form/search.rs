//! Tries the forms on a sample, and keeps the cheapest that fits.

use std::cell::Cell;
use std::f64::consts::TAU;
use std::sync::Arc;

use ibf_kernel::{Bounds, PerSide, Problem, Side};
use ibf_nufft::Estimate;
use ibf_plan::cost;

use super::{Findings, Form, Kind, Known, Products};
use crate::blueprint::nufft_options;
use crate::convolution::Convolution;
use crate::lattice::Lattice;
use crate::remainder::Remainder;
use crate::sample::{Aim, Sample};
use crate::separation::Separator;
use crate::snapped::Snapped;
use crate::tabulate::{Table, range};
use crate::tuning::{
    APPLIES_PER_SEARCH, MAX_LEFTOVER_TURNS, MAX_TERMS, MIN_SECONDS_PER_CELL, MIN_SECONDS_PER_POINT,
    ROUNDING_FLOORS, SEARCH_SHARE_OF_A_DIRECT_SUM, SECONDS_PER_ELIMINATION,
};
use crate::work::{self, Work};
use crate::{Error, Misfit};

/// Tries forms in turn, and keeps the cheapest.
pub(crate) struct Search<'a> {
    problem: &'a Problem,
    sample: &'a Sample,
    aim: &'a Aim,
    best: Option<Form>,
    /// The least that any separation left of the phase, in turns.
    leftover: f64,
    /// Why a form that fitted could not be run.
    obstacle: Option<Error>,
    /// The least time of an apply with as many products as the sample shows, among the forms that need more.
    unfinished: Option<f64>,
    /// How many remainders have been fitted.
    fits: Cell<u32>,
}

impl<'a> Search<'a> {
    pub(crate) fn cheapest(
        problem: &'a Problem,
        sample: &'a Sample,
        aim: &'a Aim,
        findings: &mut Findings,
    ) -> Result<Form, Error> {
        let mut search = Self {
            problem,
            sample,
            aim,
            best: None,
            leftover: f64::INFINITY,
            obstacle: None,
            unfinished: None,
            fits: Cell::new(0),
        };
        let lattices = PerSide::from_fn(|side| {
            if aim.barred.lattices[side] {
                return Vec::new();
            }
            let found = Lattice::of(problem.points(side), sample.part.points(side));
            findings.strays[side] = found.strays;
            found.whole.into_iter().map(Arc::new).collect()
        });
        // A cell of a grid costs less than a scattered point, so the larger side is the better grid.
        let larger =
            if problem.sources().len() > problem.targets().len() { Side::Sources } else { Side::Targets };
        let sides = [larger, larger.other()];
        let on_lattices = sides
            .into_iter()
            .flat_map(|side| lattices[side].iter().map(move |lattice| (side, Known::Modes(lattice.clone()))));
        for (side, known) in on_lattices {
            if !search.is_done() {
                search.try_separations(
                    side,
                    known,
                    if aim.barred.fft { &[] } else { &lattices[side.other()] },
                );
            }
        }
        // Even axes come last among the lattices. They go first here, since a narrow kernel fits any on a sample.
        for targets in lattices.targets.iter().rev() {
            for sources in lattices.sources.iter().rev() {
                if !search.is_done() && !aim.barred.convolution {
                    search.try_convolution(PerSide { targets, sources });
                }
            }
        }
        // Coordinates usually lie in a box, and so need a smaller grid than any mix of them.
        let coordinates = |side| (side, Known::Coordinates(Bounds::of(sample.part.points(side).coords())));
        for (side, known) in sides.map(coordinates).into_iter().chain([(larger, Known::Nothing)]) {
            if !search.is_done() {
                search.try_separations(side, known, &[]);
            }
        }
        findings.wants_larger_sample =
            search.unfinished.is_some_and(|apply| search.is_worth_a_larger_sample(apply));
        let misfit = search.misfit();
        search.best.ok_or(search.obstacle.unwrap_or(misfit.into()))
    }

    /// Whether the best form is as cheap as they come.
    fn is_done(&self) -> bool {
        self.best.as_ref().is_some_and(Form::is_plain)
    }

    /// For a form whose apply would take over this many `seconds`.
    fn is_worth_a_larger_sample(&self, seconds: f64) -> bool {
        let (shape, whole) = (self.sample.part.shape(), self.problem.shape());
        let terms = Remainder::most_terms(shape);
        let direct = self.direct_seconds();
        // Twice the products on twice the rows and columns.
        let search =
            8.0 * f64::from(self.fits.get()) * terms as f64 * shape.pairs() * SECONDS_PER_ELIMINATION;
        terms < MAX_TERMS
            && shape.targets.min(shape.sources) < whole.targets.min(whole.sources)
            && seconds < self.best.as_ref().map_or(direct, Form::apply_seconds).min(self.aim.apply_to_beat)
            && search <= (SEARCH_SHARE_OF_A_DIRECT_SUM * direct).min(APPLIES_PER_SEARCH * seconds)
    }

    /// The time of the direct sum, if that is a rival.
    fn direct_seconds(&self) -> f64 {
        if self.aim.has_rivals { self.problem.pairs() * cost::of_entry(self.problem) } else { f64::INFINITY }
    }

    fn misfit(&self) -> Misfit {
        if self.problem.has_amplitude() && TAU * self.leftover <= self.aim.fit_error() {
            Misfit::Amplitude
        } else if TAU * self.leftover <= ROUNDING_FLOORS * self.aim.floor {
            Misfit::Rounding
        } else {
            Misfit::Phase { turns: self.leftover }
        }
    }

    fn try_convolution(&mut self, lattices: PerSide<&Lattice>) {
        let Some(convolution) = Convolution::find(self.problem, lattices, self.sample, self.aim) else {
            return;
        };
        let estimate =
            Estimate::convolution(&lattices.sources.shape(), &lattices.targets.shape(), &self.options());
        self.offer(Side::Targets, Kind::Convolution(convolution), estimate);
    }

    /// Tries the `known` functions of `side` with no further `p`, with one, and so on. With one of the `others`, which are
    /// the lattices of the other side, they may make a plain FFT.
    fn try_separations(&mut self, side: Side, known: Known, others: &[Arc<Lattice>]) {
        let sample = self.sample.seen_from(side);
        let values = known.values(sample.part.targets(), Some(&sample.indices.targets));
        let Some(mut separator) = Separator::new(&sample, &sample.columns(), values.clone()) else { return };
        while separator.products() <= known.most_products() {
            self.leftover = self.leftover.min(separator.leftover());
            if separator.leftover() <= MAX_LEFTOVER_TURNS
                && let Some(separation) = separator.separation()
            {
                let products = Products { known: known.clone(), separation, snapped: None };
                let functions = products.on_sample(&sample);
                if let (Known::Modes(lattice), false) = (&known, products.separation.has_further()) {
                    let snapped = |sources| {
                        Snapped::new(
                            PerSide { targets: lattice, sources },
                            &functions.sources,
                            &sample.indices.sources,
                        )
                    };
                    if let snapped @ Some(_) = others.iter().rev().find_map(snapped) {
                        let products = Products { snapped, ..products.clone() };
                        self.try_separation(side, &products, &sample.part, &products.on_sample(&sample));
                    }
                }
                self.try_separation(side, &products, &sample.part, &functions);
            }
            if matches!(known, Known::Coordinates(_)) || !separator.extend(self.aim.fit_error() / TAU) {
                break;
            }
        }
    }

    /// `functions` are the `p` and the `q` of `products` on `sample`.
    fn try_separation(
        &mut self,
        side: Side,
        products: &Products,
        sample: &Problem,
        functions: &PerSide<Table<f64>>,
    ) {
        let (shape, known) = (self.problem.shape().seen_from(side), &products.known);
        let cycles: Vec<f64> =
            functions.targets.iter().zip(&functions.sources).map(|(p, q)| range(p) * range(q)).collect();
        let cells: f64 = match known {
            Known::Modes(lattice) => {
                lattice.len() as f64 * cycles.get(lattice.axes.len()).map_or(1.0, |c| c + 1.0)
            }
            _ => cycles.iter().map(|cycles| cycles + 1.0).product(),
        };
        let least =
            MIN_SECONDS_PER_CELL * cells + MIN_SECONDS_PER_POINT * (shape.targets + shape.sources) as f64;
        let to_beat = self.best.as_ref().map_or(f64::INFINITY, Form::apply_seconds);
        if least >= to_beat {
            return;
        }
        let estimate = || match &products.snapped {
            Some(snapped) => snapped.estimate(&self.options()),
            None => {
                let beside_modes = &cycles[known.lattice().map_or(0, |lattice| lattice.axes.len())..];
                work::of_nufft(known.lattice(), shape, beside_modes, &self.options())
            }
        };
        let with_terms = |terms| estimate().map(|core| Work::new(core, terms, shape).apply_seconds());
        let most_terms = Remainder::most_terms(sample.shape());
        // A doubled sample is for forms with over half its products.
        if self.aim.doublings > 0
            && !with_terms(most_terms / 2).is_ok_and(|it| it < to_beat.min(self.direct_seconds()))
        {
            return;
        }
        self.fits.set(self.fits.get() + 1);
        match Remainder::fit(sample, functions, self.aim.fit_error()) {
            Some(remainder) if remainder.terms as f64 * least < to_beat => {
                let kind = Kind::Separated { products: products.clone().into(), remainder: remainder.into() };
                self.offer(side, kind, estimate());
            }
            Some(_) => {}
            None => {
                self.unfinished = with_terms(most_terms).into_iter().chain(self.unfinished).reduce(f64::min);
            }
        }
    }

    fn offer(&mut self, seen_from: Side, kind: Kind, estimate: Result<Estimate, ibf_nufft::Error>) {
        let terms = if let Kind::Separated { remainder, .. } = &kind { remainder.terms } else { 1 };
        match estimate.map(|core| Form {
            seen_from,
            kind,
            work: Work::new(core, terms, self.problem.shape()),
        }) {
            Ok(form)
                if self.best.as_ref().is_some_and(|best| best.apply_seconds() <= form.apply_seconds()) => {}
            Ok(form) => self.best = Some(form),
            Err(error) => self.obstacle = Some(error.into()),
        }
    }

    fn options(&self) -> ibf_nufft::Options {
        nufft_options(self.aim.nufft_error(), self.aim.single_precision)
    }
}
