//! A formula as a graph of real operations, in which equal parts are one node.

use std::collections::HashMap;

use ibf_kernel::{MAX_DIM, PerSide, Side};

use crate::operation::Operation::{self, *};
use crate::table::{MAX_AXES, Table, TableError};

/// The index of a node. Arguments always come before their users.
pub(crate) type Id = usize;

/// The *mask* of a node has a bit for each side that it depends on.
pub(crate) const TARGETS: u8 = 1;
pub(crate) const SOURCES: u8 = 2;
pub(crate) const BOTH: u8 = TARGETS | SOURCES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    /// The bits of a number.
    Constant(u64),
    Coordinate {
        side: Side,
        axis: usize,
    },
    /// An operation of one argument has it twice.
    Apply(Operation, Id, Id),
    /// The table with this number, at these arguments. One of fewer axes has its last argument again.
    Lookup(usize, [Id; MAX_AXES]),
}

impl Node {
    /// The nodes that it reads, perhaps repeated.
    pub(crate) fn arguments(self) -> Vec<Id> {
        match self {
            Self::Constant(_) | Self::Coordinate { .. } => Vec::new(),
            Self::Apply(_, a, b) => vec![a, b],
            Self::Lookup(_, arguments) => arguments.to_vec(),
        }
    }
}

/// A finished graph.
#[derive(Clone, Debug)]
pub(crate) struct Expression {
    pub(crate) nodes: Vec<Node>,
    /// The value; for an amplitude, its real and its imaginary part.
    pub(crate) outputs: Vec<Id>,
    /// Bounds on the values of each table.
    pub(crate) table_ranges: Vec<[f64; 2]>,
    /// For each table without holes, the ends of its axes.
    pub(crate) table_domains: Vec<Option<Vec<[f64; 2]>>>,
}

impl Expression {
    /// The number of a table that is read outside its axes at this pair of `points`, and how.
    pub(crate) fn outside(&self, points: PerSide<&[f64]>, tables: &[Table]) -> Option<(usize, TableError)> {
        let mut values: Vec<f64> = Vec::with_capacity(self.nodes.len());
        for &node in &self.nodes {
            values.push(match node {
                Node::Constant(bits) => f64::from_bits(bits),
                Node::Coordinate { side, axis } => points[side][axis],
                Node::Apply(operation, a, b) => operation.apply(values[a], values[b]),
                Node::Lookup(number, arguments) => {
                    let table = &tables[number];
                    match table.value(&arguments.map(|id| values[id])[..table.axes().len()]) {
                        Ok(value) => value,
                        Err(error) => return Some((number, error)),
                    }
                }
            });
        }
        None
    }

    /// For each coordinate, whether no node reads it.
    pub(crate) fn ignores(&self) -> PerSide<[bool; MAX_DIM]> {
        PerSide::from_fn(|side| {
            std::array::from_fn(|axis| !self.nodes.contains(&Node::Coordinate { side, axis }))
        })
    }
}

/// The ascending ids of `results` and of all `nodes` that they are computed from.
pub(crate) fn needed_by(nodes: &[Node], results: &[Id]) -> Vec<Id> {
    let mut needed = vec![false; nodes.len()];
    results.iter().for_each(|&id| needed[id] = true);
    for id in (0..needed.len()).rev() {
        if needed[id] {
            nodes[id].arguments().into_iter().for_each(|argument| needed[argument] = true);
        }
    }
    (0..needed.len()).filter(|&id| needed[id]).collect()
}

/// A graph that is being built.
#[derive(Debug, Default)]
pub(crate) struct Graph {
    pub(crate) nodes: Vec<Node>,
    /// For each node, the sides it depends on.
    pub(crate) masks: Vec<u8>,
    /// For each node, whether it is +0 or −0 wherever it is a number.
    zeros: Vec<bool>,
    /// For each node, whether it depends on a table.
    pub(crate) reads_table: Vec<bool>,
    /// For each node, whether it depends on an operation that makes infinities of ordinary numbers.
    pub(crate) may_blow_up: Vec<bool>,
    known: HashMap<Node, Id>,
    /// Whether a quotient must be rounded exactly: `49 · (1/49)` is under 1, which `floor` would show.
    pub(crate) exact_division: bool,
    /// Whether smooth functions must be made of smooth parts, at the price of their last bits.
    pub(crate) is_for_derivative: bool,
}

impl Graph {
    pub(crate) fn new(exact_division: bool) -> Self {
        Self { exact_division, ..Self::default() }
    }

    pub(crate) fn node(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.masks.push(match node {
                Node::Constant(_) => 0,
                Node::Coordinate { side: Side::Targets, .. } => TARGETS,
                Node::Coordinate { side: Side::Sources, .. } => SOURCES,
                _ => node.arguments().into_iter().fold(0, |mask, id| mask | self.masks[id]),
            });
            self.zeros.push(match node {
                Node::Constant(bits) => f64::from_bits(bits) == 0.0,
                Node::Apply(Multiply, a, b) => self.zeros[a] || self.zeros[b],
                Node::Apply(Add | Subtract, a, b) => self.zeros[a] && self.zeros[b],
                Node::Apply(Negate | Divide, a, _) => self.zeros[a],
                _ => false,
            });
            let reads_table = node.arguments().into_iter().any(|id| self.reads_table[id]);
            self.reads_table.push(reads_table || matches!(node, Node::Lookup(..)));
            let blows_up = matches!(node, Node::Apply(Divide | Power | Exp | Expm1 | Sinh | Cosh | Log, ..));
            self.may_blow_up.push(blows_up || node.arguments().into_iter().any(|id| self.may_blow_up[id]));
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    pub(crate) fn constant(&mut self, value: f64) -> Id {
        self.node(Node::Constant(value.to_bits()))
    }

    pub(crate) fn value(&self, id: Id) -> Option<f64> {
        if let Node::Constant(bits) = self.nodes[id] { Some(f64::from_bits(bits)) } else { None }
    }

    pub(crate) fn is_zero(&self, id: Id) -> bool {
        self.zeros[id]
    }

    pub(crate) fn unary(&mut self, operation: Operation, a: Id) -> Id {
        self.binary(operation, a, a)
    }

    pub(crate) fn binary(&mut self, operation: Operation, a: Id, b: Id) -> Id {
        match (operation, self.value(a), self.value(b)) {
            (_, Some(a), Some(b)) => self.constant(operation.apply(a, b)),
            (Multiply, Some(1.0), _) => b,
            (Multiply | Divide, _, Some(1.0)) => a,
            (Add | Multiply, ..) => self.node(Node::Apply(operation, a.min(b), a.max(b))),
            // Sums join into longer passes, and a sign costs nothing if it changes once per point.
            (Subtract, ..) if self.masks[a] | self.masks[b] == BOTH => match self.negated(b) {
                Some(negated) => self.binary(Add, a, negated),
                None => self.node(Node::Apply(Subtract, a, b)),
            },
            // A division per point and a multiplication per pair are cheaper than a division per pair.
            (Divide, ..)
                if !self.exact_division && self.masks[a] | self.masks[b] == BOTH && self.masks[b] != BOTH =>
            {
                let inverse = self.inverse(b);
                self.binary(Multiply, a, inverse)
            }
            // As `a · √a`, the power 1.5 would have the slope 0 · ∞ at 0.
            (Power, _, Some(exponent)) if self.is_for_derivative && exponent.fract() != 0.0 => {
                self.node(Node::Apply(Power, a, b))
            }
            (Power, _, Some(exponent))
                if exponent != 0.0 && exponent.abs() <= 64.0 && (2.0 * exponent).fract() == 0.0 =>
            {
                let mut result =
                    if exponent.fract() == 0.0 { self.constant(1.0) } else { self.unary(Sqrt, a) };
                let (mut square, mut bits) = (a, exponent.abs() as u32);
                while bits > 0 {
                    if bits & 1 == 1 {
                        result = self.binary(Multiply, result, square);
                    }
                    (square, bits) = (self.binary(Multiply, square, square), bits >> 1);
                }
                if exponent < 0.0 { self.inverse(result) } else { result }
            }
            _ => self.node(Node::Apply(operation, a, b)),
        }
    }

    /// `√(a² + b²)` in one fused pass. Unlike [`Operation::Hypot`], it needs squares that are in range.
    pub(crate) fn hypot(&mut self, a: Id, b: Id) -> Id {
        let sum = self.sum_of_squares(a, b);
        self.unary(Sqrt, sum)
    }

    pub(crate) fn sum_of_squares(&mut self, a: Id, b: Id) -> Id {
        let [a, b] = [a, b].map(|id| self.binary(Multiply, id, id));
        self.binary(Add, a, b)
    }

    /// The negative of `id`, if that takes no more work per pair.
    fn negated(&mut self, id: Id) -> Option<Id> {
        match self.nodes[id] {
            _ if self.masks[id] != BOTH => Some(self.unary(Negate, id)),
            Node::Apply(Multiply, a, b) if self.masks[a] != BOTH && self.masks[b] != BOTH => {
                let negated = self.unary(Negate, a);
                Some(self.binary(Multiply, negated, b))
            }
            _ => None,
        }
    }

    fn inverse(&mut self, id: Id) -> Id {
        let one = self.constant(1.0);
        self.binary(Divide, one, id)
    }
}
