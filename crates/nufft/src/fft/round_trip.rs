//! A padded FFT, a product with a spectrum, and an FFT back.
//!
//! Only the first axis is transformed for the whole array. Each of its frequencies has a *slab* of the other axes, which then goes there
//! and back while it is in the cache. So the padded array is never held whole.

use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::Fft;
use ibf_fft::FftDirection::{Forward, Inverse};
use num_complex::Complex;

use super::lines::with_lines;
use super::{Axis, BoxFft, Sink, Size, Source, Span};
use crate::simd::InstructionSet;
use crate::tuning::VALUES_PER_TASK;

/// A value for each frequency, with the last axis fastest.
#[derive(Clone, Copy)]
pub(crate) enum Spectrum<'a, T> {
    Real(&'a [T]),
    Complex(&'a [Complex<T>]),
    Conjugated(&'a [Complex<T>]),
}

impl<T: Real> Spectrum<'_, T> {
    fn after(self, skipped: usize) -> Self {
        match self {
            Self::Real(values) => Self::Real(&values[skipped..]),
            Self::Complex(values) => Self::Complex(&values[skipped..]),
            Self::Conjugated(values) => Self::Conjugated(&values[skipped..]),
        }
    }

    #[inline(always)]
    fn multiply(self, values: &mut [Complex<T>]) {
        let values = values.iter_mut();
        match self {
            Self::Real(factors) => values.zip(factors).for_each(|(value, &factor)| *value *= factor),
            Self::Complex(factors) => values.zip(factors).for_each(|(value, &factor)| *value *= factor),
            Self::Conjugated(factors) => {
                values.zip(factors).for_each(|(value, factor)| *value *= factor.conj())
            }
        }
    }
}

/// The length of one axis on each side, and that of its FFT.
#[derive(Clone, Copy)]
pub(crate) struct Lens {
    pub(crate) input: usize,
    pub(crate) output: usize,
    pub(crate) size: Size,
}

pub(crate) struct RoundTrip<T> {
    /// Along the first axis.
    there: BoxFft<T>,
    back: BoxFft<T>,
    frequencies: usize,
    slabs: Option<Slabs<T>>,
    instructions: InstructionSet,
}

struct Slabs<T> {
    /// The values of one as it is read, as it is written, and at all its frequencies.
    inputs: usize,
    outputs: usize,
    cells: usize,
    kind: Kind<T>,
}

enum Kind<T> {
    Row { there: Arc<dyn Fft<T>>, back: Arc<dyn Fft<T>> },
    Sheet(Box<RoundTrip<T>>),
}

impl<T: Real> RoundTrip<T> {
    /// It leaves a factor of the number of frequencies.
    pub(crate) fn new(axes: &[Lens], instructions: InstructionSet) -> Self {
        let (Lens { input, output, size }, rest) = (axes[0], &axes[1..]);
        let axis = |len: usize| Axis::plain(size, Span::from_zero(len), Span::from_zero(size.len()));
        let slabs = (!rest.is_empty()).then(|| {
            let fft = |direction| ibf_fft::plan(rest[0].size.len(), direction, instructions.0);
            Slabs {
                inputs: rest.iter().map(|lens| lens.input).product(),
                outputs: rest.iter().map(|lens| lens.output).product(),
                cells: rest.iter().map(|lens| lens.size.len()).product(),
                kind: match rest {
                    [_] => Kind::Row { there: fft(Forward), back: fft(Inverse) },
                    _ => Kind::Sheet(Box::new(Self::new(rest, instructions))),
                },
            }
        });
        let (there, back) = match &slabs {
            Some(slabs) => (
                BoxFft::of_columns(axis(input), slabs.inputs, Forward, instructions),
                BoxFft::of_columns(axis(output).reversed(), slabs.outputs, Inverse, instructions),
            ),
            None => (
                BoxFft::new(&[axis(input)], Forward, instructions),
                BoxFft::new(&[axis(output).reversed()], Inverse, instructions),
            ),
        };
        Self { there, back, frequencies: size.len(), slabs, instructions }
    }

    /// The lengths of the two buffers that it takes. Slabs that keep their length stay in the first.
    pub(crate) fn buffer_lens(&self) -> [usize; 2] {
        let of_slab =
            |slabs: &Slabs<T>| [slabs.inputs, if slabs.inputs == slabs.outputs { 0 } else { slabs.outputs }];
        self.slabs.as_ref().map_or([1, 1], of_slab).map(|len| len * self.frequencies)
    }

    /// The first half, which leaves its work in the buffers.
    pub(crate) fn set_out(&self, source: Source<'_, T>, [grid, spare]: [&mut [Complex<T>]; 2]) {
        self.there.fill_grid(source, grid, spare);
    }

    /// The second half.
    pub(crate) fn multiply_and_return(
        &self,
        spectrum: Spectrum<'_, T>,
        [grid, spare]: [&mut [Complex<T>]; 2],
        sink: Sink<'_, T>,
    ) {
        let Some(slabs) = &self.slabs else {
            let tasks =
                (0..).step_by(VALUES_PER_TASK).zip(grid[..self.frequencies].chunks_mut(VALUES_PER_TASK));
            parallel::for_each(tasks, |(start, values)| spectrum.after(start).multiply(values));
            return self.back.drain_grid(grid, spare, sink);
        };
        let grid = &mut grid[..self.frequencies * slabs.inputs];
        let (inputs, results) =
            if slabs.inputs == slabs.outputs { (None, grid) } else { (Some(&*grid), spare) };
        let results = &mut results[..self.frequencies * slabs.outputs];
        let at_once = VALUES_PER_TASK.div_ceil(slabs.cells);
        let tasks = (0..).step_by(at_once).zip(results.chunks_mut(at_once * slabs.outputs));
        parallel::map_with(
            tasks,
            || slabs.room(),
            |room, (first, results)| {
                for (slab, result) in (first..).zip(results.chunks_mut(slabs.outputs)) {
                    let input = inputs.map(|inputs| &inputs[slab * slabs.inputs..][..slabs.inputs]);
                    slabs.run(input, spectrum.after(slab * slabs.cells), room, result, self.instructions);
                }
            },
        );
        self.back.drain_grid(results, &mut [], sink);
    }
}

impl<T: Real> Slabs<T> {
    fn room(&self) -> [Vec<Complex<T>>; 2] {
        let lens = if let Kind::Sheet(sheet) = &self.kind { sheet.buffer_lens() } else { [0; 2] };
        lens.map(bytemuck::zeroed_vec)
    }

    /// For one slab. Without an `input`, that is in `result`.
    fn run(
        &self,
        input: Option<&[Complex<T>]>,
        spectrum: Spectrum<'_, T>,
        [grid, spare]: &mut [Vec<Complex<T>>; 2],
        result: &mut [Complex<T>],
        instructions: InstructionSet,
    ) {
        let (there, back) = match &self.kind {
            Kind::Row { there, back } => (there, back),
            Kind::Sheet(sheet) => {
                sheet.set_out(Source::Work(input.unwrap_or(result)), [grid, spare]);
                return sheet.multiply_and_return(spectrum, [grid, spare], Sink::Work(result));
            }
        };
        let scratch = there.get_inplace_scratch_len().max(back.get_inplace_scratch_len());
        with_lines(1, self.cells, scratch, |mut lines, scratch| {
            let line = lines.line(0);
            line[..self.inputs].copy_from_slice(input.unwrap_or(result));
            bytemuck::fill_zeroes(&mut line[self.inputs..]);
            there.process_with_scratch(line, scratch);
            instructions.vectorise(
                #[inline(always)]
                || spectrum.multiply(line),
            );
            back.process_with_scratch(line, scratch);
            result.copy_from_slice(&line[..self.outputs]);
        });
    }
}
