//! A binary tree whose nodes hold equal numbers of points. Not part of the stable interface.

use std::ops::Range;

use crate::{Bounds, Coords};

/// Each node is halved along its longest side.
#[derive(Clone, Debug)]
pub struct Tree {
    /// The points, in an order in which those of every node are adjacent.
    pub order: Vec<u32>,
    /// The depth of the leaves.
    pub depth: u32,
}

/// The node with this `number` among those of its `depth`.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub depth: u32,
    pub number: usize,
}

impl Tree {
    /// The tree with at most `leaf` points in a leaf.
    pub fn new(points: Coords<'_>, leaf: usize) -> Self {
        let depth = points.len().div_ceil(leaf).next_power_of_two().ilog2();
        let mut tree = Self { order: (0..points.len() as u32).collect(), depth };
        // The leaves are halved too, so that a few points in a row are neighbours.
        for node in (0..=depth).flat_map(Node::all_at) {
            let range = tree.range(node);
            let first_half = tree.range(node.children()[0]).len();
            let members = &mut tree.order[range];
            if members.len() > 1 {
                let keys = points.axis(longest_axis(&Bounds::of(points.select(members).view())));
                members.select_nth_unstable_by(first_half, |&a, &b| {
                    keys[a as usize].total_cmp(&keys[b as usize]).then(a.cmp(&b))
                });
            }
        }
        tree
    }

    /// The places of the points of `node` in the order.
    pub fn range(&self, node: Node) -> Range<usize> {
        let border = |number: usize| ((number as u128 * self.order.len() as u128) >> node.depth) as usize;
        border(node.number)..border(node.number + 1)
    }

    /// The greatest depth at which nodes have at least `size` points, or else that of the root.
    pub fn depth_for(&self, size: usize) -> u32 {
        (self.order.len() / size).max(1).ilog2().min(self.depth)
    }
}

impl Node {
    pub fn all_at(depth: u32) -> impl Iterator<Item = Self> {
        (0..1 << depth).map(move |number| Self { depth, number })
    }

    pub fn parent(self) -> Option<Self> {
        Some(Self { depth: self.depth.checked_sub(1)?, number: self.number / 2 })
    }

    pub fn children(self) -> [Self; 2] {
        [0, 1].map(|half| Self { depth: self.depth + 1, number: 2 * self.number + half })
    }
}

pub fn longest_axis(bounds: &Bounds) -> usize {
    (0..bounds.dim()).max_by(|&a, &b| bounds.half_width(a).total_cmp(&bounds.half_width(b))).unwrap_or(0)
}
