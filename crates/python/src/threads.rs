//! Runs work without the GIL, on threads that belong to this process, while listening for Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ibf_transform::Progress;
use ibf_transform::kernel::float_mode::Standard;
use ibf_transform::kernel::parallel;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

const POLL: Duration = Duration::from_millis(30);

/// The first exception raised while native work runs: by a callback, or by a signal.
#[derive(Default)]
pub(crate) struct Interruption {
    raised: AtomicBool,
    exception: Mutex<Option<PyErr>>,
    /// If the work runs on the caller's thread, when that last looked for signals.
    listened: Mutex<Option<Instant>>,
}

/// Where work runs.
#[derive(Clone, Copy)]
pub(crate) struct Threads {
    /// All, if this is 0.
    pub(crate) count: usize,
    /// Work that calls Python is kept off the caller's thread, so that it never sees the caller's context.
    pub(crate) calls_python: bool,
}

impl Interruption {
    pub(crate) fn raise(&self, exception: PyErr) {
        self.exception.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(exception);
        self.raised.store(true, Ordering::Release);
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.raised.load(Ordering::Acquire)
    }

    /// Passes progress on to `callback`, and cancels once anything is raised.
    pub(crate) fn watcher(
        self: &Arc<Self>,
        callback: Option<Py<PyAny>>,
    ) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync + use<> {
        let this = self.clone();
        move |progress| {
            if let Some(callback) = callback.as_ref().filter(|_| !this.is_raised()) {
                Python::attach(|py| {
                    callback
                        .call1(py, (progress.stage, progress.fraction))
                        .map_or_else(|exception| this.raise(exception), drop)
                });
            }
            this.listen();
            if this.is_raised() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }
    }

    fn listen(&self) {
        let is_due =
            self.listened().as_mut().filter(|last| last.elapsed() >= POLL).map(|last| *last = Instant::now());
        if is_due.is_some() {
            self.look_for_signals();
        }
    }

    fn listened(&self) -> MutexGuard<'_, Option<Instant>> {
        self.listened.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn look_for_signals(&self) {
        Python::attach(|py| py.check_signals()).unwrap_or_else(|signal| self.raise(signal));
    }

    fn take(&self) -> PyResult<()> {
        self.raised.store(false, Ordering::Release);
        self.exception.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }
}

/// Runs `work` on these `threads`. An exception raised meanwhile comes back in place of the result.
pub(crate) fn run<T: Send>(
    py: Python<'_>,
    threads: Threads,
    interruption: &Interruption,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    // Handing work to a thread and back takes as long as a small transform.
    if threads.count == 1 && !threads.calls_python {
        *interruption.listened() = Some(Instant::now());
        let result = py.detach(|| {
            let _mode = Standard::enter();
            parallel::alone(work)
        });
        *interruption.listened() = None;
        return interruption.take().map(|()| result);
    }
    let pool = pool(py, threads.count)?;
    let result = py.detach(|| {
        // A callback that uses another operator is on a worker already, and must not wait for itself.
        if rayon::current_thread_index().is_some() {
            return Some(work());
        }
        let (sender, receiver) = channel();
        pool.in_place_scope(move |scope| {
            scope.spawn(move |_| _ = sender.send(work()));
            loop {
                match receiver.recv_timeout(POLL) {
                    Err(RecvTimeoutError::Timeout) => interruption.look_for_signals(),
                    result => return result.ok(),
                }
            }
        })
    });
    interruption.take()?;
    result.ok_or_else(|| PyRuntimeError::new_err("the work ended without a result"))
}

/// A forked child inherits its parent's pools but not their threads, so pools are kept by process. The
/// list is only locked under the GIL, which a fork holds too.
pub(crate) fn pool(_: Python<'_>, threads: usize) -> PyResult<&'static ThreadPool> {
    static POOLS: Mutex<Vec<((u32, usize), &ThreadPool)>> = Mutex::new(Vec::new());
    let (key, mut pools) =
        ((std::process::id(), threads), POOLS.lock().unwrap_or_else(PoisonError::into_inner));
    if let Some((_, pool)) = pools.iter().find(|pool| pool.0 == key) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads)
        .start_handler(|_| Standard::adopt())
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    pools.push((key, Box::leak(Box::new(pool))));
    Ok(pools[pools.len() - 1].1)
}
