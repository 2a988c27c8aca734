//! Reads traces between their samples with B-splines, and the transpose of that.
//!
//! A B-spline of some *order* weighs that many samples, each by a polynomial in the offset from the sample
//! before. It damps a frequency of `ν` cycles per sample by `sinc(ν)^order`, which the traces make up for, and
//! adds ghosts at `ν ± 1`, which are the error. Hardly any window does better where `ν` is small, and none
//! has simpler weights.

mod across_frames;
mod along_taps;
#[cfg(target_arch = "x86_64")]
mod avx2;

use ibf_cpu::precision::Real;
use ibf_kernel::c64;
use ibf_kernel::simd::has_vectors;

use crate::readings::{BLOCK, Reading, Readings};

/// The complex numbers side by side in a sample of [`Lanes::Frames`].
pub(crate) const FRAMES: usize = 8;

/// What one sample of a trace, and one pixel, holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Lanes {
    Real,
    Complex,
    /// Those of several vectors. If the factors are real, each complex number may be two real ones.
    Frames,
}

impl Lanes {
    pub(crate) fn reals(self) -> usize {
        match self {
            Self::Real => 1,
            Self::Complex => 2,
            Self::Frames => 2 * FRAMES,
        }
    }
}

/// How the traces of a group of stations lie in memory, one after another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub(crate) lanes: Lanes,
    pub(crate) first_station: usize,
    pub(crate) samples: usize,
}

impl Shape {
    /// The reals of the trace that a `row` reads.
    #[inline(always)]
    fn trace<T>(self, row: &Reading<T>) -> std::ops::Range<usize> {
        let (station, len) = (row.station as usize - self.first_station, self.samples * self.lanes.reals());
        station * len..(station + 1) * len
    }
}

/// The weights of the samples as polynomials in an offset from −½ to ½.
pub(crate) struct Spline<T> {
    order: usize,
    /// From the highest power down, each sample's coefficient; and the same with each twice, for complex samples.
    coefficients: [Vec<T>; 2],
}

impl<T: Real> Spline<T> {
    pub(crate) fn new(order: usize) -> Self {
        // By the recurrence of Cox and de Boor, with the lowest power first.
        let mut weights = vec![vec![1.0]];
        for degree in 1..order {
            let mut next = vec![vec![0.0; degree + 1]; degree + 1];
            for (sample, polynomial) in weights.iter().enumerate() {
                for (power, coefficient) in polynomial.iter().enumerate() {
                    let share = coefficient / degree as f64;
                    next[sample][power] += (sample as f64 + 0.5) * share;
                    next[sample][power + 1] -= share;
                    next[sample + 1][power] += ((degree - sample) as f64 - 0.5) * share;
                    next[sample + 1][power + 1] += share;
                }
            }
            weights = next;
        }
        let repeated = |times: usize| {
            let of_power = |power: usize| {
                weights.iter().flat_map(move |polynomial| vec![T::narrow(polynomial[power]); times])
            };
            (0..order).rev().flat_map(of_power).collect()
        };
        Self { order, coefficients: [1, 2].map(repeated) }
    }

    /// Adds to the `pixels` of a block their `readings` of `traces`.
    pub(crate) fn read(&self, readings: Readings<'_, T>, shape: Shape, traces: &[T], pixels: &mut [T]) {
        #[cfg(target_arch = "x86_64")]
        if const { size_of::<T>() == 4 }
            && (shape.lanes, self.order) == (Lanes::Real, avx2::ORDER)
            && let Some(simd) = ibf_cpu::simd::avx2(ibf_cpu::simd::arch())
        {
            return avx2::read(simd, self, readings, shape, traces, pixels);
        }
        match shape.lanes {
            _ if lacks_multiply_add() => self.read_plainly(readings, shape, traces, pixels),
            Lanes::Frames => across_frames::read(self, readings, shape, traces, pixels),
            _ => along_taps::read(self, readings, shape, traces, pixels),
        }
    }

    /// The conjugate transpose of that. It may leave anything in the silence.
    pub(crate) fn write(&self, readings: Readings<'_, T>, shape: Shape, pixels: &[T], traces: &mut [T]) {
        match shape.lanes {
            _ if lacks_multiply_add() => self.write_plainly(readings, shape, pixels, traces),
            Lanes::Frames => across_frames::write(self, readings, shape, pixels, traces),
            _ => along_taps::write(self, readings, shape, pixels, traces),
        }
    }

    /// The weight of each sample at this `offset`.
    pub(crate) fn weights(&self, offset: f64) -> impl Iterator<Item = f64> {
        (0..self.order).map(move |tap| {
            self.coefficients[0].chunks(self.order).fold(0.0, |sum, power| sum * offset + power[tap].widen())
        })
    }

    fn read_plainly(&self, readings: Readings<'_, T>, shape: Shape, traces: &[T], pixels: &mut [T]) {
        self.for_products(readings, shape, &mut |pixel, sample, weight| {
            pixels[pixel] += weight * traces[sample]
        });
    }

    fn write_plainly(&self, readings: Readings<'_, T>, shape: Shape, pixels: &[T], traces: &mut [T]) {
        self.for_products(readings, shape, &mut |pixel, sample, weight| {
            traces[sample] += weight * pixels[pixel]
        });
    }

    /// Calls `visit` with each entry of the real matrix from the reals of the traces to those of the pixels.
    #[inline(always)]
    fn for_products(
        &self,
        Readings { rows, parts }: Readings<'_, T>,
        shape: Shape,
        visit: &mut impl FnMut(usize, usize, T),
    ) {
        let reals = shape.lanes.reals();
        for (row, pixel) in rows.iter().flat_map(|row| (0..BLOCK).map(move |pixel| (row, pixel))) {
            let part =
                |part: usize, missing| if part < parts { row.factors[part][pixel].widen() } else { missing };
            let factor = c64::new(part(0, 1.0), part(1, 0.0));
            for (tap, weight) in self.weights(row.offsets[pixel].widen()).enumerate() {
                let sample = shape.trace(row).start + (row.starts[pixel] as usize + tap) * reals;
                for lane in 0..reals {
                    visit(pixel * reals + lane, sample + lane, T::narrow(weight * factor.re));
                    if parts == 2 {
                        let sign = if lane % 2 == 0 { -1.0 } else { 1.0 };
                        visit(
                            pixel * reals + lane,
                            sample + (lane ^ 1),
                            T::narrow(sign * weight * factor.im),
                        );
                    }
                }
            }
        }
    }
}

/// An x86-64 without AVX2 would call a function for each multiply-add of the specialised loops.
fn lacks_multiply_add() -> bool {
    cfg!(target_arch = "x86_64") && !has_vectors()
}

/// `a · b + c`, element by element.
#[inline(always)]
fn multiply_add<T: Real, const N: usize>(mut a: [T; N], b: &[T; N], c: &[T; N]) -> [T; N] {
    for k in 0..N {
        a[k] = a[k].mul_add(b[k], c[k]);
    }
    a
}

#[cfg(test)]
mod tests {
    use ibf_kernel::cis;

    use super::*;
    use crate::orders::*;

    fn compare_with_the_plain_loops<T: Real>(orders: &[usize], allowed: f64) {
        let random = |count: usize, seed: u64| -> Vec<T> {
            ibf_kernel::gaussian(count, seed).iter().map(|value| T::narrow(0.5 * value.re.tanh())).collect()
        };
        let kinds = [(Lanes::Real, 0), (Lanes::Real, 1), (Lanes::Complex, 0), (Lanes::Complex, 2)];
        for (lanes, parts) in kinds.into_iter().chain((0..3).map(|parts| (Lanes::Frames, parts))) {
            for &order in orders {
                let row = |station: u32| {
                    let of = |part: u32| random(BLOCK, (3 * station + part).into()).try_into().unwrap();
                    let starts = std::array::from_fn(|pixel| 16 + (7 * pixel as u32 + station) % 20);
                    Reading { starts, offsets: of(0), factors: [of(1), of(2)], station }
                };
                let (rows, shape) = ([5, 7, 7].map(row), Shape { lanes, first_station: 5, samples: 51 });
                let (spline, readings) = (Spline::<T>::new(order), Readings { rows: &rows, parts });
                let (traces, pixels) = (random(3 * 51 * lanes.reals(), 4), random(BLOCK * lanes.reals(), 5));
                let [mut fast, mut plain] = [(); 2].map(|()| [pixels.clone(), traces.clone()]);
                spline.read(readings, shape, &traces, &mut fast[0]);
                spline.read_plainly(readings, shape, &traces, &mut plain[0]);
                spline.write(readings, shape, &pixels, &mut fast[1]);
                spline.write_plainly(readings, shape, &pixels, &mut plain[1]);
                let are_close = |(a, b): (&T, &T)| (*a - *b).widen().abs() < allowed;
                assert!(
                    fast.concat().iter().zip(&plain.concat()).all(are_close),
                    "{order} {lanes:?} {parts}"
                );
            }
        }
    }

    #[test]
    fn the_specialised_loops_match_the_plain_ones() {
        compare_with_the_plain_loops::<f32>(&SINGLE_ORDERS, 1e-5);
        compare_with_the_plain_loops::<f64>(&DOUBLE_ORDERS, 1e-13);
    }

    #[test]
    fn every_order_reads_its_highest_frequency_within_the_error() {
        for order in DOUBLE_ORDERS {
            for error in [1e-2, 1e-5, 1e-12] {
                let (spline, frequency) = (Spline::<f64>::new(order), highest_frequency(order, error));
                for offset in [-0.5, -0.2, 0.0, 0.4] {
                    let read: c64 = (0..)
                        .zip(spline.weights(offset))
                        .map(|(tap, weight)| weight * cis(frequency * f64::from(tap)))
                        .sum();
                    let exact = cis(frequency * (offset + 0.5 * (order - 1) as f64));
                    assert!(
                        (read / damping(order, frequency) - exact).norm() <= error + 1e-14,
                        "{order} {error} {offset}"
                    );
                }
            }
        }
    }
}
