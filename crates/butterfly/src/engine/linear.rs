//! The first sums, where the phase is linear along one axis of the boxes, as it is in a frequency.
//!
//! On a line of nodes along that axis, `Φ = m + t · s` for the places `t` from −1 to 1. So its two ends give all phases, and a
//! third node confirms them. The places are symmetric, so `exp(2πi t s)` serves two nodes: itself one, and its conjugate the other.

use std::f64::consts::{SQRT_2, TAU};

use ibf_kernel::simd::vectorised;
use ibf_kernel::{Direction, Problem};
use ibf_trees::{Coords, CoordsBuf};
use pulp::{Simd, WithSimd};

use super::Context;
use super::factors::cis;
use super::octet::{LANES, Octet, Piece};
use super::scratch::{Scratch, with_scratch};
use crate::Level;
use crate::survey::phases;
use crate::tuning::accuracy::LINEARITY_ERROR_SHARE;

/// The nodes of a line at which the kernel is evaluated: the first, the last, and one between.
const EVALUATED: usize = 3;
/// With fewer nodes on a line, too little is saved.
const LEAST_ORDER: usize = 6;

/// An axis of the first boxes, along which the phase may be linear.
pub(super) struct LinearAxis {
    /// Those of the nodes on a line, from −1 to 1.
    places: Vec<f64>,
    /// The distance between those nodes, in the list of all nodes of a box.
    stride: usize,
    /// The most turns by which a sample of the phase left the straight line.
    bend: f64,
}

/// The lines of one box along a [`LinearAxis`], for a block of clusters that is this many `octets` wide.
pub(super) struct Lines<'a> {
    axis: &'a LinearAxis,
    context: Context<'a>,
    evaluated: CoordsBuf,
    octets: usize,
}

impl LinearAxis {
    /// The axis along which the phase bends least, for a few of `sources` on the middle line of a box.
    pub(super) fn straightest(problem: &Problem, level: &Level, sources: Coords<'_>) -> Option<Self> {
        if problem.has_amplitude() || sources.is_empty() {
            return None;
        }
        let (nodes, orders) = (level.nodes(0..1), level.orders());
        let sample =
            sources.select(&std::array::from_fn::<_, LANES, _>(|k| (k * sources.len() / LANES) as u32));
        let along = |axis: usize| {
            let (basis, stride) = (level.grid.axes()[axis].nodes(), orders[axis + 1..].iter().product());
            let mut line =
                Self { places: basis.iter().map(|node| -node / basis[0]).collect(), stride, bend: 0.0 };
            let middle = line.first_node(nodes.view().len() / basis.len() / 2);
            let indices: Vec<u32> = (0..basis.len()).map(|place| (middle + place * stride) as u32).collect();
            let phases = phases(problem, nodes.view().select(&indices).view(), sample.view());
            let rows: &[[f64; LANES]] = phases.as_chunks().0;
            for (row, &place) in rows.iter().zip(&line.places) {
                let bends = (0..LANES)
                    .map(|lane| bend([rows[0], rows[rows.len() - 1], *row].map(|row| row[lane]), place));
                // NaN counts as infinite.
                line.bend = bends.fold(line.bend, |most, bend| most.max(bend.min(f64::INFINITY)));
            }
            line
        };
        let axes = (0..orders.len()).filter(|&axis| orders[axis] >= LEAST_ORDER);
        axes.map(along).min_by(|a, b| a.bend.total_cmp(&b.bend))
    }

    /// Whether the sample was linear enough for exponentials of this `accuracy`.
    pub(super) fn is_straight(&self, accuracy: f64) -> bool {
        self.bend < allowed_bend(accuracy)
    }

    /// The lines through the `nodes` of a box.
    pub(super) fn lines<'a>(&'a self, context: Context<'a>, nodes: Coords<'_>, octets: usize) -> Lines<'a> {
        let order = self.places.len();
        let of_line = |line| {
            [0, order - 1, self.third()].map(|place| (self.first_node(line) + place * self.stride) as u32)
        };
        let indices: Vec<u32> = (0..nodes.len() / order).flat_map(of_line).collect();
        Lines { axis: self, context, evaluated: nodes.select(&indices), octets }
    }

    fn first_node(&self, line: usize) -> usize {
        line / self.stride * self.stride * self.places.len() + line % self.stride
    }

    /// The node that confirms a line. It is off the middle, where an odd bend would not show.
    fn third(&self) -> usize {
        self.places.len() / 3
    }
}

fn allowed_bend(accuracy: f64) -> f64 {
    LINEARITY_ERROR_SHARE * accuracy / TAU
}

/// How far the phase at `place` is from the straight line between the first and the last.
#[inline(always)]
fn bend([first, last, here]: [f64; EVALUATED], place: f64) -> f64 {
    (0.5 * (last + first) + place * 0.5 * (last - first) - here).abs()
}

impl Lines<'_> {
    /// Adds the sums between some rows of `sources` and the nodes to `output`. Values at the sources are an array
    /// `[row][vector][octet]`, and those at the nodes `[vector][node][octet]`. Returns false, and adds nothing, if the phase
    /// is not linear for these sources.
    pub(super) fn sum<O: Octet>(
        &self,
        direction: Direction,
        sources: Coords<'_>,
        input: &[O],
        output: &mut [O],
    ) -> bool {
        let (&Self { axis, context, octets, .. }, count) = (self, sources.len() / LANES);
        let (order, nodes) = (axis.places.len(), self.evaluated.view().len() / EVALUATED * axis.places.len());
        with_scratch(|Scratch { phases, turns, factors, values: [products, _] }| {
            let lines =
                context.phases(self.evaluated.view(), sources, phases).chunks_exact(EVALUATED * count);
            if !lines.clone().all(|phases| self.is_linear(phases.as_flattened())) {
                return false;
            }
            let len = (1 + order / 2) * count;
            let (turns, factors, products) =
                (turns.take(len * LANES), factors.take(len), products.take(count));
            for (line, phases) in lines.enumerate() {
                self.turns(phases.as_flattened(), turns);
                // Each entry is the product of two of these.
                cis(context.accuracy / SQRT_2, turns.as_chunks().0, factors);
                for vector in 0..context.vectors {
                    let (at_sources, at_nodes) =
                        (vector * octets, (vector * nodes + axis.first_node(line)) * octets);
                    let (from, to) = if direction == Direction::Forward {
                        (at_sources, at_nodes)
                    } else {
                        (at_nodes, at_sources)
                    };
                    let (input, output) = (&input[from..], &mut output[to..]);
                    O::dispatch(LineSums { lines: self, direction, factors, products, input, output });
                }
            }
            true
        })
    }

    /// `phases` has a row for each evaluated node of one line.
    fn is_linear(&self, phases: &[f64]) -> bool {
        let (place, allowed) = (self.axis.places[self.axis.third()], allowed_bend(self.context.accuracy));
        let (first, rest) = phases.split_at(phases.len() / EVALUATED);
        let (last, third) = rest.split_at(first.len());
        let bends = first.iter().zip(last).zip(third);
        vectorised(
            #[inline(always)]
            || {
                bends.fold(true, |all, ((&first, &last), &third)| {
                    all & (bend([first, last, third], place) < allowed)
                })
            },
        )
    }

    /// Writes a row with `m`, and then one with `t · s` for each place in the first half.
    fn turns(&self, phases: &[f64], out: &mut [f64]) {
        let (first, last) = phases.split_at(phases.len() / EVALUATED);
        let (middle, multiples) = out.split_at_mut(first.len());
        vectorised(
            #[inline(always)]
            || {
                for (out, (first, last)) in middle.iter_mut().zip(first.iter().zip(last)) {
                    *out = 0.5 * (last + first);
                }
                for (row, place) in multiples.chunks_exact_mut(first.len()).zip(&self.axis.places) {
                    for (out, (first, last)) in row.iter_mut().zip(first.iter().zip(last)) {
                        *out = 0.5 * place * (last - first);
                    }
                }
            },
        );
    }
}

/// The sums of one line, for one vector.
struct LineSums<'a, O> {
    lines: &'a Lines<'a>,
    direction: Direction,
    /// The exponentials of [`Lines::turns`].
    factors: &'a [O],
    /// Room for one value at each source.
    products: &'a mut [O],
    input: &'a [O],
    output: &'a mut [O],
}

impl<O: Octet> WithSimd for LineSums<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { lines: &Lines { axis, context, octets, .. }, direction, factors, products, input, output } =
            self;
        let (order, rows) = (axis.places.len(), products.len() / octets);
        let (of_middle, of_places) = factors.split_at(products.len());
        for octet in 0..octets {
            let at_node = |place: usize| place * axis.stride * octets + octet;
            let at_source = |row: usize| row * context.vectors * octets + octet;
            let factor = |place: usize, row: usize| &of_places[(place * rows + row) * octets + octet];
            for piece in O::pieces::<S>() {
                let (zero, read) = (O::Piece::<S>::zero(simd), |octet: &O| octet.piece(simd, piece));
                // Out of line, it would be compiled without the processor's wider instructions.
                let mut add = std::convert::identity(
                    #[inline(always)]
                    |index: usize, value| {
                        let out: &mut O = &mut output[index];
                        out.set_piece(piece, read(out).plus(value));
                    },
                );
                if direction == Direction::Forward {
                    let mut total = zero;
                    for row in 0..rows {
                        let product =
                            read(&of_middle[row * octets + octet]).times(read(&input[at_source(row)]));
                        products[row].set_piece(piece, product);
                        total = total.plus(product);
                    }
                    for place in 0..order / 2 {
                        let (mut near, mut far) = (zero, zero);
                        for row in 0..rows {
                            let (factor, product) = (read(factor(place, row)), read(&products[row]));
                            (near, far) = (
                                near.plus_product(factor, false, product),
                                far.plus_product(factor, true, product),
                            );
                        }
                        add(at_node(place), near);
                        add(at_node(order - 1 - place), far);
                    }
                    if order % 2 == 1 {
                        add(at_node(order / 2), total);
                    }
                } else {
                    for row in 0..rows {
                        let (mut near, mut far) =
                            (zero, if order % 2 == 1 { read(&input[at_node(order / 2)]) } else { zero });
                        for place in 0..order / 2 {
                            let factor = read(factor(place, row));
                            near = near.plus_product(factor, true, read(&input[at_node(place)]));
                            far = far.plus_product(factor, false, read(&input[at_node(order - 1 - place)]));
                        }
                        add(
                            at_source(row),
                            read(&of_middle[row * octets + octet]).conj_times(near.plus(far)),
                        );
                    }
                }
            }
        }
    }
}
