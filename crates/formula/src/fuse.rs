//! Joins operations on pairs into longer passes. A pass costs about as much to store as to compute, and
//! most phases are sums of products and of squares, perhaps under a root. No rounding changes.

use crate::graph::{BOTH, Graph, Id, Node, needed_by};
use crate::operation::Operation::{self, Add, Divide, Multiply, Sqrt};
use crate::rowwise;
use crate::table::MAX_AXES;

/// What a table costs for each pair if its arguments depend on one side each, as most do.
pub(crate) const LOOKUP_COST: f64 = 60.0;

/// A phase in three dimensions often has one product for each axis, and one more.
pub(crate) const MOST_PRODUCTS: usize = 4;

/// What one pass computes, from operands of type `T`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Form<T> {
    Coordinate(usize),
    /// The value with this number, which the caller has computed.
    Given(usize),
    Apply(Operation, [T; 2]),
    /// The same in the form of [`rowwise`], at this cost.
    Rowwise(Operation, [T; 2], f64),
    /// The sum of two terms, or its square root.
    Sum {
        terms: [(Shape, [T; 2]); 2],
        root: bool,
    },
    /// The first `count` of these products, each of a value of one side and one of the other, added in turn; and then
    /// `rest`, if there is one.
    Products {
        factors: [[T; 2]; MOST_PRODUCTS],
        count: usize,
        rest: Option<T>,
    },
    /// A value of one side, to which two such products are added in turn. If there is a `numerator`, it is divided by that, as in a projection.
    Affine {
        first: T,
        factors: [[T; 2]; 2],
        numerator: Option<T>,
    },
    /// `(a + b) · c`.
    ScaledSum([T; 3]),
    /// The table with this number.
    Lookup(usize, [T; MAX_AXES]),
}

/// A term in operands `a` and `b`. In the squares, one belongs to each side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// `a`.
    Plain,
    Product,
    SquaredSum,
    SquaredProduct,
}

impl<T: Copy> Form<T> {
    pub(crate) fn operands(self) -> Vec<T> {
        match self {
            Self::Coordinate(_) | Self::Given(_) => Vec::new(),
            Self::Apply(_, operands) | Self::Rowwise(_, operands, _) => operands.to_vec(),
            Self::ScaledSum(operands) => operands.to_vec(),
            Self::Lookup(_, operands) => operands.to_vec(),
            Self::Products { factors, count, rest } => {
                factors[..count].iter().flatten().copied().chain(rest).collect()
            }
            Self::Affine { first, factors, numerator } => {
                [&[first], factors.as_flattened(), numerator.as_slice()].concat()
            }
            Self::Sum { terms, .. } => [terms[0].1, terms[1].1].concat(),
        }
    }

    pub(crate) fn map<U>(self, new: impl Fn(T) -> U) -> Form<U> {
        match self {
            Self::Coordinate(axis) => Form::Coordinate(axis),
            Self::Given(number) => Form::Given(number),
            Self::Apply(operation, operands) => Form::Apply(operation, operands.map(new)),
            Self::Rowwise(operation, operands, cost) => Form::Rowwise(operation, operands.map(new), cost),
            Self::ScaledSum(operands) => Form::ScaledSum(operands.map(new)),
            Self::Lookup(table, operands) => Form::Lookup(table, operands.map(new)),
            Self::Products { factors, count, rest } => {
                Form::Products { factors: factors.map(|both| both.map(&new)), count, rest: rest.map(&new) }
            }
            Self::Affine { first, factors, numerator } => Form::Affine {
                first: new(first),
                factors: factors.map(|both| both.map(&new)),
                numerator: numerator.map(&new),
            },
            Self::Sum { terms, root } => {
                Form::Sum { terms: terms.map(|(shape, operands)| (shape, operands.map(&new))), root }
            }
        }
    }

    /// In the unit of [`ibf_kernel::Kernel::cost`].
    pub(crate) fn cost(self) -> f64 {
        match self {
            Self::Coordinate(_) => 0.0,
            Self::Given(_) => 2.0,
            Self::Apply(operation, _) => operation.cost(),
            Self::Rowwise(_, _, cost) => cost,
            Self::Lookup(..) => LOOKUP_COST,
            Self::Products { count, .. } => count as f64,
            Self::Sum { root: true, .. } => Sqrt.cost(),
            Self::Affine { numerator: Some(_), .. } => Divide.cost(),
            Self::Sum { root: false, .. } | Self::Affine { .. } | Self::ScaledSum(_) => 3.0,
        }
    }
}

/// The pass for each node that `outputs` need; `None` for constants and for nodes inside another's pass. The
/// nodes that are `given` are not computed.
pub(crate) fn passes(graph: &Graph, outputs: &[Id], given: &[Id]) -> Vec<Option<Form<Id>>> {
    let mut users = vec![0usize; graph.nodes.len()];
    outputs.iter().for_each(|&id| users[id] += 1);
    for id in (0..users.len()).rev() {
        let mut arguments =
            if users[id] > 0 && !given.contains(&id) { graph.nodes[id].arguments() } else { Vec::new() };
        arguments.dedup();
        arguments.into_iter().for_each(|argument| users[argument] += 1);
    }
    let inner = |id: Id, wanted: Operation| match graph.nodes[id] {
        _ if given.contains(&id) => None,
        Node::Apply(operation, a, b) if operation == wanted && users[id] == 1 && graph.masks[id] == BOTH => {
            Some([a, b])
        }
        _ => None,
    };
    let apart = |&[a, b]: &[Id; 2]| graph.masks[a] != BOTH && graph.masks[b] != BOTH;
    let term = |id: Id| {
        let Some([a, b]) = inner(id, Multiply) else { return (Shape::Plain, [id, id]) };
        let squared = |operation, shape| {
            inner(a, operation).filter(|both| a == b && apart(both)).map(|both| (shape, both))
        };
        squared(Add, Shape::SquaredSum)
            .or(squared(Multiply, Shape::SquaredProduct))
            .unwrap_or((Shape::Product, [a, b]))
    };

    let plain_sum = |id: Id| inner(id, Add).filter(|both| both.iter().all(|&id| term(id).0 == Shape::Plain));

    // Only sums that add one term at a time are joined, so that they round as they were written.
    let product = |id: Id| inner(id, Multiply).filter(apart);
    // This takes two numbers and not an array: rustc 1.95 lets a closure that changes an array, which it was given by
    // value, change the caller's copy too.
    let chain = |a: Id, b: Id| {
        let (mut sum, mut factors) = ([a, b], Vec::new());
        while factors.len() + 2 <= MOST_PRODUCTS {
            let (last, earlier) =
                [[sum[1], sum[0]], sum].into_iter().find_map(|[a, b]| Some((product(a)?, b)))?;
            factors.insert(0, last);
            if let Some(first) = product(earlier) {
                factors.insert(0, first);
                return Some(factors);
            }
            sum = inner(earlier, Add)?;
        }
        None
    };
    let products = |[a, b]: [Id; 2]| {
        let with_rest = |[sum, rest]: [Id; 2]| {
            let [a, b] = inner(sum, Add)?;
            Some((chain(a, b)?, Some(rest).filter(|&rest| graph.masks[rest] == BOTH)?))
        };
        let (factors, rest) = match chain(a, b) {
            Some(factors) => (factors, None),
            None => with_rest([a, b])
                .or_else(|| with_rest([b, a]))
                .map(|(factors, rest)| (factors, Some(rest)))?,
        };
        let padded = std::array::from_fn(|k| factors[k.min(factors.len() - 1)]);
        (factors.len() > 2 || rest.is_some()).then_some(Form::Products {
            factors: padded,
            count: factors.len(),
            rest,
        })
    };

    let affine = |a: Id, b: Id, numerator: Option<Id>| {
        let (last, [a, b]) =
            [[a, b], [b, a]].into_iter().find_map(|[a, b]| Some((product(a)?, inner(b, Add)?)))?;
        let (first, earlier) = [[a, b], [b, a]].into_iter().find_map(|[a, b]| Some((a, product(b)?)))?;
        (graph.masks[first] != BOTH).then_some(Form::Affine { first, factors: [earlier, last], numerator })
    };

    // A jump can show the last bit of a function, as `floor(log(8) / log(2))` does. So before one, that is the library's.
    let jumps = (0..users.len()).filter(|&id| {
        users[id] > 0 && matches!(graph.nodes[id], Node::Apply(operation, ..) if operation.jumps())
    });
    let before_a_jump =
        needed_by(&graph.nodes, &jumps.flat_map(|id| graph.nodes[id].arguments()).collect::<Vec<_>>());
    let alone = |id: Id, operation: Operation, [a, b]: [Id; 2]| {
        let may_differ =
            matches!(operation, Operation::Jacobi(_)) || before_a_jump.binary_search(&id).is_err();
        match rowwise::cost(operation, graph.value(a)).filter(|_| may_differ) {
            Some(cost) => Form::Rowwise(operation, [a, b], cost),
            None => Form::Apply(operation, [a, b]),
        }
    };

    let (mut forms, mut needed) = (vec![None; users.len()], vec![false; users.len()]);
    outputs.iter().for_each(|&id| needed[id] = true);
    for id in (0..users.len()).rev() {
        forms[id] = match graph.nodes[id] {
            _ if !needed[id] => None,
            _ if given.contains(&id) => given.iter().position(|&own| own == id).map(Form::Given),
            Node::Constant(_) => None,
            Node::Coordinate { axis, .. } => Some(Form::Coordinate(axis)),
            Node::Lookup(table, arguments) => Some(Form::Lookup(table, arguments)),
            Node::Apply(Add, a, b) if graph.masks[id] == BOTH => products([a, b])
                .or_else(|| affine(a, b, None))
                .or_else(|| Some(Form::Sum { terms: [a, b].map(term), root: false })),
            Node::Apply(Divide, a, b) if a != b => {
                inner(b, Add).and_then(|[p, q]| affine(p, q, Some(a))).or(Some(Form::Apply(Divide, [a, b])))
            }
            Node::Apply(Multiply, a, b) if a != b => Some(match (plain_sum(a), plain_sum(b)) {
                (Some([p, q]), _) => Form::ScaledSum([p, q, b]),
                (_, Some([p, q])) => Form::ScaledSum([p, q, a]),
                _ => Form::Apply(Multiply, [a, b]),
            }),
            Node::Apply(operation, a, b) => Some(match inner(a, Add).filter(|_| operation == Sqrt) {
                Some(terms) => Form::Sum { terms: terms.map(term), root: true },
                None => alone(id, operation, [a, b]),
            }),
        };
        forms[id].into_iter().flat_map(Form::operands).for_each(|operand| needed[operand] = true);
    }
    forms
}
