//! `pyibf._native`: the part of the Python package that is Rust. Arrays arrive here already converted.

#![cfg(feature = "extension")]

mod callback;
mod convert;
mod distributed;
mod normal;
mod operator;
mod request;
mod runner;
mod solve;
mod table;
mod threads;

use ibf_transform::{Cause, Error, FileError};
use pyo3::exceptions::{PyMemoryError, PyOverflowError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<operator::Native>()?;
    module.add_class::<distributed::NativeDistributed>()?;
    module.add_class::<distributed::Prepared>()?;
    module.add_class::<distributed::PreparedChanges>()?;
    module.add("Shared", module.py().get_type::<distributed::Shared>())?;
    module.add_class::<table::NativeTable>()?;
    module.add_function(wrap_pyfunction!(operator::stages, module)?)?;
    module.add_function(wrap_pyfunction!(operator::is_real, module)?)?;
    module.add_function(wrap_pyfunction!(operator::evaluate, module)?)
}

fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error.cause() {
        Cause::Input => PyValueError::new_err(message),
        Cause::Memory => PyMemoryError::new_err(message),
        Cause::Overflow => PyOverflowError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}

fn file_exception(error: FileError) -> PyErr {
    match error {
        FileError::Io(error) => error.into(),
        FileError::Build(error) => exception(error),
        error => invalid(error),
    }
}

/// An error of the system says which file it is about.
fn named(error: FileError, path: &std::path::Path) -> FileError {
    match error {
        FileError::Io(error) => {
            std::io::Error::new(error.kind(), format!("{}: {error}", path.display())).into()
        }
        error => error,
    }
}

fn invalid(error: impl ToString) -> PyErr {
    PyValueError::new_err(error.to_string())
}
