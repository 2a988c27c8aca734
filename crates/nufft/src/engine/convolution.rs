//! A convolution: a padded FFT, a product with the spectrum of the kernel, and an FFT back.

use ibf_cpu::array::Array;
use ibf_cpu::precision::Real;
use num_complex::Complex;

use super::Engine;
use crate::buffer::Pool;
use crate::design::ConvolutionDesign;
use crate::fft::{Lens, RoundTrip, Sink, Source, Span, Spectrum};
use crate::simd::InstructionSet;
use crate::vectors::{Diagonal, Input, Output};
use crate::{Direction, Error, c64};

pub(crate) struct Convolution<T> {
    forward: RoundTrip<T>,
    adjoint: RoundTrip<T>,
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
        let reversed = |&lens: &Lens| Lens { input: lens.output, output: lens.input, ..lens };
        let forward = RoundTrip::new(&design.axes, instructions);
        let adjoint = RoundTrip::new(&design.axes.iter().map(reversed).collect::<Vec<_>>(), instructions);
        let buffers =
            Pool::new([0, 1].map(|buffer| forward.buffer_lens()[buffer].max(adjoint.buffer_lens()[buffer])))?;

        let shifts = |lens: &Lens| Span { start: 1 - lens.input as i64, len: lens.input + lens.output - 1 };
        let (size, mut spectrum) = (Array::C64(kernel).scale(), ibf_cpu::pages::zeros(design.cells()));
        let kernel = Input::new(Array::C64(kernel), Diagonal::default()).scaled(1.0 / size);
        design
            .to_frequencies(design.axes.iter().map(shifts), instructions)
            .run_once(Source::Caller(kernel), Sink::Work(&mut spectrum));
        forward.arrange(&mut spectrum);
        Ok(Self { forward, adjoint, spectrum, scale: size / design.cells() as f64, buffers })
    }
}

impl<T: Real> Engine for Convolution<T> {
    fn run(&self, direction: Direction, mut input: Input<'_>, mut output: Output<'_>) -> Result<(), Error> {
        let (trip, spectrum) = match direction {
            Direction::Forward => (&self.forward, Spectrum::Complex(&self.spectrum)),
            Direction::Adjoint => (&self.adjoint, Spectrum::Conjugated(&self.spectrum)),
        };
        output.scale *= self.scale;
        input.normalise(&mut output)?;
        self.buffers.lend(|[grid, spare]| {
            trip.set_out(Source::Caller(input), [grid, spare]);
            trip.multiply_and_return(spectrum, [grid, spare], Sink::Caller(output));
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
    let scale = 1.0 / Array::C64(kernel).scale();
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
