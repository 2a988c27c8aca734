//! From text to its [`Syntax`], by recursive descent.

use ibf_kernel::{MAX_DIM, PerSide, Side};

use crate::operation::Operation;
use crate::syntax::{Function, Item, Syntax, Variable};
use crate::table::Table;
use crate::token::{Token, tokens};
use crate::{Fault, MAX_NESTING};

/// What a formula asks of the targets and of the sources.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Uses {
    pub(crate) dims: PerSide<usize>,
    /// Whether it names a coordinate without an index.
    pub(crate) bare: PerSide<bool>,
}

/// What the caller has defined.
#[derive(Clone, Copy, Default)]
pub(crate) struct Names<'a> {
    pub(crate) constants: &'a [(String, f64)],
    pub(crate) tables: &'a [(String, Table)],
}

/// With this after its name, a constant is the imaginary part of another.
pub(crate) const IMAGINARY: &str = ".imag";

impl Names<'_> {
    /// The number of the constant with this `name`.
    pub(crate) fn constant(self, name: &str) -> Option<usize> {
        self.constants.iter().position(|constant| constant.0 == name)
    }

    /// That of its imaginary part.
    pub(crate) fn imaginary_part(self, name: &str) -> Option<usize> {
        self.constant(&format!("{name}{IMAGINARY}"))
    }

    /// The tables as a graph numbers them: the real part of each, and then the imaginary part of each.
    pub(crate) fn real_tables(self) -> Vec<(String, Table)> {
        let imaginary =
            |(name, table): &(String, Table)| (name.clone(), table.imaginary_part().unwrap_or(table.clone()));
        self.tables.iter().cloned().chain(self.tables.iter().map(imaginary)).collect()
    }

    /// The same without their names.
    pub(crate) fn unnamed_tables(self) -> Vec<Table> {
        self.real_tables().into_iter().map(|(_, table)| table).collect()
    }
}

/// The place of an item in the syntax.
type Place = usize;

/// Imaginary numbers are refused unless `text` may be `complex`.
pub(crate) fn parse(text: &str, names: Names<'_>, complex: bool) -> Result<(Syntax, Uses), Fault> {
    let (syntax, uses) = Default::default();
    let mut parser = Parser { tokens: tokens(text)?, next: 0, depth: 0, names, complex, syntax, uses };
    parser.expression()?;
    parser.expect(&Token::End, "an operator, such as `*`")?;
    Ok((parser.syntax, parser.uses))
}

/// A table may hide a function that release 2 did not have.
pub(crate) fn is_barred_for_tables(name: &str) -> bool {
    is_function(name) && !matches!(name, "spherical_jn" | "eval_legendre" | "eval_jacobi")
}

fn is_function(name: &str) -> bool {
    function(name).is_some() || matches!(name, "clip" | "not")
}

/// The function of this name, under any of its spellings, and how many arguments it takes.
fn function(name: &str) -> Option<(Function, usize)> {
    let ordinary =
        |name: &str| Operation::named(name).map(|(operation, count)| (Function::Ordinary(operation), count));
    match name {
        "where" => Some((Function::Where, 3)),
        "real" => Some((Function::Real, 1)),
        "imag" => Some((Function::Imag, 1)),
        "arg" => Some((Function::Arg, 1)),
        "conj" => Some((Function::Conj, 1)),
        "hankel1" | "hankel2" => Some((Function::Hankel { is_first: name == "hankel1" }, 2)),
        "eval_legendre" => Some((Function::Legendre, 2)),
        "eval_jacobi" => Some((Function::Jacobi, 4)),
        "ln" => ordinary("log"),
        "jv" => ordinary("jn"),
        _ => match name.strip_prefix("arc").filter(|&rest| rest != "bs") {
            Some(rest) => ordinary(&format!("a{rest}")),
            None => ordinary(name),
        },
    }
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
    syntax: Syntax,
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

    fn push(&mut self, column: usize, item: Item) -> Place {
        self.syntax.items.push(item);
        self.syntax.columns.push(column);
        self.syntax.items.len() - 1
    }

    fn apply(&mut self, column: usize, function: Function, arguments: &[Place]) -> Place {
        self.push(column, Item::Call(function, arguments.to_vec()))
    }

    /// Operands joined, from the left, by either of two operators.
    fn chain(
        &mut self,
        operators: [(char, Operation); 2],
        operand: fn(&mut Self) -> Result<Place, Fault>,
    ) -> Result<Place, Fault> {
        let mut value = operand(self)?;
        while let Some(&(_, operation)) = operators.iter().find(|(symbol, _)| self.take(*symbol)) {
            let (column, right) = (self.column(), operand(self)?);
            value = self.apply(column, Function::Ordinary(operation), &[value, right]);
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
    fn expression(&mut self) -> Result<Place, Fault> {
        let mut value = self.conjunction()?;
        while self.take_word("or", Some('|')) {
            let other = self.conjunction()?;
            value = self.apply(self.column(), Function::Or, &[value, other]);
        }
        Ok(value)
    }

    fn conjunction(&mut self) -> Result<Place, Fault> {
        let mut value = self.negation()?;
        while self.take_word("and", Some('&')) {
            let other = self.negation()?;
            value = self.apply(self.column(), Function::And, &[value, other]);
        }
        Ok(value)
    }

    fn negation(&mut self) -> Result<Place, Fault> {
        // `not` may be the name of a constant.
        let is_word = self.names.constants.iter().all(|constant| constant.0 != "not");
        let mut count = 0;
        while is_word && self.take_word("not", None) {
            count += 1;
        }
        let value = self.comparisons()?;
        Ok((0..count).fold(value, |value, _| self.apply(self.column(), Function::Not, &[value])))
    }

    /// As in Python, `a < b < c` holds if both comparisons do.
    fn comparisons(&mut self) -> Result<Place, Fault> {
        let (mut left, mut all) = (self.sum()?, None);
        while let (column, Token::Comparison(comparison)) = self.tokens[self.next] {
            self.next += 1;
            let right = self.sum()?;
            let holds = self.apply(column, Function::Compare(comparison), &[left, right]);
            all = Some(all.map_or(holds, |earlier| self.apply(column, Function::And, &[earlier, holds])));
            left = right;
        }
        Ok(all.unwrap_or(left))
    }

    fn sum(&mut self) -> Result<Place, Fault> {
        self.chain([('+', Operation::Add), ('-', Operation::Subtract)], |parser| {
            parser.chain([('*', Operation::Multiply), ('/', Operation::Divide)], Self::signed)
        })
    }

    /// A power with any signs before it. All recursion passes through here.
    fn signed(&mut self) -> Result<Place, Fault> {
        let column = self.column();
        self.depth += 1;
        if self.depth > MAX_NESTING + 1 {
            return Err((column, format!("brackets, signs and powers may nest at most {MAX_NESTING} deep")));
        }
        let value = if self.take('+') {
            self.signed()?
        } else if self.take('-') {
            let value = self.signed()?;
            self.apply(column, Function::Ordinary(Operation::Negate), &[value])
        } else if self.take('~') {
            let value = self.signed()?;
            self.apply(column, Function::Not, &[value])
        } else {
            let base = self.atom()?;
            if self.take('^') {
                let exponent = self.signed()?;
                self.apply(column, Function::Ordinary(Operation::Power), &[base, exponent])
            } else {
                base
            }
        };
        self.depth -= 1;
        Ok(value)
    }

    fn atom(&mut self) -> Result<Place, Fault> {
        let (column, token) = self.tokens[self.next].clone();
        self.next += usize::from(token != Token::End);
        match token {
            Token::Number(value) => Ok(self.push(column, Item::Number(value))),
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

    fn imaginary(&mut self, column: usize, value: f64) -> Result<Place, Fault> {
        self.require_complex(column).map(|()| self.push(column, Item::Imaginary(value)))
    }

    fn require_complex(&self, column: usize) -> Result<(), Fault> {
        if !self.complex {
            let cause =
                "the phase is real: the transform multiplies it by 2πi itself; a decay goes in the amplitude";
            return Err((column, cause.into()));
        }
        Ok(())
    }

    fn variable(&mut self, column: usize, name: &str) -> Result<Place, Fault> {
        if let Some((side, index)) = coordinate(name) {
            let axis =
                if index.is_empty() { Some(0) } else { index.parse().ok().filter(|&axis| axis < MAX_DIM) };
            let axis = axis.ok_or_else(|| {
                (column, format!("points have at most {MAX_DIM} coordinates, numbered from 0"))
            })?;
            self.uses.dims[side] = self.uses.dims[side].max(axis + 1);
            self.uses.bare[side] |= index.is_empty();
            return Ok(self.push(column, Item::Variable(Variable::Coordinate { side, axis })));
        }
        let constant = |number| Item::Variable(Variable::Constant(number));
        if let Some([re, im]) =
            self.names.constant(name).zip(self.names.imaginary_part(name)).map(<[usize; 2]>::from)
        {
            if !self.complex {
                return Err((
                    column,
                    format!(
                        "`{name}` is complex, but the phase is real; write `{name}.real`, and put a decay by `{name}.imag` in the amplitude"
                    ),
                ));
            }
            let [re, im, unit] =
                [constant(re), constant(im), Item::Imaginary(1.0)].map(|item| self.push(column, item));
            let im = self.apply(column, Function::Ordinary(Operation::Multiply), &[unit, im]);
            return Ok(self.apply(column, Function::Ordinary(Operation::Add), &[re, im]));
        }
        match self.names.constant(name.strip_suffix(".real").unwrap_or(name)) {
            Some(number) => Ok(self.push(column, constant(number))),
            None if name
                .strip_suffix(IMAGINARY)
                .is_some_and(|whole| self.names.constant(whole).is_some()) =>
            {
                Ok(self.push(column, Item::Number(0.0)))
            }
            None if name == "pi" => Ok(self.push(column, Item::Number(std::f64::consts::PI))),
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

    fn call(&mut self, column: usize, name: &str) -> Result<Place, Fault> {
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
            return Ok(self.apply(column, Function::Table(number), &arguments));
        } else if name == "clip" {
            takes(3)?;
            let raised = self.apply(column, Function::Ordinary(Operation::Max), &arguments[..2]);
            return Ok(self.apply(column, Function::Ordinary(Operation::Min), &[raised, arguments[2]]));
        }
        let unknown = || match arguments.len() {
            1 => format!("`{name}` is no function; if it is a factor, write `*` after it"),
            _ => {
                format!("`{name}` is no function or table; the manual's page on kernels lists the functions")
            }
        };
        let (function, count) = function(name).ok_or_else(|| (column, unknown()))?;
        takes(count)?;
        if let Function::Hankel { .. } = function {
            self.require_complex(column)?;
        }
        let first = self.apply(column, function, &arguments[..count]);
        Ok(arguments[count..].iter().fold(first, |value, &next| self.apply(column, function, &[value, next])))
    }
}
