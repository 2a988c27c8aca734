use std::any::Any;
use std::sync::Arc;

use faer::c64;
use ibf_cpu::simd::dispatch;
use ibf_trees::{Bounds, Coords};
use pulp::{Simd, WithSimd};

use crate::detail::{Details, Query};
use crate::rows::{ByRows, Quantity};
use crate::{AmplitudeForm, Error, Expansion, PerSide, Side, Split, Structure};

/// The kernel `a(x, ξ) exp(2πi Φ(x, ξ))`. Any closure `|x: &[f64], xi: &[f64]| -> f64` is one.
///
/// Only [`Kernel::phase`] is required. The hot loops call the batched methods, whose defaults inline
/// the one-pair methods into a SIMD loop. All methods must be pure. They are also called between
/// the given points, and may return NaN where the kernel is not defined. They may panic on points that
/// [`Kernel::check_dims`] would refuse.
pub trait Kernel: Any + Send + Sync {
    /// Φ, in turns.
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64;

    /// Φ for every pair of a target in `x` and a source in `xi`. In `out`, the index of the side
    /// `fastest` runs fastest.
    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        for_pairs(
            x,
            xi,
            fastest,
            out,
            &mut [],
            #[inline(always)]
            |x, xi| (self.phase(x, xi), None),
        );
    }

    /// False if the amplitude is the whole kernel, and may oscillate: see [`ByValues`](crate::ByValues). The phase
    /// must then be 0.
    fn has_phase(&self) -> bool {
        true
    }

    /// Whether the amplitude is other than 1. Override it along with [`Kernel::amplitude`].
    fn has_amplitude(&self) -> bool {
        false
    }

    /// The amplitude `a`, which should vary slowly. It may be zero, and there the phase may be NaN.
    fn amplitude(&self, _x: &[f64], _xi: &[f64]) -> c64 {
        c64::ONE
    }

    /// The amplitude for every pair, in the order of [`Kernel::phases`].
    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        for_pairs(
            x,
            xi,
            fastest,
            re,
            im,
            #[inline(always)]
            |x, xi| {
                let amplitude = self.amplitude(x, xi);
                (amplitude.re, Some(amplitude.im))
            },
        );
    }

    /// Refuses points with the wrong number of coordinates, by saying what is needed instead.
    fn check_dims(&self, _targets: usize, _sources: usize) -> Result<(), String> {
        Ok(())
    }

    /// Roughly how many vectorised multiplications the phase of one pair costs, or its value if there is no phase.
    /// It only steers the choice between methods.
    fn cost(&self) -> f64 {
        10.0
    }

    /// What holds for it at every pair of points with these numbers of coordinates. By default nothing is claimed, and
    /// methods sample the kernel.
    fn structure(&self, _targets: usize, _sources: usize) -> Structure {
        Structure::new()
    }

    /// Whether it is certain to give the same values on every call.
    #[doc(hidden)]
    fn is_surely_pure(&self) -> bool {
        false
    }

    /// Itself without the parts that depend on one side alone, and those, if it has any and can tell them apart.
    #[doc(hidden)]
    fn split(&self) -> Option<Split<Arc<dyn Kernel>>> {
        None
    }

    /// For a formula, the relative error that rounding can have given it at these pairs.
    #[doc(hidden)]
    fn rounding_noise(&self, _x: Coords<'_>, _xi: Coords<'_>) -> Option<f64> {
        None
    }

    /// The same kernel with other values for some of its named constants.
    #[doc(hidden)]
    fn replace_constants(&self, constants: &[(&str, f64)]) -> Result<Arc<dyn Kernel>, Error> {
        let name = constants.first().map_or("", |constant| constant.0);
        Err(Error::option("constant", name, "only a formula has named constants"))
    }

    /// Where it has fine detail. By default that is not known.
    #[doc(hidden)]
    fn details(&self, _query: &Query) -> Details {
        Details::default()
    }

    /// The terms of the phase, if it is a sum of products with at most one root.
    #[doc(hidden)]
    fn phase_expansion(&self, _target_dim: usize) -> Option<Expansion> {
        None
    }

    /// The factors of those terms at `points` of one side, as an array `[eight points][factor][point]`. The last
    /// eight are filled up with copies.
    #[doc(hidden)]
    fn phase_factors(&self, _side: Side, _points: Coords<'_>, _out: &mut [[f64; 8]]) {}

    /// Why it is not finite at this pair, if it knows.
    #[doc(hidden)]
    fn why_not_finite(&self, _x: &[f64], _xi: &[f64]) -> Option<String> {
        None
    }

    /// Compares its fast ways of evaluating with a plain one, if it has both, at all pairs of these few points.
    #[doc(hidden)]
    fn audit(&self, _x: Coords<'_>, _xi: Coords<'_>) -> Result<(), Error> {
        Ok(())
    }

    /// What is known of the amplitude everywhere.
    #[doc(hidden)]
    fn amplitude_form(&self) -> AmplitudeForm {
        AmplitudeForm::default()
    }

    /// A bound on the modulus of the amplitude between two boxes, if it can give such bounds.
    #[doc(hidden)]
    fn amplitude_bound(&self, _region: PerSide<&Bounds>) -> Option<f64> {
        None
    }

    /// A way to evaluate a `quantity` at these `sources` that saves work, if it has one.
    #[doc(hidden)]
    fn by_rows(
        &self,
        _quantity: Quantity,
        _target_dim: usize,
        _sources: Coords<'_>,
    ) -> Option<Arc<dyn ByRows>> {
        None
    }

    /// This phase with an `amplitude`, which returns an `f64` or a `c64`.
    fn with_amplitude<A, T>(self, amplitude: A) -> WithAmplitude<Self, A>
    where
        Self: Sized,
        A: Fn(&[f64], &[f64]) -> T + Send + Sync + 'static,
        T: Into<c64>,
    {
        WithAmplitude { phase: self, amplitude }
    }
}

impl<F: Fn(&[f64], &[f64]) -> f64 + Send + Sync + 'static> Kernel for F {
    #[inline(always)]
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self(x, xi)
    }

    fn amplitudes(&self, _: Coords<'_>, _: Coords<'_>, _: Side, re: &mut [f64], im: &mut [f64]) {
        unit_amplitudes(re, im);
    }
}

/// A kernel that is chosen at run time.
impl Kernel for Arc<dyn Kernel> {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        (**self).phase(x, xi)
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        (**self).phases(x, xi, fastest, out);
    }

    fn has_phase(&self) -> bool {
        (**self).has_phase()
    }

    fn has_amplitude(&self) -> bool {
        (**self).has_amplitude()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        (**self).amplitude(x, xi)
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        (**self).amplitudes(x, xi, fastest, re, im);
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        (**self).check_dims(targets, sources)
    }

    fn cost(&self) -> f64 {
        (**self).cost()
    }

    fn structure(&self, targets: usize, sources: usize) -> Structure {
        (**self).structure(targets, sources)
    }

    fn is_surely_pure(&self) -> bool {
        (**self).is_surely_pure()
    }

    fn split(&self) -> Option<Split<Arc<dyn Kernel>>> {
        (**self).split()
    }

    fn rounding_noise(&self, x: Coords<'_>, xi: Coords<'_>) -> Option<f64> {
        (**self).rounding_noise(x, xi)
    }

    fn replace_constants(&self, constants: &[(&str, f64)]) -> Result<Arc<dyn Kernel>, Error> {
        (**self).replace_constants(constants)
    }

    fn details(&self, query: &Query) -> Details {
        (**self).details(query)
    }

    fn phase_expansion(&self, target_dim: usize) -> Option<Expansion> {
        (**self).phase_expansion(target_dim)
    }

    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        (**self).phase_factors(side, points, out);
    }

    fn why_not_finite(&self, x: &[f64], xi: &[f64]) -> Option<String> {
        (**self).why_not_finite(x, xi)
    }

    fn audit(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        (**self).audit(x, xi)
    }

    fn amplitude_form(&self) -> AmplitudeForm {
        (**self).amplitude_form()
    }

    fn amplitude_bound(&self, region: PerSide<&Bounds>) -> Option<f64> {
        (**self).amplitude_bound(region)
    }

    fn by_rows(&self, quantity: Quantity, target_dim: usize, sources: Coords<'_>) -> Option<Arc<dyn ByRows>> {
        (**self).by_rows(quantity, target_dim, sources)
    }
}

/// What [`Kernel::with_amplitude`] returns.
#[derive(Clone, Copy, Debug)]
pub struct WithAmplitude<K, A> {
    phase: K,
    amplitude: A,
}

impl<K: Kernel, A: Fn(&[f64], &[f64]) -> T + Send + Sync + 'static, T: Into<c64>> Kernel
    for WithAmplitude<K, A>
{
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.phase.phase(x, xi)
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.phase.phases(x, xi, fastest, out);
    }

    fn has_amplitude(&self) -> bool {
        true
    }

    #[inline(always)]
    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        (self.amplitude)(x, xi).into()
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        self.phase.check_dims(targets, sources)
    }

    fn cost(&self) -> f64 {
        self.phase.cost()
    }

    fn structure(&self, targets: usize, sources: usize) -> Structure {
        Structure {
            amplitude: None,
            linear_forms: None,
            is_smooth: false,
            ..self.phase.structure(targets, sources)
        }
    }

    fn details(&self, query: &Query) -> Details {
        Details { complete: false, ..self.phase.details(query) }
    }

    fn phase_expansion(&self, target_dim: usize) -> Option<Expansion> {
        self.phase.phase_expansion(target_dim)
    }

    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        self.phase.phase_factors(side, points, out);
    }

    fn audit(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        self.phase.audit(x, xi)
    }
}

/// [`Kernel::amplitudes`] for a phase alone. The default would compile two dozen loops that write ones.
pub(crate) fn unit_amplitudes(re: &mut [f64], im: &mut [f64]) {
    re.fill(1.0);
    im.fill(0.0);
}

/// Writes `value` of every pair to `first`, and its second part, if it has one, to `second`.
#[inline(always)]
fn for_pairs(
    x: Coords<'_>,
    xi: Coords<'_>,
    fastest: Side,
    first: &mut [f64],
    second: &mut [f64],
    value: impl Fn(&[f64], &[f64]) -> (f64, Option<f64>),
) {
    let arch = crate::simd::arch();
    match fastest {
        Side::Sources => dispatch(arch, Pairs::<_, false> { slow: x, fast: xi, first, second, value }),
        Side::Targets => dispatch(arch, Pairs::<_, true> { slow: xi, fast: x, first, second, value }),
    }
}

struct Pairs<'a, F, const TARGETS_FAST: bool> {
    slow: Coords<'a>,
    fast: Coords<'a>,
    first: &'a mut [f64],
    second: &'a mut [f64],
    value: F,
}

impl<F: Fn(&[f64], &[f64]) -> (f64, Option<f64>), const TARGETS_FAST: bool> WithSimd
    for Pairs<'_, F, TARGETS_FAST>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        // With the number of coordinates a constant, the compiler vectorises the inner loop and
        // moves what depends on the slow point alone out of it.
        match self.fast.dim() {
            // Without vector registers there is little to gain from more copies.
            dim if const { S::F64_LANES == 1 } => self.run::<{ ibf_trees::MAX_DIM }>(dim),
            1 => self.run::<1>(1),
            2 => self.run::<2>(2),
            3 => self.run::<3>(3),
            4 => self.run::<4>(4),
            dim => self.run::<{ ibf_trees::MAX_DIM }>(dim),
        }
    }
}

impl<F: Fn(&[f64], &[f64]) -> (f64, Option<f64>), const TARGETS_FAST: bool> Pairs<'_, F, TARGETS_FAST> {
    #[inline(always)]
    fn run<const DIM: usize>(self, dim: usize) {
        let len = self.fast.len();
        let mut axes = [self.fast.axis(0); DIM];
        for axis in 0..DIM {
            axes[axis] = &self.fast.axis(axis.min(dim - 1))[..len];
        }
        for row in 0..self.slow.len() {
            let slow = self.slow.point(row);
            let (slow, first) = (&slow[..self.slow.dim()], &mut self.first[row * len..][..len]);
            let second = self.second.get_mut(row * len..(row + 1) * len).unwrap_or_default();
            for index in 0..len {
                let mut fast = [0.0; DIM];
                for axis in 0..DIM {
                    fast[axis] = axes[axis][index];
                }
                let (x, xi) = if TARGETS_FAST { (&fast[..dim], slow) } else { (slow, &fast[..dim]) };
                let (value, more) = (self.value)(x, xi);
                first[index] = value;
                if let Some(more) = more {
                    second[..len][index] = more;
                }
            }
        }
    }
}
