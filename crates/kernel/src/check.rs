//! The error of an operator, against direct sums on samples.

use std::collections::BTreeMap;

use faer::{ColRef, Mat, c64};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::detail::Suspects;
use crate::operator::first_not_finite;
use crate::sample::stratified;
use crate::spread::spread;
use crate::{Direct, Direction, Error, Operator, PerSide, Problem, Side, cis, gaussian, timers};

/// The rows of the paper's error measure.
const PAPER_ROWS: usize = 256;
/// The random rows and columns that estimate the error of a smooth kernel to about a fifth.
const LEAST: PerSide<usize> = PerSide { targets: 40, sources: 28 };
/// The fewest rows, and columns, where the kernel may hide a detail.
const LEAST_IF_DETAIL_MAY_HIDE: usize = 64;
/// Results are compared in parts of this many values, which stay in the cache.
const COMPARED_AT_ONCE: usize = 1024;

/// The paper's `ε^a`: the relative error of `operator` for a Gaussian input, on 256 targets drawn
/// from all of them.
pub fn sampled_error(operator: &dyn Operator, problem: &Problem, seed: u64) -> Result<f64, Error> {
    check_shape(operator, problem)?;
    let g = gaussian(problem.sources().len(), seed);
    let rows = stratified(problem.targets().len(), PAPER_ROWS, seed);
    let exact = Direct::new(problem.select(Side::Targets, &rows))?.apply(&g)?;
    let u = operator.apply(&g)?;
    Ok(compare(rows.iter().map(|&row| u[row as usize]), &exact).error)
}

/// Two tests that together see every row and every column of an operator: a dense input on sampled
/// rows, and an input with a few dozen nonzeros on all rows. Both samples hold the extreme points, and
/// points in each fine detail that the kernel knows of.
///
/// Each estimates the relative error in the Frobenius norm, which is the expected error for a
/// Gaussian input, of the operator and of its adjoint alike.
#[derive(Clone, Debug)]
pub struct Check {
    problem: Problem,
    /// The dense input, and the sparse one.
    inputs: Mat<c64>,
    rows: Sample,
    /// The exact result of the dense input on the sampled rows, times their weights.
    on_rows: Vec<c64>,
    /// The exact result of the sparse input.
    from_columns: Vec<c64>,
}

/// What a [`Check`] found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The larger relative error of the two tests; infinite if the result was not finite.
    pub error: f64,
    /// The target with the largest error in that test.
    pub worst_target: usize,
}

/// What the samples of a [`Check`] must reach.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Coverage<'a> {
    /// The fine detail of the kernel.
    pub suspects: &'a Suspects,
    /// Parts of the matrix that are approximated on their own. A small one would often go unseen.
    pub blocks: Vec<PerSide<Vec<u32>>>,
    /// How many entries may be evaluated in the search for details that the kernel does not know of.
    pub affordable_pairs: f64,
}

/// Some points of one side.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Sample {
    pub indices: Vec<u32>,
    /// Points that were more likely to be drawn weigh less, so that the estimate has no bias.
    pub weights: Vec<f64>,
}

impl Check {
    /// Draws the samples and computes their direct sums, to a small part of `tolerance`.
    pub fn new(problem: &Problem, tolerance: f64, seed: u64) -> Result<Self, Error> {
        let suspects = &Suspects::of(problem, tolerance.max(f64::EPSILON));
        Self::covering(
            problem,
            tolerance,
            seed,
            &Coverage { suspects, blocks: Vec::new(), affordable_pairs: 0.0 },
        )
    }

    /// The same with the samples that `coverage` asks for.
    #[doc(hidden)]
    pub fn covering(
        problem: &Problem,
        tolerance: f64,
        seed: u64,
        coverage: &Coverage<'_>,
    ) -> Result<Self, Error> {
        let _timer = timers::start("check: direct sums");
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let PerSide { targets: rows, sources: columns } =
            PerSide::from_fn(|side| Sample::draw(problem, side, coverage, &mut rng));

        // Values of one size weigh all columns alike, so the estimate varies less than with Gaussians.
        let dense: Vec<c64> = (0..problem.sources().len()).map(|_| cis(rng.random())).collect();
        let nonzeros: Vec<c64> = columns.weights.iter().map(|weight| weight * cis(rng.random())).collect();
        let mut inputs = Mat::zeros(dense.len(), 2);
        inputs.col_as_slice_mut(0).copy_from_slice(&dense);
        for (&column, &value) in columns.indices.iter().zip(&nonzeros) {
            inputs[(column as usize, 1)] = value;
        }

        let direct = |side, sample: &Sample| {
            Direct::with_term_accuracy(
                problem.select(side, &sample.indices),
                Self::REFERENCE_ACCURACY * tolerance,
            )
        };
        let mut on_rows = direct(Side::Targets, &rows).apply(&dense)?;
        on_rows.iter_mut().zip(&rows.weights).for_each(|(value, weight)| *value *= weight);
        let from_columns = direct(Side::Sources, &columns).apply(&nonzeros)?;
        Ok(Self { problem: problem.clone(), inputs, rows, on_rows, from_columns })
    }

    /// Applies `operator` to both inputs.
    pub fn measure(&self, operator: &dyn Operator) -> Result<Measurement, Error> {
        check_shape(operator, &self.problem)?;
        let mut u = Mat::zeros(operator.nrows(), 2);
        match operator.multiply(Direction::Forward, self.inputs.as_ref(), u.as_mut()) {
            Ok(()) | Err(Error::Overflow) => {}
            Err(error) => return Err(error),
        }
        if let Some((worst_target, _)) = first_not_finite(u.as_ref()) {
            return Ok(Measurement { error: f64::INFINITY, worst_target });
        }
        let Sample { indices, weights } = &self.rows;
        let on_rows = indices.iter().zip(weights).map(|(&row, weight)| weight * u[(row as usize, 0)]);
        let dense = compare(on_rows, &self.on_rows);
        let sparse = compare(u.col(1).iter().copied(), &self.from_columns);
        Ok(if dense.error > sparse.error {
            Measurement { worst_target: indices[dense.worst_target] as usize, ..dense }
        } else {
            sparse
        })
    }
}

impl Sample {
    /// The further rows, and columns, in each block that must be covered.
    pub const IN_BLOCK: usize = 8;

    /// How many points to draw from all of `side`, in a matrix of this `shape`.
    pub fn size(side: Side, shape: PerSide<usize>, more_may_hide: bool, affordable_pairs: f64) -> usize {
        // The rows get one half of what is affordable, and the columns the other.
        let affordable = 0.5 * affordable_pairs / shape[side.other()].max(1) as f64;
        if more_may_hide { LEAST_IF_DETAIL_MAY_HIDE.max(affordable as usize) } else { LEAST[side] }
    }

    fn draw(problem: &Problem, side: Side, coverage: &Coverage<'_>, rng: &mut Xoshiro256PlusPlus) -> Self {
        let (points, seed) = (problem.points(side), rng.random());
        let count =
            Self::size(side, problem.shape(), coverage.suspects.more_may_hide, coverage.affordable_pairs);
        let mut indices = if coverage.suspects.more_may_hide {
            [spread(points.coords(), count, seed), problem.extremes(side).to_vec()].concat()
        } else {
            problem.representatives(side, count, seed)
        };
        indices.extend(&coverage.suspects.witnesses[side]);
        let block_seed: u64 = rng.random();
        for (block, number) in coverage.blocks.iter().zip(0..) {
            let places = stratified(block[side].len(), Self::IN_BLOCK, block_seed.wrapping_add(number));
            indices.extend(places.iter().map(|&place| block[side][place as usize]));
        }
        let blocks = coverage.blocks.iter().map(|block| (&block[side][..], block[side].len()));
        Self::weighted(indices, count as f64 / points.len() as f64, blocks)
    }

    /// The points at `indices`. Each had the `usual_chance` to be drawn, and another in each of `blocks` that holds
    /// it. A block is its members, and their number on all ranks together.
    pub fn weighted<'a>(
        indices: Vec<u32>,
        usual_chance: f64,
        blocks: impl Iterator<Item = (&'a [u32], usize)>,
    ) -> Self {
        let mut chances: BTreeMap<u32, f64> =
            indices.into_iter().map(|index| (index, usual_chance)).collect();
        for (members, len) in blocks {
            for index in members {
                chances.entry(*index).and_modify(|chance| *chance += Self::IN_BLOCK as f64 / len as f64);
            }
        }
        let weight = |chance: &f64| (usual_chance.min(1.0) / chance.min(1.0)).sqrt();
        Self { indices: chances.keys().copied().collect(), weights: chances.values().map(weight).collect() }
    }
}

/// The relative error in the 2-norm, and the place of the largest difference.
fn compare(mut values: impl Iterator<Item = c64>, exact: &[c64]) -> Measurement {
    let (mut worst_target, mut worst, mut difference) = (0, 0.0, 0f64);
    let mut differences = Vec::with_capacity(COMPARED_AT_ONCE);
    for (first, exact) in (0..).step_by(COMPARED_AT_ONCE).zip(exact.chunks(COMPARED_AT_ONCE)) {
        differences.clear();
        differences.extend(exact.iter().zip(&mut values).map(|(exact, value)| value - exact));
        for (place, size) in (first..).zip(differences.iter().map(c64::l1_norm)) {
            if size > worst {
                (worst_target, worst) = (place, size);
            }
        }
        difference = difference.hypot(ColRef::from_slice(&differences).norm_l2());
    }
    let error = if difference == 0.0 { 0.0 } else { difference / ColRef::from_slice(exact).norm_l2() };
    Measurement { error, worst_target }
}

fn check_shape(operator: &dyn Operator, problem: &Problem) -> Result<(), Error> {
    Error::unless_equal("the operator's number of targets", operator.nrows(), problem.targets().len())?;
    Error::unless_equal("the operator's number of sources", operator.ncols(), problem.sources().len())
}
