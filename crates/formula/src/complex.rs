//! Complex values as pairs of real nodes. A part that is known to be zero costs nothing.

use crate::graph::{Graph, Id};
use crate::operation::Operation::{self, *};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Value {
    pub(crate) re: Id,
    /// `None` for a real value.
    pub(crate) im: Option<Id>,
}

impl Value {
    pub(crate) fn real(re: Id) -> Self {
        Self { re, im: None }
    }

    fn complex([re, im]: [Id; 2]) -> Self {
        Self { re, im: Some(im) }
    }
}

impl Graph {
    pub(crate) fn parts(&mut self, value: Value) -> [Id; 2] {
        [value.re, value.im.unwrap_or_else(|| self.constant(0.0))]
    }

    /// The functions that only make sense for complex values.
    pub(crate) fn projection(&mut self, name: &str, value: Value) -> Option<Value> {
        let [re, im] = self.parts(value);
        Some(match name {
            "real" => Value::real(re),
            "imag" => Value::real(im),
            "arg" => Value::real(self.binary(Atan2, im, re)),
            "conj" => Value { re, im: value.im.map(|im| self.unary(Negate, im)) },
            _ => return None,
        })
    }

    /// `None` if the operation takes real values only. One of one argument is given it twice.
    pub(crate) fn apply(&mut self, operation: Operation, a: Value, b: Value) -> Option<Value> {
        if a.im.is_none() && b.im.is_none() {
            return Some(Value::real(self.binary(operation, a.re, b.re)));
        }
        let ([p, q], [r, s]) = (self.parts(a), self.parts(b));
        Some(Value::complex(match operation {
            Add | Subtract => [self.sum(operation, p, r), self.sum(operation, q, s)],
            Negate => [p, q].map(|part| self.unary(Negate, part)),
            Multiply => {
                let [pr, qs, ps, qr] = [(p, r), (q, s), (p, s), (q, r)].map(|(a, b)| self.product(a, b));
                [self.sum(Subtract, pr, qs), self.sum(Add, ps, qr)]
            }
            Divide if b.im.is_none() => [p, q].map(|part| self.binary(Divide, part, r)),
            Divide => {
                let (conjugate, size) = (self.projection("conj", b)?, self.sum_of_squares(r, s));
                let numerator = self.apply(Multiply, a, conjugate)?;
                return self.apply(Divide, numerator, Value::real(size));
            }
            Abs => return Some(Value::real(self.hypot(p, q))),
            Log => {
                let size = self.hypot(p, q);
                [self.unary(Log, size), self.binary(Atan2, q, p)]
            }
            Exp => self.polar([(Exp, Cos), (Exp, Sin)], p, q),
            Sinh => self.polar([(Sinh, Cos), (Cosh, Sin)], p, q),
            Cosh => self.polar([(Cosh, Cos), (Sinh, Sin)], p, q),
            Sin => self.polar([(Sin, Cosh), (Cos, Sinh)], p, q),
            Cos => {
                let negated = self.unary(Negate, q);
                self.polar([(Cos, Cosh), (Sin, Sinh)], p, negated)
            }
            Tan | Tanh => {
                let [top, bottom] = if operation == Tan { [Sin, Cos] } else { [Sinh, Cosh] }
                    .map(|part| self.apply(part, a, a));
                return self.apply(Divide, top?, bottom?);
            }
            Sqrt => {
                let half = self.constant(0.5);
                return self.apply(Power, a, Value::real(half));
            }
            Power if b.im.is_none() => {
                let (size, angle) = (self.hypot(p, q), self.binary(Atan2, q, p));
                let (size, angle) = (self.binary(Power, size, r), self.product(angle, r));
                self.polar([(Abs, Cos), (Abs, Sin)], size, angle)
            }
            Power => {
                let logarithm = self.apply(Log, Value::complex([p, q]), a)?;
                let exponent = self.apply(Multiply, logarithm, b)?;
                return self.apply(Exp, exponent, exponent);
            }
            _ => return None,
        }))
    }

    /// `f(p) · g(q)` for each pair of functions.
    fn polar(&mut self, functions: [(Operation, Operation); 2], p: Id, q: Id) -> [Id; 2] {
        functions.map(|(f, g)| {
            let (size, turn) = (self.unary(f, p), self.unary(g, q));
            self.product(size, turn)
        })
    }

    fn product(&mut self, a: Id, b: Id) -> Id {
        if self.value(a) == Some(0.0) || self.value(b) == Some(0.0) {
            self.constant(0.0)
        } else {
            self.binary(Multiply, a, b)
        }
    }

    fn sum(&mut self, operation: Operation, a: Id, b: Id) -> Id {
        match (self.value(a), self.value(b)) {
            (_, Some(0.0)) => a,
            (Some(0.0), _) if operation == Add => b,
            _ => self.binary(operation, a, b),
        }
    }
}
