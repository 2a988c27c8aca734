//! The pixels, in blocks that lie close together.

use ibf_cpu::precision::Real;
use ibf_kernel::{Coords, CoordsBuf, c64};

use crate::readings::BLOCK;

pub(crate) struct Blocks {
    /// The index of each pixel, in the order of the work.
    order: Vec<u32>,
    /// The last block is filled up with copies.
    coords: CoordsBuf,
}

/// Where the values of one vector lie among those of a block.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    /// The reals of a block, and of a pixel.
    pub(crate) per_block: usize,
    pub(crate) per_pixel: usize,
    pub(crate) first: usize,
    pub(crate) is_real: bool,
}

impl Blocks {
    pub(crate) fn new(pixels: Coords<'_>, order: Vec<u32>) -> Self {
        let copies = order.len().next_multiple_of(BLOCK) - order.len();
        let filled = || order.iter().chain(order.last().into_iter().cycle().take(copies));
        let coords = CoordsBuf::from_axes(pixels.dim(), |axis, out| {
            let values = pixels.axis(axis);
            out.extend(filled().map(|&pixel| values[pixel as usize]));
        });
        Self { order, coords }
    }

    pub(crate) fn len(&self) -> usize {
        self.order.len().div_ceil(BLOCK)
    }

    pub(crate) fn pixels(&self, block: usize) -> Coords<'_> {
        self.coords.view().slice(block * BLOCK..(block + 1) * BLOCK)
    }

    /// The indices of the pixels of a `block`, without its copies.
    pub(crate) fn indices(&self, block: usize) -> &[u32] {
        &self.order[block * BLOCK..self.order.len().min((block + 1) * BLOCK)]
    }

    /// Puts the `value` of each pixel of a `block` into its `slot` of `values`, which are those of all blocks.
    #[inline(always)]
    pub(crate) fn gather<T: Real>(
        &self,
        block: usize,
        value: impl Fn(usize) -> c64,
        slot: Slot,
        values: &mut [T],
    ) {
        for (place, &pixel) in slot.places(block).zip(self.indices(block)) {
            let value = value(pixel as usize);
            values[place] = T::narrow(value.re);
            if !slot.is_real {
                values[place + 1] = T::narrow(value.im);
            }
        }
    }

    /// The reverse of that.
    #[inline(always)]
    pub(crate) fn scatter<T: Real>(
        &self,
        block: usize,
        values: &[T],
        slot: Slot,
        mut set: impl FnMut(usize, c64),
    ) {
        for (place, &pixel) in slot.places(block).zip(self.indices(block)) {
            set(
                pixel as usize,
                c64::new(values[place].widen(), if slot.is_real { 0.0 } else { values[place + 1].widen() }),
            );
        }
    }
}

impl Slot {
    fn places(self, block: usize) -> impl Iterator<Item = usize> {
        (block * self.per_block + self.first..).step_by(self.per_pixel)
    }
}
