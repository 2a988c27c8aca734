//! Reads the [`Structure`] of a formula from its graphs, as a compiler would. Nothing is sampled.

mod coordinates;
mod products;

use std::collections::HashMap;

use ibf_kernel::waves::{Special, Wave, Waves};
use ibf_kernel::{Factor, PerSide, Product, Side, Structure, c64};
use ibf_special::Kind;

use crate::Formula;
use crate::graph::{BOTH, Expression, Graph, Id, Node, SOURCES, TARGETS, needed_by};
use crate::operation::Operation::*;
use crate::program::Program;
use crate::rowwise::kind_of;
use crate::table::Table;

/// The most switches of one side that are followed. They cut it into at most eight pieces.
const MAX_CUTS: usize = 3;

impl Formula {
    pub(crate) fn analyse(&self) -> Structure {
        let tables = self.names().unnamed_tables();
        let mut structure = Structure::new();
        Analysis::new(&self.phase.expression, &tables).of_phase(&mut structure);
        if let Some(part) = &self.amplitude {
            Analysis::new(&part.expression, &tables).of_amplitude(&mut structure);
        }
        structure.linear_forms = coordinates::linear_forms(self.parts().map(|part| &part.expression));
        structure.only_scales = Some(coordinates::only_scale(
            &self.phase.expression,
            self.amplitude.as_ref().map(|part| &part.expression),
        ));
        // A complex root or logarithm jumps across its branch cut, by way of one of these.
        let jumps = |node: &Node| matches!(*node, Node::Apply(operation, ..) if operation.jumps() || matches!(operation, Min | Max | HankelOfComplex(_)));
        structure.is_smooth = !self.parts().flat_map(|part| &part.expression.nodes).any(jumps);
        structure
    }
}

/// The graph of a phase or an amplitude, to which the factors of its products are added.
struct Analysis<'a> {
    expression: &'a Expression,
    graph: Graph,
    tables: &'a [Table],
    compiled: HashMap<Id, Factor>,
}

impl<'a> Analysis<'a> {
    fn new(expression: &'a Expression, tables: &'a [Table]) -> Self {
        let mut graph = Graph::new(true);
        expression.nodes.iter().for_each(|&node| _ = graph.node(node));
        Self { expression, graph, tables, compiled: HashMap::new() }
    }

    fn of_phase(mut self, structure: &mut Structure) {
        structure.is_linear = coordinates::linear(self.expression, &self.graph);
        let whole =
            products::expand(&mut self.graph, self.expression).swap_remove(self.expression.outputs[0]);
        let Some(terms) = whole.filter(|terms| products::is_plain(terms)) else { return };
        let (mut mixed, one) = (Vec::new(), self.graph.constant(1.0));
        for term in terms {
            match term.factors.map(|id| id != one) {
                PerSide { targets: true, sources: true } => mixed.push(term),
                PerSide { targets: true, .. } => structure.has_terms.targets = true,
                _ => structure.has_terms.sources = true,
            }
        }
        structure.cuts = PerSide::from_fn(|side| {
            let switches = self.switches(&mixed.iter().map(|term| term.factors[side]).collect::<Vec<_>>());
            switches.into_iter().map(|id| self.factor(side, id)).collect()
        });
        structure.phase = Some(mixed.into_iter().map(|term| self.product(c64::ONE, term)).collect());
    }

    fn of_amplitude(mut self, structure: &mut Structure) -> Option<()> {
        let sums = products::expand(&mut self.graph, self.expression);
        let (mut rest, mut waves) = (Vec::new(), Vec::new());
        for (&output, unit) in self.expression.outputs.iter().zip([c64::ONE, c64::I]) {
            for &term in sums[output].as_ref()? {
                let weight = self.product(unit, term);
                match term.wave {
                    Some(id) => waves.push(self.wave(id, weight, &sums)?),
                    None => rest.push(weight),
                }
            }
        }
        if waves.is_empty() {
            structure.amplitude = Some(rest);
        } else {
            structure.waves = Some(Waves { waves, rest });
        }
        Some(())
    }

    /// Node `id` with its `weight`, if its arguments fall apart into the two sides.
    fn wave(&mut self, id: Id, mut weight: Product, sums: &[products::Sum]) -> Option<Wave> {
        let Node::Apply(operation, a, b) = self.graph.nodes[id] else { return None };
        if let Jacobi(parameters) = operation {
            let degrees = [(TARGETS, Side::Targets), (SOURCES, Side::Sources)]
                .into_iter()
                .find(|own| own.0 == self.graph.masks[a])?
                .1;
            let ([alpha, beta], ids) =
                (parameters.values(), PerSide { targets: a, sources: b }.seen_from(degrees));
            let arguments = (self.graph.masks[b] != BOTH)
                .then(|| PerSide::from_fn(|side| self.factor(side, ids[side])))?;
            return Some(Wave { function: Special::Jacobi { alpha, beta, degrees }, arguments, weight });
        }
        let (kind, order) = kind_of(operation, self.graph.value(a))?;
        let &[products::Term { scale, factors, wave: None }] = sums[b].as_deref()? else { return None };
        weight.scale *= if operation == Hankel2Im { -1.0 } else { 1.0 };
        let function = match kind {
            // For a negative argument, a Hankel function has other parts.
            Kind::J => Special::BesselJ {
                order,
                has_parity: matches!(operation, J0 | J1 | Jn) && order.fract() == 0.0,
            },
            Kind::Y => Special::BesselY { order },
            Kind::Spherical => Special::SphericalJ { order },
        };
        let scale = self.graph.constant(scale);
        let ids = PerSide { targets: self.graph.binary(Multiply, scale, factors.targets), ..factors };
        let varies = Side::BOTH.into_iter().all(|side| self.graph.value(ids[side]).is_none());
        varies.then(|| Wave {
            function,
            arguments: PerSide::from_fn(|side| self.factor(side, ids[side])),
            weight,
        })
    }

    fn product(&mut self, unit: c64, term: products::Term) -> Product {
        Product {
            scale: unit * term.scale,
            factors: PerSide::from_fn(|side| self.factor(side, term.factors[side])),
        }
    }

    /// Node `id`, which depends on `side` alone.
    fn factor(&mut self, side: Side, id: Id) -> Factor {
        let compile = || {
            let needed = needed_by(&self.graph.nodes, &[id]);
            let is_read =
                |axis| needed.iter().any(|&id| self.graph.nodes[id] == Node::Coordinate { side, axis });
            let program = Program::new(&self.graph, &[id], self.tables.to_vec());
            Factor::computed(std::array::from_fn(is_read), move |points, values| {
                let mut lanes = vec![[0.0; _]; values.len().div_ceil(crate::block::LANES)];
                program.run_on_one_side(side, points, &mut lanes);
                values.copy_from_slice(&lanes.as_flattened()[..values.len()]);
            })
        };
        match self.graph.nodes[id] {
            Node::Constant(_) => Factor::ONE,
            Node::Coordinate { axis, .. } => Factor::coordinate(axis),
            _ => self.compiled.entry(id).or_insert_with(compile).clone(),
        }
    }

    /// The nodes at whose change of sign the `factors` have a kink or a jump, if they are few.
    fn switches(&mut self, factors: &[Id]) -> Vec<Id> {
        let mut switches = Vec::new();
        for id in needed_by(&self.graph.nodes, factors) {
            let switch = match self.graph.nodes[id] {
                Node::Apply(Abs | Sign, a, _) | Node::Apply(CopySign, _, a) => a,
                Node::Apply(Min | Max, a, b) => self.graph.binary(Subtract, a, b),
                Node::Apply(Less | AtMost, ..) => id,
                _ => continue,
            };
            if ![0, BOTH].contains(&self.graph.masks[switch]) && !switches.contains(&switch) {
                switches.push(switch);
            }
        }
        if switches.len() > MAX_CUTS { Vec::new() } else { switches }
    }
}
