use ibf_butterfly::Schedule;
use ibf_cpu::parallel;
use ibf_kernel::{Control, Error, Side};
use ibf_lowrank::Compression;
use ibf_sparse_factor::Precision;

use super::blocks::Blocks;
use super::half::Layer;
use super::pack::{Packer, Part};
use super::sweep::{Piece, Sweeper};
use super::{Plan, preliminary_entries};
use crate::assembly::{Meter, Sampler};
use crate::factorization::assemble;
use crate::options::truncation;
use crate::{Ibf, dense};

/// The paper's three stages, one at a time. Unlike [`Ibf::build`], this holds each stage whole.
///
/// ```
/// use ibf::{Axis, FixedOrder, Control, Compression, Points, Problem, Stages};
///
/// let [x, xi] = [1.0, 255.0].map(|last| Points::grid([Axis::linspace(0.0, last, 256)]));
/// let problem = Problem::new(|x: &[f64], xi: &[f64]| x[0] * xi[0], x?, xi?)?;
/// let preliminary = Stages::preliminary(FixedOrder::new(10).schedule(&problem)?, &Control::new())?;
/// let before = preliminary.entries();
/// let optimal = preliminary.sweep_out(1e-6, Compression::Svd)?.sweep_in(1e-6, Compression::Svd)?;
/// println!("R_comp = {}", before as f64 / optimal.entries() as f64);
/// let ibf = optimal.to_ibf()?;
/// # Ok::<(), ibf::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Stages {
    schedule: Schedule,
    control: Control,
    /// One for each tile; empty for a direct one.
    tiles: Vec<Factors>,
}

#[derive(Clone, Debug, Default)]
struct Factors {
    /// The right half, if there is one, and then the left: each subtree's factors from the middle on.
    halves: Vec<Vec<Vec<Layer>>>,
    /// For each subtree of the left half, its blocks of `M`.
    middle: Vec<Blocks>,
}

impl Stages {
    /// The preliminary factorization of §3.
    pub fn preliminary(schedule: Schedule, control: &Control) -> Result<Self, Error> {
        control.reserve(
            48.0 * preliminary_entries(&schedule) as f64,
            "use `Ibf::build`, which never holds this stage whole",
        )?;
        let factors = |plan: Plan<'_>| {
            let mut halves = Vec::new();
            for (half, _) in plan.halves() {
                control.report("factoring", 0.5 * halves.len() as f64)?;
                let subtree = |samplers: &mut _, root| {
                    (0..half.levels().len()).map(|index| half.preliminary(root, index, samplers)).collect()
                };
                let subtrees = parallel::map_with(0..half.subtrees(), Default::default, subtree);
                halves.push(subtrees.into_iter().collect::<Result<_, Error>>()?);
            }
            let row = |sampler: &mut Sampler, root: usize| {
                let mut blocks = Blocks::new(plan.left.levels()[0].clusters().len());
                (0..blocks.len())
                    .try_for_each(|cluster| {
                        plan.middle((root, cluster), sampler).map(|block| blocks.set(cluster, block))
                    })
                    .map(|()| blocks)
            };
            let middle = parallel::map_with(0..plan.left.subtrees(), Sampler::default, row);
            Ok(Factors { halves, middle: middle.into_iter().collect::<Result<_, _>>()? })
        };
        let tiles = schedule
            .tiles()
            .iter()
            .map(|tile| Plan::new(&schedule, tile).map_or_else(|| Ok(Factors::default()), factors));
        Ok(Self { tiles: tiles.collect::<Result<_, Error>>()?, schedule, control: control.clone() })
    }

    /// The sweep-out of §4: compresses `M`, and pushes the change through to `U` and `V`.
    /// `compress` is as in [`Options::order`](crate::Options::order).
    pub fn sweep_out(mut self, compress: f64, compression: Compression) -> Result<Self, Error> {
        let truncation = truncation(compress)?;
        for Factors { halves, middle } in &mut self.tiles {
            let pieces = if halves.len() == 2 { &[Piece::Right, Piece::Left][..] } else { &[Piece::Only] };
            for (half, &piece) in halves.iter_mut().zip(pieces) {
                let subtree = |sweeper: &mut Sweeper, (root, layers): (usize, &mut Vec<Layer>)| {
                    let (count, last) = (layers[0].reads.len() - 1, layers.len() - 1);
                    let (mut carry, mut inner) = (Blocks::new(count), Blocks::new(count));
                    for cluster in 0..count {
                        let block = if piece == Piece::Right {
                            middle[cluster].get(root)
                        } else {
                            middle[root].get(cluster)
                        };
                        sweeper.split(block, piece, cluster, &mut carry, &mut inner)?;
                    }
                    layers
                        .iter_mut()
                        .enumerate()
                        .try_fold(carry, |carry, (index, layer)| {
                            sweeper.outwards(layer, &carry, index == last)
                        })
                        .map(|_| inner)
                };
                let inner = parallel::map_with(
                    half.iter_mut().enumerate(),
                    || Sweeper::new(truncation, compression),
                    subtree,
                );
                let inner = inner.into_iter().collect::<Result<_, _>>()?;
                if piece != Piece::Right {
                    *middle = inner;
                }
            }
        }
        Ok(self)
    }

    /// The sweep-in of §4: compresses `U` and `V`, which shrink where boxes hold few points, and
    /// pushes the change back to `M`.
    pub fn sweep_in(mut self, compress: f64, compression: Compression) -> Result<Self, Error> {
        let truncation = truncation(compress)?;
        let sweeper = || Sweeper::new(truncation, compression);
        for Factors { halves, middle } in &mut self.tiles {
            let sweep = |half: &mut Vec<Vec<Layer>>| {
                parallel::map_with(half, sweeper, |sweeper, layers| sweeper.all_inwards(layers))
                    .into_iter()
                    .collect()
            };
            let mut reached: Vec<Vec<Blocks>> = halves.iter_mut().map(sweep).collect::<Result<_, _>>()?;
            let (left, right) = (reached.pop().unwrap_or_default(), reached.pop().unwrap_or_default());
            parallel::map_with(middle.iter_mut().enumerate(), sweeper, |sweeper, (root, row)| {
                *row = sweeper.join(root, &left[root], row, &right)
            });
        }
        Ok(self)
    }

    /// The complex entries of this stage.
    pub fn entries(&self) -> usize {
        let direct = self.schedule.tiles().iter().filter(|tile| tile.is_direct());
        let layers = self
            .tiles
            .iter()
            .flat_map(|tile| tile.halves.iter().flatten().flatten())
            .map(|layer| &layer.blocks);
        direct
            .map(|tile| tile.indices(Side::Targets).len() * tile.indices(Side::Sources).len())
            .sum::<usize>()
            + layers
                .chain(self.tiles.iter().flat_map(|tile| &tile.middle))
                .map(Blocks::entries)
                .sum::<usize>()
    }

    /// For each level of the half on `side`, from the middle outwards, the rank of each box pair.
    pub fn ranks(&self, side: Side) -> Vec<Vec<usize>> {
        let mut ranks = Vec::new();
        for (_, Factors { halves, .. }) in
            self.schedule.tiles().iter().zip(&self.tiles).filter(|(tile, _)| tile.wing(side).is_some())
        {
            for layers in &halves[if side == Side::Sources { 0 } else { halves.len() - 1 }] {
                ranks.resize(ranks.len().max(layers.len()), Vec::new());
                layers.iter().zip(&mut ranks).for_each(|(layer, ranks)| {
                    ranks.extend(layer.reads.windows(2).map(|ends| ends[1] - ends[0]))
                });
            }
        }
        ranks
    }

    /// This stage as an operator, whose factors can be inspected.
    pub fn to_ibf(&self) -> Result<Ibf, Error> {
        let (mut tiles, mut meter) =
            (self.tiles.iter(), Meter::new(&self.control, &self.schedule, 16.0 * self.entries() as f64)?);
        let sum = assemble(&self.schedule, |tile| {
            let (Some(Factors { halves, middle }), Some(plan)) =
                (tiles.next(), Plan::new(&self.schedule, tile))
            else {
                return dense::factor(
                    &tile.view(self.schedule.problem(), Side::Targets),
                    Precision::Double,
                    &mut meter,
                );
            };
            let mut packer = Packer::new(&plan);
            for (half, (_, piece)) in halves.iter().zip(plan.halves()) {
                for (root, layers) in half.iter().enumerate() {
                    packer.push(
                        piece,
                        &[Part::new(layers, (piece != Piece::Right).then(|| middle[root].clone()))?],
                    )?;
                }
            }
            packer.finish()
        })?;
        Ok(Ibf::paper(sum, &self.schedule))
    }
}
