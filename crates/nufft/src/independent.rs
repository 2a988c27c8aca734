//! How many independent values a result has.
//!
//! Points within a fraction of a cycle of each other act as one. If most do, the result is nearly a multiple
//! of one sum, which for some inputs comes close to zero, while the error does not. Such a transform needs a
//! margin, as one with few points does.

use std::f64::consts::PI;

use crate::tuning::COUNTED_POINTS;

/// The coordinates of some points along one axis, and the range of what multiplies them in the phase.
#[derive(Clone, Copy)]
pub(crate) struct Spread<'a> {
    pub(crate) coordinates: &'a [f64],
    pub(crate) range: f64,
    /// Whether whole numbers have no effect.
    pub(crate) is_periodic: bool,
}

/// One over the mean squared correlation between the waves of two points.
pub(crate) fn independent_values(axes: &[Spread<'_>]) -> f64 {
    let len = axes.first().map_or(0, |axis| axis.coordinates.len());
    let count = COUNTED_POINTS.min(len);
    // Even strides could meet the same place on every spoke. Multiples of the golden ratio have no period.
    let index = |k: usize| {
        if count == len { k } else { ((k as f64 * 0.618_033_988_749_895).fract() * len as f64) as usize }
    };
    let sampled = |axis: &Spread<'_>| (0..count).map(|k| axis.coordinates[index(k)]).collect();
    let sampled: Vec<Vec<f64>> = axes.iter().map(sampled).collect();
    let mut sums = [0.0; COUNTED_POINTS];
    ibf_cpu::simd::vectorised(
        #[inline(always)]
        || {
            for point in 0..count {
                let mut alike = [1.0; COUNTED_POINTS];
                for (axis, values) in axes.iter().zip(&sampled) {
                    let period = f64::from(axis.is_periodic);
                    for (alike, other) in alike.iter_mut().zip(&values[..point]) {
                        let apart = values[point] - other;
                        let angle = PI * axis.range * (apart - period * apart.round_ties_even());
                        // A bound on the square of a sinc.
                        *alike /= (angle * angle).max(1.0);
                    }
                }
                sums.iter_mut().zip(&alike[..point]).for_each(|(sum, alike)| *sum += alike);
            }
        },
    );
    let sum: f64 = sums.iter().sum();
    ((count * count.saturating_sub(1) / 2) as f64 / sum).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cluster_counts_as_one_and_spread_points_as_many() {
        let count = |coordinates: Vec<f64>| {
            independent_values(&[Spread { coordinates: &coordinates, range: 1000.0, is_periodic: true }])
        };
        assert!(count((0..5000).map(|k| f64::from(k) + 1e-4 * f64::from(k).sin()).collect()) == 1.0);
        assert!(count((0..5000).map(|k| f64::from(k * k).sin()).collect()) > 100.0);
    }
}
