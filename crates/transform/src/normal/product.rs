//! The normal operator as a product with the transform and one with its adjoint.

use std::sync::Arc;

use ibf_kernel::shares::{Gathered, quota};
use ibf_kernel::{
    Application, Arrays, Buffer, Cause, Control, Direct, Direction, Error, Operator, PerSide, Precision,
    Side, c64, gaussian, norm, stratified, with_array_mut,
};

use crate::oriented::Oriented;
use crate::solve::Matrix;
use crate::transform::Origin;
use crate::{Evidence, Report, Transform};

/// The products are taken for as many vectors at a time as have this many values between them, but for at least the second number.
const VALUES_AT_A_TIME: usize = 1 << 20;
const FEWEST_AT_A_TIME: usize = 4;
/// The unknowns at which the error with weights is measured.
const MEASURED_UNKNOWNS: usize = 64;
/// The most builds, each with half the error that seems to be needed.
const MAX_BUILDS: usize = 3;

pub(super) struct Product {
    operator: Arc<dyn Operator>,
    direction: Direction,
    weights: Option<Vec<f64>>,
    /// Whether the data are always real, and whether they are for a real input.
    has_real_data: bool,
    is_real_image: bool,
}

impl Product {
    pub(super) fn new(oriented: &Oriented<'_>, weights: Option<&[f64]>) -> Self {
        Self {
            operator: oriented.transform.built.operator.clone(),
            direction: oriented.direction,
            weights: weights.map(<[f64]>::to_vec),
            has_real_data: oriented.real_sides().targets,
            is_real_image: oriented.transform.is_real_image() == Some(true),
        }
    }

    /// The number of data, and of unknowns.
    fn lens(&self) -> [usize; 2] {
        let [rows, columns] = [self.operator.nrows(), self.operator.ncols()];
        if self.direction == Direction::Forward { [rows, columns] } else { [columns, rows] }
    }
}

impl Operator for Product {
    fn nrows(&self) -> usize {
        self.lens()[1]
    }

    fn ncols(&self) -> usize {
        self.lens()[1]
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        application.as_arrays_for(self)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        let ([rows, unknowns], lengths) = (self.lens(), arrays.lengths(self));
        let at_once = (VALUES_AT_A_TIME / rows.max(1)).max(1).next_multiple_of(FEWEST_AT_A_TIME);
        for Arrays { input, output, watch, .. } in arrays.groups(lengths, at_once) {
            let data = Buffer::zeros(
                input.len() / unknowns * rows,
                Precision::Double,
                self.has_real_data || self.is_real_image && input.is_real(),
            );
            let arrays = Arrays { direction: self.direction, input, output, watch };
            there_and_back(arrays, self.weights.as_deref(), data, &|arrays| arrays.by(&*self.operator))?;
        }
        Ok(())
    }
}

/// The product in the direction of `arrays` into `data`, and that in the other with the `weights`. `run` makes each.
pub(crate) fn there_and_back(
    arrays: Arrays<'_>,
    weights: Option<&[f64]>,
    mut data: Buffer,
    run: &dyn Fn(Arrays<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let Arrays { direction, input, output, watch } = arrays;
    run(Arrays { direction, input, output: data.array_mut(), watch })?;
    if let Some(weights) = weights {
        with_array_mut!(data.array_mut(), |data| weigh(data, weights));
    }
    run(Arrays { direction: direction.other(), input: data.array(), output, watch })
        .map_err(Error::of_own_input)
}

fn weigh<V: ibf_kernel::ResultValue>(data: &mut [V], weights: &[f64]) {
    data.iter_mut()
        .zip(weights.iter().cycle())
        .for_each(|(value, weight)| *value = V::nearest(value.widened() * weight));
}

pub(crate) struct Accurate<T> {
    /// A transform with a finer tolerance, if one was needed and could be had.
    pub(crate) finer: Option<T>,
    /// That of the product.
    pub(crate) error: Option<f64>,
}

impl<T> Accurate<T> {
    /// Makes the `error` of a product meet the `tolerance`. `rebuild` gives the transform for a finer one, and the error of its product.
    pub(crate) fn new(
        error: Option<f64>,
        tolerance: Option<f64>,
        rebuild: &dyn Fn(f64) -> Result<(T, Option<f64>), Error>,
    ) -> Result<Self, Error> {
        let mut best = Self { finer: None, error };
        let Some(tolerance) = tolerance else { return Ok(best) };
        let mut finer = tolerance;
        for _ in 0..MAX_BUILDS {
            let Some(error) = best.error.filter(|&error| error > tolerance) else { break };
            finer *= 0.5 * tolerance / error;
            best = match rebuild(finer) {
                // Rounding leaves no room for it, and the error says so.
                Err(error) if [Cause::Input, Cause::Accuracy].contains(&error.cause()) => break,
                built => built.map(|(finer, error)| Self { finer: Some(finer), error })?,
            };
        }
        Ok(best)
    }
}

/// Makes the error of the product with these `weights` meet the tolerance of the transform.
pub(super) fn accurate_enough(
    oriented: &Oriented<'_>,
    weights: Option<&[f64]>,
    control: &Control,
) -> Result<Accurate<Transform>, Error> {
    let error_of = |oriented: &Oriented<'_>| {
        error_of_product(oriented, &oriented.transform.report, oriented.origin(), weights)
    };
    let (transform, error) = (oriented.transform, error_of(oriented)?);
    let Some(origin) = &transform.origin else { return Ok(Accurate { finer: None, error }) };
    Accurate::new(error, transform.report.tolerance, &|finer| {
        let built = transform.rebuilt(origin, |settings| {
            (settings.options.tolerance, settings.options.control) = (finer, control.clone())
        })?;
        let error = error_of(&built.oriented(oriented.direction))?;
        Ok((built, error))
    })
}

/// With `E` as the error of the transform, that of the product is `E* W K` and its adjoint. A measured error is an average over the rows, and weights
/// may stress the worst ones, so then it is measured again, if the sides of the `matrix` are the points of an `origin`.
pub(crate) fn error_of_product(
    matrix: &dyn Matrix,
    report: &Report,
    origin: Option<&Origin>,
    weights: Option<&[f64]>,
) -> Result<Option<f64>, Error> {
    let (ranks, own) = (matrix.ranks(), matrix.shape());
    let shape = PerSide::try_from_fn(|side| ranks.total(own[side]))?;
    let (Some(origin), Some(weights), true) =
        (origin, weights, report.evidence == Some(Evidence::Measured) && shape.pairs() > 0.0)
    else {
        return Ok(report.error.map(|error| 2.0 * error));
    };
    let seed = origin.settings.options.control.seed_for(1) ^ (ranks.rank() as u64) << 32;
    let (mut data, mut found) = (vec![c64::ZERO; own.targets], vec![c64::ZERO; own.sources]);
    matrix.multiply(Direction::Forward, 1, &gaussian(own.sources, seed), &mut data)?;
    let norm = |values: &[c64]| ranks.norm(norm::l2(values));
    let (unit, most) = (
        norm(&data)?.max(f64::MIN_POSITIVE),
        ranks.most(weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max))?,
    );
    data.iter_mut().zip(weights).for_each(|(value, weight)| *value = *value / unit * (weight / most));
    matrix.multiply(Direction::Adjoint, 1, &data, &mut found)?;

    let (side, count) = (
        matrix.direction().written().other(),
        quota(MEASURED_UNKNOWNS, own.sources, shape.sources, &mut ranks.own_rng(seed)),
    );
    let places = stratified(own.sources, count, seed);
    let Gathered { points, first_own } = ranks.all_gather_points(origin.problem.points(side), &places)?;
    let (measured, direct) =
        (points.len(), Direct::with_term_accuracy(origin.problem.with_points(side, points), 0.0));
    let sums = ranks.all_gather(&if side == Side::Sources {
        direct.adjoint(&data)?
    } else {
        direct.apply(&data)?
    })?;
    let missed = |(number, &place): (usize, &u32)| {
        sums.iter().map(|sums| sums[first_own + number]).sum::<c64>() - found[place as usize]
    };
    let missed = norm(&places.iter().enumerate().map(missed).collect::<Vec<_>>())? / (measured as f64).sqrt();
    let typical = norm(&found)? / (shape.sources as f64).sqrt();
    // With no weight over zero, the quotient is NaN, and is passed over.
    Ok(report.error.map(|error| 2.0 * error.max(missed / typical)))
}
