//! The shape of the grid, and how it is cut.
//!
//! A *tile* is a small box of cells; points are sorted by the tile in which their window starts. A *slab*
//! is a range of tiles along the first axis, at least as thick as a window, so that the points of one slab
//! touch only it and the next.

use super::stencil::padded_width;
use crate::MAX_DIM;
use crate::tuning::{SLAB_THICKNESS, TILES};

/// A number for each of three axes. A grid of fewer dimensions uses the last ones.
pub(super) type PerAxis = [usize; MAX_DIM];

#[derive(Clone, Copy, Debug)]
pub(super) struct Tiling {
    /// The first axis that is used.
    pub(super) first_axis: usize,
    /// The cells of the grid.
    pub(super) shape: PerAxis,
    /// The cells of one tile, each a power of two.
    pub(super) tile: PerAxis,
    /// The cells that the windows of one tile cover.
    pub(super) patch: PerAxis,
    /// How many tiles there are.
    pub(super) tiles: PerAxis,
    /// The cells of a slab along the first axis, a power of two.
    pub(super) thickness: usize,
}

impl Tiling {
    /// For windows that can start at `corners[axis]` cells.
    pub(super) fn new(corners: &[usize], width: usize) -> Self {
        let first_axis = MAX_DIM - corners.len();
        let tile = TILES[corners.len() - 1];
        let thickness = SLAB_THICKNESS[corners.len() - 1].max((width - 1).next_power_of_two());
        let mut tiling =
            Self { first_axis, shape: [1; MAX_DIM], tile, patch: tile, tiles: [1; MAX_DIM], thickness };
        for (axis, &corners) in (first_axis..).zip(corners) {
            let overhang = if axis == MAX_DIM - 1 { padded_width(width) - 1 } else { width - 1 };
            tiling.shape[axis] = corners + overhang;
            tiling.patch[axis] += overhang;
            tiling.tiles[axis] = corners.div_ceil(tile[axis]);
        }
        tiling
    }

    pub(super) fn tile_count(&self) -> usize {
        self.tiles.iter().product()
    }

    pub(super) fn tiles_per_slab(&self) -> usize {
        self.thickness / self.tile[self.first_axis] * strides(self.tiles)[self.first_axis]
    }

    pub(super) fn cells_per_slab(&self) -> usize {
        self.thickness * strides(self.shape)[self.first_axis]
    }

    /// The first cell of tile number `index`, counted from the start of its slab.
    pub(super) fn origin_in_slab(&self, index: usize) -> PerAxis {
        let strides = strides(self.tiles);
        let mut origin: PerAxis =
            std::array::from_fn(|axis| index / strides[axis] % self.tiles[axis] * self.tile[axis]);
        origin[self.first_axis] %= self.thickness;
        origin
    }

    /// Calls `visit` for each row of the patch at `origin`, with its start in the patch, its start in
    /// the slab, and its length. The grid has `cells_left` from the start of that slab, and what lies
    /// outside it is left out.
    pub(super) fn for_rows_of_patch(
        &self,
        origin: PerAxis,
        cells_left: usize,
        mut visit: impl FnMut(usize, usize, usize),
    ) {
        let in_grid = strides(self.shape);
        let in_patch = strides(self.patch);
        let mut bounds = self.shape;
        bounds[self.first_axis] = cells_left / in_grid[self.first_axis];
        let extent: PerAxis = std::array::from_fn(|axis| self.patch[axis].min(bounds[axis] - origin[axis]));
        for plane in 0..extent[0] {
            for row in 0..extent[1] {
                let start = (origin[0] + plane) * in_grid[0] + (origin[1] + row) * in_grid[1] + origin[2];
                visit(plane * in_patch[0] + row * in_patch[1], start, extent[2]);
            }
        }
    }
}

/// The steps between neighbours along each axis of an array whose last index runs fastest.
pub(super) fn strides(shape: PerAxis) -> PerAxis {
    [shape[1] * shape[2], shape[2], 1]
}
