//! Orders points so that neighbours in the list lie close together. The pixels of a block then read few samples of each
//! trace, which stay in the cache, and a bound on a block or on a run of stations is tight.

use ibf_cpu::{parallel, sort};
use ibf_kernel::{Coords, MAX_DIM};

/// The spread of a coordinate is judged from this many points.
const JUDGED: usize = 16;
/// Fewer points than this are not shared among threads.
const POINTS_PER_TASK: usize = 1 << 14;

/// The indices of `points`, halved again and again along their widest axis. Each aligned run of `leaf` points, or of a power of
/// two times that, is one part.
pub(crate) fn compact(points: Coords<'_>, leaf: usize) -> Vec<u32> {
    let mut items: Vec<Item> = (0..points.len() as u32).map(|index| Item { key: 0, index }).collect();
    if !items.is_empty() {
        let units =
            std::array::from_fn(
                |axis| if axis < points.dim() { spread(points.axis(axis), &items).0 } else { 0.0 },
            );
        split(points, &units, &mut items, leaf);
    }
    items.into_iter().map(|item| item.index).collect()
}

/// Laid out so that the two compare as one word.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Item {
    index: u32,
    /// It rises with a coordinate.
    key: u32,
}

/// That of most of the `values` of these `items`, and their median. A few that are far out do not count.
fn spread(values: &[f64], items: &[Item]) -> (f64, f64) {
    // An even stride could keep to one column of a grid.
    let place = |k: usize| (items.len() as f64 * (0.618_033_988_75 * k as f64).fract()) as usize;
    let mut some: [f64; JUDGED] = std::array::from_fn(|k| values[items[place(k)].index as usize]);
    sort::reals(&mut some);
    (some[JUDGED - 3] - some[2], some[JUDGED / 2])
}

fn split(points: Coords<'_>, units: &[f64; MAX_DIM], items: &mut [Item], leaf: usize) {
    if items.len() <= leaf {
        return items.sort_unstable_by_key(|item| item.index);
    }
    let mut widest = None;
    for axis in (0..points.dim()).filter(|&axis| units[axis] > 0.0) {
        let (width, middle) = spread(points.axis(axis), items);
        if widest.is_none_or(|(share, _, _)| width / units[axis] > share) {
            widest = Some((width / units[axis], axis, middle));
        }
    }
    let first = leaf * items.len().div_ceil(leaf).next_power_of_two() / 2;
    if let Some((_, axis, middle)) = widest {
        let (values, scale) = (points.axis(axis), units[axis].recip());
        for item in items.iter_mut() {
            let bits = (((values[item.index as usize] - middle) * scale) as f32).to_bits();
            item.key = bits ^ (bits.cast_signed() >> 31 | i32::MIN).cast_unsigned();
        }
        items.select_nth_unstable_by_key(first, |item| u64::from(item.key) << 32 | u64::from(item.index));
    }
    let (low, high) = items.split_at_mut(first);
    if high.len() < POINTS_PER_TASK {
        split(points, units, low, leaf);
        split(points, units, high, leaf);
    } else {
        parallel::join(|| split(points, units, low, leaf), || split(points, units, high, leaf));
    }
}

#[cfg(test)]
mod tests {
    use ibf_kernel::{Bounds, Points};

    use super::*;

    #[test]
    fn blocks_are_small_in_any_units_and_whatever_a_few_points_do() {
        let void = |k: u32| if k.is_multiple_of(97) { -3e38 } else { 5.0 };
        let rows: Vec<_> =
            (0..12_800).map(|k| [f64::from(k / 100), void(k), 1e6 * f64::from(k % 100)]).collect();
        let points = Points::from_rows(&rows).unwrap();
        let mut order = compact(points.coords(), 64);
        let girth = |block: &[u32]| {
            let bounds = Bounds::of(points.coords().select(block).view());
            2.0 * (bounds.half_width(0) + 1e-6 * bounds.half_width(2))
        };
        assert!(order.chunks(64).map(girth).sum::<f64>() < 200.0 * 19.0);
        order.sort_unstable();
        assert!(order.into_iter().eq(0..12_800));
    }
}
