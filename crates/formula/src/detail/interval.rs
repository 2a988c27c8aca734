//! The range of an operation over ranges of its arguments.
//!
//! Ends are not rounded outwards: an error of one unit in the last place hides no detail.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use crate::operation::Operation::{self, *};
use crate::special::envelope;

/// A bound on the slope of `sinc`.
pub(super) const SINC_SLOPE: f64 = 1.4;

/// All numbers from `low` to `high`. An end may be infinite.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Interval {
    pub(super) low: f64,
    pub(super) high: f64,
}

impl Interval {
    pub(super) const ANYTHING: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);
    const NOT_NEGATIVE: Self = Self::new(0.0, f64::INFINITY);

    pub(super) const fn new(low: f64, high: f64) -> Self {
        Self { low, high }
    }

    /// The smallest interval around `values`; anything if one is NaN.
    pub(super) fn around<const N: usize>(values: [f64; N]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return Self::ANYTHING;
        }
        Self::new(
            values.into_iter().fold(f64::INFINITY, f64::min),
            values.into_iter().fold(-f64::INFINITY, f64::max),
        )
    }

    pub(super) fn width(self) -> f64 {
        // Equal ends may both be infinite.
        if self.low == self.high { 0.0 } else { self.high - self.low }
    }

    pub(super) fn middle(self) -> f64 {
        0.5 * self.low + 0.5 * self.high
    }

    pub(super) fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// Whether it contains `offset` plus a multiple of `period`.
    pub(super) fn contains_any(self, offset: f64, period: f64) -> bool {
        ((self.low - offset) / period).ceil() <= ((self.high - offset) / period).floor()
    }

    /// The distances of its numbers from `place`.
    pub(super) fn distances_from(self, place: f64) -> Self {
        let ends = Self::around([(self.low - place).abs(), (self.high - place).abs()]);
        if self.contains(place) { Self::new(0.0, ends.high) } else { ends }
    }

    /// The largest absolute value.
    pub(super) fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// The part inside `other`; if there is none, the nearer end of `other`.
    pub(super) fn within(self, other: Self) -> Self {
        Self::new(self.low.max(other.low).min(other.high), self.high.min(other.high).max(other.low))
    }

    pub(super) fn squared(self) -> Self {
        let sizes = self.distances_from(0.0);
        Self::new(sizes.low * sizes.low, sizes.high * sizes.high)
    }

    /// The range of `operation`. Where it is not defined, it gets the value at the edge of its domain.
    pub(super) fn of(operation: Operation, a: Self, b: Self) -> Self {
        // Most operations never turn back along either argument, so their extremes lie in the corners.
        let corners = |a: Self, b: Self| {
            let pairs = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            Self::around(
                pairs.map(|(a, b)| if operation == Multiply { product(a, b) } else { operation.apply(a, b) }),
            )
        };
        let ends = |a: Self| Self::around([a.low, a.high].map(|end| operation.apply(end, end)));
        match operation {
            Add => Self::around([a.low + b.low, a.high + b.high]),
            Subtract => Self::around([a.low - b.high, a.high - b.low]),
            Multiply | Min | Max => corners(a, b),
            Divide => Self::of(Multiply, a, b.reciprocal()),
            Negate | Sign | Floor | Ceil | Round | Atan | Sinh | Tanh | Asinh | Exp | Expm1 | Cbrt | Erf => {
                ends(a)
            }
            Hypot => corners(a.distances_from(0.0), b.distances_from(0.0)),
            CopySign if b.contains(0.0) => Self::new(-a.magnitude(), a.magnitude()),
            CopySign => corners(a.distances_from(0.0), b),
            Abs | Cosh => ends(a.distances_from(0.0)),
            Sqrt | Log | Log2 | Log10 => ends(a.within(Self::NOT_NEGATIVE)),
            Log1p => ends(a.within(Self::new(-1.0, f64::INFINITY))),
            Acosh => ends(a.within(Self::new(1.0, f64::INFINITY))),
            Asin | Acos | Atanh => ends(a.within(Self::new(-1.0, 1.0))),
            Sin => a.wave(FRAC_PI_2, ends(a)),
            Cos => a.wave(0.0, ends(a)),
            Tan if a.contains_any(FRAC_PI_2, PI) => Self::ANYTHING,
            Tan => ends(a),
            // Only a whole exponent takes a negative base, and it may turn the sign.
            Power if a.low < 0.0 && b.width() == 0.0 && b.low.fract() == 0.0 => {
                let sizes = corners(a.distances_from(0.0), b);
                if b.low % 2.0 == 0.0 { sizes } else { Self::new(-sizes.high, sizes.high) }
            }
            Power if a.low < 0.0 && b.contains_any(0.0, 1.0) => {
                let sizes = corners(a.distances_from(0.0), b);
                Self::new(-sizes.high, sizes.high)
            }
            Power => corners(a.within(Self::NOT_NEGATIVE), b),
            IsFinite => Self::new(0.0, 1.0),
            Atan2 if jumps(operation, a, b) => Self::new(-PI, PI),
            Atan2 => corners(a, b),
            Modulo if jumps(operation, a, b) => Self::around([0.0, b.low, b.high]),
            Modulo => corners(a, b),
            Less | AtMost => corners(a, b),
            Equal if a.high < b.low || b.high < a.low => Self::default(),
            Equal => Self::new(if a.width() + b.width() == 0.0 { 1.0 } else { 0.0 }, 1.0),
            If | Unless => {
                let of_zero = if operation == If { Self::default() } else { b };
                let of_others = if operation == If { b } else { Self::default() };
                match (a.contains(0.0), a.width() == 0.0) {
                    (false, _) => of_others,
                    (true, true) => of_zero,
                    (true, false) => Self::around([0.0, b.low, b.high]),
                }
            }
            Sinc => {
                let (at_ends, swing) = (ends(a), 0.5 * SINC_SLOPE * a.width());
                let envelope = (PI * a.distances_from(0.0).low).recip().min(1.0);
                Self::new(at_ends.low - swing, at_ends.high + swing).within(Self::new(-envelope, envelope))
            }
            SphericalJn => Self::new(-1.0, 1.0),
            Jacobi(parameters)
                if parameters.values().iter().all(|&value| value <= 0.0) && b.magnitude() <= 1.0 =>
            {
                Self::new(-1.0, 1.0)
            }
            Jacobi(_) | HankelOfComplex(_) => Self::ANYTHING,
            J0 | J1 | Y0 | Y1 | Jn | Hankel1Re | Hankel1Im | Hankel2Re | Hankel2Im => {
                let [size, slope] = bessel_bounds(operation, a, b);
                let at_ends = corners(a, b);
                let swing = if slope.is_finite() { 0.5 * slope * b.width() } else { f64::INFINITY };
                let around = Self::around([at_ends.low - swing, at_ends.high + swing]);
                around.within(Self::new(-size, size))
            }
        }
    }

    fn reciprocal(self) -> Self {
        match (self.low, self.high) {
            (0.0, high) if high > 0.0 => Self::new(1.0 / high, f64::INFINITY),
            _ if self.contains(0.0) => Self::ANYTHING,
            (low, high) => Self::new(1.0 / high, 1.0 / low),
        }
    }

    /// The range of a sine wave with a crest at `crest`, given the range of its values at the ends.
    fn wave(self, crest: f64, at_ends: Self) -> Self {
        let low = if self.contains_any(crest + PI, TAU) { -1.0 } else { at_ends.low };
        let high = if self.contains_any(crest, TAU) { 1.0 } else { at_ends.high };
        Self::new(low, high).within(Self::new(-1.0, 1.0))
    }
}

/// Bounds on the size and the slope of a Bessel or a Hankel function. Its argument is the second, as for every
/// function of one.
pub(super) fn bessel_bounds(operation: Operation, a: Interval, b: Interval) -> [f64; 2] {
    let order = match operation {
        J0 | J1 => return [1.0, 1.0],
        Y0 => 0.0,
        Y1 => 1.0,
        _ if a.width() > 0.0 => return [envelope(a.magnitude(), b.low), f64::INFINITY],
        Jn if a.low >= 1.0 || a.low.fract() == 0.0 => return [1.0, 1.0],
        _ => a.magnitude(),
    };
    // The derivative is half the difference of the two neighbouring orders.
    [envelope(order, b.low), envelope(order + 1.0, b.low)]
}

/// A product in which zero wins over infinity, since an infinite end is never reached.
pub(super) fn product(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}

/// Whether `operation` is discontinuous somewhere in these ranges.
pub(super) fn jumps(operation: Operation, a: Interval, b: Interval) -> bool {
    match operation {
        IsFinite => true,
        Sign => a.contains(0.0),
        CopySign => b.contains(0.0),
        Floor | Ceil => a.contains_any(0.0, 1.0),
        Round => a.contains_any(0.5, 1.0),
        Tan => a.contains_any(FRAC_PI_2, PI),
        Atan2 => a.contains(0.0) && b.low <= 0.0,
        Modulo => Interval::of(Divide, a, b).contains_any(0.0, 1.0),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_lies_in_the_range() {
        let names = "+,-,*,/,negative ,sqrt,abs,min,max,sign,floor,ceil,round,sin,cos,tan,asin,acos,atan,sinh,cosh,\
                     tanh,asinh,acosh,atanh,exp,expm1,log,log2,log10,log1p,cbrt,pow,atan2,mod,hypot,copysign,\
                     sinc,isfinite,<,<=,==,if ,unless ,erf,j0,j1,y0,y1,jn,spherical_jn,real hankel1,imag hankel1,real hankel2,imag hankel2";
        let ranges =
            [(-3.0, -1.7), (-0.9, 0.4), (0.0, 0.7), (1.2, 1.3), (0.5, 9.0), (3.0, 3.0), (-2.0, -2.0)];
        let ranges = ranges.map(|(low, high)| Interval::new(low, high));
        let values = |range: Interval| (0..=16).map(move |k| range.low + range.width() * f64::from(k) / 16.0);
        for name in names.split(',') {
            let (operation, arguments) = Operation::named(name).unwrap();
            for (a, b) in ranges.iter().flat_map(|&a| ranges.map(|b| (a, if arguments == 1 { a } else { b })))
            {
                let range = Interval::of(operation, a, b);
                for (p, q) in values(a).flat_map(|p| values(b).map(move |q| (p, q))) {
                    let value = operation.apply(p, q);
                    let room = 1e-12 * (1.0 + value.abs());
                    assert!(
                        !value.is_finite() || (range.low - room..=range.high + room).contains(&value),
                        "{name}({p}, {q})"
                    );
                }
            }
        }
    }
}
