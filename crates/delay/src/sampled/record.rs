//! What a trace is between and beyond its samples. Times are counted in samples from the first, and frequencies in cycles
//! per sample from the carrier.

use std::f64::consts::{SQRT_2, TAU};

use ibf_kernel::{c64, cis};

/// A trace fades over this many samples. A narrow band rings for longer, so it takes as many times more, but at most
/// this share of the record.
const MARGIN: f64 = 32.0;
const LONGEST_MARGIN: f64 = 0.25;
/// The fade rises as the integral of `(x (1 − x))⁸`, so that it widens a spectrum only a little.
const FADE: [f64; 9] = [12870.0, 6435.0, 3003.0, 1287.0, 495.0, 165.0, 45.0, 9.0, 1.0];
/// The slope of the fade over that product. At `z = π · margin · frequency`, the spectrum of that slope is under the second number over `z⁹`.
const FADE_SLOPE: f64 = 218_790.0;
const FADE_SPECTRUM: f64 = 34_459_425.0;
/// The filters against aliasing, half an octave apart, of which the last passes under a hundredth of the band.
pub(super) const FILTERS: usize = 15;

/// What is summed of the samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The real trace.
    Real,
    /// Its analytic signal.
    Analytic,
    /// The complex trace, times its carrier.
    Baseband,
}

/// How traces were sampled.
#[derive(Clone, Debug)]
pub struct Record {
    pub kind: Kind,
    pub samples: usize,
    /// The time between two.
    pub step: f64,
    /// The frequencies that are kept. For a real trace, their negatives go with them.
    pub band: [f64; 2],
    /// For each station, the time of its first sample, and its carrier in cycles per unit of time.
    pub starts: Vec<f64>,
    pub carriers: Vec<f64>,
    /// The relative error from taking the times to be even.
    pub error: f64,
}

/// A stretch of frequencies over which the gain of a filter is a straight line.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    pub(super) frequencies: [f64; 2],
    pub(super) gains: [f64; 2],
}

/// A filter, as it is read.
#[derive(Clone, Debug)]
pub(super) struct Filter {
    pub(super) stretches: Vec<Stretch>,
    /// The frequency that is taken out of the trace.
    pub(super) base: f64,
    /// Whether it gives the slope of the trace, and whether it gives the real part.
    pub(super) is_slope: bool,
    pub(super) is_real: bool,
}

impl Record {
    /// The samples over which a trace fades.
    pub fn margin(&self) -> f64 {
        let whole = if self.kind == Kind::Baseband { 1.0 } else { 0.5 };
        let for_band = MARGIN * whole / (self.band[1] - self.band[0]);
        for_band.min(LONGEST_MARGIN * self.samples as f64).max(MARGIN).round()
    }

    pub(super) fn last(&self) -> f64 {
        (self.samples - 1) as f64
    }

    /// The least interval of delays outside which these `starts` give no trace.
    pub fn window(&self, [earliest, latest]: [f64; 2]) -> [f64; 2] {
        [earliest - self.margin() * self.step, latest + (self.last() + self.margin()) * self.step]
    }

    /// The largest phase, in turns, that a delay within the record gives.
    pub fn largest_phase(&self) -> f64 {
        let highest = self.band[0].abs().max(self.band[1].abs()) / self.step;
        let of = |(&start, carrier): (&f64, &f64)| {
            let [early, late] = self.window([start; 2]);
            early.abs().max(late.abs()) * (carrier.abs() + highest)
        };
        self.starts.iter().zip(&self.carriers).map(of).fold(0.0, f64::max)
    }

    /// The filter of the band.
    pub(super) fn filter(&self, base: f64, is_real: bool) -> Filter {
        let gain = if self.kind == Kind::Baseband { 1.0 } else { 2.0 };
        Filter {
            stretches: vec![Stretch { frequencies: self.band, gains: [gain; 2] }],
            base,
            is_slope: false,
            is_real,
        }
    }

    /// The largest frequency in the band, with the first station's carrier.
    fn top(&self) -> f64 {
        let carrier = self.carriers.first().map_or(0.0, |carrier| carrier * self.step);
        (self.band[0] + carrier).abs().max((self.band[1] + carrier).abs())
    }

    /// The `whole` filter with number `level` of those against aliasing. That falls in a straight line over the half octave
    /// from `top / √2^level` up, so the first changes nothing.
    pub(super) fn against_aliasing(&self, whole: &Filter, level: usize) -> Filter {
        let (carrier, edge) = (
            self.carriers.first().map_or(0.0, |carrier| carrier * self.step),
            self.top() / SQRT_2.powi(level as i32),
        );
        let gain = |frequency: f64| {
            whole.stretches[0].gains[0]
                * ((SQRT_2 - (frequency + carrier).abs() / edge) / (SQRT_2 - 1.0)).clamp(0.0, 1.0)
        };
        let corners = [-SQRT_2, -1.0, 1.0, SQRT_2]
            .map(|times| (times * edge - carrier).clamp(self.band[0], self.band[1]));
        let stretches = corners
            .array_windows()
            .filter(|[low, high]| low < high)
            .map(|&frequencies| Stretch { frequencies, gains: frequencies.map(gain) });
        Filter { stretches: stretches.collect(), ..whole.clone() }
    }

    /// The factor by which [`level`] takes a frequency in cycles per unit of time.
    pub(super) fn per_top(&self) -> f64 {
        self.step / self.top()
    }

    /// What a trace is multiplied by at `time`, if it fades over this `margin`; and the slope of that.
    #[inline(always)]
    pub(super) fn fade(&self, time: f64, margin: f64) -> [f64; 2] {
        let (before, after) = (-time, time - self.last());
        let outside = if before > after { before } else { after } / margin;
        let gone = if outside > 0.0 { outside } else { 0.0 };
        let left = if gone < 1.0 { 1.0 - gone } else { 0.0 };
        let eighth = |value: f64| ((value * value) * (value * value)) * ((value * value) * (value * value));
        let slope = FADE_SLOPE * eighth(left * gone) / margin;
        let gone = 1.0 - left;
        [
            left * eighth(left) * FADE.iter().fold(0.0, |sum, term| sum * gone + term),
            if before > after { slope } else { -slope },
        ]
    }
}

/// By how much a fade over this `margin` widens a spectrum at each end, if a tenth of this `error` may be lost.
pub(super) fn widening(margin: f64, error: f64) -> f64 {
    (FADE_SPECTRUM / error).powf(1.0 / 9.0) / (0.5 * TAU * margin)
}

/// The first of the two filters against aliasing that a pair blends, and the share of the second, for a highest frequency of
/// this `share` of the top. Both end under that frequency. Filters past the last pass nothing.
#[inline(always)]
pub(super) fn level(share: f64) -> (u32, f64) {
    // The square of the share has one octave for each level, which its exponent counts.
    let square = if share < 2.0 { share * share } else { 4.0 };
    let bits = if share > 1e-9 { square } else { 1e-18 }.to_bits();
    let (exponent, mantissa) =
        ((bits >> 52) as i32 - 1023, f64::from_bits(bits & ((1 << 52) - 1) | 1023 << 52));
    if exponent > 1 { (0, 0.0) } else { ((1 - exponent) as u32, 2.0 - mantissa) }
}

/// The same in single precision, which fills twice the lanes.
#[inline(always)]
pub(super) fn single_level(share: f32) -> (u32, f32) {
    let share = if share > 1e-9 { share } else { 1e-9 };
    let share = if share < 2.0 { share } else { 2.0 };
    // One bit less takes a power of two as the end of the octave under it, where the second filter has no share.
    let (bits, fraction) = ((share * share).to_bits() - 1, (1 << 23) - 1);
    (128 - (bits >> 23), (fraction - (bits & fraction)).cast_signed() as f32 / (1 << 23) as f32)
}

impl Filter {
    /// The largest frequency of what it gives.
    pub(super) fn highest(&self) -> f64 {
        self.stretches
            .iter()
            .flat_map(|stretch| stretch.frequencies)
            .fold(0.0, |highest, own| (own - self.base).abs().max(highest))
    }

    /// What it gives at `time` for one sample of 1 at the time 0.
    pub(super) fn response(&self, time: f64) -> c64 {
        let of_stretch = |&Stretch { frequencies, gains }: &Stretch| {
            let [low, high] = frequencies.map(|frequency| frequency - self.base);
            // Only a flat gain is asked for its slope, which is then a straight line too.
            let [first, last] = if self.is_slope { [gains[0] * low, gains[1] * high] } else { gains };
            let [even, odd] = spherical_bessel(0.5 * (high - low) * time);
            cis(0.5 * (low + high) * time)
                * c64::new((first + last) * even, (last - first) * odd)
                * (0.5 * (high - low))
        };
        let sum: c64 = self.stretches.iter().map(of_stretch).sum();
        let sum = if self.is_slope { sum * c64::new(0.0, TAU) } else { sum };
        if self.is_real { sum.re.into() } else { sum }
    }
}

/// The functions `j₀` and `j₁` of an angle of so many `turns`.
fn spherical_bessel(turns: f64) -> [f64; 2] {
    let (angle, wave) = (TAU * turns, cis(turns));
    let first = if angle == 0.0 { 1.0 } else { wave.im / angle };
    if angle.abs() >= 1.0 {
        return [first, (first - wave.re) / angle];
    }
    // Here that difference would cancel.
    let series = (1..10).rev().fold(1.0, |sum, k| 1.0 - sum * angle * angle / f64::from(2 * k * (2 * k + 3)));
    [first, series * angle / 3.0]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(kind: Kind, band: [f64; 2], carrier: f64) -> Record {
        Record { kind, samples: 100, step: 0.5, band, starts: vec![0.0], carriers: vec![carrier], error: 0.0 }
    }

    #[test]
    fn the_fade_runs_from_one_to_exactly_zero_with_its_slope() {
        let record = record(Kind::Real, [0.0, 0.5], 0.0);
        let fades =
            [f64::NEG_INFINITY, -32.0, 0.0, 50.0, 99.0, 131.0, 1e300].map(|time| record.fade(time, 32.0)[0]);
        assert_eq!(fades, [0.0, 0.0, 1.0, 1.0, 1.0, 0.0, 0.0]);
        for time in [-20.0, -16.0, 103.0, 120.0] {
            let [ahead, behind] = [1e-5, -1e-5].map(|step| record.fade(time + step, 32.0)[0]);
            assert!(((ahead - behind) / 2e-5 - record.fade(time, 32.0)[1]).abs() < 1e-9);
        }
    }

    #[test]
    fn a_pair_keeps_nothing_over_its_highest_frequency_and_all_under_a_third_of_it() {
        for record in [record(Kind::Analytic, [0.0, 0.5], 0.0), record(Kind::Baseband, [-0.5, 0.5], 0.6)] {
            let whole = record.filter(0.0, false);
            let gain = |level: u32, frequency: f64| {
                let mut stretches = record.against_aliasing(&whole, level as usize).stretches.into_iter();
                let own = stretches.find(|it| (it.frequencies[0]..=it.frequencies[1]).contains(&frequency));
                own.map_or(0.0, |Stretch { frequencies: [low, high], gains: [a, b] }| {
                    a + (b - a) * (frequency - low) / (high - low)
                })
            };
            for highest in (1..400).map(|k| 0.05 + 0.01 * f64::from(k)) {
                let (first, share) = level(highest * record.per_top());
                for frequency in (0..=100)
                    .map(|k| record.band[0] + (record.band[1] - record.band[0]) * f64::from(k) / 100.0)
                {
                    let blend = ((1.0 - share) * gain(first, frequency) + share * gain(first + 1, frequency))
                        / whole.stretches[0].gains[0];
                    let own = (frequency / record.step + record.carriers[0]).abs();
                    assert!(own < highest || blend < 1e-12, "{highest} {own}");
                    assert!(3.0 * own > highest || blend > 1.0 - 1e-12, "{highest} {own}");
                }
            }
        }
    }
}
