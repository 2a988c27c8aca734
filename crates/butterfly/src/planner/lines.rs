//! The kernel along lines through boxes of targets, and how well it is interpolated there.
//!
//! What a butterfly interpolates is not the kernel but `a(x, ξ) exp(2πi (Φ(x, ξ) − Φ(x, c)))`, for a source
//! `ξ` in a cluster with the centre `c`. So everything here takes sources together with their centres.

use std::cell::Cell;

use ibf_chebyshev::Basis;
use ibf_kernel::simd::arch;
use ibf_kernel::{Problem, Side, cis_in_place};
use ibf_trees::{Coords, CoordsBuf};
use pulp::{Simd, WithSimd};

use crate::engine::LANES;
use crate::survey::phases;
use crate::tuning::probes::TESTS;

/// Some sources, each with the centre of its cluster.
pub(super) struct Members {
    /// The sources, and then the centres in the same order, so that one call gives the phases of both.
    points: CoordsBuf,
}

impl Members {
    /// For each of `members`, which are the index of a source and the index of its centre.
    pub(super) fn new(sources: Coords<'_>, centres: Coords<'_>, members: &[(u32, u32)]) -> Self {
        let points = CoordsBuf::from_axes(sources.dim(), |axis, out| {
            out.extend(members.iter().map(|&(source, _)| sources.axis(axis)[source as usize]));
            out.extend(members.iter().map(|&(_, cluster)| centres.axis(axis)[cluster as usize]));
        });
        Self { points }
    }

    pub(super) fn len(&self) -> usize {
        self.points.view().len() / 2
    }

    fn sources(&self) -> Coords<'_> {
        self.points.view().slice(0..self.len())
    }
}

/// Evaluates a kernel for the planner, and counts the entries. Results have a row for each `x`, and in it
/// a value for each member.
pub(super) struct Sampler<'a> {
    pub(super) problem: &'a Problem,
    /// Errors are relative to this.
    pub(super) typical_amplitude: f64,
    entries: Cell<usize>,
    /// The entries after which probes stop.
    pub(super) allowance: usize,
}

impl<'a> Sampler<'a> {
    pub(super) fn new(problem: &'a Problem, typical_amplitude: f64) -> Self {
        // An amplitude that is zero, or not defined, at all samples must still be divided by.
        Self {
            problem,
            typical_amplitude: typical_amplitude.max(1e-300),
            entries: Cell::new(0),
            allowance: usize::MAX,
        }
    }

    /// The entries evaluated so far.
    pub(super) fn entries(&self) -> usize {
        self.entries.get()
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.entries() > self.allowance
    }

    /// `Φ(x, ξ) − Φ(x, c)`.
    pub(super) fn phase_differences(&self, x: Coords<'_>, members: &Members) -> Vec<f64> {
        self.entries.update(|entries| entries + x.len() * members.points.view().len());
        let mut differences = Vec::with_capacity(x.len() * members.len());
        for row in phases(self.problem, x, members.points.view()).chunks_exact(2 * members.len()) {
            let (of_sources, of_centres) = row.split_at(members.len());
            differences.extend(of_sources.iter().zip(of_centres).map(|(source, centre)| source - centre));
        }
        differences
    }

    /// The real and the imaginary parts of `a(x, ξ)`.
    pub(super) fn amplitudes(&self, x: Coords<'_>, members: &Members) -> [Vec<f64>; 2] {
        let mut re = vec![0.0; x.len() * members.len()];
        let mut im = re.clone();
        self.problem.amplitudes(x, members.sources(), Side::Sources, &mut re, &mut im);
        [re, im]
    }

    /// The real and the imaginary parts of what is interpolated, with exponentials to `accuracy`.
    pub(super) fn values(&self, x: Coords<'_>, members: &Members, accuracy: f64) -> [Vec<f64>; 2] {
        let mut re = self.phase_differences(x, members);
        let mut im = vec![0.0; re.len()];
        cis_in_place(&mut re, &mut im, accuracy);
        self.problem.scale_by_amplitudes(
            x,
            members.sources(),
            Side::Sources,
            (&mut re, &mut im),
            &mut Vec::new(),
        );
        [re, im]
    }
}

/// For each of `points`, its copies at `places` along `axis`. The places run from −1 to 1 over the interval
/// whose centre and half-width `interval` gives for the point's own coordinate.
pub(super) fn along(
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

/// A basis, ready to be tested at the places [`TESTS`].
pub(super) struct Interpolant {
    pub(super) basis: Basis,
    /// For each node, its weight at each of the tests.
    weights: Vec<[f64; TESTS.len()]>,
}

impl Interpolant {
    pub(super) fn new(basis: Basis) -> Self {
        let (matrix, order) = (basis.matrix(&TESTS), basis.order());
        let weights = (0..order).map(|node| std::array::from_fn(|test| matrix[test * order + node]));
        Self { weights: weights.collect(), basis }
    }

    /// Where a line is sampled: at the nodes, and then at the tests.
    pub(super) fn places(&self) -> Vec<f64> {
        [self.basis.nodes(), &TESTS].concat()
    }

    /// The sum of the squares of `scale` times each error at the tests. `values` holds whole lines, with a
    /// row of `width` values for each of [`Interpolant::places`]. The width is a multiple of [`LANES`].
    pub(super) fn squared_errors(&self, values: &[f64], width: usize, scale: f64) -> f64 {
        assert!(width.is_multiple_of(LANES));
        arch().dispatch(SquaredErrors { interpolant: self, values, width, scale })
    }
}

struct SquaredErrors<'a> {
    interpolant: &'a Interpolant,
    values: &'a [f64],
    width: usize,
    scale: f64,
}

impl WithSimd for SquaredErrors<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (Interpolant { basis, weights }, row) = (self.interpolant, self.width / S::F64_LANES);
        let (mut squares, scale) = (simd.splat_f64s(0.0), simd.splat_f64s(self.scale));
        for line in S::as_simd_f64s(self.values).0.chunks_exact((basis.order() + TESTS.len()) * row) {
            for column in 0..row {
                // All tests go in step, since each sum alone would wait for its last term.
                let mut errors = [squares; TESTS.len()];
                for test in 0..TESTS.len() {
                    errors[test] = line[(basis.order() + test) * row + column];
                }
                for (node, weights) in weights.iter().enumerate() {
                    let value = line[node * row + column];
                    for test in 0..TESTS.len() {
                        errors[test] =
                            simd.negate_mul_add_e_f64s(simd.splat_f64s(weights[test]), value, errors[test]);
                    }
                }
                for error in errors {
                    let error = simd.mul_f64s(scale, error);
                    squares = simd.mul_add_e_f64s(error, error, squares);
                }
            }
        }
        simd.reduce_sum_f64s(squares)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_polynomial_has_an_error_only_if_its_degree_is_too_high() {
        let interpolant = Interpolant::new(Basis::extrema(3).unwrap());
        let error = |degree| {
            let line: Vec<f64> = interpolant.places().iter().flat_map(|t| [t.powi(degree); LANES]).collect();
            interpolant.squared_errors(&line, LANES, 2.0)
        };
        // With nodes at −1, 0 and 1, the interpolant of t³ is t.
        let expected: f64 = TESTS.iter().map(|t| LANES as f64 * (2.0 * (t.powi(3) - t)).powi(2)).sum();
        assert!(error(2) < 1e-28 && (error(3) - expected).abs() < 1e-12);
    }
}
