//! The matrix-free butterfly algorithm.

mod end;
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
mod wing;

use std::ops::Range;
use std::sync::Mutex;

use ibf_kernel::simd::Aligned;
use ibf_kernel::{
    Application, Direct, Direction, Error, Mat, MatMut, MatRef, Operator, Problem, Side, c64, cis_in_place,
};
use ibf_trees::Coords;

use crate::{Schedule, Tile};
use octet::{Factors, Octet};
use one_sided::OneSided;
use scratch::{Pool, lock};
use wing::Walk;
pub(crate) use wing::middle;

/// The pairs whose phases are asked for at a time: enough to spread the cost of the call, and few
/// enough for the cache.
const PAIRS: usize = 2048;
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
    OneSided(Side, Box<OneSided>),
    Switch(Box<[Walk; 2]>),
}

/// What every stage of one apply needs.
#[derive(Clone, Copy)]
struct Context<'a> {
    problem: &'a Problem,
    accuracy: f64,
    vectors: usize,
    pool: &'a Pool,
}

/// The caller's vectors, as one tile sees them.
struct Vectors<'a, 'b> {
    input: MatRef<'a, c64>,
    reads: &'a [u32],
    /// A tile adds to each entry once, so the order in which threads arrive does not matter.
    output: Mutex<MatMut<'b, c64>>,
    writes: &'a [u32],
}

impl MatrixFree {
    /// The operator for `schedule`, unchecked. [`Planner::matrix_free`](crate::Planner::matrix_free)
    /// gives one that is checked against a tolerance.
    pub fn new(schedule: Schedule) -> Self {
        let runner = |tile: &Tile| {
            let view = |side| tile.view(&schedule.problem, side);
            match tile.wings.clone() {
                [None, None] => {
                    Runner::Direct(Direct::with_term_accuracy(view(Side::Targets), schedule.accuracy))
                }
                [Some(wing), None] => {
                    Runner::OneSided(Side::Targets, Box::new(OneSided::new(view(Side::Targets), wing)))
                }
                [None, Some(wing)] => {
                    Runner::OneSided(Side::Sources, Box::new(OneSided::new(view(Side::Sources), wing)))
                }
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
        let count = vectors.input.ncols();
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
                    Mat::from_fn(vectors.reads.len(), count, |point, vector| vectors.read(point, vector));
                let mut output = Mat::zeros(vectors.writes.len(), count);
                direct.multiply(direction, input.as_ref(), output.as_mut())?;
                let values: Vec<c64> =
                    (0..count).flat_map(|vector| output.col_as_slice(vector)).copied().collect();
                vectors.add(0..output.nrows(), &values);
            }
            Runner::OneSided(side, tile) if (*side == Side::Targets) == (direction == Direction::Forward) => {
                tile.forward(context(&tile.walk.problem), &vectors);
            }
            Runner::OneSided(_, tile) => tile.adjoint(context(&tile.walk.problem), &vectors),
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
        let written = if direction == Direction::Forward { Side::Targets } else { Side::Sources };
        // On a worker thread, the many small parallel loops below need not wake another.
        rayon::scope(|_| {
            for first in (0..input.ncols()).step_by(self.vectors) {
                let count = self.vectors.min(input.ncols() - first);
                for (tile, runner) in self.schedule.tiles.iter().zip(&self.tiles) {
                    let (input, output) =
                        (input.subcols(first, count), Mutex::new(output.as_mut().subcols_mut(first, count)));
                    self.run_tile(
                        runner,
                        direction,
                        Vectors {
                            input,
                            reads: tile.indices(written.other()),
                            output,
                            writes: tile.indices(written),
                        },
                    )?;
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

impl Context<'_> {
    /// `exp(2πi Φ)` for all pairs, without the amplitude.
    fn factors<'a>(self, x: Coords<'_>, centres: Coords<'_>, buffer: &'a mut Aligned) -> Factors<'a> {
        let pairs = x.len() * centres.len();
        let (re, im) = buffer.take(2 * pairs).split_at_mut(pairs);
        self.problem.phases(x, centres, Side::Sources, re);
        cis_in_place(re, im, self.accuracy);
        Factors::new(re, im)
    }
}

impl Vectors<'_, '_> {
    #[inline]
    fn read(&self, point: usize, vector: usize) -> c64 {
        self.input[(self.reads[point] as usize, vector)]
    }

    /// Adds `values`, an array `[vector][point]`, to the output at `points`.
    fn add(&self, points: Range<usize>, values: &[c64]) {
        let mut output = lock(&self.output);
        for (vector, values) in values.chunks_exact(points.len()).enumerate() {
            let mut column = output.as_mut().col_mut(vector);
            self.writes[points.clone()]
                .iter()
                .zip(values)
                .for_each(|(&index, value)| column[index as usize] += value);
        }
    }
}

/// How many pieces of `len` octets make a task worth handing out.
fn least_blocks(len: usize) -> usize {
    1024usize.div_ceil(len)
}

/// Cuts `octets` into one slice per range of blocks, each block being `len` long.
fn split_blocks<'a>(
    mut octets: &'a mut [Octet],
    blocks: &[Range<usize>],
    len: usize,
) -> Vec<&'a mut [Octet]> {
    blocks.iter().filter_map(|range| octets.split_off_mut(..range.len() * len)).collect()
}
