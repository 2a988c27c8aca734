//! The form for a tolerance: every block row is `[I | T] P`, and only `T` and `P` are stored.
//!
//! On the nodes of a box A, the sources of a cluster B are combinations of a few of them, its
//! skeleton. By interpolation the same holds anywhere in A. On the next level the skeletons of B's
//! members are the candidates, and the last factor is the kernel between the targets and the last
//! skeletons. This is what sweeping and then pushing a square part of each block row into the next
//! factor gives, at one pivoted QR per box pair.

#[cfg(feature = "ranks")]
pub(crate) mod across;
mod size;

use std::ops::Range;

use faer::Mat;
use ibf_butterfly::{Level, Schedule, Tile};
use ibf_kernel::{Error, Problem, Side, c64, norm};
use ibf_lowrank::{Compressor, Truncation};
use ibf_sparse_factor::{Factor, FactorBuilder, Precision, Product};
use ibf_trees::{Coords, CoordsBuf};

use crate::assembly::{Link, Meter, Sampler, compressed, stored};
use crate::dense;
pub(crate) use size::{Entries, estimate};

/// A task handles clusters with about this many candidates, so that sibling boxes, which read the
/// same part of the vector, are stored close together.
const TASK_CANDIDATES: usize = 512;
/// The most columns of an interpolative block.
const WIDEST: usize = 8192;

fn precision(schedule: &Schedule) -> Precision {
    if schedule.allows_single_precision() { Precision::Single } else { Precision::Double }
}

/// The factors of `tile`; a dense one if that is smaller.
pub(crate) fn factor(schedule: &Schedule, tile: &Tile, meter: &mut Meter<'_>) -> Result<Product, Error> {
    let side = if tile.wing(Side::Sources).is_some() { Side::Sources } else { Side::Targets };
    let (problem, precision) = (tile.view(schedule.problem(), side), precision(schedule));
    let outer = if fits_single(&problem)? { precision } else { Precision::Double };
    let mut product = None;
    if let Some(wing) = tile.wing(side) {
        let levels = wing.levels();
        let chain = Chain::new(&problem, levels, schedule.level_accuracy());
        product = Some(chain.product(0, chain.all_sources(), [precision, outer], meter)?);
    }
    let dense_bytes =
        problem.targets().len() * problem.sources().len() * if outer == Precision::Single { 8 } else { 16 };
    product
        .take_if(|product| product.bytes() > dense_bytes)
        .inspect(|product| meter.release(product.bytes()));
    let product = product.map_or_else(|| dense::factor(&problem, outer, meter), Ok)?;
    Ok(if side == Side::Sources { product.adjoint() } else { product })
}

/// Whether the kernel's own values are far inside the range of `f32`.
fn fits_single(problem: &Problem) -> Result<bool, Error> {
    let [x, xi] = [Side::Targets, Side::Sources]
        .map(|side| problem.points(side).select(&problem.representatives(side, 32, 0)));
    let mut sampler = Sampler::default();
    let entries = sampler.kernel(problem, x.coords(), xi.coords(), &[])?;
    Ok((1e-15..1e15).contains(&norm::largest_part(entries)))
}

struct Chain<'a> {
    problem: &'a Problem,
    levels: &'a [Level],
    links: Vec<Link>,
    accuracy: f64,
    /// Whether the targets of the problem are all that its boxes hold.
    has_all_targets: bool,
}

/// The vector between two factors.
#[derive(Default)]
struct Skeletons {
    /// The source that each position stands for.
    sources: Vec<u32>,
    /// The positions of each pair, numbered box by box.
    pairs: Vec<Range<u32>>,
}

#[derive(Default)]
struct Scratch {
    sampler: Sampler,
    compressor: Compressor,
    candidates: CoordsBuf,
}

impl<'a> Chain<'a> {
    fn new(problem: &'a Problem, levels: &'a [Level], accuracy: f64) -> Self {
        Self { problem, levels, links: Link::all(levels), accuracy, has_all_targets: true }
    }

    /// What comes before the first level.
    fn all_sources(&self) -> Skeletons {
        let pairs =
            self.levels[0].clusters().ranges().map(|range| range.start as u32..range.end as u32).collect();
        Skeletons { sources: (0..self.problem.sources().len() as u32).collect(), pairs }
    }

    /// From the `skeletons` before the level `first` to the targets. The last factor has the second precision.
    fn product(
        &self,
        first: usize,
        skeletons: Skeletons,
        [inner, outer]: [Precision; 2],
        meter: &mut Meter<'_>,
    ) -> Result<Product, Error> {
        let (mut factors, skeletons) = self.factors(first, skeletons, inner, meter)?;
        factors.insert(0, self.last(&skeletons, outer, meter)?);
        Product::new(factors).map_err(stored)
    }

    /// The factors from there to the last level, from left to right, and the skeletons on that.
    fn factors(
        &self,
        first: usize,
        mut skeletons: Skeletons,
        precision: Precision,
        meter: &mut Meter<'_>,
    ) -> Result<(Vec<Factor>, Skeletons), Error> {
        let mut factors = Vec::new();
        for index in first..self.levels.len() {
            let factor;
            (factor, skeletons) = self.level(index, &skeletons, precision, meter)?;
            factors.insert(0, factor);
        }
        Ok((factors, skeletons))
    }

    fn share(&self) -> (&Problem, f64) {
        (self.problem, 1.0 / (self.levels.len() + 1) as f64)
    }

    /// The factor that leads to level `index`, and the skeletons there.
    fn level(
        &self,
        index: usize,
        before: &Skeletons,
        precision: Precision,
        meter: &mut Meter<'_>,
    ) -> Result<(Factor, Skeletons), Error> {
        let (level, link) = (&self.levels[index], index.checked_sub(1).map(|index| &self.links[index]));
        let (boxes, clusters) = (level.boxes().partition().len(), level.clusters().len());
        let parents = link.map_or(1, |link| link.children.len());
        // The skeletons that merge on the next level must be adjacent, so a task takes them together.
        let mut runs: Vec<Range<usize>> = Vec::new();
        let least = TASK_CANDIDATES * parents * clusters / before.sources.len().max(1);
        for members in self.links.get(index).map_or_else(
            || std::iter::once(0..clusters).collect(),
            |next| next.members.ranges().collect::<Vec<_>>(),
        ) {
            match runs.last_mut() {
                Some(run) if run.len() < least => run.end = members.end,
                _ => runs.push(members),
            }
        }
        // With few pairs the matrix has a low rank, so errors vary more from one input to the next.
        let share = self.accuracy * (((boxes * clusters) as f64).sqrt() / 8.0).min(1.0);
        let task = |scratch: &mut Scratch, task: usize| {
            let (parent, run) = (task / runs.len(), &runs[task % runs.len()]);
            let (mut builder, mut sources, mut pairs) =
                (FactorBuilder::new(precision), Vec::new(), Vec::new());
            for child in link.map_or(0..boxes, |link| link.children.range(parent)) {
                let (rows, weights) = self.rows(level, child);
                for cluster in run.clone() {
                    let members = link.map_or(cluster..cluster + 1, |link| link.members.range(cluster));
                    let pairs_before = &before.pairs[parent * before.pairs.len() / parents..][members];
                    let columns =
                        pairs_before[0].start as usize..pairs_before[pairs_before.len() - 1].end as usize;
                    let first = sources.len();
                    self.block_row(
                        scratch,
                        (rows.view(), &weights, share),
                        &before.sources[columns.clone()],
                        columns.start,
                        &mut builder,
                        &mut sources,
                    )?;
                    pairs.push((child * clusters + cluster, first as u32..sources.len() as u32));
                }
            }
            Ok((builder, sources, pairs))
        };
        let (mut builder, mut after) = (
            FactorBuilder::new(precision),
            Skeletons { sources: Vec::new(), pairs: vec![0..0; boxes * clusters] },
        );
        meter.waves(self.share(), parents * runs.len(), Scratch::default, task, |wave| {
            let before = builder.bytes();
            for (part, sources, pairs) in wave {
                builder.append(&part, after.sources.len(), 0).map_err(stored)?;
                let base = after.sources.len() as u32;
                pairs
                    .into_iter()
                    .for_each(|(pair, range)| after.pairs[pair] = base + range.start..base + range.end);
                after.sources.extend(sources);
            }
            Ok(builder.bytes() - before)
        })?;
        Ok((builder.finish(after.sources.len(), before.sources.len()).map_err(stored)?, after))
    }

    /// The points that stand for box `index`, and their weights: its own targets if they are few, and
    /// otherwise its nodes, weighted by the volume around each.
    fn rows(&self, level: &Level, index: usize) -> (CoordsBuf, Vec<f64>) {
        let targets = self.problem.targets().coords().slice(level.boxes().partition().range(index));
        if self.has_all_targets && 2 * targets.len() <= 3 * level.grid().size() {
            return (
                CoordsBuf::from_axes(targets.dim(), |axis, out| out.extend(targets.axis(axis))),
                Vec::new(),
            );
        }
        let weights = level.grid().axes().iter().fold(vec![1.0], |weights, basis| {
            let nodes = basis.nodes();
            let edge = |k: usize| {
                if k == 0 { -1.0 } else { nodes.get(k).map_or(1.0, |node| node.midpoint(nodes[k - 1])) }
            };
            weights
                .iter()
                .flat_map(|weight| (0..nodes.len()).map(move |k| weight * (edge(k + 1) - edge(k)).sqrt()))
                .collect()
        });
        (level.nodes(index..index + 1), weights)
    }

    /// Pushes the block row that reduces `candidates`, and appends its skeleton to `chosen`.
    fn block_row(
        &self,
        Scratch { sampler, compressor, candidates: points }: &mut Scratch,
        (rows, weights, share): (Coords<'_>, &[f64], f64),
        candidates: &[u32],
        col: usize,
        builder: &mut FactorBuilder,
        chosen: &mut Vec<u32>,
    ) -> Result<(), Error> {
        self.gather(candidates, points);
        let block = sampler.kernel(self.problem, rows, points.view(), weights)?;

        let id = compressor
            .interpolative(block, Truncation::frobenius(share).map_err(compressed)?)
            .map_err(compressed)?;
        let rank = id.skeleton().len();
        if candidates.len() <= WIDEST {
            builder.push_interpolative(chosen.len(), col, id.permutation(), id.matrix()).map_err(stored)?;
        } else {
            let mut full = Mat::zeros(rank, candidates.len());
            for (k, &place) in id.permutation().iter().enumerate() {
                if k < rank {
                    full[(k, place as usize)] = c64::ONE
                } else {
                    full.col_mut(place as usize).copy_from(id.matrix().col(k - rank))
                }
            }
            builder.push_dense(chosen.len(), col, full.as_ref()).map_err(stored)?;
        }
        chosen.extend(id.skeleton().iter().map(|&place| candidates[place as usize]));
        Ok(())
    }

    /// The kernel between the targets of each last box and its skeletons.
    fn last(
        &self,
        skeletons: &Skeletons,
        precision: Precision,
        meter: &mut Meter<'_>,
    ) -> Result<Factor, Error> {
        let (level, targets) = (&self.levels[self.levels.len() - 1], self.problem.targets().coords());
        let boxes = level.boxes().partition();
        let pieces: Vec<_> = boxes
            .ranges()
            .enumerate()
            .flat_map(|(index, range)| {
                range.clone().step_by(256).map(move |top| (index, top..range.end.min(top + 256)))
            })
            .collect();
        let task = |Scratch { sampler, candidates, .. }: &mut Scratch, task: usize| {
            let (mut builder, (index, rows)) = (FactorBuilder::new(precision), pieces[task].clone());
            let pairs = &skeletons.pairs[index * level.clusters().len()..][..level.clusters().len()];
            let columns = pairs[0].start as usize..pairs[pairs.len() - 1].end as usize;
            self.gather(&skeletons.sources[columns.clone()], candidates);
            let block = sampler.kernel(self.problem, targets.slice(rows.clone()), candidates.view(), &[])?;
            builder.push_dense(rows.start, columns.start, block).map(|()| builder).map_err(stored)
        };
        let mut builder = FactorBuilder::new(precision);
        meter.waves(self.share(), pieces.len(), Scratch::default, task, |parts| {
            dense::append(&mut builder, &parts)
        })?;
        builder.finish(targets.len(), skeletons.sources.len()).map_err(stored)
    }

    fn gather(&self, indices: &[u32], points: &mut CoordsBuf) {
        let sources = self.problem.sources().coords();
        points.refill(sources.dim(), |axis, out| {
            out.extend(indices.iter().map(|&index| sources.axis(axis)[index as usize]))
        });
    }
}
