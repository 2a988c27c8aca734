//! The tiles of a layout, ready to multiply real vectors.

use std::f64::consts::TAU;

use ibf_cpu::parallel;
use ibf_cpu::simd::{all_finite, vectorised};
use ibf_kernel::{Control, Error, PerSide, Side, c64};
use ibf_nufft::Plan;
use ibf_plan::Stop;
use ibf_special::FarFactors;

use crate::function::Function;
use crate::layout::{Layout, Part};
use crate::panels::Panels;
use crate::pieces::declined;

/// A dense tile is filled in tasks of about this many entries.
const ENTRIES_OF_A_TASK: usize = 1 << 15;
const LANES: usize = 16;

/// As in a [`Layout`].
pub(crate) enum Tile {
    Dense { entries: Vec<f64>, width: usize },
    Far { nufft: Box<Plan>, factors: FarFactors },
    Coarse { side: Side, panels: Panels, inner: Box<Tile> },
    Parts(Vec<Part<Tile>>),
}

/// What tiles hold.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Contents {
    pub(crate) nuffts: usize,
    pub(crate) entries: usize,
    pub(crate) bytes: usize,
}

impl Tile {
    pub(crate) fn new(layout: Layout, function: &Function, control: &Control) -> Result<Self, Stop> {
        control.report("building", 0.0)?;
        Ok(match layout {
            Layout::Dense(PerSide { targets: p, sources: q }) => {
                let (mut entries, rows) = (vec![0.0; p.len() * q.len()], ENTRIES_OF_A_TASK.div_ceil(q.len()));
                let fill = |(p, entries): (&[f64], &mut [f64])| {
                    control
                        .report("building", 0.0)
                        .map(|()| function.fill(PerSide { targets: p, sources: &q }, entries))
                };
                parallel::map(p.chunks(rows).zip(entries.chunks_mut(rows * q.len())), fill)
                    .into_iter()
                    .collect::<Result<(), _>>()?;
                if !all_finite(&entries) {
                    return Err(declined("the special function is not finite at some pair of points"));
                }
                Self::Dense { entries, width: q.len() }
            }
            Layout::Far { points, terms, options } => {
                let turns: Vec<f64> = points.targets.iter().map(|p| p / TAU).collect();
                let nufft = Plan::type3(&[&points.sources], &[&turns], &options)
                    .map_err(|error| Stop::Declined(error.to_string()))?;
                let factors = function.far_factors(points.each_ref().map(Vec::as_slice), terms);
                if !all_finite(&factors.of_q) || !factors.of_p.iter().all(|factor| factor.is_finite()) {
                    return Err(declined("the expansion of the special function is out of range"));
                }
                Self::Far { nufft: Box::new(nufft), factors }
            }
            Layout::Coarse { side, panels, inner } => {
                Self::Coarse { side, panels, inner: Box::new(Self::new(*inner, function, control)?) }
            }
            Layout::Parts(parts) => {
                let make = |Part { place, tile }| {
                    Ok::<_, Stop>(Part { place, tile: Self::new(tile, function, control)? })
                };
                Self::Parts(parallel::map(parts, make).into_iter().collect::<Result<_, _>>()?)
            }
        })
    }

    /// Its product with `input`, or that of its transpose: whichever gives a value for each point of the side that is `written`.
    pub(crate) fn multiply(&self, written: Side, input: &[f64]) -> Result<Vec<f64>, Error> {
        match self {
            Self::Dense { entries, width } => Ok(dense(entries.chunks(*width), written, input)),
            // Only an input that has overflowed can make a plan fail.
            Self::Far { nufft, factors } => far(nufft, factors, written, input).map_err(|_| Error::Overflow),
            Self::Coarse { side, panels, inner } if *side == written => {
                Ok(panels.to_points(&inner.multiply(written, input)?))
            }
            Self::Coarse { panels, inner, .. } => inner.multiply(written, &panels.to_nodes(input)),
            Self::Parts(parts) => {
                let products = parallel::map(parts, |Part { place, tile }| {
                    tile.multiply(written, &input[place[written.other()].clone()])
                });
                let mut sums = vec![0.0; parts.iter().map(|part| part.place[written].end).max().unwrap_or(0)];
                for (part, product) in parts.iter().zip(products) {
                    sums[part.place[written].clone()]
                        .iter_mut()
                        .zip(product?)
                        .for_each(|(sum, value)| *sum += value);
                }
                Ok(sums)
            }
        }
    }

    pub(crate) fn add_to(&self, contents: &mut Contents) {
        match self {
            Self::Dense { entries, .. } => {
                contents.entries += entries.len();
                contents.bytes += size_of_val(&entries[..]);
            }
            Self::Far { nufft, factors } => {
                contents.nuffts += factors.of_q.len() / nufft.ncols();
                contents.bytes += nufft.estimate().bytes() as usize
                    + size_of_val(&factors.of_p[..])
                    + size_of_val(&factors.of_q[..]);
            }
            Self::Coarse { panels, inner, .. } => {
                contents.bytes += panels.bytes();
                inner.add_to(contents);
            }
            Self::Parts(parts) => parts.iter().for_each(|part| part.tile.add_to(contents)),
        }
    }
}

fn dense(rows: std::slice::Chunks<'_, f64>, written: Side, input: &[f64]) -> Vec<f64> {
    let mut output = Vec::new();
    vectorised(
        #[inline(always)]
        || {
            for (number, row) in rows.enumerate() {
                if written == Side::Sources {
                    output.resize(row.len(), 0.0);
                    output.iter_mut().zip(row).for_each(|(sum, entry)| *sum += entry * input[number]);
                    continue;
                }
                let ((whole, rest), (values, last), mut sums) =
                    (row.as_chunks::<LANES>(), input.as_chunks::<LANES>(), [0.0; LANES]);
                for (entries, values) in whole.iter().zip(values) {
                    (0..LANES).for_each(|lane| sums[lane] += entries[lane] * values[lane]);
                }
                output.push(
                    sums.iter().sum::<f64>()
                        + rest.iter().zip(last).map(|(entry, value)| entry * value).sum::<f64>(),
                );
            }
        },
    );
    output
}

fn far(
    nufft: &Plan,
    FarFactors { of_p, of_q }: &FarFactors,
    written: Side,
    input: &[f64],
) -> Result<Vec<f64>, ibf_nufft::Error> {
    let len = PerSide { targets: nufft.nrows(), sources: nufft.ncols() }[written];
    let (mut weighted, mut product, mut sums) =
        (vec![c64::ZERO; input.len()], vec![c64::ZERO; len], vec![0.0; len]);
    for (of_p, of_q) in of_p.chunks(nufft.nrows()).zip(of_q.chunks(nufft.ncols())) {
        if written == Side::Targets {
            weighted
                .iter_mut()
                .zip(input.iter().zip(of_q))
                .for_each(|(slot, (value, factor))| *slot = (value * factor).into());
            nufft.apply(&weighted, &mut product)?;
            sums.iter_mut()
                .zip(product.iter().zip(of_p))
                .for_each(|(sum, (value, factor))| *sum += (value * factor).re);
        } else {
            weighted
                .iter_mut()
                .zip(input.iter().zip(of_p))
                .for_each(|(slot, (value, factor))| *slot = factor.conj() * value);
            nufft.adjoint(&weighted, &mut product)?;
            sums.iter_mut()
                .zip(product.iter().zip(of_q))
                .for_each(|(sum, (value, factor))| *sum += value.re * factor);
        }
    }
    Ok(sums)
}
