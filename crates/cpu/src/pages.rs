//! Large buffers on huge pages. With small ones, the first touch of a buffer takes several times as long as filling it, and
//! a pass over stored factors waits for address translation about a fifth of the time.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;

const HUGE_PAGE: usize = 2 << 20;

/// `len` zeros, on huge pages where the system gives them.
pub fn zeros<T: Pod>(len: usize) -> Vec<T> {
    let mut values = bytemuck::zeroed_vec(len);
    advise(bytemuck::cast_slice_mut(&mut values), Advice::HugePages);
    values
}

/// Values that start on a cache line, so that no register of them lies in two.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct Lined<T> {
    values: Vec<T>,
    used: Range<usize>,
}

impl<T: Pod> Lined<T> {
    /// See [`zeros`].
    pub fn zeros(len: usize) -> Self {
        const LINE: usize = 64;
        let values: Vec<T> = zeros(len + LINE / size_of::<T>());
        let first = values.as_ptr().addr().wrapping_neg() % LINE / size_of::<T>();
        Self { values, used: first..first + len }
    }

    /// Makes room for `len` values or more, and keeps those that it has.
    pub fn grow_to(&mut self, len: usize) {
        if len > self.len() {
            let larger = Self::zeros(len.max(2 * self.len()));
            let old = std::mem::replace(self, larger);
            self[..old.len()].copy_from_slice(&old);
        }
    }
}

impl<T> Deref for Lined<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.values[self.used.clone()]
    }
}

impl<T> DerefMut for Lined<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.values[self.used.clone()]
    }
}

/// Frees `values`, and if they are large gives their pages back. The allocator would keep them beside whatever is mapped next.
pub fn release<T: Pod>(mut values: Vec<T>) {
    if size_of_val(&values[..]) >= 8 * HUGE_PAGE {
        advise(bytemuck::cast_slice_mut(&mut values), Advice::Unneeded);
    }
}

/// Asks the allocator to give back the pages of all that has been freed. That pays after many buffers too small for [`release`].
#[doc(hidden)]
#[allow(unsafe_code)]
pub fn trim() {
    // SAFETY: it takes no pointer, locks what it touches, and leaves all memory that is in use as it is.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Advice {
    HugePages,
    Unneeded,
}

/// `values` and `padding` zeros, in a buffer from [`zeros`]. The old one shrinks as the new one fills,
/// so that the two never exist whole.
pub fn settled<T: Pod>(mut values: Vec<T>, padding: usize) -> Vec<T> {
    let mut settled = zeros(values.len() + padding);
    while !values.is_empty() {
        let start = values.len().saturating_sub(4 * HUGE_PAGE / size_of::<T>());
        settled[start..values.len()].copy_from_slice(&values[start..]);
        values.truncate(start);
        values.shrink_to_fit();
    }
    settled
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn advise(bytes: &mut [u8], advice: Advice) {
    let advice = if advice == Advice::HugePages { libc::MADV_HUGEPAGE } else { libc::MADV_DONTNEED };
    let whole = bytes
        .get_mut(bytes.as_ptr().addr().wrapping_neg() % HUGE_PAGE..)
        .filter(|rest| rest.len() >= HUGE_PAGE);
    if let Some(whole) = whole {
        // SAFETY: the range lies within `bytes`, which is borrowed mutably here. Neither advice changes its protection, and
        // the second at most sets it to zeros, which are valid bytes. A refusal changes nothing.
        unsafe { libc::madvise(whole.as_mut_ptr().cast(), whole.len() / HUGE_PAGE * HUGE_PAGE, advice) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise(_: &mut [u8], _: Advice) {}

#[cfg(test)]
mod tests {
    #[test]
    fn settling_keeps_every_value() {
        let values: Vec<u32> = (0..5_000_003).collect();
        assert_eq!(super::settled(values.clone(), 2), [values, vec![0, 0]].concat());
    }
}
