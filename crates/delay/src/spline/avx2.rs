//! The loop that most images spend their time in: one real vector in single precision, read with four samples. The compiler
//! does not find the transposition that puts eight pixels in the lanes, so it is written out.

#![allow(unsafe_code)]

use std::arch::x86_64::__m256;

use bytemuck::{cast, cast_slice, cast_slice_mut};
use ibf_cpu::precision::Real;
use ibf_kernel::simd::{on_vectors, prefetch};
use pulp::x86::V3;

use super::{Shape, Spline};
use crate::readings::{BLOCK, Readings};

pub(super) const ORDER: usize = 4;
const LANES: usize = 8;
/// Between them they read most of the cache lines that a block reads.
const FETCHED_PIXELS: [usize; 4] = [0, 21, 42, BLOCK - 1];

/// `T` must be `f32`.
#[inline(never)]
pub(super) fn read<T: Real>(
    simd: V3,
    spline: &Spline<T>,
    readings: Readings<'_, T>,
    shape: Shape,
    traces: &[T],
    pixels: &mut [T],
) {
    let (traces, pixels): (&[f32], &mut [f32]) = (cast_slice(traces), cast_slice_mut(pixels));
    // The last sample has the first one's polynomial, mirrored, and the third has the second's.
    let polynomials: [[f32; ORDER]; 2] = [3, 2]
        .map(|tap| std::array::from_fn(|power| spline.coefficients[0][power * ORDER + tap].widen() as f32));
    let pixels = pixels.first_chunk_mut::<BLOCK>().expect("they are a block").as_chunks_mut::<LANES>().0;
    on_vectors(
        #[inline(always)]
        || {
            let (avx, fma) = (simd.avx, simd.fma);
            let polynomials: [[__m256; ORDER]; 2] =
                cast(polynomials.map(|coefficients| coefficients.map(|own| [own; LANES])));
            // Each row reads another trace, which the processor cannot foresee.
            for row in readings.rows {
                let trace = &traces[shape.trace(row)];
                for pixel in FETCHED_PIXELS {
                    prefetch(trace, row.starts[pixel] as usize);
                }
            }
            for row in readings.rows {
                let trace = &traces[shape.trace(row)];
                let last = row.starts.iter().fold(0, |last, &start| start.max(last));
                assert!(last as usize + ORDER <= trace.len(), "a reading lies in its trace");
                for (number, sums) in pixels.iter_mut().enumerate() {
                    // SAFETY: the largest start of the row has been compared with the trace.
                    let [first, second, third, fourth] =
                        unsafe { samples(simd, trace, &row.starts.as_chunks().0[number]) };
                    let offsets = cast(row.offsets.as_chunks::<LANES>().0[number]);
                    let squares = avx._mm256_mul_ps(offsets, offsets);
                    let differences = [avx._mm256_sub_ps(fourth, first), avx._mm256_sub_ps(third, second)];
                    let odd = terms(simd, &polynomials, 0, squares, differences);
                    let even = terms(
                        simd,
                        &polynomials,
                        1,
                        squares,
                        [avx._mm256_add_ps(fourth, first), avx._mm256_add_ps(third, second)],
                    );
                    let read = fma._mm256_fmadd_ps(odd, offsets, even);
                    *sums = cast(match readings.parts {
                        0 => avx._mm256_add_ps(read, cast(*sums)),
                        _ => fma._mm256_fmadd_ps(
                            read,
                            cast(row.factors[0].as_chunks::<LANES>().0[number]),
                            cast(*sums),
                        ),
                    });
                }
            }
        },
    );
}

/// For each tap, the sample of `trace` that it reads from each of these `starts`.
///
/// # Safety
/// The trace must have [`ORDER`] samples from each start on.
#[inline(always)]
unsafe fn samples(V3 { avx, .. }: V3, trace: &[f32], starts: &[u32; LANES]) -> [__m256; ORDER] {
    let mut of_pixels = [[0.0; ORDER]; LANES];
    for (own, &start) in of_pixels.iter_mut().zip(starts) {
        // SAFETY: the caller's contract; and an array is aligned as its elements are.
        *own = unsafe { trace.as_ptr().add(start as usize).cast::<[f32; ORDER]>().read() };
    }
    let mut pairs = [avx._mm256_setzero_ps(); ORDER];
    for lane in 0..ORDER {
        pairs[lane] = avx._mm256_set_m128(cast(of_pixels[lane + ORDER]), cast(of_pixels[lane]));
    }
    let [a, b, c, d] = pairs;
    let early = [avx._mm256_unpacklo_ps(a, b), avx._mm256_unpacklo_ps(c, d)];
    let late = [avx._mm256_unpackhi_ps(a, b), avx._mm256_unpackhi_ps(c, d)];
    [
        avx._mm256_shuffle_ps::<0x44>(early[0], early[1]),
        avx._mm256_shuffle_ps::<0xee>(early[0], early[1]),
        avx._mm256_shuffle_ps::<0x44>(late[0], late[1]),
        avx._mm256_shuffle_ps::<0xee>(late[0], late[1]),
    ]
}

/// The two `polynomials` times their `values`: their odd powers, over the offset, for a `parity` of 0, and their even ones for 1.
#[inline(always)]
fn terms(
    V3 { avx, fma, .. }: V3,
    polynomials: &[[__m256; ORDER]; 2],
    parity: usize,
    squares: __m256,
    values: [__m256; 2],
) -> __m256 {
    let outer = fma._mm256_fmadd_ps(polynomials[0][parity], squares, polynomials[0][parity + 2]);
    let inner = fma._mm256_fmadd_ps(polynomials[1][parity], squares, polynomials[1][parity + 2]);
    fma._mm256_fmadd_ps(outer, values[0], avx._mm256_mul_ps(inner, values[1]))
}
