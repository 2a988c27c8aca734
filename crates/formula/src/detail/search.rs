//! Narrows and halves cells until they outline the places where one hazard acts.

use std::collections::VecDeque;

use super::cell::Cell;
use super::hazard::{Hazard, Workspace};
use crate::graph::Expression;

/// How finely the whole region is outlined. A patch takes a handful of cells; a curve takes all, and is then
/// known well enough to tell it from a patch.
const SURVEY: Resolution = Resolution { most_cells: 256, small: 1.0 / 32.0 };
/// How finely a small place is outlined again, to see whether loose bounds made it look larger than it is.
const ZOOM: Resolution = Resolution { most_cells: 48, small: 1.0 / 8.0 };
/// A place is small if it spans at most this share of every axis. Zooming goes on for as long as it
/// shrinks an axis to under this share.
const HALF: f64 = 0.5;
/// The shares of a cell that narrowing tries to cut off an end, from the least on.
const SLICES: [f64; 3] = [0.125, 0.25, 0.5];
/// No cell becomes thinner than this share of an axis. Halving it further would soon round to nothing.
const THINNEST: f64 = 1e-12;
/// The halvings of each axis that lead from a cell to its peak, to within a millionth of its width.
const PEAK_HALVINGS: usize = 20;

#[derive(Clone, Copy)]
struct Resolution {
    /// The most cells that are narrowed.
    most_cells: usize,
    /// A cell that spans at most this share of every axis is not halved again.
    small: f64,
}

pub(super) struct Search<'a> {
    work: Workspace<'a>,
    whole: Cell,
    /// The axes that matter.
    axes: Vec<usize>,
    negligible: f64,
}

impl<'a> Search<'a> {
    pub(super) fn new(expression: &'a Expression, whole: &Cell, axes: Vec<usize>, negligible: f64) -> Self {
        Self { work: Workspace::new(expression), whole: *whole, axes, negligible }
    }

    pub(super) fn bounds_computed(&self) -> usize {
        self.work.count
    }

    /// For each connected place where `hazard` acts, the cell around it and tiny cells at its peaks.
    pub(super) fn places_of(&mut self, hazard: &Hazard) -> Vec<(Cell, Vec<Cell>)> {
        let whole = self.whole;
        let mut places = Vec::new();
        for cells in connected(self.outline(hazard, &whole, SURVEY)) {
            let hull = hull(&cells);
            if self.shares(&hull, &whole).all(|share| share <= HALF) {
                let hull = self.zoomed(hazard, hull);
                places.push((hull, vec![self.peak(hazard, hull)]));
            } else {
                // A second peak, in case loose bounds lead the first astray.
                places.push((
                    hull,
                    [hull, cells[cells.len() / 2]].map(|start| self.peak(hazard, start)).to_vec(),
                ));
            }
        }
        places
    }

    /// Cells that cover every place in `region` where `hazard` acts. The largest are refined first.
    fn outline(&mut self, hazard: &Hazard, region: &Cell, resolution: Resolution) -> Vec<Cell> {
        let mut outline = Vec::new();
        let mut open = VecDeque::from([*region]);
        let mut narrowed = 0;
        while let Some(cell) = open.pop_front() {
            if self.score(hazard, &cell).is_none() {
                continue;
            }
            if narrowed == resolution.most_cells {
                outline.push(cell);
                continue;
            }
            narrowed += 1;
            let Some(cell) = self.narrowed(hazard, cell) else { continue };
            match self.shares(&cell, region).zip(&self.axes).max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((share, &axis)) if share > resolution.small => open.extend(cell.divided(axis, 0.5)),
                _ => outline.push(cell),
            }
        }
        outline
    }

    /// A tight cell around where `hazard` acts in `place`.
    fn zoomed(&mut self, hazard: &Hazard, mut place: Cell) -> Cell {
        loop {
            let outline = self.outline(hazard, &place, ZOOM);
            if outline.is_empty() {
                // On a small enough scale, even an exponential is flat.
                return place;
            }
            let tighter = hull(&outline);
            let has_shrunk = |(share, of_whole): (f64, f64)| share < HALF && of_whole > THINNEST;
            if !self.shares(&tighter, &place).zip(self.shares(&tighter, &self.whole)).any(has_shrunk) {
                return tighter;
            }
            place = tighter;
        }
    }

    /// `cell` without the slices at its ends in which `hazard` does not act; `None` if nothing is left.
    fn narrowed(&mut self, hazard: &Hazard, mut cell: Cell) -> Option<Cell> {
        loop {
            let before = cell.0;
            for index in 0..self.axes.len() {
                for end in [End::Lower, End::Upper] {
                    cell = self.sliced(hazard, cell, self.axes[index], end);
                }
            }
            if cell.0 == before {
                return Some(cell);
            }
            self.score(hazard, &cell)?;
        }
    }

    /// `cell` without the thickest slice at one `end` of `axis` in which `hazard` does not act.
    fn sliced(&mut self, hazard: &Hazard, cell: Cell, axis: usize, end: End) -> Cell {
        let mut kept = cell;
        if cell.0[axis].width() > THINNEST * self.whole.0[axis].width() {
            for share in SLICES {
                let (slice, rest) = end.slice(&cell, axis, share);
                if self.score(hazard, &slice).is_some() {
                    break;
                }
                kept = rest;
            }
        }
        kept
    }

    /// Halves `cell` again and again, and keeps the half in which `hazard` is stronger.
    fn peak(&mut self, hazard: &Hazard, mut cell: Cell) -> Cell {
        for step in 0..PEAK_HALVINGS * self.axes.len() {
            let [lower, upper] = cell.divided(self.axes[step % self.axes.len()], 0.5);
            cell = match (self.score(hazard, &lower), self.score(hazard, &upper)) {
                (None, None) => break,
                (below, above) if above > below => upper,
                _ => lower,
            };
        }
        cell
    }

    fn score(&mut self, hazard: &Hazard, cell: &Cell) -> Option<f64> {
        hazard.acts_in(cell, &mut self.work, self.negligible)
    }

    /// The share of `region` that `cell` spans, along each axis that matters.
    fn shares(&self, cell: &Cell, region: &Cell) -> impl Iterator<Item = f64> {
        self.axes.iter().map(|&axis| cell.0[axis].width() / region.0[axis].width().max(f64::MIN_POSITIVE))
    }
}

#[derive(Clone, Copy)]
enum End {
    Lower,
    Upper,
}

impl End {
    /// The `share` of `cell` at this end of `axis`, and the rest.
    fn slice(self, cell: &Cell, axis: usize, share: f64) -> (Cell, Cell) {
        match self {
            Self::Lower => cell.divided(axis, share).into(),
            Self::Upper => {
                let [rest, slice] = cell.divided(axis, 1.0 - share);
                (slice, rest)
            }
        }
    }
}

/// The smallest cell around `cells`, of which there is at least one.
fn hull(cells: &[Cell]) -> Cell {
    cells.iter().fold(cells[0], |hull, cell| hull.joined(cell))
}

/// Sorts `cells` into groups that touch.
fn connected(mut cells: Vec<Cell>) -> Vec<Vec<Cell>> {
    let mut groups = Vec::new();
    while let Some(first) = cells.pop() {
        let mut group = vec![first];
        let mut next = 0;
        while let Some(&member) = group.get(next) {
            group.extend(cells.extract_if(.., |cell| cell.touches(&member)));
            next += 1;
        }
        groups.push(group);
    }
    groups
}
