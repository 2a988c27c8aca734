//! The normal operator as a product with the transform and one with its adjoint.

use std::sync::Arc;

use faer::ColRef;
use ibf_kernel::{
    Application, Arrays, Buffer, Cause, Control, Direct, Direction, Error, Operator, Precision, c64,
    gaussian, stratified, with_array_mut,
};

use crate::oriented::Oriented;
use crate::solve::Matrix;
use crate::{Evidence, Transform};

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
            let is_real = self.has_real_data || self.is_real_image && input.is_real();
            let mut data = Buffer::zeros(input.len() / unknowns * rows, Precision::Double, is_real);
            Arrays { direction: self.direction, input, output: data.array_mut(), watch }
                .by(&*self.operator)?;
            if let Some(weights) = &self.weights {
                with_array_mut!(data.array_mut(), |data| weigh(data, weights));
            }
            Arrays { direction: self.direction.other(), input: data.array(), output, watch }
                .by(&*self.operator)
                .map_err(Error::of_own_input)?;
        }
        Ok(())
    }
}

fn weigh<V: ibf_kernel::ResultValue>(data: &mut [V], weights: &[f64]) {
    data.iter_mut()
        .zip(weights.iter().cycle())
        .for_each(|(value, weight)| *value = V::nearest(value.widened() * weight));
}

pub(super) struct Accurate {
    /// A transform with a finer tolerance, if one was needed and could be had.
    pub(super) finer: Option<Transform>,
    /// That of the product.
    pub(super) error: Option<f64>,
}

/// Makes the error of the product with these `weights` meet the tolerance of the transform.
pub(super) fn accurate_enough(
    oriented: &Oriented<'_>,
    weights: Option<&[f64]>,
    control: &Control,
) -> Result<Accurate, Error> {
    let (transform, mut best) =
        (oriented.transform, Accurate { finer: None, error: error_of_product(oriented, weights)? });
    let (Some(origin), Some(tolerance)) = (&transform.origin, transform.report.tolerance) else {
        return Ok(best);
    };
    let mut finer = tolerance;
    for _ in 0..MAX_BUILDS {
        let Some(error) = best.error.filter(|&error| error > tolerance) else { break };
        finer *= 0.5 * tolerance / error;
        let built = match transform.rebuilt(origin, |settings| {
            (settings.options.tolerance, settings.options.control) = (finer, control.clone())
        }) {
            // Rounding leaves no room for it, and the error says so.
            Err(error) if [Cause::Input, Cause::Accuracy].contains(&error.cause()) => break,
            built => built?,
        };
        best = Accurate {
            error: error_of_product(&built.oriented(oriented.direction), weights)?,
            finer: Some(built),
        };
    }
    Ok(best)
}

/// With `E` as the error of the transform, that of the product is `E* W K` and its adjoint. A measured error is an average over the rows, and weights
/// may stress the worst ones, so then it is measured again.
fn error_of_product(oriented: &Oriented<'_>, weights: Option<&[f64]>) -> Result<Option<f64>, Error> {
    let (report, shape, side) = (&oriented.transform.report, oriented.shape(), oriented.unknowns());
    let is_uncertain = report.evidence == Some(Evidence::Measured) && shape.pairs() > 0.0;
    let (Some(origin), Some(weights), true) = (oriented.origin(), weights, is_uncertain) else {
        return Ok(report.error.map(|error| 2.0 * error));
    };
    let multiply = |operator: &dyn Operator, direction: Direction, vector: &[c64]| {
        if direction == Direction::Forward { operator.apply(vector) } else { operator.adjoint(vector) }
    };
    let (operator, seed) = (&*oriented.transform.built.operator, origin.settings.options.control.seed_for(1));
    let mut data = multiply(operator, oriented.direction, &gaussian(shape.sources, seed))?;
    let [unit, most] =
        [ibf_kernel::Array::C64(&data), ibf_kernel::Array::F64(weights)].map(ibf_kernel::Array::scale);
    data.iter_mut().zip(weights).for_each(|(value, weight)| *value = *value / unit * (weight / most));
    let found = multiply(operator, oriented.direction.other(), &data)?;

    let places = stratified(shape.sources, MEASURED_UNKNOWNS, seed);
    let mut missed =
        multiply(&Direct::new(origin.problem.select(side, &places))?, oriented.direction.other(), &data)?;
    missed.iter_mut().zip(&places).for_each(|(value, &place)| *value -= found[place as usize]);
    let norm = |values: &[c64]| ColRef::from_slice(values).norm_l2() / (values.len() as f64).sqrt();
    // With no weight over zero, the quotient is NaN, and is passed over.
    Ok(report.error.map(|error| 2.0 * error.max(norm(&missed) / norm(&found))))
}
