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

    /// A side of which only the size is known, and the axes if it is a grid.
    pub(crate) fn sized(len: usize, axes: Option<&[Axis]>) -> Self {
        Self { len, points: axes.and_then(|axes| Points::grid(axes.to_vec()).ok()) }
    }

    pub(crate) fn axes(&self) -> Option<&[Axis]> {
        self.points.as_ref()?.axes()
    }

    pub(crate) fn shape(&self) -> Vec<usize> {
        self.axes().map_or(vec![self.len], |axes| axes.iter().map(Axis::len).collect())
    }
}
