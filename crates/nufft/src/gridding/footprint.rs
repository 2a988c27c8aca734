//! The rows of cells under one window, with one bounds check for a whole plane. A check for each row
//! would take as many instructions as the arithmetic.
#![allow(unsafe_code)]

/// The cells that a window covers along the last axis.
pub(super) type Row<Cell, const ROW: usize> = [Cell; ROW];

/// The shape of a window in an array of cells.
#[derive(Clone, Copy)]
pub(super) struct Footprint<const ROW: usize> {
    planes: usize,
    /// 1, `ROW − 1` or `ROW`.
    rows: usize,
    plane_stride: usize,
    row_stride: usize,
    /// From the first cell of a plane to past its last: `(rows − 1) · row_stride + ROW`.
    plane_len: usize,
}

impl<const ROW: usize> Footprint<ROW> {
    /// For a window of `width` cells along each of `dim` axes.
    #[inline(always)]
    pub(super) fn new(dim: usize, width: usize, plane_stride: usize, row_stride: usize) -> Self {
        assert!(ROW >= 2 && (width == ROW || width == ROW - 1));
        let planes = if dim > 2 { width } else { 1 };
        let rows = if dim > 1 { width } else { 1 };
        // A length that saturates fits in no slice.
        let plane_len = (rows - 1).saturating_mul(row_stride).saturating_add(ROW);
        Self { planes, rows, plane_stride, row_stride, plane_len }
    }

    #[inline(always)]
    pub(super) fn planes(&self) -> usize {
        self.planes.min(ROW)
    }

    /// Calls `visit` with each number below `rows`, in a form that the compiler unrolls with two tests.
    #[inline(always)]
    fn for_rows(&self, mut visit: impl FnMut(usize)) {
        visit(0);
        if self.rows > 1 {
            for row in 1..ROW - 1 {
                visit(row);
            }
            if self.rows == ROW {
                visit(ROW - 1);
            }
        }
    }

    /// Gives `read` the number and the cells of each row in one `plane` of the window at `corner`.
    #[inline(always)]
    pub(super) fn read_rows<T: Copy>(
        &self,
        cells: &[T],
        corner: u32,
        plane: usize,
        mut read: impl FnMut(usize, Row<T, ROW>),
    ) {
        let first = cells[corner as usize + plane * self.plane_stride..][..self.plane_len].as_ptr();
        self.for_rows(
            #[inline(always)]
            |row| {
                // SAFETY: `row < rows`, so its `ROW` cells end within `plane_len` of `first`, which was
                // checked above. An array has the alignment of its elements.
                read(row, unsafe { first.add(row * self.row_stride).cast::<Row<T, ROW>>().read() });
            },
        );
    }

    /// The same, and replaces the cells with what `update` returns.
    #[inline(always)]
    pub(super) fn update_rows<T: Copy>(
        &self,
        cells: &mut [T],
        corner: u32,
        plane: usize,
        update: impl Fn(usize, Row<T, ROW>) -> Row<T, ROW>,
    ) {
        let first = cells[corner as usize + plane * self.plane_stride..][..self.plane_len].as_mut_ptr();
        self.for_rows(
            #[inline(always)]
            |row| {
                // SAFETY: as in `read_rows`. The slice is borrowed mutably, and only one row of it at a time.
                let cells = unsafe { &mut *first.add(row * self.row_stride).cast::<Row<T, ROW>>() };
                *cells = update(row, *cells);
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_are_those_of_plain_indexing() {
        let cells: Vec<[usize; 2]> = (0..200).map(|index| [index, 0]).collect();
        for (dim, width, rows) in [(1, 4, 1), (2, 3, 3), (3, 4, 4)] {
            let footprint = Footprint::<4>::new(dim, width, 50, 10);
            let mut starts = Vec::new();
            footprint.read_rows(&cells, 7, 1, |_, row| starts.push(row[0][0]));
            assert_eq!(starts, [57, 67, 77, 87][..rows]);

            let mut updated = cells.clone();
            footprint.update_rows(&mut updated, 7, 1, |_, row| row.map(|[index, _]| [index, 1]));
            for [index, mark] in updated {
                assert_eq!(mark == 1, starts.iter().any(|&start| (start..start + 4).contains(&index)));
            }
        }
    }

    #[test]
    #[should_panic(expected = "out of range")]
    fn a_window_past_the_end_panics() {
        Footprint::<4>::new(2, 4, 0, 10).read_rows(&[[0.0; 2]; 34], 1, 0, |_, _| ());
    }
}
