//! Recursive descent, straight into the graph.

use ibf_kernel::{MAX_DIM, PerSide, Side};

use crate::complex::Value;
use crate::graph::{BOTH, Expression, Graph, Id, Node};
use crate::operation::Operation;
use crate::token::{Token, tokens};
use crate::{Fault, MAX_NESTING};

/// The functions whose value jumps.
const JUMPING: [&str; 9] = ["floor", "ceil", "round", "sign", "copysign", "mod", "atan2", "arctan2", "arg"];

pub(crate) struct Parsed {
    pub(crate) graph: Graph,
    /// The value; for an amplitude, its real and its imaginary part.
    pub(crate) outputs: Vec<Id>,
    pub(crate) uses: Uses,
}

/// What a formula asks of the targets and of the sources.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Uses {
    pub(crate) dims: PerSide<usize>,
    /// Whether it names a coordinate without an index.
    pub(crate) bare: PerSide<bool>,
}

impl Parsed {
    pub(crate) fn expression(&self) -> Expression {
        Expression { nodes: self.graph.nodes.clone(), outputs: self.outputs.clone() }
    }
}

pub(crate) fn parse(text: &str, constants: &[(&str, f64)], complex: bool) -> Result<Parsed, Fault> {
    let tokens = tokens(text)?;
    let jumps =
        tokens.iter().any(|token| matches!(&token.1, Token::Name(name) if JUMPING.contains(&name.as_str())));
    let mut parser = Parser {
        tokens,
        next: 0,
        depth: 0,
        constants,
        complex,
        graph: Graph::new(jumps),
        uses: Uses::default(),
    };
    let value = parser.sum()?;
    parser.expect(&Token::End, "an operator, such as `*`")?;
    let outputs = parser.graph.parts(value)[..1 + usize::from(complex)].to_vec();
    Ok(Parsed { graph: parser.graph, outputs, uses: parser.uses })
}

pub(crate) fn is_reserved(name: &str) -> bool {
    matches!(name, "pi" | "i") || coordinate(name).is_some()
}

/// The side that `name` is a coordinate of, and its index as written.
fn coordinate(name: &str) -> Option<(Side, &str)> {
    let (side, index) = match name.strip_prefix("xi") {
        Some(index) => (Side::Sources, index),
        None => (Side::Targets, name.strip_prefix('x')?),
    };
    index.bytes().all(|byte| byte.is_ascii_digit()).then_some((side, index))
}

struct Parser<'a> {
    tokens: Vec<(usize, Token)>,
    next: usize,
    depth: usize,
    constants: &'a [(&'a str, f64)],
    complex: bool,
    graph: Graph,
    uses: Uses,
}

impl Parser<'_> {
    fn column(&self) -> usize {
        self.tokens[self.next].0
    }

    fn take(&mut self, symbol: char) -> bool {
        let found = self.tokens[self.next].1 == Token::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, token: &Token, wanted: &str) -> Result<(), Fault> {
        match &self.tokens[self.next] {
            (_, found) if found == token => {
                self.next += 1;
                Ok(())
            }
            (column, Token::Symbol(')')) => Err((*column, "this `)` closes no bracket".into())),
            (column, _) => Err((*column, format!("expected {wanted}"))),
        }
    }

    fn apply(&mut self, column: usize, operation: Operation, a: Value, b: Value) -> Result<Value, Fault> {
        self.graph
            .apply(operation, a, b)
            .ok_or_else(|| (column, "this function takes real values only".into()))
    }

    /// Operands joined, from the left, by either of two operators.
    fn chain(
        &mut self,
        operators: [(char, Operation); 2],
        operand: fn(&mut Self) -> Result<Value, Fault>,
    ) -> Result<Value, Fault> {
        let mut value = operand(self)?;
        while let Some(&(_, operation)) = operators.iter().find(|(symbol, _)| self.take(*symbol)) {
            let (column, right) = (self.column(), operand(self)?);
            value = self.apply(column, operation, value, right)?;
        }
        Ok(value)
    }

    fn sum(&mut self) -> Result<Value, Fault> {
        self.chain([('+', Operation::Add), ('-', Operation::Subtract)], |parser| {
            parser.chain([('*', Operation::Multiply), ('/', Operation::Divide)], Self::signed)
        })
    }

    /// A power with any signs before it. All recursion passes through here.
    fn signed(&mut self) -> Result<Value, Fault> {
        let column = self.column();
        self.depth += 1;
        if self.depth > MAX_NESTING + 1 {
            return Err((column, format!("brackets, signs and powers may nest at most {MAX_NESTING} deep")));
        }
        let value = if self.take('+') {
            self.signed()?
        } else if self.take('-') {
            let value = self.signed()?;
            self.apply(column, Operation::Negate, value, value)?
        } else {
            let base = self.atom()?;
            if self.take('^') {
                self.signed().and_then(|exponent| self.apply(column, Operation::Power, base, exponent))?
            } else {
                base
            }
        };
        self.depth -= 1;
        Ok(value)
    }

    fn atom(&mut self) -> Result<Value, Fault> {
        let (column, token) = self.tokens[self.next].clone();
        self.next += usize::from(token != Token::End);
        match token {
            Token::Number(value) => Ok(Value::real(self.graph.constant(value))),
            Token::Imaginary(value) => self.imaginary(column, value),
            Token::Symbol('(') => {
                let value = self.sum()?;
                self.expect(
                    &Token::Symbol(')'),
                    &format!("an operator, or `)` to close the bracket in column {column}"),
                )
                .map(|()| value)
            }
            Token::Name(name) if self.take('(') => self.call(column, &name),
            Token::Name(name) => self.variable(column, &name),
            _ => Err((column, "expected a number, a name or `(`".into())),
        }
    }

    fn imaginary(&mut self, column: usize, value: f64) -> Result<Value, Fault> {
        if !self.complex {
            let cause =
                "the phase is real: the transform multiplies it by 2πi itself; a decay goes in the amplitude";
            return Err((column, cause.into()));
        }
        Ok(Value { re: self.graph.constant(0.0), im: Some(self.graph.constant(value)) })
    }

    fn variable(&mut self, column: usize, name: &str) -> Result<Value, Fault> {
        if let Some((side, index)) = coordinate(name) {
            let axis =
                if index.is_empty() { Some(0) } else { index.parse().ok().filter(|&axis| axis < MAX_DIM) };
            let axis = axis.ok_or_else(|| {
                (column, format!("points have at most {MAX_DIM} coordinates, numbered from 0"))
            })?;
            self.uses.dims[side] = self.uses.dims[side].max(axis + 1);
            self.uses.bare[side] |= index.is_empty();
            return Ok(Value::real(self.graph.node(Node::Coordinate { side, axis })));
        }
        match [("pi", std::f64::consts::PI)].iter().chain(self.constants).find(|constant| constant.0 == name)
        {
            Some(&(_, value)) => Ok(Value::real(self.graph.constant(value))),
            None if name == "i" => self.imaginary(column, 1.0),
            None if Operation::named(name).is_some() => {
                Err((column, format!("`{name}` is a function; write `{name}(…)`")))
            }
            None => Err((
                column,
                format!("`{name}` is unknown; use x0, x1, …, xi0, xi1, …, pi, or define it as a constant"),
            )),
        }
    }

    fn call(&mut self, column: usize, name: &str) -> Result<Value, Fault> {
        let mut arguments = vec![self.sum()?];
        while self.take(',') {
            arguments.push(self.sum()?);
        }
        self.expect(&Token::Symbol(')'), &format!("an operator, `,` or `)` to close `{name}(`"))?;
        let takes = |count: usize| match arguments.len() {
            found if found == count || (found > 2 && matches!(name, "min" | "max")) => Ok(()),
            found => Err((
                column,
                format!("`{name}` takes {}, not {found}", ["one argument", "two arguments"][count - 1]),
            )),
        };
        if let Some(value) = self.graph.projection(name, arguments[0]) {
            return takes(1).map(|()| value);
        } else if name == "hypot" {
            takes(2)?;
            let (a, b) = (self.modulus(arguments[0]), self.modulus(arguments[1]));
            // The distance in a phase is the innermost work of a transform, so it takes the fastest form.
            let hot = !self.complex && self.graph.masks[a] | self.graph.masks[b] == BOTH;
            let length = if hot { self.graph.hypot(a, b) } else { self.graph.binary(Operation::Hypot, a, b) };
            return Ok(Value::real(length));
        }
        let known = name.strip_prefix("arc").filter(|&rest| rest != "bs").map_or_else(
            || Operation::named(if name == "ln" { "log" } else { name }),
            |rest| Operation::named(&format!("a{rest}")),
        );
        let unknown = || format!("`{name}` is no function; if it is a factor, write `*` after it");
        let (operation, count) = known.ok_or_else(|| (column, unknown()))?;
        takes(count)?;
        arguments[count - 1..]
            .iter()
            .try_fold(arguments[0], |value, &next| self.apply(column, operation, value, next))
    }

    /// A node with the same square as the modulus of `value`.
    fn modulus(&mut self, value: Value) -> Id {
        value.im.map_or(value.re, |im| self.graph.binary(Operation::Hypot, value.re, im))
    }
}
