//! The contents of a file of format 1: a description, and then factors or a recipe.

use std::io::{Read, Take, Write};

use ibf_butterfly::Interpolation;
use ibf_formula::Formula;
use ibf_kernel::{Axis, MAX_DIM, PerSide, Points, Side};
use ibf_sparse_factor::Sum;

use super::FileError;
use super::fields::{Reader, Writer, invalid};
use crate::method::METHODS;
use crate::route::Built;
use crate::settings::Settings;
use crate::transform::Recipe;
use crate::{Builder, Method, Transform};

/// The index is the number in files, so new ones go last.
const INTERPOLATIONS: [Interpolation; 4] =
    [Interpolation::Both, Interpolation::Targets, Interpolation::Sources, Interpolation::Neither];

/// The flags of a recipe.
const CHECKED: usize = 1;
const DOUBLE: usize = 2;

/// What a file holds. A recipe is only built once the checksum has passed.
pub(super) enum Contents {
    Stored(Box<Transform>),
    Recipe(Box<Builder>),
}

impl Contents {
    pub(super) fn into_transform(self) -> Result<Transform, FileError> {
        match self {
            Self::Stored(transform) => Ok(*transform),
            Self::Recipe(builder) => Ok(builder.build()?),
        }
    }
}

pub(super) fn write(transform: &Transform, writer: &mut impl Write) -> Result<(), FileError> {
    let (report, mut fields) = (&transform.report, Writer(writer));
    let preliminary = report.preliminary_entries.map_or(0, |entries| entries as u64 + 1);
    fields.integers(&[
        report.method.number() as u64,
        transform.nrows() as u64,
        transform.ncols() as u64,
        preliminary,
    ])?;
    fields.reals(&[report.tolerance.unwrap_or(f64::NAN), report.error.unwrap_or(f64::NAN), report.floor])?;
    for axes in Side::BOTH.map(|side| transform.axes(side).unwrap_or_default()) {
        fields.integers(&[axes.len() as u64])?;
        axes.iter().try_for_each(|axis| {
            fields.array(&(0..axis.len()).map(|index| axis.value(index)).collect::<Vec<_>>())
        })?;
    }
    if let Some(factors) = transform.factors() {
        return Ok(factors.encode(fields.0)?);
    }
    let Recipe { formula, problem, settings } = transform.recipe.as_ref().ok_or(FileError::NotStored)?;
    let interpolation = INTERPOLATIONS.iter().take_while(|&&known| known != settings.interpolation).count();
    let flags = usize::from(settings.check) * CHECKED + usize::from(!settings.single_precision) * DOUBLE;
    let small = [settings.method.number(), settings.order.unwrap_or(0), interpolation, flags];
    fields.integers(&[&small.map(|value| value as u64)[..], &[settings.applies, settings.seed]].concat())?;
    fields.text(formula.phase_text())?;
    fields.text(formula.amplitude_text().unwrap_or(""))?;
    fields.integers(&[formula.constants().len() as u64])?;
    for (name, value) in formula.constants() {
        fields.text(name).and_then(|()| fields.reals(&[*value]))?;
    }
    for points in [problem.targets(), problem.sources()].into_iter().filter(|points| points.axes().is_none())
    {
        fields.integers(&[points.dim() as u64])?;
        fields.array(
            &(0..points.len())
                .flat_map(|index| points.coords().point(index).into_iter().take(points.dim()))
                .collect::<Vec<_>>(),
        )?;
    }
    Ok(())
}

pub(super) fn read(reader: &mut Take<impl Read>) -> Result<Contents, FileError> {
    let mut fields = Reader(reader);
    let method = METHODS[fields.small("the method", METHODS.len() - 1)?].0;
    if method == Method::Auto {
        return Err(invalid("it names no method"));
    }
    let ([rows, cols, preliminary], [tolerance, error, floor]) = (fields.integers()?, fields.reals()?);
    let mut grid = || {
        let axes = (0..fields.small("the number of axes", MAX_DIM)?)
            .map(|_| fields.array().map(Axis::from))
            .collect::<Result<Vec<_>, _>>()?;
        (!axes.is_empty()).then(|| Points::grid(axes).map_err(invalid)).transpose()
    };
    let (grids, known) = ([grid()?, grid()?], |value: f64| (!value.is_nan()).then_some(value));
    let agrees = |side: Side, len: usize| match (side, [rows, cols][usize::from(side == Side::Sources)]) {
        (_, stated) if stated == len as u64 => Ok(()),
        (Side::Targets, stated) => {
            Err(invalid(format!("it has {stated} targets in one place and {len} in another")))
        }
        (Side::Sources, stated) => {
            Err(invalid(format!("it has {stated} sources in one place and {len} in another")))
        }
    };
    for (side, grid) in [Side::Targets, Side::Sources].into_iter().zip(&grids) {
        grid.iter().try_for_each(|grid| agrees(side, grid.len()))?;
    }

    if matches!(method, Method::Ibf | Method::Mibf) {
        let sum = Sum::decode(fields.0).map_err(invalid)?;
        agrees(Side::Targets, sum.nrows()).and(agrees(Side::Sources, sum.ncols()))?;
        let covered: u128 =
            sum.terms().iter().map(|term| term.rows().len() as u128 * term.cols().len() as u128).sum();
        if covered != u128::from(rows) * u128::from(cols) {
            return Err(invalid("its terms do not cover the matrix"));
        }
        let preliminary_entries = (preliminary as usize).checked_sub(1);
        let built = Built { preliminary_entries, ..Built::stored(sum, method, known(error)) };
        let [targets, sources] = grids.map(|grid| grid?.axes().map(<[_]>::to_vec));
        let transform = Transform::new(built, known(tolerance), floor, PerSide { targets, sources });
        return Ok(Contents::Stored(Box::new(transform)));
    }

    let method = METHODS[fields.small("the method asked for", Method::MatrixFree.number())?].0;
    let order = Some(fields.small("the order", 64)?).filter(|&order| order > 0);
    let interpolation = INTERPOLATIONS[fields.small("the interpolation", INTERPOLATIONS.len() - 1)?];
    let (flags, [applies, seed]) = (fields.small("the flags", CHECKED | DOUBLE)?, fields.integers()?);
    let (check, single_precision) = (flags & CHECKED != 0, flags & DOUBLE == 0);
    let (phase, amplitude) = (fields.text()?, fields.text()?);
    let constants = (0..fields.small("the number of constants", 1 << 16)?)
        .map(|_| Ok((fields.text()?, fields.reals::<1>()?[0])));
    let constants = constants.collect::<Result<Vec<_>, FileError>>()?;
    let constants: Vec<(&str, f64)> = constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    let formula = Formula::new(&phase, Some(amplitude.as_str()).filter(|text| !text.is_empty()), &constants)
        .map_err(invalid)?;
    let [targets, sources] = grids.map(|grid| {
        grid.map_or_else(
            || {
                Points::new(fields.small("the number of coordinates", MAX_DIM)?, &fields.array()?)
                    .map_err(invalid)
            },
            Ok,
        )
    });
    let (targets, sources) = (targets?, sources?);
    agrees(Side::Targets, targets.len()).and(agrees(Side::Sources, sources.len()))?;
    let mut builder = Transform::builder(formula, targets, sources);
    builder.settings = Settings {
        method,
        tolerance: known(tolerance),
        order,
        interpolation,
        applies,
        check,
        single_precision,
        seed,
        barred: &[Method::Ibf],
        ..Settings::default()
    };
    Ok(Contents::Recipe(Box::new(builder)))
}
