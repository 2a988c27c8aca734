//! The window as polynomials: one for each cell that it covers, in the point's offset within its cell.

use std::sync::Arc;

use ibf_cpu::Memo;
use ibf_cpu::precision::Real;

use crate::polynomial::Fitter;
use crate::simd::Lanes;
use crate::tuning::{BLOCK, FIT_NOISE, FIT_SHARE, KEPT_TAPS, TAP_NODES};
use crate::window::Window;

/// One number for each point of a block.
pub(super) type Block<T> = [T; BLOCK];

/// The polynomials of the first half of the taps. The others are their mirror images.
pub(super) struct Taps<T> {
    pub(super) width: usize,
    halves: Vec<EvenAndOdd<T>>,
}

/// The polynomial `even(t²) + t · odd(t²)`, with the highest coefficients first.
struct EvenAndOdd<T> {
    even: Vec<T>,
    odd: Vec<T>,
}

impl<T: Real> Taps<T> {
    pub(super) fn new(window: &Window) -> Arc<Self> {
        static KEPT: Memo<Window> = Memo::new(KEPT_TAPS);
        KEPT.get(*window, window.width * TAP_NODES * size_of::<T>(), || Self::fit(window))
    }

    /// Fits `window` so closely that its error hardly grows.
    fn fit(window: &Window) -> Self {
        let least_error = Window::least_error(window.width, window.band);
        let negligible = (FIT_SHARE * least_error * window.transform(window.band)).max(FIT_NOISE);
        let fitter = Fitter::new(TAP_NODES);
        let fit = |tap| {
            let powers = fitter.fit(|offset| window.tap(tap, offset), negligible);
            let part =
                |first: usize| powers[first..].iter().step_by(2).rev().map(|&c| T::narrow(c)).collect();
            EvenAndOdd { even: part(0), odd: part(1) }
        };
        Self { width: window.width, halves: (0..window.width.div_ceil(2)).map(fit).collect() }
    }

    /// Fills `weights[tap][point]` for a block of points.
    #[inline(always)]
    pub(super) fn evaluate(&self, lanes: impl Lanes, offsets: &Block<T>, weights: &mut [Block<T>]) {
        let squares = squares(offsets);
        for (tap, polynomial) in self.halves.iter().enumerate() {
            let even = horner(lanes, &polynomial.even, &squares);
            let odd = horner(lanes, &polynomial.odd, &squares);
            let mut left = [T::zero(); BLOCK];
            let mut right = [T::zero(); BLOCK];
            for point in 0..BLOCK {
                left[point] = even[point] + offsets[point] * odd[point];
                right[point] = even[point] - offsets[point] * odd[point];
            }
            weights[self.width - 1 - tap] = right;
            weights[tap] = left;
        }
    }

    /// The weights of one `tap` alone.
    #[inline(always)]
    pub(super) fn evaluate_one(&self, lanes: impl Lanes, tap: usize, offsets: &Block<T>) -> Block<T> {
        let mirrored = tap >= self.halves.len();
        let polynomial = &self.halves[if mirrored { self.width - 1 - tap } else { tap }];
        let sign = if mirrored { -T::one() } else { T::one() };
        let squares = squares(offsets);
        let mut weights = horner(lanes, &polynomial.even, &squares);
        let odd = horner(lanes, &polynomial.odd, &squares);
        for point in 0..BLOCK {
            weights[point] += sign * offsets[point] * odd[point];
        }
        weights
    }
}

#[inline(always)]
fn squares<T: Real>(values: &Block<T>) -> Block<T> {
    let mut squares = *values;
    for point in 0..BLOCK {
        squares[point] *= values[point];
    }
    squares
}

#[inline(always)]
fn horner<T: Real>(lanes: impl Lanes, coefficients: &[T], at: &Block<T>) -> Block<T> {
    let mut sum = [coefficients[0]; BLOCK];
    for &coefficient in &coefficients[1..] {
        let mut next = [coefficient; BLOCK];
        lanes.add_products(&sum, at, &mut next);
        sum = next;
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{InstructionSet, Vectorised};
    use crate::tuning::WIDTHS;

    struct Compare(Window);

    impl Vectorised for Compare {
        fn run(self, lanes: impl Lanes) {
            let window = self.0;
            let taps = Taps::<f64>::new(&window);
            let offsets = std::array::from_fn(|point| 2.0 * point as f64 / (BLOCK - 1) as f64 - 1.0);
            let mut weights = vec![[0.0; BLOCK]; window.width];
            taps.evaluate(lanes, &offsets, &mut weights);
            let allowed = Window::least_error(window.width, window.band) + 1e-14;
            for tap in 0..window.width {
                let alone = taps.evaluate_one(lanes, tap, &offsets);
                for point in 0..BLOCK {
                    let exact = window.tap(tap, offsets[point]);
                    assert!((weights[tap][point] - exact).abs() < allowed, "{window:?}");
                    assert!((alone[point] - exact).abs() < allowed, "{window:?}");
                }
            }
        }
    }

    #[test]
    fn the_polynomials_match_the_window_on_every_instruction_set() {
        for (_, arch) in ibf_cpu::simd::available() {
            let instructions = InstructionSet(arch);
            for width in WIDTHS {
                instructions.run(Compare(Window::new(width, 0.25)));
                instructions.run(Compare(Window::new(width, 0.4)));
            }
        }
    }
}
