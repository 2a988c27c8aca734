//! A table of values, for `pyibf.Table`.

use ibf_transform::Table;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::invalid;

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct NativeTable(Table);

/// Tables with their names in a formula.
pub(crate) type Named = Vec<(String, Py<NativeTable>)>;

pub(crate) fn borrowed(tables: &Named) -> Vec<(&str, Table)> {
    tables.iter().map(|(name, table)| (name.as_str(), table.get().0.clone())).collect()
}

#[pymethods]
impl NativeTable {
    #[new]
    fn new(axes: Vec<Vec<f64>>, values: PyReadonlyArray1<'_, f64>, linear: bool) -> PyResult<Self> {
        let make = if linear { Table::linear } else { Table::cubic };
        make(axes, values.as_array().to_vec()).map(Self).map_err(invalid)
    }

    /// What it was made from.
    fn arguments<'py>(&self, py: Python<'py>) -> (Vec<Vec<f64>>, Bound<'py, PyArray1<f64>>, bool) {
        (self.0.axes().to_vec(), PyArray1::from_slice(py, self.0.values()), self.0.is_linear())
    }

    /// The value at each row of `places`. If `lenient`, one outside the table is NaN and no error.
    fn values<'py>(
        &self,
        py: Python<'py>,
        places: PyReadonlyArray2<'_, f64>,
        lenient: bool,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let rows = places.as_slice()?.chunks(places.shape()[1].max(1));
        let value =
            |place| self.0.value(place).or_else(|error| if lenient { Ok(f64::NAN) } else { Err(error) });
        let values = py.detach(|| rows.map(value).collect::<Result<Vec<_>, _>>());
        Ok(PyArray1::from_vec(py, values.map_err(invalid)?))
    }
}
