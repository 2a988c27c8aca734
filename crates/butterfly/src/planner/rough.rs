//! Finds kinks and singularities, which random probes miss once boxes are small.
//!
//! The phase itself, not its exponential, is interpolated along a line. Where that fails, the interval
//! is halved and the worse half kept, until the spot is pinned down or proves smooth.

use ibf_chebyshev::Basis;
use ibf_kernel::Side;
use ibf_trees::{Coords, CoordsBuf, MAX_DIM};

use super::probe::{Prober, TESTS, along, differences, misfit};

const ORDER: usize = 12;
/// Roughness that survives this many halvings is a spot, and is measured there.
const SURVIVES: u32 = 4;
/// How far from the centre towards a corner the extra lines pass.
const INSIDE: f64 = 0.99;

/// A place where the kernel is not smooth along `axis`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spot {
    pub(crate) axis: usize,
    pub(crate) point: [f64; MAX_DIM],
    pub(crate) roughness: f64,
}

impl Prober<'_> {
    /// The roughest spot along `axis`, if one is rougher than `noise`.
    pub(crate) fn spot(&self, axis: usize, noise: f64) -> Option<Spot> {
        let basis = Basis::extrema(ORDER).ok()?;
        // Just inside the ends, where a half-open box takes its value from its own side.
        let places: Vec<f64> = basis.nodes().iter().chain(&TESTS).map(|place| place * (1.0 - 1e-9)).collect();
        let (matrix, pairs) =
            (basis.matrix(&TESTS), self.clusters.pairs[self.clusters.pairs.len().min(3) - 1].view());
        // A cone with its tip in a corner is straight along both edges, so lines also pass just inside.
        let through =
            CoordsBuf::from_axes(self.root.dim(), |axis, out| {
                let (centre, half, values) =
                    (self.root.centre(axis), self.root.half_width(axis), self.through.view().axis(axis));
                out.extend_from_slice(values);
                out.extend((0..1 << self.root.dim()).map(|corner| {
                    centre + if corner >> axis & 1 == 1 { INSIDE * half } else { -INSIDE * half }
                }));
            });
        let (width, through) = (pairs.len() / 2, through.view());
        let roughness = |point: Coords<'_>, depth: u32, cell: u64| {
            let x = along(point, axis, &places, |_| self.root.interval(axis, depth, cell));
            let mut squares =
                misfit(&matrix, &differences(self.problem, x.view(), pairs), width, std::f64::consts::TAU);
            if self.problem.has_amplitude() {
                let (mut re, mut im) = (vec![0.0; places.len() * width], vec![0.0; places.len() * width]);
                self.problem.amplitudes(x.view(), pairs.slice(0..width), Side::Sources, &mut re, &mut im);
                squares += misfit(&matrix, &re, width, self.scale) + misfit(&matrix, &im, width, self.scale);
            }
            (squares / (width * TESTS.len()) as f64).sqrt().min(f64::INFINITY)
        };
        let worse_half = |point, depth: u32, cell: u64| {
            let [lower, upper] = [2 * cell, 2 * cell + 1].map(|half| (roughness(point, depth, half), half));
            if upper.0 > lower.0 { upper } else { lower }
        };
        let first_steps = |line: usize| {
            let mut found = (f64::INFINITY, 0);
            for depth in 1..=SURVIVES {
                found = Some(worse_half(through.slice(line..line + 1), depth, found.1))
                    .filter(|found| found.0 > noise)?;
            }
            Some((found, line))
        };
        // On a line all points give the same probe.
        let lines = if through.dim() == 1 { 1 } else { through.len() };
        let ((measured, mut cell), line) =
            (0..lines).filter_map(first_steps).max_by(|a, b| a.0.0.total_cmp(&b.0.0))?;
        // What is as rough in a tiny box far from here is noise, and no cut helps against that.
        let elsewhere = (cell ^ 1 << (SURVIVES - 1)) << 12 | 0x5A3;
        if roughness(through.slice(line..line + 1), SURVIVES + 12, elsewhere) > 0.2 * measured
            && measured.is_finite()
        {
            return None;
        }
        let mut depth = SURVIVES;
        while depth < 48 {
            let (rest, half) = worse_half(through.slice(line..line + 1), depth + 1, cell);
            if rest <= noise {
                break;
            }
            (depth, cell) = (depth + 1, half);
        }
        let mut point = through.point(line);
        point[axis] = self.root.interval(axis, depth, cell).0;
        Some(Spot { axis, point, roughness: measured })
    }
}
