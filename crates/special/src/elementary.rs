//! Functions that the standard library has too, written without branches so that they vectorise.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, FRAC_PI_8, LN_2, LOG2_E, PI};

/// Adding this rounds a number below 2⁵¹ to a whole one, which is then in the last bits of the sum.
const ROUND: f64 = 1.5 * (1u64 << 52) as f64;
/// From about 2⁵¹ quarter turns on, an angle has no digits left for a fraction of one.
const LARGEST_ANGLE: f64 = 3e15;
/// `π/2 − FRAC_PI_2`.
const FRAC_PI_2_REST: f64 = 6.123_233_995_736_766e-17;
/// `ln 2 − LN_2`.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// `tan(π/16)`, `tan(π/8)` and `tan(3π/16)`.
const TANGENTS: [f64; 3] = [0.198_912_367_379_658, 0.414_213_562_373_095_03, 0.668_178_637_919_298_9];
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
pub fn sine(radians: f64, quarter_turns: u64) -> f64 {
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

/// Both, from one reduction of the angle.
#[inline(always)]
pub fn sine_and_cosine(radians: f64) -> [f64; 2] {
    [sine(radians, 0), sine(radians, 1)]
}

/// The one with these `coefficients`, lowest power first.
#[inline(always)]
pub(crate) fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let mut sum = coefficients[N - 1];
    for power in (0..N - 1).rev() {
        sum = sum.mul_add(x, coefficients[power]);
    }
    sum
}

/// `1/3`, `1/5`, …
const fn odd_inverses<const N: usize>() -> [f64; N] {
    let (mut all, mut term) = ([0.0; N], 0);
    while term < N {
        all[term] = 1.0 / (2 * term + 3) as f64;
        term += 1;
    }
    all
}

/// `eˣ`.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    /// `1/k!`, which is exact to rounding up to `(ln 2)/2`.
    const SERIES: [f64; 14] = {
        let (mut all, mut power) = ([1.0; 14], 2);
        while power < 14 {
            all[power] = all[power - 1] / power as f64;
            power += 1;
        }
        all
    };
    // Past these, it is 0 or infinite anyway.
    let x = x.clamp(-750.0, 750.0);
    let twos = (x * LOG2_E + ROUND) - ROUND;
    let rest = twos.mul_add(-LN_2_REST, twos.mul_add(-LN_2, x));
    // In two halves, the power of two stays in range.
    let half = (0.5 * twos + ROUND) - ROUND;
    let power = |whole: f64| f64::from_bits((whole + ROUND).to_bits().wrapping_add(1023) << 52);
    polynomial(&SERIES, rest) * power(half) * power(twos - half)
}

/// The natural logarithm. It is NaN unless `x` is positive, finite and not subnormal.
#[inline(always)]
pub fn log(x: f64) -> f64 {
    // x is a power of two times 1 + rest, which lies between √½ and √2.
    let biased = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits()) >> 52;
    let twos = f64::from_bits(ROUND.to_bits() | biased) - (ROUND + 1023.0);
    let rest = f64::from_bits(x.to_bits().wrapping_sub(biased.wrapping_sub(1023) << 52)) - 1.0;
    // ln(1 + rest) = 2 atanh(s), whose first term 2s is rest − s · rest.
    let s = rest / (2.0 + rest);
    let tail = 2.0 * s * s * polynomial(&const { odd_inverses::<10>() }, s * s);
    let value = twos.mul_add(LN_2, rest + twos.mul_add(LN_2_REST, s * (tail - rest)));
    if (f64::MIN_POSITIVE..f64::INFINITY).contains(&x) { value } else { f64::NAN }
}

/// The angle of the point `(x, y)`. It is NaN if that lies near the origin or the end of the range.
#[inline(always)]
pub fn atan2(y: f64, x: f64) -> f64 {
    let is_steep = y.abs() > x.abs();
    let (short, long) = if is_steep { (x.abs(), y.abs()) } else { (y.abs(), x.abs()) };
    // The nearest multiple of π/8 is taken off.
    let (tangent, taken) = if short > TANGENTS[0] * long { (TANGENTS[1], FRAC_PI_8) } else { (0.0, 0.0) };
    let (tangent, taken) = if short > TANGENTS[2] * long { (1.0, FRAC_PI_4) } else { (tangent, taken) };
    let rest = long.mul_add(-tangent, short) / short.mul_add(tangent, long);
    let square = -rest * rest;
    let angle = taken + (rest * square).mul_add(polynomial(&const { odd_inverses::<11>() }, square), rest);
    let angle = if is_steep { FRAC_PI_2 - angle } else { angle };
    let angle = if x < 0.0 { PI - angle } else { angle };
    if long > 1e-290 && long < 1e300 { angle.copysign(y) } else { f64::NAN }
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
pub fn hypot(a: f64, b: f64) -> f64 {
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
pub fn modulo(a: f64, b: f64) -> f64 {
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
    fn exponentials_logarithms_and_angles_agree_with_the_library() {
        let is_close = |value: f64, exact: f64| {
            value == exact || (value - exact).abs() <= 3.0 * f64::EPSILON * exact.abs() + 5e-324
        };
        for k in 0..200_000 {
            let (a, b) = (f64::from(k).sin(), f64::from(3 * k).cos());
            for x in [a, 760.0 * a, 1e-12 * a] {
                assert!(is_close(exp(x), x.exp()), "{x}");
            }
            for x in [1.0 + 0.9 * a, 1.0 + 1e-9 * a, (700.0 * a).exp()] {
                assert!(is_close(log(x), x.ln()), "{x}");
            }
            for (y, x) in [(a, b), (1e-9 * a, b), (1e200 * a, 1e190 * b), (0.0, b), (-0.0, b), (b, -0.0)] {
                assert!(is_close(atan2(y, x), y.atan2(x)), "{y}, {x}");
            }
        }
        assert_eq!([0.0, f64::NEG_INFINITY, f64::INFINITY].map(exp), [1.0, 0.0, f64::INFINITY]);
        let left_out = [0.0, -1.0, 1e-310, f64::INFINITY, f64::NAN].map(log);
        let angles =
            [(0.0, 0.0), (f64::NAN, 1.0), (1.0, f64::NAN), (f64::INFINITY, 1.0)].map(|(y, x)| atan2(y, x));
        assert!(
            left_out.iter().chain(&angles).all(|value| value.is_nan())
                && exp(f64::NAN).is_nan()
                && log(1.0) == 0.0
        );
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
