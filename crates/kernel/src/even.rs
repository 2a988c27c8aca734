//! Recognises values that are evenly spaced, but for a few. Not part of the stable interface.
//!
//! A step is guessed from a sample. Then every value is put in its cell, or is found to be a *stray*: one that lies
//! much further from its cell than the others do.

use ibf_cpu::sort;
use ibf_trees::Axis;

/// Values may lie this share of a step from their cells, as after rounding to `f32`. Whether a kernel bears that is
/// for the caller to test.
const OFF_AXIS: f64 = 0.05;
/// A stray is further off than this many times what three quarters of the sample stay under.
const STANDS_OUT: f64 = 8.0;
/// A step is sought among this many first values, which are mostly neighbours, and as many from all through.
const SAMPLE: usize = 512;
/// A prime, so that it shares no factor with the sides of a grid.
const STRIDE: usize = 7919;
/// Values that differ by under this share of their size are the same but for rounding.
const SAME_VALUE: f64 = 8.0 * f64::EPSILON;
/// At most one in this many of the sampled values may be strays. Each makes two gaps uneven.
const RAREST: usize = 16;

/// An even axis, and where the values lie on it.
#[derive(Clone, Debug)]
pub struct Even {
    pub axis: Axis,
    /// The cell of each value, or [`Even::STRAY`].
    pub cells: Vec<u32>,
    /// A bound on how many steps from its cell any other value lies.
    pub offset: f64,
}

/// The most that an [`Even`] may have.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub cells: f64,
    pub strays: usize,
}

/// The values `origin + step · cell`.
#[derive(Clone, Copy)]
struct Ruler {
    origin: f64,
    step: f64,
    /// How many steps from its cell a value may lie, and be no stray.
    slack: f64,
}

impl Even {
    /// In place of the cell of a stray.
    pub const STRAY: u32 = u32::MAX;

    /// The axis of `values`, whose least and largest are among `ends`, if they have one within the `limits`.
    pub fn of(values: &[f64], ends: &[f64], limits: Limits) -> Option<Self> {
        // Squares wander through the list, where an even stride could keep to a few columns of a grid.
        let all_through = (0..SAMPLE.min(values.len())).map(|k| values[k * k * STRIDE % values.len()]);
        let mut some: Vec<f64> = values.iter().take(SAMPLE).chain(ends).copied().chain(all_through).collect();
        sort::reals(&mut some);
        let rounding = SAME_VALUE * some.first()?.abs().max(some.last()?.abs());
        some.dedup_by(|next, kept| *next - *kept <= rounding);

        let gaps = || some.windows(2).map(|pair| pair[1] - pair[0]);
        let least = gaps().min_by(f64::total_cmp)?;
        // Strays make small gaps of their own, so a small one that is common is tried first.
        let common = quantile(gaps(), 2.0 / RAREST as f64);
        let steps = if common > (1.0 + 2.0 * OFF_AXIS) * least { &[common, least][..] } else { &[common] };
        steps.iter().filter_map(|&step| Ruler::fitted(&some, step, rounding, limits)).find_map(|ruler| {
            ruler.place(values, limits).or_else(|| Ruler { slack: OFF_AXIS, ..ruler }.place(values, limits))
        })
    }
}

impl Ruler {
    /// The one that most of the rising `values` lie on, whose step is about `step`.
    fn fitted(values: &[f64], mut step: f64, rounding: f64, limits: Limits) -> Option<Self> {
        let is_whole = |steps: f64| steps > 0.5 && (steps - steps.round()).abs() <= 4.0 * OFF_AXIS;
        let first = values.windows(2).position(|pair| is_whole((pair[1] - pair[0]) / step))?;
        let most_strays = (values.len() / RAREST).min(limits.strays);
        // Values with their cells. Each makes the step more exact.
        let mut placed = vec![(values[first], 0.0)];
        for (number, &value) in values.iter().enumerate().skip(first + 1) {
            let (before, cell) = placed[placed.len() - 1];
            let gap = (value - before) / step;
            if is_whole(gap) {
                placed.push((value, cell + gap.round()));
                // Over few cells, one value that is off would spoil the step.
                if cell >= RAREST as f64 || (gap - gap.round()).abs() <= 2.0 * OFF_AXIS {
                    step = (value - values[first]) / (cell + gap.round());
                }
            }
            if number + 1 - placed.len() > most_strays || cell >= limits.cells {
                return None;
            }
        }
        // Medians, since a value that is only a little off has been placed too.
        let far_apart = placed.iter().zip(&placed[placed.len() / 2..]);
        let step = quantile(far_apart.map(|(low, high)| (high.0 - low.0) / (high.1 - low.1)), 0.5);
        let origin = quantile(placed.iter().map(|(value, cell)| value - step * cell), 0.5);
        let usual = quantile(placed.iter().map(|(value, cell)| (value - step * cell - origin).abs()), 0.75);
        Some(Self { origin, step, slack: ((STANDS_OUT * usual).max(rounding) / step).min(OFF_AXIS) })
    }

    /// Puts every one of `values` in its cell.
    fn place(self, values: &[f64], limits: Limits) -> Option<Even> {
        /// Cells are counted from here at first, since some lie below the origin.
        const MIDDLE: f64 = (1u32 << 31) as f64;
        let (per_step, reach) = (self.step.recip(), limits.cells.min(MIDDLE - 1.0));
        let (mut strays, mut furthest) = (0, 0f64);
        let (mut first, mut last) = (f64::INFINITY, f64::NEG_INFINITY);
        let mut cells = Vec::with_capacity(values.len());
        for &value in values {
            let place = (value - self.origin) * per_step;
            let cell = (place + (MIDDLE + 0.5)) as u32;
            let offset = (place - (f64::from(cell) - MIDDLE)).abs();
            if offset <= self.slack && place.abs() < reach {
                // These comparisons are faster than `min` and `max`, which mind NaN.
                first = if value < first { value } else { first };
                last = if value > last { value } else { last };
                furthest = if offset > furthest { offset } else { furthest };
                cells.push(cell);
            } else if strays < limits.strays {
                strays += 1;
                cells.push(Even::STRAY);
            } else {
                return None;
            }
        }
        let [lowest, highest] =
            [first, last].map(|end| ((end - self.origin) * per_step + (MIDDLE + 0.5)) as u32);
        let count = f64::from(highest) - f64::from(lowest) + 1.0;
        if !(2.0..=limits.cells).contains(&count) {
            return None;
        }
        cells.iter_mut().for_each(|cell| *cell -= if *cell == Even::STRAY { 0 } else { lowest });
        // The axis runs through its two ends, which may themselves be off.
        Some(Even { axis: Axis::linspace(first, last, count as usize), cells, offset: 2.0 * furthest })
    }
}

/// The one of `values` that has this `share` of the others below it. There must be at least one.
fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.collect();
    let place = (share * values.len() as f64) as usize;
    sort::select(&mut values, place)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The number of cells, the strays, and whether the rest is exact.
    fn found(values: &[f64]) -> Option<(usize, Vec<usize>, bool)> {
        let ends = [f64::min, f64::max].map(|end| values.iter().copied().reduce(end).unwrap());
        let even = Even::of(values, &ends, Limits { cells: 8.0 * values.len() as f64, strays: 4 })?;
        let strays: Vec<usize> =
            (0..values.len()).filter(|&index| even.cells[index] == Even::STRAY).collect();
        for index in (0..values.len()).filter(|index| !strays.contains(index)) {
            assert!((even.axis.value(even.cells[index] as usize) - values[index]).abs() < 0.01);
        }
        Some((even.axis.len(), strays, even.offset < 1e-10))
    }

    #[test]
    fn a_moved_value_is_a_stray_wherever_it_is_and_however_far_it_moved() {
        for index in [0, 1, 2, 300, 1777, 2998, 2999] {
            for by in [1e-9, -1e-4, 0.03, 0.15, -0.3, 0.5, -7.7] {
                let mut values: Vec<f64> = (0..3000).map(|k| 0.37 * f64::from(k) - 5.0).collect();
                values[index] += 0.37 * by;
                let cells = if index % 2999 == 0 { 2999 } else { 3000 };
                assert_eq!(found(&values), Some((cells, vec![index], true)), "{index} by {by}");
            }
        }
    }

    #[test]
    fn rounded_values_are_even_but_not_exact() {
        let single: Vec<f64> = (0..20_000).map(|k| f64::from(k as f32 * 0.37)).collect();
        assert_eq!(found(&single), Some((20_000, vec![], false)));
        let far_out: Vec<f64> = (0..2000).map(|k| 1e9 + 1e-3 * f64::from(k)).collect();
        assert_eq!(found(&far_out), Some((2000, vec![], false)));
    }

    #[test]
    fn scattered_values_and_many_strays_have_no_axis() {
        assert_eq!(found(&(0..3000).map(|k| f64::from(k).sin()).collect::<Vec<_>>()), None);
        let moved = |k: u32| f64::from(k) + if k % 500 == 499 { 0.3137 } else { 0.0 };
        assert_eq!(found(&(0..3000).map(moved).collect::<Vec<_>>()), None);
    }
}
