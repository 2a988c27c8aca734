//! Orders pixels so that those of a block lie close together. They then read few samples of each trace, which
//! stay in the cache.

use ibf_kernel::{Bounds, Coords};

/// The bits of a place on the curve. A pixel's index follows them in its key.
const BITS: usize = 24;

/// The indices of `pixels` along the Z-shaped curve of Morton, which halves their box along each axis in turn.
pub(crate) fn along_curve(pixels: Coords<'_>) -> Vec<u32> {
    let bounds = Bounds::of(pixels);
    let extent = |axis: usize| bounds.upper()[axis] - bounds.lower()[axis];
    let axes: Vec<usize> = (0..pixels.dim()).filter(|&axis| extent(axis) > 0.0).collect();
    let bits = BITS / axes.len().max(2);
    // Moves the bits of a cell's number apart, to leave room for those of the other axes.
    let spread = |cell: u64| (0..bits).map(|bit| (cell >> bit & 1) << (bit * axes.len())).sum();
    let spread: Vec<u64> = (0..1 << bits).map(spread).collect();
    let mut keys: Vec<u64> = (0..pixels.len() as u64).collect();
    for (turn, &axis) in axes.iter().enumerate() {
        let cells_per_unit = spread.len() as f64 / extent(axis);
        for (key, place) in keys.iter_mut().zip(pixels.axis(axis)) {
            let cell = ((place - bounds.lower()[axis]) * cells_per_unit) as usize;
            *key |= spread[cell.min(spread.len() - 1)] << (u32::BITS as usize + turn);
        }
    }
    keys.sort_unstable();
    keys.into_iter().map(|key| key as u32).collect()
}

#[cfg(test)]
mod tests {
    use ibf_workloads::grid;

    use super::*;

    #[test]
    fn a_grid_is_visited_square_by_square() {
        let pixels = grid(&[(0.0, 1.0, 4), (5.0, 5.0, 1), (0.0, 900.0, 4)]);
        assert_eq!(along_curve(pixels.coords()), [0, 4, 1, 5, 8, 12, 9, 13, 2, 6, 3, 7, 10, 14, 11, 15]);
    }
}
