//! Moves points, and the values at them, from the ranks that were given them to the ranks that own their cells.

use ibf_kernel::{Error, Mat, MatMut, MatRef, Points, Ranks, c64, timers};
use ibf_trees::{Coords, CoordsBuf};

pub(super) struct Shuffle {
    /// For each owner, the indices of the points of this rank's share that go to it.
    given: Vec<Vec<u32>>,
    /// Where the points from each rank start among those that this one owns, and then their number.
    starts: Vec<usize>,
}

impl Shuffle {
    /// The shuffle that sends the points at `indices` to their `owners`.
    pub(super) fn new(
        ranks: &Ranks<'_>,
        indices: &[u32],
        owners: impl Iterator<Item = usize>,
    ) -> Result<Self, Error> {
        let mut given = vec![Vec::new(); ranks.size()];
        indices.iter().zip(owners).for_each(|(&index, owner)| given[owner].push(index));
        given.iter_mut().for_each(Vec::shrink_to_fit);
        let counts: Vec<[u64; 1]> = given.iter().map(|indices| [indices.len() as u64]).collect();
        let mut starts = vec![0];
        for count in ranks.exchange(|rank| &counts[rank])?.concat() {
            starts.push(starts[starts.len() - 1] + count as usize);
        }
        Ok(Self { given, starts })
    }

    /// The number of points that this rank owns.
    pub(super) fn owned(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// The points that this rank owns, from the `share` of each.
    pub(super) fn points(&self, ranks: &Ranks<'_>, share: Coords<'_>) -> Result<Points, Error> {
        let mut result = Ok(());
        let owned = CoordsBuf::from_axes(share.dim(), |axis, out| {
            let first = out.len();
            out.resize(first + self.owned(), 0.0);
            if result.is_ok() {
                result = ranks.stream(
                    &self.given_counts(),
                    1,
                    |rank, number, record| record[0] = share.axis(axis)[self.given[rank][number] as usize],
                    |rank, number, record| out[first + self.starts[rank] + number] = record[0],
                );
            }
        });
        result?;
        Ok(Points::from_coords(owned)?)
    }

    /// The values at the points that this rank owns, each vector times its one of `factors`.
    pub(super) fn fetch(
        &self,
        ranks: &Ranks<'_>,
        share: MatRef<'_, c64>,
        factors: &[f64],
    ) -> Result<Mat<c64>, Error> {
        let _timer = timers::start("apply: shuffle");
        let mut owned = Mat::zeros(self.owned(), share.ncols());
        ranks.stream(
            &self.given_counts(),
            share.ncols(),
            |rank, number, record| {
                let row = self.given[rank][number] as usize;
                (0..record.len()).for_each(|vector| record[vector] = share[(row, vector)] * factors[vector]);
            },
            |rank, number, record| {
                (0..record.len())
                    .for_each(|vector| owned[(self.starts[rank] + number, vector)] = record[vector]);
            },
        )?;
        Ok(owned)
    }

    /// Adds the `owned` values to the shares that their points came from, each vector over its one of `factors`.
    pub(super) fn add_back(
        &self,
        ranks: &Ranks<'_>,
        owned: MatRef<'_, c64>,
        factors: &[f64],
        mut share: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        let _timer = timers::start("apply: shuffle");
        ranks.stream(
            &self.starts.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>(),
            owned.ncols(),
            |rank, number, record| {
                (0..record.len())
                    .for_each(|vector| record[vector] = owned[(self.starts[rank] + number, vector)]);
            },
            |rank, number, record: &[c64]| {
                let row = self.given[rank][number] as usize;
                (0..record.len()).for_each(|vector| share[(row, vector)] += record[vector] / factors[vector]);
            },
        )
    }

    fn given_counts(&self) -> Vec<usize> {
        self.given.iter().map(Vec::len).collect()
    }
}
