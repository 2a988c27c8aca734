//! The extreme eigenvalues that an iteration has met.
//!
//! Both iterations build a tridiagonal matrix, as Lanczos's does. Its eigenvalues lie between those of the normal operator, and
//! approach the extreme ones first.

/// Bounds from inside on the eigenvalues of a positive matrix.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spectrum {
    pub(super) smallest: f64,
    pub(super) largest: f64,
}

impl Spectrum {
    /// Before anything is known.
    pub(super) const UNKNOWN: Self = Self { smallest: f64::INFINITY, largest: 0.0 };

    pub(super) fn with(self, other: Self) -> Self {
        Self { smallest: self.smallest.min(other.smallest), largest: self.largest.max(other.largest) }
    }

    /// With one more `value` that lies between the extremes, unless rounding has spoilt it.
    pub(super) fn including(self, value: f64) -> Self {
        if value > 0.0 && value.is_finite() {
            self.with(Self { smallest: value, largest: value })
        } else {
            self
        }
    }
}

/// A symmetric one.
#[derive(Default)]
pub(super) struct Tridiagonal(Vec<Row>);

pub(super) struct Row {
    pub(super) diagonal: f64,
    /// The square of the entry to the left of that.
    pub(super) left_squared: f64,
}

impl Tridiagonal {
    pub(super) fn push(&mut self, row: Row) {
        self.0.push(row);
    }

    pub(super) fn spectrum(&self) -> Spectrum {
        /// Halving the logarithm of the range of doubles so often leaves four digits.
        const HALVINGS: usize = 20;
        // A positive matrix has no eigenvalue over its trace.
        let trace: f64 = self.0.iter().map(|row| row.diagonal).sum();
        let least_with = |count: usize| {
            let (mut low, mut high) = (trace * f64::EPSILON.powi(2), 2.0 * trace);
            for _ in 0..HALVINGS {
                let middle = low.sqrt() * high.sqrt();
                *(if self.eigenvalues_under(middle) >= count { &mut high } else { &mut low }) = middle;
            }
            high
        };
        Spectrum::UNKNOWN.including(least_with(1)).including(least_with(self.0.len()))
    }

    /// By Sylvester's law of inertia, they are as many as the negative pivots of the matrix less `value`.
    fn eigenvalues_under(&self, value: f64) -> usize {
        let pivots = self.0.iter().scan(1.0, |pivot: &mut f64, row| {
            *pivot = row.diagonal - value - row.left_squared / *pivot;
            Some(*pivot)
        });
        pivots.filter(|&pivot| pivot < 0.0).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_second_difference_has_its_known_eigenvalues() {
        let mut matrix = Tridiagonal::default();
        assert_eq!(matrix.spectrum().smallest, f64::INFINITY);
        (0..300).for_each(|row| matrix.push(Row { diagonal: 2.0, left_squared: f64::from(row > 0) }));
        let (found, cosine) = (matrix.spectrum(), (std::f64::consts::PI / 301.0).cos());
        assert!(
            (found.smallest / (2.0 - 2.0 * cosine) - 1.0).abs() < 1e-3
                && (found.largest / (2.0 + 2.0 * cosine) - 1.0).abs() < 1e-3
        );
    }
}
