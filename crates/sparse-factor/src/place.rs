//! The place of one block.

use std::ops::Range;

use crate::Direction;

/// The most rows or columns in a block.
pub(crate) const MAX_SIDE: usize = 8192;

/// The column order of a dense block.
static IDENTITY: [u16; MAX_SIDE] = {
    let mut table = [0; MAX_SIDE];
    let mut index = 0;
    while index < MAX_SIDE {
        table[index] = index as u16;
        index += 1;
    }
    table
};

/// Where a block lies in the matrix and in storage.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) row: u32,
    pub(crate) col: u32,
    pub(crate) rows: u16,
    pub(crate) cols: u16,
    /// Where its column order starts, or [`Place::DENSE`].
    pub(crate) order: u32,
    /// How many entries are stored before it.
    pub(crate) start: usize,
}

impl Place {
    pub(crate) const DENSE: u32 = u32::MAX;

    /// The columns that hold a single one and are not stored, and those that are stored.
    #[inline(always)]
    pub(crate) fn columns(self, orders: &[u16]) -> (&[u16], &[u16]) {
        if self.order == Self::DENSE {
            (&[], &IDENTITY[..self.cols.into()])
        } else {
            orders[self.order as usize..][..self.cols.into()].split_at(self.rows.into())
        }
    }

    pub(crate) fn entries(self) -> usize {
        usize::from(self.rows)
            * usize::from(if self.order == Self::DENSE { self.cols } else { self.cols - self.rows })
    }

    /// The positions it writes, and those it reads.
    #[inline(always)]
    pub(crate) fn ranges(self, direction: Direction) -> (Range<usize>, Range<usize>) {
        let range = |start: u32, len: u16| start as usize..start as usize + usize::from(len);
        let (rows, cols) = (range(self.row, self.rows), range(self.col, self.cols));
        if direction == Direction::Forward { (rows, cols) } else { (cols, rows) }
    }
}
