//! The few points from which a part of the matrix is judged.

use ibf_kernel::{PerSide, Problem, Side};
use ibf_trees::{Bounds, Coords};

use crate::tuning::probes::{LINES, SURVEYED_SOURCES};

/// Corners are told apart along at most this many axes, since each adds a member to every probe.
const AXES_OF_CORNERS: usize = 3;

/// Their places among the points of the part.
pub(super) struct Samples {
    /// The targets that probe lines pass through.
    pub(super) line_targets: Vec<u32>,
    /// The extreme targets, at which the steepest sources are sought.
    pub(super) extreme_targets: Vec<u32>,
    /// The sources that every level probes.
    pub(super) extreme_sources: Vec<u32>,
    /// Those, and more from all through the list.
    pub(super) spread_sources: Vec<u32>,
}

impl Samples {
    pub(super) fn draw(part: &Problem, witnesses: &PerSide<Vec<u32>>, seed: u64) -> Self {
        // Each of these lists holds the extreme points, besides `count` random ones.
        let sample =
            |side: Side, count| [part.representatives(side, count, seed), witnesses[side].clone()].concat();
        let extreme_sources = sample(Side::Sources, 0);
        let middle_of =
            |stretch: usize| ((2 * stretch + 1) * part.sources().len() / (2 * SURVEYED_SOURCES)) as u32;
        Self {
            line_targets: sample(Side::Targets, LINES),
            extreme_targets: sample(Side::Targets, 1),
            spread_sources: extreme_sources
                .iter()
                .copied()
                .chain((0..SURVEYED_SOURCES).rev().map(middle_of))
                .collect(),
            extreme_sources,
        }
    }
}

/// For each corner of `bounds`, the nearest of the `points` that lie on no face. Beside a rough place, a kernel can be
/// smooth on a face and hardest right next to it: `√(τ² + h²)` is linear in `h` for `τ = 0`, and bends sharply for a small `τ`.
pub(super) fn inner_corners(points: Coords<'_>, bounds: &Bounds) -> Vec<u32> {
    let (mut corners, mut distances) = (vec![0u8; points.len()], vec![0.0; points.len()]);
    for (number, axis) in (0..points.dim()).filter(|&axis| bounds.half_width(axis) > 0.0).enumerate() {
        let (lower, upper, half_width) =
            (bounds.lower()[axis], bounds.upper()[axis], bounds.half_width(axis));
        for ((value, corner), distance) in points.axis(axis).iter().zip(&mut corners).zip(&mut distances) {
            let gap = (value - lower).min(upper - value);
            *distance += if gap > 0.0 { gap / half_width } else { f64::INFINITY };
            *corner |= u8::from(number < AXES_OF_CORNERS && upper - value < value - lower) << number;
        }
    }
    let mut nearest = [(f64::INFINITY, None); 1 << AXES_OF_CORNERS];
    for (place, (corner, distance)) in (0..).zip(corners.into_iter().zip(distances)) {
        if distance < nearest[usize::from(corner)].0 {
            nearest[usize::from(corner)] = (distance, Some(place));
        }
    }
    nearest.into_iter().filter_map(|(_, place)| place).collect()
}

#[cfg(test)]
mod tests {
    use ibf_workloads::grid;

    use super::*;

    #[test]
    fn inner_corners_are_one_step_inside_and_a_flat_axis_has_no_faces() {
        let found = |axes: &[(f64, f64, usize)]| {
            let points = grid(axes);
            inner_corners(points.coords(), &Bounds::of(points.coords()))
        };
        assert_eq!(found(&[(0.0, 1.0, 10), (5.0, 5.0, 1), (-3.0, 9.0, 10)]), [11, 81, 18, 88]);
        assert!(found(&[(0.0, 1.0, 10), (0.0, 1.0, 2)]).is_empty());
    }
}
