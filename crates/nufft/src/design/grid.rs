//! The design of a transform between points and a grid of modes.

use super::{
    FftCost, axes_that, count, point_bytes, require_point_count, spread_nanoseconds, within_tolerance,
};
use crate::error::require_dimensions;
use crate::fft::Size;
use crate::gridding::{covered_lens, is_indexable};
use crate::tuning::{
    FFT_ROUNDINGS, FRESH_BYTE_NS, LONGEST_SUM, MAX_SINGLE_WIDTH, MOST_SINGLE_GAIN, OTHER_ROUNDINGS,
    OVERSAMPLINGS, REORDER_NS, SORT_NS, WIDTHS, WIDTHS_TRIED, WORST_MODE_RATIO,
};
use crate::window::{Quality, Window};
use crate::{Error, Estimate, Options, Precision};

#[derive(Clone, Debug)]
pub(crate) struct GridDesign {
    pub(crate) axes: Vec<GridAxis>,
    pub(crate) estimate: Estimate,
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
pub(super) struct Demands<'a> {
    pub(super) modes: &'a [usize],
    pub(super) points: usize,
    pub(super) precisions: &'a [Precision],
    /// The error that is allowed.
    pub(super) goal: f64,
    /// Whether that holds for each mode, and not only for their root mean square.
    pub(super) on_every_mode: bool,
    pub(super) planes: Planes,
    /// The nanoseconds of an apply from which a design is of no use.
    pub(super) to_beat: f64,
}

/// The grids that one apply goes through; see [`crate::gridding`].
#[derive(Clone, Copy)]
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
                modes,
                points,
                precisions: &precisions,
                goal,
                on_every_mode: false,
                planes: Planes::ONE,
                to_beat: f64::INFINITY,
            }
            .fastest()
        };
        let design = within_tolerance(options, values, search)?;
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

impl Demands<'_> {
    pub(super) fn fastest(&self) -> Option<GridDesign> {
        let mut candidates = self.candidates();
        candidates.sort_by(|a, b| a.estimate.apply_nanoseconds.total_cmp(&b.estimate.apply_nanoseconds));
        candidates.into_iter().find(|design| {
            // Axes are often alike.
            let mut qualities: Vec<Quality> = Vec::new();
            for axis in &design.axes {
                let alike = design.axes.iter().position(|other| other.modes == axis.modes);
                let known = alike.and_then(|place| qualities.get(place)).copied();
                qualities.push(known.unwrap_or_else(|| axis.window.quality(axis.modes)));
            }
            self.is_met_by(&design.axes, design.estimate.precision, &qualities)
        })
    }

    /// The designs that cheap bounds do not rule out.
    fn candidates(&self) -> Vec<GridDesign> {
        let indices = axes_that(self.modes.len(), |axis| self.modes[axis] > 1);
        let mut candidates = Vec::new();
        let mut previous_sizes = Vec::new();
        for oversampling in OVERSAMPLINGS {
            let least = |index: usize| (oversampling * self.modes[index] as f64).ceil() as usize;
            let sizes: Vec<Size> =
                indices.iter().map(|&index| Size::at_least(least(index), indices.len())).collect();
            if sizes == previous_sizes {
                continue;
            }
            let band = |(&index, size): (&usize, &Size)| (self.modes[index] / 2) as f64 / size.len() as f64;
            let bands: Vec<f64> = indices.iter().zip(&sizes).map(band).collect();
            let may_do =
                |&width: &usize| bands.iter().all(|&band| Window::least_error(width, band) <= self.goal);
            for width in WIDTHS.filter(may_do).take(WIDTHS_TRIED) {
                let axis = |k: usize| GridAxis {
                    index: indices[k],
                    modes: self.modes[indices[k]],
                    size: sizes[k],
                    window: Window::new(width, bands[k]),
                };
                let axes: Vec<GridAxis> = (0..indices.len()).map(axis).collect();
                let at_best: Vec<Quality> = axes.iter().map(|axis| axis.window.at_best()).collect();
                for &precision in self.precisions {
                    let is_compiled = precision == Precision::Double || width <= MAX_SINGLE_WIDTH;
                    if is_compiled && self.is_met_by(&axes, precision, &at_best) {
                        candidates.push(GridDesign {
                            axes: axes.clone(),
                            estimate: self.estimate(&axes, precision),
                        });
                    }
                }
            }
            previous_sizes = sizes;
        }
        candidates.retain(|design| design.estimate.apply_nanoseconds < self.to_beat);
        candidates
    }

    /// Whether `axes` will do, if their windows have these `qualities`.
    fn is_met_by(&self, axes: &[GridAxis], precision: Precision, qualities: &[Quality]) -> bool {
        let mut window_error: f64 = 0.0;
        let mut gain = 1.0;
        for quality in qualities {
            if self.on_every_mode {
                window_error += quality.error.worst;
                gain *= quality.gain.worst;
            } else {
                window_error = window_error.hypot(quality.error.typical);
                gain *= quality.gain.typical;
            }
        }
        qualities.iter().all(|quality| quality.error.worst <= WORST_MODE_RATIO * self.goal)
            && (precision == Precision::Double || gain * self.planes.gain <= MOST_SINGLE_GAIN)
            && window_error.hypot(gain * self.rounding(axes, precision)) <= self.goal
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
