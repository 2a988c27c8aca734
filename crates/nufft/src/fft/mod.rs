//! An FFT from one box of indices to another, which does no work on lines that are zero or not wanted.
//!
//! Along each axis it computes `output[b] = Σ input[a] exp(±2πi a b / size)`, for `a` and `b` in any
//! ranges of whole numbers. Each [`Pass`] transforms the first axis and moves it to the end, so after
//! one pass for each axis they are in order again.

mod correction;
mod ends;
mod lines;
mod pass;
mod round_trip;
mod sheet;
mod size;
mod slots;
mod twiddles;

use ibf_cpu::precision::Real;
use ibf_fft::FftDirection;
use num_complex::Complex;

use correction::Correction;
pub(crate) use ends::{Sink, Source};
pub(crate) use pass::Pass;
pub(crate) use round_trip::{Lens, RoundTrip, Spectrum};
pub(crate) use size::Size;
pub(crate) use slots::Slots;
use twiddles::Twiddles;

use crate::simd::InstructionSet;
use crate::window::Window;

/// Consecutive whole numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Span {
    pub(crate) start: i64,
    pub(crate) len: usize,
}

impl Span {
    /// The numbers of `len` modes.
    pub(crate) fn centred(len: usize) -> Self {
        Self { start: -((len / 2) as i64), len }
    }

    pub(crate) fn from_zero(len: usize) -> Self {
        Self { start: 0, len }
    }
}

/// One axis of a [`BoxFft`].
#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub(crate) size: Size,
    pub(crate) from: Span,
    pub(crate) to: Span,
    /// A window by whose transform the input is divided. The span `from` must be centred.
    pub(crate) before: Option<Window>,
    /// The same for the output.
    pub(crate) after: Option<Window>,
}

impl Axis {
    /// One with no window.
    pub(crate) fn plain(size: Size, from: Span, to: Span) -> Self {
        Self { size, from, to, before: None, after: None }
    }

    /// The axis of the adjoint.
    pub(crate) fn reversed(self) -> Self {
        Self { size: self.size, from: self.to, to: self.from, before: self.after, after: self.before }
    }

    /// The one pass of an axis that is not split, over this many `columns`.
    fn pass<T: Real>(self, columns: usize, direction: FftDirection, instructions: InstructionSet) -> Pass<T> {
        let size = self.size.len();
        Pass {
            before: self.before.map(|window| Correction::new(window, self.from, size, None)),
            after: self.after.map(|window| Correction::new(window, self.to, size, None)),
            ..Pass::of_spans(size, [self.from, self.to], columns, direction, instructions)
        }
    }
}

/// The passes of one transform. They go back and forth between two buffers, `grid` and `spare`.
pub(crate) struct BoxFft<T> {
    passes: Vec<Pass<T>>,
}

impl<T: Real> BoxFft<T> {
    /// Along the first `axis` of a matrix with this many `columns`, which stays the first.
    pub(crate) fn of_columns(
        axis: Axis,
        columns: usize,
        direction: FftDirection,
        instructions: InstructionSet,
    ) -> Self {
        Self { passes: vec![Pass { keeps_columns: true, ..axis.pass(columns, direction, instructions) }] }
    }

    /// Runs one that has one pass or two, with `room` for what lies between them.
    pub(crate) fn of_sheet(&self, input: &[Complex<T>], room: &mut [Complex<T>], output: &mut [Complex<T>]) {
        let [first, second] = &self.passes[..] else {
            return self.passes[0].run(Source::Work(input), Sink::Work(output));
        };
        first.run(Source::Work(input), Sink::Work(room));
        second.run(Source::Work(room), Sink::Work(output));
    }

    /// The sign in the exponent is + for [`FftDirection::Inverse`].
    pub(crate) fn new(axes: &[Axis], direction: FftDirection, instructions: InstructionSet) -> Self {
        let plain_pass =
            |size, from, to, columns| Pass::of_spans(size, [from, to], columns, direction, instructions);
        let mut passes = Vec::new();
        let mut len: usize = axes.iter().map(|axis| axis.from.len).product();
        for &axis in axes {
            let Axis { size, from, to, before, after } = axis;
            match size {
                Size::Whole(_) => passes.push(axis.pass(len / from.len, direction, instructions)),
                // Write a = a₀ + c + columns · r and b = b₀ + p + rows · q. Modulo 1, a b / size is then
                // r (b₀ + p) / rows + (a₀ + c)(b₀ + p) / size + (a₀ + c) q / columns:
                // an FFT over r, twiddles, and an FFT over c.
                Size::Split { rows, columns } => {
                    let correction = |window: Window, modes, row_len| {
                        Correction::new(window, modes, size.len(), Some(row_len))
                    };
                    let r = Span::from_zero(from.len.div_ceil(columns));
                    let q = Span::from_zero(to.len.div_ceil(rows));
                    passes.push(Pass {
                        inputs: from.len,
                        before: before.map(|window| correction(window, from, columns)),
                        twiddles: Some(Twiddles::new(size.len(), from.start, to.start, direction)),
                        ..plain_pass(rows, r, Span { start: to.start, len: rows }, columns)
                    });
                    passes.push(Pass {
                        outputs: to.len,
                        after: after.map(|window| correction(window, to, rows)),
                        keeps_columns: true,
                        ..plain_pass(columns, Span { start: from.start, len: columns }, q, rows)
                    });
                }
            }
            len = len / from.len * to.len;
        }
        Self { passes }
    }

    /// The lengths of `grid` and `spare` that serve `draining.drain_grid` and `filling.fill_grid`.
    pub(crate) fn buffer_lens(draining: &Self, filling: &Self) -> [usize; 2] {
        let mut lens = [0; 2];
        for (index, pass) in draining.passes.iter().enumerate() {
            lens[index % 2] = pass.inputs.max(lens[index % 2]);
        }
        for (index, pass) in filling.passes.iter().rev().enumerate() {
            lens[index % 2] = pass.outputs.max(lens[index % 2]);
        }
        lens
    }

    /// Transforms the start of `grid`, which is overwritten, into `sink`.
    pub(crate) fn drain_grid(&self, grid: &mut [Complex<T>], spare: &mut [Complex<T>], sink: Sink<'_, T>) {
        let (mut current, mut next) = (grid, spare);
        let last = self.passes.len() - 1;
        for pass in &self.passes[..last] {
            pass.run(Source::Work(current), Sink::Work(next));
            std::mem::swap(&mut current, &mut next);
        }
        self.passes[last].run(Source::Work(current), sink);
    }

    /// Transforms `source` into `sink`, with buffers that it then frees.
    pub(crate) fn run_once(&self, source: Source<'_, T>, sink: Sink<'_, T>) {
        let (last, mut current) = (self.passes.len() - 1, None::<Vec<Complex<T>>>);
        for pass in &self.passes[..last] {
            let mut next = ibf_cpu::pages::zeros(pass.outputs);
            pass.run(current.as_deref().map_or(source, Source::Work), Sink::Work(&mut next));
            current = Some(next);
        }
        self.passes[last].run(current.as_deref().map_or(source, Source::Work), sink);
    }

    /// Transforms `source` into the start of `grid`.
    pub(crate) fn fill_grid(&self, source: Source<'_, T>, grid: &mut [Complex<T>], spare: &mut [Complex<T>]) {
        let (mut current, mut next) = if self.passes.len() % 2 == 1 { (grid, spare) } else { (spare, grid) };
        self.passes[0].run(source, Sink::Work(current));
        for pass in &self.passes[1..] {
            pass.run(Source::Work(current), Sink::Work(next));
            std::mem::swap(&mut current, &mut next);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::c64;
    use crate::cis::cis;

    #[test]
    fn any_spans_give_the_plain_sum() {
        let spans = [(-7, 5), (3, 96), (-50, 250), (0, 1)].map(|(start, len)| Span { start, len });
        for (_, arch) in ibf_cpu::simd::available() {
            let instructions = InstructionSet(arch);
            for size in
                [Size::Whole(96), Size::Split { rows: 4, columns: 24 }, Size::Split { rows: 48, columns: 2 }]
            {
                for (from, to) in spans.into_iter().flat_map(|from| spans.map(|to| (from, to))) {
                    let input: Vec<c64> = (0..from.len).map(|a| cis((a * a) as f64 * 0.137)).collect();
                    let axis = Axis::plain(size, from, to);
                    let mut output = vec![c64::ONE; to.len];
                    let fft = BoxFft::new(&[axis], FftDirection::Inverse, instructions);
                    fft.fill_grid(Source::Work(&input), &mut output, &mut [c64::ONE; 96]);
                    for (b, found) in (to.start..).zip(output) {
                        let terms = (from.start..)
                            .zip(&input)
                            .map(|(a, value)| value * cis((a * b % 96) as f64 / 96.0));
                        assert!((found - terms.sum::<c64>()).norm() < 1e-12, "{size:?} {from:?} {to:?}");
                    }
                }
            }
        }
    }
}
