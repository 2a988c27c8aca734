//! Memory that is reused from box to box and from apply to apply, since fresh pages are slow.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use ibf_kernel::simd::Aligned;

use super::factors::Phases;
use super::octet::Octet;

/// Locks `mutex`. A kernel's panic spoils nothing that is kept under one.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A cache line: room for octets of either precision.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([u64; 8]);

fn lines<O>(octets: usize) -> usize {
    octets * (size_of::<O>() / size_of::<Line>())
}

/// Idle coefficient buffers, by size.
#[derive(Default)]
pub(crate) struct Pool(Mutex<BTreeMap<usize, Vec<Vec<Line>>>>);

/// Coefficients that return to their pool when dropped.
pub(crate) struct Buffer<'a, O> {
    pool: &'a Pool,
    lines: Vec<Line>,
    len: usize,
    octets: PhantomData<O>,
}

impl Pool {
    /// `len` octets, holding whatever was there before.
    pub(crate) fn take<O: Octet>(&self, len: usize) -> Buffer<'_, O> {
        let len = lines::<O>(len);
        // Few sizes, a quarter apart, let levels share buffers.
        let size = len.next_multiple_of(1.max(len.next_power_of_two() / 8));
        let idle = lock(&self.0).range_mut(size..=2 * size).find_map(|(_, buffers)| buffers.pop());
        Buffer {
            pool: self,
            lines: idle.unwrap_or_else(|| vec![Line::default(); size]),
            len,
            octets: PhantomData,
        }
    }

    pub(crate) fn zeros<O: Octet>(&self, len: usize) -> Buffer<'_, O> {
        let mut buffer = self.take(len);
        buffer.fill(O::default());
        buffer
    }

    pub(crate) fn clear(&self) {
        lock(&self.0).clear();
    }
}

impl<O> Drop for Buffer<'_, O> {
    fn drop(&mut self) {
        lock(&self.pool.0).entry(self.lines.len()).or_default().push(std::mem::take(&mut self.lines));
    }
}

impl<O: Octet> Deref for Buffer<'_, O> {
    type Target = [O];

    fn deref(&self) -> &[O] {
        cast_slice(&self.lines[..self.len])
    }
}

impl<O: Octet> DerefMut for Buffer<'_, O> {
    fn deref_mut(&mut self) -> &mut [O] {
        cast_slice_mut(&mut self.lines[..self.len])
    }
}

/// A thread's small working arrays.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(crate) phases: Phases,
    /// For phases that are worked out from those.
    pub(crate) turns: Aligned,
    pub(crate) factors: Octets,
    pub(crate) values: [Octets; 2],
}

/// An array of octets that only ever grows.
#[derive(Default)]
pub(crate) struct Octets(Vec<Line>);

impl Octets {
    /// The first `len` octets, holding whatever was there before.
    pub(crate) fn take<O: Octet>(&mut self, len: usize) -> &mut [O] {
        let len = lines::<O>(len);
        if self.0.len() < len {
            self.0.resize(len, Line::default());
        }
        cast_slice_mut(&mut self.0[..len])
    }

    /// The same for `len` pairs of them.
    pub(crate) fn pairs<O: Octet>(&mut self, len: usize) -> &mut [[O; 2]] {
        self.take(2 * len).as_chunks_mut().0
    }
}

/// Runs `work` with this thread's scratch; with a fresh one if a kernel has come back in here.
pub(crate) fn with_scratch<T>(work: impl FnOnce(&mut Scratch) -> T) -> T {
    thread_local!(static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) });
    let mut scratch = SCRATCH.take().unwrap_or_default();
    let result = work(&mut scratch);
    SCRATCH.set(Some(scratch));
    result
}
