//! Least squares and the normal operator across ranks.

use std::sync::Arc;

use ibf_kernel::{
    Array, ArrayMut, Arrays, Buffer, Direction, Error, PerSide, Precision, Ranks, ResultValue, Value, c64,
};

use super::build::Part;
use super::{Communicator, Distributed};
use crate::arrays::{require_precision, run_real_part};
use crate::normal::product::{Accurate, error_of_product, there_and_back};
use crate::normal::{Reality, require_weights};
use crate::settings::Settings;
use crate::solve::{Matrix, Solved, solve};
use crate::{LeastSquares, Solution};

const NORMAL_CALL: &str = "a product with a normal operator";

impl<C: Communicator> Distributed<C> {
    /// [`Transform::solve`](crate::Transform::solve), from this rank's share of `u` to its share of `g`. The residual
    /// is that of all ranks.
    pub fn solve(&self, u: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
        Ok(self.solve_arrays(Direction::Forward, Array::C64(u), 1, options)?.swap_remove(0))
    }

    /// The same for either direction, and for so many `problems`.
    #[doc(hidden)]
    pub fn solve_arrays(
        &self,
        direction: Direction,
        data: Array<'_>,
        problems: usize,
        options: &LeastSquares,
    ) -> Result<Vec<Solution>, Error> {
        self.collective(|ranks| {
            let name = if direction == Direction::Forward { "a solve" } else { "a solve with the adjoint" };
            let facts =
                [("call", name.into()), self.identity(), ("number of problems", problems.to_string())];
            ranks.require_same(&[&facts[..], &options.facts()[..]].concat())?;
            solve(&Oriented { part: &self.part, ranks, direction }, data, problems, options)
        })
    }
}

impl<C: Communicator + Clone> Distributed<C> {
    /// [`Transform::normal`](crate::Transform::normal), with the `weights` of this rank's targets. It is always the two products.
    pub fn normal(&self, weights: Option<&[f64]>) -> Result<Normal<C>, Error> {
        self.normal_in(Direction::Forward, weights)
    }

    /// The same for either direction.
    #[doc(hidden)]
    pub fn normal_in(&self, direction: Direction, weights: Option<&[f64]>) -> Result<Normal<C>, Error> {
        let (Accurate { finer, error }, number) = self.collective(|ranks| {
            let name = if direction == Direction::Forward {
                "a normal operator"
            } else {
                "a normal operator of the adjoint"
            };
            let given = if weights.is_some() { "given" } else { "not given" };
            ranks.require_same(&[
                ("call", name.into()),
                self.identity(),
                ("array of weights", given.into()),
            ])?;
            weights.map_or(Ok(()), |weights| require_weights(weights, self.part.own[direction.written()]))?;
            let error_of = |part: &Part| {
                error_of_product(
                    &Oriented { part, ranks, direction },
                    &part.report,
                    part.findings.is_none().then_some(&part.origin),
                    weights,
                )
            };
            let accurate = Accurate::new(error_of(&self.part)?, self.part.report.tolerance, &|finer| {
                let part = self.part.rebuilt(ranks, |settings| settings.options.tolerance = finer)?;
                ranks.attempt(|| error_of(&part)).map(|error| (part, error))
            })?;
            Ok((accurate, super::next_number(ranks)?))
        })?;
        let part = finer.map_or_else(|| self.part.clone(), Arc::new);
        let operator =
            Distributed { communicator: self.communicator.clone(), part, number, bytes_sent: 0.into() };
        Ok(Normal {
            operator,
            direction,
            weights: weights.map(<[f64]>::to_vec),
            tolerance: self.part.report.tolerance,
            error,
        })
    }
}

/// One rank's part of the operator `K* W K`. Its products are collective.
#[derive(Debug)]
pub struct Normal<C> {
    operator: Distributed<C>,
    direction: Direction,
    weights: Option<Vec<f64>>,
    tolerance: Option<f64>,
    error: Option<f64>,
}

impl<C: Communicator> Normal<C> {
    /// `K* W K g`, on this rank's share.
    pub fn apply(&self, g: &[c64]) -> Result<Vec<c64>, Error> {
        let mut product = vec![c64::ZERO; self.unknowns()];
        self.multiply_arrays(Array::C64(g), ArrayMut::C64(&mut product), Some(1)).map(|()| product)
    }

    /// The same for arrays as in [`Distributed::apply_array`].
    pub fn apply_array<G: Value, U: ResultValue>(&self, g: &[G], product: &mut [U]) -> Result<(), Error> {
        let (input, output) = (G::array(g), U::array_mut(product));
        let reality = Reality::new(self.has_real_unknowns(), self.operator.part.types().is_real_image);
        self.operator.collective(|ranks| {
            self.operator.announce(ranks, NORMAL_CALL, None)?;
            reality.require(self.operator.typed_as_all(ranks, input)?, output.array())?;
            require_precision(self.tolerance, output.array())
        })?;
        self.multiply_arrays(input, output, None)
    }

    /// See [`Normal::error`](crate::Normal::error).
    pub fn error(&self) -> Option<f64> {
        self.error
    }

    /// For any types, and perhaps a known number of `vectors`.
    #[doc(hidden)]
    pub fn multiply_arrays(
        &self,
        input: Array<'_>,
        output: ArrayMut<'_>,
        vectors: Option<usize>,
    ) -> Result<(), Error> {
        let Self { operator, direction, weights, .. } = self;
        let (part, types) = (&operator.part, operator.part.types());
        operator.collective(|ranks| {
            let vectors = operator.announce(
                ranks,
                NORMAL_CALL,
                vectors.or(input.len().checked_div(self.unknowns())),
            )?;
            let has_real_data = types.is_real && !self.has_real_unknowns()
                || types.is_real_image && operator.typed_as_all(ranks, input)?.is_real();
            let data =
                Buffer::zeros(vectors * part.own[direction.written()], Precision::Double, has_real_data);
            let run = |arrays: Arrays<'_>| {
                there_and_back(
                    Arrays { direction: *direction, ..arrays },
                    weights.as_deref(),
                    data,
                    &|arrays| part.run_complex(ranks, arrays, vectors),
                )
            };
            if !self.has_real_unknowns() {
                return run(Arrays::new(*direction, input, output));
            }
            let mut real = Buffer::zeros(input.len(), input.precision(), true);
            real.array_mut().copy_from(input);
            run_real_part(Arrays::new(Direction::Forward, real.array(), output), run)
        })
    }

    fn unknowns(&self) -> usize {
        self.operator.part.own[self.direction.written().other()]
    }

    fn has_real_unknowns(&self) -> bool {
        self.operator.part.types().is_real && self.direction == Direction::Adjoint
    }
}

impl Part {
    /// The same sum, built anew with this `change` to its settings.
    fn rebuilt(&self, ranks: &Ranks<'_>, change: impl FnOnce(&mut Settings)) -> Result<Self, Error> {
        let mut origin = self.origin.clone();
        change(&mut origin.settings);
        Self::build(ranks, Ok(origin))
    }
}

/// The operator, or its adjoint, during one collective call.
struct Oriented<'a> {
    part: &'a Part,
    ranks: &'a Ranks<'a>,
    direction: Direction,
}

impl Matrix for Oriented<'_> {
    fn shape(&self) -> PerSide<usize> {
        self.part.own.seen_from(self.direction.written())
    }

    fn multiply(
        &self,
        direction: Direction,
        vectors: usize,
        input: &[c64],
        output: &mut [c64],
    ) -> Result<(), Error> {
        let direction = if direction == Direction::Forward { self.direction } else { self.direction.other() };
        let arrays = Arrays::new(direction, Array::C64(input), ArrayMut::C64(output));
        // Real unknowns times a map are complex, so a solve takes the real part itself.
        if self.real_sides().sources {
            self.part.run_complex(self.ranks, arrays, vectors)
        } else {
            self.part.run(self.ranks, arrays, vectors)
        }
    }

    fn ranks(&self) -> &Ranks<'_> {
        self.ranks
    }

    fn direction(&self) -> Direction {
        self.direction
    }

    fn is_real(&self) -> bool {
        self.part.types().is_real
    }

    fn in_double_precision(
        &self,
        work: &dyn Fn(&dyn Matrix) -> Solved,
    ) -> Result<Option<Vec<Solution>>, Error> {
        if self.part.findings.is_some() || !self.part.origin.may_be_single(self.part.report.method) {
            return Ok(None);
        }
        let again = self.part.rebuilt(self.ranks, |settings| settings.options.single_precision = false)?;
        work(&Oriented { part: &again, ..*self }).map(Some)
    }
}
