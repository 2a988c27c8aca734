//! Reads traces between their samples with B-splines, and the transpose of that.
//!
//! A B-spline of some *order* weighs that many samples, each by a polynomial in the offset from the sample
//! before. It damps a frequency of `ν` cycles per sample by `sinc(ν)^order`, which the traces make up for, and
//! adds ghosts at `ν ± 1`, which are the error. Hardly any window does better where `ν` is small, and none
//! has simpler weights.

use ibf_cpu::precision::Real;
use ibf_kernel::c64;
use ibf_kernel::simd::{has_vectors, on_vectors};

use crate::orders::DOUBLE_ORDERS;
use crate::readings::Readings;

const MAX_ORDER: usize = DOUBLE_ORDERS[DOUBLE_ORDERS.len() - 1];

/// The weights of the samples as polynomials in an offset from −½ to ½.
pub(crate) struct Spline<T> {
    order: usize,
    /// From the highest power down, each sample's coefficient twice: for a real and an imaginary part.
    coefficients: Vec<T>,
}

/// Calls `$function::<T, N, PARTS>`, for `N` reals under the spline and factors of `PARTS` parts.
macro_rules! specialised {
    ($spline:expr, $readings:expr, $function:ident($($argument:expr),*)) => {
        match (size_of::<T>(), $spline.order) {
            (_, 4) => specialised!(8, $readings, $function, $($argument),*),
            (4, 8) => specialised!(16, $readings, $function, $($argument),*),
            (8, 6) => specialised!(12, $readings, $function, $($argument),*),
            (8, 10) => specialised!(20, $readings, $function, $($argument),*),
            (8, 16) => specialised!(32, $readings, $function, $($argument),*),
            _ => unreachable!("no design has this order in this precision"),
        }
    };
    ($reals:literal, $readings:expr, $function:ident, $($argument:expr),*) => {
        match $readings.factor_parts() {
            0 => $function::<T, $reals, 0>($($argument),*),
            1 => $function::<T, $reals, 1>($($argument),*),
            _ => $function::<T, $reals, 2>($($argument),*),
        }
    };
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
        let of_power =
            |power: usize| weights.iter().flat_map(move |polynomial| [T::narrow(polynomial[power]); 2]);
        Self { order, coefficients: (0..order).rev().flat_map(of_power).collect() }
    }

    /// Adds to each of `pixels` its `readings` of `traces`, which hold real and imaginary parts in turn.
    pub(crate) fn read(&self, readings: &Readings<T>, traces: &[T], pixels: &mut [c64]) {
        if lacks_multiply_add() {
            return self.read_plainly(readings, traces, pixels);
        }
        specialised!(self, readings, read(&self.coefficients, readings, traces, pixels));
    }

    /// The conjugate transpose of that.
    pub(crate) fn write(&self, readings: &Readings<T>, pixels: &[c64], traces: &mut [T]) {
        if lacks_multiply_add() {
            return self.write_plainly(readings, pixels, traces);
        }
        specialised!(self, readings, write(&self.coefficients, readings, pixels, traces));
    }

    fn read_plainly(&self, readings: &Readings<T>, traces: &[T], pixels: &mut [c64]) {
        self.for_samples(readings, &mut |pixel, place, weight| {
            pixels[pixel] += weight * c64::new(traces[place].widen(), traces[place + 1].widen());
        });
    }

    fn write_plainly(&self, readings: &Readings<T>, pixels: &[c64], traces: &mut [T]) {
        self.for_samples(readings, &mut |pixel, place, weight| {
            let term = weight.conj() * pixels[pixel];
            traces[place] += T::narrow(term.re);
            traces[place + 1] += T::narrow(term.im);
        });
    }

    /// Calls `visit` with a pixel, the place of a sample that it reads, and the weight of that.
    #[inline(always)]
    fn for_samples(&self, readings: &Readings<T>, visit: &mut impl FnMut(usize, usize, c64)) {
        for (pixel, range) in readings.of_pixels().enumerate() {
            for k in range {
                let part = |part: usize, missing| {
                    readings.factors[part].get(k).map_or(missing, |value| value.widen())
                };
                let (factor, offset) = (c64::new(part(0, 1.0), part(1, 0.0)), readings.offsets[k].widen());
                for place in (0..2 * self.order).step_by(2) {
                    let powers = self.coefficients.chunks(2 * self.order);
                    let weight = powers.fold(0.0, |sum, power| sum * offset + power[place].widen());
                    visit(pixel, readings.starts[k] as usize + place, factor * weight);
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

#[inline(always)]
fn weights<T: Real, const N: usize>(coefficients: &[[T; N]], offset: T) -> [T; N] {
    let mut weights = coefficients[0];
    for power in 1..N / 2 {
        weights = multiply_add(weights, &[offset; N], &coefficients[power]);
    }
    weights
}

/// The sum of complex numbers that are given part by part.
#[inline(always)]
fn total<T: Real, const N: usize>(parts: [T; N]) -> c64 {
    // Without this, the compiler would lay out the loop before it for this sum, not for its own work.
    let parts = std::hint::black_box(parts);
    let mut sum = [T::zero(); 4];
    for four in parts.as_chunks::<4>().0 {
        (0..4).for_each(|k| sum[k] += four[k]);
    }
    c64::new((sum[0] + sum[2]).widen(), (sum[1] + sum[3]).widen())
}

/// Adds reading `k` to `sums`. As a closure it would be compiled without the processor's wider instructions.
#[inline(always)]
fn add_reading<T: Real, const N: usize, const PARTS: usize>(
    coefficients: &[[T; N]],
    traces: &[T],
    (starts, offsets, factors): (&[u32], &[T], [&[T]; PARTS]),
    k: usize,
    sums: &mut [[T; N]; 2],
) {
    let samples = traces[starts[k] as usize..].first_chunk::<N>().expect("a reading lies in its trace");
    let weights = weights(coefficients, offsets[k]);
    if PARTS == 0 {
        sums[0] = multiply_add(weights, samples, &sums[0]);
    }
    for part in 0..PARTS {
        let read = multiply_add(weights, samples, &[-T::zero(); N]);
        sums[part] = multiply_add(read, &[factors[part][k]; N], &sums[part]);
    }
}

#[inline(never)]
fn read<T: Real, const N: usize, const PARTS: usize>(
    coefficients: &[T],
    readings: &Readings<T>,
    traces: &[T],
    pixels: &mut [c64],
) {
    on_vectors(
        #[inline(always)]
        || {
            // A copy of its own, which no write can change, stays in registers.
            let mut copy = [[T::zero(); N]; MAX_ORDER];
            copy[..N / 2].copy_from_slice(&coefficients.as_chunks::<N>().0[..N / 2]);
            let coefficients = &copy[..N / 2];
            // Adding −0 changes nothing, so the compiler leaves it out.
            let zero = [-T::zero(); N];
            for (pixel, range) in pixels.iter_mut().zip(readings.of_pixels()) {
                let (starts, offsets, factors) = readings.slices::<PARTS>(range);
                // The real and the imaginary part of the factors have a sum each.
                let (mut sums, mut others) = ([zero; 2], [zero; 2]);
                let of_pixel = (starts, offsets, factors);
                // Two sets of sums take turns, so that no reading waits for the one before.
                for pair in 0..starts.len() / 2 {
                    add_reading(coefficients, traces, of_pixel, 2 * pair, &mut sums);
                    add_reading(coefficients, traces, of_pixel, 2 * pair + 1, &mut others);
                }
                if starts.len() % 2 == 1 {
                    add_reading(coefficients, traces, of_pixel, starts.len() - 1, &mut sums);
                }
                *pixel += total(multiply_add(sums[0], &[T::one(); N], &others[0]));
                if PARTS == 2 {
                    *pixel += c64::I * total(multiply_add(sums[1], &[T::one(); N], &others[1]));
                }
            }
        },
    );
}

#[inline(never)]
fn write<T: Real, const N: usize, const PARTS: usize>(
    coefficients: &[T],
    readings: &Readings<T>,
    pixels: &[c64],
    traces: &mut [T],
) {
    on_vectors(
        #[inline(always)]
        || {
            let coefficients = &coefficients.as_chunks::<N>().0[..N / 2];
            let zero = [-T::zero(); N];
            let repeated = |value: c64| -> [T; N] {
                std::hint::black_box(std::array::from_fn(|k| {
                    T::narrow(if k % 2 == 0 { value.re } else { value.im })
                }))
            };
            for (&pixel, range) in pixels.iter().zip(readings.of_pixels()) {
                let (starts, offsets, factors) = readings.slices::<PARTS>(range);
                // What the real and the imaginary part of a conjugated factor multiply.
                let values = [repeated(pixel), if PARTS == 2 { repeated(-c64::I * pixel) } else { zero }];
                for k in 0..starts.len() {
                    let mut value = if PARTS == 0 { values[0] } else { zero };
                    for part in 0..PARTS {
                        value = multiply_add(values[part], &[factors[part][k]; N], &value);
                    }
                    let samples = traces[starts[k] as usize..]
                        .first_chunk_mut::<N>()
                        .expect("a reading lies in its trace");
                    *samples = multiply_add(weights(coefficients, offsets[k]), &value, samples);
                }
            }
        },
    );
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
        for (&order, parts) in orders.iter().flat_map(|order| (0..3).map(move |parts| (order, parts))) {
            let readings = Readings {
                ends: vec![0, 1, 3, 10],
                starts: (0..10).map(|k| 2 * (7 * k % 20)).collect(),
                offsets: random(10, 1),
                factors: [0, 1].map(|part| random(if part < parts { 10 } else { 0 }, 2 + part)),
            };
            let (spline, traces, pixels) =
                (Spline::<T>::new(order), random(80, 4), ibf_kernel::gaussian(4, 5));
            let [mut fast, mut plain] = [(); 2].map(|()| (pixels.clone(), traces.clone()));
            spline.read(&readings, &traces, &mut fast.0);
            spline.read_plainly(&readings, &traces, &mut plain.0);
            spline.write(&readings, &pixels, &mut fast.1);
            spline.write_plainly(&readings, &pixels, &mut plain.1);
            assert!(fast.0.iter().zip(&plain.0).all(|(a, b)| (a - b).norm() < allowed), "{order} {parts}");
            assert!(
                fast.1.iter().zip(&plain.1).all(|(a, b)| (*a - *b).widen().abs() < allowed),
                "{order} {parts}"
            );
        }
    }

    #[test]
    fn the_specialised_loops_match_the_plain_ones() {
        compare_with_the_plain_loops::<f32>(&SINGLE_ORDERS, 1e-5);
        compare_with_the_plain_loops::<f64>(&DOUBLE_ORDERS, 1e-13);
    }

    #[test]
    fn every_order_reads_its_highest_frequency_within_the_error() {
        for order in DOUBLE_ORDERS.into_iter().chain(SINGLE_ORDERS) {
            for error in [1e-2, 1e-5, 1e-13] {
                let (spline, frequency) = (Spline::<f64>::new(order), highest_frequency(order, error));
                for offset in [-0.5, -0.2, 0.0, 0.4] {
                    let weight = |sample: usize| {
                        spline
                            .coefficients
                            .chunks(2 * order)
                            .fold(0.0, |sum, power| sum * offset + power[2 * sample])
                    };
                    let read: c64 =
                        (0..order).map(|sample| weight(sample) * cis(frequency * sample as f64)).sum();
                    let exact = cis(frequency * (offset + 0.5 * (order - 1) as f64));
                    assert!(
                        (read / damping(order, frequency) - exact).norm() <= error,
                        "{order} {error} {offset}"
                    );
                }
            }
        }
    }
}
