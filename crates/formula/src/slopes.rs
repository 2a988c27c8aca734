//! The derivative of each operation.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LN_10, PI};

use crate::graph::{Graph, Id};
use crate::operation::Operation::{self, *};
use crate::special::{HankelPart, Parameters};

/// Under this size the closed form of the slope of `sinc` cancels, and three terms of its series are good to 1e-11.
const SINC_SERIES: f64 = 0.02;

/// Past this, an argument is an exponential on its way to overflow.
const HUGE: f64 = 1e100;
/// What then moves by under this has saturated, even a small negative power of the argument.
const SATURATED: f64 = 1e-50;

/// The derivative of a node; `None` if it is zero.
pub(crate) type Slope = Option<Id>;

/// Bessel functions have no closed derivative by their order, nor polynomials by their degree.
pub(crate) struct ByOrder;

impl Graph {
    /// The derivative of `y = operation(a, b)`, from those of `a` and `b`.
    pub(crate) fn slope(
        &mut self,
        operation: Operation,
        [a, b, y]: [Id; 3],
        [da, db]: [Slope; 2],
    ) -> Result<Slope, ByOrder> {
        let (one, half) = (self.constant(1.0), self.constant(0.5));
        let [by_a, by_b] = match operation {
            _ if da.is_none() && db.is_none() => return Ok(None),
            IsFinite | Sign | Floor | Ceil | Round | Less | AtMost | Equal => return Ok(None),
            Add => [da, db],
            Subtract => [da, db.map(|db| self.unary(Negate, db))],
            Negate => [da.map(|da| self.unary(Negate, da)), None],
            Multiply if a == b && da == db => {
                let twice = self.scaled(2.0, a);
                [self.times(da, twice), None]
            }
            Multiply => [self.of_factor(da, b, db), self.of_factor(db, a, da)],
            Divide => {
                let minus_y = self.unary(Negate, y);
                let moved = self.times(db, minus_y);
                let slope = self.plus(da, moved).map(|sum| self.binary(Divide, sum, b));
                [slope.map(|slope| self.unless_saturated(slope, b, y)), None]
            }
            If | Unless => [None, db.map(|db| self.binary(operation, a, db))],
            Min | Max => {
                // In a tie each argument has half, as in PyTorch and JAX.
                let [first, second] = if operation == Min { [a, b] } else { [b, a] };
                let (wins, ties) = (self.binary(Less, first, second), self.binary(Equal, a, b));
                let half_of_ties = self.binary(Multiply, half, ties);
                let share = self.binary(Add, wins, half_of_ties);
                let rest = self.binary(Subtract, one, share);
                [da.map(|da| self.unless_zero(share, da)), db.map(|db| self.unless_zero(rest, db))]
            }
            CopySign => {
                let signs = [self.unary(Sign, a), self.binary(CopySign, one, b)];
                let sign = self.binary(Multiply, signs[0], signs[1]);
                [self.times(da, sign), None]
            }
            Hypot => {
                let parts = [self.times(da, a), self.times(db, b)];
                [self.plus(parts[0], parts[1]).map(|sum| self.quotient_unless_zero(sum, y)), None]
            }
            Sqrt => {
                let halved = self.times(da, half);
                [halved.map(|halved| self.quotient_unless_zero(halved, y)), None]
            }
            Atan2 => {
                let (minus_a, length) = (self.unary(Negate, a), self.binary(Hypot, a, b));
                let parts = [self.times(da, b), self.times(db, minus_a)];
                let once = self.plus(parts[0], parts[1]).map(|sum| self.quotient_unless_zero(sum, length));
                [once.map(|once| self.quotient_unless_zero(once, length)), None]
            }
            Modulo => {
                let taken = self.binary(Subtract, y, a);
                let times_taken = self.binary(Divide, taken, b);
                [da, self.times(db, times_taken)]
            }
            Power => {
                let (lowered, log) = (self.binary(Subtract, b, one), self.unary(Log, a));
                let power = self.binary(Power, a, lowered);
                let slopes = [self.unless_zero(b, power), self.unless_zero(y, log)];
                let by_base = da.map(|da| self.unless_zero(da, slopes[0]));
                [by_base.map(|slope| self.unless_saturated(slope, a, y)), self.times(db, slopes[1])]
            }
            Jn | Hankel1Re | Hankel1Im | Hankel2Re | Hankel2Im | SphericalJn | Jacobi(_) if da.is_some() => {
                return Err(ByOrder);
            }
            SphericalJn => {
                let slope = self.of_spherical(a, b);
                [None, self.times(db, slope)]
            }
            Jacobi(parameters) => {
                let slope = self.of_polynomial(parameters, a, b);
                [None, self.times(db, slope)]
            }
            HankelOfComplex(part) => {
                // The change is H′ (da + i db).
                let [re, im] = [false, true]
                    .map(|is_imaginary| self.of_hankel(HankelPart { is_imaginary, ..part }, a, b));
                let [by_a, by_b] = if part.is_imaginary { [im, re] } else { [re, self.unary(Negate, im)] };
                [self.times(da, by_a), self.times(db, by_b)]
            }
            Jn | Hankel1Re | Hankel1Im | Hankel2Re | Hankel2Im => {
                let slope = self.of_bessel(operation, [a, b, y]);
                [None, self.times(db, slope)]
            }
            Abs | Sin | Cos | Sinc | Tan | Asin | Acos | Atan | Sinh | Cosh | Tanh | Asinh | Acosh
            | Atanh | Exp | Expm1 | Log | Log2 | Log10 | Log1p | Cbrt | Erf | J0 | J1 | Y0 | Y1 => {
                let slope = self.of_function(operation, a, y);
                let largest = self.constant(f64::MAX);
                let size = self.unary(Abs, a);
                let size = self.binary(Min, size, largest);
                let response = self.binary(Multiply, slope, size);
                let chained = da.map(|da| self.unless_zero(da, slope));
                [chained.map(|chained| self.unless_saturated(chained, a, response)), None]
            }
        };
        Ok(self.plus(by_a, by_b).filter(|&slope| !self.is_zero(slope)))
    }

    pub(crate) fn plus(&mut self, a: Slope, b: Slope) -> Slope {
        a.zip(b).map(|(a, b)| self.binary(Add, a, b)).or(a).or(b)
    }

    pub(crate) fn times(&mut self, slope: Slope, factor: Id) -> Slope {
        slope.map(|slope| self.binary(Multiply, slope, factor))
    }

    pub(crate) fn scaled(&mut self, factor: f64, id: Id) -> Id {
        let factor = self.constant(factor);
        self.binary(Multiply, factor, id)
    }

    /// `a · b`, but zero where `a` is, even if `b` is not finite there.
    pub(crate) fn unless_zero(&mut self, a: Id, b: Id) -> Id {
        let product = self.binary(Multiply, a, b);
        match self.value(a) {
            Some(0.0) => a,
            Some(_) => product,
            None => self.binary(If, a, product),
        }
    }

    /// The `slope` of one factor times the `other`. Where that is zero and has a finite slope itself, the product
    /// does not feel even an infinite one. So a mask hides the edge of a root.
    fn of_factor(&mut self, slope: Slope, other: Id, of_other: Slope) -> Slope {
        let (slope, product) = (slope?, self.times(slope, other)?);
        if !self.may_blow_up[slope] || self.value(other).is_some() {
            return Some(product);
        }
        let counts = of_other.filter(|&id| self.may_blow_up[id]).map_or(other, |of_other| {
            let zero_or_nan = self.scaled(0.0, of_other);
            self.binary(Add, other, zero_or_nan)
        });
        Some(self.binary(If, counts, product))
    }

    /// `slope`, but zero where it is not finite only because `argument` overflows, as in `1 / (1 + exp(800 x))`.
    /// The `response` is about how much the value moves when the argument grows by its own size.
    fn unless_saturated(&mut self, slope: Id, argument: Id, response: Id) -> Id {
        if !self.may_blow_up[argument] {
            return slope;
        }
        let [huge, tiny, infinity] = [HUGE, SATURATED, f64::INFINITY].map(|value| self.constant(value));
        let [size, response, steepness] = [argument, response, slope].map(|id| self.unary(Abs, id));
        let (is_huge, is_still) = (self.binary(Less, huge, size), self.binary(Less, response, tiny));
        let is_saturated = self.binary(Multiply, is_huge, is_still);
        let is_finite = self.binary(Less, steepness, infinity);
        let is_lost = self.binary(Less, is_finite, is_saturated);
        self.binary(Unless, is_lost, slope)
    }

    /// `a / b`, but zero where `a` is. So the tip of a cone has the slope 0.
    fn quotient_unless_zero(&mut self, a: Id, b: Id) -> Id {
        let quotient = self.binary(Divide, a, b);
        if self.value(a).is_some_and(|a| a != 0.0) { quotient } else { self.binary(If, a, quotient) }
    }

    /// `offset + scale · a²`.
    fn quadratic(&mut self, offset: f64, scale: f64, a: Id) -> Id {
        let (offset, square) = (self.constant(offset), self.binary(Multiply, a, a));
        let scaled = self.scaled(scale, square);
        self.binary(Add, offset, scaled)
    }

    /// `scale · base^exponent`.
    fn scaled_power(&mut self, scale: f64, base: Id, exponent: f64) -> Id {
        let exponent = self.constant(exponent);
        let power = self.binary(Power, base, exponent);
        self.scaled(scale, power)
    }

    /// The slope of `y = function(a)`.
    fn of_function(&mut self, function: Operation, a: Id, y: Id) -> Id {
        let one = self.constant(1.0);
        // Each is `scale · base^exponent`.
        let (scale, base, exponent) = match function {
            Abs => (1.0, self.unary(Sign, a), 1.0),
            Sin => (1.0, self.unary(Cos, a), 1.0),
            Cos => (-1.0, self.unary(Sin, a), 1.0),
            Sinc => (1.0, self.of_sinc(a, y), 1.0),
            Tan => (1.0, self.quadratic(1.0, 1.0, y), 1.0),
            Asin => (1.0, self.quadratic(1.0, -1.0, a), -0.5),
            Acos => (-1.0, self.quadratic(1.0, -1.0, a), -0.5),
            Atan => (1.0, self.quadratic(1.0, 1.0, a), -1.0),
            Sinh => (1.0, self.unary(Cosh, a), 1.0),
            Cosh => (1.0, self.unary(Sinh, a), 1.0),
            Tanh => (1.0, self.unary(Cosh, a), -2.0),
            Asinh => (1.0, self.binary(Hypot, a, one), -1.0),
            Acosh => (1.0, self.quadratic(-1.0, 1.0, a), -0.5),
            Atanh => (1.0, self.quadratic(1.0, -1.0, a), -1.0),
            Exp | Expm1 => (1.0, self.unary(Exp, a), 1.0),
            Log => (1.0, a, -1.0),
            Log2 => (1.0 / LN_2, a, -1.0),
            Log10 => (1.0 / LN_10, a, -1.0),
            Log1p => (1.0, self.binary(Add, a, one), -1.0),
            Cbrt => (1.0 / 3.0, y, -2.0),
            Erf => {
                let exponent = self.quadratic(0.0, -1.0, a);
                (FRAC_2_SQRT_PI, self.unary(Exp, exponent), 1.0)
            }
            J0 => (-1.0, self.unary(J1, a), 1.0),
            Y0 => (-1.0, self.unary(Y1, a), 1.0),
            J1 | Y1 => {
                let below = self.unary(if function == J1 { J0 } else { Y0 }, a);
                (1.0, self.of_first_order(below, a, y), 1.0)
            }
            _ => unreachable!("`slope` has a rule of its own for {function:?}"),
        };
        self.scaled_power(scale, base, exponent)
    }

    fn of_sinc(&mut self, a: Id, y: Id) -> Id {
        let angle = self.scaled(PI, a);
        let cosine = self.unary(Cos, angle);
        let difference = self.binary(Subtract, cosine, y);
        let closed = self.binary(Divide, difference, a);

        let [first, third, fifth] = [(-1.0 / 3.0, 1.0), (1.0 / 30.0, 3.0), (-1.0 / 840.0, 5.0)]
            .map(|(factor, exponent)| self.scaled_power(PI * factor, angle, exponent));
        let rest = self.binary(Add, third, fifth);
        let series = self.binary(Add, first, rest);
        let (size, limit) = (self.unary(Abs, a), self.constant(SINC_SERIES));
        let is_small = self.binary(Less, size, limit);
        self.either(is_small, series, closed)
    }

    /// The slope of `y = function(order, x)`. The orders 0 and 1 keep to each other, since they are the fast ones.
    fn of_bessel(&mut self, function: Operation, [order, x, y]: [Id; 3]) -> Id {
        let one = self.constant(1.0);
        let [below, above] = [Subtract, Add].map(|shift| {
            let order = self.binary(shift, order, one);
            self.binary(function, order, x)
        });
        match self.value(order) {
            Some(0.0) => self.unary(Negate, above),
            Some(1.0) => self.of_first_order(below, x, y),
            _ => {
                let difference = self.binary(Subtract, below, above);
                self.scaled(0.5, difference)
            }
        }
    }

    /// `jₙ′ = (n jₙ₋₁ − (n + 1) jₙ₊₁) / (2n + 1)`.
    fn of_spherical(&mut self, n: Id, x: Id) -> Id {
        let one = self.constant(1.0);
        let orders = [Subtract, Add].map(|shift| self.binary(shift, n, one));
        let [below, above] = orders.map(|order| self.binary(SphericalJn, order, x));
        let parts = [self.unless_zero(n, below), self.binary(Multiply, orders[1], above)];
        let (difference, divisor) =
            (self.binary(Subtract, parts[0], parts[1]), self.binary(Add, n, orders[1]));
        self.binary(Divide, difference, divisor)
    }

    /// It is `(n + α + β + 1) / 2` times the polynomial with one degree less and one more in each parameter.
    fn of_polynomial(&mut self, parameters: Parameters, n: Id, x: Id) -> Id {
        let [alpha, beta] = parameters.values();
        let [one, shift] = [1.0, alpha + beta + 1.0].map(|value| self.constant(value));
        let (lower, sum) = (self.binary(Subtract, n, one), self.binary(Add, n, shift));
        let (polynomial, factor) = (
            self.binary(Jacobi(Parameters::new([alpha + 1.0, beta + 1.0])), lower, x),
            self.scaled(0.5, sum),
        );
        let slope = self.binary(Multiply, factor, polynomial);
        self.binary(If, n, slope)
    }

    /// That `part` of half the difference of the two neighbouring orders.
    fn of_hankel(&mut self, part: HankelPart, re: Id, im: Id) -> Id {
        let [below, above] = [-1.0, 1.0].map(|shift| {
            self.binary(
                HankelOfComplex(HankelPart { order: (f64::from_bits(part.order) + shift).to_bits(), ..part }),
                re,
                im,
            )
        });
        let difference = self.binary(Subtract, below, above);
        self.scaled(0.5, difference)
    }

    /// `C₁′ = C₀ − C₁ / x`, where `y = C₁(x)`. At 0 only `J₁` is finite, and its slope is a half of `J₀`.
    fn of_first_order(&mut self, below: Id, x: Id, y: Id) -> Id {
        let (quotient, at_zero) = (self.binary(Divide, y, x), self.scaled(0.5, below));
        let elsewhere = self.binary(Subtract, below, quotient);
        self.either(x, elsewhere, at_zero)
    }

    fn either(&mut self, condition: Id, chosen: Id, otherwise: Id) -> Id {
        let parts = [self.binary(If, condition, chosen), self.binary(Unless, condition, otherwise)];
        self.binary(Add, parts[0], parts[1])
    }
}
