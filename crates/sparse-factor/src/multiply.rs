//! A factor times a row-major matrix of `width` columns: threads over tasks, then block by block.

use bytemuck::{cast_slice, cast_slice_mut};
use faer::c64;
use ibf_cpu::parallel;
use ibf_cpu::simd::dispatch;
use pulp::{Arch, Simd, WithSimd};

use crate::batch::StripProduct;
use crate::factor::{STRIP, parts, strips, widen, with_values};
use crate::prefetch::{LINE, Upcoming, prefetch, prefetch_ahead};
use crate::real::RealStrip;
use crate::vector::Strip;
use crate::{Direction, Factor};

/// A width above one is a multiple of this, so that rows are whole registers.
pub(crate) const BATCH_STEP: usize = 4;

/// The output values that are zeroed at a time.
const CLEARED: usize = 256;

impl Factor {
    /// It is public so that a test can compare the instruction sets.
    #[doc(hidden)]
    pub fn multiply(
        &self,
        arch: Arch,
        direction: Direction,
        width: usize,
        input: &[c64],
        mut output: &mut [c64],
    ) {
        let tasks = &self.tasks[usize::from(self.stored(direction) == Direction::Adjoint)].0;
        let parts =
            tasks.iter().filter_map(|task| Some((task, output.split_off_mut(..task.output.len() * width)?)));
        parallel::for_each(parts, |(task, output)| {
            self.multiply_part(
                arch,
                direction,
                width,
                Part { runs: &task.runs, input: (0, input), output: (task.output.start, output) },
            );
        });
    }

    pub(crate) fn multiply_part(&self, arch: Arch, direction: Direction, width: usize, part: Part<'_>) {
        with_values!(&self.values, values => {
            let job = Job { factor: self, values, width, part };
            if self.is_real { job.run::<true>(arch, direction) } else { job.run::<false>(arch, direction) }
        });
    }
}

/// Runs of blocks, and the vectors they read and overwrite, each with the position at which it starts.
pub(crate) struct Part<'a> {
    pub(crate) runs: &'a [std::ops::Range<u32>],
    pub(crate) input: (usize, &'a [c64]),
    pub(crate) output: (usize, &'a mut [c64]),
}

struct Job<'a, T> {
    factor: &'a Factor,
    values: &'a [T],
    width: usize,
    part: Part<'a>,
}

impl<T: Copy + Into<f64>> Job<'_, T> {
    fn run<const REAL: bool>(self, arch: Arch, direction: Direction) {
        match (self.factor.stored(direction), self.width > 1) {
            (Direction::Forward, false) => dispatch(arch, Run::<_, true, false, REAL>(self)),
            (Direction::Adjoint, false) => dispatch(arch, Run::<_, false, false, REAL>(self)),
            (Direction::Forward, true) => dispatch(arch, Run::<_, true, true, REAL>(self)),
            (Direction::Adjoint, true) => dispatch(arch, Run::<_, false, true, REAL>(self)),
        }
    }
}

/// A job compiled for one case: blocks are so small that deciding for each would show.
struct Run<'a, T, const FORWARD: bool, const BATCH: bool, const REAL: bool>(Job<'a, T>);

impl<T: Copy + Into<f64>, const FORWARD: bool, const BATCH: bool, const REAL: bool> WithSimd
    for Run<'_, T, FORWARD, BATCH, REAL>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Job {
            factor,
            values,
            width,
            part: Part { runs, input: (first_read, input), output: (first_written, output) },
        } = self.0;
        let (direction, width) =
            (if FORWARD { Direction::Forward } else { Direction::Adjoint }, if BATCH { width } else { 1 });
        let (mut widened, mut cleared) = (Vec::new(), 0);
        for run in runs {
            for index in run.start as usize..run.end as usize {
                let (place, later) =
                    (factor.places[index], factor.places.get(index + if BATCH { 1 } else { 4 }));
                let ((writes, reads), later) =
                    (place.ranges(direction), later.map_or(0..0, |place| place.ranges(direction).1));
                let later = later.start.saturating_sub(first_read) * width
                    ..later.end.saturating_sub(first_read) * width;
                if !BATCH {
                    (0..2).for_each(|line| prefetch(input, later.start * size_of::<c64>() + line * LINE));
                }
                // The output is zeroed just ahead of the blocks, so that it is still in the cache for them.
                let reach = (writes.end - first_written) * width;
                if reach > cleared {
                    let end = output.len().min(reach + CLEARED);
                    output[cleared..end].fill(c64::ZERO);
                    cleared = end;
                }
                let mut upcoming = Upcoming::new(input.get(later).unwrap_or_default());
                let (input, output) = (
                    &input[(reads.start - first_read) * width..],
                    &mut output[(writes.start - first_written) * width..],
                );
                let (units, columns) = place.columns(&factor.orders);
                for (row, col) in units.iter().map(|&col| usize::from(col)).enumerate() {
                    let (to, from) = if FORWARD { (row, col) } else { (col, row) };
                    output[to * width..][..width]
                        .iter_mut()
                        .zip(&input[from * width..][..width])
                        .for_each(|(out, x)| *out += x);
                }
                for (top, height) in strips(place.rows.into()) {
                    let entries = &values[parts(REAL) * (place.start + top * columns.len())..];
                    let (input, output) = if FORWARD {
                        (input, &mut output[top * width..])
                    } else {
                        (&input[top * width..], &mut *output)
                    };
                    if const { S::F64_LANES == 1 } {
                        scalar::<T, REAL>(entries, height, columns, FORWARD, width, input, output);
                    } else if BATCH {
                        let entries = widen_strip(
                            &entries[..parts(REAL) * height * columns.len()],
                            !FORWARD && !REAL,
                            &mut widened,
                        );
                        let strip = Batch::<FORWARD, REAL> {
                            entries,
                            height,
                            columns,
                            width,
                            input,
                            output,
                            upcoming: &mut upcoming,
                        };
                        strip.run(simd);
                    } else if REAL {
                        single_real::<S, T, FORWARD>(simd, entries, height, columns, input, output);
                    } else if units.is_empty() {
                        single::<S, T, FORWARD, true>(simd, entries, height, columns, input, output);
                    } else {
                        single::<S, T, FORWARD, false>(simd, entries, height, columns, input, output);
                    }
                }
            }
        }
        output[cleared..].fill(c64::ZERO);
    }
}

/// One strip, in `f64`, against a batch.
struct Batch<'a, 'b, const FORWARD: bool, const REAL: bool> {
    entries: &'a [f64],
    height: usize,
    columns: &'a [u16],
    width: usize,
    input: &'a [c64],
    output: &'a mut [c64],
    upcoming: &'a mut Upcoming<'b>,
}

impl<const FORWARD: bool, const REAL: bool> Batch<'_, '_, FORWARD, REAL> {
    /// It is not inlined, so that both precisions of the entries share one copy.
    #[inline(never)]
    fn run<S: Simd>(self, simd: S) {
        simd.vectorize(self);
    }
}

impl<const FORWARD: bool, const REAL: bool> WithSimd for Batch<'_, '_, FORWARD, REAL> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { entries, height, columns, width, input, output, upcoming } = self;
        let (input, output, width) = (cast_slice(input), cast_slice_mut(output), 2 * width / S::F64_LANES);
        let (row, col) = (|row: usize| row, |index: usize| usize::from(columns[index]));
        if FORWARD {
            StripProduct::<_, _, _, REAL> {
                entries,
                strides: (1, height),
                shape: (height, columns.len()),
                out: row,
                inn: col,
                width,
                input,
                output,
            }
            .run(simd, upcoming);
        } else {
            StripProduct::<_, _, _, REAL> {
                entries,
                strides: (height, 1),
                shape: (columns.len(), height),
                out: col,
                inn: row,
                width,
                input,
                output,
            }
            .run(simd, upcoming);
        }
    }
}

/// One strip against one vector, in as many registers as its height needs.
#[inline(always)]
fn single<S: Simd, T: Copy + Into<f64>, const FORWARD: bool, const DENSE: bool>(
    simd: S,
    entries: &[T],
    height: usize,
    columns: &[u16],
    input: &[c64],
    output: &mut [c64],
) {
    macro_rules! with_registers {
        ($($count:literal)*) => {
            match (2 * height).div_ceil(S::F64_LANES) {
                $($count if const { $count * S::F64_LANES <= 16 } => {
                    let strip = Strip::<T, $count, DENSE> { entries, height, columns };
                    if FORWARD { strip.forward(simd, input, output) } else { strip.adjoint(simd, input, output) }
                })*
                _ => unreachable!("a strip has at most eight rows"),
            }
        };
    }
    with_registers!(1 2 3 4 5 6 7 8);
}

/// The same for real entries.
#[inline(always)]
fn single_real<S: Simd, T: Copy + Into<f64>, const FORWARD: bool>(
    simd: S,
    entries: &[T],
    height: usize,
    columns: &[u16],
    input: &[c64],
    output: &mut [c64],
) {
    macro_rules! with_registers {
        ($($count:literal)*) => {
            $(if const { $count * S::F64_LANES == STRIP } {
                let strip = RealStrip::<T, $count> { entries, height, columns };
                if FORWARD { strip.forward(simd, input, output) } else { strip.adjoint(simd, input, output) }
            })*
        };
    }
    with_registers!(1 2 4);
}

/// The entries in `f64`, so that a batch converts each only once.
#[inline(always)]
fn widen_strip<'a, T: Copy + Into<f64>>(
    entries: &[T],
    conjugate: bool,
    widened: &'a mut Vec<f64>,
) -> &'a [f64] {
    prefetch_ahead(entries, entries.len());
    widened.resize(widened.len().max(entries.len()), 0.0);
    for (index, (wide, &value)) in widened.iter_mut().zip(entries).enumerate() {
        *wide = if conjugate && index % 2 == 1 { -widen(value) } else { widen(value) };
    }
    &widened[..entries.len()]
}

fn scalar<T: Copy + Into<f64>, const REAL: bool>(
    strip: &[T],
    height: usize,
    columns: &[u16],
    forward: bool,
    width: usize,
    input: &[c64],
    output: &mut [c64],
) {
    for (column, &col) in strip.chunks(parts(REAL) * height).zip(columns) {
        for (row, entry) in column.chunks_exact(parts(REAL)).enumerate() {
            let entry = c64::new(widen(entry[0]), if REAL { 0.0 } else { widen(entry[1]) });
            let (to, from, entry) =
                if forward { (row, col.into(), entry) } else { (col.into(), row, entry.conj()) };
            output[to * width..][..width]
                .iter_mut()
                .zip(&input[from * width..])
                .for_each(|(out, x)| *out += entry * x);
        }
    }
}
