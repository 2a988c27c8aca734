//! How much of a row of the matrix is alive.
//!
//! A check sees a wrong row only where that has entries of some size in the sampled columns. In a banded or masked
//! matrix few do, so more columns are needed. The same holds with the sides swapped.

use faer::ColRef;
use ibf_cpu::sort;

use crate::{Error, Points, Problem, Ranks, Side, stratified};

/// An entry is *alive* if it has at least this share of the root mean square of its row. A row counts if it has
/// that share of the mean of all rows.
const ALIVE: f64 = 0.1;
/// The sampled columns that are to be alive in a row. Spread evenly, one of three lies in the middle of a band.
const MEETINGS: f64 = 3.0;
/// The rows that are looked at.
const ROWS: usize = 5;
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
    /// Of a few rows of a matrix, of which this rank has this `share`.
    pub fn of(ranks: &Ranks<'_>, share: &Problem) -> Result<Self, Error> {
        let some = |points: &Points| stratified(points.len(), ROWS, 0);
        let offered = ranks.all_gather_points(share.targets(), &some(share.targets()))?.points;
        let rows = share.with_points(Side::Targets, offered.select(&some(&offered)));
        let columns = ranks.total(share.sources().len())?;
        let (mut re, mut im) = (vec![0.0; rows.sources().len()], vec![0.0; rows.sources().len()]);
        let (mut sizes, mut shares) = (Vec::new(), Vec::new());
        for (_, target) in rows.targets().coords().chunks(1) {
            for (first, sources) in rows.sources().coords().chunks(AT_A_TIME) {
                let part = first..first + sources.len();
                rows.amplitudes(target, sources, Side::Sources, &mut re[part.clone()], &mut im[part]);
            }
            let own = ColRef::from_slice(&re).norm_l2().hypot(ColRef::from_slice(&im).norm_l2());
            let size = ranks.norm(own)? / (columns as f64).sqrt();
            let alive = re.iter().zip(&im).filter(|(re, im)| re.abs() + im.abs() >= ALIVE * size).count();
            sizes.push(size);
            shares.push(ranks.total(alive)? as f64 / columns as f64);
        }
        let typical = ColRef::from_slice(&sizes).norm_l2() / (sizes.len() as f64).sqrt();
        // What is not finite leaves no row, and is named by the direct sums.
        let counts = |size: f64| size.is_finite() && size > ALIVE * typical;
        let mut shares: Vec<f64> =
            shares.into_iter().zip(sizes).filter(|row| counts(row.1)).map(|row| row.0).collect();
        sort::reals(&mut shares);
        Ok(Self { share: shares.get(shares.len().saturating_sub(1) / 2).copied().unwrap_or(1.0), typical })
    }

    /// How many columns, spread evenly, meet every such row.
    pub fn columns_needed(self) -> usize {
        (MEETINGS / self.share).ceil() as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ByValues;

    #[test]
    fn a_band_needs_columns_closer_than_its_width() {
        let needed = |kernel: fn(&[f64], &[f64]) -> f64| {
            let targets = Points::line([-900.0, 100.0, 4000.0, 7000.0]).unwrap();
            let sources = Points::line((0..10_000).map(f64::from)).unwrap();
            let rows = Problem::new(ByValues::new(kernel), targets, sources).unwrap();
            Breadth::of(&Ranks::alone(), &rows).unwrap().columns_needed()
        };
        assert_eq!(needed(|x, xi| 1e200 * f64::from((x[0] - xi[0]).abs() < 12.5)), 1200);
        assert_eq!(needed(|x, xi| 2.0 + (x[0] * xi[0]).sin()), 3);
        assert_eq!((needed(|_, _| 0.0), needed(|_, _| f64::NAN)), (3, 3));
    }
}
