//! The plan of a butterfly across ranks. Rank 0 makes every choice from samples, and tells the others.

use std::fmt::Write;

use ibf_kernel::detail::{Details, Suspects};
use ibf_kernel::{Direct, Error, Mat, MatRef, PerSide, Problem, Ranks, Side, c64};
use ibf_plan::{Checked, Estimate, Failure, Job, Lessons, Options, Plan, Proof, Scope};
use serde::{Deserialize, Serialize};

use super::direct::DirectTile;
use super::interpolated::Fitter;
use super::pieces::SharedPieces;
use super::wire::{self, FromRoot};
use super::{Portion, Tile};
use crate::engine::Pool;
use crate::outline::Outline;
use crate::planner::{Attempts, Next, reserve_for_points};
use crate::route::check_vectors;
use crate::tuning::ranks::{COMPARED, KERNELS_WITHIN, KERNELS_WITHIN_FLOORS};
use crate::{DirectReason, Expectation};

struct SharedPlan<'a> {
    /// A sample that holds the extremes of all ranks. Only rank 0 has it.
    sample: Option<&'a Problem>,
    /// Only those of rank 0 count.
    attempts: Attempts,
    choices: Choices,
    /// For each piece, this rank's points in it, and the number of those of all ranks.
    indices: Vec<PerSide<Vec<u32>>>,
    shapes: Vec<PerSide<usize>>,
}

/// A schedule, as rank 0 sends it.
#[derive(Default, Serialize, Deserialize)]
struct Choices {
    /// The number of each piece that is a tile, and its wing if it has one.
    tiles: Vec<(usize, Option<PlannedWing>)>,
    /// The error allowed to each level.
    accuracy: f64,
    direct_reason: Option<Reason>,
}

#[derive(Serialize, Deserialize)]
struct PlannedWing {
    #[serde(with = "wire::Side")]
    side: Side,
    outline: Outline,
    seconds: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Reason(#[serde(with = "wire::Reason")] DirectReason);

impl Portion {
    /// This rank's part of the matrix-free operator, checked and refined. Without an `expectation` it is the direct sum.
    /// `share` has the kernel, and this rank's targets and sources.
    pub fn build(
        ranks: &Ranks<'_>,
        share: &Problem,
        options: &Options,
        expectation: Option<Expectation>,
    ) -> Result<Self, Error> {
        // With an amplitude, single precision needs a second operator for the vectors that leave its range.
        let mut options = options.clone();
        options.single_precision &= !share.has_amplitude();
        reserve_for_points(&options.control, share)?;
        let shape = PerSide::try_from_fn(|side| ranks.total(share.points(side).len()))?;
        let job = |floor, suspects| Job::analysed(share, &options, floor).across(ranks, shape, suspects);

        let gathered = SharedPieces::new(&job(0.0, Suspects::default()), &Lessons::default()).gather(0)?.part;
        let sample = Some(&gathered).filter(|_| ranks.rank() == 0);
        let floor = sample.map(|sample| sample.check_tolerance(options.tolerance)).transpose()?;
        let admitted = job(ranks.broadcast_from_root(floor)?, Suspects::default());
        require_same_kernel(&admitted, &gathered.sample(COMPARED))?;
        let attempts = Attempts::new(&admitted, expectation.unwrap_or_default());
        let details = sample.map(|sample| match expectation.is_some() && attempts.may_interpolate() {
            true => Details::of(sample, admitted.goal()),
            false => Details::NONE,
        });
        let job = job(admitted.floor(), Suspects::among(ranks, share, wire::details(ranks, details)?)?);

        let mut plan = SharedPlan {
            sample,
            attempts,
            choices: Choices::default(),
            indices: Vec::new(),
            shapes: Vec::new(),
        };
        match expectation {
            Some(_) => {
                plan.choose(&job, &Lessons { suspects: job.suspects().clone(), ..Lessons::default() })?
            }
            None => plan.sum_directly(&job, None),
        }
        let Checked { operator, error, .. } = ibf_plan::build(&job, &mut plan)?;
        Ok(Self { error, retries: job.take_retries(), ..operator })
    }
}

/// Compares this rank's kernel with that of rank 0, on the `sample` that that one has.
fn require_same_kernel(job: &Job<'_>, sample: &Problem) -> Result<(), Error> {
    let (ranks, share) = (job.ranks(), job.problem());
    let points = PerSide::try_from_fn(|side| {
        let all: Vec<u32> = (0..sample.points(side).len() as u32).collect();
        ranks.all_gather_points(sample.points(side), &all).map(|gathered| gathered.points)
    })?;
    let (x, xi) = (points.targets.coords(), points.sources.coords());
    let own = if job.shape().pairs() == 0.0 { Mat::zeros(0, 0) } else { share.matrix(x, xi) };
    let first: Vec<c64> =
        ranks.broadcast(&own.col_iter().flat_map(|col| col.iter().copied()).collect::<Vec<_>>())?;
    let first = MatRef::from_column_major_slice(&first, own.nrows(), own.ncols());
    let allowed = (KERNELS_WITHIN * job.options().tolerance).max(KERNELS_WITHIN_FLOORS * job.floor());
    if own.is_all_finite() && (&own - first).norm_l2() <= allowed * first.norm_l2() {
        return Ok(());
    }
    share.require_finite(x, xi)?;
    Err(Error::Unsupported(
        "the kernel has other values than on rank 0; give every rank the same kernel and constants, and let it \
         depend on its two points alone"
            .into(),
    ))
}

impl SharedPlan<'_> {
    /// Takes the cheapest tiles, by what is known so far.
    fn choose(&mut self, job: &Job<'_>, lessons: &Lessons) -> Result<(), Error> {
        let (mut pieces, attempts) = (SharedPieces::new(job, lessons), &mut self.attempts);
        let planner = |pieces: &mut SharedPieces<'_>| {
            let (chosen, reason) = attempts.tiles(job, None, pieces, &lessons.suspects.patches)?;
            let tiles = chosen.into_iter().map(|chosen| {
                let wing = chosen.wing.and_then(|(side, wing)| {
                    Some(PlannedWing { side, outline: wing.outline?, seconds: wing.cost })
                });
                (chosen.number, wing)
            });
            Ok(Choices {
                tiles: tiles.collect(),
                accuracy: attempts.level_accuracy(),
                direct_reason: reason.map(Reason),
            })
        };
        self.choices = job.ranks().broadcast_from_root(pieces.serve(self.sample.map(|_| planner))?)?;
        (self.indices, self.shapes) = (pieces.indices, pieces.shapes);
        Ok(())
    }

    /// Takes the direct sum, to rounding.
    fn sum_directly(&mut self, job: &Job<'_>, reason: Option<DirectReason>) {
        self.choices = Choices { tiles: vec![(0, None)], accuracy: 0.0, direct_reason: reason.map(Reason) };
        self.indices = vec![job.problem().shape().map(|len| (0..len as u32).collect())];
        self.shapes = vec![job.shape()];
    }

    fn direct_pairs(&self) -> f64 {
        let direct = self.choices.tiles.iter().filter(|(_, wing)| wing.is_none());
        direct.map(|(number, _)| self.shapes[*number].pairs()).sum()
    }

    fn direct_share(&self, job: &Job<'_>) -> f64 {
        let is_direct = self.choices.tiles.iter().all(|(_, wing)| wing.is_none());
        if is_direct { 1.0 } else { self.direct_pairs() / job.shape().pairs() }
    }
}

impl Plan for SharedPlan<'_> {
    type Operator = Portion;
    type Error = Error;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        let of_wings: f64 =
            self.choices.tiles.iter().flat_map(|(_, wing)| wing).map(|wing| wing.seconds).sum();
        let apply = of_wings + self.direct_pairs() * job.seconds_per_entry();
        Estimate::new(check_vectors(job) * apply, apply, job.problem().bytes_of_points() as usize)
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Portion, Error> {
        let (ranks, share, control, accuracy) =
            (job.ranks(), job.problem(), job.control(), self.choices.accuracy);
        let (mut tiles, mut schedule, mut kept, mut scratch) = (Vec::new(), String::new(), 0.0, 0f64);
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
            let tile =
                Fitter { ranks, outline, accuracy, control, taken: kept }.fit(share, indices, *side)?;
            (kept, scratch) = (kept + tile.bytes.kept, scratch.max(tile.bytes.per_vector));
            let precision = if outline.single { ", in single precision" } else { "" };
            _ = writeln!(
                schedule,
                ": interpolating in {}{precision}",
                if *side == Side::Targets { "x" } else { "xi" }
            );
            _ = outline.write(&mut schedule, ranks.size());
            tiles.push(Tile::Interpolated(Box::new(tile)));
        }
        Ok(Portion {
            tiles,
            pool: Pool::default(),
            own: share.shape(),
            shape: job.shape(),
            floor: job.floor(),
            error: None,
            retries: Vec::new(),
            direct_share: self.direct_share(job),
            direct_reason: self.choices.direct_reason.map(|reason| reason.0),
            bytes: kept + scratch,
            schedule,
        })
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Error> {
        let (apply, direct_share) = (self.estimate(job).apply_seconds, self.direct_share(job));
        let next = self.attempts.after_failure(job, failure.error(), apply, direct_share);
        let (next, remedy) =
            job.ranks().broadcast_from_root(self.sample.map(|_| (next, self.attempts.remedy(next))))?;
        match next {
            Next::GiveUp => return Err(failure.as_error(job)),
            Next::SumDirectly(reason) => self.sum_directly(job, Some(reason)),
            Next::PlanAgain => self.choose(job, failure.locate(job)?)?,
        }
        if self.direct_share(job) < 1.0 || job.affords_direct_sum() {
            Ok(remedy)
        } else {
            Err(failure.as_error(job))
        }
    }

    fn proof(&self, job: &Job<'_>, _: &Portion) -> Result<Proof, Error> {
        let Choices { tiles, accuracy, .. } = &self.choices;
        if self.direct_share(job) == 1.0 {
            let direct = self.sample.map(|sample| Direct::with_term_accuracy(sample.clone(), *accuracy));
            let error = direct.map(|direct| direct.error_of_terms(job.options().tolerance)).transpose()?;
            return job.ranks().broadcast_from_root(error).map(Proof::Measured);
        }
        let with_wings = tiles.iter().filter(|(_, wing)| tiles.len() > 1 && wing.is_some());
        let blocks = with_wings.map(|(number, _)| self.indices[*number].clone()).collect();
        Ok(Proof::ToMeasure(Scope { blocks, ..Scope::usual(job, self.estimate(job).apply_seconds) }))
    }
}
