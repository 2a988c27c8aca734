//! Recognises values that are evenly spaced. Not part of the stable interface.

use ibf_trees::Axis;

/// A value may lie this share of a step from its place, as after rounding to `f32`.
pub const OFF_AXIS: f64 = 0.05;
/// A step is sought among this many first values, which are mostly neighbours, and as many from all through.
const SAMPLE: usize = 512;
/// A prime, so that it shares no factor with the sides of a grid.
const STRIDE: usize = 7919;
/// Values that differ by under this share of their size are the same but for rounding.
const SAME_VALUE: f64 = 8.0 * f64::EPSILON;

/// The even axis of at most `most` cells on which a sample of `values` lies, with their `ends`.
pub fn even_axis(values: &[f64], ends: &[f64], most: f64) -> Option<Axis> {
    // Squares wander through the list, where an even stride could keep to a few columns of a grid.
    let all_through = (0..SAMPLE.min(values.len())).map(|k| values[k * k * STRIDE % values.len()]);
    let mut some: Vec<f64> = values.iter().take(SAMPLE).chain(ends).copied().chain(all_through).collect();
    some.sort_unstable_by(f64::total_cmp);
    let (first, last) = (*some.first()?, *some.last()?);
    let rounding = SAME_VALUE * first.abs().max(last.abs());
    some.dedup_by(|next, kept| *next - *kept <= rounding);

    // The least gap is the step. Each further value makes it more exact.
    let mut step = some.windows(2).map(|pair| pair[1] - pair[0]).min_by(f64::total_cmp)?;
    let mut steps = 0.0;
    for pair in some.windows(2) {
        let gap = (pair[1] - pair[0]) / step;
        steps += gap.round();
        if steps >= most || (gap - gap.round()).abs() > 4.0 * OFF_AXIS {
            return None;
        }
        step = (pair[1] - first) / steps;
    }
    (steps >= 1.0).then(|| Axis::linspace(first, last, steps as usize + 1))
}
