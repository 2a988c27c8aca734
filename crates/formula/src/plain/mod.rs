//! The plain evaluator: one pair at a time, straight from the syntax, with nothing fused or folded.
//!
//! The compiled formula rounds in other ways, and a formula can magnify that without limit. So each value comes with
//! a *doubt*, a bound on what rounding can have done to it, found by moving each argument by its own doubt. Slopes
//! come from differences of each function, so they share no rule with the compiled ones.

mod functions;

pub(crate) use functions::is_real;
use ibf_kernel::{PerSide, c64};

use crate::operation::Operation::*;
use crate::parser::Names;
use crate::syntax::{Function, Item, Syntax, Variable};
use crate::token::Comparison;

/// The relative rounding of one arithmetic operation, which may be done as two, and of a function or a power.
const OF_ARITHMETIC: f64 = 4.0 * f64::EPSILON;
const OF_FUNCTION: f64 = 128.0 * f64::EPSILON;
/// If doubtful arguments move a function by this share, a pole or a jump may lie between them. Nothing is known then.
const TOO_SENSITIVE: f64 = 1e-3;
/// The step of a difference, as a share of the scale on which the function varies.
const STEP: f64 = 1e-5;
/// A step must be this many times the rounding of its argument.
const LEAST_STEP: f64 = 1e4;
/// If a third of the step changes a difference by this share, the function is not smooth there.
const UNSTEADY: f64 = 0.1;

/// A number, and how far from it a correct evaluation can lie.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Approximate {
    pub(crate) value: c64,
    pub(crate) doubt: f64,
}

/// What is known of an item at one pair.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Known {
    pub(crate) own: Approximate,
    /// `None` at a kink, for instance.
    pub(crate) slope: Option<Approximate>,
    is_real: bool,
}

pub(crate) struct Evaluator<'a> {
    pub(crate) names: Names<'a>,
    /// What slopes are taken by. Without it they are zero.
    pub(crate) by: Option<Variable>,
}

impl Approximate {
    pub(crate) fn exact(value: impl Into<c64>) -> Self {
        Self { value: value.into(), doubt: 0.0 }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        let rounding = OF_ARITHMETIC * (self.value.l1_norm() + other.value.l1_norm());
        Self { value: self.value + other.value, doubt: self.doubt + other.doubt + rounding }
    }

    pub(crate) fn times(self, other: Self) -> Self {
        let (a, b) = (self.value.l1_norm(), other.value.l1_norm());
        let doubt = a * other.doubt + self.doubt * (b + other.doubt) + OF_ARITHMETIC * a * b;
        Self { value: self.value * other.value, doubt }
    }

    fn may_or_may_not_be(self, other: Self) -> bool {
        let doubt = self.doubt + other.doubt;
        doubt > 0.0 && (self.value - other.value).norm() <= doubt
    }

    fn finite(self) -> Option<Self> {
        (self.value.is_finite() && self.doubt.is_finite()).then_some(self)
    }
}

impl Evaluator<'_> {
    /// `None` where the value is not finite, or rounding decides it.
    pub(crate) fn evaluate(&self, syntax: &Syntax, pair: PerSide<&[f64]>) -> Option<Known> {
        let mut items: Vec<Option<Known>> = Vec::with_capacity(syntax.items.len());
        // Kept apart, since the branch of a `where` that is not chosen may be unknown, but decides whether it is real.
        let mut are_real: Vec<bool> = Vec::with_capacity(syntax.items.len());
        let leaf = |value: c64, is_real, slope: bool| {
            let slope = Some(Approximate::exact(f64::from(slope)));
            (Some(Known { own: Approximate::exact(value), slope, is_real }), is_real)
        };
        for item in &syntax.items {
            let (known, is_real) = match *item {
                Item::Number(value) => leaf(value.into(), true, false),
                Item::Imaginary(value) => leaf(c64::new(0.0, value), false, false),
                Item::Variable(variable) => {
                    let value = match variable {
                        Variable::Coordinate { side, axis } => pair[side][axis],
                        Variable::Constant(number) => self.names.constants[number].1,
                    };
                    leaf(value.into(), true, self.by == Some(variable))
                }
                Item::Call(Function::Where, ref places) => {
                    let is_real = are_real[places[1]] && are_real[places[2]];
                    let condition =
                        items[places[0]].filter(|known| !known.own.may_or_may_not_be(Approximate::default()));
                    let chosen = condition
                        .and_then(|known| items[places[1 + usize::from(known.own.value == c64::ZERO)]]);
                    (chosen.map(|chosen| Known { is_real, ..chosen }), is_real)
                }
                Item::Call(function, ref places) => {
                    let is_real = functions::is_real(
                        function,
                        places.iter().all(|&place| are_real[place]),
                        self.names.tables,
                    );
                    let arguments: Option<Vec<Known>> = places.iter().map(|&place| items[place]).collect();
                    (
                        arguments.and_then(|arguments| {
                            Call { evaluator: self, function, arguments }.known(is_real)
                        }),
                        is_real,
                    )
                }
            };
            items.push(known);
            are_real.push(is_real);
        }
        items.pop()?
    }
}

/// A function at some arguments.
struct Call<'a> {
    evaluator: &'a Evaluator<'a>,
    function: Function,
    arguments: Vec<Known>,
}

impl Call<'_> {
    fn known(&self, is_real: bool) -> Option<Known> {
        let own = self.approximate()?;
        Some(Known { own, slope: self.slope(own).and_then(Approximate::finite), is_real })
    }

    fn are_real(&self) -> bool {
        self.arguments.iter().all(|argument| argument.is_real)
    }

    /// Its value with argument `number` moved, if at all, `by` so much.
    fn moved(&self, number: usize, by: Option<c64>) -> c64 {
        let mut values = [c64::ZERO; crate::table::MAX_AXES];
        values.iter_mut().zip(&self.arguments).for_each(|(value, argument)| *value = argument.own.value);
        values[number] = by.map_or(values[number], |by| values[number] + by);
        functions::value(
            self.function,
            &values[..self.arguments.len()],
            self.are_real(),
            self.evaluator.names.tables,
        )
    }

    fn approximate(&self) -> Option<Approximate> {
        let (first, last) = (self.arguments[0].own, self.arguments[self.arguments.len() - 1].own);
        let is_undecided = match self.function {
            Function::Compare(Comparison::Equal | Comparison::Unequal) => first.may_or_may_not_be(last),
            Function::Not | Function::And | Function::Or => {
                [first, last].iter().any(|truth| truth.may_or_may_not_be(Approximate::default()))
            }
            _ => false,
        };
        let value = self.moved(0, None);
        let mut change = 0.0;
        for (number, argument) in self.arguments.iter().enumerate() {
            // A polynomial is a wave in the angle `acos x`, whose rounding does not shrink with x.
            let is_polynomial = matches!(self.function, Function::Legendre | Function::Jacobi);
            let radius = argument.own.doubt
                + self.rounding_of_argument(number) * argument.own.value.l1_norm().max(is_polynomial.into());
            let directions = [c64::ONE, -c64::ONE, c64::I, -c64::I];
            let count = if radius == 0.0 {
                0
            } else if argument.is_real {
                2
            } else {
                4
            };
            let changes = directions[..count]
                .iter()
                .map(|direction| (self.moved(number, Some(direction * radius)) - value).l1_norm());
            // Unlike `max`, a sum keeps a NaN.
            change += changes.sum::<f64>();
        }
        let size = value.l1_norm();
        let (rounding, is_tame) = match self.function {
            Function::Ordinary(Negate | Min | Max) | Function::Real | Function::Imag | Function::Conj => {
                (0.0, true)
            }
            Function::Ordinary(Add | Subtract | Abs | Hypot) => (OF_ARITHMETIC * size, true),
            Function::Ordinary(Multiply) => {
                (OF_ARITHMETIC * size + first.doubt * last.doubt + f64::MIN_POSITIVE, true)
            }
            Function::Ordinary(Sign | CopySign | Floor | Ceil | Round | IsFinite) => (0.0, false),
            Function::Compare(_) | Function::Not | Function::And | Function::Or => (0.0, false),
            Function::Table(number) => {
                (OF_FUNCTION * self.evaluator.names.tables[number].1.magnitude(), true)
            }
            // Recurrences round once for each order.
            Function::Legendre
            | Function::Jacobi
            | Function::Ordinary(Jn | SphericalJn)
            | Function::Hankel { .. } => {
                ((OF_FUNCTION + OF_ARITHMETIC * first.value.l1_norm()) * size + f64::MIN_POSITIVE, false)
            }
            _ => (OF_FUNCTION * size + f64::MIN_POSITIVE, false),
        };
        let is_known = !is_undecided && (is_tame || change <= TOO_SENSITIVE * size);
        Approximate { value, doubt: change + rounding }.finite().filter(|_| is_known)
    }

    /// How exactly a library can be taken to read argument `number`. That bounds its error near a zero of a wave, and
    /// leaves open on which side of a branch cut a complex number lies.
    fn rounding_of_argument(&self, number: usize) -> f64 {
        let is_last = number + 1 == self.arguments.len();
        match self.function {
            Function::Ordinary(Sin | Cos | Tan | Sinc | J0 | J1 | Y0 | Y1 | Jn | SphericalJn)
            | Function::Hankel { .. }
            | Function::Legendre
            | Function::Jacobi
                if is_last =>
            {
                OF_FUNCTION
            }
            Function::Ordinary(Power | Sqrt | Log | Sinh | Cosh | Tanh) | Function::Arg
                if !self.are_real() =>
            {
                OF_FUNCTION
            }
            _ => 0.0,
        }
    }

    /// By the chain rule, given the function's `own` value.
    fn slope(&self, own: Approximate) -> Option<Approximate> {
        let mut sum = Approximate::default();
        for (number, argument) in self.arguments.iter().enumerate() {
            let slope = argument.slope?;
            if slope.value == c64::ZERO && slope.doubt == 0.0 {
                continue;
            }
            sum = sum.plus(match self.function {
                Function::Ordinary(Add) => slope,
                Function::Ordinary(Subtract) if number == 0 => slope,
                Function::Ordinary(Subtract | Negate) => Approximate { value: -slope.value, ..slope },
                Function::Ordinary(Multiply) => slope.times(self.arguments[1 - number].own),
                _ => {
                    let along = |direction, part: f64| {
                        Some(
                            self.partial(number, direction, own)?
                                .times(Approximate { value: part.into(), ..slope }),
                        )
                    };
                    let real = along(c64::ONE, slope.value.re)?;
                    if argument.is_real { real } else { real.plus(along(c64::I, slope.value.im)?) }
                }
            });
        }
        Some(sum)
    }

    /// How fast its `own` value changes as argument `number` moves in this `direction`.
    fn partial(&self, number: usize, direction: c64, own: Approximate) -> Option<Approximate> {
        let Approximate { value: argument, doubt } = self.arguments[number].own;
        let size = if argument == c64::ZERO { 1.0 } else { argument.norm() };
        let step = STEP
            * match self.function {
                Function::Table(table) => {
                    let nodes = &self.evaluator.names.tables[table].1.axes()[number];
                    (nodes[nodes.len() - 1] - nodes[0]) / nodes.len() as f64
                }
                Function::Ordinary(
                    Divide | Sqrt | Cbrt | Log | Log2 | Log10 | Hypot | Atan2 | Abs | Min | Max,
                ) => size,
                Function::Ordinary(Power) if number == 0 => size,
                Function::Legendre | Function::Jacobi => (1.0 + self.arguments[0].own.value.re).recip(),
                _ => size.min(1.0),
            };
        let differences = |step: f64| {
            [step, -step].map(|step| (self.moved(number, Some(direction * step)) - own.value) / step)
        };
        let ([ahead, behind], [near_ahead, near_behind]) = (differences(step), differences(step / 3.0));
        let value = 0.5 * (ahead + behind);
        let unsteadiness = (0.5 * (near_ahead + near_behind) - value).norm();
        let bend = (ahead - behind).norm() * (1.0 + doubt / step);
        let rounding = (own.doubt + OF_ARITHMETIC * own.value.norm()) / step + value.norm() / LEAST_STEP;
        let is_sound = step >= LEAST_STEP * f64::EPSILON * size && unsteadiness <= UNSTEADY * value.norm();
        is_sound.then_some(Approximate { value, doubt: unsteadiness + bend + rounding })
    }
}
