//! What a pass reads from and writes to.

use ibf_cpu::precision::Real;
use ibf_cpu::with_array;
use num_complex::Complex;

use crate::buffer::CACHE_LINE;
use crate::tuning::LINES;
use crate::vectors::{Input, Output};

#[derive(Clone, Copy)]
pub(crate) enum Source<'a, T> {
    Work(&'a [Complex<T>]),
    Caller(Input<'a>),
}

impl<T: Real> Source<'_, T> {
    /// Puts `len` values from `start` on into `row`, and zeros after them.
    #[inline(always)]
    pub(crate) fn read(&self, start: usize, len: usize, row: &mut [Complex<T>; LINES]) {
        // A whole row has a length that the compiler knows.
        if len == LINES {
            self.fill(start, row);
        } else {
            bytemuck::write_zeroes(row);
            if len > 0 {
                self.fill(start, &mut row[..len]);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn fill(&self, start: usize, into: &mut [Complex<T>]) {
        match self {
            Self::Work(values) => into.copy_from_slice(&values[start..][..into.len()]),
            Self::Caller(input) => input.read(start, into),
        }
    }

    /// Hints that `len` values from `start` on will be read.
    #[inline(always)]
    pub(super) fn prefetch(&self, start: usize, len: usize) {
        match self {
            Self::Work(values) => prefetch(values, start, len),
            Self::Caller(input) => {
                with_array!(input.values, |values| prefetch(values, start, len))
            }
        }
    }
}

pub(crate) enum Sink<'a, T> {
    Work(&'a mut [Complex<T>]),
    Caller(Output<'a>),
    /// One step of Horner's rule: each sum is multiplied by its ratio, and the new value added.
    Horner {
        sums: &'a mut [Complex<T>],
        ratios: &'a [Complex<T>],
    },
}

impl<T: Real> Sink<'_, T> {
    /// Removes the first `len` places, which must exist, and returns them.
    pub(crate) fn take_front(&mut self, len: usize) -> Self {
        const ENOUGH: &str = "a sink has a place for every result";
        match self {
            Self::Work(values) => Self::Work(values.split_off_mut(..len).expect(ENOUGH)),
            Self::Caller(output) => Self::Caller(output.take_front(len)),
            Self::Horner { sums, ratios } => Self::Horner {
                sums: sums.split_off_mut(..len).expect(ENOUGH),
                ratios: ratios.split_off(..len).expect(ENOUGH),
            },
        }
    }

    #[inline(always)]
    pub(crate) fn write(&mut self, offset: usize, values: &[Complex<T>]) {
        match self {
            Self::Work(slots) => slots[offset..][..values.len()].copy_from_slice(values),
            Self::Caller(output) => output.write(offset, values),
            Self::Horner { sums, ratios } => {
                for ((sum, ratio), value) in sums[offset..].iter_mut().zip(&ratios[offset..]).zip(values) {
                    *sum = *sum * ratio + value;
                }
            }
        }
    }

    /// Hints that `len` places from `start` on will be written.
    #[inline(always)]
    pub(super) fn prefetch(&self, start: usize, len: usize) {
        match self {
            Self::Work(values) | Self::Horner { sums: values, .. } => prefetch(values, start, len),
            Self::Caller(output) => {
                with_array!(output.values.array(), |values| prefetch(values, start, len))
            }
        }
    }
}

/// If the values start inside a cache line, that one came with the columns before them.
#[inline(always)]
fn prefetch<V>(values: &[V], start: usize, len: usize) {
    let per_cache_line = CACHE_LINE / size_of::<V>();
    for line in 0..len.div_ceil(per_cache_line) {
        ibf_cpu::simd::prefetch(values, start + (line + 1) * per_cache_line - 1);
    }
}
