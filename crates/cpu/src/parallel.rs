//! Tasks on the current rayon pool.
//!
//! Each use of rayon's own iterators compiles its whole scheduler again. These functions hand it a `dyn` closure, so it is
//! compiled once. That costs some nanoseconds for each task, which should therefore take a microsecond or more.

use std::cell::Cell;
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
    let tasks: Vec<_> = tasks.into_iter().map(|task| Mutex::new(Some(task))).collect();
    for_each_index(tasks.len(), &|index| {
        let task = tasks[index].lock().unwrap_or_else(PoisonError::into_inner).take();
        work(task.expect("each index comes once"));
    });
}

/// What `work` gives for each of `tasks`, in their order.
pub fn map<T: Send, U: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) -> U + Sync) -> Vec<U> {
    let mut slots: Vec<(Option<T>, Option<U>)> = tasks.into_iter().map(|task| (Some(task), None)).collect();
    for_each(&mut slots, |(task, result)| *result = task.take().map(&work));
    slots.into_iter().filter_map(|(_, result)| result).collect()
}

/// [`map`] for tasks that need scratch. Neighbouring tasks share one, which `scratch` makes.
pub fn map_with<T: Send, S, U: Send>(
    tasks: impl IntoIterator<Item = T>,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, T) -> U + Sync,
) -> Vec<U> {
    /// With this many runs of tasks for each thread, threads that finish early find more to do.
    const RUNS_PER_THREAD: usize = 16;
    let mut slots: Vec<(Option<T>, Option<U>)> = tasks.into_iter().map(|task| (Some(task), None)).collect();
    let threads = threads();
    let run = slots.len().div_ceil(if threads == 1 { 1 } else { RUNS_PER_THREAD * threads }).max(1);
    for_each(slots.chunks_mut(run), |run| {
        let mut scratch = scratch();
        run.iter_mut().for_each(|(task, result)| *result = task.take().map(|task| work(&mut scratch, task)));
    });
    slots.into_iter().filter_map(|(_, result)| result).collect()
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
