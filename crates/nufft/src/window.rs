//! The window: a bump a few cells wide, which carries a point's value to the cells around it.
//!
//! For a point at `u` and a frequency `ν` in cycles per cell, `Σ φ(l − u) exp(2πi ν l)` over the cells `l`
//! is close to `φ̂(ν) exp(2πi ν u)`, where `φ̂` is the Fourier transform of the window `φ`. So an FFT of
//! the cells, divided by `φ̂`, gives the sum over the points. The window is that of Kaiser and Bessel,
//! whose transform has a closed form.

use std::f64::consts::{PI, TAU};

use ibf_cpu::Memo;

use crate::c64;
use crate::cis::cis;
use crate::polynomial::Fitter;
use crate::tuning::{
    BLOCK, EDGE_FREQUENCIES, EDGE_SHARE, ERROR_FREQUENCIES, ERROR_OFFSETS, FIT_NOISE, KEPT_QUALITIES,
    KEPT_TAPS, SHAPE_SHIFT, TAP_NODES,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    /// The number of cells that it covers.
    pub(crate) width: usize,
    /// The largest frequency that it serves, in cycles per cell: a half over the oversampling.
    pub(crate) band: f64,
    /// The shape, usually written β.
    shape: f64,
}

/// What a window does to the accuracy along one axis.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quality {
    /// The relative error, for a point at the worst place in its cell.
    pub(crate) error: OverBand,
    /// How much the division by `φ̂` magnifies noise in the cells, such as that of rounding.
    pub(crate) gain: OverBand,
}

/// A quantity that depends on the frequency.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OverBand {
    /// The root mean square.
    pub(crate) typical: f64,
    pub(crate) worst: f64,
}

impl Window {
    pub(crate) fn new(width: usize, band: f64) -> Self {
        let reach = width as f64 * (1.0 - band);
        Self { width, band, shape: PI * (reach * reach - SHAPE_SHIFT).sqrt() }
    }

    /// A cheap number that the error of such a window is known to exceed.
    pub(crate) fn least_error(width: usize, band: f64) -> f64 {
        (-PI * width as f64 * (1.0 - 2.0 * band).sqrt()).exp()
    }

    /// The first width at which that is at most `error`.
    pub(crate) fn least_width(error: f64, band: f64) -> usize {
        (error.ln() / Self::least_error(1, band).ln()).abs().ceil() as usize
    }

    /// The weight of cell number `tap` of those that a point covers. The point's `offset` in its cell is
    /// from −1 to 1.
    pub(crate) fn tap(&self, tap: usize, offset: f64) -> f64 {
        let place = ((2 * tap + 1) as f64 - self.width as f64 + offset) / self.width as f64;
        let root = (1.0 - place * place).max(0.0).sqrt();
        // The exponent is β (root − 1), written so that nothing cancels.
        let decay = (-self.shape * place * place / (1.0 + root)).exp();
        self.normalisation() * scaled_bessel(self.shape * root) * decay
    }

    /// `φ̂` at a `frequency` within the band.
    pub(crate) fn transform(&self, frequency: f64) -> f64 {
        let angle = PI * self.width as f64 * frequency;
        let root = (self.shape * self.shape - angle * angle).sqrt();
        // This is exp(−β) sinh(root), again without cancellation.
        let sinh = 0.5 * (-angle * angle / (self.shape + root)).exp() * (1.0 - (-2.0 * root).exp());
        self.normalisation() * self.width as f64 * sinh / root
    }

    /// Multiplies each of `values` by `φ̂` at its own of the `frequencies`, through a polynomial that is exact to rounding.
    pub(crate) fn times_transform(&self, frequencies: &[f64], values: &mut [f64]) {
        static KEPT: Memo<Window> = Memo::new(KEPT_TAPS);
        // The function is even, so the polynomial is in the square of the frequency.
        let powers = KEPT.get(*self, TAP_NODES * size_of::<f64>(), || {
            let transform = |place: f64| self.transform(self.band * (0.5 + 0.5 * place).sqrt());
            Fitter::new(TAP_NODES).fit(transform, FIT_NOISE * self.transform(0.0))
        });
        ibf_cpu::simd::vectorised(
            #[inline(always)]
            || {
                for (frequencies, values) in frequencies.chunks(BLOCK).zip(values.chunks_mut(BLOCK)) {
                    let (mut places, mut sums) = ([0.0; BLOCK], [0.0; BLOCK]);
                    for (place, frequency) in places.iter_mut().zip(frequencies) {
                        *place = 2.0 * (frequency / self.band).powi(2) - 1.0;
                    }
                    for power in powers.iter().rev() {
                        sums.iter_mut().zip(places).for_each(|(sum, place)| *sum = *sum * place + power);
                    }
                    values.iter_mut().zip(sums).for_each(|(value, sum)| *value *= sum);
                }
            },
        );
    }

    /// Brings the peak close to 1.
    fn normalisation(&self) -> f64 {
        (TAU * self.shape).sqrt()
    }

    /// What [`Window::quality`] gives at best, fifty times sooner. The factors are the least that it has
    /// for many modes, over all widths and oversamplings; a test keeps them so.
    pub(crate) fn at_best(&self) -> Quality {
        let least = Self::least_error(self.width, self.band);
        let oversampling = 0.5 / self.band;
        let typical = least * (2.3 * oversampling - 1.65).min(3.0);
        let worst = least * (self.width as f64 + 0.5).min(6.5);
        let fall = self.transform(0.0) / self.transform(self.band);
        Quality {
            error: OverBand { typical, worst },
            gain: OverBand { typical: (0.06 * fall).max(0.42), worst: 0.42 * fall },
        }
    }

    /// Measures the window at the frequencies of `modes` modes that fill the band.
    pub(crate) fn quality(&self, modes: usize) -> Quality {
        static KEPT: Memo<(Window, usize)> = Memo::new(KEPT_QUALITIES);
        // Beyond so many, the modes lie between the frequencies that are measured.
        let modes = modes.min(2 * ERROR_FREQUENCIES + 2);
        *KEPT.get((*self, modes), size_of::<Quality>(), || self.measure(modes))
    }

    fn measure(&self, modes: usize) -> Quality {
        let steps = (modes / 2).clamp(1, ERROR_FREQUENCIES);
        let near_edge = (1..=EDGE_FREQUENCIES)
            .filter(|_| modes / 2 > steps)
            .map(|step| 1.0 - EDGE_SHARE * (step as f64 / EDGE_FREQUENCIES as f64).powi(2));
        let shares = (0..=steps).map(|step| step as f64 / steps as f64).chain(near_edge);
        let frequencies: Vec<f64> = shares.map(|share| self.band * share).collect();
        let transforms: Vec<f64> = frequencies.iter().map(|&frequency| self.transform(frequency)).collect();
        // An odd number of modes has the edge of the band twice, an even number once.
        let edge_count = if modes % 2 == 1 && modes / 2 == steps { 2.0 } else { 1.0 };
        let count = |step: usize| match step {
            0 => 1.0,
            _ if step < steps => 2.0,
            _ if step == steps => edge_count,
            _ => 0.0,
        };
        let counts: Vec<f64> = (0..frequencies.len()).map(count).collect();
        let turns: Vec<c64> = frequencies.iter().copied().map(cis).collect();
        let mut quality = Quality { error: OverBand::default(), gain: OverBand::default() };
        for index in 0..ERROR_OFFSETS {
            let offset = index as f64 / (ERROR_OFFSETS - 1) as f64;
            let taps: Vec<f64> = (0..self.width).map(|tap| self.tap(tap, offset)).collect();
            let first_cell = (offset + 1.0 - self.width as f64) / 2.0;
            quality.error.include(&counts, |step| {
                let sum = taps.iter().rev().fold(c64::ZERO, |sum, tap| sum * turns[step] + tap);
                (sum * cis(frequencies[step] * first_cell) / transforms[step] - 1.0).norm_sqr()
            });
            let energy: f64 = taps.iter().map(|tap| tap * tap).sum();
            quality.gain.include(&counts, |step| energy / transforms[step].powi(2));
        }
        quality
    }
}

impl OverBand {
    /// Raises both numbers to those of a function, given by its `square` at frequencies that stand for `counts` modes.
    fn include(&mut self, counts: &[f64], square: impl Fn(usize) -> f64) {
        let mut sum = 0.0;
        for (step, count) in counts.iter().enumerate() {
            let square = square(step);
            sum += count * square;
            self.worst = self.worst.max(square.sqrt());
        }
        self.typical = self.typical.max((sum / counts.iter().sum::<f64>()).sqrt());
    }
}

/// `exp(−x) I₀(x)`, from the power series of the Bessel function, whose terms are all positive.
fn scaled_bessel(x: f64) -> f64 {
    let mut sum = 1.0;
    let mut root_of_term = 1.0;
    let mut order = 1.0;
    while root_of_term * root_of_term > 0.1 * f64::EPSILON * sum {
        root_of_term *= x / (2.0 * order);
        sum += root_of_term * root_of_term;
        order += 1.0;
    }
    sum * (-x).exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tuning::{OVERSAMPLINGS, WIDTHS};

    #[test]
    fn the_bessel_function_has_its_tabulated_values() {
        assert_eq!(scaled_bessel(0.0), 1.0);
        assert!((scaled_bessel(1.0) - 0.465_759_607_593_640_4).abs() < 1e-15);
        assert!((scaled_bessel(20.0) - 0.089_780_311_884_826).abs() < 1e-15);
    }

    #[test]
    fn the_polynomial_of_the_transform_is_far_closer_than_the_window() {
        for (width, oversampling) in
            WIDTHS.flat_map(|width| OVERSAMPLINGS.map(|oversampling| (width, oversampling)))
        {
            let window = Window::new(width, 0.5 / oversampling);
            let frequencies: Vec<f64> = (-50..=50).map(|step| window.band * f64::from(step) / 50.0).collect();
            let mut values = vec![2.0; frequencies.len()];
            window.times_transform(&frequencies, &mut values);
            let allowed =
                0.02 * Window::least_error(width, window.band) + 4e-15 * window.at_best().gain.worst;
            for (value, frequency) in values.into_iter().zip(frequencies) {
                assert!(
                    (0.5 * value / window.transform(frequency) - 1.0).abs() < allowed + 1e-14,
                    "{window:?}"
                );
            }
        }
    }

    #[test]
    fn the_error_follows_the_cheap_bound_from_above() {
        for width in WIDTHS {
            for oversampling in OVERSAMPLINGS {
                let band = 0.5 / oversampling;
                let window = Window::new(width, band);
                let (quality, at_best) = (window.quality(1000), window.at_best());
                for (measured, bound) in [(quality.error, at_best.error), (quality.gain, at_best.gain)] {
                    assert!(bound.typical <= measured.typical && bound.worst <= measured.worst, "{window:?}");
                }
                let error = quality.error.typical;
                let least = Window::least_error(width, band);
                assert!(least < error && error < 20.0 * least + 1e-14, "{width} {oversampling}: {error:e}");
            }
        }
    }
}
