//! Threads that belong to one operator and those that replace it, so that freeing them leaves nothing behind.

use std::sync::Arc;
use std::thread::JoinHandle;

use ibf_transform::kernel::float_mode::Standard;
use ibf_transform::kernel::parallel;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::status::{Failure, Status};

const MOST_THREADS: usize = 1024;
/// The bytes that a main thread usually has, which callbacks may count on.
const STACK: usize = 8 << 20;

/// Garbage is freed two flushes after the one that finds it, and only so much at a time.
const FLUSHES: usize = 8;

/// Without workers, work runs on the caller's thread.
#[derive(Clone)]
pub(crate) struct Pool(Option<Arc<Workers>>);

struct Workers {
    /// Dropped first, which tells the threads to end.
    pool: ThreadPool,
    _threads: Threads,
}

struct Threads(Vec<JoinHandle<()>>);

impl Pool {
    /// With this many `threads`, or one for each core if that is 0. A kernel that `calls_back` never runs on the caller's.
    pub(crate) fn new(threads: usize, calls_back: bool) -> Result<Self, Failure> {
        if threads > MOST_THREADS {
            return Err(Failure::invalid(format!(
                "{threads} threads are too many; choose up to {MOST_THREADS}, or 0 for all cores"
            )));
        }
        Self::require_outside()?;
        if threads == 1 && !calls_back {
            return Ok(Self(None));
        }
        let mut handles = Threads(Vec::new());
        let spawn = |thread: rayon::ThreadBuilder| {
            handles.0.push(std::thread::Builder::new().stack_size(STACK).spawn(|| thread.run())?);
            Ok(())
        };
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(|_| Standard::adopt())
            .spawn_handler(spawn)
            .build();
        let pool = pool
            .map_err(|error| Failure(Status::IbfInternal, format!("threads cannot be started: {error}")))?;
        Ok(Self(Some(Arc::new(Workers { pool, _threads: handles }))))
    }

    /// A thread that waits for another pool takes up work of its own, and would enter the same callback again.
    pub(crate) fn require_outside() -> Result<(), Failure> {
        match rayon::current_thread_index() {
            Some(_) => {
                Err(Failure::invalid("a callback cannot build or use an operator; do that beforehand"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        if let Some(workers) = &self.0 {
            return workers.pool.install(work);
        }
        let _mode = Standard::enter();
        parallel::alone(work)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|thread| _ = thread.join());
        // Rayon's queues keep a record of each thread that has ended, until another has flushed their garbage a few
        // times. Leak checkers would report those records.
        let flush = || (0..FLUSHES).for_each(|_| crossbeam_epoch::pin().flush());
        _ = std::thread::Builder::new().spawn(flush).map(JoinHandle::join);
    }
}
