//! Quick bounds on a formula between two boxes. Unlike an enclosure they hold through rounding, so pairs can be dropped by them.

use ibf_kernel::{Bounds, PerSide};

use super::interval::Interval;
use crate::graph::{Expression, Id, Node, needed_by};
use crate::operation::Operation::*;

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
        let widened = |Interval { low, high }| {
            Interval::new(
                low - ROUNDING * low.abs().min(f64::MAX),
                high + ROUNDING * high.abs().min(f64::MAX),
            )
        };
        for &id in &self.needed {
            self.of_nodes[id] = match self.expression.nodes[id] {
                Node::Constant(bits) => Interval::around([f64::from_bits(bits)]),
                Node::Coordinate { side, axis } => {
                    Interval::new(region[side].lower()[axis], region[side].upper()[axis])
                }
                Node::Lookup(table, _) => widened(Interval::around(self.expression.table_ranges[table])),
                Node::Apply(Multiply, a, b) if a == b => self.of_nodes[a].squared(),
                Node::Apply(operation, a, b) => {
                    let (a, b) = (self.of_nodes[a], self.of_nodes[b]);
                    match operation {
                        // Rounding keeps the order of their results.
                        Add | Subtract | Multiply | Negate | Abs | Min | Max | Less | AtMost | Equal | If
                        | Unless => Interval::of(operation, a, b),
                        _ if operation.apply(a.low, b.low).is_nan()
                            || operation.apply(a.high, b.high).is_nan() =>
                        {
                            Interval::ANYTHING
                        }
                        _ => widened(Interval::of(operation, a, b)),
                    }
                }
            };
        }
        let output = |number: usize| {
            self.expression.outputs.get(number).map_or(Interval::default(), |&id| self.of_nodes[id])
        };
        [output(0), output(1)].map(|Interval { low, high }| [low, high])
    }
}
