//! Takes a formula apart into others. They are written as text, so that files can hold them and the plain evaluator
//! can audit them.

use std::collections::HashMap;

use ibf_kernel::{PerSide, Side, Split};

use crate::graph::{BOTH, SOURCES, TARGETS};
use crate::operation::Operation::{Add, Divide, Exp, Multiply, Negate, Subtract};
use crate::parser::Names;
use crate::syntax::{Function, Item, Syntax, Variable};
use crate::token::Comparison;
use crate::{Formula, MAX_LENGTH, plain};

/// A longer formula is left as it is, since the functions here call themselves for each level.
const MAX_ITEMS: usize = 512;

/// A formula as a condition on one coordinate of each side, times the rest.
#[doc(hidden)]
#[derive(Debug)]
pub struct Gate {
    /// Its amplitude is 1 where the condition holds, and otherwise 0.
    pub condition: Formula,
    pub coordinates: PerSide<usize>,
    pub rest: Formula,
    /// Whether the rest reads either coordinate.
    pub rest_reads_them: bool,
}

impl Formula {
    /// Each way in which the amplitude is such a condition, as `x2 == xi2` is, times something else.
    #[doc(hidden)]
    pub fn gates(&self) -> Vec<Gate> {
        let Some(writer) = self.amplitude.as_ref().and_then(|part| Writer::new(&part.syntax, self.names()))
        else {
            return Vec::new();
        };
        let mut signs = Vec::new();
        let factors = writer.factors(&mut signs);
        let gate = |number: usize| {
            let (condition, value) = writer.as_condition(&factors[number])?;
            let coordinates = writer.reads[condition]
                .map(|bits| bits.is_power_of_two().then_some(bits.trailing_zeros() as usize));
            let coordinates = PerSide { targets: coordinates.targets?, sources: coordinates.sources? };
            let others = factors.iter().enumerate().filter(|(other, _)| *other != number);
            let others = others
                .map(|(_, factor)| (factor.operator.as_str(), factor.place))
                .chain(value.map(|value| ("*", value)));
            let texts = others.clone().map(|(sign, place)| Some(format!("{sign}{}", writer.text(place)?)));
            let texts = [signs.clone(), texts.collect::<Option<_>>()?].concat();
            let of_phase =
                Writer::new(&self.phase.syntax, self.names()).map(|phase| phase.reads[phase.whole()])?;
            let reads_them = |reads: PerSide<u32>| {
                Side::BOTH.into_iter().any(|side| reads[side] >> coordinates[side] & 1 == 1)
            };
            let product = format!("1{}", texts.concat());
            let rest = match self.has_phase {
                true => self.with_texts(self.phase_text(), &texts)?,
                false => {
                    Self::compile(None, Some(&product), self.constants.clone(), self.tables.clone()).ok()?
                }
            };
            Some(Gate {
                condition: self.with_texts("0", &[format!("*{}", writer.text(condition)?)])?,
                coordinates,
                rest,
                rest_reads_them: others
                    .map(|(_, place)| writer.reads[place])
                    .chain([of_phase])
                    .any(reads_them),
            })
        };
        (0..factors.len()).filter_map(gate).collect()
    }

    /// For a kernel that is given by its values and has a factor `exp(i·…)` of both sides, the same with that as its phase.
    #[doc(hidden)]
    pub fn with_phase_taken_out(&self) -> Option<Self> {
        let writer = Writer::new(&self.amplitude.as_ref().filter(|_| !self.has_phase)?.syntax, self.names())?;
        let (mut angles, mut factors, mut sides) = (Vec::new(), Vec::new(), 0);
        for Operand { place, operator: sign } in writer.factors(&mut factors) {
            let Item::Call(Function::Ordinary(Exp), ref argument) = writer.syntax.items[place] else {
                factors.push(format!("{sign}{}", writer.text(place)?));
                continue;
            };
            let Parts { re, im } = writer.parts(argument[0])?;
            sides |= if im.is_some() { writer.masks[place] } else { 0 };
            factors.extend(re.map(|re| format!("{sign}exp({re})")));
            angles.extend(im.map(|im| format!("{}{im}", if sign == "/" { '-' } else { '+' })));
        }
        let phase = format!("({})/(2*pi)", angles.concat().trim_start_matches('+'));
        self.with_texts(Some(&phase).filter(|_| sides == BOTH)?, &factors)
    }

    /// See [`Kernel::split`](ibf_kernel::Kernel::split).
    pub(crate) fn split_sides(&self) -> Option<Split<Self>> {
        let (mut terms, mut factors): ([Vec<String>; 2], [Vec<String>; 2]) = Default::default();
        let writer = Writer::new(&self.phase.syntax, self.names())?;
        for Operand { place, operator: suffix } in writer.terms(writer.whole(), String::new())? {
            terms[usize::from(writer.is_one_sided(place))].push(format!("{}{suffix}", writer.text(place)?));
        }
        if let Some(amplitude) = &self.amplitude {
            let writer = Writer::new(&amplitude.syntax, self.names())?;
            for Operand { place, operator: sign } in writer.factors(&mut factors[0]) {
                factors[usize::from(writer.is_one_sided(place))]
                    .push(format!("{sign}{}", writer.text(place)?));
            }
        }
        if terms[1].is_empty() && factors[1].is_empty() {
            return None;
        }
        let [rest, one_sided] = [0, 1].map(|part| {
            let phase = if terms[part].is_empty() { "0".into() } else { terms[part].join("+") };
            self.with_texts(&phase, &factors[part])
        });
        Some(Split { one_sided: one_sided?, rest: rest? })
    }

    /// The formula with this `phase`, whose amplitude has these `factors`. Each begins with `*` or `/`.
    fn with_texts(&self, phase: &str, factors: &[String]) -> Option<Self> {
        let product = format!("1{}", factors.concat());
        let amplitude = (!factors.is_empty()).then(|| product.strip_prefix("1*").unwrap_or(&product));
        Self::compile(Some(phase), amplitude, self.constants.clone(), self.tables.clone()).ok()
    }
}

/// An item in a sum, followed by the text that multiplies it; or one in a product, after `*` or `/`.
struct Operand {
    place: usize,
    operator: String,
}

/// The texts of a real and an imaginary part. `None` is zero.
pub(crate) struct Parts {
    pub(crate) re: Option<String>,
    im: Option<String>,
}

/// Writes items as text, each in brackets if it needs them. Its functions give `None` for what they cannot write.
pub(crate) struct Writer<'a> {
    pub(crate) syntax: &'a Syntax,
    names: Names<'a>,
    /// For each item, the sides that it depends on, a bit for each coordinate that it reads, and whether it is real.
    pub(crate) masks: Vec<u8>,
    reads: Vec<PerSide<u32>>,
    are_real: Vec<bool>,
    /// What is written in place of some items.
    pub(crate) replaced: HashMap<usize, String>,
}

impl<'a> Writer<'a> {
    pub(crate) fn new(syntax: &'a Syntax, names: Names<'a>) -> Option<Self> {
        let (mut masks, mut are_real): (Vec<u8>, Vec<bool>) = Default::default();
        let mut reads: Vec<PerSide<u32>> = Vec::new();
        for item in &syntax.items {
            reads.push(PerSide::from_fn(|own| match item {
                &Item::Variable(Variable::Coordinate { side, axis }) if side == own => 1 << axis,
                Item::Call(_, places) => places.iter().fold(0, |bits, &place| bits | reads[place][own]),
                _ => 0,
            }));
            let (mask, is_real) = match item {
                Item::Variable(Variable::Coordinate { side: Side::Targets, .. }) => (TARGETS, true),
                Item::Variable(Variable::Coordinate { side: Side::Sources, .. }) => (SOURCES, true),
                Item::Call(function, places) => {
                    let all_real = places.iter().all(|&place| are_real[place]);
                    let is_real = if *function == Function::Where {
                        all_real
                    } else {
                        plain::is_real(*function, all_real, names.tables)
                    };
                    (places.iter().fold(0, |mask, &place| mask | masks[place]), is_real)
                }
                _ => (0, !matches!(item, Item::Imaginary(_))),
            };
            masks.push(mask);
            are_real.push(is_real);
        }
        (1..=MAX_ITEMS).contains(&masks.len()).then_some(Self {
            syntax,
            names,
            masks,
            reads,
            are_real,
            replaced: HashMap::new(),
        })
    }

    pub(crate) fn whole(&self) -> usize {
        self.masks.len() - 1
    }

    fn is_one_sided(&self, place: usize) -> bool {
        [TARGETS, SOURCES].contains(&self.masks[place])
    }

    /// The terms of the item at `place`, which `suffix` multiplies.
    fn terms(&self, place: usize, suffix: String) -> Option<Vec<Operand>> {
        let Item::Call(Function::Ordinary(operation), ref places) = self.syntax.items[place] else {
            return Some(vec![Operand { place, operator: suffix }]);
        };
        let (a, b) = (places[0], places[places.len() - 1]);
        let times = |sign: &str, by: usize| Some(format!("{sign}{}{suffix}", self.text(by)?));
        match operation {
            Add | Subtract if self.masks[place] == BOTH => {
                let mut terms = self.terms(a, suffix.clone())?;
                terms
                    .extend(self.terms(b, if operation == Add { suffix } else { format!("*(-1){suffix}") })?);
                Some(terms)
            }
            Negate => self.terms(a, format!("*(-1){suffix}")),
            Multiply if self.masks[a] == 0 => self.terms(b, times("*", a)?),
            Multiply | Divide if self.masks[b] == 0 => self.terms(a, times(operation.name(), b)?),
            _ => Some(vec![Operand { place, operator: suffix }]),
        }
    }

    /// The factors of the whole. Its signs are added to `signs`, as factors too.
    fn factors(&self, signs: &mut Vec<String>) -> Vec<Operand> {
        let (mut factors, mut open) = (Vec::new(), vec![(self.whole(), true)]);
        while let Some((place, is_above)) = open.pop() {
            match self.syntax.items[place] {
                Item::Call(Function::Ordinary(operation @ (Multiply | Divide)), ref places) => {
                    open.extend([(places[1], is_above == (operation == Multiply)), (places[0], is_above)]);
                }
                Item::Call(Function::Ordinary(Negate), ref places) => {
                    signs.push("*(-1)".into());
                    open.push((places[0], is_above));
                }
                _ => factors.push(Operand { place, operator: if is_above { "*" } else { "/" }.into() }),
            }
        }
        factors
    }

    /// If a `factor` is a condition, or a value only where one holds, the place of the condition and that of the value.
    fn as_condition(&self, factor: &Operand) -> Option<(usize, Option<usize>)> {
        let is_condition = |place: usize| {
            matches!(self.syntax.items[place], Item::Call(Function::Compare(_) | Function::Not, _))
        };
        let is_number = |place: usize, number: f64| matches!(self.syntax.items[place], Item::Number(value) if value == number);
        match &self.syntax.items[factor.place] {
            _ if factor.operator != "*" => None,
            Item::Call(Function::Where, places) if is_condition(places[0]) && is_number(places[2], 0.0) => {
                Some((places[0], Some(places[1]).filter(|&value| !is_number(value, 1.0))))
            }
            _ => is_condition(factor.place).then_some((factor.place, None)),
        }
    }

    /// The parts of an item that is made from real values and imaginary numbers by arithmetic.
    pub(crate) fn parts(&self, place: usize) -> Option<Parts> {
        let (function, places) = match &self.syntax.items[place] {
            Item::Number(0.0) | Item::Imaginary(0.0) => return Some(Parts { re: None, im: None }),
            _ if self.are_real[place] => return Some(Parts { re: Some(self.text(place)?), im: None }),
            Item::Imaginary(value) => return Some(Parts { re: None, im: Some(format!("{value:?}")) }),
            Item::Call(function, places) => (*function, places),
            _ => return None,
        };
        let a = self.parts(places[0])?;
        let b = places.get(1).map_or(Some(Parts { re: None, im: None }), |&place| self.parts(place))?;
        let sum = |a: Option<String>, sign: &str, b: Option<String>| match (a, b) {
            (a, None) => a,
            (None, b) if sign == "+" => b,
            (a, Some(b)) => Some(format!("({}{sign}{b})", a.unwrap_or_default())),
        };
        let join = |a: &Option<String>, sign: &str, b: &Option<String>| {
            Some(format!("({}{sign}{})", a.as_ref()?, b.as_ref()?))
        };
        let parts = match function {
            Function::Ordinary(operation @ (Add | Subtract)) => {
                Parts { re: sum(a.re, operation.name(), b.re), im: sum(a.im, operation.name(), b.im) }
            }
            Function::Ordinary(Negate) => Parts { re: sum(None, "-", a.re), im: sum(None, "-", a.im) },
            Function::Conj => Parts { re: a.re, im: sum(None, "-", a.im) },
            Function::Ordinary(Multiply) => Parts {
                re: sum(join(&a.re, "*", &b.re), "-", join(&a.im, "*", &b.im)),
                im: sum(join(&a.re, "*", &b.im), "+", join(&a.im, "*", &b.re)),
            },
            Function::Ordinary(Divide) if b.im.is_none() && b.re.is_some() => {
                Parts { re: join(&a.re, "/", &b.re), im: join(&a.im, "/", &b.re) }
            }
            _ => return None,
        };
        Some(parts).filter(|parts| parts.re.iter().chain(&parts.im).all(|text| text.len() <= MAX_LENGTH))
    }

    pub(crate) fn text(&self, place: usize) -> Option<String> {
        if let Some(text) = self.replaced.get(&place) {
            return Some(text.clone());
        }
        let (function, places) = match self.syntax.items[place] {
            Item::Number(value) => return Some(format!("{value:?}")),
            Item::Imaginary(value) => return Some(format!("{value:?}i")),
            Item::Variable(Variable::Coordinate { side: Side::Targets, axis }) => {
                return Some(format!("x{axis}"));
            }
            Item::Variable(Variable::Coordinate { side: Side::Sources, axis }) => {
                return Some(format!("xi{axis}"));
            }
            Item::Variable(Variable::Constant(number)) => {
                let name = &self.names.constants[number].0;
                return Some(format!(
                    "{name}{}",
                    if self.names.imaginary_part(name).is_some() { ".real" } else { "" }
                ));
            }
            Item::Call(function, ref places) => (function, places),
        };
        let arguments = places.iter().map(|&place| self.text(place)).collect::<Option<Vec<_>>>()?;
        let (name, between) = match function {
            Function::Ordinary(operation @ (Add | Subtract | Multiply | Divide)) => ("", operation.name()),
            Function::Ordinary(Negate) => return Some(format!("(-{})", arguments[0])),
            Function::Not => return Some(format!("(~{})", arguments[0])),
            Function::Ordinary(operation) => (operation.name(), ","),
            Function::Compare(Comparison::Less) => ("", "<"),
            Function::Compare(Comparison::AtMost) => ("", "<="),
            Function::Compare(Comparison::Greater) => ("", ">"),
            Function::Compare(Comparison::AtLeast) => ("", ">="),
            Function::Compare(Comparison::Equal) => ("", "=="),
            Function::Compare(Comparison::Unequal) => ("", "!="),
            Function::And => ("", "&"),
            Function::Or => ("", "|"),
            Function::Where => ("where", ","),
            Function::Real => ("real", ","),
            Function::Imag => ("imag", ","),
            Function::Arg => ("arg", ","),
            Function::Conj => ("conj", ","),
            Function::Hankel { is_first } => (if is_first { "hankel1" } else { "hankel2" }, ","),
            Function::Legendre => ("eval_legendre", ","),
            Function::Jacobi => ("eval_jacobi", ","),
            Function::Table(number) => (self.names.tables[number].0.as_str(), ","),
        };
        Some(format!("{name}({})", arguments.join(between))).filter(|text| text.len() <= MAX_LENGTH)
    }
}
