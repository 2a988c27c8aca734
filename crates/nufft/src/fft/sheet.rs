//! A round trip in two dimensions: FFTs of the rows, each column there and back with the spectrum between, and FFTs of the rows back.
//!
//! Between those steps the values lie in *panels* of a few rows and columns. Rows and columns both fill whole cache lines of them.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::Fft;
use ibf_fft::FftDirection::{Forward, Inverse};
use num_complex::Complex;

use super::lines::{Lines, Panel, with_lines};
use super::round_trip::{Lens, Spectrum};
use super::{Sink, Source};
use crate::simd::InstructionSet;
use crate::tuning::{LINES, PANEL_ROWS, VALUES_PER_TASK};

pub(crate) struct Sheet<T> {
    /// Along a column, which is the first axis, and along a row.
    columns: Ffts<T>,
    rows: Ffts<T>,
    instructions: InstructionSet,
}

struct Ffts<T> {
    lens: Lens,
    there: Arc<dyn Fft<T>>,
    back: Arc<dyn Fft<T>>,
}

impl<T: Real> Ffts<T> {
    fn len(&self) -> usize {
        self.lens.size.len()
    }

    fn with_lines(&self, count: usize, work: impl FnOnce(Lines<'_, T>, &mut [Complex<T>])) {
        with_lines(
            count,
            self.len(),
            self.there.get_inplace_scratch_len().max(self.back.get_inplace_scratch_len()),
            work,
        );
    }
}

impl<T: Real> Sheet<T> {
    pub(super) fn new(columns: Lens, rows: Lens, instructions: InstructionSet) -> Self {
        let ffts = |lens: Lens| {
            let [there, back] =
                [Forward, Inverse].map(|direction| ibf_fft::plan(lens.size.len(), direction, instructions.0));
            Ffts { lens, there, back }
        };
        Self { columns: ffts(columns), rows: ffts(rows), instructions }
    }

    pub(super) fn cells(&self) -> usize {
        self.columns.len() * self.rows.len()
    }

    /// The number of values that it reads, and that it writes.
    pub(super) fn lens(&self) -> [usize; 2] {
        [self.columns.lens.input * self.rows.lens.input, self.columns.lens.output * self.rows.lens.output]
    }

    pub(super) fn buffer_len(&self) -> usize {
        self.columns.lens.input.max(self.columns.lens.output).next_multiple_of(PANEL_ROWS)
            * self.bands()
            * LINES
    }

    /// Transposes its `spectrum`, by way of a `copy`.
    pub(super) fn arrange<V: Copy>(&self, spectrum: &mut [V], copy: &mut Vec<V>) {
        let (rows, columns) = (self.columns.len(), self.rows.len());
        spectrum.clone_into(copy);
        for (first, band) in (0..).step_by(LINES).zip(spectrum.chunks_mut(LINES * rows)) {
            for (row, values) in copy.chunks(columns).enumerate() {
                band[row..]
                    .iter_mut()
                    .step_by(rows)
                    .zip(&values[first..])
                    .for_each(|(slot, value)| *slot = *value);
            }
        }
    }

    /// Transforms the rows of `source` into `grid`.
    pub(super) fn set_out(&self, source: Source<'_, T>, grid: &mut [Complex<T>]) {
        let (len, there) = (self.rows.lens.input, &self.rows.there);
        parallel::for_each(self.tasks_of_rows(self.columns.lens.input, grid), |(rows, panels)| {
            self.rows.with_lines(1, |mut lines, scratch| {
                let line = lines.line(0);
                for (place, row) in rows.enumerate() {
                    source.fill(row * len, &mut line[..len]);
                    bytemuck::fill_zeroes(&mut line[len..]);
                    there.process_with_scratch(line, scratch);
                    let (whole, rest) = line.as_chunks::<LINES>();
                    let panels = &mut panels[place / PANEL_ROWS * self.bands()..][..self.bands()];
                    self.instructions.vectorise(
                        #[inline(always)]
                        || {
                            panels
                                .iter_mut()
                                .zip(whole)
                                .for_each(|(panel, values)| panel[place % PANEL_ROWS] = *values)
                        },
                    );
                    panels[self.bands() - 1][place % PANEL_ROWS][..rest.len()].copy_from_slice(rest);
                }
            });
        });
    }

    pub(super) fn multiply_and_return(
        &self,
        spectrum: Spectrum<'_, T>,
        grid: &mut [Complex<T>],
        mut sink: Sink<'_, T>,
    ) {
        let mut bands: Vec<Vec<&mut Panel<T>>> =
            (0..self.bands()).map(|_| Vec::with_capacity(self.columns.len() / PANEL_ROWS)).collect();
        for panels in self.panels(grid).chunks_mut(self.bands()) {
            bands.iter_mut().zip(panels).for_each(|(band, panel)| band.push(panel));
        }
        parallel::for_each((0..).step_by(LINES).zip(bands), |(first, mut panels)| {
            self.columns.with_lines(LINES, |lines, scratch| {
                self.instructions.vectorise(
                    #[inline(always)]
                    || self.filter_band(first, &mut panels, spectrum, lines, scratch),
                );
            });
        });

        let (len, back) = (self.rows.lens.output, &self.rows.back);
        let tasks = self
            .tasks_of_rows(self.columns.lens.output, grid)
            .map(|(rows, panels)| (rows.len(), panels, sink.take_front(rows.len() * len)));
        parallel::for_each(tasks, |(rows, panels, mut sink)| {
            self.rows.with_lines(1, |mut lines, scratch| {
                let line = lines.line(0);
                for row in 0..rows {
                    let (whole, rest) = line.as_chunks_mut::<LINES>();
                    let panels = &panels[row / PANEL_ROWS * self.bands()..][..self.bands()];
                    self.instructions.vectorise(
                        #[inline(always)]
                        || {
                            whole
                                .iter_mut()
                                .zip(panels)
                                .for_each(|(values, panel)| *values = panel[row % PANEL_ROWS])
                        },
                    );
                    rest.copy_from_slice(&panels[self.bands() - 1][row % PANEL_ROWS][..rest.len()]);
                    back.process_with_scratch(line, scratch);
                    sink.write(row * len, &line[..len]);
                }
            });
        });
    }

    /// Takes the columns of these `panels`, from the `first` on, there and back.
    #[inline(always)]
    fn filter_band(
        &self,
        first: usize,
        panels: &mut [&mut Panel<T>],
        spectrum: Spectrum<'_, T>,
        mut lines: Lines<'_, T>,
        scratch: &mut [Complex<T>],
    ) {
        let (count, Ffts { lens, there, back }) = (LINES.min(self.rows.len() - first), &self.columns);
        let rows = |len: usize| (0..len).step_by(PANEL_ROWS).map(move |row| row..len.min(row + PANEL_ROWS));
        for (panel, rows) in panels.iter().zip(rows(lens.input)) {
            lines.store(panel, count, rows);
        }
        for column in 0..count {
            let line = lines.line(column);
            bytemuck::fill_zeroes(&mut line[lens.input..]);
            there.process_with_scratch(line, scratch);
            spectrum.after((first + column) * line.len()).multiply(line);
            back.process_with_scratch(line, scratch);
        }
        for (panel, rows) in panels.iter_mut().zip(rows(lens.output)) {
            lines.load(panel, count, rows);
        }
    }

    /// The panels along a row.
    fn bands(&self) -> usize {
        self.rows.len().div_ceil(LINES)
    }

    fn panels<'a>(&self, grid: &'a mut [Complex<T>]) -> &'a mut [Panel<T>] {
        grid[..self.buffer_len()].as_chunks_mut().0.as_chunks_mut().0
    }

    /// Parts of the first `count` rows, each with its panels.
    fn tasks_of_rows<'a>(
        &self,
        count: usize,
        grid: &'a mut [Complex<T>],
    ) -> impl Iterator<Item = (Range<usize>, &'a mut [Panel<T>])> + use<'a, T> {
        let at_once = VALUES_PER_TASK.div_ceil(self.rows.len()).next_multiple_of(PANEL_ROWS);
        let rows = (0..count).step_by(at_once).map(move |first| first..count.min(first + at_once));
        rows.zip(self.panels(grid).chunks_mut(at_once / PANEL_ROWS * self.bands()))
    }
}
