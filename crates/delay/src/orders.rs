//! The orders of the [splines](crate::spline) that read traces, and what each does to a frequency.

use std::f64::consts::PI;

/// The orders that are compiled. Their samples fill whole registers of 32 bytes.
pub(crate) const SINGLE_ORDERS: [usize; 2] = [4, 8];
pub(crate) const DOUBLE_ORDERS: [usize; 4] = [4, 6, 10, 16];
/// Past this many cycles per sample, making up for the damping would magnify rounding.
const HIGHEST_FREQUENCY: f64 = 0.25;

/// The highest frequency, in cycles per sample, that `order` reads with at most this `error`.
pub(crate) fn highest_frequency(order: usize, error: f64) -> f64 {
    // The nearer ghost has the size (ν / (1 − ν))^order. The other is no larger, and the rest add a little.
    let ratio = (error / 2.2).powf(1.0 / order as f64);
    (ratio / (1.0 + ratio)).min(HIGHEST_FREQUENCY)
}

/// What `order` multiplies a `frequency` by.
pub(crate) fn damping(order: usize, frequency: f64) -> f64 {
    if frequency == 0.0 { 1.0 } else { ((PI * frequency).sin() / (PI * frequency)).powi(order as i32) }
}
