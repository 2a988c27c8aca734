//! One pass: an FFT of each column of a matrix.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::{Fft, FftDirection};
use num_complex::Complex;

use super::Span;
use super::correction::Correction;
use super::ends::{Sink, Source};
use super::lines::{Lines, Panel, with_lines};
use super::slots::{Run, Slots};
use super::twiddles::Twiddles;
use crate::simd::InstructionSet;
use crate::tuning::{BANDS_PER_THREAD, LINES, LINES_BYTES, PANEL_ROWS, VALUES_PER_TASK};

/// Reads a matrix with a row for each index of `from`, and transforms each column. The results at the
/// indices `to` are written as a row, so the transformed axis moves from first to last.
pub(crate) struct Pass<T> {
    pub(super) fft: Arc<dyn Fft<T>>,
    pub(super) from: Slots,
    pub(super) to: Slots,
    pub(super) columns: usize,
    /// How many values are read. The last row may be short.
    pub(super) inputs: usize,
    /// How many values are written. The last row may be short if the results stay in columns.
    pub(super) outputs: usize,
    pub(super) before: Option<Arc<Correction<T>>>,
    pub(super) after: Option<Arc<Correction<T>>>,
    pub(super) twiddles: Option<Twiddles>,
    /// Whether the results are written as columns instead.
    pub(super) keeps_columns: bool,
    pub(super) instructions: InstructionSet,
}

impl<T: Real> Pass<T> {
    /// One of this `size`, with no corrections and no twiddles.
    pub(crate) fn plain(
        size: usize,
        [from, to]: [Slots; 2],
        columns: usize,
        direction: FftDirection,
        instructions: InstructionSet,
    ) -> Self {
        Self {
            fft: ibf_fft::plan(size, direction, instructions.0),
            inputs: from.len * columns,
            outputs: to.len * columns,
            from,
            to,
            columns,
            before: None,
            after: None,
            twiddles: None,
            keeps_columns: false,
            instructions,
        }
    }

    /// The same between two `spans`.
    pub(super) fn of_spans(
        size: usize,
        spans: [Span; 2],
        columns: usize,
        direction: FftDirection,
        instructions: InstructionSet,
    ) -> Self {
        Self::plain(size, spans.map(|span| Slots::of_span(span, size)), columns, direction, instructions)
    }

    pub(crate) fn run(&self, source: Source<'_, T>, mut sink: Sink<'_, T>) {
        // Each column is transformed alone, so how they are shared among threads changes no bit.
        let threads = parallel::threads();
        let most_bands = if threads == 1 { 1 } else { BANDS_PER_THREAD * threads };
        let band_count = (self.columns * self.fft.len() / VALUES_PER_TASK).clamp(1, most_bands);
        let band_len = self.columns.div_ceil(band_count).next_multiple_of(self.lines_at_once());
        let starts = (0..self.columns).step_by(band_len);
        let mut bands: Vec<_> =
            starts.map(|start| (start..self.columns.min(start + band_len), Vec::new())).collect();
        if self.keeps_columns {
            for row in 0..self.to.len {
                let row_len = self.columns.min(self.outputs - row * self.columns);
                for (columns, sinks) in &mut bands {
                    sinks.push(sink.take_front(columns.end.min(row_len).saturating_sub(columns.start)));
                }
            }
        } else {
            for (columns, sinks) in &mut bands {
                sinks.push(sink.take_front(columns.len() * self.to.len));
            }
        }
        parallel::for_each(bands, |(columns, mut sinks)| {
            with_lines(
                self.lines_at_once(),
                self.fft.len(),
                self.fft.get_inplace_scratch_len(),
                |lines, scratch| {
                    self.instructions.vectorise(
                        #[inline(always)]
                        || self.run_band(columns, &source, &mut sinks, lines, scratch),
                    );
                },
            );
        });
    }

    fn lines_at_once(&self) -> usize {
        (LINES_BYTES / (self.fft.len() * size_of::<Complex<T>>())).clamp(1, LINES).min(self.columns)
    }

    /// Transforms a `band` of columns. There is one sink for all of it, or with `keeps_columns` one for
    /// its part of each row.
    #[inline(always)]
    fn run_band(
        &self,
        band: Range<usize>,
        source: &Source<'_, T>,
        sinks: &mut [Sink<'_, T>],
        mut lines: Lines<'_, T>,
        scratch: &mut [Complex<T>],
    ) {
        let at_once = self.lines_at_once();
        let mut panel: Panel<T> = bytemuck::Zeroable::zeroed();
        for first in band.clone().step_by(at_once) {
            let columns = first..band.end.min(first + at_once);
            self.read_columns(source, columns.clone(), &mut panel, &mut lines);
            for column in columns.clone() {
                let line = lines.line(column - first);
                self.fft.process_with_scratch(line, scratch);
                if !self.keeps_columns {
                    self.write_row(column, line, &mut sinks[0], (column - band.start) * self.to.len);
                }
            }
            if self.keeps_columns {
                self.write_columns(columns, &mut lines, &mut panel, sinks, first - band.start);
            }
        }
    }

    /// Fills a line for each of `columns`. Rows with the same slot are added, and missing ones are zero.
    #[inline(always)]
    fn read_columns(
        &self,
        source: &Source<'_, T>,
        columns: Range<usize>,
        panel: &mut Panel<T>,
        lines: &mut Lines<'_, T>,
    ) {
        for slots in &self.from.empty {
            for line in 0..columns.len() {
                bytemuck::fill_zeroes(&mut lines.line(line)[slots.clone()]);
            }
        }
        if self.columns == 1 {
            return self.read_line(source, lines.line(0));
        }
        self.from.for_runs(
            PANEL_ROWS,
            #[inline(always)]
            |Run { first, slots, is_repeat }| {
                for (row, values) in (first..).zip(&mut panel[..slots.len()]) {
                    let start = row * self.columns + columns.start;
                    source.prefetch(start + PANEL_ROWS * self.columns, columns.len());
                    source.read(start, columns.len().min(self.inputs.saturating_sub(start)), values);
                    if let Some(correction) = &self.before {
                        correction.apply_to_row(row, columns.start, values);
                    }
                }
                if is_repeat {
                    lines.add(panel, columns.len(), slots);
                } else {
                    lines.store(panel, columns.len(), slots);
                }
            },
        );
    }

    /// The same for a matrix of one column, whose values need no panel to be read side by side.
    #[inline(always)]
    fn read_line(&self, source: &Source<'_, T>, line: &mut [Complex<T>]) {
        self.from.for_runs(
            line.len(),
            #[inline(always)]
            |Run { first, slots, is_repeat }| {
                let values = &mut line[slots];
                let earlier = if is_repeat { values.to_vec() } else { Vec::new() };
                source.fill(first, values);
                // With a correction, no slot is repeated.
                if let Some(Correction::Line(correction)) = self.before.as_deref() {
                    correction.apply(first, values);
                }
                values.iter_mut().zip(earlier).for_each(|(value, earlier)| *value += earlier);
            },
        );
    }

    #[inline(always)]
    fn write_row(&self, column: usize, line: &mut [Complex<T>], sink: &mut Sink<'_, T>, offset: usize) {
        self.to.for_runs(
            line.len(),
            #[inline(always)]
            |Run { first, slots, .. }| {
                // With a correction or twiddles no slot is repeated, so none is changed twice.
                let values = &mut line[slots];
                if let Some(Correction::Line(correction)) = self.after.as_deref() {
                    correction.apply(first, values);
                }
                if let Some(twiddles) = &self.twiddles {
                    twiddles.apply(column, first, values);
                }
                sink.write(offset + first, values);
            },
        );
    }

    #[inline(always)]
    fn write_columns(
        &self,
        columns: Range<usize>,
        lines: &mut Lines<'_, T>,
        panel: &mut Panel<T>,
        sinks: &mut [Sink<'_, T>],
        offset: usize,
    ) {
        self.to.for_runs(
            PANEL_ROWS,
            #[inline(always)]
            |Run { first: first_row, slots, .. }| {
                lines.load(panel, columns.len(), slots.clone());
                for (row, values) in (first_row..).zip(&mut panel[..slots.len()]) {
                    if let Some(ahead) = sinks.get(row + PANEL_ROWS) {
                        ahead.prefetch(offset, columns.len());
                    }
                    if let Some(correction) = &self.after {
                        correction.apply_to_row(row, columns.start, values);
                    }
                    let len =
                        columns.len().min(self.outputs.saturating_sub(row * self.columns + columns.start));
                    if len > 0 {
                        sinks[row].write(offset, &values[..len]);
                    }
                }
            },
        );
    }
}
