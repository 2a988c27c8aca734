//! The loops for several vectors, which lie side by side in the registers and share the weights.

use ibf_cpu::precision::Real;
use ibf_kernel::simd::on_vectors;

use super::{FRAMES, Shape, Spline, multiply_add};
use crate::readings::{BLOCK, Reading, Readings, Row};

const REALS: usize = 2 * FRAMES;
/// Every order is a multiple of this. A *term* is so many taps of one row.
const TAPS: usize = 4;
/// The samples that so many terms read for a block stay in the first cache.
const TERMS: usize = 8;

/// The terms that are summed in one pass over the pixels.
struct Terms<'a, T> {
    rows: [&'a Reading<T>; TERMS],
    /// For each, the sample that it takes for the start 0, among those of all traces.
    firsts: [usize; TERMS],
    /// They include the factors, if those are real.
    weights: [[Row<T>; TAPS]; TERMS],
    len: usize,
}

/// Calls `visit` with all terms of the `readings`, some at a time.
#[inline(always)]
fn for_terms<T: Real>(
    spline: &Spline<T>,
    readings: Readings<'_, T>,
    shape: Shape,
    mut visit: impl FnMut(&Terms<'_, T>),
) {
    let Some(any) = readings.rows.first() else { return };
    let mut terms =
        Terms { rows: [any; TERMS], firsts: [0; TERMS], weights: bytemuck::Zeroable::zeroed(), len: 0 };
    for rows in readings.rows.chunks(TERMS * TAPS / spline.order) {
        terms.len = 0;
        for row in rows {
            for first in (0..spline.order).step_by(TAPS) {
                (terms.rows[terms.len], terms.firsts[terms.len]) =
                    (row, shape.trace(row).start / REALS + first);
                for (tap, own) in (first..).zip(&mut terms.weights[terms.len]) {
                    let mut sum = [spline.coefficients[0][tap]; BLOCK];
                    for power in 1..spline.order {
                        sum = multiply_add(
                            sum,
                            &row.offsets,
                            &[spline.coefficients[0][power * spline.order + tap]; BLOCK],
                        );
                    }
                    *own = if readings.parts == 1 {
                        multiply_add(sum, &row.factors[0], &[-T::zero(); BLOCK])
                    } else {
                        sum
                    };
                }
                terms.len += 1;
            }
        }
        visit(&terms);
    }
}

/// `values` times `i`.
#[inline(always)]
fn turned<T: Real>(values: [T; REALS]) -> [T; REALS] {
    std::array::from_fn(|lane| if lane % 2 == 0 { -values[lane + 1] } else { values[lane - 1] })
}

#[inline(never)]
pub(super) fn read<T: Real>(
    spline: &Spline<T>,
    readings: Readings<'_, T>,
    shape: Shape,
    traces: &[T],
    pixels: &mut [T],
) {
    let (traces, pixels, zero) =
        (traces.as_chunks::<REALS>().0, pixels.as_chunks_mut::<REALS>().0, [-T::zero(); REALS]);
    on_vectors(
        #[inline(always)]
        || {
            for_terms(
                spline,
                readings,
                shape,
                #[inline(always)]
                |terms| {
                    for (pixel, total) in (0..BLOCK).zip(&mut *pixels) {
                        // Each part of the factors has its own sum.
                        let mut sums = [zero; 2];
                        for term in 0..terms.len.min(TERMS) {
                            let (row, mut read) = (terms.rows[term], zero);
                            let first = terms.firsts[term] + row.starts[pixel] as usize;
                            for (samples, weights) in
                                traces[first..first + TAPS].iter().zip(&terms.weights[term])
                            {
                                read = multiply_add(*samples, &[weights[pixel]; REALS], &read);
                            }
                            if readings.parts == 2 {
                                sums[0] = multiply_add(read, &[row.factors[0][pixel]; REALS], &sums[0]);
                                sums[1] = multiply_add(read, &[row.factors[1][pixel]; REALS], &sums[1]);
                            } else {
                                sums[0] = multiply_add(read, &[T::one(); REALS], &sums[0]);
                            }
                        }
                        // Without this, the compiler would sort the real parts from the imaginary ones in the loop above.
                        let [of_real, of_imaginary] = std::hint::black_box(sums);
                        let of_imaginary = turned(of_imaginary);
                        (0..REALS).for_each(|lane| total[lane] += of_real[lane] + of_imaginary[lane]);
                    }
                },
            );
        },
    );
}

#[inline(never)]
pub(super) fn write<T: Real>(
    spline: &Spline<T>,
    readings: Readings<'_, T>,
    shape: Shape,
    pixels: &[T],
    traces: &mut [T],
) {
    let (traces, pixels, zero) =
        (traces.as_chunks_mut::<REALS>().0, pixels.as_chunks::<REALS>().0, [-T::zero(); REALS]);
    on_vectors(
        #[inline(always)]
        || {
            for_terms(
                spline,
                readings,
                shape,
                #[inline(always)]
                |terms| {
                    for (pixel, &value) in (0..BLOCK).zip(pixels) {
                        let [value, against] = std::hint::black_box([value, turned(value).map(|part| -part)]);
                        for term in 0..terms.len.min(TERMS) {
                            let (row, mut product) = (terms.rows[term], value);
                            if readings.parts == 2 {
                                product = multiply_add(value, &[row.factors[0][pixel]; REALS], &zero);
                                product = multiply_add(against, &[row.factors[1][pixel]; REALS], &product);
                            }
                            let first = terms.firsts[term] + row.starts[pixel] as usize;
                            for (samples, weights) in
                                traces[first..first + TAPS].iter_mut().zip(&terms.weights[term])
                            {
                                *samples = multiply_add(product, &[weights[pixel]; REALS], samples);
                            }
                        }
                    }
                },
            );
        },
    );
}
