//! Products with values of the caller's own types, and the real part of a transform.

use ibf_kernel::{Array, ArrayMut, Arrays, Buffer, Direction, Error, Precision, ResultValue, Value};

use crate::Transform;

/// Rounding a result to single precision, and adding a few terms there, leaves up to this relative error.
#[doc(hidden)]
pub const FINEST_SINGLE_TOLERANCE: f64 = 2e-7;

impl Transform {
    /// Overwrites `u` with `K g`. Both hold one vector or several, one after another, in any of the types of [`Value`].
    /// They are converted as they are read and written.
    ///
    /// `u` may be real only if the operator [is](crate::Builder::real), or sums [real traces](crate::Traces::analytic). It may be in single precision only for a tolerance of
    /// 2e-7 or more.
    ///
    /// ```
    /// use ibf_transform::{Formula, Points, Transform, c32};
    ///
    /// let op = Transform::builder(Formula::new("x*xi", None, &[])?, Points::line([0.25])?, Points::line([0.0, 1.0])?).build()?;
    /// let (two_vectors, mut u) = ([1i16, 0, 0, 3], [c32::ZERO; 2]);
    /// op.apply_array(&two_vectors, &mut u)?;
    /// assert!((u[1] - c32::new(0.0, 3.0)).norm() < 1e-5);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn apply_array<G: Value, U: ResultValue>(&self, g: &[G], u: &mut [U]) -> Result<(), Error> {
        self.multiply_arrays(Direction::Forward, G::array(g), U::array_mut(u))
    }

    /// The same for `g = K* u`, which is complex unless it is real traces. If the operator is real, `u` must be.
    pub fn adjoint_array<U: Value, G: ResultValue>(&self, u: &[U], g: &mut [G]) -> Result<(), Error> {
        self.multiply_arrays(Direction::Adjoint, U::array(u), G::array_mut(g))
    }

    /// Either of those.
    #[doc(hidden)]
    pub fn multiply_arrays(
        &self,
        direction: Direction,
        input: Array<'_>,
        output: ArrayMut<'_>,
    ) -> Result<(), Error> {
        Types {
            is_real: self.is_real,
            is_real_image: self.is_real_image() == Some(true),
            tolerance: self.report.tolerance,
        }
        .require(direction, input, output.array())?;
        Arrays::new(direction, input, output).by(self)
    }

    /// Whether it is the real part of its sum. See [`Builder::real`](crate::Builder::real).
    pub fn is_real(&self) -> bool {
        self.is_real
    }
}

/// Refuses a `result` in single precision that cannot hold the `tolerance`.
pub(crate) fn require_precision(tolerance: Option<f64>, result: Array<'_>) -> Result<(), Error> {
    let too_fine =
        |tolerance: &f64| result.precision() == Precision::Single && *tolerance < FINEST_SINGLE_TOLERANCE;
    let allowed = "a result in single precision cannot hold that; give it an array in double precision, or ask for 2e-7 or more";
    tolerance.filter(too_fine).map_or(Ok(()), |tolerance| Err(Error::option("tolerance", tolerance, allowed)))
}

/// What decides the types that an operator takes and gives.
#[derive(Clone, Copy)]
pub(crate) struct Types {
    pub(crate) is_real: bool,
    pub(crate) is_real_image: bool,
    pub(crate) tolerance: Option<f64>,
}

impl Types {
    /// Refuses an `input` or a `result` that would lose a part of the product.
    pub(crate) fn require(
        self,
        direction: Direction,
        input: Array<'_>,
        result: Array<'_>,
    ) -> Result<(), Error> {
        let refuse = |name, value: &str, allowed| Err(Error::Option { name, value: value.into(), allowed });
        let (is_forward, stays_real) =
            (direction == Direction::Forward, self.is_real_image && input.is_real());
        if result.is_real() && !(stays_real || self.is_real && is_forward) {
            return refuse(
                "type of the result",
                "real",
                "give a complex array; only the apply of a real operator, or a real image of real traces, has a real result",
            );
        }
        if self.is_real && !is_forward && !input.is_real() {
            return refuse(
                "type of the input",
                "complex",
                "the adjoint of a real operator takes a real array",
            );
        }
        require_precision(self.tolerance, result)
    }
}

/// Runs `Re(K g)`, or its adjoint `K* Re(u)`, where `run` applies K.
pub(crate) fn run_real_part(
    mut arrays: Arrays<'_>,
    run: impl FnOnce(Arrays<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let is_forward = arrays.direction == Direction::Forward;
    let on_targets = if is_forward { arrays.output.array() } else { arrays.input };
    if on_targets.is_real() {
        return run(arrays);
    }
    let mut real = Buffer::zeros(on_targets.len(), on_targets.precision(), true);
    if is_forward {
        run(Arrays { output: real.array_mut(), ..arrays })?;
        arrays.output.copy_from(real.array());
        Ok(())
    } else {
        real.array_mut().copy_from(arrays.input);
        run(Arrays { input: real.array(), ..arrays })
    }
}
