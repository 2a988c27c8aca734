//! The first level: `v_AB(g) = exp(−2πi Φ(g, c_B)) Σ_{ξ ∈ B} K(g, ξ) · input(ξ)` at the nodes `g` of A.

use std::ops::Range;

use ibf_kernel::Direction;
use ibf_kernel::simd::arch;
use ibf_trees::{Coords, CoordsBuf};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::lanes::{Lanes, points};
use super::octet::{LANES, Octet, Piece, pieces};
use super::scratch::{Scratch, with_scratch};
use super::{Context, PAIRS, split_blocks};
use crate::Level;

/// The sources that meet a run of nodes at a time.
const SOURCES: usize = 256;

/// The sources of some clusters, lane for lane. Their values form an array `[block][vector][octet]`.
pub(crate) struct Start {
    pub(crate) lanes: Lanes,
    blocks: Vec<Range<usize>>,
    sources: CoordsBuf,
    /// The factor on the amplitude.
    scale: f64,
}

impl Start {
    pub(crate) fn new(clusters: &Lanes, level: &Level, sources: Coords<'_>, scale: f64) -> Self {
        let children = clusters.children(|cluster| level.clusters.range(cluster));
        let sources = points(std::iter::once((&children.lanes.slots[..], sources)), sources.dim());
        Self { lanes: children.lanes, blocks: children.blocks, sources, scale }
    }

    /// Overwrites `coefficients` with the plain sums at `nodes`.
    pub(crate) fn forward<O: Octet>(
        &self,
        context: Context<'_>,
        nodes: Coords<'_>,
        values: &[O],
        coefficients: &mut [O],
    ) {
        let row = context.vectors * self.lanes.octets;
        coefficients.par_chunks_mut(row * nodes.len()).zip(&self.blocks).for_each(|(output, ranks)| {
            output.fill(O::default());
            self.block(context, Direction::Forward, nodes, ranks, &values[ranks.start * row..], output);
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
        let row = context.vectors * self.lanes.octets;
        let blocks = split_blocks(values, &self.blocks, row).into_par_iter().zip(&self.blocks);
        blocks.zip(coefficients.par_chunks(row * nodes.len())).for_each(|((output, ranks), input)| {
            self.block(context, Direction::Adjoint, nodes, ranks, input, output);
        });
    }

    fn block<O: Octet>(
        &self,
        context: Context<'_>,
        direction: Direction,
        nodes: Coords<'_>,
        ranks: &Range<usize>,
        input: &[O],
        output: &mut [O],
    ) {
        let (width, octets) = (self.lanes.width(), self.lanes.octets);
        let sources = self.sources.view().slice(ranks.start * width..ranks.end * width);
        with_scratch(|Scratch { phases, factors, .. }| {
            for (first, sources) in sources.chunks(SOURCES / width * width) {
                for (top, run) in nodes.chunks(PAIRS / sources.len()) {
                    let (entries, shape) =
                        (factors.take(run.len() * sources.len() / LANES), (run.len(), sources.len() / width));
                    context.entries((run, sources), self.scale, phases, entries);
                    for vector in 0..context.vectors {
                        let at_nodes = (vector * nodes.len() + top) * octets;
                        let at_sources = (first / width * context.vectors + vector) * octets;
                        let (from, to) = if direction == Direction::Forward {
                            (at_sources, at_nodes)
                        } else {
                            (at_nodes, at_sources)
                        };
                        let (input, output) = (&input[from..], &mut output[to..]);
                        arch().dispatch(Sums {
                            direction,
                            entries,
                            shape,
                            octets,
                            vectors: context.vectors,
                            input,
                            output,
                        });
                    }
                }
            }
        });
    }
}

/// Adds `entries[node][rank]` times the values at the sources to those at the nodes, or the adjoint.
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
        let (nodes, ranks) = self.shape;
        // For each side: its length, and its steps in the entries and in the values.
        let (at_nodes, at_sources) =
            ([nodes, ranks * self.octets, self.octets], [ranks, self.octets, self.vectors * self.octets]);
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
        for piece in pieces::<S>() {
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
            for piece in pieces::<S>() {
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
