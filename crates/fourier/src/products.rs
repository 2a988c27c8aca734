//! A kernel that does not oscillate, as a few products.

use ibf_kernel::{PerSide, Problem, Side, c64};

use crate::remainder::Remainder;
use crate::sample::{Aim, Sample};

/// For each side, each of its factors at all its points; `None` if the only one is 1.
pub type Products = PerSide<Option<Vec<Vec<c64>>>>;

/// The kernel of `problem` as `Σ u(x) v(ξ)`, with the number of terms, if at most `most` fit a sample to a small
/// part of `tolerance`. Nothing is checked.
pub fn products(problem: &Problem, tolerance: f64, most: usize, seed: u64) -> Option<(usize, Products)> {
    let floor = problem.rounding_floor().ok()?;
    let aim = Aim::new(tolerance, floor, seed);
    let sample = Sample::draw(problem, &PerSide::default(), &aim).ok()?;
    let fitted = Remainder::fit(&sample.part, &PerSide::default(), aim.of_fit())
        .filter(|fitted| fitted.terms <= most)?;
    let factors =
        |side: Side| if fitted.terms == 0 { Ok(None) } else { fitted.factors(problem, side, &Vec::new()) };
    Some((fitted.terms, PerSide::try_from_fn(factors).ok()?))
}
