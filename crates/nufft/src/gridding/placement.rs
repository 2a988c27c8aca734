//! From a coordinate to a place on the grid.

use crate::Error;
use crate::fft::Span;
use crate::window::Window;

/// The least and the largest of some coordinates. Both are zero if there are none.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    low: f64,
    high: f64,
}

impl Interval {
    /// Refuses a coordinate that is not finite, and calls its owner `what`.
    pub(crate) fn of(values: &[f64], what: &'static str) -> Result<Self, Error> {
        Self::around(values, |value| value).ok_or_else(|| Error::NotFinite {
            what,
            index: values.iter().position(|value| !value.is_finite()).unwrap_or(0),
        })
    }

    /// Around `values`, each after a `change`, if they are finite.
    fn around(values: &[f64], change: impl Fn(f64) -> f64) -> Option<Self> {
        /// So many independent comparisons fill the vectors.
        const LANES: usize = 8;
        let first = values.first().map_or(0.0, |&value| change(value));
        let (whole, rest) = values.as_chunks::<LANES>();
        let last = std::array::from_fn(|lane| rest.get(lane).or(values.first()).copied().unwrap_or(0.0));
        ibf_cpu::simd::vectorised(
            #[inline(always)]
            || {
                let (mut low, mut high, mut zero_or_nan) = ([first; LANES], [first; LANES], [0.0; LANES]);
                for part in [whole, &[last]] {
                    for values in part {
                        for lane in 0..LANES {
                            let value = change(values[lane]);
                            low[lane] = if value < low[lane] { value } else { low[lane] };
                            high[lane] = if value > high[lane] { value } else { high[lane] };
                            zero_or_nan[lane] += 0.0 * value;
                        }
                    }
                }
                let interval = Self {
                    low: low.into_iter().fold(first, f64::min),
                    high: high.into_iter().fold(first, f64::max),
                };
                (zero_or_nan == [0.0; LANES]).then_some(interval)
            },
        )
    }

    pub(crate) fn centre(&self) -> f64 {
        self.low.midpoint(self.high)
    }

    /// The largest distance from the centre, as it is after rounding.
    pub(crate) fn radius(&self) -> f64 {
        (self.high - self.centre()).max(self.centre() - self.low)
    }

    pub(crate) fn largest_size(&self) -> f64 {
        self.low.abs().max(self.high.abs())
    }
}

/// The coordinates of the points along one axis, and how they map to cells.
#[derive(Clone, Copy)]
pub(crate) struct Placement<'a> {
    pub(crate) coordinates: &'a [f64],
    pub(crate) window: Window,
    /// The cells at which windows start.
    pub(crate) corners: Span,
    /// Whether whole turns are removed from a coordinate.
    wraps: bool,
    /// The coordinate of cell 0.
    origin: f64,
    cells_per_unit: f64,
}

impl<'a> Placement<'a> {
    /// For coordinates in turns, which lie in `interval`. A negative `cells_per_turn` mirrors them.
    pub(crate) fn periodic(
        coordinates: &'a [f64],
        interval: Interval,
        cells_per_turn: f64,
        window: Window,
    ) -> Self {
        // Points that lie within one turn are left in one piece, so that the grid need hold only that piece.
        let wraps = interval.radius() > 0.5 || interval.largest_size() > 1.0;
        let wrapped = || {
            Interval::around(
                coordinates,
                #[inline(always)]
                |turns| turns - turns.round_ties_even(),
            )
        };
        let occupied = wraps.then(wrapped).flatten().unwrap_or(interval);
        Self {
            coordinates,
            window,
            corners: Span::default(),
            wraps,
            origin: 0.0,
            cells_per_unit: cells_per_turn,
        }
        .covering(occupied)
    }

    /// For any coordinates in `interval`, whose centre becomes cell 0.
    pub(crate) fn centred(
        coordinates: &'a [f64],
        interval: Interval,
        cells_per_unit: f64,
        window: Window,
    ) -> Self {
        Self {
            coordinates,
            window,
            corners: Span::default(),
            wraps: false,
            origin: interval.centre(),
            cells_per_unit,
        }
        .covering(interval)
    }

    fn covering(mut self, occupied: Interval) -> Self {
        // Rounding keeps the order of the coordinates, so the extreme ones have the extreme corners.
        let one_end = self.corner(occupied.low - self.origin);
        let other_end = self.corner(occupied.high - self.origin);
        self.corners =
            Span { start: one_end.min(other_end) as i64, len: (one_end - other_end).abs() as usize + 1 };
        self
    }

    /// The coordinate of a point at the offset 0 whose window starts at this `cell`, counted as [`Self::locate`] does.
    pub(crate) fn middle_of(&self, cell: usize) -> f64 {
        let middle = (self.corners.start + cell as i64) as f64 + 0.5 * (self.window.width - 1) as f64;
        self.origin + middle / self.cells_per_unit
    }

    /// How much the coordinate grows with the offset. It is infinite if all points share a place.
    pub(crate) fn coordinate_per_offset(&self) -> f64 {
        -0.5 / self.cells_per_unit
    }

    #[inline(always)]
    fn corner(&self, from_origin: f64) -> f64 {
        (from_origin * self.cells_per_unit - 0.5 * self.window.width as f64).ceil()
    }

    /// The first cell that the window of a point covers, counted from `corners.start`, and the point's
    /// offset from −1 to 1, as [`Window::tap`] takes it.
    #[inline(always)]
    pub(super) fn locate(&self, coordinate: f64) -> (u32, f64) {
        let from_origin = coordinate - if self.wraps { coordinate.round_ties_even() } else { self.origin };
        let corner = self.corner(from_origin);
        let middle = corner + 0.5 * (self.window.width - 1) as f64;
        // With one rounding only, the offset is as accurate on a large grid as on a small one.
        let offset = -2.0 * from_origin.mul_add(self.cells_per_unit, -middle);
        // Adding 2⁵² leaves a whole number in the low bits. Unlike a cast, that can be vectorised.
        let cell = (corner - self.corners.start as f64 + (1u64 << 52) as f64).to_bits() as u32;
        (cell, offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_point_lands_among_the_corners() {
        let sets: [&[f64]; 4] = [&[-0.5, 0.5, 0.5f64.next_down()], &[0.4, 0.6], &[1e300, -7.25, 2.5], &[0.1]];
        for coordinates in sets {
            for (cells_per_turn, width) in [(40.0, 4), (-40.0, 5)] {
                let interval = Interval::of(coordinates, "point").unwrap();
                let placement =
                    Placement::periodic(coordinates, interval, cells_per_turn, Window::new(width, 0.25));
                assert!(placement.corners.len <= 41);
                for &coordinate in coordinates {
                    let (cell, offset) = placement.locate(coordinate);
                    assert!((cell as usize) < placement.corners.len && offset.abs() < 1.0 + 1e-12);
                }
            }
        }
    }
}
