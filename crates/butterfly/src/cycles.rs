//! How strongly the phase couples each axis of the targets to each axis of the sources.

use ibf_kernel::{Problem, Side};
use ibf_trees::{Bounds, Coords, CoordsBuf};

/// Some points of both sides, with the phase between them.
pub(crate) struct Survey<'a> {
    problem: &'a Problem,
    points: [CoordsBuf; 2],
    bounds: &'a [Bounds; 2],
}

impl<'a> Survey<'a> {
    pub(crate) fn new(problem: &'a Problem, indices: [&[u32]; 2], bounds: &'a [Bounds; 2]) -> Self {
        Self {
            problem,
            points: [
                problem.targets().coords().select(indices[0]),
                problem.sources().coords().select(indices[1]),
            ],
            bounds,
        }
    }

    /// `|∂²Φ / ∂x_a ∂ξ_b|` times the widths of both bounds: the cycles that the two axes would make
    /// over them. The differences span `step` of the widths. Returns the root mean square and the
    /// maximum over the pairs where the phase is defined.
    pub(crate) fn cycles(&self, (a, b): (usize, usize), step: f64) -> (f64, f64) {
        let (x, xi) = (self.moved(0, a, step), self.moved(1, b, step));
        let corners =
            [(&x, &xi), (&x, &self.points[1]), (&self.points[0], &xi), (&self.points[0], &self.points[1])];
        let [both, first, second, neither] = corners.map(|(x, xi)| phases(self.problem, x.view(), xi.view()));
        let mixed =
            (0..both.len()).map(|k| ((both[k] - first[k]) - (second[k] - neither[k])).abs() / (step * step));
        let mixed: Vec<f64> = mixed.filter(|cycles| cycles.is_finite()).collect();
        (root_mean_square(&mixed), mixed.iter().copied().fold(0.0, f64::max))
    }

    /// For each axis of the sources, how much one unit along it changes the way Φ varies with `x`.
    pub(crate) fn weights(&self) -> Vec<f64> {
        const STEP: f64 = 1.0 / 32.0;
        let (targets, sources) = (self.points[0].view(), self.points[1].view());
        let plain = phases(self.problem, targets, sources);
        let spread = |axis: usize| {
            let change: Vec<f64> = phases(self.problem, targets, self.moved(1, axis, STEP).view())
                .iter()
                .zip(&plain)
                .map(|(a, b)| a - b)
                .collect();
            let other = |k: usize| (k + targets.len() / 2 * sources.len()) % change.len();
            let next = |k: usize| (k + sources.len()) % change.len();
            let differences =
                (0..change.len()).flat_map(|k| [change[k] - change[other(k)], change[k] - change[next(k)]]);
            root_mean_square(&differences.filter(|value| value.is_finite()).collect::<Vec<_>>())
        };
        let spreads: Vec<f64> = (0..sources.dim()).map(spread).collect();
        // No axis is ignored, since a sample can miss where it matters.
        let least = 1e-4 * spreads.iter().copied().fold(1e-12, f64::max);
        let weight = |axis: usize| spreads[axis].max(least) / self.bounds[1].half_width(axis);
        (0..sources.dim()).map(weight).map(|weight| if weight.is_finite() { weight } else { 0.0 }).collect()
    }

    /// The targets, and then the same moved a little along each axis in turn.
    pub(crate) fn stencil(&self) -> CoordsBuf {
        let targets = self.points[0].view();
        let moved: Vec<CoordsBuf> = (0..targets.dim()).map(|axis| self.moved(0, axis, 1.0 / 32.0)).collect();
        CoordsBuf::from_axes(targets.dim(), |axis, out| {
            out.extend_from_slice(targets.axis(axis));
            moved.iter().for_each(|points| out.extend_from_slice(points.view().axis(axis)));
        })
    }

    /// The points of one side, moved towards the middle along `axis`.
    fn moved(&self, side: usize, axis: usize, step: f64) -> CoordsBuf {
        let (points, bounds) = (self.points[side].view(), &self.bounds[side]);
        let shift = |value: f64| (2.0 * step * bounds.half_width(axis)).copysign(bounds.centre(axis) - value);
        CoordsBuf::from_axes(points.dim(), |other, out| {
            out.extend(
                points
                    .axis(other)
                    .iter()
                    .map(|&value| if other == axis { value + shift(value) } else { value }),
            );
        })
    }
}

/// The indices of a sample of each side.
pub(crate) fn samples(problem: &Problem, count: usize, seed: u64) -> [Vec<u32>; 2] {
    [
        problem.representatives(Side::Targets, count, seed),
        problem.representatives(Side::Sources, count, !seed),
    ]
}

/// Whether the kernel is finite at the nodes and the corners of all boxes of `level`, for `sources`.
pub(crate) fn defined_on(problem: &Problem, level: &crate::Level, sources: Coords<'_>) -> bool {
    let (boxes, dim) = (level.boxes.partition().len(), problem.targets().dim());
    let corners =
        CoordsBuf::from_axes(dim, |axis, out| {
            for (centre, half) in (0..boxes).map(|index| level.boxes.interval(index, axis)) {
                out.extend((0..1 << dim).map(|corner| {
                    centre + if corner >> axis & 1 == 1 { 0.9999 * half } else { -0.9999 * half }
                }));
            }
        });
    let finite = |points: CoordsBuf| problem.require_finite(points.view(), sources).is_ok();
    finite(corners) && (0..boxes).all(|index| finite(level.nodes(index..index + 1)))
}

/// Φ for all pairs, with the sources fastest.
pub(crate) fn phases(problem: &Problem, x: Coords<'_>, xi: Coords<'_>) -> Vec<f64> {
    let mut phases = vec![0.0; x.len() * xi.len()];
    problem.phases(x, xi, Side::Sources, &mut phases);
    phases
}

pub(crate) fn root_mean_square(values: &[f64]) -> f64 {
    let largest = values.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest));
    largest
        * (values.iter().map(|value| (value / largest).powi(2)).sum::<f64>() / values.len().max(1) as f64)
            .sqrt()
}
