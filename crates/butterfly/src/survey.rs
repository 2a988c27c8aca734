//! How strongly the phase couples each axis of the targets to each axis of the sources, from a few points.

use ibf_kernel::{PerSide, Problem, Side};
use ibf_trees::{Bounds, Coords, CoordsBuf};

use crate::Level;
use crate::tuning::probes::{LEAST_WEIGHT, STEP};

/// Some points of both sides.
pub(crate) struct Survey<'a> {
    problem: &'a Problem,
    points: PerSide<CoordsBuf>,
    bounds: &'a PerSide<Bounds>,
}

/// The cycles that two axes make over their whole widths, among the surveyed pairs of points.
pub(crate) struct Cycles {
    /// The root mean square.
    pub(crate) typical: f64,
    pub(crate) most: f64,
}

impl<'a> Survey<'a> {
    pub(crate) fn new(
        problem: &'a Problem,
        indices: &PerSide<Vec<u32>>,
        bounds: &'a PerSide<Bounds>,
    ) -> Self {
        Self {
            problem,
            points: PerSide::from_fn(|side| problem.points(side).coords().select(&indices[side])),
            bounds,
        }
    }

    /// `|∂²Φ / ∂x ∂ξ|` along one axis of each side, times both widths, where the phase is defined. The
    /// differences span `step` of the widths.
    pub(crate) fn cycles(&self, axes: PerSide<usize>, step: f64) -> Cycles {
        let moved = PerSide::from_fn(|side| self.moved(side, axes[side], step));
        let phases = |x: &CoordsBuf, xi: &CoordsBuf| phases(self.problem, x.view(), xi.view());
        let change_along_sources =
            |x| difference(&phases(x, &moved.sources), &phases(x, &self.points.sources));
        let mixed =
            difference(&change_along_sources(&moved.targets), &change_along_sources(&self.points.targets));
        let cycles: Vec<f64> =
            mixed.iter().map(|turns| turns.abs() / (step * step)).filter(|c| c.is_finite()).collect();
        Cycles { typical: root_mean_square(&cycles), most: cycles.iter().copied().fold(0.0, f64::max) }
    }

    /// For each axis of the sources, how much one unit along it changes the way Φ varies with `x`.
    pub(crate) fn source_weights(&self) -> Vec<f64> {
        let effects: Vec<f64> = (0..self.bounds.sources.dim()).map(|axis| self.effect_of(axis)).collect();
        // If no axis has any effect, they weigh by their widths alone.
        let least = LEAST_WEIGHT * effects.iter().copied().fold(1e-12, f64::max);
        let weight = |axis: usize| effects[axis].max(least) / self.bounds.sources.half_width(axis);
        (0..effects.len()).map(weight).map(|weight| if weight.is_finite() { weight } else { 0.0 }).collect()
    }

    /// How much the change of Φ along one `axis` of the sources differs from target to target.
    fn effect_of(&self, axis: usize) -> f64 {
        let (targets, sources) = (self.points.targets.view(), self.points.sources.view());
        let moved = phases(self.problem, targets, self.moved(Side::Sources, axis, STEP).view());
        let change = difference(&moved, &phases(self.problem, targets, sources));
        // Each target is compared with the next one, and with the one half the list away.
        let mut differences = Vec::new();
        for offset in [1, targets.len() / 2] {
            let mut others = change.clone();
            others.rotate_left(offset * sources.len());
            differences.extend(difference(&change, &others).into_iter().filter(|value| value.is_finite()));
        }
        root_mean_square(&differences)
    }

    /// The targets, with copies that are moved a little along each axis.
    pub(crate) fn stencil(&self) -> Stencil {
        let targets = self.points.targets.view();
        let moved: Vec<CoordsBuf> =
            (0..targets.dim()).map(|axis| self.moved(Side::Targets, axis, STEP)).collect();
        Stencil(CoordsBuf::from_axes(targets.dim(), |axis, out| {
            out.extend_from_slice(targets.axis(axis));
            moved.iter().for_each(|points| out.extend_from_slice(points.view().axis(axis)));
        }))
    }

    /// The points of one side, moved towards the middle by `step` of the width of `axis`.
    fn moved(&self, side: Side, axis: usize, step: f64) -> CoordsBuf {
        let (points, bounds) = (self.points[side].view(), &self.bounds[side]);
        let shift = |value: f64| (2.0 * step * bounds.half_width(axis)).copysign(bounds.centre(axis) - value);
        CoordsBuf::from_axes(points.dim(), |other, out| {
            let moved = |&value: &f64| if other == axis { value + shift(value) } else { value };
            out.extend(points.axis(other).iter().map(moved));
        })
    }
}

/// Some targets, and then the same moved a little along each axis in turn.
pub(crate) struct Stencil(CoordsBuf);

impl Stencil {
    pub(crate) fn points(&self) -> Coords<'_> {
        self.0.view()
    }

    /// Given a row of `values` for each point: for each axis, the most that each column changes along it.
    pub(crate) fn largest_changes<'a>(&self, values: &'a [f64]) -> impl Iterator<Item = Vec<f64>> + use<'a> {
        let columns = values.len() / self.points().len();
        let (plain, moved) = values.split_at(values.len() / (self.points().dim() + 1));
        moved.chunks(plain.len()).map(move |moved| {
            let mut largest = vec![0.0; columns];
            for (moved, plain) in moved.chunks(columns).zip(plain.chunks(columns)) {
                for (largest, change) in
                    largest.iter_mut().zip(moved.iter().zip(plain).map(|(a, b)| (a - b).abs()))
                {
                    *largest = if change > *largest { change } else { *largest };
                }
            }
            largest
        })
    }
}

/// Whether the kernel is finite at the nodes and the corners of all boxes of `level`, for `sources`.
pub(crate) fn defined_on(problem: &Problem, level: &Level, sources: Coords<'_>) -> bool {
    /// Corners are taken just inside, since a kernel may be defined up to the edge and not on it.
    const INSIDE: f64 = 0.9999;
    let (boxes, dim) = (level.boxes.partition().len(), problem.targets().dim());
    let corners = CoordsBuf::from_axes(dim, |axis, out| {
        for (centre, half) in (0..boxes).map(|index| level.boxes.interval(index, axis)) {
            out.extend(corners(dim, axis, centre, INSIDE * half));
        }
    });
    let finite = |points: CoordsBuf| problem.require_finite(points.view(), sources).is_ok();
    finite(corners) && (0..boxes).all(|index| finite(level.nodes(index..index + 1)))
}

/// Coordinate `axis` of each corner of a box of `dim` axes, which has this `centre` and `half` width there.
pub(crate) fn corners(dim: usize, axis: usize, centre: f64, half: f64) -> impl Iterator<Item = f64> {
    // Bit `axis` of a corner's number says at which end it lies.
    (0..1 << dim).map(move |corner| if corner >> axis & 1 == 1 { centre + half } else { centre - half })
}

/// Φ for all pairs, with the sources fastest.
pub(crate) fn phases(problem: &Problem, x: Coords<'_>, xi: Coords<'_>) -> Vec<f64> {
    let mut phases = vec![0.0; x.len() * xi.len()];
    problem.phases(x, xi, Side::Sources, &mut phases);
    phases
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// Scaled by the largest value, so that no square overflows.
fn root_mean_square(values: &[f64]) -> f64 {
    let largest = values.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest));
    let squares: f64 = values.iter().map(|value| (value / largest).powi(2)).sum();
    largest * (squares / values.len().max(1) as f64).sqrt()
}

#[cfg(test)]
mod tests {
    use ibf_workloads::{erased, grid};

    use super::*;

    #[test]
    fn cycles_and_weights_follow_the_mixed_derivatives() {
        // The last term belongs to one side, and couples nothing.
        let phase = |x: &[f64], xi: &[f64]| x[0] * (xi[0] + 4.0 * xi[1]) + 1e3 * xi[0] * xi[0];
        let problem =
            Problem::new(erased::phase(phase), grid(&[(0.0, 2.0, 4)]), grid(&[(0.0, 10.0, 2); 2])).unwrap();
        let bounds = PerSide::from_fn(|side| Bounds::of(problem.points(side).coords()));
        let survey = Survey::new(&problem, &PerSide::from_fn(|_| vec![0, 1, 2, 3]), &bounds);
        let cycles = survey.cycles(PerSide { targets: 0, sources: 1 }, 0.01);
        assert!((cycles.typical - 80.0).abs() < 1e-4 && (cycles.most - 80.0).abs() < 1e-4);
        let weights = survey.source_weights();
        assert!((weights[1] / weights[0] - 4.0).abs() < 1e-6);
    }
}
