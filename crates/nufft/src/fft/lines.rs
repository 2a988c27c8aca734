//! Turns a few columns of a matrix into contiguous *lines*, which an FFT needs, and back.

use std::cell::Cell;
use std::ops::Range;

use ibf_cpu::precision::Real;
use ibf_cpu::simd::Aligned;
use num_complex::Complex;

use crate::buffer::CACHE_LINE;
use crate::tuning::{KEPT_LINES_BYTES, LINES, PANEL_ROWS};

/// A few rows of those columns.
pub(super) type Panel<T> = [[Complex<T>; LINES]; PANEL_ROWS];

thread_local!(static ROOM: Cell<Aligned> = Cell::default());

/// They start on cache lines, and hold old values at first.
pub(super) struct Lines<'a, T> {
    values: &'a mut [Complex<T>],
    len: usize,
    /// The step from one line to the next.
    pitch: usize,
}

/// Gives `work` this `count` of lines of a length, and the `scratch` for an FFT. Each thread keeps the memory, if it is small.
#[inline(always)]
pub(super) fn with_lines<T: Real>(
    count: usize,
    len: usize,
    scratch: usize,
    work: impl FnOnce(Lines<'_, T>, &mut [Complex<T>]),
) {
    let per_cache_line = CACHE_LINE / size_of::<Complex<T>>();
    // An odd number of cache lines apart, the lines do not compete for the same places in the cache.
    let pitch = (len.div_ceil(per_cache_line) | 1) * per_cache_line;
    let (mut room, bytes) = (ROOM.take(), (count * pitch + scratch) * size_of::<Complex<T>>());
    let (values, scratch) =
        bytemuck::cast_slice_mut(room.take(bytes / size_of::<f64>())).split_at_mut(count * pitch);
    work(Lines { values, len, pitch }, scratch);
    if bytes <= KEPT_LINES_BYTES {
        ROOM.set(room);
    }
}

impl<T: Real> Lines<'_, T> {
    #[inline(always)]
    pub(super) fn line(&mut self, index: usize) -> &mut [Complex<T>] {
        &mut self.values[index * self.pitch..][..self.len]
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
            let start = line * self.pitch + slots.start;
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
