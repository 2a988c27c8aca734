//! Points with a rare value in a coordinate that has only a few values, such as a moved point of a grid.
//!
//! Along such a coordinate even a jump has a low rank, so a fit on a sample is exact at every usual value. At a rare one
//! it is wrong only beside the jump, which few sampled columns meet.

use std::collections::HashMap;

use ibf_trees::Points;

/// With more values than this, the rank that their repeats give is too high for any fit.
const MAX_VALUES: usize = 1024;
/// A value is rare if the average one has at least this many times its points.
const RARITY: usize = 4;
/// The most points that are returned, which at most doubles a check.
const MAX_POINTS: usize = 64;

/// The points that have one value of a coordinate.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Holders {
    count: usize,
    first: u32,
}

/// The index of one point for each rare value, the rarest first.
pub(crate) fn with_rare_values(points: &Points) -> Vec<u32> {
    if points.axes().is_some() {
        return Vec::new();
    }
    let coords = points.coords();
    let mut rare: Vec<Holders> = (0..points.dim()).flat_map(|axis| rare_among(coords.axis(axis))).collect();
    rare.sort_unstable();
    rare.iter().take(MAX_POINTS).map(|holders| holders.first).collect()
}

fn rare_among(values: &[f64]) -> Vec<Holders> {
    let mut distinct = HashMap::new();
    for (value, first) in values.iter().zip(0..) {
        distinct.entry(value.to_bits()).or_insert(Holders { count: 0, first }).count += 1;
        if distinct.len() > MAX_VALUES {
            return Vec::new();
        }
    }
    let average = values.len() / distinct.len().max(1);
    distinct.into_values().filter(|holders| RARITY * holders.count <= average).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moved_points_of_a_grid_are_found_and_scattered_ones_are_not() {
        let mut rows: Vec<f64> = (0..600).flat_map(|k| [f64::from(k / 20), f64::from(k % 20)]).collect();
        assert!(with_rare_values(&Points::new(2, &rows).unwrap()).is_empty());
        rows[2 * 417] += 1e-9;
        rows[2 * 33 + 1] += 0.5;
        assert_eq!(with_rare_values(&Points::new(2, &rows).unwrap()), [33, 417]);
        for len in [500, 5000] {
            assert!(with_rare_values(&ibf_workloads::scattered(len, &[(0.0, 1.0); 2], 0)).is_empty());
        }
    }
}
