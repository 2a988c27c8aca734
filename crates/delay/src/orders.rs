//! The orders of the [splines](crate::spline) that read traces, and what each does to a frequency.

use std::f64::consts::PI;

/// The orders that are compiled. Their samples fill whole registers.
pub(crate) const SINGLE_ORDERS: [usize; 2] = [4, 8];
pub(crate) const DOUBLE_ORDERS: [usize; 3] = [4, 8, 16];
/// Past this many cycles per sample, making up for the damping would magnify rounding.
const HIGHEST_FREQUENCY: f64 = 0.25;

pub(crate) fn of_precision(is_single: bool) -> &'static [usize] {
    if is_single { &SINGLE_ORDERS } else { &DOUBLE_ORDERS }
}

/// A bound on the relative error with which `order` reads a `frequency`, in cycles per sample: the sum of its ghosts.
pub(crate) fn error(order: usize, frequency: f64) -> f64 {
    let ghosts = |k: f64| {
        (frequency / (k - frequency)).powi(order as i32) + (frequency / (k + frequency)).powi(order as i32)
    };
    // Those past the second pair add less than it does.
    ghosts(1.0) + 2.0 * ghosts(2.0)
}

/// The highest frequency that `order` reads with at most this `error`.
pub(crate) fn highest_frequency(order: usize, error: f64) -> f64 {
    let (mut low, mut high) = (0.0, HIGHEST_FREQUENCY);
    if self::error(order, high) <= error {
        return high;
    }
    for _ in 0..30 {
        let middle = 0.5 * (low + high);
        *(if self::error(order, middle) <= error { &mut low } else { &mut high }) = middle;
    }
    low
}

/// What `order` multiplies a `frequency` by.
pub(crate) fn damping(order: usize, frequency: f64) -> f64 {
    if frequency == 0.0 { 1.0 } else { ((PI * frequency).sin() / (PI * frequency)).powi(order as i32) }
}
