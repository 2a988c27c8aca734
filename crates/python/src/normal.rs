//! The normal operator of a transform.

use ibf_transform::kernel::Arrays;
use ibf_transform::{Direction, Normal};
use pyo3::prelude::*;

use crate::convert::with_arrays;
use crate::runner::{Calls, Runner};

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct NativeNormal {
    pub(crate) normal: Normal,
    pub(crate) runner: Runner,
}

#[pymethods]
impl NativeNormal {
    /// Both arrays have their vectors one after another.
    fn multiply(&self, py: Python<'_>, input: &Bound<'_, PyAny>, output: &Bound<'_, PyAny>) -> PyResult<()> {
        let calls = Calls { kernel: self.normal.calls_kernel(), other: false };
        with_arrays(input, output, &mut |input, output| {
            self.runner.work(py, calls, |_| Arrays::new(Direction::Forward, input, output).by(&self.normal))
        })
    }

    fn error(&self) -> Option<f64> {
        self.normal.error()
    }

    fn is_convolution(&self) -> bool {
        self.normal.is_convolution()
    }
}
