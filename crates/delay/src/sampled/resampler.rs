//! From the samples of a trace to finer ones, by linear convolutions, and the transpose of that.
//!
//! A *bank* is the trace behind one filter, with a whole number of samples for each of the record. The fine samples at one
//! offset between two coarse ones are a *phase*, and take one FFT.

use std::sync::Arc;

use ibf_cpu::precision::{Real, narrow};
use ibf_fft::{Fft, FftDirection, Lengths};
use ibf_kernel::simd::{arch, vectorised};
use ibf_kernel::{c64, cis};
use num_complex::Complex;

use super::record::Filter;

/// The fine samples of one station: a silence, and then each bank.
#[derive(Clone, Debug)]
pub(super) struct Banks {
    /// Of the spline that reads them, or 0 if they are the values of the trace.
    pub(super) order: usize,
    /// The samples of the record, and those that a bank adds at each end.
    pub(super) coarse: usize,
    pub(super) pad: usize,
    pub(super) list: Vec<Bank>,
    /// All of them.
    pub(super) samples: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Bank {
    pub(super) filter: Filter,
    pub(super) rate: usize,
    /// The place of its first sample.
    pub(super) first: usize,
}

impl Banks {
    /// For `filters` with their rates, which all have one base, that are read up to this `margin` outside a record.
    pub(super) fn new(
        coarse: usize,
        margin: f64,
        order: usize,
        filters: impl Iterator<Item = (Filter, usize)>,
    ) -> Self {
        let mut banks =
            Self { order, coarse, pad: margin as usize + order / 2 + 1, list: Vec::new(), samples: order };
        for (filter, rate) in filters {
            banks.list.push(Bank { filter, rate, first: banks.samples });
            banks.samples = banks.samples.saturating_add(rate.saturating_mul(banks.span()));
        }
        banks
    }

    /// The samples of a phase.
    pub(super) fn span(&self) -> usize {
        self.coarse + 2 * self.pad
    }

    pub(super) fn phases(&self) -> usize {
        self.list.iter().map(|bank| bank.rate).sum()
    }

    /// That of an FFT, in which no sample reaches round to another.
    pub(super) fn fft_len(&self) -> usize {
        Lengths::Fast.at_least(self.coarse + self.span() - 1)
    }

    /// Where the spline starts to read a `bank` for the time 0.
    pub(super) fn origin(&self, bank: &Bank) -> f64 {
        (bank.first + self.pad * bank.rate + 1 - self.order / 2) as f64
    }

    /// What `bank` has for one sample of 1, from `coarse + pad` samples before that to as many after it.
    fn response(&self, bank: &Bank) -> Vec<c64> {
        let series = self.inverse_of_damping(bank.filter.highest() / bank.rate as f64);
        let reach = (self.coarse + self.pad) * bank.rate + series.len() - 1;
        let values: Vec<c64> = (0..=2 * reach)
            .map(|place| bank.filter.response((place as f64 - reach as f64) / bank.rate as f64))
            .collect();
        // By Horner's rule, where a second difference multiplies a frequency by the square of the sine.
        let mut sums = vec![c64::ZERO; values.len() + 2];
        for (dropped, &coefficient) in series.iter().rev().enumerate() {
            let next = |([before, own, after], value): (&[c64; 3], &c64)| {
                0.5 * own - 0.25 * (before + after) + coefficient * value
            };
            sums = sums.array_windows().zip(&values[dropped..]).map(next).collect();
        }
        sums
    }

    /// `(πν / sin πν)^order` as a series in `sin² πν`, which holds to rounding up to the `highest` ν.
    fn inverse_of_damping(&self, highest: f64) -> Vec<f64> {
        /// It converges at least like the powers of ½.
        const MOST_TERMS: usize = 96;
        let next = |(term, k): &(f64, f64)| {
            Some((term * (2.0 * k + 1.0).powi(2) / ((2.0 * k + 2.0) * (2.0 * k + 3.0)), k + 1.0))
        };
        let of_arcsine: Vec<f64> =
            std::iter::successors(Some((1.0, 0.0)), next).take(MOST_TERMS).map(|term| term.0).collect();
        let (mut series, square) = (vec![1.0], cis(0.5 * highest).im.powi(2));
        // By Miller's recurrence for a power of a series.
        for n in 1..MOST_TERMS {
            let term = |k: usize| ((k * (self.order + 1)) as f64 - n as f64) * of_arcsine[k] * series[n - k];
            let coefficient = (1..=n).map(term).sum::<f64>() / n as f64;
            if (coefficient * square.powi(n as i32)).abs() < 0.25 * f64::EPSILON {
                break;
            }
            series.push(coefficient);
        }
        series
    }
}

pub(super) struct Resampler<T> {
    pub(super) banks: Banks,
    to_frequency: Arc<dyn Fft<T>>,
    to_time: Arc<dyn Fft<T>>,
    /// The spectrum of each phase of each bank.
    spectra: Vec<Complex<T>>,
    /// What takes the base out of each sample. It is empty if that is 0.
    mixer: Vec<Complex<T>>,
}

/// What one thread resamples in. Each *line* is one complex trace, or two real ones.
pub(super) struct Lines<T> {
    coarse: Vec<Complex<T>>,
    fine: Vec<Complex<T>>,
    scratch: Vec<Complex<T>>,
}

impl<T> Default for Lines<T> {
    fn default() -> Self {
        Self { coarse: Vec::new(), fine: Vec::new(), scratch: Vec::new() }
    }
}

/// The places of the samples of one phase among those of a station.
pub(super) type Places = std::iter::StepBy<std::ops::Range<usize>>;

impl<T: Real> Resampler<T> {
    pub(super) fn new(banks: Banks) -> Self {
        let (len, coarse) = (banks.fft_len(), banks.coarse);
        let (in_double, mut spectra) = (ibf_fft::plan::<f64>(len, FftDirection::Forward, arch()), Vec::new());
        for bank in &banks.list {
            let response = banks.response(bank);
            for phase in 0..bank.rate {
                let mut line = vec![c64::ZERO; len];
                for lag in 1..coarse + banks.span() {
                    line[(lag + len - coarse) % len] = response[lag * bank.rate + phase] / len as f64;
                }
                in_double.process(&mut line);
                spectra.extend(line.into_iter().map(narrow::<T>));
            }
        }
        let base = banks.list.first().map_or(0.0, |bank| bank.filter.base);
        Self {
            to_frequency: ibf_fft::plan(len, FftDirection::Forward, arch()),
            to_time: ibf_fft::plan(len, FftDirection::Inverse, arch()),
            spectra,
            mixer: (0..if base == 0.0 { 0 } else { coarse })
                .map(|sample| narrow(cis(-base * sample as f64)))
                .collect(),
            banks,
        }
    }

    /// That of a line.
    pub(super) fn len(&self) -> usize {
        self.to_time.len()
    }

    fn phases(&self) -> impl Iterator<Item = (Places, &[Complex<T>])> {
        let of_bank = move |&Bank { rate, first, .. }: &Bank| {
            (0..rate).map(move |phase| (first + phase..first + rate * self.banks.span()).step_by(rate))
        };
        self.banks.list.iter().flat_map(of_bank).zip(self.spectra.chunks(self.len()))
    }

    fn prepare(&self, count: usize, Lines { coarse, fine, scratch }: &mut Lines<T>) {
        let zero = narrow(c64::ZERO);
        coarse.clear();
        coarse.resize(count * self.len(), zero);
        fine.resize(count * self.len(), zero);
        scratch.resize(
            self.to_time.get_inplace_scratch_len().max(self.to_frequency.get_inplace_scratch_len()),
            zero,
        );
    }

    /// Lets `load` write the samples of so many lines, which are zero, and hands each phase of all lines to `store`.
    pub(super) fn finer(
        &self,
        count: usize,
        lines: &mut Lines<T>,
        load: &mut dyn FnMut(usize, &mut [Complex<T>]),
        store: &mut dyn FnMut(Places, &[Complex<T>]),
    ) {
        self.prepare(count, lines);
        let Lines { coarse, fine, scratch } = lines;
        for (number, line) in coarse.chunks_mut(self.len()).enumerate() {
            load(number, &mut line[..self.banks.coarse]);
            line.iter_mut().zip(&self.mixer).for_each(|(value, factor)| *value *= factor);
            self.to_frequency.process_with_scratch(line, scratch);
        }
        for (places, spectrum) in self.phases() {
            for (line, coarse) in fine.chunks_mut(self.len()).zip(coarse.chunks(self.len())) {
                vectorised(
                    #[inline(always)]
                    || line.iter_mut().zip(coarse).zip(spectrum).for_each(|((value, a), b)| *value = a * b),
                );
                self.to_time.process_with_scratch(line, scratch);
            }
            store(places, fine);
        }
    }

    /// The conjugate transpose of that.
    pub(super) fn coarser(
        &self,
        count: usize,
        lines: &mut Lines<T>,
        load: &mut dyn FnMut(Places, &mut [Complex<T>]),
        store: &mut dyn FnMut(usize, &[Complex<T>]),
    ) {
        self.prepare(count, lines);
        let Lines { coarse, fine, scratch } = lines;
        for (places, spectrum) in self.phases() {
            load(places, fine);
            for (line, sums) in fine.chunks_mut(self.len()).zip(coarse.chunks_mut(self.len())) {
                bytemuck::fill_zeroes(&mut line[self.banks.span()..]);
                self.to_frequency.process_with_scratch(line, scratch);
                vectorised(
                    #[inline(always)]
                    || {
                        sums.iter_mut()
                            .zip(&*line)
                            .zip(spectrum)
                            .for_each(|((sum, a), b)| *sum += a * b.conj())
                    },
                );
            }
        }
        for (number, line) in coarse.chunks_mut(self.len()).enumerate() {
            self.to_time.process_with_scratch(line, scratch);
            line.iter_mut().zip(&self.mixer).for_each(|(value, factor)| *value *= factor.conj());
            store(number, &line[..self.banks.coarse]);
        }
    }
}
