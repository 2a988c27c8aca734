//! Where the values of one side lie, as far as is known.

use ibf_transform::{Axis, Points};

#[derive(Clone)]
pub(crate) struct Layout {
    pub(crate) len: usize,
    pub(crate) points: Option<Points>,
}

impl Layout {
    pub(crate) fn new(points: Points) -> Self {
        Self { len: points.len(), points: Some(points) }
    }

    /// A side of which only the size is known, and the points if they are a `grid` or a product.
    pub(crate) fn sized(len: usize, grid: Option<&Points>) -> Self {
        Self { len, points: grid.cloned() }
    }

    pub(crate) fn axes(&self) -> Option<&[Axis]> {
        self.points.as_ref()?.axes()
    }

    pub(crate) fn shape(&self) -> Vec<usize> {
        self.points.as_ref().map_or(vec![self.len], Points::shape)
    }
}
