//! Quick bounds on a formula between two boxes. Unlike an enclosure they hold through rounding, so pairs can be dropped by them.

use ibf_kernel::{Bounds, PerSide};

use super::interval::Interval;
use crate::graph::{Expression, Id, Node, needed_by};
use crate::operation::Operation::{self, *};

/// The relative error of a function from a library, of a quotient that was bounded as a product, or of a spline.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

pub(crate) struct Ranges<'a> {
    expression: &'a Expression,
    needed: Vec<Id>,
    of_nodes: Vec<Interval>,
}

impl<'a> Ranges<'a> {
    pub(crate) fn new(expression: &'a Expression) -> Self {
        let needed = needed_by(&expression.nodes, &expression.outputs);
        Self { expression, needed, of_nodes: vec![Interval::default(); expression.nodes.len()] }
    }

    /// Those of the real and the imaginary part. What may not be a number can be anything.
    pub(crate) fn between(&mut self, region: PerSide<&Bounds>) -> [[f64; 2]; 2] {
        for &id in &self.needed {
            self.of_nodes[id] = match self.expression.nodes[id] {
                Node::Constant(bits) => Interval::around([f64::from_bits(bits)]),
                Node::Coordinate { side, axis } => {
                    Interval::new(region[side].lower()[axis], region[side].upper()[axis])
                }
                Node::Lookup(table, arguments) => {
                    let is_inside = |(&[low, high], id): (&[f64; 2], Id)| {
                        low <= self.of_nodes[id].low && self.of_nodes[id].high <= high
                    };
                    match &self.expression.table_domains[table] {
                        Some(ends) if ends.iter().zip(arguments).all(is_inside) => {
                            widened(Interval::around(self.expression.table_ranges[table]))
                        }
                        _ => Interval::ANYTHING,
                    }
                }
                Node::Apply(Multiply, a, b) if a == b && self.of_nodes[a] != Interval::ANYTHING => {
                    self.of_nodes[a].squared()
                }
                Node::Apply(operation, a, b) => range(operation, self.of_nodes[a], self.of_nodes[b]),
            };
        }
        let output = |number: usize| {
            self.expression.outputs.get(number).map_or(Interval::default(), |&id| self.of_nodes[id])
        };
        [output(0), output(1)].map(|Interval { low, high }| [low, high])
    }
}

/// That of an `operation`. Only [`Interval::ANYTHING`] may hold a NaN, so nothing narrows it but a choice of something else.
fn range(operation: Operation, a: Interval, b: Interval) -> Interval {
    let is_bounded = |own: Interval| own.magnitude() < f64::INFINITY;
    let is_number = |own: Interval| own != Interval::ANYTHING;
    let gives_number = match operation {
        IsFinite => return Interval::new(is_bounded(a).into(), 1.0),
        If | Unless => return if is_number(a) { Interval::of(operation, a, b) } else { Interval::ANYTHING },
        Negate | Abs | Min | Max | Less | AtMost | Equal => is_number(a) && is_number(b),
        Add | Subtract => is_number(a) && is_number(b) && (is_bounded(a) || is_bounded(b)),
        _ if !(is_bounded(a) && is_bounded(b)) => false,
        Multiply => true,
        Divide | Modulo => !b.contains(0.0),
        Power => {
            a.low > 0.0
                || b.low >= 0.0 && a.low == 0.0
                || b.width() == 0.0 && b.low.fract() == 0.0 && (b.low >= 0.0 || a.high < 0.0)
        }
        // The sign of a zero could choose either side of their jumps.
        Atan2 => !a.contains(0.0) || b.low > 0.0,
        Jn | Hankel1Re | Hankel1Im | Hankel2Re | Hankel2Im | SphericalJn | Jacobi(_) | HankelOfComplex(_) => {
            false
        }
        _ => [(a.low, b.low), (a.high, b.high)].into_iter().all(|(a, b)| operation.apply(a, b).is_finite()),
    };
    match operation {
        _ if !gives_number => Interval::ANYTHING,
        // Rounding keeps the order of their results.
        Add | Subtract | Multiply | Negate | Abs | Min | Max | Less | AtMost | Equal => {
            Interval::of(operation, a, b)
        }
        _ => widened(Interval::of(operation, a, b)),
    }
}

fn widened(Interval { low, high }: Interval) -> Interval {
    Interval::new(low - ROUNDING * low.abs().min(f64::MAX), high + ROUNDING * high.abs().min(f64::MAX))
}
