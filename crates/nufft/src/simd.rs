//! The few vector operations that the hot loops need.

use ibf_cpu::precision::Real;
use ibf_cpu::simd::Arch;
#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V3_128b};

/// The instructions that the hot loops use. Processors with AVX-512 keep to 256 bits: a row of a window starts anywhere,
/// so nearly every wider load and store would straddle two cache lines. Without AVX2 the loops are plain, and the compiler
/// vectorises them for the baseline of the processor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct InstructionSet(pub(crate) Arch);

impl InstructionSet {
    /// Runs `work`, compiled for this set.
    #[inline(always)]
    pub(crate) fn run(self, work: impl Vectorised) {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = ibf_cpu::simd::avx2(self.0) {
            return pulp::Simd::vectorize(simd, WithAvx2(simd, work));
        }
        run_plain(work);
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

/// Where this copy is only the fallback, it stays out of its callers, with each of which it would be optimised again.
#[cfg_attr(target_arch = "x86_64", inline(never))]
#[cfg_attr(not(target_arch = "x86_64"), inline(always))]
fn run_plain(work: impl Vectorised) {
    work.run(Plain);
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
