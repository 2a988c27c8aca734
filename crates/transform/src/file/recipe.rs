//! A recipe: the formulas, the points and the options, from which loading builds the operator again.

use std::io::{self, Read, Write};

use ibf_butterfly::Interpolation;
use ibf_formula::Formula;
use ibf_kernel::{MAX_DIM, Points, Side};

use super::FileError;
use super::description::Description;
use super::fields::{Reader, Writer, invalid};
use crate::settings::Settings;
use crate::transform::Recipe;
use crate::{Builder, Method, Transform};

/// The index is the number in files, so new ones go last.
const INTERPOLATIONS: [Interpolation; 4] =
    [Interpolation::Both, Interpolation::Targets, Interpolation::Sources, Interpolation::Neither];

/// The flags.
const CHECKED: usize = 1;
const DOUBLE: usize = 2;
const HIGHEST_ORDER: usize = 64;
const MOST_CONSTANTS: usize = 1 << 16;

pub(super) fn write(
    Recipe { formula, problem, settings }: &Recipe,
    fields: &mut Writer<'_, impl Write>,
) -> io::Result<()> {
    let interpolation = INTERPOLATIONS.iter().take_while(|&&known| known != settings.interpolation).count();
    let flags = usize::from(settings.check) * CHECKED + usize::from(!settings.single_precision) * DOUBLE;
    let small = [settings.method.number(), settings.order.unwrap_or(0), interpolation, flags];
    fields.integers(&small.map(|value| value as u64))?;
    fields.integers(&[settings.applies, settings.seed])?;
    fields.text(formula.phase_text())?;
    fields.text(formula.amplitude_text().unwrap_or(""))?;
    fields.integers(&[formula.constants().len() as u64])?;
    for (name, value) in formula.constants() {
        fields.text(name).and_then(|()| fields.reals(&[*value]))?;
    }
    for points in [problem.targets(), problem.sources()].into_iter().filter(|points| points.axes().is_none())
    {
        let coordinates = |index| points.coords().point(index).into_iter().take(points.dim());
        fields.integers(&[points.dim() as u64])?;
        fields.array(&(0..points.len()).flat_map(coordinates).collect::<Vec<_>>())?;
    }
    Ok(())
}

pub(super) fn read(
    description: &Description,
    fields: &mut Reader<'_, impl Read>,
) -> Result<Builder, FileError> {
    let settings = read_settings(description, fields)?;
    let formula = read_formula(fields)?;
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

fn read_settings(
    description: &Description,
    fields: &mut Reader<'_, impl Read>,
) -> Result<Settings, FileError> {
    let method = fields.method("the method asked for")?;
    if ![Method::Auto, description.method].contains(&method) {
        return Err(invalid(format!("it asks for the method {method}, but holds {}", description.method)));
    }
    let order = Some(fields.small("the order", HIGHEST_ORDER)?).filter(|&order| order > 0);
    let interpolation = INTERPOLATIONS[fields.small("the interpolation", INTERPOLATIONS.len() - 1)?];
    let flags = fields.small("the flags", CHECKED | DOUBLE)?;
    let [applies, seed] = fields.integers()?;
    Ok(Settings {
        method,
        tolerance: description.tolerance,
        order,
        interpolation,
        applies,
        check: flags & CHECKED != 0,
        single_precision: flags & DOUBLE == 0,
        seed,
        barred: if description.method == Method::Fourier {
            &[Method::Ibf]
        } else {
            &[Method::Ibf, Method::Fourier]
        },
        ..Settings::default()
    })
}

fn read_formula(fields: &mut Reader<'_, impl Read>) -> Result<Formula, FileError> {
    let (phase, amplitude) = (fields.text()?, fields.text()?);
    let constants = (0..fields.small("the number of constants", MOST_CONSTANTS)?)
        .map(|_| Ok((fields.text()?, fields.reals::<1>()?[0])))
        .collect::<Result<Vec<_>, FileError>>()?;
    let constants: Vec<(&str, f64)> = constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    Formula::new(&phase, Some(amplitude.as_str()).filter(|text| !text.is_empty()), &constants)
        .map_err(invalid)
}
