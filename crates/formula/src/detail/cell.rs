//! A box of targets with a box of sources.

use ibf_kernel::{Bounds, MAX_DIM, PerSide, Side};

use super::interval::Interval;

/// The axes of a cell: those that targets can have, and then those of the sources.
pub(super) const AXES: usize = 2 * MAX_DIM;

/// The range along each axis. Axes that the points do not have stay at zero.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell(pub(super) [Interval; AXES]);

impl Cell {
    pub(super) fn new(region: PerSide<&Bounds>) -> Self {
        let mut cell = Self([Interval::default(); AXES]);
        for side in Side::BOTH {
            for (axis, (&low, &high)) in region[side].lower().iter().zip(region[side].upper()).enumerate() {
                cell.0[Self::axis(side, axis)] = Interval::new(low, high);
            }
        }
        cell
    }

    /// Which axis of a cell the `axis` of one side is.
    pub(super) fn axis(side: Side, axis: usize) -> usize {
        if side == Side::Targets { axis } else { MAX_DIM + axis }
    }

    /// The part below, and the part above, the place at `share` of the way along `axis`.
    pub(super) fn divided(&self, axis: usize, share: f64) -> [Self; 2] {
        let place = (1.0 - share) * self.0[axis].low + share * self.0[axis].high;
        let (mut lower, mut upper) = (*self, *self);
        lower.0[axis].high = place;
        upper.0[axis].low = place;
        [lower, upper]
    }

    pub(super) fn touches(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(a, b)| a.low <= b.high && b.low <= a.high)
    }

    /// The smallest cell around both.
    pub(super) fn joined(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|axis| {
            Interval::new(self.0[axis].low.min(other.0[axis].low), self.0[axis].high.max(other.0[axis].high))
        }))
    }

    /// Its middle, with as many coordinates as `region` has.
    pub(super) fn centre(&self, region: &PerSide<Bounds>) -> PerSide<Vec<f64>> {
        PerSide::from_fn(|side| self.along(side, region, Interval::middle))
    }

    /// Its two boxes, with as many axes as `region` has.
    pub(super) fn bounds(&self, region: &PerSide<Bounds>) -> Option<PerSide<Bounds>> {
        let of = |side| {
            Bounds::new(
                self.along(side, region, |range| range.low),
                self.along(side, region, |range| range.high),
            )
            .ok()
        };
        Some(PerSide { targets: of(Side::Targets)?, sources: of(Side::Sources)? })
    }

    fn along(&self, side: Side, region: &PerSide<Bounds>, place: fn(Interval) -> f64) -> Vec<f64> {
        (0..region[side].dim()).map(|axis| place(self.0[Self::axis(side, axis)])).collect()
    }
}
