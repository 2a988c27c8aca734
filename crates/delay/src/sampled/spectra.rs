//! From traces to spectra that stand for them at all the delays of an image, and the transpose of that.
//!
//! A trace that has faded is finite in time. So with enough silence it is one period of a Fourier series, whose frequencies
//! reach a little past the band.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_fft::{Fft, FftDirection, Lengths};
use ibf_kernel::simd::arch;
use ibf_kernel::{Array, ArrayMut, c64, cis};

use super::record::{Filter, widening};
use super::resampler::{Banks, Lines, Resampler};
use super::{Kind, Record, Request};
use crate::tuning::{FFT_BYTE, SAMPLE_BYTE};

/// If no delay leaves the record, a trace may fade over this share of it, which widens the spectrum less.
const SLOW_FADE: f64 = 0.25;

/// The frequencies of some traces, before anything is made for them.
#[derive(Clone, Debug)]
pub struct Spectra {
    record: Record,
    filter: Filter,
    margin: f64,
    /// In samples of the record, and the fine samples in each of those.
    period: usize,
    rate: usize,
    /// In cycles per period.
    bins: Range<i64>,
}

/// What turns traces into their [`Spectra`].
pub struct Analyser {
    spectra: Spectra,
    resampler: Resampler<f64>,
    /// At each fine sample.
    fades: Vec<f64>,
    to_frequency: Arc<dyn Fft<f64>>,
    to_time: Arc<dyn Fft<f64>>,
}

impl Spectra {
    /// The share of its tolerance that may be lost of a trace.
    pub const ERROR_SHARE: f64 = 0.1;

    /// For a `request` whose traces are read from the `earliest` sample to the `latest`.
    pub fn new(request: &Request, [earliest, latest]: [f64; 2], tolerance: f64) -> Self {
        let record = request.record.clone();
        let is_inside = earliest >= 0.0 && latest <= record.last();
        let margin = if is_inside {
            record.margin().max((SLOW_FADE * record.last()).round())
        } else {
            record.margin()
        };
        // No delay may reach the next copy of the trace.
        let least = (latest.max(record.last()) + margin).max(record.last() + margin - earliest.min(0.0));
        let (period, wider) = (Lengths::Fast.at_least(least.ceil() as usize), widening(margin, tolerance));
        // The real part of the analytic signal is the trace, but a complex weight would mix in the other.
        let filter = record.filter(0.0, record.kind == Kind::Real && request.has_complex_weight);
        let [low, high] = if filter.is_real { [-record.band[1], record.band[1]] } else { record.band };
        let bins = ((low - wider) * period as f64).floor() as i64
            ..((high + wider) * period as f64).ceil() as i64 + 1;
        Self { rate: (bins.clone().count()).div_ceil(period), record, filter, margin, period, bins }
    }

    /// That of the period.
    pub fn share_of_record(&self) -> f64 {
        self.record.samples as f64 / self.period as f64
    }

    /// The time to analyse one trace.
    pub fn seconds(&self) -> f64 {
        let values = 2 * (self.rate + 1) * self.record.samples + self.period * self.rate;
        (values * size_of::<c64>()) as f64 * (FFT_BYTE + SAMPLE_BYTE)
    }

    /// Their number for one station.
    pub fn count(&self) -> usize {
        (self.bins.end - self.bins.start) as usize
    }

    /// In cycles per unit of time, from the carrier.
    pub fn frequencies(&self) -> impl Iterator<Item = f64> {
        self.bins.clone().map(|bin| bin as f64 / (self.period as f64 * self.record.step))
    }

    pub fn analyser(self) -> Analyser {
        let banks = Banks::new(
            self.record.samples,
            self.margin,
            0,
            std::iter::once((self.filter.clone(), self.rate)),
        );
        let fade = |sample: usize| {
            self.record.fade(sample as f64 / self.rate as f64 - banks.pad as f64, self.margin)[0]
        };
        Analyser {
            fades: (0..banks.samples).map(fade).collect(),
            to_frequency: ibf_fft::plan(self.period * self.rate, FftDirection::Forward, arch()),
            to_time: ibf_fft::plan(self.period * self.rate, FftDirection::Inverse, arch()),
            resampler: Resampler::new(banks),
            spectra: self,
        }
    }
}

impl Analyser {
    /// The number of frequencies, and of samples, for one station.
    pub fn lengths(&self) -> [usize; 2] {
        [self.spectra.count(), self.spectra.record.samples]
    }

    /// For each frequency of the trace with this `number` in a batch, its place in the FFT and its factor.
    fn bins(&self, number: usize) -> impl Iterator<Item = (usize, c64)> {
        let (Spectra { record, period, bins, .. }, len) = (&self.spectra, self.to_time.len());
        let first = (record.starts[number % record.starts.len()] / record.step
            - self.resampler.banks.pad as f64)
            / *period as f64;
        bins.clone().map(move |bin| {
            (bin.rem_euclid(len as i64) as usize, cis(-(bin as f64) * first.fract()) / len as f64)
        })
    }

    /// A period of silence, and the scratch for its FFT.
    fn period<'a>(&self, buffer: &'a mut Vec<c64>) -> (&'a mut [c64], &'a mut [c64]) {
        buffer.clear();
        let scratch = self.to_time.get_inplace_scratch_len().max(self.to_frequency.get_inplace_scratch_len());
        buffer.resize(self.to_time.len() + scratch, c64::ZERO);
        buffer.split_at_mut(self.to_time.len())
    }

    /// Overwrites the `spectra` with those of `traces`, which may be those of several vectors.
    pub fn analyse(&self, traces: Array<'_>, spectra: &mut [c64]) {
        let [count, samples] = self.lengths();
        let tasks = traces.chunks(samples).zip(spectra.chunks_mut(count)).enumerate();
        parallel::map_with(
            tasks,
            <(Lines<f64>, Vec<c64>)>::default,
            |(lines, buffer), (number, (trace, spectrum))| {
                let (period, scratch) = self.period(buffer);
                self.resampler.finer(
                    1,
                    lines,
                    &mut |_, line| ArrayMut::C64(line).copy_from(trace),
                    &mut |places, line| {
                        places.zip(line).for_each(|(place, value)| {
                            period[place % period.len()] += value * self.fades[place]
                        });
                    },
                );
                self.to_frequency.process_with_scratch(period, scratch);
                spectrum
                    .iter_mut()
                    .zip(self.bins(number))
                    .for_each(|(value, (place, factor))| *value = period[place] * factor);
            },
        );
    }

    /// The conjugate transpose of that.
    pub fn synthesise(&self, spectra: &[c64], traces: ArrayMut<'_>) {
        let [count, samples] = self.lengths();
        let tasks = traces.chunks(samples).zip(spectra.chunks(count)).enumerate();
        parallel::map_with(
            tasks,
            <(Lines<f64>, Vec<c64>)>::default,
            |(lines, buffer), (number, (mut trace, spectrum))| {
                let (period, scratch) = self.period(buffer);
                spectrum
                    .iter()
                    .zip(self.bins(number))
                    .for_each(|(value, (place, factor))| period[place] = value * factor.conj());
                self.to_time.process_with_scratch(period, scratch);
                let load = &mut |places: super::resampler::Places, line: &mut [c64]| {
                    places
                        .zip(line)
                        .for_each(|(place, value)| *value = period[place % period.len()] * self.fades[place]);
                };
                self.resampler.coarser(1, lines, load, &mut |_, line| trace.copy_from(Array::C64(line)));
            },
        );
    }
}
