//! The unit of all coefficient arithmetic: one complex value for each of eight clusters.

mod interleaved;
mod planar;

use std::ops::Mul;

use bytemuck::Pod;
use ibf_kernel::c64;
use ibf_kernel::simd::{Series, cis_single};
use pulp::{Simd, WithSimd};

pub(crate) use interleaved::Interleaved;
pub(crate) use planar::{Double, Single};

/// The `f64` values in the widest register.
pub(crate) const LANES: usize = 8;
/// The octets whose exponentials are computed in step, which hides the latency of each.
pub(crate) const TOGETHER: usize = 8;

/// Eight complex values in one precision. It fills whole cache lines. Single precision is [`Interleaved`] with AVX-512,
/// whose registers hold more `f32` than an octet has real parts, and otherwise [`Single`].
pub(crate) trait Octet: Pod + Default + Send + Sync {
    type Real: Pod + Default + Into<f64> + Mul<Output = Self::Real> + Send + Sync;
    type Piece<S: Simd>: Piece<S, Real = Self::Real>;

    /// Whether its range is so narrow that values must be brought near 1.
    const NARROW: bool;

    /// Runs `work`, which is compiled only for the instruction sets that use this kind of octet.
    fn dispatch<W: WithSimd>(work: W) -> W::Output;
    /// The same for work in single precision that is only reached with vector registers.
    fn dispatch_on_vectors<W: WithSimd>(work: W) -> W::Output;
    /// The indices of its pieces.
    fn pieces<S: Simd>() -> std::ops::Range<usize>;
    fn real(value: f64) -> Self::Real;
    fn from_parts(re: [f64; LANES], im: [f64; LANES]) -> Self;
    fn from_singles(parts: [[f32; LANES]; 2]) -> Self;
    fn lane(&self, lane: usize) -> c64;
    fn set_lane(&mut self, lane: usize, value: c64);
    fn piece<S: Simd>(&self, simd: S, index: usize) -> Self::Piece<S>;
    fn set_piece<S: Simd>(&mut self, index: usize, piece: Self::Piece<S>);

    fn add(&mut self, other: &Self) {
        (0..LANES).for_each(|lane| self.set_lane(lane, self.lane(lane) + other.lane(lane)));
    }

    /// Writes `exp(2πi · turns)` to `octets`.
    #[inline(always)]
    fn cis<S: Simd, const N: usize>(
        simd: S,
        series: &Series<N>,
        turns: [[f64; LANES]; TOGETHER],
        octets: &mut [Self; TOGETHER],
    ) {
        // They are reduced first, so that large ones lose no more than small ones.
        let mut fractions = [[0.0; LANES]; TOGETHER];
        for (fraction, turns) in fractions.as_flattened_mut().iter_mut().zip(turns.as_flattened()) {
            *fraction = (turns - turns.round_ties_even()) as f32;
        }
        Self::set_all(cis_single(simd, series, fractions), octets);
    }

    /// Writes the real and the imaginary `parts` to `octets`.
    fn set_all(parts: [[[f32; LANES]; TOGETHER]; 2], octets: &mut [Self; TOGETHER]);
}

/// The part of an [`Octet`] that fills one register, or one with its real and one with its imaginary parts.
pub(crate) trait Piece<S: Simd>: Copy {
    type Real;

    fn splat(simd: S, value: c64) -> Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    /// `self + scale · other`.
    fn plus_scaled(self, scale: Self::Real, other: Self) -> Self;
    /// `self · other`.
    fn times(self, other: Self) -> Self;
    /// `conj(self) · other`.
    fn conj_times(self, other: Self) -> Self;
    /// `self + a · b`, or `self + conj(a) · b`.
    fn plus_product(self, a: Self, conjugate: bool, b: Self) -> Self;
    /// The sum of its values.
    fn total(self) -> c64;

    #[inline(always)]
    fn zero(simd: S) -> Self {
        Self::splat(simd, c64::ZERO)
    }
}

/// Smaller parts are dropped, since subnormal products are slow. Values that matter are near 1.
const NEGLIGIBLE: f32 = 1e-15;

#[inline(always)]
fn flushed(part: f32) -> f32 {
    if part.abs() < NEGLIGIBLE { 0.0 } else { part }
}

#[cfg(test)]
mod tests {
    use std::marker::PhantomData;

    use super::*;

    /// Compares all arithmetic of one kind of octet with that of `c64`, to this share.
    struct Arithmetic<O>(f64, PhantomData<O>);

    impl<O: Octet> WithSimd for Arithmetic<O> {
        type Output = ();

        fn with_simd<S: Simd>(self, simd: S) {
            let value = |lane: usize, seed: f64| c64::new(1.0, seed) * c64::cis(seed * lane as f64);
            let [a, b] = [0.7, -1.9].map(|seed| {
                O::from_parts(
                    std::array::from_fn(|k| value(k, seed).re),
                    std::array::from_fn(|k| value(k, seed).im),
                )
            });
            let (mut out, mut total) = (O::default(), c64::ZERO);
            for piece in O::pieces::<S>() {
                let (a, b) = (a.piece(simd, piece), b.piece(simd, piece));
                let sum =
                    a.times(b).plus(a.conj_times(b)).plus_scaled(O::real(3.0), a).plus_product(b, true, a);
                let sum = sum.plus_product(a, false, a).minus(Piece::splat(simd, c64::I));
                out.set_piece(piece, sum);
                total += sum.total();
            }
            for lane in 0..LANES {
                let (a, b) = (value(lane, 0.7), value(lane, -1.9));
                let exact = a * b + a.conj() * b + 3.0 * a + b.conj() * a + a * a - c64::I;
                assert!((out.lane(lane) - exact).norm() < 10.0 * self.0);
                total -= exact;
            }
            assert!(total.norm() < 100.0 * self.0);
        }
    }

    #[test]
    fn every_octet_on_every_instruction_set_that_runs_it() {
        for (name, arch) in ibf_kernel::simd::available() {
            arch.dispatch(Arithmetic::<Double>(1e-15, PhantomData));
            arch.dispatch(Arithmetic::<Interleaved>(3e-7, PhantomData));
            if name != "avx512" {
                arch.dispatch(Arithmetic::<Single>(3e-7, PhantomData));
            }
        }
    }
}
