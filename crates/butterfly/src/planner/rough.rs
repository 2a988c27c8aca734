//! Finds kinks and singularities, which random probes miss once boxes are small.
//!
//! The phase itself, not its exponential, is interpolated along a line. The error of that is the
//! *roughness* of the interval. It vanishes within a few halvings where the phase is smooth, so the interval
//! is halved and the rougher half kept, until a spot is pinned down or the line proves smooth.

use std::f64::consts::TAU;

use ibf_chebyshev::Basis;
use ibf_kernel::timers;
use ibf_trees::{Bounds, Coords, CoordsBuf, MAX_DIM};

use super::lines::{Interpolant, Members, Sampler, along};
use crate::survey::corners;
use crate::tuning::probes::TESTS;
use crate::tuning::roughness::*;

/// A place where the kernel is not smooth along `axis`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spot {
    pub(super) axis: usize,
    pub(super) point: [f64; MAX_DIM],
    pub(super) roughness: f64,
}

pub(super) struct SpotFinder<'a> {
    sampler: &'a Sampler<'a>,
    /// The box around all targets.
    root: &'a Bounds,
    members: &'a Members,
    /// Roughness up to this does not count.
    noise: f64,
    interpolant: Interpolant,
    places: Vec<f64>,
}

/// The line along `axis` through one `point`.
#[derive(Clone, Copy)]
struct Line<'a> {
    point: Coords<'a>,
    axis: usize,
}

/// Part number `cell` of the `2^depth` equal parts of a line, with its roughness.
#[derive(Clone, Copy)]
struct Interval {
    depth: u32,
    cell: u64,
    roughness: f64,
}

impl<'a> SpotFinder<'a> {
    pub(super) fn new(sampler: &'a Sampler<'a>, root: &'a Bounds, members: &'a Members, noise: f64) -> Self {
        let interpolant = Interpolant::new(Basis::extrema(ORDER).expect("the order is in range"));
        let places = interpolant.places().iter().map(|place| place * INSIDE_ENDS).collect();
        Self { sampler, root, members, noise, interpolant, places }
    }

    /// The roughest spot along each axis that has one, on lines through `points` and near the corners.
    pub(super) fn spots(&self, points: Coords<'_>) -> Vec<Spot> {
        let _timer = timers::start("plan: rough spots");
        let points = self.with_corners(points);
        // With one axis, all points lie on the same line.
        let points = if self.root.dim() == 1 { points.view().slice(0..1) } else { points.view() };
        (0..self.root.dim()).filter_map(|axis| self.spot(points, axis)).collect()
    }

    /// A cone with its tip in a corner is straight along both edges, so lines also pass just inside.
    fn with_corners(&self, points: Coords<'_>) -> CoordsBuf {
        CoordsBuf::from_axes(self.root.dim(), |axis, out| {
            out.extend_from_slice(points.axis(axis));
            let reach = TOWARDS_CORNER * self.root.half_width(axis);
            out.extend(corners(self.root.dim(), axis, self.root.centre(axis), reach));
        })
    }

    fn spot(&self, points: Coords<'_>, axis: usize) -> Option<Spot> {
        let whole = Interval { depth: 0, cell: 0, roughness: f64::INFINITY };
        let lines = points.chunks(1).map(|(_, point)| Line { point, axis });
        let (line, survivor) = lines
            .map(|line| (line, self.descend(line, whole, SURVIVES)))
            .filter(|(_, interval)| interval.depth == SURVIVES)
            .max_by(|a, b| a.1.roughness.total_cmp(&b.1.roughness))?;
        if self.is_noise(line, survivor) {
            return None;
        }
        let smallest = self.descend(line, survivor, MOST_HALVINGS);
        let mut point = line.point.point(0);
        (point[axis], _) = self.root.interval(axis, smallest.depth, smallest.cell);
        Some(Spot { axis, point, roughness: survivor.roughness })
    }

    /// Keeps the rougher half of `interval` until `depth` is reached, or neither half is rough.
    fn descend(&self, line: Line<'_>, mut interval: Interval, depth: u32) -> Interval {
        while interval.depth < depth {
            let [lower, upper] =
                [0, 1].map(|half| self.measure(line, interval.depth + 1, 2 * interval.cell + half));
            let rougher = if upper.roughness > lower.roughness { upper } else { lower };
            if rougher.roughness <= self.noise {
                break;
            }
            interval = rougher;
        }
        interval
    }

    /// Whether a tiny interval in the other half of the line is about as rough. No cut helps against that.
    fn is_noise(&self, line: Line<'_>, found: Interval) -> bool {
        let parts = 1 << found.depth;
        let opposite = (found.cell + parts / 2) % parts;
        let elsewhere =
            self.measure(line, found.depth + NOISE_HALVINGS, (opposite << NOISE_HALVINGS) + NOISE_INTERVAL);
        found.roughness.is_finite() && elsewhere.roughness > NOISE_SHARE * found.roughness
    }

    /// The roughness is in radians for the phase, relative for the amplitude, and infinite in place of NaN.
    fn measure(&self, line: Line<'_>, depth: u32, cell: u64) -> Interval {
        let x = along(line.point, line.axis, &self.places, |_| self.root.interval(line.axis, depth, cell));
        let width = self.members.len();
        let turns = self.sampler.phase_differences(x.view(), self.members);
        let mut squares = self.interpolant.squared_errors(&turns, width, TAU);
        if self.sampler.problem.has_amplitude() {
            for part in self.sampler.amplitudes(x.view(), self.members) {
                squares +=
                    self.interpolant.squared_errors(&part, width, 1.0 / self.sampler.typical_amplitude);
            }
        }
        Interval {
            depth,
            cell,
            roughness: (squares / (width * TESTS.len()) as f64).sqrt().min(f64::INFINITY),
        }
    }
}

#[cfg(test)]
mod tests {
    use ibf_kernel::Problem;
    use ibf_workloads::{Function, erased, grid};

    use super::*;

    fn spots(phase: impl Function<f64>) -> Vec<Spot> {
        let problem =
            Problem::new(erased::phase(phase), grid(&[(0.0, 1.0, 3); 2]), grid(&[(0.0, 7.0, 8)])).unwrap();
        let (targets, sources) = (problem.targets().coords(), problem.sources().coords());
        let members = Members::new(sources, sources, &(0..8).map(|source| (source, 0)).collect::<Vec<_>>());
        SpotFinder::new(&Sampler::new(&problem, 1.0), &Bounds::of(targets), &members, 1e-9).spots(targets)
    }

    #[test]
    fn a_kink_is_pinned_down_on_its_own_axis() {
        let found = spots(|x: &[f64], xi: &[f64]| xi[0] * (x[0] + (x[1] - 0.37).abs()));
        assert!(found.len() == 1 && found[0].axis == 1 && (found[0].point[1] - 0.37).abs() < 1e-7);
    }

    #[test]
    fn neither_a_smooth_phase_nor_noise_has_a_spot() {
        assert!(spots(|x: &[f64], xi: &[f64]| xi[0] * (5.0 * x[0] * x[1]).sin()).is_empty());
        assert!(spots(|x: &[f64], xi: &[f64]| xi[0] * 1e-6 * (1e12 * (x[0] + x[1])).sin()).is_empty());
    }
}
