//! Point sets, and trees over them that keep only occupied boxes.
//!
//! [`Points`] holds scattered points or a grid. A [`DyadicTree`] halves a box one axis at a time, so
//! all boxes of a level have one shape. A [`ClusterTree`] fits its boxes to the points. Both sort the
//! points so that every box is a contiguous range, and describe each level by a [`Partition`].
//!
//! As with slices, an index, an axis or a range that is out of bounds panics. Depths go up to
//! [`DyadicTree::MAX_DEPTH`].
//!
//! ```
//! use ibf_trees::{Bounds, DyadicTree, Points};
//!
//! let points = Points::line(vec![0.9, 0.0, 1.0, 0.1])?;
//! let tree = DyadicTree::new(points.coords(), &Bounds::of(points.coords()), &[0, 0])?;
//! // Of the four quarters of [0, 1], two hold points.
//! assert_eq!(tree.levels()[2].partition().len(), 2);
//! assert_eq!(tree.permutation().indices(), [1, 3, 0, 2]);
//! # Ok::<(), ibf_trees::Error>(())
//! ```
//!
//! Constructors check their arguments. Accessors that take an index panic when it is out of range,
//! as slices do.

#[doc(hidden)]
pub mod balanced;
mod bounds;
mod cluster;
mod coords;
mod dyadic;
mod partition;
mod permutation;
mod points;

pub use bounds::Bounds;
#[doc(hidden)]
pub use bounds::extent;
pub use cluster::{ClusterLevel, ClusterTree};
pub use coords::{Coords, CoordsBuf};
pub use dyadic::{DyadicLevel, DyadicTree};
pub use partition::Partition;
pub use permutation::Permutation;
pub use points::{Axis, Points};

/// The most coordinates a point may have.
pub const MAX_DIM: usize = 8;

/// The most points a set may hold: indices are kept in 32 bits.
pub const MAX_POINTS: usize = u32::MAX as usize;

/// Why points or a tree cannot be made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The number of coordinates is zero or above [`MAX_DIM`].
    #[error("points have {0} coordinates; 1 to {MAX_DIM} are allowed")]
    Dimension(usize),
    /// The values do not fill a whole number of points.
    #[error("{values} values do not make whole points of {dim} coordinates")]
    Ragged {
        /// How many values were given.
        values: usize,
        /// The coordinates per point.
        dim: usize,
    },
    /// A coordinate is NaN or infinite.
    #[error("coordinate {axis} of point {index} is {value}; remove the point or give it a finite value")]
    NotFinite {
        /// The index of the point, or of the value along its axis for a grid.
        index: usize,
        /// The axis.
        axis: usize,
        /// The offending value.
        value: f64,
    },
    /// There are more than [`MAX_POINTS`] points.
    #[error("{0:.3e} points are more than the limit of {MAX_POINTS}; use fewer, or split the set")]
    TooMany(f64),
    /// A box has a corner that is not finite, corners in the wrong order, or the wrong dimension.
    #[error("a box needs finite corners, lower before upper, with one coordinate per axis of its points")]
    Bounds,
    /// The splits of a dyadic tree name a missing axis, or are too many.
    #[error("a dyadic tree takes at most {} splits, each along an axis of its points", DyadicTree::MAX_DEPTH)]
    Splits,
    /// The weights of a cluster tree are not one finite, non-negative number per axis.
    #[error("a cluster tree needs one finite, non-negative weight per axis")]
    Weights,
    /// A list of indices is not a permutation.
    #[error("index {0} is repeated or out of range; a permutation holds each of 0..n once")]
    Permutation(u32),
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
