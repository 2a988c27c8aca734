//! The structure-preserving compression of §4, one factor at a time.

use faer::{MatRef, c64};
use ibf_kernel::{Error, norm};
use ibf_lowrank::{Compression, Compressor, Truncation};

use super::blocks::{Blocks, multiply};
use super::half::{Layer, offsets};
use crate::assembly::compressed;

/// Compresses blocks, with scratch that lasts from one to the next.
pub(crate) struct Sweeper {
    compressor: Compressor,
    truncation: Truncation,
    stack: Blocks,
    pieces: Blocks,
}

/// What a middle block becomes: `M ≈ C · M̄ · R*`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Piece {
    /// `C`, and `M̄`.
    Left,
    /// `R`.
    Right,
    /// `C` and `M̄ · R*`, for a tile that has no right half.
    Only,
}

impl Sweeper {
    pub(crate) fn new(truncation: Truncation, compression: Compression) -> Self {
        Self {
            compressor: Compressor::new(compression),
            truncation,
            stack: Blocks::default(),
            pieces: Blocks::default(),
        }
    }

    /// Sets matrix `index` of `carry`, and of `middle`, to their `piece` of `block`.
    ///
    /// Σ is shared evenly, as in the paper: `C = UΣ^½`, `M̄ = I` and `R = VΣ^½`.
    pub(crate) fn split(
        &mut self,
        block: MatRef<'_, c64>,
        piece: Piece,
        index: usize,
        carry: &mut Blocks,
        middle: &mut Blocks,
    ) -> Result<(), Error> {
        let (left, right) = self.compressor.factor(block, self.truncation).map_err(compressed)?;
        let rank = left.ncols();
        self.stack.reset(1);
        self.stack.set_with(0, (rank, 1), |k, _| norm::frobenius(left.col(k).as_mat()).sqrt().into());
        let root = |k: usize| self.stack.get(0)[(k, 0)].re;
        if piece == Piece::Right {
            carry.set_with(index, (right.ncols(), rank), |node, k| right[(k, node)].conj() * root(k));
        } else {
            carry.set_with(index, left.shape(), |node, k| left[(node, k)] / root(k));
        }
        match piece {
            Piece::Left => middle.set_with(index, (rank, rank), |i, j| f64::from(i == j).into()),
            Piece::Only => middle.set_with(index, right.shape(), |k, source| right[(k, source)] * root(k)),
            Piece::Right => {}
        }
        Ok(())
    }

    /// Sweeps out through `layer`: `G · C ≈ C′ · Ḡ`, by block rows. Returns `C′`. The `last` factor
    /// only takes `C` in.
    pub(crate) fn outwards(
        &mut self,
        layer: &mut Layer,
        carry: &Blocks,
        last: bool,
    ) -> Result<Blocks, Error> {
        let reads = offsets((0..carry.len()).map(|pair| carry.get(pair).ncols()));
        let (mut blocks, mut next) = (Blocks::new(layer.blocks.len()), Blocks::new(layer.blocks.len()));
        for (inputs, outputs) in layer.groups() {
            for pair in outputs {
                let (block, width) = (layer.blocks.get(pair), reads[inputs.end] - reads[inputs.start]);
                self.stack.reset(1);
                let mut row = if last {
                    blocks.zeros(pair, block.nrows(), width)
                } else {
                    self.stack.zeros(0, block.nrows(), width)
                };
                for input in inputs.clone() {
                    let columns = |reads: &[usize]| {
                        reads[input] - reads[inputs.start]..reads[input + 1] - reads[inputs.start]
                    };
                    multiply(
                        row.as_mut().get_mut(.., columns(&reads)),
                        block.get(.., columns(&layer.reads)),
                        carry.get(input),
                    );
                }
                if !last {
                    let (left, right) =
                        self.compressor.factor(row.as_ref(), self.truncation).map_err(compressed)?;
                    next.set(pair, left);
                    blocks.set(pair, right);
                }
            }
        }
        (layer.blocks, layer.reads) = (blocks, reads);
        Ok(next)
    }

    /// Sweeps in through `layer`: `C · Ḡ ≈ Ġ · C′`, by block columns. Returns `C′`. The last factor is
    /// swept first, with no `C`.
    pub(crate) fn inwards(&mut self, layer: &mut Layer, carry: Option<&Blocks>) -> Result<Blocks, Error> {
        let (mut blocks, mut next) = (Blocks::new(layer.blocks.len()), Blocks::new(layer.reads.len() - 1));
        for (inputs, outputs) in layer.groups() {
            let height = |pair: usize| carry.unwrap_or(&layer.blocks).get(pair).nrows();
            let (first, width) =
                (layer.reads[inputs.start], layer.reads[inputs.end] - layer.reads[inputs.start]);
            self.stack.reset(1);
            let (mut stacked, mut top) = (self.stack.zeros(0, outputs.clone().map(height).sum(), width), 0);
            for pair in outputs.clone() {
                let mut rows = stacked.as_mut().subrows_mut(top, height(pair));
                match carry {
                    Some(carry) => multiply(rows, carry.get(pair), layer.blocks.get(pair)),
                    None => rows.copy_from(layer.blocks.get(pair)),
                }
                top += height(pair);
            }
            self.pieces.reset(inputs.len());
            for input in inputs.clone() {
                let column =
                    stacked.as_ref().get(.., layer.reads[input] - first..layer.reads[input + 1] - first);
                let (left, right) =
                    self.compressor.factor(column.transpose(), self.truncation).map_err(compressed)?;
                next.set(input, left.transpose());
                self.pieces.set(input - inputs.start, right.transpose());
            }
            let (column, mut top) = (self.pieces.side_by_side(top), 0);
            for pair in outputs {
                blocks.set(pair, column.subrows(top, height(pair)));
                top += height(pair);
            }
        }
        (layer.blocks, layer.reads) = (blocks, offsets((0..next.len()).map(|pair| next.get(pair).nrows())));
        Ok(next)
    }

    /// Sweeps in through all of `layers`, and returns what reaches the middle.
    pub(crate) fn all_inwards(&mut self, layers: &mut [Layer]) -> Result<Blocks, Error> {
        let mut carry = None;
        for layer in layers.iter_mut().rev() {
            carry = Some(self.inwards(layer, carry.as_ref())?);
        }
        Ok(carry.unwrap_or_default().shrink())
    }

    /// `Ṁ = C · M̄ · R*` for the blocks of subtree `root`. `right` holds `R` for each subtree of the
    /// right half, if there is one.
    pub(crate) fn join(&mut self, root: usize, left: &Blocks, middle: &Blocks, right: &[Blocks]) -> Blocks {
        let mut joined = Blocks::new(middle.len());
        for cluster in 0..middle.len() {
            let (c, block) = (left.get(cluster), middle.get(cluster));
            if let Some(r) = right.get(cluster).map(|subtree| subtree.get(root)) {
                self.stack.reset(1);
                multiply(self.stack.zeros(0, block.nrows(), r.nrows()), block, r.adjoint());
                multiply(joined.zeros(cluster, c.nrows(), r.nrows()), c, self.stack.get(0));
            } else {
                multiply(joined.zeros(cluster, c.nrows(), block.ncols()), c, block);
            }
        }
        joined
    }
}
