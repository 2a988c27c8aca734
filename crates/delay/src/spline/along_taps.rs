//! The loops for one vector. A register holds the `N` reals under one spline, of samples with `C` reals each.

use ibf_cpu::precision::Real;
use ibf_kernel::simd::on_vectors;

use super::{Lanes, Shape, Spline, multiply_add};
use crate::orders::DOUBLE_ORDERS;
use crate::readings::{BLOCK, Reading, Readings};

const MAX_ORDER: usize = DOUBLE_ORDERS[DOUBLE_ORDERS.len() - 1];
/// The pixels whose sums are held in registers, so that no reading waits for the one before.
const TOGETHER: usize = 4;

/// Calls `$function::<T, N, C, HAS_FACTORS>`.
macro_rules! specialised {
    ($spline:expr, $readings:expr, $shape:expr, $function:ident($($argument:expr),*)) => {
        match ($spline.order, $shape.lanes == Lanes::Real) {
            (4, true) => specialised!(4, 1, $spline, $readings, $shape, $function, $($argument),*),
            (4, false) => specialised!(8, 2, $spline, $readings, $shape, $function, $($argument),*),
            (8, true) => specialised!(8, 1, $spline, $readings, $shape, $function, $($argument),*),
            (8, false) => specialised!(16, 2, $spline, $readings, $shape, $function, $($argument),*),
            (16, true) if const { size_of::<T>() == 8 } => specialised!(16, 1, $spline, $readings, $shape, $function, $($argument),*),
            (16, false) if const { size_of::<T>() == 8 } => specialised!(32, 2, $spline, $readings, $shape, $function, $($argument),*),
            _ => unreachable!("no design has this order in this precision"),
        }
    };
    ($n:literal, $c:literal, $spline:expr, $readings:expr, $shape:expr, $function:ident, $($argument:expr),*) => {
        match $readings.parts {
            0 => $function::<T, $n, $c, false>(&$spline.coefficients[$c - 1], $readings.rows, $shape, $($argument),*),
            $c => $function::<T, $n, $c, true>(&$spline.coefficients[$c - 1], $readings.rows, $shape, $($argument),*),
            _ => unreachable!("a factor has as many parts as a sample"),
        }
    };
}

pub(super) fn read<T: Real>(
    spline: &Spline<T>,
    readings: Readings<'_, T>,
    shape: Shape,
    traces: &[T],
    pixels: &mut [T],
) {
    specialised!(spline, readings, shape, read_with(traces, pixels));
}

pub(super) fn write<T: Real>(
    spline: &Spline<T>,
    readings: Readings<'_, T>,
    shape: Shape,
    pixels: &[T],
    traces: &mut [T],
) {
    specialised!(spline, readings, shape, write_with(pixels, traces));
}

/// A copy of the `coefficients`, which no write can change, and which so stays in registers.
#[inline(always)]
fn own<T: Real, const N: usize, const C: usize>(coefficients: &[T]) -> [[T; N]; MAX_ORDER] {
    let mut copy = [[T::zero(); N]; MAX_ORDER];
    copy[..N / C].copy_from_slice(&coefficients.as_chunks::<N>().0[..N / C]);
    copy
}

#[inline(always)]
fn weights<T: Real, const N: usize, const C: usize>(coefficients: &[[T; N]; MAX_ORDER], offset: T) -> [T; N] {
    let mut weights = coefficients[0];
    for power in 1..N / C {
        weights = multiply_add(weights, &[offset; N], &coefficients[power]);
    }
    weights
}

#[inline(never)]
fn read_with<T: Real, const N: usize, const C: usize, const HAS_FACTORS: bool>(
    coefficients: &[T],
    rows: &[Reading<T>],
    shape: Shape,
    traces: &[T],
    pixels: &mut [T],
) {
    on_vectors(
        #[inline(always)]
        || {
            let coefficients = &own::<T, N, C>(coefficients);
            // Adding −0 changes nothing, so the compiler leaves it out.
            let zero = [-T::zero(); N];
            let mut of_rows = [&traces[..0]; ibf_kernel::rows::MAX_ROWS];
            of_rows.iter_mut().zip(rows).for_each(|(trace, row)| *trace = &traces[shape.trace(row)]);
            for first in (0..BLOCK).step_by(TOGETHER) {
                // Each part of the factors has its own sums.
                let mut sums = [[zero; C]; TOGETHER];
                for (row, trace) in rows.iter().zip(&of_rows) {
                    for k in 0..TOGETHER {
                        let start = C * row.starts[first + k] as usize;
                        let samples = trace[start..start + N].first_chunk::<N>().expect("it has as many");
                        let weights = weights::<T, N, C>(coefficients, row.offsets[first + k]);
                        if HAS_FACTORS {
                            let read = multiply_add(weights, samples, &zero);
                            for part in 0..C {
                                sums[k][part] =
                                    multiply_add(read, &[row.factors[part][first + k]; N], &sums[k][part]);
                            }
                        } else {
                            sums[k][0] = multiply_add(weights, samples, &sums[k][0]);
                        }
                    }
                }
                // Without this, the compiler would lay out the loop above for these sums, not for its own work.
                let sums = std::hint::black_box(sums);
                let pixels = &mut pixels[first * C..][..TOGETHER * C];
                for k in 0..TOGETHER {
                    for part in 0..if HAS_FACTORS { C } else { 1 } {
                        let mut four = [-T::zero(); 4];
                        for terms in sums[k][part].as_chunks::<4>().0 {
                            (0..4).for_each(|lane| four[lane] += terms[lane]);
                        }
                        let [even, odd] = [four[0] + four[2], four[1] + four[3]];
                        let total = if C == 1 { [even + odd; 2] } else { [[even, odd], [-odd, even]][part] };
                        (0..C).for_each(|lane| pixels[k * C + lane] += total[lane]);
                    }
                }
            }
        },
    );
}

#[inline(never)]
fn write_with<T: Real, const N: usize, const C: usize, const HAS_FACTORS: bool>(
    coefficients: &[T],
    rows: &[Reading<T>],
    shape: Shape,
    pixels: &[T],
    traces: &mut [T],
) {
    on_vectors(
        #[inline(always)]
        || {
            let (coefficients, zero) = (&own::<T, N, C>(coefficients), [-T::zero(); N]);
            let repeated =
                |parts: [T; 2]| -> [T; N] { std::hint::black_box(std::array::from_fn(|k| parts[k % C])) };
            let mut firsts = [0; ibf_kernel::rows::MAX_ROWS];
            firsts.iter_mut().zip(rows).for_each(|(first, row)| *first = shape.trace(row).start);
            // Neighbouring pixels write to samples that overlap, which would stall. So the stations run fastest.
            for (pixel, value) in (0..BLOCK).zip(pixels.as_chunks::<C>().0) {
                // What the real and the imaginary part of a conjugated factor multiply.
                let (re, im) = (value[0], value[C - 1]);
                let values =
                    [repeated([re, im]), if HAS_FACTORS && C == 2 { repeated([im, -re]) } else { zero }];
                for (row, first) in rows.iter().zip(&firsts) {
                    let mut value = if HAS_FACTORS { zero } else { values[0] };
                    for part in 0..if HAS_FACTORS { C } else { 0 } {
                        value = multiply_add(values[part], &[row.factors[part][pixel]; N], &value);
                    }
                    let start = first + C * row.starts[pixel] as usize;
                    let samples =
                        traces[start..].first_chunk_mut::<N>().expect("a reading lies in its trace");
                    *samples =
                        multiply_add(weights::<T, N, C>(coefficients, row.offsets[pixel]), &value, samples);
                }
            }
        },
    );
}
