//! Bounds on a node over a cell.
//!
//! Ranges alone forget that two terms move together: they put `x − x` anywhere in a range twice as wide
//! as that of `x`. So sums and products also carry a *plane*, a linear function of the coordinates with a
//! bound on what it leaves out (affine arithmetic), and the narrower of the two answers holds.

use super::cell::{AXES, Cell};
use super::interval::Interval;
use crate::graph::{Expression, Id, Node};
use crate::operation::Operation::{self, *};

/// What is known of a node's values over a cell.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Enclosure {
    pub(super) range: Interval,
    plane: Plane,
}

/// Within `rest` of `centre + Σ slopes[k] · t[k]`, where `t[k]` runs from −1 to 1 along axis `k`.
#[derive(Clone, Copy, Debug, Default)]
struct Plane {
    centre: f64,
    slopes: [f64; AXES],
    rest: f64,
}

impl Enclosure {
    /// Nothing but a range.
    pub(super) fn anywhere_in(range: Interval) -> Self {
        Self {
            range,
            plane: Plane { centre: range.middle(), slopes: [0.0; AXES], rest: 0.5 * range.width() },
        }
    }

    /// The bounds on each node.
    pub(super) fn of_all(expression: &Expression, cell: &Cell) -> Vec<Self> {
        let mut bounds = Vec::with_capacity(expression.nodes.len());
        for id in 0..expression.nodes.len() {
            bounds.push(Self::of(expression, id, cell, &bounds));
        }
        bounds
    }

    /// The bounds on node `id`, given those on all `earlier` nodes that it reads.
    pub(super) fn of(expression: &Expression, id: Id, cell: &Cell, earlier: &[Self]) -> Self {
        match expression.nodes[id] {
            Node::Lookup(table, _) => {
                let [low, high] = expression.table_ranges[table];
                Self::anywhere_in(Interval::new(low, high))
            }
            Node::Constant(bits) => {
                Self::anywhere_in(Interval::new(f64::from_bits(bits), f64::from_bits(bits)))
            }
            Node::Coordinate { side, axis } => Self::coordinate(cell, Cell::axis(side, axis)),
            Node::Apply(operation, a, b) => Self::apply(operation, [a, b], earlier),
        }
    }

    /// The range of this node minus `other`.
    pub(super) fn minus(&self, other: &Self) -> Interval {
        self.plane.combined(1.0, &other.plane, -1.0).narrow(Interval::of(Subtract, self.range, other.range))
    }

    fn coordinate(cell: &Cell, axis: usize) -> Self {
        let range = cell.0[axis];
        let mut plane = Plane { centre: range.middle(), ..Plane::default() };
        plane.slopes[axis] = 0.5 * range.width();
        Self { range, plane }
    }

    fn apply(operation: Operation, arguments: [Id; 2], earlier: &[Self]) -> Self {
        let [a, b] = arguments.map(|id| &earlier[id]);
        let is_square = operation == Multiply && arguments[0] == arguments[1];
        let range = if is_square { a.range.squared() } else { Interval::of(operation, a.range, b.range) };
        let plane = match operation {
            Add => a.plane.combined(1.0, &b.plane, 1.0),
            Subtract => a.plane.combined(1.0, &b.plane, -1.0),
            Multiply => a.plane.times(&b.plane),
            Divide if b.range.width() == 0.0 => a.plane.scaled(1.0 / b.range.low),
            Negate => a.plane.scaled(-1.0),
            Abs if a.range.low >= 0.0 => a.plane,
            Abs if a.range.high <= 0.0 => a.plane.scaled(-1.0),
            Less | AtMost | Equal => {
                return Self::anywhere_in(Interval::of(operation, a.minus(b), Interval::default()));
            }
            If | Unless if a.range.width() == 0.0 && (a.range.low == 0.0) == (operation == Unless) => {
                return *b;
            }
            Min | Max => match winner(operation, a, b) {
                Some(argument) => return earlier[arguments[argument]],
                None => return Self::anywhere_in(range),
            },
            _ => return Self::anywhere_in(range),
        };
        Self { range: plane.narrow(range), plane }
    }
}

/// Which argument, 0 or 1, `min` or `max` takes, if it takes the same one everywhere.
pub(super) fn winner(operation: Operation, a: &Enclosure, b: &Enclosure) -> Option<usize> {
    let difference = a.minus(b);
    let first_is_larger = difference.low > 0.0;
    (!difference.contains(0.0)).then_some(usize::from(first_is_larger != (operation == Max)))
}

impl Plane {
    /// How far a value can be from the centre.
    fn radius(&self) -> f64 {
        self.slopes.iter().map(|slope| slope.abs()).sum::<f64>() + self.rest
    }

    /// The part of `range` that the plane allows.
    fn narrow(&self, range: Interval) -> Interval {
        let radius = self.radius();
        if (self.centre + radius).is_finite() {
            Interval::new(self.centre - radius, self.centre + radius).within(range)
        } else {
            range
        }
    }

    fn scaled(&self, factor: f64) -> Self {
        self.combined(factor, &Self::default(), 0.0)
    }

    /// `factor · self + other_factor · other`.
    fn combined(&self, factor: f64, other: &Self, other_factor: f64) -> Self {
        let (first, second) = (factor * self.centre, other_factor * other.centre);
        // Without room for rounding, a kink on the edge between two cells could fall in neither.
        let rounding = 4.0 * f64::EPSILON * (first.abs() + second.abs());
        Self {
            centre: first + second,
            slopes: std::array::from_fn(|axis| {
                factor * self.slopes[axis] + other_factor * other.slopes[axis]
            }),
            rest: factor.abs() * self.rest + other_factor.abs() * other.rest + rounding,
        }
    }

    fn times(&self, other: &Self) -> Self {
        let linear = self.combined(other.centre, other, self.centre);
        Self {
            centre: self.centre * other.centre,
            rest: linear.rest + self.radius() * other.radius(),
            ..linear
        }
    }
}
