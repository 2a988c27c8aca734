//! Type 1 with a w-term `s t`, where each mode has its `s` and each point its `t`.
//!
//! The points are spread along `t` as well, onto a few w-planes. Each plane is a type 1 of the points that
//! reach it. A mode's result is the sum of its values on the planes `l`, times `exp(2πi ν l)`: a
//! polynomial in the *ratio* `exp(2πi ν)`.

use ibf_cpu::parallel;
use ibf_cpu::precision::{Real, narrow};
use num_complex::Complex;

use super::type1::{GridFfts, Positions};
use super::{Engine, ScatteredAxis};
use crate::buffer::Pool;
use crate::cis::cis;
use crate::design::FurtherDesign;
use crate::fft::{Sink, Source};
use crate::gridding::Gridding;
use crate::simd::InstructionSet;
use crate::tuning::VALUES_PER_TASK;
use crate::vectors::{Input, Output, tabulate};
use crate::{Direction, Error, c64};

pub(crate) struct WithFurtherTerm<T> {
    gridding: Gridding<T>,
    ffts: GridFfts<T>,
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
        let ffts = GridFfts::new(&design.grid, &placements, instructions);
        let [grid, spare] = ffts.buffer_lens();
        let buffers = Pool::new([grid, spare, term.sources.len(), term.targets.len()])?;
        let window = design.window;
        let layers = term.placement(window);
        let mode_factor = |mode| {
            let frequency = term.frequency(mode, &window);
            cis(term.target_turns(mode) + frequency * layers.corners.start as f64)
                / window.transform(frequency)
        };
        Ok(Self {
            gridding: Gridding::new(&placements, Some(&layers), instructions),
            ffts,
            point_factors: tabulate(term.sources.len(), &|point| cis(term.source_turns(point))),
            mode_factors: tabulate(term.targets.len(), &mode_factor),
            ratios: tabulate(term.targets.len(), &|mode| narrow(cis(term.frequency(mode, &window)))),
            buffers,
        })
    }

    fn forward(&self, input: Input<'_>, mut output: Output<'_>) -> Result<(), Error> {
        self.buffers.lend(|[grid, spare, values, sums]| {
            self.gridding.gather(input, &mut output, values)?;
            bytemuck::fill_zeroes(sums);
            for plane in (0..self.gridding.planes()).rev() {
                self.gridding.spread(plane, values, grid);
                self.ffts.to_modes.drain_grid(grid, spare, Sink::Horner { sums, ratios: &self.ratios });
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
            for plane in 0..self.gridding.planes() {
                self.ffts.to_cells.fill_grid(Source::Work(modes), grid, spare);
                self.gridding.interpolate(plane, grid, values);
                let tasks = modes.chunks_mut(VALUES_PER_TASK).zip(self.ratios.chunks(VALUES_PER_TASK));
                parallel::for_each(tasks, |(modes, ratios)| {
                    modes.iter_mut().zip(ratios).for_each(|(mode, ratio)| *mode *= ratio.conj());
                });
            }
            self.gridding.scatter(values, output);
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
