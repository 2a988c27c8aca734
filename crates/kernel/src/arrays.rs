//! A product whose vectors have the types that the caller holds.

use faer::{MatMut, MatRef, c64};
use ibf_cpu::array::{Array, ArrayMut};
use ibf_cpu::parallel;

use crate::{Application, Direction, Error, Operator, PerSide, Watch};

/// Passes over an array are shared among threads in parts of this many values.
const VALUES_PER_TASK: usize = 1 << 16;
/// A method that needs `c64` gets as many vectors at a time as have this many values, but at least two and at most the
/// second number, past which no batch gains.
const WIDENED_VALUES: usize = 1 << 20;
const MOST_WIDENED_VECTORS: usize = 64;

/// The arguments of [`Operator::run_arrays`]. Vectors lie one after another.
#[derive(Debug)]
#[doc(hidden)]
pub struct Arrays<'a> {
    pub direction: Direction,
    pub input: Array<'a>,
    /// It is overwritten. If it is real, it gets the real part of the product.
    pub output: ArrayMut<'a>,
    pub watch: Watch<'a>,
}

/// The lengths of one vector.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct Lengths {
    pub read: usize,
    pub written: usize,
}

impl<'a> Arrays<'a> {
    pub fn new(direction: Direction, input: Array<'a>, output: ArrayMut<'a>) -> Self {
        Self { direction, input, output, watch: Watch::default() }
    }

    pub fn lengths(&self, operator: &(impl Operator + ?Sized)) -> Lengths {
        let shape = PerSide { targets: operator.nrows(), sources: operator.ncols() };
        let written = self.direction.written();
        Lengths { read: shape[written.other()], written: shape[written] }
    }

    /// The same product in parts of so many `vectors`, which have these `lengths`.
    pub fn groups(self, lengths: Lengths, vectors: usize) -> impl Iterator<Item = Self> {
        let Self { direction, input, output, watch } = self;
        let groups = input.chunks(vectors * lengths.read).zip(output.chunks(vectors * lengths.written));
        groups.map(move |(input, output)| Self { direction, input, output, watch })
    }

    /// Checks the lengths and the input, lets `operator` fill the output, and checks that.
    pub fn by(mut self, operator: &(impl Operator + ?Sized)) -> Result<(), Error> {
        let lengths @ Lengths { read, written } = self.lengths(operator);
        let vectors =
            self.input.len().checked_div(read).or(self.output.len().checked_div(written)).unwrap_or(0);
        let vectors = if self.input.is_empty() { vectors } else { vectors.max(1) };
        Error::unless_equal("the length of the input", self.input.len(), vectors * read)?;
        Error::unless_equal("the length of the output", self.output.len(), vectors.saturating_mul(written))?;
        if self.input.is_empty() || self.output.is_empty() {
            self.output.clear();
            return require_finite(self.input, read, 0);
        }
        let at_once = operator.vectors_at_a_time().min(vectors);
        for (earlier, mut group) in (0..).step_by(at_once).zip(self.groups(lengths, at_once)) {
            require_finite(group.input, read, earlier)?;
            operator.run_arrays(Arrays { output: group.output.all(), ..group })?;
            first_not_finite(group.output.array()).map_or(Ok(()), |_| Err(Error::Overflow))?;
        }
        Ok(())
    }

    /// [`Arrays::by`] for so many `vectors` of these `lengths`, any of which may be 0. `run` is called once in any case.
    pub fn guarded(
        mut self,
        lengths: Lengths,
        vectors: usize,
        run: impl FnOnce(Arrays<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        Error::unless_equal(
            "the length of the input",
            self.input.len(),
            vectors.saturating_mul(lengths.read),
        )?;
        Error::unless_equal(
            "the length of the output",
            self.output.len(),
            vectors.saturating_mul(lengths.written),
        )?;
        require_finite(self.input, lengths.read, 0)?;
        run(Arrays { output: self.output.all(), ..self })?;
        first_not_finite(self.output.array()).map_or(Ok(()), |_| Err(Error::Overflow))
    }

    /// Gives all its `vectors` to `run` at once, as `c64`.
    pub fn widened(
        self,
        vectors: usize,
        run: impl FnOnce(Application<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { direction, input, mut output, watch } = self;
        let mut inputs = Vec::new();
        let input = match input {
            Array::C64(values) => values,
            _ => {
                inputs.resize(input.len(), c64::ZERO);
                ArrayMut::C64(&mut inputs).copy_from(input);
                &inputs
            }
        };
        let run = |results: &mut [c64]| {
            let [read, written] = [input.len(), results.len()].map(|len| len / vectors.max(1));
            let input = MatRef::from_column_major_slice(input, read, vectors);
            run(Application::new(
                direction,
                input,
                MatMut::from_column_major_slice_mut(results, written, vectors),
            )
            .watched(watch))
        };
        if let ArrayMut::C64(values) = output {
            values.fill(c64::ZERO);
            return run(values);
        }
        let mut results = vec![c64::ZERO; output.len()];
        run(&mut results).map(|()| output.copy_from(Array::C64(&results)))
    }

    /// Runs an `operator` that takes only `c64`. Other types are converted, a few vectors at a time.
    pub(crate) fn widened_for(self, operator: &(impl Operator + ?Sized)) -> Result<(), Error> {
        let lengths @ Lengths { read, written } = self.lengths(operator);
        let is_wide = matches!((&self.input, &self.output), (Array::C64(_), ArrayMut::C64(_)));
        let at_once = (WIDENED_VALUES / read.max(written)).clamp(2, MOST_WIDENED_VECTORS);
        let at_once = if is_wide { self.input.len() / read } else { at_once };
        self.groups(lengths, at_once).try_for_each(|group| {
            let vectors = group.input.len() / read;
            group.widened(vectors, |application| operator.run(application))
        })
    }
}

impl Application<'_> {
    /// [`Operator::run`] for an `operator` that has its own [`Operator::run_arrays`].
    #[doc(hidden)]
    pub fn as_arrays_for(self, operator: &(impl Operator + ?Sized)) -> Result<(), Error> {
        let Self { direction, input, mut output, watch } = self;
        // A matrix may have gaps between its columns, so those are packed a few at a time.
        let at_once = (WIDENED_VALUES / input.nrows().max(output.nrows())).clamp(4, 4 * MOST_WIDENED_VECTORS);
        (0..input.ncols()).step_by(at_once).try_for_each(|first| {
            let vectors = at_once.min(input.ncols() - first);
            let group = Application::new(
                direction,
                input.subcols(first, vectors),
                output.as_mut().subcols_mut(first, vectors),
            );
            group.watched(watch).as_arrays(|arrays| operator.run_arrays(arrays))
        })
    }

    /// Gives all its vectors to `run` at once, one after another.
    #[doc(hidden)]
    pub fn as_arrays(self, run: impl FnOnce(Arrays<'_>) -> Result<(), Error>) -> Result<(), Error> {
        let Self { direction, input, mut output, watch } = self;
        let run = |input: &[c64], output: &mut [c64]| {
            run(Arrays { direction, input: Array::C64(input), output: ArrayMut::C64(output), watch })
        };
        if let ([input], [output]) = (&columns(input)[..], &mut columns_mut(output.as_mut())[..]) {
            return run(input, output);
        }
        let vectors = input.ncols();
        let mut packed = vec![c64::ZERO; vectors * input.nrows()];
        MatMut::from_column_major_slice_mut(&mut packed, input.nrows(), vectors).copy_from(input);
        let mut results = vec![c64::ZERO; vectors * output.nrows()];
        run(&packed, &mut results)?;
        output.copy_from(MatRef::from_column_major_slice(&results, output.nrows(), vectors));
        Ok(())
    }
}

/// Its columns, if they are slices.
fn columns(matrix: MatRef<'_, c64>) -> Vec<&[c64]> {
    matrix.col_iter().map_while(|column| Some(column.try_as_col_major()?.as_slice())).collect()
}

fn columns_mut(matrix: MatMut<'_, c64>) -> Vec<&mut [c64]> {
    matrix.col_iter_mut().map_while(|column| Some(column.try_as_col_major_mut()?.as_slice_mut())).collect()
}

/// For vectors of the length `len`, after so many `earlier` ones.
fn require_finite(input: Array<'_>, len: usize, earlier: usize) -> Result<(), Error> {
    first_not_finite(input).map_or(Ok(()), |place| {
        Err(Error::InputNotFinite { index: place % len, vector: earlier + place / len })
    })
}

fn first_not_finite(values: Array<'_>) -> Option<usize> {
    let tasks = (0..).step_by(VALUES_PER_TASK).zip(values.chunks(VALUES_PER_TASK));
    parallel::map(tasks, |(start, values)| Some(start + values.first_not_finite()?))
        .into_iter()
        .flatten()
        .next()
}
