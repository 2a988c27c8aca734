//! The ways to write one piece, what each costs, and the cheapest that fits the sample.

use std::cell::Cell;
use std::f64::consts::TAU;
use std::sync::Arc;

use ibf_kernel::{Bounds, PerSide, Placement, Points, Problem, Side, timers};
use ibf_nufft::{Estimate, MAX_DIM};
use ibf_plan::{Diagonals, cost};

use crate::blueprint::{Parts, nufft_options};
use crate::convolution::Convolution;
use crate::lattice::Lattice;
use crate::odd::Verdict;
use crate::remainder::Remainder;
use crate::sample::{Aim, Barred, Sample};
use crate::separation::{Separation, Separator};
use crate::snapped::Snapped;
use crate::tabulate::{Table, range};
use crate::tuning::{
    APPLIES_PER_SEARCH, LONG_SAMPLE, MAX_LEFTOVER_TURNS, MAX_TERMS, MIN_SECONDS_PER_CELL,
    MIN_SECONDS_PER_POINT, POINTS_PER_TERM, ROUNDING_FLOORS, SAMPLE, SEARCH_SHARE_OF_A_DIRECT_SUM,
    SECONDS_PER_ELIMINATION,
};
use crate::work::{self, Work};
use crate::{Blueprint, Core, Error, Misfit, regularity};

#[derive(Clone, Debug)]
pub(crate) struct Form {
    /// The side that the rest calls its targets.
    seen_from: Side,
    kind: Kind,
    pub(crate) work: Work,
}

#[derive(Clone, Debug)]
enum Kind {
    Separated { products: Box<Products>, remainder: Box<Remainder> },
    Convolution(Convolution),
}

/// How the `p` and the `q` of a form are found.
#[derive(Clone, Debug)]
struct Products {
    known: Known,
    separation: Separation,
    /// It gives the `q` in place of the separation.
    snapped: Option<Snapped>,
}

impl Products {
    /// The `p` at the targets of `sample`, and the `q` at its sources.
    fn on_sample(&self, Sample { part, indices }: &Sample) -> PerSide<Table<f64>> {
        let known = self.known.values(part.targets(), Some(&indices.targets));
        match &self.snapped {
            Some(snapped) => {
                PerSide { targets: known, sources: snapped.q(indices.sources.len(), Some(&indices.sources)) }
            }
            None => self.separation.functions(part, known),
        }
    }

    /// The same at all points. Modes are left out if nothing needs them.
    fn everywhere(
        &self,
        problem: &Problem,
        remainder: &Remainder,
    ) -> Result<PerSide<Table<f64>>, ibf_kernel::Error> {
        let Self { known, separation, snapped } = self;
        let needs_p = !matches!(known, Known::Modes(_))
            || separation.has_further()
            || remainder.varies_on(Side::Targets);
        let known = if needs_p { known.values(problem.targets(), None) } else { Vec::new() };
        if let Some(snapped) = snapped {
            return Ok(PerSide { targets: known, sources: snapped.q(problem.sources().len(), None) });
        }
        let functions = separation.functions(problem, known);
        if !functions
            .targets
            .iter()
            .chain(&functions.sources)
            .all(|values| ibf_kernel::simd::all_finite(values))
        {
            return separation.require_finite(problem).and(Err(ibf_kernel::Error::Overflow));
        }
        Ok(functions)
    }
}

/// The shape of a sample with many targets, and with room for half as many products again as these `terms`.
fn long_sample(terms: usize) -> PerSide<usize> {
    PerSide { targets: LONG_SAMPLE, sources: SAMPLE.max((1.5 * POINTS_PER_TERM * terms as f64) as usize) }
}

/// What a search has noticed beside its form.
#[derive(Default)]
pub(crate) struct Findings {
    /// The points without which a side would have one more lattice.
    pub(crate) strays: PerSide<Vec<u32>>,
    /// Whether a form that needs more products than the sample can show might be worth the search.
    pub(crate) wants_larger_sample: bool,
}

/// The `p` that are known beforehand.
#[derive(Clone, Debug)]
enum Known {
    Modes(Arc<Lattice>),
    /// The coordinates that vary in this box, scaled to run from −1 to 1.
    Coordinates(Bounds),
    Nothing,
}

impl Known {
    /// Their values at `points`, which are those at `indices` of their side, or all of it.
    fn values(&self, points: &Points, indices: Option<&[u32]>) -> Table<f64> {
        match self {
            Self::Modes(lattice) => {
                lattice.modes(points.len(), |k| indices.map_or(k, |indices| indices[k] as usize))
            }
            Self::Coordinates(bounds) => {
                let scaled = |axis: usize| {
                    let (centre, half) = (bounds.centre(axis), bounds.half_width(axis));
                    points.coords().axis(axis).iter().map(|value| (value - centre) / half).collect()
                };
                (0..bounds.dim()).filter(|&axis| bounds.half_width(axis) > 0.0).map(scaled).collect()
            }
            Self::Nothing => Vec::new(),
        }
    }

    fn lattice(&self) -> Option<&Lattice> {
        if let Self::Modes(lattice) = self { Some(lattice) } else { None }
    }

    /// The most products that a NUFFT with these takes.
    fn most_products(&self) -> usize {
        self.lattice().map_or(MAX_DIM, |lattice| lattice.axes.len() + 1)
    }
}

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

impl Form {
    pub(crate) fn terms(&self) -> usize {
        self.work.terms
    }

    /// Whether it is one convolution, or one NUFFT with a grid and no w-term.
    pub(crate) fn is_plain(&self) -> bool {
        match &self.kind {
            Kind::Separated { products, remainder } => {
                matches!(products.known, Known::Modes(_))
                    && !products.separation.has_further()
                    && remainder.terms <= 1
            }
            Kind::Convolution(_) => true,
        }
    }

    pub(crate) fn apply_seconds(&self) -> f64 {
        self.work.apply_seconds()
    }

    /// The points of `problem` that a remainder of several terms needs most, from far larger samples of one
    /// side at a time. A small sample misses the rare values of a map, such as those in one bump.
    pub(crate) fn hard_points(&self, problem: &Problem, aim: &Aim) -> Result<PerSide<Vec<u32>>, Error> {
        let mut hard = PerSide::default();
        let Kind::Separated { products, remainder } = &self.kind else { return Ok(hard) };
        for side in Side::BOTH {
            let size = long_sample(remainder.terms).seen_from(side);
            let sample = Sample::of_size(&problem.seen_from(self.seen_from), size, &hard, aim)?;
            if let Some(fitted) = Remainder::fit(&sample.part, &products.on_sample(&sample), aim.fit_error())
            {
                hard[side] = fitted.picked[side].iter().map(|&place| sample.indices[side][place]).collect();
            }
        }
        Ok(hard.seen_from(self.seen_from))
    }

    /// The time of [`Self::hard_points`].
    pub(crate) fn seconds_for_hard_points(&self, problem: &Problem) -> f64 {
        let (size, terms) = (long_sample(self.terms()), self.terms() as f64);
        let rows: usize = Side::BOTH.map(|side| size.targets.min(problem.shape()[side])).iter().sum();
        let of_entry = cost::of_entry(problem) + terms * SECONDS_PER_ELIMINATION;
        if terms > 1.0 { (rows * size.sources) as f64 * of_entry } else { 0.0 }
    }

    /// Tests each point of `problem` that its `blueprint` takes to lie on a lattice.
    pub(crate) fn verdict(
        &self,
        problem: &Problem,
        blueprint: &Blueprint,
        may_jump: bool,
        aim: &Aim,
    ) -> Verdict {
        let _timer = timers::start("fourier: test every point");
        match (&self.kind, &blueprint.core) {
            (Kind::Convolution(convolution), Core::Convolution { kernel, .. }) => {
                regularity::of_convolution(problem, convolution, kernel, may_jump, aim)
            }
            (Kind::Separated { products, .. }, core) => {
                let of_side = |side: Side, lattice: &Lattice, turns_per_cell: &[f64]| {
                    let entry = |points: PerSide<usize>| {
                        let entry = blueprint.entry(points.seen_from(side));
                        if side == Side::Targets { entry } else { entry.conj() }
                    };
                    let problem = &problem.seen_from(self.seen_from).seen_from(side);
                    match regularity::of_modes(problem, lattice, turns_per_cell, &entry, aim) {
                        Verdict::Odd(points) => {
                            Verdict::Odd(points.seen_from(side).seen_from(self.seen_from))
                        }
                        verdict => verdict,
                    }
                };
                match (&products.snapped, &products.known, core) {
                    (Some(snapped), ..) => {
                        let mut verdicts = Side::BOTH.into_iter().map(|side| {
                            of_side(side, &snapped.lattices[side], &snapped.turns_per_cell()[side])
                        });
                        // An FFT has no use without its odd points, since a NUFFT takes those of one side.
                        if verdicts.all(|verdict| matches!(verdict, Verdict::Regular)) {
                            Verdict::Regular
                        } else {
                            Verdict::Irregular
                        }
                    }
                    (_, Known::Modes(lattice), Core::Grid { positions, .. }) => of_side(
                        Side::Targets,
                        lattice,
                        &positions.iter().map(|axis| range(axis)).collect::<Vec<_>>(),
                    ),
                    _ => Verdict::Regular,
                }
            }
            _ => Verdict::Regular,
        }
    }

    /// Adds forms of its kind to those that are `barred`.
    pub(crate) fn bar(&self, barred: &mut Barred) {
        match &self.kind {
            Kind::Convolution(_) => barred.convolution = true,
            Kind::Separated { products, .. } if products.snapped.is_some() => barred.fft = true,
            Kind::Separated { .. } => barred.lattices[self.seen_from] = true,
        }
    }

    /// Evaluates it at all points of `problem`, which lies at `place` in the whole.
    pub(crate) fn blueprint(
        &self,
        problem: &Problem,
        place: PerSide<Placement>,
        aim: &Aim,
    ) -> Result<Blueprint, Error> {
        let _timer = timers::start("fourier: evaluate the kernel");
        let problem = &problem.seen_from(self.seen_from);
        let parts = match &self.kind {
            Kind::Convolution(convolution) => {
                let kernel = convolution.kernel(problem);
                // That may be at an empty cell. If it is not, the next method names the pair.
                if !kernel.iter().all(|value| value.is_finite()) {
                    return Err(Misfit::Nearly { error: f64::INFINITY }.into());
                }
                Parts::of_convolution(&convolution.lattices, kernel, Diagonals::IDENTITY)
            }
            Kind::Separated { products, remainder } => {
                let mut functions = products.everywhere(problem, remainder)?;
                let (diagonals, lattice) =
                    (remainder.diagonals(problem, &functions)?, products.known.lattice());
                if let Some(snapped) = &products.snapped {
                    Parts::on_cells(
                        snapped.core(),
                        snapped.lattices.each_ref().map(|lattice| lattice.cells.clone()),
                        diagonals,
                    )
                } else {
                    let modes = lattice.map_or(0, |lattice| lattice.axes.len());
                    functions.targets.drain(..modes.min(functions.targets.len()));
                    Parts::of_nufft(lattice, problem.shape(), functions, diagonals)
                }
            }
        };
        Ok(parts.placed(place, self.seen_from, aim.nufft_error(), aim.single_precision))
    }
}
