//! Seeded samples of inputs and of points.

use faer::c64;
use ibf_trees::{Axis, Points};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{PerSide, Problem, Side};

/// `len` independent complex Gaussian values of variance 1: the input for which tolerances hold.
pub fn gaussian(len: usize, seed: u64) -> Vec<c64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..len).map(|_| crate::cis(rng.random()) * (-(1.0 - rng.random::<f64>()).ln()).sqrt()).collect()
}

impl Problem {
    /// The ascending indices of about `count` points spread through one side, and of its extreme points,
    /// where kernels tend to be hardest: those nearest the corners of the bounding box, the ends of each
    /// axis, and the origin.
    #[doc(hidden)]
    pub fn representatives(&self, side: Side, count: usize, seed: u64) -> Vec<u32> {
        let points = self.points(side);
        if points.len() <= count {
            return (0..points.len() as u32).collect();
        }
        let mut indices = stratified(points.len(), count, seed);
        indices.extend(self.extremes(side));
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    /// The points of [`Problem::representatives`] on both sides.
    #[doc(hidden)]
    pub fn sample(&self, count: usize) -> Self {
        self.part(&PerSide::from_fn(|side| self.representatives(side, count, 0)))
    }

    /// The indices of the extreme points of one side, perhaps repeated.
    #[doc(hidden)]
    pub fn extremes(&self, side: Side) -> &[u32] {
        let points = self.points(side);
        if points.is_empty() { &[] } else { self.extremes[side].get_or_init(|| extremes(points)) }
    }
}

/// One random index from each of `count` equal parts of `0..len`.
pub fn stratified(len: usize, count: usize, seed: u64) -> Vec<u32> {
    let (mut rng, count) = (Xoshiro256PlusPlus::seed_from_u64(seed), count.min(len));
    (0..count).map(|part| rng.random_range(part * len / count..(part + 1) * len / count) as u32).collect()
}

/// The indices of the least value of `axis`, of the largest, and of the one nearest to zero.
fn ends(axis: &Axis) -> [usize; 3] {
    let mut best = [(f64::INFINITY, 0); 3];
    for index in 0..axis.len() {
        let value = axis.value(index);
        for (best, score) in best.iter_mut().zip([value, -value, value.abs()]) {
            if score < best.0 {
                *best = (score, index);
            }
        }
    }
    best.map(|(_, index)| index)
}

fn extremes(points: &Points) -> Vec<u32> {
    let corners = 0..1usize << points.dim().min(3);
    if let Some(axes) = points.axes() {
        let ends: Vec<[usize; 3]> = axes.iter().map(ends).collect();
        let index = |pick: &dyn Fn(usize) -> usize| {
            (0..axes.len()).fold(0, |index, axis| index * axes[axis].len() + ends[axis][pick(axis)]) as u32
        };
        return corners
            .map(|corner| index(&|axis| corner >> (axis % 3) & 1))
            .chain([index(&|_| 2)])
            .collect();
    }
    let coords = points.coords();
    let bounds = ibf_trees::Bounds::of(coords);
    let weights: Vec<f64> = (0..points.dim()).map(|axis| 1.0 / bounds.half_width(axis).max(1e-300)).collect();
    let nearest = |place: &dyn Fn(usize) -> Option<f64>| {
        let (mut best, mut distances) = ((f64::INFINITY, 0), [0.0; 512]);
        for (start, chunk) in coords.chunks(distances.len()) {
            distances.fill(0.0);
            for (axis, place) in (0..points.dim()).filter_map(|axis| Some((axis, place(axis)?))) {
                distances
                    .iter_mut()
                    .zip(chunk.axis(axis))
                    .for_each(|(sum, value)| *sum += (value - place).abs() * weights[axis]);
            }
            // Most chunks hold nothing nearer, which a vectorised pass finds out.
            if distances[..chunk.len()].iter().fold(false, |any, &distance| any | (distance < best.0)) {
                for (index, &distance) in distances[..chunk.len()].iter().enumerate() {
                    if distance < best.0 {
                        best = (distance, start + index);
                    }
                }
            }
        }
        best.1 as u32
    };
    let end =
        |axis: usize, upper: usize| if upper & 1 == 1 { bounds.upper()[axis] } else { bounds.lower()[axis] };
    let mut indices: Vec<u32> =
        corners.map(|corner| nearest(&|axis| Some(end(axis, corner >> (axis % 3))))).collect();
    indices.push(nearest(&|axis| Some(0f64.clamp(end(axis, 0), end(axis, 1)))));
    if points.dim() > 1 {
        indices.extend(
            (0..2 * points.dim()).map(|face| nearest(&|axis| (axis == face / 2).then(|| end(axis, face)))),
        );
    }
    indices
}
