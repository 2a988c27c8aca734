//! The error of an operator, against direct sums on samples.

use faer::{ColRef, Mat, c64};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::operator::first_not_finite;
use crate::sample::stratified;
use crate::{Direct, Direction, Error, Operator, Problem, Side, cis, gaussian};

/// The rows of the paper's error measure.
const PAPER_ROWS: usize = 256;
/// The random rows and columns of a [`Check`], besides the extreme ones.
const ROWS: usize = 40;
const COLUMNS: usize = 28;
/// The further rows, and columns, in each block that it must cover.
const IN_BLOCK: usize = 8;

/// The paper's `ε^a`: the relative error of `operator` for a Gaussian input, on 256 targets drawn
/// from all of them.
pub fn sampled_error(operator: &dyn Operator, problem: &Problem, seed: u64) -> Result<f64, Error> {
    check_shape(operator, problem)?;
    let g = gaussian(problem.sources().len(), seed);
    let rows = stratified(problem.targets().len(), PAPER_ROWS, seed);
    let exact = Direct::new(problem.select(Side::Targets, &rows))?.apply(&g)?;
    let u = operator.apply(&g)?;
    Ok(compare(rows.iter().map(|&row| u[row as usize]), &exact).0)
}

/// Two tests that together see every row and every column of an operator: a dense input on sampled
/// rows, and an input with a few dozen nonzeros on all rows. Both samples hold the extreme points.
///
/// Each estimates the relative error in the Frobenius norm, which is the expected error for a
/// Gaussian input, of the operator and of its adjoint alike.
#[derive(Clone, Debug)]
pub struct Check {
    problem: Problem,
    /// The dense input, and the sparse one.
    inputs: Mat<c64>,
    /// The sampled rows, each with its weight.
    rows: Vec<(u32, f64)>,
    on_rows: Vec<c64>,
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

impl Check {
    /// Draws the samples and computes their direct sums, to a small part of `tolerance`.
    pub fn new(problem: &Problem, tolerance: f64, seed: u64) -> Result<Self, Error> {
        Self::covering(problem, tolerance, seed, &[])
    }

    /// The same with samples in each of `blocks` too, given by its targets and its sources. A small block
    /// that is approximated on its own would otherwise often go unseen.
    #[doc(hidden)]
    pub fn covering(
        problem: &Problem,
        tolerance: f64,
        seed: u64,
        blocks: &[[Vec<u32>; 2]],
    ) -> Result<Self, Error> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let [rows, columns] = [(Side::Targets, ROWS), (Side::Sources, COLUMNS)].map(|(side, count)| {
            let parts = blocks.iter().map(|block| &block[usize::from(side == Side::Sources)][..]);
            weighted(
                problem.representatives(side, count, rng.random()),
                count as f64 / problem.points(side).len() as f64,
                parts,
                rng.random(),
            )
        });
        // Values of one size weigh all columns alike, so the estimate varies less than with Gaussians.
        let dense: Vec<c64> = (0..problem.sources().len()).map(|_| cis(rng.random())).collect();
        let nonzeros: Vec<c64> = columns.iter().map(|&(_, weight)| weight * cis(rng.random())).collect();
        let mut inputs =
            Mat::from_fn(dense.len(), 2, |row, col| if col == 0 { dense[row] } else { c64::ZERO });
        columns.iter().zip(&nonzeros).for_each(|(col, &value)| inputs[(col.0 as usize, 1)] = value);
        let direct = |side, sample: &[(u32, f64)]| {
            let indices: Vec<u32> = sample.iter().map(|point| point.0).collect();
            Direct::with_term_accuracy(problem.select(side, &indices), 0.01 * tolerance)
        };
        let mut on_rows = direct(Side::Targets, &rows).apply(&dense)?;
        on_rows.iter_mut().zip(&rows).for_each(|(value, row)| *value *= row.1);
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
        let dense =
            compare(self.rows.iter().map(|&(row, weight)| weight * u[(row as usize, 0)]), &self.on_rows);
        let sparse = compare(u.col(1).iter().copied(), &self.from_columns);
        let (error, worst_target) =
            if dense.0 > sparse.0 { (dense.0, self.rows[dense.1].0 as usize) } else { sparse };
        Ok(Measurement { error, worst_target })
    }
}

/// `sample`, which holds each point with this `chance`, and some of each of `parts`. Points that were
/// likelier to be drawn weigh less, so that a sum of squares stays fair.
fn weighted<'a>(
    mut sample: Vec<u32>,
    chance: f64,
    parts: impl Iterator<Item = &'a [u32]> + Clone,
    seed: u64,
) -> Vec<(u32, f64)> {
    for (part, seed) in parts.clone().zip(0..).map(|(part, k)| (part, seed.wrapping_add(k))) {
        sample.extend(stratified(part.len(), IN_BLOCK, seed).iter().map(|&place| part[place as usize]));
    }
    sample.sort_unstable();
    sample.dedup();
    let mut chances = vec![chance; sample.len()];
    for part in parts {
        for place in part.iter().filter_map(|index| sample.binary_search(index).ok()) {
            chances[place] += IN_BLOCK as f64 / part.len() as f64;
        }
    }
    sample
        .into_iter()
        .zip(chances)
        .map(|(index, own)| (index, (chance.min(1.0) / own.min(1.0)).sqrt()))
        .collect()
}

/// The relative error in the 2-norm, and the index of the largest difference.
fn compare(values: impl Iterator<Item = c64>, exact: &[c64]) -> (f64, usize) {
    let differences: Vec<c64> = values.zip(exact).map(|(value, exact)| value - exact).collect();
    let worst =
        differences.iter().map(c64::l1_norm).zip(0..).fold((0.0, 0), |a, b| if b.0 > a.0 { b } else { a }).1;
    let error = ColRef::from_slice(&differences).norm_l2();
    (if error == 0.0 { 0.0 } else { error / ColRef::from_slice(exact).norm_l2() }, worst)
}

fn check_shape(operator: &dyn Operator, problem: &Problem) -> Result<(), Error> {
    let sizes = [
        ("the operator's number of targets", operator.nrows(), problem.targets().len()),
        ("the operator's number of sources", operator.ncols(), problem.sources().len()),
    ];
    sizes
        .into_iter()
        .find(|size| size.1 != size.2)
        .map_or(Ok(()), |(what, found, expected)| Err(Error::Length { what, found, expected }))
}
