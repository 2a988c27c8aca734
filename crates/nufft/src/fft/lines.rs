//! Turns a few columns of a matrix into contiguous *lines*, which an FFT needs, and back.

use std::ops::Range;

use ibf_cpu::precision::Real;
use num_complex::Complex;

use crate::buffer::CACHE_LINE;
use crate::tuning::{LINES, PANEL_ROWS};

/// A few rows of those columns.
pub(super) type Panel<T> = [[Complex<T>; LINES]; PANEL_ROWS];

pub(super) struct Lines<T> {
    values: Vec<Complex<T>>,
    /// Where the first line starts: on a cache line.
    start: usize,
    len: usize,
    /// The step from one line to the next.
    pitch: usize,
}

impl<T: Real> Lines<T> {
    pub(super) fn new(count: usize, len: usize) -> Self {
        let per_cache_line = CACHE_LINE / size_of::<Complex<T>>();
        // An odd number of cache lines apart, the lines do not compete for the same places in the cache.
        let pitch = (len.div_ceil(per_cache_line) | 1) * per_cache_line;
        let values: Vec<Complex<T>> = bytemuck::zeroed_vec(count * pitch + per_cache_line);
        let start = values.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<Complex<T>>();
        Self { values, start, len, pitch }
    }

    #[inline(always)]
    pub(super) fn line(&mut self, index: usize) -> &mut [Complex<T>] {
        &mut self.values[self.start + index * self.pitch..][..self.len]
    }

    /// Copies `panel` to the `slots` of the first `count` lines.
    #[inline(always)]
    pub(super) fn store(&mut self, panel: &Panel<T>, count: usize, slots: Range<usize>) {
        self.for_slots(count, slots, |slot, row, line| *slot = panel[row][line]);
    }

    /// Adds it to them.
    #[inline(always)]
    pub(super) fn add(&mut self, panel: &Panel<T>, count: usize, slots: Range<usize>) {
        self.for_slots(count, slots, |slot, row, line| *slot += panel[row][line]);
    }

    /// Copies them to it.
    #[inline(always)]
    pub(super) fn load(&mut self, panel: &mut Panel<T>, count: usize, slots: Range<usize>) {
        self.for_slots(count, slots, |slot, row, line| panel[row][line] = *slot);
    }

    #[inline(always)]
    fn for_slots(
        &mut self,
        count: usize,
        slots: Range<usize>,
        mut visit: impl FnMut(&mut Complex<T>, usize, usize),
    ) {
        for line in 0..count.min(LINES) {
            let start = self.start + line * self.pitch + slots.start;
            // The compiler unrolls the usual case.
            if slots.len() == PANEL_ROWS {
                for (row, slot) in self.values[start..][..PANEL_ROWS].iter_mut().enumerate() {
                    visit(slot, row, line);
                }
            } else {
                for (row, slot) in self.values[start..][..slots.len()].iter_mut().enumerate() {
                    visit(slot, row, line);
                }
            }
        }
    }
}
