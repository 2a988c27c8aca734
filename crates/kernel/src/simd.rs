//! Shared with the other crates of this workspace. Not part of the stable interface.

use std::sync::OnceLock;

use pulp::Arch;

pub use crate::cis::{Series, WithSeries, cis_many, cis_single, with_series};
pub use crate::root::Roots;

/// The widest instruction set of this CPU, or the narrower one that `IBF_SIMD` names.
pub fn arch() -> Arch {
    static ARCH: OnceLock<Arch> = OnceLock::new();
    *ARCH.get_or_init(|| {
        let (wanted, sets) = (std::env::var("IBF_SIMD").unwrap_or_default(), available());
        sets.iter().find(|(name, _)| *name == wanted).unwrap_or(&sets[sets.len() - 1]).1
    })
}

/// Runs `work`, compiled for [`arch`]. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    with_roots(
        #[inline(always)]
        |_| work(),
    )
}

/// Whether no value is NaN or infinite.
pub fn all_finite(values: &[f64]) -> bool {
    vectorised(
        #[inline(always)]
        || values.iter().fold(true, |all, value| all & (value.abs() < f64::INFINITY)),
    )
}

/// [`vectorised`] for work that takes square roots.
#[inline(always)]
pub fn with_roots<T>(work: impl FnOnce(Roots) -> T) -> T {
    // Given to `dispatch` directly, a closure is reached through a shim that is not inlined.
    struct Once<F>(F);
    impl<T, F: FnOnce(Roots) -> T> pulp::WithSimd for Once<F> {
        type Output = T;

        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, _: S) -> T {
            (self.0)(Roots::new::<S>())
        }
    }
    arch().dispatch(Once(work))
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

/// A buffer of `f64` that starts on a cache line, and only ever grows.
#[derive(Debug, Default)]
pub struct Aligned(Vec<f64>);

impl Aligned {
    /// `len` values, holding whatever was there before.
    #[inline]
    pub fn take(&mut self, len: usize) -> &mut [f64] {
        if self.0.len() < len + 7 {
            self.0 = Vec::new();
            self.0 = vec![0.0; len + 7];
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % 64 / 8;
        &mut self.0[start..start + len]
    }
}
