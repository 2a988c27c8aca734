//! Where each pixel of a block reads the traces of a group of stations.

use std::ops::Range;

use ibf_cpu::precision::Real;
use ibf_kernel::simd::{all_finite, vectorised};
use ibf_kernel::{Coords, Error, c64, cis_in_place};

use crate::design::Design;
use crate::model::{Model, Pairs};

/// A whole number as a `u32`. Adding 2⁵² leaves it in the low bits; unlike a cast, that can be vectorised.
#[inline(always)]
pub(crate) fn whole(number: f64) -> u32 {
    (number + (1u64 << 52) as f64).to_bits() as u32
}

/// The pairs whose weight is not zero, pixel by pixel.
#[derive(Clone, Debug)]
pub(crate) struct Readings<T> {
    /// For each pixel, where its readings end.
    pub(crate) ends: Vec<u32>,
    /// The first real number that each reads, in the traces of the group.
    pub(crate) starts: Vec<u32>,
    /// How far it lies past the middle of its samples.
    pub(crate) offsets: Vec<T>,
    /// The real and the imaginary parts of its factor. The first is empty if all are 1, the second if all are real.
    pub(crate) factors: [Vec<T>; 2],
}

impl<T> Default for Readings<T> {
    fn default() -> Self {
        Self { ends: Vec::new(), starts: Vec::new(), offsets: Vec::new(), factors: Default::default() }
    }
}

impl<T: Real> Readings<T> {
    pub(crate) fn factor_parts(&self) -> usize {
        self.factors.iter().filter(|part| !part.is_empty()).count()
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of::<u32>() * (self.ends.len() + self.starts.len())
            + size_of::<T>() * (self.offsets.len() + self.starts.len() * self.factor_parts())
    }

    #[inline(always)]
    pub(crate) fn of_pixels(&self) -> impl Iterator<Item = Range<usize>> {
        self.ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end as usize)..end as usize))
    }

    /// The starts, the offsets and the `PARTS` parts of the factors in `range`.
    #[inline(always)]
    pub(crate) fn slices<const PARTS: usize>(&self, range: Range<usize>) -> (&[u32], &[T], [&[T]; PARTS]) {
        let mut factors = [&self.offsets[range.clone()]; PARTS];
        for part in 0..PARTS {
            factors[part] = &self.factors[part][range.clone()];
        }
        (&self.starts[range.clone()], &self.offsets[range], factors)
    }
}

/// Works out readings.
pub(crate) struct Placer<'a> {
    pub(crate) model: &'a Model,
    pub(crate) design: &'a Design,
    /// What an exponential may be off by.
    pub(crate) accuracy: f64,
}

/// What one thread keeps from block to block.
pub(crate) struct Scratch<T> {
    pairs: Pairs,
    spare: Vec<f64>,
    pub(crate) readings: Readings<T>,
}

impl<T> Default for Scratch<T> {
    fn default() -> Self {
        Self { pairs: Pairs::default(), spare: Vec::new(), readings: Readings::default() }
    }
}

impl Placer<'_> {
    /// Leaves in `scratch` the readings of these `pixels` and `stations`.
    pub(crate) fn place<T: Real>(
        &self,
        pixels: Coords<'_>,
        stations: Range<usize>,
        scratch: &mut Scratch<T>,
    ) -> Result<(), Error> {
        let Scratch { pairs, spare, readings } = scratch;
        self.model.evaluate(pixels, stations.clone(), pairs);
        if !pairs.weights.iter().all(|part| all_finite(part)) {
            return Err(self.model.not_finite(pixels, stations));
        }
        let kind = Weights::of(&pairs.weights);
        let is_wrapped =
            self.design.is_baseband || !self.locate(&pairs.delays, &pairs.weights, stations.len(), readings);
        if is_wrapped {
            if !all_finite(&pairs.delays) {
                return Err(self.model.not_finite(pixels, stations));
            }
            self.wrap(pairs, spare);
            if !self.locate(&pairs.delays, &pairs.weights, stations.len(), readings) {
                return Err(Error::Overflow);
            }
        }
        let factors: [&[f64]; 2] = match (is_wrapped, kind) {
            (true, _) => [&pairs.phases, spare],
            (false, Weights::Mask) => [&[], &[]],
            (false, Weights::Real) => [&pairs.weights[0], &[]],
            (false, Weights::Complex) => [&pairs.weights[0], &pairs.weights[1]],
        };
        let scale = self.model.weight_unit.recip();
        for (part, values) in readings.factors.iter_mut().zip(factors) {
            part.clear();
            part.extend(values.iter().map(|value| T::narrow(value * scale)));
        }
        if factors[0].is_empty() && scale != 1.0 {
            readings.factors[0].resize(readings.starts.len(), T::narrow(scale));
        }
        readings.keep_weighted(&pairs.weights, stations.len());
        Ok(())
    }

    /// Fills the starts and the offsets. Returns whether all delays that count lie within the traces.
    fn locate<T: Real>(
        &self,
        delays: &[f64],
        weights: &[Vec<f64>; 2],
        stations: usize,
        readings: &mut Readings<T>,
    ) -> bool {
        let Design { start, period, cells, .. } = *self.design;
        let (rate, last) = (period as f64 * self.model.layout.frequencies.step(), cells as f64);
        let trace_len = 2 * self.design.samples() as u32;
        readings.starts.resize(delays.len(), 0);
        readings.offsets.resize(delays.len(), T::zero());
        let is_inside = |delay: f64| ((delay - start) * rate >= 0.0) & ((delay - start) * rate < last);
        let all_inside = vectorised(
            #[inline(always)]
            || {
                let mut all_inside = true;
                let rows = readings.starts.chunks_mut(stations).zip(readings.offsets.chunks_mut(stations));
                for ((starts, offsets), delays) in rows.zip(delays.chunks(stations)) {
                    for (station, ((first, offset), &delay)) in
                        (0u32..).zip(starts.iter_mut().zip(offsets).zip(delays))
                    {
                        let place = (delay - start) * rate;
                        let cell = place.floor();
                        all_inside &= is_inside(delay);
                        *first = whole(cell).wrapping_mul(2).wrapping_add(station.wrapping_mul(trace_len));
                        *offset = T::narrow(place - cell - 0.5);
                    }
                }
                all_inside
            },
        );
        let is_dropped =
            |pair: usize| !weights[0].is_empty() && weights[0][pair] == 0.0 && weights[1][pair] == 0.0;
        all_inside || (0..delays.len()).all(|pair| is_inside(delays[pair]) || is_dropped(pair))
    }

    /// Moves each delay into the first period. The factors that make up for that, with the carriers and the
    /// weights, replace the phases; their imaginary parts go to `spare`.
    fn wrap(&self, Pairs { phases, delays, weights }: &mut Pairs, spare: &mut Vec<f64>) {
        let (band, start) = (self.model.layout.frequencies, self.design.start);
        let base = if self.design.is_baseband { band.middle() } else { 0.0 };
        let (step, period) = (band.step(), band.step().recip());
        let (slope, per_period) = (base - self.model.first.0, ((band.middle() - base) * period).fract());
        spare.resize(delays.len(), 0.0);
        vectorised(
            #[inline(always)]
            || {
                for (phase, delay) in phases.iter_mut().zip(delays.iter_mut()) {
                    let place = (*delay - start) * step;
                    let periods = place.floor();
                    *phase += slope * *delay + per_period * periods;
                    *delay = start + (place - periods) * period;
                }
            },
        );
        cis_in_place(phases, spare, self.accuracy);
        for ((re, im), (&a, &b)) in phases.iter_mut().zip(spare).zip(weights[0].iter().zip(&weights[1])) {
            c64 { re: *re, im: *im } = c64::new(*re, *im) * c64::new(a, b);
        }
    }
}

#[derive(Clone, Copy)]
enum Weights {
    /// All are 1 or 0.
    Mask,
    Real,
    Complex,
}

impl Weights {
    fn of([re, im]: &[Vec<f64>; 2]) -> Self {
        vectorised(
            #[inline(always)]
            || {
                if im.iter().fold(false, |any, &part| any | (part != 0.0)) {
                    Self::Complex
                } else if re.iter().fold(false, |any, &part| any | ((part != 0.0) & (part != 1.0))) {
                    Self::Real
                } else {
                    Self::Mask
                }
            },
        )
    }
}

impl<T: Real> Readings<T> {
    /// Drops the pairs whose weight is zero. Each pixel had as many as there are `stations`.
    fn keep_weighted(&mut self, [re, im]: &[Vec<f64>; 2], stations: usize) {
        let pairs = self.starts.len();
        self.ends.clear();
        if re.is_empty() {
            return self.ends.extend((stations..=pairs).step_by(stations).map(|end| end as u32));
        }
        let counts = |pair: usize| (re[pair] != 0.0) | (im[pair] != 0.0);
        let mut kept = 0;
        for first in (0..pairs).step_by(stations) {
            // An aperture keeps runs of stations, which are moved at once.
            let mut pair = first;
            while let Some(start) = (pair..first + stations).find(|&pair| counts(pair)) {
                pair = (start..first + stations).find(|&pair| !counts(pair)).unwrap_or(first + stations);
                self.starts.copy_within(start..pair, kept);
                for values in
                    self.factors.iter_mut().chain([&mut self.offsets]).filter(|values| !values.is_empty())
                {
                    values.copy_within(start..pair, kept);
                }
                kept += pair - start;
            }
            self.ends.push(kept as u32);
        }
        self.starts.truncate(kept);
        self.factors.iter_mut().chain([&mut self.offsets]).for_each(|values| values.truncate(kept));
    }
}
