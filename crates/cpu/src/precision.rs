//! Single and double precision, and the exact scaling that keeps values in the range of the first.

use std::fmt::{self, Debug};

use bytemuck::Pod;
use num_complex::{Complex, Complex64};
use num_traits::{Float, FromPrimitive, NumAssign, Signed};
use pulp::Simd;

/// The floating-point type in which numbers are stored or computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// `f32`: about twice as fast, in half the memory.
    Single,
    /// `f64`.
    Double,
}

#[doc(hidden)]
impl Precision {
    /// The root-mean-square relative error of one rounding.
    pub fn rounding(self) -> f64 {
        let spacing = if self == Self::Single { f64::from(f32::EPSILON) } else { f64::EPSILON };
        // An error spread evenly over one spacing, averaged over the numbers between two powers of two.
        0.21 * spacing
    }

    /// The bytes of one complex number.
    pub fn complex_bytes(self) -> f64 {
        if self == Self::Single { 8.0 } else { 16.0 }
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Single { "single" } else { "double" })
    }
}

/// What `f32` and `f64` have in common.
pub trait Real: Float + FromPrimitive + NumAssign + Signed + Pod + Debug + Send + Sync {
    /// The nearest value.
    fn narrow(value: f64) -> Self;

    /// The same value.
    fn widen(self) -> f64;

    /// The nearest value to a whole number.
    fn of_integer(value: i32) -> Self;

    /// `sum += a · b` on as many whole vectors of `S` as the slices hold. Returns how many numbers that was.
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
            fn of_integer(value: i32) -> Self {
                value as Self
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

/// [`Real::narrow`] for both parts.
#[inline(always)]
pub fn narrow<T: Real>(value: Complex64) -> Complex<T> {
    Complex::new(T::narrow(value.re), T::narrow(value.im))
}

/// [`Real::widen`] for both parts.
#[inline(always)]
pub fn widen<T: Real>(value: Complex<T>) -> Complex64 {
    Complex64::new(value.re.widen(), value.im.widen())
}

/// A power of two near `size`, or 1 if that is zero. Its inverse is a normal number too, and scaling by either is exact.
pub fn power_of_two_near(size: f64) -> f64 {
    if size > 0.0 { 2f64.powi(size.log2().clamp(-1000.0, 1000.0) as i32) } else { 1.0 }
}

/// [`power_of_two_near`] the largest part of `values`.
pub fn scale_of(values: impl Iterator<Item = Complex64>) -> f64 {
    power_of_two_near(values.fold(0.0, |largest, value| value.re.abs().max(value.im.abs()).max(largest)))
}
