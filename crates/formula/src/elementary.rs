//! Functions that the standard library has too, written without branches so that they vectorise.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};

/// Adding this rounds a number below 2⁵¹ to a whole one, which is then in the last bits of the sum.
const ROUND: f64 = 1.5 * (1u64 << 52) as f64;
/// From about 2⁵¹ quarter turns on, an angle has no digits left for a fraction of one.
const LARGEST_ANGLE: f64 = 3e15;
/// `π/2 − FRAC_PI_2`.
const FRAC_PI_2_REST: f64 = 6.123_233_995_736_766e-17;
/// The terms of a Taylor series after its leading 1, with which it is exact to rounding up to π/4.
const TERMS: usize = 8;

/// The coefficients of `r²`, `r⁴`, … in `cos r` (shift 0) or in `sin r / r` (shift 1).
const fn taylor(shift: usize) -> [f64; TERMS] {
    let mut series = [0.0; TERMS];
    let mut coefficient = 1.0;
    let mut term = 0;
    while term < TERMS {
        let power = 2 * (term + 1) + shift;
        coefficient /= -((power * (power - 1)) as f64);
        series[term] = coefficient;
        term += 1;
    }
    series
}

/// `sin(radians + quarter_turns · π/2)`. It is accurate relative to its value, also near a zero, and never
/// past ±1, so that `asin`, `sign` and a division see what they would from the standard library.
#[inline(always)]
pub(crate) fn sine(radians: f64, quarter_turns: u64) -> f64 {
    let shifted = radians * FRAC_2_PI + ROUND;
    let quarters = shifted - ROUND;
    let rest = quarters.mul_add(-FRAC_PI_2_REST, quarters.mul_add(-FRAC_PI_2, radians));
    let sin = rest * series(const { taylor(1) }, rest * rest);
    let cos = series(const { taylor(0) }, rest * rest);

    let quadrant = shifted.to_bits().wrapping_add(quarter_turns);
    let value = if quadrant & 1 == 0 { sin } else { cos };
    let value = if quadrant & 2 == 0 { value } else { -value };
    if radians.abs() < LARGEST_ANGLE { value } else { f64::NAN }
}

#[inline(always)]
fn series(coefficients: [f64; TERMS], square: f64) -> f64 {
    let mut sum = coefficients[TERMS - 1];
    for term in (0..TERMS - 1).rev() {
        sum = sum * square + coefficients[term];
    }
    1.0 + sum * square
}

/// `√(a² + b²)`, where the squares may be out of range.
#[inline(always)]
pub(crate) fn hypot(a: f64, b: f64) -> f64 {
    /// 2⁶⁰⁰. Scaling by it is exact, and brings the square of any number outside 1e±150 into range.
    const UP: f64 = f64::from_bits((1023 + 600) << 52);
    const DOWN: f64 = 1.0 / UP;
    let size = a.abs() + b.abs();
    let scale = if size > 1e150 { DOWN } else { 1.0 };
    let scale = if size < 1e-150 { UP } else { scale };
    let (a, b) = (a * scale, b * scale);
    (a * a + b * b).sqrt() / scale
}

/// The remainder with the sign of `b`, as in Python.
pub(crate) fn modulo(a: f64, b: f64) -> f64 {
    let rest = a % b;
    if rest != 0.0 && (a < 0.0) != (b < 0.0) { rest + b } else { rest.copysign(b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sines_agree_with_the_library_relative_to_their_size() {
        let near_quarters =
            (-400..400).flat_map(|k| [0.0, 1e-9, -3e-5].map(|off| f64::from(k) * FRAC_PI_2 + off));
        let spread = (0..20_000).map(|k| f64::from(k).sin() * 10f64.powi(k % 30 - 15));
        for angle in near_quarters.chain(spread) {
            for (value, exact) in [(sine(angle, 0), angle.sin()), (sine(angle, 1), angle.cos())] {
                // The second term is from the digits of π that are left out.
                let allowed = 5e-16 * exact.abs() + 1e-32 * angle.abs();
                assert!(value.abs() <= 1.0 && (value - exact).abs() <= allowed, "{angle}");
            }
        }
        assert!(sine(-0.0, 0).is_sign_negative());
        assert!([1e16, f64::INFINITY, f64::NAN].iter().all(|&angle| sine(angle, 0).is_nan()));
    }

    #[test]
    fn lengths_agree_with_the_library_over_the_whole_range() {
        for exponent in -307..308 {
            let size = 10f64.powi(exponent);
            for (a, b) in [(size, -0.7 * size), (size, 1.0), (0.0, -size)] {
                assert!((hypot(a, b) / a.hypot(b) - 1.0).abs() < 5e-16, "{a}, {b}");
            }
        }
        assert_eq!(hypot(0.0, -0.0), 0.0);
    }
}
