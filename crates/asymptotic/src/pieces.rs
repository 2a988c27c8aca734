//! The kernel as a sum of *pieces*: matrices of one function on sorted points, with weights around them.

use ibf_kernel::waves::{Special, Wave, Waves};
use ibf_kernel::{Factor, PerSide, Problem, Product, Side, c64, cis};
use ibf_plan::{Job, Stop};
use ibf_special::{Bessel, Jacobi, Kind};

use crate::function::Function;
use crate::weights::{self, Weights};

pub(crate) struct Piece {
    pub(crate) function: Function,
    /// Its `p` and its `q`.
    pub(crate) arguments: PerSide<Vec<f64>>,
    pub(crate) frame: Frame,
}

/// Where a piece lies in the problem.
pub(crate) struct Frame {
    /// The side of the problem that has `p`.
    pub(crate) side_of_p: Side,
    /// On each side of the problem, its points in the order of their arguments, and the weights of those.
    pub(crate) points: PerSide<Vec<u32>>,
    pub(crate) weights: Vec<Weights>,
}

/// Those of `job`, if its formula is such a sum.
pub(crate) fn waves<'a>(job: &'a Job<'_>) -> Result<&'a Waves, Stop> {
    let structure = job.structure();
    let waves = structure.waves.as_ref().filter(|_| structure.phase.as_ref().is_some_and(Vec::is_empty));
    waves.ok_or_else(|| declined("the kernel is no formula that has a Bessel function of a product p(x)·q(ξ), or a polynomial of a degree from one side, between factors of one side"))
}

pub(crate) fn pieces(job: &Job<'_>) -> Result<Vec<Piece>, Stop> {
    let (Waves { waves, rest }, problem) = (waves(job)?, job.problem());
    if problem.pairs() == 0.0 {
        return Ok(Vec::new());
    }
    let values = |factors: &PerSide<Factor>| {
        PerSide::from_fn(|side| factors[side].values(problem.points(side).coords(), &mut Vec::new()).to_vec())
    };
    let turns = problem.has_phase().then(|| one_sided_phase(problem));
    let weights = |product: &Product| {
        let mut weights = weights::of(product, values(&product.factors));
        turns.iter().for_each(|turns| {
            Side::BOTH.into_iter().for_each(|side| scale(&mut weights[side], &turns[side]))
        });
        weights
    };

    let mut terms: Vec<Term> = Vec::new();
    for Wave { function, arguments, weight } in waves {
        let arguments = values(arguments);
        match terms.iter_mut().find(|term| term.function == Some(*function) && term.arguments == arguments) {
            Some(term) => term.weights.push(weights(weight)),
            None => terms.push(Term { function: Some(*function), arguments, weights: vec![weights(weight)] }),
        }
    }
    if !rest.is_empty() {
        terms.push(Term {
            function: None,
            arguments: problem.shape().map(|len| vec![0.0; len]),
            weights: rest.iter().map(weights).collect(),
        });
    }
    let mut pieces = Vec::new();
    for term in terms {
        pieces.extend(Term { weights: weights::joined(term.weights), ..term }.pieces()?);
    }
    pieces.retain(|piece| !piece.arguments.targets.is_empty() && !piece.arguments.sources.is_empty());
    Ok(pieces)
}

/// The factors of each side that a phase without mixed terms is.
fn one_sided_phase(problem: &Problem) -> Weights {
    let mut turns = PerSide::from_fn(|side| {
        let points = PerSide::from_fn(|own| {
            problem.points(own).coords().slice(0..if own == side { problem.shape()[own] } else { 1 })
        });
        let mut turns = vec![0.0; points[side].len()];
        problem.unmasked_phases(points.targets, points.sources, side, &mut turns);
        turns
    });
    // Both hold the phase of the first pair.
    let twice = turns.sources[0];
    turns.sources.iter_mut().for_each(|turn| *turn -= twice);
    turns.map(|turns| turns.into_iter().map(cis).collect())
}

/// One function at all points of the problem.
#[derive(Clone)]
struct Term {
    function: Option<Special>,
    arguments: PerSide<Vec<f64>>,
    weights: Vec<Weights>,
}

impl Term {
    fn pieces(mut self) -> Result<Vec<Piece>, Stop> {
        // A formula may hide a singular point behind a weight of zero.
        let counts = |side: Side, point: &u32| {
            self.weights.iter().any(|weights| weights[side][*point as usize] != c64::ZERO)
        };
        let points: PerSide<Vec<u32>> = PerSide::from_fn(|side| {
            (0..self.arguments[side].len() as u32).filter(|point| counts(side, point)).collect()
        });
        let arguments = |side: Side| {
            points[side].iter().map(|&point| self.arguments[side][point as usize]).collect::<Vec<_>>()
        };
        let arguments = PerSide::from_fn(arguments);
        let is_finite = |side: Side| {
            arguments[side].iter().all(|value| value.is_finite())
                && self.weights.iter().flat_map(|weights| &weights[side]).all(|value| value.is_finite())
        };
        if !Side::BOTH.into_iter().all(is_finite) {
            return Err(declined("a factor of one side is not finite at some point"));
        }

        let (kind, order, has_parity) = match self.function {
            None => return Ok(vec![self.piece(Function::One, Side::Targets, points)]),
            Some(Special::Jacobi { alpha, beta, degrees }) => {
                if !arguments[degrees].iter().all(|&n| n >= 0.0 && n.fract() == 0.0) {
                    return Err(declined("a degree of the polynomial is negative or not whole"));
                } else if !arguments[degrees.other()].iter().all(|x| x.abs() <= 1.0) {
                    return Err(declined("an argument of the polynomial lies outside [−1, 1]"));
                }
                return Ok([false, true]
                    .map(|is_negative| {
                        self.clone().half(Jacobi::new(alpha, beta), degrees, is_negative, points.clone())
                    })
                    .into());
            }
            Some(Special::BesselJ { order, has_parity }) => (Kind::J, order, has_parity),
            Some(Special::BesselY { order }) => (Kind::Y, order, false),
            Some(Special::SphericalJ { order }) => (Kind::Spherical, order, true),
        };
        let has = |side: Side, sign: f64| arguments[side].iter().any(|value| sign * value > 0.0);
        if !has_parity
            && [1.0, -1.0].into_iter().any(|sign| has(Side::Targets, sign) && has(Side::Sources, -sign))
        {
            return Err(declined("the Bessel function has negative arguments, and is neither even nor odd"));
        }
        for side in Side::BOTH {
            self.negate(side, |argument| has_parity && order % 2.0 != 0.0 && argument < 0.0);
            self.arguments[side].iter_mut().for_each(|argument| *argument = argument.abs());
        }
        Ok(vec![self.piece(Function::Bessel(Bessel::new(kind, order)), Side::Targets, points)])
    }

    /// The piece of these `polynomials` for the arguments of one sign, as angles from their end of the interval.
    fn half(
        mut self,
        polynomials: Jacobi,
        degrees: Side,
        is_negative: bool,
        mut points: PerSide<Vec<u32>>,
    ) -> Piece {
        let side = degrees.other();
        points[side].retain(|&point| (self.arguments[side][point as usize] < 0.0) == is_negative);
        points[side].iter().for_each(|&point| {
            self.arguments[side][point as usize] = self.arguments[side][point as usize].abs().acos()
        });
        self.negate(degrees, |degree| is_negative && degree % 2.0 == 1.0);
        self.piece(
            Function::Jacobi(Box::new(if is_negative { polynomials.mirrored() } else { polynomials })),
            side,
            points,
        )
    }

    /// Turns the sign of the weights of each point on `side` whose argument is `chosen`.
    fn negate(&mut self, side: Side, chosen: impl Fn(f64) -> bool) {
        for weights in &mut self.weights {
            weights[side]
                .iter_mut()
                .zip(&self.arguments[side])
                .filter(|(_, argument)| chosen(**argument))
                .for_each(|(weight, _)| *weight = -*weight);
        }
    }

    fn piece(self, function: Function, side_of_p: Side, mut points: PerSide<Vec<u32>>) -> Piece {
        let arguments = PerSide::from_fn(|side| {
            // None is negative, so their bits are in the same order.
            let mut keys: Vec<(u64, u32)> = points[side]
                .iter()
                .map(|&point| (self.arguments[side][point as usize].abs().to_bits(), point))
                .collect();
            keys.sort_unstable();
            points[side] = keys.iter().map(|key| key.1).collect();
            keys.into_iter().map(|key| f64::from_bits(key.0)).collect()
        });
        let sorted = |weights: Weights| {
            PerSide::from_fn(|side| points[side].iter().map(|&point| weights[side][point as usize]).collect())
        };
        let weights = self.weights.into_iter().map(sorted).collect();
        Piece {
            function,
            arguments: arguments.seen_from(side_of_p),
            frame: Frame { side_of_p, points, weights },
        }
    }
}

fn scale(values: &mut [c64], factors: &[c64]) {
    values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
}

pub(crate) fn declined(reason: &str) -> Stop {
    Stop::Declined(reason.into())
}
