//! Which cluster sits in which SIMD lane.
//!
//! The coefficients of one box form an array `[block][vector][node][octet]`. A merge is cheapest when
//! the first children of a block's clusters form a block of their own, lane for lane, and so do their second
//! and later *siblings*. Irregular trees leave holes in such blocks, so a level is repacked when that saves
//! more than it costs.

use std::ops::Range;

use ibf_cpu::{parallel, sort};
use ibf_trees::{Coords, CoordsBuf};

use super::octet::{LANES, Octet};

/// The most octets in a row of a block. With twice as many, the blocks of a step in 2D no longer fit the cache.
pub(crate) const MAX_OCTETS: usize = 4;
/// The most clusters in a block.
pub(crate) const BLOCK_LANES: usize = MAX_OCTETS * LANES;
/// Each row of a block has a fixed cost, of about this many octets.
const COST_OF_A_ROW: f64 = 0.5;
/// Repacking takes a pass of its own, so it must make the level before this many times cheaper.
const GAIN_TO_REPACK: f64 = 1.12;
/// A lane that holds no cluster. Its coefficients are zero on the way to the targets.
pub(crate) const HOLE: u32 = u32::MAX;

#[derive(Clone, Debug)]
pub(crate) struct Lanes {
    /// The cluster in each lane, block after block.
    pub(crate) slots: Vec<u32>,
    /// The octets in a row of a block.
    pub(crate) octets: usize,
}

/// The children of the clusters in some [`Lanes`], lane for lane.
#[derive(Debug)]
pub(crate) struct Children {
    pub(crate) lanes: Lanes,
    /// For each block of parents, the blocks of its children.
    pub(crate) blocks: Vec<Range<usize>>,
}

impl Lanes {
    /// `clusters` without holes between them, those with the most children first.
    pub(crate) fn packed(
        clusters: impl Iterator<Item = u32>,
        children: impl Fn(usize) -> Range<usize>,
    ) -> Self {
        let mut slots: Vec<u32> = clusters.filter(|&cluster| cluster != HOLE).collect();
        sort::by_key(&mut slots, |&cluster| -(children(cluster as usize).len() as f64));
        let needed = slots.len().div_ceil(LANES).max(1);
        let blocks = needed.div_ceil(MAX_OCTETS);
        let octets = needed.div_ceil(blocks);
        slots.resize(blocks * octets * LANES, HOLE);
        Self { slots, octets }
    }

    pub(crate) fn width(&self) -> usize {
        self.octets * LANES
    }

    pub(crate) fn blocks(&self) -> std::slice::ChunksExact<'_, u32> {
        self.slots.chunks_exact(self.width())
    }

    /// Each cluster, with its first octet and its lane in that, when a block has this many `rows`.
    pub(crate) fn places(&self, rows: usize) -> impl Iterator<Item = (usize, usize, usize)> {
        self.slots.iter().enumerate().filter(|(_, cluster)| **cluster != HOLE).map(move |(slot, &cluster)| {
            let (block, lane) = (slot / self.width(), slot % self.width());
            (cluster as usize, block * rows * self.octets + lane / LANES, lane % LANES)
        })
    }

    pub(crate) fn children(&self, children: impl Fn(usize) -> Range<usize>) -> Children {
        let children = |&cluster: &u32| if cluster == HOLE { 0..0 } else { children(cluster as usize) };
        let (mut slots, mut blocks) = (Vec::new(), Vec::new());
        for block in self.blocks() {
            let ranges: Vec<_> = block.iter().map(children).collect();
            let (first, count) =
                (slots.len() / self.width(), ranges.iter().map(Range::len).fold(1, usize::max));
            for sibling in 0..count {
                slots.extend(
                    ranges.iter().map(|range| range.clone().nth(sibling).map_or(HOLE, |child| child as u32)),
                );
            }
            blocks.push(first..first + count);
        }
        Children { lanes: Self { slots, octets: self.octets }, blocks }
    }

    /// These lanes, or their clusters repacked, whichever makes less work for the level before.
    pub(crate) fn arranged(&self, children: impl Fn(usize) -> Range<usize> + Copy) -> Option<Self> {
        let packed = Self::packed(self.slots.iter().copied(), children);
        let work = |lanes: &Self| {
            let most = |block: &[u32]| {
                block.iter().filter(|&&c| c != HOLE).map(|&c| children(c as usize).len()).fold(1, usize::max)
            };
            lanes.blocks().map(most).sum::<usize>() as f64 * (lanes.octets as f64 + COST_OF_A_ROW)
        };
        (GAIN_TO_REPACK * work(&packed) < work(self)).then_some(packed)
    }
}

/// The points that `runs` of slots name, one run after another. A hole takes the first point.
pub(crate) fn points<'a>(
    runs: impl Iterator<Item = (&'a [u32], Coords<'a>)> + Clone,
    dim: usize,
) -> CoordsBuf {
    CoordsBuf::from_axes(dim, |axis, out| {
        for (slots, coords) in runs.clone() {
            let values = coords.axis(axis);
            out.extend(slots.iter().map(|&slot| values[if slot == HOLE { 0 } else { slot as usize }]));
        }
    })
}

/// `slots`, which are rows of this `width`, with each hole replaced by what its lane holds in the first row. That point is
/// near the lane's centre, so it adds no large phase.
pub(crate) fn without_holes(slots: &[u32], width: usize) -> impl Iterator<Item = u32> {
    slots
        .iter()
        .zip(slots.iter().take(width).cycle())
        .map(|(&slot, &first)| if slot == HOLE { first } else { slot })
}

/// Moves coefficients from one arrangement of some clusters to another.
#[derive(Debug)]
pub(crate) struct Repack {
    /// For each new lane, the old block and the lane within it.
    from: Vec<Option<(u32, u16)>>,
    old_octets: usize,
    octets: usize,
}

impl Repack {
    pub(crate) fn new(old: &Lanes, new: &Lanes) -> Self {
        let mut places: Vec<(u32, usize)> =
            old.slots.iter().copied().zip(0..).filter(|place| place.0 != HOLE).collect();
        sort::by_key(&mut places, |place| place.0.into());
        let from = |slot: &u32| {
            let place = places[places.binary_search_by_key(slot, |place| place.0).ok()?].1;
            Some(((place / old.width()) as u32, (place % old.width()) as u16))
        };
        Self { from: new.slots.iter().map(from).collect(), old_octets: old.octets, octets: new.octets }
    }

    /// The octets that the result takes, when a block has this many `rows`.
    pub(crate) fn len(&self, rows: usize) -> usize {
        self.from.len() / LANES * rows
    }

    pub(crate) fn run<O: Octet>(&self, rows: usize, input: &[O], output: &mut [O]) {
        let (len, width) = (rows * self.octets, self.octets * LANES);
        let fill_block = |(output, from): (&mut [O], &[Option<_>])| {
            for (octet, from) in from.as_chunks::<LANES>().0.iter().enumerate() {
                let place = |(block, lane): (u32, u16)| {
                    (
                        block as usize * rows * self.old_octets + usize::from(lane) / LANES,
                        usize::from(lane) % LANES,
                    )
                };
                let from = from.map(|from| from.map(place));
                let outputs =
                    output[octet..].iter_mut().step_by(self.octets).zip((0..).step_by(self.old_octets));
                match from[0] {
                    Some((start, _)) if (0..LANES).all(|lane| from[lane] == Some((start, lane))) => {
                        outputs.for_each(|(out, row)| *out = input[start + row]);
                    }
                    _ => outputs.for_each(|(out, row)| {
                        for (lane, from) in from.iter().enumerate() {
                            out.set_lane(
                                lane,
                                from.map_or_else(Default::default, |(start, old)| {
                                    input[start + row].lane(old % LANES)
                                }),
                            );
                        }
                    }),
                }
            }
        };
        let blocks = super::least_blocks(len);
        parallel::for_each(
            output.chunks_mut(blocks * len).zip(self.from.chunks(blocks * width)),
            |(output, from)| {
                output.chunks_mut(len).zip(from.chunks(width)).for_each(fill_block);
            },
        );
    }
}
