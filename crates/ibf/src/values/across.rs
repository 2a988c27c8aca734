//! The factorization from values across ranks.
//!
//! Both sides are cut into boxes, which go to the ranks. Each rank takes its own sources through the first levels, down to those boxes of targets.
//! It knows the boxes by samples, which is all that a skeleton needs. What it keeps for a box goes to the owner of that, who has the other levels.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use ibf_kernel::shares::rows;
use ibf_kernel::{Application, Bisection, Error, Mat, PerSide, Points, Problem, Ranks, Shuffle, Side};
use ibf_plan::{AcrossRanks, Estimate, Failure, Job, Plan, Proof, Stop, cost};
use ibf_sparse_factor::{Product, Sum};
use ibf_trees::Bounds;
use ibf_trees::balanced::{Node, Tree};

use super::groups::Group;
use super::levels::Kept;
use super::skeleton::Allowance;
use super::survey::{Sizes, Sorted};
use super::tuning::{LEAF, SAMPLING, SINGLE_UNITS};
use super::{Positions, Survey};
use crate::assembly::stored;
use crate::halves::Halves;
use crate::route::{self, GUESSED_RANK};

/// A box is known to other ranks by at least this many of its targets, and by this many times the rows that a skeleton may take.
const KNOWN_TARGETS: usize = 4096;
const KNOWN_PER_ROW: f64 = 2.0;
/// The blocks between the points of different ranks hold about as much again as those within each.
const OVER_OWN_BLOCKS: f64 = 2.0;

/// The plan of a factorization from values, for a job across ranks.
pub struct SharedSurvey {
    /// The points that this rank owns, and how they came.
    owned: Problem,
    shuffles: Arc<PerSide<Shuffle>>,
    boxes: Bisection,
    /// Of those points, but with the rank and the allowance that all have agreed on.
    survey: Survey,
    /// About how many all ranks together will store.
    entries: f64,
}

/// One rank's part of the factors.
#[derive(Debug)]
pub struct SplitSkeletons {
    shuffles: Arc<PerSide<Shuffle>>,
    halves: Halves,
}

/// A [`Group`] on its way to the owner of its box.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct SentGroup {
    of_box: u32,
    first_leaf: u32,
    sources: u32,
    len: u32,
    rank: u32,
    is_near: u32,
}

/// One of this rank's boxes: its targets among the owned ones, and their tree.
struct OwnBox {
    number: usize,
    members: Vec<u32>,
    tree: Tree,
}

impl SharedSurvey {
    /// All ranks have the same `common` sample of the points. The matrix is declined if it has no blocks of a low rank.
    pub fn new(job: &Job<'_>, common: &Problem) -> Result<Self, Stop> {
        let (ranks, share) = (job.ranks(), job.problem());
        job.control().reserve(4.0 * share.bytes_of_points(), "use more ranks")?;
        let positions = common_positions(job)?;
        let placed = positions.of_points(share);
        let cuts =
            PerSide::try_from_fn(|side| Bisection::new(ranks, placed[side].view(), job.shape()[side]))?;
        let shuffles = PerSide::try_from_fn(|side| cuts[side].shuffle(ranks, placed[side].view()))?;
        let points = PerSide::try_from_fn(|side| shuffles[side].points(ranks, share.points(side).coords()))?;
        let owned =
            share.with_points(Side::Targets, points.targets).with_points(Side::Sources, points.sources);

        let mut survey =
            Survey::with_positions(&Job::analysed(&owned, job.options(), job.floor()), positions)?;
        let sizes = Sizes::of(&owned.with_points(Side::Targets, common.targets().clone()))?;
        let has_entries = !owned.sources().is_empty() && sizes.typical > 0.0;
        let unit = Some(ranks.most(if has_entries { sizes.unit } else { 0.0 })?)
            .filter(|&unit| unit > 0.0)
            .unwrap_or(1.0);
        let own_part = owned.sources().len() as f64 / job.shape().sources.max(1) as f64;
        let square = if has_entries { sizes.typical * (sizes.unit / unit).powi(2) * own_part } else { 0.0 };
        let sums = ranks.sums(&[square, survey.entries])?;
        let depth = job.shape().targets.div_ceil(LEAF).next_power_of_two().ilog2();
        survey.allowance = Allowance { share: Allowance::share(job.goal(), depth), unit, typical: sums[0] };
        survey.fits_single = SINGLE_UNITS.contains(&unit);
        // A block that is too small to show its rank says nothing.
        let rank = ranks.most(if survey.levels > 0 { survey.rank as f64 } else { 0.0 })? as usize;
        survey.rank = if rank > 0 { rank } else { GUESSED_RANK };
        survey.require_low_rank()?;
        let entries = (OVER_OWN_BLOCKS * sums[1]).min(job.shape().pairs());
        Ok(Self { owned, shuffles: Arc::new(shuffles), boxes: cuts.targets, survey, entries })
    }

    fn own_boxes(&self, ranks: &Ranks<'_>) -> Vec<OwnBox> {
        let positions = self.survey.positions.of_points(&self.owned).targets;
        let mut members = vec![Vec::new(); 1 << self.boxes.depth];
        (0..self.owned.targets().len())
            .for_each(|point| members[self.boxes.find(positions.view(), point)].push(point as u32));
        let own =
            members.into_iter().enumerate().filter(|(number, _)| self.boxes.owner(*number) == ranks.rank());
        own.map(|(number, members)| OwnBox {
            number,
            tree: Tree::new(positions.view().select(&members).view(), LEAF),
            members,
        })
        .collect()
    }

    /// The factors from this rank's sources to all boxes, and what each keeps. With them come the sources in their sorted order.
    fn upper(&self, job: &Job<'_>, own: &[OwnBox]) -> Result<(Sum, Vec<Kept>, Points), Error> {
        let (ranks, dim) = (job.ranks(), self.owned.targets().dim());
        let count = KNOWN_TARGETS.max((KNOWN_PER_ROW * self.survey.most_rows()) as usize);
        let known = |OwnBox { members, tree, .. }: &OwnBox| {
            let targets = self.owned.select(Side::Targets, members).select(Side::Targets, &tree.order);
            rows(targets.targets().coords(), &targets.representatives(Side::Targets, count, 0))
        };
        let known: Vec<Vec<f64>> = own.iter().map(known).collect();
        let lens = ranks
            .all_gather(&known.iter().map(|rows| (rows.len() / dim) as u64).collect::<Vec<_>>())?
            .concat();
        let targets = Points::new(dim, &ranks.all_gather(&known.concat())?.concat())?;
        let problem = self
            .owned
            .with_points(Side::Targets, targets)
            .select(Side::Sources, &self.survey.trees.sources.order);
        let sources = problem.sources().clone();
        if problem.pairs() == 0.0 {
            return Ok((Sum::new(0, sources.len()), Vec::new(), sources));
        }

        let start = |number: usize| lens[..number].iter().sum::<u64>() as usize;
        let boxes = |Node { depth, number }: Node| {
            start(number << (self.boxes.depth - depth))..start((number + 1) << (self.boxes.depth - depth))
        };
        let sorted = Sorted { positions: self.survey.positions.of_points(&problem), problem };
        let survey = Survey { levels: self.boxes.depth + 1, entries: 0.0, ..self.survey.clone() };
        let (factors, kept) = survey.with_levels(job, &sorted, &boxes, |levels, meter| {
            levels.factors(0, levels.all_sources(), meter)
        })?;
        let product = Product::new(factors).map_err(stored)?;
        let mut sum = Sum::new(product.nrows(), sources.len());
        sum.push((0..product.nrows() as u32).collect(), product, self.survey.trees.sources.order.clone())
            .map_err(stored)?;
        Ok((sum, kept, sources))
    }

    /// Adds to `sum` the factors of one box. The sources that have `arrived` have these `weights`, and lie in these `groups`.
    fn lower(
        &self,
        job: &Job<'_>,
        own: &OwnBox,
        (arrived, weights, groups): (&Points, &[f64], &[SentGroup]),
        sum: &mut Sum,
    ) -> Result<(), Error> {
        let (mut kept, mut columns, mut end) = (Kept::default(), Vec::new(), 0);
        for &SentGroup { of_box, first_leaf, sources, len, rank, is_near } in groups {
            end += len;
            if of_box as usize == own.number {
                columns.extend(end - len..end);
                kept.groups.push(Group { first_leaf, sources, len, rank, is_near: is_near == 1, around: 0 });
            }
        }
        if columns.is_empty() {
            return Ok(());
        }
        (kept.sources, kept.weights) = (
            (0..columns.len() as u32).collect(),
            columns.iter().map(|&place| weights[place as usize]).collect(),
        );
        let rows: Vec<u32> = own.tree.order.iter().map(|&place| own.members[place as usize]).collect();
        let problem =
            self.owned.select(Side::Targets, &rows).with_points(Side::Sources, arrived.select(&columns));
        let sorted = Sorted { positions: self.survey.positions.of_points(&problem), problem };

        let (mut leaves, mut start) = (Vec::new(), 0);
        for group in &mut kept.groups {
            let places = start..start + group.len as usize;
            (start, group.around) = (places.end, leaves.len() as u32);
            leaves.extend(group.is_near.then(|| Bounds::of(sorted.positions.sources.view().slice(places))));
        }
        let survey = Survey {
            levels: own.tree.depth_for(self.survey.rank) + 1,
            leaves,
            entries: 0.0,
            ..self.survey.clone()
        };
        let product = survey.with_levels(job, &sorted, &|node| own.tree.range(node), |levels, meter| {
            levels.product(1, kept, meter)
        })?;
        sum.push(rows, product, columns).map_err(stored)
    }
}

/// Those of the rank that has the most pairs to tell them from.
fn common_positions(job: &Job<'_>) -> Result<Positions, Error> {
    let (ranks, Positions(own)) = (job.ranks(), Positions::of(job.problem(), job.structure()));
    let is_best = ranks.largest(&[job.problem().pairs()])?.1.is_some();
    let of_best = |side: Side| {
        let axes: Vec<u8> = own[side].iter().filter(|_| is_best).map(|&axis| axis as u8).collect();
        Ok::<_, Error>(ranks.all_gather(&axes)?.concat().into_iter().map(usize::from).collect())
    };
    PerSide::try_from_fn(of_best).map(Positions)
}

impl Plan for SharedSurvey {
    type Operator = SplitSkeletons;
    type Error = Error;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        route::stored(
            Survey::seconds_for(job, self.entries, self.survey.rank),
            self.entries * self.survey.bytes_per_entry(),
        )
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<SplitSkeletons, Error> {
        let (ranks, own) = (job.ranks(), self.own_boxes(job.ranks()));
        let (upper, kept, sources) = self.upper(job, &own)?;
        let (mut groups, mut moves) = (vec![Vec::new(); ranks.size()], Vec::new());
        for (number, kept) in kept.iter().enumerate() {
            let (owner, of_box) = (self.boxes.owner(number), number as u32);
            moves.extend((kept.start..kept.start + kept.sources.len()).map(|place| (place as u32, owner)));
            groups[owner].extend(kept.groups.iter().map(
                |&Group { first_leaf, sources, len, rank, is_near, .. }| SentGroup {
                    of_box,
                    first_leaf,
                    sources,
                    len,
                    rank,
                    is_near: is_near.into(),
                },
            ));
        }
        let exchange = Shuffle::new(ranks, moves.into_iter())?;
        let groups = ranks.exchange(|rank| &groups[rank])?.concat();
        let places: Vec<u32> = kept.iter().flat_map(|kept| &kept.sources).copied().collect();
        let weights: Vec<f64> = kept.into_iter().flat_map(|kept| kept.weights).collect();
        let arrived = exchange.points(ranks, sources.coords().select(&places).view())?;
        let weights = exchange.values(ranks, |place| weights[place])?;

        let mut lower = Sum::new(self.owned.targets().len(), exchange.owned());
        for own in own.iter().filter(|own| !own.members.is_empty()) {
            self.lower(job, own, (&arrived, &weights, &groups), &mut lower)?;
            job.control().reserve(
                (upper.bytes() + lower.bytes()) as f64,
                "use more ranks, or ask for less accuracy",
            )?;
        }
        Ok(SplitSkeletons {
            shuffles: self.shuffles.clone(),
            halves: Halves { upper: upper.into(), exchange, lower: lower.into() },
        })
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Error> {
        self.survey.care = *SAMPLING.get(failure.count() as usize).ok_or_else(|| failure.as_error(job))?;
        self.survey.patches = Some(failure.locate(job)?.suspects.patches.clone());
        Ok("the skeletons were found again, from more rows".into())
    }

    fn proof(&self, job: &Job<'_>, _: &SplitSkeletons) -> Result<Proof, Error> {
        let bytes = job.ranks().most(self.entries * self.survey.bytes_per_entry())?;
        Ok(Proof::ToMeasure(self.survey.scope(job, self.entries, bytes * cost::STORED_BYTE, Vec::new())))
    }
}

impl std::fmt::Debug for SharedSurvey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SharedSurvey").field("entries", &self.entries).finish_non_exhaustive()
    }
}

impl SplitSkeletons {
    /// Those that this rank stores.
    pub fn entries(&self) -> usize {
        self.halves.entries()
    }

    /// This rank's memory.
    pub fn bytes(&self) -> usize {
        self.halves.bytes() + self.shuffles.targets.bytes() + self.shuffles.sources.bytes()
    }
}

impl AcrossRanks for SplitSkeletons {
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let Application { direction, input, mut output, .. } = application;
        let (written, ones) = (direction.written(), vec![1.0; input.ncols()]);
        let values = self.shuffles[written.other()].fetch(ranks, input, &ones)?;
        let mut sums = Mat::zeros(self.shuffles[written].owned(), input.ncols());
        self.halves.multiply_across(ranks, Application::new(direction, values.as_ref(), sums.as_mut()))?;
        output.fill(Default::default());
        self.shuffles[written].add_back(ranks, sums.as_ref(), &ones, output)
    }
}
