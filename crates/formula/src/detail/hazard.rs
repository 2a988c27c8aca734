//! The operations that can make fine detail, and whether one does so in a cell.

use std::f64::consts::FRAC_PI_2;

use super::cell::Cell;
use super::enclosure::{Enclosure, winner};
use super::interval::{Interval, SINC_SLOPE, bessel_bounds, jumps, product};
use crate::graph::{Expression, Id, Node, needed_by};
use crate::operation::Operation::{self, *};

/// An exponential is steep if its argument ranges over more than this. A Gaussian with less is a quarter
/// as wide as the whole region, and no sample misses it.
const STEEP: f64 = 16.0;
/// A pole matters if the argument's distance from it varies by more than this factor. For `1 / (1 + r²)`,
/// the core is then the 32 widths around the peak.
const CORE: f64 = 1024.0;

/// A node that is not smooth everywhere, or only on a fine scale.
pub(super) struct Hazard {
    node: Id,
    kind: Kind,
    /// The node's range over the whole region.
    reach: Interval,
    /// The nodes that it is computed from, and then itself.
    upstream: Vec<Id>,
}

#[derive(Clone, Copy)]
enum Kind {
    /// It has a kink or a jump, where it goes from one branch to another.
    Switch,
    /// It is an exponential, and so constant for all purposes except where it comes alive.
    Steep,
    /// It is singular where `argument` is `pole`. Its *core* is where they are less than `radius` apart.
    Pole { argument: Id, pole: f64, radius: f64 },
}

impl Hazard {
    /// The hazards of `expression` within the `whole` region.
    pub(super) fn all<'a>(expression: &'a Expression, whole: &Cell) -> impl Iterator<Item = Self> + use<'a> {
        let bounds = Enclosure::of_all(expression, whole);
        needed_by(&expression.nodes, &expression.outputs).into_iter().flat_map(move |node| {
            let reach = bounds[node].range;
            let hazard =
                move |kind| Self { node, kind, reach, upstream: needed_by(&expression.nodes, &[node]) };
            kinds(node, expression.nodes[node], &bounds).into_iter().map(hazard)
        })
    }

    /// Whether the hazard acts in `cell`, and can change the result there by more than `negligible`. If
    /// so, returns a score that is higher in cells where it is stronger.
    pub(super) fn acts_in(&self, cell: &Cell, work: &mut Workspace<'_>, negligible: f64) -> Option<f64> {
        work.bound(&self.upstream, cell);
        let here = work.bounds[self.node];
        if here.range.width() == 0.0 {
            return None;
        }
        // A small cell sees only a little of what a switch or a pole does, so it is credited with all.
        let anywhere = Enclosure::anywhere_in(self.reach);
        let (values, nearness) = match self.kind {
            Kind::Steep => (here, None),
            Kind::Switch if switches(work.expression.nodes[self.node], &work.bounds) => (anywhere, None),
            Kind::Switch => return None,
            Kind::Pole { argument, pole, radius } => {
                let distances = work.bounds[argument].range.distances_from(pole);
                if distances.low > radius {
                    return None;
                }
                (anywhere, Some(-distances.low))
            }
        };
        let influence = work.influence(self.node, values, cell);
        (influence > negligible).then_some(nearness.unwrap_or(influence))
    }
}

/// The ways in which `node`, number `id`, is a hazard, given `bounds` over the whole region.
fn kinds(id: Id, node: Node, bounds: &[Enclosure]) -> Vec<Kind> {
    let Node::Apply(operation, a, b) = node else { return Vec::new() };
    let (argument, poles): (Id, &[f64]) = match operation {
        Divide | Y0 | Y1 | Hankel1Im | Hankel2Im => (b, &[0.0]),
        // The poles of the last two are at ±i, which is near 0 if the argument ranges widely.
        Sqrt | Cbrt | Log | Log2 | Log10 | Power | Atan2 | Atan | Asinh | HankelOfComplex(_) => (a, &[0.0]),
        // A sinc has a peak there, and falls off like a pole.
        Sinc => (a, &[0.0]),
        Log1p => (a, &[-1.0]),
        Acosh => (a, &[1.0]),
        Asin | Acos | Atanh => (a, &[-1.0, 1.0]),
        Hypot => (id, &[0.0]),
        _ => (a, &[]),
    };
    let core = |&pole: &f64| {
        let distances = bounds[argument].range.distances_from(pole);
        let nearest = match operation {
            Atan | Asinh | Sinc => distances.low.max(FRAC_PI_2),
            Atan2 | HankelOfComplex(_) => distances.low.max(bounds[b].range.distances_from(0.0).low),
            _ => distances.low,
        };
        // Bounds may be infinite where values are not.
        let mut radius = distances.high.min(f64::MAX.sqrt()) / CORE;
        if nearest > 0.0 {
            radius = radius.min(CORE * nearest);
        }
        (radius > nearest).then_some(Kind::Pole { argument, pole, radius })
    };
    let exponent = match operation {
        Exp | Expm1 | Sinh | Cosh | Tanh | Erf => bounds[a].range,
        // A constant exponent that is small makes a pole, not a bump.
        Power if bounds[b].range.width() > 0.0 || bounds[b].range.magnitude() > STEEP => {
            Interval::of(Multiply, Interval::of(Log, bounds[a].range, bounds[a].range), bounds[b].range)
        }
        _ => Interval::default(),
    };
    let steep = (exponent.width() > STEEP).then_some(Kind::Steep);
    poles.iter().filter_map(core).chain(steep).chain(switches(node, bounds).then_some(Kind::Switch)).collect()
}

/// Whether `node` can have a kink or a jump within `bounds`.
fn switches(node: Node, bounds: &[Enclosure]) -> bool {
    match node {
        Node::Apply(Abs | CopySign, a, _) if bounds[a].range.contains(0.0) => true,
        Node::Apply(operation @ (Min | Max), a, b) => winner(operation, &bounds[a], &bounds[b]).is_none(),
        Node::Apply(Less | AtMost | Equal, a, b) => {
            let difference = bounds[a].minus(&bounds[b]);
            difference.width() > 0.0 && difference.contains(0.0)
        }
        Node::Apply(operation, a, b) => jumps(operation, bounds[a].range, bounds[b].range),
        _ => false,
    }
}

/// The bounds on each node over the cell that was examined last.
pub(super) struct Workspace<'a> {
    expression: &'a Expression,
    /// The nodes that the result is computed from.
    needed: Vec<Id>,
    bounds: Vec<Enclosure>,
    /// For each node, how much the hazard can change it.
    changes: Vec<f64>,
    /// How many bounds have been computed so far.
    pub(super) count: usize,
}

impl<'a> Workspace<'a> {
    pub(super) fn new(expression: &'a Expression) -> Self {
        let len = expression.nodes.len();
        let needed = needed_by(&expression.nodes, &expression.outputs);
        Self {
            expression,
            needed,
            bounds: vec![Enclosure::default(); len],
            changes: vec![0.0; len],
            count: 0,
        }
    }

    fn bound(&mut self, nodes: &[Id], cell: &Cell) {
        self.count += nodes.len();
        for &id in nodes {
            self.bounds[id] = Enclosure::of(self.expression, id, cell, &self.bounds);
        }
    }

    /// How much the result can change in `cell` as node `cause` runs through `values`.
    fn influence(&mut self, cause: Id, values: Enclosure, cell: &Cell) -> f64 {
        self.count += self.needed.len();
        for &id in &self.needed {
            let node = self.expression.nodes[id];
            self.bounds[id] =
                if id == cause { values } else { Enclosure::of(self.expression, id, cell, &self.bounds) };
            let change = if id == cause { f64::INFINITY } else { self.change(node) };
            // No node changes by more than its range. That ends the influence of whatever saturates.
            self.changes[id] = change.min(self.bounds[id].range.width());
        }
        self.expression.outputs.iter().map(|&id| self.changes[id]).sum()
    }

    /// How much `node` can change, given the changes of its arguments.
    fn change(&self, node: Node) -> f64 {
        let Node::Apply(operation, a, b) = node else {
            let moves = |id: &Id| self.changes[*id] > 0.0;
            return if node.arguments().iter().any(moves) { f64::INFINITY } else { 0.0 };
        };
        let (ranges, changes) = ([a, b].map(|id| self.bounds[id].range), [a, b].map(|id| self.changes[id]));
        if changes == [0.0; 2] {
            return 0.0;
        }
        match operation {
            Add | Subtract | Hypot => changes[0] + changes[1],
            Negate | Abs | Sin | Cos | Atan | Tanh | Asinh => changes[0],
            Multiply => {
                product(changes[0], ranges[1].magnitude()) + product(changes[1], ranges[0].magnitude())
            }
            Min | Max => match winner(operation, &self.bounds[a], &self.bounds[b]) {
                Some(argument) => changes[argument],
                None => changes[0].max(changes[1]),
            },
            Sinc => SINC_SLOPE * changes[0],
            J0 | J1 | Y0 | Y1 | Jn | Hankel1Re | Hankel1Im | Hankel2Re | Hankel2Im => {
                let of_order = if a == b || changes[0] == 0.0 { 0.0 } else { f64::INFINITY };
                of_order + product(bessel_bounds(operation, ranges[0], ranges[1])[1], changes[1])
            }
            SphericalJn if changes[0] == 0.0 => changes[1],
            SphericalJn | Jacobi(_) | HankelOfComplex(_) => f64::INFINITY,
            If | Unless if changes[0] == 0.0 => changes[1],
            Less | AtMost | Equal | If | Unless => f64::INFINITY,
            _ if jumps(operation, ranges[0], ranges[1]) => f64::INFINITY,
            _ => largest_step(operation, ranges, changes),
        }
    }
}

/// The most that `operation` changes when its arguments move by `changes` within `ranges`. The operations
/// that come here are steepest at an end of a range or at zero.
fn largest_step(operation: Operation, ranges: [Interval; 2], changes: [f64; 2]) -> f64 {
    let steps = |argument: usize| {
        let (range, change) = (ranges[argument], changes[argument]);
        [range.low, range.high, 0.0].map(|place| {
            let place = place.max(range.low).min(range.high);
            Interval::new(place - change, place + change).within(range)
        })
    };
    let over = |a: Interval| steps(1).map(|b| Interval::of(operation, a, b).width());
    steps(0).into_iter().flat_map(over).fold(0.0, f64::max)
}
