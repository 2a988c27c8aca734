//! A tile that is stored entry by entry.

use std::ops::Range;

use ibf_kernel::{Error, Problem};
use ibf_sparse_factor::{FactorBuilder, Precision, Product};

use crate::assembly::{Meter, Sampler, stored};

/// The side of a block: small enough for threads to share both the rows and the columns.
const SIDE: usize = 256;

pub(crate) fn factor(tile: &Problem, precision: Precision, meter: &mut Meter<'_>) -> Result<Product, Error> {
    let (x, xi) = (tile.targets().coords(), tile.sources().coords());
    let across = xi.len().div_ceil(SIDE);
    let block = |sampler: &mut Sampler, index: usize| {
        let (top, left) = (index / across * SIDE, index % across * SIDE);
        let (x, xi) = (x.slice(top..x.len().min(top + SIDE)), xi.slice(left..xi.len().min(left + SIDE)));
        let mut part = FactorBuilder::new(precision);
        part.push_dense(top, left, sampler.kernel(tile, x, xi, &[])?).map_err(stored)?;
        Ok(part)
    };
    let mut builder = FactorBuilder::new(precision);
    meter.waves((tile, 1.0), x.len().div_ceil(SIDE) * across, Sampler::default, block, |parts| {
        append(&mut builder, &parts)
    })?;
    Product::new(vec![builder.finish(x.len(), xi.len()).map_err(stored)?]).map_err(stored)
}

/// The sides of the blocks along `range`.
pub(crate) fn pieces(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(SIDE).map(move |start| start..range.end.min(start + SIDE))
}

/// Appends `parts` where they are, and returns their size.
pub(crate) fn append(builder: &mut FactorBuilder, parts: &[FactorBuilder]) -> Result<usize, Error> {
    parts.iter().map(|part| builder.append(part, 0, 0).map(|()| part.bytes()).map_err(stored)).sum()
}
