//! Square roots, two ways at once.
//!
//! A phase with a root waits for the divider, while the multipliers are idle. With AVX-512, every other
//! register is therefore done by Newton's method on the multipliers.

use pulp::Simd;

/// Takes square roots of eight values at a time.
#[derive(Clone, Copy)]
pub struct Roots {
    #[cfg(target_arch = "x86_64")]
    newton: Option<pulp::x86::V4>,
}

impl Roots {
    /// For code that is compiled for `S`.
    #[inline(always)]
    pub fn new<S: Simd>() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            newton: if S::F64_LANES == 8 { pulp::x86::V4::try_new() } else { None },
        }
    }

    /// The roots of `values`; `turn` should count up from call to call. Both ways round alike, but for
    /// about one value in 10⁹ and those under 1e-290, which may differ in the last digits.
    #[inline(always)]
    #[allow(unused_variables)]
    pub fn of(self, mut values: [f64; 8], turn: usize) -> [f64; 8] {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = self.newton.filter(|_| turn % 2 == 1) {
            return newton(simd, values);
        }
        for value in &mut values {
            *value = value.sqrt();
        }
        values
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn newton(simd: pulp::x86::V4, values: [f64; 8]) -> [f64; 8] {
    use bytemuck::cast;

    let (f, splat) = (simd.avx512f, |value: f64| cast([value; 8]));
    let square = cast(values);
    // Fourteen bits of the inverse root. A step of third order makes them 41, and the last step 82.
    let inverse = f._mm512_rsqrt14_pd(square);
    let (root, half) = (f._mm512_mul_pd(square, inverse), f._mm512_mul_pd(inverse, splat(0.5)));
    let error = f._mm512_fnmadd_pd(root, inverse, splat(1.0));
    let step = f._mm512_mul_pd(error, f._mm512_fmadd_pd(error, splat(0.375), splat(0.5)));
    let (root, half) = (f._mm512_fmadd_pd(root, step, root), f._mm512_fmadd_pd(half, step, half));
    let root = f._mm512_fmadd_pd(f._mm512_fnmadd_pd(root, root, square), half, root);
    // Zeros of either sign and infinity are their own roots.
    cast(f._mm512_mask_blend_pd(simd.avx512dq._mm512_fpclass_pd_mask::<0b1110>(square), root, square))
}

#[cfg(test)]
mod tests {
    use pulp::WithSimd;

    use super::*;

    #[test]
    fn every_instruction_set_agrees_with_the_scalar_root() {
        struct Both([f64; 8]);
        impl WithSimd for Both {
            type Output = [[f64; 8]; 2];

            fn with_simd<S: Simd>(self, _: S) -> Self::Output {
                [0, 1].map(|turn| Roots::new::<S>().of(self.0, turn))
            }
        }
        let special = [0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN, -1.0, f64::MAX, 49.0];
        let spread =
            |k: u32| std::array::from_fn(|lane| (650.0 * f64::from(8 * k + lane as u32).sin()).exp());
        for (name, arch) in crate::simd::available() {
            for values in (0..20_000).map(spread).chain([special]) {
                for (root, value) in
                    arch.dispatch(Both(values)).as_flattened().iter().zip(values.iter().cycle())
                {
                    assert!(
                        root.to_bits() == value.sqrt().to_bits() || (root.is_nan() && value.sqrt().is_nan()),
                        "{name} {value}"
                    );
                }
            }
            let tiny = [5e-324, 1e-320, 1e-310, f64::MIN_POSITIVE, 3e-308, 1e-305, 1e-300, 1e-295];
            assert!(
                arch.dispatch(Both(tiny))[1]
                    .iter()
                    .zip(tiny)
                    .all(|(root, value)| (root / value.sqrt() - 1.0).abs() < 1e-11)
            );
        }
    }
}
