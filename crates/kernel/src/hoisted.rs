use ibf_trees::Coords;

use crate::features::{Features, phases};
use crate::kernel::unit_amplitudes;
use crate::{Kernel, Side};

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

    fn features(&self, x: &[f64], xi: &[f64]) -> ([f64; P], [f64; Q]) {
        (
            (self.of_target)(std::array::from_fn(|axis| x[axis])),
            (self.of_source)(std::array::from_fn(|axis| xi[axis])),
        )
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
        let (p, q) = self.features(x, xi);
        (self.combine)(p, q)
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        let combine = |p, q, _| (self.combine)(p, q);
        let (x, xi) = (Features(x, &self.of_target), Features(xi, &self.of_source));
        phases::<false, _, _, _, _>(x, xi, (|_, _| 0.0, combine), fastest, out);
    }

    fn amplitudes(&self, _: Coords<'_>, _: Coords<'_>, _: Side, re: &mut [f64], im: &mut [f64]) {
        unit_amplitudes(re, im);
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        if (targets, sources) == (X, XI) { Ok(()) } else { Err(format!("{X} and {XI}")) }
    }

    /// The features, which some of the built-in kernels declare to be their factors.
    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        match side {
            Side::Targets => Features(points, &self.of_target).in_octets(out),
            Side::Sources => Features(points, &self.of_source).in_octets(out),
        }
    }
}

/// A [`Hoisted`] kernel whose last step takes one square root, in two parts: the radicand, and the phase
/// given its root. The root between them is then free to be computed in the fastest way.
pub(crate) struct Rooted<F, G, R, H, const X: usize, const XI: usize, const P: usize, const Q: usize> {
    /// Its last step gives the radicand.
    radicand: Hoisted<F, G, R, X, XI, P, Q>,
    combine: H,
}

impl<F, G, R, const X: usize, const XI: usize, const P: usize, const Q: usize> Hoisted<F, G, R, X, XI, P, Q> {
    /// The phase that `combine` makes of both features and the square root of this one.
    pub(crate) fn under_root<H: Fn([f64; P], [f64; Q], f64) -> f64>(
        self,
        combine: H,
    ) -> Rooted<F, G, R, H, X, XI, P, Q> {
        Rooted { radicand: self, combine }
    }
}

impl<F, G, R, H, const X: usize, const XI: usize, const P: usize, const Q: usize> Kernel
    for Rooted<F, G, R, H, X, XI, P, Q>
where
    F: Fn([f64; X]) -> [f64; P] + Send + Sync + 'static,
    G: Fn([f64; XI]) -> [f64; Q] + Send + Sync + 'static,
    R: Fn([f64; P], [f64; Q]) -> f64 + Send + Sync + 'static,
    H: Fn([f64; P], [f64; Q], f64) -> f64 + Send + Sync + 'static,
{
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        let (p, q) = self.radicand.features(x, xi);
        (self.combine)(p, q, (self.radicand.combine)(p, q).sqrt())
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        let Hoisted { of_target, of_source, combine: radicand } = &self.radicand;
        phases::<true, _, _, _, _>(
            Features(x, of_target),
            Features(xi, of_source),
            (radicand, &self.combine),
            fastest,
            out,
        );
    }

    fn amplitudes(&self, _: Coords<'_>, _: Coords<'_>, _: Side, re: &mut [f64], im: &mut [f64]) {
        unit_amplitudes(re, im);
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        self.radicand.check_dims(targets, sources)
    }

    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        self.radicand.phase_factors(side, points, out);
    }
}
