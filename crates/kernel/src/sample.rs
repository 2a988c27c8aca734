//! Seeded samples of inputs and of points.

use faer::c64;
use ibf_cpu::sort;
use ibf_trees::{Axis, CoordsBuf, Points, extent};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::simd::vectorised;
use crate::{PerSide, Problem, Side};

/// The points whose distances are held at a time, which fit the first cache.
const CHUNK: usize = 256;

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
        sort::indices(&mut indices);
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
    let values = axis.values();
    let mut nearest = [Nearest::NONE; 3];
    vectorised(
        #[inline(always)]
        || {
            for (start, values) in (0..).step_by(CHUNK).zip(values.chunks(CHUNK)) {
                let [mut negated, mut sizes] = [[0.0; CHUNK]; 2];
                for ((negated, size), value) in negated.iter_mut().zip(&mut sizes).zip(values) {
                    (*negated, *size) = (-value, value.abs());
                }
                for (nearest, distances) in nearest.iter_mut().zip([values, &negated, &sizes]) {
                    nearest.consider(start, &distances[..values.len()]);
                }
            }
        },
    );
    nearest.map(|nearest| nearest.index)
}

/// The point with the least distance so far. Of equal ones it is the first.
#[derive(Clone, Copy)]
struct Nearest {
    distance: f64,
    index: usize,
}

impl Nearest {
    const NONE: Self = Self { distance: f64::INFINITY, index: 0 };

    /// Looks at the `distances` of the points from `start` on.
    #[inline(always)]
    fn consider(&mut self, start: usize, distances: &[f64]) {
        // Most chunks hold nothing nearer, which a vectorised pass finds out.
        let to_beat = self.distance;
        if distances.iter().map(|&distance| u64::from(distance < to_beat)).fold(0, |any, is| any | is) != 0 {
            let (distance, _) = extent(distances);
            *self = Self {
                distance,
                index: start + distances.iter().position(|&other| other == distance).unwrap_or(0),
            };
        }
    }
}

fn extremes(points: &Points) -> Vec<u32> {
    let (dim, corners) = (points.dim(), 0..1usize << points.dim().min(3));
    if points.axes().is_none()
        && let Some(columns) = points.columns()
    {
        // Each extreme point of one factor, with those of the others in turn.
        let of_factor = |own: &std::ops::Range<usize>| {
            let values =
                |axis: usize, out: &mut Vec<f64>| out.extend(columns[own.start + axis].values().iter());
            Points::from_coords(CoordsBuf::from_axes(own.len(), values))
                .map_or_else(|_| vec![0], |rows| extremes(&rows))
        };
        let (ends, shape): (Vec<Vec<u32>>, _) =
            (points.factors().iter().map(of_factor).collect(), points.shape());
        let longest = ends.iter().map(Vec::len).max().unwrap_or(0);
        let index = |turn: usize, shift: usize| {
            let pick = |factor: usize| ends[factor][(turn + shift * factor) % ends[factor].len()];
            (0..ends.len()).fold(0, |index, factor| index * shape[factor] as u32 + pick(factor))
        };
        return (0..longest).flat_map(|turn| [0, 1, 2].map(|shift| index(turn, shift))).collect();
    }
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
    // Along each axis a place lies at the lower end (0), at the upper end (1) or nearest to zero (2), or anywhere.
    let mut places: Vec<Vec<(usize, usize)>> =
        corners.map(|corner| (0..dim).map(|axis| (axis, corner >> (axis % 3) & 1)).collect()).collect();
    places.push((0..dim).map(|axis| (axis, 2)).collect());
    places.extend((0..2 * dim).filter(|_| dim > 1).map(|face| vec![(face / 2, face % 2)]));

    let bounds = ibf_trees::Bounds::of(points.coords());
    let mut nearest = vec![Nearest::NONE; places.len()];
    let (mut apart, mut sums) = (vec![[[0.0; CHUNK]; 3]; dim], [0.0; CHUNK]);
    vectorised(
        #[inline(always)]
        || {
            for (start, chunk) in points.coords().chunks(CHUNK) {
                for (axis, apart) in apart.iter_mut().enumerate() {
                    let (low, high) = (bounds.lower()[axis], bounds.upper()[axis]);
                    let weight = 1.0 / bounds.half_width(axis).max(1e-300);
                    for (apart, from) in apart.iter_mut().zip([low, high, 0f64.clamp(low, high)]) {
                        for (apart, value) in apart.iter_mut().zip(chunk.axis(axis)) {
                            *apart = (value - from).abs() * weight;
                        }
                    }
                }
                for (place, nearest) in places.iter().zip(&mut nearest) {
                    sums = apart[place[0].0][place[0].1];
                    for &(axis, end) in &place[1..] {
                        sums.iter_mut().zip(&apart[axis][end]).for_each(|(sum, apart)| *sum += apart);
                    }
                    nearest.consider(start, &sums[..chunk.len()]);
                }
            }
        },
    );
    nearest.iter().map(|nearest| nearest.index as u32).collect()
}
