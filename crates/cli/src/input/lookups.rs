//! The tables of values that formulas interpolate.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ibf_csv::array::Array;
use ibf_transform::Table;

use crate::arguments::Description;
use crate::format::{Reader, Request};

/// Each table of `description` with its name.
pub(super) fn read(description: &Description) -> Result<Vec<(&str, Table)>> {
    let reader = Reader { decimal: None, memory: description.memory() };
    let cubic = description.table.iter().map(|table| (table, false));
    let all = cubic.chain(description.linear_table.iter().map(|table| (table, true)));
    all.map(|((name, path), is_linear)| {
        let advice =
            || format!("the table {name} must be an .npz file with the arrays values, axis0, axis1, …");
        let (axes, Array { re, im, .. }) = arrays(&reader, path).with_context(advice)?;
        let real = if is_linear { Table::linear(axes, re) } else { Table::cubic(axes, re) };
        let table = im.into_iter().fold(real, |table, im| table?.with_imaginary_part(im));
        Ok((name.as_str(), table.with_context(|| format!("{}", path.display()))?))
    })
    .collect()
}

/// The axes and the values.
fn arrays(reader: &Reader, path: &Path) -> Result<(Vec<Vec<f64>>, Array)> {
    let array = |name: String| {
        let request = Request { path, columns: std::slice::from_ref(&name), several_columns: false };
        let mut array = reader.read(&[request], &mut Vec::new())?.remove(0);
        // A chosen column comes as a last axis of one.
        array.shape.pop_if(|last| *last == 1 && array.columns.is_some());
        anyhow::Ok(array)
    };
    let values = array("values".into())?;
    let shape = &values.shape;
    let axes = (0..shape.len()).map(|axis| {
        let Array { shape: found, re, im, .. } = array(format!("axis{axis}"))?;
        ensure!(found == [shape[axis]], "axis{axis} has the shape {found:?}, but values has {shape:?}");
        ensure!(im.is_none(), "axis{axis} is complex");
        Ok(re)
    });
    Ok((axes.collect::<Result<_>>()?, values))
}
