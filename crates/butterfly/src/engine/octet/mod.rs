//! The unit of all coefficient arithmetic: one complex value for each of eight clusters.

mod double;
mod single;

use std::ops::Mul;

use bytemuck::Pod;
use ibf_kernel::c64;
use ibf_kernel::simd::Series;
use pulp::Simd;

pub(crate) use double::Double;
pub(crate) use single::Single;

/// The `f64` values in the widest register.
pub(crate) const LANES: usize = 8;
/// The octets whose exponentials are computed in step, which hides the latency of each.
pub(crate) const TOGETHER: usize = 8;

/// Eight complex values in one precision. It fills whole cache lines.
pub(crate) trait Octet: Pod + Default + Send + Sync {
    type Real: Pod + Default + Into<f64> + Mul<Output = Self::Real> + Send + Sync;
    type Piece<S: Simd>: Piece<S, Real = Self::Real>;

    /// Whether its range is so narrow that values must be brought near 1.
    const NARROW: bool;

    fn real(value: f64) -> Self::Real;
    fn from_parts(re: [f64; LANES], im: [f64; LANES]) -> Self;
    fn lane(&self, lane: usize) -> c64;
    fn set_lane(&mut self, lane: usize, value: c64);
    fn piece<S: Simd>(&self, simd: S, index: usize) -> Self::Piece<S>;
    fn set_piece<S: Simd>(&mut self, index: usize, piece: Self::Piece<S>);

    fn add(&mut self, other: &Self) {
        (0..LANES).for_each(|lane| self.set_lane(lane, self.lane(lane) + other.lane(lane)));
    }

    /// Writes `exp(2πi · turns)` to `octets`.
    fn cis<S: Simd, const N: usize>(
        simd: S,
        series: &Series<N>,
        turns: [[f64; LANES]; TOGETHER],
        octets: &mut [Self; TOGETHER],
    );
}

/// The part of an [`Octet`] that has as many values as a register has `f64`.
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

/// The indices of the pieces of an octet.
#[inline(always)]
pub(crate) fn pieces<S: Simd>() -> std::ops::Range<usize> {
    0..LANES / S::F64_LANES
}
