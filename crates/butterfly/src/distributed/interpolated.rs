//! A tile with a wing: an [`Outline`] laid over the points of all ranks.
//!
//! Code here is written for interpolating in the targets. For the sources, it is given the adjoint problem.

use std::ops::Range;

use ibf_cpu::precision::power_of_two_near;
use ibf_kernel::{Application, Control, Error, Mat, MatRef, PerSide, Problem, Ranks, Side, c64};

use super::census::Census;
use super::levels::Levels;
use super::shuffle::Shuffle;
use crate::engine::{Layout, Pool, SharedWing, vectors_together};
use crate::outline::Outline;
use crate::tuning::accuracy::EXPONENTIAL_ERROR_FACTOR;
use crate::tuning::cost::{BYTES_PER_COORDINATE, BYTES_PER_POINT};
use crate::tuning::ranks::{LEAST_IN_A_ROUND, MOST_ROUNDS};

pub(super) struct InterpolatedTile {
    /// The side that is interpolated.
    side: Side,
    /// To the owners of the boxes, and to those of the clusters.
    shuffles: PerSide<Shuffle>,
    engine: Box<dyn SharedWing>,
    is_single: bool,
    /// The most vectors that share one pass.
    together: usize,
    pub(super) bytes: Bytes,
}

/// The memory on this rank.
#[derive(Clone, Copy)]
pub(super) struct Bytes {
    pub(super) kept: f64,
    /// What each vector of an apply adds.
    pub(super) per_vector: f64,
}

/// What lays an outline over the points.
pub(super) struct Fitter<'a> {
    pub(super) ranks: &'a Ranks<'a>,
    pub(super) outline: &'a Outline,
    /// The error allowed to each level.
    pub(super) accuracy: f64,
    /// The memory is refused unless an apply fits beside the bytes that are `taken`.
    pub(super) control: &'a Control,
    pub(super) taken: f64,
}

impl Fitter<'_> {
    /// The tile that interpolates on `side`, of the points at `indices` in each rank's `share`.
    pub(super) fn fit(
        &self,
        share: &Problem,
        indices: PerSide<Vec<u32>>,
        side: Side,
    ) -> Result<InterpolatedTile, Error> {
        let (ranks, outline) = (self.ranks, self.outline);
        let (part, share, indices) =
            (share.part(&indices).seen_from(side), share.seen_from(side), indices.seen_from(side));
        let middle = outline.middle(ranks.size());
        let stage = &outline.stages[middle];
        let cells = PerSide {
            targets: (&outline.boxes, stage.box_depth),
            sources: (&outline.clusters, stage.cluster_depth),
        };
        let weights = PerSide { targets: &[][..], sources: &outline.weights };
        let census = PerSide::try_from_fn(|side| {
            Census::take(ranks, part.points(side).coords(), cells[side], weights[side])
        })?;

        let rounds = (census.sources.len() / ranks.size() / LEAST_IN_A_ROUND).clamp(1, MOST_ROUNDS);
        let runs = census.sources.divide(ranks.size() * rounds);
        let layout = Layout {
            boxes: census.targets.divide(ranks.size()),
            clusters: (0..rounds)
                .map(|round| runs.iter().skip(round).step_by(rounds).cloned().collect())
                .collect(),
            all_clusters: census.sources.len(),
            nodes: stage.nodes(),
        };
        let owned_cells: PerSide<Vec<Range<usize>>> = PerSide {
            targets: layout.boxes.clone(),
            sources: runs.chunks(rounds).map(|runs| runs[0].start..runs[rounds - 1].end).collect(),
        };
        let bytes = self.bytes(
            &part,
            &census,
            PerSide::from_fn(|side| owned_cells[side][ranks.rank()].clone()),
            rounds,
        );
        let needed = self.taken + bytes.kept + bytes.per_vector;
        self.control.reserve(needed, "use more ranks, or loosen the tolerance")?;

        let shuffles = PerSide::try_from_fn(|side| {
            let keys = cells[side].0.keys(part.points(side).coords(), cells[side].1)?;
            let owner = |key| owned_cells[side].partition_point(|cells| cells.end <= census[side].find(key));
            Shuffle::new(ranks, &indices[side], keys.into_iter().map(owner))
        })?;
        drop((part, indices));
        let delegates = share
            .with_points(Side::Targets, census.targets.delegates()?)
            .with_points(Side::Sources, census.sources.delegates()?);
        let levels = Levels::new(outline, middle, self.accuracy, delegates)?;
        let lower = levels.lower(shuffles.targets.points(ranks, share.targets().coords())?)?;
        let sources = shuffles.sources.points(ranks, share.sources().coords())?;
        let keys = outline.clusters.keys(sources.coords(), stage.cluster_depth)?;
        let upper = |round: usize| {
            let clusters = runs[ranks.rank() * rounds + round].clone();
            let is_member = |&row: &u32| clusters.contains(&census.sources.find(keys[row as usize]));
            levels.upper(
                &sources,
                &(0..keys.len() as u32).filter(is_member).collect::<Vec<_>>(),
                clusters.clone(),
            )
        };
        let engine = layout.wing(upper, lower, outline.single, EXPONENTIAL_ERROR_FACTOR * self.accuracy)?;
        let together = vectors_together(ranks.each(bytes.per_vector)?.into_iter().fold(0.0, f64::max));
        Ok(InterpolatedTile { side, shuffles, engine, is_single: outline.single, together, bytes })
    }

    /// The memory of a rank that has `part` in its share, and `owns` these cells.
    fn bytes(
        &self,
        part: &Problem,
        census: &PerSide<Census>,
        owns: PerSide<Range<usize>>,
        rounds: usize,
    ) -> Bytes {
        let owned = PerSide::from_fn(|side| census[side].points(owns[side].clone()) as f64);
        let kept = |side: Side| {
            let points = part.points(side);
            owned[side] * (BYTES_PER_POINT + BYTES_PER_COORDINATE * points.dim() as f64)
                + (points.len() * size_of::<u32>()) as f64
        };
        let received = owns.targets.len() * census.sources.len();
        let sent_in_a_round = census.targets.len() * owns.sources.len().div_ceil(rounds);
        let nodes = self.outline.stages[self.outline.middle(self.ranks.size())].nodes();
        let coefficients = ((received + sent_in_a_round) * nodes) as f64;
        Bytes {
            kept: kept(Side::Targets) + kept(Side::Sources),
            per_vector: coefficients * self.outline.coefficient_bytes()
                + (owned.targets + owned.sources) * size_of::<c64>() as f64,
        }
    }
}

impl InterpolatedTile {
    /// Adds the product to the output.
    pub(super) fn run(
        &self,
        ranks: &Ranks<'_>,
        pool: &Pool,
        application: Application<'_>,
    ) -> Result<(), Error> {
        let Application { direction, input, mut output, .. } = application;
        let forward = direction.written() == self.side;
        let written = if forward { Side::Targets } else { Side::Sources };
        for first in (0..input.ncols()).step_by(self.together) {
            let input = input.subcols(first, self.together.min(input.ncols() - first));
            let factors = self.factors(ranks, input)?;
            let values = self.shuffles[written.other()].fetch(ranks, input, &factors)?;
            let mut sums = Mat::zeros(self.shuffles[written].owned(), input.ncols());
            match forward {
                true => self.engine.forward(ranks, pool, values.as_ref(), sums.as_mut())?,
                false => self.engine.adjoint(ranks, pool, values.as_ref(), sums.as_mut())?,
            }
            drop(values);
            let output = output.as_mut().subcols_mut(first, input.ncols());
            self.shuffles[written].add_back(ranks, sums.as_ref(), &factors, output)?;
        }
        Ok(())
    }

    /// For each vector, a factor that brings it into the range of the coefficients. It is the same on all ranks.
    fn factors(&self, ranks: &Ranks<'_>, input: MatRef<'_, c64>) -> Result<Vec<f64>, Error> {
        if !self.is_single {
            return Ok(vec![1.0; input.ncols()]);
        }
        let largest =
            ranks.all_gather(&input.col_iter().map(|vector| vector.norm_max()).collect::<Vec<_>>())?;
        let factor = |vector: usize| {
            power_of_two_near(largest.iter().map(|own| own[vector]).fold(0.0, f64::max)).recip()
        };
        // Unlike processors may round a logarithm differently.
        ranks.broadcast(&(0..input.ncols()).map(factor).collect::<Vec<_>>())
    }
}
