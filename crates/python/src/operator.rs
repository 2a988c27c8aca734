use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use ibf_transform::kernel::{Arrays, PerSide, timers};
use ibf_transform::{
    Builder, Coords, DelayAndSum, FINEST_SINGLE_TOLERANCE, Formula, Kernel, Points, Side, Traces, Transform,
};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList};

use crate::convert::{direction, report, with_array, with_arrays};
use crate::normal::NativeNormal;
use crate::request::{Changes, Options, Part, PointSet, Request};
use crate::runner::{Calls, Runner};
use crate::solve::{SolveOptions, solved};
use crate::table::{Named, NativeTable, borrowed, tables_of};
use crate::threads::{Interruption, run};
use crate::{exception, file_exception, invalid, named};

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct Native {
    transform: Transform,
    runner: Runner,
}

fn built(
    kernel: impl Kernel,
    targets: Points,
    sources: Points,
    traces: Option<Traces>,
    options: impl FnOnce(Builder) -> Builder,
) -> Result<Transform, ibf_transform::Error> {
    match traces {
        Some(traces) => DelayAndSum::new(kernel, targets, sources, &traces, options).map(Transform::from),
        None => options(Transform::builder(kernel, targets, sources)).build(),
    }
}

#[pymethods]
impl Native {
    #[new]
    fn new(
        py: Python<'_>,
        phase: Option<Part>,
        amplitude: Option<Part>,
        targets: PointSet<'_>,
        sources: PointSet<'_>,
        options: Options,
    ) -> PyResult<Self> {
        let (threads, reports) = (options.threads, options.progress.is_some());
        let Request { kernel, targets, sources, traces, options, interruption } =
            Request::new(phase, amplitude, targets, sources, options)?;
        let calls_back = kernel.calls_back();
        let build = || match calls_back {
            true => built(kernel, targets, sources, traces, options),
            false => built(kernel.formula, targets, sources, traces, options),
        };
        let runner = Runner::new(threads, calls_back.then(|| interruption.clone()));
        let on = runner.threads(Calls { kernel: true, other: reports });
        Ok(Self { transform: run(py, on, &interruption, build)?.map_err(exception)?, runner })
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, threads: Option<usize>) -> PyResult<Self> {
        let runner = Runner::new(threads, None);
        let loaded = runner.work(py, Calls::default(), |_| Ok(Transform::load(&path)))?;
        Ok(Self { transform: loaded.map_err(|error| file_exception(named(error, &path)))?, runner })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8], threads: Option<usize>) -> PyResult<Self> {
        let runner = Runner::new(threads, None);
        let read =
            runner.work(py, Calls::default(), |_| Ok(Transform::read_from(bytes, bytes.len() as u64)))?;
        Ok(Self { transform: read.map_err(file_exception)?, runner })
    }

    fn derivative(&self, py: Python<'_>, variable: &str) -> PyResult<Self> {
        self.successor(py, |transform, _| transform.derivative(variable))
    }

    fn replace(
        &self,
        py: Python<'_>,
        targets: Option<PointSet<'_>>,
        sources: Option<PointSet<'_>>,
        constants: Vec<(String, f64)>,
        tables: Named,
    ) -> PyResult<Self> {
        let changes = Changes::new(targets, sources, constants, tables)?;
        self.successor(py, |transform, interruption| {
            changes.made_to(transform.replace().progress(interruption.watcher(None))).build()
        })
    }

    fn check(&self, py: Python<'_>) -> PyResult<f64> {
        self.runner.work(py, Calls::KERNEL, |_| self.transform.check())
    }

    /// The targets and the sources, each as rows or as a list of factors.
    fn points<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let problem = self.transform.problem().ok_or_else(|| invalid("it was loaded without its points"))?;
        let copy = |points: &Points| {
            let rows = |(coordinates, len): (&Range<usize>, usize)| {
                let columns: Vec<_> = coordinates.clone().map(|axis| points.values_of(axis)).collect();
                let values = (0..len).flat_map(|row| columns.iter().map(move |column| column[row]));
                Ok(PyArray1::from_iter(py, values).reshape([len, columns.len()])?.into_any())
            };
            let mut factors =
                points.factors().iter().zip(points.shape()).map(rows).collect::<PyResult<Vec<_>>>()?;
            if points.columns().is_some() {
                Ok(PyList::new(py, factors)?.into_any())
            } else {
                Ok(factors.remove(0))
            }
        };
        [problem.targets(), problem.sources()].into_iter().map(copy).collect()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.transform.save(&path)).map_err(|error| file_exception(named(error, &path)))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let mut bytes = Vec::new();
        py.detach(|| self.transform.write_to(&mut bytes)).map_err(file_exception)?;
        Ok(PyBytes::new(py, &bytes))
    }

    /// Both arrays have their vectors one after another. A real output gets the real part.
    fn multiply(
        &self,
        py: Python<'_>,
        adjoint: bool,
        input: &Bound<'_, PyAny>,
        output: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        with_arrays(input, output, &mut |input, output| {
            self.runner.work(py, self.calls(), |_| {
                Arrays::new(direction(adjoint), input, output).by(&self.transform)
            })
        })
    }

    /// Whether it is the real part of its sum, and its tolerance if a result in single precision cannot hold that.
    fn limits(&self) -> (bool, Option<f64>) {
        let transform = &self.transform;
        (
            transform.is_real(),
            transform.report().tolerance.filter(|&tolerance| tolerance < FINEST_SINGLE_TOLERANCE),
        )
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        adjoint: bool,
        data: &Bound<'_, PyAny>,
        options: SolveOptions<'_>,
    ) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let (problems, options) = (Some(options.problems), options.copied()?);
        // The form of a function may be sought in samples, for a preconditioner.
        let calls =
            Calls { kernel: self.calls().kernel || options.samples_kernel, other: options.calls_python() };
        let solutions = with_array(data, |data| {
            self.runner.work(py, calls, |interruption| {
                self.transform.solve_arrays(
                    direction(adjoint),
                    data,
                    problems,
                    &options.watched_by(interruption),
                )
            })
        })?;
        solved(py, solutions)
    }

    fn normal(
        &self,
        py: Python<'_>,
        adjoint: bool,
        weights: Option<PyReadonlyArray1<'_, f64>>,
    ) -> PyResult<NativeNormal> {
        let weights = weights.as_ref().map(PyReadonlyArray1::as_slice).transpose()?;
        let normal = self.runner.work(py, Calls::KERNEL, |interruption| {
            self.transform.normal_in(direction(adjoint), weights, interruption.watcher(None))
        })?;
        Ok(NativeNormal { normal, runner: self.runner.clone() })
    }

    fn density_weights<'py>(&self, py: Python<'py>, adjoint: bool) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let weights = self.runner.work(py, Calls::KERNEL, |interruption| {
            self.transform.density_weights_in(direction(adjoint), interruption.watcher(None))
        })?;
        Ok(PyArray1::from_vec(py, weights))
    }

    /// The shape of the targets, and of the sources.
    fn shapes(&self) -> [Vec<usize>; 2] {
        Side::BOTH.map(|side| self.transform.shape(side))
    }

    /// If it is an image from traces: whether that is real, and any warning.
    fn findings(&self) -> Option<(bool, Option<&str>)> {
        Some((self.transform.is_real_image()?, self.transform.warning()))
    }

    /// The tables of its formula.
    fn tables(&self) -> Vec<(String, NativeTable)> {
        tables_of(self.transform.problem().and_then(|problem| problem.kernel_as()))
    }

    fn table_gradient<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        traces: &Bound<'_, PyAny>,
        v: &Bound<'_, PyAny>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let gradient = with_array(traces, |sources| {
            with_array(v, |targets| {
                let arrays = PerSide { targets, sources };
                self.runner
                    .work(py, Calls::default(), |_| self.transform.table_gradient_of_arrays(name, arrays))
            })
        })?;
        Ok(PyArray1::from_vec(py, gradient))
    }

    /// Whether an apply calls Python.
    fn calls_back(&self) -> bool {
        self.runner.has_python_kernel() && self.transform.calls_kernel()
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let transform = &self.transform;
        report(py, transform.report(), transform.formula(), transform.schedule_text())
    }
}

impl Native {
    /// What an apply calls.
    fn calls(&self) -> Calls {
        Calls { kernel: self.transform.calls_kernel(), other: false }
    }

    /// The operator that `make` gives from this one's kernel.
    fn successor(
        &self,
        py: Python<'_>,
        make: impl FnOnce(&Transform, &Arc<Interruption>) -> Result<Transform, ibf_transform::Error> + Send,
    ) -> PyResult<Self> {
        let transform =
            self.runner.work(py, Calls::KERNEL, |interruption| make(&self.transform, interruption))?;
        Ok(Self { transform, runner: self.runner.clone() })
    }
}

/// Calls `work`, and returns the seconds of each stage that native code went through. It is for benchmarks.
#[pyfunction]
pub(crate) fn stages(work: &Bound<'_, PyAny>) -> PyResult<timers::Stages> {
    let (outcome, stages) = timers::record(|| work.call0());
    outcome.map(|_| stages)
}

/// Whether the formula of an `amplitude` shows that it is real.
#[pyfunction]
pub(crate) fn is_real(amplitude: &str, constants: Vec<(String, f64)>, tables: Named) -> PyResult<bool> {
    let constants: Vec<_> = constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    let formula =
        Formula::with_tables("0", Some(amplitude), &constants, &borrowed(&tables)).map_err(invalid)?;
    Ok(formula.amplitude_form().is_real)
}

/// The value of a formula at each pair of points, to confirm a trace. A fault of our own is a `RuntimeError`.
#[pyfunction]
pub(crate) fn evaluate(
    text: &str,
    amplitude: bool,
    constants: Vec<(String, f64)>,
    tables: Named,
    pairs: Vec<(Vec<f64>, Vec<f64>)>,
) -> PyResult<Vec<(f64, f64)>> {
    let (phase, text) = if amplitude { ("0", Some(text)) } else { (text, None) };
    let constants: Vec<_> = constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    let formula = Formula::with_tables(phase, text, &constants, &borrowed(&tables)).map_err(invalid)?;
    let value = |(x, xi): &(Vec<f64>, Vec<f64>)| {
        formula.check_dims(x.len(), xi.len()).map_err(invalid)?;
        formula.audit(Coords::single(x), Coords::single(xi)).map_err(exception)?;
        let value = if amplitude { formula.amplitude(x, xi) } else { formula.phase(x, xi).into() };
        Ok((value.re, value.im))
    };
    pairs.iter().map(value).collect()
}
