//! A tile with a wing: an [`Outline`] laid over the points of all ranks.
//!
//! Code here is written for interpolating in the targets. For the sources, it is given the adjoint problem.

use std::ops::Range;

use ibf_cpu::precision::power_of_two_near;
use ibf_kernel::{
    Application, Control, Direction, Error, Mat, MatRef, PerSide, Problem, Ranks, Shuffle, Side, c64, norm,
};

use super::census::Census;
use super::levels::Levels;
use super::storage::{Middle, Storage, StoredWing};
use crate::engine::{Layout, Pool, SharedWing, vectors_together};
use crate::outline::Outline;
use crate::tuning::accuracy::EXPONENTIAL_ERROR_FACTOR;
use crate::tuning::cost::{BYTES_PER_COORDINATE, BYTES_PER_POINT};
use crate::tuning::ranks::{LEAST_IN_A_ROUND, MOST_ROUNDS};

const WAY_OUT: &str = "use more ranks, or loosen the tolerance";

pub(super) struct InterpolatedTile {
    /// The side that is interpolated.
    side: Side,
    /// To the owners of the boxes, and to those of the clusters.
    shuffles: PerSide<Shuffle>,
    engine: Engine,
    /// See [`Outline::single`].
    pub(super) single: Option<f64>,
    /// The most vectors that share one pass.
    together: usize,
    pub(super) bytes: Bytes,
}

enum Engine {
    MatrixFree(Box<dyn SharedWing>),
    Stored(StoredWing),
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
    /// What stores the wing, if anything does, and whether it may do so in single precision.
    pub(super) storage: Option<(&'a dyn Storage, bool)>,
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

        let most_rounds = if self.storage.is_some() { 1 } else { MOST_ROUNDS };
        let rounds = (census.sources.len() / ranks.size() / LEAST_IN_A_ROUND).clamp(1, most_rounds);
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
        let mut bytes = self.bytes(
            &part,
            &census,
            PerSide::from_fn(|side| owned_cells[side][ranks.rank()].clone()),
            rounds,
        );
        let needed = self.taken + bytes.kept + bytes.per_vector;
        self.control.reserve(needed, WAY_OUT)?;

        let shuffles = PerSide::try_from_fn(|side| {
            let keys = cells[side].0.keys(part.points(side).coords(), cells[side].1)?;
            let owner = |key| owned_cells[side].partition_point(|cells| cells.end <= census[side].find(key));
            Shuffle::new(ranks, indices[side].iter().copied().zip(keys.into_iter().map(owner)))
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
        let engine = match self.storage {
            None => Engine::MatrixFree(layout.wing(
                upper,
                lower,
                outline.single.is_some(),
                EXPONENTIAL_ERROR_FACTOR * self.accuracy,
            )?),
            Some((storage, is_single)) => {
                let (accuracy, control, boxes, clusters) =
                    (self.accuracy, self.control, layout.boxes, runs.clone());
                let stored = storage.store(
                    ranks,
                    Middle { upper: upper(0)?, lower, boxes, clusters, accuracy, is_single, control },
                )?;
                bytes.kept += stored.bytes as f64;
                control.reserve(self.taken + bytes.kept, WAY_OUT)?;
                Engine::Stored(stored)
            }
        };
        let together = vectors_together(ranks.each(bytes.per_vector)?.into_iter().fold(0.0, f64::max));
        Ok(InterpolatedTile { side, shuffles, engine, single: outline.single, together, bytes })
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
    /// Those that are stored.
    pub(super) fn entries(&self) -> usize {
        if let Engine::Stored(stored) = &self.engine { stored.entries } else { 0 }
    }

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
            match &self.engine {
                Engine::MatrixFree(engine) if forward => {
                    engine.forward(ranks, pool, values.as_ref(), sums.as_mut())?
                }
                Engine::MatrixFree(engine) => engine.adjoint(ranks, pool, values.as_ref(), sums.as_mut())?,
                Engine::Stored(StoredWing { operator, .. }) => {
                    let direction = if forward { Direction::Forward } else { Direction::Adjoint };
                    operator.multiply_across(
                        ranks,
                        Application::new(direction, values.as_ref(), sums.as_mut()),
                    )?;
                }
            }
            drop(values);
            if let Some(scale) = self.single.map(power_of_two_near).filter(|&scale| scale != 1.0) {
                sums.col_iter_mut().flat_map(|sums| sums.iter_mut()).for_each(|sum| *sum *= scale);
            }
            let output = output.as_mut().subcols_mut(first, input.ncols());
            self.shuffles[written].add_back(ranks, sums.as_ref(), &factors, output)?;
        }
        Ok(())
    }

    /// For each vector, a factor that brings it into the range of the coefficients. It is the same on all ranks.
    fn factors(&self, ranks: &Ranks<'_>, input: MatRef<'_, c64>) -> Result<Vec<f64>, Error> {
        if self.single.is_none() {
            return Ok(vec![1.0; input.ncols()]);
        }
        let largest = ranks.all_gather(
            &input.col_iter().map(|vector| norm::largest_part(vector.as_mat())).collect::<Vec<_>>(),
        )?;
        let factor = |vector: usize| {
            power_of_two_near(largest.iter().map(|own| own[vector]).fold(0.0, f64::max)).recip()
        };
        // Unlike processors may round a logarithm differently.
        ranks.broadcast(&(0..input.ncols()).map(factor).collect::<Vec<_>>())
    }
}
