//! The matrix-free butterfly algorithm. `tests/suite/plain_butterfly.rs` has the same in plain scalar code.
//!
//! Each tile is a [`Runner`]. Its wing is run by a [`walk`] through three stages: [`start`], a [`step`] for
//! each further level, and [`end`]. Clusters run along the SIMD [`lanes`], eight to an [`octet`]. Across ranks, a wing
//! is run in two `halves`. All stages get their exponentials from [`factors`], which has faster loops for a phase that
//! is [`expanded`], and the start saves half of them where the phase is [`linear`] along an axis.
//!
//! # What makes it fast
//!
//! The interpolation matrices are real and shared by all boxes, and clusters run along the SIMD lanes. The nodes are
//! the roots of prolate spheroidal wave functions, which cover up to twice the band of as many Chebyshev nodes. They
//! are symmetric, so interpolating a line's even and odd parts takes half the multiplications.
//!
//! Most of the other work is phases and their exponentials, and three things save it:
//!
//! - A phase that is a sum of products is evaluated inside the butterfly's own loops, from factors of `x` and of `ξ`
//!   that are computed once for each block.
//! - In single precision, the difference of two such phases is rearranged so that nothing cancels, and is taken in
//!   `f32` if the sizes of its terms show that this is accurate enough. Any other difference is reduced to a fraction
//!   of a turn in `f64`, and only then rounded.
//! - Where the phase is linear along an axis of the boxes, as in a frequency, the start needs three phases on each line
//!   of nodes: two give the line, and the third confirms it. Symmetric nodes then share an exponential.
//!
//! Dense places cost no more per point than sparse ones. Clusters are halved by their size alone, and along the same
//! axis where they can be. The members that one has more than its neighbours fill SIMD registers of their own. Their
//! sums, and those over the targets of a full box, are taken in short runs, so that single precision stays accurate.

mod centring;
mod end;
mod expanded;
mod factors;
mod group;
#[cfg(feature = "ranks")]
mod halves;
mod lanes;
mod linear;
mod lines;
mod matrix;
mod members;
mod octet;
mod one_sided;
mod row_sums;
mod runner;
mod scratch;
mod start;
mod step;
mod surplus;
mod switch;
mod symmetric;
mod transfer;
mod vectors;
mod walk;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ibf_cpu::{Precision, parallel};
use ibf_kernel::{Application, Error, MatRef, Operator, Problem, Terms, c64, norm, timers};

use crate::schedule::Arithmetic;
use crate::{Schedule, Tile, Wing};
pub(crate) use group::buffered;
#[cfg(feature = "ranks")]
pub use halves::Half;
#[cfg(feature = "ranks")]
pub(crate) use halves::{Layout, SharedWing};
pub(crate) use lanes::BLOCK_LANES;
pub(crate) use octet::LANES;
use runner::Runner;
pub(crate) use scratch::Pool;

/// The pairs whose phases are asked for at a time: enough to spread the cost of the call, and few
/// enough for the cache.
const PAIRS: usize = 8192;
/// The fewest and the most vectors that share one pass over the phases. A check has two.
const MIN_VECTORS: usize = 2;
const MAX_VECTORS: usize = 8;
/// Fewer vectors go together if their coefficients would take more bytes than this.
const BATCH_BYTES: f64 = 1e9;
/// A result in single precision stands if it is at least this share of the largest term expected.
pub(crate) const LEAST_RESULT: f64 = 1e-4;

/// A [`Schedule`] applied without storing any entry: phases are evaluated anew in each apply, once
/// for up to eight vectors. Scratch memory is kept from one apply to the next.
pub struct MatrixFree {
    schedule: Schedule,
    tiles: Terms<Runner>,
    /// The same in double precision, once a vector has needed that.
    in_double: OnceLock<Terms<Runner>>,
    pool: Arc<Pool>,
    /// [`Runner::all`]. If an apply named it, the engine would be compiled without the feature `engine` too.
    runners: fn(&Schedule, Precision, usize, &Arc<Pool>) -> Terms<Runner>,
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
    #[cfg_attr(not(feature = "engine"), inline)]
    pub fn new(schedule: Schedule) -> Self {
        let _timer = timers::start("build: lanes");
        let together = vectors_together(schedule.estimate().bytes);
        let pool = Arc::default();
        let tiles = Runner::all(&schedule, Precision::Single, together, &pool);
        Self { schedule, tiles, in_double: OnceLock::new(), pool, runners: Runner::all }
    }

    /// What it runs.
    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// Frees the scratch memory that earlier applies left.
    pub fn release_scratch(&self) {
        self.pool.clear();
    }

    fn in_double(&self) -> &Terms<Runner> {
        // Built outside the cell's lock, since a waiting thread may take up another apply.
        self.in_double.get().unwrap_or_else(|| {
            let tiles = (self.runners)(&self.schedule, Precision::Double, MIN_VECTORS, &self.pool);
            self.in_double.get_or_init(|| tiles)
        })
    }

    /// Whether single precision has overflowed, or may have dropped small terms that matter: those of
    /// a vector whose large values meet only a small amplitude.
    fn left_range(&self, input: MatRef<'_, c64>, output: MatRef<'_, c64>) -> bool {
        let in_single = |wing: &Wing| match wing.arithmetic {
            Arithmetic::Single { typical_amplitude } => Some(typical_amplitude),
            Arithmetic::Double => None,
        };
        let amplitude =
            self.schedule.tiles.iter().flat_map(Tile::wings).filter_map(in_single).reduce(f64::max);
        amplitude.filter(|_| self.schedule.problem.has_amplitude()).is_some_and(|amplitude| {
            !output.is_all_finite()
                || norm::largest_part(output) < LEAST_RESULT * amplitude * norm::largest_part(input)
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
        parallel::on_worker(|| {
            self.tiles.run(Application::new(direction, input, output.as_mut()))?;
            for (input, mut output) in input.col_iter().zip(output.col_iter_mut()) {
                if self.left_range(input.as_mat(), output.as_ref().as_mat()) {
                    output.fill(c64::ZERO);
                    self.in_double().run(Application::new(direction, input.as_mat(), output.as_mat_mut()))?;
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
            .field("tiles", &self.schedule.tiles.len())
            .finish_non_exhaustive()
    }
}

/// How many vectors share one pass over the phases, if each takes this many `bytes`.
pub(crate) fn vectors_together(bytes: f64) -> usize {
    ((BATCH_BYTES / bytes) as usize).clamp(MIN_VECTORS, MAX_VECTORS)
}

/// The most terms that the engine adds one after another in the precision of `wing`.
pub(crate) fn longest_sum(wing: &Wing) -> usize {
    // Sums over sources and over targets are kept short whatever the points. The adjoint also sums over the
    // nodes of the first boxes, in runs, and then the runs.
    let first = &wing.levels[0];
    let nodes = first.grid.size() * first.boxes.partition().len().div_ceil(walk::SHARES);
    members::MOST_COMMON_ROWS.max(nodes / (PAIRS / start::SOURCES))
}

/// How many blocks of `len` octets make a task worth handing out.
fn least_blocks(len: usize) -> usize {
    /// A few microseconds' work, about what handing it out costs.
    const OCTETS_PER_TASK: usize = 1024;
    OCTETS_PER_TASK.div_ceil(len)
}

/// Divides `octets` into one slice per range of blocks, each block being `len` long.
fn split_blocks<'a, O>(
    mut octets: &'a mut [O],
    blocks: impl Iterator<Item = &'a Range<usize>>,
    len: usize,
) -> Vec<&'a mut [O]> {
    blocks.filter_map(|range| octets.split_off_mut(..range.len() * len)).collect()
}
