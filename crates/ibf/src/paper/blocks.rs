use faer::linalg::matmul::matmul;
use faer::traits::Conjugate;
use faer::{Accum, MatMut, MatRef, Par, c64};

/// Small matrices in one buffer, by index. They may be set in any order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Blocks {
    entries: Vec<c64>,
    /// The start, rows and columns of each.
    shapes: Vec<(usize, usize, usize)>,
}

impl Blocks {
    pub(crate) fn new(count: usize) -> Self {
        Self { entries: Vec::new(), shapes: vec![(0, 0, 0); count] }
    }

    /// Forgets all matrices, but keeps their memory.
    pub(crate) fn reset(&mut self, count: usize) {
        self.entries.clear();
        self.shapes.clear();
        self.shapes.resize(count, (0, 0, 0));
    }

    pub(crate) fn len(&self) -> usize {
        self.shapes.len()
    }

    pub(crate) fn entries(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn get(&self, index: usize) -> MatRef<'_, c64> {
        let (start, rows, cols) = self.shapes[index];
        MatRef::from_column_major_slice(&self.entries[start..start + rows * cols], rows, cols)
    }

    /// Makes matrix `index` zero, of this shape.
    pub(crate) fn zeros(&mut self, index: usize, rows: usize, cols: usize) -> MatMut<'_, c64> {
        let start = self.entries.len();
        self.shapes[index] = (start, rows, cols);
        self.entries.resize(start + rows * cols, c64::ZERO);
        MatMut::from_column_major_slice_mut(&mut self.entries[start..], rows, cols)
    }

    pub(crate) fn set_with(
        &mut self,
        index: usize,
        (rows, cols): (usize, usize),
        entry: impl Fn(usize, usize) -> c64,
    ) {
        self.shapes[index] = (self.entries.len(), rows, cols);
        (0..cols).for_each(|col| self.entries.extend((0..rows).map(|row| entry(row, col))));
    }

    pub(crate) fn set(&mut self, index: usize, matrix: MatRef<'_, c64>) {
        self.set_with(index, matrix.shape(), |row, col| matrix[(row, col)]);
    }

    /// All matrices as one, if they have this many `rows` and were set in order.
    pub(crate) fn side_by_side(&self, rows: usize) -> MatRef<'_, c64> {
        MatRef::from_column_major_slice(&self.entries, rows, self.shapes.iter().map(|shape| shape.2).sum())
    }

    pub(crate) fn shrink(mut self) -> Self {
        self.entries.shrink_to_fit();
        self
    }
}

/// `out = left · right`.
pub(crate) fn multiply(
    out: MatMut<'_, c64>,
    left: MatRef<'_, c64>,
    right: MatRef<'_, impl Conjugate<Canonical = c64>>,
) {
    matmul(out, Accum::Replace, left, right, c64::ONE, Par::Seq);
}
