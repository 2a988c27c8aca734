//! A transform across ranks. Python does the exchanges, so that the wheel links no MPI.

use std::sync::{Arc, Mutex, PoisonError};

use ibf_transform::distributed::{Communicator, Distributed, Normal};
use ibf_transform::kernel::Arrays;
use ibf_transform::{
    Builder, DelayAndSum, Error, FINEST_SINGLE_TOLERANCE, Kernel, Points, Side, Traces, Transform,
};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::PyDict;

use crate::convert::{direction, report, with_array, with_arrays};
use crate::exception;
use crate::request::{Changes, Options, Part, PointSet, Request};
use crate::solve::{SolveOptions, solved};
use crate::table::{Named, NativeTable, tables_of};
use crate::threads::{Interruption, Threads, pool, run};

pyo3::create_exception!(
    _native,
    Shared,
    pyo3::exceptions::PyException,
    "Holds an exception that every rank has."
);

/// The `Ranks` of `pyibf._ranks`.
#[derive(Clone, FromPyObject)]
struct Ranks {
    rank: usize,
    size: usize,
    on_this_machine: usize,
    #[pyo3(from_py_with = held)]
    all_to_all: Arc<Py<PyAny>>,
}

fn held(function: &Bound<'_, PyAny>) -> PyResult<Arc<Py<PyAny>>> {
    Ok(Arc::new(function.clone().unbind()))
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

/// The same for a replacement.
#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct PreparedChanges(Changes);

#[pymethods]
impl PreparedChanges {
    #[new]
    fn new(
        targets: Option<PointSet<'_>>,
        sources: Option<PointSet<'_>>,
        constants: Vec<(String, f64)>,
        tables: Named,
    ) -> PyResult<Self> {
        Changes::new(targets, sources, constants, tables).map(Self)
    }
}

/// Runs the calls of an operator, and of those that come from it.
#[derive(Clone)]
struct Turns {
    threads: usize,
    /// Held by one caller at a time, since exchanges must not interleave.
    interruption: Arc<Mutex<Arc<Interruption>>>,
}

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct NativeDistributed {
    operator: Distributed<Ranks>,
    turns: Turns,
}

fn built(
    ranks: Ranks,
    kernel: impl Kernel,
    [targets, sources]: [Points; 2],
    traces: Option<Traces>,
    options: impl FnOnce(Builder) -> Builder,
) -> Result<Distributed<Ranks>, Error> {
    match traces {
        Some(traces) => DelayAndSum::across(ranks, kernel, targets, sources, &traces, options),
        None => options(Transform::builder(kernel, targets, sources)).build_across(ranks),
    }
}

#[pymethods]
impl NativeDistributed {
    #[new]
    fn new(py: Python<'_>, ranks: Ranks, prepared: &Prepared) -> PyResult<Self> {
        let request = prepared.request.lock().unwrap_or_else(PoisonError::into_inner).take();
        let Request { kernel, targets, sources, traces, options, interruption } =
            request.ok_or_else(|| crate::invalid("this build has been run"))?;
        let turns = Turns { threads: prepared.threads, interruption: Arc::new(Mutex::new(interruption)) };
        let operator = turns.work(py, |_| match kernel.calls_back() {
            true => built(ranks, kernel, [targets, sources], traces, options),
            false => built(ranks, kernel.formula, [targets, sources], traces, options),
        })?;
        Ok(Self { operator, turns })
    }

    fn replace(&self, py: Python<'_>, changes: &PreparedChanges) -> PyResult<Self> {
        let build = |interruption: &Arc<Interruption>| {
            changes.0.made_to(self.operator.replace().progress(interruption.watcher(None))).build()
        };
        Ok(Self { operator: self.turns.work(py, build)?, turns: self.turns.clone() })
    }

    /// Both arrays have so many `vectors`, one after another. A real output gets the real part.
    fn multiply(
        &self,
        py: Python<'_>,
        adjoint: bool,
        vectors: usize,
        input: &Bound<'_, PyAny>,
        output: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        with_arrays(input, output, &mut |input, output| {
            self.turns.work(py, |_| {
                self.operator.multiply_arrays(Arrays::new(direction(adjoint), input, output), vectors)
            })
        })
    }

    fn normal(
        &self,
        py: Python<'_>,
        adjoint: bool,
        weights: Option<PyReadonlyArray1<'_, f64>>,
    ) -> PyResult<NativeSharedNormal> {
        let weights = weights.as_ref().map(PyReadonlyArray1::as_slice).transpose()?;
        let normal = self.turns.work(py, |_| self.operator.normal_in(direction(adjoint), weights))?;
        Ok(NativeSharedNormal { normal, turns: self.turns.clone() })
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
            self.turns.work(py, |interruption| {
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
        report(
            py,
            self.operator.report(),
            self.operator.formula(),
            Some(self.operator.schedule_text().into()),
        )
    }

    /// Whether it is the real part of its sum, whether it is a real image, and its tolerance if a result in single precision cannot hold that.
    fn limits(&self) -> (bool, bool, Option<f64>) {
        let (is_real, is_real_image) = self.operator.reality();
        (
            is_real,
            is_real_image,
            self.operator.report().tolerance.filter(|&tolerance| tolerance < FINEST_SINGLE_TOLERANCE),
        )
    }

    fn warning(&self) -> Option<&str> {
        self.operator.warning()
    }

    fn tables(&self) -> Vec<(String, NativeTable)> {
        tables_of(self.operator.formula())
    }
}

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct NativeSharedNormal {
    normal: Normal<Ranks>,
    turns: Turns,
}

#[pymethods]
impl NativeSharedNormal {
    /// As for the transform.
    fn multiply(
        &self,
        py: Python<'_>,
        vectors: usize,
        input: &Bound<'_, PyAny>,
        output: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        with_arrays(input, output, &mut |input, output| {
            self.turns.work(py, |_| self.normal.multiply_arrays(input, output, Some(vectors)))
        })
    }

    fn error(&self) -> Option<f64> {
        self.normal.error()
    }
}

impl Turns {
    fn work<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Arc<Interruption>) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let turn = self.interruption.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner);
        let interruption: &Arc<Interruption> = &turn;
        // Every exchange calls mpi4py.
        run(py, Threads { count: self.threads, calls_python: true }, interruption, || work(interruption))?
            .map_err(shared)
    }
}

/// Marks an error that all ranks have. An exception in Python on one of them may be what caused it.
fn shared(error: Error) -> PyErr {
    Python::attach(|py| Shared::new_err(exception(error).into_value(py)))
}
