//! The skeleton of one group of candidates on one box: found on sampled rows, and tested on fresh ones.
//!
//! A kink or a pole that only cuts the corner of a block changes few rows, and fresh rows mostly miss them. But if a
//! sampled row lies there, it is *lonely*: it alone settles a part of the skeleton. So the rows around each lonely
//! one are tested too.

use faer::{Mat, MatRef, c64};
use ibf_cpu::sort;
use ibf_kernel::{Error, Problem};
use ibf_lowrank::{Compressor, Truncation};
use ibf_trees::Coords;

use super::tuning::{
    CUT, FRESH_ROWS, LEVEL_ERROR_SHARE, LONELY, MAX_LONELY, MAX_MENDINGS, MORE_ROWS, OVERSAMPLING, STRIDE,
};
use crate::assembly::{Sampler, compressed};

/// The error that one skeleton may have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    /// As a share of the size of the entries: half of those of its block, and half of typical ones. So a block
    /// that is almost zero needs no skeleton, and the errors of all blocks add up to this share of the matrix.
    pub(super) share: f64,
    /// Entries are measured in this unit, so that their squares stay in range.
    pub(super) unit: f64,
    /// The mean square of a typical entry, in that unit.
    pub(super) typical: f64,
}

/// The rows that stand for a box, in the order in which they are to be used.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub(super) points: Coords<'a>,
    /// All rows of the box, in an order that keeps neighbours together.
    pub(super) all: Coords<'a>,
    /// Where those that stand for it lie among them. It is empty if no neighbours are to be tested.
    pub(super) places: &'a [u32],
}

/// Sources that already stand for others.
#[derive(Clone, Copy)]
pub(super) struct Candidates<'a> {
    pub(super) points: Coords<'a>,
    /// For each, the size of what it is multiplied with, for an input of size 1.
    pub(super) weights: &'a [f64],
    /// The number of sources that they stand for.
    pub(super) sources: usize,
}

/// `K[:, order[rank..]] ≈ K[:, order[..rank]] · t`, where `rank` is the height of `t`.
pub(super) struct Skeleton {
    pub(super) order: Vec<u32>,
    pub(super) t: Mat<c64>,
}

/// Finds one skeleton after another, reusing its storage.
#[derive(Default)]
pub(super) struct Finder {
    sampler: Sampler,
    compressor: Compressor,
    /// The rows so far, one after another, with each column times its weight.
    block: Vec<c64>,
    /// See [`Compressor::confirmations`]. It is for the rows that the last skeleton was fitted on.
    confirmations: Vec<f64>,
}

/// A row near a lonely one.
struct Neighbour {
    place: u32,
    /// About how many rows are nearer to it than to any other that is tested.
    stands_for: f64,
}

impl Rows<'_> {
    /// How many to evaluate at first, the fresh ones included, if the rank should be about `rank`.
    pub(super) fn first_count(&self, rank: usize, factor: usize) -> usize {
        let fitted = (OVERSAMPLING * rank as f64) as usize + FRESH_ROWS;
        self.rounded_up(fitted.saturating_mul(factor).saturating_add(FRESH_ROWS))
    }

    /// If only a few would be left, they are taken too: with all rows, no test is needed.
    fn rounded_up(&self, count: usize) -> usize {
        if count.saturating_add(FRESH_ROWS) >= self.points.len() { self.points.len() } else { count }
    }
}

impl Skeleton {
    /// The one that keeps each of `count` candidates.
    pub(super) fn whole(count: usize) -> Self {
        Self { order: (0..count as u32).collect(), t: Mat::zeros(count, 0) }
    }

    pub(super) fn rank(&self) -> usize {
        self.t.nrows()
    }

    /// The weights of the skeleton, given those of the candidates.
    pub(super) fn weights<'a>(&'a self, before: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let square = |place: &u32| before[*place as usize].powi(2);
        let (kept, dropped) = self.order.split_at(self.rank());
        self.t.row_iter().zip(kept).map(move |(row, own)| {
            row.iter()
                .zip(dropped)
                .fold(square(own), |sum, (t, other)| sum + t.norm_sqr() * square(other))
                .sqrt()
        })
    }
}

impl Finder {
    /// The skeleton of `candidates`, given the kernel on the `first` of the `rows`. If those run out before one
    /// passes its test, all candidates are kept.
    pub(super) fn find(
        &mut self,
        problem: &Problem,
        allowance: Allowance,
        rows: Rows<'_>,
        candidates: Candidates<'_>,
        first: MatRef<'_, c64>,
    ) -> Result<Skeleton, Error> {
        let width = candidates.points.len();
        self.block.clear();
        append_weighted(&mut self.block, first, candidates.weights, allowance.unit);
        // The places of the neighbours that have joined the block, ahead of the sampled rows.
        let (mut joined, mut mendings) = (Vec::new(), 0);
        loop {
            let height = self.block.len() / width - joined.len();
            let is_last = height == rows.points.len();
            let allowed = allowance.per_row(&self.block, candidates)?;
            let has_all = height == rows.all.len();
            let fitted = joined.len()
                + if has_all {
                    height
                } else {
                    first_fresh(&self.block[joined.len() * width..], width, allowed)
                };
            let skeleton = self.fit(fitted, width, CUT * CUT * allowed * fitted as f64)?;
            let fresh = &self.block[fitted * width..];
            if skeleton.rank() == width || has_all {
                return Ok(without_weights(skeleton, candidates.weights));
            } else if squared_error(&skeleton, fresh) <= allowed * (fresh.len() / width) as f64 {
                let neighbours = self.neighbours(rows, &joined, height);
                let mut near = Vec::new();
                if !neighbours.is_empty() {
                    let points = rows.all.select(&neighbours.iter().map(|row| row.place).collect::<Vec<_>>());
                    let entries = self.sampler.kernel(problem, points.view(), candidates.points, &[])?;
                    append_weighted(&mut near, entries, candidates.weights, allowance.unit);
                }
                let errors = near
                    .chunks(width)
                    .zip(&neighbours)
                    .map(|(entries, row)| row.stands_for * squared_error(&skeleton, entries));
                if errors.sum::<f64>() <= allowed * rows.all.len() as f64 {
                    return Ok(without_weights(skeleton, candidates.weights));
                } else if mendings == MAX_MENDINGS {
                    return Ok(Skeleton::whole(width));
                }
                mendings += 1;
                self.block.splice(..0, near);
                joined.splice(..0, neighbours.iter().map(|row| row.place));
                continue;
            } else if is_last {
                return Ok(Skeleton::whole(width));
            }
            let more = rows.points.slice(height..rows.rounded_up((MORE_ROWS * height as f64) as usize + 1));
            let entries = self.sampler.kernel(problem, more, candidates.points, &[])?;
            append_weighted(&mut self.block, entries, candidates.weights, allowance.unit);
        }
    }

    /// The rows around the loneliest of those that the last skeleton was fitted on, at ever larger distances up to
    /// that between sampled rows. The block has the `joined` ones, and then this many of the `rows`.
    fn neighbours(&self, rows: Rows<'_>, joined: &[u32], height: usize) -> Vec<Neighbour> {
        let Some(sampled) = rows.places.get(..height) else { return Vec::new() };
        let known = || joined.iter().chain(sampled).copied();
        let mut lonely: Vec<(f64, u32)> =
            self.confirmations.iter().copied().zip(known()).filter(|row| row.0 < LONELY).collect();
        sort::by_key(&mut lonely, |&(confirmation, _)| confirmation);
        let mut found: Vec<Neighbour> = Vec::new();
        for &(_, centre) in lonely.iter().take(MAX_LONELY) {
            let distances = std::iter::successors(Some(1), |distance| Some(distance * STRIDE));
            for distance in distances.take_while(|&distance| distance <= STRIDE * rows.all.len() / height) {
                for place in [(centre as usize).checked_sub(distance), Some(centre as usize + distance)] {
                    let place = place.filter(|&place| place < rows.all.len()).map(|place| place as u32);
                    let is_new = |place: &u32| {
                        known().chain(found.iter().map(|row| row.place)).all(|other| other != *place)
                    };
                    found.extend(
                        place.filter(is_new).map(|place| Neighbour { place, stands_for: distance as f64 }),
                    );
                }
            }
        }
        found
    }

    /// The smallest skeleton whose squared error on the first rows is at most `allowed`.
    fn fit(&mut self, height: usize, width: usize, allowed: f64) -> Result<Skeleton, Error> {
        let entries = &self.block[..height * width];
        let whole: f64 = entries.iter().map(c64::norm_sqr).sum();
        if whole <= allowed {
            self.confirmations.clear();
            return Ok(Skeleton { t: Mat::zeros(0, width), ..Skeleton::whole(width) });
        }
        let truncation = Truncation::frobenius((allowed / whole).sqrt()).map_err(compressed)?;
        let block = MatRef::from_row_major_slice(entries, height, width);
        let found = self.compressor.interpolative(block, truncation).map_err(compressed)?;
        let skeleton = Skeleton { order: found.permutation().to_vec(), t: found.matrix().to_owned() };
        self.compressor.confirmations(&mut self.confirmations);
        Ok(skeleton)
    }
}

impl Allowance {
    /// For this `goal`, and a tree of targets of this `depth`.
    pub(super) fn share(goal: f64, depth: u32) -> f64 {
        LEVEL_ERROR_SHARE * goal / f64::from(depth + 1).sqrt()
    }

    /// The squared error that one row may have, for a `block` of weighted rows.
    fn per_row(
        &self,
        block: &[c64],
        Candidates { weights, sources, .. }: Candidates<'_>,
    ) -> Result<f64, Error> {
        let row = block.iter().map(c64::norm_sqr).sum::<f64>() / (block.len() / weights.len()) as f64;
        // Weights overstate the size of a row, since they leave out that its terms cancel.
        let overstated =
            (weights.iter().map(|weight| weight * weight).sum::<f64>() / sources as f64).max(1.0);
        let allowed = self.share.powi(2) * 0.5 * (row / overstated + self.typical * sources as f64);
        if allowed.is_finite() { Ok(allowed) } else { Err(Error::Overflow) }
    }
}

fn append_weighted(block: &mut Vec<c64>, entries: MatRef<'_, c64>, weights: &[f64], unit: f64) {
    let inverse = 1.0 / unit;
    for row in entries.row_iter() {
        block.extend(row.iter().zip(weights).map(|(entry, weight)| entry * inverse * weight));
    }
}

/// Where the rows of `block` start that are kept back for the test. A row whose own square is under the `allowed`
/// error would pass with any skeleton, so it does not count as one of the [`FRESH_ROWS`].
fn first_fresh(block: &[c64], width: usize, allowed: f64) -> usize {
    let can_fail = |row: &[c64]| row.iter().map(c64::norm_sqr).sum::<f64>() > allowed;
    let from_the_end = block.chunks_exact(width).enumerate().rev();
    from_the_end.filter(|(_, row)| can_fail(row)).nth(FRESH_ROWS - 1).map_or(0, |(place, _)| place)
}

/// The sum of the squared errors of `skeleton` on these rows.
fn squared_error(skeleton: &Skeleton, rows: &[c64]) -> f64 {
    let (kept, dropped) = skeleton.order.split_at(skeleton.rank());
    let mut sum = 0.0;
    for row in rows.chunks_exact(skeleton.order.len()) {
        let values: Vec<c64> = kept.iter().map(|&place| row[place as usize]).collect();
        for (column, &place) in dropped.iter().enumerate() {
            let found: c64 =
                values.iter().zip(skeleton.t.col_as_slice(column)).map(|(value, t)| value * t).sum();
            sum += (found - row[place as usize]).norm_sqr();
        }
    }
    sum
}

/// The skeleton of the kernel itself, from that of its weighted columns.
fn without_weights(mut skeleton: Skeleton, weights: &[f64]) -> Skeleton {
    let ordered: Vec<f64> = skeleton.order.iter().map(|&place| weights[place as usize]).collect();
    let (kept, dropped) = ordered.split_at(skeleton.rank());
    for (column, weight) in dropped.iter().enumerate() {
        skeleton.t.col_as_slice_mut(column).iter_mut().zip(kept).for_each(|(t, own)| *t *= own / weight);
    }
    skeleton
}

#[cfg(test)]
mod tests {
    use ibf_kernel::{ByValues, Points};

    use super::*;
    use crate::values::sample::GOLDEN;

    #[test]
    fn rows_that_are_zero_do_not_pass_for_a_test() {
        let kernel = |x: &[f64], xi: &[f64]| if x[0] > 0.0 { (30.0 * x[0] * xi[0]).cos() } else { 0.0 };
        // Too few rows for the rank, then as many of zeros as a test takes, then plenty.
        let (few, width) = (6, 40);
        let sign = |row| if (few..few + FRESH_ROWS).contains(&row) { -1.0 } else { 1.0 };
        let targets =
            Points::line((0..100).map(|row| sign(row) * (GOLDEN * (row + 1) as f64).fract())).unwrap();
        let sources = Points::line((0..width).map(|column| column as f64 / width as f64)).unwrap();
        let problem = Problem::new(ByValues::new(kernel), targets.clone(), sources.clone()).unwrap();

        let mut sampler = Sampler::default();
        let all = sampler.kernel(&problem, targets.coords(), sources.coords(), &[]).unwrap();
        let allowance = Allowance { share: 1e-8, unit: 1.0, typical: 0.5 };
        let rows = Rows { points: targets.coords(), all: targets.coords(), places: &[] };
        let candidates = Candidates { points: sources.coords(), weights: &vec![1.0; width], sources: width };
        let first = all.subrows(0, few + FRESH_ROWS);
        let skeleton = Finder::default().find(&problem, allowance, rows, candidates, first).unwrap();

        let mut entries = Vec::new();
        append_weighted(&mut entries, all, candidates.weights, 1.0);
        let error = squared_error(&skeleton, &entries).sqrt() / all.norm_l2();
        assert!(error < 1e-7 && skeleton.rank() < width / 2, "{error:e} at rank {}", skeleton.rank());
    }
}
