//! Samples that are spread evenly through a set of points, in whatever order the points are listed.
//!
//! The set is cut into *cells* with equal numbers of points, by halving it at the median of its longest
//! axis again and again. Each cell gives one point at random, so whatever covers a whole cell is met.

use ibf_trees::{Bounds, Coords};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// The points from which the longest axis of a cell is judged. It need only be about right.
const JUDGES: usize = 64;

/// The index of a point, with its coordinate along the axis that is being halved.
#[derive(Clone, Copy)]
struct Keyed {
    key: f64,
    index: u32,
}

/// The index of one point from each of `count` cells; all points if there are no more than that.
pub fn spread(points: Coords<'_>, count: usize, seed: u64) -> Vec<u32> {
    if points.len() <= count {
        return (0..points.len() as u32).collect();
    }
    let mut members: Vec<Keyed> =
        points.axis(0).iter().zip(0..).map(|(&key, index)| Keyed { key, index }).collect();
    let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut cells = Cells { points, whole: Bounds::of(points), rng, chosen: Vec::with_capacity(count) };
    cells.choose(&mut members, 0, count);
    cells.chosen
}

struct Cells<'a> {
    points: Coords<'a>,
    whole: Bounds,
    rng: Xoshiro256PlusPlus,
    chosen: Vec<u32>,
}

impl Cells<'_> {
    /// Chooses `count` of `members`, whose keys are along `keyed_axis`.
    fn choose(&mut self, members: &mut [Keyed], keyed_axis: usize, count: usize) {
        if count == 1 {
            return self.chosen.push(members[self.rng.random_range(0..members.len())].index);
        }
        let axis = self.longest_axis(members);
        if axis != keyed_axis {
            let values = self.points.axis(axis);
            members.iter_mut().for_each(|member| member.key = values[member.index as usize]);
        }
        let lower_count = count / 2;
        let middle = members.len() * lower_count / count;
        members.select_nth_unstable_by(middle, |a, b| a.key.total_cmp(&b.key));
        let (lower, upper) = members.split_at_mut(middle);
        self.choose(lower, axis, lower_count);
        self.choose(upper, axis, count - lower_count);
    }

    /// The axis along which `members` span the largest share of the whole set.
    fn longest_axis(&mut self, members: &[Keyed]) -> usize {
        if self.points.dim() == 1 {
            return 0;
        }
        let judges: Vec<u32> =
            (0..JUDGES).map(|_| members[self.rng.random_range(0..members.len())].index).collect();
        let cell = Bounds::of(self.points.select(&judges).view());
        let share = |axis: usize| cell.half_width(axis) / self.whole.half_width(axis).max(f64::MIN_POSITIVE);
        (0..self.points.dim()).max_by(|&a, &b| share(a).total_cmp(&share(b))).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use ibf_trees::{Axis, Points};

    use super::*;

    #[test]
    fn no_gap_on_a_line_is_as_long_as_two_cells() {
        // The whole numbers under 1000, shuffled.
        let points = Points::line((0..1000).map(|k| f64::from(k * 387 % 1000))).unwrap();
        for seed in 0..20 {
            let mut values = points.select(&spread(points.coords(), 50, seed)).coords().axis(0).to_vec();
            values.sort_by(f64::total_cmp);
            assert!(values.len() == 50 && values.windows(2).all(|pair| pair[1] - pair[0] < 40.0));
        }
    }

    #[test]
    fn every_part_of_a_plane_is_met() {
        let points = Points::grid([Axis::linspace(0.0, 63.0, 64), Axis::linspace(0.0, 1e-9, 64)]).unwrap();
        let mut met = [[false; 4]; 4];
        for index in spread(points.coords(), 64, 0) {
            met[index as usize / 64 / 16][index as usize % 64 / 16] = true;
        }
        assert_eq!(met, [[true; 4]; 4]);
    }
}
