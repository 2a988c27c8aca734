//! A table of values, for `pyibf.Table`.

use ibf_transform::Table;
use ibf_transform::kernel::pages;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::invalid;

#[pyclass(frozen, module = "pyibf._native")]
pub(crate) struct NativeTable(pub(crate) Table);

/// Tables with their names in a formula.
pub(crate) type Named = Vec<(String, Py<NativeTable>)>;

pub(crate) fn borrowed(tables: &Named) -> Vec<(&str, Table)> {
    tables.iter().map(|(name, table)| (name.as_str(), table.get().0.clone())).collect()
}

#[pymethods]
impl NativeTable {
    #[new]
    fn new(
        axes: Vec<Vec<f64>>,
        values: PyReadonlyArray1<'_, f64>,
        imaginary: Option<PyReadonlyArray1<'_, f64>>,
        linear: bool,
    ) -> PyResult<Self> {
        let copy = |values: &[f64]| {
            let mut copy = pages::zeros(values.len());
            copy.copy_from_slice(values);
            copy
        };
        let make = if linear { Table::linear } else { Table::cubic };
        let real = make(axes, copy(values.as_slice()?)).map_err(invalid)?;
        let Some(imaginary) = imaginary else { return Ok(Self(real)) };
        real.with_imaginary_part(copy(imaginary.as_slice()?)).map(Self).map_err(invalid)
    }

    /// What its real part was made from.
    fn arguments<'py>(&self, py: Python<'py>) -> (Vec<Vec<f64>>, Bound<'py, PyArray1<f64>>, bool) {
        (self.0.axes().to_vec(), PyArray1::from_slice(py, self.0.values()), self.0.is_linear())
    }

    fn shape(&self) -> Vec<usize> {
        self.0.axes().iter().map(Vec::len).collect()
    }

    fn imaginary_part(&self) -> Option<Self> {
        self.0.imaginary_part().map(Self)
    }

    /// Whether the two have one storage.
    fn is_same(&self, other: &Self) -> bool {
        std::ptr::eq(self.0.values(), other.0.values())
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

/// Those of a `formula`, if there is one.
pub(crate) fn tables_of(formula: Option<&ibf_transform::Formula>) -> Vec<(String, NativeTable)> {
    formula
        .iter()
        .flat_map(|formula| formula.tables())
        .map(|(name, table)| (name.clone(), NativeTable(table.clone())))
        .collect()
}
