//! The design of a Kronecker product. Its own error is that of rounding.

use super::{Goal, count, within_tolerance};
use crate::fft::Size;
use crate::tuning::{FFT_ROUNDINGS, FRESH_BYTE_NS, OTHER_ROUNDINGS, PASS_NS, ROUNDING_MARGIN};
use crate::{Error, Estimate, Options, Precision};

/// What the cost of a [`Link`](crate::Link) follows from.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct LinkSize {
    pub rows: usize,
    pub columns: usize,
    /// The length of its FFT, if it is one.
    pub fft: Option<usize>,
    /// Otherwise the time of one vector, as an [`Estimate`] has it.
    pub seconds: f64,
}

impl LinkSize {
    /// For each of `links`, the number of vectors that it transforms in an apply, or else in the adjoint.
    pub(crate) fn repeats(links: &[Self], is_forward: bool) -> Vec<usize> {
        let len = |link: &Self, is_done: bool| if is_done == is_forward { link.rows } else { link.columns };
        let others = |number: usize| {
            let others = links.iter().enumerate().filter(|(other, _)| *other != number);
            others.fold(1usize, |product, (other, link)| product.saturating_mul(len(link, other < number)))
        };
        (0..links.len()).map(others).collect()
    }

    /// The lengths of the two buffers in which arrays lie between `links`. The second may also take the input.
    pub(crate) fn buffer_lens(links: &[Self]) -> [usize; 2] {
        let whole = |len: fn(&Self) -> usize| links.iter().map(len).fold(1, usize::saturating_mul);
        let mut lens = [0, whole(|link| link.rows).max(whole(|link| link.columns))];
        for is_forward in [true, false] {
            for (number, (link, repeats)) in
                links[..links.len() - 1].iter().zip(Self::repeats(links, is_forward)).enumerate()
            {
                let len = repeats.saturating_mul(if is_forward { link.rows } else { link.columns });
                lens[number % 2] = len.max(lens[number % 2]);
            }
        }
        lens
    }
}

/// That of `links`, none of which is empty. It leaves out the build, the memory and the error of those that are no FFT.
pub(crate) fn estimate(links: &[LinkSize], options: &Options) -> Result<Estimate, Error> {
    let precisions = options.precisions()?;
    let rows = count(&links.iter().map(|link| link.rows).collect::<Vec<_>>(), "rows")?;
    let columns = count(&links.iter().map(|link| link.columns).collect::<Vec<_>>(), "columns")?;
    let lens = LinkSize::buffer_lens(links);
    let sizes = || links.iter().filter_map(|link| link.fft);
    for len in lens.into_iter().chain(sizes()) {
        count(&[len.div_ceil(2), 2], "cells")?;
    }
    // Values that share a slot are added one by one.
    let longest_sum = |link: &LinkSize| link.fft.map_or(1, |size| link.rows.max(link.columns).div_ceil(size));
    let roundings = OTHER_ROUNDINGS
        + sizes().map(|size| FFT_ROUNDINGS * (size as f64).log2()).sum::<f64>()
        + links.iter().map(|link| 0.5 * longest_sum(link) as f64).sum::<f64>();
    let estimate = |precision: Precision| {
        let of_vector = |link: &LinkSize| {
            let moving = 0.5 * PASS_NS * (link.rows + link.columns) as f64;
            let of_fft = |size| Size::Whole(size).nanoseconds(precision, links.len()).max(moving);
            link.fft.map_or(1e9 * link.seconds + moving, of_fft)
        };
        let of_all = |is_forward| {
            let repeats = LinkSize::repeats(links, is_forward);
            links.iter().zip(repeats).map(|(link, repeats)| repeats as f64 * of_vector(link)).sum::<f64>()
        };
        let bytes = precision.complex_bytes() * (lens[0] + lens[1] + 3 * sizes().sum::<usize>()) as f64;
        Estimate {
            precision,
            build_nanoseconds: FRESH_BYTE_NS * bytes,
            apply_nanoseconds: of_all(true).midpoint(of_all(false)),
            bytes,
            error: ROUNDING_MARGIN * precision.rounding() * roundings.sqrt(),
        }
    };
    let search =
        |goal: Goal| precisions.iter().copied().map(estimate).find(|estimate| estimate.error <= goal.error);
    within_tolerance(options, rows.min(columns), search, |estimate| estimate)
}
