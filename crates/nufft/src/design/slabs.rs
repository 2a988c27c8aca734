//! The design of a type 1 whose grid is cut into slabs, as plain numbers that one process can send to the others.

use bytemuck::{Pod, Zeroable};

use super::grid::GridAxis;
use super::{FurtherDesign, GridDesign, spread_nanoseconds};
use crate::engine::{Positions, ScatteredAxis, require_above_floor};
use crate::error::require_length;
use crate::fft::Size;
use crate::tuning::REORDER_NS;
use crate::window::Window;
use crate::{Error, Estimate, MAX_DIM, Options, Precision};

/// The least and the largest values of a [`FurtherTerm`](crate::FurtherTerm), over all slabs.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
#[doc(hidden)]
pub struct TermRanges {
    pub at_modes: [f64; 2],
    pub at_points: [f64; 2],
}

/// It must be the same for all slabs.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
#[doc(hidden)]
pub struct SlabDesign {
    /// Along each axis, and 0 past the last.
    modes: [u64; MAX_DIM],
    sizes: [u64; MAX_DIM],
    width: u64,
    is_single: u64,
    /// The window of a further term. Its width is 0 if there is none.
    term_width: u64,
    term_band: f64,
    pub(crate) ranges: TermRanges,
    /// As in [`Estimate::error`].
    pub error: f64,
    /// The nanoseconds that an apply spends on one point, and on the sheets of a whole turn along the first axis.
    pub per_point: f64,
    pub per_turn: f64,
}

impl SlabDesign {
    /// For two or three axes of at least two `modes` each, and so many `points` in all. `positions` are those of a sample, and a further
    /// `term` comes with its values on that.
    pub fn new(
        modes: &[usize],
        points: usize,
        positions: &[&[f64]],
        term: Option<(TermRanges, &[f64])>,
        options: &Options,
    ) -> Result<Self, Error> {
        let long = modes.iter().filter(|&&len| len > 1).count();
        require_length("the number of axes with several modes", long, modes.len().max(2))?;
        // The count only weighs points against FFTs.
        let (points, mut spreads) =
            (points.clamp(1, u32::MAX as usize), Positions::new(positions)?.spreads(modes));
        let (mut slabs, empty) = (Self::zeroed(), || Error::TooLarge("modes"));
        let (grid, estimate) = match term {
            None => {
                let grid =
                    GridDesign::new(modes, points, &options.for_points(&spreads))?.ok_or_else(empty)?;
                (grid.clone(), grid.estimate)
            }
            Some((ranges, sampled)) => {
                let term = ScatteredAxis::within(sampled, &[], ranges)?;
                require_above_floor(std::slice::from_ref(&term), options.tolerance)?;
                spreads.push(term.of_sources());
                let FurtherDesign { grid, window, estimate } =
                    FurtherDesign::new(modes, points, term.cycles(), &options.for_points(&spreads))?
                        .ok_or_else(empty)?;
                (slabs.term_width, slabs.term_band, slabs.ranges) =
                    (window.width as u64, window.band, ranges);
                (grid, estimate)
            }
        };
        for (number, axis) in grid.axes.iter().enumerate() {
            (slabs.modes[number], slabs.sizes[number]) = (axis.modes as u64, axis.size.len() as u64);
        }
        let (dim, width) = (modes.len(), grid.axes[0].window.width);
        let per_point =
            REORDER_NS + slabs.term_width.max(1) as f64 * spread_nanoseconds(dim, width, estimate.precision);
        // The FFTs along the first axis are shared evenly, whoever has the sheets.
        let per_turn = (grid.estimate.apply_nanoseconds - points as f64 * per_point).max(0.0)
            * (dim - 1) as f64
            / dim as f64;
        let is_single = u64::from(estimate.precision == Precision::Single);
        Ok(Self { width: width as u64, is_single, error: estimate.error, per_point, per_turn, ..slabs })
    }

    /// That of its values.
    pub fn precision(&self) -> Precision {
        if self.is_single == 1 { Precision::Single } else { Precision::Double }
    }

    pub(crate) fn grid(&self) -> GridDesign {
        let axis = |index: usize| {
            let (modes, size) = (self.modes[index] as usize, self.sizes[index] as usize);
            let window = Window::new(self.width as usize, (modes / 2) as f64 / size as f64);
            GridAxis { index, modes, size: Size::Whole(size), window }
        };
        GridDesign {
            axes: (0..MAX_DIM).filter(|&index| self.modes[index] > 0).map(axis).collect(),
            estimate: Estimate { precision: self.precision(), ..Estimate::EMPTY },
            shares_spreading: false,
            in_sheets: true,
        }
    }

    pub(crate) fn window_of_term(&self) -> Option<Window> {
        (self.term_width > 0).then(|| Window::new(self.term_width as usize, self.term_band))
    }
}
