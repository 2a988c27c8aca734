use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use ibf_transform::{
    Axis, Builder, Coords, DelayAndSum, Formula, Kernel, Operator, Points, Side, Traces, Transform, c64,
};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::{PyBytes, PyDict};

use crate::convert::{SolveOptions, Solved, least_squares, product, report, solved};
use crate::request::{Options, Part, PointSet, Request, Sampling};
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

impl Held {
    fn new(
        kernel: impl Kernel,
        targets: Points,
        sources: Points,
        sampling: Option<Sampling>,
        options: impl FnOnce(Builder) -> Builder,
    ) -> Result<Self, ibf_transform::Error> {
        let Some((times, band, carrier, is_analytic)) = sampling else {
            return options(Transform::builder(kernel, targets, sources)).build().map(Self::Transform);
        };
        let shape = [shape(sources.axes(), sources.len()), vec![times.len()]].concat();
        let traces = band.into_iter().fold(Traces::new(times), |traces, (low, high)| traces.band(low, high));
        let traces = carrier.into_iter().fold(traces, Traces::carrier);
        let traces = if is_analytic { traces } else { traces.not_analytic() };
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
        let (threads, traces) = (options.threads, options.traces.clone());
        let Request { kernel, targets, sources, options, interruption } =
            Request::new(phase, amplitude, targets, sources, options)?;
        let calls_back = kernel.calls_back();
        let build = || match calls_back {
            true => Held::new(kernel, targets, sources, traces, options),
            false => Held::new(kernel.formula, targets, sources, traces, options),
        };
        // Python runs one thread at a time, so that is the default while it is called. Zero means all.
        let threads = |calls_back: bool| threads.unwrap_or(usize::from(calls_back));
        let held = run(py, threads(calls_back), &interruption, build)?.map_err(exception)?;
        let calls_back = calls_back && held.transform().calls_kernel();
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

    fn derivative(&self, py: Python<'_>, variable: &str) -> PyResult<Self> {
        let derivative = self.work(py, |_| self.held.transform().derivative(variable))?;
        Ok(Self { held: Held::Transform(derivative), threads: self.threads, callbacks: None })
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
        let (direction, input, output) = product(adjoint, &input, &mut output)?;
        self.work(py, |_| self.held.operator().multiply(direction, input, output))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        u: PyReadonlyArray1<'_, c64>,
        options: SolveOptions,
    ) -> PyResult<Solved<'py>> {
        let u = u.as_slice()?;
        let solution = self
            .work(py, |interruption| self.held.transform().solve(u, &least_squares(options, interruption)))?;
        Ok(solved(py, solution))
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

    /// For an image from traces: whether a weight is complex though they are real, and any warning.
    fn findings(&self) -> (bool, Option<&str>) {
        match &self.held {
            Held::Transform(_) => (false, None),
            Held::Imaging(imaging, _) => (imaging.has_complex_weight(), imaging.warning()),
        }
    }

    /// Whether an apply calls Python.
    fn calls_back(&self) -> bool {
        self.callbacks.is_some()
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let transform = self.held.transform();
        report(py, transform.report(), transform.formula(), transform.schedule_text())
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
