//! From the [`Syntax`] of a formula to its graph of real operations.

use ibf_kernel::{MAX_DIM, Side};

use crate::Fault;
use crate::complex::Value;
use crate::graph::{BOTH, Expression, Graph, Id, Node};
use crate::operation::Operation;
use crate::parser::Names;
use crate::special::{HankelPart, Parameters};
use crate::syntax::{Function, Item, Syntax, Variable};
use crate::table::Table;

/// Keeps a constant from being folded, by posing as a coordinate that no point has.
pub(crate) const PARAMETER: Node = Node::Coordinate { side: Side::Targets, axis: MAX_DIM };

pub(crate) struct Lowered {
    pub(crate) graph: Graph,
    /// The value; for an amplitude, its real and its imaginary part.
    pub(crate) outputs: Vec<Id>,
}

impl Lowered {
    /// The graph of a phase, or of a `complex` part. If it will be differentiated `by` a constant, that is the node
    /// [`PARAMETER`].
    pub(crate) fn new(
        syntax: &Syntax,
        names: Names<'_>,
        complex: bool,
        by: Option<Variable>,
    ) -> Result<Self, Fault> {
        let mut graph = Graph::new(syntax.jumps());
        graph.is_for_derivative = by.is_some();
        let mut values: Vec<Value> = Vec::with_capacity(syntax.items.len());
        for (item, &column) in syntax.items.iter().zip(&syntax.columns) {
            values.push(match *item {
                Item::Number(value) => Value::real(graph.constant(value)),
                Item::Imaginary(value) => Value { re: graph.constant(0.0), im: Some(graph.constant(value)) },
                Item::Variable(variable) => Value::real(match variable {
                    Variable::Coordinate { side, axis } => graph.node(Node::Coordinate { side, axis }),
                    Variable::Constant(_) if by == Some(variable) => graph.node(PARAMETER),
                    Variable::Constant(number) => graph.constant(names.constants[number].1),
                }),
                Item::Call(function, ref places) => {
                    let arguments: Vec<Value> = places.iter().map(|&place| values[place]).collect();
                    graph.call(function, &arguments, names, complex).map_err(|cause| (column, cause))?
                }
            });
        }
        let outputs = graph.parts(values[values.len() - 1])[..1 + usize::from(complex)].to_vec();
        Ok(Self { graph, outputs })
    }

    pub(crate) fn expression(&self, tables: &[Table]) -> Expression {
        let table_ranges = tables.iter().map(Table::range).collect();
        let table_domains = tables.iter().map(Table::domain).collect();
        Expression {
            nodes: self.graph.nodes.clone(),
            outputs: self.outputs.clone(),
            table_ranges,
            table_domains,
        }
    }
}

impl Graph {
    fn call(
        &mut self,
        function: Function,
        arguments: &[Value],
        names: Names<'_>,
        complex: bool,
    ) -> Result<Value, String> {
        use Operation::{Atan2, Hankel1Im, Hankel1Re, Hankel2Im, Hankel2Re, Hypot, Negate};
        let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
        let apply = |graph: &mut Self, operation| {
            graph.apply(operation, first, last).ok_or("this function takes real values only")
        };
        let [re, im] = self.parts(first);
        Ok(match function {
            Function::Ordinary(Hypot) => {
                let (a, b) = (self.modulus(first), self.modulus(last));
                // The distance in a phase is the innermost work of a transform, so it takes the fastest form.
                let hot = !complex && self.masks[a] | self.masks[b] == BOTH;
                Value::real(if hot { self.hypot(a, b) } else { self.binary(Hypot, a, b) })
            }
            Function::Ordinary(operation) => apply(self, operation)?,
            Function::Compare(comparison) => (self.compare(comparison, first, last))
                .ok_or("complex values have no order; compare `abs(…)` or `real(…)`")?,
            Function::Not => self.not(first),
            Function::And => self.and(first, last),
            Function::Or => self.or(first, last),
            Function::Where => self.choose(first, arguments[1], last),
            Function::Real => Value::real(re),
            Function::Imag => Value::real(im),
            Function::Arg => Value::real(self.binary(Atan2, im, re)),
            Function::Conj => Value { re, im: first.im.map(|im| self.unary(Negate, im)) },
            Function::Hankel { is_first } if last.im.is_some() => {
                let order = self
                    .fixed(first)
                    .ok_or(
                        "with a complex argument, the order must be a real constant, and has no derivative",
                    )?
                    .to_bits();
                let [a, b] = self.parts(last);
                let [re, im] = [false, true].map(|is_imaginary| {
                    self.binary(
                        Operation::HankelOfComplex(HankelPart { is_first, is_imaginary, order }),
                        a,
                        b,
                    )
                });
                Value { re, im: Some(im) }
            }
            Function::Legendre => apply(self, Operation::Jacobi(Parameters::new([0.0; 2])))?,
            Function::Jacobi => {
                let [alpha, beta] = [1, 2].map(|place| {
                    let parameter = self.fixed(arguments[place]).filter(|&value| value > -1.0);
                    parameter.ok_or(
                        "its two parameters must be real constants greater than −1, and have no derivative",
                    )
                });
                apply(self, Operation::Jacobi(Parameters::new([alpha?, beta?])))?
            }
            Function::Hankel { is_first } => {
                let [re, im] = if is_first { [Hankel1Re, Hankel1Im] } else { [Hankel2Re, Hankel2Im] };
                Value { re: apply(self, re)?.re, im: Some(apply(self, im)?.re) }
            }
            Function::Table(number) => {
                let table = &names.tables[number].1;
                let imaginary = table.imaginary_part();
                if imaginary.is_some() && !complex {
                    return Err("this table is complex, but a phase or a delay is real".into());
                }
                let im = imaginary.map(|part| self.look_up(names.tables.len() + number, &part, arguments));
                Value { re: self.look_up(number, table, arguments)?, im: im.transpose()? }
            }
        })
    }

    fn look_up(&mut self, number: usize, table: &Table, arguments: &[Value]) -> Result<Id, String> {
        if arguments.iter().any(|argument| argument.im.is_some()) {
            return Err("a table takes real values only".into());
        }
        let place = arguments.iter().map(|argument| self.value(argument.re)).collect::<Option<Vec<_>>>();
        if let Some(place) = place.filter(|_| !self.is_for_derivative) {
            return Ok(self.constant(table.value(&place).map_err(|error| error.to_string())?));
        }
        let ids = std::array::from_fn(|axis| arguments[axis.min(arguments.len() - 1)].re);
        Ok(self.node(Node::Lookup(number, ids)))
    }

    /// The number that `value` is, if it is a real and finite constant.
    fn fixed(&self, value: Value) -> Option<f64> {
        self.value(value.re).filter(|number| number.is_finite() && value.im.is_none())
    }

    /// A node with the same square as the modulus of `value`.
    fn modulus(&mut self, value: Value) -> Id {
        value.im.map_or(value.re, |im| self.binary(Operation::Hypot, value.re, im))
    }
}
