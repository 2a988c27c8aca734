//! What all forms share while they are built: blocks of the kernel, waves of tasks, and the budget.

use std::ops::Range;

use faer::{MatRef, c64};
use ibf_butterfly::{Level, Schedule};
use ibf_cpu::parallel;
use ibf_kernel::{Control, Error, Problem, Side};
use ibf_trees::{Coords, Partition};

pub(crate) const WAY_OUT: &str =
    "use the matrix-free method, which stores no factors, or ask for less accuracy";

/// Reports progress, and holds the growing factors to the memory budget.
pub(crate) struct Meter<'a> {
    control: &'a Control,
    budget: u64,
    /// The pairs of all tiles, and the share of them that is finished.
    pairs: f64,
    done: f64,
    bytes: usize,
    way_out: &'static str,
}

impl<'a> Meter<'a> {
    pub(crate) fn new(control: &'a Control, schedule: &Schedule, estimate: f64) -> Result<Self, Error> {
        Self::for_problem(control, schedule.problem(), estimate, WAY_OUT)
    }

    pub(crate) fn for_problem(
        control: &'a Control,
        problem: &Problem,
        estimate: f64,
        way_out: &'static str,
    ) -> Result<Self, Error> {
        control.reserve(estimate, way_out)?;
        Ok(Self { control, budget: control.budget(), pairs: problem.pairs(), done: 0.0, bytes: 0, way_out })
    }

    /// Fails if this many more bytes would be past the budget.
    pub(crate) fn reserve(&self, bytes: f64) -> Result<(), Error> {
        let Self { budget, way_out, .. } = *self;
        let needed = (self.bytes as f64 + bytes) as u64;
        if needed <= budget { Ok(()) } else { Err(Error::Memory { needed, budget, way_out }) }
    }

    /// Runs `task` for `0..count`, a wave at a time, and hands each wave's results to `collect`, which
    /// returns the bytes that it kept. The work is `share` of that of `tile`. Short waves keep the
    /// memory in flight small.
    pub(crate) fn waves<S, T: Send>(
        &mut self,
        (tile, share): (&Problem, f64),
        count: usize,
        scratch: impl Fn() -> S + Sync,
        task: impl Fn(&mut S, usize) -> Result<T, Error> + Sync,
        mut collect: impl FnMut(Vec<T>) -> Result<usize, Error>,
    ) -> Result<(), Error> {
        let wave = (count / 12).max(2 * ibf_cpu::parallel::threads());
        let step =
            share * tile.targets().len() as f64 * tile.sources().len() as f64 / self.pairs / count as f64;
        for first in (0..count).step_by(wave) {
            let run = |scratch: &mut S, index: usize| {
                self.control.report("factoring", self.done + step * first as f64)?;
                task(scratch, index)
            };
            let results = parallel::map_with(first..count.min(first + wave), &scratch, run);
            self.bytes += collect(results.into_iter().collect::<Result<_, _>>()?)?;
            if self.bytes as u64 > self.budget {
                let needed = self.bytes as f64 / (self.done + step * count.min(first + wave) as f64).min(1.0);
                return Err(Error::Memory {
                    needed: needed as u64,
                    budget: self.budget,
                    way_out: self.way_out,
                });
            }
        }
        self.done += step * count as f64;
        Ok(())
    }

    /// Notes that factors of this size were dropped.
    pub(crate) fn release(&mut self, bytes: usize) {
        self.bytes = self.bytes.saturating_sub(bytes);
    }
}

/// Evaluates blocks of the kernel into storage that it reuses.
#[derive(Default)]
pub(crate) struct Sampler {
    parts: Vec<f64>,
    amplitudes: Vec<f64>,
    entries: Vec<c64>,
}

impl Sampler {
    /// The kernel at all pairs, each row times its weight if there are `weights`.
    pub(crate) fn kernel(
        &mut self,
        problem: &Problem,
        x: Coords<'_>,
        xi: Coords<'_>,
        weights: &[f64],
    ) -> Result<MatRef<'_, c64>, Error> {
        self.sample(problem, x, xi, weights, true)
    }

    /// `exp(2πi Φ)` at all pairs, without the amplitude.
    pub(crate) fn oscillation(
        &mut self,
        problem: &Problem,
        x: Coords<'_>,
        xi: Coords<'_>,
    ) -> Result<MatRef<'_, c64>, Error> {
        self.sample(problem, x, xi, &[], false)
    }

    fn sample(
        &mut self,
        problem: &Problem,
        x: Coords<'_>,
        xi: Coords<'_>,
        weights: &[f64],
        amplitude: bool,
    ) -> Result<MatRef<'_, c64>, Error> {
        let pairs = x.len() * xi.len();
        self.parts.resize(self.parts.len().max(2 * pairs), 0.0);
        let (re, im) = self.parts[..2 * pairs].split_at_mut(pairs);
        if amplitude {
            problem.entries(x, xi, Side::Sources, 0.0, (re, im), &mut self.amplitudes);
        } else {
            problem.phases(x, xi, Side::Sources, re);
            ibf_kernel::cis_in_place(re, im, 0.0);
        }
        if !re.iter().zip(im.iter()).fold(true, |all, (re, im)| all & re.is_finite() & im.is_finite()) {
            return problem.require_finite(x, xi).and(Err(Error::Overflow));
        }
        self.entries.clear();
        self.entries.extend(re.iter().zip(im.iter()).map(|(&re, &im)| c64::new(re, im)));
        for (row, weight) in self.entries.chunks_exact_mut(xi.len().max(1)).zip(weights) {
            row.iter_mut().for_each(|entry| *entry *= weight);
        }
        Ok(MatRef::from_row_major_slice(&self.entries, x.len(), xi.len()))
    }
}

/// How one level of a wing leads to the next.
pub(crate) struct Link {
    /// For each box, its children on the next level.
    pub(crate) children: Partition,
    /// For each cluster of the next level, its members on this one.
    pub(crate) members: Partition,
}

impl Link {
    pub(crate) fn all(levels: &[Level]) -> Vec<Self> {
        let link = |pair: &[Level]| Self {
            children: pair[0].boxes().partition().children(pair[1].boxes().partition()),
            members: pair[1].clusters().children(pair[0].clusters()),
        };
        levels.windows(2).map(link).collect()
    }

    /// The children of the boxes in `range`.
    pub(crate) fn below(&self, range: &Range<usize>) -> Range<usize> {
        self.children.range(range.start).start..self.children.range(range.end - 1).end
    }
}

pub(crate) fn stored(error: ibf_sparse_factor::Error) -> Error {
    match error {
        ibf_sparse_factor::Error::NotFinite => Error::Overflow,
        error => {
            Error::Unsupported(format!("the factors cannot be stored: {error}; use the matrix-free method"))
        }
    }
}

/// The blocks were finite when they were sampled, so only their products can fail to be.
pub(crate) fn compressed(_: ibf_lowrank::Error) -> Error {
    Error::Overflow
}
