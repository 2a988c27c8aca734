//! The error of an operator, against direct sums on samples. With several ranks, each has its part of the samples.
//!
//! - A dense random input, compared on 40 or more sampled rows, sees every column.
//! - An input with 28 or more nonzeros, compared on all rows, sees every row.
//! - The dense input is then compared on the four rows where the sparse one was worst. An error that peaks in a few rows
//!   and columns escapes both samples, but its faint tails point to those rows.
//!
//! Both samples include the extreme points and the points nearest to each small feature that is known. If the matrix was
//! cut into tiles, they also include the extreme points of each tile and eight others. If the kernel is not smooth, they
//! include the points with rare coordinates, and those in a narrow strip around a known jump or kink.
//! Each test estimates the relative error in the Frobenius norm, which is the
//! same for the operator and its adjoint. The largest must be within 0.6 of the tolerance, or 0.3 with an amplitude.
//!
//! A kernel is *narrow* if most entries of a row are next to zero, as in a banded or a masked matrix. A few columns
//! would then miss most rows. So the check measures the width of five rows, and takes enough columns to meet such a row
//! three times; it does the same with the sides swapped. A formula's bounds show which blocks are zero, and those cost
//! nothing. A closure has no bounds, so its further columns may take at most 16 times the usual check, or about two
//! seconds.
//!
//! In a closure, only samples can find a patch. So each side is cut into cells with equal numbers of points, by halving
//! it at the median of its longest axis, and the check takes one point from each. There are as many cells as one apply
//! pays for, or 6 ms if that is more, and at least 64.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use faer::{ColRef, Mat, MatRef, c64};
use rand::RngExt;

use crate::coverage::{Coverage, Reference, Sample, Sampled};
use crate::detail::Suspects;
use crate::sample::stratified;
use crate::shares::Place;
use crate::{
    Application, Direct, Direction, Error, Operator, PerSide, Problem, Ranks, Side, Watch, cis, gaussian,
    timers,
};

/// The rows of the paper's error measure.
const PAPER_ROWS: usize = 256;
/// The share of the tolerance by which the direct sums of a check may themselves be off.
const REFERENCE_ERROR_SHARE: f64 = 0.01;
/// Results are compared in parts of this many values, which stay in the cache.
const COMPARED_AT_ONCE: usize = 1024;
/// The rows that are looked at again. They hold most of an error that is too sharp for the samples, and add 5% to the sums.
const WORST_ROWS: usize = 4;

/// The paper's `ε^a`: the relative error of `operator` for a Gaussian input, on 256 targets drawn
/// from all of them.
pub fn sampled_error(operator: &dyn Operator, problem: &Problem, seed: u64) -> Result<f64, Error> {
    require_shape(operator, problem.shape())?;
    let g = gaussian(problem.sources().len(), seed);
    let rows = stratified(problem.targets().len(), PAPER_ROWS, seed);
    let exact = Direct::new(problem.select(Side::Targets, &rows))?.apply(&g)?;
    let u = operator.apply(&g)?;
    Ok(compare(&Ranks::alone(), rows.iter().map(|&row| u[row as usize]), &exact)?.error)
}

/// Two tests that together see every row and every column of an operator: a dense input on sampled
/// rows, and an input with a few dozen nonzeros on all rows. Both samples hold the extreme points, and
/// points in each fine detail that the kernel knows of. They are larger if the kernel is narrow. The dense
/// input is also compared on the rows where the sparse one is worst.
///
/// Each estimates the relative error in the Frobenius norm, which is the expected error for a
/// Gaussian input, of the operator and of its adjoint alike.
#[derive(Clone, Debug)]
pub struct Check {
    /// The dense input, and the sparse one.
    inputs: Mat<c64>,
    rows: Sample,
    /// The exact result of the dense input on the sampled rows, times their weights.
    on_rows: Vec<c64>,
    /// The exact result of the sparse input.
    from_columns: Vec<c64>,
    /// For further rows, unless all are sampled. The wrapper keeps a check fit for `catch_unwind`.
    share: Option<Arc<AssertUnwindSafe<Problem>>>,
    /// What an entry of those may be off by.
    accuracy: f64,
}

/// What a [`Check`] found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The largest relative error of the tests; infinite if the result was not finite.
    pub error: f64,
    /// The target with the largest error in that test.
    pub worst_target: usize,
}

/// The same among the targets of all ranks.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Finding {
    pub error: f64,
    pub worst_target: Place,
}

/// Overwrites the output with the product of an operator, as [`Operator::multiply`] does. All ranks call it together.
pub type Multiply<'a> = &'a dyn Fn(Application<'_>) -> Result<(), Error>;

impl Check {
    /// Draws the samples and computes their direct sums, to a small part of `tolerance`.
    pub fn new(problem: &Problem, tolerance: f64, seed: u64) -> Result<Self, Error> {
        let suspects = &Suspects::of(problem, tolerance.max(f64::EPSILON));
        Self::covering(&Ranks::alone(), problem, tolerance, seed, &Coverage::of(suspects), Watch::default())
    }

    /// The same for this rank's `share` of a matrix, with the samples that `coverage` asks for.
    #[doc(hidden)]
    pub fn covering(
        ranks: &Ranks<'_>,
        share: &Problem,
        tolerance: f64,
        seed: u64,
        coverage: &Coverage<'_>,
        watch: Watch<'_>,
    ) -> Result<Self, Error> {
        let _timer = timers::start("check: direct sums");
        let rng = &mut ranks.own_rng(seed);
        let shape = PerSide::try_from_fn(|side| ranks.total(share.points(side).len()))?;
        let accuracy = REFERENCE_ERROR_SHARE * tolerance;
        let reference = Reference { ranks, share, shape, coverage, accuracy };
        // Values of one size weigh all columns alike, so the estimate varies less than with Gaussians.
        let mut inputs = Mat::zeros(share.sources().len(), 2);
        if coverage.affordable_pairs >= shape.pairs() {
            inputs = Mat::from_fn(inputs.nrows(), 2, |_, _| cis(rng.random()));
            let rows = reference.all_rows()?;
            let exact = product(&rows.direct, inputs.as_ref(), watch)?;
            let on_rows = rows.own_sums(ranks, exact.col_as_slice(0))?;
            let from_columns = rows.own_sums(ranks, exact.col_as_slice(1))?;
            return Ok(Self { inputs, rows: rows.sample, on_rows, from_columns, share: None, accuracy });
        }

        let PerSide { targets: rows, sources: columns } =
            PerSide::try_from_fn(|side| reference.sampled(side, rng))?;
        inputs.col_as_slice_mut(0).fill_with(|| cis(rng.random()));
        let nonzeros: Vec<c64> =
            columns.sample.weights.iter().map(|weight| weight * cis(rng.random())).collect();
        for (&column, &value) in columns.sample.indices.iter().zip(&nonzeros) {
            inputs[(column as usize, 1)] = value;
        }
        let on_rows =
            rows.own_sums(ranks, product(&rows.direct, inputs.subcols(0, 1), watch)?.col_as_slice(0))?;
        let nonzeros = ranks.all_gather(&nonzeros)?.concat();
        let from_columns = product(&columns.direct, ColRef::from_slice(&nonzeros).as_mat(), watch)?;
        let (from_columns, share) =
            (from_columns.col_as_slice(0).to_vec(), Some(Arc::new(AssertUnwindSafe(share.clone()))));
        Ok(Self { inputs, rows: rows.sample, on_rows, from_columns, share, accuracy })
    }

    /// Applies `operator` to both inputs.
    pub fn measure(&self, operator: &dyn Operator) -> Result<Measurement, Error> {
        require_shape(operator, PerSide { targets: self.from_columns.len(), sources: self.inputs.nrows() })?;
        let Finding { error, worst_target } =
            self.measure_across(&Ranks::alone(), &|application| application.by(operator), Watch::default())?;
        Ok(Measurement { error, worst_target: worst_target.unwrap_or(0) as usize })
    }

    /// The same on the `ranks` that have drawn it.
    #[doc(hidden)]
    pub fn measure_across(
        &self,
        ranks: &Ranks<'_>,
        multiply: Multiply<'_>,
        watch: Watch<'_>,
    ) -> Result<Finding, Error> {
        let mut u = Mat::zeros(self.from_columns.len(), 2);
        // Two vectors share their work, but need twice the memory, which is what ranks are short of.
        let together = if ranks.size() == 1 { 2 } else { 1 };
        for first in (0..2).step_by(together) {
            let (input, output) = (self.inputs.subcols(first, together), u.subcols_mut(first, together));
            overflow_allowed(multiply(Application::new(Direction::Forward, input, output).watched(watch)))?;
        }
        let not_finite = crate::operator::first_not_finite(u.as_ref());
        let (error, worst_target) =
            ranks.largest_of(not_finite.map(|(row, _)| (f64::INFINITY, row as u32)))?;
        if error.is_infinite() {
            return Ok(Finding { error, worst_target });
        }
        let Sample { indices, weights } = &self.rows;
        let on_rows = indices.iter().zip(weights).map(|(&row, weight)| weight * u[(row as usize, 0)]);
        let dense = compare(ranks, on_rows, &self.on_rows)?;
        let mut sparse = compare(ranks, u.col_as_slice(1).iter().copied(), &self.from_columns)?;
        sparse.error = sparse.error.max(self.error_in_worst_rows(ranks, &u, watch)?);
        let worst_row = dense.worst_target.map(|place| indices[place as usize]);
        Ok(if dense.error > sparse.error { Finding { worst_target: worst_row, ..dense } } else { sparse })
    }

    /// The part of the dense input's relative error that lies in the rows where the sparse one is worst. `u` has both results.
    fn error_in_worst_rows(&self, ranks: &Ranks<'_>, u: &Mat<c64>, watch: Watch<'_>) -> Result<f64, Error> {
        let Some(share) = &self.share else { return Ok(0.0) };
        let worst = Sample::unweighted(worst_rows(ranks, u.col_as_slice(1), &self.from_columns)?);
        let rows = Sampled::new(ranks, share, self.accuracy, Side::Targets, worst)?;
        let partial = product(&rows.direct, self.inputs.subcols(0, 1), watch)?;
        let exact = rows.own_sums(ranks, partial.col_as_slice(0))?;
        let misses = rows.sample.indices.iter().zip(exact).map(|(&row, exact)| u[(row as usize, 0)] - exact);
        let difference = ranks.norm(misses.map(c64::norm).fold(0.0, f64::hypot))?;
        Ok(relative(difference, ranks.norm(u.col(0).norm_l2())?))
    }
}

/// This rank's rows among the [`WORST_ROWS`] of all ranks in which `values` differ most from the `exact` ones.
fn worst_rows(ranks: &Ranks<'_>, values: &[c64], exact: &[c64]) -> Result<Vec<u32>, Error> {
    // The largest come first.
    let (mut sizes, mut rows) = ([0.0; WORST_ROWS], [0; WORST_ROWS]);
    for (row, size) in (0..).zip(values.iter().zip(exact).map(|(value, exact)| (value - exact).l1_norm())) {
        if size > sizes[WORST_ROWS - 1] {
            let place = sizes.partition_point(|&larger| larger >= size);
            sizes[place..].rotate_right(1);
            rows[place..].rotate_right(1);
            (sizes[place], rows[place]) = (size, row);
        }
    }
    let all = ranks.all_gather(&sizes)?.concat();
    let is_among_worst =
        |size: &&f64| **size > 0.0 && all.iter().filter(|other| other > size).count() < WORST_ROWS;
    Ok(rows[..sizes.iter().take_while(is_among_worst).count()].to_vec())
}

fn relative(difference: f64, size: f64) -> f64 {
    // `min` turns a NaN into infinity.
    if difference == 0.0 { 0.0 } else { (difference / size).min(f64::INFINITY) }
}

/// A result that is not finite is a finding of a check, and no error.
pub(crate) fn overflow_allowed(outcome: Result<(), Error>) -> Result<(), Error> {
    if outcome == Err(Error::Overflow) { Ok(()) } else { outcome }
}

fn product(operator: &dyn Operator, input: MatRef<'_, c64>, watch: Watch<'_>) -> Result<Mat<c64>, Error> {
    let mut output = Mat::zeros(operator.nrows(), input.ncols());
    Application::new(Direction::Forward, input, output.as_mut()).watched(watch).by(operator).map(|()| output)
}

/// The relative error in the 2-norm, and the place of the largest difference.
fn compare(
    ranks: &Ranks<'_>,
    mut values: impl Iterator<Item = c64>,
    exact: &[c64],
) -> Result<Finding, Error> {
    let (mut worst, mut difference) = ((0.0, 0), 0f64);
    let mut differences = Vec::with_capacity(COMPARED_AT_ONCE);
    for (first, exact) in (0..).step_by(COMPARED_AT_ONCE).zip(exact.chunks(COMPARED_AT_ONCE)) {
        differences.clear();
        differences.extend(exact.iter().zip(&mut values).map(|(exact, value)| value - exact));
        for (place, size) in (first..).zip(differences.iter().map(c64::l1_norm)) {
            if size > worst.0 {
                worst = (size, place);
            }
        }
        difference = difference.hypot(ColRef::from_slice(&differences).norm_l2());
    }
    let (difference, size) = (ranks.norm(difference)?, ranks.norm(ColRef::from_slice(exact).norm_l2())?);
    Ok(Finding {
        error: relative(difference, size),
        worst_target: ranks.largest_of((!exact.is_empty()).then_some(worst))?.1,
    })
}

fn require_shape(operator: &dyn Operator, shape: PerSide<usize>) -> Result<(), Error> {
    Error::unless_equal("the operator's number of targets", operator.nrows(), shape.targets)?;
    Error::unless_equal("the operator's number of sources", operator.ncols(), shape.sources)
}
