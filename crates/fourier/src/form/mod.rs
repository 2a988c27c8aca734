//! The ways to write one piece, what each costs, and how one is made.

mod search;

use std::sync::Arc;

use ibf_kernel::{Bounds, PerSide, Placement, Points, Problem, Side, timers};
use ibf_nufft::MAX_DIM;
use ibf_plan::{Diagonals, cost};

use crate::blueprint::Parts;
use crate::convolution::Convolution;
use crate::lattice::Lattice;
use crate::odd::Verdict;
use crate::remainder::Remainder;
use crate::sample::{Aim, Barred, Sample};
use crate::separation::Separation;
use crate::snapped::Snapped;
use crate::tabulate::{Table, range};
use crate::tuning::{LONG_SAMPLE, POINTS_PER_TERM, SAMPLE, SECONDS_PER_ELIMINATION};
use crate::work::Work;
use crate::{Blueprint, Core, Error, Misfit, regularity};
pub(crate) use search::Search;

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
