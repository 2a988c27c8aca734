//! The unit of all coefficient arithmetic: one complex value for each of eight clusters.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use ibf_kernel::c64;
use pulp::Simd;

pub(crate) const LANES: usize = 8;

/// Eight real parts, then eight imaginary parts.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Octet([[f64; LANES]; 2]);

/// The part of an [`Octet`] that fits two registers.
#[derive(Clone, Copy)]
pub(crate) struct Piece<S: Simd> {
    simd: S,
    re: S::f64s,
    im: S::f64s,
}

/// The indices of the pieces of an octet.
#[inline(always)]
pub(crate) fn pieces<S: Simd>() -> std::ops::Range<usize> {
    0..LANES / S::F64_LANES
}

impl Octet {
    #[inline(always)]
    pub(crate) fn lane(&self, lane: usize) -> c64 {
        c64::new(self.0[0][lane], self.0[1][lane])
    }

    #[inline(always)]
    pub(crate) fn set_lane(&mut self, lane: usize, value: c64) {
        (self.0[0][lane], self.0[1][lane]) = (value.re, value.im);
    }

    #[inline(always)]
    pub(crate) fn piece<S: Simd>(&self, simd: S, index: usize) -> Piece<S> {
        Piece { simd, re: cast_slice(&self.0[0])[index], im: cast_slice(&self.0[1])[index] }
    }

    #[inline(always)]
    pub(crate) fn set_piece<S: Simd>(&mut self, index: usize, piece: Piece<S>) {
        cast_slice_mut(&mut self.0[0])[index] = piece.re;
        cast_slice_mut(&mut self.0[1])[index] = piece.im;
    }
}

/// Values of the kernel, or phase factors, with all real parts in one array. Each is eight lanes.
#[derive(Clone, Copy)]
pub(crate) struct Factors<'a> {
    re: &'a [[f64; LANES]],
    im: &'a [[f64; LANES]],
}

impl<'a> Factors<'a> {
    pub(crate) fn new(re: &'a [f64], im: &'a [f64]) -> Self {
        Self { re: re.as_chunks().0, im: im[..re.len()].as_chunks().0 }
    }

    /// The `len` octets from `start` on.
    #[inline(always)]
    pub(crate) fn run(self, start: usize, len: usize) -> Self {
        Self { re: &self.re[start..][..len], im: &self.im[start..][..len] }
    }

    #[inline(always)]
    pub(crate) fn piece<S: Simd>(self, simd: S, octet: usize, index: usize) -> Piece<S> {
        Piece {
            simd,
            re: cast_slice(&self.re[octet])[index],
            im: cast_slice(&self.im[..self.re.len()][octet])[index],
        }
    }
}

impl<S: Simd> Piece<S> {
    #[inline(always)]
    pub(crate) fn splat(simd: S, value: c64) -> Self {
        Self { simd, re: simd.splat_f64s(value.re), im: simd.splat_f64s(value.im) }
    }

    #[inline(always)]
    pub(crate) fn zero(simd: S) -> Self {
        Self::splat(simd, c64::ZERO)
    }

    #[inline(always)]
    pub(crate) fn plus(self, other: Self) -> Self {
        Self { re: self.simd.add_f64s(self.re, other.re), im: self.simd.add_f64s(self.im, other.im), ..self }
    }

    #[inline(always)]
    pub(crate) fn minus(self, other: Self) -> Self {
        Self { re: self.simd.sub_f64s(self.re, other.re), im: self.simd.sub_f64s(self.im, other.im), ..self }
    }

    /// `self + scale · other`.
    #[inline(always)]
    pub(crate) fn plus_scaled(self, scale: f64, other: Self) -> Self {
        let (simd, scale) = (self.simd, self.simd.splat_f64s(scale));
        Self {
            simd,
            re: simd.mul_add_e_f64s(scale, other.re, self.re),
            im: simd.mul_add_e_f64s(scale, other.im, self.im),
        }
    }

    /// `self · other`.
    #[inline(always)]
    pub(crate) fn times(self, other: Self) -> Self {
        let simd = self.simd;
        let re = simd.negate_mul_add_e_f64s(self.im, other.im, simd.mul_f64s(self.re, other.re));
        Self { simd, re, im: simd.mul_add_e_f64s(self.im, other.re, simd.mul_f64s(self.re, other.im)) }
    }

    /// `self + a · b`, or `self + conj(a) · b`.
    #[inline(always)]
    pub(crate) fn plus_product(self, a: Self, conjugate: bool, b: Self) -> Self {
        let simd = self.simd;
        let (re, im) = (simd.mul_add_e_f64s(a.re, b.re, self.re), simd.mul_add_e_f64s(a.re, b.im, self.im));
        match conjugate {
            false => Self {
                simd,
                re: simd.negate_mul_add_e_f64s(a.im, b.im, re),
                im: simd.mul_add_e_f64s(a.im, b.re, im),
            },
            true => Self {
                simd,
                re: simd.mul_add_e_f64s(a.im, b.im, re),
                im: simd.negate_mul_add_e_f64s(a.im, b.re, im),
            },
        }
    }

    /// `conj(self) · other`.
    #[inline(always)]
    pub(crate) fn conj_times(self, other: Self) -> Self {
        let simd = self.simd;
        let re = simd.mul_add_e_f64s(self.im, other.im, simd.mul_f64s(self.re, other.re));
        Self { simd, re, im: simd.negate_mul_add_e_f64s(self.im, other.re, simd.mul_f64s(self.re, other.im)) }
    }

    #[inline(always)]
    pub(crate) fn total(self) -> c64 {
        c64::new(self.simd.reduce_sum_f64s(self.re), self.simd.reduce_sum_f64s(self.im))
    }
}
