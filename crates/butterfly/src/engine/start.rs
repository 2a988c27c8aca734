//! The first level: `v_AB(g) = exp(−2πi Φ(g, c_B)) Σ_{ξ ∈ B} K(g, ξ) · input(ξ)` at the nodes `g` of A.

use std::ops::Range;

use ibf_kernel::simd::arch;
use ibf_kernel::{Direction, c64, timers};
use ibf_trees::{Coords, CoordsBuf};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::lanes::{Lanes, points};
use super::members::{Rows, arrange};
use super::octet::{LANES, Octet, Piece};
use super::scratch::{Scratch, with_scratch};
use super::surplus::SurplusSums;
use super::{Context, PAIRS, split_blocks};
use crate::Level;

/// The sources that meet a run of nodes at a time.
pub(super) const SOURCES: usize = 256;

/// The sources of some clusters, in [rows](super::members). Their values form an array `[row][vector][octet]`.
pub(crate) struct Start {
    pub(crate) lanes: Lanes,
    blocks: Vec<Rows>,
    sources: CoordsBuf,
    /// The factor on the amplitude.
    scale: f64,
}

/// The kernel between some rows of one block and some nodes.
struct Entries<'a, O> {
    /// An array `[node][row][octet]`.
    values: &'a [O],
    /// Counted within the block.
    rows: Range<usize>,
    nodes: Range<usize>,
}

impl Start {
    pub(crate) fn new(clusters: &Lanes, level: &Level, sources: Coords<'_>, scale: f64) -> Self {
        let (lanes, blocks) = arrange(clusters, &level.clusters);
        let sources = points(std::iter::once((&lanes.slots[..], sources)), sources.dim());
        Self { lanes, blocks, sources, scale }
    }

    /// Overwrites `coefficients` with the plain sums at `nodes`.
    pub(crate) fn forward<O: Octet>(
        &self,
        context: Context<'_>,
        nodes: Coords<'_>,
        values: &[O],
        coefficients: &mut [O],
    ) {
        let _timer = timers::start("apply: start");
        let row = context.vectors * self.lanes.octets;
        coefficients.par_chunks_mut(row * nodes.len()).zip(&self.blocks).for_each(|(output, rows)| {
            output.fill(O::default());
            self.block(context, Direction::Forward, nodes, rows, &values[rows.all.start * row..], output);
        });
    }

    /// Adds the adjoint of [`Start::forward`] to `values`.
    pub(crate) fn adjoint<O: Octet>(
        &self,
        context: Context<'_>,
        nodes: Coords<'_>,
        coefficients: &[O],
        values: &mut [O],
    ) {
        let _timer = timers::start("apply: start");
        let row = context.vectors * self.lanes.octets;
        let outputs = split_blocks(values, self.blocks.iter().map(|rows| &rows.all), row);
        let inputs = coefficients.par_chunks(row * nodes.len());
        outputs.into_par_iter().zip(inputs).zip(&self.blocks).for_each(|((output, input), rows)| {
            self.block(context, Direction::Adjoint, nodes, rows, input, output);
        });
    }

    /// Adds the sums of one block to `output`: at the nodes, or for the adjoint at the sources.
    fn block<O: Octet>(
        &self,
        context: Context<'_>,
        direction: Direction,
        nodes: Coords<'_>,
        rows: &Rows,
        input: &[O],
        output: &mut [O],
    ) {
        let (octets, vectors) = (self.lanes.octets, context.vectors);
        // Where the input and the output of one vector begin, for some entries.
        let starts = |entries: &Entries<'_, O>, vector: usize| {
            let at_nodes = (vector * nodes.len() + entries.nodes.start) * octets;
            let at_sources = (entries.rows.start * vectors + vector) * octets;
            if direction == Direction::Forward { (at_sources, at_nodes) } else { (at_nodes, at_sources) }
        };
        self.for_entries(context, nodes, rows, 0..rows.common, |entries, _| {
            for vector in 0..vectors {
                let (from, to) = starts(&entries, vector);
                let shape = (entries.nodes.len(), entries.rows.len());
                let (input, output) = (&input[from..], &mut output[to..]);
                arch().dispatch(Sums {
                    direction,
                    entries: entries.values,
                    shape,
                    octets,
                    vectors,
                    input,
                    output,
                });
            }
        });
        if rows.surpluses.is_empty() {
            return;
        }
        let mut carried = vec![c64::ZERO; vectors * nodes.len()];
        let places: [usize; SOURCES / LANES] =
            std::array::from_fn(|k| k / octets * vectors * octets + k % octets);
        self.for_entries(context, nodes, rows, rows.common..rows.all.len(), |entries, spare| {
            for vector in 0..vectors {
                let (from, to) = starts(&entries, vector);
                arch().dispatch(SurplusSums {
                    direction,
                    entries: entries.values,
                    octets: (entries.rows.start - rows.common) * octets
                        ..(entries.rows.end - rows.common) * octets,
                    surpluses: &rows.surpluses,
                    places: &places,
                    row: octets,
                    carried: &mut carried[vector * nodes.len()..][entries.nodes.clone()],
                    spare,
                    input: &input[from..],
                    output: &mut output[to..],
                });
            }
        });
    }

    /// Evaluates the kernel between `nodes` and `some` of a block's rows, a cacheful at a time. `work` also
    /// gets a spare octet for each node.
    fn for_entries<O: Octet>(
        &self,
        context: Context<'_>,
        nodes: Coords<'_>,
        rows: &Rows,
        some: Range<usize>,
        mut work: impl FnMut(Entries<'_, O>, &mut [O]),
    ) {
        let width = self.lanes.width();
        let sources = self
            .sources
            .view()
            .slice((rows.all.start + some.start) * width..(rows.all.start + some.end) * width);
        with_scratch(|Scratch { phases, factors, values: [spare, _] }| {
            for (first, sources) in sources.chunks(SOURCES / width * width) {
                let first_row = some.start + first / width;
                for (top, run) in nodes.chunks(PAIRS / sources.len()) {
                    let values = factors.take(run.len() * sources.len() / LANES);
                    context.entries((run, sources), self.scale, phases, values);
                    let rows = first_row..first_row + sources.len() / width;
                    work(Entries { values, rows, nodes: top..top + run.len() }, spare.take(run.len()));
                }
            }
        });
    }
}

/// Adds `entries[node][row]` times the values at the sources to those at the nodes, or the adjoint.
struct Sums<'a, O> {
    direction: Direction,
    entries: &'a [O],
    shape: (usize, usize),
    octets: usize,
    vectors: usize,
    input: &'a [O],
    output: &'a mut [O],
}

impl<O: Octet> WithSimd for Sums<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (nodes, rows) = self.shape;
        // For each side: its length, and its steps in the entries and in the values.
        let (at_nodes, at_sources) =
            ([nodes, rows * self.octets, self.octets], [rows, self.octets, self.vectors * self.octets]);
        match self.direction {
            Direction::Forward => self.run::<S, false>(simd, at_nodes, at_sources),
            Direction::Adjoint => self.run::<S, true>(simd, at_sources, at_nodes),
        }
    }
}

impl<O: Octet> Sums<'_, O> {
    #[inline(always)]
    fn run<S: Simd, const ADJOINT: bool>(mut self, simd: S, writes: [usize; 3], reads: [usize; 3]) {
        for to in 0..writes[0] {
            let mut octet = 0;
            while octet < self.octets {
                let starts = (to * writes[1] + octet, to * writes[2] + octet);
                octet += match self.octets - octet {
                    4.. => self.octets::<S, ADJOINT, 4>(simd, octet, starts, reads),
                    2.. => self.octets::<S, ADJOINT, 2>(simd, octet, starts, reads),
                    _ => self.octets::<S, ADJOINT, 1>(simd, octet, starts, reads),
                };
            }
        }
    }

    /// `N` neighbouring outputs, summed in registers.
    #[inline(always)]
    fn octets<S: Simd, const ADJOINT: bool, const N: usize>(
        &mut self,
        simd: S,
        octet: usize,
        (entry, out): (usize, usize),
        reads: [usize; 3],
    ) -> usize {
        let out = &mut self.output[out..][..N];
        for piece in O::pieces::<S>() {
            let mut sums = [O::Piece::<S>::zero(simd); N];

            for from in 0..reads[0] {
                let (entries, values) = (
                    &self.entries[entry + from * reads[1]..][..N],
                    &self.input[from * reads[2] + octet..][..N],
                );
                for n in 0..N {
                    sums[n] = sums[n].plus_product(
                        entries[n].piece(simd, piece),
                        ADJOINT,
                        values[n].piece(simd, piece),
                    );
                }
            }
            for n in 0..N {
                out[n].set_piece(piece, out[n].piece(simd, piece).plus(sums[n]));
            }
        }
        N
    }
}

/// Multiplies `coefficients` by `exp(−2πi Φ(node, centre))`, or by its conjugate for the adjoint.
pub(crate) fn demodulate<O: Octet>(
    context: Context<'_>,
    direction: Direction,
    nodes: Coords<'_>,
    centres: Coords<'_>,
    octets: usize,
    coefficients: &mut [O],
) {
    let _timer = timers::start("apply: start");
    let width = octets * LANES;
    coefficients.par_chunks_mut(context.vectors * nodes.len() * octets).enumerate().for_each(
        |(block, coefficients)| {
            let centres = centres.slice(block * width..(block + 1) * width);
            with_scratch(|scratch| {
                for (top, run) in nodes.chunks(PAIRS / width) {
                    let factors = scratch.factors.take(run.len() * octets);
                    context.factors(run, centres, &mut scratch.phases, factors);
                    for rows in coefficients.chunks_exact_mut(nodes.len() * octets) {
                        arch().dispatch(Turn {
                            direction,
                            factors,
                            values: &mut rows[top * octets..][..run.len() * octets],
                        });
                    }
                }
            });
        },
    );
}

struct Turn<'a, O> {
    direction: Direction,
    factors: &'a [O],
    values: &'a mut [O],
}

impl<O: Octet> WithSimd for Turn<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (index, octet) in self.values.iter_mut().enumerate() {
            for piece in O::pieces::<S>() {
                let (factor, value) = (self.factors[index].piece(simd, piece), octet.piece(simd, piece));
                octet.set_piece(
                    piece,
                    if self.direction == Direction::Forward {
                        factor.conj_times(value)
                    } else {
                        factor.times(value)
                    },
                );
            }
        }
    }
}
