//! How much of a row of the matrix is alive.
//!
//! A check sees a wrong row only where that has entries of some size in the sampled columns. In a banded or masked
//! matrix few do, so more columns are needed. The same holds with the sides swapped.

use faer::ColRef;

use crate::{Error, Problem, Side};

/// An entry is *alive* if it has at least this share of the root mean square of its row. A row counts if it has
/// that share of the mean of all rows.
const ALIVE: f64 = 0.1;
/// The sampled columns that are to be alive in a row. Spread evenly, one of three lies in the middle of a band.
const MEETINGS: f64 = 3.0;
/// The further columns may cost as much as this many usual checks, or this many seconds.
const USUAL_CHECKS: f64 = 16.0;
const LEAST_SECONDS: f64 = 2.0;
/// The sources whose amplitudes are evaluated together.
const AT_A_TIME: usize = 4096;

/// What a few whole rows show.
#[derive(Clone, Copy, Debug)]
pub struct Breadth {
    /// The share of the entries that are alive, in the median row.
    share: f64,
    /// The root mean square of the amplitude.
    pub(crate) typical: f64,
}

impl Breadth {
    /// The rows that are looked at.
    pub const ROWS: usize = 5;

    /// Of the targets of `rows`, in a matrix with this many `columns`. If ranks share those, `norm` gives the root
    /// of the sum of the squares of a number over all ranks.
    pub fn of(
        rows: &Problem,
        columns: usize,
        norm: impl Fn(f64) -> Result<f64, Error>,
    ) -> Result<Self, Error> {
        let (mut re, mut im) = (vec![0.0; rows.sources().len()], vec![0.0; rows.sources().len()]);
        let (mut sizes, mut shares) = (Vec::new(), Vec::new());
        for (_, target) in rows.targets().coords().chunks(1) {
            for (first, sources) in rows.sources().coords().chunks(AT_A_TIME) {
                let part = first..first + sources.len();
                rows.amplitudes(target, sources, Side::Sources, &mut re[part.clone()], &mut im[part]);
            }
            let own = ColRef::from_slice(&re).norm_l2().hypot(ColRef::from_slice(&im).norm_l2());
            let size = norm(own)? / (columns as f64).sqrt();
            let alive = re.iter().zip(&im).filter(|(re, im)| re.abs() + im.abs() >= ALIVE * size).count();
            sizes.push(size);
            shares.push(norm((alive as f64).sqrt())?.powi(2) / columns as f64);
        }
        let typical = ColRef::from_slice(&sizes).norm_l2() / (sizes.len() as f64).sqrt();
        // What is not finite leaves no row, and is named by the direct sums.
        let counts = |size: f64| size.is_finite() && size > ALIVE * typical;
        let mut shares: Vec<f64> =
            shares.into_iter().zip(sizes).filter(|row| counts(row.1)).map(|row| row.0).collect();
        shares.sort_by(f64::total_cmp);
        Ok(Self { share: shares.get(shares.len().saturating_sub(1) / 2).copied().unwrap_or(1.0), typical })
    }

    /// How many columns, spread evenly, meet every such row.
    pub fn columns_needed(self) -> usize {
        (MEETINGS / self.share).ceil() as usize
    }

    /// The entries of `problem` that those may take, if a usual check can afford this many `pairs`.
    pub fn affordable_pairs(problem: &Problem, pairs: f64) -> f64 {
        (USUAL_CHECKS * pairs).max(LEAST_SECONDS / problem.seconds_per_entry())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ByValues, Points};

    #[test]
    fn a_band_needs_columns_closer_than_its_width() {
        let needed = |kernel: fn(&[f64], &[f64]) -> f64| {
            let targets = Points::line([-900.0, 100.0, 4000.0, 7000.0]).unwrap();
            let sources = Points::line((0..10_000).map(f64::from)).unwrap();
            let rows = Problem::new(ByValues::new(kernel), targets, sources).unwrap();
            Breadth::of(&rows, 10_000, Ok).unwrap().columns_needed()
        };
        assert_eq!(needed(|x, xi| 1e200 * f64::from((x[0] - xi[0]).abs() < 12.5)), 1200);
        assert_eq!(needed(|x, xi| 2.0 + (x[0] * xi[0]).sin()), 3);
        assert_eq!((needed(|_, _| 0.0), needed(|_, _| f64::NAN)), (3, 3));
    }
}
