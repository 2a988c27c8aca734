//! Type 1 with a w-term `s t`, where each mode has its `s` and each point its `t`.
//!
//! The points are spread along `t` as well, onto a few w-planes. Each plane is a type 1 of the points that
//! reach it. A mode's result is the sum of its values on the planes `l`, times `exp(2πi ν l)`: a
//! polynomial in the *ratio* `exp(2πi ν)`.

use ibf_cpu::parallel;
use ibf_cpu::precision::{Real, narrow};
use num_complex::Complex;

use super::grid::Grid;
use super::scattered_axis::add_turns;
use super::type1::Positions;
use super::{Engine, ScatteredAxis};
use crate::buffer::Pool;
use crate::cis::cis;
use crate::design::FurtherDesign;
use crate::fft::{Sink, Source};
use crate::simd::InstructionSet;
use crate::tuning::VALUES_PER_TASK;
use crate::vectors::{Input, Output, factors, tabulate};
use crate::{Direction, Error, c64};

pub(crate) struct WithFurtherTerm<T> {
    grid: Grid<T>,
    point_factors: Vec<c64>,
    mode_factors: Vec<c64>,
    ratios: Vec<Complex<T>>,
    buffers: Pool<Complex<T>, 4>,
}

impl<T: Real> WithFurtherTerm<T> {
    pub(crate) fn new(
        design: &FurtherDesign,
        positions: &Positions<'_>,
        term: &ScatteredAxis<'_>,
        instructions: InstructionSet,
    ) -> Result<Self, Error> {
        let placements = positions.placements(&design.grid);
        let window = design.window;
        let layers = term.placement(window);
        let reserve =
            |[grid, spare]: [usize; 2]| Pool::new([grid, spare, term.sources.len(), term.targets.len()]);
        let (grid, buffers) = Grid::new(&design.grid, &placements, Some(&layers), instructions, reserve)?;
        let modes = term.targets.len();
        let mode_factors = factors(modes, &|range, turns, divisors| {
            let mut frequencies = vec![0.0; range.len()];
            term.frequencies(&window, range.clone(), &mut frequencies);
            term.add_target_turns(range, turns);
            add_turns(turns, &frequencies, 0.0, layers.corners.start as f64);
            window.times_transform(&frequencies, divisors);
        });
        Ok(Self {
            grid,
            point_factors: factors(term.sources.len(), &|range, turns, _| {
                term.add_source_turns(range, turns)
            }),
            mode_factors,
            // The ratio is raised to the number of planes, and its error with it.
            ratios: tabulate(modes, &|range, ratios: &mut [Complex<T>]| {
                let mut frequencies = vec![0.0; range.len()];
                term.frequencies(&window, range, &mut frequencies);
                let exponential = if size_of::<T>() == size_of::<f32>() { ibf_cpu::cis::cis } else { cis };
                ratios
                    .iter_mut()
                    .zip(frequencies)
                    .for_each(|(ratio, frequency)| *ratio = narrow(exponential(frequency)));
            }),
            buffers,
        })
    }

    fn forward(&self, input: Input<'_>, mut output: Output<'_>) -> Result<(), Error> {
        self.buffers.lend(|[grid, spare, values, sums]| {
            self.grid.gridding.gather(input, &mut output, values)?;
            bytemuck::fill_zeroes(sums);
            for plane in (0..self.grid.gridding.planes()).rev() {
                self.grid.to_modes(plane, values, [grid, spare], Sink::Horner { sums, ratios: &self.ratios });
            }
            let tasks = output.into_tasks().into_iter().zip(sums.chunks(VALUES_PER_TASK));
            parallel::for_each(tasks, |(mut output, sums)| output.write(0, sums));
            Ok(())
        })
    }

    fn adjoint(&self, mut input: Input<'_>, mut output: Output<'_>) -> Result<(), Error> {
        input.normalise(&mut output)?;
        self.buffers.lend(|[grid, spare, values, modes]| {
            let tasks = modes.chunks_mut(VALUES_PER_TASK).enumerate();
            parallel::for_each(tasks, |(task, modes)| input.read(task * VALUES_PER_TASK, modes));
            bytemuck::fill_zeroes(values);
            for plane in 0..self.grid.gridding.planes() {
                self.grid.to_points(plane, Source::Work(modes), [grid, spare], values);
                let tasks = modes.chunks_mut(VALUES_PER_TASK).zip(self.ratios.chunks(VALUES_PER_TASK));
                parallel::for_each(tasks, |(modes, ratios)| {
                    modes.iter_mut().zip(ratios).for_each(|(mode, ratio)| *mode *= ratio.conj());
                });
            }
            self.grid.gridding.scatter(values, output);
            Ok(())
        })
    }
}

impl<T: Real> Engine for WithFurtherTerm<T> {
    fn run(&self, direction: Direction, input: Input<'_>, output: Output<'_>) -> Result<(), Error> {
        match direction {
            Direction::Forward => {
                self.forward(input.times(&self.point_factors), output.times(&self.mode_factors))
            }
            Direction::Adjoint => {
                self.adjoint(input.times(&self.mode_factors), output.times(&self.point_factors))
            }
        }
    }
}
