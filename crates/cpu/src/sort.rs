//! Sorting outside the inner loops.
//!
//! The standard library compiles a sort for each type, each comparison and each crate, which takes a quarter of a second.
//! These are compiled once. Real numbers are ordered by [`f64::total_cmp`].

/// Puts `values` in ascending order.
#[inline(never)]
pub fn reals(values: &mut [f64]) {
    values.sort_unstable_by(f64::total_cmp);
}

/// Puts `indices` in ascending order.
#[inline(never)]
pub fn indices(indices: &mut [u32]) {
    indices.sort_unstable();
}

/// Puts `counts` in ascending order.
#[inline(never)]
pub fn counts(counts: &mut [usize]) {
    counts.sort_unstable();
}

/// The value that sorting would put at `place`. The others are left in any order.
#[inline(never)]
pub fn select(values: &mut [f64], place: usize) -> f64 {
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

/// Puts `items` in the ascending order of their keys. Those with equal keys keep their order.
pub fn by_key<T>(items: &mut [T], key: impl Fn(&T) -> f64) {
    let mut keyed = Vec::with_capacity(items.len());
    for place in 0..items.len() {
        keyed.push(Keyed { key: key(&items[place]), place });
    }
    arrange(&mut keyed, &mut |a, b| items.swap(a, b));
}

struct Keyed {
    key: f64,
    place: usize,
}

/// Sorts `keyed`, and makes the swaps that bring the items into that order.
#[inline(never)]
fn arrange(keyed: &mut [Keyed], swap: &mut dyn FnMut(usize, usize)) {
    keyed.sort_unstable_by(|a, b| a.key.total_cmp(&b.key).then(a.place.cmp(&b.place)));
    for first in 0..keyed.len() {
        // Each step round a cycle of the permutation settles one item, which is then marked as in its place.
        let mut to = first;
        loop {
            let from = std::mem::replace(&mut keyed[to].place, to);
            if from == first {
                break;
            }
            swap(to, from);
            to = from;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorting_by_key_is_the_stable_sort_of_the_standard_library() {
        let keys = [0.0, -0.0, 1.5, -2.0, f64::INFINITY, f64::NAN, -f64::NAN, 1e-310, 7.0];
        for len in 0..200 {
            let key = |item: &usize| keys[(item * item * 31 + item * len) % 101 % keys.len()];
            let mut items: Vec<usize> = (0..len).collect();
            let mut expected = items.clone();
            expected.sort_by(|a, b| key(a).total_cmp(&key(b)));
            by_key(&mut items, key);
            assert_eq!(items, expected);
        }
    }
}
