//! The loops for several vectors, which lie side by side in the registers and share the weights.

use ibf_cpu::precision::Real;
use ibf_kernel::simd::on_vectors;

use super::{FRAMES, Shape, Spline, multiply_add};
use crate::orders::DOUBLE_ORDERS;
use crate::readings::{BLOCK, Reading, Readings, Row, SILENCE};

const REALS: usize = 2 * FRAMES;
/// Every order is a multiple of this.
const TAPS: usize = 4;
type Weights<T> = [[Row<T>; TAPS]; DOUBLE_ORDERS[DOUBLE_ORDERS.len() - 1] / TAPS];

/// Finds the `weights` of a `row`, with its factors if those are real, and returns the part that is filled.
#[inline(always)]
fn weigh<'a, T: Real>(spline: &Spline<T>, row: &Reading<T>, parts: usize, weights: &'a mut Weights<T>) -> &'a [[Row<T>; TAPS]] {
    for (tap, own) in weights.as_flattened_mut()[..spline.order].iter_mut().enumerate() {
        let mut sum = [spline.coefficients[0][tap]; BLOCK];
        for power in 1..spline.order {
            sum = multiply_add(sum, &row.offsets, &[spline.coefficients[0][power * spline.order + tap]; BLOCK]);
        }
        *own = if parts == 1 { multiply_add(sum, &row.factors[0], &[-T::zero(); BLOCK]) } else { sum };
    }
    &weights[..spline.order / TAPS]
}

/// `sum + values · (re + i·im)`.
#[inline(always)]
fn add_product<T: Real>(sum: &[T; REALS], values: [T; REALS], re: T, im: T) -> [T; REALS] {
    let mut turned = values;
    for frame in 0..FRAMES {
        (turned[2 * frame], turned[2 * frame + 1]) = (-values[2 * frame + 1], values[2 * frame]);
    }
    multiply_add(turned, &[im; REALS], &multiply_add(values, &[re; REALS], sum))
}

#[inline(never)]
pub(super) fn read<T: Real>(spline: &Spline<T>, readings: Readings<'_, T>, shape: Shape, traces: &[T], pixels: &mut [T]) {
    on_vectors(
        #[inline(always)]
        || {
            let (mut weights, pixels): (Weights<T>, _) = (bytemuck::Zeroable::zeroed(), pixels.as_chunks_mut::<REALS>().0);
            for row in readings.rows {
                let weights = weigh(spline, row, readings.parts, &mut weights);
                let trace = traces[shape.trace(row)].as_chunks::<REALS>().0;
                for (pixel, sum) in (0..BLOCK).zip(&mut *pixels).filter(|(pixel, _)| row.starts[*pixel] != SILENCE) {
                    let mut read = [T::zero(); REALS];
                    for (first, weights) in (row.starts[pixel] as usize..).step_by(TAPS).zip(weights) {
                        let samples = &trace[first..first + TAPS];
                        for tap in 0..TAPS {
                            read = multiply_add(samples[tap], &[weights[tap][pixel]; REALS], &read);
                        }
                    }
                    *sum = match readings.parts {
                        2 => add_product(sum, read, row.factors[0][pixel], row.factors[1][pixel]),
                        _ => multiply_add(read, &[T::one(); REALS], sum),
                    };
                }
            }
        },
    );
}

#[inline(never)]
pub(super) fn write<T: Real>(spline: &Spline<T>, readings: Readings<'_, T>, shape: Shape, pixels: &[T], traces: &mut [T]) {
    on_vectors(
        #[inline(always)]
        || {
            let (mut weights, pixels): (Weights<T>, _) = (bytemuck::Zeroable::zeroed(), pixels.as_chunks::<REALS>().0);
            for row in readings.rows {
                let weights = weigh(spline, row, readings.parts, &mut weights);
                let trace = traces[shape.trace(row)].as_chunks_mut::<REALS>().0;
                for (pixel, &value) in (0..BLOCK).zip(pixels).filter(|(pixel, _)| row.starts[*pixel] != SILENCE) {
                    let value = match readings.parts {
                        2 => add_product(&[-T::zero(); REALS], value, row.factors[0][pixel], -row.factors[1][pixel]),
                        _ => value,
                    };
                    for (first, weights) in (row.starts[pixel] as usize..).step_by(TAPS).zip(weights) {
                        let samples = &mut trace[first..first + TAPS];
                        for tap in 0..TAPS {
                            samples[tap] = multiply_add(value, &[weights[tap][pixel]; REALS], &samples[tap]);
                        }
                    }
                }
            }
        },
    );
}
