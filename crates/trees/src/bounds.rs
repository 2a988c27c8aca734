use crate::{Coords, Error};

/// An axis-aligned box.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Bounds {
    /// The box with these corners.
    pub fn new(lower: Vec<f64>, upper: Vec<f64>) -> Result<Self, Error> {
        let ordered = |(low, high): (&f64, &f64)| low.is_finite() && high.is_finite() && low <= high;
        if lower.len() == upper.len() && lower.iter().zip(&upper).all(ordered) {
            Ok(Self { lower, upper })
        } else {
            Err(Error::Bounds)
        }
    }

    /// The smallest box that holds `points`; the origin if there are none.
    pub fn of(points: Coords<'_>) -> Self {
        let (lower, upper) = (0..points.dim()).map(|axis| extent(points.axis(axis))).unzip();
        Self { lower, upper }
    }

    /// The number of axes.
    pub fn dim(&self) -> usize {
        self.lower.len()
    }

    /// The lower corner.
    pub fn lower(&self) -> &[f64] {
        &self.lower
    }

    /// The upper corner.
    pub fn upper(&self) -> &[f64] {
        &self.upper
    }

    /// The middle of `axis`.
    pub fn centre(&self, axis: usize) -> f64 {
        0.5 * self.lower[axis] + 0.5 * self.upper[axis]
    }

    /// Half the length of `axis`.
    pub fn half_width(&self, axis: usize) -> f64 {
        0.5 * self.upper[axis] - 0.5 * self.lower[axis]
    }

    /// Whether point `index` of `points` lies inside, or on the surface.
    #[doc(hidden)]
    #[inline]
    pub fn contains(&self, points: Coords<'_>, index: usize) -> bool {
        (0..self.dim()).all(|axis| (self.lower[axis]..=self.upper[axis]).contains(&points.axis(axis)[index]))
    }

    /// Whether `inner`, which has as many axes, lies inside this box.
    #[doc(hidden)]
    pub fn encloses(&self, inner: &Self) -> bool {
        (0..self.dim())
            .all(|axis| self.lower[axis] <= inner.lower[axis] && inner.upper[axis] <= self.upper[axis])
    }

    /// The smallest box around this one in which `anchor` is an edge between two of the `2^depth`
    /// equal parts of `axis`. Unchanged if `anchor` is not strictly inside, or `depth` is zero.
    #[must_use]
    pub fn anchored(mut self, axis: usize, anchor: f64, depth: u32) -> Self {
        let (below, above) = (anchor - self.lower[axis], self.upper[axis] - anchor);
        if below > 0.0 && above > 0.0 && depth > 0 {
            let parts = f64::from(depth).exp2();
            let share = parts * below / (below + above);
            let width = |count: f64| (below / count).max(above / (parts - count));
            let [fewer, more] = [share.floor(), share.ceil()].map(|count| count.clamp(1.0, parts - 1.0));
            let count = if width(fewer) < width(more) { fewer } else { more };
            self.lower[axis] = self.lower[axis].min(anchor - count * width(count));
            self.upper[axis] = self.upper[axis].max(anchor + (parts - count) * width(count));
        }
        self
    }

    /// Which of the `2^depth` half-open equal parts of `axis` holds `value`. Values on or past the
    /// ends go to the outer parts.
    #[inline]
    pub fn cell(&self, axis: usize, depth: u32, value: f64) -> u64 {
        let parts = 1u64 << depth;
        let fraction = (0.5 * value - 0.5 * self.lower[axis]) / self.half_width(axis);
        ((fraction * parts as f64) as u64).min(parts - 1)
    }

    /// The centre and half-width of part `cell` of the `2^depth` equal parts of `axis`.
    #[inline]
    pub fn interval(&self, axis: usize, depth: u32, cell: u64) -> (f64, f64) {
        let half = self.half_width(axis) / (1u64 << depth) as f64;
        (self.lower[axis] + (2 * cell + 1) as f64 * half, half)
    }
}

/// The least and the greatest value, or zeros if there are none.
#[inline(always)]
pub fn extent(values: &[f64]) -> (f64, f64) {
    let first = values.first().copied().unwrap_or(0.0);
    // Four independent pairs of comparisons vectorise; `f64::min` in one chain does not.
    let (mut low, mut high) = ([first; 4], [first; 4]);
    let mut take = |lane: usize, value: f64| {
        low[lane] = if value < low[lane] { value } else { low[lane] };
        high[lane] = if value > high[lane] { value } else { high[lane] };
    };
    let (fours, rest) = values.as_chunks::<4>();
    fours.iter().for_each(|four| (0..4).for_each(|lane| take(lane, four[lane])));
    rest.iter().for_each(|&value| take(0, value));
    (low.into_iter().fold(first, f64::min), high.into_iter().fold(first, f64::max))
}
