//! A factor times a row-major matrix of `width` columns: threads over tasks, then block by block.

use bytemuck::{cast_slice, cast_slice_mut};
use faer::c64;
use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use crate::batch::Tile;
use crate::factor::{Place, strips, widen, with_values};
use crate::tasks::Task;
use crate::{Direction, Factor, vector};

/// A width above one is a multiple of this, so that rows are whole registers.
pub(crate) const BATCH_STEP: usize = 4;

impl Factor {
    pub(crate) fn multiply(
        &self,
        arch: Arch,
        direction: Direction,
        width: usize,
        input: &[c64],
        mut output: &mut [c64],
    ) {
        let direction = self.stored(direction);
        let tasks = &self.tasks[usize::from(direction == Direction::Adjoint)].0;
        let parts: Vec<_> = tasks
            .iter()
            .filter_map(|task| Some((task, output.split_off_mut(..task.output.len() * width)?)))
            .collect();
        parts.into_par_iter().with_max_len(1).for_each(|(task, output)| {
            output.fill(c64::ZERO);
            with_values!(&self.values, values => arch.dispatch(Job { factor: self, values, task, direction, width, input, output }));
        });
    }
}

struct Job<'a, T> {
    factor: &'a Factor,
    values: &'a [T],
    task: &'a Task,
    direction: Direction,
    width: usize,
    input: &'a [c64],
    output: &'a mut [c64],
}

impl<T: Copy + Into<f64>> WithSimd for Job<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let mut widened = Vec::new();
        for run in &self.task.runs {
            for &place in &self.factor.places[run.start as usize..run.end as usize] {
                self.block(simd, place, &mut widened);
            }
        }
    }
}

impl<T: Copy + Into<f64>> Job<'_, T> {
    #[inline(always)]
    fn block<S: Simd>(&mut self, simd: S, place: Place, widened: &mut Vec<f64>) {
        let (width, forward) = (self.width, self.direction == Direction::Forward);
        let (writes, reads) = place.ranges(self.direction);
        let input = &self.input[reads.start * width..];
        let output = &mut self.output[(writes.start - self.task.output.start) * width..];
        let (units, columns) = place.columns(&self.factor.orders);
        for (row, col) in units.iter().map(|&col| usize::from(col)).enumerate() {
            let (to, from) = if forward { (row, col) } else { (col, row) };
            if width == 1 {
                output[to] += input[from];
            } else {
                output[to * width..][..width]
                    .iter_mut()
                    .zip(&input[from * width..])
                    .for_each(|(out, x)| *out += x);
            }
        }
        for (top, height) in strips(place.rows.into()) {
            let strip = &self.values[place.start + 2 * top * columns.len()..];
            let rows = top * width..(top + height) * width;
            let (input, output) =
                if forward { (input, &mut output[rows]) } else { (&input[rows], &mut *output) };
            if S::F64_LANES == 1 {
                scalar(strip, height, columns, forward, width, input, output);
            } else if width == 1 {
                macro_rules! with_registers {
                    ($($count:literal)*) => {
                        match (2 * height).div_ceil(S::F64_LANES) {
                            $($count if const { $count * S::F64_LANES <= 16 } => match forward {
                                true => vector::forward::<S, T, $count>(simd, strip, columns, input, output),
                                false => vector::adjoint::<S, T, $count>(simd, strip, columns, input, output),
                            },)*
                            _ => scalar(strip, height, columns, forward, width, input, output),
                        }
                    };
                }
                with_registers!(1 2 3 4 5 6 7 8);
            } else {
                widened.resize(widened.len().max(2 * height * columns.len()), 0.0);
                let entries = widened[..2 * height * columns.len()].as_chunks_mut::<2>().0;
                let sign = if forward { 1.0 } else { -1.0 };
                for (wide, &[re, im]) in entries.iter_mut().zip(strip.as_chunks::<2>().0) {
                    *wide = [widen(re), sign * widen(im)];
                }
                let (input, output, width) =
                    (cast_slice(input), cast_slice_mut(output), 2 * width / S::F64_LANES);
                let (row, col) = (|row: usize| row, |index: usize| usize::from(columns[index]));
                if forward {
                    Tile {
                        entries,
                        strides: (1, height),
                        shape: (height, columns.len()),
                        out: row,
                        inn: col,
                        width,
                        input,
                        output,
                    }
                    .run(simd);
                } else {
                    Tile {
                        entries,
                        strides: (height, 1),
                        shape: (columns.len(), height),
                        out: col,
                        inn: row,
                        width,
                        input,
                        output,
                    }
                    .run(simd);
                }
            }
        }
    }
}

fn scalar<T: Copy + Into<f64>>(
    strip: &[T],
    height: usize,
    columns: &[u16],
    forward: bool,
    width: usize,
    input: &[c64],
    output: &mut [c64],
) {
    for (column, &col) in strip.as_chunks::<2>().0.chunks(height).zip(columns) {
        for (row, &[re, im]) in column.iter().enumerate() {
            let entry = c64::new(widen(re), widen(im));
            let (to, from, entry) =
                if forward { (row, col.into(), entry) } else { (col.into(), row, entry.conj()) };
            output[to * width..][..width]
                .iter_mut()
                .zip(&input[from * width..])
                .for_each(|(out, x)| *out += entry * x);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{FactorBuilder, Mat, Precision};

    #[test]
    fn every_instruction_set_agrees_with_the_scalar_path() {
        let mut sets = vec![Arch::new()];
        #[cfg(target_arch = "x86_64")]
        sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
        for precision in [Precision::Single, Precision::Double] {
            let mut builder = FactorBuilder::new(precision);
            for rows in 1..20 {
                let block = Mat::from_fn(rows, 21 - rows, |i, j| c64::cis((i * j + rows) as f64));
                builder.push_dense(rows, 3, block.as_ref()).unwrap();
                builder
                    .push_interpolative(2, rows, &(0..21).rev().collect::<Vec<_>>(), block.as_ref())
                    .unwrap();
            }
            let factor = builder.finish(40, 40).unwrap();
            for (direction, width) in
                [Direction::Forward, Direction::Adjoint].into_iter().flat_map(|d| [(d, 1), (d, 28)])
            {
                let input: Vec<c64> = (0..40 * width).map(|k| c64::cis((k * k) as f64)).collect();
                let run = |arch| {
                    let mut output = vec![c64::new(f64::NAN, 1.0); input.len()];
                    factor.multiply(arch, direction, width, &input, &mut output);
                    output
                };
                let scalar = run(Arch::Scalar);
                assert!(
                    sets.iter()
                        .all(|&arch| run(arch).iter().zip(&scalar).all(|(a, b)| (a - b).norm() < 1e-12))
                );
            }
        }
    }
}
