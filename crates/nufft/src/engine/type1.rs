//! Type 1: spread, FFT, and divide by the transform of the window. The adjoint takes those steps backwards.

use std::any::Any;

use ibf_cpu::precision::Real;
use num_complex::Complex;

use super::Engine;
use super::grid::Grid;
use super::together::Together;
use crate::buffer::Pool;
use crate::design::GridDesign;
use crate::fft::{Sink, Source};
use crate::gridding::{Interval, Placement};
use crate::independent::Spread;
use crate::simd::InstructionSet;
use crate::vectors::{Input, Output, Vector};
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

pub(crate) struct Type1<T> {
    grid: Grid<T>,
    buffers: Pool<Complex<T>, 3>,
    /// For a batch, if sharing its spreading pays.
    together: Option<Together>,
}

impl<T: Real> Type1<T> {
    pub(crate) fn new(
        design: &GridDesign,
        positions: &Positions<'_>,
        instructions: InstructionSet,
    ) -> Result<Self, Error> {
        let placements = positions.placements(design);
        let points = placements[0].coordinates.len();
        let reserve = |[grid, spare]: [usize; 2]| Pool::new([grid, spare, points]);
        let (grid, buffers) = Grid::new(design, &placements, None, instructions, reserve)?;
        let in_single = (&grid.gridding as &dyn Any).downcast_ref().filter(|_| design.shares_spreading);
        let together = in_single.map(|gridding| Together::new(gridding, design, &placements, instructions));
        Ok(Self { grid, buffers, together })
    }
}

impl<T: Real> Engine for Type1<T> {
    fn run(&self, direction: Direction, input: Input<'_>, output: Output<'_>) -> Result<(), Error> {
        let mut vector = Vector { input, output };
        self.buffers.lend(|[grid, spare, values]| {
            if direction == Direction::Forward {
                self.grid.gridding.gather(std::slice::from_mut(&mut vector), values)?;
                self.grid.to_modes(0, values, [grid, spare], Sink::Caller(vector.output));
            } else {
                vector.input.normalise(&mut vector.output)?;
                bytemuck::fill_zeroes(values);
                self.grid.to_points(0, Source::Caller(vector.input), [grid, spare], values);
                self.grid.gridding.scatter(values, [vector.output]);
            }
            Ok(())
        })
    }

    fn together(&self) -> Option<&Together> {
        self.together.as_ref()
    }
}
