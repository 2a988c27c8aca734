//! One strip against one vector. A register holds whole complex numbers, so these need two lanes.

use bytemuck::{Zeroable, cast, cast_slice, cast_slice_mut};
use faer::c64;
use pulp::Simd;

use crate::factor::{STRIP, widen};
use crate::prefetch::prefetch_ahead;

/// A window into this keeps the first rows of a column and clears the rest.
static MASK: [[u64; 2 * STRIP]; 2] = [[u64::MAX; 2 * STRIP], [0; 2 * STRIP]];

/// Each complex number times `i`.
#[inline(always)]
pub(crate) fn times_i<S: Simd>(simd: S, value: S::f64s) -> S::f64s {
    cast(simd.swap_re_im_c64s(simd.conj_c64s(cast(value))))
}

/// The entries of a strip and what follows them, its height, and the place of each of its columns.
/// Those of a `DENSE` strip are in order. `N` registers cover a column.
#[derive(Clone, Copy)]
pub(crate) struct Strip<'a, T, const N: usize, const DENSE: bool> {
    pub(crate) entries: &'a [T],
    pub(crate) height: usize,
    pub(crate) columns: &'a [u16],
}

impl<T: Copy + Into<f64>, const N: usize, const DENSE: bool> Strip<'_, T, N, DENSE> {
    /// `output += strip · input[columns]`. `output` may be longer than the strip is high.
    #[inline(always)]
    pub(crate) fn forward<S: Simd>(mut self, simd: S, input: &[c64], output: &mut [c64]) {
        let (mut by_re, mut by_im) = ([simd.splat_f64s(0.0); N], [simd.splat_f64s(0.0); N]);
        let input = if DENSE { &input[..self.columns.len()] } else { input };
        for (index, &col) in self.columns.iter().enumerate() {
            let (column, x) = (self.next::<S>(), &input[if DENSE { index } else { col.into() }]);
            for n in 0..N {
                by_re[n] = simd.mul_add_e_f64s(column[n], simd.splat_f64s(x.re), by_re[n]);
                by_im[n] = simd.mul_add_e_f64s(column[n], simd.splat_f64s(x.im), by_im[n]);
            }
        }
        for n in 0..N {
            by_re[n] = simd.add_f64s(by_re[n], times_i(simd, by_im[n]));
        }
        match output.get_mut(..N * S::C64_LANES) {
            Some(output) => {
                for (out, sum) in cast_slice_mut(output).iter_mut().zip(self.masked(simd, by_re)) {
                    *out = simd.add_f64s(*out, sum);
                }
            }
            None => output
                .iter_mut()
                .zip(&cast_slice::<_, c64>(&by_re)[..self.height])
                .for_each(|(out, sum)| *out += sum),
        }
    }

    /// `output[columns] += strip* · input`. `input` may be longer than the strip is high.
    #[inline(always)]
    pub(crate) fn adjoint<S: Simd>(mut self, simd: S, input: &[c64], output: &mut [c64]) {
        let mut x = [simd.splat_f64s(0.0); N];
        match input.get(..N * S::C64_LANES) {
            Some(input) => x.copy_from_slice(cast_slice(input)),
            None => cast_slice_mut(&mut x)[..input.len()].copy_from_slice(input),
        }
        let x = self.masked(simd, x);
        let mut turned = x;
        for n in 0..N {
            turned[n] = simd.neg_f64s(times_i(simd, x[n]));
        }
        // Columns are summed up together, as many as a register holds.
        let together = self.columns.len() / S::C64_LANES * S::C64_LANES;
        for first in (0..together).step_by(S::C64_LANES) {
            let mut parts = [x[0]; 4];
            for part in &mut parts[..S::C64_LANES] {
                *part = self.products(simd, [x, turned]);
            }
            let sums = match S::C64_LANES {
                1 => parts[0],
                2 => pairwise(simd, parts[0], parts[1]),
                _ => pairwise(simd, pairwise(simd, parts[0], parts[1]), pairwise(simd, parts[2], parts[3])),
            };
            if DENSE {
                let out = &mut cast_slice_mut(&mut output[first..first + S::C64_LANES])[0];
                *out = simd.add_f64s(*out, sums);
            } else {
                cast_slice::<_, c64>(&[sums])
                    .iter()
                    .zip(&self.columns[first..first + S::C64_LANES])
                    .for_each(|(sum, &col)| output[usize::from(col)] += sum);
            }
        }
        for &col in &self.columns[together..] {
            output[usize::from(col)] += simd.reduce_sum_c64s(cast(self.products(simd, [x, turned])));
        }
    }

    /// The next column, widened to `f64`. Lanes past the height hold the column after it.
    #[inline(always)]
    fn next<S: Simd>(&mut self) -> [S::f64s; N] {
        prefetch_ahead(self.entries, N * S::F64_LANES);
        let mut column = [S::f64s::zeroed(); N];
        cast_slice_mut::<_, f64>(&mut column)
            .iter_mut()
            .zip(&self.entries[..N * S::F64_LANES])
            .for_each(|(lane, &value)| *lane = widen(value));

        self.entries = &self.entries[(2 * self.height).min(N * S::F64_LANES)..];
        column
    }

    /// Complex numbers whose sum is the conjugate of the next column times `x`.
    #[inline(always)]
    fn products<S: Simd>(&mut self, simd: S, [x, turned]: [[S::f64s; N]; 2]) -> S::f64s {
        let column = self.next::<S>();
        let (mut re, mut im) = ([simd.mul_f64s(column[0], x[0])], [simd.mul_f64s(column[0], turned[0])]);
        for n in 1..N {
            (re[0], im[0]) = (
                simd.mul_add_e_f64s(column[n], x[n], re[0]),
                simd.mul_add_e_f64s(column[n], turned[n], im[0]),
            );
        }
        // Neighbouring lanes of `re` add up to real parts, and those of `im` to imaginary parts.
        for (re, im) in cast_slice_mut::<_, c64>(&mut re).iter_mut().zip(cast_slice_mut::<_, c64>(&mut im)) {
            std::mem::swap(&mut re.im, &mut im.re);
        }
        simd.add_f64s(re[0], im[0])
    }

    #[inline(always)]
    fn masked<S: Simd>(self, simd: S, mut column: [S::f64s; N]) -> [S::f64s; N] {
        let mask: &[S::f64s] =
            cast_slice(&MASK.as_flattened()[2 * (STRIP - self.height)..][..N * S::F64_LANES]);
        column[N - 1] = simd.and_f64s(column[N - 1], mask[N - 1]);
        column
    }
}

/// The sums of neighbouring complex numbers, in `a` and then in `b`.
#[inline(always)]
fn pairwise<S: Simd>(simd: S, a: S::f64s, b: S::f64s) -> S::f64s {
    let (both, mut even, mut odd) = ([a, b], [a], [b]);
    for k in 0..S::C64_LANES {
        cast_slice_mut::<_, c64>(&mut even)[k] = cast_slice(&both)[2 * k];
        cast_slice_mut::<_, c64>(&mut odd)[k] = cast_slice(&both)[2 * k + 1];
    }
    simd.add_f64s(even[0], odd[0])
}
