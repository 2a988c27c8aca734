//! Takes complex arrays through an operator that is real, and takes only real ones.

use std::sync::Arc;

use ibf_kernel::{Application, Arrays, Buffer, Error, Operator, c64};

pub(super) struct ByHalves(pub(super) Arc<dyn Operator>);

impl Operator for ByHalves {
    fn nrows(&self) -> usize {
        self.0.nrows()
    }

    fn ncols(&self) -> usize {
        self.0.ncols()
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        application.as_arrays_for(self)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        let Arrays { input, mut output, .. } = arrays;
        if input.is_real() && output.array().is_real() {
            return self.0.run_arrays(Arrays { output, ..arrays });
        }
        let mut half = Buffer::zeros(input.len(), input.precision(), true);
        let mut product = Buffer::zeros(output.len(), output.array().precision(), true);
        half.array_mut().copy_from(input);
        self.0.run_arrays(Arrays { input: half.array(), output: product.array_mut(), ..arrays })?;
        output.copy_from(product.array());
        // A solver holds real values in complex vectors.
        if (0..input.len()).any(|place| input.get(place).im != 0.0) {
            let mut imaginary = half.array_mut();
            (0..input.len()).for_each(|place| imaginary.set(place, input.get(place).im.into()));
            self.0.run_arrays(Arrays { input: half.array(), output: product.array_mut(), ..arrays })?;
            (0..output.len()).for_each(|place| output.add(place, c64::I * product.array().get(place)));
        }
        Ok(())
    }
}
