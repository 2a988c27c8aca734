//! Where the pixels of a block read some traces.

use std::ops::Deref;

use ibf_cpu::precision::Real;
use ibf_kernel::rows::{MAX_ROWS, TARGETS};

/// The pixels of a *block*. Those with one station are a *row*.
pub(crate) const BLOCK: usize = TARGETS;
pub(crate) type Row<T> = [T; BLOCK];

/// Each trace begins with as many zeros as one reading takes. A pair that does not count reads those.
pub(crate) const SILENCE: u32 = 0;

/// A whole number as a `u32`. Adding 2⁵² leaves it in the low bits; unlike a cast, that can be vectorised.
#[inline(always)]
pub(crate) fn whole(number: f64) -> u32 {
    (number + (1u64 << 52) as f64).to_bits() as u32
}

/// One row.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Reading<T> {
    /// The first sample that each pixel reads.
    pub(crate) starts: Row<u32>,
    /// How far it lies past the middle of its samples.
    pub(crate) offsets: Row<T>,
    /// The real and the imaginary part of its factor, as far as they are used.
    pub(crate) factors: [Row<T>; 2],
    /// Its station's place in the order of the work.
    pub(crate) station: u32,
}

impl<T: Real> Reading<T> {
    /// Sets one `pixel` to read at this `place`, in samples, or if it does not count to read nothing.
    #[inline(always)]
    pub(crate) fn set(&mut self, pixel: usize, place: f64, counts: bool) {
        let place = if counts { place } else { f64::from(SILENCE) };
        let cell = place.floor();
        (self.starts[pixel], self.offsets[pixel]) = (whole(cell), T::narrow(place - cell - 0.5));
    }

    /// Sets so many `parts` of its factors to these `values` times `scale`.
    #[inline(always)]
    pub(crate) fn set_factors(&mut self, values: [&Row<f64>; 2], scale: f64, parts: usize) {
        for part in 0..parts {
            for pixel in 0..BLOCK {
                self.factors[part][pixel] = T::narrow(scale * values[part][pixel]);
            }
        }
    }
}

/// What the weights of a row are like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Weights {
    Zero,
    One,
    /// Each is 1 or 0.
    Mask,
    Any,
    NotFinite,
}

impl Weights {
    /// The two parts of one `row` of `weights`. Those that are left empty are the parts of 1.
    #[inline(always)]
    pub(crate) fn row(weights: &[impl Deref<Target = [f64]>; 2], row: usize) -> [&Row<f64>; 2] {
        [
            weights[0].as_chunks().0.get(row).unwrap_or(&[1.0; BLOCK]),
            weights[1].as_chunks().0.get(row).unwrap_or(&[0.0; BLOCK]),
        ]
    }

    /// The imaginary parts are left out if they are known to be 0.
    #[inline(always)]
    pub(crate) fn of(re: &Row<f64>, im: Option<&Row<f64>>) -> Self {
        /// The bits that any of some values has. Whole words stay in the lanes of their values.
        #[inline(always)]
        fn any(values: &Row<f64>, bits: impl Fn(f64) -> u64) -> u64 {
            values.iter().fold(0, |any, &value| any | bits(value))
        }
        let size = |value: f64| value.abs().to_bits();
        // Only the largest exponent carries into the sign.
        let are_finite = |values| any(values, |value| size(value) + (1 << 52)) >> 63 == 0;
        let is_complex = im.is_some_and(|im| any(im, size) != 0);
        if !is_complex && re[0] == 1.0 && any(re, |value| value.to_bits() ^ 1f64.to_bits()) == 0 {
            Self::One
        } else if !is_complex && re[0] == 0.0 && any(re, size) == 0 {
            Self::Zero
        } else if !is_complex
            && [0.0, 1.0].contains(&re[0])
            && any(re, |value| size(value * (value - 1.0))) == 0
        {
            Self::Mask
        } else if are_finite(re) && im.is_none_or(are_finite) {
            Self::Any
        } else {
            Self::NotFinite
        }
    }

    /// Whether they are more than a choice of pixels.
    pub(crate) fn are_factors(self) -> bool {
        !matches!(self, Self::One | Self::Mask)
    }
}

/// Some rows, whose factors have so many `parts`. With none, they are 1.
#[derive(Clone, Copy)]
pub(crate) struct Readings<'a, T> {
    pub(crate) rows: &'a [Reading<T>],
    pub(crate) parts: usize,
}

/// What takes readings as they are found.
pub(crate) type Sink<'a, T> = &'a mut dyn FnMut(Readings<'_, T>);

/// Gathers rows, those with and those without factors apart, until there are enough for a sink.
pub(crate) struct Queues<T> {
    rows: [Vec<Reading<T>>; 2],
    lens: [usize; 2],
    /// The parts of the factors, where there are any.
    pub(crate) parts: usize,
}

impl<T: Real> Queues<T> {
    pub(crate) fn new(parts: usize) -> Self {
        let zeros = [T::zero(); BLOCK];
        let empty = Reading { starts: [SILENCE; BLOCK], offsets: zeros, factors: [zeros; 2], station: 0 };
        Self { rows: [vec![empty; MAX_ROWS], vec![empty; MAX_ROWS]], lens: [0; 2], parts }
    }

    /// The row to fill next.
    #[inline(always)]
    pub(crate) fn next(&mut self, has_factors: bool) -> &mut Reading<T> {
        &mut self.rows[usize::from(has_factors)][self.lens[usize::from(has_factors)]]
    }

    /// Accepts that row.
    #[inline(always)]
    pub(crate) fn push(&mut self, has_factors: bool, station: u32, sink: Sink<'_, T>) {
        self.next(has_factors).station = station;
        self.lens[usize::from(has_factors)] += 1;
        if self.lens[usize::from(has_factors)] == MAX_ROWS {
            self.hand_over(usize::from(has_factors), sink);
        }
    }

    pub(crate) fn flush(&mut self, sink: Sink<'_, T>) {
        (0..2).for_each(|queue| self.hand_over(queue, sink));
    }

    fn hand_over(&mut self, queue: usize, sink: Sink<'_, T>) {
        let rows = &self.rows[queue][..std::mem::take(&mut self.lens[queue])];
        if !rows.is_empty() {
            sink(Readings { rows, parts: queue * self.parts });
        }
    }
}
