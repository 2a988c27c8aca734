//! The plan of a butterfly across ranks. Rank 0 makes every choice from samples, and tells the others.

use std::fmt::Write;
use std::sync::OnceLock;

use ibf_kernel::detail::{Details, Suspects};
use ibf_kernel::{Control, Direct, Error, PerSide, Problem, Ranks, Side};
use ibf_plan::{Estimate, Failure, Job, Lessons, Plan, Proof, Scope};
use serde::{Deserialize, Serialize};

use super::direct::DirectTile;
use super::interpolated::Fitter;
use super::pieces::SharedPieces;
use super::wire::{self, FromRoot};
use super::{InDouble, Portion, Storage, Tile};
use crate::engine::Pool;
use crate::outline::Outline;
use crate::planner::{Attempts, Next, reserve_for_points};
use crate::route::check_vectors;
use crate::tuning::accuracy::MIN_GOAL_TO_STORE_F32;
use crate::{DirectReason, Expectation};

/// The direct sum, the matrix-free butterfly or its stored factors, for a job across ranks.
pub struct SharedPlan {
    /// A small sample of the points of all ranks.
    common: Problem,
    storage: Option<&'static dyn Storage>,
    /// Only those of rank 0 count.
    attempts: Attempts,
    tiling: Tiling,
}

#[derive(Clone, Default)]
pub(super) struct Tiling {
    choices: Choices,
    /// For each piece, this rank's points in it, and the number of those of all ranks.
    indices: Vec<PerSide<Vec<u32>>>,
    shapes: Vec<PerSide<usize>>,
}

/// A schedule, as rank 0 sends it.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Choices {
    /// The number of each piece that is a tile, and its wing if it has one.
    tiles: Vec<(usize, Option<PlannedWing>)>,
    /// The error allowed to each level.
    accuracy: f64,
    /// Whether factors may be stored in single precision.
    stores_single: bool,
    direct_reason: Option<Reason>,
}

#[derive(Clone, Serialize, Deserialize)]
struct PlannedWing {
    #[serde(with = "wire::Side")]
    side: Side,
    outline: Outline,
    /// In seconds, or as the storage counts.
    cost: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Reason(#[serde(with = "wire::Reason")] DirectReason);

/// Finds the fine detail of the kernel of a `job` across ranks, which its check needs.
pub fn find_suspects(job: &Job<'_>) -> Result<(), Error> {
    job.find_suspects(|| {
        let sample = SharedPieces::new(job, &Lessons::default()).gather(0)?.part;
        let details = (job.ranks().rank() == 0).then(|| Details::of(&sample, job.goal()));
        Suspects::among(job.ranks(), job.problem(), wire::details(job.ranks(), details)?)
    })
}

impl SharedPlan {
    /// The direct sum. All ranks have the same `common` sample of the points.
    pub fn direct(job: &Job<'_>, common: &Problem) -> Self {
        let attempts = Attempts::new(job, Expectation::default());
        Self { common: common.clone(), storage: None, attempts, tiling: Tiling::direct(job, None) }
    }

    /// The cheapest butterfly, for a `storage` or else matrix-free. See [`Route::plan`](ibf_plan::Route::plan) for `to_beat`.
    pub fn new(
        job: &Job<'_>,
        common: &Problem,
        storage: Option<&'static dyn Storage>,
        to_beat: f64,
    ) -> Result<Self, Error> {
        reserve_for_points(job.control(), job.problem())?;
        let expectation = if storage.is_some() {
            Expectation::butterfly(job.options().expected_applies)
        } else {
            Expectation::of(job)
        };
        let mut plan = Self {
            common: common.clone(),
            storage,
            attempts: Attempts::new(job, expectation),
            tiling: Tiling::default(),
        };
        find_suspects(job)?;
        plan.attempts.budget.rival = to_beat;
        plan.choose(job, &Lessons { suspects: job.suspects().clone(), ..Lessons::default() })?;
        plan.attempts.budget.rival = f64::INFINITY;
        Ok(plan)
    }

    /// Why it has no butterfly at all, if it has none.
    pub fn why_direct(&self) -> Option<DirectReason> {
        let reason = self.tiling.choices.direct_reason.map_or(DirectReason::Small, |reason| reason.0);
        (self.tiling.direct_share() == 1.0).then_some(reason)
    }

    /// Takes the cheapest tiles, by what is known so far.
    fn choose(&mut self, job: &Job<'_>, lessons: &Lessons) -> Result<(), Error> {
        let (mut pieces, attempts, costs) =
            (SharedPieces::new(job, lessons), &mut self.attempts, self.storage.map(Storage::costs));
        let planner = |pieces: &mut SharedPieces<'_>| {
            let (chosen, reason) = attempts.tiles(job, costs, pieces, &lessons.suspects.patches)?;
            let tiles = chosen.into_iter().map(|chosen| {
                let wing = chosen.wing.and_then(|(side, wing)| {
                    Some(PlannedWing { side, outline: wing.outline?, cost: wing.cost })
                });
                (chosen.number, wing)
            });
            Ok(Choices {
                tiles: tiles.collect(),
                accuracy: attempts.level_accuracy(),
                stores_single: attempts.allows_single(job.precision_from(MIN_GOAL_TO_STORE_F32)),
                direct_reason: reason.map(Reason),
            })
        };
        let choices =
            job.ranks().broadcast_from_root(pieces.serve((job.ranks().rank() == 0).then_some(planner))?)?;
        self.tiling = Tiling { choices, indices: pieces.indices, shapes: pieces.shapes };
        Ok(())
    }
}

impl Tiling {
    /// The direct sum, to rounding.
    fn direct(job: &Job<'_>, reason: Option<DirectReason>) -> Self {
        Self {
            choices: Choices {
                tiles: vec![(0, None)],
                direct_reason: reason.map(Reason),
                ..Choices::default()
            },
            indices: vec![job.problem().shape().map(|len| (0..len as u32).collect())],
            shapes: vec![job.shape()],
        }
    }

    fn wings(&self) -> impl Iterator<Item = &PlannedWing> {
        self.choices.tiles.iter().flat_map(|(_, wing)| wing)
    }

    fn direct_pairs(&self) -> f64 {
        let direct = self.choices.tiles.iter().filter(|(_, wing)| wing.is_none());
        direct.map(|(number, _)| self.shapes[*number].pairs()).sum()
    }

    fn direct_share(&self) -> f64 {
        if self.wings().next().is_none() { 1.0 } else { self.direct_pairs() / self.shapes[0].pairs() }
    }

    pub(super) fn bind(
        &self,
        ranks: &Ranks<'_>,
        share: &Problem,
        control: &Control,
        storage: Option<&dyn Storage>,
    ) -> Result<Portion, Error> {
        let (accuracy, storage) =
            (self.choices.accuracy, storage.map(|storage| (storage, self.choices.stores_single)));
        let (mut tiles, mut schedule, mut kept, mut scratch, mut entries) =
            (Vec::new(), String::new(), 0.0, 0f64, 0);
        for (number, wing) in &self.choices.tiles {
            control.report("distributing", tiles.len() as f64 / self.choices.tiles.len() as f64)?;
            let (indices, shape) = (self.indices[*number].clone(), self.shapes[*number]);
            _ = write!(schedule, "{} targets × {} sources", shape.targets, shape.sources);
            let Some(PlannedWing { side, outline, .. }) = wing else {
                let tile = DirectTile::new(ranks, share, indices, accuracy)?;
                kept += tile.bytes();
                schedule += ": direct sum\n";
                tiles.push(Tile::Direct(tile));
                continue;
            };
            let tile = Fitter { ranks, outline, accuracy, control, taken: kept, storage }
                .fit(share, indices, *side)?;
            (kept, scratch, entries) =
                (kept + tile.bytes.kept, scratch.max(tile.bytes.per_vector), entries + tile.entries());
            let precision = if tile.single.is_some() { ", in single precision" } else { "" };
            _ = writeln!(
                schedule,
                ": interpolating in {}{precision}",
                if *side == Side::Targets { "x" } else { "xi" }
            );
            _ = outline.write(&mut schedule, ranks.size());
            tiles.push(Tile::Interpolated(Box::new(tile)));
        }
        let in_double = |amplitude| {
            let mut tiling = self.clone();
            tiling
                .choices
                .tiles
                .iter_mut()
                .flat_map(|(_, wing)| wing)
                .for_each(|wing| wing.outline.single = None);
            InDouble {
                amplitude,
                tiling,
                share: share.clone(),
                control: control.clone().without_progress(),
                tiles: OnceLock::new(),
            }
        };
        let amplitude = self.wings().filter_map(|wing| wing.outline.single).reduce(f64::max);
        Ok(Portion {
            tiles,
            in_double: amplitude.filter(|_| share.has_amplitude()).map(in_double),
            pool: Pool::default(),
            own: share.shape(),
            direct_share: self.direct_share(),
            direct_reason: self.choices.direct_reason.map(|reason| reason.0),
            bytes: kept + scratch,
            entries,
            schedule,
        })
    }
}

impl Plan for SharedPlan {
    type Operator = Portion;
    type Error = Error;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        let (of_wings, directly) = (
            self.tiling.wings().map(|wing| wing.cost).sum(),
            self.tiling.direct_pairs() * job.seconds_per_entry(),
        );
        let of_points = job.problem().bytes_of_points() as usize;
        match self.storage {
            Some(storage) => storage
                .estimate(job, of_wings, self.tiling.choices.stores_single)
                .plus(Estimate::new(0.0, directly, 0)),
            None if self.why_direct().is_some() => Estimate::new(0.0, directly, of_points),
            None => Estimate::new(check_vectors(job) * (of_wings + directly), of_wings + directly, of_points),
        }
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Portion, Error> {
        self.tiling.bind(job.ranks(), job.problem(), job.control(), self.storage)
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Error> {
        let next = self.attempts.after_failure(
            job,
            failure.error(),
            self.estimate(job).apply_seconds,
            self.tiling.direct_share(),
        );
        let of_root = (job.ranks().rank() == 0).then(|| (next, self.attempts.remedy(next)));
        let (next, remedy) = job.ranks().broadcast_from_root(of_root)?;
        match next {
            Next::GiveUp => return Err(failure.as_error(job)),
            Next::SumDirectly(reason) => self.tiling = Tiling::direct(job, Some(reason)),
            Next::PlanAgain => self.choose(job, failure.locate(job)?)?,
        }
        if self.why_direct().is_none() || job.affords_direct_sum() {
            Ok(remedy)
        } else {
            Err(failure.as_error(job))
        }
    }

    fn proof(&self, job: &Job<'_>, _: &Portion) -> Result<Proof, Error> {
        let Choices { tiles, accuracy, .. } = &self.tiling.choices;
        if self.why_direct().is_some() {
            let error = Direct::with_term_accuracy(self.common.clone(), *accuracy)
                .error_of_terms(job.options().tolerance)?;
            return job.ranks().most(error).map(Proof::Measured);
        }
        let with_wings = tiles.iter().filter(|(_, wing)| tiles.len() > 1 && wing.is_some());
        let blocks = with_wings.map(|(number, _)| self.tiling.indices[*number].clone()).collect();
        Ok(Proof::ToMeasure(Scope { blocks, ..Scope::usual(job, self.estimate(job).apply_seconds) }))
    }
}

impl std::fmt::Debug for SharedPlan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SharedPlan").field("tiles", &self.tiling.choices.tiles.len()).finish_non_exhaustive()
    }
}
