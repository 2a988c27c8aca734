//! An axis with arbitrary numbers on both sides: `exp(2πi s x)` for sources `x` and targets `s`.
//!
//! With the centres `x₀` and `s₀` of the two sets, `s x = s₀ x + (s − s₀) x₀ + (s − s₀)(x − x₀)`. The
//! first two terms are factors of one side each. The last is `ν u`, for a place `u` in cells and a
//! frequency `ν` within the band of a window.

use std::f64::consts::TAU;
use std::ops::Range;

use ibf_cpu::simd::vectorised;

use crate::Error;
use crate::design::TermRanges;
use crate::gridding::{Interval, Placement};
use crate::independent::Spread;
use crate::window::Window;

pub(crate) struct ScatteredAxis<'a> {
    pub(super) sources: &'a [f64],
    pub(super) targets: &'a [f64],
    source_interval: Interval,
    target_interval: Interval,
}

impl<'a> ScatteredAxis<'a> {
    /// `names` are what errors call a source and a target.
    pub(crate) fn new(
        sources: &'a [f64],
        targets: &'a [f64],
        names: [&'static str; 2],
    ) -> Result<Self, Error> {
        let source_interval = Interval::of(sources, names[0])?;
        let target_interval = Interval::of(targets, names[1])?;
        Ok(Self { sources, targets, source_interval, target_interval })
    }

    /// For some of the `sources` and `targets` of a term with these `ranges`.
    pub(crate) fn within(sources: &'a [f64], targets: &'a [f64], ranges: TermRanges) -> Result<Self, Error> {
        let source_interval = Interval::of(&ranges.at_points, "the term at point")?;
        let target_interval = Interval::of(&ranges.at_modes, "the term at mode")?;
        Ok(Self { sources, targets, source_interval, target_interval })
    }

    /// The product of the two ranges.
    pub(crate) fn cycles(&self) -> f64 {
        self.source_interval.radius() * self.target_interval.radius() * 4.0
    }

    pub(crate) fn of_sources(&self) -> Spread<'a> {
        Spread { coordinates: self.sources, range: 2.0 * self.target_interval.radius(), is_periodic: false }
    }

    pub(crate) fn of_targets(&self) -> Spread<'a> {
        Spread { coordinates: self.targets, range: 2.0 * self.source_interval.radius(), is_periodic: false }
    }

    /// Where the sources lie, in cells.
    pub(super) fn placement(&self, window: Window) -> Placement<'a> {
        let cells_per_unit =
            if self.cycles() == 0.0 { 0.0 } else { self.target_interval.radius() / window.band };
        Placement::centred(self.sources, self.source_interval, cells_per_unit, window)
    }

    /// Writes `ν` for a `range` of the targets.
    pub(super) fn frequencies(&self, window: &Window, range: Range<usize>, frequencies: &mut [f64]) {
        let (centre, radius) = (self.target_interval.centre(), self.target_interval.radius());
        for (frequency, target) in frequencies.iter_mut().zip(&self.targets[range]) {
            *frequency = if self.cycles() == 0.0 { 0.0 } else { (target - centre) / radius * window.band };
        }
    }

    /// Adds `s₀ x`, without whole turns, for a `range` of the sources.
    pub(super) fn add_source_turns(&self, range: Range<usize>, turns: &mut [f64]) {
        add_turns(turns, &self.sources[range], 0.0, self.target_interval.centre());
    }

    /// `s₀ x` for any `x`.
    pub(super) fn turns_of(&self, x: f64) -> f64 {
        x * self.target_interval.centre()
    }

    /// Adds `(s − s₀) x₀`, without whole turns, for a `range` of the targets.
    pub(super) fn add_target_turns(&self, range: Range<usize>, turns: &mut [f64]) {
        add_turns(turns, &self.targets[range], self.target_interval.centre(), self.source_interval.centre());
    }
}

/// Adds `(value − origin) · by` to each of `turns`, without whole ones.
pub(super) fn add_turns(turns: &mut [f64], values: &[f64], origin: f64, by: f64) {
    vectorised(
        #[inline(always)]
        || {
            for (turns, value) in turns.iter_mut().zip(values) {
                let more = (value - origin) * by;
                *turns += more - more.round_ties_even();
            }
        },
    );
}

/// Refuses a tolerance that is finer than the rounding of the products on `axes`.
pub(crate) fn require_above_floor(axes: &[ScatteredAxis<'_>], tolerance: f64) -> Result<(), Error> {
    let largest =
        |axis: &ScatteredAxis<'_>| axis.source_interval.largest_size() * axis.target_interval.largest_size();
    let floor = TAU * f64::EPSILON * axes.iter().map(largest).sum::<f64>();
    if tolerance < floor { Err(Error::BelowFloor { tolerance, floor }) } else { Ok(()) }
}
