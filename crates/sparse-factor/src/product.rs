use std::sync::Mutex;

use bytemuck::cast_slice_mut;
use faer::{MatMut, MatRef, c64};
use pulp::Arch;

use crate::multiply::BATCH_STEP;
use crate::{Direction, Error, Factor, equal};

/// The most vectors that go through the factors together. More would only cost scratch memory.
const MAX_WIDTH: usize = 32;
/// Rows are gathered and scattered in runs that stay in the cache.
const RUN: usize = 256;

/// A product of factors, written from left to right: the last one meets the input first.
#[derive(Clone, Debug)]
pub struct Product {
    factors: Vec<Factor>,
    pool: Pool,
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
        Ok(Self { factors, pool: Pool::default() })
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

    /// The number of complex entries stored.
    pub fn entries(&self) -> usize {
        self.factors.iter().map(Factor::entries).sum()
    }

    /// The memory held, with all indices, but without the two scratch vectors of an apply.
    pub fn bytes(&self) -> usize {
        self.factors.iter().map(Factor::bytes).sum()
    }

    /// The conjugate transpose, without moving an entry.
    #[must_use]
    pub fn adjoint(self) -> Self {
        Self { factors: self.factors.into_iter().rev().map(Factor::adjoint).collect(), pool: self.pool }
    }

    /// Overwrites `output` with the product, or its adjoint, times each column of `input`.
    pub fn apply(
        &self,
        direction: Direction,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        check_shapes((self.nrows(), self.ncols()), direction, input.shape(), output.shape())?;
        output.fill(c64::ZERO);
        self.pool.with(|scratch| self.accumulate(direction, input, |row| row, output, |row| row, scratch));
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
        scratch: &mut Scratch,
    ) {
        let forward = direction == Direction::Forward;
        let (reads, writes) =
            if forward { (self.ncols(), self.nrows()) } else { (self.nrows(), self.ncols()) };
        let longest = self.factors.iter().map(Factor::ncols).fold(self.nrows(), usize::max);
        let arch = Arch::new();
        for first in (0..input.ncols()).step_by(MAX_WIDTH) {
            let count = MAX_WIDTH.min(input.ncols() - first);
            let width = if count == 1 { 1 } else { count.next_multiple_of(BATCH_STEP) };
            let [mut current, mut next] = scratch.vectors(longest * width);
            for (run, rows) in current[..reads * width].chunks_mut(RUN * width).enumerate() {
                rows.fill(c64::ZERO);
                for (col, vector) in input.subcols(first, count).col_iter().enumerate() {
                    rows.chunks_exact_mut(width)
                        .zip(run * RUN..)
                        .for_each(|(row, k)| row[col] = vector[from(k)]);
                }
            }
            for step in 0..self.factors.len() {
                let factor = &self.factors[if forward { self.factors.len() - 1 - step } else { step }];
                factor.multiply(arch, direction, width, current, next);
                std::mem::swap(&mut current, &mut next);
            }
            for (run, rows) in current[..writes * width].chunks(RUN * width).enumerate() {
                for (col, mut vector) in output.as_mut().subcols_mut(first, count).col_iter_mut().enumerate()
                {
                    rows.chunks_exact(width).zip(run * RUN..).for_each(|(row, k)| vector[to(k)] += row[col]);
                }
            }
        }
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

/// The two vectors that factors pass between them.
#[derive(Default)]
pub(crate) struct Scratch(Vec<f64>);

impl Scratch {
    fn vectors(&mut self, len: usize) -> [&mut [c64]; 2] {
        // Both start on a cache line.
        let len = 2 * len.next_multiple_of(BATCH_STEP);
        if self.0.len() < 2 * len + 7 {
            self.0 = Vec::new();
            self.0 = crate::pages::zeros(2 * len + 7);
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % 64 / 8;
        let (first, second) = self.0[start..start + 2 * len].split_at_mut(len);
        [cast_slice_mut(first), cast_slice_mut(second)]
    }
}

/// Keeps the scratch of one apply for the next, since fresh pages cost as much as a factor does.
#[derive(Default)]
pub(crate) struct Pool(Mutex<Scratch>);

impl Pool {
    pub(crate) fn with(&self, work: impl FnOnce(&mut Scratch)) {
        let mut scratch = self.0.lock().map(|mut kept| std::mem::take(&mut *kept)).unwrap_or_default();
        work(&mut scratch);
        if let Ok(mut kept) = self.0.lock() {
            *kept = scratch;
        }
    }
}

impl Clone for Pool {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl std::fmt::Debug for Pool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}
