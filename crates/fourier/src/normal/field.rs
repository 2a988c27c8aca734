//! A w-term `s t`, such as a field map `s` times the time `t` of a sample, in the normal operator.
//!
//! An entry has the factor `exp(2πi (s − s') t)`. Interpolated in `t`, that is `Σ c(t) exp(2πi s τ) exp(−2πi s' τ)` over a few nodes `τ`, with real `c`.
//! So each node gives one Hermitian convolution. This is the scheme of J. Fessler and others, *Toeplitz-based iterative image reconstruction for MRI
//! with correction for magnetic field inhomogeneity*, IEEE Trans. Signal Process. 53(9), 2005, with a band-limited interpolation.

use std::f64::consts::PI;

use ibf_chebyshev::Basis;
use ibf_kernel::{Buffer, PerSide, Precision, c64, cis, extent};

use super::Cells;
use crate::tuning::{BETWEEN_PLACES, PLACES_PER_TERM};

/// No more convolutions than this are faster than two NUFFTs.
const MAX_TERMS: usize = 48;
/// A basis is made for its average error. These shares of the largest that is allowed are tried for that.
const AVERAGE_ERROR_SHARES: [f64; 4] = [0.3, 0.1, 0.03, 0.003];

pub(super) struct Field {
    basis: Basis,
    /// Of `s` on the cells, and of `t` on the points.
    middles: PerSide<f64>,
    half_duration: f64,
    /// A bound on the error of that factor, and one on the sum of the sizes of the `c`.
    pub(super) error: f64,
    pub(super) gain: f64,
}

impl Field {
    /// The fewest terms within the `allowed` error, for a `term` on this `grid`.
    pub(super) fn new(term: &PerSide<Vec<f64>>, grid: &Cells, allowed: f64) -> Option<Self> {
        let occupied: Vec<f64> =
            (0..grid.unknowns()).map(|unknown| term.targets[grid.cell(unknown)]).collect();
        let ranges = PerSide { targets: extent(&occupied), sources: extent(&term.sources) };
        let widths = ranges.map(|(low, high)| high - low);
        // In radians, for a time that runs from −1 to 1.
        let band = PI * widths.targets * widths.sources;
        AVERAGE_ERROR_SHARES.into_iter().find_map(|share| {
            let order = (1..=MAX_TERMS).find(|&order| Basis::bandwidth(order, share * allowed) >= band)?;
            let basis = Basis::band_limited(order, share * allowed).ok()?;
            let (mut error, mut gain, last) = (0f64, 0f64, PLACES_PER_TERM * order);
            let times: Vec<f64> = (0..=last).map(|place| (PI * place as f64 / last as f64).cos()).collect();
            let lagrange = basis.matrix(&times);
            for frequency in (0..=last).map(|place| band * place as f64 / last as f64) {
                let at_nodes: Vec<c64> =
                    basis.nodes().iter().map(|node| c64::cis(frequency * node)).collect();
                for (time, weights) in times.iter().zip(lagrange.chunks(order)) {
                    let found: c64 =
                        weights.iter().zip(&at_nodes).map(|(weight, value)| weight * value).sum();
                    error = error.max(BETWEEN_PLACES * (found - c64::cis(frequency * time)).norm());
                    gain = gain.max(weights.iter().map(|weight| weight.abs()).sum());
                }
            }
            let middles = ranges.map(|(low, high)| low.midpoint(high));
            (error <= allowed).then_some(Self {
                basis,
                middles,
                half_duration: 0.5 * widths.sources,
                error,
                gain,
            })
        })
    }

    pub(super) fn terms(&self) -> usize {
        self.basis.order()
    }

    /// For each node, its `c` at all `times`, times the `weights`.
    pub(super) fn weights(&self, times: &[f64], weights: &[f64]) -> Vec<Vec<f64>> {
        let (mut all, mut lagrange) = (vec![Vec::with_capacity(times.len()); self.terms()], Vec::new());
        for (time, weight) in times.iter().zip(weights) {
            lagrange.clear();
            self.basis.lagrange(
                (time - self.middles.sources) / self.half_duration.max(f64::MIN_POSITIVE),
                &mut lagrange,
            );
            all.iter_mut().zip(&lagrange).for_each(|(own, value)| own.push(weight * value));
        }
        all
    }

    /// `exp(−2πi s τ)` for one `node`, at these `offsets` s.
    pub(super) fn factors(&self, node: usize, offsets: &[f64], precision: Precision) -> Buffer {
        let time = self.middles.sources + self.half_duration * self.basis.nodes()[node];
        let mut factors = Buffer::zeros(offsets.len(), precision, false);
        let mut values = factors.array_mut();
        offsets
            .iter()
            .enumerate()
            .for_each(|(cell, offset)| values.set(cell, cis((self.middles.targets - offset) * time)));
        factors
    }
}
