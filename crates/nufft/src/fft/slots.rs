//! Where the values along one axis lie in the line of an FFT.

use std::ops::Range;

use super::Span;

/// The slot of each value, as runs of neighbours.
pub(crate) struct Slots {
    /// The number of values.
    pub(super) len: usize,
    runs: Vec<Run>,
    /// The slots that no value has.
    pub(super) empty: Vec<Range<usize>>,
}

/// Consecutive values in consecutive slots.
#[derive(Clone)]
pub(super) struct Run {
    /// The number of the first value.
    pub(super) first: usize,
    pub(super) slots: Range<usize>,
    /// Whether earlier values have these slots too.
    pub(super) is_repeat: bool,
}

impl Slots {
    /// The numbers of `span`, modulo `size`.
    pub(super) fn of_span(span: Span, size: usize) -> Self {
        let runs_of = |values: Range<usize>| {
            let (mut runs, mut first) = (Vec::new(), values.start);
            while first < values.end {
                let slot = (span.start + first as i64).rem_euclid(size as i64) as usize;
                let len = (size - slot).min(size - first % size).min(values.end - first);
                runs.push(Run { first, slots: slot..slot + len, is_repeat: first >= size });
                first += len;
            }
            runs
        };
        let empty = runs_of(span.len..size).into_iter().map(|run| run.slots).collect();
        Self { len: span.len, runs: runs_of(0..span.len), empty }
    }

    /// Any `slots` under `size`.
    pub(crate) fn listed(slots: &[u32], size: usize) -> Self {
        let (mut runs, mut is_taken) = (Vec::<Run>::new(), vec![false; size]);
        for (first, slot) in slots.iter().map(|&slot| slot as usize).enumerate() {
            let is_repeat = std::mem::replace(&mut is_taken[slot], true);
            match runs.last_mut() {
                Some(last) if last.slots.end == slot && last.is_repeat == is_repeat => last.slots.end += 1,
                _ => runs.push(Run { first, slots: slot..slot + 1, is_repeat }),
            }
        }
        let (mut empty, mut start) = (Vec::new(), 0);
        for alike in is_taken.chunk_by(|a, b| a == b) {
            empty.extend((!alike[0]).then_some(start..start + alike.len()));
            start += alike.len();
        }
        Self { len: slots.len(), runs, empty }
    }

    /// Calls `visit` with its runs in their order, cut to at most `longest` values.
    #[inline(always)]
    pub(super) fn for_runs(&self, longest: usize, mut visit: impl FnMut(Run)) {
        for &Run { mut first, slots: Range { mut start, end }, is_repeat } in &self.runs {
            while start < end {
                let len = longest.min(end - start);
                visit(Run { first, slots: start..start + len, is_repeat });
                (first, start) = (first + len, start + len);
            }
        }
    }
}
