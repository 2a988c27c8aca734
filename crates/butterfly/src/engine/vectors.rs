//! The caller's vectors, as one tile sees them.

use std::ops::Range;
use std::sync::Mutex;

use ibf_kernel::{MatMut, MatRef, c64};
use rayon::prelude::*;

use super::scratch::lock;

pub(crate) struct Vectors<'a, 'b> {
    input: MatRef<'a, c64>,
    pub(crate) reads: &'a [u32],
    /// A tile adds to each entry once, so the order in which threads arrive does not matter.
    output: Mutex<MatMut<'b, c64>>,
    pub(crate) writes: &'a [u32],
    /// For each vector, the factor on what is read, and two on what is written: their product may overflow.
    scales: Vec<[f64; 3]>,
}

impl<'a, 'b> Vectors<'a, 'b> {
    pub(crate) fn new(
        (input, reads): (MatRef<'a, c64>, &'a [u32]),
        (output, writes): (MatMut<'b, c64>, &'a [u32]),
    ) -> Self {
        Self { input, reads, output: Mutex::new(output), writes, scales: vec![[1.0; 3]; input.ncols()] }
    }

    pub(crate) fn count(&self) -> usize {
        self.input.ncols()
    }

    /// Brings the largest value that is read of each vector near 1, for a kernel that is scaled by
    /// `amplitude`. What is written is scaled back.
    pub(crate) fn normalise(&mut self, amplitude: f64) {
        for (scales, column) in self.scales.iter_mut().zip(self.input.col_iter()) {
            let size = |index: usize| column[index].re.abs().max(column[index].im.abs());
            let whole = self.reads.len() == column.nrows();
            let largest = (0..self.reads.len())
                .into_par_iter()
                .with_min_len(1 << 15)
                .map(|point| size(if whole { point } else { self.reads[point] as usize }).to_bits())
                .max();
            let scale = inverse_power_of_two(f64::from_bits(largest.unwrap_or(0)));
            *scales = [scale, 1.0 / scale, 1.0 / amplitude];
        }
    }

    /// The input of one vector, by point.
    #[inline]
    pub(crate) fn reader(&self, vector: usize) -> impl Fn(usize) -> c64 {
        let (column, reads, scale) = (self.input.col(vector), self.reads, self.scales[vector][0]);
        move |point| column[reads[point] as usize] * scale
    }

    /// Adds values, each with its point, to the output of one vector.
    pub(crate) fn add_at(&self, vector: usize, values: impl Iterator<Item = (usize, c64)>) {
        let (mut output, [_, first, second]) = (lock(&self.output), self.scales[vector]);
        let mut column = output.as_mut().col_mut(vector);
        values.for_each(|(point, value)| column[self.writes[point] as usize] += value * first * second);
    }

    /// Adds `values`, an array `[vector][point]`, to the output at `points`.
    pub(crate) fn add(&self, points: Range<usize>, values: &[c64]) {
        for (vector, values) in values.chunks_exact(points.len()).enumerate() {
            self.add_at(vector, points.clone().zip(values.iter().copied()));
        }
    }
}

/// About `1 / size`, as a factor that rounds nothing and can itself be inverted.
pub(crate) fn inverse_power_of_two(size: f64) -> f64 {
    if size > 0.0 { (-size.log2().round().clamp(-1000.0, 1000.0)).exp2() } else { 1.0 }
}
