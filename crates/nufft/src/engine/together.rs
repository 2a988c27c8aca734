//! Type 1 for a few vectors that are spread together, in one or two dimensions.
//!
//! In each cell their values lie side by side. For the FFTs they are parted, so that each has a *plane* of its own. In two
//! dimensions each row is transformed at once, while it is in the cache, and a plane holds the modes of the rows.

use ibf_cpu::parallel;
use ibf_cpu::simd::vectorised;
use num_complex::Complex32;

use super::grid::{Ffts, Sheets, pairs_at_once};
use crate::buffer::Pool;
use crate::design::GridDesign;
use crate::fft::{Sink, Source};
use crate::gridding::{Gridding, Placement};
use crate::simd::InstructionSet;
use crate::tuning::{TOGETHER, VALUES_PER_TASK};
use crate::vectors::Vector;
use crate::{Direction, Error};

type Cell = [Complex32; TOGETHER];

pub(crate) struct Together {
    gridding: Gridding<f32>,
    /// Of the one axis, or of a row.
    ffts: Ffts<f32>,
    rows: Option<Sheets<f32>>,
    /// The shared cells, all planes, the spare, and the sorted values.
    buffers: Pool<Complex32, 4>,
}

impl Together {
    /// For the `gridding` of one vector.
    pub(super) fn new(
        gridding: &Gridding<f32>,
        design: &GridDesign,
        placements: &[Placement<'_>],
        instructions: InstructionSet,
    ) -> Self {
        let (gridding, (ffts, rows)) = (
            gridding.for_shared_cells(),
            Ffts::new(design, placements, design.axes.len() == 2, instructions),
        );
        let [plane, spare] =
            rows.as_ref().map_or_else(|| ffts.buffer_lens(), |rows| [rows.span.len * rows.modes, 0]);
        let buffers = Pool::unreserved([
            gridding.len_of_cells(),
            TOGETHER * plane,
            spare,
            TOGETHER * gridding.order().len(),
        ]);
        Self { gridding, ffts, rows, buffers }
    }

    pub(crate) fn run(&self, direction: Direction, mut vectors: [Vector<'_>; TOGETHER]) -> Result<(), Error> {
        let last = self.rows.as_ref().map_or(&self.ffts, |rows| &rows.across);
        self.buffers.lend(|[cells, planes, spare, values]| {
            let mut planes = parted(planes);
            if direction == Direction::Forward {
                self.gridding.gather(&mut vectors, values)?;
                self.gridding.spread_in_parts(0, values, cells, pairs_at_once(), &mut |start, cells| {
                    self.to_planes(start / TOGETHER, cells.as_chunks().0, &mut planes);
                });
                for (plane, vector) in planes.into_iter().zip(vectors) {
                    last.to_modes.drain_grid(plane, spare, Sink::Caller(vector.output));
                }
            } else {
                for (plane, vector) in planes.iter_mut().zip(&mut vectors) {
                    vector.input.normalise(&mut vector.output)?;
                    last.to_cells.fill_grid(Source::Caller(vector.input), plane, spare);
                }
                bytemuck::fill_zeroes(values);
                self.gridding.interpolate_in_parts(0, cells, values, pairs_at_once(), &mut |start, cells| {
                    self.to_cells(
                        start / TOGETHER,
                        planes.each_ref().map(|plane| &**plane),
                        cells.as_chunks_mut().0,
                    );
                });
                self.gridding.scatter(values, vectors.map(|vector| vector.output));
            }
            Ok(())
        })
    }

    /// The cells of one task, and the values that they have in a plane.
    fn task_lens(&self) -> [usize; 2] {
        self.rows.as_ref().map_or([VALUES_PER_TASK; 2], |rows| [rows.cells, rows.modes])
    }

    /// The place in a plane of the `cell` at which a part starts.
    fn in_plane(&self, cell: usize) -> usize {
        self.rows.as_ref().map_or(cell, |rows| cell / rows.cells * rows.modes)
    }

    /// For one row of each vector.
    fn scratch(&self) -> Vec<Complex32> {
        vec![Complex32::ZERO; TOGETHER * self.rows.as_ref().map_or(0, |rows| rows.cells)]
    }

    /// Takes the `cells` from number `first` on.
    fn to_planes(&self, first: usize, cells: &[Cell], planes: &mut [&mut [Complex32]; TOGETHER]) {
        let [of_cells, of_plane] = self.task_lens();
        let mut parts = planes.each_mut().map(|plane| plane[self.in_plane(first)..].chunks_mut(of_plane));
        let tasks = cells
            .chunks(of_cells)
            .map(|cells| (cells, parts.each_mut().map(|parts| parts.next().unwrap_or_default())));
        parallel::map_with(
            tasks,
            || self.scratch(),
            |scratch, (cells, planes)| {
                if self.rows.is_none() {
                    return part(cells, planes);
                }
                part(cells, parted(scratch));
                scratch
                    .chunks(of_cells)
                    .zip(planes)
                    .for_each(|(row, modes)| self.ffts.to_modes.of_sheet(row, &mut [], modes));
            },
        );
    }

    /// Fills the `cells` from number `first` on.
    fn to_cells(&self, first: usize, planes: [&[Complex32]; TOGETHER], cells: &mut [Cell]) {
        let [of_cells, of_plane] = self.task_lens();
        let tasks = (self.in_plane(first)..).step_by(of_plane).zip(cells.chunks_mut(of_cells));
        parallel::map_with(
            tasks,
            || self.scratch(),
            |scratch, (start, cells)| {
                let planes = planes.map(|plane| &plane[start..]);
                if self.rows.is_none() {
                    return join(planes, cells);
                }
                scratch
                    .chunks_mut(of_cells)
                    .zip(planes)
                    .for_each(|(row, modes)| self.ffts.to_cells.of_sheet(modes, &mut [], row));
                join(parted(scratch).map(|row| &*row), cells);
            },
        );
    }
}

fn parted(mut all: &mut [Complex32]) -> [&mut [Complex32]; TOGETHER] {
    let len = all.len() / TOGETHER;
    std::array::from_fn(|_| all.split_off_mut(..len).unwrap_or_default())
}

fn part(cells: &[Cell], vectors: [&mut [Complex32]; TOGETHER]) {
    let [a, b, c, d] = vectors;
    vectorised(
        #[inline(always)]
        || {
            cells
                .iter()
                .zip(a)
                .zip(b)
                .zip(c)
                .zip(d)
                .for_each(|((((cell, a), b), c), d)| [*a, *b, *c, *d] = *cell)
        },
    );
}

fn join(vectors: [&[Complex32]; TOGETHER], cells: &mut [Cell]) {
    let [a, b, c, d] = vectors;
    vectorised(
        #[inline(always)]
        || {
            cells
                .iter_mut()
                .zip(a)
                .zip(b)
                .zip(c)
                .zip(d)
                .for_each(|((((cell, a), b), c), d)| *cell = [*a, *b, *c, *d])
        },
    );
}
