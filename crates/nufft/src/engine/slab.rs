//! One process's part of a type 1, with a further term or without, whose grid no process holds whole.
//!
//! It has the points of one *slab* along the first axis, spreads them, and transforms each sheet that they reach. The processes then
//! transpose: each gets some *columns*, that is modes of the other axes, in all sheets. Sheets that two slabs share are added on the way, so
//! borders need no exchange of their own. An FFT along the columns ends it. The caller does the exchanges.

use std::ops::Range;

use ibf_cpu::array::{Array, ArrayMut};
use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::FftDirection::{Forward, Inverse};
use num_complex::Complex;

use super::grid::{Ffts, Grid};
use super::w_term::{AtModes, AtPoints};
use super::{Positions, ScatteredAxis};
use crate::buffer::Pool;
use crate::design::SlabDesign;
use crate::fft::{Axis, BoxFft, Sink, Source, Span};
use crate::gridding::covered_cells;
use crate::simd::InstructionSet;
use crate::tuning::VALUES_PER_TASK;
use crate::vectors::{Diagonal, Input, Output};
use crate::{Direction, Error, FurtherTerm, Options, Precision};

/// An exchange has failed. The caller knows why.
#[derive(Debug)]
pub struct Halted;

/// What a slab asks of its caller, in the order of the forward transform. The adjoint asks the same in reverse.
pub trait Exchanges<T> {
    /// Fills `values` with those at the slab's points, or takes them. They are scaled already, by one factor on all slabs.
    fn points(&mut self, values: &mut [Complex<T>]) -> Result<(), Halted>;

    /// Fills `columns`, which has a row for each sheet of any slab, from the own `sheets` of all slabs, or these from those.
    fn transpose(&mut self, sheets: &mut [Complex<T>], columns: &mut [Complex<T>]) -> Result<(), Halted>;

    /// Takes the `modes` of its columns, in a row for each mode of the first axis, or fills them.
    fn modes(&mut self, modes: &mut [Complex<T>]) -> Result<(), Halted>;
}

/// What a slab is made from.
#[derive(Debug)]
pub struct SlabParts<'a> {
    /// That of all slabs.
    pub design: &'a SlabDesign,
    /// Those of its points, for each axis. Along the first they lie within half a turn of 0.
    pub positions: &'a [&'a [f64]],
    /// At its points, and at the modes of its columns.
    pub term: Option<FurtherTerm<'a>>,
}

/// What a slab has beside its points.
#[derive(Clone, Debug)]
pub struct Layout {
    /// From the first sheet of any slab to the last.
    pub sheets: Range<i64>,
    /// The number of its columns.
    pub columns: usize,
}

/// A slab in one precision.
pub trait SlabEngine<T>: Send + Sync {
    /// Applies it to one vector. It fails before any exchange, or in one.
    fn run(
        &self,
        direction: Direction,
        exchanges: &mut dyn Exchanges<T>,
    ) -> Result<Result<(), Halted>, Error>;
}

/// A slab in either.
#[doc(hidden)]
pub enum Slab {
    Single(Box<dyn SlabEngine<f32>>),
    Double(Box<dyn SlabEngine<f64>>),
}

impl SlabParts<'_> {
    /// The places along the first axis of the sheets that its points reach.
    pub fn sheets(&self) -> Result<Range<i64>, Error> {
        if self.positions[0].is_empty() {
            return Ok(0..0);
        }
        let Span { start, len } =
            covered_cells(&Positions::new(self.positions)?.placements(&self.design.grid()))[0];
        Ok(start..start + len as i64)
    }

    /// The slab, and its memory. Of the `options`, only the memory budget and the instructions count.
    pub fn build(&self, layout: &Layout, options: &Options) -> Result<(Slab, usize), Error> {
        let bytes = self.bytes(layout)?;
        options.require_memory(&crate::Estimate { bytes, ..crate::Estimate::EMPTY })?;
        let slab = match self.design.precision() {
            Precision::Single => Slab::Single(Box::new(Engine::new(self, layout, options.instructions)?)),
            Precision::Double => Slab::Double(Box::new(Engine::new(self, layout, options.instructions)?)),
        };
        Ok((slab, bytes as usize))
    }

    fn bytes(&self, layout: &Layout) -> Result<f64, Error> {
        let (axes, precision) = (self.design.grid().axes, self.design.precision());
        let (points, terms) = (self.positions[0].len() as f64, usize::from(self.term.is_some()));
        let of_a_sheet: f64 = axes[1..].iter().map(|axis| axis.modes as f64).product();
        let [own, all] =
            [self.sheets()?, layout.sheets.clone()].map(|sheets| (sheets.end - sheets.start) as f64);
        let values = own * of_a_sheet
            + points.max(all * layout.columns as f64)
            + (3 * terms * axes[0].modes * layout.columns) as f64;
        Ok(precision.complex_bytes() * values
            + points * crate::design::point_bytes(axes.len() + terms, precision))
    }
}

impl std::fmt::Debug for Slab {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if matches!(self, Self::Single(_)) { "Slab::Single" } else { "Slab::Double" })
    }
}

struct Engine<T> {
    /// Each is missing if there are no points, or no columns.
    grid: Option<Grid<T>>,
    along_columns: Option<Ffts<T>>,
    at_points: Option<AtPoints<T>>,
    at_modes: Option<AtModes<T>>,
    planes: usize,
    lens: Lens,
    /// The cells; the sheets, or without a term the modes; the columns, or the points as they arrive; the sorted points; and the sums over planes.
    buffers: Pool<Complex<T>, 5>,
    instructions: InstructionSet,
}

#[derive(Clone, Copy)]
struct Lens {
    points: usize,
    sheets: usize,
    columns: usize,
    modes: usize,
}

impl<T: Real> Engine<T> {
    fn new(parts: &SlabParts<'_>, layout: &Layout, instructions: InstructionSet) -> Result<Self, Error> {
        let (design, positions) = (parts.design.grid(), Positions::new(parts.positions)?);
        let term = parts
            .term
            .map(|term| ScatteredAxis::within(term.at_points, term.at_modes, parts.design.ranges))
            .transpose()?;
        let layers =
            term.as_ref().zip(parts.design.window_of_term()).map(|(term, window)| term.placement(window));
        let (points, first) = (parts.positions[0].len(), design.axes[0]);
        let made = (points > 0)
            .then(|| Grid::new(&design, &positions.placements(&design), layers.as_ref(), instructions, Ok));
        let (grid, lens_of_grid) = made.transpose()?.unzip();
        let [cells, sheets] = lens_of_grid.unwrap_or_default();

        let from =
            Span { start: layout.sheets.start, len: (layout.sheets.end - layout.sheets.start) as usize };
        let axis = Axis {
            size: first.size,
            from,
            to: Span::centred(first.modes),
            before: None,
            after: Some(first.window),
        };
        let along_columns = (layout.columns > 0).then(|| Ffts {
            to_modes: BoxFft::of_columns(axis, layout.columns, Inverse, instructions),
            to_cells: BoxFft::of_columns(axis.reversed(), layout.columns, Forward, instructions),
        });
        let lens =
            Lens { points, sheets, columns: from.len * layout.columns, modes: first.modes * layout.columns };
        let [in_sheets, in_sums] = if term.is_some() { [0, lens.modes] } else { [lens.modes, 0] };
        let with_layers = term.as_ref().zip(layers.as_ref());
        Ok(Self {
            at_points: grid
                .as_ref()
                .zip(with_layers)
                .map(|(grid, (term, layers))| AtPoints::new(&grid.gridding, term, layers, &[])),
            at_modes: with_layers.map(|(term, layers)| AtModes::new(term, layers)),
            planes: layers.map_or(1, |layers| layers.corners.len + layers.window.width - 1),
            buffers: Pool::new([cells, sheets.max(in_sheets), lens.columns.max(points), points, in_sums])?,
            grid,
            along_columns,
            lens,
            instructions,
        })
    }

    fn forward(
        &self,
        exchanges: &mut dyn Exchanges<T>,
        [cells, sheets, columns, values, sums]: [&mut [Complex<T>]; 5],
    ) -> Result<(), Halted> {
        let lens = self.lens;
        exchanges.points(&mut columns[..lens.points])?;
        if let Some(Grid { gridding, .. }) = &self.grid {
            let input = Input::new(Array::complex(&columns[..lens.points]), Diagonal::default());
            let tasks = values.chunks_mut(VALUES_PER_TASK).zip(gridding.order().chunks(VALUES_PER_TASK));
            parallel::for_each(tasks, |(values, order)| {
                Input::gather([&input], order, values.as_chunks_mut().0, self.instructions)
            });
            self.at_points.iter().for_each(|at_points| at_points.turn(gridding, Direction::Forward, values));
        }
        bytemuck::fill_zeroes(sums);
        for plane in (0..self.planes).rev() {
            if let Some(grid @ Grid { sheets: Some(own), .. }) = &self.grid {
                grid.to_sheets(own, plane, values, [cells, sheets]);
            }
            exchanges.transpose(&mut sheets[..lens.sheets], &mut columns[..lens.columns])?;
            let modes = match &self.at_modes {
                Some(AtModes { ratios, .. }) => Sink::Horner { sums, ratios },
                None => Sink::Work(sheets),
            };
            self.along_columns
                .iter()
                .zip([modes])
                .for_each(|(ffts, modes)| ffts.to_modes.drain_grid(columns, &mut [], modes));
        }
        let Some(AtModes { factors, .. }) = &self.at_modes else {
            return exchanges.modes(&mut sheets[..lens.modes]);
        };
        sums.iter_mut().zip(factors).for_each(|(sum, factor)| *sum *= factor);
        exchanges.modes(sums)
    }

    fn adjoint(
        &self,
        exchanges: &mut dyn Exchanges<T>,
        [cells, sheets, columns, values, sums]: [&mut [Complex<T>]; 5],
    ) -> Result<(), Halted> {
        let lens = self.lens;
        exchanges.modes(if self.at_modes.is_some() { sums } else { &mut sheets[..lens.modes] })?;
        if let Some(AtModes { factors, .. }) = &self.at_modes {
            sums.iter_mut().zip(factors).for_each(|(mode, factor)| *mode *= factor.conj());
        }
        bytemuck::fill_zeroes(values);
        for plane in 0..self.planes {
            let modes = Source::Work(if self.at_modes.is_some() { sums } else { sheets });
            self.along_columns.iter().for_each(|ffts| ffts.to_cells.fill_grid(modes, columns, &mut []));
            self.at_modes.iter().for_each(|at_modes| at_modes.step(sums));
            exchanges.transpose(&mut sheets[..lens.sheets], &mut columns[..lens.columns])?;
            if let Some(grid @ Grid { sheets: Some(own), .. }) = &self.grid {
                grid.read_sheets(own, plane, [cells, sheets], values);
            }
        }
        if let Some(Grid { gridding, .. }) = &self.grid {
            self.at_points.iter().for_each(|at_points| at_points.turn(gridding, Direction::Adjoint, values));
            gridding.scatter(
                values,
                [Output::new(ArrayMut::complex(&mut columns[..lens.points]), Diagonal::default(), false)],
            );
        }
        exchanges.points(&mut columns[..lens.points])
    }
}

impl<T: Real> SlabEngine<T> for Engine<T> {
    fn run(
        &self,
        direction: Direction,
        exchanges: &mut dyn Exchanges<T>,
    ) -> Result<Result<(), Halted>, Error> {
        let mut outcome = Ok(());
        self.buffers.lend(|buffers| {
            outcome = if direction == Direction::Forward {
                self.forward(exchanges, buffers)
            } else {
                self.adjoint(exchanges, buffers)
            };
            Ok(())
        })?;
        Ok(outcome)
    }
}
