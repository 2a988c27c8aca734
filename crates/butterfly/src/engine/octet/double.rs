use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use ibf_kernel::c64;
use ibf_kernel::simd::{Series, cis_many};
use pulp::Simd;

use super::{LANES, Octet, Piece, TOGETHER, pieces};

/// Eight real parts, then eight imaginary parts.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Double([[f64; LANES]; 2]);

#[derive(Clone, Copy)]
pub(crate) struct Parts<S: Simd> {
    simd: S,
    re: S::f64s,
    im: S::f64s,
}

impl Octet for Double {
    type Real = f64;
    type Piece<S: Simd> = Parts<S>;

    const NARROW: bool = false;

    #[inline(always)]
    fn real(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn from_parts(re: [f64; LANES], im: [f64; LANES]) -> Self {
        Self([re, im])
    }

    #[inline(always)]
    fn lane(&self, lane: usize) -> c64 {
        c64::new(self.0[0][lane], self.0[1][lane])
    }

    #[inline(always)]
    fn set_lane(&mut self, lane: usize, value: c64) {
        (self.0[0][lane], self.0[1][lane]) = (value.re, value.im);
    }

    #[inline(always)]
    fn piece<S: Simd>(&self, simd: S, index: usize) -> Parts<S> {
        Parts { simd, re: cast_slice(&self.0[0])[index], im: cast_slice(&self.0[1])[index] }
    }

    #[inline(always)]
    fn set_piece<S: Simd>(&mut self, index: usize, piece: Parts<S>) {
        cast_slice_mut(&mut self.0[0])[index] = piece.re;
        cast_slice_mut(&mut self.0[1])[index] = piece.im;
    }

    #[inline(always)]
    fn cis<S: Simd, const N: usize>(
        simd: S,
        series: &Series<N>,
        turns: [[f64; LANES]; TOGETHER],
        octets: &mut [Self; TOGETHER],
    ) {
        for (octets, turns) in octets.as_chunks_mut::<4>().0.iter_mut().zip(turns.as_chunks::<4>().0) {
            for piece in pieces::<S>() {
                let mut registers = [simd.splat_f64s(0.0); 4];
                for k in 0..4 {
                    registers[k] = cast_slice(&turns[k])[piece];
                }
                let (re, im) = cis_many(simd, series, registers);
                for k in 0..4 {
                    octets[k].set_piece(piece, Parts { simd, re: re[k], im: im[k] });
                }
            }
        }
    }
}

impl<S: Simd> Piece<S> for Parts<S> {
    type Real = f64;

    #[inline(always)]
    fn splat(simd: S, value: c64) -> Self {
        Self { simd, re: simd.splat_f64s(value.re), im: simd.splat_f64s(value.im) }
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self { re: self.simd.add_f64s(self.re, other.re), im: self.simd.add_f64s(self.im, other.im), ..self }
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        Self { re: self.simd.sub_f64s(self.re, other.re), im: self.simd.sub_f64s(self.im, other.im), ..self }
    }

    #[inline(always)]
    fn plus_scaled(self, scale: f64, other: Self) -> Self {
        let (simd, scale) = (self.simd, self.simd.splat_f64s(scale));
        Self {
            simd,
            re: simd.mul_add_e_f64s(scale, other.re, self.re),
            im: simd.mul_add_e_f64s(scale, other.im, self.im),
        }
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        let simd = self.simd;
        let re = simd.negate_mul_add_e_f64s(self.im, other.im, simd.mul_f64s(self.re, other.re));
        Self { simd, re, im: simd.mul_add_e_f64s(self.im, other.re, simd.mul_f64s(self.re, other.im)) }
    }

    #[inline(always)]
    fn conj_times(self, other: Self) -> Self {
        let simd = self.simd;
        let re = simd.mul_add_e_f64s(self.im, other.im, simd.mul_f64s(self.re, other.re));
        Self { simd, re, im: simd.negate_mul_add_e_f64s(self.im, other.re, simd.mul_f64s(self.re, other.im)) }
    }

    #[inline(always)]
    fn plus_product(self, a: Self, conjugate: bool, b: Self) -> Self {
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

    #[inline(always)]
    fn total(self) -> c64 {
        c64::new(self.simd.reduce_sum_f64s(self.re), self.simd.reduce_sum_f64s(self.im))
    }
}
