//! The caller's vectors. Their factors, scaling and change of precision happen as they are read and written.

use std::ops::Range;

use ibf_cpu::parallel;
use ibf_cpu::precision::{Real, narrow, power_of_two_near, widen};
use num_complex::Complex;

use crate::simd::InstructionSet;
use crate::tuning::{PLAIN_MAGNITUDES, VALUES_PER_TASK};
use crate::{Direction, Error, c64};

/// A vector of this length, whose values `fill` writes in parallel. It is given their range, and zeros.
pub(crate) fn tabulate<V: Send + bytemuck::Pod>(
    len: usize,
    fill: &(dyn Fn(Range<usize>, &mut [V]) + Sync),
) -> Vec<V> {
    let mut values = ibf_cpu::pages::zeros(len);
    parallel::for_each(
        (0..).step_by(VALUES_PER_TASK).zip(values.chunks_mut(VALUES_PER_TASK)),
        |(start, values)| {
            fill(start..start + values.len(), values);
        },
    );
    values
}

/// Writes, for a range of values, the turns and the divisors. It is given zeros and ones.
type Polar<'a> = dyn Fn(Range<usize>, &mut [f64], &mut [f64]) + Sync + 'a;

/// A vector of `exp(2πi · turns) / divisor`.
pub(crate) fn factors<T: Real>(len: usize, polar: &Polar<'_>) -> Vec<Complex<T>> {
    tabulate(len, &|range, factors: &mut [Complex<T>]| {
        let [mut re, mut im, mut divisors] = [0.0, 0.0, 1.0].map(|value| vec![value; range.len()]);
        polar(range, &mut re, &mut divisors);
        ibf_cpu::cis::cis_in_place(&mut re, &mut im, 0.0);
        for (factor, ((re, im), divisor)) in factors.iter_mut().zip(re.into_iter().zip(im).zip(divisors)) {
            *factor = narrow(c64::new(re, im) / divisor);
        }
    })
}

/// A factor for each value of a vector: the product of the caller's and the plan's own, where they exist.
#[derive(Clone, Copy, Default)]
pub(crate) struct Diagonal<'a> {
    factors: [Option<&'a [c64]>; 2],
    conjugated: bool,
}

impl<'a> Diagonal<'a> {
    pub(crate) fn new(callers: Option<&'a [c64]>, direction: Direction) -> Self {
        Self { factors: [callers, None], conjugated: direction == Direction::Adjoint }
    }

    #[inline(always)]
    fn is_identity(&self) -> bool {
        self.factors[0].is_none() && self.factors[1].is_none()
    }

    #[inline(always)]
    fn times(&self, index: usize, value: c64) -> c64 {
        let factor = match self.factors {
            [None, None] => return value,
            [Some(only), None] | [None, Some(only)] => only[index],
            [Some(callers), Some(own)] => callers[index] * own[index],
        };
        value * if self.conjugated { factor.conj() } else { factor }
    }
}

/// A vector to read.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub(crate) values: &'a [c64],
    diagonal: Diagonal<'a>,
    scale: f64,
}

impl<'a> Input<'a> {
    pub(crate) fn new(values: &'a [c64], diagonal: Diagonal<'a>) -> Self {
        Self { values, diagonal, scale: 1.0 }
    }

    /// With the plan's own `factors` as well. They are conjugated in the adjoint, like the caller's.
    pub(crate) fn times(mut self, factors: &'a [c64]) -> Self {
        self.diagonal.factors[1] = Some(factors);
        self
    }

    pub(crate) fn scaled(self, scale: f64) -> Self {
        Self { scale, ..self }
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> c64 {
        self.diagonal.times(index, self.values[index]) * self.scale
    }

    /// Asks the cache for all that [`Input::get`] will read.
    #[inline(always)]
    pub(crate) fn prefetch(&self, instructions: InstructionSet, index: usize) {
        instructions.prefetch(self.values, index);
        for factors in self.diagonal.factors.into_iter().flatten() {
            instructions.prefetch(factors, index);
        }
    }

    /// Fills `into` with the values from `start` on.
    #[inline(always)]
    pub(crate) fn read<T: Real>(&self, start: usize, into: &mut [Complex<T>]) {
        if self.diagonal.is_identity() {
            let values = &self.values[start..][..into.len()];
            for (slot, value) in into.iter_mut().zip(values) {
                *slot = narrow(value * self.scale);
            }
        } else {
            for (slot, index) in into.iter_mut().zip(start..) {
                *slot = narrow(self.get(index));
            }
        }
    }

    /// Refuses values that are not finite, and scales the others into a range where single precision
    /// neither overflows nor underflows. The inverse scale goes to `output`.
    pub(crate) fn normalise(&mut self, output: &mut Output<'_>) -> Result<(), Error> {
        let tasks = self.values.chunks(VALUES_PER_TASK).enumerate();
        let largest = parallel::map(tasks, |(task, values)| {
            let start = task * VALUES_PER_TASK;
            let sizes = values.iter().zip(start..).map(|(&value, index)| self.diagonal.times(index, value));
            sizes.map(Magnitude::of).max().unwrap_or_default()
        });
        self.rescale(largest.into_iter().max().unwrap_or_default(), output).map(|_| ())
    }

    /// [`Input::normalise`] where the `largest` value is known. Returns whether the scale has changed.
    pub(crate) fn rescale(&mut self, largest: Magnitude, output: &mut Output<'_>) -> Result<bool, Error> {
        let largest = f64::from_bits(largest.0);
        if !largest.is_finite() {
            let index = (0..self.values.len()).position(|index| !self.get(index).is_finite());
            return Err(Error::NotFinite { what: "input value", index: index.unwrap_or(0) });
        }
        if largest == 0.0 || PLAIN_MAGNITUDES.contains(&largest) {
            return Ok(false);
        }
        self.scale = 1.0 / power_of_two_near(largest);
        output.scale /= self.scale;
        Ok(true)
    }
}

/// The larger part of a complex number, as its bits. Their order is that of the sizes, with NaN last.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Magnitude(u64);

impl Magnitude {
    #[inline(always)]
    pub(crate) fn of(value: c64) -> Self {
        Self(value.re.abs().to_bits().max(value.im.abs().to_bits()))
    }
}

/// A vector to write or to add to, or a part of one.
pub(crate) struct Output<'a> {
    pub(crate) values: &'a mut [c64],
    /// The index of the first of `values` in the whole vector.
    start: usize,
    diagonal: Diagonal<'a>,
    pub(crate) scale: f64,
    adds: bool,
}

impl<'a> Output<'a> {
    pub(crate) fn new(values: &'a mut [c64], diagonal: Diagonal<'a>, adds: bool) -> Self {
        Self { values, start: 0, diagonal, scale: 1.0, adds }
    }

    /// See [`Input::times`].
    pub(crate) fn times(mut self, factors: &'a [c64]) -> Self {
        self.diagonal.factors[1] = Some(factors);
        self
    }

    /// Removes the first `len` values, or as many as are left, and returns them.
    pub(crate) fn take_front(&mut self, len: usize) -> Self {
        let len = len.min(self.values.len());
        let (front, rest) = std::mem::take(&mut self.values).split_at_mut(len);
        let front = Self { values: front, ..*self };
        self.values = rest;
        self.start += len;
        front
    }

    /// Parts of [`VALUES_PER_TASK`] values.
    pub(crate) fn into_tasks(mut self) -> Vec<Self> {
        (0..self.values.len().div_ceil(VALUES_PER_TASK)).map(|_| self.take_front(VALUES_PER_TASK)).collect()
    }

    /// Stores `values` from `offset` on.
    #[inline(always)]
    pub(crate) fn write<T: Real>(&mut self, offset: usize, values: &[Complex<T>]) {
        let slots = self.values[offset..][..values.len()].iter_mut().zip(values);
        let scale = self.scale;
        if !self.diagonal.is_identity() {
            for ((slot, &value), index) in slots.zip(self.start + offset..) {
                let value = self.diagonal.times(index, widen(value) * scale);
                *slot = if self.adds { *slot + value } else { value };
            }
        } else if self.adds {
            slots.for_each(|(slot, &value)| *slot += widen(value) * scale);
        } else {
            slots.for_each(|(slot, &value)| *slot = widen(value) * scale);
        }
    }
}
