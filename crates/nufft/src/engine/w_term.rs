//! Type 1 with a w-term `s t`, where each mode has its `s` and each point its `t`.
//!
//! The points are spread along `t` as well, onto a few w-planes. Each plane is a type 1 of the points that
//! reach it. A mode's result is the sum of its values on the planes `l`, times `exp(2πi ν l)`: a
//! polynomial in the *ratio* `exp(2πi ν)`.
//!
//! A *mirrored* point has its value conjugated. See [`Plan::type1_mirrored`](crate::Plan::type1_mirrored).

use ibf_cpu::array::Array;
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
use crate::gridding::{Gridding, Placement};
use crate::simd::InstructionSet;
use crate::tuning::{MOST_TURNS_PER_OFFSET, VALUES_PER_TASK};
use crate::vectors::{Input, Output, Vector, factors, tabulate};
use crate::{Direction, Error};

/// The turns of each point's own factor, `s₀ t`.
enum PointTurns<T> {
    /// They follow from its offset in its layer, which is stored anyway.
    ByOffset { in_each_layer: Vec<f64>, per_offset: f64 },
    /// In sorted order. With many turns across a layer, the offset has too few digits.
    Listed(Vec<T>),
}

/// What the term does to each sorted point.
pub(super) struct AtPoints<T> {
    turns: PointTurns<T>,
    /// If any point is.
    are_mirrored: Vec<bool>,
}

/// What it does to each mode.
pub(super) struct AtModes<T> {
    pub(super) factors: Vec<Complex<T>>,
    pub(super) ratios: Vec<Complex<T>>,
}

pub(crate) struct WithFurtherTerm<T> {
    grid: Grid<T>,
    at_points: AtPoints<T>,
    at_modes: AtModes<T>,
    buffers: Pool<Complex<T>, 4>,
}

impl<T: Real> AtModes<T> {
    /// For a `term` whose points lie in these `layers`.
    pub(super) fn new(term: &ScatteredAxis<'_>, layers: &Placement<'_>) -> Self {
        let (modes, window) = (term.targets.len(), layers.window);
        Self {
            factors: factors(modes, &|range, turns, divisors| {
                let mut frequencies = vec![0.0; range.len()];
                term.frequencies(&window, range.clone(), &mut frequencies);
                term.add_target_turns(range, turns);
                add_turns(turns, &frequencies, 0.0, layers.corners.start as f64);
                window.times_transform(&frequencies, divisors);
            }),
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
        }
    }

    /// Takes the `modes` of the adjoint from one plane to the next.
    pub(super) fn step(&self, modes: &mut [Complex<T>]) {
        let tasks = modes.chunks_mut(VALUES_PER_TASK).zip(self.ratios.chunks(VALUES_PER_TASK));
        parallel::for_each(tasks, |(modes, ratios)| {
            modes.iter_mut().zip(ratios).for_each(|(mode, ratio)| *mode *= ratio.conj());
        });
    }
}

impl<T: Real> AtPoints<T> {
    pub(super) fn new(
        gridding: &Gridding<T>,
        term: &ScatteredAxis<'_>,
        layers: &Placement<'_>,
        are_mirrored: &[bool],
    ) -> Self {
        let (order, per_offset) = (gridding.order(), term.turns_of(layers.coordinate_per_offset()));
        let turns = if per_offset.abs() <= MOST_TURNS_PER_OFFSET {
            let in_each_layer =
                (0..layers.corners.len).map(|layer| term.turns_of(layers.middle_of(layer)).fract()).collect();
            PointTurns::ByOffset { in_each_layer, per_offset }
        } else {
            PointTurns::Listed(tabulate(order.len(), &|range, turns: &mut [T]| {
                for (slot, &point) in turns.iter_mut().zip(&order[range]) {
                    let turns = term.turns_of(term.sources[point as usize]);
                    *slot = T::narrow(turns - turns.round_ties_even());
                }
            }))
        };
        Self {
            turns,
            are_mirrored: order
                .iter()
                .map_while(|&point| are_mirrored.get(point as usize).copied())
                .collect(),
        }
    }

    /// Gives the sorted `values` the points' own factors, or their conjugates.
    pub(super) fn turn(&self, gridding: &Gridding<T>, direction: Direction, values: &mut [Complex<T>]) {
        /// So many factors stay in the first cache.
        const AT_A_TIME: usize = 512;
        let accuracy = if size_of::<T>() == size_of::<f32>() { f64::from(f32::EPSILON) / 8.0 } else { 0.0 };
        let is_forward = direction == Direction::Forward;
        let mut rest = values;
        let tasks = gridding.layers().enumerate().flat_map(|(layer, points)| {
            let values = rest.split_off_mut(..points.len()).unwrap_or_default();
            points
                .step_by(VALUES_PER_TASK)
                .zip(values.chunks_mut(VALUES_PER_TASK))
                .map(move |task| (layer, task))
        });
        parallel::for_each(tasks, |(layer, (start, values))| {
            let (first, scale, stored) = match &self.turns {
                PointTurns::ByOffset { in_each_layer, per_offset } => {
                    (in_each_layer[layer], *per_offset, gridding.offsets_in_layers())
                }
                PointTurns::Listed(turns) => (0.0, 1.0, &turns[..]),
            };
            let [mut re, mut im] = [[0.0; AT_A_TIME]; 2];
            for (start, values) in (start..).step_by(AT_A_TIME).zip(values.chunks_mut(AT_A_TIME)) {
                let conjugate_mirrored = |values: &mut [Complex<T>]| {
                    for (value, &is_mirrored) in
                        values.iter_mut().zip(self.are_mirrored.get(start..).unwrap_or_default())
                    {
                        value.im *= T::of_integer(1 - 2 * i32::from(is_mirrored));
                    }
                };
                if is_forward {
                    conjugate_mirrored(values);
                }
                for (slot, stored) in re.iter_mut().zip(&stored[start..]) {
                    *slot = (first + scale * stored.widen()) * if is_forward { 1.0 } else { -1.0 };
                }
                ibf_cpu::cis::cis_in_place(&mut re[..values.len()], &mut im[..values.len()], accuracy);
                for ((value, &re), &im) in values.iter_mut().zip(&re).zip(&im) {
                    *value *= Complex::new(T::narrow(re), T::narrow(im));
                }
                if !is_forward {
                    conjugate_mirrored(values);
                }
            }
        });
    }
}

impl<T: Real> WithFurtherTerm<T> {
    pub(crate) fn new(
        design: &FurtherDesign,
        positions: &Positions<'_>,
        term: &ScatteredAxis<'_>,
        are_mirrored: &[bool],
        instructions: InstructionSet,
    ) -> Result<Self, Error> {
        let (placements, layers) = (positions.placements(&design.grid), term.placement(design.window));
        let reserve =
            |[grid, spare]: [usize; 2]| Pool::new([grid, spare, term.sources.len(), term.targets.len()]);
        let (grid, buffers) = Grid::new(&design.grid, &placements, Some(&layers), instructions, reserve)?;
        let at_points = AtPoints::new(&grid.gridding, term, &layers, are_mirrored);
        Ok(Self { grid, at_points, at_modes: AtModes::new(term, &layers), buffers })
    }

    fn forward(&self, mut vector: Vector<'_>) -> Result<(), Error> {
        self.buffers.lend(|[grid, spare, values, sums]| {
            self.grid.gridding.gather(std::slice::from_mut(&mut vector), values)?;
            self.at_points.turn(&self.grid.gridding, Direction::Forward, values);
            bytemuck::fill_zeroes(sums);
            for plane in (0..self.grid.gridding.planes()).rev() {
                self.grid.to_modes(
                    plane,
                    values,
                    [grid, spare],
                    Sink::Horner { sums, ratios: &self.at_modes.ratios },
                );
            }
            let tasks = vector.output.into_tasks().into_iter().zip(sums.chunks(VALUES_PER_TASK));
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
                self.at_modes.step(modes);
            }
            self.at_points.turn(&self.grid.gridding, Direction::Adjoint, values);
            self.grid.gridding.scatter(values, [output]);
            Ok(())
        })
    }
}

impl<T: Real> Engine for WithFurtherTerm<T> {
    fn run(&self, direction: Direction, input: Input<'_>, output: Output<'_>) -> Result<(), Error> {
        let of_modes = Array::complex(&self.at_modes.factors);
        match direction {
            Direction::Forward => self.forward(Vector { input, output: output.times(of_modes) }),
            Direction::Adjoint => self.adjoint(input.times(of_modes), output),
        }
    }
}
