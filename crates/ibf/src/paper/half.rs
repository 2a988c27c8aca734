//! The factors `U G…G` of §3, for the subtree under one box of the middle level.
//!
//! The other half, `V H…H`, is the same for the adjoint kernel. `U` is treated as one more `G`, whose
//! nodes are the targets and whose clusters have all merged.

use std::ops::Range;

use ibf_butterfly::{Level, Wing};
use ibf_kernel::{Error, Problem};

use super::blocks::Blocks;
use crate::assembly::{Link, Sampler};

/// One wing of a tile, seen from its own side.
pub(crate) struct Half<'a> {
    pub(crate) problem: Problem,
    wing: &'a Wing,
    links: Vec<Link>,
}

/// One factor within a subtree: a block row for each pair (A, B) that it leads to.
///
/// Pairs are numbered box by box, so that the pairs (P, C) which a block row reads are adjacent.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    /// For each box P, its children A.
    pub(crate) children: Vec<Range<usize>>,
    /// For each cluster B, its members C.
    pub(crate) members: Vec<Range<usize>>,
    /// Where each pair (P, C) starts in the vector that is read, and then its length.
    pub(crate) reads: Vec<usize>,
    pub(crate) blocks: Blocks,
}

impl Layer {
    /// For each P and B: the pairs (P, C), and the pairs (A, B).
    pub(crate) fn groups(&self) -> impl Iterator<Item = (Range<usize>, std::iter::StepBy<Range<usize>>)> {
        let (before, after) = (self.members[self.members.len() - 1].end, self.members.len());
        self.children.iter().enumerate().flat_map(move |(parent, children)| {
            self.members.iter().enumerate().map(move |(cluster, members)| {
                (
                    parent * before + members.start..parent * before + members.end,
                    (children.start * after + cluster..children.end * after).step_by(after),
                )
            })
        })
    }

    /// Where each pair (A, B) starts in the vector that is written, and then its length.
    pub(crate) fn writes(&self) -> Vec<usize> {
        offsets((0..self.blocks.len()).map(|pair| self.blocks.get(pair).nrows()))
    }
}

/// The running sums of `sizes`, from zero to their total.
pub(crate) fn offsets(sizes: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut offsets = vec![0];
    sizes.for_each(|size| offsets.push(offsets[offsets.len() - 1] + size));
    offsets
}

impl<'a> Half<'a> {
    pub(crate) fn new(problem: Problem, wing: &'a Wing) -> Self {
        Self { problem, wing, links: Link::all(wing.levels()) }
    }

    pub(crate) fn levels(&self) -> &'a [Level] {
        self.wing.levels()
    }

    /// The subtrees: one for each box of the middle level.
    pub(crate) fn subtrees(&self) -> usize {
        self.levels()[0].boxes().partition().len()
    }

    /// The preliminary factor that leaves level `index` of subtree `root`. Its entries are
    /// `exp(2πi Φ(p, c_C)) · M_s(p) · exp(−2πi Φ(g_s, c_C))`, for the nodes or targets `p` of A and the
    /// nodes `g_s` of P.
    pub(crate) fn preliminary(
        &self,
        root: usize,
        index: usize,
        samplers: &mut [Sampler; 2],
    ) -> Result<Layer, Error> {
        let (level, link) = (&self.levels()[index], self.links.get(index));
        let parents = self.links[..index].iter().fold(root..root + 1, |boxes, link| link.below(&boxes));
        let (size, clusters) = (level.grid().size(), level.clusters().len());
        let below = |parent: usize| link.map_or(parent..parent + 1, |link| link.children.range(parent));
        let first = below(parents.start).start;
        let members: Vec<_> = link
            .map_or_else(|| std::iter::once(0..clusters).collect(), |link| link.members.ranges().collect());
        let mut blocks = Blocks::new((below(parents.end - 1).end - first) * members.len());
        let ([at_parent, at_child], merged) = (samplers, members.len());
        for parent in parents.clone() {
            let from = at_parent.oscillation(
                &self.problem,
                level.nodes(parent..parent + 1).view(),
                level.centres(),
            )?;
            for child in below(parent) {
                let (nodes, mut lagrange);
                let points = if link.is_some() {
                    nodes = self.levels()[index + 1].nodes(child..child + 1);
                    lagrange = level.grid().transfer(self.levels()[index + 1].grid(), |axis| {
                        self.wing.part(index + 1, child, axis)
                    });
                    nodes.view()
                } else {
                    let targets =
                        self.problem.targets().coords().slice(level.boxes().partition().range(parent));
                    lagrange = Vec::with_capacity(targets.len() * size);
                    (0..targets.len()).for_each(|k| {
                        level.grid().lagrange(
                            |axis| level.boxes().local(parent, axis, targets.axis(axis)[k]),
                            &mut lagrange,
                        )
                    });
                    targets
                };
                let to = at_child.oscillation(&self.problem, points, level.centres())?;
                for (cluster, members) in members.iter().enumerate() {
                    let block =
                        blocks.zeros((child - first) * merged + cluster, points.len(), members.len() * size);
                    for (column, (member, node)) in block
                        .col_iter_mut()
                        .zip(members.clone().flat_map(|member| (0..size).map(move |node| (member, node))))
                    {
                        let (back, weights) =
                            (from[(node, member)].conj(), lagrange[node..].iter().step_by(size));
                        column
                            .iter_mut()
                            .zip(to.col(member).iter())
                            .zip(weights)
                            .for_each(|((entry, forth), weight)| *entry = forth * back * weight);
                    }
                }
            }
        }
        let children =
            parents.clone().map(below).map(|range| range.start - first..range.end - first).collect();
        Ok(Layer {
            children,
            members,
            reads: (0..=parents.len() * clusters).map(|pair| pair * size).collect(),
            blocks,
        })
    }
}
