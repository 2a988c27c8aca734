//! The ways to write one piece, what each costs, and the cheapest that fits the sample.

use std::f64::consts::TAU;
use std::sync::Arc;

use ibf_kernel::{Bounds, PerSide, Placement, Points, Problem, Side, timers};
use ibf_nufft::{Estimate, MAX_DIM};
use ibf_plan::Diagonals;

use crate::blueprint::{Parts, nufft_options};
use crate::convolution::Convolution;
use crate::lattice::Lattice;
use crate::odd::Verdict;
use crate::remainder::Remainder;
use crate::sample::{Aim, Barred, Sample};
use crate::separation::{Separation, Separator};
use crate::tabulate::{Table, range};
use crate::tuning::{
    LONG_SAMPLE, MAX_LEFTOVER_TURNS, MIN_SECONDS_PER_CELL, MIN_SECONDS_PER_POINT, ROUNDING_FLOORS, SAMPLE,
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
    Separated { known: Known, separation: Separation, remainder: Box<Remainder> },
    Convolution(Convolution),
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
}

impl<'a> Search<'a> {
    /// Also leaves in `strays` the points without which a side would have one more lattice.
    pub(crate) fn cheapest(
        problem: &'a Problem,
        sample: &'a Sample,
        aim: &'a Aim,
        strays: &mut PerSide<Vec<u32>>,
    ) -> Result<Form, Error> {
        let mut search = Self { problem, sample, aim, best: None, leftover: f64::INFINITY, obstacle: None };
        let lattices = PerSide::from_fn(|side| {
            if aim.barred.lattices[side] {
                return Vec::new();
            }
            let found = Lattice::of(problem.points(side), sample.part.points(side));
            strays[side] = found.strays;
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
                search.try_separations(side, known);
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
                search.try_separations(side, known);
            }
        }
        let misfit = search.misfit();
        search.best.ok_or(search.obstacle.unwrap_or(misfit.into()))
    }

    /// Whether the best form is as cheap as they come.
    fn is_done(&self) -> bool {
        self.best.as_ref().is_some_and(Form::is_plain)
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

    /// Tries the `known` functions of `side` with no further `p`, with one, and so on.
    fn try_separations(&mut self, side: Side, known: Known) {
        let sample = self.sample.seen_from(side);
        let values = known.values(sample.part.targets(), Some(&sample.indices.targets));
        let Some(mut separator) = Separator::new(&sample, &sample.columns(), values.clone()) else { return };
        while separator.products() <= known.most_products() {
            self.leftover = self.leftover.min(separator.leftover());
            if separator.leftover() <= MAX_LEFTOVER_TURNS
                && let Some(separation) = separator.separation()
            {
                let functions = separation.functions(&sample.part, values.clone());
                self.try_separation(side, &known, separation, &sample.part, &functions);
            }
            if matches!(known, Known::Coordinates(_)) || !separator.extend(self.aim.fit_error() / TAU) {
                break;
            }
        }
    }

    /// `functions` are the `p` and the `q` of `separation` on `sample`.
    fn try_separation(
        &mut self,
        side: Side,
        known: &Known,
        separation: Separation,
        sample: &Problem,
        functions: &PerSide<Table<f64>>,
    ) {
        let shape = self.problem.shape().seen_from(side);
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
        let fitted = Remainder::fit(sample, functions, self.aim.fit_error());
        let Some(remainder) = fitted.filter(|remainder| remainder.terms as f64 * least < to_beat) else {
            return;
        };
        let beside_modes = &cycles[known.lattice().map_or(0, |lattice| lattice.axes.len())..];
        let estimate = work::of_nufft(known.lattice(), shape, beside_modes, &self.options());
        self.offer(
            side,
            Kind::Separated { known: known.clone(), separation, remainder: remainder.into() },
            estimate,
        );
    }

    fn offer(&mut self, seen_from: Side, kind: Kind, estimate: Result<Estimate, ibf_nufft::Error>) {
        let terms = if let Kind::Separated { remainder, .. } = &kind { remainder.terms } else { 1 };
        let points = self.problem.shape().points();
        match estimate.map(|core| Form { seen_from, kind, work: Work { core, terms, points } }) {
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
            Kind::Separated { known: Known::Modes(_), separation, remainder } => {
                !separation.has_further() && remainder.terms <= 1
            }
            Kind::Separated { .. } => false,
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
        let Kind::Separated { known, separation, .. } = &self.kind else { return Ok(hard) };
        for side in Side::BOTH {
            let size = PerSide { targets: LONG_SAMPLE, sources: SAMPLE }.seen_from(side);
            let sample = Sample::of_size(&problem.seen_from(self.seen_from), size, &hard, aim)?;
            let known = known.values(sample.part.targets(), Some(&sample.indices.targets));
            if let Some(fitted) =
                Remainder::fit(&sample.part, &separation.functions(&sample.part, known), aim.fit_error())
            {
                hard[side] = fitted.picked[side].iter().map(|&place| sample.indices[side][place]).collect();
            }
        }
        Ok(hard.seen_from(self.seen_from))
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
            (Kind::Separated { known: Known::Modes(lattice), .. }, _) => {
                match regularity::of_nufft(&problem.seen_from(self.seen_from), lattice, blueprint, aim) {
                    Verdict::Odd(points) => Verdict::Odd(points.seen_from(self.seen_from)),
                    verdict => verdict,
                }
            }
            _ => Verdict::Regular,
        }
    }

    /// Adds forms of its kind to those that are `barred`.
    pub(crate) fn bar(&self, barred: &mut Barred) {
        match self.kind {
            Kind::Convolution(_) => barred.convolution = true,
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
            Kind::Separated { known, separation, remainder } => {
                let mut functions = functions(problem, known, separation, remainder)?;
                let factors = PerSide {
                    targets: remainder.factors(problem, Side::Targets, &functions.targets)?,
                    sources: remainder.factors(problem, Side::Sources, &functions.sources)?,
                };
                let modes = known.lattice().map_or(0, |lattice| lattice.axes.len());
                functions.targets.drain(..modes.min(functions.targets.len()));
                Parts::of_nufft(
                    known.lattice(),
                    problem.shape(),
                    functions,
                    Diagonals { terms: self.terms(), factors },
                )
            }
        };
        Ok(parts.placed(place, self.seen_from, aim.nufft_error(), aim.single_precision))
    }
}

/// The `p` at all targets and the `q` at all sources. Modes are left out if nothing needs them.
fn functions(
    problem: &Problem,
    known: &Known,
    separation: &Separation,
    remainder: &Remainder,
) -> Result<PerSide<Table<f64>>, ibf_kernel::Error> {
    let needs_p =
        !matches!(known, Known::Modes(_)) || separation.has_further() || remainder.varies_on(Side::Targets);
    let functions = separation
        .functions(problem, if needs_p { known.values(problem.targets(), None) } else { Vec::new() });
    if !functions.targets.iter().chain(&functions.sources).all(|values| ibf_kernel::simd::all_finite(values))
    {
        return separation.require_finite(problem).and(Err(ibf_kernel::Error::Overflow));
    }
    Ok(functions)
}
