//! The levels of the two halves of a wing, from its [`Outline`] and the points that a rank owns.

use std::ops::Range;

use ibf_kernel::{Error, PerSide, Points, Problem, Side};
use ibf_trees::{CoordsBuf, DyadicTree};

use crate::cells::middles;
use crate::engine::Half;
use crate::outline::{Outline, Stage};
use crate::schedule::Arithmetic;
use crate::{Level, TileSize, Wing};

pub(super) struct Levels<'a> {
    outline: &'a Outline,
    middle: usize,
    accuracy: f64,
    /// One point of each box and of each cluster of the middle level. They stand for the points of other ranks.
    delegates: Problem,
    /// Their trees.
    trees: PerSide<DyadicTree>,
    /// The centres of the middle level, on which the two halves must agree.
    centres: CoordsBuf,
}

impl<'a> Levels<'a> {
    pub(super) fn new(
        outline: &'a Outline,
        middle: usize,
        accuracy: f64,
        delegates: Problem,
    ) -> Result<Self, Error> {
        let stage = &outline.stages[middle];
        let trees = PerSide {
            targets: outline.boxes.tree(delegates.targets().coords(), stage.box_depth)?,
            sources: outline.clusters.tree(delegates.sources().coords(), stage.cluster_depth)?,
        };
        let centres = centres(outline, &delegates, &trees.sources, stage);
        Ok(Self { outline, middle, accuracy, delegates, trees, centres })
    }

    /// From the `owned` sources at `rows`, which make these `clusters` of the middle level, to that level.
    pub(super) fn upper(
        &self,
        owned: &Points,
        rows: &[u32],
        clusters: Range<usize>,
    ) -> Result<Option<Half>, Error> {
        if rows.is_empty() {
            return Ok(None);
        }
        let (stages, problem) = (
            &self.outline.stages[..=self.middle],
            self.delegates.with_points(Side::Sources, owned.select(rows)),
        );
        let tree = self.outline.clusters.tree(problem.sources().coords(), stages[0].cluster_depth)?;
        let level = |stage: &Stage| {
            let centres = match stage.cluster_depth == stages[self.middle].cluster_depth {
                true => self
                    .centres
                    .view()
                    .select(&(clusters.start as u32..clusters.end as u32).collect::<Vec<_>>()),
                false => centres(self.outline, &problem, &tree, stage),
            };
            self.level(stage, &self.trees.targets, &tree, centres)
        };
        let (levels, order) = (stages.iter().map(level).collect(), tree.permutation());
        Ok(Some(self.half(problem.select(Side::Sources, order.indices()), levels, order.gather(rows))))
    }

    /// From the middle level to the `owned` targets.
    pub(super) fn lower(&self, owned: Points) -> Result<Option<Half>, Error> {
        if owned.is_empty() {
            return Ok(None);
        }
        let (stages, points) = (&self.outline.stages[self.middle..], owned.coords());
        let last_depth = stages[stages.len() - 1].box_depth;
        let tree = self.outline.boxes.tree(points, last_depth)?;
        // However the points of a grid have arrived, in this order the engine sees that each box holds a grid.
        let mut rows = tree.permutation().indices().to_vec();
        let order = |&a: &u32, &b: &u32| {
            let along = |axis: usize| points.axis(axis)[a as usize].total_cmp(&points.axis(axis)[b as usize]);
            (0..points.dim()).map(along).find(|order| order.is_ne()).unwrap_or(a.cmp(&b))
        };
        tree.levels()[last_depth].partition().ranges().for_each(|range| rows[range].sort_unstable_by(order));
        let level = |stage: &Stage| {
            let centres = centres(self.outline, &self.delegates, &self.trees.sources, stage);
            self.level(stage, &tree, &self.trees.sources, centres)
        };
        let problem = self.delegates.with_points(Side::Targets, owned.select(&rows));
        Ok(Some(self.half(problem, stages.iter().map(level).collect(), rows)))
    }

    fn level(&self, stage: &Stage, boxes: &DyadicTree, clusters: &DyadicTree, centres: CoordsBuf) -> Level {
        Level {
            boxes: boxes.levels()[stage.box_depth].clone(),
            grid: stage.grid(self.accuracy),
            clusters: clusters.levels()[stage.cluster_depth].partition().clone(),
            centres,
        }
    }

    fn half(&self, problem: Problem, levels: Vec<Level>, rows: Vec<u32>) -> Half {
        let size = TileSize::new(&problem, problem.targets().len(), problem.sources().len());
        let arithmetic = self
            .outline
            .single
            .map_or(Arithmetic::Double, |typical_amplitude| Arithmetic::Single { typical_amplitude });
        Half { problem, wing: Wing { levels, size, arithmetic }, rows }
    }
}

/// The centres of the clusters on `stage`, in a `tree` of the sources of `problem`.
fn centres(outline: &Outline, problem: &Problem, tree: &DyadicTree, stage: &Stage) -> CoordsBuf {
    let level = &tree.levels()[stage.cluster_depth];
    let members = |cluster| &tree.permutation().indices()[level.partition().range(cluster)];
    outline.centring().centres(problem, middles(level).view(), members)
}
