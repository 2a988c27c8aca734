//! One rank's part of a NUFFT on slabs, and the exchanges of its apply.

use std::ops::Range;

use ibf_cpu::precision::{Real, narrow, power_of_two_near, widen};
use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Error, Indices, PerSide, Ranks, ResultValue, Shuffle, Side, Value,
    c64, timers, with_array, with_array_mut,
};
use ibf_nufft::{Exchanges, Halted, Slab};
use ibf_plan::{AcrossRanks, Diagonals};
use num_complex::Complex;

/// A NUFFT across ranks. Its fields call the side with the grid the targets.
#[derive(Debug)]
pub struct Slabs {
    /// That side.
    pub(super) side: Side,
    /// The points of this rank's share, and their factors.
    pub(super) own: PerSide<usize>,
    pub(super) diagonals: Diagonals,
    /// To the owners of the columns, and to those of the slabs.
    pub(super) shuffles: PerSide<Shuffle>,
    /// For each target that this rank owns, its place among the modes of its columns.
    pub(super) places: Indices,
    pub(super) transposition: Transposition,
    pub(super) slab: Slab,
    /// On its relative error.
    pub(super) bound: f64,
    /// This rank's memory.
    pub bytes: usize,
    /// What was found, as a part of a sentence.
    pub description: String,
}

/// The sheets that the slab of each rank reaches, and the columns of each.
#[derive(Debug)]
pub(super) struct Transposition {
    sheets: Vec<Range<i64>>,
    columns: Vec<Range<usize>>,
}

impl Transposition {
    pub(super) fn new(sheets: Vec<Range<i64>>, columns: Vec<Range<usize>>) -> Self {
        Self { sheets, columns }
    }

    /// From the first of any rank to the last.
    pub(super) fn all_sheets(&self) -> Range<i64> {
        let some = self.sheets.iter().filter(|sheets| !sheets.is_empty()).cloned();
        some.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default()
    }

    /// Adds up the `sheets` of all ranks in the `columns` of each, or gives each rank its sheets from those.
    fn run<T: Real>(
        &self,
        ranks: &Ranks<'_>,
        is_forward: bool,
        sheets: &mut [Complex<T>],
        columns: &mut [Complex<T>],
    ) -> Result<(), Error> {
        let (_timer, own, first_sheet) =
            (timers::start("ranks: transpose"), ranks.rank(), self.all_sheets().start);
        let (sheet_len, width) = (self.columns[ranks.size() - 1].end, self.columns[own].len());
        let count = |slab: usize, band: usize| {
            (self.sheets[slab].end - self.sheets[slab].start) as usize * self.columns[band].len()
        };
        // In the columns of this rank, the values from one slab lie in a row.
        let in_columns =
            |rank: usize, first: usize| (self.sheets[rank].start - first_sheet) as usize * width + first;
        // In its sheets, those for one rank lie in a stretch of each.
        let in_sheets = |rank: usize, first: usize, len: usize| {
            let (band, mut done) = (self.columns[rank].clone(), 0);
            std::iter::from_fn(move || {
                let (sheet, column) = ((first + done) / band.len(), (first + done) % band.len());
                let (start, taken) =
                    (sheet * sheet_len + band.start + column, (band.len() - column).min(len - done));
                done += taken;
                (taken > 0).then(|| (done - taken..done, start..start + taken))
            })
        };
        if !is_forward {
            return ranks.stream_runs(
                &(0..ranks.size()).map(|rank| count(rank, own)).collect::<Vec<_>>(),
                1,
                &mut |rank, first, run| run.copy_from_slice(&columns[in_columns(rank, first)..][..run.len()]),
                &mut |rank, first, run| {
                    in_sheets(rank, first, run.len())
                        .for_each(|(part, place)| sheets[place].copy_from_slice(&run[part]))
                },
            );
        }
        bytemuck::fill_zeroes(columns);
        ranks.stream_runs(
            &(0..ranks.size()).map(|rank| count(own, rank)).collect::<Vec<_>>(),
            1,
            &mut |rank, first, run| {
                in_sheets(rank, first, run.len())
                    .for_each(|(part, place)| run[part].copy_from_slice(&sheets[place]))
            },
            &mut |rank, first, run| {
                columns[in_columns(rank, first)..].iter_mut().zip(run).for_each(|(sum, value)| *sum += value)
            },
        )
    }
}

/// The product of one term with one vector.
struct Pass<'a> {
    slabs: &'a Slabs,
    ranks: &'a Ranks<'a>,
    /// The side that is read.
    reads: Side,
    term: usize,
    input: Array<'a>,
    /// The first term overwrites it, and the others add to it.
    output: ArrayMut<'a>,
    /// What brings the input into the range of single precision. It is the same on all ranks.
    scale: f64,
    failure: Option<Error>,
}

impl Pass<'_> {
    /// What multiplies the value at each point of one `side`, with a `scale`.
    fn factor<'b>(
        slabs: &'b Slabs,
        [side, reads]: [Side; 2],
        term: usize,
        scale: f64,
    ) -> impl Fn(c64, usize) -> c64 + use<'b> {
        let (factors, sign) =
            (slabs.diagonals.get(side, term), if reads == Side::Sources { 1.0 } else { -1.0 });
        move |value, point| {
            factors.map_or(value, |factors| value * c64::new(factors[point].re, sign * factors[point].im))
                * scale
        }
    }

    /// The largest part of a value of this rank's input, with its factor.
    fn largest(&self) -> f64 {
        let (factor, larger) = (
            Self::factor(self.slabs, [self.reads; 2], self.term, 1.0),
            |a: f64, b: f64| if b > a { b } else { a },
        );
        with_array!(self.input, |values| values.iter().enumerate().fold(0.0, |largest, (point, value)| {
            let value = factor(value.widened(), point);
            larger(largest, larger(value.re.abs(), value.im.abs()))
        }))
    }

    /// Takes the input to the owners of its points. `take` gets the values at some owned points in a row.
    fn deliver<T: Real>(&self, take: &mut dyn FnMut(usize, &[Complex<T>])) -> Result<(), Error> {
        let factor = Self::factor(self.slabs, [self.reads; 2], self.term, self.scale);
        let pack = &mut |points: &[u32], run: &mut [Complex<T>]| {
            with_array!(self.input, |values| run.iter_mut().zip(points).for_each(
                |(slot, &point)| *slot = narrow(factor(values[point as usize].widened(), point as usize))
            ));
        };
        self.slabs.shuffles[self.reads].deliver(self.ranks, 1, pack, take)
    }

    /// The reverse, into the output.
    fn bring_back<T: Real>(&mut self, give: &mut dyn FnMut(usize, &mut [Complex<T>])) -> Result<(), Error> {
        let (factor, adds) = (
            Self::factor(self.slabs, [self.reads.other(), self.reads], self.term, self.scale.recip()),
            self.term > 0,
        );
        let unpack = &mut |points: &[u32], run: &[Complex<T>]| {
            with_array_mut!(&mut self.output, |slots| points.iter().zip(run).for_each(|(&point, &value)| {
                let slot = &mut slots[point as usize];
                *slot = ResultValue::nearest(
                    factor(widen(value), point as usize) + if adds { slot.widened() } else { c64::ZERO },
                );
            }));
        };
        self.slabs.shuffles[self.reads.other()].bring_back(self.ranks, 1, give, unpack)
    }

    fn halt_on(&mut self, outcome: Result<(), Error>) -> Result<(), Halted> {
        self.failure = outcome.err();
        if self.failure.is_some() { Err(Halted) } else { Ok(()) }
    }
}

impl<T: Real> Exchanges<T> for Pass<'_> {
    fn points(&mut self, values: &mut [Complex<T>]) -> Result<(), Halted> {
        let outcome = match self.reads {
            Side::Sources => {
                self.deliver(&mut |first, run| values[first..][..run.len()].copy_from_slice(run))
            }
            Side::Targets => {
                self.bring_back(&mut |first, run| run.copy_from_slice(&values[first..][..run.len()]))
            }
        };
        self.halt_on(outcome)
    }

    fn transpose(&mut self, sheets: &mut [Complex<T>], columns: &mut [Complex<T>]) -> Result<(), Halted> {
        self.halt_on(self.slabs.transposition.run(self.ranks, self.reads == Side::Sources, sheets, columns))
    }

    fn modes(&mut self, modes: &mut [Complex<T>]) -> Result<(), Halted> {
        let (places, scratch) = (&self.slabs.places, &mut Vec::new());
        let outcome = if self.reads == Side::Sources {
            self.bring_back(&mut |first, run| {
                places
                    .slice(first, run.len(), scratch)
                    .iter()
                    .zip(run)
                    .for_each(|(&place, slot)| *slot = modes[place as usize])
            })
        } else {
            bytemuck::fill_zeroes(modes);
            self.deliver(&mut |first, run: &[Complex<T>]| {
                places
                    .slice(first, run.len(), scratch)
                    .iter()
                    .zip(run)
                    .for_each(|(&place, value)| modes[place as usize] += value)
            })
        };
        self.halt_on(outcome)
    }
}

impl AcrossRanks for Slabs {
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let vectors = application.input.ncols();
        application.as_arrays(|arrays| self.run_across(ranks, arrays, vectors))
    }

    fn run_across(&self, ranks: &Ranks<'_>, arrays: Arrays<'_>, vectors: usize) -> Result<(), Error> {
        let (_timer, Arrays { direction, input, mut output, .. }) =
            (timers::start("fourier: transforms"), arrays);
        let (reads, direction) = match direction.written() == self.side {
            true => (Side::Sources, ibf_nufft::Direction::Forward),
            false => (Side::Targets, ibf_nufft::Direction::Adjoint),
        };
        let part = |vector: usize, side: Side| vector * self.own[side]..(vector + 1) * self.own[side];
        for (vector, term) in
            (0..vectors).flat_map(|vector| (0..self.diagonals.terms).map(move |term| (vector, term)))
        {
            let (input, output) =
                (input.slice(part(vector, reads)), output.slice(part(vector, reads.other())));
            let mut pass = Pass { slabs: self, ranks, reads, term, input, output, scale: 1.0, failure: None };
            pass.scale = power_of_two_near(ranks.most(pass.largest())?).recip();
            // Unlike processors may round a logarithm differently.
            pass.scale = ranks.broadcast(&[pass.scale])?[0];
            let outcome = match &self.slab {
                Slab::Single(slab) => slab.run(direction, &mut pass),
                Slab::Double(slab) => slab.run(direction, &mut pass),
            };
            if outcome.map_err(|error| crate::Error::from(error).plain())?.is_err() {
                return pass.failure.map_or(Ok(()), Err);
            }
        }
        Ok(())
    }
}
