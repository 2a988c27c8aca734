//! The caller's vectors, as one tile sees them.

use std::ops::Range;
use std::sync::Mutex;

use ibf_cpu::parallel;
use ibf_cpu::precision::power_of_two_near;
use ibf_kernel::{MatMut, MatRef, c64};

use super::scratch::lock;

/// A pass over the input is shared among threads in parts of this many points.
const POINTS_PER_TASK: usize = 1 << 15;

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
            let whole = self.reads.len() == column.nrows();
            let of_task = |(task, reads): (usize, &[u32])| {
                let points = (task * POINTS_PER_TASK..).zip(reads);
                let values = points.map(|(point, &read)| column[if whole { point } else { read as usize }]);
                values.map(|value| value.re.abs().max(value.im.abs()).to_bits()).max()
            };
            let largest =
                parallel::map(self.reads.chunks(POINTS_PER_TASK).enumerate(), of_task).into_iter().max();
            let scale = power_of_two_near(f64::from_bits(largest.flatten().unwrap_or(0))).recip();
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
