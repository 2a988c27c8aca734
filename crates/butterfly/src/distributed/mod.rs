//! The butterfly across ranks, each of which is given any share of the targets and of the sources.
//!
//! The scheme is that of J. Poulson, L. Demanet, N. Maxwell and L. Ying, *A parallel butterfly algorithm*, SIAM J.
//! Sci. Comput. 36(1), 2014, with a single exchange. Every function that takes [`Ranks`] is called by all of them.
//!
//! | module | job |
//! | --- | --- |
//! | [`plan`] | is what [`ibf_plan::build`] binds, checks and refines |
//! | [`pieces`] | gives the planner on rank 0 samples of the pieces, and cuts them where it says |
//! | [`census`] | finds the occupied boxes or clusters of the middle level, and their owners |
//! | [`levels`] | makes the levels of a rank's own boxes and clusters |
//! | [`interpolated`], [`direct`] | the two kinds of tile |
//! | [`storage`] | lets another crate store a wing as factors |
//! | [`wire`] | sends what rank 0 has chosen |

mod census;
mod direct;
mod interpolated;
mod levels;
mod pieces;
mod plan;
mod storage;
pub(crate) mod wire;

use std::sync::OnceLock;

use ibf_kernel::{Application, Control, Error, PerSide, Problem, Ranks, c64, norm};
use ibf_plan::AcrossRanks;

use crate::DirectReason;
use crate::engine::{LEAST_RESULT, Pool};
use direct::DirectTile;
use interpolated::InterpolatedTile;
use plan::Tiling;
pub use plan::{SharedPlan, find_suspects};
pub use storage::{Middle, Storage, StoredWing};

/// One rank's part of an operator.
#[doc(hidden)]
pub struct Portion {
    tiles: Vec<Tile>,
    in_double: Option<InDouble>,
    pool: Pool,
    own: PerSide<usize>,
    pub direct_share: f64,
    pub direct_reason: Option<DirectReason>,
    /// The memory on this rank, with the scratch of an apply, and the entries that it stores.
    pub bytes: f64,
    pub entries: usize,
    /// The tiles and their levels, as a table.
    pub schedule: String,
}

enum Tile {
    Direct(DirectTile),
    Interpolated(Box<InterpolatedTile>),
}

/// With an amplitude, a vector can leave the range of single precision. The tiles are then made again, as in one process.
struct InDouble {
    /// The largest of the typical ones.
    amplitude: f64,
    tiling: Tiling,
    share: Problem,
    control: Control,
    tiles: OnceLock<Vec<Tile>>,
}

impl Portion {
    fn run(&self, ranks: &Ranks<'_>, tiles: &[Tile], application: Application<'_>) -> Result<(), Error> {
        let Application { direction, input, mut output, .. } = application;
        tiles.iter().filter(|_| input.ncols() > 0).try_for_each(|tile| {
            let application = Application::new(direction, input, output.as_mut());
            match tile {
                Tile::Direct(tile) => tile.run(ranks, application),
                Tile::Interpolated(tile) => tile.run(ranks, &self.pool, application),
            }
        })
    }
}

impl InDouble {
    fn tiles(&self, ranks: &Ranks<'_>) -> Result<&[Tile], Error> {
        // One rank may have lacked the memory for them last time.
        if !ranks.all(self.tiles.get().is_some())? {
            _ = self.tiles.set(self.tiling.bind(ranks, &self.share, &self.control, None)?.tiles);
        }
        Ok(self.tiles.get().map_or(&[], Vec::as_slice))
    }
}

/// The vectors have a row for each point of this rank's share, and there are as many on every rank.
impl AcrossRanks for Portion {
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let written = application.direction.written();
        application.guarded(self.own[written.other()], self.own[written], |application| {
            let Application { direction, input, mut output, .. } = application;
            self.run(ranks, &self.tiles, Application::new(direction, input, output.as_mut()))?;
            let Some(in_double) = &self.in_double else { return Ok(()) };
            for (input, mut output) in input.col_iter().zip(output.col_iter_mut()) {
                let own = if output.is_all_finite() {
                    norm::largest_part(output.as_ref().as_mat())
                } else {
                    f64::INFINITY
                };
                let least =
                    LEAST_RESULT * in_double.amplitude * ranks.most(norm::largest_part(input.as_mat()))?;
                if !(least..f64::INFINITY).contains(&ranks.most(own)?) {
                    output.fill(c64::ZERO);
                    self.run(
                        ranks,
                        in_double.tiles(ranks)?,
                        Application::new(direction, input.as_mat(), output.as_mat_mut()),
                    )?;
                }
            }
            Ok(())
        })
    }
}

impl std::fmt::Debug for Portion {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Portion").field("tiles", &self.tiles.len()).finish_non_exhaustive()
    }
}
