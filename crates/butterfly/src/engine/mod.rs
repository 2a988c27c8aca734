//! The matrix-free butterfly algorithm.

mod end;
mod factors;
mod group;
mod lanes;
mod lines;
mod matrix;
mod octet;
mod one_sided;
mod runner;
mod scratch;
mod start;
mod step;
mod switch;
mod transfer;
mod vectors;
mod walk;

use std::ops::Range;
use std::sync::OnceLock;

use ibf_kernel::{Application, Direction, Error, MatMut, MatRef, Operator, Problem, Side, c64};

use crate::Schedule;
pub(crate) use group::buffered;
use runner::Runner;
use scratch::Pool;
use vectors::Vectors;

/// The pairs whose phases are asked for at a time: enough to spread the cost of the call, and few
/// enough for the cache.
const PAIRS: usize = 8192;
/// The most vectors that share one pass over the phases.
const MAX_VECTORS: usize = 8;
/// Fewer vectors go together if their coefficients would take more bytes than this.
const BATCH_BYTES: f64 = 1e9;
/// A result in single precision stands if it is at least this share of the largest term expected.
const LEAST_RESULT: f64 = 1e-4;

/// A [`Schedule`] applied without storing any entry: phases are evaluated anew in each apply, once
/// for up to eight vectors. Scratch memory is kept from one apply to the next.
pub struct MatrixFree {
    schedule: Schedule,
    tiles: Vec<Runner>,
    /// The same in double precision, once a vector has needed that.
    in_double: OnceLock<Vec<Runner>>,
    vectors: usize,
    pool: Pool,
}

/// What every stage of one apply needs.
#[derive(Clone, Copy)]
struct Context<'a> {
    problem: &'a Problem,
    accuracy: f64,
    vectors: usize,
    pool: &'a Pool,
}

impl MatrixFree {
    /// The operator for `schedule`, unchecked. [`Planner::matrix_free`](crate::Planner::matrix_free)
    /// gives one that is checked against a tolerance.
    pub fn new(schedule: Schedule) -> Self {
        let tiles = Runner::all(&schedule, true);
        let vectors = ((BATCH_BYTES / schedule.estimate().bytes) as usize).clamp(2, MAX_VECTORS);
        Self { schedule, tiles, in_double: OnceLock::new(), vectors, pool: Pool::default() }
    }

    /// What it runs.
    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// Frees the scratch memory that earlier applies left.
    pub fn release_scratch(&self) {
        self.pool.clear();
    }

    fn run_tiles(
        &self,
        runners: &[Runner],
        direction: Direction,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        // Many factors multiply up along the way, each with its own error.
        let (written, accuracy) = (written(direction), 0.7 * self.schedule.accuracy);
        self.schedule.tiles.iter().zip(runners).try_for_each(|(tile, runner)| {
            let vectors = Vectors::new(
                (input, tile.indices(written.other())),
                (output.as_mut(), tile.indices(written)),
            );
            runner.run(direction, vectors, accuracy, &self.pool)
        })
    }

    /// Whether single precision has overflowed, or may have dropped small terms that matter: those of
    /// a vector whose large values meet only a small amplitude.
    fn left_range(&self, input: MatRef<'_, c64>, output: MatRef<'_, c64>) -> bool {
        let wings = self.schedule.tiles.iter().flat_map(|tile| tile.wings.iter().flatten());
        let amplitude = wings.filter_map(|wing| wing.single).reduce(f64::max);
        amplitude.filter(|_| self.schedule.problem.has_amplitude()).is_some_and(|amplitude| {
            !output.is_all_finite() || output.norm_max() < LEAST_RESULT * amplitude * input.norm_max()
        })
    }
}

impl Operator for MatrixFree {
    fn nrows(&self) -> usize {
        self.schedule.problem.targets().len()
    }

    fn ncols(&self) -> usize {
        self.schedule.problem.sources().len()
    }

    fn run(&self, Application { direction, input, mut output, .. }: Application<'_>) -> Result<(), Error> {
        // On a worker thread, the many small parallel loops below need not wake another.
        rayon::scope(|_| {
            for first in (0..input.ncols()).step_by(self.vectors) {
                let count = self.vectors.min(input.ncols() - first);
                self.run_tiles(
                    &self.tiles,
                    direction,
                    input.subcols(first, count),
                    output.as_mut().subcols_mut(first, count),
                )?;
            }
            for (input, mut output) in input.col_iter().zip(output.col_iter_mut()) {
                if self.left_range(input.as_mat(), output.as_ref().as_mat()) {
                    // Built outside the cell's lock, since a waiting thread may take up another apply.
                    let runners = self.in_double.get().unwrap_or_else(|| {
                        let runners = Runner::all(&self.schedule, false);
                        self.in_double.get_or_init(|| runners)
                    });
                    output.fill(c64::ZERO);
                    self.run_tiles(runners, direction, input.as_mat(), output.as_mat_mut())?;
                }
            }
            Ok(())
        })
    }
}

impl std::fmt::Debug for MatrixFree {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MatrixFree")
            .field("problem", &self.schedule.problem)
            .field("tiles", &self.tiles.len())
            .finish_non_exhaustive()
    }
}

fn written(direction: Direction) -> Side {
    if direction == Direction::Forward { Side::Targets } else { Side::Sources }
}

/// How many pieces of `len` octets make a task worth handing out.
fn least_blocks(len: usize) -> usize {
    1024usize.div_ceil(len)
}

/// Cuts `octets` into one slice per range of blocks, each block being `len` long.
fn split_blocks<'a, O>(mut octets: &'a mut [O], blocks: &[Range<usize>], len: usize) -> Vec<&'a mut [O]> {
    blocks.iter().filter_map(|range| octets.split_off_mut(..range.len() * len)).collect()
}
