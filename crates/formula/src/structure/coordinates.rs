//! How a graph depends on each coordinate.

use ibf_kernel::{MAX_DIM, PerSide, Side};

use crate::graph::{BOTH, Expression, Graph, Node, needed_by};
use crate::operation::Operation::{Add, AtMost, Divide, Equal, If, Less, Multiply, Negate, Subtract, Unless};

/// A kernel with more linear forms than this is not taken for a convolution.
const MAX_FORMS: usize = 16;

/// The multiple of each coordinate in a sum of such, beside a constant.
type Form = PerSide<[f64; MAX_DIM]>;

/// The linear forms through which `expressions` read the points, if they are few. For a convolution, each is a multiple of
/// `x − ξ`.
pub(super) fn linear_forms<'a>(expressions: impl Iterator<Item = &'a Expression>) -> Option<Vec<Form>> {
    let mut found: Vec<Form> = Vec::new();
    for Expression { nodes, outputs, .. } in expressions {
        let (mut forms, mut read): (Vec<Option<Form>>, _) = (vec![None; nodes.len()], outputs.clone());
        // A comparison reads only the difference of its two sides.
        let mut compared = Vec::new();
        let value =
            |id: usize| if let Node::Constant(bits) = nodes[id] { Some(f64::from_bits(bits)) } else { None };
        for id in needed_by(nodes, outputs) {
            let sum = |a: usize, of_a: Option<f64>, b: usize, of_b: f64| {
                let (a, b, of_a) = (forms[a]?, forms[b]?, of_a.filter(|weight| weight.is_finite())?);
                Some(PerSide::from_fn(|side| {
                    std::array::from_fn(|axis| of_a * a[side][axis] + of_b * b[side][axis])
                }))
            };
            let form = match nodes[id] {
                Node::Constant(_) => Some(Form::default()),
                Node::Coordinate { side, axis } => {
                    let mut form = Form::default();
                    form[side][axis] = 1.0;
                    Some(form)
                }
                Node::Apply(Add, a, b) => sum(a, Some(1.0), b, 1.0),
                Node::Apply(Subtract, a, b) => sum(a, Some(1.0), b, -1.0),
                Node::Apply(Negate, a, _) => sum(a, Some(-1.0), a, 0.0),
                Node::Apply(Multiply, a, b) => sum(a, value(b), b, 0.0).or_else(|| sum(b, value(a), a, 0.0)),
                Node::Apply(Divide, a, b) => sum(a, value(b).map(f64::recip), b, 0.0),
                _ => None,
            };
            if let Node::Apply(Less | AtMost | Equal, a, b) = nodes[id]
                && forms[a].and(forms[b]).is_some()
            {
                compared.extend(sum(a, Some(1.0), b, -1.0));
            } else if form.is_none() {
                read.extend(nodes[id].arguments());
            }
            forms[id] = form;
        }
        let read = read.into_iter().filter_map(|id| forms[id]).chain(compared);
        for form in read.filter(|form| *form != Form::default()) {
            if !found.contains(&form) {
                found.push(form);
            }
            if found.len() > MAX_FORMS {
                return None;
            }
        }
    }
    Some(found)
}

/// Sets of coordinates, with a bit for each.
#[derive(Clone, Copy, Default)]
struct Dependence {
    read: u32,
    not_linear: u32,
    /// The same two without the terms of one side.
    read_in_mixed_terms: u32,
    not_linear_in_mixed_terms: u32,
}

/// For each coordinate, whether the mixed terms of a `phase`, whose nodes `graph` begins with, are linear in it.
pub(super) fn linear(phase: &Expression, graph: &Graph) -> PerSide<[bool; MAX_DIM]> {
    let bit = |side: Side, axis: usize| 1 << (side as usize * MAX_DIM + axis);
    let mut all = vec![Dependence::default(); phase.nodes.len()];
    for id in needed_by(&phase.nodes, &phase.outputs) {
        let node = phase.nodes[id];
        let union = |part: fn(Dependence) -> u32| {
            node.arguments().into_iter().fold(0, |bits, id| bits | part(all[id]))
        };
        let read =
            if let Node::Coordinate { side, axis } = node { bit(side, axis) } else { union(|of| of.read) };
        let not_linear = union(|of| of.not_linear)
            | match node {
                Node::Constant(_) | Node::Coordinate { .. } | Node::Apply(Add | Subtract | Negate, ..) => 0,
                Node::Apply(Multiply, a, b) => all[a].read & all[b].read,
                Node::Apply(Divide, _, b) => all[b].read,
                _ => read,
            };
        let keeps_terms_apart = match node {
            Node::Apply(Add | Subtract | Negate, ..) => true,
            Node::Apply(Multiply, a, b) => graph.masks[a] == 0 || graph.masks[b] == 0,
            Node::Apply(Divide, _, b) => graph.masks[b] == 0,
            _ => false,
        };
        let [read_in_mixed_terms, not_linear_in_mixed_terms] = match () {
            () if graph.masks[id] != BOTH => [0, 0],
            () if keeps_terms_apart => {
                [union(|of| of.read_in_mixed_terms), union(|of| of.not_linear_in_mixed_terms)]
            }
            () => [read, not_linear],
        };
        all[id] = Dependence { read, not_linear, read_in_mixed_terms, not_linear_in_mixed_terms };
    }
    let whole = all[phase.outputs[0]];
    let linear = whole.read_in_mixed_terms & !whole.not_linear_in_mixed_terms;
    PerSide::from_fn(|side| std::array::from_fn(|axis| linear & bit(side, axis) != 0))
}

/// For each coordinate, whether the kernel is a sum of terms that it only scales. The kernel is the product of the `amplitude` and the exponential of
/// the `phase`.
pub(super) fn only_scale(phase: &Expression, amplitude: Option<&Expression>) -> PerSide<[bool; MAX_DIM]> {
    let bit = |side: Side, axis: usize| 1u32 << (side as usize * MAX_DIM + axis);
    let is_mixed = |read: u32| read.trailing_zeros() < MAX_DIM as u32 && read >> MAX_DIM != 0;
    let mut inside = 0;
    for (Expression { nodes, outputs, .. }, is_phase) in
        std::iter::once((phase, true)).chain(amplitude.map(|own| (own, false)))
    {
        let mut read = vec![0; nodes.len()];
        for id in needed_by(nodes, outputs) {
            let of_arguments = nodes[id].arguments().into_iter().fold(0, |bits, id| bits | read[id]);
            read[id] =
                if let Node::Coordinate { side, axis } = nodes[id] { bit(side, axis) } else { of_arguments };
            // Those that a function of both sides reads.
            inside |= match nodes[id] {
                _ if !is_mixed(read[id]) => 0,
                Node::Apply(Add | Subtract | Negate, ..) => 0,
                Node::Apply(Multiply | Divide | If | Unless, ..) if is_phase => read[id],
                Node::Apply(Multiply, ..) => 0,
                Node::Apply(Divide, _, argument) | Node::Apply(If | Unless, argument, _) => {
                    if is_mixed(read[argument]) { read[argument] } else { 0 }
                }
                _ => read[id],
            };
        }
    }
    PerSide::from_fn(|side| std::array::from_fn(|axis| inside & bit(side, axis) == 0))
}
