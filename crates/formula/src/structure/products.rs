//! Multiplies a graph out into a sum of products `scale · p(x) · q(ξ)`.
//!
//! Unlike an [`Expansion`](ibf_kernel::Expansion), which a method evaluates as it stands, this opens squares such as
//! `(x − ξ)²`, whose terms may cancel. Whoever uses the products must count that rounding.

use ibf_kernel::{PerSide, Side};

use crate::graph::{BOTH, Expression, Graph, Id, Node, SOURCES, needed_by};
use crate::operation::Operation::{self, *};
use crate::rowwise::kind_of;

/// A longer sum is not followed. No method gains from so many products.
const MAX_TERMS: usize = 64;
/// Nor is a product of two sums that has more terms than this before like ones are joined.
const MAX_UNJOINED_TERMS: usize = 4 * MAX_TERMS;

/// A factor that does not vary is the node of the constant 1.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub(super) scale: f64,
    pub(super) factors: PerSide<Id>,
    /// A special function of both sides that it has as one more factor.
    pub(super) wave: Option<Id>,
}

/// `None` for a value that is no such sum.
pub(super) type Sum = Option<Vec<Term>>;

/// Each node of `expression`, which `graph` begins with. New factors are added to that.
pub(super) fn expand(graph: &mut Graph, expression: &Expression) -> Vec<Sum> {
    let has_waves = (0..expression.nodes.len()).any(|id| is_wave(graph, id));
    let mut expander =
        Expander { has_waves, one: graph.constant(1.0), graph, sums: vec![None; expression.nodes.len()] };
    for id in needed_by(&expression.nodes, &expression.outputs) {
        expander.sums[id] = expander
            .expand(id)
            .map(joined)
            .filter(|terms| terms.len() <= MAX_TERMS && terms.iter().all(|term| term.scale.is_finite()));
    }
    expander.sums
}

fn is_wave(graph: &Graph, id: Id) -> bool {
    let Node::Apply(operation, a, _) = graph.nodes[id] else { return false };
    graph.masks[id] == BOTH
        && (matches!(operation, Jacobi(_)) || kind_of(operation, graph.value(a)).is_some())
}

/// Whether no term has a wave.
pub(super) fn is_plain(terms: &[Term]) -> bool {
    terms.iter().all(|term| term.wave.is_none())
}

/// The same sum with like terms as one, and without those that cancel.
fn joined(terms: Vec<Term>) -> Vec<Term> {
    let mut joined: Vec<Term> = Vec::new();
    for term in terms {
        match joined.iter_mut().find(|other| (other.factors, other.wave) == (term.factors, term.wave)) {
            Some(other) => other.scale += term.scale,
            None => joined.push(term),
        }
    }
    joined.retain(|term| term.scale != 0.0);
    joined
}

struct Expander<'a> {
    graph: &'a mut Graph,
    one: Id,
    /// Whether the formula has any. Only then does it gain from following a condition of both sides.
    has_waves: bool,
    /// For the nodes so far.
    sums: Vec<Sum>,
}

impl Expander<'_> {
    fn expand(&mut self, id: Id) -> Sum {
        if self.graph.is_zero(id) {
            return Some(Vec::new());
        }
        if self.graph.masks[id] != BOTH {
            return Some(vec![self.of_one_side(id)]);
        }
        let Node::Apply(operation, a, b) = self.graph.nodes[id] else { return None };
        if matches!(operation, If | Unless) {
            return self.chosen(operation, a, b);
        }
        if is_wave(self.graph, id) {
            return Some(vec![Term { wave: Some(id), ..self.unit() }]);
        }
        let (left, right) = (self.sums[a].clone()?, self.sums[b].clone()?);
        let negated = right.iter().map(|term| Term { scale: -term.scale, ..*term });
        match (operation, &right[..]) {
            (Add, _) => Some([left, right].concat()),
            (Subtract, _) => Some(left.into_iter().chain(negated).collect()),
            (Negate, _) => Some(negated.collect()),
            (Multiply, _) => self.product(&left, &right),
            (Divide, &[Term { scale, factors, wave: None }]) => {
                let factors = factors.map(|factor| self.graph.binary(Divide, self.one, factor));
                self.product(&left, &[Term { scale: scale.recip(), factors, wave: None }])
            }
            // The root of a negative factor is NaN, which shows when the factors are evaluated.
            (Abs | Sqrt, &[Term { scale, factors, wave: None }]) => Some(vec![Term {
                wave: None,
                scale: operation.apply(scale, scale),
                factors: factors.map(|factor| self.graph.unary(operation, factor)),
            }]),
            _ => None,
        }
    }

    /// A node that depends on at most one side. Its constant factors go into the scale, so that a coordinate stays one.
    fn of_one_side(&self, id: Id) -> Term {
        let unit = self.unit();
        let scaled = |by: Option<f64>, argument: Id| match self.sums[argument].as_deref()? {
            [term] => Some(Term { scale: by? * term.scale, ..*term }).filter(|term| term.scale.is_normal()),
            _ => None,
        };
        let value = |id| self.graph.value(id);
        let peeled = match self.graph.nodes[id] {
            Node::Constant(bits) => Some(Term { scale: f64::from_bits(bits), ..unit }),
            Node::Apply(Negate, a, _) => scaled(Some(-1.0), a),
            Node::Apply(Multiply, a, b) => scaled(value(a), b).or_else(|| scaled(value(b), a)),
            Node::Apply(Divide, a, b) => scaled(value(b).map(f64::recip), a),
            _ => None,
        };
        peeled.unwrap_or(Term {
            factors: PerSide { targets: id, ..unit.factors }.seen_from(self.side(id)),
            ..unit
        })
    }

    fn unit(&self) -> Term {
        Term { scale: 1.0, factors: PerSide::from_fn(|_| self.one), wave: None }
    }

    fn side(&self, id: Id) -> Side {
        if self.graph.masks[id] == SOURCES { Side::Sources } else { Side::Targets }
    }

    fn product(&mut self, left: &[Term], right: &[Term]) -> Sum {
        let pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
        let multiply = |(a, b): (&Term, &Term)| Term {
            scale: a.scale * b.scale,
            factors: PerSide::from_fn(|side| self.graph.binary(Multiply, a.factors[side], b.factors[side])),
            wave: a.wave.or(b.wave),
        };
        (left.len() * right.len() <= MAX_UNJOINED_TERMS && (is_plain(left) || is_plain(right)))
            .then(|| pairs.map(multiply).collect())
    }

    /// One half of a `where`: `value`, or zero, as `condition` says.
    fn chosen(&mut self, half: Operation, condition: Id, value: Id) -> Sum {
        if let Some(condition) = self.graph.value(condition) {
            return if (condition != 0.0) == (half == If) {
                self.sums[value].clone()
            } else {
                Some(Vec::new())
            };
        }
        // Derivatives guard a product so, against an infinite second factor.
        if half == If
            && matches!(self.graph.nodes[value], Node::Apply(Multiply, a, b) if condition == a || condition == b)
        {
            return self.sums[value].clone();
        }
        let (mut terms, side) = (self.sums[value].clone()?, self.side(condition));
        if self.graph.masks[condition] == BOTH {
            let mut all = Vec::new();
            for conditions in if terms.is_empty() {
                Vec::new()
            } else {
                self.cases(half, condition).filter(|_| self.has_waves)?
            } {
                all.extend(terms.iter().map(|term| Term {
                    factors: PerSide::from_fn(|side| {
                        self.graph.binary(If, conditions[side], term.factors[side])
                    }),
                    ..*term
                }));
            }
            return Some(all);
        }
        for term in &mut terms {
            term.factors[side] = self.graph.binary(half, condition, term.factors[side]);
        }
        Some(terms)
    }

    /// If `condition` compares one product with zero, as in `where(x*xi > 0, …)`, the cases in which this `half` is chosen. Each has a
    /// condition for each side.
    fn cases(&mut self, half: Operation, condition: Id) -> Option<Vec<PerSide<Id>>> {
        let Node::Apply(comparison @ (Less | AtMost | Equal), a, b) = self.graph.nodes[condition] else {
            return None;
        };
        // `not` is a comparison with zero.
        if comparison == Equal
            && self.graph.is_zero(b)
            && matches!(self.graph.nodes[a], Node::Apply(Less | AtMost | Equal, ..))
        {
            return self.cases(if half == If { Unless } else { If }, a);
        }
        let (term, is_left) = match (self.sums[a].as_deref()?, self.sums[b].as_deref()?) {
            (&[term], []) => (term, true),
            ([], &[term]) => (term, false),
            _ => return None,
        };
        let is_chosen = |sign: f64| {
            let holds = if is_left {
                comparison.apply(sign * term.scale, 0.0)
            } else {
                comparison.apply(0.0, sign * term.scale)
            };
            (holds != 0.0) == (half == If)
        };
        let zero = self.graph.constant(0.0);
        let PerSide { targets, sources } = term.factors.map(|factor| {
            [
                (-1.0, self.graph.binary(Less, factor, zero)),
                (0.0, self.graph.binary(Equal, factor, zero)),
                (1.0, self.graph.binary(Less, zero, factor)),
            ]
        });
        let pairs = targets.into_iter().flat_map(|target| sources.map(|source| (target, source)));
        let chosen = pairs.filter(|(target, source)| is_chosen(target.0 * source.0));
        term.wave.is_none().then(|| {
            chosen.map(|(target, source)| PerSide { targets: target.1, sources: source.1 }).collect()
        })
    }
}
