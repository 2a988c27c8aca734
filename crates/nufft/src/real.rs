//! What `f32` and `f64` have in common.

use std::f64::consts::TAU;

use bytemuck::Pod;
use num_complex::Complex;
use pulp::Simd;
use rustfft::FftNum;
use rustfft::num_traits::NumAssign;

use crate::c64;

/// The working precision.
pub(crate) trait Real: FftNum + NumAssign + Pod {
    fn narrow(value: f64) -> Self;

    fn widen(self) -> f64;

    /// `sum += a · b` on as many whole vectors of `S` as the slices hold. Returns how many numbers
    /// that was.
    fn add_products<S: Simd>(simd: S, a: &[Self], b: &[Self], sum: &mut [Self]) -> usize;
}

macro_rules! impl_real {
    ($real:ty, $as_vectors:ident, $as_mut_vectors:ident, $mul_add:ident) => {
        impl Real for $real {
            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                f64::from(self)
            }

            #[inline(always)]
            fn add_products<S: Simd>(simd: S, a: &[Self], b: &[Self], sum: &mut [Self]) -> usize {
                let (a, _) = S::$as_vectors(a);
                let (b, _) = S::$as_vectors(b);
                let (sum, _) = S::$as_mut_vectors(sum);
                for index in 0..sum.len() {
                    sum[index] = simd.$mul_add(a[index], b[index], sum[index]);
                }
                size_of_val(sum) / size_of::<Self>()
            }
        }
    };
}

impl_real!(f32, as_simd_f32s, as_mut_simd_f32s, mul_add_e_f32s);
impl_real!(f64, as_simd_f64s, as_mut_simd_f64s, mul_add_e_f64s);

#[inline(always)]
pub(crate) fn narrow<T: Real>(value: c64) -> Complex<T> {
    Complex::new(T::narrow(value.re), T::narrow(value.im))
}

#[inline(always)]
pub(crate) fn widen<T: Real>(value: Complex<T>) -> c64 {
    c64::new(value.re.widen(), value.im.widen())
}

/// `exp(2πi · turns)`.
pub(crate) fn cis(turns: f64) -> c64 {
    c64::cis(TAU * (turns - turns.round_ties_even()))
}
