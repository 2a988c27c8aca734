//! Real expressions that print as formulas, and evaluate without any code of the library.

use std::f64::consts::PI;
use std::sync::Arc;
use std::{fmt, ops};

use ibf_transform::{Coords, Table};

#[derive(Clone, Debug)]
pub(super) enum Expression {
    Number(f64),
    Target(usize),
    Source(usize),
    Call(Function, Vec<Expression>),
    /// Linear interpolation between values at 0, 1, 2 and so on. The argument is clipped to that range.
    Lookup(Arc<Gains>, Vec<Expression>),
}

#[derive(Debug)]
pub(super) struct Gains {
    pub(super) name: &'static str,
    pub(super) values: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Function {
    pub(super) name: &'static str,
    pub(super) arity: usize,
    value: fn(f64, f64, f64) -> f64,
}

macro_rules! functions {
    ($a:ident, $b:ident, $c:ident; $($name:literal $arity:literal => $value:expr,)*) => {
        #[allow(unused_variables)]
        pub(super) const FUNCTIONS: &[Function] =
            &[$(Function { name: $name, arity: $arity, value: |$a, $b, $c| $value }),*];
    };
}

functions! { a, b, c;
    "+" 2 => a + b,
    "-" 2 => a - b,
    "*" 2 => a * b,
    "/" 2 => a / b,
    "^" 2 => if b == 2.0 { a * a } else { a.powf(b) },
    "<" 2 => f64::from(a < b),
    "<=" 2 => f64::from(a <= b),
    ">" 2 => f64::from(a > b),
    ">=" 2 => f64::from(a >= b),
    "==" 2 => f64::from(a == b),
    "!=" 2 => f64::from(a != b),
    "-" 1 => -a,
    "where" 3 => if a != 0.0 { b } else { c },
    "clip" 3 => a.max(b).min(c),
    "min" 2 => a.min(b),
    "max" 2 => a.max(b),
    "hypot" 2 => (a * a + b * b).sqrt(),
    "atan2" 2 => a.atan2(b),
    "mod" 2 => if a % b != 0.0 && (a < 0.0) != (b < 0.0) { a % b + b } else { a % b },
    "abs" 1 => a.abs(),
    "sign" 1 => f64::from(a > 0.0) - f64::from(a < 0.0),
    "floor" 1 => a.floor(),
    "ceil" 1 => a.ceil(),
    "round" 1 => a.round_ties_even(),
    "sqrt" 1 => a.sqrt(),
    "cbrt" 1 => a.cbrt(),
    "exp" 1 => a.exp(),
    "expm1" 1 => a.exp_m1(),
    "log" 1 => a.ln(),
    "log2" 1 => a.log2(),
    "log10" 1 => a.log10(),
    "log1p" 1 => a.ln_1p(),
    "sin" 1 => angle(a).sin(),
    "cos" 1 => angle(a).cos(),
    "tan" 1 => a.tan(),
    "sinc" 1 => if a == 0.0 { 1.0 } else { angle(PI * a).sin() / (PI * a) },
    "asin" 1 => a.asin(),
    "acos" 1 => a.acos(),
    "atan" 1 => a.atan(),
    "sinh" 1 => a.sinh(),
    "cosh" 1 => a.cosh(),
    "tanh" 1 => a.tanh(),
    "asinh" 1 => a.asinh(),
    "acosh" 1 => a.acosh(),
    "atanh" 1 => a.atanh(),
    "erf" 1 => libm::erf(a),
    "j0" 1 => libm::j0(a),
    "j1" 1 => libm::j1(a),
    "y0" 1 => libm::y0(a),
    "y1" 1 => libm::y1(a),
}

/// In the language, an angle with no digits left for a fraction of a turn has no sine.
fn angle(radians: f64) -> f64 {
    if radians.abs() < 3e15 { radians } else { f64::NAN }
}

pub(super) fn call<const ARITY: usize>(name: &str, arguments: [Expression; ARITY]) -> Expression {
    let function = FUNCTIONS.iter().find(|function| function.name == name && function.arity == ARITY);
    Expression::Call(*function.expect("a function of the list"), arguments.to_vec())
}

impl Expression {
    pub(super) fn of(self, name: &str) -> Self {
        call(name, [self])
    }

    pub(super) fn with(self, name: &str, other: impl Into<Self>) -> Self {
        call(name, [self, other.into()])
    }

    pub(super) fn squared(self) -> Self {
        self.with("^", 2.0)
    }

    pub(super) fn value(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.rounded(x, xi, &mut |value| value)
    }

    /// [`Expression::value`] for one target and many `sources`. A part that no source changes is a single value.
    pub(super) fn row(&self, x: &[f64], sources: Coords<'_>) -> Vec<f64> {
        match self {
            Self::Number(value) => vec![*value],
            Self::Target(axis) => vec![x[*axis]],
            Self::Source(axis) => sources.axis(*axis).to_vec(),
            Self::Call(function, arguments) => {
                let rows: Vec<Vec<f64>> = arguments.iter().map(|argument| argument.row(x, sources)).collect();
                let value = |k: usize| {
                    let at = |number: usize| rows.get(number).map_or(0.0, |row| row[k.min(row.len() - 1)]);
                    let (a, b, c) = (at(0), at(1), at(2));
                    if a.is_finite() && b.is_finite() && c.is_finite() {
                        (function.value)(a, b, c)
                    } else {
                        f64::NAN
                    }
                };
                (0..rows.iter().map(Vec::len).max().unwrap_or(1)).map(value).collect()
            }
            Self::Lookup(..) => (0..sources.len()).map(|k| self.value(x, &sources.point(k))).collect(),
        }
    }

    /// Whether it reads a table at a place that is NaN for this pair.
    pub(super) fn reads_a_table_at_nan(&self, x: &[f64], xi: &[f64]) -> bool {
        let is_at_nan = matches!(self, Self::Lookup(_, place) if !place[0].value(x, xi).is_finite());
        is_at_nan || self.arguments().iter().any(|argument| argument.reads_a_table_at_nan(x, xi))
    }

    /// The value if each step is rounded by `round`. It is NaN if a step is not finite, since the language and this
    /// evaluator need not agree on what follows from that.
    pub(super) fn rounded(&self, x: &[f64], xi: &[f64], round: &mut impl FnMut(f64) -> f64) -> f64 {
        match self {
            Self::Number(value) => *value,
            Self::Target(axis) => x[*axis],
            Self::Source(axis) => xi[*axis],
            Self::Call(function, arguments) => {
                let mut values = [0.0; 3];
                for (value, argument) in values.iter_mut().zip(arguments) {
                    *value = argument.rounded(x, xi, round);
                    if !value.is_finite() {
                        return f64::NAN;
                    }
                }
                round((function.value)(values[0], values[1], values[2]))
            }
            Self::Lookup(gains, arguments) => {
                let last = gains.values.len() - 1;
                let place = arguments[0].rounded(x, xi, round).clamp(0.0, last as f64);
                let node = (place as usize).min(last - 1);
                let share = place - node as f64;
                round(gains.values[node] * (1.0 - share)) + round(gains.values[node + 1] * share)
            }
        }
    }

    fn arguments(&self) -> &[Self] {
        match self {
            Self::Call(_, arguments) | Self::Lookup(_, arguments) => arguments,
            _ => &[],
        }
    }

    /// Adds the tables that it reads to `tables`, unless they are there.
    pub(super) fn add_tables(&self, tables: &mut Vec<(&'static str, Table)>) {
        if let Self::Lookup(gains, _) = self
            && tables.iter().all(|table| table.0 != gains.name)
        {
            let nodes = (0..gains.values.len()).map(|node| node as f64).collect();
            tables
                .push((gains.name, Table::linear(vec![nodes], gains.values.clone()).expect("a valid table")));
        }
        self.arguments().iter().for_each(|argument| argument.add_tables(tables));
    }

    /// Every expression that has one call replaced by one of its arguments, the outermost first.
    pub(super) fn simpler(&self) -> Vec<Self> {
        let mut simpler = self.arguments().to_vec();
        for (place, argument) in self.arguments().iter().enumerate() {
            for replacement in argument.simpler() {
                let mut copy = self.clone();
                if let Self::Call(_, arguments) | Self::Lookup(_, arguments) = &mut copy {
                    arguments[place] = replacement;
                }
                simpler.push(copy);
            }
        }
        simpler
    }

    /// How tightly its text holds together.
    fn binding(&self) -> u8 {
        match self {
            Self::Number(value) if value.is_sign_negative() => 1,
            Self::Call(function, _) => match function.name {
                "<" | "<=" | ">" | ">=" | "==" | "!=" => 0,
                "+" | "-" => 1,
                "*" | "/" => 2,
                "^" => 3,
                _ => ATOM,
            },
            _ => ATOM,
        }
    }
}

const ATOM: u8 = 4;

impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let held = |part: &Self, least: u8| {
            if part.binding() >= least { part.to_string() } else { format!("({part})") }
        };
        match self {
            Self::Number(value) => write!(f, "{value:?}"),
            Self::Target(axis) => write!(f, "x{axis}"),
            Self::Source(axis) => write!(f, "xi{axis}"),
            Self::Lookup(gains, arguments) => {
                write!(f, "{}(clip({}, 0, {}))", gains.name, arguments[0], gains.values.len() - 1)
            }
            Self::Call(Function { name, .. }, arguments) => match (self.binding(), &arguments[..]) {
                (ATOM, _) => {
                    write!(
                        f,
                        "{name}({})",
                        arguments.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")
                    )
                }
                (own @ (1 | 2), [a, b]) => write!(f, "{} {name} {}", held(a, own), held(b, own + 1)),
                (own, [a, b]) => write!(f, "{}{name}{}", held(a, own + 1), held(b, own + 1)),
                _ => write!(f, "-{}", held(&arguments[0], ATOM)),
            },
        }
    }
}

impl From<f64> for Expression {
    fn from(value: f64) -> Self {
        Self::Number(value)
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $name:literal,)*) => {$(
        impl<T: Into<Self>> ops::$operator<T> for Expression {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.with($name, other)
            }
        }

        impl ops::$operator<Expression> for f64 {
            type Output = Expression;

            fn $method(self, other: Expression) -> Expression {
                Expression::from(self).with($name, other)
            }
        }
    )*};
}

operators! { Add add "+", Sub sub "-", Mul mul "*", Div div "/", }

/// The sum of at least one term, from left to right.
pub(super) fn sum(terms: impl IntoIterator<Item = Expression>) -> Expression {
    terms.into_iter().reduce(ops::Add::add).expect("at least one term")
}
