use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use ibf_transform::{
    Axis, Builder, Candidate, Coronas, DelayAndSum, Direction, Formula, Kernel, LeastSquares, MatMut, MatRef,
    Method, Operator, Points, Side, Traces, Transform, c64,
};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::{PyBytes, PyDict};

use crate::callback::Callback;
use crate::table::{Named, borrowed};
use crate::threads::{Interruption, run};
use crate::{exception, file_exception, invalid, named};

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct Native {
    held: Held,
    threads: usize,
    /// For a kernel that calls Python: where its exceptions go, held by one caller at a time.
    callbacks: Option<Mutex<Arc<Interruption>>>,
}

enum Held {
    Transform(Transform),
    /// With the shape of its traces.
    Imaging(DelayAndSum, Vec<usize>),
}

/// The times, the band and the carrier of traces.
type Sampling = (Vec<f64>, Option<(f64, f64)>, Option<f64>);

impl Held {
    fn new(
        kernel: impl Kernel,
        targets: Points,
        sources: Points,
        sampling: Option<Sampling>,
        options: impl FnOnce(Builder) -> Builder,
    ) -> Result<Self, ibf_transform::Error> {
        let Some((times, band, carrier)) = sampling else {
            return options(Transform::builder(kernel, targets, sources)).build().map(Self::Transform);
        };
        let shape = [shape(sources.axes(), sources.len()), vec![times.len()]].concat();
        let traces = band.into_iter().fold(Traces::new(times), |traces, (low, high)| traces.band(low, high));
        let traces = carrier.into_iter().fold(traces, Traces::carrier);
        Ok(Self::Imaging(DelayAndSum::new(kernel, targets, sources, &traces, options)?, shape))
    }

    fn transform(&self) -> &Transform {
        match self {
            Self::Transform(transform) => transform,
            Self::Imaging(imaging, _) => imaging.transform(),
        }
    }

    fn operator(&self) -> &dyn Operator {
        match self {
            Self::Transform(transform) => transform,
            Self::Imaging(imaging, _) => imaging,
        }
    }
}

/// The shape of `len` points, which are a grid if they have `axes`.
fn shape(axes: Option<&[Axis]>, len: usize) -> Vec<usize> {
    axes.map_or(vec![len], |axes| axes.iter().map(Axis::len).collect())
}

#[derive(FromPyObject)]
enum Part {
    Text(String),
    Function(Py<PyAny>),
}

#[derive(FromPyObject)]
enum PointSet<'py> {
    Rows(PyReadonlyArray2<'py, f64>),
    Grid(Vec<PyReadonlyArray1<'py, f64>>),
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    constants: Vec<(String, f64)>,
    tables: Named,
    traces: Option<Sampling>,
    tol: Option<f64>,
    method: String,
    threads: Option<usize>,
    expected_applies: u64,
    memory_budget: Option<u64>,
    seed: u64,
    check: bool,
    single_precision: bool,
    order: Option<usize>,
    compress: Option<f64>,
    singular_point: Option<Vec<f64>>,
    centre_half_width: Option<f64>,
    progress: Option<Py<PyAny>>,
}

impl PointSet<'_> {
    fn points(&self, name: &str) -> PyResult<Points> {
        let points = match self {
            Self::Rows(rows) => Points::new(rows.shape()[1], rows.as_slice()?),
            Self::Grid(axes) => Points::grid(axes.iter().map(|axis| Axis::from(axis.as_array().to_vec()))),
        };
        points.map_err(|error| invalid(format!("{name}: {error}")))
    }
}

impl Part {
    fn split(self) -> (Option<String>, Option<Py<PyAny>>) {
        match self {
            Self::Text(text) => (Some(text), None),
            Self::Function(function) => (None, Some(function)),
        }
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
        let (targets, sources, interruption) =
            (targets.points("targets")?, sources.points("sources")?, Arc::new(Interruption::default()));
        let has_phase = phase.is_some();
        let [(phase_text, phase), (amplitude_text, amplitude)] =
            [phase, amplitude].map(|part| part.map(Part::split).unwrap_or_default());
        let constants: Vec<_> =
            options.constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
        let (amplitude_text, tables) = (amplitude_text.as_deref(), borrowed(&options.tables));
        let formula = match has_phase {
            true => Formula::with_tables(
                phase_text.as_deref().unwrap_or("0"),
                amplitude_text,
                &constants,
                &tables,
            ),
            false => Formula::by_values(amplitude_text.unwrap_or("0"), &constants, &tables),
        }
        .map_err(invalid)?;
        let calls_back = phase.is_some() || amplitude.is_some();
        let coronas = options
            .singular_point
            .iter()
            .fold(Coronas::new(), |coronas, point| coronas.singular_point(point));
        let (method, watcher) =
            (options.method.parse().map_err(exception)?, interruption.watcher(options.progress));
        let set_options = move |mut builder: Builder| {
            builder = options.tol.into_iter().fold(builder, Builder::tolerance);
            builder = options.memory_budget.into_iter().fold(builder, Builder::memory_budget);
            builder = options.order.into_iter().fold(builder, Builder::order);
            builder = options.compress.into_iter().fold(builder, Builder::compress);
            builder
                .coronas(options.centre_half_width.into_iter().fold(coronas, Coronas::centre_half_width))
                .method(method)
                .expected_applies(options.expected_applies)
                .single_precision(options.single_precision)
                .seed(options.seed)
                .check(options.check)
                .progress(watcher)
        };
        let build = || match calls_back {
            true => {
                let kernel = Callback { formula, phase, amplitude, interruption: interruption.clone() };
                Held::new(kernel, targets, sources, options.traces, set_options)
            }
            false => Held::new(formula, targets, sources, options.traces, set_options),
        };
        // Python runs one thread at a time, so that is the default while it is called. Zero means all.
        let threads = |calls_back: bool| options.threads.unwrap_or(usize::from(calls_back));
        let held = run(py, threads(calls_back), &interruption, build)?.map_err(exception)?;
        let method = held.transform().report().method;
        let calls_back = calls_back && method != Method::Fourier && !method.stores_factors();
        Ok(Self {
            held,
            threads: threads(calls_back),
            callbacks: calls_back.then(|| Mutex::new(interruption)),
        })
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, threads: usize) -> PyResult<Self> {
        let transform = run(py, threads, &Interruption::default(), || Transform::load(&path))?
            .map_err(|error| file_exception(named(error, &path)))?;
        Ok(Self { held: Held::Transform(transform), threads, callbacks: None })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8], threads: usize) -> PyResult<Self> {
        let transform =
            run(py, threads, &Interruption::default(), || Transform::read_from(bytes, bytes.len() as u64))?
                .map_err(file_exception)?;
        Ok(Self { held: Held::Transform(transform), threads, callbacks: None })
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.held.transform().save(&path)).map_err(|error| file_exception(named(error, &path)))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let mut bytes = Vec::new();
        py.detach(|| self.held.transform().write_to(&mut bytes)).map_err(file_exception)?;
        Ok(PyBytes::new(py, &bytes))
    }

    /// Both arrays have one vector per row.
    fn multiply(
        &self,
        py: Python<'_>,
        adjoint: bool,
        input: PyReadonlyArray2<'_, c64>,
        mut output: PyReadwriteArray2<'_, c64>,
    ) -> PyResult<()> {
        let (direction, shape) =
            (if adjoint { Direction::Adjoint } else { Direction::Forward }, output.shape().to_vec());
        let input = MatRef::from_column_major_slice(input.as_slice()?, input.shape()[1], input.shape()[0]);
        let output = MatMut::from_column_major_slice_mut(output.as_slice_mut()?, shape[1], shape[0]);
        self.work(py, |_| self.held.operator().multiply(direction, input, output))
    }

    /// The values, the iterations, the residual, and whether it converged.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        u: PyReadonlyArray1<'_, c64>,
        options: (f64, f64, usize, bool),
    ) -> PyResult<(Bound<'py, PyArray1<c64>>, usize, f64, bool)> {
        let options = LeastSquares::new()
            .damping(options.0)
            .tolerance(options.1)
            .max_iterations(options.2)
            .early_stopping(options.3);
        let u = u.as_slice()?;
        let solution = self.work(py, |interruption| {
            self.held.transform().solve(u, &options.progress(interruption.watcher(None)))
        })?;
        Ok((
            PyArray1::from_vec(py, solution.values),
            solution.iterations,
            solution.residual,
            solution.converged,
        ))
    }

    /// The shape of the targets, and of the sources.
    fn shapes(&self) -> [Vec<usize>; 2] {
        let transform = self.held.transform();
        let of_sources = match &self.held {
            Held::Transform(_) => shape(transform.axes(Side::Sources), transform.ncols()),
            Held::Imaging(_, of_traces) => of_traces.clone(),
        };
        [shape(transform.axes(Side::Targets), transform.nrows()), of_sources]
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (report, fields) = (self.held.transform().report(), PyDict::new(py));
        fields.set_item("method", report.method.to_string())?;
        fields.set_item("tol", report.tolerance)?;
        fields.set_item("error", report.error)?;
        fields.set_item("floor", report.floor)?;
        fields.set_item("direct_share", report.direct_share)?;
        fields.set_item("entries", report.entries)?;
        fields.set_item("bytes", report.bytes)?;
        fields.set_item("build_seconds", report.build_seconds)?;
        fields.set_item("phase", self.held.transform().formula().map(Formula::phase_text))?;
        fields.set_item("schedule", self.held.transform().schedule_text())?;
        fields.set_item("direct_reason", &report.direct_reason)?;
        fields.set_item("_explanation", report.explain())?;
        let candidate = |Candidate { method, chosen, estimate, reason, .. }: &Candidate| {
            let estimate = estimate.map(|it| (it.build_seconds, it.apply_seconds, it.bytes, it.optimistic));
            (method.to_string(), *chosen, reason.clone(), estimate)
        };
        fields.set_item("candidates", report.candidates.iter().map(candidate).collect::<Vec<_>>())?;
        Ok(fields)
    }
}

impl Native {
    fn work<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Arc<Interruption>) -> Result<T, ibf_transform::Error> + Send,
    ) -> PyResult<T> {
        let turn = self
            .callbacks
            .as_ref()
            .map(|shared| shared.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner));
        let interruption = turn.as_deref().cloned().unwrap_or_default();
        run(py, self.threads, &interruption, || work(&interruption))?.map_err(exception)
    }
}

/// The value of a formula at each pair of points, to confirm a trace.
#[pyfunction]
pub(crate) fn evaluate(
    text: &str,
    amplitude: bool,
    tables: Named,
    pairs: Vec<(Vec<f64>, Vec<f64>)>,
) -> PyResult<Vec<(f64, f64)>> {
    let (phase, text) = if amplitude { ("0", Some(text)) } else { (text, None) };
    let formula = Formula::with_tables(phase, text, &[], &borrowed(&tables)).map_err(invalid)?;
    let value = |(x, xi): &(Vec<f64>, Vec<f64>)| {
        formula.check_dims(x.len(), xi.len()).map_err(invalid)?;
        let value = if amplitude { formula.amplitude(x, xi) } else { formula.phase(x, xi).into() };
        Ok((value.re, value.im))
    };
    pairs.iter().map(value).collect()
}
