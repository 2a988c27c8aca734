//! The factorization of a kernel that is known only by its values.
//!
//! It has the form of [`crate::skeleton`], but no phase tells it the levels, and no nodes stand for a box. Real
//! rows do, as in Pang, Ho and Yang, SIAM J. Sci. Comput. 42(2), 2020, and the ranks find the levels.
//!
//! Each level halves the boxes of targets. A box inherits the sources that stood for all on its parent, merges
//! their groups as far as they stay small, and keeps a skeleton of each. Sources near the box are passed on as
//! they are. The last factor is the kernel between each small box and what it kept.
//!
//! | module | job |
//! | --- | --- |
//! | [`survey`] | measures ranks, and foresees the size of the factors |
//! | [`groups`], [`near`] | which points go together |
//! | [`sample`], [`skeleton`] | one skeleton |
//! | [`levels`] | the factors |
//! | this one | checks them, and tries again with more care |

mod groups;
mod levels;
mod near;
mod sample;
mod skeleton;
mod survey;
mod tuning;

use ibf_butterfly::Accuracy;
use ibf_kernel::detail::Suspects;
use ibf_kernel::{Check, Coverage, Error, Fault, PerSide, Problem};
use ibf_sparse_factor::Sum;
use ibf_trees::Bounds;
use ibf_trees::balanced::{Node, Tree};

use crate::assembly::{Meter, stored};
use crate::{Ibf, Options};
use levels::Levels;
use near::NearField;
use skeleton::Allowance;
pub use survey::Survey;
use tuning::*;

const WAY_OUT: &str = "ask for less accuracy, use the direct sum";
/// The bytes per second that an apply reads. The check may look for as long as one takes.
const STREAM: f64 = 1e10;

impl Survey {
    /// Factors and checks `problem`, which is what was surveyed.
    pub fn build(&self, problem: &Problem, options: &Options) -> Result<Ibf, Error> {
        if let Some(obstacle) = self.obstacle() {
            return Err(Error::Unsupported(format!("{obstacle}; use the direct sum")));
        }
        let goal = Check::goal(problem, self.tolerance);
        let mut suspects = Suspects::of(problem, goal);
        let [always, for_many] = PAIRS_FOR_EVERY_ROW;
        let is_patient = options.applies.is_none_or(|applies| applies >= APPLIES_FOR_EVERY_ROW);
        let last_resort =
            (problem.pairs() <= if is_patient { for_many } else { always }).then_some(EVERY_ROW);
        let (mut measured, mut is_hopeless) = (f64::INFINITY, false);
        for (attempt, care) in (0..).zip(SAMPLING.into_iter().chain(last_resort)) {
            if is_hopeless && care.rows != EVERY_ROW.rows {
                continue;
            }
            let ibf = self.factor(care, &suspects)?;
            if !options.check {
                return Ok(ibf);
            }
            let coverage = Coverage {
                blocks: suspects.points_of_patches(problem).into_iter().chain(self.contact()).collect(),
                affordable_pairs: self.pairs_to_check(&ibf),
                ..Coverage::of(&suspects)
            };
            let found =
                Check::run(problem, &ibf, goal, self.control.seed_for(attempt), &coverage, &self.control)?;
            if found.error <= (Check::PASS * goal).max(self.floor) {
                return Ok(ibf.with_accuracy(Accuracy::new(found.error, self.floor)));
            }
            measured = found.error;
            let patch = Fault::find(problem, &ibf, found.worst_target)?.patch;
            is_hopeless = patch.is_none() && measured > HOPELESS * goal;
            patch.into_iter().for_each(|patch| suspects.add(problem, patch));
        }
        Err(Error::Accuracy { measured, tolerance: self.tolerance })
    }

    fn factor(&self, care: Care, suspects: &Suspects) -> Result<Ibf, Error> {
        let levels = Levels {
            survey: self,
            allowance: Allowance { share: care.tightening * self.allowance.share, ..self.allowance },
            near: NearField { reach: care.reach, at_contact: self.at_contact, patches: &suspects.patches },
            more_rows: care.rows,
            draw: f64::from(self.control.seed_for(0) as u32) / (f64::from(u32::MAX) + 1.0),
        };
        // Each thread has a batch of pairs, or one group with all its rows.
        let most = CANDIDATES_PER_RANK * self.rank as f64;
        let rows = ((MOST_ROWS_PER_CANDIDATE as f64 * most + FRESH_ROWS as f64) * care.rows as f64)
            .min(self.problem.targets().len() as f64);
        let pairs = (rows * most).max(self.pairs_at_a_time() as f64);
        self.control.reserve(self.bytes() + pairs * WORKING_BYTES, WAY_OUT)?;
        let mut meter = Meter::for_problem(&self.control, &self.problem, self.bytes(), WAY_OUT)?;
        let product = self.on_fitting_threads(pairs, || levels.product(&mut meter))?;
        let mut sum = Sum::new(product.nrows(), product.ncols());
        sum.push(self.trees.targets.order.clone(), product, self.trees.sources.order.clone())
            .map_err(stored)?;
        Ok(sum.into())
    }

    /// Errors of skeletons can sit in a few rows and columns. Only a check of all pairs is sure to see them, and
    /// factors take so long to find that it is often worth its time.
    fn pairs_to_check(&self, ibf: &Ibf) -> f64 {
        let (problem, build) = (&self.problem, Self::seconds_for(&self.problem, self.entries(), self.rank));
        if problem.pairs() * problem.seconds_per_entry() <= WHOLE_CHECK_SECONDS.max(WHOLE_CHECK_SHARE * build)
        {
            problem.pairs()
        } else {
            Check::affordable_pairs(problem, ibf.bytes() as f64 / STREAM)
        }
    }

    /// The two leaves where the sides come closest. If they meet in only a small place, random rows would miss it.
    fn contact(&self) -> Option<PerSide<Vec<u32>>> {
        if !self.at_contact || self.problem.pairs() == 0.0 {
            return None;
        }
        let PerSide { targets, sources } = &self.trees;
        let boxes = |node| Bounds::of(self.problem.targets().coords().slice(targets.range(node)));
        let boxes: Vec<Bounds> = Node::all_at(targets.depth).map(boxes).collect();
        let nearest = |among: &[Bounds], to: &Bounds| {
            let distance = |leaf: &usize| near::distance(&among[*leaf], to);
            (0..among.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
        };
        // Each step comes closer, and a few are enough unless the two sides run side by side.
        let mut leaves =
            PerSide { targets: nearest(&boxes, &Bounds::of(self.problem.sources().coords())), sources: 0 };
        for _ in 0..4 {
            leaves.sources = nearest(&self.leaves, &boxes[leaves.targets]);
            leaves.targets = nearest(&boxes, &self.leaves[leaves.sources]);
        }
        let points =
            |tree: &Tree, number| tree.order[tree.range(Node { depth: tree.depth, number })].to_vec();
        Some(PerSide { targets: points(targets, leaves.targets), sources: points(sources, leaves.sources) })
    }
}
