//! Memory that is reused from box to box and from apply to apply, since fresh pages are slow.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use ibf_kernel::simd::Aligned;

use super::matrix::Matrix;
use super::octet::Octet;

/// Locks `mutex`. A kernel's panic spoils nothing that is kept under one.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Idle coefficient buffers, by size.
#[derive(Default)]
pub(crate) struct Pool(Mutex<BTreeMap<usize, Vec<Vec<Octet>>>>);

/// Coefficients that return to their pool when dropped.
pub(crate) struct Buffer<'a> {
    pool: &'a Pool,
    octets: Vec<Octet>,
    len: usize,
}

impl Pool {
    /// `len` octets, holding whatever was there before.
    pub(crate) fn take(&self, len: usize) -> Buffer<'_> {
        // Few sizes, a quarter apart, let levels share buffers.
        let size = len.next_multiple_of(1.max(len.next_power_of_two() / 8));
        let idle = lock(&self.0).range_mut(size..=2 * size).find_map(|(_, buffers)| buffers.pop());
        Buffer { pool: self, octets: idle.unwrap_or_else(|| vec![Octet::default(); size]), len }
    }

    pub(crate) fn zeros(&self, len: usize) -> Buffer<'_> {
        let mut buffer = self.take(len);
        buffer.fill(Octet::default());
        buffer
    }

    pub(crate) fn clear(&self) {
        lock(&self.0).clear();
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        lock(&self.pool.0).entry(self.octets.len()).or_default().push(std::mem::take(&mut self.octets));
    }
}

impl Deref for Buffer<'_> {
    type Target = [Octet];

    fn deref(&self) -> &[Octet] {
        &self.octets[..self.len]
    }
}

impl DerefMut for Buffer<'_> {
    fn deref_mut(&mut self) -> &mut [Octet] {
        &mut self.octets[..self.len]
    }
}

/// A thread's small working arrays.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(crate) phases: Aligned,
    pub(crate) factors: Aligned,
    pub(crate) amplitudes: Vec<f64>,
    pub(crate) octets: [Vec<Octet>; 3],
    pub(crate) matrices: [Matrix; 3],
}

/// Runs `work` with this thread's scratch; with a fresh one if a kernel has come back in here.
pub(crate) fn with_scratch<T>(work: impl FnOnce(&mut Scratch) -> T) -> T {
    thread_local!(static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) });
    let mut scratch = SCRATCH.take().unwrap_or_default();
    let result = work(&mut scratch);
    SCRATCH.set(Some(scratch));
    result
}

/// The first `len` octets of `buffer`, which grows as needed.
pub(crate) fn grown(buffer: &mut Vec<Octet>, len: usize) -> &mut [Octet] {
    if buffer.len() < len {
        buffer.resize(len, Octet::default());
    }
    &mut buffer[..len]
}
