//! Octets of eight real parts and then eight imaginary parts. Their products need no shuffle.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use ibf_kernel::c64;
use ibf_kernel::simd::{
    Series, arch, cis_many, dispatch, dispatch_on_narrow_vectors, dispatch_under_512_bits,
};
use pulp::{Simd, WithSimd};

use super::{LANES, Octet, Piece, TOGETHER, flushed};

/// Defines an octet and its piece, from the names that pulp has for one precision.
macro_rules! planar {
    ($(#[$doc:meta])* $octet:ident, $parts:ident, $real:ty, narrow: $narrow:literal, $narrowed:expr $(, $cis:ident)?;
     $lanes:ident $register:ident $splat:ident $add:ident $sub:ident $mul:ident $fma:ident $fms:ident $sum:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
        #[repr(C, align(64))]
        pub(crate) struct $octet([[$real; LANES]; 2]);

        #[derive(Clone, Copy)]
        pub(crate) struct $parts<S: Simd> {
            simd: S,
            re: S::$register,
            im: S::$register,
        }

        impl Octet for $octet {
            type Real = $real;
            type Piece<S: Simd> = $parts<S>;

            const NARROW: bool = $narrow;

            #[inline(always)]
            fn dispatch<W: WithSimd>(work: W) -> W::Output {
                if $narrow { dispatch_under_512_bits(work) } else { dispatch(arch(), work) }
            }

            #[inline(always)]
            fn dispatch_on_vectors<W: WithSimd>(work: W) -> W::Output {
                dispatch_on_narrow_vectors(work)
            }

            #[inline(always)]
            fn from_singles([re, im]: [[f32; LANES]; 2]) -> Self {
                Self([re.map(<$real>::from), im.map(<$real>::from)])
            }

            #[inline(always)]
            fn pieces<S: Simd>() -> std::ops::Range<usize> {
                0..LANES / S::$lanes
            }

            #[inline(always)]
            fn real(value: f64) -> $real {
                value as $real
            }

            #[inline(always)]
            fn from_parts(re: [f64; LANES], im: [f64; LANES]) -> Self {
                let mut octet = Self::default();
                for lane in 0..LANES {
                    (octet.0[0][lane], octet.0[1][lane]) = ($narrowed(re[lane]), $narrowed(im[lane]));
                }
                octet
            }

            #[inline(always)]
            fn lane(&self, lane: usize) -> c64 {
                c64::new(self.0[0][lane].into(), self.0[1][lane].into())
            }

            #[inline(always)]
            fn set_lane(&mut self, lane: usize, value: c64) {
                (self.0[0][lane], self.0[1][lane]) = (value.re as $real, value.im as $real);
            }

            #[inline(always)]
            fn piece<S: Simd>(&self, simd: S, index: usize) -> $parts<S> {
                $parts { simd, re: cast_slice(&self.0[0])[index], im: cast_slice(&self.0[1])[index] }
            }

            #[inline(always)]
            fn set_piece<S: Simd>(&mut self, index: usize, piece: $parts<S>) {
                cast_slice_mut(&mut self.0[0])[index] = piece.re;
                cast_slice_mut(&mut self.0[1])[index] = piece.im;
            }

            #[inline(always)]
            fn set_all([re, im]: [[[f32; LANES]; TOGETHER]; 2], octets: &mut [Self; TOGETHER]) {
                for k in 0..TOGETHER {
                    octets[k] = Self::from_singles([re[k], im[k]]);
                }
            }

            $(#[inline(always)]
            fn cis<S: Simd, const N: usize>(
                simd: S,
                series: &Series<N>,
                turns: [[f64; LANES]; TOGETHER],
                octets: &mut [Self; TOGETHER],
            ) {
                $cis(simd, series, turns, octets);
            })?
        }

        impl<S: Simd> Piece<S> for $parts<S> {
            type Real = $real;

            #[inline(always)]
            fn splat(simd: S, value: c64) -> Self {
                Self { simd, re: simd.$splat($narrowed(value.re)), im: simd.$splat($narrowed(value.im)) }
            }

            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                Self { re: self.simd.$add(self.re, other.re), im: self.simd.$add(self.im, other.im), ..self }
            }

            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                Self { re: self.simd.$sub(self.re, other.re), im: self.simd.$sub(self.im, other.im), ..self }
            }

            #[inline(always)]
            fn plus_scaled(self, scale: $real, other: Self) -> Self {
                let (simd, scale) = (self.simd, self.simd.$splat(scale));
                Self { simd, re: simd.$fma(scale, other.re, self.re), im: simd.$fma(scale, other.im, self.im) }
            }

            #[inline(always)]
            fn times(self, other: Self) -> Self {
                let simd = self.simd;
                let re = simd.$fms(self.im, other.im, simd.$mul(self.re, other.re));
                Self { simd, re, im: simd.$fma(self.im, other.re, simd.$mul(self.re, other.im)) }
            }

            #[inline(always)]
            fn conj_times(self, other: Self) -> Self {
                let simd = self.simd;
                let re = simd.$fma(self.im, other.im, simd.$mul(self.re, other.re));
                Self { simd, re, im: simd.$fms(self.im, other.re, simd.$mul(self.re, other.im)) }
            }

            #[inline(always)]
            fn plus_product(self, a: Self, conjugate: bool, b: Self) -> Self {
                let simd = self.simd;
                let (re, im) = (simd.$fma(a.re, b.re, self.re), simd.$fma(a.re, b.im, self.im));
                match conjugate {
                    false => Self { simd, re: simd.$fms(a.im, b.im, re), im: simd.$fma(a.im, b.re, im) },
                    true => Self { simd, re: simd.$fma(a.im, b.im, re), im: simd.$fms(a.im, b.re, im) },
                }
            }

            #[inline(always)]
            fn total(self) -> c64 {
                c64::new(self.simd.$sum(self.re).into(), self.simd.$sum(self.im).into())
            }
        }
    };
}

planar! {
    Double, DoubleParts, f64, narrow: false, std::convert::identity, cis_in_double;
    F64_LANES f64s splat_f64s add_f64s sub_f64s mul_f64s mul_add_e_f64s negate_mul_add_e_f64s reduce_sum_f64s
}

planar! {
    /// Not for [wide registers](super::has_wide_registers), of which it would fill none.
    Single, SingleParts, f32, narrow: true, narrowed;
    F32_LANES f32s splat_f32s add_f32s sub_f32s mul_f32s mul_add_e_f32s negate_mul_add_e_f32s reduce_sum_f32s
}

#[inline(always)]
fn narrowed(part: f64) -> f32 {
    flushed(part as f32)
}

#[inline(always)]
fn cis_in_double<S: Simd, const N: usize>(
    simd: S,
    series: &Series<N>,
    turns: [[f64; LANES]; TOGETHER],
    octets: &mut [Double; TOGETHER],
) {
    for (octets, turns) in octets.as_chunks_mut::<4>().0.iter_mut().zip(turns.as_chunks::<4>().0) {
        for piece in Double::pieces::<S>() {
            let mut registers = [simd.splat_f64s(0.0); 4];
            for k in 0..4 {
                registers[k] = cast_slice(&turns[k])[piece];
            }
            let (re, im) = cis_many(simd, series, registers);
            for k in 0..4 {
                octets[k].set_piece(piece, DoubleParts { simd, re: re[k], im: im[k] });
            }
        }
    }
}
