//! The occupied cells of one depth, over all ranks, and which rank owns each.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use ibf_kernel::{Error, Points, Ranks};
use ibf_trees::{Coords, MAX_DIM};

use crate::cells::Cells;

/// It is the same on all ranks.
pub(super) struct Census {
    /// The cells, in the order of their keys.
    entries: Vec<Entry>,
    dim: usize,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    key: u64,
    points: u64,
    /// The point that stands for the cell, and how far that is from its middle.
    delegate: [f64; MAX_DIM],
    distance: f64,
}

impl Census {
    /// Counts the `points` of all ranks in the `cells` of this `depth`. Distances are by `weights`.
    pub(super) fn take(
        ranks: &Ranks<'_>,
        points: Coords<'_>,
        (cells, depth): (&Cells, usize),
        weights: &[f64],
    ) -> Result<Self, Error> {
        let depths = cells.depths(depth);
        let entry = |(index, key): (usize, u64)| {
            let delegate = points.point(index);
            let off_middle = |(axis, weight): (usize, &f64)| {
                let cell = cells.root.cell(axis, depths[axis], delegate[axis]);
                weight * (delegate[axis] - cells.root.interval(axis, depths[axis], cell).0).abs()
            };
            Entry { key, points: 1, delegate, distance: weights.iter().enumerate().map(off_middle).sum() }
        };
        // Each cell is totalled by one rank, so that none gets a list from every other.
        let mut by_rank = vec![Vec::new(); ranks.size()];
        for entry in merged(cells.keys(points, depth)?.into_iter().enumerate().map(entry)) {
            by_rank[(entry.key % ranks.size() as u64) as usize].push(entry);
        }
        let totals = merged(ranks.exchange(|rank| &by_rank[rank])?.into_iter().flatten());
        Ok(Self { entries: merged(ranks.all_gather(&totals)?.into_iter().flatten()), dim: points.dim() })
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// The points in some `cells`.
    pub(super) fn points(&self, cells: Range<usize>) -> usize {
        self.entries[cells].iter().map(|entry| entry.points as usize).sum()
    }

    /// One point of each cell.
    pub(super) fn delegates(&self) -> Result<Points, Error> {
        let rows: Vec<f64> =
            self.entries.iter().flat_map(|entry| &entry.delegate[..self.dim]).copied().collect();
        Ok(Points::new(self.dim, &rows)?)
    }

    /// The number of the cell with this `key`.
    pub(super) fn find(&self, key: u64) -> usize {
        self.entries.partition_point(|entry| entry.key < key)
    }

    /// The cells in `count` consecutive runs of about equal work. Half of the work is taken to go with the cells,
    /// and half with the points.
    pub(super) fn divide(&self, count: usize) -> Vec<Range<usize>> {
        let (cells, points) = (self.len() as f64, self.points(0..self.len()) as f64);
        let mut before = 0.0;
        let run_of = |entry: &Entry| {
            let work = 0.5 / cells + 0.5 * entry.points as f64 / points;
            before += work;
            (((before - 0.5 * work) * count as f64) as usize).min(count - 1)
        };
        let runs: Vec<usize> = self.entries.iter().map(run_of).collect();
        let start = |run: usize| runs.partition_point(|&other| other < run);
        (0..count).map(|run| start(run)..start(run + 1)).collect()
    }
}

/// One entry for each key, ascending.
fn merged(entries: impl Iterator<Item = Entry>) -> Vec<Entry> {
    let mut by_key = BTreeMap::new();
    for entry in entries {
        let known = by_key.entry(entry.key).or_insert(Entry { points: 0, ..entry });
        let nearer = if entry.distance < known.distance { entry } else { *known };
        *known = Entry { points: known.points + entry.points, ..nearer };
    }
    by_key.into_values().collect()
}
