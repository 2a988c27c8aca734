//! A recipe: the formulas, the points and the options, from which loading builds the operator again.

use std::io;

use ibf_butterfly::Interpolation;
use ibf_formula::{Formula, Table};
use ibf_kernel::{MAX_DIM, Points, Side};

use super::FileError;
use super::description::Description;
use super::fields::{Reader, Writer, invalid};
use crate::settings::Settings;
use crate::transform::Origin;
use crate::{Builder, Method, Transform};

/// The index is the number in files, so new ones go last.
const INTERPOLATIONS: [Interpolation; 4] =
    [Interpolation::Both, Interpolation::Targets, Interpolation::Sources, Interpolation::Neither];

/// The flags.
const CHECKED: usize = 1;
const DOUBLE: usize = 2;
const MAX_ORDER: usize = 64;
const MAX_NAMES: usize = 1 << 16;

pub(super) fn write(
    Origin { problem, settings }: &Origin,
    formula: &Formula,
    method: Method,
    version: u32,
    fields: &mut Writer<'_>,
) -> io::Result<()> {
    let interpolation = INTERPOLATIONS.iter().take_while(|&&known| known != settings.interpolation).count();
    let flags = usize::from(settings.options.check) * CHECKED
        + usize::from(!settings.options.single_precision) * DOUBLE;
    let small = [method.number(), settings.order.unwrap_or(0), interpolation, flags];
    fields.integers(&small.map(|value| value as u64))?;
    fields.integers(&[settings.applies(), settings.options.control.current_seed()])?;
    fields.text(formula.phase_text())?;
    fields.text(formula.amplitude_text().unwrap_or(""))?;
    fields.integers(&[formula.constants().len() as u64])?;
    for (name, value) in formula.constants() {
        fields.text(name).and_then(|()| fields.reals(&[*value]))?;
    }
    if version >= 2 {
        write_tables(formula.tables(), fields)?;
    }
    for points in
        [problem.targets(), problem.sources()].into_iter().filter(|points| points.columns().is_none())
    {
        let coordinates = |index| points.coords().point(index).into_iter().take(points.dim());
        fields.integers(&[points.dim() as u64])?;
        fields.array(&(0..points.len()).flat_map(coordinates).collect::<Vec<_>>())?;
    }
    Ok(())
}

pub(super) fn read(
    description: &Description,
    version: u32,
    fields: &mut Reader<'_>,
) -> Result<Builder, FileError> {
    let settings = read_settings(description, fields)?;
    let formula = read_formula(version, fields)?;
    let mut points = |side: Side| {
        let points = match &description.grids[side] {
            Some(grid) => grid.clone(),
            None => {
                let dim = fields.small("the number of coordinates", MAX_DIM)?;
                Points::new(dim, &fields.array()?).map_err(invalid)?
            }
        };
        description.require_len(side, points.len()).map(|()| points)
    };
    let mut builder = Transform::builder(formula, points(Side::Targets)?, points(Side::Sources)?);
    builder.settings = settings;
    Ok(builder)
}

fn read_settings(description: &Description, fields: &mut Reader<'_>) -> Result<Settings, FileError> {
    let method = fields.method("the method asked for")?;
    if ![Method::Auto, description.method].contains(&method) {
        return Err(invalid(format!("it asks for the method {method}, but holds {}", description.method)));
    }
    let order = Some(fields.small("the order", MAX_ORDER)?).filter(|&order| order > 0);
    let interpolation = INTERPOLATIONS[fields.small("the interpolation", INTERPOLATIONS.len() - 1)?];
    let flags = fields.small("the flags", CHECKED | DOUBLE)?;
    let [applies, seed] = fields.integers()?;
    // It loads as the kind of operator that was saved, or as one of the two that take any kernel.
    let may_load_as = [description.method, Method::Direct, Method::MatrixFree];
    let barred = Method::ALL.iter().copied().filter(|method| !may_load_as.contains(method)).collect();
    let has_tolerance = description.tolerance.is_some();
    let mut settings =
        Settings { method, has_tolerance, order, interpolation, barred, ..Settings::default() };
    settings.change_control(|control| control.seed(seed));
    let options = &mut settings.options;
    (options.tolerance, options.expected_applies) =
        (description.tolerance.unwrap_or(options.tolerance), Some(applies));
    (options.check, options.single_precision) = (flags & CHECKED != 0, flags & DOUBLE == 0);
    options.is_real = description.is_real;
    Ok(settings)
}

fn read_formula(version: u32, fields: &mut Reader<'_>) -> Result<Formula, FileError> {
    let (phase, amplitude) = (fields.text()?, fields.text()?);
    let constants = (0..fields.small("the number of constants", MAX_NAMES)?)
        .map(|_| Ok((fields.text()?, fields.reals::<1>()?[0])))
        .collect::<Result<Vec<_>, FileError>>()?;
    let constants: Vec<(&str, f64)> = constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    let tables = if version >= 2 { read_tables(fields)? } else { Vec::new() };
    let tables: Vec<(&str, Table)> =
        tables.iter().map(|(name, table)| (name.as_str(), table.clone())).collect();
    let amplitude = Some(amplitude.as_str()).filter(|text| !text.is_empty());
    Formula::with_tables(&phase, amplitude, &constants, &tables).map_err(invalid)
}

fn write_tables(tables: &[(String, Table)], fields: &mut Writer<'_>) -> io::Result<()> {
    fields.integers(&[tables.len() as u64])?;
    for (name, table) in tables {
        fields.text(name)?;
        fields.integers(&[table.is_linear().into(), table.axes().len() as u64])?;
        table.axes().iter().try_for_each(|nodes| fields.array(nodes))?;
        fields.array(table.values())?;
    }
    Ok(())
}

fn read_tables(fields: &mut Reader<'_>) -> Result<Vec<(String, Table)>, FileError> {
    let count = fields.small("the number of tables", MAX_NAMES)?;
    let read_table = |_| {
        let name = fields.text()?;
        let make = [Table::cubic, Table::linear][fields.small("the kind of a table", 1)?];
        let axes = (0..fields.small("the number of axes", MAX_DIM)?)
            .map(|_| fields.array())
            .collect::<Result<_, _>>()?;
        Ok((name, make(axes, fields.array()?).map_err(invalid)?))
    };
    (0..count).map(read_table).collect()
}
