//! From one level to the next:
//! `v_AB(g) = Σ_{C ⊂ B} exp(2πi (Φ(g, c_C) − Φ(g, c_B))) · (v_PC interpolated to g)`.

use std::ops::Range;

use ibf_cpu::parallel;
use ibf_kernel::timers;
use ibf_trees::CoordsBuf;

use super::expanded::{Rounded, with_rounded};
use super::lanes::{Lanes, Repack, points, without_holes};
use super::lines::{Adjoint, Forward, Unit};
use super::octet::{LANES, Octet};
use super::scratch::{Buffer, Scratch, with_scratch};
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
pub(crate) struct Step<'a, 'b, O: Octet> {
    pub(crate) context: Context<'a>,
    pub(crate) transfer: &'b Transfer<O>,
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
        let of_block =
            |siblings: &Range<usize>| &aligned.lanes.slots[siblings.start * width..siblings.end * width];
        let filled: Vec<u32> =
            aligned.blocks.iter().flat_map(|siblings| without_holes(of_block(siblings), width)).collect();
        let runs = aligned.blocks.iter().zip(lanes.blocks()).flat_map(|(siblings, own)| {
            [
                (&filled[siblings.start * width..siblings.end * width], before.centres()),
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

    fn repack<'a, O: Octet>(
        &self,
        context: Context<'a>,
        back: bool,
        nodes: usize,
        coefficients: Buffer<'a, O>,
    ) -> Buffer<'a, O> {
        let Some(repack) = self.repack.as_ref().map(|both| &both[usize::from(back)]) else {
            return coefficients;
        };
        let mut output = context.pool.take(repack.len(context.vectors * nodes));
        repack.run(context.vectors * nodes, &coefficients, &mut output);
        output
    }
}

impl<'a, O: Octet> Step<'a, '_, O> {
    /// The coefficients of the one or two children, from those of the parent, which has `nodes` nodes.
    pub(crate) fn forward(&self, nodes: usize, parent: Buffer<'a, O>) -> [Option<Buffer<'a, O>>; 2] {
        let _timer = timers::start("apply: steps");
        let (context, merge, (parent_len, child_len)) = (self.context, self.merge, self.block_lens());
        let parent =
            self.transfer.resample(context, false, merge.octets, merge.repack(context, false, nodes, parent));
        let mut children =
            [0, 1].map(|half| self.has(half).then(|| context.pool.take(merge.blocks.len() * child_len)));
        let [mut lower, mut upper] =
            children.each_mut().map(|child| child.as_deref_mut().unwrap_or_default().chunks_mut(child_len));
        let outputs = (0..merge.blocks.len())
            .map(|block| (block, [&mut lower, &mut upper].map(|blocks| blocks.next().unwrap_or_default())));
        parallel::for_each(outputs, |(block, mut output)| {
            let input = &parent[merge.blocks[block].start * parent_len..];
            self.block(block, |unit| {
                O::dispatch(Forward { unit, input, output: output.each_mut().map(|half| &mut **half) })
            });
        });
        children
    }

    /// The adjoint of [`Step::forward`].
    pub(crate) fn adjoint(&self, nodes: usize, children: [Option<Buffer<'a, O>>; 2]) -> Buffer<'a, O> {
        let _timer = timers::start("apply: steps");
        let (context, merge, (parent_len, child_len)) = (self.context, self.merge, self.block_lens());
        let mut parent = context.pool.take(merge.blocks[merge.blocks.len() - 1].end * parent_len);
        parallel::for_each(
            split_blocks(&mut parent, merge.blocks.iter(), parent_len).into_iter().enumerate(),
            |(block, output)| {
                let input = children
                    .each_ref()
                    .map(|child| child.as_deref().map_or(&[][..], |child| &child[block * child_len..]));
                self.block(block, |unit| O::dispatch(Adjoint { unit, input, output }));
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
    fn block(&self, block: usize, mut work: impl FnMut(Unit<'_, O>)) {
        let (transfer, octets, siblings) = (self.transfer, self.merge.octets, self.merge.blocks[block].len());
        let (width, length) = (octets * LANES, self.places.len());
        let first = (self.merge.blocks[block].start + block) * width;
        let centres = self
            .merge
            .centres
            .as_ref()
            .map(|centres| centres.view().slice(first..first + (siblings + 1) * width));
        let mut run = |rounded: Option<&Rounded<'_>>| {
            with_scratch(|Scratch { phases, factors, values: [folded, at_places], .. }| {
                let folded = folded.pairs(transfer.places.max(transfer.orders.0).div_ceil(2));
                let at_places = at_places.take(transfer.places * siblings);
                for (top, nodes) in
                    self.nodes.view().chunks((PAIRS / (siblings * width * length)).max(1) * length)
                {
                    let factors = centres.map(|centres| {
                        let factors = factors.take(nodes.len() * siblings * octets);
                        match rounded {
                            Some(rounded) => {
                                rounded.exponentials((top..top + nodes.len(), 0..siblings), factors)
                            }
                            None => self.context.exponentials(nodes, centres, octets, phases, factors),
                        }
                        &*factors
                    });
                    let (lines, places) = (top / length..(top + nodes.len()) / length, self.places.clone());
                    let vectors = self.context.vectors;
                    work(Unit {
                        transfer,
                        factors,
                        lines,
                        places,
                        siblings,
                        octets,
                        vectors,
                        folded,
                        at_places,
                    });
                }
            })
        };
        match centres {
            Some(centres) => with_rounded::<O>(self.context, self.nodes.view(), &[centres], octets, run),
            None => run(None),
        }
    }
}
