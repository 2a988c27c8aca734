//! The arguments and the results of a solve.

use std::ops::ControlFlow;
use std::sync::Arc;

use ibf_transform::{Error, Iteration, LeastSquares, Preconditioner, Solution, c64};
use numpy::{PyArray1, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::with_array;
use crate::threads::Interruption;

/// As `pyibf._solve` has checked them.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct SolveOptions<'py> {
    pub(crate) problems: usize,
    damping: f64,
    tol: f64,
    max_iterations: usize,
    early_stopping: bool,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    /// A row for each.
    maps: Option<Bound<'py, numpy::PyUntypedArray>>,
    start: Option<PyReadonlyArray1<'py, c64>>,
    preconditioner: Inverse,
    progress: Option<Py<PyAny>>,
}

#[derive(FromPyObject)]
enum Inverse {
    Named(String),
    Function(Py<PyAny>),
}

/// Options that still need the place where exceptions go.
pub(crate) struct Unwatched {
    options: LeastSquares,
    /// Whether it asks for the circulant.
    pub(crate) samples_kernel: bool,
    inverse: Option<Py<PyAny>>,
    progress: Option<Py<PyAny>>,
}

impl SolveOptions<'_> {
    pub(crate) fn copied(self) -> PyResult<Unwatched> {
        let mut options = LeastSquares::new()
            .damping(self.damping)
            .tolerance(self.tol)
            .max_iterations(self.max_iterations)
            .early_stopping(self.early_stopping);
        if let Some(weights) = &self.weights {
            options = options.weights(weights.as_slice()?);
        }
        if let Some(start) = &self.start {
            options = options.start(start.as_slice()?);
        }
        if let Some(maps) = &self.maps {
            options = with_array(maps, |values| Ok(options.maps_in_array(maps.shape()[0], values)))?;
        }
        let (named, inverse) = match self.preconditioner {
            Inverse::Named(name) if name == "auto" => (Preconditioner::Auto, None),
            Inverse::Named(name) if name == "circulant" => (Preconditioner::Circulant, None),
            Inverse::Named(_) => (Preconditioner::None, None),
            Inverse::Function(function) => (Preconditioner::None, Some(function)),
        };
        let samples_kernel = matches!(named, Preconditioner::Circulant);
        Ok(Unwatched {
            samples_kernel,
            options: options.preconditioner(named),
            inverse,
            progress: self.progress,
        })
    }
}

impl Unwatched {
    pub(crate) fn calls_python(&self) -> bool {
        self.inverse.is_some() || self.progress.is_some()
    }

    pub(crate) fn watched_by(self, interruption: &Arc<Interruption>) -> LeastSquares {
        let mut options = self.options.progress(interruption.watcher(None));
        if let Some(progress) = self.progress {
            let interruption = interruption.clone();
            options = options.each_iteration(move |Iteration { number, gradient, .. }| {
                let outcome = interruption.call(|py| progress.call1(py, (number, gradient)).map(drop));
                if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
        }
        if let Some(inverse) = self.inverse {
            let interruption = interruption.clone();
            options = options.preconditioner(Preconditioner::from_fn(move |gradient, product| {
                interruption.call(|py| {
                    let result = inverse.bind(py).call1((PyArray1::from_slice(py, gradient),))?;
                    product.copy_from_slice(result.extract::<PyReadonlyArray1<'_, c64>>()?.as_slice()?);
                    Ok(())
                })
            }));
        }
        options
    }
}

impl Interruption {
    /// Runs `work` in Python. An exception is kept, and cancels what is running.
    fn call(&self, work: impl FnOnce(Python<'_>) -> PyResult<()>) -> Result<(), Error> {
        Python::attach(work).map_err(|exception| {
            self.raise(exception);
            Error::Cancelled
        })
    }
}

/// The fields of each solution.
pub(crate) fn solved(py: Python<'_>, solutions: Vec<Solution>) -> PyResult<Vec<Bound<'_, PyDict>>> {
    let fields = |solution: Solution| {
        let fields = PyDict::new(py);
        fields.set_item("values", PyArray1::from_vec(py, solution.values))?;
        fields.set_item("iterations", solution.iterations)?;
        fields.set_item("residual", solution.residual)?;
        fields.set_item("converged", solution.converged)?;
        fields.set_item("condition", solution.condition)?;
        fields.set_item("uncertainty", solution.uncertainty)?;
        fields.set_item("warning", solution.warning)?;
        fields.set_item("algorithm", solution.algorithm)?;
        Ok(fields)
    };
    solutions.into_iter().map(fields).collect()
}
