//! From the values at a station's frequencies to the samples of its trace, and back.

use std::sync::Arc;

use ibf_cpu::precision::{Real, narrow, widen};
use ibf_fft::{Fft, FftDirection};
use ibf_kernel::simd::{arch, vectorised};
use ibf_kernel::{c64, cis};
use num_complex::Complex;

use super::design::Design;
use super::layout::Frequencies;
use crate::orders::damping;

pub(crate) struct Sampler<T> {
    to_time: Arc<dyn Fft<T>>,
    to_frequency: Arc<dyn Fft<T>>,
    /// For each frequency, its place in the FFT, and what makes up for the spline and the first sample's time.
    frequencies: Vec<(usize, c64)>,
    /// The carrier at each sample. It is 1 at baseband.
    carrier: Vec<Complex<T>>,
}

impl<T: Real> Sampler<T> {
    pub(crate) fn new(design: &Design, band: Frequencies) -> Self {
        let base = if design.is_baseband { band.middle() } else { 0.0 };
        let spacing = (design.period as f64 * band.step()).recip();
        let first_sample = design.start - (design.order / 2 - 1) as f64 * spacing;
        let frequency = |index: usize| {
            let frequency = (band.middle() - base) + (index as f64 - (band.count / 2) as f64) * band.step();
            let factor = cis(frequency * first_sample) / damping(design.order, frequency * spacing);
            ((index + design.period - band.count / 2) % design.period, factor)
        };
        let carrier = |sample: usize| narrow(cis((band.middle() - base) * spacing * sample as f64));
        Self {
            to_time: ibf_fft::plan(design.period, FftDirection::Inverse, arch()),
            to_frequency: ibf_fft::plan(design.period, FftDirection::Forward, arch()),
            frequencies: (0..band.count).map(frequency).collect(),
            carrier: (0..design.cells + design.order).map(carrier).collect(),
        }
    }

    /// A cleared line for an FFT, and its scratch.
    fn line<'a>(&self, buffer: &'a mut Vec<Complex<T>>) -> (&'a mut [Complex<T>], &'a mut [Complex<T>]) {
        let scratch = self.to_time.get_inplace_scratch_len().max(self.to_frequency.get_inplace_scratch_len());
        buffer.resize(self.to_time.len() + scratch, narrow(c64::ZERO));
        let (line, scratch) = buffer.split_at_mut(self.to_time.len());
        bytemuck::fill_zeroes(line);
        (line, scratch)
    }

    /// Writes the `trace` of `values`, each with the index of its frequency.
    pub(crate) fn sample(
        &self,
        values: impl Iterator<Item = (u32, c64)>,
        trace: &mut [Complex<T>],
        buffer: &mut Vec<Complex<T>>,
    ) {
        let (line, scratch) = self.line(buffer);
        for (frequency, value) in values {
            let (place, factor) = self.frequencies[frequency as usize];
            line[place] += narrow::<T>(value * factor);
        }
        self.to_time.process_with_scratch(line, scratch);
        vectorised(
            #[inline(always)]
            || {
                for (samples, carrier) in trace.chunks_mut(line.len()).zip(self.carrier.chunks(line.len())) {
                    for ((sample, carrier), value) in samples.iter_mut().zip(carrier).zip(line.iter()) {
                        *sample = carrier * value;
                    }
                }
            },
        );
    }

    /// The conjugate transpose of that: the value of `trace` at each frequency.
    pub(crate) fn spectrum(&self, trace: &[Complex<T>], buffer: &mut Vec<Complex<T>>) -> Vec<c64> {
        let (line, scratch) = self.line(buffer);
        let period = line.len();
        vectorised(
            #[inline(always)]
            || {
                for (samples, carrier) in trace.chunks(period).zip(self.carrier.chunks(period)) {
                    for ((sample, carrier), value) in samples.iter().zip(carrier).zip(line.iter_mut()) {
                        *value += carrier.conj() * sample;
                    }
                }
            },
        );
        self.to_frequency.process_with_scratch(line, scratch);
        self.frequencies.iter().map(|&(place, factor)| widen(line[place]) * factor.conj()).collect()
    }
}
