//! The matrix-free butterfly algorithm.

mod end;
mod factors;
mod group;
mod lanes;
mod lines;
mod matrix;
mod octet;
mod one_sided;
mod scratch;
mod start;
mod step;
mod switch;
mod transfer;
mod vectors;
mod walk;

use std::ops::Range;

use ibf_kernel::{Application, Direct, Direction, Error, Mat, Operator, Problem, Side, c64};

use crate::{Schedule, Tile, Wing};
pub(crate) use group::{cut, middle};
use octet::{Double, Single};
use one_sided::OneSided;
use scratch::Pool;
use vectors::Vectors;
use walk::Walk;

/// The pairs whose phases are asked for at a time: enough to spread the cost of the call, and few
/// enough for the cache.
const PAIRS: usize = 8192;
/// The most vectors that share one pass over the phases.
const MAX_VECTORS: usize = 8;
/// Fewer vectors go together if their coefficients would take more bytes than this.
const BATCH_BYTES: f64 = 1e9;

/// A [`Schedule`] applied without storing any entry: phases are evaluated anew in each apply, once
/// for up to eight vectors. Scratch memory is kept from one apply to the next.
pub struct MatrixFree {
    schedule: Schedule,
    tiles: Vec<Runner>,
    vectors: usize,
    pool: Pool,
}

enum Runner {
    Direct(Direct),
    Single(Side, Box<OneSided<Single>>),
    Double(Side, Box<OneSided<Double>>),
    Switch(Box<[Walk<Double>; 2]>),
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
        let runner = |tile: &Tile| {
            let view = |side| tile.view(&schedule.problem, side);
            let one_sided = |side, wing: Wing| match wing.single {
                Some(amplitude) => Runner::Single(side, Box::new(OneSided::new(view(side), wing, amplitude))),
                None => Runner::Double(side, Box::new(OneSided::new(view(side), wing, 1.0))),
            };
            match tile.wings.clone() {
                [None, None] => {
                    Runner::Direct(Direct::with_term_accuracy(view(Side::Targets), schedule.accuracy))
                }
                [Some(wing), None] => one_sided(Side::Targets, wing),
                [None, Some(wing)] => one_sided(Side::Sources, wing),
                [Some(x), Some(xi)] => Runner::Switch(Box::new([
                    Walk::new(view(Side::Targets), x),
                    Walk::new(view(Side::Sources), xi),
                ])),
            }
        };
        let tiles = schedule.tiles.iter().map(runner).collect();
        let vectors = ((BATCH_BYTES / schedule.estimate().bytes) as usize).clamp(2, MAX_VECTORS);
        Self { schedule, tiles, vectors, pool: Pool::default() }
    }

    /// What it runs.
    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// Frees the scratch memory that earlier applies left.
    pub fn release_scratch(&self) {
        self.pool.clear();
    }

    fn run_tile(&self, runner: &Runner, direction: Direction, vectors: Vectors<'_, '_>) -> Result<(), Error> {
        let count = vectors.count();
        // Many factors multiply up along the way, each with its own error.
        let context = |problem| Context {
            problem,
            accuracy: 0.7 * self.schedule.accuracy,
            vectors: count,
            pool: &self.pool,
        };
        match runner {
            Runner::Direct(direct) => {
                let input =
                    Mat::from_fn(vectors.reads.len(), count, |point, vector| vectors.reader(vector)(point));
                let mut output = Mat::zeros(vectors.writes.len(), count);
                direct.multiply(direction, input.as_ref(), output.as_mut())?;
                let values: Vec<c64> =
                    (0..count).flat_map(|vector| output.col_as_slice(vector)).copied().collect();
                vectors.add(0..output.nrows(), &values);
            }
            Runner::Single(side, tile) => {
                tile.run(*side == written(direction), context(tile.problem()), vectors)
            }
            Runner::Double(side, tile) => {
                tile.run(*side == written(direction), context(tile.problem()), vectors)
            }
            Runner::Switch(walks) => {
                let (from, to) = if direction == Direction::Forward {
                    (&walks[1], &walks[0])
                } else {
                    (&walks[0], &walks[1])
                };
                switch::run(from, to, context(&to.problem), &vectors);
            }
        }
        Ok(())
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
        let written = written(direction);
        // On a worker thread, the many small parallel loops below need not wake another.
        rayon::scope(|_| {
            for first in (0..input.ncols()).step_by(self.vectors) {
                let count = self.vectors.min(input.ncols() - first);
                for (tile, runner) in self.schedule.tiles.iter().zip(&self.tiles) {
                    let vectors = Vectors::new(
                        (input.subcols(first, count), tile.indices(written.other())),
                        (output.as_mut().subcols_mut(first, count), tile.indices(written)),
                    );
                    self.run_tile(runner, direction, vectors)?;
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
