//! Conditions. A *truth* is a node that is 1 or 0, and any other value counts as true unless it is 0.
//!
//! A comparison with NaN is false, as in NumPy. But a table is NaN outside its axes, which must be refused. So a
//! condition on a table stays NaN there, unless the other side of an `and` or an `or` settles it.

use crate::complex::Value;
use crate::graph::{Graph, Id, Node};
use crate::operation::Operation::*;
use crate::token::Comparison;

impl Graph {
    /// `None` for an order between complex values.
    pub(crate) fn compare(&mut self, comparison: Comparison, a: Value, b: Value) -> Option<Value> {
        let (operation, a, b) = match comparison {
            Comparison::Less => (Less, a, b),
            Comparison::AtMost => (AtMost, a, b),
            Comparison::Greater => (Less, b, a),
            Comparison::AtLeast => (AtMost, b, a),
            Comparison::Equal => (Equal, a, b),
            Comparison::Unequal => return self.compare(Comparison::Equal, a, b).map(|equal| self.not(equal)),
        };
        let of_real_parts = self.binary(operation, a.re, b.re);
        let of_real_parts = Value::real(self.undefined_with(of_real_parts, &[a.re, b.re]));
        if a.im.is_none() && b.im.is_none() {
            return Some(of_real_parts);
        }
        let ([_, p], [_, q]) = (self.parts(a), self.parts(b));
        let of_imaginary_parts = self.binary(Equal, p, q);
        let of_imaginary_parts = Value::real(self.undefined_with(of_imaginary_parts, &[p, q]));
        (operation == Equal).then(|| self.and(of_real_parts, of_imaginary_parts))
    }

    pub(crate) fn not(&mut self, value: Value) -> Value {
        let zero = self.constant(0.0);
        let size = value.im.map_or(value.re, |im| self.binary(Hypot, value.re, im));
        let is_zero = self.binary(Equal, size, zero);
        Value::real(self.undefined_with(is_zero, &[size]))
    }

    pub(crate) fn and(&mut self, a: Value, b: Value) -> Value {
        let [a, b] = [a, b].map(|value| self.truth(value));
        let both = self.binary(Multiply, a, b);
        if !self.reads_table[both] {
            return Value::real(both);
        }
        let unless_false = self.binary(If, b, both);
        Value::real(self.binary(If, a, unless_false))
    }

    pub(crate) fn or(&mut self, a: Value, b: Value) -> Value {
        let [a, b] = [a, b].map(|value| self.not(value));
        let neither = self.and(a, b);
        self.not(neither)
    }

    /// `chosen` where `condition` holds, and `otherwise` elsewhere. What is not chosen may be NaN.
    pub(crate) fn choose(&mut self, condition: Value, chosen: Value, otherwise: Value) -> Value {
        let condition = self.truth(condition);
        let part = |graph: &mut Self, chosen: Id, otherwise: Id| {
            // A mask is most often written so.
            if [chosen, otherwise].map(|id| graph.value(id).map(f64::to_bits))
                == [Some(1f64.to_bits()), Some(0)]
            {
                return condition;
            }
            let [kept, other] =
                [graph.binary(If, condition, chosen), graph.binary(Unless, condition, otherwise)];
            let either = graph.binary(Add, kept, other);
            graph.undefined_with(either, &[condition])
        };
        let ([p, q], [r, s]) = (self.parts(chosen), self.parts(otherwise));
        Value { re: part(self, p, r), im: chosen.im.or(otherwise.im).map(|_| part(self, q, s)) }
    }

    /// `value`, but NaN where one of `causes` depends on a table and is NaN.
    fn undefined_with(&mut self, mut value: Id, causes: &[Id]) -> Id {
        for &cause in causes {
            if self.reads_table[cause] {
                let zero = self.constant(0.0);
                let zero_or_nan = self.binary(Multiply, cause, zero);
                value = self.binary(Add, value, zero_or_nan);
            }
        }
        value
    }

    fn truth(&mut self, value: Value) -> Id {
        if value.im.is_none() && self.is_truth(value.re) {
            return value.re;
        }
        let is_zero = self.not(value);
        self.not(is_zero).re
    }

    /// Whether it is plain to see, without going deep, that `id` is 1 or 0.
    fn is_truth(&self, id: Id) -> bool {
        let is_comparison = |id: Id| matches!(self.nodes[id], Node::Apply(Less | AtMost | Equal, ..));
        is_comparison(id)
            || matches!(self.nodes[id], Node::Apply(Multiply, a, b) if is_comparison(a) && is_comparison(b))
    }
}
