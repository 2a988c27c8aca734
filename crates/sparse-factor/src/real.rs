//! One strip of real entries against one complex vector. The rows run along the registers.

use bytemuck::{Zeroable, cast, cast_slice, cast_slice_mut};
use faer::c64;
use pulp::Simd;

use crate::factor::{STRIP, widen};
use crate::prefetch::prefetch_ahead;

/// The entries of a strip and what follows them, its height, and the place of each of its columns.
/// `N` registers hold [`STRIP`] numbers.
pub(crate) struct RealStrip<'a, T, const N: usize> {
    pub(crate) entries: &'a [T],
    pub(crate) height: usize,
    pub(crate) columns: &'a [u16],
}

impl<T: Copy + Into<f64>, const N: usize> RealStrip<'_, T, N> {
    /// `output += strip · input[columns]`.
    #[inline(always)]
    pub(crate) fn forward<S: Simd>(mut self, simd: S, input: &[c64], output: &mut [c64]) {
        let (mut re, mut im) = ([simd.splat_f64s(0.0); N], [simd.splat_f64s(0.0); N]);
        for &col in self.columns {
            let (column, x) = (self.next::<S>(), &input[usize::from(col)]);
            for n in 0..N {
                re[n] = simd.mul_add_e_f64s(column[n], simd.splat_f64s(x.re), re[n]);
                im[n] = simd.mul_add_e_f64s(column[n], simd.splat_f64s(x.im), im[n]);
            }
        }
        let sums = cast_slice::<_, f64>(&re).iter().zip(cast_slice::<_, f64>(&im));
        output[..self.height].iter_mut().zip(sums).for_each(|(out, (&re, &im))| *out += c64::new(re, im));
    }

    /// `output[columns] += stripᵀ · input`.
    #[inline(always)]
    pub(crate) fn adjoint<S: Simd>(mut self, simd: S, input: &[c64], output: &mut [c64]) {
        // The zeros past the height take out what a load brings of the next column.
        let (mut re, mut im) = ([simd.splat_f64s(0.0); N], [simd.splat_f64s(0.0); N]);
        let parts = cast_slice_mut::<_, f64>(&mut re).iter_mut().zip(cast_slice_mut::<_, f64>(&mut im));
        parts.zip(&input[..self.height]).for_each(|((re, im), x)| (*re, *im) = (x.re, x.im));
        for &col in self.columns {
            let column = self.next::<S>();
            let (mut by_re, mut by_im) =
                ([simd.mul_f64s(column[0], re[0])], [simd.mul_f64s(column[0], im[0])]);
            for n in 1..N {
                by_re[0] = simd.mul_add_e_f64s(column[n], re[n], by_re[0]);
                by_im[0] = simd.mul_add_e_f64s(column[n], im[n], by_im[0]);
            }
            // After this exchange, both hold complex numbers that add up to the result.
            for (a, b) in
                cast_slice_mut::<_, c64>(&mut by_re).iter_mut().zip(cast_slice_mut::<_, c64>(&mut by_im))
            {
                std::mem::swap(&mut a.im, &mut b.re);
            }
            output[usize::from(col)] += simd.reduce_sum_c64s(cast(simd.add_f64s(by_re[0], by_im[0])));
        }
    }

    /// The next column, widened to `f64`. Lanes past the height hold the columns after it.
    #[inline(always)]
    fn next<S: Simd>(&mut self) -> [S::f64s; N] {
        prefetch_ahead(self.entries, STRIP);
        let mut column = [S::f64s::zeroed(); N];
        let lanes = cast_slice_mut::<_, f64>(&mut column).iter_mut();
        lanes.zip(&self.entries[..STRIP]).for_each(|(lane, &value)| *lane = widen(value));
        self.entries = &self.entries[self.height.min(STRIP)..];
        column
    }
}
