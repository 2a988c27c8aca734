//! Working memory that is kept between applies, since touching fresh pages costs as much as an FFT.

use std::sync::{Mutex, PoisonError};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::Error;
use crate::tuning::{SPARE_BYTES, SPARE_PARTS};

pub(crate) const CACHE_LINE: usize = 64;

/// The memory of pools that have ended, the latest last. Nobody waits for it: see [`ibf_cpu::Memo`].
static SPARE: Mutex<Vec<MmapMut>> = Mutex::new(Vec::new());

/// Lends each running apply `N` buffers of `V`. They start on cache lines and hold old values.
pub(crate) struct Pool<V, const N: usize> {
    lens: [usize; N],
    idle: Mutex<Vec<MmapMut>>,
    values: std::marker::PhantomData<V>,
}

impl<V: Pod, const N: usize> Pool<V, N> {
    /// Reserves the first set at once, so that a plan fails when it is made and not when it is used.
    pub(crate) fn new(lens: [usize; N]) -> Result<Self, Error> {
        let pool = Self::unreserved(lens);
        pool.lend(|_| Ok(()))?;
        Ok(pool)
    }

    /// One that takes no memory until it is used.
    pub(crate) fn unreserved(lens: [usize; N]) -> Self {
        Self { lens, idle: Mutex::default(), values: std::marker::PhantomData }
    }

    pub(crate) fn lend(&self, work: impl FnOnce([&mut [V]; N]) -> Result<(), Error>) -> Result<(), Error> {
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut memory = idle.map_or_else(|| self.allocate(), Ok)?;
        let mut rest = &mut memory[..];
        let buffers = self.lens.map(|len| {
            let (bytes, after) = std::mem::take(&mut rest).split_at_mut(Self::padded_bytes(len));
            rest = after;
            &mut bytemuck::cast_slice_mut(bytes)[..len]
        });
        let result = work(buffers);
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push(memory);
        result
    }

    fn padded_bytes(len: usize) -> usize {
        (len.max(1) * size_of::<V>()).next_multiple_of(CACHE_LINE)
    }

    fn allocate(&self) -> Result<MmapMut, Error> {
        let bytes: usize = self.lens.into_iter().map(Self::padded_bytes).sum();
        if let Ok(mut spare) = SPARE.try_lock()
            && let Some(place) = spare.iter().rposition(|memory| (bytes..2 * bytes).contains(&memory.len()))
        {
            return Ok(spare.remove(place));
        }
        let memory = MmapMut::map_anon(bytes).map_err(|_| Error::Allocation(bytes as u64))?;
        // A column of a grid touches a small page for each row. If huge pages are refused, it is only slower.
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        Ok(memory)
    }
}

impl<V, const N: usize> Drop for Pool<V, N> {
    fn drop(&mut self) {
        let Ok(mut spare) = SPARE.try_lock() else { return };
        let idle = self.idle.get_mut().unwrap_or_else(PoisonError::into_inner);
        spare.extend(idle.drain(..).filter(|memory| memory.len() <= SPARE_BYTES));
        while spare.len() > SPARE_PARTS
            || spare.iter().map(|memory| memory.len()).sum::<usize>() > SPARE_BYTES
        {
            spare.remove(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_are_reused_but_never_shared() {
        let pool = Pool::<u32, 3>::new([3, 0, 100]).unwrap();
        let outer = pool.lend(|[first, empty, last]| {
            assert_eq!([first.len(), empty.len(), last.len()], [3, 0, 100]);
            assert_eq!(last.as_ptr().addr() % CACHE_LINE, 0);
            first.fill(7);
            pool.lend(|[other, ..]| {
                assert_ne!(other, [7; 3]);
                Ok(())
            })
        });
        let again = pool.lend(|[first, ..]| {
            assert_eq!(first, [7; 3]);
            Ok(())
        });
        assert_eq!(outer.and(again), Ok(()));
    }
}
