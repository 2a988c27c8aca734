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

mod cost;
mod cycles;
mod engine;
mod fixed;
mod occupancy;
mod planner;
mod schedule;

pub use cost::{CostModel, LevelSize, TileSize};
pub use engine::MatrixFree;
pub use fixed::{FixedOrder, Interpolation};
pub use ibf_trees::Bounds;
pub use planner::{Accuracy, Planner};
pub use schedule::{Estimate, Level, Schedule, Tile, Wing};
pub use {ibf_chebyshev as chebyshev, ibf_kernel as kernel, ibf_trees as trees};

/// The most coordinates of a side that is interpolated. The other side may have up to eight.
const MAX_INTERPOLATED_DIM: usize = 3;
