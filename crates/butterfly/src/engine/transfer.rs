//! The interpolation from the nodes of one level to those of the next, shared by all boxes.
//!
//! One axis is the main one: the one that is halved, if any. A line along it is interpolated to both halves at once.
//! Other axes whose nodes change are resampled beforehand.

use ibf_chebyshev::Part;
use ibf_cpu::parallel;
use ibf_trees::CoordsBuf;

use super::octet::Octet;
use super::scratch::{Buffer, with_scratch};
use super::symmetric::{Along, Symmetric};
use super::{Context, least_blocks};
use crate::{Level, Wing};

pub(crate) struct Transfer<O: Octet> {
    axis: usize,
    /// The nodes of a line of the parent, and of a child.
    pub(crate) orders: (usize, usize),
    /// The lines, and the distance between the nodes of one.
    pub(crate) lines: usize,
    pub(crate) inner: usize,
    /// The places along a line that are interpolated to: the nodes of both halves, if it is halved.
    pub(crate) places: usize,
    /// From a line of the parent to those places, and the transpose.
    pub(crate) matrices: [Symmetric<O>; 2],
    resamplings: Vec<Resampling<O>>,
}

struct Resampling<O: Octet> {
    /// The matrix and its transpose.
    matrices: [Symmetric<O>; 2],
    inner: usize,
}

impl<O: Octet> Transfer<O> {
    /// The transfer that leads to level `index` of `wing`.
    pub(crate) fn new(wing: &Wing, index: usize) -> Self {
        let (from, to) = (wing.levels[index - 1].grid.axes(), wing.levels[index].grid.axes());
        let split = wing.split(index);
        let axis = split.or((0..to.len()).rfind(|&axis| from[axis] != to[axis])).unwrap_or(to.len() - 1);
        let mut shape = wing.levels[index - 1].orders();
        let mut resamplings = Vec::new();
        for other in (0..to.len()).filter(|&other| other != axis && from[other] != to[other]) {
            let (entries, cols) = (from[other].transfer(&to[other], Part::Whole), from[other].order());
            let matrices = Symmetric::with_transpose(to[other].order(), cols, &entries);
            resamplings.push(Resampling { matrices, inner: shape[other + 1..].iter().product() });
            shape[other] = to[other].order();
        }

        let (before, after) = (from[axis].order(), to[axis].order());
        let places = if split.is_some() { 2 * after } else { after };
        let entries = from[axis].transfer(&to[axis], if split.is_some() { Part::Lower } else { Part::Whole });
        Self {
            axis,
            orders: (before, after),
            lines: shape.iter().product::<usize>() / before,
            inner: shape[axis + 1..].iter().product(),
            places,
            matrices: Symmetric::with_transpose(places, before, &entries),
            resamplings,
        }
    }

    /// The nodes of `boxes`, which have one parent, line by line along the main axis.
    pub(crate) fn nodes(&self, level: &Level, boxes: std::ops::Range<usize>) -> CoordsBuf {
        let (bases, length) = (level.grid.axes(), boxes.len() * self.orders.1);
        CoordsBuf::from_axes(bases.len(), |axis, out| {
            let start = out.len();
            out.reserve(self.lines * length);
            let run: usize = (axis + 1..bases.len())
                .filter(|&later| later != self.axis)
                .map(|later| bases[later].order())
                .product();
            for index in if axis == self.axis { boxes.clone() } else { boxes.start..boxes.start + 1 } {
                let (centre, half) = level.boxes.interval(index, axis);
                let values = bases[axis].nodes().iter().map(|node| centre + half * node);
                if axis == self.axis {
                    out.extend(values)
                } else {
                    values.for_each(|value| out.extend(std::iter::repeat_n(value, run * length)))
                }
            }
            let period = out.len() - start;
            (1..self.lines * length / period).for_each(|_| out.extend_from_within(start..start + period));
        })
    }

    /// Brings the other axes of `coefficients` to their new nodes, or does the transpose.
    pub(crate) fn resample<'a>(
        &self,
        context: Context<'a>,
        transposed: bool,
        octets: usize,
        mut coefficients: Buffer<'a, O>,
    ) -> Buffer<'a, O> {
        for step in 0..self.resamplings.len() {
            let resampling =
                &self.resamplings[if transposed { self.resamplings.len() - 1 - step } else { step }];
            let (matrix, inner) = (&resampling.matrices[usize::from(transposed)], resampling.inner * octets);
            let mut output = context.pool.take(coefficients.len() / matrix.cols * matrix.rows);
            let slabs = least_blocks(matrix.rows * inner);
            let parts = output
                .chunks_mut(slabs * matrix.rows * inner)
                .zip(coefficients.chunks(slabs * matrix.cols * inner));
            parallel::for_each(parts, |(output, input)| {
                with_scratch(|scratch| {
                    let folded = scratch.values[0].pairs(matrix.cols.div_ceil(2));
                    O::dispatch(Along { matrix, inner, input, output, folded });
                });
            });
            coefficients = output;
        }
        coefficients
    }
}
