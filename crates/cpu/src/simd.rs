//! The instruction set, which is chosen once, at run time.
//!
//! Work that goes through [`dispatch`] is compiled for every set: on x86-64 for AVX-512, for AVX2 and without
//! either. The `dispatch_…` functions here leave out the copies that some work never runs, which saves build time.

use std::sync::OnceLock;

pub use pulp::Arch;
use pulp::{Simd, WithSimd};

pub use crate::root::Roots;

/// The widest instruction set of this CPU, or the narrower one that `IBF_SIMD` names.
pub fn arch() -> Arch {
    static ARCH: OnceLock<Arch> = OnceLock::new();
    *ARCH.get_or_init(|| {
        let (wanted, sets) = (std::env::var("IBF_SIMD").unwrap_or_default(), available());
        sets.iter().find(|(name, _)| *name == wanted).unwrap_or(&sets[sets.len() - 1]).1
    })
}

/// Every instruction set of this CPU, narrowest first.
pub fn available() -> Vec<(&'static str, Arch)> {
    let mut sets = vec![("scalar", Arch::Scalar)];
    #[cfg(target_arch = "x86_64")]
    {
        sets.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
        sets.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
    }
    #[cfg(not(target_arch = "x86_64"))]
    sets.push(("native", Arch::new()));
    sets
}

/// Whether [`arch`] has vector registers.
pub fn has_vectors() -> bool {
    !matches!(arch(), Arch::Scalar)
}

/// Whether [`arch`] is AVX-512.
pub fn has_512_bits() -> bool {
    #[cfg(target_arch = "x86_64")]
    return matches!(arch(), Arch::V4(_));
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Runs `work`, compiled for `arch`.
#[inline(always)]
pub fn dispatch<W: WithSimd>(arch: Arch, work: W) -> W::Output {
    #[cfg(target_arch = "x86_64")]
    return match arch {
        Arch::V4(simd) => Simd::vectorize(simd, work),
        Arch::V3(simd) => Simd::vectorize(simd, work),
        _ => without_vectors(work),
    };
    #[cfg(not(target_arch = "x86_64"))]
    arch.dispatch(work)
}

/// [`Arch::dispatch`] inlines this copy, so the compiler would optimise it again with each caller that it is inlined in.
#[cfg(target_arch = "x86_64")]
#[inline(never)]
fn without_vectors<W: WithSimd>(work: W) -> W::Output {
    work.with_simd(pulp::Scalar::new())
}

/// Runs work that is only reached if [`has_vectors`].
#[inline(always)]
pub fn dispatch_on_vectors<W: WithSimd>(work: W) -> W::Output {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        Arch::V3(simd) => Simd::vectorize(simd, work),
        #[cfg(not(target_arch = "x86_64"))]
        arch => arch.dispatch(work),
        #[cfg(target_arch = "x86_64")]
        _ => dispatch_on_512_bits(work),
    }
}

/// Runs work that is only reached if [`has_512_bits`].
#[inline(always)]
pub fn dispatch_on_512_bits<W: WithSimd>(work: W) -> W::Output {
    #[cfg(target_arch = "x86_64")]
    if let Arch::V4(simd) = arch() {
        return Simd::vectorize(simd, work);
    }
    drop(work);
    unreachable!("this work is not compiled for {:?}", arch())
}

/// Runs work on registers of at most 256 bits.
#[inline(always)]
pub fn dispatch_under_512_bits<W: WithSimd>(work: W) -> W::Output {
    #[cfg(target_arch = "x86_64")]
    return match avx2(arch()) {
        Some(simd) => Simd::vectorize(simd, work),
        None => without_vectors(work),
    };
    #[cfg(not(target_arch = "x86_64"))]
    arch().dispatch(work)
}

/// The same for work that is only reached if [`has_vectors`].
#[inline(always)]
pub fn dispatch_on_narrow_vectors<W: WithSimd>(work: W) -> W::Output {
    #[cfg(target_arch = "x86_64")]
    return Simd::vectorize(avx2(arch()).expect("this work is only reached with vector registers"), work);
    #[cfg(not(target_arch = "x86_64"))]
    arch().dispatch(work)
}

/// The instructions of 256 bits, if `arch` includes them.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn avx2(arch: Arch) -> Option<pulp::x86::V3> {
    match arch {
        Arch::V3(simd) => Some(simd),
        Arch::V4(simd) => Some(*simd),
        _ => None,
    }
}

/// Runs `work`, compiled for [`arch`]. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    with_roots(
        #[inline(always)]
        |_| work(),
    )
}

/// [`vectorised`] for work that takes square roots.
#[inline(always)]
pub fn with_roots<T>(work: impl FnOnce(Roots) -> T) -> T {
    // These loops can be short, as in a formula, where `dispatch` adds several percent.
    arch().dispatch(Once(work))
}

/// [`vectorised`] for work that x86-64 only reaches if [`has_vectors`].
#[inline(always)]
pub fn on_vectors<T>(work: impl FnOnce() -> T) -> T {
    dispatch_on_vectors(Once(
        #[inline(always)]
        |_| work(),
    ))
}

/// Given to `dispatch` directly, a closure is reached through a shim that is not inlined.
struct Once<F>(F);

impl<T, F: FnOnce(Roots) -> T> WithSimd for Once<F> {
    type Output = T;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> T {
        (self.0)(Roots::new::<S>())
    }
}

/// Asks for the cache line of `values[index]`, which need not exist.
#[doc(hidden)]
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub fn prefetch<V>(values: &[V], index: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(values.as_ptr().wrapping_add(index).cast());
    }
}

/// Whether no value is NaN or infinite.
pub fn all_finite(values: &[f64]) -> bool {
    vectorised(
        #[inline(always)]
        || values.iter().fold(true, |all, value| all & (value.abs() < f64::INFINITY)),
    )
}

/// A buffer of `f64` that starts on a cache line, and only ever grows.
#[derive(Debug, Default)]
pub struct Aligned(Vec<f64>);

impl Aligned {
    /// The bytes in a cache line.
    pub const ALIGNMENT: usize = 64;

    /// `len` values, holding whatever was there before.
    #[inline]
    pub fn take(&mut self, len: usize) -> &mut [f64] {
        if self.0.len() < len + 7 {
            self.0 = Vec::new();
            self.0 = vec![0.0; len + 7];
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % Self::ALIGNMENT / 8;
        &mut self.0[start..start + len]
    }

    /// The same for `len` bytes.
    pub fn take_bytes(&mut self, len: usize) -> &mut [u8] {
        &mut bytemuck::cast_slice_mut(self.take(len.div_ceil(size_of::<f64>())))[..len]
    }
}
