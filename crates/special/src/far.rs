//! What the expansions have in common. Where `p q` is large, each function is the real part of `exp(i p q) Σ_k A_k(p) B_k(q)`.

use num_complex::Complex64 as c64;

/// The most terms of an expansion. An asymptotic series whose terms are still large then is close to turning back.
pub(crate) const MOST_TERMS: usize = 24;

/// How much of an expansion is needed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FarTerms {
    /// The number of terms.
    pub count: usize,
    /// The sum of their sizes over that of the first. They cancel, so their errors grow by this factor.
    pub gain: f64,
}

impl FarTerms {
    /// For terms with these `sizes`, of which the first is 1. It stops before one that is under the `accuracy`.
    pub(crate) fn of(sizes: impl Iterator<Item = f64>, accuracy: f64) -> Option<Self> {
        let mut gain = 0.0;
        for (count, size) in sizes.take(MOST_TERMS + 1).enumerate() {
            if size <= accuracy && count > 0 {
                return Some(Self { count, gain });
            }
            gain += size;
        }
        None
    }
}

/// The factors of an expansion at some points, one term after another.
#[derive(Clone, Debug, Default)]
pub struct FarFactors {
    /// `A_k(p)`.
    pub of_p: Vec<c64>,
    /// `B_k(q)`.
    pub of_q: Vec<f64>,
}

/// The first `count` of each point's `terms`, one term after another.
pub(crate) fn by_term<T: Copy + Default, I: Iterator<Item = T>>(
    points: &[f64],
    count: usize,
    terms: impl Fn(f64) -> I,
) -> Vec<T> {
    let mut all = vec![T::default(); count * points.len()];
    for (place, &point) in points.iter().enumerate() {
        terms(point)
            .take(count)
            .enumerate()
            .for_each(|(number, term)| all[number * points.len() + place] = term);
    }
    all
}
