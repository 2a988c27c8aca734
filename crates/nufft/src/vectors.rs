//! The caller's vectors. Their factors, scaling and change of precision happen as they are read and written.

use std::ops::Range;

use ibf_cpu::array::{Array, ArrayMut, ResultValue, Value};
use ibf_cpu::precision::{Real, narrow, power_of_two_near, widen};
use ibf_cpu::simd::prefetch;
use ibf_cpu::{parallel, with_array, with_array_mut};
use num_complex::Complex;

use crate::simd::InstructionSet;
use crate::tuning::{PLAIN_MAGNITUDES, PREFETCH_DISTANCE, TOGETHER, VALUES_PER_TASK};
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
    callers: Option<Array<'a>>,
    own: Option<Array<'a>>,
    conjugated: bool,
}

/// Evaluates `$work` with an iterator over the factors of a [`Diagonal`] in a range. The usual ones get loops of their own.
macro_rules! with_factors {
    ($diagonal:expr, $range:expr, |$factors:ident| $work:expr) => {{
        let (diagonal, range): (&Diagonal<'_>, Range<usize>) = ($diagonal, $range);
        let sign: f64 = diagonal.sign();
        let signed = |factor: c64| c64::new(factor.re, sign * factor.im);
        match (diagonal.callers.xor(diagonal.own), diagonal.is_identity()) {
            (_, true) => {
                let $factors = range.map(|_| 1.0);
                $work
            }
            (Some(Array::C64(factors)), _) => {
                let $factors = factors[range].iter().map(|&factor| signed(factor));
                $work
            }
            (Some(Array::C32(factors)), _) => {
                let $factors = factors[range].iter().map(|&factor| signed(widen(factor)));
                $work
            }
            _ => {
                let $factors = range.map(|index| diagonal.factor(index));
                $work
            }
        }
    }};
}

impl<'a> Diagonal<'a> {
    pub(crate) fn new(callers: Option<Array<'a>>, direction: Direction) -> Self {
        Self { callers, own: None, conjugated: direction == Direction::Adjoint }
    }

    #[inline(always)]
    fn is_identity(&self) -> bool {
        self.callers.is_none() && self.own.is_none()
    }

    /// That of the imaginary parts.
    #[inline(always)]
    fn sign<T: Real>(&self) -> T {
        if self.conjugated { -T::one() } else { T::one() }
    }

    /// The factors, if they are one array in the precision `T`. Where all else is too, nothing need be converted.
    #[inline(always)]
    fn of_type<T: Real>(&self) -> Option<&'a [Complex<T>]> {
        same_type(self.callers.xor(self.own)?)
    }

    #[inline]
    fn factor(&self, index: usize) -> c64 {
        let factor = match (self.callers, self.own) {
            (None, None) => c64::ONE,
            (Some(only), None) | (None, Some(only)) => only.get(index),
            (Some(callers), Some(own)) => callers.get(index) * own.get(index),
        };
        if self.conjugated { factor.conj() } else { factor }
    }
}

/// A vector to read.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub(crate) values: Array<'a>,
    diagonal: Diagonal<'a>,
    scale: f64,
}

/// One vector of a batch, and the place of its result.
pub(crate) struct Vector<'a> {
    pub(crate) input: Input<'a>,
    pub(crate) output: Output<'a>,
}

impl<'a> Input<'a> {
    pub(crate) fn new(values: Array<'a>, diagonal: Diagonal<'a>) -> Self {
        Self { values, diagonal, scale: 1.0 }
    }

    /// With the plan's own `factors` as well. They are conjugated in the adjoint, like the caller's.
    pub(crate) fn times(mut self, factors: Array<'a>) -> Self {
        self.diagonal.own = Some(factors);
        self
    }

    pub(crate) fn scaled(self, scale: f64) -> Self {
        Self { scale, ..self }
    }

    /// Puts the values of `inputs` at each of `indices` side by side.
    pub(crate) fn gather<T: Real, const VECTORS: usize>(
        inputs: [&Self; VECTORS],
        indices: &[u32],
        into: &mut [[Complex<T>; VECTORS]],
        instructions: InstructionSet,
    ) {
        #[inline(always)]
        fn gather<V: Value, T: Real, const VECTORS: usize>(
            vectors: [&[V]; VECTORS],
            (indices, into): (&[u32], &mut [[Complex<T>; VECTORS]]),
        ) {
            let len = vectors[0].len();
            let vectors = vectors.map(|values| &values[..len]);
            for (rank, (slots, &index)) in into.iter_mut().zip(indices).enumerate() {
                let ahead = indices.get(rank + PREFETCH_DISTANCE).map_or(0, |&index| index as usize);
                for (slot, values) in slots.iter_mut().zip(vectors) {
                    prefetch(values, ahead);
                    *slot = narrow(values[index as usize].widened());
                }
            }
        }
        if inputs.iter().all(|input| input.is_bare() && input.scale == 1.0) {
            // All vectors of a batch have one type.
            return instructions.vectorise(
                #[inline(always)]
                || {
                    with_array!(inputs[0].values, |first| gather(
                        inputs.map(|input| input.values.like(first)),
                        (indices, into)
                    ))
                },
            );
        }
        for (vector, input) in inputs.into_iter().enumerate() {
            let factors = input.diagonal.callers.or(input.diagonal.own);
            with_array!(input.values, |values| {
                for (rank, (slots, &index)) in into.iter_mut().zip(indices).enumerate() {
                    let ahead = indices.get(rank + PREFETCH_DISTANCE).map_or(0, |&index| index as usize);
                    prefetch(values, ahead);
                    factors.inspect(|&factors| with_array!(factors, |factors| prefetch(factors, ahead)));
                    slots[vector] = narrow(
                        values[index as usize].widened()
                            * input.diagonal.factor(index as usize)
                            * input.scale,
                    );
                }
            });
        }
    }

    /// Fills `into` with the values from `start` on.
    #[inline(always)]
    pub(crate) fn read<T: Real>(&self, start: usize, into: &mut [Complex<T>]) {
        match (self.values, self.diagonal.is_identity()) {
            (Array::C64(values), true) => scale_into(&values[start..], self.scale, into),
            (Array::C32(values), true) => scale_into(&values[start..], self.scale, into),
            _ => self.read_any(start, into),
        }
    }

    #[inline(never)]
    fn read_any<T: Real>(&self, start: usize, into: &mut [Complex<T>]) {
        let (range, scale) = (start..start + into.len(), self.scale);
        on_256_bits(
            #[inline(always)]
            || {
                if let (Some(values), Some(factors), 1.0) =
                    (same_type::<T>(self.values), self.diagonal.of_type::<T>(), scale)
                {
                    let (sign, values) =
                        (self.diagonal.sign::<T>(), values[range.clone()].iter().zip(&factors[range]));
                    for (slot, (value, factor)) in into.iter_mut().zip(values) {
                        *slot = value * Complex::new(factor.re, sign * factor.im);
                    }
                    return;
                }
                with_array!(self.values.slice(range.clone()), |values| with_factors!(
                    &self.diagonal,
                    range,
                    |factors| {
                        for ((slot, value), factor) in into.iter_mut().zip(values).zip(factors) {
                            *slot = narrow(value.widened() * factor * scale);
                        }
                    }
                ))
            },
        );
    }

    /// Refuses values that are not finite, and scales the others into a range where single precision
    /// neither overflows nor underflows. The inverse scale goes to `output`.
    pub(crate) fn normalise(&mut self, output: &mut Output<'_>) -> Result<(), Error> {
        /// So many values at a time stay in the first cache.
        const AT_A_TIME: usize = 256;
        let len = self.values.len();
        let largest = parallel::map((0..len).step_by(VALUES_PER_TASK), |task| {
            let mut block = [c64::ZERO; AT_A_TIME];
            let of_block = |start: usize| {
                let block = &mut block[..AT_A_TIME.min(len - start)];
                let values = match (self.values, self.diagonal.is_identity()) {
                    (Array::C64(values), true) => &values[start..][..block.len()],
                    _ => {
                        self.read_any(start, block);
                        block
                    }
                };
                Magnitude::of(values, 1)[0]
            };
            (task..len.min(task + VALUES_PER_TASK)).step_by(AT_A_TIME).map(of_block).max().unwrap_or_default()
        });
        let largest = largest.into_iter().max().unwrap_or_default();
        if !largest.size().is_finite() {
            let index = (0..len)
                .position(|index| !(self.values.get(index) * self.diagonal.factor(index)).is_finite());
            return Err(Error::NotFinite { what: "input value", index: index.unwrap_or(0) });
        }
        if !largest.is_plain() {
            self.scale = 1.0 / power_of_two_near(largest.size());
            output.scale /= self.scale;
        }
        Ok(())
    }

    /// Fills `into` with all values, with the effect of [`Input::normalise`].
    pub(crate) fn stage<T: Real>(
        mut self,
        output: &mut Output<'_>,
        into: &mut [Complex<T>],
    ) -> Result<(), Error> {
        let mut read = |input: Self| {
            let tasks =
                (0..).step_by(VALUES_PER_TASK).zip(into[..input.values.len()].chunks_mut(VALUES_PER_TASK));
            let largest = parallel::map(tasks, |(start, values)| {
                input.read_any(start, values);
                Magnitude::of(values, 1)[0]
            });
            largest.into_iter().max().unwrap_or_default()
        };
        // Few inputs need scaling, so it is cheaper to try without than to look first.
        if !read(self).is_plain() {
            self.normalise(output)?;
            read(self);
        }
        Ok(())
    }

    /// Whether it has no factors.
    pub(crate) fn is_bare(&self) -> bool {
        self.diagonal.is_identity()
    }
}

#[inline(always)]
fn same_type<T: Real>(values: Array<'_>) -> Option<&[Complex<T>]> {
    match values {
        Array::C64(values) if size_of::<T>() == size_of::<f64>() => Some(bytemuck::cast_slice(values)),
        Array::C32(values) if size_of::<T>() == size_of::<f32>() => Some(bytemuck::cast_slice(values)),
        _ => None,
    }
}

#[inline(always)]
fn scale_into<S: Real, T: Real>(values: &[Complex<S>], scale: f64, into: &mut [Complex<T>]) {
    let values = &values[..into.len()];
    into.iter_mut().zip(values).for_each(|(slot, &value)| *slot = narrow(widen(value) * scale));
}

/// Runs a closure that is marked `#[inline(always)]`. Its results do not depend on the instruction set.
#[inline(always)]
fn on_256_bits(work: impl FnOnce()) {
    InstructionSet(ibf_cpu::simd::arch()).vectorise(work);
}

/// The largest part of some complex numbers, as its bits. Their order is that of the sizes, with NaN last.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Magnitude(u64);

impl Magnitude {
    /// That of each of so many `vectors`, whose `values` lie side by side. Only the upper 32 bits of each number are compared, which
    /// is faster and enough for a scale.
    pub(crate) fn of<T: Real>(values: &[Complex<T>], vectors: usize) -> [Self; TOGETHER] {
        const WORDS: usize = 2 * TOGETHER;
        let (whole, rest) = bytemuck::cast_slice::<_, i32>(values).as_chunks::<WORDS>();
        let mut largest: [i32; WORDS] =
            std::array::from_fn(|word| rest.get(word).map_or(0, |bits| bits & i32::MAX));
        on_256_bits(
            #[inline(always)]
            || {
                largest = whole.iter().fold(largest, |largest, words| {
                    std::array::from_fn(|word| largest[word].max(words[word] & i32::MAX))
                })
            },
        );
        let mut found = [Self::default(); TOGETHER];
        for (number, value) in bytemuck::cast::<_, [u64; WORDS / 2]>(largest).into_iter().enumerate() {
            let (value_number, bits) = match size_of::<T>() == size_of::<f32>() {
                true => (
                    number,
                    f64::from(f32::from_bits((value as u32).max((value >> 32) as u32))).abs().to_bits(),
                ),
                false => (number / 2, value >> 32 << 32),
            };
            found[value_number % vectors] = found[value_number % vectors].max(Self(bits));
        }
        found
    }

    fn size(self) -> f64 {
        f64::from_bits(self.0)
    }

    /// Whether values of this size need no scaling.
    pub(crate) fn is_plain(self) -> bool {
        PLAIN_MAGNITUDES.contains(&self.size())
    }
}

/// A vector to write or to add to, or a part of one.
pub(crate) struct Output<'a> {
    pub(crate) values: ArrayMut<'a>,
    /// The index of the first of `values` in the whole vector.
    start: usize,
    diagonal: Diagonal<'a>,
    pub(crate) scale: f64,
    adds: bool,
}

impl<'a> Output<'a> {
    pub(crate) fn new(values: ArrayMut<'a>, diagonal: Diagonal<'a>, adds: bool) -> Self {
        Self { values, start: 0, diagonal, scale: 1.0, adds }
    }

    /// See [`Input::times`].
    pub(crate) fn times(mut self, factors: Array<'a>) -> Self {
        self.diagonal.own = Some(factors);
        self
    }

    /// Removes the first `len` values, or as many as are left, and returns them.
    pub(crate) fn take_front(&mut self, len: usize) -> Self {
        let front = Self { values: self.values.take_front(len), ..*self };
        self.start += front.values.len();
        front
    }

    /// Parts of [`VALUES_PER_TASK`] values.
    pub(crate) fn into_tasks(mut self) -> Vec<Self> {
        (0..self.values.len().div_ceil(VALUES_PER_TASK)).map(|_| self.take_front(VALUES_PER_TASK)).collect()
    }

    /// Stores `values` from `offset` on.
    #[inline(always)]
    pub(crate) fn write<T: Real>(&mut self, offset: usize, values: &[Complex<T>]) {
        let (scale, is_plain) = (self.scale, self.diagonal.is_identity() && !self.adds);
        match &mut self.values {
            ArrayMut::C64(slots) if is_plain => {
                scale_into(values, scale, &mut slots[offset..][..values.len()])
            }
            ArrayMut::C32(slots) if is_plain => {
                scale_into(values, scale, &mut slots[offset..][..values.len()])
            }
            _ => self.write_any(offset, values),
        }
    }

    #[inline(never)]
    fn write_any<T: Real>(&mut self, offset: usize, values: &[Complex<T>]) {
        let (first, scale, adds) = (self.start + offset, self.scale, self.adds);
        on_256_bits(
            #[inline(always)]
            || {
                if let (Some(_), Some(factors), 1.0) =
                    (same_type::<T>(self.values.array()), self.diagonal.of_type::<T>(), scale)
                {
                    let slots: &mut [Complex<T>] =
                        with_array_mut!(&mut self.values, |slots| bytemuck::cast_slice_mut(slots));
                    let (sign, zero) = (self.diagonal.sign::<T>(), Complex::new(T::zero(), T::zero()));
                    for (slot, (value, factor)) in
                        slots[offset..].iter_mut().zip(values.iter().zip(&factors[first..]))
                    {
                        *slot = if adds { *slot } else { zero }
                            + value * Complex::new(factor.re, sign * factor.im);
                    }
                    return;
                }
                with_array_mut!(self.values.slice(offset..offset + values.len()), |slots| {
                    with_factors!(&self.diagonal, first..first + values.len(), |factors| {
                        for ((slot, &value), factor) in slots.iter_mut().zip(values).zip(factors) {
                            let before = if adds { slot.widened() } else { c64::ZERO };
                            *slot = ResultValue::nearest(before + widen(value) * scale * factor);
                        }
                    })
                })
            },
        );
    }
}
