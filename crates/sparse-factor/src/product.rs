use faer::{MatMut, MatRef, c64};

use crate::chain::{Chain, Seam, chains};
use crate::multiply::{BATCH_STEP, Part};
use crate::scratch::Scratch;
use crate::{Direction, Error, Factor, equal};

/// The most vectors that go through the factors together. More would only cost scratch memory.
const MAX_WIDTH: usize = 32;
/// Rows are gathered and scattered in runs that stay in the cache.
const RUN: usize = 256;

/// A product of factors, written from left to right: the last one meets the input first.
#[derive(Clone, Debug)]
pub struct Product {
    factors: Vec<Factor>,
    chains: Vec<Chain>,
    scratch: Scratch,
}

impl Product {
    /// The product of one or more `factors` whose shapes chain.
    pub fn new(factors: Vec<Factor>) -> Result<Self, Error> {
        if factors.is_empty() {
            return Err(Error::Invalid("a product needs at least one factor"));
        }
        for pair in factors.windows(2) {
            equal("the number of rows of a factor", pair[1].nrows(), pair[0].ncols())?;
        }
        Ok(Self { chains: chains(&factors), factors, scratch: Scratch::default() })
    }

    /// `factor` times this product.
    pub(crate) fn after(self, factor: Factor) -> Result<Self, Error> {
        Self::new(std::iter::once(factor).chain(self.factors).collect())
    }

    /// The factors, from left to right.
    pub fn factors(&self) -> &[Factor] {
        &self.factors
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.factors[0].nrows()
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.factors[self.factors.len() - 1].ncols()
    }

    /// The number of entries stored.
    pub fn entries(&self) -> usize {
        self.factors.iter().map(Factor::entries).sum()
    }

    /// The memory held, with all indices, but without the scratch vectors of an apply.
    pub fn bytes(&self) -> usize {
        let borders = self.chains.iter().flat_map(|chain| &chain.borders);
        self.factors
            .iter()
            .map(Factor::bytes)
            .chain(borders.map(|seams| size_of_val(seams) + size_of_val(&seams[..])))
            .sum()
    }

    /// The conjugate transpose, without moving an entry.
    #[must_use]
    pub fn adjoint(self) -> Self {
        let factors: Vec<Factor> = self.factors.into_iter().rev().map(Factor::adjoint).collect();
        Self { chains: chains(&factors), factors, ..self }
    }

    /// Overwrites `output` with the product, or its adjoint, times each column of `input`.
    pub fn multiply(
        &self,
        direction: Direction,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        check_shapes((self.nrows(), self.ncols()), direction, input.shape(), output.shape())?;
        output.fill(c64::ZERO);
        self.accumulate(direction, input, |row| row, output, |row| row, &self.scratch);
        Ok(())
    }

    /// Reads row `from(k)` of `input` as row `k`, and adds row `k` of the result to row `to(k)`.
    pub(crate) fn accumulate(
        &self,
        direction: Direction,
        input: MatRef<'_, c64>,
        from: impl Fn(usize) -> usize,
        mut output: MatMut<'_, c64>,
        to: impl Fn(usize) -> usize,
        scratch: &Scratch,
    ) {
        let forward = direction == Direction::Forward;
        let (reads, writes) =
            if forward { (self.ncols(), self.nrows()) } else { (self.nrows(), self.ncols()) };
        let longest = self
            .chains
            .iter()
            .map(|chain| self.factors[chain.factors.end - 1].ncols())
            .fold(self.nrows(), usize::max);
        for first in (0..input.ncols()).step_by(MAX_WIDTH) {
            let count = MAX_WIDTH.min(input.ncols() - first);
            let width = if count == 1 { 1 } else { count.next_multiple_of(BATCH_STEP) };
            scratch.whole.with(longest * width, |[mut current, mut next]| {
                for (run, rows) in current[..reads * width].chunks_mut(RUN * width).enumerate() {
                    rows.fill(c64::ZERO);
                    for (col, vector) in input.subcols(first, count).col_iter().enumerate() {
                        rows.chunks_exact_mut(width)
                            .zip(run * RUN..)
                            .for_each(|(row, k)| row[col] = vector[from(k)]);
                    }
                }
                for step in 0..self.chains.len() {
                    let chain = &self.chains[if forward { self.chains.len() - 1 - step } else { step }];
                    self.run_chains(chain, direction, width, current, next, scratch);
                    std::mem::swap(&mut current, &mut next);
                }
                for (run, rows) in current[..writes * width].chunks(RUN * width).enumerate() {
                    for (col, mut vector) in
                        output.as_mut().subcols_mut(first, count).col_iter_mut().enumerate()
                    {
                        rows.chunks_exact(width)
                            .zip(run * RUN..)
                            .for_each(|(row, k)| vector[to(k)] += row[col]);
                    }
                }
            });
        }
    }

    fn run_chains(
        &self,
        chain: &Chain,
        direction: Direction,
        width: usize,
        input: &[c64],
        mut output: &mut [c64],
        scratch: &Scratch,
    ) {
        let (factors, arch, forward) =
            (&self.factors[chain.factors.clone()], ibf_cpu::simd::arch(), direction == Direction::Forward);
        if chain.borders.is_empty() {
            return factors[0].multiply(arch, direction, width, input, output);
        }
        // The factor of each step, and the positions that a segment reads and writes there.
        let order = |step: usize| if forward { factors.len() - 1 - step } else { step };
        let span = |ends: &[Vec<Seam>], step: usize, written: bool| {
            let [start, end] = [0, 1]
                .map(|end| ends[end][order(step)])
                .map(|cut| if written == forward { cut.row } else { cut.col } as usize);
            start..end
        };
        let longest = chain
            .borders
            .windows(2)
            .flat_map(|ends| (1..factors.len()).map(move |step| span(ends, step, false).len()))
            .max();
        let segments = chain.borders.windows(2).filter_map(|ends| {
            Some((ends, output.split_off_mut(..span(ends, factors.len() - 1, true).len() * width)?))
        });
        ibf_cpu::parallel::for_each(segments, |(ends, output)| {
            scratch.segments.with(longest.unwrap_or(0) * width, |[mut current, mut next]| {
                for step in 0..factors.len() {
                    let (reads, writes, blocks) = (
                        span(ends, step, false),
                        span(ends, step, true),
                        ends[0][order(step)].block..ends[1][order(step)].block,
                    );
                    let from = if step == 0 { &input[reads.start * width..] } else { &*current };
                    let to = if step + 1 == factors.len() {
                        &mut *output
                    } else {
                        &mut next[..writes.len() * width]
                    };
                    factors[order(step)].multiply_part(
                        arch,
                        direction,
                        width,
                        Part { runs: &[blocks], input: (reads.start, from), output: (writes.start, to) },
                    );
                    std::mem::swap(&mut current, &mut next);
                }
            });
        });
    }
}

pub(crate) fn check_shapes(
    shape: (usize, usize),
    direction: Direction,
    input: (usize, usize),
    output: (usize, usize),
) -> Result<(), Error> {
    let (writes, reads) = if direction == Direction::Forward { shape } else { (shape.1, shape.0) };
    equal("the length of the input", input.0, reads)?;
    equal("the length of the output", output.0, writes)?;
    equal("the number of output vectors", output.1, input.1)
}
