//! The factors, from the root of the tree of targets down.

use std::ops::Range;

use ibf_cpu::parallel;
use ibf_kernel::{Control, Error, Side};
use ibf_sparse_factor::{Factor, FactorBuilder, Precision, Product};
use ibf_trees::Bounds;
use ibf_trees::balanced::Node;

use super::groups::{self, Group};
use super::near::NearField;
use super::sample::{self, GOLDEN};
use super::skeleton::{Allowance, Candidates, Finder, Rows, Skeleton};
use super::survey::{Slice, Sorted, Survey};
use super::tuning::{CANDIDATES_PER_RANK, FRESH_ROWS, MAX_ROWS_PER_CANDIDATE};
use crate::assembly::{Meter, Sampler, stored};
use crate::dense;

/// Under this depth all boxes of a level are in one wave, so no progress is made that could be reported.
const FEW_BOXES_UNTIL: u32 = 2;

/// What one attempt at the factors works with.
pub(super) struct Levels<'a> {
    pub(super) survey: &'a Survey,
    pub(super) sorted: &'a Sorted,
    /// The sorted targets in each box.
    pub(super) boxes: &'a (dyn Fn(Node) -> Range<usize> + Sync),
    pub(super) control: &'a Control,
    pub(super) allowance: Allowance,
    pub(super) near: NearField<'a>,
    /// The factor on the number of sampled rows.
    pub(super) more_rows: usize,
    /// Where the rows that are drawn by their number start, as a fraction.
    pub(super) draw: f64,
}

/// The sources that stand for all on one box. Each has a position in the vector between two factors.
#[derive(Default)]
pub(super) struct Kept {
    /// The position of the first.
    pub(super) start: usize,
    pub(super) sources: Vec<u32>,
    pub(super) weights: Vec<f64>,
    pub(super) groups: Vec<Group>,
}

/// A group that is about to be compressed, and where its candidates are in what the parent kept.
struct Merged {
    group: Group,
    places: Range<usize>,
}

impl Levels<'_> {
    /// From what is `kept` before the depth `first` to the targets.
    pub(super) fn product(&self, first: u32, kept: Kept, meter: &mut Meter<'_>) -> Result<Product, Error> {
        let (mut factors, boxes) = self.factors(first, kept, meter)?;
        factors.insert(0, self.last(&boxes, meter)?);
        Product::new(factors).map_err(stored)
    }

    /// The factors from there to the last level, from left to right, and what each box of that keeps.
    pub(super) fn factors(
        &self,
        first: u32,
        kept: Kept,
        meter: &mut Meter<'_>,
    ) -> Result<(Vec<Factor>, Vec<Kept>), Error> {
        let (mut boxes, mut factors) = (vec![kept], Vec::new());
        for depth in first..self.survey.levels {
            let factor;
            (factor, boxes) = self.level(depth, &boxes, meter)?;
            factors.insert(0, factor);
        }
        Ok((factors, boxes))
    }

    pub(super) fn all_sources(&self) -> Kept {
        let tree = &self.survey.trees.sources;
        let leaf = |node: Node| {
            let (first_leaf, len) = (node.number as u32, tree.range(node).len() as u32);
            Group {
                first_leaf,
                sources: len,
                len,
                rank: self.survey.rank as u32,
                is_near: true,
                around: first_leaf,
            }
        };
        Kept {
            start: 0,
            sources: (0..tree.order.len() as u32).collect(),
            weights: vec![1.0; tree.order.len()],
            groups: Node::all_at(tree.depth).map(leaf).collect(),
        }
    }

    /// The share of the work that goes into one factor.
    fn share(&self) -> f64 {
        1.0 / f64::from(self.survey.levels + 1)
    }

    /// The factor that leads from what the `parents` kept to what the boxes at `depth` keep.
    fn level(
        &self,
        depth: u32,
        parents: &[Kept],
        meter: &mut Meter<'_>,
    ) -> Result<(Factor, Vec<Kept>), Error> {
        let precision = self.survey.precision;
        let (mut builder, mut boxes) = (FactorBuilder::real_if_possible(precision), Vec::<Kept>::new());
        let task = |(): &mut (), number: usize| self.compress(Node { depth, number }, &parents[number / 2]);
        meter.waves((&self.sorted.problem, self.share()), 1 << depth, Default::default, task, |wave| {
            let before = builder.bytes();
            for parts in wave {
                let mut kept = Kept { start: end(&boxes), ..Kept::default() };
                for (blocks, part) in parts {
                    builder.append(&blocks, kept.start + kept.sources.len(), 0).map_err(stored)?;
                    kept.sources.extend(part.sources);
                    kept.weights.extend(part.weights);
                    kept.groups.extend(part.groups);
                }
                boxes.push(kept);
            }
            Ok(builder.bytes() - before)
        })?;
        Ok((builder.finish(end(&boxes), end(parents)).map_err(stored)?, boxes))
    }

    /// The blocks that lead to the box `node` and what it keeps, in consecutive parts.
    fn compress(&self, node: Node, parent: &Kept) -> Result<Vec<(FactorBuilder, Kept)>, Error> {
        let Slice { whole: targets, positions } = self.sorted.slice(Side::Targets, (self.boxes)(node));
        if targets.is_empty() {
            return Ok(Vec::new());
        }
        let most = (CANDIDATES_PER_RANK * self.survey.rank as f64) as usize;
        let merged = self.merge(parent, &Bounds::of(positions), most);

        let most_rows = (MAX_ROWS_PER_CANDIDATE * most + FRESH_ROWS).saturating_mul(self.more_rows);
        let draw = (self.draw + GOLDEN * (node.number + node.depth as usize) as f64).fract();
        let places = if self.more_rows < targets.len() {
            sample::in_order(positions, most_rows, draw)
        } else {
            Vec::new()
        };
        let sampled = (!places.is_empty()).then(|| targets.select(&places));
        let points = sampled.as_ref().map_or(targets, |sampled| sampled.view());
        let rows = Rows { points, all: targets, places: &places };

        let pairs_of_group = rows.first_count(self.survey.rank, self.more_rows) * most;
        let part = |scratch: &mut _, merged| {
            // The first boxes are large, and the caller may want to cancel.
            if node.depth < FEW_BOXES_UNTIL {
                self.control.report("factoring", f64::from(node.depth) * self.share())?;
            }
            self.compress_groups(scratch, rows, merged, parent)
        };
        let batches = merged.chunks(self.survey.pairs_at_a_time().div_ceil(pairs_of_group));
        parallel::map_with(batches, Default::default, part).into_iter().collect()
    }

    /// The groups of `parent`, merged as far as they have room and are not near the box `targets`.
    fn merge(&self, parent: &Kept, targets: &Bounds, most: usize) -> Vec<Merged> {
        let on_this_box = |group: &Group| {
            let is_near =
                group.is_near && self.near.holds(targets, &self.survey.leaves[group.around as usize]);
            Group { is_near, ..*group }
        };
        let members: Vec<Group> = parent.groups.iter().map(on_this_box).collect();
        let mut start = 0;
        let merge = |run: Range<usize>| {
            let group = groups::merged(&members[run]);
            let places = start..start + group.len as usize;
            start = places.end;
            Merged { group, places }
        };
        groups::runs(&members, most).into_iter().map(merge).collect()
    }

    /// Finds the skeletons of some groups. Their first rows are evaluated at once.
    fn compress_groups(
        &self,
        (sampler, finder): &mut (Sampler, Finder),
        rows: Rows<'_>,
        merged: &[Merged],
        parent: &Kept,
    ) -> Result<(FactorBuilder, Kept), Error> {
        let (problem, precision) = (&self.sorted.problem, &self.survey.precision);
        let is_sampled = |group: &Group| !group.is_near && group.len > 0;
        let sampled = || merged.iter().filter(|merged| is_sampled(&merged.group));
        let indices: Vec<u32> =
            sampled().flat_map(|merged| &parent.sources[merged.places.clone()]).copied().collect();
        let points = problem.sources().coords().select(&indices);
        let rank = sampled().map(|merged| merged.group.rank.min(merged.group.len)).max().unwrap_or(0);
        let first_rows = rows.points.slice(0..rows.first_count(rank as usize, self.more_rows));
        let first = sampler.kernel(problem, first_rows, points.view(), &[])?;

        let (mut blocks, mut kept, mut column) =
            (FactorBuilder::real_if_possible(*precision), Kept::default(), 0);
        for Merged { group, places } in merged {
            let (sources, weights) = (&parent.sources[places.clone()], &parent.weights[places.clone()]);
            let skeleton = if is_sampled(group) {
                let (points, first) =
                    (points.view().slice(column..column + places.len()), first.subcols(column, places.len()));
                column += places.len();
                let candidates = Candidates { points, weights, sources: group.sources as usize };
                finder.find(problem, self.allowance, rows, candidates, first)?
            } else {
                Skeleton::whole(places.len())
            };
            let (row, col) = (kept.sources.len(), parent.start + places.start);
            blocks.push_interpolative(row, col, &skeleton.order, skeleton.t.as_ref()).map_err(stored)?;
            kept.sources
                .extend(skeleton.order[..skeleton.rank()].iter().map(|&place| sources[place as usize]));
            kept.weights.extend(skeleton.weights(weights));
            let len = skeleton.rank() as u32;
            kept.groups.push(if group.is_near { *group } else { Group { len, rank: len, ..*group } });
        }
        Ok((blocks, kept))
    }

    /// The kernel between the targets of each last box and what that kept, the near field included.
    fn last(&self, boxes: &[Kept], meter: &mut Meter<'_>) -> Result<Factor, Error> {
        let problem = &self.sorted.problem;
        let precision = if self.survey.fits_single { self.survey.precision } else { Precision::Double };
        let mut pieces = Vec::new();
        for (node, kept) in Node::all_at(boxes.len().ilog2()).zip(boxes) {
            for rows in dense::pieces((self.boxes)(node)) {
                pieces
                    .extend(dense::pieces(0..kept.sources.len()).map(|places| (kept, rows.clone(), places)));
            }
        }
        let entries: usize = pieces.iter().map(|(_, rows, places)| rows.len() * places.len()).sum();
        meter.reserve(entries as f64 * self.survey.bytes_per_entry())?;
        let task = |sampler: &mut Sampler, piece: usize| {
            let (kept, rows, places) = pieces[piece].clone();
            let sources = problem.sources().coords().select(&kept.sources[places.clone()]);
            let block = sampler.kernel(
                problem,
                problem.targets().coords().slice(rows.clone()),
                sources.view(),
                &[],
            )?;
            let mut part = FactorBuilder::real_if_possible(precision);
            part.push_dense(rows.start, kept.start + places.start, block).map(|()| part).map_err(stored)
        };
        let mut builder = FactorBuilder::real_if_possible(precision);
        meter.waves((problem, self.share()), pieces.len(), Sampler::default, task, |parts| {
            dense::append(&mut builder, &parts)
        })?;
        builder.finish(problem.targets().len(), end(boxes)).map_err(stored)
    }
}

/// The length of the vector that holds what these boxes keep.
fn end(boxes: &[Kept]) -> usize {
    boxes.last().map_or(0, |last| last.start + last.sources.len())
}
