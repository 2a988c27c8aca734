//! The matrix-free butterfly across ranks, each of which is given any share of the targets and of the sources.
//!
//! The scheme is that of J. Poulson, L. Demanet, N. Maxwell and L. Ying, *A parallel butterfly algorithm*, SIAM J.
//! Sci. Comput. 36(1), 2014, with a single exchange. Every function that takes [`Ranks`] is called by all of them.
//!
//! | module | job |
//! | --- | --- |
//! | [`plan`] | is what [`ibf_plan::build`] binds, checks and refines |
//! | [`pieces`] | gives the planner on rank 0 samples of the pieces, and cuts them where it says |
//! | [`census`] | finds the occupied boxes or clusters of the middle level, and their owners |
//! | [`shuffle`] | moves points and values between the shares and those owners |
//! | [`levels`] | makes the levels of a rank's own boxes and clusters |
//! | [`interpolated`], [`direct`] | the two kinds of tile |
//! | [`wire`] | sends what rank 0 has chosen |

mod census;
mod direct;
mod interpolated;
mod levels;
mod pieces;
mod plan;
mod shuffle;
pub(crate) mod wire;

use ibf_kernel::{Application, Error, PerSide, Ranks};
use ibf_plan::AcrossRanks;

use crate::DirectReason;
use crate::engine::Pool;
use direct::DirectTile;
use interpolated::InterpolatedTile;

/// One rank's part of an operator.
#[doc(hidden)]
pub struct Portion {
    tiles: Vec<Tile>,
    pool: Pool,
    /// The points of this rank's share, and of all.
    pub own: PerSide<usize>,
    pub shape: PerSide<usize>,
    /// The rounding floor, and what the check measured unless it is off.
    pub floor: f64,
    pub error: Option<f64>,
    /// Why anything was done again.
    pub retries: Vec<String>,
    pub direct_share: f64,
    pub direct_reason: Option<DirectReason>,
    /// The memory on this rank, with the scratch of an apply.
    pub bytes: f64,
    /// The tiles and their levels, as a table.
    pub schedule: String,
}

enum Tile {
    Direct(DirectTile),
    Interpolated(Box<InterpolatedTile>),
}

/// The vectors have a row for each point of this rank's share, and there are as many on every rank.
impl AcrossRanks for Portion {
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let written = application.direction.written();
        application.guarded(self.own[written.other()], self.own[written], |application| {
            let Application { direction, input, mut output, .. } = application;
            for tile in self.tiles.iter().filter(|_| input.ncols() > 0) {
                let application = Application::new(direction, input, output.as_mut());
                match tile {
                    Tile::Direct(tile) => tile.run(ranks, application)?,
                    Tile::Interpolated(tile) => tile.run(ranks, &self.pool, application)?,
                }
            }
            Ok(())
        })
    }
}
