//! Forms that follow from a kernel's [`Structure`], with a bound on their error in place of a check.
//!
//! The structure is an identity. What a form assumes of the points, such as an even axis, is measured on all of them and goes
//! into the bound. A sample only chooses among the forms.
//!
//! | module | job |
//! | --- | --- |
//! | [`sum`] | shortens a sum of products, and evaluates it |
//! | [`phase`], [`amplitude`] | do that for each part of a kernel |
//! | [`shifts`] | does the like for a function of `x − ξ` |
//! | [`kronecker`] | parts the products into those of each [`link`], and a small [`rest`] |
//! | [`steps`] | finds the FFT between two even axes |
//! | [`across`] | reads one form on the points of many ranks |
//! | [`search`] | finds the cheapest form |

pub(crate) mod across;
mod amplitude;
mod kronecker;
mod link;
mod phase;
mod rest;
mod search;
mod shifts;
mod steps;
mod sum;

use std::sync::Arc;

use ibf_kernel::{PerSide, Placement, Problem, Side, Structure, c64, norm, timers};
use ibf_plan::{Diagonals, Estimate, Job, cost};

use crate::blueprint::Parts;
use crate::convolution::Convolution;
use crate::decomposition::part_at;
use crate::lattice::Lattice;
use crate::sample::{Aim, Sample};
use crate::tabulate::largest;
use crate::tuning::{
    FAULT_OVER_BOUND, LEAST_FORM_ERROR_SHARE, MAX_CANCELLATION, MAX_FORM_ERROR_SHARE, SECONDS_TO_READ,
};
use crate::work::Work;
use crate::{Blueprint, Error, Fourier};
use amplitude::Amplitude;
pub use amplitude::Weights;
use kronecker::Kronecker;
use phase::Phase;
use shifts::Shifts;

/// The forms of a whole matrix: one, or one for each piece.
#[derive(Clone, Debug)]
pub(crate) struct Exact {
    pub(crate) shape: PerSide<usize>,
    aim: Aim,
    pieces: Vec<Piece>,
}

#[derive(Clone, Debug)]
struct Piece {
    place: PerSide<Placement>,
    form: Form,
    work: Work,
    /// Whether it has one term, and neither a w-term nor scattered points on both sides.
    is_plain: bool,
}

#[derive(Clone, Debug)]
enum Form {
    /// A NUFFT, whose targets are the side `seen_from`.
    Products {
        seen_from: Side,
        lattice: Option<Arc<Lattice>>,
    },
    Convolution(Convolution),
    /// A Kronecker product, whose rest has so many of the products with the fewest cycles.
    Kronecker {
        rest: usize,
        /// For each side, the lattice whose axes stand for its factors.
        lattices: PerSide<Option<Arc<Lattice>>>,
    },
}

/// A form at all points, and what it may be off by before any FFT has run.
struct Evaluated {
    parts: Parts,
    error: f64,
    /// The share of the goal that this may take.
    allowed_share: f64,
    /// How much it magnifies the error of its core. Where that is not known, the operator must be measured.
    gain: Option<f64>,
    /// The root mean square of the kernel.
    typical: f64,
}

impl Exact {
    /// Whether `structure` may give a form. It costs nothing to ask.
    pub(crate) fn may_fit(problem: &Problem, structure: &Structure) -> bool {
        let has_products =
            structure.phase.is_some() && (structure.amplitude.is_some() || !problem.has_amplitude());
        (has_products && problem.has_phase()) || search::has_differences(structure)
    }

    /// The cheapest form that the structure of the kernel gives, if any.
    pub(crate) fn find(job: &Job<'_>, aim: Aim) -> Option<Self> {
        if job.shape().pairs() == 0.0 || !Self::may_fit(job.problem(), job.structure()) {
            return None;
        }
        let _timer = timers::start("fourier: read the structure");
        let pieces = search::cheapest(job.problem(), job.structure(), &aim)?;
        Some(Self { shape: job.shape(), aim, pieces })
    }

    /// Whether it is as cheap as forms come.
    pub(crate) fn is_plain(&self) -> bool {
        self.pieces.iter().all(|piece| piece.is_plain)
    }

    pub(crate) fn estimate(&self, job: &Job<'_>) -> Estimate {
        let total = |of: &dyn Fn(&Work) -> f64| self.pieces.iter().map(|piece| of(&piece.work)).sum::<f64>();
        let (build, apply) = (total(&|work| work.build_seconds(job.problem())), total(&Work::apply_seconds));
        let check = cost::of_reference(job.problem()) + cost::CHECK_VECTORS * apply;
        let build = SECONDS_TO_READ + build + if job.options().always_measure { check } else { 0.0 };
        Estimate::new(build, apply, total(&Work::bytes) as usize)
    }

    /// The operator, with its bound if it has one within the goal. `None` if the forms fail on some point.
    pub(crate) fn bind(&self, job: &Job<'_>) -> Result<Option<Fourier>, Error> {
        let (mut blueprints, mut errors) = (Vec::new(), Vec::new());
        for piece in &self.pieces {
            let Some(Drawn { blueprint, bound }) = piece.draw(job.problem(), &self.aim)? else {
                return Ok(None);
            };
            errors.push(bound.map(|Bound { error, gain }| move |of_core: f64| error + gain * of_core));
            blueprints.push(blueprint);
        }
        let mut operator =
            Fourier::from_blueprints(self.shape, blueprints, job.options().is_real, job.control())?;
        let bounds =
            errors.into_iter().zip(operator.errors_of_cores()).map(|(error, of_core)| Some(error?(of_core)));
        let bound = bounds.collect::<Option<Vec<f64>>>().map(|bounds| largest(bounds).size);
        operator.bound = bound.filter(|&bound| bound <= self.aim.goal);
        operator.is_entrywise = self
            .pieces
            .iter()
            .all(|piece| !matches!(piece.form, Form::Convolution(_)) && piece.work.terms == 1);
        Ok(Some(operator))
    }
}

/// The blueprint of all of `problem` as a NUFFT of one term with a grid on `side`, and a bound on the error of its form.
pub(crate) fn with_grid_on(
    side: Side,
    problem: &Problem,
    aim: &Aim,
) -> Result<Option<(Blueprint, f64)>, ibf_kernel::Error> {
    let Some(piece) = search::with_grid_on(side, problem, aim).filter(|piece| piece.work.terms == 1) else {
        return Ok(None);
    };
    Ok(piece.draw(problem, aim)?.and_then(|Drawn { blueprint, bound }| Some((blueprint, bound?.error))))
}

struct Drawn {
    blueprint: Blueprint,
    bound: Option<Bound>,
}

/// See [`Evaluated`].
struct Bound {
    error: f64,
    gain: f64,
}

impl Piece {
    /// Its blueprint in the `whole` problem, unless its form fails on some point.
    fn draw(&self, whole: &Problem, aim: &Aim) -> Result<Option<Drawn>, ibf_kernel::Error> {
        let _timer = timers::start("fourier: evaluate the kernel");
        let (part, goal) = (part_at(whole, &self.place), aim.goal);
        let evaluated = self.form.evaluate(&part, aim).filter(|it| it.error <= it.allowed_share * goal);
        let Some(Evaluated { parts, error, gain, typical, .. }) = evaluated else { return Ok(None) };
        let tolerance = (goal - error.max(LEAST_FORM_ERROR_SHARE * goal)) / gain.unwrap_or(1.0);
        let is_single = aim.single_precision && gain.is_some();
        let blueprint = parts.placed(self.place.clone(), self.form.seen_from(), tolerance, is_single);
        let agrees =
            agrees(&part, &|points| blueprint.entry_as_placed(points), error + aim.floor, typical, goal)?;
        Ok(Some(Drawn { blueprint, bound: gain.filter(|_| agrees).map(|gain| Bound { error, gain }) }))
    }
}

impl Form {
    fn seen_from(&self) -> Side {
        if let Self::Products { seen_from, .. } = self { *seen_from } else { Side::Targets }
    }

    /// At all points of `problem`, which may have other points and constants than it was found for.
    fn evaluate(&self, problem: &Problem, aim: &Aim) -> Option<Evaluated> {
        // The sample is that of the search, so that the same products are dropped.
        let sample = &Sample::of_points(problem, aim).seen_from(self.seen_from());
        let problem = &problem.seen_from(self.seen_from());
        match self {
            Self::Products { lattice, .. } => {
                Separated::new(problem, lattice.as_deref(), sample, aim).map(|it| {
                    let Weights { diagonals, error, gain, typical } = it.weights;
                    let parts = Parts::of_nufft(lattice.as_deref(), problem.shape(), it.functions, diagonals);
                    Evaluated { parts, error, allowed_share: MAX_FORM_ERROR_SHARE, gain: Some(gain), typical }
                })
            }
            Self::Kronecker { rest, lattices } => {
                Kronecker::new(problem, *rest, lattices, sample, aim)?.evaluate(sample, aim)
            }
            Self::Convolution(convolution) => of_convolution(problem, convolution, sample, aim),
        }
    }
}

/// A kernel as `Σ diag(u) · exp(2πi Σ p q) · diag(v)`. The error of its `weights` includes that of the phase.
struct Separated {
    functions: PerSide<Vec<Vec<f64>>>,
    weights: Weights,
}

impl Separated {
    fn new(problem: &Problem, lattice: Option<&Lattice>, sample: &Sample, aim: &Aim) -> Option<Self> {
        let structure = &problem.structure();
        let phase = Phase::new(problem, structure, lattice, sample, aim)?;
        let (error, functions) = (phase.error()?, phase.functions()?);
        let mut weights = Amplitude::new(problem, structure, sample)?.everywhere(problem.shape())?;
        phase.put_terms_into(&mut weights.diagonals, &functions.sources)?;
        weights.error += error;
        Some(Self { functions, weights })
    }
}

fn of_convolution(
    problem: &Problem,
    convolution: &Convolution,
    sample: &Sample,
    aim: &Aim,
) -> Option<Evaluated> {
    let lattices = &convolution.lattices;
    let shifts = Shifts::new(problem, lattices.each_ref())?;
    let table = shifts.tabulate(convolution, sample)?;
    let weights = match &shifts.one_sided {
        Some(one_sided) => Separated::new(one_sided, None, sample, aim)?.weights,
        None => Weights { diagonals: Diagonals::IDENTITY, error: 0.0, gain: 1.0, typical: 1.0 },
    };
    // These errors are known only over all pairs of cells. Holes and uneven weights may keep just the pairs where they are large.
    let unevenness = |side: Side| {
        let sizes = || weights.diagonals.get(side, 0).into_iter().flatten().map(|weight| weight.norm());
        let has_holes = lattices[side].len() > problem.points(side).len();
        if has_holes {
            f64::INFINITY
        } else {
            (largest(sizes()).size / sizes().fold(f64::INFINITY, f64::min)).max(1.0)
        }
    };
    let gain =
        Some(unevenness(Side::Targets) * unevenness(Side::Sources)).filter(|&gain| gain <= MAX_CANCELLATION);
    Some(Evaluated {
        error: gain.unwrap_or(1.0) * table.error + weights.error + aim.floor,
        allowed_share: MAX_FORM_ERROR_SHARE,
        gain,
        typical: table.typical * weights.typical,
        parts: Parts::of_convolution(lattices, table.kernel, weights.diagonals),
    })
}

/// Whether the `entry` of a form is within its relative `error` of the kernel, whose size is `typical`, on a few dozen pairs.
/// A formula that rounds badly may not be. A difference that neither this nor the `goal` allows is an error.
fn agrees(
    problem: &Problem,
    entry: &dyn Fn(PerSide<usize>) -> c64,
    error: f64,
    typical: f64,
    goal: f64,
) -> Result<bool, ibf_kernel::Error> {
    let indices = problem.audited_points();
    let part = Side::BOTH.into_iter().fold(problem.clone(), |part, side| part.select(side, &indices[side]));
    let kernel = part.matrix(part.targets().coords(), part.sources().coords());
    let differences = faer::Mat::from_fn(kernel.nrows(), kernel.ncols(), |row, column| {
        entry(PerSide { targets: indices.targets[row] as usize, sources: indices.sources[column] as usize })
            - kernel[(row, column)]
    });
    let difference = norm::frobenius(differences.as_ref())
        / norm::frobenius(kernel.as_ref()).max(typical * part.pairs().sqrt());
    if difference <= error {
        return Ok(true);
    }
    let noise = part.rounding_noise();
    if difference <= goal.max(FAULT_OVER_BOUND * (error + noise.unwrap_or(0.0))) {
        return Ok(false);
    }
    Err(match noise {
        Some(_) => ibf_kernel::Error::Internal(format!(
            "the structure that was read from the formula is off by {difference:.1e}"
        )),
        None => ibf_kernel::Error::Unsupported(format!(
            "the structure that the kernel declares differs from its values by {difference:.1e}; correct it, or declare none"
        )),
    })
}

/// The kernel of `problem`, which has no phase, if its structure shows at most `max_terms` products.
#[doc(hidden)]
pub fn exact_products(
    problem: &Problem,
    goal: f64,
    max_terms: usize,
) -> Result<Option<Weights>, ibf_kernel::Error> {
    let structure = &problem.structure();
    let amplitude = Amplitude::new(problem, structure, &Sample::of_points(problem, &Aim::new(goal, 0.0, 0)));
    let weights =
        amplitude.filter(|it| it.terms() <= max_terms).and_then(|it| it.everywhere(problem.shape()));
    let Some(weights) = weights else { return Ok(None) };
    let entry = |points: PerSide<usize>| weights.diagonals.entry(points.targets, points.sources);
    Ok(agrees(problem, &entry, weights.error, weights.typical, goal)?.then_some(weights))
}
