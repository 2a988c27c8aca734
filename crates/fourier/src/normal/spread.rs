//! From weights on the points to their point spread function, and back.

use ibf_kernel::{Array, ArrayMut, Buffer, c64, cis_in_place, timers};
use ibf_nufft::{Batch, Direction, Estimate, Options, Plan};

use super::Gridded;
use crate::Error;

/// A NUFFT whose modes are the shifts of the *half* that an [`ibf_nufft::Filter`] takes.
pub(super) struct Spread {
    plan: Plan,
    /// For each point, the factor that makes the modes of the last axis start at 0.
    shifts: Vec<c64>,
}

impl Spread {
    pub(super) fn estimate(gridded: &Gridded, options: &Options) -> Result<Estimate, ibf_nufft::Error> {
        Estimate::type1(&shape_of_half(&gridded.grid.shape), gridded.positions[0].len(), options)
    }

    pub(super) fn new(gridded: &Gridded, options: &Options) -> Result<Self, Error> {
        let _timer = timers::start("normal: sort the points");
        let (shape, positions) =
            (&gridded.grid.shape, gridded.positions.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let middle = (shape[shape.len() - 1] / 2) as f64;
        let mut re: Vec<f64> =
            positions[shape.len() - 1].iter().map(|turns| middle * turns.fract()).collect();
        let mut im = vec![0.0; re.len()];
        cis_in_place(&mut re, &mut im, 0.0);
        let shifts = re.into_iter().zip(im).map(|(re, im)| c64::new(re, im)).collect();
        Ok(Self { plan: Plan::type1(&shape_of_half(shape), &positions, options)?, shifts })
    }

    pub(super) fn error(&self) -> f64 {
        self.plan.estimate().error()
    }

    pub(super) fn half(&self, weights: &[f64]) -> Result<Buffer, Error> {
        let _timer = timers::start("normal: spread the weights");
        let mut half = Buffer::zeros(self.plan.nrows(), self.plan.estimate().precision(), false);
        self.run(Direction::Forward, Array::F64(weights), half.array_mut()).map(|()| half)
    }

    /// The real part of the adjoint.
    pub(super) fn at_points(&self, half: Array<'_>, values: &mut [f64]) -> Result<(), Error> {
        self.run(Direction::Adjoint, half, ArrayMut::F64(values))
    }

    fn run(&self, direction: Direction, input: Array<'_>, output: ArrayMut<'_>) -> Result<(), Error> {
        let column_factors = Some(Array::C64(&self.shifts));
        Ok(self.plan.run(Batch {
            direction,
            row_factors: None,
            column_factors,
            input,
            output,
            adds: false,
        })?)
    }
}

fn shape_of_half(shape: &[usize]) -> Vec<usize> {
    shape
        .iter()
        .enumerate()
        .map(|(axis, &len)| if axis + 1 == shape.len() { len } else { 2 * len - 1 })
        .collect()
}

/// For each shift of the half, the share of the cells of a grid of this `shape` that have another cell at that shift.
pub(super) fn overlaps(shape: &[usize]) -> Vec<f32> {
    shape.iter().zip(shape_of_half(shape)).fold(vec![1.0], |earlier, (&len, shifts)| {
        let share = move |place: usize| 1.0 - place.abs_diff(shifts - len) as f32 / len as f32;
        earlier.into_iter().flat_map(|earlier| (0..shifts).map(move |place| earlier * share(place))).collect()
    })
}
