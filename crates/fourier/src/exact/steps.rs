//! A product `s · p(x) · q(ξ)` whose two functions take evenly spaced values: a plain FFT, or a chirp-z transform.

use std::f64::consts::TAU;

use ibf_kernel::even::{Even, Limits};
use ibf_kernel::{PerSide, Side, cis, extent};
use ibf_nufft::FftLink;
use ibf_plan::Diagonals;

use crate::Core;
use crate::blueprint::Parts;
use crate::tabulate::largest;
use crate::tuning::{FURTHEST_ZERO, MAX_CELLS_PER_POINT, MAX_PADDING, ROUNDINGS_OF_A_PRODUCT};

/// The values of one function, as `origin + step · index`.
pub(super) struct Steps {
    pub(super) origin: f64,
    step: f64,
    values: Vec<f64>,
    /// The cell of each value, and their number. Cell 0 has the index `first`.
    cells: Vec<u32>,
    pub(super) len: usize,
    first: i64,
}

impl Steps {
    /// `None` unless the `values` are nearly even, in any order and perhaps with holes and repeats. The origin is 0 if that
    /// `may_be_zero` and lies on the axis.
    pub(super) fn of(values: Vec<f64>, may_be_zero: bool) -> Option<Self> {
        let limits =
            Limits { cells: (MAX_CELLS_PER_POINT * values.len() as f64).min(f64::from(i32::MAX)), strays: 0 };
        let (low, high) = extent(&values);
        if !ibf_kernel::simd::all_finite(&values) {
            return None;
        }
        let Even { axis, mut cells, .. } = Even::of(&values, &[low, high], limits)?;
        let (len, mut start, mut step) = (axis.len(), low, (high - low) / (axis.len() - 1) as f64);
        // An FFT reads neighbours fastest if their cells rise.
        if cells.windows(2).filter(|pair| pair[1] < pair[0]).count() > cells.len() / 2 {
            cells.iter_mut().for_each(|cell| *cell = len as u32 - 1 - *cell);
            (start, step) = (high, -step);
        }
        let from_zero = start / step;
        let is_on_axis =
            (from_zero - from_zero.round()).abs() <= 16.0 * f64::EPSILON * from_zero.abs().max(len as f64);
        let (first, origin) = match may_be_zero && is_on_axis && from_zero.abs() <= FURTHEST_ZERO * len as f64
        {
            true => (from_zero.round() as i64, 0.0),
            false => (-(len as i64 / 2), start + step * (len / 2) as f64),
        };
        Some(Self { origin, step, values, cells, len, first })
    }

    fn indices(&self) -> impl Iterator<Item = i64> {
        self.cells.iter().map(|&cell| self.first + i64::from(cell))
    }

    fn largest_index(&self) -> f64 {
        self.first.abs().max((self.first + self.len as i64 - 1).abs()) as f64
    }

    /// How far any value is from where it would be with this `step`.
    fn offset(&self, step: f64) -> f64 {
        largest(
            self.values
                .iter()
                .zip(self.indices())
                .map(|(value, index)| (value - self.origin - step * index as f64).abs()),
        )
        .size
    }
}

/// `scale · (p − p₀) · (q − q₀)`, for the origins of the steps.
pub(super) struct EvenProduct {
    pub(super) scale: f64,
    pub(super) steps: PerSide<Steps>,
}

impl EvenProduct {
    /// The turns between the first steps of both sides.
    fn turns(&self) -> f64 {
        self.scale * self.steps.targets.step * self.steps.sources.step
    }

    fn largest_product(&self) -> f64 {
        self.steps.targets.largest_index() * self.steps.sources.largest_index()
    }

    /// A bound on the relative error of an entry, if the product is taken as so many `turns` times the two indices.
    fn error(&self, turns: f64) -> f64 {
        let PerSide { targets: p, sources: q } = &self.steps;
        let step = turns / (self.scale * p.step);
        let (of_p, of_q) = (p.offset(p.step), q.offset(step));
        let missed = of_p * (q.largest_index() * step.abs() + of_q) + of_q * p.largest_index() * p.step.abs();
        TAU * (self.scale.abs() * missed
            + ROUNDINGS_OF_A_PRODUCT * f64::EPSILON * turns.abs() * self.largest_product())
    }

    /// The shortest FFT that it is to within the `allowed` error, and its error.
    pub(super) fn as_fft(&self, allowed: f64) -> Option<(FftLink, f64)> {
        let (turns, longest) =
            (self.turns(), MAX_PADDING * self.steps.targets.len.max(self.steps.sources.len));
        // The convergents of a continued fraction are the best fractions for their size.
        let (mut earlier, mut fraction, mut rest) = ([1.0, 0.0], [turns.floor(), 1.0], turns - turns.floor());
        while TAU * (turns - fraction[0] / fraction[1]).abs() * self.largest_product() > allowed {
            let whole = rest.recip().floor();
            (earlier, fraction, rest) =
                (fraction, [0, 1].map(|part| whole * fraction[part] + earlier[part]), rest.recip() - whole);
            if !(1.0..=longest.min(i32::MAX as usize) as f64).contains(&fraction[1]) {
                return None;
            }
        }
        let (error, size) = (self.error(fraction[0] / fraction[1]), fraction[1] as i64);
        let multiple = fraction[0].rem_euclid(fraction[1]) as i64;
        let is_negative = 2 * multiple > size;
        let slots = |steps: &Steps, multiple: i64| {
            steps.indices().map(|index| (index.rem_euclid(size) * multiple % size) as u32).collect()
        };
        let (rows, columns) =
            (slots(&self.steps.targets, 1), slots(&self.steps.sources, multiple.min(size - multiple)));
        (error <= 2.0 * allowed)
            .then_some((FftLink { size: size as usize, is_negative, rows, columns }, error))
    }

    /// That of [`Self::as_chirps`].
    pub(super) fn error_of_chirps(&self) -> f64 {
        let furthest = self.steps.targets.largest_index() + self.steps.sources.largest_index();
        self.error(self.turns())
            + TAU * ROUNDINGS_OF_A_PRODUCT * f64::EPSILON * self.turns().abs() * furthest * furthest
    }

    /// A convolution between chirps, since `2 a b = a² + b² − (a − b)²`.
    pub(super) fn as_chirps(&self) -> Parts {
        let chirp = |index: i64| cis(0.5 * self.turns() * (index as f64).powi(2));
        let PerSide { targets: p, sources: q } = &self.steps;
        let shifts = (1 - q.len as i64..p.len as i64).map(|shift| shift + p.first - q.first);
        let core = Core::Convolution {
            shapes: self.steps.each_ref().map(|steps| vec![steps.len]),
            kernel: shifts.map(|shift| chirp(shift).conj()).collect(),
        };
        let cells = |side: Side| {
            Some(self.steps[side].cells.clone())
                .filter(|cells| !cells.iter().copied().eq(0..self.steps[side].len as u32))
        };
        let factors = self.steps.each_ref().map(|steps| Some(vec![steps.indices().map(chirp).collect()]));
        Parts::on_cells(core, PerSide::from_fn(cells), Diagonals { terms: 1, factors })
    }
}
