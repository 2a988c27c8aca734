//! Complex values as pairs of real nodes, with the values that NumPy gives.
//!
//! On the negative real axis, the sign of a zero imaginary part chooses the branch of `sqrt`, `log`, `arg`
//! and powers. So zeros are computed like any other number, in NumPy's order, and a real operand is first
//! given the imaginary part +0.

use crate::graph::{Graph, Id};
use crate::operation::Operation::{self, *};

/// NumPy multiplies out whole powers below this, and takes the others in polar form.
const WHOLE_POWERS: f64 = 100.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Value {
    pub(crate) re: Id,
    /// `None` for a real value.
    pub(crate) im: Option<Id>,
}

/// The real and the imaginary part.
type Parts = [Id; 2];

impl Value {
    pub(crate) fn real(re: Id) -> Self {
        Self { re, im: None }
    }
}

impl Graph {
    pub(crate) fn parts(&mut self, value: Value) -> Parts {
        [value.re, value.im.unwrap_or_else(|| self.constant(0.0))]
    }

    /// `None` if the operation takes real values only. One of one argument is given it twice.
    pub(crate) fn apply(&mut self, operation: Operation, a: Value, b: Value) -> Option<Value> {
        if a.im.is_none() && b.im.is_none() {
            return Some(Value::real(self.binary(operation, a.re, b.re)));
        }
        let [p, q] = self.parts(a);
        let [r, s] = self.parts(b);
        let [re, im] = match operation {
            Add | Subtract => [self.binary(operation, p, r), self.binary(operation, q, s)],
            Negate => [self.unary(Negate, p), self.unary(Negate, q)],
            Multiply => self.product([p, q], [r, s]),
            Divide => self.quotient([p, q], [r, s]),
            Power => self.power([p, q], [r, s]),
            Sqrt => self.root([p, q]),
            Abs => return Some(Value::real(self.binary(Hypot, p, q))),
            Log => {
                let size = self.binary(Hypot, p, q);
                [self.unary(Log, size), self.binary(Atan2, q, p)]
            }
            // An exponential that overflows would turn the zero into NaN.
            Exp if self.is_zero(q) => [self.unary(Exp, p), q],
            Exp => [self.separable(Exp, p, Cos, q), self.separable(Exp, p, Sin, q)],
            Sinh => [self.separable(Sinh, p, Cos, q), self.separable(Cosh, p, Sin, q)],
            Cosh => [self.separable(Cosh, p, Cos, q), self.separable(Sinh, p, Sin, q)],
            Sin => [self.separable(Sin, p, Cosh, q), self.separable(Cos, p, Sinh, q)],
            Cos => {
                let negated = self.unary(Negate, q);
                [self.separable(Cos, p, Cosh, q), self.separable(Sin, p, Sinh, negated)]
            }
            Tanh => self.tanh([p, q]),
            Tan => {
                let [im, re] = self.tanh([q, p]);
                [re, im]
            }
            _ => return None,
        };
        Some(Value { re, im: Some(im) })
    }

    fn product(&mut self, [p, q]: Parts, [r, s]: Parts) -> Parts {
        [self.products(Subtract, [p, r], [q, s]), self.products(Add, [p, s], [q, r])]
    }

    fn quotient(&mut self, [p, q]: Parts, divisor: Parts) -> Parts {
        let ([c, d], scale) = self.smith(divisor);
        let re = self.products(Add, [p, c], [q, d]);
        let im = self.products(Subtract, [q, c], [p, d]);
        [self.binary(Multiply, re, scale), self.binary(Multiply, im, scale)]
    }

    fn reciprocal(&mut self, divisor: Parts) -> Parts {
        let ([c, d], scale) = self.smith(divisor);
        let negated = self.unary(Negate, d);
        [self.binary(Multiply, c, scale), self.binary(Multiply, negated, scale)]
    }

    /// Smith's form of `1 / (r + is)`, as `(c − id) · scale`. The divisor is first divided by its larger
    /// part, so that no square leaves the range.
    fn smith(&mut self, [r, s]: Parts) -> (Parts, Id) {
        let one = self.constant(1.0);
        let [c, d] = if self.is_zero(s) {
            [one, self.binary(Divide, s, r)]
        } else if self.is_zero(r) {
            [self.binary(Divide, r, s), one]
        } else {
            let larger = self.larger_part([r, s]);
            [self.binary(Divide, r, larger), self.binary(Divide, s, larger)]
        };
        let divisor = self.products(Add, [r, c], [s, d]);
        ([c, d], self.binary(Divide, one, divisor))
    }

    /// The part of the larger size, with its sign; the real one in a tie.
    fn larger_part(&mut self, [re, im]: Parts) -> Id {
        let sizes = [self.unary(Abs, re), self.unary(Abs, im)];
        let size = self.binary(Max, sizes[0], sizes[1]);
        let weights = [self.constant(1.0 + f64::EPSILON), self.constant(1.0)];
        let sign = self.products(Add, [re, weights[0]], [im, weights[1]]);
        self.binary(CopySign, size, sign)
    }

    fn power(&mut self, base: Parts, [r, s]: Parts) -> Parts {
        match self.value(r).filter(|_| self.is_zero(s)) {
            Some(0.5) => self.root(base),
            Some(-1.0) => self.reciprocal(base),
            Some(whole) if whole.fract() == 0.0 && whole.abs() < WHOLE_POWERS => {
                self.whole_power(base, whole as i32)
            }
            _ => self.polar_power(base, [r, s]),
        }
    }

    /// By repeated squaring.
    fn whole_power(&mut self, base: Parts, exponent: i32) -> Parts {
        let one = [self.constant(1.0), self.constant(0.0)];
        // NumPy starts these from the base and all others from 1, which can change the sign of a zero.
        if (1..=3).contains(&exponent) {
            return (1..exponent).fold(base, |power, _| self.product(base, power));
        }
        let mut power = one;
        let mut square = base;
        let mut bits = exponent.unsigned_abs();
        while bits > 0 {
            if bits & 1 == 1 {
                power = self.product(power, square);
            }
            square = self.product(square, square);
            bits >>= 1;
        }
        if exponent < 0 { self.quotient(one, power) } else { power }
    }

    /// `exp((r + is) · log(p + iq))`, arranged so that a base of zero gives 0 or 1.
    fn polar_power(&mut self, [p, q]: Parts, [r, s]: Parts) -> Parts {
        let radius = self.binary(Hypot, p, q);
        let angle = self.binary(Atan2, q, p);
        let log_radius = if self.is_zero(s) {
            // Only its sign is used.
            let one = self.constant(1.0);
            self.binary(Subtract, radius, one)
        } else {
            let positive = self.off_zero(radius);
            self.unary(Log, positive)
        };
        let turned = self.products(Add, [r, angle], [s, log_radius]);

        let growth = self.binary(Power, radius, r);
        let decay = self.binary(Multiply, s, angle);
        let decay = self.unary(Negate, decay);
        let decay = self.function(Exp, decay);
        let size = self.binary(Multiply, growth, decay);
        [Cos, Sin].map(|function| {
            let factor = self.function(function, turned);
            self.binary(Multiply, size, factor)
        })
    }

    /// The larger part of the root is `√((|p| + |z|) / 2)`, which has no cancellation, and the product of
    /// the two is `q / 2`. The real part is the larger where `p` is positive.
    fn root(&mut self, [p, q]: Parts) -> Parts {
        let half = self.constant(0.5);
        if self.is_for_derivative {
            let zero = self.constant(0.0);
            return self.polar_power([p, q], [half, zero]);
        }
        let radius = self.binary(Hypot, p, q);
        let [width, height] = [self.unary(Abs, p), self.unary(Abs, q)];
        let mean = self.products(Add, [half, width], [half, radius]);
        let larger = self.unary(Sqrt, mean);
        let divisor = self.off_zero(larger);
        let divisor = self.binary(Add, divisor, divisor);
        let smaller = self.binary(Divide, height, divisor);

        let signed = self.binary(CopySign, larger, p);
        let opposite = self.unary(Negate, signed);
        let re = self.binary(Max, signed, smaller);
        let im = self.binary(Max, opposite, smaller);
        [re, self.binary(CopySign, im, q)]
    }

    /// `(sinh p cosh p + i sin q cos q) / (sinh² p + cos² q)`, with both divided by `cosh² p`, which
    /// would overflow.
    fn tanh(&mut self, [p, q]: Parts) -> Parts {
        let tanh = self.function(Tanh, p);
        let cosh = self.function(Cosh, p);
        let [sin, cos] = [Sin, Cos].map(|function| {
            let value = self.function(function, q);
            self.binary(Divide, value, cosh)
        });
        let divisor = self.sum_of_squares(tanh, cos);
        let im = self.binary(Multiply, sin, cos);
        [self.binary(Divide, tanh, divisor), self.binary(Divide, im, divisor)]
    }

    /// `a·b + c·d` or `a·b − c·d`.
    fn products(&mut self, join: Operation, [a, b]: [Id; 2], [c, d]: [Id; 2]) -> Id {
        let first = self.binary(Multiply, a, b);
        let second = self.binary(Multiply, c, d);
        self.binary(join, first, second)
    }

    /// `f(p) · g(q)`.
    fn separable(&mut self, f: Operation, p: Id, g: Operation, q: Id) -> Id {
        let first = self.function(f, p);
        let second = self.function(g, q);
        self.binary(Multiply, first, second)
    }

    /// A function that costs nothing at a known zero, such as the real part of `i*x`.
    fn function(&mut self, function: Operation, argument: Id) -> Id {
        match function {
            Exp | Cos | Cosh if self.is_zero(argument) => self.constant(1.0),
            Sin | Sinh | Tanh if self.is_zero(argument) => argument,
            _ => self.unary(function, argument),
        }
    }

    /// Makes a size of zero positive. Any above 1e-290 stays as it is.
    fn off_zero(&mut self, size: Id) -> Id {
        let least = self.constant(f64::MIN_POSITIVE);
        self.binary(Add, size, least)
    }
}
