//! Random formulas, held to the fuzzer's own evaluation along each path that the library compiles.

use std::fmt;

use ibf_kernel::PerSide;
use ibf_transform::{Formula, Kernel, Points, Side};

use super::dice::Dice;
use super::expression::Expression::{self, Source, Target};
use super::expression::{FUNCTIONS, Gains};
use super::{Case, Failure, Tally};

/// Each step is moved by up to this share, to learn how much rounding can do to a value.
const JITTER: f64 = 1e-13;
const JITTERED_TRIES: usize = 64;
/// The sizes of a block: one point, either side of the SIMD width, and past what a register holds.
const SIZES: [usize; 9] = [1, 2, 7, 8, 9, 16, 40, 256, 300];
const MOST_PAIRS: usize = 2500;

#[derive(Clone)]
pub(super) struct RandomFormula {
    expression: Expression,
    points: PerSide<Points>,
}

impl Case for RandomFormula {
    const KIND: &str = "formula";

    fn draw(seed: u64) -> Self {
        let dice = &mut Dice::new(seed);
        let dim = dice.one_of(&[1, 2, 3, 3, 6, 8]);
        let expression = match dice.count(0, 2) {
            0 => tree(dice, dim, 5),
            1 => like_terms(dice, dim),
            _ => like_terms(dice, dim).with(dice.one_of(&["+", "-", "*"]), tree(dice, dim, 2)),
        };
        let targets = dice.one_of(&SIZES);
        let sources = dice.one_of(&SIZES).min(MOST_PAIRS / targets);
        let lowest = dice.one_of(&[-2.0, 0.1]);
        let mut points = |count: usize| {
            let values: Vec<f64> = (0..count * dim).map(|_| dice.uniform(lowest, 2.0)).collect();
            Points::new(dim, &values).expect("finite points")
        };
        Self { expression, points: PerSide { targets: points(targets), sources: points(sources) } }
    }

    fn run(&self, tally: &mut Tally) -> Result<(), Failure> {
        let (text, mut tables) = (self.expression.to_string(), Vec::new());
        self.expression.add_tables(&mut tables);
        // The amplitude has the expression in both of its parts, so that they share passes.
        let formula = Formula::with_tables(&text, Some(&format!("({text}) + 2i*({text})")), &[], &tables);
        let PerSide { targets: x, sources: xi } = self.points.each_ref().map(Points::coords);
        if formula.as_ref().is_err_and(|error| error.to_string().contains("NaN is outside the table"))
            && self.expression.reads_a_table_at_nan(&x.point(0), &xi.point(0))
        {
            tally.add("a table at NaN", "refused");
            return Ok(());
        }
        let formula = formula?;
        for fastest in Side::BOTH {
            let [mut phases, mut re, mut im] = [(); 3].map(|()| vec![0.0; x.len() * xi.len()]);
            formula.phases(x, xi, fastest, &mut phases);
            formula.amplitudes(x, xi, fastest, &mut re, &mut im);
            for (row, column) in (0..x.len()).flat_map(|row| (0..xi.len()).map(move |column| (row, column))) {
                let at =
                    if fastest == Side::Sources { row * xi.len() + column } else { column * x.len() + row };
                self.compare(&x.point(row), &xi.point(column), [phases[at], re[at], im[at] / 2.0])?;
            }
        }
        // The library's own audit covers its sums of products and its slopes, and must raise no false alarm.
        let [x, xi] = [x, xi].map(|points| points.slice(0..points.len().min(4)));
        formula.audit(x, xi)?;
        for variable in ["x0", "xi0"] {
            formula.derivative(variable)?.audit(x, xi)?;
        }
        tally.add(
            if formula.phase_expansion(x.dim()).is_some() { "sums of products" } else { "others" },
            "right",
        );
        Ok(())
    }

    fn simpler(&self, _: &Failure) -> Vec<Self> {
        self.expression.simpler().into_iter().map(|expression| Self { expression, ..self.clone() }).collect()
    }
}

impl RandomFormula {
    fn compare(&self, x: &[f64], xi: &[f64], compiled: [f64; 3]) -> Result<(), Failure> {
        let exact = self.expression.value(x, xi);
        let is_within = |room: f64| compiled.iter().all(|value| (value - exact).abs() <= room);
        if !(2.0 * exact).is_finite() || is_within(JITTER * exact.abs()) {
            return Ok(());
        }
        let mut dice = Dice::new(0);
        let mut jitter = |value: f64| value + value.abs().max(1e-2) * dice.uniform(-JITTER, JITTER);
        let moves = (0..JITTERED_TRIES).map(|_| (self.expression.rounded(x, xi, &mut jitter) - exact).abs());
        // A move to NaN means that rounding decides whether there is a value at all.
        let room = moves.fold(0.0, |most: f64, moved| most.max(moved.min(f64::INFINITY)));
        if room == f64::INFINITY || is_within(2.0 * room) {
            return Ok(());
        }
        Err(Failure::from(format!("it gives {compiled:?} and not {exact:?} at x = {x:?}, xi = {xi:?}")))
    }
}

impl fmt::Display for RandomFormula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.expression.fmt(f)
    }
}

/// 2 to 20 terms of mostly one shape, with either sign, bare or under a root or a factor.
pub(super) fn like_terms(dice: &mut Dice, dim: usize) -> Expression {
    const SHAPES: usize = 8;
    let (usual, odd_share) = (dice.count(0, SHAPES), dice.one_of(&[0.0, 0.0, 0.3]));
    let (minus_share, swapped_share) = (dice.one_of(&[0.0, 0.0, 0.4]), dice.one_of(&[0.0, 0.0, 0.3]));
    let term = |dice: &mut Dice| {
        let (x, xi) = (Target(dice.count(0, dim - 1)), Source(dice.count(0, dim - 1)));
        match if dice.chance(odd_share) { dice.count(0, SHAPES) } else { usual } {
            0 | 1 => x * xi,
            2 => dice.number(-2.0, 2.0) * x * xi,
            3 => (dice.number(0.5, 3.0) * x).of("sin") * xi,
            4 => (x - xi).squared(),
            5 => (x * xi).squared(),
            6 => dice.number(0.1, 2.0) * (x + xi),
            7 => (x.clone() - xi) * (x + Source(dice.count(0, dim - 1))),
            _ => dice.one_of(&[x, xi]) * dice.number(0.1, 2.0),
        }
    };
    let mut sum = term(dice);
    let most_terms = dice.one_of(&[4, 8, 20]);
    for _ in 1..dice.count(2, most_terms) {
        let (next, sign) = (term(dice), if dice.chance(minus_share) { "-" } else { "+" });
        sum = if dice.chance(swapped_share) { next.with(sign, sum) } else { sum.with(sign, next) };
    }
    match dice.count(0, 7) {
        0 => sum.of("sqrt"),
        1 => Target(0) * Source(0) + Source(dim - 1) * sum.of("sqrt"),
        2 => dice.number(0.5, 3.0) * sum,
        3 => sum * Source(0),
        4 => sum + (Target(0) * Source(dim - 1)).of("cos"),
        _ => sum,
    }
}

/// Any functions of the language, nested up to `depth`.
fn tree(dice: &mut Dice, dim: usize, depth: usize) -> Expression {
    if depth == 0 || dice.chance(0.1) {
        return match dice.count(0, 5) {
            0 | 1 => Target(dice.count(0, dim - 1)),
            2 | 3 => Source(dice.count(0, dim - 1)),
            4 => dice.one_of(&[-1.0, 0.5, 1.0, 2.0, 3.0]).into(),
            _ => dice.number(-3.0, 3.0).into(),
        };
    } else if dice.chance(0.02) {
        let gains = Gains { name: "gain", values: vec![0.3, -1.0, 0.0, 2.0] };
        return Expression::Lookup(gains.into(), vec![tree(dice, dim, depth - 1)]);
    }
    let arithmetic = &FUNCTIONS[..4];
    let functions = if dice.chance(0.6) { arithmetic } else { FUNCTIONS };
    let function = dice.one_of(functions);
    let mut arguments: Vec<_> = (0..function.arity).map(|_| tree(dice, dim, depth - 1)).collect();
    // What repeats is compiled once, and its register lives longer.
    if function.arity == 2 && dice.chance(0.1) {
        arguments[1] = arguments[0].clone() * arguments[1].clone();
    }
    Expression::Call(function, arguments)
}
