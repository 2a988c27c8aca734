//! The paper's form: `K ≈ U G…G M H*…H* V*`, swept out and in.
//!
//! Subtrees under the boxes of the middle level are independent, so each is built, swept and packed
//! by one thread, and the preliminary factorization never exists whole.

mod blocks;
mod half;
mod pack;
mod size;
mod stages;
mod sweep;

use faer::{MatRef, c64};
use ibf_butterfly::{Schedule, Tile};
use ibf_kernel::{Error, Side};
use ibf_lowrank::{Compression, Truncation};
use ibf_sparse_factor::Product;
use ibf_trees::{Coords, CoordsBuf};

use crate::assembly::{Meter, Sampler};
use blocks::Blocks;
use half::{Half, Layer};
use pack::{Packer, Part};
pub(crate) use size::{estimate, preliminary_entries};
pub use stages::Stages;
use sweep::{Piece, Sweeper};

/// A tile that has a wing, turned so that its left half exists.
pub(crate) struct Plan<'a> {
    left: Half<'a>,
    right: Option<Half<'a>>,
    /// The nodes of all middle boxes of the left and the right half.
    nodes: [CoordsBuf; 2],
    /// Whether this is the adjoint of the tile.
    mirrored: bool,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(schedule: &Schedule, tile: &'a Tile) -> Option<Self> {
        let half = |side| {
            Some(Half::new(tile.wing(side).map(|_| tile.view(schedule.problem(), side))?, tile.wing(side)?))
        };
        let (left, right, mirrored) = match half(Side::Targets) {
            Some(left) => (left, half(Side::Sources), false),
            None => (half(Side::Sources)?, None, true),
        };
        let nodes = [Some(&left), right.as_ref()].map(|half| {
            half.map_or_else(CoordsBuf::default, |half| half.levels()[0].nodes(0..half.subtrees()))
        });
        Some(Self { left, right, nodes, mirrored })
    }

    /// The block of `M` for a box and a cluster: the kernel between their nodes, or between the nodes
    /// and the sources if there is no right half.
    fn middle<'s>(
        &self,
        (index, cluster): (usize, usize),
        sampler: &'s mut Sampler,
    ) -> Result<MatRef<'s, c64>, Error> {
        let nodes = |side: usize, half: &Half<'_>, index: usize| -> Coords<'_> {
            let size = half.levels()[0].grid().size();
            self.nodes[side].view().slice(index * size..(index + 1) * size)
        };
        let sources = match &self.right {
            Some(right) => nodes(1, right, cluster),
            None => {
                self.left.problem.sources().coords().slice(self.left.levels()[0].clusters().range(cluster))
            }
        };
        sampler.kernel(&self.left.problem, nodes(0, &self.left, index), sources, &[])
    }

    /// The right half, if there is one, and then the left, each with its piece of the middle blocks.
    fn halves(&self) -> impl Iterator<Item = (&Half<'a>, Piece)> {
        let left = if self.right.is_some() { Piece::Left } else { Piece::Only };
        self.right.iter().map(|right| (right, Piece::Right)).chain([(&self.left, left)])
    }

    /// The finished factors. Both halves factor each middle block, which costs less than keeping it.
    pub(crate) fn stream(
        &self,
        truncation: Truncation,
        compression: Compression,
        meter: &mut Meter<'_>,
    ) -> Result<Product, Error> {
        let (mut packer, mut from_right) = (Packer::new(self), Vec::new());
        for (half, piece) in self.halves() {
            let mut reached = Vec::new();
            let subtree = |(sweeper, samplers): &mut (Sweeper, [Sampler; 2]), root: usize| {
                let count = half.levels()[0].clusters().len();
                let (mut carry, mut middle) = (Blocks::new(count), Blocks::new(count));
                for cluster in 0..count {
                    let pair = if piece == Piece::Right { (cluster, root) } else { (root, cluster) };
                    sweeper.split(
                        self.middle(pair, &mut samplers[0])?,
                        piece,
                        cluster,
                        &mut carry,
                        &mut middle,
                    )?;
                }
                let mut layers: Vec<Layer> = Vec::new();
                for index in 0..half.levels().len() {
                    layers.push(half.preliminary(root, index, samplers)?);
                    carry = sweeper.outwards(&mut layers[index], &carry, index + 1 == half.levels().len())?;
                }
                let inner = sweeper.all_inwards(&mut layers)?;
                let joined =
                    (piece != Piece::Right).then(|| sweeper.join(root, &inner, &middle, &from_right));
                Ok((Part::new(&layers, joined)?, (piece == Piece::Right).then_some(inner)))
            };
            let share = 1.0 / self.halves().count() as f64;
            meter.waves(
                (&half.problem, share),
                half.subtrees(),
                || (Sweeper::new(truncation, compression), Default::default()),
                subtree,
                |wave| {
                    let (parts, inner): (Vec<_>, Vec<_>) = wave.into_iter().unzip();
                    reached.extend(inner.into_iter().flatten());
                    packer.push(piece, &parts)
                },
            )?;
            from_right = reached;
        }
        packer.finish()
    }
}
