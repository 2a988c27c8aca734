//! Recursive descent, straight into the graph.

use ibf_kernel::{MAX_DIM, PerSide, Side};

use crate::complex::Value;
use crate::graph::{BOTH, Expression, Graph, Id, Node};
use crate::operation::Operation;
use crate::table::Table;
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
    pub(crate) fn expression(&self, tables: &[Table]) -> Expression {
        let table_ranges = tables.iter().map(Table::range).collect();
        Expression { nodes: self.graph.nodes.clone(), outputs: self.outputs.clone(), table_ranges }
    }
}

/// What the caller has defined.
#[derive(Clone, Copy, Default)]
pub(crate) struct Names<'a> {
    pub(crate) constants: &'a [(&'a str, f64)],
    pub(crate) tables: &'a [(&'a str, Table)],
    pub(crate) mode: Mode<'a>,
}

/// What the graph is for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Mode<'a> {
    #[default]
    Value,
    /// It will be differentiated by this name. If that is a constant, it is the node [`PARAMETER`].
    Derivative(&'a str),
}

/// Keeps a constant from being folded, by posing as a coordinate that no point has.
pub(crate) const PARAMETER: Node = Node::Coordinate { side: Side::Targets, axis: MAX_DIM };

pub(crate) fn parse(text: &str, names: Names<'_>, complex: bool) -> Result<Parsed, Fault> {
    let tokens = tokens(text)?;
    let jumps = tokens.iter().any(|(_, token)| match token {
        Token::Name(name) => JUMPING.contains(&name.as_str()),
        other => matches!(other, Token::Comparison(_)),
    });
    let mut parser =
        Parser { tokens, next: 0, depth: 0, names, complex, graph: Graph::new(jumps), uses: Uses::default() };
    parser.graph.is_for_derivative = names.mode != Mode::Value;
    let value = parser.expression()?;
    parser.expect(&Token::End, "an operator, such as `*`")?;
    let outputs = parser.graph.parts(value)[..1 + usize::from(complex)].to_vec();
    Ok(Parsed { graph: parser.graph, outputs, uses: parser.uses })
}

pub(crate) fn is_function(name: &str) -> bool {
    function(name).is_some()
        || matches!(name, "where" | "clip" | "real" | "imag" | "arg" | "conj" | "not" | "hankel1" | "hankel2")
}

/// The operation of this name, under any of its spellings, and how many arguments it takes.
fn function(name: &str) -> Option<(Operation, usize)> {
    name.strip_prefix("arc").filter(|&rest| rest != "bs").map_or_else(
        || {
            Operation::named(match name {
                "ln" => "log",
                "jv" => "jn",
                name => name,
            })
        },
        |rest| Operation::named(&format!("a{rest}")),
    )
}

pub(crate) fn is_reserved(name: &str) -> bool {
    matches!(name, "pi" | "i") || coordinate(name).is_some()
}

/// The side that `name` is a coordinate of, and its index as written.
pub(crate) fn coordinate(name: &str) -> Option<(Side, &str)> {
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
    names: Names<'a>,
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

    /// Takes `word`, or the `symbol` that means the same.
    fn take_word(&mut self, word: &str, symbol: Option<char>) -> bool {
        let found = matches!(&self.tokens[self.next].1, Token::Name(name) if name == word);
        self.next += usize::from(found);
        found || symbol.is_some_and(|symbol| self.take(symbol))
    }

    /// A whole expression. From the loosest binding to the tightest: `or`, `and`, `not`, comparisons, sums.
    fn expression(&mut self) -> Result<Value, Fault> {
        let mut value = self.conjunction()?;
        while self.take_word("or", Some('|')) {
            let other = self.conjunction()?;
            value = self.graph.or(value, other);
        }
        Ok(value)
    }

    fn conjunction(&mut self) -> Result<Value, Fault> {
        let mut value = self.negation()?;
        while self.take_word("and", Some('&')) {
            let other = self.negation()?;
            value = self.graph.and(value, other);
        }
        Ok(value)
    }

    fn negation(&mut self) -> Result<Value, Fault> {
        // `not` may be the name of a constant.
        let is_word = self.names.constants.iter().all(|constant| constant.0 != "not");
        let mut count = 0;
        while is_word && self.take_word("not", None) {
            count += 1;
        }
        let value = self.comparisons()?;
        Ok((0..count).fold(value, |value, _| self.graph.not(value)))
    }

    /// As in Python, `a < b < c` holds if both comparisons do.
    fn comparisons(&mut self) -> Result<Value, Fault> {
        let (mut left, mut all) = (self.sum()?, None);
        while let (column, Token::Comparison(comparison)) = self.tokens[self.next] {
            self.next += 1;
            let right = self.sum()?;
            let holds = self.graph.compare(comparison, left, right);
            let holds = holds.ok_or_else(|| {
                (column, "complex values have no order; compare `abs(…)` or `real(…)`".to_owned())
            })?;
            all = Some(all.map_or(holds, |earlier| self.graph.and(earlier, holds)));
            left = right;
        }
        Ok(all.unwrap_or(left))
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
        } else if self.take('~') {
            let value = self.signed()?;
            self.graph.not(value)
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
                let value = self.expression()?;
                self.expect(
                    &Token::Symbol(')'),
                    &format!("an operator, or `)` to close the bracket in column {column}"),
                )
                .map(|()| value)
            }
            Token::Name(name) if self.take('(') => self.call(column, &name),
            Token::Name(name) => self.variable(column, &name),
            Token::Symbol('|') => Err((column, "write an absolute value as `abs(…)`".into())),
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
        match [("pi", std::f64::consts::PI)]
            .iter()
            .chain(self.names.constants)
            .find(|constant| constant.0 == name)
        {
            Some(_) if self.names.mode == Mode::Derivative(name) => {
                Ok(Value::real(self.graph.node(PARAMETER)))
            }
            Some(&(_, value)) => Ok(Value::real(self.graph.constant(value))),
            None if name == "i" => self.imaginary(column, 1.0),
            None if is_function(name) || self.names.tables.iter().any(|table| table.0 == name) => {
                Err((column, format!("`{name}` is a function; write `{name}(…)`")))
            }
            None => Err((
                column,
                format!("`{name}` is unknown; use x0, x1, …, xi0, xi1, …, pi, or define it as a constant"),
            )),
        }
    }

    fn call(&mut self, column: usize, name: &str) -> Result<Value, Fault> {
        let mut arguments = vec![self.expression()?];
        while self.take(',') {
            arguments.push(self.expression()?);
        }
        self.expect(&Token::Symbol(')'), &format!("an operator, `,` or `)` to close `{name}(`"))?;
        let takes = |count: usize| match arguments.len() {
            found if found == count || (found > 2 && matches!(name, "min" | "max")) => Ok(()),
            found => Err((
                column,
                format!(
                    "`{name}` takes {}, not {found}",
                    ["one argument", "two arguments", "three arguments", "four arguments"][count - 1]
                ),
            )),
        };
        if let Some(number) = self.names.tables.iter().position(|table| table.0 == name) {
            takes(self.names.tables[number].1.axes().len())?;
            return self.look_up(column, number, &arguments);
        } else if name == "where" {
            return takes(3).map(|()| self.graph.choose(arguments[0], arguments[1], arguments[2]));
        } else if name == "clip" {
            takes(3)?;
            let raised = self.apply(column, Operation::Max, arguments[0], arguments[1])?;
            return self.apply(column, Operation::Min, raised, arguments[2]);
        } else if let Some(value) = self.graph.projection(name, arguments[0]) {
            return takes(1).map(|()| value);
        } else if name == "hankel1" || name == "hankel2" {
            takes(2)?;
            return self.hankel(column, name == "hankel1", arguments[0], arguments[1]);
        } else if name == "hypot" {
            takes(2)?;
            let (a, b) = (self.modulus(arguments[0]), self.modulus(arguments[1]));
            // The distance in a phase is the innermost work of a transform, so it takes the fastest form.
            let hot = !self.complex && self.graph.masks[a] | self.graph.masks[b] == BOTH;
            let length = if hot { self.graph.hypot(a, b) } else { self.graph.binary(Operation::Hypot, a, b) };
            return Ok(Value::real(length));
        }
        let unknown = || format!("`{name}` is no function; if it is a factor, write `*` after it");
        let (operation, count) = function(name).ok_or_else(|| (column, unknown()))?;
        takes(count)?;
        arguments[count - 1..]
            .iter()
            .try_fold(arguments[0], |value, &next| self.apply(column, operation, value, next))
    }

    fn hankel(
        &mut self,
        column: usize,
        is_first: bool,
        order: Value,
        argument: Value,
    ) -> Result<Value, Fault> {
        use Operation::{Hankel1Im, Hankel1Re, Hankel2Im, Hankel2Re};
        self.imaginary(column, 1.0)?;
        let [re, im] = if is_first { [Hankel1Re, Hankel1Im] } else { [Hankel2Re, Hankel2Im] };
        let (re, im) = (self.apply(column, re, order, argument)?, self.apply(column, im, order, argument)?);
        Ok(Value { re: re.re, im: Some(im.re) })
    }

    fn look_up(&mut self, column: usize, number: usize, arguments: &[Value]) -> Result<Value, Fault> {
        if arguments.iter().any(|argument| argument.im.is_some()) {
            return Err((column, "a table takes real values only".into()));
        }
        if let Some(place) =
            arguments.iter().map(|argument| self.graph.value(argument.re)).collect::<Option<Vec<_>>>()
        {
            let value =
                self.names.tables[number].1.value(&place).map_err(|error| (column, error.to_string()))?;
            return Ok(Value::real(self.graph.constant(value)));
        }
        let ids = std::array::from_fn(|axis| arguments[axis.min(arguments.len() - 1)].re);
        Ok(Value::real(self.graph.node(Node::Lookup(number, ids))))
    }

    /// A node with the same square as the modulus of `value`.
    fn modulus(&mut self, value: Value) -> Id {
        value.im.map_or(value.re, |im| self.graph.binary(Operation::Hypot, value.re, im))
    }
}
