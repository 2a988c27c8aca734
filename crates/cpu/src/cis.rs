//! `exp(2πi t)` by polynomials.
//!
//! With `r` the distance of `t` from the nearest integer, two polynomials in `r²` give
//! `S = √2 sin πr` and `C = √2 cos πr`. Then `cos 2πt = 1 − S²` and `sin 2πt = S·C`. No quadrant has to
//! be selected, and since `t` is in turns the reduction is exact.

use num_complex::Complex64 as c64;
use pulp::{Simd, WithSimd};

/// Adding and subtracting this rounds to an integer, for magnitudes below 2⁵¹.
const ROUND: f64 = 6_755_399_441_055_744.0;

/// Minimax coefficients of `S / r` and `C`, highest power first.
pub type Series<const N: usize> = [[f64; N]; 2];

#[rustfmt::skip]
const FOUR: Series<4> = [
    [-0.7843740353083162, 3.5947880810815787, -7.307443421671462, 4.44286790303863],
    [-1.7283486782221844, 5.715238401319352, -6.977642057433329, 1.4142040804768943],
];
#[rustfmt::skip]
const FIVE: Series<5> = [
    [0.10982204433919414, -0.8461104138748002, 3.6063540251301247, -7.308245676836437, 4.442882919048678],
    [0.31067786283529075, -1.8835528214742334, 5.7394595819777825, -6.978850908781727, 1.414213495943966],
];
#[rustfmt::skip]
const SIX: Series<6> = [
    [-0.009939522632507329, 0.11603671805238439, -0.8474705694746965, 3.6064755504948947, -7.308249478135982,
     4.4428829380824775],
    [-0.03450105803908895, 0.3322511887113495, -1.888274847470735, 5.7398815323938654, -6.978864109672646,
     1.4142135620607716],
];
#[rustfmt::skip]
const SEVEN: Series<7> = [
    [0.0006328493755310962, -0.010414276412055742, 0.11617028270158432, -0.8474878899197431, 3.6064765658554268,
     -7.308249499907742, 4.442882938158142],
    [0.0026021380168096304, -0.03645321627953049, 0.33280042399371096, -1.8883460755686117, 5.739885708247332,
     -6.978864199221928, 1.4142135623720316],
];
#[rustfmt::skip]
const NINE: Series<9> = [
    [1.0886371016421302e-06, -3.097622262633553e-05, 0.0006594475241877522, -0.010423362781996133,
     0.11617182688484404, -0.8474880248119808, 3.606476571470641, -7.308249499995438, 4.442882938158366],
    [5.868370187285554e-06, -0.00014787943797119497, 0.002728804649905714, -0.03649645205452199,
     0.3328077687709919, -1.888346717030254, 5.739885734946354, -6.978864199638876, std::f64::consts::SQRT_2],
];

/// `exp(2πi · turns)` to rounding, for `|turns| < 2⁵¹`. Unlike [`f64::sin_cos`], it vectorises inside
/// a loop, so use it in kernels.
#[inline(always)]
pub fn cis(turns: f64) -> c64 {
    let (re, im) = evaluate(pulp::Scalar::new(), &NINE, turns);
    c64::new(re, im)
}

/// Replaces each phase in `re`, in turns, by the real part of `exp(2πi t)`, and writes the imaginary
/// part to `im`. The error is at most `accuracy`, or a few rounding units; looser is faster.
///
/// # Panics
/// If the slices differ in length.
pub fn cis_in_place(re: &mut [f64], im: &mut [f64], accuracy: f64) {
    assert_eq!(re.len(), im.len());
    crate::simd::arch().dispatch(ToAccuracy { accuracy, work: InPlace { re, im } });
}

/// The same in single precision, for 64 phases from −½ to ½. That adds its rounding to the error.
#[doc(hidden)]
pub fn cis_of_fractions(re: &mut [f32; 64], im: &mut [f32; 64], accuracy: f64) {
    crate::simd::arch().dispatch(ToAccuracy { accuracy, work: Fractions { re, im } });
}

struct Fractions<'a> {
    re: &'a mut [f32; 64],
    im: &'a mut [f32; 64],
}

impl WithSeries for Fractions<'_> {
    const SINGLE: bool = true;

    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, simd: S, series: &Series<N>) {
        [*self.re, *self.im] = bytemuck::cast(cis_single::<S, N, 8>(simd, series, bytemuck::cast(*self.re)));
    }
}

/// Work that takes exponentials, compiled for each instruction set and each series.
pub trait WithSeries {
    /// Whether it works in `f32`, where no series is better than that of five terms.
    const SINGLE: bool = false;

    /// Does it. Mark this `#[inline(always)]`.
    fn run<S: Simd, const N: usize>(self, simd: S, series: &Series<N>);
}

/// Runs `work` with the shortest series that meets `accuracy`.
pub struct ToAccuracy<W> {
    /// The error allowed to an exponential.
    pub accuracy: f64,
    /// What takes the series.
    pub work: W,
}

impl<W: WithSeries> WithSimd for ToAccuracy<W> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if W::SINGLE {
            return if self.accuracy >= 1.5e-5 {
                self.work.run(simd, &FOUR)
            } else {
                self.work.run(simd, &FIVE)
            };
        }
        match self.accuracy {
            1.5e-7.. => self.work.run(simd, &FIVE),
            7e-10.. => self.work.run(simd, &SIX),
            2.5e-12.. => self.work.run(simd, &SEVEN),
            _ => self.work.run(simd, &NINE),
        }
    }
}

struct InPlace<'a> {
    re: &'a mut [f64],
    im: &'a mut [f64],
}

impl WithSeries for InPlace<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, simd: S, series: &Series<N>) {
        fill(simd, series, self.re, self.im);
    }
}

#[inline(always)]
fn fill<S: Simd, const N: usize>(simd: S, series: &Series<N>, re: &mut [f64], im: &mut [f64]) {
    let ((re, re_tail), (im, im_tail)) = (S::as_mut_simd_f64s(re), S::as_mut_simd_f64s(im));
    let ((re_groups, re), (im_groups, im)) = (re.as_chunks_mut::<4>(), im.as_chunks_mut::<4>());
    for (re, im) in re_groups.iter_mut().zip(im_groups) {
        (*re, *im) = cis_many(simd, series, *re);
    }
    for (re, im) in re.iter_mut().zip(im) {
        (*re, *im) = evaluate(simd, series, *re);
    }
    if !re_tail.is_empty() {
        let (re, im) = evaluate(simd, series, simd.partial_load_f64s(re_tail));
        simd.partial_store_f64s(re_tail, re);
        simd.partial_store_f64s(im_tail, im);
    }
}

#[inline(always)]
fn evaluate<S: Simd, const N: usize>(simd: S, series: &Series<N>, turns: S::f64s) -> (S::f64s, S::f64s) {
    let ([re], [im]) = cis_many(simd, series, [turns]);
    (re, im)
}

/// The real and the imaginary parts for several registers in step, which hides the latency of each one's chain.
#[inline(always)]
pub fn cis_many<S: Simd, const N: usize, const K: usize>(
    simd: S,
    series: &Series<N>,
    mut r: [S::f64s; K],
) -> ([S::f64s; K], [S::f64s; K]) {
    let (round, mut square) = (simd.splat_f64s(ROUND), r);
    for k in 0..K {
        r[k] = simd.sub_f64s(r[k], simd.sub_f64s(simd.add_f64s(r[k], round), round));
        square[k] = simd.mul_f64s(r[k], r[k]);
    }
    let (mut sine, mut cosine) = ([simd.splat_f64s(series[0][0]); K], [simd.splat_f64s(series[1][0]); K]);
    for term in 1..N {
        for k in 0..K {
            sine[k] = simd.mul_add_e_f64s(sine[k], square[k], simd.splat_f64s(series[0][term]));
            cosine[k] = simd.mul_add_e_f64s(cosine[k], square[k], simd.splat_f64s(series[1][term]));
        }
    }
    for k in 0..K {
        let half = simd.mul_f64s(sine[k], r[k]);
        sine[k] = simd.mul_f64s(half, cosine[k]);
        cosine[k] = simd.negate_mul_add_e_f64s(half, half, simd.splat_f64s(1.0));
    }
    (cosine, sine)
}

/// The same in single precision, for eight `fractions` of a turn in a loop that the compiler vectorises.
#[inline(always)]
pub fn cis_of_eight<const N: usize>(series: &Series<N>, fractions: [f32; 8]) -> [[f32; 8]; 2] {
    let mut parts = [[0.0; 8]; 2];
    for (lane, r) in fractions.into_iter().enumerate() {
        let (mut sine, mut cosine) = (series[0][0] as f32, series[1][0] as f32);
        for term in 1..N {
            (sine, cosine) =
                (sine.mul_add(r * r, series[0][term] as f32), cosine.mul_add(r * r, series[1][term] as f32));
        }
        let half = sine * r;
        (parts[0][lane], parts[1][lane]) = ((-half).mul_add(half, 1.0), half * cosine);
    }
    parts
}

/// The same in single precision, for a multiple of 16 `fractions` of a turn, each from −½ to ½.
#[inline(always)]
pub fn cis_single<S: Simd, const N: usize, const K: usize>(
    simd: S,
    series: &Series<N>,
    fractions: [[f32; 8]; K],
) -> [[[f32; 8]; K]; 2] {
    /// The most registers in step.
    const GROUP: usize = 4;
    let (mut re, mut im) = (fractions, [[0.0; 8]; K]);
    let registers =
        [S::as_mut_simd_f32s(re.as_flattened_mut()).0, S::as_mut_simd_f32s(im.as_flattened_mut()).0];
    let group = GROUP.min(8 * K / S::F32_LANES);
    for first in (0..8 * K / S::F32_LANES).step_by(group) {
        let (mut r, mut square) = ([simd.splat_f32s(0.0); GROUP], [simd.splat_f32s(0.0); GROUP]);
        for k in 0..group {
            r[k] = registers[0][first + k];
            square[k] = simd.mul_f32s(r[k], r[k]);
        }
        let mut sine = [simd.splat_f32s(series[0][0] as f32); GROUP];
        let mut cosine = [simd.splat_f32s(series[1][0] as f32); GROUP];
        for term in 1..N {
            for k in 0..group {
                sine[k] = simd.mul_add_e_f32s(sine[k], square[k], simd.splat_f32s(series[0][term] as f32));
                cosine[k] =
                    simd.mul_add_e_f32s(cosine[k], square[k], simd.splat_f32s(series[1][term] as f32));
            }
        }
        for k in 0..group {
            let half = simd.mul_f32s(sine[k], r[k]);
            registers[0][first + k] = simd.negate_mul_add_e_f32s(half, half, simd.splat_f32s(1.0));
            registers[1][first + k] = simd.mul_f32s(half, cosine[k]);
        }
    }
    [re, im]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_meets_every_accuracy() {
        let turns: Vec<f64> = (-2000..2003).map(|k| f64::from(k) / 1024.0 + f64::from(k % 7) * 1e6).collect();
        for (name, arch) in crate::simd::available() {
            for accuracy in [1.5e-7, 7e-10, 2.5e-12, 3e-15] {
                let (mut re, mut im) = (turns.clone(), turns.clone());
                arch.dispatch(ToAccuracy { accuracy, work: InPlace { re: &mut re, im: &mut im } });
                for (k, t) in turns.iter().enumerate() {
                    let exact = c64::cis(std::f64::consts::TAU * (t - t.round()));
                    assert!((c64::new(re[k], im[k]) - exact).norm() <= accuracy, "{name} {accuracy} {t}");
                    assert!((cis(*t) - exact).norm() <= 3e-15);
                }
            }
        }
        assert!(cis(f64::INFINITY).is_nan() && cis(f64::NAN).is_nan());
    }

    /// Fails if an exponential in single precision misses by more than this.
    struct Within(f64);

    impl WithSeries for Within {
        const SINGLE: bool = true;

        fn run<S: Simd, const N: usize>(self, simd: S, series: &Series<N>) {
            for first in (0..4096).step_by(64) {
                let fractions: [[f32; 8]; 8] = std::array::from_fn(|k| {
                    std::array::from_fn(|lane| (first + 8 * k + lane) as f32 / 4095.0 - 0.5)
                });
                let [re, im] = cis_single(simd, series, fractions);
                for (k, &fraction) in fractions.as_flattened().iter().enumerate() {
                    let value = c64::new(re[k / 8][k % 8].into(), im[k / 8][k % 8].into());
                    assert!((value - c64::cis(std::f64::consts::TAU * f64::from(fraction))).norm() <= self.0);
                }
            }
        }
    }

    #[test]
    fn every_instruction_set_in_single_precision() {
        for (_, arch) in crate::simd::available() {
            for accuracy in [1.5e-5, 1e-6] {
                arch.dispatch(ToAccuracy { accuracy, work: Within(accuracy) });
            }
        }
    }
}
