//! A kernel from text.
//!
//! ```
//! use ibf_formula::{Formula, Kernel};
//!
//! let kernel = Formula::new("k * hypot(x0 - xi0, x1 - xi1)", Some("i / (1 + x0^2)"), &[("k", 2.0)])?;
//! assert_eq!(kernel.phase(&[3.0, 0.0], &[0.0, 4.0]), 10.0);
//! # Ok::<(), ibf_formula::Error>(())
//! ```
//!
//! | part | written as |
//! | --- | --- |
//! | coordinates | `x0` … `x7` of a target, `xi0` … `xi7` of a source; `x` and `xi` in one dimension |
//! | numbers | `2`, `.5`, `1e-3`, `pi`, named constants; in an amplitude also `i` and `2.5i` |
//! | operators | `+ - * /`, and `^` or `**`, which groups to the right; `-x^2` is `-(x^2)` |
//! | conditions | `< <= > >= == !=`, and `and or not` or `& \| ~`, give 1 or 0; `where(condition, a, b)`; `isfinite(a)` |
//! | tables | a [`Table`] by its name, with an argument for each axis |
//! | functions | `sinc sqrt cbrt abs sign floor ceil round exp expm1 log log2 log10 log1p` |
//! | | `sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh`, in radians |
//! | | `min max` of two or more, and `atan2 hypot pow mod copysign` of two; `clip(value, low, high)` |
//! | special functions | `j0 j1 y0 y1 erf`; `jn spherical_jn hankel1 hankel2` of an order and an argument |
//! | polynomials | `eval_legendre(n, x)` and `eval_jacobi(n, alpha, beta, x)`, for whole degrees, and constant parameters greater than −1 |
//! | complex values | `+ - * / ^`, `sqrt abs exp log sin cos tan sinh cosh tanh`, `real imag conj arg`; `hankel1 hankel2` of a constant order |
//!
//! Special functions have the values of `scipy.special`. `ln` is `log`, `jv` is `jn`, and `arcsin` and its kin are `asin` and so on. A real value stays real:
//! `sqrt(-1)` is NaN, and `sqrt(-1 + 0i)` is `i`. Complex values are NumPy's, on branch cuts too.
//!
//! A constant `k` is complex if there is a second one of the name `k.imag`. A phase can then use `k.real` and `k.imag`.
//!
//! Pairs of points are evaluated in blocks. What depends on `x` alone or on `ξ` alone is computed once per
//! point of a block, and what repeats is computed once. The rest runs in a few vectorised passes. Every
//! build compares all that with a plain evaluation of the text, on a few dozen pairs.
//!
//! [`Formula::derivative`] differentiates it by a coordinate or a constant.
//!
//! Unlike a closure, a formula shows its [`Structure`], so that a Fourier transform in it need not be guessed. It also shows where it has kinks, jumps, poles and steep bumps. The planner and the
//! check look there, so that no small feature slips between their samples.

mod audit;
mod block;
mod complex;
mod derivative;
mod detail;
mod expansion;
mod fuse;
mod graph;
mod instruction;
mod logic;
mod lower;
mod operation;
mod parser;
mod plain;
mod program;
mod rewrite;
mod rowwise;
mod slopes;
mod special;
mod staged;
mod structure;
mod syntax;
mod table;
mod table_slopes;
mod token;
mod travelling;

use std::sync::{Arc, OnceLock};

pub use derivative::Derivative;
pub use ibf_kernel::{Coords, Kernel, Points, Side, c64};
pub use table::{Table, TableError};
#[doc(hidden)]
pub use {rewrite::Gate, table_slopes::TableSlopes};

use audit::Pairs;
use expansion::Expanded;
use graph::{Expression, Node};
use ibf_kernel::detail::{Details, Query};
use ibf_kernel::rows::{ByRows, Quantity};
use ibf_kernel::{AmplitudeForm, Bounds, Expansion, PerSide, Split, Structure};
use lower::Lowered;
use operation::Operation;
use parser::{IMAGINARY, Names, Uses};
use program::Program;
use syntax::Syntax;

/// The most characters in a formula.
pub const MAX_LENGTH: usize = 65_536;
/// The deepest nesting of brackets, signs and powers.
pub const MAX_NESTING: usize = 200;

/// A phase, in turns, and perhaps an amplitude; or a whole kernel, given [by its values](Formula::by_values).
#[derive(Clone, Debug)]
pub struct Formula {
    phase: Part,
    amplitude: Option<Part>,
    has_phase: bool,
    constants: Vec<(String, f64)>,
    tables: Vec<(String, Table)>,
    /// Once it has been read.
    structure: Arc<OnceLock<Structure>>,
}

/// The phase or the amplitude.
#[derive(Clone, Debug)]
struct Part {
    /// What an error calls it.
    name: &'static str,
    text: String,
    /// Empty, like the text, for the amplitude of a derivative.
    syntax: Syntax,
    uses: Uses,
    expression: Expression,
    program: Program,
    /// For a phase, its terms if it has such.
    expanded: Option<Expanded>,
}

impl Part {
    /// Compiles `syntax`, with the values that the constants have among the `names`.
    fn new(
        name: &'static str,
        text: String,
        syntax: Syntax,
        uses: Uses,
        names: Names<'_>,
    ) -> Result<Self, Error> {
        let tables = names.unnamed_tables();
        let is_phase = name == "phase";
        let mut lowered =
            Lowered::new(&syntax, names, !is_phase, None).map_err(|fault| Error::new(name, &text, fault))?;
        Ok(Self {
            name,
            text,
            syntax,
            uses,
            expression: lowered.expression(&tables),
            program: Program::new(&lowered.graph, &lowered.outputs, tables.clone()),
            expanded: is_phase
                .then(|| Expanded::new(&mut lowered.graph, lowered.outputs[0], &tables))
                .flatten(),
        })
    }
}

/// Why text is not a formula. It prints with a mark under the place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{part}, column {column}: {cause}{excerpt}")]
pub struct Error {
    part: &'static str,
    column: usize,
    cause: String,
    excerpt: String,
}

/// A column, from 1, and what is wrong there.
type Fault = (usize, String);

impl From<Error> for ibf_kernel::Error {
    fn from(error: Error) -> Self {
        Self::Unsupported(error.to_string())
    }
}

impl Error {
    fn new(part: &'static str, text: &str, (column, cause): Fault) -> Self {
        let skipped = column.saturating_sub(50);
        let shown: String =
            text.chars().skip(skipped).take(90).map(|c| if c.is_control() { ' ' } else { c }).collect();
        Self { part, column, cause, excerpt: format!("\n    {shown}\n    {:>1$}", "^", column - skipped) }
    }

    /// The place of the fault, in characters from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

impl Formula {
    /// Parses a `phase` and an `amplitude`, which may both use the named `constants`.
    pub fn new(phase: &str, amplitude: Option<&str>, constants: &[(&str, f64)]) -> Result<Self, Error> {
        Self::with_tables(phase, amplitude, constants, &[])
    }

    /// The same with named `tables`, which are called like functions.
    pub fn with_tables(
        phase: &str,
        amplitude: Option<&str>,
        constants: &[(&str, f64)],
        tables: &[(&str, Table)],
    ) -> Result<Self, Error> {
        Self::parse(Some(phase), amplitude, constants, tables)
    }

    /// Parses a whole `kernel` that has no single phase, such as `j0(x*xi)`. Like that of
    /// [`ByValues`](ibf_kernel::ByValues), its value counts as the amplitude, and its phase is 0.
    pub fn by_values(
        kernel: &str,
        constants: &[(&str, f64)],
        tables: &[(&str, Table)],
    ) -> Result<Self, Error> {
        Self::parse(None, Some(kernel), constants, tables)
    }

    fn parse(
        phase: Option<&str>,
        amplitude: Option<&str>,
        constants: &[(&str, f64)],
        tables: &[(&str, Table)],
    ) -> Result<Self, Error> {
        let mut names = std::collections::HashSet::new();
        let of_constants = constants.iter().map(|&(name, value)| ("constant", name, value));
        for (kind, name, value) in of_constants.chain(tables.iter().map(|table| ("table", table.0, 0.0))) {
            let cause = match () {
                () if kind == "constant"
                    && name.strip_suffix(IMAGINARY).is_some_and(|whole| {
                        token::is_name(whole) && constants.iter().any(|other| other.0 == whole)
                    }) =>
                {
                    match (names.insert(name), value.is_finite()) {
                        (true, true) => continue,
                        _ => "an imaginary part is given once, and must be finite",
                    }
                }
                () if !token::is_name(name) => "a name is a letter and then letters, digits or `_`",
                () if parser::is_reserved(name)
                    || (kind == "table" && parser::is_barred_for_tables(name)) =>
                {
                    "this name is taken by the language; choose another"
                }
                () if !names.insert(name) => "this name is defined twice",
                () if !value.is_finite() => "its value must be finite",
                () => continue,
            };
            return Err(Error::new(kind, name, (1, cause.into())));
        }
        let constants = constants.iter().map(|&(name, value)| (name.to_owned(), value)).collect();
        let tables = tables.iter().map(|(name, table)| (name.to_string(), table.clone())).collect();
        Self::compile(phase, amplitude, constants, tables)
    }

    fn compile(
        phase: Option<&str>,
        amplitude: Option<&str>,
        constants: Vec<(String, f64)>,
        tables: Vec<(String, Table)>,
    ) -> Result<Self, Error> {
        let names = Names { constants: &constants, tables: &tables };
        let compile = |name, text: &str| {
            let parsed = parser::parse(text, names, name != "phase");
            let (syntax, uses) = parsed.map_err(|fault| Error::new(name, text, fault))?;
            Part::new(name, text.to_owned(), syntax, uses, names)
        };
        let name = if phase.is_some() { "amplitude" } else { "kernel" };
        Ok(Self {
            phase: compile("phase", phase.unwrap_or("0"))?,
            amplitude: amplitude.map(|text| compile(name, text)).transpose()?,
            has_phase: phase.is_some(),
            constants,
            tables,
            structure: Arc::default(),
        })
    }

    /// The same formula with other values for some of its `constants`. Each has a slot in the parsed text, which is kept.
    pub fn with_constants(&self, constants: &[(&str, f64)]) -> Result<Self, Error> {
        let mut all = self.constants.clone();
        for &(name, value) in constants {
            if name.strip_suffix(IMAGINARY).is_some_and(|whole| self.names().constant(whole).is_some())
                && self.names().constant(name).is_none()
            {
                // A real constant becomes complex, which changes the meaning of the text.
                all.push((name.into(), value));
                let phase = self.has_phase.then(|| self.phase_text());
                return Self::compile(phase, self.amplitude_text(), all, self.tables.clone())?
                    .with_constants(constants);
            }
            // A value that comes without an imaginary part is real.
            let given_too =
                |&number: &usize| constants.iter().any(|other| other.0 == self.constants[number].0);
            self.names()
                .imaginary_part(name)
                .filter(|number| !given_too(number))
                .into_iter()
                .for_each(|number| all[number].1 = 0.0);
            let refuse = |cause: &str| Err(Error::new("constant", name, (1, cause.into())));
            match all.iter_mut().find(|(known, _)| known == name) {
                None => return refuse("the formula has no constant of this name"),
                Some(_) if !value.is_finite() => return refuse("its value must be finite"),
                Some((_, slot)) => *slot = value,
            }
        }
        let names = Names { constants: &all, tables: &self.tables };
        let fill =
            |part: &Part| Part::new(part.name, part.text.clone(), part.syntax.clone(), part.uses, names);
        let (phase, amplitude) = (fill(&self.phase)?, self.amplitude.as_ref().map(fill).transpose()?);
        let (tables, structure) = (self.tables.clone(), Arc::default());
        Ok(Self { phase, amplitude, has_phase: self.has_phase, constants: all, tables, structure })
    }

    /// The same formula with another `table` under a `name` that it has.
    pub fn with_table(&self, name: &str, table: Table) -> Result<Self, Error> {
        let mut tables = self.tables.clone();
        let unknown = || Error::new("table", name, (1, "the formula has no table of this name".into()));
        tables.iter_mut().find(|(known, _)| known == name).ok_or_else(unknown)?.1 = table;
        let phase = self.has_phase.then(|| self.phase_text());
        Self::compile(phase, self.amplitude_text(), self.constants.clone(), tables)
    }

    /// A formula of other texts, with the same constants and tables.
    #[doc(hidden)]
    pub fn with_parts(&self, phase: &str, amplitude: Option<&str>) -> Result<Self, Error> {
        Self::compile(Some(phase), amplitude, self.constants.clone(), self.tables.clone())
    }

    /// Whether it has a function or a constant that release 2 could not read.
    #[doc(hidden)]
    pub fn is_newer_than_release_2(&self) -> bool {
        let is_new = |node: &Node| {
            matches!(
                node,
                Node::Apply(
                    Operation::SphericalJn | Operation::Jacobi(_) | Operation::HankelOfComplex(_),
                    ..
                )
            )
        };
        self.constants.iter().any(|constant| constant.0.ends_with(IMAGINARY))
            || self.parts().flat_map(|part| &part.expression.nodes).any(is_new)
    }

    /// The phase, as it was given.
    pub fn phase_text(&self) -> &str {
        &self.phase.text
    }

    /// The amplitude, as it was given.
    pub fn amplitude_text(&self) -> Option<&str> {
        self.amplitude.as_ref().map(|amplitude| amplitude.text.as_str())
    }

    /// The named constants.
    pub fn constants(&self) -> &[(String, f64)] {
        &self.constants
    }

    /// The named tables.
    pub fn tables(&self) -> &[(String, Table)] {
        &self.tables
    }

    /// The fewest coordinates that points on `side` can have.
    pub fn dim(&self, side: Side) -> usize {
        self.parts().map(|part| part.uses.dims[side]).max().unwrap_or(0)
    }

    fn names(&self) -> Names<'_> {
        Names { constants: &self.constants, tables: &self.tables }
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        std::iter::once(&self.phase).chain(&self.amplitude)
    }
}

impl Kernel for Formula {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        let mut phase = [0.0];
        self.phases(Coords::single(x), Coords::single(xi), Side::Sources, &mut phase);
        phase[0]
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.phase.program.run(PerSide { targets: x, sources: xi }, fastest, &mut [out]);
    }

    fn has_phase(&self) -> bool {
        self.has_phase
    }

    fn has_amplitude(&self) -> bool {
        self.amplitude.is_some()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        let (mut re, mut im) = ([0.0], [0.0]);
        self.amplitudes(Coords::single(x), Coords::single(xi), Side::Sources, &mut re, &mut im);
        c64::new(re[0], im[0])
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        if let Some(amplitude) = &self.amplitude {
            amplitude.program.run(PerSide { targets: x, sources: xi }, fastest, &mut [re, im]);
        } else {
            re.fill(1.0);
            im.fill(0.0);
        }
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        for (side, name, dim) in [(Side::Targets, "x", targets), (Side::Sources, "xi", sources)] {
            if dim < self.dim(side) {
                return Err(format!("`{name}{}`, so at least {} there", self.dim(side) - 1, self.dim(side)));
            } else if dim > 1 && self.parts().any(|part| part.uses.bare[side]) {
                return Err(format!("one for a bare `{name}`; write `{name}0`, `{name}1` and so on"));
            }
        }
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.amplitude.as_ref().filter(|_| !self.has_phase).unwrap_or(&self.phase).program.cost()
    }

    fn structure(&self, _: usize, _: usize) -> Structure {
        self.structure.get_or_init(|| self.analyse()).clone()
    }

    fn is_surely_pure(&self) -> bool {
        true
    }

    fn split(&self) -> Option<Split<Arc<dyn Kernel>>> {
        let Split { one_sided, rest } = self.split_sides()?;
        Some(Split { one_sided: Arc::new(one_sided), rest: Arc::new(rest) })
    }

    fn rounding_noise(&self, x: Coords<'_>, xi: Coords<'_>) -> Option<f64> {
        Some(self.noise(Pairs { x, xi }))
    }

    fn replace_constants(&self, constants: &[(&str, f64)]) -> Result<Arc<dyn Kernel>, ibf_kernel::Error> {
        Ok(Arc::new(self.with_constants(constants)?))
    }

    fn phase_expansion(&self, _: usize) -> Option<Expansion> {
        Some(self.phase.expanded.as_ref()?.terms)
    }

    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        if let Some(expanded) = &self.phase.expanded {
            expanded.factors(side, points, out);
        }
    }

    fn why_not_finite(&self, x: &[f64], xi: &[f64]) -> Option<String> {
        let tables = self.names().unnamed_tables();
        let points = PerSide { targets: x, sources: xi };
        let (number, error) = self.parts().find_map(|part| part.expression.outside(points, &tables))?;
        Some(format!("in `{}`, {error}", self.tables[number % self.tables.len()].0))
    }

    fn audit(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), ibf_kernel::Error> {
        self.audit_values(Pairs { x, xi })
    }

    fn amplitude_form(&self) -> AmplitudeForm {
        let Some(Part { expression, .. }) = &self.amplitude else {
            return AmplitudeForm { is_real: true, ignores: PerSide::from_fn(|_| [true; _]) };
        };
        AmplitudeForm {
            is_real: expression.nodes[expression.outputs[1]] == Node::Constant(0),
            ignores: expression.ignores(),
        }
    }

    fn amplitude_bound(&self, region: PerSide<&Bounds>) -> Option<f64> {
        Some(detail::largest(&self.amplitude.as_ref()?.expression, region))
    }

    fn by_rows(&self, quantity: Quantity, target_dim: usize, sources: Coords<'_>) -> Option<Arc<dyn ByRows>> {
        let part = if quantity == Quantity::Phase { &self.phase } else { self.amplitude.as_ref()? };
        Some(Arc::new(staged::Staged::new(
            &part.expression,
            &self.names().unnamed_tables(),
            target_dim,
            sources,
        )))
    }

    fn details(&self, query: &Query) -> Details {
        let mut details = detail::find(&self.phase.expression, &query.region, query.negligible_phase);
        if let Some(amplitude) = &self.amplitude {
            let more = detail::find(&amplitude.expression, &query.region, query.negligible_amplitude);
            details.found.extend(more.found);
            details.complete &= more.complete;
        }
        details
    }
}
