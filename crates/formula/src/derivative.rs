//! The derivative of a kernel by one variable: `∂K = (∂a + 2πi · a · ∂Φ) exp(2πi Φ)`.

use std::f64::consts::TAU;
use std::sync::Arc;

use ibf_kernel::detail::{Details, Query};
use ibf_kernel::rows::{ByRows, Quantity};
use ibf_kernel::{
    AmplitudeForm, Bounds, Coords, Error, Expansion, Kernel, MAX_DIM, PerSide, Side, Structure, c64,
};

use crate::audit::Pairs;
use crate::complex::Value;
use crate::graph::{Graph, Id, Node, needed_by};
use crate::lower::{Lowered, PARAMETER};
use crate::operation::Operation::Divide;
use crate::parser::{self, Uses};
use crate::program::Program;
use crate::slopes::{ByOrder, Slope};
use crate::syntax::{Item, Syntax, Variable};
use crate::{Formula, Part, Table};

/// What [`Formula::derivative`] returns: a kernel with the same phase and another amplitude.
#[derive(Clone, Debug)]
pub struct Derivative {
    /// Its amplitude has no text.
    pub(crate) kernel: Formula,
    pub(crate) relative: Formula,
    /// What was differentiated, and by what.
    pub(crate) of: Formula,
    pub(crate) by: Variable,
}

impl Formula {
    /// The derivative of the kernel by `variable`, which is a coordinate such as `x0` or `xi2`, or a named constant.
    ///
    /// A jump has the slope 0, and so have `abs` at 0 and a distance of 0. Where `min` or `max` tie, each argument
    /// counts half. A Bessel function cannot be differentiated by its order, nor a polynomial by its degree or its parameters. For a complex
    /// constant `k`, the variable `k` is its real part, and `k.imag` the other.
    ///
    /// ```
    /// use ibf_formula::{Formula, Kernel};
    ///
    /// let by_k = Formula::new("k * x * xi", None, &[("k", 2.0)])?.derivative("k")?;
    /// assert_eq!(by_k.amplitude(&[3.0], &[1.0]).im, 3.0 * std::f64::consts::TAU);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn derivative(&self, variable: &str) -> Result<Derivative, Error> {
        let (by, mut uses) = self.variable(variable)?;
        let (node, value) = match by {
            Variable::Coordinate { side, axis } => (Node::Coordinate { side, axis }, None),
            Variable::Constant(number) => (PARAMETER, Some(self.constants[number].1)),
        };
        let lower = |syntax, complex| {
            Lowered::new(syntax, self.names(), complex, Some(by)).map_err(|fault| Error::Unsupported(fault.1))
        };
        let one = Syntax { items: vec![Item::Number(1.0)], columns: vec![1] };
        let phase = lower(&self.phase.syntax, false)?;
        let amplitude = lower(self.amplitude.as_ref().map_or(&one, |amplitude| &amplitude.syntax), true)?;

        let graph = Graph::new(phase.graph.exact_division || amplitude.graph.exact_division);
        let mut work = Differentiation { graph, tables: self.names().real_tables(), variable: node, value };
        let by_order = |ByOrder| {
            Error::Unsupported(format!(
                "`{variable}` is in the order of a Bessel function or the degree of a polynomial, which has no derivative here"
            ))
        };
        let (of_phase, of_amplitude) =
            (work.copy(&phase).map_err(by_order)?, work.copy(&amplitude).map_err(by_order)?);
        let (amplitudes, relative) = work.amplitudes(of_phase[0].1, [of_amplitude[0], of_amplitude[1]]);

        for side in Side::BOTH {
            uses.dims[side] = uses.dims[side].max(self.dim(side));
            uses.bare[side] |= self.parts().any(|part| part.uses.bare[side]);
        }
        let Differentiation { graph, tables, .. } = work;
        let unnamed: Vec<Table> = tables.iter().map(|table| table.1.clone()).collect();
        let mut lowered = Lowered { graph, outputs: Vec::new() };
        let mut with_amplitude = |outputs: [Id; 2]| {
            lowered.outputs = outputs.to_vec();
            let program = Program::new(&lowered.graph, &outputs, unnamed.clone());
            let amplitude = Part {
                name: "amplitude",
                text: String::new(),
                syntax: Syntax::default(),
                uses,
                expression: lowered.expression(&unnamed),
                program,
                expanded: None,
            };
            Self {
                amplitude: Some(amplitude),
                tables: tables.clone(),
                structure: Default::default(),
                ..self.clone()
            }
        };
        let kernel = with_amplitude(amplitudes);
        let no_phase = Self::by_values("0", &[], &[])?.phase;
        Ok(Derivative {
            kernel,
            relative: Self { phase: no_phase, has_phase: false, ..with_amplitude(relative) },
            of: self.clone(),
            by,
        })
    }

    /// The variable with this `name`, and what it asks of the points.
    fn variable(&self, name: &str) -> Result<(Variable, Uses), Error> {
        let mut uses = Uses::default();
        if let Some(number) = self.names().constant(name.strip_suffix(".real").unwrap_or(name)) {
            return Ok((Variable::Constant(number), uses));
        }
        let unknown = || {
            Error::option("variable", name, "give a coordinate, such as x0 or xi1, or the name of a constant")
        };
        let (side, index) = parser::coordinate(name).ok_or_else(unknown)?;
        let axis = if index.is_empty() {
            0
        } else {
            index.parse().ok().filter(|&axis| axis < MAX_DIM).ok_or_else(unknown)?
        };
        (uses.dims[side], uses.bare[side]) = (axis + 1, index.is_empty());
        Ok((Variable::Coordinate { side, axis }, uses))
    }
}

/// A graph in which each node comes with its derivative.
pub(crate) struct Differentiation {
    pub(crate) graph: Graph,
    /// The formula's own, and then the derivatives of those.
    pub(crate) tables: Vec<(String, Table)>,
    /// It may be one look-up in a table.
    pub(crate) variable: Node,
    /// That of a constant.
    pub(crate) value: Option<f64>,
}

impl Differentiation {
    /// Copies `lowered`, and returns each of its outputs with its derivative.
    pub(crate) fn copy(&mut self, lowered: &Lowered) -> Result<Vec<(Id, Slope)>, ByOrder> {
        let mut copies = vec![(0, None); lowered.graph.nodes.len()];
        for id in needed_by(&lowered.graph.nodes, &lowered.outputs) {
            let graph = &mut self.graph;
            copies[id] = match lowered.graph.nodes[id] {
                node @ Node::Lookup(table, arguments) if node == self.variable => {
                    (self.look_up(table, arguments.map(|id| copies[id].0)), Some(self.graph.constant(1.0)))
                }
                node if node == self.variable => {
                    let own = self.value.map_or(node, |value| Node::Constant(value.to_bits()));
                    (graph.node(own), Some(graph.constant(1.0)))
                }
                node @ (Node::Constant(_) | Node::Coordinate { .. }) => (graph.node(node), None),
                Node::Apply(operation, a, b) => {
                    let ((a, da), (b, db)) = (copies[a], copies[b]);
                    let y = graph.binary(operation, a, b);
                    (y, graph.slope(operation, [a, b, y], [da, db])?)
                }
                Node::Lookup(table, arguments) => {
                    let (places, mut slope) = (arguments.map(|id| copies[id].0), None);
                    for axis in 0..self.tables[table].1.axes().len() {
                        let has_slope = self.tables[table].1.axes()[axis].len() > 1;
                        if let Some(moved) = copies[arguments[axis]].1.filter(|_| has_slope) {
                            self.tables
                                .push((self.tables[table].0.clone(), self.tables[table].1.derivative(axis)));
                            let along = self.look_up(self.tables.len() - 1, places);
                            let term = self.graph.times(Some(moved), along);
                            slope = self.graph.plus(slope, term);
                        }
                    }
                    (self.look_up(table, places), slope)
                }
            };
        }
        Ok(lowered.outputs.iter().map(|&id| copies[id]).collect())
    }

    fn look_up(&mut self, number: usize, places: [Id; crate::table::MAX_AXES]) -> Id {
        let table = &self.tables[number].1;
        match places[..table.axes().len()].iter().map(|&id| self.graph.value(id)).collect::<Option<Vec<_>>>()
        {
            Some(place) => self.graph.constant(table.value(&place).unwrap_or(f64::NAN)),
            None => self.graph.node(Node::Lookup(number, places)),
        }
    }

    /// `∂a + 2πi · a · ∂Φ`, and the same over `a`, from `∂Φ` and the two parts of `a`.
    fn amplitudes(
        &mut self,
        of_phase: Slope,
        [(re, of_re), (im, of_im)]: [(Id, Slope); 2],
    ) -> ([Id; 2], [Id; 2]) {
        let graph = &mut self.graph;
        let zero = graph.constant(0.0);
        let [turning, against] = [TAU, -TAU].map(|factor| of_phase.map(|slope| graph.scaled(factor, slope)));
        // Where the amplitude is 0, the phase may be NaN.
        let turned = [
            against.map(|slope| graph.unless_zero(im, slope)),
            turning.map(|slope| graph.unless_zero(re, slope)),
        ];
        let whole = [graph.plus(of_re, turned[0]), graph.plus(of_im, turned[1])];

        let change = Value { re: of_re.unwrap_or(zero), im: Some(of_im.unwrap_or(zero)) };
        let growth = of_re.or(of_im).and_then(|_| graph.apply(Divide, change, Value { re, im: Some(im) }));
        let relative =
            [growth.map(|growth| growth.re), graph.plus(growth.and_then(|growth| growth.im), turning)];
        (whole.map(|part| part.unwrap_or(zero)), relative.map(|part| part.unwrap_or(zero)))
    }
}

impl Derivative {
    /// `∂K / K`, as a kernel without a phase. It may be NaN where `K` is 0.
    #[doc(hidden)]
    pub fn relative(&self) -> impl Kernel + use<> {
        self.relative.clone()
    }
}

impl Kernel for Derivative {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.kernel.phase(x, xi)
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.kernel.phases(x, xi, fastest, out);
    }

    fn has_phase(&self) -> bool {
        self.kernel.has_phase()
    }

    fn has_amplitude(&self) -> bool {
        true
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        self.kernel.amplitude(x, xi)
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        self.kernel.amplitudes(x, xi, fastest, re, im);
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        self.kernel.check_dims(targets, sources)
    }

    fn cost(&self) -> f64 {
        self.kernel.cost()
    }

    fn structure(&self, targets: usize, sources: usize) -> Structure {
        self.kernel.structure(targets, sources)
    }

    fn rounding_noise(&self, _: Coords<'_>, _: Coords<'_>) -> Option<f64> {
        // The plain evaluator has slopes only from differences, which are far noisier.
        Some(f64::INFINITY)
    }

    fn phase_expansion(&self, target_dim: usize) -> Option<Expansion> {
        self.kernel.phase_expansion(target_dim)
    }

    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        self.kernel.phase_factors(side, points, out);
    }

    fn why_not_finite(&self, x: &[f64], xi: &[f64]) -> Option<String> {
        self.kernel.why_not_finite(x, xi)
    }

    fn audit(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        self.audit_slopes(Pairs { x, xi })
    }

    fn amplitude_form(&self) -> AmplitudeForm {
        self.kernel.amplitude_form()
    }

    fn amplitude_bound(&self, region: PerSide<&Bounds>) -> Option<f64> {
        self.kernel.amplitude_bound(region)
    }

    fn by_rows(&self, quantity: Quantity, target_dim: usize, sources: Coords<'_>) -> Option<Arc<dyn ByRows>> {
        self.kernel.by_rows(quantity, target_dim, sources)
    }

    fn details(&self, query: &Query) -> Details {
        self.kernel.details(query)
    }
}
