//! One pass: an FFT of each column of a matrix.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::Fft;
use num_complex::Complex;

use super::Span;
use super::correction::Correction;
use super::ends::{Sink, Source};
use super::lines::{Lines, Panel};
use super::twiddles::Twiddles;
use crate::simd::InstructionSet;
use crate::tuning::{BANDS_PER_THREAD, LINES, LINES_BYTES, PANEL_ROWS, VALUES_PER_TASK};

/// Reads a matrix with a row for each index of `from`, and transforms each column. The results at the
/// indices `to` are written as a row, so the transformed axis moves from first to last.
pub(super) struct Pass<T> {
    pub(super) fft: Arc<dyn Fft<T>>,
    pub(super) from: Span,
    pub(super) to: Span,
    pub(super) columns: usize,
    /// How many values are read. The last row may be short.
    pub(super) inputs: usize,
    /// How many values are written. The last row may be short if the results stay in columns.
    pub(super) outputs: usize,
    pub(super) before: Option<Correction<T>>,
    pub(super) after: Option<Correction<T>>,
    pub(super) twiddles: Option<Twiddles>,
    /// Whether the results are written as columns instead.
    pub(super) keeps_columns: bool,
    pub(super) instructions: InstructionSet,
}

impl<T: Real> Pass<T> {
    pub(super) fn run(&self, source: Source<'_, T>, mut sink: Sink<'_, T>) {
        // Each column is transformed alone, so how they are shared among threads changes no bit.
        let threads = rayon::current_num_threads();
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
            self.instructions.vectorise(
                #[inline(always)]
                || self.run_band(columns, &source, &mut sinks),
            );
        });
    }

    fn lines_at_once(&self) -> usize {
        (LINES_BYTES / (self.fft.len() * size_of::<Complex<T>>())).clamp(1, LINES).min(self.columns)
    }

    /// Transforms a `band` of columns. There is one sink for all of it, or with `keeps_columns` one for
    /// its part of each row.
    #[inline(always)]
    fn run_band(&self, band: Range<usize>, source: &Source<'_, T>, sinks: &mut [Sink<'_, T>]) {
        let size = self.fft.len();
        let at_once = self.lines_at_once();
        let mut lines = Lines::new(at_once, size);
        let mut scratch = Lines::new(1, self.fft.get_inplace_scratch_len());
        let mut panel: Panel<T> = bytemuck::Zeroable::zeroed();
        for first in band.clone().step_by(at_once) {
            let columns = first..band.end.min(first + at_once);
            self.read_columns(source, columns.clone(), &mut panel, &mut lines);
            for column in columns.clone() {
                let line = lines.line(column - first);
                self.fft.process_with_scratch(line, scratch.line(0));
                if !self.keeps_columns {
                    self.write_row(column, line, &mut sinks[0], (column - band.start) * self.to.len);
                }
            }
            if self.keeps_columns {
                self.write_columns(columns, &mut lines, &mut panel, sinks, first - band.start);
            }
        }
    }

    /// Fills a line for each of `columns`. Rows a whole period apart are added, and missing ones are zero.
    #[inline(always)]
    fn read_columns(
        &self,
        source: &Source<'_, T>,
        columns: Range<usize>,
        panel: &mut Panel<T>,
        lines: &mut Lines<T>,
    ) {
        let size = self.fft.len();
        let missing =
            Span { start: self.from.start + self.from.len as i64, len: size.saturating_sub(self.from.len) };
        for (_, slots) in missing.pieces(size, size) {
            for line in 0..columns.len() {
                bytemuck::fill_zeroes(&mut lines.line(line)[slots.clone()]);
            }
        }
        // No piece may hold rows of both the first period, which are stored, and a later one, which are added.
        let first_period = Span { len: self.from.len.min(size), ..self.from };
        let later_periods = Span { len: self.from.len - first_period.len, ..self.from };
        for (rows, rows_before) in [(first_period, 0), (later_periods, size)] {
            for (first_row, slots) in rows.pieces(size, PANEL_ROWS) {
                for (row, values) in (rows_before + first_row..).zip(&mut panel[..slots.len()]) {
                    let start = row * self.columns + columns.start;
                    source.prefetch(self.instructions, start + PANEL_ROWS * self.columns, columns.len());
                    source.read(start, columns.len().min(self.inputs.saturating_sub(start)), values);
                    if let Some(correction) = &self.before {
                        correction.apply_to_row(row, columns.start, values);
                    }
                }
                if rows_before == 0 {
                    lines.store(panel, columns.len(), slots);
                } else {
                    lines.add(panel, columns.len(), slots);
                }
            }
        }
    }

    #[inline(always)]
    fn write_row(&self, column: usize, line: &mut [Complex<T>], sink: &mut Sink<'_, T>, offset: usize) {
        for (first, slots) in self.to.pieces(line.len(), line.len()) {
            // With a correction or twiddles, `to` is at most one period long, so no slot is changed twice.
            let values = &mut line[slots];
            if let Some(Correction::Line(correction)) = &self.after {
                correction.apply(first, values);
            }
            if let Some(twiddles) = &self.twiddles {
                twiddles.apply(column, self.to.start + first as i64, values);
            }
            sink.write(offset + first, values);
        }
    }

    #[inline(always)]
    fn write_columns(
        &self,
        columns: Range<usize>,
        lines: &mut Lines<T>,
        panel: &mut Panel<T>,
        sinks: &mut [Sink<'_, T>],
        offset: usize,
    ) {
        for (first_row, slots) in self.to.pieces(self.fft.len(), PANEL_ROWS) {
            lines.load(panel, columns.len(), slots.clone());
            for (row, values) in (first_row..).zip(&mut panel[..slots.len()]) {
                if let Some(ahead) = sinks.get(row + PANEL_ROWS) {
                    ahead.prefetch(self.instructions, offset, columns.len());
                }
                if let Some(correction) = &self.after {
                    correction.apply_to_row(row, columns.start, values);
                }
                let len = columns.len().min(self.outputs.saturating_sub(row * self.columns + columns.start));
                if len > 0 {
                    sinks[row].write(offset, &values[..len]);
                }
            }
        }
    }
}
