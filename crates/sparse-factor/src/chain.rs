//! Neighbouring factors that are block diagonal in the same places, as those of a butterfly's subtrees
//! are. One thread takes a diagonal segment through all of them, so the vectors between stay in its cache.

use std::ops::Range;

use crate::{Direction, Factor};

/// With fewer segments, sharing each factor among the threads is better.
const LEAST_SEGMENTS: usize = 16;
/// A segment holds at least this many entries, and there are at most this many.
const LEAST_ENTRIES: usize = 16_384;
const MOST_SEGMENTS: usize = 512;

/// A place where a factor falls into two: all blocks before `block` lie above `row` and left of `col`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seam {
    pub(crate) block: u32,
    pub(crate) row: u32,
    pub(crate) col: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Chain {
    pub(crate) factors: Range<usize>,
    /// The ends of the segments, each as a seam of every factor. Empty for a factor on its own.
    pub(crate) borders: Vec<Vec<Seam>>,
}

/// Groups all of `factors` into chains, from left to right.
pub(crate) fn chains(factors: &[Factor]) -> Vec<Chain> {
    let (all, mut chains, mut start) = (factors.iter().map(seams).collect::<Vec<_>>(), Vec::new(), 0);
    while start < factors.len() {
        let (mut borders, mut end): (Vec<Vec<Seam>>, _) =
            (all[start].iter().map(|&seam| vec![seam]).collect(), start + 1);
        while let Some(next) = all.get(end) {
            let follows = |border: &Vec<Seam>| {
                next.binary_search_by_key(&border[border.len() - 1].col, |seam| seam.row)
                    .ok()
                    .map(|found| next[found])
            };
            if borders.iter().filter_map(follows).count() + 1 < LEAST_SEGMENTS {
                break;
            }
            borders.retain_mut(|border| follows(border).map(|seam| border.push(seam)).is_some());
            end += 1;
        }
        let chain = &factors[start..end];
        let segments =
            (chain.iter().map(Factor::entries).sum::<usize>() / LEAST_ENTRIES).clamp(1, MOST_SEGMENTS);
        let step = (borders.len() + 1).div_ceil(segments);
        let first = vec![Seam { block: 0, row: 0, col: 0 }; chain.len()];
        let last = chain
            .iter()
            .map(|factor| Seam {
                block: factor.places.len() as u32,
                row: factor.nrows() as u32,
                col: factor.ncols() as u32,
            })
            .collect();
        let inner = borders.into_iter().skip(step - 1).step_by(step);
        chains.push(Chain {
            factors: start..end,
            borders: if chain.len() > 1 {
                [first].into_iter().chain(inner).chain([last]).collect()
            } else {
                Vec::new()
            },
        });
        start = end;
    }
    chains
}

fn seams(factor: &Factor) -> Vec<Seam> {
    let ranges = || factor.places.iter().map(|place| place.ranges(factor.stored(Direction::Forward)));
    let mut corner = (usize::MAX, usize::MAX);
    let from_here_on = ranges().rev().map(|(rows, cols)| {
        corner = (corner.0.min(rows.start), corner.1.min(cols.start));
        corner
    });
    let (corners, mut reach, mut seams) = (from_here_on.collect::<Vec<_>>(), (0, 0), Vec::new());
    for (block, ((rows, cols), &(row, col))) in ranges().zip(corners.iter().rev()).enumerate() {
        if block > 0 && reach.0 <= row && reach.1 <= col {
            seams.push(Seam { block: block as u32, row: row as u32, col: col as u32 });
        }
        reach = (reach.0.max(rows.end), reach.1.max(cols.end));
    }
    seams
}
