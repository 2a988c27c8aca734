use ibf_trees::Coords;
use pulp::{Simd, WithSimd};

use crate::{Kernel, Side};

/// Points of the fast side whose features are kept at a time.
const FAST: usize = 64;
/// Points of the slow side whose features are kept at a time.
const SLOW: usize = 64;

/// A phase in three steps: features of `x`, features of `ξ`, and the cheap rest. Each step is
/// vectorised, and the first two run once per point, not once per pair.
///
/// ```
/// use ibf_kernel::{Hoisted, Kernel, cis};
///
/// let kernel = Hoisted::new(
///     |[x]| [x, (2.0 + cis(x).im) / 8.0],
///     |[xi]| [xi, xi.abs()],
///     |[x, speed], [xi, size]| x * xi + speed * size,
/// );
/// assert_eq!(kernel.phase(&[0.0], &[-4.0]), 1.0);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Hoisted<F, G, H, const X: usize, const XI: usize, const P: usize, const Q: usize> {
    of_target: F,
    of_source: G,
    combine: H,
}

impl<F, G, H, const X: usize, const XI: usize, const P: usize, const Q: usize> Hoisted<F, G, H, X, XI, P, Q>
where
    F: Fn([f64; X]) -> [f64; P],
    G: Fn([f64; XI]) -> [f64; Q],
    H: Fn([f64; P], [f64; Q]) -> f64,
{
    /// The kernel with `Φ(x, ξ) = combine(of_target(x), of_source(ξ))`.
    pub fn new(of_target: F, of_source: G, combine: H) -> Self {
        Self { of_target, of_source, combine }
    }
}

impl<F, G, H, const X: usize, const XI: usize, const P: usize, const Q: usize> Kernel
    for Hoisted<F, G, H, X, XI, P, Q>
where
    F: Fn([f64; X]) -> [f64; P] + Send + Sync + 'static,
    G: Fn([f64; XI]) -> [f64; Q] + Send + Sync + 'static,
    H: Fn([f64; P], [f64; Q]) -> f64 + Send + Sync + 'static,
{
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        (self.combine)(
            (self.of_target)(std::array::from_fn(|axis| x[axis])),
            (self.of_source)(std::array::from_fn(|axis| xi[axis])),
        )
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        let (arch, x, xi) =
            (crate::simd::arch(), Features(x, &self.of_target), Features(xi, &self.of_source));
        match fastest {
            Side::Sources => arch.dispatch(Block { slow: x, fast: xi, combine: &self.combine, out }),
            Side::Targets => {
                arch.dispatch(Block { slow: xi, fast: x, combine: |q, p| (self.combine)(p, q), out })
            }
        }
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        if (targets, sources) == (X, XI) { Ok(()) } else { Err(format!("{X} and {XI}")) }
    }
}

/// Points, and the function that gives their features.
struct Features<'a, F, const DIM: usize, const COUNT: usize>(Coords<'a>, &'a F);

impl<F: Fn([f64; DIM]) -> [f64; COUNT], const DIM: usize, const COUNT: usize> Features<'_, F, DIM, COUNT> {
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

struct Block<'a, F, G, H, const A: usize, const B: usize, const P: usize, const Q: usize> {
    slow: Features<'a, F, A, P>,
    fast: Features<'a, G, B, Q>,
    combine: H,
    out: &'a mut [f64],
}

#[repr(align(64))]
struct OnLines<T>(T);

impl<F, G, H, const A: usize, const B: usize, const P: usize, const Q: usize> WithSimd
    for Block<'_, F, G, H, A, B, P, Q>
where
    F: Fn([f64; A]) -> [f64; P],
    G: Fn([f64; B]) -> [f64; Q],
    H: Fn([f64; P], [f64; Q]) -> f64,
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let (OnLines(slow), OnLines(fast)) = (&mut OnLines([[0.0; SLOW]; P]), &mut OnLines([[0.0; FAST]; Q]));
        let (rows, cols) = (self.slow.0.len(), self.fast.0.len());
        for left in (0..cols).step_by(FAST) {
            let width = self.fast.fill(left, fast);
            for top in (0..rows).step_by(SLOW) {
                if left == 0 || rows > SLOW {
                    self.slow.fill(top, slow);
                }
                for row in 0..SLOW.min(rows - top) {
                    let p = column(slow, row);
                    // Rows can be as short as one register, too short for an unrolled loop's set-up.
                    let (octets, rest) = self.out[(top + row) * cols + left..][..width].as_chunks_mut::<8>();
                    for (octet, out) in octets.iter_mut().enumerate().take(FAST / 8) {
                        let mut values = [0.0; 8];
                        for lane in 0..8 {
                            values[lane] = (self.combine)(p, column(fast, 8 * octet + lane));
                        }
                        *out = values;
                        // Keeps the compiler from vectorising across octets, with gathers.
                        std::hint::black_box(());
                    }
                    for (out, index) in rest.iter_mut().zip(width / 8 * 8..) {
                        *out = (self.combine)(p, column(fast, index));
                    }
                }
            }
        }
    }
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
