//! The arguments and results that all operators share.

use ibf_transform::kernel::{Array, ArrayMut};
use ibf_transform::{Candidate, Direction, Formula, Report, ResultValue, Value, c32, c64};
use numpy::{PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

const UNKNOWN_TYPE: &str = "an array of this type cannot be multiplied";

pub(crate) fn direction(adjoint: bool) -> Direction {
    if adjoint { Direction::Adjoint } else { Direction::Forward }
}

/// Gives `work` two arrays in C order, of any of the types that a product takes.
pub(crate) fn with_arrays(
    input: &Bound<'_, PyAny>,
    output: &Bound<'_, PyAny>,
    work: &mut dyn FnMut(Array<'_>, ArrayMut<'_>) -> PyResult<()>,
) -> PyResult<()> {
    with_array(input, |input| {
        macro_rules! try_types {
            ($($type:ty),*) => {$(if let Ok(output) = output.cast::<PyArrayDyn<$type>>() {
                return work(input, <$type>::array_mut(output.try_readwrite()?.as_slice_mut()?));
            })*};
        }
        try_types!(c64, c32, f64, f32);
        Err(crate::invalid(UNKNOWN_TYPE))
    })
}

/// The same for an `input` alone.
pub(crate) fn with_array<T>(
    input: &Bound<'_, PyAny>,
    work: impl FnOnce(Array<'_>) -> PyResult<T>,
) -> PyResult<T> {
    macro_rules! try_types {
        ($($type:ty),*) => {$(if let Ok(input) = input.cast::<PyArrayDyn<$type>>() {
            return work(<$type>::array(input.try_readonly()?.as_slice()?));
        })*};
    }
    try_types!(c64, c32, f64, f32, i16);
    Err(crate::invalid(UNKNOWN_TYPE))
}

pub(crate) fn report<'py>(
    py: Python<'py>,
    report: &Report,
    formula: Option<&Formula>,
    schedule: Option<String>,
) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("method", report.method.to_string())?;
    fields.set_item("tol", report.tolerance)?;
    fields.set_item("error", report.error)?;
    fields.set_item("evidence", report.evidence.map(|evidence| evidence.to_string()))?;
    fields.set_item("floor", report.floor)?;
    fields.set_item("direct_share", report.direct_share)?;
    fields.set_item("entries", report.entries)?;
    fields.set_item("bytes", report.bytes)?;
    fields.set_item("build_seconds", report.build_seconds)?;
    fields.set_item("phase", formula.map(Formula::phase_text))?;
    fields.set_item("schedule", schedule)?;
    fields.set_item("direct_reason", &report.direct_reason)?;
    fields.set_item("retries", &report.retries)?;
    fields.set_item("_explanation", report.explain())?;
    let candidate = |Candidate { method, chosen, estimate, reason, .. }: &Candidate| {
        let estimate = estimate.map(|it| (it.build_seconds, it.apply_seconds, it.bytes, it.optimistic));
        (method.to_string(), *chosen, reason.clone(), estimate)
    };
    fields.set_item("candidates", report.candidates.iter().map(candidate).collect::<Vec<_>>())?;
    Ok(fields)
}
