//! One strip against one vector. A register holds whole complex numbers, so these need two lanes.

use bytemuck::{Zeroable, cast, cast_slice, cast_slice_mut};
use faer::c64;
use pulp::Simd;

use crate::factor::{STRIP, widen};

/// One register from the front of `values`, widened to `f64`.
#[inline(always)]
pub(crate) fn load<S: Simd, T: Copy + Into<f64>>(values: &[T]) -> S::f64s {
    let mut register = [S::f64s::zeroed()];
    cast_slice_mut::<_, f64>(&mut register)
        .iter_mut()
        .zip(&values[..S::F64_LANES])
        .for_each(|(lane, &value)| *lane = widen(value));
    register[0]
}

/// Each complex number times `i`.
#[inline(always)]
pub(crate) fn times_i<S: Simd>(simd: S, value: S::f64s) -> S::f64s {
    cast(simd.swap_re_im_c64s(simd.conj_c64s(cast(value))))
}

/// `output += strip · input[columns]`, with `N` registers covering a column of the strip.
#[inline(always)]
pub(crate) fn forward<S: Simd, T: Copy + Into<f64>, const N: usize>(
    simd: S,
    strip: &[T],
    columns: &[u16],
    input: &[c64],
    output: &mut [c64],
) {
    let (mut by_re, mut by_im) = ([simd.splat_f64s(0.0); N], [simd.splat_f64s(0.0); N]);
    for (index, &col) in columns.iter().enumerate() {
        // Lanes past the strip's height read the next column; their sums are never used.
        let (column, x) = (&strip[2 * output.len() * index..][..N * S::F64_LANES], &input[usize::from(col)]);
        for n in 0..N {
            let entries = load::<S, T>(&column[n * S::F64_LANES..]);
            by_re[n] = simd.mul_add_e_f64s(entries, simd.splat_f64s(x.re), by_re[n]);
            by_im[n] = simd.mul_add_e_f64s(entries, simd.splat_f64s(x.im), by_im[n]);
        }
    }
    for n in 0..N {
        by_re[n] = simd.add_f64s(by_re[n], times_i(simd, by_im[n]));
    }
    output.iter_mut().zip(cast_slice::<_, c64>(&by_re)).for_each(|(out, sum)| *out += sum);
}

/// `output[columns] += strip* · input`, with `N` registers covering a column of the strip.
#[inline(always)]
pub(crate) fn adjoint<S: Simd, T: Copy + Into<f64>, const N: usize>(
    simd: S,
    strip: &[T],
    columns: &[u16],
    input: &[c64],
    output: &mut [c64],
) {
    // The zeros cancel what is read past the strip's height.
    let padded: [c64; STRIP] = std::array::from_fn(|row| input.get(row).copied().unwrap_or_default());
    let (mut x, mut turned) = ([simd.splat_f64s(0.0); N], [simd.splat_f64s(0.0); N]);
    for n in 0..N {
        x[n] = cast_slice(&padded)[n];
        turned[n] = simd.neg_f64s(times_i(simd, x[n]));
    }
    for (index, &col) in columns.iter().enumerate() {
        let column = &strip[2 * input.len() * index..][..N * S::F64_LANES];
        let mut sum = simd.splat_f64s(0.0);
        let mut other = sum;
        for n in 0..N {
            let entries = load::<S, T>(&column[n * S::F64_LANES..]);
            sum = simd.mul_add_e_f64s(entries, x[n], sum);
            other = simd.mul_add_e_f64s(entries, turned[n], other);
        }
        // Neighbouring lanes of `sum` add up to real parts, and those of `other` to imaginary parts.
        let [mut re, mut im] = [[sum], [other]];
        for (re, im) in cast_slice_mut::<_, c64>(&mut re).iter_mut().zip(cast_slice_mut::<_, c64>(&mut im)) {
            std::mem::swap(&mut re.im, &mut im.re);
        }
        output[usize::from(col)] += simd.reduce_sum_c64s(cast(simd.add_f64s(re[0], im[0])));
    }
}
