//! The design of a transform between points and a grid of modes.

use ibf_cpu::Memo;

use super::{
    FftCost, Goal, axes_that, count, point_bytes, require_point_count, spread_nanoseconds, within_tolerance,
};
use crate::error::require_dimensions;
use crate::fft::Size;
use crate::gridding::{covered_lens, is_indexable};
use crate::tuning::{
    FFT_ROUNDINGS, FRESH_BYTE_NS, KEPT_DESIGNS, LEAST_SPREAD_SHARE, LONGEST_SUM, MAX_SINGLE_WIDTH,
    MOST_SINGLE_GAIN, OTHER_ROUNDINGS, OVERSAMPLINGS, REORDER_NS, SORT_NS, WIDTHS, WIDTHS_TRIED,
    WORST_MODE_RATIO,
};
use crate::window::{Quality, Window};
use crate::{Error, Estimate, Options, Precision};

#[derive(Clone, Debug)]
pub(crate) struct GridDesign {
    pub(crate) axes: Vec<GridAxis>,
    pub(crate) estimate: Estimate,
    /// Whether the vectors of a batch should be spread together.
    pub(crate) shares_spreading: bool,
    /// Whether its first axis is transformed on its own; see [`crate::engine`].
    pub(crate) in_sheets: bool,
}

/// An axis with more than one mode. With only the mode 0, an axis has no effect.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GridAxis {
    /// Its number among the caller's axes.
    pub(crate) index: usize,
    pub(crate) modes: usize,
    /// The cells in one turn.
    pub(crate) size: Size,
    pub(crate) window: Window,
}

/// What a [`GridDesign`] is sought for.
#[derive(Clone, PartialEq)]
pub(super) struct Demands {
    pub(super) modes: Vec<usize>,
    pub(super) points: usize,
    pub(super) precisions: Vec<Precision>,
    pub(super) goal: Goal,
    /// Whether it serves a type 3, whose inputs may all lie at the edge of the band.
    pub(super) is_inner: bool,
    pub(super) planes: Planes,
}

/// The grids that one apply goes through; see [`crate::gridding`].
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Planes {
    pub(super) count: usize,
    /// How many each point is spread on.
    pub(super) per_point: usize,
    /// How much their sum magnifies rounding errors.
    pub(super) gain: f64,
}

impl Planes {
    pub(super) const ONE: Self = Self { count: 1, per_point: 1, gain: 1.0 };
}

impl GridDesign {
    pub(crate) fn new(modes: &[usize], points: usize, options: &Options) -> Result<Option<Self>, Error> {
        require_dimensions(modes.len())?;
        require_point_count(points)?;
        let precisions = options.precisions()?;
        let values = count(modes, "modes")?.min(points);
        if values == 0 {
            return Ok(None);
        }
        let search = |goal| {
            Demands {
                modes: modes.to_vec(),
                points,
                precisions: precisions.clone(),
                goal,
                is_inner: false,
                planes: Planes::ONE,
            }
            .fastest(f64::INFINITY)
        };
        let design = within_tolerance(options, values, search, |design| &mut design.estimate)?;
        design.require_indexable(1)?;
        Ok(Some(design))
    }

    pub(super) fn require_indexable(&self, layers: usize) -> Result<(), Error> {
        let fits = is_indexable(&corners(&self.axes), layers, self.axes[0].window.width);
        if fits { Ok(()) } else { Err(Error::TooLarge("grid cells")) }
    }
}

/// The most cells at which windows can start: those of a whole turn, with both its ends.
fn corners(axes: &[GridAxis]) -> Vec<usize> {
    axes.iter().map(|axis| axis.size.len() + 2).collect()
}

/// How much windows of these `qualities` magnify rounding: at the worst mode, or else at a typical one.
fn gain(qualities: &[Quality], is_worst: bool) -> f64 {
    qualities.iter().map(|quality| if is_worst { quality.gain.worst } else { quality.gain.typical }).product()
}

impl Demands {
    /// The fastest design, if an apply takes under `to_beat` nanoseconds.
    pub(super) fn fastest(self, to_beat: f64) -> Option<GridDesign> {
        static KEPT: Memo<Demands> = Memo::new(KEPT_DESIGNS);
        let design = KEPT.get(self.clone(), size_of::<GridDesign>(), || self.search());
        Option::clone(&design).filter(|design| design.estimate.apply_nanoseconds < to_beat)
    }

    fn search(&self) -> Option<GridDesign> {
        let mut candidates = self.candidates();
        loop {
            let time = |place: usize| candidates[place].estimate.apply_nanoseconds;
            let mut design =
                candidates.remove((0..candidates.len()).min_by(|&a, &b| time(a).total_cmp(&time(b)))?);
            let qualities: Vec<Quality> =
                design.axes.iter().map(|axis| axis.window.quality(axis.modes)).collect();
            let precision = design.estimate.precision;
            if self.is_met_by(&design.axes, precision, &qualities) {
                design.estimate.error = self.error(&design.axes, precision, &qualities, true);
                return Some(design);
            }
            let wider = design.axes[0].window.width + 1;
            candidates.extend(self.narrowest(design.axes, precision, wider));
        }
    }

    /// For each size of grid and each precision, the narrowest window that cheap bounds do not rule out.
    fn candidates(&self) -> Vec<GridDesign> {
        let indices = axes_that(self.modes.len(), |axis| self.modes[axis] > 1);
        let mut candidates = Vec::new();
        let mut previous: Vec<GridAxis> = Vec::new();
        for oversampling in OVERSAMPLINGS {
            let axis = |&index: &usize| {
                let modes = self.modes[index];
                let size = Size::at_least((oversampling * modes as f64).ceil() as usize, indices.len());
                let window = Window::new(*WIDTHS.start(), (modes / 2) as f64 / size.len() as f64);
                GridAxis { index, modes, size, window }
            };
            let axes: Vec<GridAxis> = indices.iter().map(axis).collect();
            if !axes.iter().map(|axis| axis.size).eq(previous.iter().map(|axis| axis.size)) {
                let narrowest = |&precision: &Precision| self.narrowest(axes.clone(), precision, 0);
                candidates.extend(self.precisions.iter().filter_map(narrowest));
            }
            previous = axes;
        }
        candidates
    }

    /// The design on the grid of `axes` with the first width, from `least` on, that cheap bounds do not rule out.
    fn narrowest(&self, mut axes: Vec<GridAxis>, precision: Precision, least: usize) -> Option<GridDesign> {
        let widest = if precision == Precision::Single { MAX_SINGLE_WIDTH } else { *WIDTHS.end() };
        let band = axes.iter().map(|axis| axis.window.band).fold(0.0, f64::max);
        let first = Window::least_width(self.goal.error, band).max(*WIDTHS.start());
        for width in first.max(least)..=widest.min(first.saturating_add(WIDTHS_TRIED - 1)) {
            axes.iter_mut().for_each(|axis| axis.window = Window::new(width, axis.window.band));
            let at_best: Vec<Quality> = axes.iter().map(|axis| axis.window.at_best()).collect();
            if self.is_met_by(&axes, precision, &at_best) {
                let estimate = self.estimate(&axes, precision);
                let spreading = self.points as f64 * spread_nanoseconds(axes.len(), width, precision);
                let shares_spreading = precision == Precision::Single
                    && axes.len() < 3
                    && spreading >= LEAST_SPREAD_SHARE * estimate.apply_nanoseconds;
                return Some(GridDesign { estimate, in_sheets: axes.len() == 3, axes, shares_spreading });
            }
        }
        None
    }

    /// Whether `axes` will do, if their windows have these `qualities`.
    fn is_met_by(&self, axes: &[GridAxis], precision: Precision, qualities: &[Quality]) -> bool {
        let gain = gain(qualities, self.is_inner) * self.planes.gain;
        qualities.iter().all(|quality| quality.error.worst <= WORST_MODE_RATIO * self.goal.error)
            && (precision == Precision::Double || gain <= MOST_SINGLE_GAIN)
            && self.error(axes, precision, qualities, self.goal.on_every_mode) <= self.goal.error
    }

    /// The error with these `qualities`: that of the worst entry, or else the typical one.
    fn error(&self, axes: &[GridAxis], precision: Precision, qualities: &[Quality], is_worst: bool) -> f64 {
        let of_windows = qualities.iter().fold(0.0, |error: f64, quality| {
            if is_worst { error + quality.error.worst } else { error.hypot(quality.error.typical) }
        });
        of_windows.hypot(gain(qualities, is_worst) * self.rounding(axes, precision))
    }

    /// The relative error of rounding, before the gain of the windows on `axes`.
    fn rounding(&self, axes: &[GridAxis], precision: Precision) -> f64 {
        // Independent roundings add as squares. Those of a sum grow with it, so they count half.
        let in_sums = 0.5 * self.points.min(LONGEST_SUM) as f64;
        let in_ffts: f64 = axes.iter().map(|axis| FFT_ROUNDINGS * f64::from(axis.size.len().ilog2())).sum();
        // Horner's rule uses one rounded ratio for every plane, so those errors add up in full.
        let across_planes = (self.planes.count as f64).powi(2);
        precision.rounding() * (in_sums + in_ffts + across_planes + OTHER_ROUNDINGS).sqrt() * self.planes.gain
    }

    fn estimate(&self, axes: &[GridAxis], precision: Precision) -> Estimate {
        let width = axes[0].window.width;
        let sizes: Vec<Size> = axes.iter().map(|axis| axis.size).collect();
        let modes: Vec<usize> = axes.iter().map(|axis| axis.modes).collect();
        let cells = covered_lens(&corners(axes), width);
        let to_modes = FftCost::new(&sizes, &cells, &modes, precision);
        let to_cells = FftCost::new(&sizes, &modes, &cells, precision);

        let points = self.points as f64;
        let bytes = precision.complex_bytes() * FftCost::buffer_len(&to_modes, &to_cells)
            + points * point_bytes(axes.len(), precision);
        let per_point =
            REORDER_NS + self.planes.per_point as f64 * spread_nanoseconds(axes.len(), width, precision);
        Estimate {
            precision,
            build_nanoseconds: SORT_NS * points * axes.len() as f64 + FRESH_BYTE_NS * bytes,
            apply_nanoseconds: points * per_point + self.planes.count as f64 * to_modes.nanoseconds,
            bytes,
            error: f64::INFINITY,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn design(modes: &[usize], points: usize, tolerance: f64) -> GridDesign {
        GridDesign::new(modes, points, &Options::new(tolerance)).unwrap().unwrap()
    }

    #[test]
    fn many_points_buy_a_narrow_window_with_a_larger_grid() {
        let sparse = design(&[500, 500], 1000, 1e-6).axes[0];
        let dense = design(&[500, 500], 100_000_000, 1e-6).axes[0];
        assert!(dense.window.width < sparse.window.width && dense.size.len() > sparse.size.len());
    }

    #[test]
    fn axes_of_one_mode_are_dropped() {
        let kept = |modes| design(modes, 10, 1e-3).axes.iter().map(|axis| axis.index).collect::<Vec<_>>();
        assert_eq!(kept(&[5, 1, 2]), [0, 2]);
        assert_eq!(kept(&[1, 1]), [0]);
    }
}
