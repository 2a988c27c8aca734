//! Where the work of one operator runs.

use std::sync::{Arc, Mutex, PoisonError};

use ibf_transform::Error;
use pyo3::prelude::*;
use pyo3::sync::MutexExt;

use crate::exception;
use crate::threads::{Interruption, Threads, run};

#[derive(Clone)]
pub(crate) struct Runner {
    /// As the caller asked. Zero means all.
    threads: Option<usize>,
    callbacks: Option<Arc<Callbacks>>,
}

/// For a kernel that calls Python: where its exceptions go, which serves one caller at a time.
struct Callbacks {
    interruption: Arc<Interruption>,
    turn: Mutex<()>,
}

/// What a piece of work may call in Python.
#[derive(Clone, Copy, Default)]
pub(crate) struct Calls {
    /// The kernel, if that is a Python function.
    pub(crate) kernel: bool,
    pub(crate) other: bool,
}

impl Calls {
    pub(crate) const KERNEL: Self = Self { kernel: true, other: false };
}

impl Runner {
    /// With the `interruption` that its kernel reports to, if that calls Python.
    pub(crate) fn new(threads: Option<usize>, interruption: Option<Arc<Interruption>>) -> Self {
        Self {
            threads,
            callbacks: interruption
                .map(|interruption| Arc::new(Callbacks { interruption, turn: Mutex::new(()) })),
        }
    }

    pub(crate) fn has_python_kernel(&self) -> bool {
        self.callbacks.is_some()
    }

    /// Python runs one thread at a time, so that is the default while it evaluates a kernel.
    pub(crate) fn threads(&self, calls: Calls) -> Threads {
        let calls_kernel = calls.kernel && self.has_python_kernel();
        Threads {
            count: self.threads.unwrap_or(usize::from(calls_kernel)),
            calls_python: calls_kernel || calls.other,
        }
    }

    pub(crate) fn work<T: Send>(
        &self,
        py: Python<'_>,
        calls: Calls,
        work: impl FnOnce(&Arc<Interruption>) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let callbacks = self.callbacks.as_ref().filter(|_| calls.kernel);
        // On a worker, this is a callback of the work that has the turn, such as a preconditioner that uses the same operator.
        let waiting = callbacks.filter(|_| rayon::current_thread_index().is_none());
        let _turn = waiting
            .map(|callbacks| callbacks.turn.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner));
        let interruption = callbacks.map(|callbacks| callbacks.interruption.clone()).unwrap_or_default();
        run(py, self.threads(calls), &interruption, || work(&interruption))?.map_err(exception)
    }
}
