use faer::{MatRef, c64};

use crate::factor::{PADDING, Values, parts, strips, with_values};
use crate::place::{MAX_SIDE, Place};
use crate::tasks::Tasks;
use crate::{Direction, Error, Factor, Precision, at_most, equal};

/// The most rows or columns in a factor.
const MAX_SIZE: usize = u32::MAX as usize;

/// Collects the blocks of a [`Factor`]. Push them in the order they are best read: neighbours that
/// share rows or columns one after another.
#[derive(Clone, Debug)]
pub struct FactorBuilder {
    pub(crate) places: Vec<Place>,
    pub(crate) orders: Vec<u16>,
    pub(crate) values: Values,
    pub(crate) is_real: bool,
}

impl FactorBuilder {
    /// A builder with no blocks.
    pub fn new(precision: Precision) -> Self {
        let values = if precision == Precision::Single {
            Values::Single(Vec::new())
        } else {
            Values::Double(Vec::new())
        };
        Self { places: Vec::new(), orders: Vec::new(), values, is_real: false }
    }

    /// The same, but while all entries are real, their imaginary parts take no memory and no time.
    pub fn real_if_possible(precision: Precision) -> Self {
        Self { is_real: true, ..Self::new(precision) }
    }

    /// Adds `block` with its first entry at `(row, col)`. One over 8192 on a side is cut into pieces.
    pub fn push_dense(&mut self, row: usize, col: usize, block: MatRef<'_, c64>) -> Result<(), Error> {
        check_corner(row.saturating_add(block.nrows()), col.saturating_add(block.ncols()))?;
        let blocks = self.places.len();
        for top in (0..block.nrows()).step_by(MAX_SIDE) {
            for left in (0..block.ncols()).step_by(MAX_SIDE) {
                let piece = block.submatrix(
                    top,
                    left,
                    MAX_SIDE.min(block.nrows() - top),
                    MAX_SIDE.min(block.ncols() - left),
                );
                self.push(row + top, col + left, piece.ncols(), Place::DENSE, piece);
            }
        }
        self.keep_if_finite(blocks)
    }

    /// Adds the block `[I | T] P` with its first entry at `(row, col)`, storing only T and P: column
    /// `k` of `[I | T]` becomes column `order[k]` of the block. It may have up to 8192 columns.
    pub fn push_interpolative(
        &mut self,
        row: usize,
        col: usize,
        order: &[u32],
        t: MatRef<'_, c64>,
    ) -> Result<(), Error> {
        equal("the length of the column order", order.len(), t.nrows() + t.ncols())?;
        at_most("the width of an interpolative block", order.len(), MAX_SIDE)?;
        check_corner(row.saturating_add(t.nrows()), col.saturating_add(order.len()))?;
        check_permutation(order)?;
        at_most("the number of permuted columns", self.orders.len() + order.len(), MAX_SIZE - 1)?;
        if t.nrows() > 0 {
            self.push(row, col, order.len(), self.orders.len() as u32, t);
            self.keep_if_finite(self.places.len() - 1)?;
            self.orders.extend(order.iter().map(|&index| index as u16));
        }
        Ok(())
    }

    /// Adds the blocks of `other`, moved down by `rows` and right by `cols`. Threads can so fill a
    /// builder each.
    pub fn append(&mut self, other: &Self, rows: usize, cols: usize) -> Result<(), Error> {
        let (bottom, right) = other.corner();
        check_corner(rows.saturating_add(bottom), cols.saturating_add(right))?;
        at_most("the number of permuted columns", self.orders.len() + other.orders.len(), MAX_SIZE - 1)?;
        let (start, order) = (self.entries(), self.orders.len() as u32);
        if !other.is_real {
            self.make_complex();
        }
        let lacks_parts = other.is_real && !self.is_real;
        match (&mut self.values, &other.values) {
            (Values::Single(values), Values::Single(more)) => extend(values, more, lacks_parts),
            (Values::Double(values), Values::Double(more)) => extend(values, more, lacks_parts),
            _ => return Err(Error::Invalid("the builders differ in precision; give both the same")),
        }
        self.orders.extend_from_slice(&other.orders);
        self.places.extend(other.places.iter().map(|place| Place {
            row: place.row + rows as u32,
            col: place.col + cols as u32,
            order: place.order.saturating_add(order),
            start: place.start + start,
            ..*place
        }));
        Ok(())
    }

    /// The memory that the blocks take so far.
    pub fn bytes(&self) -> usize {
        with_values!(&self.values, values => size_of_val(&values[..]))
            + size_of_val(&self.places[..])
            + size_of_val(&self.orders[..])
    }

    /// The `rows × cols` factor that holds the blocks.
    pub fn finish(mut self, rows: usize, cols: usize) -> Result<Factor, Error> {
        check_corner(rows, cols)?;
        at_most("the number of blocks", self.places.len(), MAX_SIZE)?;
        let (bottom, right) = self.corner();
        at_most("the number of rows that the blocks reach", bottom, rows)?;
        at_most("the number of columns that the blocks reach", right, cols)?;
        with_values!(&mut self.values, values => *values = ibf_cpu::pages::settled(std::mem::take(values), PADDING));
        self.places.shrink_to_fit();
        self.orders.shrink_to_fit();
        let tasks = [
            Tasks::new(&self.places, Direction::Forward, rows),
            Tasks::new(&self.places, Direction::Adjoint, cols),
        ];
        Ok(Factor {
            shape: (rows, cols),
            flipped: false,
            places: self.places,
            orders: self.orders,
            values: self.values,
            is_real: self.is_real,
            tasks,
        })
    }

    fn entries(&self) -> usize {
        with_values!(&self.values, values => values.len()) / parts(self.is_real)
    }

    fn make_complex(&mut self) {
        if std::mem::take(&mut self.is_real) {
            with_values!(&mut self.values, values => {
                let real = std::mem::take(values);
                extend(values, &real, true);
            });
        }
    }

    fn corner(&self) -> (usize, usize) {
        let ranges = self.places.iter().map(|place| place.ranges(Direction::Forward));
        ranges.fold((0, 0), |(bottom, right), (rows, cols)| (bottom.max(rows.end), right.max(cols.end)))
    }

    fn push(&mut self, row: usize, col: usize, cols: usize, order: u32, stored: MatRef<'_, c64>) {
        if self.is_real && stored.col_iter().any(|column| column.iter().any(|entry| entry.im != 0.0)) {
            self.make_complex();
        }
        let (start, rows, parts) = (self.entries(), stored.nrows(), parts(self.is_real));
        self.places.push(Place {
            row: row as u32,
            col: col as u32,
            rows: rows as u16,
            cols: cols as u16,
            order,
            start,
        });
        with_values!(&mut self.values, values => {
            values.resize(parts * (start + rows * stored.ncols()), 0.0);
            let mut slots = values[parts * start..].chunks_exact_mut(parts);
            for (top, height) in strips(rows) {
                for column in stored.subrows(top, height).col_iter() {
                    for (entry, slot) in column.iter().zip(&mut slots) {
                        // In a slot of one number, the real part is written last.
                        slot[parts - 1] = entry.im as _;
                        slot[0] = entry.re as _;
                    }
                }
            }
        });
    }

    /// Takes back the blocks from `first` on if an entry is not finite.
    fn keep_if_finite(&mut self, first: usize) -> Result<(), Error> {
        let start = parts(self.is_real) * self.places.get(first).map_or(self.entries(), |place| place.start);
        if with_values!(&self.values, values => values[start..].iter().fold(true, |all, value| all & value.is_finite()))
        {
            return Ok(());
        }
        self.places.truncate(first);
        with_values!(&mut self.values, values => values.truncate(start));
        Err(Error::NotFinite)
    }
}

/// Appends `more`, with a zero after each number if it `lacks_parts`.
fn extend<T: Copy + Default>(values: &mut Vec<T>, more: &[T], lacks_parts: bool) {
    if lacks_parts {
        values.extend(more.iter().flat_map(|&re| [re, T::default()]));
    } else {
        values.extend_from_slice(more);
    }
}

fn check_corner(rows: usize, cols: usize) -> Result<(), Error> {
    at_most("the number of rows or columns", rows.max(cols), MAX_SIZE)
}

/// `order` has at most [`MAX_SIDE`] items.
pub(crate) fn check_permutation<T: Copy + Into<u32>>(order: &[T]) -> Result<(), Error> {
    let mut seen = [0u64; MAX_SIDE / 64];
    for index in order.iter().map(|&index| index.into() as usize) {
        if index >= order.len() || seen[index / 64] >> (index % 64) & 1 == 1 {
            return Err(Error::Invalid("a column order must hold each column of its block once"));
        }
        seen[index / 64] |= 1 << (index % 64);
    }
    Ok(())
}
