//! The order that one axis needs, found by interpolating along lines through real boxes.
//!
//! The function is `a(x, ξ) exp(2πi (Φ(x, ξ) − Φ(x, c_B)))`, for sources `ξ` far from the centres of
//! their clusters. Its order depends on the depth of that axis and the level of the clusters, and
//! hardly on the other axes, so few probes serve all candidate levels.

use std::collections::HashMap;
use std::f64::consts::TAU;

use ibf_chebyshev::Basis;
use ibf_kernel::simd::vectorised;
use ibf_kernel::{Problem, Side, cis_in_place};
use ibf_trees::{Bounds, Coords, CoordsBuf};

use super::pairs::Clusters;
use crate::cycles::phases;

/// Where interpolants are tested: spread unevenly, so that no set of nodes is near all.
pub(crate) const TESTS: [f64; 8] = [-0.992, -0.77, -0.484, -0.13, 0.207, 0.561, 0.88, 0.974];
/// The probes favour the edge of the band, where the error is a few times the average.
const EDGE: f64 = 2.5;

/// Bases made so far, each with its Lagrange matrix at [`TESTS`].
pub(crate) struct Bases {
    pub(crate) accuracy: f64,
    /// The probe error that passes. It is more than the accuracy asks if rounding is.
    threshold: f64,
    known: HashMap<usize, (Basis, Vec<f64>)>,
}

impl Bases {
    pub(crate) fn new(accuracy: f64, floor: f64) -> Self {
        Self { accuracy, threshold: (EDGE * accuracy).max(0.3 * floor), known: HashMap::new() }
    }

    pub(crate) fn get(&mut self, order: usize) -> &(Basis, Vec<f64>) {
        self.known.entry(order).or_insert_with(|| {
            let basis =
                Basis::band_limited(order, self.accuracy).expect("the order and the accuracy are in range");
            let matrix = basis.matrix(&TESTS);
            (basis, matrix)
        })
    }
}

pub(crate) struct Prober<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) root: &'a Bounds,
    pub(crate) clusters: Clusters<'a>,
    /// The points that the lines pass through.
    pub(crate) through: CoordsBuf,
    /// One over the typical size of the amplitude.
    pub(crate) scale: f64,
    pub(crate) bases: &'a mut Bases,
    pub(crate) known: HashMap<(usize, u32, usize, bool), Option<usize>>,
}

impl Prober<'_> {
    /// The order for `axis`, or `None` if even the largest fails. If `smooth`, it is the order that the
    /// band alone would need, were there no kink or singularity.
    pub(crate) fn order(&mut self, axis: usize, depth: u32, level: usize, smooth: bool) -> Option<usize> {
        if let Some(&order) = self.known.get(&(axis, depth, level, smooth)) {
            return order;
        }
        let order = if smooth {
            self.guess(axis, depth, level)
        } else {
            self.order(axis, depth, level, true).and_then(|guess| self.search(axis, depth, level, guess))
        };
        self.known.insert((axis, depth, level, smooth), order);
        order
    }

    /// Beyond this, more boxes are cheaper than more nodes.
    fn limit(&self) -> usize {
        let digits = -self.bases.accuracy.log10();
        (match self.root.dim() {
            1 => 36.0,
            2 => 28.0,
            _ => 18.0,
        } + 1.5 * digits) as usize
    }

    fn guess(&self, axis: usize, depth: u32, level: usize) -> Option<usize> {
        const PLACES: [f64; 7] = [-1.0, -2.0 / 3.0, -1.0 / 3.0, 0.0, 1.0 / 3.0, 2.0 / 3.0, 1.0];
        if self.root.half_width(axis) == 0.0 {
            return Some(1);
        }
        let pairs = self.clusters.pairs[level].view();
        let (turns, width) =
            (differences(self.problem, self.lines(axis, depth, &PLACES).view(), pairs), pairs.len() / 2);
        let steepest =
            |line: &[f64]| line.iter().zip(&line[width..]).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        let mut steps: Vec<f64> = turns.chunks(PLACES.len() * width).map(steepest).collect();
        steps.sort_by(f64::total_cmp);
        // Not the very steepest line: one jump must not pass for a wide band.
        let band = 3.0 * TAU * steps[(steps.len() - 1) * 3 / 4];
        (1..=self.limit()).find(|&order| Basis::bandwidth(order, self.bases.accuracy) >= band)
    }

    fn search(&mut self, axis: usize, depth: u32, level: usize, guess: usize) -> Option<usize> {
        let (mut failed, mut passed, mut order) = (0, self.limit() + 1, guess);
        while failed + 1 < passed {
            let excess = self.error(axis, depth, level, order) / self.bases.threshold;
            if excess.is_nan() {
                return None;
            } else if excess <= 1.0 {
                passed = order;
                // A band-limited basis that only just passes has no slack to give up.
                order -= 1;
                if excess > 0.45 {
                    break;
                }
            } else {
                failed = order;
                // A smooth function gains a digit in one or two nodes. Doubling the stride finds out
                // quickly when this one does not.
                order += (excess.log10().ceil() as usize).max(order.saturating_sub(guess) / 2).min(16);
            }
            order = order.min(passed - 1).max(failed + 1);
        }
        (passed <= self.limit()).then_some(passed)
    }

    /// The root-mean-square error of interpolating with `order` nodes.
    fn error(&mut self, axis: usize, depth: u32, level: usize, order: usize) -> f64 {
        let places = [self.bases.get(order).0.nodes(), &TESTS].concat();
        let (x, pairs) = (self.lines(axis, depth, &places), self.clusters.pairs[level].view());
        let (mut re, width) = (differences(self.problem, x.view(), pairs), pairs.len() / 2);
        let mut im = vec![0.0; re.len()];
        cis_in_place(&mut re, &mut im, 0.02 * self.bases.accuracy);
        self.problem.scale_by_amplitudes(
            x.view(),
            pairs.slice(0..width),
            Side::Sources,
            (&mut re, &mut im),
            &mut Vec::new(),
        );
        let matrix = &self.bases.get(order).1;
        let lines = re.chunks(places.len() * width).chain(im.chunks(places.len() * width));
        (lines.map(|line| misfit(matrix, line, width, self.scale)).sum::<f64>()
            / (self.through.view().len() * width * TESTS.len()) as f64)
            .sqrt()
    }

    /// The points at `places` along each line, within its box at `depth`.
    fn lines(&self, axis: usize, depth: u32, places: &[f64]) -> CoordsBuf {
        along(self.through.view(), axis, places, |value| {
            self.root.interval(axis, depth, self.root.cell(axis, depth, value))
        })
    }
}

/// For each of `points`, its copies at `places` along `axis`, in the interval that `interval` gives.
pub(crate) fn along(
    points: Coords<'_>,
    axis: usize,
    places: &[f64],
    interval: impl Fn(f64) -> (f64, f64),
) -> CoordsBuf {
    CoordsBuf::from_axes(points.dim(), |other, out| {
        for &value in points.axis(other) {
            let (centre, half) = if other == axis { interval(value) } else { (value, 0.0) };
            out.extend(places.iter().map(|place| centre + half * place));
        }
    })
}

/// `Φ(x, ξ) − Φ(x, c)` for each `x` and each pair.
pub(crate) fn differences(problem: &Problem, x: Coords<'_>, pairs: Coords<'_>) -> Vec<f64> {
    let mut differences = Vec::with_capacity(x.len() * pairs.len() / 2);
    for row in phases(problem, x, pairs).chunks_exact(pairs.len()) {
        differences.extend(row.iter().zip(&row[pairs.len() / 2..]).map(|(own, centre)| own - centre));
    }
    differences
}

/// The sum of the squared errors, times `scale`², of `matrix` on one line: rows of `width` values at
/// the nodes and then at [`TESTS`]. The width is a multiple of eight.
pub(crate) fn misfit(matrix: &[f64], line: &[f64], width: usize, scale: f64) -> f64 {
    let (order, octets, rows) = (matrix.len() / TESTS.len(), width / 8, line.as_chunks::<8>().0);
    vectorised(
        #[inline(always)]
        || {
            let mut squares = [0.0; 8];
            for octet in 0..octets {
                for (test, weights) in matrix.chunks_exact(order).enumerate() {
                    let mut error = rows[(order + test) * octets + octet];
                    for (node, weight) in weights.iter().enumerate() {
                        let values = &rows[node * octets + octet];
                        for lane in 0..8 {
                            error[lane] -= weight * values[lane];
                        }
                    }
                    for lane in 0..8 {
                        squares[lane] += (scale * error[lane]) * (scale * error[lane]);
                    }
                }
            }
            squares.iter().sum()
        },
    )
}
