//! One build across ranks. Rank 0 makes every choice from samples, and tells the others.

use std::fmt::Write;

use ibf_kernel::detail::{Details, Suspects};
use ibf_kernel::{Check, Direct, Error, Mat, MatRef, PerSide, Points, Problem, Ranks, Side, c64};
use serde::{Deserialize, Serialize};

use super::check::{Checker, Coverage};
use super::direct::DirectTile;
use super::interpolated::Fitter;
use super::pieces::SharedPieces;
use super::wire::{self, rows, told};
use super::{Outline, Portion, Tile, suspects};
use crate::engine::Pool;
use crate::planner::{Attempts, FIRST_CHECK_STREAM, Form, Next, Options, PROBE_STREAM, reserve_for_points};
use crate::tuning::ranks::{COMPARED, KERNELS_WITHIN, KERNELS_WITHIN_FLOORS};
use crate::tuning::retries::AFFORDABLE_PAIRS;
use crate::{Accuracy, DirectReason, Planner};

struct Job<'a> {
    ranks: &'a Ranks<'a>,
    options: &'a Options,
    share: &'a Problem,
    shape: PerSide<usize>,
    floor: f64,
    /// Only rank 0 has them.
    attempts: Option<Attempts<'a>>,
    suspects: Suspects,
    /// This rank's points at which checks have failed.
    faults: PerSide<Vec<u32>>,
}

/// A schedule, as rank 0 sends it.
#[derive(Serialize, Deserialize)]
struct Plan {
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

#[derive(Serialize, Deserialize)]
struct Reason(#[serde(with = "wire::Reason")] DirectReason);

/// An operator, with what its check needs.
struct Built {
    operator: Portion,
    /// This rank's points in each tile that has a wing, and the shape of that, if there are several tiles.
    blocks: Vec<(PerSide<Vec<u32>>, PerSide<usize>)>,
    apply_seconds: f64,
}

impl Planner {
    /// This rank's part of the matrix-free operator, checked and refined, or of the direct sum if that is `direct`.
    /// `share` has the kernel, and this rank's targets and sources.
    #[doc(hidden)]
    pub fn across(&self, ranks: &Ranks<'_>, share: &Problem, direct: bool) -> Result<Portion, Error> {
        // With an amplitude, single precision needs a second operator for the vectors that leave its range.
        let mut options = self.0.clone();
        options.single_precision &= !share.has_amplitude();
        let mut job = Job::new(ranks, &options, share)?;
        if direct {
            let built = job.direct(None)?;
            return job.finish(built);
        }
        let details = job.attempts.as_ref().map(|attempts| match attempts.may_interpolate() {
            true => Details::of(&attempts.problem, attempts.goal),
            false => Details::NONE,
        });
        job.suspects = suspects::of(ranks, share, details)?;
        let built = job.plan()?;
        job.finish(built)
    }
}

impl<'a> Job<'a> {
    /// Refuses what cannot work.
    fn new(ranks: &'a Ranks<'a>, options: &'a Options, share: &'a Problem) -> Result<Self, Error> {
        reserve_for_points(options, share)?;
        let shape = PerSide::try_from_fn(|side| ranks.total(share.points(side).len()))?;
        let (suspects, faults) = Default::default();
        let mut job = Self { ranks, options, share, shape, floor: 0.0, attempts: None, suspects, faults };
        let sample = job.pieces().gather(0)?.part;
        if ranks.rank() == 0 {
            job.attempts = Some(Attempts::new(options, &sample, shape, Form::MatrixFree)?);
        }
        job.floor = told(ranks, job.attempts.as_ref().map(|attempts| attempts.floor))?;
        job.require_same_kernel(&sample.sample(COMPARED))?;
        Ok(job)
    }

    /// Compares this rank's kernel with that of rank 0, on the `sample` that that one has.
    fn require_same_kernel(&self, sample: &Problem) -> Result<(), Error> {
        let points = PerSide::try_from_fn(|side| {
            let points = sample.points(side).coords();
            let all: Vec<u32> = (0..points.len() as u32).collect();
            Ok::<_, Error>(Points::new(points.dim(), &self.ranks.broadcast(&rows(points, &all))?)?)
        })?;
        let (x, xi) = (points.targets.coords(), points.sources.coords());
        let own = if self.shape.pairs() == 0.0 { Mat::zeros(0, 0) } else { self.share.matrix(x, xi) };
        let first: Vec<c64> =
            self.ranks.broadcast(&own.col_iter().flat_map(|col| col.iter().copied()).collect::<Vec<_>>())?;
        let first = MatRef::from_column_major_slice(&first, own.nrows(), own.ncols());
        let allowed = (KERNELS_WITHIN * self.options.tolerance).max(KERNELS_WITHIN_FLOORS * self.floor);
        if own.is_all_finite() && (&own - first).norm_l2() <= allowed * first.norm_l2() {
            return Ok(());
        }
        self.share.require_finite(x, xi)?;
        Err(Error::Unsupported(
            "the kernel has other values than on rank 0; give every rank the same kernel and constants, and let it \
             depend on its two points alone"
                .into(),
        ))
    }

    fn pieces(&self) -> SharedPieces<'_> {
        let seed = self.options.control.seed_for(PROBE_STREAM);
        SharedPieces::new(self.ranks, (self.share, self.shape), (&self.suspects, &self.faults), seed)
    }

    /// The cheapest operator, by what is known so far.
    fn plan(&mut self) -> Result<Built, Error> {
        let mut attempts = self.attempts.take();
        let (mut pieces, patches) = (self.pieces(), &self.suspects.patches);
        let planner = attempts.as_mut().map(|attempts| {
            move |pieces: &mut SharedPieces<'_>| {
                let (chosen, reason) = attempts.tiles(pieces, patches)?;
                let tiles = chosen.into_iter().map(|chosen| {
                    let wing = chosen.wing.and_then(|(side, wing)| {
                        Some(PlannedWing { side, outline: wing.outline?, seconds: wing.cost })
                    });
                    (chosen.number, wing)
                });
                Ok(Plan {
                    tiles: tiles.collect(),
                    accuracy: attempts.level_accuracy(),
                    direct_reason: reason.map(Reason),
                })
            }
        });
        let plan = told(self.ranks, pieces.serve(planner)?)?;
        let built = self.build(plan, pieces);
        self.attempts = attempts;
        built
    }

    /// The direct sum, to rounding.
    fn direct(&self, reason: Option<DirectReason>) -> Result<Built, Error> {
        self.build(
            Plan { tiles: vec![(0, None)], accuracy: 0.0, direct_reason: reason.map(Reason) },
            self.pieces(),
        )
    }

    fn build(&self, plan: Plan, mut pieces: SharedPieces<'_>) -> Result<Built, Error> {
        let Self { ranks, share, options: Options { control, .. }, .. } = *self;
        let (mut tiles, mut blocks, mut schedule) = (Vec::new(), Vec::new(), String::new());
        let (mut kept, mut scratch, mut direct_pairs, mut apply_seconds) = (0.0, 0f64, 0.0, 0.0);
        for (number, wing) in &plan.tiles {
            control.report("distributing", tiles.len() as f64 / plan.tiles.len() as f64)?;
            let (indices, shape) = (std::mem::take(&mut pieces.indices[*number]), pieces.shapes[*number]);
            _ = write!(schedule, "{} targets × {} sources", shape.targets, shape.sources);
            let Some(PlannedWing { side, outline, seconds }) = wing else {
                let tile = DirectTile::new(ranks, share, indices, plan.accuracy)?;
                kept += tile.bytes();
                direct_pairs += shape.pairs();
                schedule += ": direct sum\n";
                tiles.push(Tile::Direct(tile));
                continue;
            };
            if plan.tiles.len() > 1 {
                blocks.push((indices.clone(), shape));
            }
            let fitter = Fitter { ranks, outline, accuracy: plan.accuracy, control, taken: kept };
            let tile = fitter.fit(share, indices, *side)?;
            (kept, scratch) = (kept + tile.bytes.kept, scratch.max(tile.bytes.per_vector));
            apply_seconds += seconds;
            let precision = if outline.single { ", in single precision" } else { "" };
            _ = writeln!(
                schedule,
                ": interpolating in {}{precision}",
                if *side == Side::Targets { "x" } else { "xi" }
            );
            _ = outline.write(&mut schedule, ranks.size());
            tiles.push(Tile::Interpolated(Box::new(tile)));
        }
        let is_direct = plan.tiles.iter().all(|(_, wing)| wing.is_none());
        let operator = Portion {
            tiles,
            pool: Pool::default(),
            own: share.shape(),
            shape: self.shape,
            floor: self.floor,
            accuracy: None,
            direct_share: if is_direct { 1.0 } else { direct_pairs / self.shape.pairs() },
            direct_reason: plan.direct_reason.map(|reason| reason.0),
            bytes: kept + scratch,
            schedule,
        };
        Ok(Built {
            operator,
            blocks,
            apply_seconds: apply_seconds + direct_pairs * share.seconds_per_entry(),
        })
    }

    /// The operator that was `built`, or a later one if that fails its check.
    fn finish(mut self, mut built: Built) -> Result<Portion, Error> {
        let Self { ranks, share, options: Options { control, check, tolerance, .. }, floor, .. } = self;
        let (goal, affordable) =
            (Check::goal(share, *tolerance), self.shape.pairs() <= AFFORDABLE_PAIRS * ranks.size() as f64);
        let checked =
            |built: Built, error| Portion { accuracy: Some(Accuracy::new(error, floor)), ..built.operator };
        if !check {
            return Ok(built.operator);
        }
        let mut stream = FIRST_CHECK_STREAM;
        loop {
            control.report("checking", 0.0)?;
            if built.operator.direct_share == 1.0 {
                let of_terms = self.attempts.as_ref().map(|attempts| {
                    Direct::with_term_accuracy(attempts.problem.clone(), attempts.level_accuracy())
                        .error_of_terms(*tolerance)
                });
                return Ok(checked(built, told(ranks, of_terms.transpose()?)?));
            }
            let Built { operator, blocks, apply_seconds } = &built;
            let checker = Checker { ranks, share, operator };
            let coverage = Coverage {
                suspects: &self.suspects,
                faults: &self.faults,
                blocks,
                apply_seconds: *apply_seconds,
            };
            let (error, target) = checker.measure(&coverage, goal, control.seed_for(stream))?;
            control.report("checking", 1.0)?;
            stream += 1;
            if error <= Check::PASS * goal {
                return Ok(checked(built, error));
            }

            let failure = Error::Accuracy { measured: error, tolerance: *tolerance };
            let next = self.attempts.as_mut().map(|attempts| {
                attempts.after_failure(error, *apply_seconds, operator.direct_share, affordable)
            });
            built = match told(ranks, next)? {
                Next::GiveUp => return Err(failure),
                Next::SumDirectly(reason) => self.direct(Some(reason))?,
                Next::PlanAgain => {
                    let (source, patch) = checker.fault(target)?;
                    drop(built);
                    self.faults.targets.extend(target);
                    self.faults.sources.extend(source);
                    if let Some(patch) = patch {
                        suspects::add(ranks, share, &mut self.suspects, patch)?;
                    }
                    self.plan()?
                }
            };
            if built.operator.direct_share == 1.0 && !affordable {
                return Err(failure);
            }
        }
    }
}
