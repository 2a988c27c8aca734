//! Asks for memory before it is needed. Blocks are so small that the processor, busy with one, does
//! not look far enough ahead by itself.

/// The bytes of a cache line.
pub(crate) const LINE: usize = 64;
/// How far ahead entries are asked for, in bytes.
const AHEAD: usize = 4096;

/// Hints that the line `offset` bytes past the start of `values` will be read. It may lie anywhere.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T>(values: &[T], offset: usize) {
    let address = values.as_ptr().cast::<i8>().wrapping_add(offset);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch never faults and changes no memory,
    // whatever its address.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address, std::arch::x86_64::_MM_HINT_T2);
    }
    _ = address;
}

/// Asks for as many entries as the `count` that are about to be read, but [`AHEAD`] of them. Every line must be asked
/// for: with only the first few of each block, an apply is slower than with none.
#[inline(always)]
pub(crate) fn prefetch_ahead<T>(entries: &[T], count: usize) {
    for line in 0..(count * size_of::<T>()).div_ceil(LINE) {
        prefetch(entries, AHEAD + line * LINE);
    }
}

/// Memory that is asked for a line at a time, between other work.
pub(crate) struct Upcoming<'a> {
    lines: std::slice::Chunks<'a, faer::c64>,
}

impl<'a> Upcoming<'a> {
    #[inline(always)]
    pub(crate) fn new(values: &'a [faer::c64]) -> Self {
        Self { lines: values.chunks(LINE / size_of::<faer::c64>()) }
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self, lines: usize) {
        for line in self.lines.by_ref().take(lines) {
            prefetch(line, 0);
        }
    }
}
