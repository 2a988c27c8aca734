//! A tile that is summed directly. The points of its long side stay where they are, and those of its short side
//! are passed round, a few at a time.

use ibf_kernel::shares::rows;
use ibf_kernel::{
    Application, Direct, Direction, Error, Mat, MatMut, MatRef, Operator, PerSide, Points, Problem, Ranks,
    Side, c64,
};

use crate::tuning::ranks::{LEAST_STREAMED, STREAMED};

pub(super) struct DirectTile {
    /// This rank's points in the tile, and their indices in its share.
    part: Problem,
    indices: PerSide<Vec<u32>>,
    short: Side,
    /// The points of the short side that a rank passes round at a time, and the most that any rank has.
    step: usize,
    longest: usize,
    accuracy: f64,
}

impl DirectTile {
    /// The points at `indices` in each rank's `share`, with exponentials to `accuracy`.
    pub(super) fn new(
        ranks: &Ranks<'_>,
        share: &Problem,
        indices: PerSide<Vec<u32>>,
        accuracy: f64,
    ) -> Result<Self, Error> {
        let counts = PerSide::try_from_fn(|side| ranks.each(indices[side].len() as u64))?;
        let total = |side: Side| counts[side].iter().sum::<u64>();
        let short = if total(Side::Targets) < total(Side::Sources) { Side::Targets } else { Side::Sources };
        let longest = counts[short].iter().copied().max().unwrap_or(0) as usize;
        let step = (STREAMED / ranks.size()).max(LEAST_STREAMED);
        Ok(Self { part: share.part(&indices), indices, short, step, longest, accuracy })
    }

    pub(super) fn bytes(&self) -> f64 {
        self.part.bytes_of_points()
    }

    /// Adds the product to the output.
    pub(super) fn run(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let Application { direction, input, mut output, .. } = application;
        let (points, vectors) = (self.part.points(self.short).coords(), input.ncols());
        let long = &self.indices[self.short.other()];
        let at_long = (direction.written() == self.short).then(|| at_rows(input, long));
        for first in (0..self.longest).step_by(self.step) {
            let own = first.min(points.len())..(first + self.step).min(points.len());
            let places: Vec<u32> = (own.start as u32..own.end as u32).collect();
            let passed = ranks.all_gather(&rows(points, &places))?;
            let problem = self.part.with_points(self.short, Points::new(points.dim(), &passed.concat())?);
            let own = &self.indices[self.short][own];

            if let Some(at_long) = &at_long {
                let sums = self.sum(problem, direction, as_rows(at_long, vectors))?;
                let mut rest = &sums[..];
                let mut for_rank = |points: usize| rest.split_off(..points * vectors).unwrap_or_default();
                let parts: Vec<&[c64]> =
                    passed.iter().map(|rows| for_rank(rows.len() / points.dim())).collect();
                for sums in ranks.exchange(|rank| parts[rank])? {
                    add_at_rows(output.as_mut(), own, &sums);
                }
            } else {
                let values = ranks.all_gather(&at_rows(input, own))?.concat();
                add_at_rows(output.as_mut(), long, &self.sum(problem, direction, as_rows(&values, vectors))?);
            }
        }
        Ok(())
    }

    /// The product, row after row.
    fn sum(&self, problem: Problem, direction: Direction, input: MatRef<'_, c64>) -> Result<Vec<c64>, Error> {
        let mut sums = Mat::zeros(problem.points(direction.written()).len(), input.ncols());
        if problem.pairs() > 0.0 {
            let direct = Direct::with_term_accuracy(problem, self.accuracy);
            direct.run(Application::new(direction, input, sums.as_mut()))?;
        }
        Ok(sums.row_iter().flat_map(|row| row.iter().copied()).collect())
    }
}

/// Some `rows` of `vectors`, one after another.
fn at_rows(vectors: MatRef<'_, c64>, rows: &[u32]) -> Vec<c64> {
    rows.iter().flat_map(|&row| vectors.row(row as usize).iter().copied()).collect()
}

fn as_rows(values: &[c64], vectors: usize) -> MatRef<'_, c64> {
    MatRef::from_row_major_slice(values, values.len() / vectors, vectors)
}

fn add_at_rows(mut vectors: MatMut<'_, c64>, rows: &[u32], values: &[c64]) {
    for (&row, values) in rows.iter().zip(values.chunks_exact(vectors.ncols())) {
        vectors.as_mut().row_mut(row as usize).iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
    }
}
