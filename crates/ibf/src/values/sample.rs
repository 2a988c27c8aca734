//! The points that stand for a box.

use ibf_kernel::simd::vectorised;
use ibf_trees::balanced::longest_axis;
use ibf_trees::{Bounds, Coords};

use super::tuning::DRAWN_BY_NUMBER;

/// Multiples of this, less their whole part, fill the unit interval most evenly.
pub(super) const GOLDEN: f64 = 0.618_033_988_749_895;
/// Added to a squared distance, so that points that coincide repel with a force that fits `f32`.
const SOFTENING: f32 = 1e-12;

/// The indices of `count` of the `points`, in such an order that the first few, however many, stand for all.
///
/// Like Chebyshev nodes, they must crowd towards the faces of the box, where a fit is weakest. Those nodes are
/// evenly spaced in the angle `acos(t)`, for a coordinate `t` that runs from −1 to 1. So points repel each other
/// in these angles, and the next one is that which is repelled least. Some others are drawn by their number, from
/// the fraction `start` on.
pub(super) fn in_order(points: Coords<'_>, count: usize, start: f64) -> Vec<u32> {
    let angles = angles(points);
    let (mut energies, mut squares) = (vec![0f32; points.len()], vec![0f32; points.len()]);
    let mut chosen = Vec::with_capacity(count);
    vectorised(
        #[inline(always)]
        || {
            for turn in 0..count.min(points.len()) {
                let drawn = ((start + GOLDEN * (turn / DRAWN_BY_NUMBER) as f64).fract() * points.len() as f64)
                    as usize;
                let is_drawn = turn % DRAWN_BY_NUMBER == 0 && energies[drawn].is_finite();
                let next = if is_drawn { drawn } else { least(&energies) };
                squares.fill(SOFTENING);
                for axis in &angles {
                    let own = axis[next];
                    squares
                        .iter_mut()
                        .zip(axis)
                        .for_each(|(sum, angle)| *sum += (angle - own) * (angle - own));
                }
                energies
                    .iter_mut()
                    .zip(&squares)
                    .for_each(|(energy, square)| *energy += 1.0 / (square * square));
                energies[next] = f32::INFINITY;
                chosen.push(next as u32);
            }
        },
    );
    chosen
}

/// For each axis with an extent, the angle of each point, scaled by the length of that side.
fn angles(points: Coords<'_>) -> Vec<Vec<f32>> {
    let bounds = Bounds::of(points);
    let longest = bounds.half_width(longest_axis(&bounds));
    let along = |axis: usize| {
        let (centre, half_width) = (bounds.centre(axis), bounds.half_width(axis));
        let angle =
            |value: &f64| ((value - centre) / half_width).clamp(-1.0, 1.0).acos() * (half_width / longest);
        points.axis(axis).iter().map(|value| angle(value) as f32).collect()
    };
    (0..points.dim()).filter(|&axis| bounds.half_width(axis) > 0.0).map(along).collect()
}

/// The place of the least value. None is negative, so their bits, which vectorise, are in the same order.
#[inline(always)]
fn least(values: &[f32]) -> usize {
    let least = values.iter().map(|value| value.to_bits()).min();
    values.iter().position(|value| Some(value.to_bits()) == least).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use ibf_trees::Points;

    use super::*;

    #[test]
    fn no_point_repeats_and_the_first_ones_crowd_towards_the_ends() {
        let line = Points::line((0..1000).map(f64::from)).unwrap();
        let first = in_order(line.coords(), 40, 0.3);
        let near_an_end = first.iter().filter(|&&index| !(50..950).contains(&index)).count();
        assert!(first.contains(&0) && first.contains(&999) && near_an_end >= 10, "{first:?}");
        for points in [line, Points::line([2.0; 1000]).unwrap()] {
            let mut all = in_order(points.coords(), 2000, 0.9);
            all.sort_unstable();
            assert!(all.into_iter().eq(0..1000));
        }
    }
}
