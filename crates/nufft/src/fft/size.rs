//! Which FFT lengths are fast, and what they cost.

use ibf_fft::Lengths;

use crate::Precision;
use crate::tuning::{FFT_NS_PER_FACTOR, LINE_NS, LONGEST_UNSPLIT, PASS_NS, ROUGH_FFT_NS_PER_BIT};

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
            return Self::Whole(Lengths::Fast.at_least(least));
        }
        let mut best = (f64::INFINITY, Self::Whole(least));
        let mut rows = Lengths::Fast.at_least(least.isqrt() * 2 / 3);
        while rows <= least.isqrt() {
            let columns = Lengths::Fast.at_least(least.div_ceil(rows));
            let cost =
                rows as f64 * columns as f64 * (nanoseconds_per_value(rows) + nanoseconds_per_value(columns));
            if cost < best.0 {
                best = (cost, Self::Split { rows, columns });
            }
            rows = Lengths::Fast.at_least(rows + 1);
        }
        best.1
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Whole(len) => len,
            Self::Split { rows, columns } => rows * columns,
        }
    }

    /// The time to read, transform and write one line of this size, along one of `dim` axes.
    pub(crate) fn nanoseconds(self, precision: Precision, dim: usize) -> f64 {
        let per_value = match self {
            Self::Whole(len) if dim == 1 => nanoseconds_per_value(len) - PASS_NS + LINE_NS,
            Self::Whole(len) => nanoseconds_per_value(len),
            Self::Split { rows, columns } => nanoseconds_per_value(rows) + nanoseconds_per_value(columns),
        };
        self.len() as f64 * per_value * precision.complex_bytes() / Precision::Single.complex_bytes()
    }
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
    time + ROUGH_FFT_NS_PER_BIT * f64::from(len.ilog2())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_split_wastes_little() {
        for least in [LONGEST_UNSPLIT + 1, 100_003, 1_250_000, 999_999_999] {
            let size = Size::at_least(least, 1);
            assert!(matches!(size, Size::Split { .. }) && (least..least + least / 6).contains(&size.len()));
        }
    }
}
