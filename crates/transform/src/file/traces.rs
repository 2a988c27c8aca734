//! The end of the recipe of an image: how its traces were sampled.

use std::io;

use ibf_kernel::Points;

use super::FileError;
use super::fields::{Reader, Writer, invalid};
use super::recipe::{read_formula, write_formula};
use crate::Traces;

/// The first format that holds traces.
const FORMAT: u32 = 3;

pub(super) fn write(traces: &Traces, stations: &Points, fields: &mut Writer<'_>) -> io::Result<()> {
    fields.integers(&[stations.columns().is_some().into(), traces.is_analytic.into()])?;
    fields.optional(traces.band, |fields, band| fields.reals(&band))?;
    fields.array(&traces.starts)?;
    fields.optional(traces.carriers.as_deref(), Writer::array)?;
    fields
        .optional(traces.highest_frequency.as_ref(), |fields, formula| write_formula(formula, FORMAT, fields))
}

/// The traces and the stations of an image whose sources are these `samples`.
pub(super) fn read(samples: &Points, fields: &mut Reader<'_>) -> Result<(Traces, Points), FileError> {
    let (is_grid, is_analytic) = (fields.small("a flag", 1)? == 1, fields.small("a flag", 1)? == 1);
    let columns = samples.columns().ok_or_else(|| invalid("its traces have no times"))?;
    let (last, factors) = samples
        .factors()
        .split_last()
        .filter(|(last, _)| last.len() == 1)
        .ok_or_else(|| invalid("its traces have no times"))?;
    let stations =
        Points::of_factors(factors.iter().map(|factor| columns[factor.clone()].to_vec()).collect())
            .map_err(invalid)?;
    let stations =
        if is_grid { stations } else { stations.select(&(0..stations.len() as u32).collect::<Vec<_>>()) };
    let traces = Traces {
        times: columns[last.start].clone(),
        band: fields.optional(Reader::reals)?,
        starts: fields.array()?,
        carriers: fields.optional(Reader::array)?,
        is_analytic,
        highest_frequency: fields.optional(|fields| read_formula(FORMAT, fields))?,
    };
    Ok((traces, stations))
}
