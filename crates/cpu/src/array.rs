//! Values as a caller holds them: real or complex, in single or double precision. They are converted as they are read and
//! written, so no wider copy of them is needed.

use std::ops::Range;

use bytemuck::Pod;
use num_complex::{Complex, Complex32, Complex64};

use crate::precision::{Precision, Real, narrow, power_of_two_near, widen};
use crate::simd::vectorised;

/// A type that an input can have: a complex or a real number of either precision, or an `i16`, which counts as single.
pub trait Value: Pod + Send + Sync + sealed::Sealed {
    #[doc(hidden)]
    fn array(values: &[Self]) -> Array<'_>;
    #[doc(hidden)]
    fn widened(self) -> Complex64;
}

/// A type that a result can have: any [`Value`] but `i16`.
pub trait ResultValue: Value {
    #[doc(hidden)]
    fn array_mut(values: &mut [Self]) -> ArrayMut<'_>;
    /// The nearest value. A real one drops the imaginary part.
    #[doc(hidden)]
    fn nearest(value: Complex64) -> Self;
}

mod sealed {
    pub trait Sealed {}
}

macro_rules! values {
    ($($variant:ident: $type:ty, $widen:expr $(, $narrow:expr)?;)*) => {$(
        impl sealed::Sealed for $type {}

        impl Value for $type {
            #[inline(always)]
            fn array(values: &[Self]) -> Array<'_> {
                Array::$variant(values)
            }

            #[inline(always)]
            fn widened(self) -> Complex64 {
                $widen(self)
            }
        }

        $(impl ResultValue for $type {
            #[inline(always)]
            fn array_mut(values: &mut [Self]) -> ArrayMut<'_> {
                ArrayMut::$variant(values)
            }

            #[inline(always)]
            fn nearest(value: Complex64) -> Self {
                $narrow(value)
            }
        })?
    )*};
}

values! {
    C64: Complex64, widen, narrow;
    C32: Complex32, widen, narrow;
    F64: f64, Complex64::from, |value: Complex64| value.re;
    F32: f32, |value| Complex64::from(f64::from(value)), |value: Complex64| value.re as f32;
    I16: i16, |value| Complex64::from(f64::from(value));
}

/// Values to read.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Array<'a> {
    C64(&'a [Complex64]),
    C32(&'a [Complex32]),
    F64(&'a [f64]),
    F32(&'a [f32]),
    I16(&'a [i16]),
}

/// Values to write. A real array keeps the real parts.
#[derive(Debug)]
#[allow(missing_docs)]
pub enum ArrayMut<'a> {
    C64(&'a mut [Complex64]),
    C32(&'a mut [Complex32]),
    F64(&'a mut [f64]),
    F32(&'a mut [f32]),
}

/// Evaluates `$work` with the slice of an [`Array`] as `$values`.
#[macro_export]
macro_rules! with_array {
    ($array:expr, |$values:ident| $work:expr) => {
        match $array {
            $crate::array::Array::C64($values) => $work,
            $crate::array::Array::C32($values) => $work,
            $crate::array::Array::F64($values) => $work,
            $crate::array::Array::F32($values) => $work,
            $crate::array::Array::I16($values) => $work,
        }
    };
}

/// The same for an [`ArrayMut`].
#[macro_export]
macro_rules! with_array_mut {
    ($array:expr, |$values:ident| $work:expr) => {
        match $array {
            $crate::array::ArrayMut::C64($values) => $work,
            $crate::array::ArrayMut::C32($values) => $work,
            $crate::array::ArrayMut::F64($values) => $work,
            $crate::array::ArrayMut::F32($values) => $work,
        }
    };
}

impl<'a> Array<'a> {
    /// That of complex numbers in the precision `T`.
    pub fn complex<T: Real>(values: &'a [Complex<T>]) -> Self {
        match size_of::<T>() {
            4 => Self::C32(bytemuck::cast_slice(values)),
            _ => Self::C64(bytemuck::cast_slice(values)),
        }
    }

    /// The number of values.
    #[inline]
    pub fn len(self) -> usize {
        with_array!(self, |values| values.len())
    }

    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Whether their type is real.
    pub fn is_real(self) -> bool {
        !matches!(self, Self::C64(_) | Self::C32(_))
    }

    /// The least precision that holds their type.
    pub fn precision(self) -> Precision {
        if matches!(self, Self::C64(_) | Self::F64(_)) { Precision::Double } else { Precision::Single }
    }

    /// A `range` of them.
    #[inline]
    #[must_use]
    pub fn slice(self, range: Range<usize>) -> Self {
        with_array!(self, |values| Value::array(&values[range]))
    }

    /// Parts of `len` values, of which the last may be shorter.
    pub fn chunks(self, len: usize) -> impl Iterator<Item = Self> + use<'a> {
        (0..self.len()).step_by(len).map(move |start| self.slice(start..self.len().min(start + len)))
    }

    /// Its values, which must have the type of `_other`.
    #[inline(always)]
    pub fn like<V: Value>(self, _other: &[V]) -> &'a [V] {
        assert_eq!(std::mem::discriminant(&self), std::mem::discriminant(&V::array(&[])));
        with_array!(self, |values| bytemuck::cast_slice(values))
    }

    /// Value `index`.
    #[inline(always)]
    pub fn get(self, index: usize) -> Complex64 {
        with_array!(self, |values| values[index].widened())
    }

    /// A power of two near the largest of their parts, which must be finite.
    pub fn scale(self) -> f64 {
        /// The bits of numbers that are not negative have the order of the numbers, and are faster to compare.
        fn largest<V: Pod, Bits: Pod + Ord + Default>(values: &[V], unsigned: impl Fn(Bits) -> Bits) -> Bits {
            let parts: &[Bits] = bytemuck::cast_slice(values);
            vectorised(
                #[inline(always)]
                || parts.iter().fold(Bits::default(), |largest, &part| largest.max(unsigned(part))),
            )
        }
        let double = |values: &[f64]| f64::from_bits(largest(values, |bits: i64| bits & i64::MAX) as u64);
        let single =
            |values: &[f32]| f32::from_bits(largest(values, |bits: i32| bits & i32::MAX) as u32).into();
        power_of_two_near(match self {
            Self::C64(values) => double(bytemuck::cast_slice(values)),
            Self::C32(values) => single(bytemuck::cast_slice(values)),
            Self::F64(values) => double(values),
            Self::F32(values) => single(values),
            Self::I16(values) => values.iter().map(|value| value.unsigned_abs()).max().map_or(0.0, f64::from),
        })
    }

    /// The index of the first that is NaN or infinite.
    pub fn first_not_finite(self) -> Option<usize> {
        fn all_finite<T: Real, V: Pod>(values: &[V]) -> bool {
            let parts: &[T] = bytemuck::cast_slice(values);
            vectorised(
                #[inline(always)]
                || parts.iter().fold(true, |all, part| all & (part.abs() < T::infinity())),
            )
        }
        let are_finite = match self {
            Self::C64(values) => all_finite::<f64, _>(values),
            Self::C32(values) => all_finite::<f32, _>(values),
            Self::F64(values) => all_finite::<f64, _>(values),
            Self::F32(values) => all_finite::<f32, _>(values),
            Self::I16(_) => true,
        };
        if are_finite { None } else { (0..self.len()).position(|index| !self.get(index).is_finite()) }
    }
}

impl<'a> ArrayMut<'a> {
    /// See [`Array::complex`].
    pub fn complex<T: Real>(values: &'a mut [Complex<T>]) -> Self {
        match size_of::<T>() {
            4 => Self::C32(bytemuck::cast_slice_mut(values)),
            _ => Self::C64(bytemuck::cast_slice_mut(values)),
        }
    }

    /// The same values, to read.
    #[inline]
    pub fn array(&self) -> Array<'_> {
        with_array_mut!(self, |values| Value::array(values))
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        self.array().len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A `range` of them.
    #[inline]
    pub fn slice(&mut self, range: Range<usize>) -> ArrayMut<'_> {
        with_array_mut!(self, |values| ResultValue::array_mut(&mut values[range]))
    }

    /// All of them, for a shorter time.
    #[inline]
    pub fn all(&mut self) -> ArrayMut<'_> {
        self.slice(0..self.len())
    }

    /// Removes the first `len` values, or as many as are left, and returns them.
    #[inline]
    pub fn take_front(&mut self, len: usize) -> Self {
        let len = len.min(self.len());
        with_array_mut!(self, |values| ResultValue::array_mut(
            values.split_off_mut(..len).unwrap_or_default()
        ))
    }

    /// See [`Array::chunks`].
    pub fn chunks(mut self, len: usize) -> impl Iterator<Item = Self> + use<'a> {
        (0..self.len().div_ceil(len)).map(move |_| self.take_front(len))
    }

    /// Sets value `index`.
    #[inline(always)]
    pub fn set(&mut self, index: usize, value: Complex64) {
        with_array_mut!(self, |values| values[index] = ResultValue::nearest(value));
    }

    /// Adds to it.
    #[inline(always)]
    pub fn add(&mut self, index: usize, value: Complex64) {
        with_array_mut!(self, |values| values[index] = ResultValue::nearest(values[index].widened() + value));
    }

    /// Sets all to the products of two arrays that have as many values. It is fastest if all three have one complex type.
    pub fn set_products(&mut self, a: Array<'_>, b: Array<'_>) {
        fn of_one_type<T: Real>(products: &mut [Complex<T>], a: &[Complex<T>], b: &[Complex<T>]) {
            vectorised(
                #[inline(always)]
                || products.iter_mut().zip(a.iter().zip(b)).for_each(|(product, (a, b))| *product = a * b),
            );
        }
        match (&mut *self, a, b) {
            (Self::C64(products), Array::C64(a), Array::C64(b)) => of_one_type(products, a, b),
            (Self::C32(products), Array::C32(a), Array::C32(b)) => of_one_type(products, a, b),
            _ => (0..self.len()).for_each(|index| self.set(index, a.get(index) * b.get(index))),
        }
    }

    /// Sets all to zero.
    pub fn clear(&mut self) {
        with_array_mut!(self, |values| bytemuck::fill_zeroes(values));
    }

    /// Sets all to the values of `other`, which has as many.
    pub fn copy_from(&mut self, other: Array<'_>) {
        self.copy_scaled(other, 1.0);
    }

    /// The same times a `factor`.
    pub fn copy_scaled(&mut self, other: Array<'_>, factor: f64) {
        with_array_mut!(self, |slots| with_array!(other, |values| {
            assert_eq!(slots.len(), values.len());
            slots
                .iter_mut()
                .zip(values)
                .for_each(|(slot, value)| *slot = ResultValue::nearest(value.widened() * factor));
        }));
    }
}

/// Values of the type that is chosen when they are made.
#[derive(Debug)]
pub struct Buffer {
    words: Vec<u64>,
    len: usize,
    precision: Precision,
    is_real: bool,
}

impl Buffer {
    /// `len` zeros.
    pub fn zeros(len: usize, precision: Precision, is_real: bool) -> Self {
        let bytes = len * precision.complex_bytes() as usize / if is_real { 2 } else { 1 };
        Self { words: crate::pages::zeros(bytes.div_ceil(size_of::<u64>())), len, precision, is_real }
    }

    /// `len` zeros of a type that holds the values of `other`.
    pub fn like(other: Array<'_>, len: usize) -> Self {
        Self::zeros(len, other.precision(), other.is_real())
    }

    /// A copy of `values`.
    pub fn of(values: Array<'_>) -> Self {
        let mut copy = Self::like(values, values.len());
        copy.array_mut().copy_from(values);
        copy
    }

    /// Its values, to read.
    pub fn array(&self) -> Array<'_> {
        let words = &self.words[..];
        match (self.precision, self.is_real) {
            (Precision::Double, false) => Array::C64(bytemuck::cast_slice(words)),
            (Precision::Single, false) => Array::C32(bytemuck::cast_slice(words)),
            (Precision::Double, true) => Array::F64(bytemuck::cast_slice(words)),
            (Precision::Single, true) => Array::F32(&bytemuck::cast_slice(words)[..self.len]),
        }
    }

    /// Its values, to write.
    pub fn array_mut(&mut self) -> ArrayMut<'_> {
        let words = &mut self.words[..];
        match (self.precision, self.is_real) {
            (Precision::Double, false) => ArrayMut::C64(bytemuck::cast_slice_mut(words)),
            (Precision::Single, false) => ArrayMut::C32(bytemuck::cast_slice_mut(words)),
            (Precision::Double, true) => ArrayMut::F64(bytemuck::cast_slice_mut(words)),
            (Precision::Single, true) => ArrayMut::F32(&mut bytemuck::cast_slice_mut(words)[..self.len]),
        }
    }
}
