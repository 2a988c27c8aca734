//! The instruction set, chosen at run time, and the few vector operations that the hot loops need.

use std::sync::OnceLock;

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V3_128b};

use crate::real::Real;

/// The instructions that the hot loops use.
#[derive(Clone, Copy, Debug)]
pub(crate) enum InstructionSet {
    /// Plain loops, and scalar FFTs.
    Scalar,
    /// Plain loops, which the compiler vectorises for the baseline of the processor (SSE2 or NEON), and
    /// the best FFTs that it has.
    Native,
    /// Vectors of 256 bits. Processors with AVX-512 use these too: a row of a window starts anywhere, so
    /// nearly every wider load and store would straddle two cache lines.
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
}

impl InstructionSet {
    /// The widest set of this processor, or the narrower one that `IBF_SIMD` names.
    pub(crate) fn chosen() -> Self {
        static CHOSEN: OnceLock<InstructionSet> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let wanted = std::env::var("IBF_SIMD").unwrap_or_default();
            let sets = Self::available();
            sets.iter().find(|(name, _)| *name == wanted).unwrap_or(&sets[sets.len() - 1]).1
        })
    }

    /// Every set of this processor, narrowest first.
    pub(crate) fn available() -> Vec<(&'static str, Self)> {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = V3::try_new() {
            return vec![("scalar", Self::Scalar), ("avx2", Self::Avx2(simd))];
        }
        vec![("scalar", Self::Scalar), ("native", Self::Native)]
    }

    /// Runs `work`, compiled for this set.
    #[inline(always)]
    pub(crate) fn run(self, work: impl Vectorised) {
        match self {
            Self::Scalar | Self::Native => work.run(Plain),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => pulp::Simd::vectorize(simd, WithAvx2(simd, work)),
        }
    }

    /// The same for a closure whose loops the compiler can vectorise. Mark it `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn vectorise(self, work: impl FnOnce()) {
        struct Closure<F>(F);
        impl<F: FnOnce()> Vectorised for Closure<F> {
            #[inline(always)]
            fn run(self, _: impl Lanes) {
                (self.0)();
            }
        }
        self.run(Closure(work));
    }

    /// Hints that `values[index]` will be needed soon. The index may lie past the end.
    #[inline(always)]
    pub(crate) fn prefetch<V>(self, values: &[V], index: usize) {
        let address = values.as_ptr().wrapping_add(index).cast::<i8>();
        #[cfg(target_arch = "x86_64")]
        if let Self::Avx2(simd) = self {
            simd.sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
        }
        _ = address;
    }
}

/// Work that is compiled once for each instruction set. Mark `run` `#[inline(always)]`.
pub(crate) trait Vectorised {
    fn run(self, lanes: impl Lanes);
}

/// Arithmetic on short arrays that stay in registers.
pub(crate) trait Lanes: Copy {
    /// `sum += a · b`, element by element. The slices have one length, which is a multiple of 16 bytes
    /// and known to the compiler.
    fn add_products<T: Real>(self, a: &[T], b: &[T], sum: &mut [T]);
}

#[derive(Clone, Copy)]
struct Plain;

impl Lanes for Plain {
    #[inline(always)]
    fn add_products<T: Real>(self, a: &[T], b: &[T], sum: &mut [T]) {
        for index in 0..sum.len() {
            sum[index] += a[index] * b[index];
        }
    }
}

#[cfg(target_arch = "x86_64")]
impl Lanes for V3 {
    #[inline(always)]
    fn add_products<T: Real>(self, a: &[T], b: &[T], sum: &mut [T]) {
        let done = T::add_products(self, a, b, sum);
        T::add_products(V3_128b(self), &a[done..], &b[done..], &mut sum[done..]);
    }
}

#[cfg(target_arch = "x86_64")]
struct WithAvx2<W>(V3, W);

#[cfg(target_arch = "x86_64")]
impl<W: Vectorised> pulp::WithSimd for WithAvx2<W> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        self.1.run(self.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::real::cis;
    use crate::{Options, Plan, c64};

    /// The tolerances bring in every width of the window, in both precisions.
    #[test]
    fn every_instruction_set_agrees_with_the_scalar_one() {
        let coordinates: Vec<f64> = (0..1500).map(|k| f64::from(k * k).sin()).collect();
        let input: Vec<c64> = coordinates[..500].iter().map(|x| cis(100.0 * x)).collect();
        for modes in [&[200][..], &[20, 21], &[8, 9, 10]] {
            let positions: Vec<&[f64]> = coordinates.chunks(500).take(modes.len()).collect();
            for digits in 1..=12 {
                let there_and_back = |instructions| {
                    let mut options = Options::new(0.1f64.powi(digits));
                    options.instructions = instructions;
                    let plan = Plan::type1(modes, &positions, &options).unwrap();
                    let mut image = vec![c64::ZERO; plan.nrows()];
                    let mut back = vec![c64::ZERO; plan.ncols()];
                    plan.apply(&input, &mut image).and_then(|()| plan.adjoint(&image, &mut back)).unwrap();
                    (back, plan.estimate().precision().rounding())
                };
                let (scalar, rounding) = there_and_back(InstructionSet::Scalar);
                let size: f64 = scalar.iter().map(c64::norm_sqr).sum();
                for (name, instructions) in InstructionSet::available() {
                    let (found, _) = there_and_back(instructions);
                    let gap: f64 = found.iter().zip(&scalar).map(|(a, b)| (a - b).norm_sqr()).sum();
                    assert!((gap / size).sqrt() < 1e3 * rounding, "{name} {modes:?} {digits}");
                }
            }
        }
    }
}
