//! Writes a phase as an [`Expansion`]: products of a factor from each side, and at most one root of such.

use ibf_kernel::{Coords, Expansion, PerSide, Side};

use crate::graph::{BOTH, Graph, Id, Node, SOURCES};
use crate::operation::Operation::{Add, Multiply, Negate, Sqrt, Subtract};
use crate::program::Program;
use crate::table::Table;

/// A longer sum is not followed. It would gain nothing over the ordinary passes.
const MOST_TERMS: usize = 8;

/// The terms of a phase, and for each side the program that gives its factors.
#[derive(Clone, Debug)]
pub(crate) struct Expanded {
    pub(crate) terms: Expansion,
    programs: PerSide<Program>,
}

/// The product of two factors, and perhaps of the root of a node.
#[derive(Clone, Copy)]
struct Term {
    factors: PerSide<Id>,
    radicand: Option<Id>,
    /// Whether it is a value of one side alone, which no product has rounded.
    is_plain: bool,
}

impl Expanded {
    /// For the node `phase`, if it has that form. New nodes are added to `graph`.
    pub(crate) fn new(graph: &mut Graph, phase: Id, tables: &[Table]) -> Option<Self> {
        let mut sums: Vec<Option<Vec<Term>>> = Vec::new();
        for id in 0..=phase {
            let sum = as_sum(graph, id, &sums);
            sums.push(sum.filter(|terms| terms.len() <= MOST_TERMS));
        }
        let (mut all, rooted): (Vec<Term>, Vec<Term>) =
            sums[phase].clone()?.into_iter().partition(|term| term.radicand.is_none());
        let mut terms = Expansion::sum_of(all.len());
        match rooted[..] {
            [] => {}
            [root] => {
                let inner = sums[root.radicand?]
                    .as_ref()
                    .filter(|sum| sum.iter().all(|term| term.radicand.is_none()))?;
                terms.scaled =
                    Side::BOTH.into_iter().any(|side| graph.value(root.factors[side]) != Some(1.0));
                terms.inner = inner.len();
                all.extend(terms.scaled.then_some(root).iter().chain(inner));
            }
            _ => return None,
        }
        let factors = |side| all.iter().map(|term| term.factors[side]).collect::<Vec<_>>();
        Some(Self {
            terms,
            programs: PerSide::from_fn(|side| Program::new(graph, &factors(side), tables.to_vec())),
        })
    }

    pub(crate) fn factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        self.programs[side].run_on_one_side(side, points, out);
    }
}

/// Node `id` as a sum of terms, given the `sums` of the nodes before it.
fn as_sum(graph: &mut Graph, id: Id, sums: &[Option<Vec<Term>>]) -> Option<Vec<Term>> {
    let one = graph.constant(1.0);
    let unit = Term { factors: PerSide { targets: one, sources: one }, radicand: None, is_plain: false };
    if graph.masks[id] != BOTH {
        let side = if graph.masks[id] == SOURCES { Side::Sources } else { Side::Targets };
        return Some(vec![Term {
            factors: PerSide { targets: id, sources: one }.seen_from(side),
            is_plain: true,
            ..unit
        }]);
    }
    let Node::Apply(operation, a, b) = graph.nodes[id] else { return None };
    let (left, right) = (sums[a].as_deref()?, sums[b].as_deref()?);
    let mut negated = |terms: &[Term]| {
        let mut terms = terms.to_vec();
        terms.iter_mut().for_each(|term| term.factors.targets = graph.unary(Negate, term.factors.targets));
        terms
    };
    match (operation, left, right) {
        (Add, ..) => Some([left, right].concat()),
        (Subtract, ..) => Some([left, &negated(right)].concat()),
        (Negate, ..) => Some(negated(left)),
        (Sqrt, ..) => Some(vec![Term { radicand: Some(a), ..unit }]),
        // Multiplying out `f · (x − ξ)` would lose the digits that a large offset of both takes up.
        (Multiply, [by], sum) | (Multiply, sum, [by])
            if sum.iter().filter(|term| term.is_plain).count() <= 1 =>
        {
            sum.iter().map(|term| product(graph, *by, *term)).collect()
        }
        _ => None,
    }
}

fn product(graph: &mut Graph, a: Term, b: Term) -> Option<Term> {
    let mut factor = |side| graph.binary(Multiply, a.factors[side], b.factors[side]);
    let factors = PerSide { targets: factor(Side::Targets), sources: factor(Side::Sources) };
    let has_two_roots = a.radicand.is_some() && b.radicand.is_some();
    (!has_two_roots).then_some(Term { factors, radicand: a.radicand.or(b.radicand), is_plain: false })
}
