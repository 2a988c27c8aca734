use std::ops::Range;

use faer::{Mat, c64};

use crate::place::Place;
use crate::tasks::Tasks;
use crate::{Direction, Precision};

/// Blocks are stored in strips of this many rows, each strip column by column, so that a strip's
/// sums stay in registers while memory is read in order.
pub(crate) const STRIP: usize = 8;
/// Zeros after the last strip, so that whole registers can be loaded from any column.
pub(crate) const PADDING: usize = 2 * STRIP;

/// Real and imaginary parts in turn, or real parts alone.
#[derive(Clone, Debug)]
pub(crate) enum Values {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

/// Evaluates an expression on the buffer of either precision.
macro_rules! with_values {
    ($values:expr, $buffer:ident => $body:expr) => {
        match $values {
            $crate::factor::Values::Single($buffer) => $body,
            $crate::factor::Values::Double($buffer) => $body,
        }
    };
}
pub(crate) use with_values;

/// A block-sparse matrix. Blocks may overlap, and then add up.
#[derive(Clone)]
pub struct Factor {
    /// The shape as stored, before [`Factor::adjoint`].
    pub(crate) shape: (usize, usize),
    pub(crate) flipped: bool,
    pub(crate) places: Vec<Place>,
    pub(crate) orders: Vec<u16>,
    pub(crate) values: Values,
    pub(crate) is_real: bool,
    /// For the stored matrix, and for its adjoint.
    pub(crate) tasks: [Tasks; 2],
}

/// One block of a [`Factor`].
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    factor: &'a Factor,
    place: Place,
}

impl Factor {
    /// The number of rows.
    pub fn nrows(&self) -> usize {
        if self.flipped { self.shape.1 } else { self.shape.0 }
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        if self.flipped { self.shape.0 } else { self.shape.1 }
    }

    /// The number of entries stored.
    pub fn entries(&self) -> usize {
        (with_values!(&self.values, values => values.len()) - PADDING) / parts(self.is_real)
    }

    /// Whether it stores no imaginary parts.
    pub fn is_real(&self) -> bool {
        self.is_real
    }

    /// The memory held, with all indices.
    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + with_values!(&self.values, values => size_of_val(&values[..]))
            + size_of_val(&self.places[..])
            + size_of_val(&self.orders[..])
            + self.tasks.iter().map(Tasks::bytes).sum::<usize>()
    }

    /// How the entries are stored. Sums are always taken in `f64`.
    pub fn precision(&self) -> Precision {
        self.values.precision()
    }

    /// The blocks, in the order they were pushed.
    pub fn blocks(&self) -> impl ExactSizeIterator<Item = Block<'_>> {
        self.places.iter().map(|&place| Block { factor: self, place })
    }

    /// The conjugate transpose, without moving an entry.
    #[must_use]
    pub fn adjoint(self) -> Self {
        Self { flipped: !self.flipped, ..self }
    }

    /// The direction in which the stored blocks are used.
    pub(crate) fn stored(&self, direction: Direction) -> Direction {
        if self.flipped == (direction == Direction::Adjoint) {
            Direction::Forward
        } else {
            Direction::Adjoint
        }
    }
}

impl Values {
    pub(crate) fn precision(&self) -> Precision {
        if matches!(self, Self::Single(_)) { Precision::Single } else { Precision::Double }
    }
}

impl Block<'_> {
    /// The rows it covers.
    pub fn rows(&self) -> Range<usize> {
        self.place.ranges(self.factor.stored(Direction::Forward)).0
    }

    /// The columns it covers.
    pub fn cols(&self) -> Range<usize> {
        self.place.ranges(self.factor.stored(Direction::Forward)).1
    }

    /// Its entries, written out.
    pub fn to_dense(&self) -> Mat<c64> {
        let (rows, (units, stored)) = (usize::from(self.place.rows), self.place.columns(&self.factor.orders));
        let mut dense = Mat::zeros(rows, self.place.cols.into());
        for (row, &col) in units.iter().enumerate() {
            dense[(row, col.into())] = c64::ONE;
        }
        let value = |index: usize| with_values!(&self.factor.values, values => widen(values[index]));
        for (index, (row, col)) in storage_order(rows, stored.len()).enumerate() {
            let start = parts(self.factor.is_real) * (self.place.start + index);
            let im = if self.factor.is_real { 0.0 } else { value(start + 1) };
            dense[(row, stored[col].into())] = c64::new(value(start), im);
        }
        if self.factor.flipped { dense.adjoint().to_owned() } else { dense }
    }
}

impl std::fmt::Debug for Factor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "Factor({} × {}, {} blocks, {} entries)",
            self.nrows(),
            self.ncols(),
            self.places.len(),
            self.entries()
        )
    }
}

/// The numbers that one entry takes.
#[inline(always)]
pub(crate) const fn parts(is_real: bool) -> usize {
    if is_real { 1 } else { 2 }
}

/// The first row and the height of each strip.
#[inline(always)]
pub(crate) fn strips(rows: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..rows.div_ceil(STRIP)).map(move |strip| (strip * STRIP, STRIP.min(rows - strip * STRIP)))
}

fn storage_order(rows: usize, cols: usize) -> impl Iterator<Item = (usize, usize)> {
    strips(rows).flat_map(move |(top, height)| {
        (0..cols).flat_map(move |col| (top..top + height).map(move |row| (row, col)))
    })
}

#[inline(always)]
pub(crate) fn widen(value: impl Into<f64>) -> f64 {
    value.into()
}
