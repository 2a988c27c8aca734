//! A table over a block of pairs.
//!
//! Most arguments depend on one side only. So each row of the block first sums over the axes that are fixed
//! along it, for just the coefficients that the row needs, and each pair sums only over the other axes. If those are
//! more, the two sums change places: each *slab*, the coefficients at one place along the fixed axes, is interpolated to
//! the columns and kept for the next rows. Where all arguments are nodes, nothing is summed.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use ibf_kernel::simd::vectorised;

use super::spline::Basis;
use super::{MAX_AXES, Storage, Table};

/// One argument of a table or a function, over a block.
#[derive(Clone, Copy)]
pub(crate) enum Argument<'a> {
    /// A value for each row, and the distance between them.
    PerRow(&'a [f64], usize),
    /// A value for each place in a row, and the distance between rows: zero if all are alike.
    PerColumn(&'a [f64], usize),
}

/// A coefficient's offset along some of the axes, and its weight.
type Term = (usize, f64);

/// The terms of each place in a row, along the axes that vary there.
#[derive(Default)]
struct Columns {
    /// The offsets that the row needs. Neighbours in one cell share theirs.
    offsets: Vec<usize>,
    /// For each place, where its offsets start.
    starts: Vec<usize>,
    weights: Vec<f64>,
}

/// What one look-up leaves for the next. Blocks are small, and those that follow each other mostly have the
/// same columns, and rows in the same cell.
#[derive(Default)]
struct Memo {
    table: Weak<Storage>,
    /// For each axis, the places of the columns, if it varies along a row.
    places: [Vec<f64>; MAX_AXES],
    width: usize,
    /// The offset of each column's value, if all lie at nodes.
    nodes: Option<Vec<usize>>,
    /// They are empty until a row needs them.
    columns: Columns,
    /// The offsets of the slabs that are kept, and their values at the columns.
    slabs: (Vec<usize>, Vec<f64>),
    /// The first offset along the fixed axes, for which `coefficients` were gathered.
    cell: Option<usize>,
    /// For each [`LANES`] offsets of the columns, and then each term along the fixed axes.
    coefficients: Vec<[f64; LANES]>,
    bases: Bases,
    last_nodes: [usize; MAX_AXES],
    gathered: Vec<f64>,
    fixed: Vec<Term>,
    sums: Vec<[f64; LANES]>,
}

/// The offsets that are summed side by side.
const LANES: usize = 8;
/// The most slabs that are kept: those around a few cells.
const SLABS: usize = 64;
/// A formula seldom has more look-ups than this, and each needs its own memo.
const MEMOS: usize = 8;

thread_local! {
    /// The latest first.
    static RECENT: RefCell<[Memo; MEMOS]> = RefCell::default();
}

impl Memo {
    fn is_for(&self, table: &Table, places: &[&[f64]; MAX_AXES]) -> bool {
        self.table.as_ptr() == Arc::as_ptr(&table.0) && self.places.iter().eq(places)
    }

    fn renew(&mut self, table: &Table, places: &[&[f64]; MAX_AXES], width: usize) {
        (self.table, self.cell, self.bases) = (Arc::downgrade(&table.0), None, Bases::default());
        self.places.iter_mut().zip(places).for_each(|(kept, places)| (*places).clone_into(kept));
        let mut nodes = self.nodes.take().unwrap_or_default();
        nodes.clear();
        let mut last = [0; MAX_AXES];
        nodes.extend(
            (0..width).map_while(|column| table.node(&mut last, |axis| places[axis].get(column).copied())),
        );
        (self.width, self.nodes) = (width, Some(nodes).filter(|nodes| nodes.len() == width));
        self.columns.starts.clear();
        self.slabs.0.clear();
    }

    fn find_columns(&mut self, table: &Table) {
        let Columns { offsets, starts, weights } = &mut self.columns;
        offsets.clear();
        weights.clear();
        for column in 0..self.width {
            let terms = &mut self.fixed;
            table.terms(&mut self.bases, terms, |axis| self.places[axis].get(column).copied());
            if starts.last().is_none_or(|&start| offsets[start] != terms[0].0) {
                offsets.extend(terms.iter().map(|term| term.0));
            }
            starts.push(offsets.len() - terms.len());
            weights.extend(terms.iter().map(|term| term.1));
        }
        offsets.resize(offsets.len().next_multiple_of(LANES), 0);
    }

    /// Writes one row from the slabs of its fixed terms.
    #[inline(always)]
    fn row_from_slabs(&mut self, table: &Table, out: &mut [f64]) {
        let Self { columns, slabs: (kept, values), fixed, gathered, .. } = self;
        out.fill(0.0);
        for &(offset, weight) in fixed.iter().filter(|term| term.1 != 0.0) {
            let number = kept.iter().rposition(|&known| known == offset).unwrap_or_else(|| {
                kept.truncate(kept.len() % SLABS);
                kept.push(offset);
                values.resize(kept.len() * out.len(), 0.0);
                let slab = &table.0.coefficients()[offset..];
                gathered.clear();
                gathered.extend(columns.offsets.iter().map(|&offset| slab[offset]));
                columns.combine(gathered, &mut values[(kept.len() - 1) * out.len()..]);
                kept.len() - 1
            });
            let slab = &values[number * out.len()..];
            out.iter_mut().zip(slab).for_each(|(sum, value)| *sum += weight * value);
        }
    }

    /// Writes one row, which has this `place` on each fixed axis.
    #[inline(always)]
    fn row(&mut self, table: &Table, place: impl Fn(usize) -> Option<f64> + Copy, out: &mut [f64]) {
        if let Some(nodes) = &self.nodes
            && let Some(first) = table.node(&mut self.last_nodes, place)
        {
            let values = &table.0.values[first..];
            return out.iter_mut().zip(nodes).for_each(|(value, &node)| *value = values[node]);
        }
        if self.columns.starts.is_empty() {
            self.find_columns(table);
        }
        table.terms(&mut self.bases, &mut self.fixed, place);
        if self.fixed.len() * out.len() < self.columns.weights.len() {
            return self.row_from_slabs(table, out);
        }
        let Self { columns, cell, coefficients, fixed, sums, .. } = self;
        let (offsets, all) = (columns.offsets.as_chunks::<LANES>().0, table.0.coefficients());
        if cell.replace(fixed[0].0) != Some(fixed[0].0) {
            coefficients.clear();
            for offsets in offsets {
                let gather = |term: &Term| offsets.map(|offset| all[term.0 + offset]);
                coefficients.extend(fixed.iter().map(gather));
            }
        }
        sums.resize(offsets.len(), [0.0; LANES]);
        for (result, coefficients) in sums.iter_mut().zip(coefficients.chunks(fixed.len())) {
            let mut sum = [0.0; LANES];
            for (&(_, weight), coefficients) in fixed.iter().zip(coefficients) {
                (0..LANES).for_each(|lane| sum[lane] += weight * coefficients[lane]);
            }
            *result = sum;
        }
        columns.combine(sums.as_flattened(), out);
    }
}

impl Table {
    /// Fills `rows` rows of `width` values, which start `stride` apart.
    pub(crate) fn look_up(
        &self,
        arguments: &[Argument<'_>],
        rows: usize,
        width: usize,
        out: &mut [f64],
        stride: usize,
    ) {
        let differs_by_row = arguments.iter().any(|argument| matches!(argument, Argument::PerColumn(_, 1..)));
        let places = |row: usize| {
            std::array::from_fn(|axis| match arguments.get(axis) {
                Some(Argument::PerColumn(values, step)) => &values[row * step..][..width],
                _ => &[],
            })
        };
        RECENT.with_borrow_mut(|memos| {
            let is_known = |memo: &Memo| memo.width == width && memo.is_for(self, &places(0));
            let known = memos.iter().position(is_known);
            memos[..=known.unwrap_or(MEMOS - 1)].rotate_right(1);
            let memo = &mut memos[0];
            vectorised(
                #[inline(always)]
                || {
                    for row in 0..rows {
                        let has_new_columns = if row == 0 { known.is_none() } else { differs_by_row };
                        if has_new_columns {
                            memo.renew(self, &places(row), width);
                        }
                        let place = |axis: usize| match arguments[axis] {
                            Argument::PerRow(values, step) => Some(values[row * step]),
                            Argument::PerColumn(..) => None,
                        };
                        memo.row(self, place, &mut out[row * stride..][..width]);
                    }
                },
            );
        });
        if let Some(holes) = &self.0.holes {
            let mut marks = vec![0.0; rows * width];
            holes.look_up(arguments, rows, width, &mut marks, width);
            for (out, marks) in out.chunks_mut(stride).zip(marks.chunks(width)) {
                out.iter_mut()
                    .zip(marks)
                    .filter(|(_, mark)| **mark != 0.0)
                    .for_each(|(value, _)| *value = f64::NAN);
            }
        }
    }

    /// The offset of a value along the axes that have a `place`, if each is a node. The search starts at the `last` ones.
    #[inline(always)]
    fn node(&self, last: &mut [usize; MAX_AXES], place: impl Fn(usize) -> Option<f64>) -> Option<usize> {
        let mut offset = 0;
        for (axis, (nodes, (_, stride))) in self.axes().iter().zip(&self.0.splines).enumerate() {
            let Some(place) = place(axis) else { continue };
            let is_there = |node: &usize| nodes.get(*node) == Some(&place);
            let near = [last[axis], last[axis] + 1].into_iter().find(is_there);
            last[axis] =
                near.or_else(|| Some(nodes.partition_point(|&node| node < place)).filter(is_there))?;
            offset += last[axis] * stride;
        }
        // A derivative has no values.
        (!self.0.values.is_empty()).then_some(offset)
    }

    /// The `terms` along the axes that have a `place`.
    pub(super) fn terms(
        &self,
        bases: &mut Bases,
        terms: &mut Vec<Term>,
        place: impl Fn(usize) -> Option<f64>,
    ) {
        terms.clear();
        terms.push((0, 1.0));
        for (axis, (splines, stride)) in self.0.splines.iter().enumerate() {
            let Some(place) = place(axis) else { continue };
            let Basis { first, weights } = match bases.0[axis] {
                Some((known, basis)) if known == place => basis,
                _ => bases.0[axis].insert((place, splines.at(place))).1,
            };
            let count = terms.len();
            for k in 1..splines.order {
                for earlier in 0..count {
                    terms.push((terms[earlier].0 + (first + k) * stride, terms[earlier].1 * weights[k]));
                }
            }
            terms[..count].iter_mut().for_each(|term| *term = (term.0 + first * stride, term.1 * weights[0]));
        }
    }
}

/// For each axis, the last place and its basis. On a grid, places repeat.
#[derive(Default)]
pub(super) struct Bases([Option<(f64, Basis)>; MAX_AXES]);

impl Columns {
    /// Each place's weighted sum of the `sums` at its offsets.
    #[inline(always)]
    fn combine(&self, sums: &[f64], out: &mut [f64]) {
        let terms = self.weights.len() / out.len();
        if terms == super::spline::CUBIC {
            // One cubic axis is the usual case, and worth a loop of known length.
            for ((value, &start), [a, b, c, d]) in
                out.iter_mut().zip(&self.starts).zip(self.weights.as_chunks().0)
            {
                let sums = &sums[start..start + 4];
                *value = (a * sums[0] + c * sums[2]) + (b * sums[1] + d * sums[3]);
            }
            return;
        }
        for ((value, &start), weights) in out.iter_mut().zip(&self.starts).zip(self.weights.chunks(terms)) {
            *value = weights.iter().zip(&sums[start..]).map(|(weight, sum)| weight * sum).sum();
        }
    }
}
