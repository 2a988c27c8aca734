//! The shares of all ranks as one list, in the order of the ranks, and that list in even parts.

use std::ops::Range;

use ibf_kernel::{Axis, CoordsBuf, Error, Points, Ranks};

/// For each rank, the places in the list of its `own` points.
pub(super) fn places(ranks: &Ranks<'_>, own: usize) -> Result<Vec<Range<usize>>, Error> {
    let lens = ranks.each(own as u64)?.into_iter().map(|len| len as usize);
    Ok(lens.scan(0, |end, len| Some(std::mem::replace(end, *end + len)..*end)).collect())
}

/// All points as one product, if the shares are products that differ only in their first factor. That takes little memory.
pub(super) fn as_product(ranks: &Ranks<'_>, share: &Points) -> Result<Option<Points>, Error> {
    // Of a product: the number of columns and the length of each factor but the first, and then their values.
    let described = |columns: &[Axis]| {
        let later = &share.factors()[1..];
        let sizes = later.iter().flat_map(|own| [own.len() as f64, columns[own.start].len() as f64]);
        let values = columns[share.factors()[0].end..].iter().flat_map(|column| column.values().into_owned());
        [later.len() as f64].into_iter().chain(sizes).chain(values).collect::<Vec<_>>()
    };
    let own = share.columns().map(described).unwrap_or_default();
    let is_model = ranks.largest(&[share.len() as f64])?.1.is_some();
    let model = ranks.all_gather(if is_model { &own[..] } else { &[] })?.concat();
    if !ranks.all(!model.is_empty() && (share.is_empty() || own == model))? {
        return Ok(None);
    }
    let (sizes, mut values) = model[1..].split_at(2 * model[0] as usize);
    let mut later: Vec<Vec<Axis>> = Vec::new();
    for &[columns, len] in sizes.as_chunks().0 {
        later.push(
            (0..columns as usize)
                .map(|_| values.split_off(..len as usize).unwrap_or_default().to_vec().into())
                .collect(),
        );
    }
    let column = |coordinate: usize| {
        let own = if share.is_empty() { Default::default() } else { share.values_of(coordinate) };
        Ok(Axis::from(ranks.all_gather(&own)?.concat()))
    };
    let first = (0..share.dim() - later.iter().map(Vec::len).sum::<usize>())
        .map(column)
        .collect::<Result<_, Error>>()?;
    later.insert(0, first);
    Ok(Some(Points::of_factors(later)?))
}

/// All points, one by one.
pub(super) fn as_list(ranks: &Ranks<'_>, share: &Points) -> Result<Points, Error> {
    let gather = |axis: usize| Ok(ranks.all_gather(share.coords().axis(axis))?.concat());
    let mut columns: Vec<Vec<f64>> = (0..share.dim()).map(gather).collect::<Result<_, Error>>()?;
    Ok(Points::from_coords(CoordsBuf::from_axes(share.dim(), |axis, out| {
        out.extend(std::mem::take(&mut columns[axis]))
    }))?)
}

/// Part `number` of so many even `parts` of `len` things.
fn even_part(len: usize, number: usize, parts: usize) -> Range<usize> {
    len * number / parts..len * (number + 1) / parts
}

/// The same for `points`, with their places. A product is cut only in its first factor, and stays a product.
pub(super) fn part_of(points: &Points, number: usize, parts: usize) -> (Points, Range<usize>) {
    let len = points.shape()[0];
    let (own, unit) = (even_part(len, number, parts), points.len() / len.max(1));
    let part = if parts == 1 {
        points.clone()
    } else {
        points.within_factors(|factor| (factor == 0).then(|| (own.start as u32..own.end as u32).collect()))
    };
    (part, own.start * unit..own.end * unit)
}
