//! The loop of a hoisted phase: features of runs of points, and then their pairs.

use ibf_trees::Coords;

use crate::Side;
use crate::simd::{vectorised, with_roots};

/// Points of the fast side whose features are kept at a time.
const FAST: usize = 64;
/// Points of the slow side whose features are kept at a time.
const SLOW: usize = 64;

/// Φ for all pairs. Without `ROOT`, `radicand` is not called.
pub(crate) fn phases<const ROOT: bool, const X: usize, const XI: usize, const P: usize, const Q: usize>(
    x: Features<'_, impl Fn([f64; X]) -> [f64; P], X, P>,
    xi: Features<'_, impl Fn([f64; XI]) -> [f64; Q], XI, Q>,
    (radicand, combine): (impl Fn([f64; P], [f64; Q]) -> f64, impl Fn([f64; P], [f64; Q], f64) -> f64),
    fastest: Side,
    out: &mut [f64],
) {
    match fastest {
        Side::Sources => block::<ROOT, _, _, _, _>(x, xi, (radicand, combine), out),
        Side::Targets => {
            block::<ROOT, _, _, _, _>(xi, x, (|q, p| radicand(p, q), |q, p, root| combine(p, q, root)), out)
        }
    }
}

/// Points, and the function that gives their features.
pub(crate) struct Features<'a, F, const DIM: usize, const COUNT: usize>(
    pub(crate) Coords<'a>,
    pub(crate) &'a F,
);

impl<F: Fn([f64; DIM]) -> [f64; COUNT], const DIM: usize, const COUNT: usize> Features<'_, F, DIM, COUNT> {
    /// All of them, as an array `[eight points][feature][point]`.
    pub(crate) fn in_octets(&self, out: &mut [[f64; 8]]) {
        vectorised(
            #[inline(always)]
            || {
                for (octet, out) in out.as_chunks_mut::<COUNT>().0.iter_mut().enumerate() {
                    self.fill(8 * octet, out);
                }
            },
        );
    }

    /// Fills `out` from point `start` on, and returns how many points that took.
    #[inline(always)]
    fn fill<const LEN: usize>(&self, start: usize, out: &mut [[f64; LEN]; COUNT]) -> usize {
        let len = LEN.min(self.0.len() - start);
        for first in (0..len).step_by(8) {
            // A short last run repeats a point, so that it is vectorised like the others.
            let (mut points, mut padded) = ([[0.0; 8]; DIM], [0.0; 8]);
            for axis in 0..DIM {
                let values = &self.0.axis(axis)[start + first..];
                points[axis] = *values.first_chunk().unwrap_or_else(|| {
                    (0..8).for_each(|lane| padded[lane] = values[lane.min(values.len() - 1)]);
                    // Read from memory like the others, or all are taken apart lane by lane.
                    std::hint::black_box(&padded)
                });
            }
            let mut octets = [[0.0; 8]; COUNT];
            for lane in 0..8 {
                let features = (self.1)(column(&points, lane));
                for feature in 0..COUNT {
                    octets[feature][lane] = features[feature];
                }
            }
            for feature in 0..COUNT {
                out[feature][first..first + 8].copy_from_slice(&octets[feature]);
            }
            std::hint::black_box(());
        }
        len
    }
}

#[repr(align(64))]
struct OnLines<T>(T);

fn block<const ROOT: bool, const A: usize, const B: usize, const P: usize, const Q: usize>(
    slow: Features<'_, impl Fn([f64; A]) -> [f64; P], A, P>,
    fast: Features<'_, impl Fn([f64; B]) -> [f64; Q], B, Q>,
    (radicand, combine): (impl Fn([f64; P], [f64; Q]) -> f64, impl Fn([f64; P], [f64; Q], f64) -> f64),
    out: &mut [f64],
) {
    let (rows, cols) = (slow.0.len(), fast.0.len());
    with_roots(
        #[inline(always)]
        move |roots| {
            let (OnLines(ps), OnLines(qs)) = (&mut OnLines([[0.0; SLOW]; P]), &mut OnLines([[0.0; FAST]; Q]));
            for left in (0..cols).step_by(FAST) {
                let width = fast.fill(left, qs);
                for top in (0..rows).step_by(SLOW) {
                    if left == 0 || rows > SLOW {
                        slow.fill(top, ps);
                    }
                    for row in 0..SLOW.min(rows - top) {
                        let p = column(ps, row);
                        // Rows can be as short as one register, too short for an unrolled loop's set-up.
                        let (octets, rest) = out[(top + row) * cols + left..][..width].as_chunks_mut::<8>();
                        for (octet, out) in octets.iter_mut().enumerate().take(FAST / 8) {
                            let mut values = [0.0; 8];
                            if ROOT {
                                for lane in 0..8 {
                                    values[lane] = radicand(p, column(qs, 8 * octet + lane));
                                }
                                values = roots.of(values, row + octet);
                            }
                            for lane in 0..8 {
                                values[lane] = combine(p, column(qs, 8 * octet + lane), values[lane]);
                            }
                            *out = values;
                            // Keeps the compiler from vectorising across octets, with gathers.
                            std::hint::black_box(());
                        }
                        for (out, index) in rest.iter_mut().zip(width / 8 * 8..) {
                            let q = column(qs, index);
                            *out = combine(p, q, if ROOT { radicand(p, q).sqrt() } else { 0.0 });
                        }
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn column<const LEN: usize, const COUNT: usize>(
    features: &[[f64; LEN]; COUNT],
    index: usize,
) -> [f64; COUNT] {
    let mut column = [0.0; COUNT];
    for feature in 0..COUNT {
        column[feature] = features[feature][index];
    }
    column
}
