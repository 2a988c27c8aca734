//! Type 1: spread, FFT, and divide by the transform of the window. The adjoint takes those steps backwards.

use ibf_cpu::precision::Real;
use ibf_fft::FftDirection;
use num_complex::Complex;

use super::Engine;
use crate::buffer::Pool;
use crate::design::GridDesign;
use crate::fft::{Axis, BoxFft, Sink, Source, Span};
use crate::gridding::{Gridding, Interval, Placement, covered_cells};
use crate::independent::Spread;
use crate::simd::InstructionSet;
use crate::vectors::{Input, Output};
use crate::{Direction, Error};

/// The finite coordinates of some points, in turns.
pub(crate) struct Positions<'a> {
    axes: Vec<(&'a [f64], Interval)>,
    /// −1 if they are to be negated, and otherwise 1.
    sign: f64,
}

impl<'a> Positions<'a> {
    pub(crate) fn new(axes: &[&'a [f64]]) -> Result<Self, Error> {
        let with_interval = |&coordinates: &&'a [f64]| Ok((coordinates, Interval::of(coordinates, "point")?));
        Ok(Self { axes: axes.iter().map(with_interval).collect::<Result<_, Error>>()?, sign: 1.0 })
    }

    pub(crate) fn spreads(&self, modes: &[usize]) -> Vec<Spread<'a>> {
        let spread =
            |(&(coordinates, _), &modes)| Spread { coordinates, range: modes as f64, is_periodic: true };
        self.axes.iter().zip(modes).map(spread).collect()
    }

    pub(crate) fn negated(self) -> Self {
        Self { sign: -self.sign, ..self }
    }

    /// Where they lie on the grid of `design`.
    pub(super) fn placements(&self, design: &GridDesign) -> Vec<Placement<'a>> {
        let placements = design.axes.iter().map(|axis| {
            let (coordinates, interval) = self.axes[axis.index];
            Placement::periodic(coordinates, interval, self.sign * axis.size.len() as f64, axis.window)
        });
        placements.collect()
    }
}

/// The corrected FFTs between the cells of a grid and the modes.
pub(super) struct GridFfts<T> {
    pub(super) to_modes: BoxFft<T>,
    pub(super) to_cells: BoxFft<T>,
}

impl<T: Real> GridFfts<T> {
    pub(super) fn new(
        design: &GridDesign,
        placements: &[Placement<'_>],
        instructions: InstructionSet,
    ) -> Self {
        let axes = design.axes.iter().zip(covered_cells(placements)).map(|(axis, cells)| Axis {
            size: axis.size,
            from: cells,
            to: Span::centred(axis.modes),
            before: None,
            after: Some(axis.window),
        });
        let axes: Vec<Axis> = axes.collect();
        let reversed: Vec<Axis> = axes.iter().copied().map(Axis::reversed).collect();
        Self {
            to_modes: BoxFft::new(&axes, FftDirection::Inverse, instructions),
            to_cells: BoxFft::new(&reversed, FftDirection::Forward, instructions),
        }
    }

    pub(super) fn buffer_lens(&self) -> [usize; 2] {
        BoxFft::buffer_lens(&self.to_modes, &self.to_cells)
    }
}

pub(crate) struct Type1<T> {
    gridding: Gridding<T>,
    ffts: GridFfts<T>,
    buffers: Pool<Complex<T>, 3>,
}

impl<T: Real> Type1<T> {
    pub(crate) fn new(
        design: &GridDesign,
        positions: &Positions<'_>,
        instructions: InstructionSet,
    ) -> Result<Self, Error> {
        let placements = positions.placements(design);
        let ffts = GridFfts::new(design, &placements, instructions);
        let [grid, spare] = ffts.buffer_lens();
        let buffers = Pool::new([grid, spare, placements[0].coordinates.len()])?;
        Ok(Self { gridding: Gridding::new(&placements, None, instructions), ffts, buffers })
    }
}

impl<T: Real> Engine for Type1<T> {
    fn run(&self, direction: Direction, mut input: Input<'_>, mut output: Output<'_>) -> Result<(), Error> {
        self.buffers.lend(|[grid, spare, values]| {
            if direction == Direction::Forward {
                self.gridding.gather(input, &mut output, values)?;
                self.gridding.spread(0, values, grid);
                self.ffts.to_modes.drain_grid(grid, spare, Sink::Caller(output));
            } else {
                input.normalise(&mut output)?;
                self.ffts.to_cells.fill_grid(Source::Caller(input), grid, spare);
                bytemuck::fill_zeroes(values);
                self.gridding.interpolate(0, grid, values);
                self.gridding.scatter(values, output);
            }
            Ok(())
        })
    }
}
