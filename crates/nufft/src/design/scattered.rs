//! The designs with axes whose frequencies are arbitrary numbers, not the modes of an FFT.
//!
//! Such an axis is scaled so that its frequencies fill the band of a window. If the product of the two
//! ranges is `cycles`, the points then lie on `oversampling · cycles` cells. Nothing is known of where
//! the frequencies lie in the band, so the worst one counts.

use std::cell::Cell;

use super::grid::{Demands, GridDesign, Planes};
use super::{Goal, axes_that, count, point_bytes, require_point_count, spread_nanoseconds, within_tolerance};
use crate::error::require_dimensions;
use crate::gridding::{covered_lens, is_indexable};
use crate::tuning::{
    FACTOR_NS, LONGEST_SUM, OTHER_ROUNDINGS, PASS_NS, REORDER_NS, SCATTERED_OVERSAMPLINGS, SORT_NS, WIDTHS,
};
use crate::window::{Quality, Window};
use crate::{Error, Estimate, Options, Precision, c64};

const FACTOR_BYTES: f64 = size_of::<c64>() as f64;

/// For each oversampling, the narrowest window whose error is at most `allowed` at every frequency.
fn windows(allowed: f64) -> impl Iterator<Item = (Window, Quality)> {
    SCATTERED_OVERSAMPLINGS.into_iter().filter_map(move |oversampling| {
        let band = 0.5 / oversampling;
        (Window::least_width(allowed, band).max(*WIDTHS.start())..=*WIDTHS.end())
            .map(|width| Window::new(width, band))
            .filter(|window| window.at_best().error.worst <= allowed)
            .map(|window| (window, window.quality(usize::MAX)))
            .find(|(_, quality)| quality.error.worst <= allowed)
    })
}

/// The most cells at which windows can start, with one for each end and its rounding.
fn corners(cycles: f64, window: &Window) -> usize {
    ((0.5 * cycles / window.band).ceil() as usize).saturating_add(2)
}

fn require_cycles(cycles: &[f64]) -> Result<(), Error> {
    if let Some(index) = cycles.iter().position(|cycles| cycles.is_nan()) {
        return Err(Error::NotFinite { what: "the number of cycles on axis", index });
    }
    let cells: Vec<usize> = cycles.iter().map(|cycles| (cycles.abs() as usize).max(1)).collect();
    count(&cells, "cycles").map(|_| ())
}

impl Goal {
    /// What the windows along scattered axes may take of it. The worst errors of two steps add up, and typical ones add as squares.
    fn for_outer_windows(self) -> f64 {
        self.error * if self.on_every_mode { 0.5 } else { 0.5f64.sqrt() }
    }

    /// What is left of it beside their `error`.
    fn beside(self, error: f64) -> Self {
        let as_squares = (self.error * self.error - error * error).max(0.0).sqrt();
        Self { error: if self.on_every_mode { (self.error - error).max(0.0) } else { as_squares }, ..self }
    }
}

/// Type 1 with a w-term, whose axis is that of the planes.
pub(crate) struct FurtherDesign {
    pub(crate) grid: GridDesign,
    pub(crate) window: Window,
    pub(crate) estimate: Estimate,
}

impl FurtherDesign {
    pub(crate) fn new(
        modes: &[usize],
        points: usize,
        cycles: f64,
        options: &Options,
    ) -> Result<Option<Self>, Error> {
        require_dimensions(modes.len())?;
        require_point_count(points)?;
        require_cycles(&[cycles])?;
        let precisions = options.precisions()?;
        let mode_count = count(modes, "modes")?;
        if mode_count.min(points) == 0 {
            return Ok(None);
        }
        let with_window = |goal: Goal, (window, quality): (Window, Quality), to_beat: f64| {
            let count = corners(cycles.abs(), &window) + window.width - 2;
            let planes = Planes { count, per_point: window.width, gain: quality.gain.worst };
            let goal = goal.beside(quality.error.worst);
            let summing = PASS_NS * mode_count as f64 * count as f64;
            let demands = Demands {
                modes: modes.to_vec(),
                points,
                precisions: precisions.clone(),
                goal,
                is_inner: false,
                planes,
            };
            let grid = demands.fastest(to_beat - summing)?;
            let mut estimate = grid.estimate;
            let complex_bytes = estimate.precision.complex_bytes();
            // A mode has a factor, a ratio and a sum; a point has an angle and one more offset.
            estimate.bytes += complex_bytes * (3 * mode_count + points) as f64;
            estimate.build_nanoseconds +=
                3.0 * FACTOR_NS * mode_count as f64 + (FACTOR_NS + SORT_NS) * points as f64;
            estimate.apply_nanoseconds += summing;
            estimate.error += quality.error.worst;
            Some(Self { grid, window, estimate })
        };
        let search = |goal: Goal| {
            windows(goal.for_outer_windows()).fold(None, |best: Option<Self>, window| {
                let to_beat = best.as_ref().map_or(f64::INFINITY, |best| best.estimate.apply_nanoseconds);
                with_window(goal, window, to_beat).or(best)
            })
        };
        let design =
            within_tolerance(options, mode_count.min(points), search, |design| &mut design.estimate)?;
        design.grid.require_indexable(corners(cycles.abs(), &design.window))?;
        Ok(Some(design))
    }
}

/// Type 3: the sources are spread in double precision, and their cells are the modes of an inner type 2.
pub(crate) struct Type3Design {
    /// The axes on which both sides vary.
    pub(crate) axes: Vec<usize>,
    /// For each of them, the cells at which windows can start.
    pub(crate) corners: Vec<usize>,
    pub(crate) window: Window,
    pub(crate) inner: GridDesign,
    pub(crate) estimate: Estimate,
}

impl Type3Design {
    pub(crate) fn new(
        sources: usize,
        targets: usize,
        cycles: &[f64],
        options: &Options,
    ) -> Result<Option<Self>, Error> {
        require_dimensions(cycles.len())?;
        require_point_count(sources.max(targets))?;
        let precisions = options.precisions()?;
        if sources.min(targets) == 0 {
            return Ok(None);
        }
        require_cycles(cycles)?;
        let axes = axes_that(cycles.len(), |axis| cycles[axis] != 0.0);
        let (dim, is_too_large) = (axes.len(), Cell::new(false));
        let with_window = |goal: Goal, (window, quality): (Window, Quality), to_beat: f64| {
            let corners: Vec<usize> = axes.iter().map(|&axis| corners(cycles[axis].abs(), &window)).collect();
            let cells = covered_lens(&corners, window.width);
            let cell_count = count(&cells, "cycles").inspect_err(|_| is_too_large.set(true)).ok()? as f64;
            let gain = quality.gain.worst.powi(dim as i32);
            let roundings = 0.5 * sources.min(LONGEST_SUM) as f64 + OTHER_ROUNDINGS;
            let outer_error = (dim as f64 * quality.error.worst)
                .hypot(gain * Precision::Double.rounding() * roundings.sqrt());
            let goal = Goal { error: goal.beside(outer_error).error / gain, on_every_mode: true };
            let spreading = 2.0 * PASS_NS * cell_count
                + sources as f64 * (REORDER_NS + spread_nanoseconds(dim, window.width, Precision::Double));
            let demands = Demands {
                modes: cells,
                points: targets,
                precisions: precisions.clone(),
                goal,
                is_inner: true,
                planes: Planes::ONE,
            };
            let inner = demands.fastest(to_beat - spreading)?;
            let mut estimate = inner.estimate;
            let factors = (sources + targets) as f64;
            estimate.bytes +=
                FACTOR_BYTES * (cell_count + factors) + sources as f64 * point_bytes(dim, Precision::Double);
            estimate.build_nanoseconds += dim as f64 * (FACTOR_NS * factors + SORT_NS * sources as f64);
            estimate.apply_nanoseconds += spreading;
            estimate.error = outer_error + gain * estimate.error;
            Some(Self { axes: axes.clone(), corners, window, inner, estimate })
        };
        let search = |goal: Goal| {
            windows(goal.for_outer_windows() / dim as f64).fold(None, |best: Option<Self>, window| {
                let to_beat = best.as_ref().map_or(f64::INFINITY, |best| best.estimate.apply_nanoseconds);
                with_window(goal, window, to_beat).or(best)
            })
        };
        let design = within_tolerance(options, sources.min(targets), search, |design| &mut design.estimate)
            .map_err(|error| if is_too_large.get() { Error::TooLarge("cycles") } else { error })?;
        design.inner.require_indexable(1)?;
        if is_indexable(&design.corners, 1, design.window.width) {
            Ok(Some(design))
        } else {
            Err(Error::TooLarge("cycles"))
        }
    }
}
