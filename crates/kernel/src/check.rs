//! The error of an operator, against direct sums on samples.

use std::collections::BTreeMap;

use faer::{ColRef, Mat, MatRef, c64};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::detail::Suspects;
use crate::operator::first_not_finite;
use crate::sample::stratified;
use crate::spread::spread;
use crate::{
    Application, Breadth, Direct, Direction, Error, Operator, PerSide, Placement, Problem, Side, Terms,
    Watch, cis, gaussian, support, timers,
};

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
/// points in each fine detail that the kernel knows of. They are larger if the kernel is narrow.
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
    /// If that is all of them, both tests are of the whole matrix.
    pub affordable_pairs: f64,
    /// Whether the method has itself tested each point, also where the kernel is narrow.
    pub every_point_was_tested: bool,
}

impl<'a> Coverage<'a> {
    /// The least for these `suspects`.
    pub fn of(suspects: &'a Suspects) -> Self {
        Self { suspects, blocks: Vec::new(), affordable_pairs: 0.0, every_point_was_tested: false }
    }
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
        Self::covering(problem, tolerance, seed, &Coverage::of(suspects), Watch::default())
    }

    /// The same with the samples that `coverage` asks for.
    pub(crate) fn covering(
        problem: &Problem,
        tolerance: f64,
        seed: u64,
        coverage: &Coverage<'_>,
        watch: Watch<'_>,
    ) -> Result<Self, Error> {
        let _timer = timers::start("check: direct sums");
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let reference = Reference { problem, accuracy: Self::REFERENCE_ACCURACY * tolerance };
        // Values of one size weigh all columns alike, so the estimate varies less than with Gaussians.
        let mut inputs = Mat::zeros(problem.sources().len(), 2);
        if coverage.affordable_pairs >= problem.pairs() {
            inputs = Mat::from_fn(inputs.nrows(), 2, |_, _| cis(rng.random()));
            let exact = product(&reference.direct(problem.clone()), inputs.as_ref(), watch)?;
            let rows = Sample::weighted((0..exact.nrows() as u32).collect(), 1.0, std::iter::empty());
            let [on_rows, from_columns] = [0, 1].map(|vector| exact.col_as_slice(vector).to_vec());
            return Ok(Self { problem: problem.clone(), inputs, rows, on_rows, from_columns });
        }

        let PerSide { targets: (rows, of_rows), sources: (columns, of_columns) } =
            PerSide::try_from_fn(|side| reference.sampled(side, coverage, &mut rng))?;
        inputs.col_as_slice_mut(0).fill_with(|| cis(rng.random()));
        let nonzeros =
            Mat::from_fn(columns.weights.len(), 1, |place, _| columns.weights[place] * cis(rng.random()));
        for (&column, &value) in columns.indices.iter().zip(nonzeros.col_as_slice(0)) {
            inputs[(column as usize, 1)] = value;
        }
        let on_rows = product(&of_rows, inputs.subcols(0, 1), watch)?;
        let on_rows =
            on_rows.col(0).iter().zip(&rows.weights).map(|(value, weight)| value * weight).collect();
        let from_columns = product(&of_columns, nonzeros.as_ref(), watch)?.col_as_slice(0).to_vec();
        Ok(Self { problem: problem.clone(), inputs, rows, on_rows, from_columns })
    }

    /// Applies `operator` to both inputs.
    pub fn measure(&self, operator: &dyn Operator) -> Result<Measurement, Error> {
        self.measure_watched(operator, Watch::default())
    }

    pub(crate) fn measure_watched(
        &self,
        operator: &dyn Operator,
        watch: Watch<'_>,
    ) -> Result<Measurement, Error> {
        check_shape(operator, &self.problem)?;
        let mut u = Mat::zeros(operator.nrows(), 2);
        match Application::new(Direction::Forward, self.inputs.as_ref(), u.as_mut())
            .watched(watch)
            .by(operator)
        {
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

fn product(operator: &dyn Operator, input: MatRef<'_, c64>, watch: Watch<'_>) -> Result<Mat<c64>, Error> {
    let mut output = Mat::zeros(operator.nrows(), input.ncols());
    Application::new(Direction::Forward, input, output.as_mut()).watched(watch).by(operator).map(|()| output)
}

/// Makes the direct sums of a check.
struct Reference<'a> {
    problem: &'a Problem,
    /// What an entry may be off by, relative to a typical one.
    accuracy: f64,
}

impl Reference<'_> {
    /// A sample of `side`, and the part of the matrix that has those points.
    fn sampled(
        &self,
        side: Side,
        coverage: &Coverage<'_>,
        rng: &mut Xoshiro256PlusPlus,
    ) -> Result<(Sample, Terms<Direct>), Error> {
        let (problem, shape, may_hide) =
            (self.problem, self.problem.shape(), coverage.suspects.more_may_hide);
        let mut count = Sample::size(side, shape, may_hide, coverage.affordable_pairs);
        // A kernel whose details are all known, and none of them a ridge, is not narrow.
        if may_hide && problem.has_amplitude() && !coverage.every_point_was_tested && count < shape[side] {
            let view = problem.seen_from(side.other());
            let rows = view.select(Side::Targets, &stratified(view.targets().len(), Breadth::ROWS, 0));
            let breadth = Breadth::of(&rows, shape[side], Ok)?;
            let affordable = Breadth::affordable_pairs(problem, coverage.affordable_pairs);
            if breadth.columns_needed() > count {
                let sample = Sample::draw(problem, side, breadth.columns_needed(), coverage, rng);
                let part = problem.select(side, &sample.indices);
                if let Some(blocks) = support(&part, self.accuracy * breadth.typical, affordable) {
                    let mut terms = Terms::new(part.shape());
                    for block in blocks {
                        let direct = Direct::with_term_accuracy(part.part(&block), self.accuracy);
                        terms.push(block.map(Placement::At), direct);
                    }
                    return Ok((sample, terms));
                }
                count = count
                    .max(breadth.columns_needed().min((affordable / shape[side.other()] as f64) as usize));
            }
        }
        let sample = Sample::draw(problem, side, count, coverage, rng);
        let direct = self.direct(problem.select(side, &sample.indices));
        Ok((sample, direct))
    }

    /// The sum over all pairs of `part`.
    fn direct(&self, part: Problem) -> Terms<Direct> {
        let mut terms = Terms::new(part.shape());
        terms.push(PerSide::from_fn(|_| Placement::All), Direct::with_term_accuracy(part, self.accuracy));
        terms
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

    /// About `count` points from all of `side`, and those that `coverage` asks for.
    fn draw(
        problem: &Problem,
        side: Side,
        count: usize,
        coverage: &Coverage<'_>,
        rng: &mut Xoshiro256PlusPlus,
    ) -> Self {
        let (points, seed) = (problem.points(side), rng.random());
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
