//! What `f32` and `f64` have in common.

use ibf_kernel::c64;
use num_complex::Complex;
use rustfft::FftNum;
use rustfft::num_traits::{Float, NumAssign};

/// The working precision.
pub(crate) trait Real: FftNum + Float + NumAssign + bytemuck::Pod {
    fn narrow(value: f64) -> Self;

    fn widen(self) -> f64;

    fn count(value: i32) -> Self;
}

impl Real for f32 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as Self
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self.into()
    }

    #[inline(always)]
    fn count(value: i32) -> Self {
        value as Self
    }
}

impl Real for f64 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }

    #[inline(always)]
    fn count(value: i32) -> Self {
        value.into()
    }
}

#[inline(always)]
pub(crate) fn narrow<T: Real>(value: c64) -> Complex<T> {
    Complex::new(T::narrow(value.re), T::narrow(value.im))
}

#[inline(always)]
pub(crate) fn widen<T: Real>(value: Complex<T>) -> c64 {
    c64::new(value.re.widen(), value.im.widen())
}

/// A power of two near the largest of `values`. Dividing by it is exact, and brings them into the range of `f32`.
pub(crate) fn unit_of(values: impl Iterator<Item = c64>) -> f64 {
    let largest = values.fold(0.0, |largest, value| value.re.abs().max(value.im.abs()).max(largest));
    if largest > 0.0 { 2f64.powi(largest.log2().clamp(-1000.0, 1000.0) as i32) } else { 1.0 }
}
