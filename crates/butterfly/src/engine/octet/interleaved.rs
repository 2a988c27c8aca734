//! An octet in single precision that is one register of AVX-512.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use ibf_kernel::c64;
use pulp::{Simd, WithSimd, c32};

use super::{LANES, Octet, Piece, TOGETHER, flushed};

/// Eight values, each a real and an imaginary part.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Interleaved([[f32; 2]; LANES]);

#[derive(Clone, Copy)]
pub(crate) struct Pairs<S: Simd>(S, S::c32s);

impl Octet for Interleaved {
    type Real = f32;
    type Piece<S: Simd> = Pairs<S>;

    const NARROW: bool = true;

    #[inline(always)]
    fn dispatch<W: WithSimd>(work: W) -> W::Output {
        ibf_kernel::simd::dispatch_on_512_bits(work)
    }

    #[inline(always)]
    fn dispatch_on_vectors<W: WithSimd>(work: W) -> W::Output {
        Self::dispatch(work)
    }

    #[inline(always)]
    fn from_singles([re, im]: [[f32; LANES]; 2]) -> Self {
        let mut octet = Self::default();
        for lane in 0..LANES {
            octet.0[lane] = [re[lane], im[lane]];
        }
        octet
    }

    #[inline(always)]
    fn pieces<S: Simd>() -> std::ops::Range<usize> {
        0..LANES / S::F64_LANES
    }

    #[inline(always)]
    fn real(value: f64) -> f32 {
        value as f32
    }

    #[inline(always)]
    fn from_parts(re: [f64; LANES], im: [f64; LANES]) -> Self {
        let mut octet = Self::default();
        for lane in 0..LANES {
            octet.0[lane] = [re[lane] as f32, im[lane] as f32];
        }
        for part in octet.0.as_flattened_mut() {
            *part = flushed(*part);
        }
        octet
    }

    #[inline(always)]
    fn lane(&self, lane: usize) -> c64 {
        c64::new(self.0[lane][0].into(), self.0[lane][1].into())
    }

    #[inline(always)]
    fn set_lane(&mut self, lane: usize, value: c64) {
        self.0[lane] = [value.re as f32, value.im as f32];
    }

    #[inline(always)]
    fn piece<S: Simd>(&self, simd: S, index: usize) -> Pairs<S> {
        Pairs(simd, cast_slice(&self.0)[index])
    }

    #[inline(always)]
    fn set_piece<S: Simd>(&mut self, index: usize, piece: Pairs<S>) {
        cast_slice_mut(&mut self.0)[index] = piece.1;
    }

    #[inline(always)]
    fn set_all(parts: [[[f32; LANES]; TOGETHER]; 2], octets: &mut [Self; TOGETHER]) {
        let (re, im) = (parts[0].as_flattened(), parts[1].as_flattened());
        // Sixteen at a time fill a register. The barrier keeps the compiler from grouping them otherwise.
        for pair in 0..TOGETHER / 2 {
            for k in 0..2 * LANES {
                octets[2 * pair + k / LANES].0[k % LANES] =
                    [re[2 * LANES * pair + k], im[2 * LANES * pair + k]];
            }
            std::hint::black_box(());
        }
    }
}

impl<S: Simd> Piece<S> for Pairs<S> {
    type Real = f32;

    #[inline(always)]
    fn splat(simd: S, value: c64) -> Self {
        Self(simd, simd.splat_c32s(c32::new(flushed(value.re as f32), flushed(value.im as f32))))
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self(self.0, self.0.add_c32s(self.1, other.1))
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        Self(self.0, self.0.sub_c32s(self.1, other.1))
    }

    #[inline(always)]
    fn plus_scaled(self, scale: f32, other: Self) -> Self {
        let (simd, mut sum, values) = (self.0, [self.1], [other.1]);
        for (sum, &value) in cast_slice_mut::<_, S::f32s>(&mut sum).iter_mut().zip(cast_slice(&values)) {
            *sum = simd.mul_add_e_f32s(simd.splat_f32s(scale), value, *sum);
        }
        Self(simd, sum[0])
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self(self.0, self.0.mul_e_c32s(self.1, other.1))
    }

    #[inline(always)]
    fn conj_times(self, other: Self) -> Self {
        Self(self.0, self.0.conj_mul_e_c32s(self.1, other.1))
    }

    #[inline(always)]
    fn plus_product(self, a: Self, conjugate: bool, b: Self) -> Self {
        match conjugate {
            false => Self(self.0, self.0.mul_add_e_c32s(a.1, b.1, self.1)),
            true => Self(self.0, self.0.conj_mul_add_e_c32s(a.1, b.1, self.1)),
        }
    }

    #[inline(always)]
    fn total(self) -> c64 {
        let total = self.0.reduce_sum_c32s(self.1);
        c64::new(total.re.into(), total.im.into())
    }
}
