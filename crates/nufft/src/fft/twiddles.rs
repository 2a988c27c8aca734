//! The factors between the two passes of a long FFT.

use ibf_cpu::precision::{Real, narrow};
use ibf_fft::FftDirection;
use num_complex::Complex;

use crate::c64;
use crate::cis::cis;
use crate::tuning::TWIDDLE_GROUP;

/// `exp(±2πi · column · index / size)`. A table of them all would be as large as the grid, so each is a
/// product of entries of small tables.
pub(super) struct Twiddles {
    size: usize,
    /// The numbers of the first column, and of the first value in each.
    first_column: i64,
    first_index: i64,
    /// The roots of unity at the first `2^bits` exponents.
    fine: Vec<c64>,
    /// Those at the multiples of `2^bits`.
    coarse: Vec<c64>,
    bits: u32,
}

impl Twiddles {
    pub(super) fn new(size: usize, first_column: i64, first_index: i64, direction: FftDirection) -> Self {
        let sign = if direction == FftDirection::Inverse { 1.0 } else { -1.0 };
        let root = |exponent: usize| cis(sign * exponent as f64 / size as f64);
        let bits = size.ilog2().div_ceil(2);
        let fine = (0..1 << bits).map(root).collect();
        let coarse = (0..size).step_by(1 << bits).map(root).collect();
        Self { size, first_column, first_index, fine, coarse, bits }
    }

    /// Multiplies `values`, which follow this many `earlier` ones.
    #[inline(always)]
    pub(super) fn apply<T: Real>(&self, column: usize, earlier: usize, values: &mut [Complex<T>]) {
        let (size, first) = (self.size as i64, self.first_index + earlier as i64);
        let step = (self.first_column + column as i64).rem_euclid(size) as usize;
        let mut within_re = [T::zero(); TWIDDLE_GROUP];
        let mut within_im = [T::zero(); TWIDDLE_GROUP];
        let mut group_step = 0;
        for index in 0..TWIDDLE_GROUP.min(values.len()) {
            let root: Complex<T> = narrow(self.root(group_step));
            within_re[index] = root.re;
            within_im[index] = root.im;
            group_step = self.sum(group_step, step);
        }
        let mut exponent = (step as u64 * first.rem_euclid(size) as u64 % size as u64) as usize;
        for group in values.chunks_mut(TWIDDLE_GROUP) {
            let root: Complex<T> = narrow(self.root(exponent));
            for ((value, &re), &im) in group.iter_mut().zip(&within_re).zip(&within_im) {
                *value *= root * Complex::new(re, im);
            }
            exponent = self.sum(exponent, group_step);
        }
    }

    #[inline(always)]
    fn root(&self, exponent: usize) -> c64 {
        self.coarse[exponent >> self.bits] * self.fine[exponent & ((1 << self.bits) - 1)]
    }

    /// The sum of two exponents, modulo the size.
    #[inline(always)]
    fn sum(&self, a: usize, b: usize) -> usize {
        if a + b >= self.size { a + b - self.size } else { a + b }
    }
}
