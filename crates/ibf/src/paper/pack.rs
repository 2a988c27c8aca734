//! Gathers the subtrees into whole sparse factors.

use ibf_cpu::parallel;
use ibf_kernel::Error;
use ibf_sparse_factor::{Factor, FactorBuilder, Precision, Product};

use super::Plan;
use super::blocks::Blocks;
use super::half::Layer;
use super::sweep::Piece;
use crate::assembly::stored;

/// The factors of one subtree.
pub(crate) struct Part {
    /// Each with the length of the vector that it writes.
    factors: Vec<(FactorBuilder, usize)>,
    /// Where its middle pairs start in the vector that the first factor reads, and then its length.
    pairs: Vec<usize>,
    middle: Option<Blocks>,
}

impl Part {
    pub(crate) fn new(layers: &[Layer], middle: Option<Blocks>) -> Result<Self, Error> {
        let factor = |layer: &Layer| {
            let (mut builder, writes) = (FactorBuilder::new(Precision::Double), layer.writes());
            for (inputs, outputs) in layer.groups() {
                for pair in outputs {
                    builder
                        .push_dense(writes[pair], layer.reads[inputs.start], layer.blocks.get(pair))
                        .map_err(stored)?;
                }
            }
            Ok((builder, writes[writes.len() - 1]))
        };
        Ok(Self {
            factors: layers.iter().map(factor).collect::<Result<_, Error>>()?,
            pairs: layers[0].reads.clone(),
            middle,
        })
    }

    fn reads(&self, layer: usize) -> usize {
        if layer == 0 { self.pairs[self.pairs.len() - 1] } else { self.factors[layer - 1].1 }
    }
}

/// A factor so far, with its rows and columns.
#[derive(Clone)]
struct Growing(FactorBuilder, usize, usize);

pub(crate) struct Packer {
    /// For the left and the right half, the factors from the middle outwards.
    halves: [Vec<Growing>; 2],
    middle: Growing,
    /// For each cluster, where its pair with each box starts in the vector that `M` reads. A single
    /// place serves all boxes if that vector is the input itself.
    columns: Vec<Vec<usize>>,
    boxes: usize,
    mirrored: bool,
}

impl Packer {
    pub(crate) fn new(plan: &Plan<'_>) -> Self {
        let empty = Growing(FactorBuilder::new(Precision::Double), 0, 0);
        let halves = [Some(&plan.left), plan.right.as_ref()]
            .map(|half| vec![empty.clone(); half.map_or(0, |half| half.levels().len())]);
        let mut packer =
            Self { halves, middle: empty, columns: Vec::new(), boxes: 0, mirrored: plan.mirrored };
        if plan.right.is_none() {
            packer.columns =
                plan.left.levels()[0].clusters().ranges().map(|sources| vec![sources.start]).collect();
            packer.middle.2 = plan.left.problem.sources().len();
        }
        packer
    }

    /// Appends the next subtrees of one half, the right one first, and returns their size.
    pub(crate) fn push(&mut self, piece: Piece, parts: &[Part]) -> Result<usize, Error> {
        let Self { halves, middle: Growing(middle, rows, cols), columns, boxes, .. } = self;
        let append = |(layer, Growing(builder, rows, cols)): (usize, &mut Growing)| {
            let before = builder.bytes();
            for part in parts {
                builder.append(&part.factors[layer].0, *rows, *cols).map_err(stored)?;
                (*rows, *cols) = (*rows + part.factors[layer].1, *cols + part.reads(layer));
            }
            Ok(builder.bytes() - before)
        };
        let join = || {
            let before = middle.bytes();
            for part in parts {
                let Some(blocks) = &part.middle else {
                    columns.push(part.pairs.iter().map(|start| *cols + start).collect());
                    *cols += part.reads(0);
                    continue;
                };
                for (cluster, starts) in columns.iter().enumerate() {
                    middle
                        .push_dense(
                            *rows + part.pairs[cluster],
                            starts[(*boxes).min(starts.len() - 1)],
                            blocks.get(cluster),
                        )
                        .map_err(stored)?;
                }
                (*rows, *boxes) = (*rows + part.reads(0), *boxes + 1);
            }
            Ok(middle.bytes() - before)
        };
        let half = &mut halves[usize::from(piece == Piece::Right)];
        let (outer, inner): (Result<usize, Error>, Result<usize, Error>) =
            parallel::join(|| parallel::map(half.iter_mut().enumerate(), append).into_iter().sum(), join);
        Ok(outer? + inner?)
    }

    pub(crate) fn finish(self) -> Result<Product, Error> {
        let [left, right] = self.halves;
        let (inner, all): (_, Vec<_>) =
            (left.len() + 1, left.into_iter().rev().chain([self.middle]).chain(right).collect());
        let finish = |(index, Growing(builder, rows, cols)): (usize, Growing)| {
            builder.finish(rows, cols).map(|factor| if index < inner { factor } else { factor.adjoint() })
        };
        let factors: Vec<Factor> = parallel::map(all.into_iter().enumerate(), finish)
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(stored)?;
        let product = Product::new(factors).map_err(stored)?;
        Ok(if self.mirrored { product.adjoint() } else { product })
    }
}
