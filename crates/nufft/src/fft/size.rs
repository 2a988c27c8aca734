//! Which FFT lengths are fast, and what they cost.

use crate::Precision;
use crate::tuning::{FFT_NS_PER_FACTOR, LONGEST_UNSPLIT, PASS_NS, SIZE_MULTIPLE};

/// The length of an FFT along one axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Size {
    Whole(usize),
    /// The only axis, which is too long for the cache or for one thread. It is cut into the rows of a
    /// matrix, and takes two passes.
    Split {
        rows: usize,
        columns: usize,
    },
}

impl Size {
    /// A fast size of at least `least`, for one of `dim` axes.
    pub(crate) fn at_least(least: usize, dim: usize) -> Self {
        if dim > 1 || least <= LONGEST_UNSPLIT {
            return Self::Whole(fast_length(least));
        }
        let mut best = (f64::INFINITY, Self::Whole(least));
        let mut rows = fast_length(least.isqrt() * 2 / 3);
        while rows <= least.isqrt() {
            let columns = fast_length(least.div_ceil(rows));
            let cost =
                rows as f64 * columns as f64 * (nanoseconds_per_value(rows) + nanoseconds_per_value(columns));
            if cost < best.0 {
                best = (cost, Self::Split { rows, columns });
            }
            rows = fast_length(rows + 1);
        }
        best.1
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Whole(len) => len,
            Self::Split { rows, columns } => rows * columns,
        }
    }

    /// The time to read, transform and write one line of this size.
    pub(crate) fn nanoseconds(self, precision: Precision) -> f64 {
        let per_value = match self {
            Self::Whole(len) => nanoseconds_per_value(len),
            Self::Split { rows, columns } => nanoseconds_per_value(rows) + nanoseconds_per_value(columns),
        };
        self.len() as f64 * per_value * precision.complex_bytes() / Precision::Single.complex_bytes()
    }
}

/// The least multiple of [`SIZE_MULTIPLE`] from `least` on that is a product of twos, threes, and at most
/// one five or seven. With more of those, rustfft takes up to twice as long.
fn fast_length(least: usize) -> usize {
    let mut best = least.max(SIZE_MULTIPLE).next_power_of_two();
    for large_prime in [1, 5, 7] {
        let mut factor = SIZE_MULTIPLE * large_prime;
        while factor < best {
            best = best.min(factor * least.div_ceil(factor).next_power_of_two());
            factor *= 3;
        }
    }
    best
}

/// The time of a pass of this length for each value, in single precision.
fn nanoseconds_per_value(mut len: usize) -> f64 {
    let mut time = PASS_NS;
    for (prime, cost) in FFT_NS_PER_FACTOR {
        while len.is_multiple_of(prime) {
            len /= prime;
            time += cost;
        }
    }
    time
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fast_length_is_the_least_smooth_one() {
        let is_smooth = |len: usize| [5, 7].iter().any(|prime| (prime * 6usize.pow(12)).is_multiple_of(len));
        for least in 1..3000 {
            let expected = (least..).find(|&len| len % SIZE_MULTIPLE == 0 && is_smooth(len));
            assert_eq!(Some(fast_length(least)), expected);
        }
    }

    #[test]
    fn a_split_wastes_little() {
        for least in [LONGEST_UNSPLIT + 1, 100_003, 1_250_000, 999_999_999] {
            let size = Size::at_least(least, 1);
            assert!(matches!(size, Size::Split { .. }) && (least..least + least / 6).contains(&size.len()));
        }
    }
}
