//! Butterfly schedules, and the butterfly algorithm that runs one without storing any entry.
//!
//! A [`Schedule`] says which boxes are paired on each level, and how many nodes they get. It comes
//! from a [`Planner`], which meets a tolerance, or from [`FixedOrder`], which lays out the paper's
//! trees. Both size the boxes from the phase, so the points may have any units. [`MatrixFree`]
//! applies a schedule.
//!
//! ```
//! use ibf_butterfly::Planner;
//! use ibf_butterfly::kernel::{Axis, Operator, Points, Problem, builtin::Fio1d, gaussian};
//!
//! let targets = Points::grid([Axis::linspace(0.0, 1.0, 5000)])?;
//! let sources = Points::grid([Axis::linspace(-2000.0, 2000.0, 4000)])?;
//! let (operator, accuracy) = Planner::new(1e-6).matrix_free(&Problem::new(Fio1d, targets, sources)?)?;
//! assert!(accuracy.is_some_and(|accuracy| accuracy.error < 1e-6) && operator.schedule().direct_share() == 0.0);
//! let u = operator.apply(&gaussian(4000, 1))?;
//! println!("{}", operator.schedule());
//! # Ok::<(), ibf_kernel::Error>(())
//! ```
//!
//! # Words
//!
//! | word | meaning |
//! | --- | --- |
//! | side | the targets `x`, or the sources `ξ` |
//! | box | one of the equal parts of the space around the side that is interpolated |
//! | depth | how often an axis has been halved to give a box |
//! | node, order | a place in a box at which a function is sampled; their number along one axis |
//! | rank, share | one of several processes that hold a matrix together; the points that it was given |
//! | cluster | a group of nearby points of the other side, with a *centre* |
//! | level | boxes of one size, each paired with all clusters of one size |
//! | wing | a sequence of levels, in which boxes shrink while clusters merge |
//! | tile | some targets with some sources, which have their own wing or are summed directly |
//! | cut | a division of the matrix, or of a part of it, on the way to tiles |
//! | probe | a trial interpolation along a line, which tells the order that a level needs |
//! | spot | a place on one side where the kernel has a kink or a singularity |
//! | patch | a place, small on both sides, where the kernel has fine detail |
//! | band | the frequencies that a probed function has over a box; more of them need more nodes |
//! | register | the eight clusters that the engine works on at once, one in each SIMD *lane* |
//! | suspects | the patches and the witnesses that are known |
//! | witness | a point at which an error would show, or has shown; probes and checks include it |

// The planner and the engine have parts that only ranks use.
#![cfg_attr(not(feature = "ranks"), allow(dead_code, unused_imports))]

mod cells;
mod cost;
#[cfg(feature = "ranks")]
mod distributed;
mod engine;
mod fixed;
mod occupancy;
mod outline;
mod planner;
mod reason;
mod route;
mod schedule;
mod survey;
mod tuning;

pub use cost::{CostModel, LevelSize, TileSize};
pub use engine::MatrixFree;
pub use fixed::{FixedOrder, Interpolation};
pub use ibf_trees::Bounds;
pub use planner::{Accuracy, Planner};
pub use reason::DirectReason;
pub use schedule::{Estimate, Level, Schedule, Tile, Wing};
#[doc(hidden)]
pub use {
    cost::Rates,
    planner::{ButterflyPlan, Expectation, Form},
    route::MatrixFreeRoute,
};
#[cfg(feature = "ranks")]
#[doc(hidden)]
pub use {
    distributed::{Middle, Portion, SharedPlan, Storage, StoredWing, find_suspects},
    engine::Half,
};
pub use {ibf_chebyshev as chebyshev, ibf_kernel as kernel, ibf_trees as trees};

/// The most coordinates of a side that is interpolated. The other side may have up to eight.
const MAX_INTERPOLATED_DIM: usize = 3;
