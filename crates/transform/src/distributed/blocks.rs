//! A matrix in blocks, each of which is an operator of one process.
//!
//! Each rank has a part of one side, its *home*. The other side is *passed*: it is cut into groups, whose values a rank
//! [fetches in turn](super::passing). The errors of the blocks add as squares, so the whole is as accurate as its worst block.

use std::ops::Range;
use std::sync::Arc;

use ibf_kernel::{Bisection, Control, Error, Points, Problem, Ranks, Shuffle, Side};
use ibf_plan::{Evidence, Options};

use super::build::Shared;
use super::joined::{as_list, as_product, part_of, places};
use super::passing::{Passing, Step};
use crate::route::Built;

/// Products of points stay where they were given, unless a rank has this many times its part.
const UNEVEN: f64 = 1.2;
/// A product keeps its form as it moves, if its first factor has this many points for each rank.
const ROWS_PER_RANK: usize = 4;

/// The operator between a rank's home and some points of the other side.
pub(super) struct Block {
    /// Their places in that side, ascending.
    pub(super) passed: Vec<u32>,
    pub(super) built: Built,
}

/// Which rank has which blocks.
pub(super) struct Division {
    /// The kernel with this rank's home, and all of the other side.
    problem: Problem,
    passed: Side,
    groups: usize,
    /// The places in the passed side of each rank's share.
    shares: Vec<Range<usize>>,
    /// If the points of the home have moved.
    home: Option<Shuffle>,
}

impl Division {
    /// For the `share` of each rank. The side that is `passed` is one group, unless it `is_traces` whose stations are known.
    pub(super) fn new(
        ranks: &Ranks<'_>,
        share: &Problem,
        passed: Side,
        is_traces: bool,
        control: &Control,
    ) -> Result<Self, Error> {
        let (points, home) = evened(ranks, share.points(passed.other()))?;
        let (shares, own) = (places(ranks, share.points(passed).len())?, share.points(passed));
        let all = match as_product(ranks, own)? {
            Some(product) => product,
            None => {
                let bytes = 2 * size_of::<f64>() * own.dim() * shares[ranks.size() - 1].end;
                control.reserve(
                    bytes as f64,
                    "choose a method that needs no whole side on a rank, such as matrix-free",
                )?;
                as_list(ranks, own)?
            }
        };
        let groups = if is_traces && all.shape().len() > 1 { ranks.size() } else { 1 };
        Ok(Self {
            problem: share.with_points(passed.other(), points).with_points(passed, all),
            passed,
            groups,
            shares,
            home,
        })
    }

    /// The same with as many groups as ranks, where each point of the passed side is a whole station.
    pub(super) fn of_stations(self) -> Self {
        let (groups, stations) = (self.shares.len(), self.problem.points(self.passed));
        if stations.shape()[0] >= groups {
            return Self { groups, ..self };
        }
        let listed = self.problem.select(self.passed, &(0..stations.len() as u32).collect::<Vec<_>>());
        Self { groups, problem: listed, ..self }
    }

    /// This rank's blocks, but for empty ones, each with the places of its group.
    pub(super) fn blocks(&self) -> impl Iterator<Item = (Problem, Range<u32>)> {
        let block = |group: usize| {
            let (points, places) = part_of(self.problem.points(self.passed), group, self.groups);
            (self.problem.with_points(self.passed, points), places.start as u32..places.end as u32)
        };
        (0..self.groups).map(block).filter(|(block, _)| block.pairs() > 0.0)
    }

    pub(super) fn home_and_all_passed(&self) -> &Problem {
        &self.problem
    }

    /// The operator of these `blocks`, in which each passed point has so many `values`.
    pub(super) fn joined(
        self,
        ranks: &Ranks<'_>,
        mut blocks: Vec<Block>,
        values: usize,
        options: &Options,
    ) -> Result<Built<Shared>, Error> {
        let built = || blocks.iter().map(|block| &block.built);
        let (bytes, entries) =
            (built().map(|built| built.bytes).sum(), built().map(|built| built.entries).sum());
        options.control.reserve(bytes as f64, "use more ranks")?;
        let error = ranks.most(built().filter_map(|built| built.error).fold(0.0, f64::max))?;
        let is_bound = ranks.all(built().all(|built| built.evidence != Some(Evidence::Measured)))?;
        let (home, count) =
            (if self.passed == Side::Sources { "targets" } else { "sources" }, ranks.total(blocks.len())?);
        let form = ranks
            .first_text(built().find_map(|built| built.form.as_deref()))?
            .unwrap_or("an empty sum".into());
        let form =
            Some(format!("{count} blocks, with a part of the {home} on each rank; the first is {form}"));
        let retries = built()
            .flat_map(|built| &built.retries)
            .map(|retry| format!("in one block, {retry}"))
            .collect::<Vec<_>>()
            .join("\n");
        let retries = ranks.first_text(Some(&retries[..]).filter(|text| !text.is_empty()))?;

        // Each rank starts at another place, so that none has to send to all at once.
        let first = blocks.len() * ranks.rank() / ranks.size();
        blocks.rotate_left(first);
        let (count, mut blocks) = (ranks.most(blocks.len() as f64)? as usize, blocks.into_iter());
        let step = |_| {
            let (passed, operator) = blocks.next().map(|block| (block.passed, block.built.operator)).unzip();
            Ok(Step { shuffle: fetching(ranks, &self.shares, &passed.unwrap_or_default())?, operator })
        };
        let steps = (0..count).map(step).collect::<Result<_, Error>>()?;
        let operator = Passing { passed: self.passed, values, steps, home: self.home };
        Ok(Built {
            error: options.check.then_some(error),
            evidence: options.check.then_some(if is_bound { Evidence::Bound } else { Evidence::Measured }),
            entries,
            summary: form.clone(),
            form,
            retries: retries.iter().flat_map(|text| text.lines()).map(String::from).collect(),
            ..Built::around(Arc::new(operator) as Shared, bytes)
        })
    }
}

/// This rank's even part of the points of all, and what takes values there if it is not its `share`. A product stays one, and other points
/// are cut into boxes, since a compact home needs a smaller grid, or fewer stations.
fn evened(ranks: &Ranks<'_>, share: &Points) -> Result<(Points, Option<Shuffle>), Error> {
    let (shares, size) = (places(ranks, share.len())?, ranks.size());
    let all = shares[size - 1].end;
    let is_even = shares.iter().all(|share| share.len() as f64 <= UNEVEN * all.div_ceil(size) as f64);
    let are_products = ranks.all(share.is_empty() || share.shape().len() > 1)?;
    if all == 0 || size == 1 || is_even && are_products {
        return Ok((share.clone(), None));
    }
    let is_long = |product: &Points| product.shape()[0] >= ROWS_PER_RANK * size;
    let product = if are_products { as_product(ranks, share)?.filter(is_long) } else { None };
    let Some(product) = product else {
        let shuffle = Bisection::new(ranks, share.coords(), all)?.shuffle(ranks, share.coords())?;
        return Ok((shuffle.points(ranks, share.coords())?, Some(shuffle)));
    };
    let ends: Vec<usize> = (0..size).map(|rank| part_of(&product, rank, size).1.end).collect();
    let owners = shares[ranks.rank()].clone().map(|place| ends.partition_point(|&end| end <= place));
    Ok((part_of(&product, ranks.rank(), size).0, Some(Shuffle::new(ranks, (0..).zip(owners))?)))
}

/// What brings the values at the `wanted` places, which ascend, from the `shares` that have them.
fn fetching(ranks: &Ranks<'_>, shares: &[Range<usize>], wanted: &[u32]) -> Result<Shuffle, Error> {
    let before = |place: usize| wanted.partition_point(|&own| (own as usize) < place);
    let requests = ranks.exchange(|rank| &wanted[before(shares[rank].start)..before(shares[rank].end)])?;
    let first = shares[ranks.rank()].start as u32;
    let of_rank =
        |(rank, places): (usize, Vec<u32>)| places.into_iter().map(move |place| (place - first, rank));
    Shuffle::new(ranks, requests.into_iter().enumerate().flat_map(of_rank))
}
