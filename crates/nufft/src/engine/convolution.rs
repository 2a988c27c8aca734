//! A convolution: a padded FFT, a product with the spectrum of the kernel, and an FFT back.

use ibf_cpu::array::Array;
use ibf_cpu::parallel;
use ibf_cpu::precision::{Real, scale_of};
use ibf_fft::FftDirection;
use num_complex::Complex;

use super::Engine;
use crate::buffer::Pool;
use crate::design::ConvolutionDesign;
use crate::fft::{Axis, BoxFft, Sink, Size, Source, Span};
use crate::simd::InstructionSet;
use crate::tuning::VALUES_PER_TASK;
use crate::vectors::{Diagonal, Input, Output};
use crate::{Direction, Error, c64};

/// The FFTs between one side and the frequencies.
struct Side<T> {
    to_frequencies: BoxFft<T>,
    from_frequencies: BoxFft<T>,
}

pub(crate) struct Convolution<T> {
    inputs: Side<T>,
    outputs: Side<T>,
    /// Of the kernel, brought to a size near 1.
    spectrum: Vec<Complex<T>>,
    /// Undoes that, and the factor that an FFT there and back leaves.
    scale: f64,
    buffers: Pool<Complex<T>, 2>,
}

impl<T: Real> Convolution<T> {
    pub(crate) fn new(
        design: &ConvolutionDesign,
        kernel: &[c64],
        instructions: InstructionSet,
    ) -> Result<Self, Error> {
        let side = |spans: Vec<Span>| {
            let axis = |(&size, from): (&Size, Span)| Axis {
                size,
                from,
                to: Span::from_zero(size.len()),
                before: None,
                after: None,
            };
            let axes: Vec<Axis> = design.sizes.iter().zip(spans).map(axis).collect();
            let reversed: Vec<Axis> = axes.iter().copied().map(Axis::reversed).collect();
            Side {
                to_frequencies: BoxFft::new(&axes, FftDirection::Forward, instructions),
                from_frequencies: BoxFft::new(&reversed, FftDirection::Inverse, instructions),
            }
        };
        let cells: usize = design.sizes.iter().map(|size| size.len()).product();
        let buffers = Pool::new([cells; 2])?;

        let shifts = |(&inputs, &outputs): (&usize, &usize)| Span {
            start: 1 - inputs as i64,
            len: inputs + outputs - 1,
        };
        let shifts = side(design.inputs.iter().zip(&design.outputs).map(shifts).collect());
        let size = scale_of(kernel.iter().copied());
        let mut spectrum = ibf_cpu::pages::zeros(cells);
        buffers.lend(|[spare, _]| {
            let kernel = Input::new(Array::C64(kernel), Diagonal::default()).scaled(1.0 / size);
            shifts.to_frequencies.fill_grid(Source::Caller(kernel), &mut spectrum, spare);
            Ok(())
        })?;
        Ok(Self {
            inputs: side(design.inputs.iter().map(|&len| Span::from_zero(len)).collect()),
            outputs: side(design.outputs.iter().map(|&len| Span::from_zero(len)).collect()),
            spectrum,
            scale: size / cells as f64,
            buffers,
        })
    }
}

impl<T: Real> Engine for Convolution<T> {
    fn run(&self, direction: Direction, mut input: Input<'_>, mut output: Output<'_>) -> Result<(), Error> {
        let forward = direction == Direction::Forward;
        let (read, written) =
            if forward { (&self.inputs, &self.outputs) } else { (&self.outputs, &self.inputs) };
        output.scale *= self.scale;
        input.normalise(&mut output)?;
        self.buffers.lend(|[grid, spare]| {
            read.to_frequencies.fill_grid(Source::Caller(input), grid, spare);
            let tasks = grid.chunks_mut(VALUES_PER_TASK).zip(self.spectrum.chunks(VALUES_PER_TASK));
            parallel::for_each(tasks, |(values, factors)| {
                for (value, factor) in values.iter_mut().zip(factors) {
                    *value *= if forward { *factor } else { factor.conj() };
                }
            });
            written.from_frequencies.drain_grid(grid, spare, Sink::Caller(output));
            Ok(())
        })
    }
}

/// How much a finite `kernel` magnifies the relative error of rounding. The error grows with all its
/// values alike, but the result with how often each is used, and the farthest shifts are used once.
pub(crate) fn rounding_gain(inputs: &[usize], outputs: &[usize], kernel: &[c64]) -> f64 {
    let uses_along = |(&inputs, &outputs): (&usize, &usize)| {
        let shifts = inputs + outputs - 1;
        let average = inputs as f64 * outputs as f64 / shifts as f64;
        (0..shifts)
            .map(|shift| (shift + 1).min(shifts - shift).min(inputs).min(outputs) as f64 / average)
            .collect()
    };
    let mut uses: Vec<Vec<f64>> = inputs.iter().zip(outputs).map(uses_along).collect();
    while uses.len() < crate::MAX_DIM {
        uses.insert(0, vec![1.0]);
    }
    let scale = 1.0 / scale_of(kernel.iter().copied());
    let mut energy = 0.0;
    let mut used_energy = 0.0;
    for (index, row) in kernel.chunks(uses[2].len()).enumerate() {
        let row_uses = uses[0][index / uses[1].len()] * uses[1][index % uses[1].len()];
        for (value, uses) in row.iter().zip(&uses[2]) {
            let square = (value * scale).norm_sqr();
            energy += square;
            used_energy += square * uses * row_uses;
        }
    }
    if energy > used_energy { (energy / used_energy).sqrt() } else { 1.0 }
}
