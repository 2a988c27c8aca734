//! Type 3: spread the sources on cells, and sum those at the targets' frequencies with a type 2.

use ibf_cpu::array::{Array, ArrayMut};

use super::scattered_axis::add_turns;
use super::{Engine, Positions, ScatteredAxis, Type1, in_precision};
use crate::buffer::Pool;
use crate::design::Type3Design;
use crate::gridding::{Gridding, covered_cells};
use crate::simd::InstructionSet;
use crate::vectors::{Diagonal, Input, Output, Vector, factors, tabulate};
use crate::{Direction, Error, c64};

pub(crate) struct Type3 {
    gridding: Gridding<f64>,
    /// From the targets to the cells, so that its adjoint is the type 2.
    inner: Box<dyn Engine>,
    source_factors: Vec<c64>,
    target_factors: Vec<c64>,
    buffers: Pool<c64, 2>,
}

impl Type3 {
    pub(crate) fn new(
        design: &Type3Design,
        axes: &[ScatteredAxis<'_>],
        instructions: InstructionSet,
    ) -> Result<Self, Error> {
        let window = design.window;
        let sources = axes[0].sources.len();
        let targets = axes[0].targets.len();
        let mut placements: Vec<_> = design.axes.iter().map(|&axis| axes[axis].placement(window)).collect();
        for (placement, &corners) in placements.iter_mut().zip(&design.corners) {
            // The inner transform was designed for this many cells, which is at least as many as are needed.
            placement.corners.len = corners;
        }
        let cells = covered_cells(&placements);
        let buffers = Pool::new([cells.iter().map(|span| span.len).product(), sources])?;

        let frequencies_on =
            |&axis: &usize| tabulate(targets, &|range, out| axes[axis].frequencies(&window, range, out));
        let frequencies: Vec<Vec<f64>> = design.axes.iter().map(frequencies_on).collect();
        let positions = Positions::new(&frequencies.iter().map(Vec::as_slice).collect::<Vec<_>>())?.negated();
        let inner =
            in_precision!(design.inner.estimate.precision, Type1(&design.inner, &positions, instructions));

        let source_factors = factors(sources, &|range, turns, _| {
            axes.iter().for_each(|axis| axis.add_source_turns(range.clone(), turns));
        });
        let target_factors = factors(targets, &|range, turns, divisors| {
            axes.iter().for_each(|axis| axis.add_target_turns(range.clone(), turns));
            for (frequencies, span) in frequencies.iter().zip(&cells) {
                // The inner transform counts the cells from their middle.
                add_turns(
                    turns,
                    &frequencies[range.clone()],
                    0.0,
                    (span.start + (span.len / 2) as i64) as f64,
                );
                window.times_transform(&frequencies[range.clone()], divisors);
            }
        });
        Ok(Self {
            gridding: Gridding::new(&placements, None, instructions),
            inner,
            source_factors,
            target_factors,
            buffers,
        })
    }
}

impl Engine for Type3 {
    fn run(&self, direction: Direction, input: Input<'_>, output: Output<'_>) -> Result<(), Error> {
        let [of_sources, of_targets] =
            [&self.source_factors, &self.target_factors].map(|factors| Array::C64(factors));
        self.buffers.lend(|[cells, values]| {
            if direction == Direction::Forward {
                let mut vector = Vector { input: input.times(of_sources), output };
                self.gridding.gather(std::slice::from_mut(&mut vector), values)?;
                self.gridding.spread(0, values, cells);
                let cells = Input::new(Array::C64(cells), Diagonal::default());
                self.inner.run(Direction::Adjoint, cells, vector.output.times(of_targets))
            } else {
                let on_cells = Output::new(ArrayMut::C64(cells), Diagonal::default(), false);
                self.inner.run(Direction::Forward, input.times(of_targets), on_cells)?;
                values.fill(c64::ZERO);
                self.gridding.interpolate(0, cells, values);
                self.gridding.scatter(values, [output.times(of_sources)]);
                Ok(())
            }
        })
    }
}
