use crate::Error;

/// Which singular values an approximation keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Truncation {
    tolerance: f64,
    by_size: bool,
    /// Whether the tolerance is a share of the Frobenius norm, not of σ₁.
    pub(crate) of_whole: bool,
    max_rank: usize,
}

impl Truncation {
    /// Keeps `σ > tolerance · σ₁`.
    pub fn relative(tolerance: f64) -> Result<Self, Error> {
        if tolerance >= 0.0 && tolerance.is_finite() {
            Ok(Self { tolerance, by_size: false, of_whole: false, max_rank: usize::MAX })
        } else {
            Err(Error::Tolerance(tolerance))
        }
    }

    /// Keeps `σ > tolerance · σ₁ · max(rows, cols)`, as the paper's experiments do.
    pub fn by_size(tolerance: f64) -> Result<Self, Error> {
        Ok(Self { by_size: true, ..Self::relative(tolerance)? })
    }

    /// Drops as much as leaves an error of `tolerance` times the matrix, both in the Frobenius norm.
    pub fn frobenius(tolerance: f64) -> Result<Self, Error> {
        Ok(Self { of_whole: true, ..Self::relative(tolerance)? })
    }

    /// Keeps at most `rank` values.
    #[must_use]
    pub fn max_rank(self, rank: usize) -> Self {
        Self { max_rank: rank, ..self }
    }

    /// The share of σ₁ at or below which a value is dropped. σ₁ itself always stays.
    pub(crate) fn share(self, rows: usize, cols: usize) -> f64 {
        (self.tolerance * if self.by_size { rows.max(cols) as f64 } else { 1.0 }).min(0.99)
    }

    pub(crate) fn rank_limit(self, rows: usize, cols: usize) -> usize {
        self.max_rank.min(rows).min(cols)
    }

    /// How many of the first `count` singular values stay, given their squares.
    pub(crate) fn rank(
        self,
        (rows, cols): (usize, usize),
        count: usize,
        square: impl Fn(usize) -> f64,
    ) -> usize {
        let whole = if self.of_whole { count } else { count.min(1) };
        let (least, mut dropped) =
            (self.share(rows, cols).powi(2) * (0..whole).map(&square).sum::<f64>(), 0.0);
        let last = (0..count).rfind(|&k| {
            dropped = square(k) + if self.of_whole { dropped } else { 0.0 };
            dropped > least
        });
        last.map_or(0, |last| last + 1).min(self.rank_limit(rows, cols))
    }

    /// The same rule for a smaller matrix that stands for one of this shape.
    pub(crate) fn for_shape(self, rows: usize, cols: usize) -> Self {
        Self { tolerance: self.share(rows, cols), by_size: false, ..self }
    }
}
