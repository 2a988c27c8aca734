//! Moves points, and the values at them, from the ranks that were given them to the ranks that work on them, their *owners*.

use std::ops::Range;

use bytemuck::Pod;
use faer::{Mat, MatMut, MatRef, c64};
use ibf_trees::{Coords, CoordsBuf, Points};

use crate::{Error, Ranks, timers};

/// A list of indices, which takes no memory while they are consecutive.
#[derive(Clone, Debug, Default)]
#[doc(hidden)]
pub struct Indices {
    /// It stands for them while `listed` is empty.
    run: Range<u32>,
    listed: Vec<u32>,
}

impl Indices {
    #[inline]
    pub fn push(&mut self, index: u32) {
        if !self.listed.is_empty() {
            self.listed.push(index);
        } else if self.run.is_empty() {
            self.run = index..index + 1;
        } else if index == self.run.end {
            self.run.end += 1;
        } else {
            self.listed.extend(std::mem::take(&mut self.run).chain([index]));
        }
    }

    /// `len` of them, from the `first` on.
    pub fn slice<'a>(&'a self, first: usize, len: usize, scratch: &'a mut Vec<u32>) -> &'a [u32] {
        if !self.listed.is_empty() {
            return &self.listed[first..][..len];
        }
        scratch.clear();
        scratch.extend(self.run.start + first as u32..self.run.start + (first + len) as u32);
        scratch
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.listed[..])
    }

    fn len(&self) -> usize {
        self.run.len() + self.listed.len()
    }
}

/// The points that a rank owns are in the order of the ranks that gave them, and then in their order there.
#[derive(Debug)]
#[doc(hidden)]
pub struct Shuffle {
    /// For each owner, the points of this rank's share that go to it.
    given: Vec<Indices>,
    /// Where the points from each rank start among those that this one owns, and then their number.
    starts: Vec<usize>,
}

impl Shuffle {
    /// From the index of each point that moves, with its owner.
    pub fn new(ranks: &Ranks<'_>, moves: impl Iterator<Item = (u32, usize)>) -> Result<Self, Error> {
        let mut given = vec![Indices::default(); ranks.size()];
        moves.for_each(|(index, owner)| given[owner].push(index));
        given.iter_mut().for_each(|indices| indices.listed.shrink_to_fit());
        let counts: Vec<[u64; 1]> = given.iter().map(|indices| [indices.len() as u64]).collect();
        let mut starts = vec![0];
        for count in ranks.exchange(|rank| &counts[rank])?.concat() {
            starts.push(starts[starts.len() - 1] + count as usize);
        }
        let shuffle = Self { given, starts };
        let too_many =
            || Error::Unsupported("one rank would work on more than 2³² − 1 points; use more ranks".into());
        u32::try_from(shuffle.owned()).map(|_| shuffle).map_err(|_| too_many())
    }

    /// The number of points that this rank owns.
    pub fn owned(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    pub fn bytes(&self) -> usize {
        self.given.iter().map(Indices::bytes).sum()
    }

    /// Takes a record of `width` values from each point to its owner. `pack` writes those for some indices in the share, and
    /// `unpack` gets those of some owned points in a row, with the place of the first.
    pub fn deliver<T: Pod>(
        &self,
        ranks: &Ranks<'_>,
        width: usize,
        pack: &mut dyn FnMut(&[u32], &mut [T]),
        unpack: &mut dyn FnMut(usize, &[T]),
    ) -> Result<(), Error> {
        let (_timer, mut scratch) = (timers::start("ranks: shuffle"), Vec::new());
        ranks.stream_runs(
            &self.given.iter().map(Indices::len).collect::<Vec<_>>(),
            width,
            &mut |rank, first, run| pack(self.given[rank].slice(first, run.len() / width, &mut scratch), run),
            &mut |rank, first, run| unpack(self.starts[rank] + first, run),
        )
    }

    /// The same in the other direction.
    pub fn bring_back<T: Pod>(
        &self,
        ranks: &Ranks<'_>,
        width: usize,
        pack: &mut dyn FnMut(usize, &mut [T]),
        unpack: &mut dyn FnMut(&[u32], &[T]),
    ) -> Result<(), Error> {
        let (_timer, mut scratch) = (timers::start("ranks: shuffle"), Vec::new());
        ranks.stream_runs(
            &self.starts.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>(),
            width,
            &mut |rank, first, run| pack(self.starts[rank] + first, run),
            &mut |rank, first, run| {
                unpack(self.given[rank].slice(first, run.len() / width, &mut scratch), run)
            },
        )
    }

    /// For each owned point, the `value` of its index in its share.
    pub fn values<T: Pod>(&self, ranks: &Ranks<'_>, value: impl Fn(usize) -> T) -> Result<Vec<T>, Error> {
        let mut owned = ibf_cpu::pages::zeros(self.owned());
        self.deliver(
            ranks,
            1,
            &mut |indices, run| {
                run.iter_mut().zip(indices).for_each(|(slot, &index)| *slot = value(index as usize))
            },
            &mut |first, run| owned[first..][..run.len()].copy_from_slice(run),
        )?;
        Ok(owned)
    }

    /// The points that this rank owns, from the `share` of each.
    pub fn points(&self, ranks: &Ranks<'_>, share: Coords<'_>) -> Result<Points, Error> {
        let mut result = Ok(());
        let owned = CoordsBuf::from_axes(share.dim(), |axis, out| {
            if result.is_ok() {
                result = self.values(ranks, |index| share.axis(axis)[index]).map(|values| out.extend(values));
            }
            if result.is_err() {
                out.resize(out.len() + self.owned(), 0.0);
            }
        });
        result?;
        Ok(Points::from_coords(owned)?)
    }

    /// The values at the points that this rank owns, each vector times its one of `factors`.
    pub fn fetch(
        &self,
        ranks: &Ranks<'_>,
        share: MatRef<'_, c64>,
        factors: &[f64],
    ) -> Result<Mat<c64>, Error> {
        let (mut owned, vectors) = (Mat::zeros(self.owned(), share.ncols()), share.ncols());
        self.deliver(
            ranks,
            vectors,
            &mut |rows, run| {
                for (&row, record) in rows.iter().zip(run.chunks_exact_mut(vectors)) {
                    (0..vectors)
                        .for_each(|vector| record[vector] = share[(row as usize, vector)] * factors[vector]);
                }
            },
            &mut |first, run| {
                let rows = run.len() / vectors;
                owned.subrows_mut(first, rows).copy_from(MatRef::from_row_major_slice(run, rows, vectors));
            },
        )?;
        Ok(owned)
    }

    /// Adds the `owned` values to the shares that their points came from, each vector over its one of `factors`.
    pub fn add_back(
        &self,
        ranks: &Ranks<'_>,
        owned: MatRef<'_, c64>,
        factors: &[f64],
        mut share: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        let vectors = owned.ncols();
        self.bring_back(
            ranks,
            vectors,
            &mut |first, run| {
                let rows = run.len() / vectors;
                MatMut::from_row_major_slice_mut(run, rows, vectors).copy_from(owned.subrows(first, rows));
            },
            &mut |rows, run: &[c64]| {
                for (&row, record) in rows.iter().zip(run.chunks_exact(vectors)) {
                    (0..vectors)
                        .for_each(|vector| share[(row as usize, vector)] += record[vector] / factors[vector]);
                }
            },
        )
    }
}
