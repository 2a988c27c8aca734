use std::ops::Range;

use crate::MAX_DIM;

/// A borrowed run of points, stored axis by axis so that loops over points vectorise.
#[derive(Clone, Copy, Debug)]
pub struct Coords<'a> {
    values: &'a [f64],
    stride: usize,
    len: usize,
    dim: usize,
}

impl<'a> Coords<'a> {
    /// One point.
    pub fn single(point: &'a [f64]) -> Self {
        Self { values: point, stride: 1, len: 1, dim: point.len() }
    }

    /// The number of points.
    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    /// Whether there are no points.
    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// The number of coordinates of each point.
    #[inline]
    pub fn dim(self) -> usize {
        self.dim
    }

    /// Coordinate `axis` of every point.
    #[inline]
    pub fn axis(self, axis: usize) -> &'a [f64] {
        &self.values[axis * self.stride..][..self.len]
    }

    /// Point `index`, padded with zeros past [`Coords::dim`].
    #[inline]
    pub fn point(self, index: usize) -> [f64; MAX_DIM] {
        std::array::from_fn(|axis| if axis < self.dim { self.axis(axis)[index] } else { 0.0 })
    }

    /// The points in `range`.
    #[inline]
    pub fn slice(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.len, "points {range:?} of {}", self.len);
        Self { values: &self.values[range.start..], len: range.len(), ..self }
    }

    /// Consecutive runs of at most `size` points, each with the index of its first point.
    pub fn chunks(self, size: usize) -> impl Iterator<Item = (usize, Self)> {
        (0..self.len).step_by(size).map(move |start| (start, self.slice(start..self.len.min(start + size))))
    }

    /// A copy of the points at `indices`.
    pub fn select(self, indices: &[u32]) -> CoordsBuf {
        CoordsBuf::from_axes(self.dim, |axis, out| {
            let values = self.axis(axis);
            out.extend(indices.iter().map(|&index| values[index as usize]));
        })
    }

    /// The number of values along each axis, if the points are a tensor grid listed with the last
    /// axis fastest.
    pub fn tensor_shape(self) -> Option<Vec<usize>> {
        let mut shape = Vec::with_capacity(self.dim);
        let mut period = self.len;
        for axis in 0..self.dim {
            let values = self.axis(axis);
            let first = values.first()?;
            let run = if axis + 1 == self.dim {
                1
            } else {
                values[..period].iter().take_while(|v| *v == first).count().max(1)
            };
            let (head, rest) = values.split_at(period);
            let regular = period.is_multiple_of(run)
                && head.chunks(run).all(|run| run.iter().all(|value| *value == run[0]))
                && rest.chunks(period).all(|again| again == head);
            if !regular {
                return None;
            }
            shape.push(period / run);
            period = run;
        }
        Some(shape)
    }
}

/// Owned points, stored axis by axis. Unlike [`Points`](crate::Points) they are not checked, and the
/// buffer can be refilled without allocating.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CoordsBuf {
    values: Vec<f64>,
    len: usize,
    dim: usize,
}

impl CoordsBuf {
    /// Points whose coordinates `append(axis, out)` appends, one axis after another.
    ///
    /// # Panics
    /// If the axes differ in length.
    pub fn from_axes(dim: usize, append: impl FnMut(usize, &mut Vec<f64>)) -> Self {
        let mut buffer = Self::default();
        buffer.refill(dim, append);
        buffer
    }

    /// Points of `dim` coordinates each, which `rows` lists one after another.
    pub(crate) fn from_rows(dim: usize, rows: &[f64]) -> Self {
        /// The rows that are read at a time, which then stay in the cache for all axes.
        const AT_A_TIME: usize = 1024;
        let (mut values, len) = (ibf_cpu::pages::zeros(rows.len()), rows.len() / dim);
        for (first, rows) in (0..).step_by(AT_A_TIME).zip(rows.chunks(AT_A_TIME * dim)) {
            for axis in 0..dim {
                let column = values[axis * len + first..].iter_mut();
                column.zip(rows.chunks_exact(dim)).for_each(|(value, row)| *value = row[axis]);
            }
        }
        Self { values, len, dim }
    }

    /// Replaces the points, as [`CoordsBuf::from_axes`] would make them.
    pub fn refill(&mut self, dim: usize, mut append: impl FnMut(usize, &mut Vec<f64>)) {
        self.values.clear();
        (self.dim, self.len) = (dim, 0);
        for axis in 0..dim {
            append(axis, &mut self.values);
            if axis == 0 {
                self.len = self.values.len();
                self.values.reserve_exact((dim - 1) * self.len);
            }
            assert_eq!(self.values.len(), (axis + 1) * self.len, "axes differ in length");
        }
    }

    /// The points, borrowed.
    #[inline]
    pub fn view(&self) -> Coords<'_> {
        Coords { values: &self.values, stride: self.len, len: self.len, dim: self.dim }
    }
}
