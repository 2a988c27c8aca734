//! What Python asks to be built.

use std::sync::Arc;

use ibf_transform::{Axis, Builder, Coronas, Formula, Points, Replacement, Traces};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::callback::Callback;
use crate::table::{Named, borrowed};
use crate::threads::Interruption;
use crate::{exception, invalid};

/// How traces were sampled.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Sampling {
    times: Vec<f64>,
    band: Option<[f64; 2]>,
    start: Option<Vec<f64>>,
    carrier: Option<Vec<f64>>,
    analytic: bool,
    highest_frequency: Option<String>,
}

impl Sampling {
    /// The highest frequency has the constants and tables of the `formula`.
    fn traces(self, formula: &Formula) -> PyResult<Traces> {
        let mut traces = Traces::new(self.times).analytic(self.analytic);
        traces = self.band.into_iter().fold(traces, |traces, [low, high]| traces.band(low, high));
        traces = self.start.into_iter().fold(traces, Traces::starts);
        traces = self.carrier.into_iter().fold(traces, Traces::carriers);
        let highest = self.highest_frequency.map(|text| formula.with_parts(&text, None)).transpose();
        Ok(highest
            .map_err(|error| invalid(format!("highest_frequency: {error}")))?
            .into_iter()
            .fold(traces, Traces::highest_frequency))
    }
}

#[derive(FromPyObject)]
pub(crate) enum Part {
    Text(String),
    Function(Py<PyAny>),
}

pub(crate) enum PointSet<'py> {
    Rows(PyReadonlyArray2<'py, f64>),
    /// The factors of a product, each with a row for each of its points.
    Grid(Vec<PyReadonlyArray2<'py, f64>>),
}

// A derived one would try each form in turn, and writing the error of the first takes as long as a small build.
impl<'py> FromPyObject<'_, 'py> for PointSet<'py> {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(if given.is_instance_of::<PyList>() {
            Self::Grid(given.extract()?)
        } else {
            Self::Rows(given.extract()?)
        })
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Options {
    constants: Vec<(String, f64)>,
    tables: Named,
    traces: Option<Sampling>,
    tol: Option<f64>,
    method: String,
    pub(crate) threads: Option<usize>,
    expected_applies: Option<u64>,
    memory_budget: Option<u64>,
    seed: u64,
    check: Option<bool>,
    single_precision: bool,
    real: bool,
    order: Option<usize>,
    compress: Option<f64>,
    singular_point: Option<Vec<f64>>,
    centre_half_width: Option<f64>,
    pub(crate) progress: Option<Py<PyAny>>,
}

impl PointSet<'_> {
    pub(crate) fn points(&self, name: &str) -> PyResult<Points> {
        let points = match self {
            Self::Rows(rows) => Points::new(rows.shape()[1], rows.as_slice()?),
            Self::Grid(factors) => {
                let columns = |rows: &PyReadonlyArray2<'_, f64>| {
                    let (dim, values) = (rows.shape()[1], rows.as_slice()?);
                    let column = |axis: usize| match dim {
                        1 => Axis::from(values.to_vec()),
                        _ => Axis::from(values.iter().skip(axis).step_by(dim).copied().collect::<Vec<_>>()),
                    };
                    PyResult::Ok((0..dim).map(column).collect())
                };
                Points::of_factors(factors.iter().map(columns).collect::<PyResult<_>>()?)
            }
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

/// The same in Rust's terms.
pub(crate) struct Request {
    /// Unless it calls back, its formula is the whole kernel.
    pub(crate) kernel: Callback,
    pub(crate) targets: Points,
    pub(crate) sources: Points,
    pub(crate) traces: Option<Traces>,
    pub(crate) options: Box<dyn FnOnce(Builder) -> Builder + Send>,
    /// Where exceptions of the kernel and of the progress callback go.
    pub(crate) interruption: Arc<Interruption>,
}

impl Request {
    pub(crate) fn new(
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
        let traces = options.traces.map(|sampling| sampling.traces(&formula)).transpose()?;
        let coronas = options
            .singular_point
            .iter()
            .fold(Coronas::new(), |coronas, point| coronas.singular_point(point));
        let (method, watcher) =
            (options.method.parse().map_err(exception)?, interruption.watcher(options.progress));
        let options = Box::new(move |mut builder: Builder| {
            builder = options.tol.into_iter().fold(builder, Builder::tolerance);
            builder = options.memory_budget.into_iter().fold(builder, Builder::memory_budget);
            builder = options.expected_applies.into_iter().fold(builder, Builder::expected_applies);
            builder = options.check.into_iter().fold(builder, Builder::check);
            builder = options.order.into_iter().fold(builder, Builder::order);
            builder = options.compress.into_iter().fold(builder, Builder::compress);
            builder
                .coronas(options.centre_half_width.into_iter().fold(coronas, Coronas::centre_half_width))
                .method(method)
                .single_precision(options.single_precision)
                .real(options.real)
                .seed(options.seed)
                .progress(watcher)
        });
        let kernel = Callback { formula, phase, amplitude, interruption: interruption.clone() };
        Ok(Self { kernel, targets, sources, traces, options, interruption })
    }
}

/// What is to differ from an operator.
pub(crate) struct Changes {
    targets: Option<Points>,
    sources: Option<Points>,
    constants: Vec<(String, f64)>,
    tables: Named,
}

impl Changes {
    pub(crate) fn new(
        targets: Option<PointSet<'_>>,
        sources: Option<PointSet<'_>>,
        constants: Vec<(String, f64)>,
        tables: Named,
    ) -> PyResult<Self> {
        let targets = targets.map(|given| given.points("targets")).transpose()?;
        let sources = sources.map(|given| given.points("sources")).transpose()?;
        Ok(Self { targets, sources, constants, tables })
    }

    pub(crate) fn made_to<'a, Old>(&self, mut replacement: Replacement<'a, Old>) -> Replacement<'a, Old> {
        replacement = self.targets.iter().cloned().fold(replacement, Replacement::targets);
        replacement = self.sources.iter().cloned().fold(replacement, Replacement::sources);
        replacement = borrowed(&self.tables)
            .into_iter()
            .fold(replacement, |replacement, (name, table)| replacement.table(name, table));
        self.constants
            .iter()
            .fold(replacement, |replacement, (name, value)| replacement.constant(name, *value))
    }
}
