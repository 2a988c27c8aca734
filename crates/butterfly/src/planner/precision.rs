//! Where values may be rounded to `f32`. Phases always stay in `f64`.

use crate::Wing;

/// The least tolerance at which rounding to `f32` on every level stays a small part of the error.
pub(crate) const LEAST_TO_COMPUTE: f64 = 4e-6;
/// The same if only stored values are rounded, and sums are in `f64`.
pub(crate) const LEAST_TO_STORE: f64 = 5e-7;

/// Whether the sums of `wing` are short enough for `f32`. Terms that are all alike, as for a constant
/// input, round the same way, so that error grows with their number, not with its root.
pub(crate) fn sums_are_short(wing: &Wing, tolerance: f64) -> bool {
    let longest =
        |partition: &ibf_trees::Partition| partition.ranges().map(|range| range.len()).max().unwrap_or(0);
    let (first, last) = (&wing.levels[0], &wing.levels[wing.levels.len() - 1]);
    // Nodes and targets are summed in runs of about this many, and then the runs.
    let runs = (first.grid.size() * first.boxes.partition().len().div_ceil(8))
        .max(longest(last.boxes.partition()))
        / 32;
    longest(&first.clusters).max(runs) as f64 * f64::from(f32::EPSILON) <= 4.0 * tolerance
}
