//! The design of a convolution, whose only error is that of rounding.

use ibf_cpu::precision::Real;
use ibf_fft::FftDirection;

use super::{Goal, axes_that, count, within_tolerance};
use crate::error::{require_dimensions, require_length};
use crate::fft::{Axis, BoxFft, Lens, Size, Span};
use crate::simd::InstructionSet;
use crate::tuning::{FFT_ROUNDINGS, FRESH_BYTE_NS, LINE_NS, OTHER_ROUNDINGS, ROUNDING_MARGIN};
use crate::{Error, Estimate, Options, Precision};

/// Whether a convolution has room for all its shifts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Padding {
    /// It has, and is a Toeplitz matrix.
    Full,
    /// Only as much as makes its FFTs fast, so that long shifts wrap round as in a circulant matrix.
    Least,
}

pub(crate) struct ConvolutionDesign {
    /// Without those on which both sides have one entry.
    pub(crate) axes: Vec<Lens>,
    pub(crate) estimate: Estimate,
}

impl ConvolutionDesign {
    /// The kernel magnifies rounding errors by `gain`.
    pub(crate) fn new(
        [inputs, outputs]: [&[usize]; 2],
        padding: Padding,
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
        let kept = axes_that(inputs.len(), |axis| inputs[axis] > 1 || outputs[axis] > 1);
        let lens = |&axis: &usize| {
            let (input, output) = (inputs[axis], outputs[axis]);
            let least = if padding == Padding::Full { input + output - 1 } else { input.max(output) };
            Lens { input, output, size: Size::at_least(least, kept.len()) }
        };
        let axes: Vec<Lens> = kept.iter().map(lens).collect();
        let cells = count(&axes.iter().map(|lens| lens.size.len()).collect::<Vec<_>>(), "shifts")? as f64;

        // The input, the kernel and their product each go through an FFT.
        let roundings = 3.0 * FFT_ROUNDINGS * cells.log2() + OTHER_ROUNDINGS;
        let estimate = |precision: Precision| {
            // The FFTs between the frequencies and an array with these lengths. A round trip turns only some of them from columns into lines.
            let of_ffts = |len: fn(&Lens) -> usize, by_rows: bool| {
                let along = |axis: usize| {
                    let before = axes[..axis].iter().map(|lens| lens.size.len() as f64);
                    let lines: f64 =
                        before.chain(axes[axis + 1..].iter().map(|lens| len(lens) as f64)).product();
                    let dim = if by_rows && axis + 1 == axes.len() { 1 } else { axes.len() };
                    lines * axes[axis].size.nanoseconds(precision, dim)
                };
                (0..axes.len()).map(along).sum::<f64>()
            };
            // The spectrum, and two buffers while that is made.
            let bytes = 3.0 * cells * precision.complex_bytes();
            Estimate {
                precision,
                build_nanoseconds: of_ffts(|lens| lens.size.len(), false) + FRESH_BYTE_NS * bytes,
                apply_nanoseconds: of_ffts(|lens| lens.input, true)
                    + LINE_NS * cells
                    + of_ffts(|lens| lens.output, true),
                bytes,
                error: ROUNDING_MARGIN * gain * precision.rounding() * roundings.sqrt(),
            }
        };
        let search = |goal: Goal| {
            precisions.iter().copied().map(estimate).find(|estimate| estimate.error <= goal.error)
        };
        let estimate = within_tolerance(options, values, search, |estimate| estimate)?;
        Ok(Some(Self { axes, estimate }))
    }

    /// The number of its frequencies.
    pub(crate) fn cells(&self) -> usize {
        self.axes.iter().map(|lens| lens.size.len()).product()
    }

    /// The axes of an FFT from these `spans` to all frequencies.
    pub(crate) fn axes_from(&self, spans: impl Iterator<Item = Span>) -> impl Iterator<Item = Axis> {
        self.axes
            .iter()
            .zip(spans)
            .map(|(lens, from)| Axis::plain(lens.size, from, Span::from_zero(lens.size.len())))
    }

    /// That FFT.
    pub(crate) fn to_frequencies<T: Real>(
        &self,
        spans: impl Iterator<Item = Span>,
        instructions: InstructionSet,
    ) -> BoxFft<T> {
        BoxFft::new(&self.axes_from(spans).collect::<Vec<_>>(), FftDirection::Forward, instructions)
    }
}
