//! The factorization of a kernel that is known only by its values.
//!
//! It has the form of [`crate::skeleton`], but no phase tells it the levels, and no nodes stand for a box. Real
//! rows do, as in Pang, Ho and Yang, SIAM J. Sci. Comput. 42(2), 2020, and the ranks find the levels.
//!
//! | module | job |
//! | --- | --- |
//! | [`survey`] | measures ranks, and foresees the size of the factors |
//! | [`positions`], [`groups`], [`near`] | which points go together |
//! | [`sample`], [`skeleton`] | one skeleton |
//! | [`levels`] | the factors |
//! | [`mend`] | factors again the few rows in which a check has found an error |
//! | `across` | the same across ranks |
//! | this one | makes the survey a [`Plan`], which takes more care after a failed check |
//!
//! 1. A survey grows blocks at nine places of the matrix, to find the rank at which they are stored most cheaply. That
//!    also foretells the memory, to about a factor of two.
//! 2. Each level halves the boxes. A box inherits the skeletons of its parent, merges neighbours while they stay under
//!    2.6 times that rank, and finds their skeleton by a pivoted QR. A real kernel is factored and stored in real
//!    numbers.
//! 3. The QR sees only sampled rows, which crowd towards the faces of the box like Chebyshev nodes. Each skeleton is
//!    tested on eight fresh rows that are not almost zero, and gets more rows until it passes. A sampled row that alone
//!    settles a part of the skeleton hints at a kink in a corner of the block, so the rows around it are tested too.
//! 4. Sources in or near a box, its *near field*, are passed on as they are. So blocks get smaller towards a
//!    singularity, and those around it end up dense, in the last factor: the kernel between each small box and the
//!    sources that it kept.
//!
//! The check takes every entry of the matrix if that costs under a quarter of a second, or under half of the build.
//! Otherwise it takes whole rows and columns, some of them where the two sides come closest. If it finds a fault that
//! is confined to an eighth of the rows, only those are factored again, from all their entries, and two fresh checks
//! follow. Otherwise all factors are found again from more rows.

#[cfg(feature = "ranks")]
pub(crate) mod across;
mod groups;
mod levels;
mod mend;
mod near;
mod positions;
mod sample;
mod skeleton;
mod survey;
mod tuning;

use std::ops::Range;

use ibf_kernel::shares::Place;
use ibf_kernel::{Error, PerSide, Problem};
use ibf_plan::{Estimate, Failure, Job, Lessons, Mending, Plan, Proof, Scope, Stop, cost};
use ibf_sparse_factor::Sum;
use ibf_trees::Bounds;
use ibf_trees::balanced::{Node, Tree};

use crate::assembly::{Meter, stored};
use crate::{Ibf, route};
use levels::Levels;
use near::NearField;
pub(crate) use positions::Positions;
use skeleton::Allowance;
use survey::Sorted;
pub use survey::Survey;
use tuning::*;

const WAY_OUT: &str = "ask for less accuracy, use the direct sum";

impl Plan for Survey {
    type Operator = Ibf;
    type Error = Stop;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        route::stored(Self::seconds_for(job, self.entries, self.rank), self.bytes())
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Ibf, Stop> {
        job.require_shape(self.shape())?;
        let mut sum = Sum::new(job.shape().targets, job.shape().sources);
        self.factor(job, &mut sum, |row| row).map_err(|error| stop(job, error))?;
        Ok(sum.into())
    }

    fn mend(&mut self, job: &Job<'_>, ibf: Ibf, worst_target: Place) -> Result<Mending<Ibf>, Stop> {
        self.mend_rows(job, ibf, worst_target).map_err(|error| stop(job, error))
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Stop> {
        let (error, give_up) = (failure.error(), stop(job, failure.as_error(job)));
        if self.care.rows == EVERY_ROW.rows {
            return Err(give_up);
        }
        let next = SAMPLING.get(failure.count() as usize);
        let Lessons { suspects, found_patch, .. } = failure.locate(job)?;
        self.patches = Some(suspects.patches.clone());
        if let Some(&care) = next.filter(|_| *found_patch || error <= HOPELESS * job.goal()) {
            self.care = care;
            return Ok("the skeletons were found again, from more rows".into());
        }
        let [always, for_many] = PAIRS_FOR_EVERY_ROW;
        let is_patient =
            job.options().expected_applies.is_none_or(|applies| applies >= APPLIES_FOR_EVERY_ROW);
        if job.shape().pairs() > if is_patient { for_many } else { always } {
            return Err(give_up);
        }
        self.care = EVERY_ROW;
        Ok("the skeletons were found again, from all rows".into())
    }

    fn proof(&self, job: &Job<'_>, ibf: &Ibf) -> Result<Proof, Error> {
        let blocks = self.contact(job.problem()).into_iter().chain(self.mended.clone()).collect();
        Ok(Proof::ToMeasure(self.scope(job, self.entries, ibf.bytes() as f64 * cost::STORED_BYTE, blocks)))
    }
}

/// With a phase, another route may fit the budget. If none does, the direct sum would have run without this one.
fn stop(job: &Job<'_>, error: Error) -> Stop {
    let gives_way = job.is_race()
        && job.problem().has_phase()
        && matches!(error, Error::Memory { .. } | Error::Accuracy { .. });
    if gives_way { Stop::Declined(error.to_string()) } else { error.into() }
}

impl Survey {
    /// Adds the factors to `sum` as a term. `row_in_sum` tells where each target lies there.
    fn factor(&self, job: &Job<'_>, sum: &mut Sum, row_in_sum: impl Fn(u32) -> u32) -> Result<(), Error> {
        let sorted = &Sorted::new(job.problem(), &self.positions, &self.trees);
        let product =
            self.with_levels(job, sorted, &|node| self.trees.targets.range(node), |levels, meter| {
                levels.product(0, levels.all_sources(), meter)
            })?;
        sum.push(
            self.trees.targets.order.iter().copied().map(row_in_sum).collect(),
            product,
            self.trees.sources.order.clone(),
        )
        .map_err(stored)
    }

    /// That of the check of so many `entries`, whose apply takes these `seconds`. It looks at these `blocks` too.
    fn scope(&self, job: &Job<'_>, entries: f64, seconds: f64, blocks: Vec<PerSide<Vec<u32>>>) -> Scope {
        let mut scope = Scope { blocks, least_pass: job.floor(), ..Scope::usual(job, seconds) };
        // Errors of skeletons can sit in a few rows and columns. Only a check of all pairs is sure to see them, and
        // factors take so long to find that it is often worth its time.
        let (pairs, build) = (job.shape().pairs(), Self::seconds_for(job, entries, self.rank));
        if pairs * job.seconds_per_entry() <= WHOLE_CHECK_SECONDS.max(WHOLE_CHECK_SHARE * build) {
            scope.affordable_pairs = pairs;
        }
        scope
    }

    /// Runs `work` on the `sorted` points, whose targets lie in these `boxes`.
    fn with_levels<T: Send>(
        &self,
        job: &Job<'_>,
        sorted: &Sorted,
        boxes: &(dyn Fn(Node) -> Range<usize> + Sync),
        work: impl FnOnce(&Levels<'_>, &mut Meter<'_>) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        let (control, care) = (job.control(), self.care);
        let (problem, patches) =
            (&sorted.problem, self.patches.as_ref().unwrap_or_else(|| &job.suspects().patches));
        let patches: &Vec<_> = &patches
            .iter()
            .map(|patch| PerSide::from_fn(|side| self.positions.of_box(side, &patch[side])))
            .collect();
        let levels = Levels {
            survey: self,
            sorted,
            boxes,
            control,
            allowance: Allowance { share: care.tightening * self.allowance.share, ..self.allowance },
            near: NearField { reach: care.reach, at_contact: self.positions.can_meet(), patches },
            more_rows: care.rows,
            draw: f64::from(control.seed_for(0) as u32) / (f64::from(u32::MAX) + 1.0),
        };
        // Each thread has a batch of pairs, or one group with all its rows.
        let most = CANDIDATES_PER_RANK * self.rank as f64;
        let rows = self.most_rows().min(problem.targets().len() as f64);
        let pairs = (rows * most).max(self.pairs_at_a_time() as f64);
        control.reserve(self.bytes() + pairs * WORKING_BYTES, WAY_OUT)?;
        let mut meter = Meter::for_problem(control, problem, self.bytes(), WAY_OUT)?;
        self.on_fitting_threads(pairs, || work(&levels, &mut meter))
    }

    /// The most rows of a box on which a skeleton is sought.
    fn most_rows(&self) -> f64 {
        (MAX_ROWS_PER_CANDIDATE as f64 * CANDIDATES_PER_RANK * self.rank as f64 + FRESH_ROWS as f64)
            * self.care.rows as f64
    }

    /// The two leaves where the sides come closest. If they meet in only a small place, random rows would miss it.
    fn contact(&self, problem: &Problem) -> Option<PerSide<Vec<u32>>> {
        if !self.positions.can_meet() || problem.pairs() == 0.0 {
            return None;
        }
        let (PerSide { targets, sources }, positions) = (&self.trees, self.positions.of_points(problem));
        let boxes =
            |node| Bounds::of(positions.targets.view().select(&targets.order[targets.range(node)]).view());
        let boxes: Vec<Bounds> = Node::all_at(targets.depth).map(boxes).collect();
        let nearest = |among: &[Bounds], to: &Bounds| {
            let distance = |leaf: &usize| near::distance(&among[*leaf], to);
            (0..among.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
        };
        // Each step comes closer, and a few are enough unless the two sides run side by side.
        let mut leaves =
            PerSide { targets: nearest(&boxes, &Bounds::of(positions.sources.view())), sources: 0 };
        for _ in 0..4 {
            leaves.sources = nearest(&self.leaves, &boxes[leaves.targets]);
            leaves.targets = nearest(&boxes, &self.leaves[leaves.sources]);
        }
        let points =
            |tree: &Tree, number| tree.order[tree.range(Node { depth: tree.depth, number })].to_vec();
        Some(PerSide { targets: points(targets, leaves.targets), sources: points(sources, leaves.sources) })
    }
}
