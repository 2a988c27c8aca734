//! The factors of one side that stand around a matrix.

use ibf_kernel::{PerSide, Product, Side, c64};

/// Two weights that differ by a factor, up to this relative error in each value, count as one.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The matrix of their products, entry by entry, multiplies that of a function.
pub(crate) type Weights = PerSide<Vec<c64>>;

/// Those of a `product`, given the values of its `factors`.
pub(crate) fn of(product: &Product, factors: PerSide<Vec<f64>>) -> Weights {
    let scales = PerSide { targets: product.scale, sources: c64::ONE };
    PerSide::from_fn(|side| factors[side].iter().map(|value| scales[side] * value).collect())
}

/// The same sum in as few terms as are plain to see. A formula has a term for each part of each complex factor.
pub(crate) fn joined(mut open: Vec<Weights>) -> Vec<Weights> {
    let mut joined: Vec<Weights> = Vec::new();
    while let Some(mut term) = open.pop() {
        if Side::BOTH.into_iter().any(|side| term[side].iter().all(|value| *value == c64::ZERO)) {
            continue;
        }
        let alike = |(place, other): (usize, &Weights)| {
            Side::BOTH.into_iter().find_map(|side| Some((place, side, ratio(&other[side], &term[side])?)))
        };
        match joined.iter().enumerate().find_map(alike) {
            Some((place, side, ratio)) => {
                let other = joined.swap_remove(place);
                term[side.other()]
                    .iter_mut()
                    .zip(&other[side.other()])
                    .for_each(|(value, other)| *value += ratio * other);
                open.push(term);
            }
            None => joined.push(term),
        }
    }
    joined
}

/// The factor that makes `a` of `b`, if there is one.
fn ratio(a: &[c64], b: &[c64]) -> Option<c64> {
    let place = b.iter().position(|value| *value != c64::ZERO)?;
    let ratio = a[place].fdiv(b[place]);
    a.iter().zip(b).all(|(a, b)| (a - ratio * b).l1_norm() <= ROUNDING * a.l1_norm()).then_some(ratio)
}
