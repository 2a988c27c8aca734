//! A transform across ranks. Python does the exchanges, so that the wheel links no MPI.

use std::sync::{Arc, Mutex, PoisonError};

use ibf_transform::distributed::{Communicator, Distributed};
use ibf_transform::{Error, Formula, Side, Transform, c64};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::PyDict;

use crate::convert::{direction, product, report, with_array};
use crate::exception;
use crate::request::{Options, Part, PointSet, Request};
use crate::solve::{SolveOptions, solved};
use crate::threads::{Interruption, Threads, pool, run};

pyo3::create_exception!(
    _native,
    Shared,
    pyo3::exceptions::PyException,
    "Holds an exception that every rank has."
);

/// The `Ranks` of `pyibf._ranks`.
#[derive(FromPyObject)]
struct Ranks {
    rank: usize,
    size: usize,
    on_this_machine: usize,
    all_to_all: Py<PyAny>,
}

impl Communicator for Ranks {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn all_to_all(
        &self,
        send: &[u8],
        counts: &[usize],
        receive: &mut [u8],
        got: &[usize],
    ) -> std::io::Result<()> {
        let exchange = |py: Python<'_>| {
            let received = self.all_to_all.bind(py).call1((PyArray1::from_slice(py, send), counts, got))?;
            receive.copy_from_slice(received.extract::<PyReadonlyArray1<'_, u8>>()?.as_slice()?);
            PyResult::Ok(())
        };
        Python::attach(exchange).map_err(|error| std::io::Error::other(error.to_string()))
    }

    fn ranks_on_this_machine(&self) -> usize {
        self.on_this_machine
    }
}

/// A build that is ready to start. Whatever can fail on one rank alone has been done.
#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct Prepared {
    request: Mutex<Option<Request>>,
    threads: usize,
}

#[pymethods]
impl Prepared {
    #[new]
    fn new(
        py: Python<'_>,
        phase: Option<Part>,
        amplitude: Option<Part>,
        targets: PointSet<'_>,
        sources: PointSet<'_>,
        options: Options,
    ) -> PyResult<Self> {
        let threads = options.threads.unwrap_or(0);
        pool(py, threads)?;
        Ok(Self {
            request: Mutex::new(Some(Request::new(phase, amplitude, targets, sources, options)?)),
            threads,
        })
    }
}

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct NativeDistributed {
    operator: Distributed<Ranks>,
    formula: Option<Formula>,
    threads: usize,
    /// Held by one caller at a time, since exchanges must not interleave.
    interruption: Mutex<Arc<Interruption>>,
}

#[pymethods]
impl NativeDistributed {
    #[new]
    fn new(py: Python<'_>, ranks: Ranks, prepared: &Prepared) -> PyResult<Self> {
        let threads = prepared.threads;
        let request = prepared.request.lock().unwrap_or_else(PoisonError::into_inner).take();
        let Request { kernel, targets, sources, options, interruption, .. } =
            request.ok_or_else(|| crate::invalid("this build has been run"))?;
        let formula = (!kernel.calls_back()).then(|| kernel.formula.clone());
        let builder = match formula.clone() {
            Some(formula) => Transform::builder(formula, targets, sources),
            None => Transform::builder(kernel, targets, sources),
        };
        let operator = run(py, over_mpi(threads), &interruption, || options(builder).build_across(ranks))?
            .map_err(shared)?;
        Ok(Self { operator, formula, threads, interruption: Mutex::new(interruption) })
    }

    /// Both arrays have one vector per row.
    fn multiply(
        &self,
        py: Python<'_>,
        adjoint: bool,
        input: PyReadonlyArray2<'_, c64>,
        mut output: PyReadwriteArray2<'_, c64>,
    ) -> PyResult<()> {
        let (direction, input, output) = product(adjoint, &input, &mut output)?;
        self.work(py, |_| self.operator.multiply(direction, input, output))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        adjoint: bool,
        data: &Bound<'_, PyAny>,
        options: SolveOptions<'_>,
    ) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let (problems, options) = (options.problems, options.copied()?);
        let solutions = with_array(data, |data| {
            self.work(py, |interruption| {
                self.operator.solve_arrays(
                    direction(adjoint),
                    data,
                    problems,
                    &options.watched_by(interruption),
                )
            })
        })?;
        solved(py, solutions)
    }

    /// The targets and the sources of all ranks.
    fn totals(&self) -> (usize, usize) {
        (self.operator.total(Side::Targets), self.operator.total(Side::Sources))
    }

    fn bytes_sent(&self) -> u64 {
        self.operator.bytes_sent()
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        report(py, self.operator.report(), self.formula.as_ref(), Some(self.operator.schedule_text().into()))
    }
}

impl NativeDistributed {
    fn work<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Arc<Interruption>) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let turn = self.interruption.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner);
        let interruption: &Arc<Interruption> = &turn;
        run(py, over_mpi(self.threads), interruption, || work(interruption))?.map_err(shared)
    }
}

/// Every exchange calls mpi4py.
fn over_mpi(count: usize) -> Threads {
    Threads { count, calls_python: true }
}

/// Marks an error that all ranks have. An exception in Python on one of them may be what caused it.
fn shared(error: Error) -> PyErr {
    Python::attach(|py| Shared::new_err(exception(error).into_value(py)))
}
