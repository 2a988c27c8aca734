//! From one level to the next:
//! `v_AB(g) = Σ_{C ⊂ B} exp(2πi (Φ(g, c_C) − Φ(g, c_B))) · (v_PC interpolated to g)`.

use std::ops::Range;

use ibf_kernel::simd::arch;
use ibf_kernel::{Side, cis_in_place};
use ibf_trees::{Coords, CoordsBuf};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::lanes::{Lanes, Repack, points};
use super::octet::{Factors, LANES, Octet, Piece, pieces};
use super::scratch::{Buffer, Scratch, grown, with_scratch};
use super::transfer::Transfer;
use super::{Context, PAIRS, split_blocks};
use crate::Level;

/// How the clusters in some lanes arise from their children on the level before.
pub(crate) struct Merge {
    octets: usize,
    blocks: Vec<Range<usize>>,
    /// For each block, the centres of its children and then its own. `None` if nothing merges.
    centres: Option<CoordsBuf>,
    /// From the lanes of the level before to the children's, and back, unless they are the same.
    repack: Option<[Repack; 2]>,
}

/// One step for one parent box.
pub(crate) struct Step<'a, 'b> {
    pub(crate) context: Context<'a>,
    pub(crate) transfer: &'b Transfer,
    pub(crate) merge: &'b Merge,
    pub(crate) nodes: CoordsBuf,
    /// The places along a line that lie in occupied children.
    pub(crate) places: Range<usize>,
}

impl Merge {
    /// The merge into `lanes`, and the lanes of the level before. `children` gives the members of each
    /// cluster on that level, and `grandchildren` theirs in turn.
    pub(crate) fn new(
        lanes: &Lanes,
        (before, level): (&Level, &Level),
        children: impl Fn(usize) -> Range<usize>,
        grandchildren: impl Fn(usize) -> Range<usize> + Copy,
    ) -> (Self, Lanes) {
        let (aligned, width) = (lanes.children(children), lanes.width());
        let runs = aligned.blocks.iter().zip(lanes.blocks()).flat_map(|(ranks, own)| {
            [
                (&aligned.lanes.slots[ranks.start * width..ranks.end * width], before.centres()),
                (own, level.centres()),
            ]
        });
        let centres = (before.centres != level.centres).then(|| points(runs, level.centres().dim()));
        let packed = aligned.lanes.arranged(grandchildren);
        let repack = packed
            .as_ref()
            .map(|packed| [Repack::new(packed, &aligned.lanes), Repack::new(&aligned.lanes, packed)]);
        (
            Self { octets: lanes.octets, blocks: aligned.blocks, centres, repack },
            packed.unwrap_or(aligned.lanes),
        )
    }

    fn repack<'a>(
        &self,
        context: Context<'a>,
        back: bool,
        nodes: usize,
        coefficients: Buffer<'a>,
    ) -> Buffer<'a> {
        let Some(repack) = self.repack.as_ref().map(|both| &both[usize::from(back)]) else {
            return coefficients;
        };
        let mut output = context.pool.take(repack.len(context.vectors * nodes));
        repack.run(context.vectors * nodes, &coefficients, &mut output);
        output
    }
}

impl<'a> Step<'a, '_> {
    /// The coefficients of the one or two children, from those of the parent, which has `nodes` nodes.
    pub(crate) fn forward(&self, nodes: usize, parent: Buffer<'a>) -> [Option<Buffer<'a>>; 2] {
        let (context, merge, (parent_len, child_len)) = (self.context, self.merge, self.block_lens());
        let parent =
            self.transfer.resample(context, false, merge.octets, merge.repack(context, false, nodes, parent));
        let mut children =
            [0, 1].map(|half| self.has(half).then(|| context.pool.take(merge.blocks.len() * child_len)));
        let [mut lower, mut upper] =
            children.each_mut().map(|child| child.as_deref_mut().unwrap_or_default().chunks_mut(child_len));
        let outputs = (0..merge.blocks.len())
            .map(|block| (block, [&mut lower, &mut upper].map(|blocks| blocks.next().unwrap_or_default())));
        for_each(outputs, |(block, mut output)| {
            let input = &parent[merge.blocks[block].start * parent_len..];
            self.block(block, |unit| {
                arch().dispatch(Forward { unit, input, output: output.each_mut().map(|half| &mut **half) })
            });
        });
        children
    }

    /// The adjoint of [`Step::forward`].
    pub(crate) fn adjoint(&self, nodes: usize, children: [Option<Buffer<'a>>; 2]) -> Buffer<'a> {
        let (context, merge, (parent_len, child_len)) = (self.context, self.merge, self.block_lens());
        let mut parent = context.pool.take(merge.blocks[merge.blocks.len() - 1].end * parent_len);
        for_each(
            split_blocks(&mut parent, &merge.blocks, parent_len).into_iter().enumerate(),
            |(block, output)| {
                let input = children
                    .each_ref()
                    .map(|child| child.as_deref().map_or(&[][..], |child| &child[block * child_len..]));
                self.block(block, |unit| arch().dispatch(Adjoint { unit, input, output }));
            },
        );
        drop(children);
        merge.repack(context, true, nodes, self.transfer.resample(context, true, merge.octets, parent))
    }

    /// Whether the lower or the upper half is occupied. A box that is not split is its own lower half.
    pub(crate) fn has(&self, half: usize) -> bool {
        self.places.contains(&(half * self.transfer.orders.1))
    }

    fn block_lens(&self) -> (usize, usize) {
        let line = self.context.vectors * self.transfer.lines * self.merge.octets;
        (line * self.transfer.orders.0, line * self.transfer.orders.1)
    }

    /// Computes the phase factors of `block` for a few lines at a time, and hands them to `work`.
    fn block(&self, block: usize, mut work: impl FnMut(Unit<'_>)) {
        let (transfer, octets, ranks) = (self.transfer, self.merge.octets, self.merge.blocks[block].len());
        let (width, length) = (octets * LANES, self.places.len());
        let first = (self.merge.blocks[block].start + block) * width;
        let centres = self
            .merge
            .centres
            .as_ref()
            .map(|centres| centres.view().slice(first..first + (ranks + 1) * width));
        with_scratch(|Scratch { phases, factors, octets: [folded, halves, _], .. }| {
            let (folded, halves) =
                (grown(folded, transfer.orders.0), grown(halves, ranks * (transfer.places + 1)));
            for (top, nodes) in self.nodes.view().chunks((PAIRS / (ranks * width * length)).max(1) * length) {
                let factors = centres.map(|centres| {
                    let pairs = nodes.len() * ranks * width;
                    let (re, im) = factors.take(2 * pairs).split_at_mut(pairs);
                    self.differences(nodes, centres, phases, (re, im));
                    Factors::new(re, im)
                });
                let (lines, places) = (top / length..(top + nodes.len()) / length, self.places.clone());
                work(Unit {
                    transfer,
                    factors,
                    lines,
                    places,
                    ranks,
                    octets,
                    vectors: self.context.vectors,
                    folded,
                    halves,
                });
            }
        });
    }

    /// `exp(2πi (Φ(g, c_C) − Φ(g, c_B)))`, where the `c_B` are the last of `centres`.
    fn differences(
        &self,
        nodes: Coords<'_>,
        centres: Coords<'_>,
        phases: &mut ibf_kernel::simd::Aligned,
        (re, im): (&mut [f64], &mut [f64]),
    ) {
        let width = self.merge.octets * LANES;
        let children = centres.len() - width;
        for (top, nodes) in nodes.chunks((PAIRS / children).max(1)) {
            let range = top * children..(top + nodes.len()) * children;
            let (phases, re, im) =
                (phases.take(nodes.len() * centres.len()), &mut re[range.clone()], &mut im[range]);
            self.context.problem.phases(nodes, centres, Side::Sources, phases);
            arch().dispatch(Subtract { phases, width, children, out: re });
            cis_in_place(re, im, self.context.accuracy);
        }
    }
}

/// Runs `work` on each item, on other threads too if there are several.
fn for_each<T: Send>(items: impl ExactSizeIterator<Item = T>, work: impl Fn(T) + Sync + Send) {
    if items.len() == 1 {
        items.for_each(work)
    } else {
        items.collect::<Vec<_>>().into_par_iter().for_each(work)
    }
}

struct Subtract<'a> {
    phases: &'a [f64],
    width: usize,
    children: usize,
    out: &'a mut [f64],
}

impl WithSimd for Subtract<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (width, children) = (self.width / S::F64_LANES, self.children / S::F64_LANES);
        let (phases, out) = (S::as_simd_f64s(self.phases).0, S::as_mut_simd_f64s(self.out).0);
        for row in 0..out.len() / children {
            let (phases, out) = (
                &phases[row * (children + width)..][..children + width],
                &mut out[row * children..][..children],
            );
            for lane in 0..width {
                let (own, mut child) = (phases[children + lane], lane);
                while child < children {
                    out[child] = simd.sub_f64s(phases[child], own);
                    child += width;
                }
            }
        }
    }
}

/// Some lines of one block, with their factors `[line][place][rank][octet]`.
struct Unit<'a> {
    transfer: &'a Transfer,
    factors: Option<Factors<'a>>,
    lines: Range<usize>,
    places: Range<usize>,
    ranks: usize,
    octets: usize,
    vectors: usize,
    /// The even part of a line, then its odd part.
    folded: &'a mut [Octet],
    /// For each rank, the even and the odd part at the first half of the places.
    halves: &'a mut [Octet],
}

/// Where one octet of one line lies.
#[derive(Clone, Copy)]
struct Line {
    /// Its first node in a block of the parent, and in a block of a child.
    parent: usize,
    child: usize,
    /// Its factor for the first occupied place and rank 0.
    factor: usize,
}

impl Unit<'_> {
    #[inline(always)]
    fn line(&self, line: usize, vector: usize) -> Line {
        let Transfer { orders, lines, inner, .. } = *self.transfer;
        let (outer, within) = (vector * lines + line / inner * inner, line % inner);
        Line {
            parent: (outer * orders.0 + within) * self.octets,
            child: (outer * orders.1 + within) * self.octets,
            factor: (line - self.lines.start) * self.places.len() * self.ranks * self.octets,
        }
    }

    /// The distance between the nodes of a line, and between the blocks of two ranks.
    #[inline(always)]
    fn strides(&self) -> (usize, usize) {
        (
            self.transfer.inner * self.octets,
            self.vectors * self.transfer.lines * self.transfer.orders.0 * self.octets,
        )
    }
}

struct Forward<'a> {
    unit: Unit<'a>,
    input: &'a [Octet],
    output: [&'a mut [Octet]; 2],
}

impl WithSimd for Forward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { unit, input, output } = self;
        let (Transfer { orders: (before, after), places, halves: [matrices, _], .. }, (stride, rank_stride)) =
            (unit.transfer, unit.strides());
        let (before, after, half) = (*before, *after, places.div_ceil(2));
        for index in unit.lines.clone() {
            for vector in 0..unit.vectors {
                let line = unit.line(index, vector);
                for octet in 0..unit.octets {
                    for rank in 0..unit.ranks {
                        let (input, (even, odd)) = (
                            &input[rank * rank_stride + line.parent + octet..],
                            unit.folded.split_at_mut(before.div_ceil(2)),
                        );
                        for node in 0..before / 2 {
                            for piece in pieces::<S>() {
                                let (low, high) = (
                                    input[node * stride].piece(simd, piece),
                                    input[(before - 1 - node) * stride].piece(simd, piece),
                                );
                                even[node].set_piece(piece, low.plus(high));
                                odd[node].set_piece(piece, low.minus(high));
                            }
                        }
                        if before % 2 == 1 {
                            even[before / 2] = input[before / 2 * stride];
                        }
                        for (parity, part) in [even, odd].into_iter().enumerate() {
                            matrices[parity].times(
                                simd,
                                (part, 1),
                                (&mut unit.halves[2 * rank + parity..], 2 * unit.ranks),
                            );
                        }
                    }
                    for (offset, place) in unit.places.clone().enumerate() {
                        let (mirrored, upper) = (place >= half, usize::from(place >= after));
                        let parts = &unit.halves
                            [if mirrored { places - 1 - place } else { place } * 2 * unit.ranks..]
                            [..2 * unit.ranks];
                        let out = &mut output[upper][line.child + (place - upper * after) * stride + octet];
                        for piece in pieces::<S>() {
                            let mut sum = Piece::zero(simd);
                            for (rank, [even, odd]) in parts.as_chunks::<2>().0.iter().enumerate() {
                                let (even, odd) = (even.piece(simd, piece), odd.piece(simd, piece));
                                let mut value = if mirrored { even.minus(odd) } else { even.plus(odd) };
                                if let Some(factors) = unit.factors {
                                    value = factors
                                        .piece(
                                            simd,
                                            line.factor + (offset * unit.ranks + rank) * unit.octets + octet,
                                            piece,
                                        )
                                        .times(value);
                                }
                                sum = sum.plus(value);
                            }
                            out.set_piece(piece, sum);
                        }
                    }
                }
            }
        }
    }
}

struct Adjoint<'a> {
    unit: Unit<'a>,
    input: [&'a [Octet]; 2],
    output: &'a mut [Octet],
}

impl WithSimd for Adjoint<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { unit, input, output } = self;
        let (Transfer { orders: (before, after), places, halves: [_, matrices], .. }, (stride, rank_stride)) =
            (unit.transfer, unit.strides());
        let (before, after, half) = (*before, *after, places.div_ceil(2));
        for index in unit.lines.clone() {
            for vector in 0..unit.vectors {
                let line = unit.line(index, vector);
                for octet in 0..unit.octets {
                    for rank in 0..unit.ranks {
                        for (low, [even, odd]) in
                            unit.halves[..2 * half].as_chunks_mut::<2>().0.iter_mut().enumerate()
                        {
                            for piece in pieces::<S>() {
                                let mut values = [Piece::zero(simd); 2];
                                for (side, place) in [low, places - 1 - low].into_iter().enumerate() {
                                    if unit.places.contains(&place) && (side == 0 || place != low) {
                                        let upper = usize::from(place >= after);
                                        values[side] = input[upper]
                                            [line.child + (place - upper * after) * stride + octet]
                                            .piece(simd, piece);
                                        if let Some(factors) = unit.factors {
                                            let factor = line.factor
                                                + ((place - unit.places.start) * unit.ranks + rank)
                                                    * unit.octets
                                                + octet;
                                            values[side] =
                                                factors.piece(simd, factor, piece).conj_times(values[side]);
                                        }
                                    }
                                }
                                even.set_piece(piece, values[0].plus(values[1]));
                                odd.set_piece(piece, values[0].minus(values[1]));
                            }
                        }
                        for parity in 0..2 {
                            matrices[parity].times(
                                simd,
                                (&unit.halves[parity..], 2),
                                (&mut unit.folded[parity * before.div_ceil(2)..], 1),
                            );
                        }
                        let (output, (even, odd)) = (
                            &mut output[rank * rank_stride + line.parent + octet..],
                            unit.folded.split_at(before.div_ceil(2)),
                        );
                        for node in 0..before / 2 {
                            for piece in pieces::<S>() {
                                let (even, odd) =
                                    (even[node].piece(simd, piece), odd[node].piece(simd, piece));
                                output[node * stride].set_piece(piece, even.plus(odd));
                                output[(before - 1 - node) * stride].set_piece(piece, even.minus(odd));
                            }
                        }
                        if before % 2 == 1 {
                            output[before / 2 * stride] = even[before / 2];
                        }
                    }
                }
            }
        }
    }
}
