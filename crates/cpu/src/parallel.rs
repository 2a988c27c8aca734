//! Tasks on the current rayon pool.
//!
//! Each use of rayon's own iterators compiles its whole scheduler again. These functions hand it a `dyn` closure, so it is
//! compiled once. That costs some nanoseconds for each task, which should therefore take a microsecond or more.

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

thread_local!(static IS_ALONE: Cell<bool> = const { Cell::new(false) });

/// Runs `work` with all its tasks on this thread. Handing small work to a pool of one takes longer than doing it.
pub fn alone<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_ALONE.set(self.0);
        }
    }
    let _restore = Restore(IS_ALONE.replace(true));
    work()
}

/// The number of threads that share tasks.
pub fn threads() -> usize {
    if IS_ALONE.get() { 1 } else { rayon::current_num_threads() }
}

/// Runs `work` on each of `tasks`.
pub fn for_each<T: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    Slots::filled(tasks).for_each(&work);
}

/// What `work` gives for each of `tasks`, in their order.
pub fn map<T: Send, U: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) -> U + Sync) -> Vec<U> {
    Slots::filled(tasks).map(&work)
}

/// [`map`] for tasks that need scratch. Neighbouring tasks share one, which `scratch` makes.
pub fn map_with<T: Send, S, U: Send>(
    tasks: impl IntoIterator<Item = T>,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, T) -> U + Sync,
) -> Vec<U> {
    let tasks = Slots::filled(tasks);
    let results = Slots::empty(tasks.0.len());
    for_each_run(tasks.0.len(), &|run| {
        let mut scratch = scratch();
        for index in run {
            results.put(index, work(&mut scratch, tasks.take(index)));
        }
    });
    results.into_values()
}

/// Values on their way to or from other threads. Its methods are compiled once for each type of value, and not again for
/// each caller. Their loops are plain, since `collect` takes several times as long to compile.
struct Slots<T>(Vec<Mutex<Option<T>>>);

impl<T: Send> Slots<T> {
    fn filled(values: impl IntoIterator<Item = T>) -> Self {
        let mut slots = Self(Vec::new());
        for value in values {
            slots.push(Some(value));
        }
        slots
    }

    #[inline(never)]
    fn empty(count: usize) -> Self {
        let mut slots = Self(Vec::with_capacity(count));
        for _ in 0..count {
            slots.push(None);
        }
        slots
    }

    #[inline(never)]
    fn push(&mut self, value: Option<T>) {
        self.0.push(Mutex::new(value));
    }

    fn put(&self, index: usize, value: T) {
        self.replace(index, Some(value));
    }

    fn take(&self, index: usize) -> T {
        self.replace(index, None).expect("each slot is emptied once")
    }

    #[inline(never)]
    fn replace(&self, index: usize, value: Option<T>) -> Option<T> {
        std::mem::replace(&mut self.0[index].lock().unwrap_or_else(PoisonError::into_inner), value)
    }

    #[inline(never)]
    fn into_values(self) -> Vec<T> {
        let mut values = Vec::with_capacity(self.0.len());
        for index in 0..self.0.len() {
            values.push(self.take(index));
        }
        values
    }

    #[inline(never)]
    fn for_each(self, work: &(dyn Fn(T) + Sync)) {
        for_each_index(self.0.len(), &|index| work(self.take(index)));
    }

    #[inline(never)]
    fn map<U: Send>(self, work: &(dyn Fn(T) -> U + Sync)) -> Vec<U> {
        let results = Slots::empty(self.0.len());
        for_each_index(self.0.len(), &|index| results.put(index, work(self.take(index))));
        results.into_values()
    }
}

/// Runs two tasks, perhaps at once.
pub fn join<A: Send, B: Send>(a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
    fn erased(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
        _ = if IS_ALONE.get() { (a(), b()) } else { rayon::join(a, b) };
    }
    let (mut a, mut b, mut first, mut second) = (Some(a), Some(b), None, None);
    erased(&mut || first = a.take().map(|a| a()), &mut || second = b.take().map(|b| b()));
    first.zip(second).expect("both have run")
}

/// Runs `work` on a thread of the pool. The many small parallel loops in it then need not wake another.
pub fn on_worker<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    fn erased(work: &mut (dyn FnMut() + Send)) {
        if IS_ALONE.get() { work() } else { rayon::scope(|_| work()) }
    }
    let (mut work, mut result) = (Some(work), None);
    erased(&mut || result = work.take().map(|work| work()));
    result.expect("it has run")
}

/// Runs `work` on runs of indices that together make `0..count`.
fn for_each_run(count: usize, work: &(dyn Fn(Range<usize>) + Sync)) {
    /// With this many runs for each thread, threads that finish early find more to do.
    const RUNS_PER_THREAD: usize = 16;
    let threads = threads();
    let len = count.div_ceil(if threads == 1 { 1 } else { RUNS_PER_THREAD * threads }).max(1);
    for_each_index(count.div_ceil(len), &|run| work(run * len..count.min((run + 1) * len)));
}

fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    if count == 1 || threads() == 1 {
        (0..count).for_each(work);
    } else {
        (0..count).into_par_iter().with_max_len(1).for_each(work);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_task_runs_once_and_results_keep_their_order() {
        for (threads, count) in [(1, 5), (3, 0), (3, 1), (3, 1000)] {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
                let mut values: Vec<usize> = (0..count).collect();
                for_each(&mut values, |value| *value += 1);
                let (squares, sum) =
                    join(|| map(&values, |value| value * value), || values.iter().sum::<usize>());
                assert_eq!(map_with(&values, || 0, |_, value| value * value), squares);
                assert!(squares.into_iter().eq((1..=count).map(|value| value * value)));
                assert_eq!(on_worker(|| sum), count * (count + 1) / 2);
            });
        }
    }

    #[test]
    fn work_that_runs_alone_stays_on_its_thread() {
        let here = || std::thread::current().id();
        let (mut all, pair, single) = alone(|| (map(0..100, |_| here()), join(here, here), on_worker(here)));
        all.extend([pair.0, pair.1, single]);
        assert!(all.iter().all(|&thread| thread == here()));
        assert_ne!(on_worker(here), here());
    }
}
