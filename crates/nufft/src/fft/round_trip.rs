//! A padded FFT, a product with a spectrum, and an FFT back.
//!
//! The padded array is never held whole. In three dimensions only the first axis is transformed for all of it, and each of its frequencies has a
//! [`Sheet`] of the other two, which goes there and back while it is in the cache.

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::FftDirection::{Forward, Inverse};
use num_complex::Complex;

use super::sheet::Sheet;
use super::{Axis, BoxFft, Sink, Size, Source, Span};
use crate::simd::InstructionSet;
use crate::tuning::VALUES_PER_TASK;

/// A value for each frequency, in the order that [`RoundTrip::arrange`] gives.
#[derive(Clone, Copy)]
pub(crate) enum Spectrum<'a, T> {
    Real(&'a [T]),
    Complex(&'a [Complex<T>]),
    Conjugated(&'a [Complex<T>]),
}

impl<T: Real> Spectrum<'_, T> {
    pub(super) fn after(self, skipped: usize) -> Self {
        match self {
            Self::Real(values) => Self::Real(&values[skipped..]),
            Self::Complex(values) => Self::Complex(&values[skipped..]),
            Self::Conjugated(values) => Self::Conjugated(&values[skipped..]),
        }
    }

    #[inline(always)]
    pub(super) fn multiply(self, values: &mut [Complex<T>]) {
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

pub(crate) enum RoundTrip<T> {
    Line(FirstAxis<T>),
    Sheet(Sheet<T>),
    Stack(FirstAxis<T>, Sheet<T>),
}

pub(crate) struct FirstAxis<T> {
    there: BoxFft<T>,
    back: BoxFft<T>,
    frequencies: usize,
}

impl<T: Real> RoundTrip<T> {
    /// It leaves a factor of the number of frequencies.
    pub(crate) fn new(axes: &[Lens], instructions: InstructionSet) -> Self {
        let (Lens { input, output, size }, frequencies) = (axes[0], axes[0].size.len());
        let axis = |len: usize| Axis::plain(size, Span::from_zero(len), Span::from_zero(frequencies));
        let (there, back) = (axis(input), axis(output).reversed());
        match *axes {
            [columns, rows] => Self::Sheet(Sheet::new(columns, rows, instructions)),
            [_, columns, rows] => {
                let there = BoxFft::of_columns(there, columns.input * rows.input, Forward, instructions);
                let back = BoxFft::of_columns(back, columns.output * rows.output, Inverse, instructions);
                Self::Stack(FirstAxis { there, back, frequencies }, Sheet::new(columns, rows, instructions))
            }
            _ => Self::Line(FirstAxis {
                there: BoxFft::new(&[there], Forward, instructions),
                back: BoxFft::new(&[back], Inverse, instructions),
                frequencies,
            }),
        }
    }

    /// Puts a `spectrum` whose last axis runs fastest into the order in which it is read.
    pub(crate) fn arrange<V: Copy + Send + Sync>(&self, spectrum: &mut [V]) {
        if let Self::Sheet(sheet) | Self::Stack(_, sheet) = self {
            parallel::map_with(spectrum.chunks_mut(sheet.cells()), Vec::new, |copy, spectrum| {
                sheet.arrange(spectrum, copy)
            });
        }
    }

    /// The lengths of the two buffers that it takes.
    pub(crate) fn buffer_lens(&self) -> [usize; 2] {
        match self {
            Self::Line(first) => [first.frequencies; 2],
            Self::Sheet(sheet) => [sheet.buffer_len(), 0],
            // Sheets that keep their length stay in the first.
            Self::Stack(first, sheet) => {
                let [inputs, outputs] = sheet.lens();
                [inputs, if inputs == outputs { 0 } else { outputs }].map(|len| len * first.frequencies)
            }
        }
    }

    /// The first half, which leaves its work in the buffers.
    pub(crate) fn set_out(&self, source: Source<'_, T>, [grid, spare]: [&mut [Complex<T>]; 2]) {
        match self {
            Self::Line(first) | Self::Stack(first, _) => first.there.fill_grid(source, grid, spare),
            Self::Sheet(sheet) => sheet.set_out(source, grid),
        }
    }

    /// The second half.
    pub(crate) fn multiply_and_return(
        &self,
        spectrum: Spectrum<'_, T>,
        [grid, spare]: [&mut [Complex<T>]; 2],
        sink: Sink<'_, T>,
    ) {
        match self {
            Self::Line(first) => {
                let tasks =
                    (0..).step_by(VALUES_PER_TASK).zip(grid[..first.frequencies].chunks_mut(VALUES_PER_TASK));
                parallel::for_each(tasks, |(start, values)| spectrum.after(start).multiply(values));
                first.back.drain_grid(grid, spare, sink);
            }
            Self::Sheet(sheet) => sheet.multiply_and_return(spectrum, grid, sink),
            Self::Stack(first, sheet) => {
                let [inputs, outputs] = sheet.lens();
                let (all, results) = if inputs == outputs { (None, grid) } else { (Some(&*grid), spare) };
                let tasks = results.chunks_mut(outputs).take(first.frequencies).enumerate();
                let room = || bytemuck::zeroed_vec(sheet.buffer_len());
                parallel::map_with(tasks, room, |room, (number, result)| {
                    parallel::alone(|| {
                        sheet.set_out(Source::Work(all.map_or(result, |all| &all[number * inputs..])), room);
                        sheet.multiply_and_return(
                            spectrum.after(number * sheet.cells()),
                            room,
                            Sink::Work(result),
                        );
                    });
                });
                first.back.drain_grid(results, &mut [], sink);
            }
        }
    }
}
