//! A recipe: the formulas, the points and the options, from which loading builds the operator again.

use std::io;

use ibf_butterfly::Interpolation;
use ibf_formula::{Formula, Table};
use ibf_kernel::{MAX_DIM, Points, Side};

use super::description::Description;
use super::fields::{Reader, Writer, invalid};
use super::{FileError, traces};
use crate::imaging::Imaging;
use crate::settings::Settings;
use crate::transform::Origin;
use crate::{Builder, Method, Transform};

/// The index is the number in files, so new ones go last.
const INTERPOLATIONS: [Interpolation; 4] =
    [Interpolation::Both, Interpolation::Targets, Interpolation::Sources, Interpolation::Neither];

/// The flags.
const CHECKED: usize = 1;
const DOUBLE: usize = 2;
const TRACES: usize = 4;
/// The bits in the kind of a table.
const LINEAR: usize = 1;
const COMPLEX: usize = 2;
/// Format 2 holds tables of up to this many axes.
const AXES_OF_FORMAT_2: usize = 4;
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
        + usize::from(!settings.options.single_precision) * DOUBLE
        + usize::from(settings.imaging.is_some()) * TRACES;
    let small = [method.number(), settings.order.unwrap_or(0), interpolation, flags];
    fields.integers(&small.map(|value| value as u64))?;
    fields.integers(&[settings.applies(), settings.options.control.current_seed()])?;
    write_formula(formula, version, fields)?;
    // The description has the stations of an image, as the first factors of its sources.
    let has_rows = |&side: &Side| {
        problem.points(side).columns().is_none() && (side == Side::Targets || settings.imaging.is_none())
    };
    for points in Side::BOTH.into_iter().filter(has_rows).map(|side| problem.points(side)) {
        let coordinates = |index| points.coords().point(index).into_iter().take(points.dim());
        fields.integers(&[points.dim() as u64])?;
        fields.array(&(0..points.len()).flat_map(coordinates).collect::<Vec<_>>())?;
    }
    settings.imaging.iter().try_for_each(|imaging| traces::write(&imaging.traces, problem.sources(), fields))
}

pub(super) fn write_formula(formula: &Formula, version: u32, fields: &mut Writer<'_>) -> io::Result<()> {
    fields.text(formula.phase_text())?;
    fields.text(formula.amplitude_text().unwrap_or(""))?;
    fields.integers(&[formula.constants().len() as u64])?;
    for (name, value) in formula.constants() {
        fields.text(name).and_then(|()| fields.reals(&[*value]))?;
    }
    if version >= 2 { write_tables(formula.tables(), fields) } else { Ok(()) }
}

pub(super) fn needs_format_3(table: &Table) -> bool {
    table.imaginary_part().is_some()
        || table.axes().len() > AXES_OF_FORMAT_2
        || table.axes().iter().any(|nodes| nodes.len() == 1)
        || table.values().iter().any(|value| value.is_nan())
}

pub(super) fn read(
    description: &Description,
    version: u32,
    fields: &mut Reader<'_>,
) -> Result<Builder, FileError> {
    let (mut settings, has_traces) = read_settings(description, version, fields)?;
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
    let (targets, mut sources) = (points(Side::Targets)?, points(Side::Sources)?);
    if has_traces {
        let traces;
        (traces, sources) = traces::read(&sources, fields)?;
        (settings.imaging, settings.barred) = (Some(Imaging { traces, by: None }), Vec::new());
    }
    let mut builder = Transform::builder(formula, targets, sources);
    builder.settings = settings;
    Ok(builder)
}

/// They come with whether traces follow.
fn read_settings(
    description: &Description,
    version: u32,
    fields: &mut Reader<'_>,
) -> Result<(Settings, bool), FileError> {
    let method = fields.method("the method asked for")?;
    let order = Some(fields.small("the order", MAX_ORDER)?).filter(|&order| order > 0);
    let interpolation = INTERPOLATIONS[fields.small("the interpolation", INTERPOLATIONS.len() - 1)?];
    let flags =
        fields.small("the flags", if version >= 3 { CHECKED | DOUBLE | TRACES } else { CHECKED | DOUBLE })?;
    if flags & TRACES == 0 && ![Method::Auto, description.method].contains(&method) {
        return Err(invalid(format!("it asks for the method {method}, but holds {}", description.method)));
    }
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
    Ok((settings, flags & TRACES != 0))
}

pub(super) fn read_formula(version: u32, fields: &mut Reader<'_>) -> Result<Formula, FileError> {
    let (phase, amplitude) = (fields.text()?, fields.text()?);
    let constants = (0..fields.small("the number of constants", MAX_NAMES)?)
        .map(|_| Ok((fields.text()?, fields.reals::<1>()?[0])))
        .collect::<Result<Vec<_>, FileError>>()?;
    let constants: Vec<(&str, f64)> = constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    let tables = if version >= 2 { read_tables(version, fields)? } else { Vec::new() };
    let tables: Vec<(&str, Table)> =
        tables.iter().map(|(name, table)| (name.as_str(), table.clone())).collect();
    let amplitude = Some(amplitude.as_str()).filter(|text| !text.is_empty());
    Formula::with_tables(&phase, amplitude, &constants, &tables).map_err(invalid)
}

fn write_tables(tables: &[(String, Table)], fields: &mut Writer<'_>) -> io::Result<()> {
    fields.integers(&[tables.len() as u64])?;
    for (name, table) in tables {
        fields.text(name)?;
        let kind =
            usize::from(table.is_linear()) * LINEAR + usize::from(table.imaginary_part().is_some()) * COMPLEX;
        fields.integers(&[kind as u64, table.axes().len() as u64])?;
        table.axes().iter().try_for_each(|nodes| fields.array(nodes))?;
        fields.array(table.values())?;
        table.imaginary_part().iter().try_for_each(|part| fields.array(part.values()))?;
    }
    Ok(())
}

fn read_tables(version: u32, fields: &mut Reader<'_>) -> Result<Vec<(String, Table)>, FileError> {
    let count = fields.small("the number of tables", MAX_NAMES)?;
    let read_table = |_| {
        let name = fields.text()?;
        let kind =
            fields.small("the kind of a table", if version >= 3 { LINEAR | COMPLEX } else { LINEAR })?;
        let make = if kind & LINEAR == 0 { Table::cubic } else { Table::linear };
        let axes = (0..fields.small("the number of axes", MAX_DIM)?)
            .map(|_| fields.array())
            .collect::<Result<_, _>>()?;
        let real = make(axes, fields.array()?).map_err(invalid)?;
        Ok((
            name,
            if kind & COMPLEX == 0 {
                real
            } else {
                real.with_imaginary_part(fields.array()?).map_err(invalid)?
            },
        ))
    };
    (0..count).map(read_table).collect()
}
