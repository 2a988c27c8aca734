//! The design of a convolution, whose only error is that of rounding.

use super::{FftCost, Goal, axes_that, count, within_tolerance};
use crate::error::{require_dimensions, require_length};
use crate::fft::Size;
use crate::tuning::{FFT_ROUNDINGS, FRESH_BYTE_NS, OTHER_ROUNDINGS, PASS_NS, ROUNDING_MARGIN};
use crate::{Error, Estimate, Options, Precision};

/// The shapes without the axes on which both have one entry.
pub(crate) struct ConvolutionDesign {
    pub(crate) inputs: Vec<usize>,
    pub(crate) outputs: Vec<usize>,
    pub(crate) sizes: Vec<Size>,
    pub(crate) estimate: Estimate,
}

impl ConvolutionDesign {
    /// The kernel magnifies rounding errors by `gain`.
    pub(crate) fn new(
        inputs: &[usize],
        outputs: &[usize],
        gain: f64,
        options: &Options,
    ) -> Result<Option<Self>, Error> {
        require_dimensions(inputs.len())?;
        require_length("the number of axes of the output", outputs.len(), inputs.len())?;
        let precisions = options.precisions()?;
        let values = count(inputs, "inputs")?.min(count(outputs, "outputs")?);
        if values == 0 {
            return Ok(None);
        }
        let axes = axes_that(inputs.len(), |axis| inputs[axis] > 1 || outputs[axis] > 1);
        let inputs: Vec<usize> = axes.iter().map(|&axis| inputs[axis]).collect();
        let outputs: Vec<usize> = axes.iter().map(|&axis| outputs[axis]).collect();
        let sizes: Vec<Size> =
            inputs.iter().zip(&outputs).map(|(a, b)| Size::at_least(a + b - 1, axes.len())).collect();
        let padded: Vec<usize> = sizes.iter().map(|size| size.len()).collect();
        let cells = count(&padded, "shifts")? as f64;

        // The input, the kernel and their product each go through an FFT.
        let roundings = 3.0 * FFT_ROUNDINGS * cells.log2() + OTHER_ROUNDINGS;
        let estimate = |precision: Precision| {
            let there = FftCost::new(&sizes, &inputs, &padded, precision);
            let back = FftCost::new(&sizes, &padded, &outputs, precision);
            // The spectrum and two buffers.
            let bytes = 3.0 * cells * precision.complex_bytes();
            Estimate {
                precision,
                build_nanoseconds: FftCost::new(&sizes, &padded, &padded, precision).nanoseconds
                    + FRESH_BYTE_NS * bytes,
                apply_nanoseconds: there.nanoseconds + PASS_NS * cells + back.nanoseconds,
                bytes,
                error: ROUNDING_MARGIN * gain * precision.rounding() * roundings.sqrt(),
            }
        };
        let search = |goal: Goal| {
            precisions.iter().copied().map(estimate).find(|estimate| estimate.error <= goal.error)
        };
        let estimate = within_tolerance(options, values, search, |estimate| estimate)?;
        Ok(Some(Self { inputs, outputs, sizes, estimate }))
    }
}
