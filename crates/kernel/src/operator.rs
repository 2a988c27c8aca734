use faer::{ColRef, Mat, MatMut, MatRef, c64};
use ibf_cpu::parallel;

use crate::{Arrays, Error, PerSide, Side, Watch};

/// Whether an operator or its conjugate transpose is applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// `u(x) = Σ K(x, ξ) g(ξ)`.
    Forward,
    /// `g(ξ) = Σ conj(K(x, ξ)) u(x)`. This is not the inverse.
    Adjoint,
}

impl Direction {
    /// The opposite direction.
    #[must_use]
    pub fn other(self) -> Self {
        if self == Self::Forward { Self::Adjoint } else { Self::Forward }
    }

    /// The side on which the result lives.
    #[doc(hidden)]
    pub fn written(self) -> Side {
        if self == Self::Forward { Side::Targets } else { Side::Sources }
    }
}

/// The arguments of [`Operator::run`], already checked: the shapes fit, and the input is finite and
/// not empty.
#[derive(Debug)]
#[non_exhaustive]
pub struct Application<'a> {
    /// What to apply.
    pub direction: Direction,
    /// The vectors, one per column.
    pub input: MatRef<'a, c64>,
    /// Where the results go. It holds zeros.
    pub output: MatMut<'a, c64>,
    /// To be polled in long work.
    #[doc(hidden)]
    pub watch: Watch<'a>,
}

impl<'a> Application<'a> {
    /// For an operator that hands a part of its own work to another.
    #[doc(hidden)]
    pub fn new(direction: Direction, input: MatRef<'a, c64>, output: MatMut<'a, c64>) -> Self {
        Self { direction, input, output, watch: Watch::default() }
    }

    /// The same with a `watch`.
    #[doc(hidden)]
    #[must_use]
    pub fn watched(self, watch: Watch<'a>) -> Self {
        Self { watch, ..self }
    }

    /// [`Operator::multiply`] with these arguments.
    #[doc(hidden)]
    pub fn by(self, operator: &(impl Operator + ?Sized)) -> Result<(), Error> {
        let shape = PerSide { targets: operator.nrows(), sources: operator.ncols() };
        let PerSide { targets: writes, sources: reads } = shape.seen_from(self.direction.written());
        let is_empty = reads == 0 || writes == 0 || self.input.ncols() == 0;
        self.guarded(reads, writes, |application| if is_empty { Ok(()) } else { operator.run(application) })
    }

    /// Checks the input against the lengths that an operator `reads` and `writes`, clears the output, lets `run`
    /// fill it, and checks that.
    #[doc(hidden)]
    pub fn guarded(
        self,
        reads: usize,
        writes: usize,
        run: impl FnOnce(Application<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { direction, input, mut output, watch } = self;
        Error::unless_equal("the length of the input", input.nrows(), reads)?;
        Error::unless_equal("the length of the output", output.nrows(), writes)?;
        Error::unless_equal("the number of output vectors", output.ncols(), input.ncols())?;
        if let Some((index, vector)) = first_not_finite(input) {
            return Err(Error::InputNotFinite { index, vector });
        }
        clear(output.as_mut());
        run(Application { direction, input, output: output.as_mut(), watch })?;
        first_not_finite(output.as_ref()).map_or(Ok(()), |_| Err(Error::Overflow))
    }
}

/// A linear map from values at the sources to values at the targets.
///
/// Vectors are in the order of the caller's points, and a batch has one vector per column. Work runs
/// on the current rayon pool, and the result has the same bits for any number of threads. To add a
/// method, implement the first three functions.
pub trait Operator: Send + Sync {
    /// The number of targets.
    fn nrows(&self) -> usize;

    /// The number of sources.
    fn ncols(&self) -> usize;

    /// Does the work for all other functions.
    fn run(&self, application: Application<'_>) -> Result<(), Error>;

    /// [`Operator::run`] for vectors of any type.
    #[doc(hidden)]
    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        arrays.widened_for(self)
    }

    /// How many vectors it should be given at a time. A batch is checked in such groups, while they are in the cache.
    #[doc(hidden)]
    fn vectors_at_a_time(&self) -> usize {
        usize::MAX
    }

    /// Overwrites `output` with the operator, or its adjoint, times each column of `input`.
    fn multiply(
        &self,
        direction: Direction,
        input: MatRef<'_, c64>,
        output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        Application::new(direction, input, output).by(self)
    }

    /// `u = K g`.
    fn apply(&self, g: &[c64]) -> Result<Vec<c64>, Error> {
        let mut u = vec![c64::ZERO; self.nrows()];
        self.apply_into(g, &mut u).map(|()| u)
    }

    /// `g = K* u`.
    fn adjoint(&self, u: &[c64]) -> Result<Vec<c64>, Error> {
        let mut g = vec![c64::ZERO; self.ncols()];
        self.adjoint_into(u, &mut g).map(|()| g)
    }

    /// [`Operator::apply`] into a buffer.
    fn apply_into(&self, g: &[c64], u: &mut [c64]) -> Result<(), Error> {
        self.multiply(Direction::Forward, column(g), column_mut(u))
    }

    /// [`Operator::adjoint`] into a buffer.
    fn adjoint_into(&self, u: &[c64], g: &mut [c64]) -> Result<(), Error> {
        self.multiply(Direction::Adjoint, column(u), column_mut(g))
    }

    /// [`Operator::apply`] for each column. [`Operator::multiply`] does so into a buffer.
    fn apply_batch(&self, g: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        let mut u = Mat::zeros(self.nrows(), g.ncols());
        self.multiply(Direction::Forward, g, u.as_mut()).map(|()| u)
    }

    /// [`Operator::adjoint`] for each column. [`Operator::multiply`] does so into a buffer.
    fn adjoint_batch(&self, u: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        let mut g = Mat::zeros(self.ncols(), u.ncols());
        self.multiply(Direction::Adjoint, u, g.as_mut()).map(|()| g)
    }
}

/// Passes over a matrix are shared among threads in parts of this many rows. Beside an FFT they count.
const ROWS_PER_TASK: usize = 1 << 15;

fn clear(mut matrix: MatMut<'_, c64>) {
    if matrix.nrows() <= ROWS_PER_TASK {
        return matrix.fill(c64::ZERO);
    }
    let middle = matrix.nrows() / 2;
    let (top, bottom) = matrix.split_at_row_mut(middle);
    parallel::join(|| clear(top), || clear(bottom));
}

/// The row and column of the first entry that is not finite.
pub(crate) fn first_not_finite(matrix: MatRef<'_, c64>) -> Option<(usize, usize)> {
    let mut columns = matrix.col_iter().enumerate().filter(|(_, values)| !is_finite(*values));
    columns.find_map(|(col, values)| Some((values.iter().position(|value| !value.is_finite())?, col)))
}

fn is_finite(values: ColRef<'_, c64>) -> bool {
    if values.nrows() > ROWS_PER_TASK {
        let (top, bottom) = values.split_at_row(values.nrows() / 2);
        return parallel::join(|| is_finite(top), || is_finite(bottom)) == (true, true);
    }
    let Some(values) = values.try_as_col_major() else { return values.iter().all(|value| value.is_finite()) };
    crate::simd::all_finite(bytemuck::cast_slice(values.as_slice()))
}

fn column(values: &[c64]) -> MatRef<'_, c64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

fn column_mut(values: &mut [c64]) -> MatMut<'_, c64> {
    let len = values.len();
    MatMut::from_column_major_slice_mut(values, len, 1)
}
