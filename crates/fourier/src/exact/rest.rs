//! A product `p(x) · q(ξ)` of few cycles, whose exponential is written as a few terms `u(x) · v(ξ)`.
//!
//! The terms interpolate it at Chebyshev nodes in both `p` and `q`, which is close to the best that so many can do. Their error is
//! a smooth function of `p` and `q`, so it is measured on a fine grid of them, whatever the points.

use std::f64::consts::PI;

use ibf_kernel::{PerSide, Points, Problem, Side, builtin, extent};
use ibf_plan::Diagonals;

use crate::remainder::Remainder;
use crate::tabulate::largest;
use crate::tuning::{BETWEEN_PLACES, DEPENDENT_TO_ROUNDING, MAX_TERMS, PLACES_PER_TERM};

/// The terms at all points.
pub(super) struct Expansion {
    pub(super) diagonals: Diagonals,
    /// A bound on the error of each entry.
    pub(super) error: f64,
    /// One on the sum of the sizes of its terms.
    pub(super) gain: f64,
}

/// About the number of terms that a product of so many `cycles` needs, for the `allowed` error.
pub(super) fn terms(cycles: f64, allowed: f64) -> usize {
    let (mut terms, mut error) = (0, 4.0);
    while error > allowed && terms < MAX_TERMS {
        terms += 1;
        error *= PI * cycles / 8.0 / terms as f64;
    }
    terms
}

/// The fewest terms within the `allowed` error, for `p` and `q` with these `values`. `None` if rounding leaves no room for it.
pub(super) fn expand(values: PerSide<Vec<f64>>, allowed: f64) -> Option<Expansion> {
    /// The estimate is never further off.
    const MOST_FURTHER_TERMS: usize = 8;
    let ranges = values.each_ref().map(|values| extent(values));
    let problem = |values: PerSide<Vec<f64>>| {
        Problem::new(
            builtin::Fourier::new(1.0),
            Points::new(1, &values.targets).ok()?,
            Points::new(1, &values.sources).ok()?,
        )
        .ok()
    };
    let at_angles = |angles: &[f64]| {
        problem(ranges.map(|(low, high)| {
            angles.iter().map(|angle| low.midpoint(high) + 0.5 * (high - low) * angle.cos()).collect()
        }))
    };
    let fitted = |count: usize| {
        let nodes =
            at_angles(&(0..count).map(|node| PI * (node as f64 + 0.5) / count as f64).collect::<Vec<_>>())?;
        let remainder = Remainder::with_at_most(count, &nodes, &PerSide::default(), DEPENDENT_TO_ROUNDING)?;
        let last = PLACES_PER_TERM * count;
        let places = at_angles(&(0..=last).map(|place| PI * place as f64 / last as f64).collect::<Vec<_>>())?;
        let diagonals = remainder.diagonals(&places, &PerSide::default()).ok()?;
        let exact = places.matrix(places.targets().coords(), places.sources().coords());
        let pairs = (0..=last).flat_map(|row| (0..=last).map(move |column| (row, column)));
        let error = BETWEEN_PLACES
            * largest(
                pairs.map(|(row, column)| (diagonals.entry(row, column) - exact[(row, column)]).norm_sqr()),
            )
            .size
            .sqrt();
        let size = |side, term| largest((0..=last).map(|place| diagonals.at(side, term, place).norm())).size;
        let gain: f64 =
            (0..diagonals.terms).map(|term| size(Side::Targets, term) * size(Side::Sources, term)).sum();
        (error <= allowed).then_some((remainder, error, BETWEEN_PLACES * gain))
    };
    let least =
        terms(Side::BOTH.map(|side| ranges[side].1 - ranges[side].0).iter().product(), allowed).max(1);
    let (remainder, error, gain) = (least..=least + MOST_FURTHER_TERMS).find_map(fitted)?;
    Some(Expansion {
        diagonals: remainder.diagonals(&problem(values)?, &PerSide::default()).ok()?,
        error,
        gain,
    })
}
