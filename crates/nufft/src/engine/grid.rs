//! Between sorted points and modes: gridding, and the corrected FFTs of the grid.
//!
//! In three dimensions the grid is never held whole. The first axis is transformed while the other two still have their
//! modes. The rest is a 2D FFT for each *sheet*, the cells at one place along the first axis, just before or after the
//! points there use it. That takes a quarter of the memory, and keeps most of the work in the cache.

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::FftDirection::{Forward, Inverse};
use num_complex::Complex;

use crate::design::GridDesign;
use crate::fft::{Axis, BoxFft, Sink, Source, Span};
use crate::gridding::{Gridding, Placement, covered_cells};
use crate::simd::InstructionSet;
use crate::tuning::PAIRS_OF_SLABS_PER_THREAD;

pub(super) struct Grid<T> {
    pub(super) gridding: Gridding<T>,
    /// Of all axes, or of one sheet.
    ffts: Ffts<T>,
    pub(super) sheets: Option<Sheets<T>>,
}

pub(super) struct Ffts<T> {
    pub(super) to_modes: BoxFft<T>,
    pub(super) to_cells: BoxFft<T>,
}

pub(super) struct Sheets<T> {
    /// Their places along the first axis.
    pub(super) span: Span,
    /// Of each.
    pub(super) cells: usize,
    pub(super) modes: usize,
    /// Along the first axis.
    pub(super) across: Ffts<T>,
}

impl<T: Real> Ffts<T> {
    /// Those of all axes; or if the grid is taken `in_sheets`, those of one, and the sheets.
    pub(super) fn new(
        design: &GridDesign,
        placements: &[Placement<'_>],
        in_sheets: bool,
        instructions: InstructionSet,
    ) -> (Self, Option<Sheets<T>>) {
        let axes = design.axes.iter().zip(covered_cells(placements)).map(|(axis, cells)| Axis {
            size: axis.size,
            from: cells,
            to: Span::centred(axis.modes),
            before: None,
            after: Some(axis.window),
        });
        let mut axes: Vec<Axis> = axes.collect();
        let sheets = in_sheets.then(|| {
            let first = axes.remove(0);
            let (cells, modes) = (
                axes.iter().map(|axis| axis.from.len).product(),
                axes.iter().map(|axis| axis.to.len).product(),
            );
            let across = Self {
                to_modes: BoxFft::of_columns(first, modes, Inverse, instructions),
                to_cells: BoxFft::of_columns(first.reversed(), modes, Forward, instructions),
            };
            Sheets { span: first.from, cells, modes, across }
        });
        let reversed: Vec<Axis> = axes.iter().copied().map(Axis::reversed).collect();
        let ffts = Self {
            to_modes: BoxFft::new(&axes, Inverse, instructions),
            to_cells: BoxFft::new(&reversed, Forward, instructions),
        };
        (ffts, sheets)
    }

    /// The lengths of the two buffers that they need.
    pub(super) fn buffer_lens(&self) -> [usize; 2] {
        BoxFft::buffer_lens(&self.to_modes, &self.to_cells)
    }
}

impl<T: Real> Grid<T> {
    /// `reserve` is given the lengths of the two buffers that the other functions take, before the points are sorted.
    pub(super) fn new<R>(
        design: &GridDesign,
        placements: &[Placement<'_>],
        layers: Option<&Placement<'_>>,
        instructions: InstructionSet,
        reserve: impl FnOnce([usize; 2]) -> Result<R, crate::Error>,
    ) -> Result<(Self, R), crate::Error> {
        let (ffts, sheets) = Ffts::new(design, placements, design.in_sheets, instructions);
        // Many threads need room for all sheets. What is never touched takes no memory.
        let of_sheets = |sheets: &Sheets<T>| [sheets.cells, sheets.modes].map(|len| sheets.span.len * len);
        let reserved = reserve(sheets.as_ref().map_or_else(|| ffts.buffer_lens(), of_sheets))?;
        Ok((Self { gridding: Gridding::new(placements, layers, instructions), ffts, sheets }, reserved))
    }

    /// From the sorted `values` on one w-plane to the `modes`.
    pub(super) fn to_modes(
        &self,
        plane: usize,
        values: &[Complex<T>],
        [grid, spare]: [&mut [Complex<T>]; 2],
        modes: Sink<'_, T>,
    ) {
        let Some(sheets) = &self.sheets else {
            self.gridding.spread(plane, values, grid);
            return self.ffts.to_modes.drain_grid(grid, spare, modes);
        };
        self.to_sheets(sheets, plane, values, [grid, spare]);
        sheets.across.to_modes.drain_grid(spare, &mut [], modes);
    }

    /// The same but for the first axis. The modes of its `sheets` are left in `spare`.
    pub(super) fn to_sheets(
        &self,
        sheets: &Sheets<T>,
        plane: usize,
        values: &[Complex<T>],
        [grid, spare]: [&mut [Complex<T>]; 2],
    ) {
        self.gridding.spread_in_parts(plane, values, grid, pairs_at_once(), &mut |start, cells| {
            let tasks =
                cells.chunks(sheets.cells).zip(spare.chunks_mut(sheets.modes).skip(start / sheets.cells));
            parallel::map_with(
                tasks,
                || self.room_of_sheet(),
                |room, (cells, modes)| {
                    self.ffts.to_modes.of_sheet(cells, room, modes);
                },
            );
        });
    }

    /// Adds to the sorted `values` what one w-plane of the `modes` gives them. This is the adjoint of [`Grid::to_modes`].
    pub(super) fn to_points(
        &self,
        plane: usize,
        modes: Source<'_, T>,
        [grid, spare]: [&mut [Complex<T>]; 2],
        values: &mut [Complex<T>],
    ) {
        let Some(sheets) = &self.sheets else {
            self.ffts.to_cells.fill_grid(modes, grid, spare);
            return self.gridding.interpolate(plane, grid, values);
        };
        sheets.across.to_cells.fill_grid(modes, spare, &mut []);
        self.read_sheets(sheets, plane, [grid, spare], values);
    }

    /// The adjoint of [`Grid::to_sheets`].
    pub(super) fn read_sheets(
        &self,
        sheets: &Sheets<T>,
        plane: usize,
        [grid, spare]: [&mut [Complex<T>]; 2],
        values: &mut [Complex<T>],
    ) {
        self.gridding.interpolate_in_parts(plane, grid, values, pairs_at_once(), &mut |start, cells| {
            let tasks =
                cells.chunks_mut(sheets.cells).zip(spare.chunks(sheets.modes).skip(start / sheets.cells));
            parallel::map_with(
                tasks,
                || self.room_of_sheet(),
                |room, (cells, modes)| {
                    self.ffts.to_cells.of_sheet(modes, room, cells);
                },
            );
        });
    }

    /// For a sheet between its two passes.
    fn room_of_sheet(&self) -> Vec<Complex<T>> {
        bytemuck::zeroed_vec(self.ffts.buffer_lens()[1])
    }
}

pub(super) fn pairs_at_once() -> usize {
    PAIRS_OF_SLABS_PER_THREAD * (parallel::threads() - 1) + 1
}
