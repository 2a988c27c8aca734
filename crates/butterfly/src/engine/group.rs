//! How the levels of a wing are grouped so that the work stays in the cache.
//!
//! Up to any level, the blocks of its clusters are independent; from there on, its boxes are. So only
//! that level, the *handover*, need exist whole. The same holds again within each block.

use std::ops::Range;

use ibf_cpu::parallel;
use ibf_trees::{Coords, CoordsBuf, Partition};

use super::lanes::{BLOCK_LANES, Lanes, points};
use super::step::Merge;
use crate::{Level, Wing};

/// A group gets a handover of its own if one box of its first level has more coefficients than this…
const CACHED: usize = 16_000;
/// …on the nearest level that has this many times as many clusters.
const FAN_OUT: usize = 3;
/// Holes and rounded buffers make a level this many times as large as its coefficients.
const SLACK: f64 = 1.25;
/// The buffers that a walk holds for one box and its descendants.
const BUFFERS: f64 = 5.0;

/// Some clusters, with all that merges into them.
pub(crate) struct Group {
    /// The levels that it runs itself, box by box.
    pub(crate) levels: Range<usize>,
    /// The lanes on the first of them, and the merge out of each.
    pub(crate) lanes: Lanes,
    pub(crate) merges: Vec<Merge>,
    pub(crate) below: Below,
}

pub(crate) enum Below {
    /// One group for each block of the lanes.
    Groups(Vec<Group>),
    /// The lanes are on the wing's first level. These are its number among such groups, and their centres.
    Leaf(usize, CoordsBuf),
}

/// Which levels of a butterfly a wing has. Between ranks, the handover is the level that they exchange.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Span {
    Whole,
    ToExchange,
    FromExchange,
}

/// The handover of the whole wing: the level where both blocks and boxes are many.
fn middle(wing: &Wing) -> usize {
    let tasks = |level: &Level| level.boxes.partition().len().min(level.clusters.len().div_ceil(BLOCK_LANES));
    let size = |level: &Level| level.boxes.partition().len() * level.clusters.len() * level.grid.size();
    (0..wing.levels.len())
        .min_by_key(|&index| (std::cmp::Reverse(tasks(&wing.levels[index])), size(&wing.levels[index])))
        .unwrap_or(0)
}

/// The handover of a group that ends in one block on `level`, or 0 if it needs none.
fn handover(wing: &Wing, level: usize) -> usize {
    let lanes = |below: usize| {
        let (here, there) = (wing.levels[level].clusters.len(), wing.levels[below].clusters.len());
        there * here.min(BLOCK_LANES) / here
    };
    let large = lanes(0) * wing.levels[0].grid.size() > CACHED;
    (0..level).rfind(|&below| large && lanes(below) >= FAN_OUT * lanes(level)).unwrap_or(0)
}

/// About how many coefficients an apply of one vector holds at a time. Each handover holds its level whole,
/// and the walk from it a few buffers for one box.
pub(crate) fn buffered(wing: &Wing) -> f64 {
    let in_box = |level: &Level| (level.clusters.len() * level.grid.size()) as f64;
    let (mut first, mut last, mut share, mut held) = (middle(wing), wing.levels.len() - 1, 1.0, 0.0);
    loop {
        let (level, largest) =
            (&wing.levels[first], wing.levels[first..=last].iter().map(in_box).fold(0.0, f64::max));
        let boxes = if first == 0 && share < 1.0 { 0 } else { level.boxes.partition().len() };
        held += share * (SLACK * boxes as f64 * in_box(level) + BUFFERS * largest);
        if first == 0 {
            return held;
        }
        share = 1.0 / level.clusters.len().div_ceil(BLOCK_LANES) as f64;
        (first, last) = (handover(wing, first), first);
    }
}

impl Group {
    /// The group of all clusters, and their lanes on the last level.
    pub(crate) fn root(wing: &Wing, span: Span) -> (Self, Lanes) {
        let (levels, last) = (&wing.levels, wing.levels.len() - 1);
        // What each cluster is made of: sources on the first level, and then clusters.
        let merged = levels.windows(2).map(|pair| pair[1].clusters.children(&pair[0].clusters));
        let members: Vec<Partition> = std::iter::once(levels[0].clusters.clone()).chain(merged).collect();
        let lanes =
            Lanes::packed(0..levels[last].clusters.len() as u32, |cluster| members[last].range(cluster));
        let first = match span {
            Span::Whole => middle(wing),
            Span::ToExchange => last,
            Span::FromExchange => 0,
        };
        let mut root = Self::new(wing, &members, first..last, lanes.clone(), span == Span::FromExchange);
        root.number(&mut 0);
        (root, lanes)
    }

    fn new(wing: &Wing, members: &[Partition], levels: Range<usize>, mut lanes: Lanes, leaf: bool) -> Self {
        let mut merges = Vec::new();
        for level in levels.clone().rev() {
            let pair = (&wing.levels[level], &wing.levels[level + 1]);
            let merge;
            (merge, lanes) =
                Merge::new(&lanes, pair, |c| members[level + 1].range(c), |c| members[level].range(c));
            merges.push(merge);
        }
        merges.reverse();
        let below = if leaf {
            let centres: Coords<'_> = wing.levels[0].centres();
            Below::Leaf(0, points(std::iter::once((&lanes.slots[..], centres)), centres.dim()))
        } else {
            let first = handover(wing, levels.start);
            let group = |slots: &[u32]| {
                let block = Lanes { slots: slots.to_vec(), octets: lanes.octets };
                Self::new(wing, members, first..levels.start, block, first == 0)
            };
            Below::Groups(parallel::map(lanes.slots.chunks(lanes.width()), group))
        };
        Self { levels, lanes, merges, below }
    }

    fn number(&mut self, next: &mut usize) {
        match &mut self.below {
            Below::Groups(groups) => groups.iter_mut().for_each(|group| group.number(next)),
            Below::Leaf(number, _) => (*number, *next) = (*next, *next + 1),
        }
    }

    /// The lanes of its leaves, by number.
    pub(crate) fn leaves(&self) -> Vec<&Lanes> {
        match &self.below {
            Below::Groups(groups) => groups.iter().flat_map(Self::leaves).collect(),
            Below::Leaf(..) => vec![&self.lanes],
        }
    }
}
