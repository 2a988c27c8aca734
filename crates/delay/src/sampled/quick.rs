//! Places a row in single precision whose delays all lie in the record, as most do. [`placer`](super::placer) takes any row, and
//! is the plain twin of this.
//!
//! Adding 2²⁰ to a double leaves its whole part in the high half of its bits, and its fraction in the low half. All else then
//! works on those halves, with twice as many in a register.

#[cfg(target_arch = "x86_64")]
use {
    bytemuck::cast,
    pulp::x86::V3,
    std::arch::x86_64::{__m256d, __m256i},
};

use ibf_cpu::cis::cis_of_fractions;
use ibf_cpu::precision::Real;

use super::geometry::Values;
use crate::readings::{BLOCK, Reading, Row, SILENCE, Weights};

const FIXED_POINT: f64 = (1 << 20) as f64;
const WHOLE_PART: u32 = (1 << 20) - 1;
const PER_LOW_BIT: f32 = 1.0 / (1u64 << 32) as f32;
const _: () = assert!(SILENCE == 0, "a pixel that does not count has no bit set");

/// `slope · delay + intercept`.
#[derive(Clone, Copy)]
struct Line {
    slope: f64,
    intercept: f64,
}

/// How one station is read.
#[derive(Clone, Copy)]
pub(super) struct Quick {
    place: Line,
    /// The high half of the first place in the record, and the number of places.
    first: u32,
    count: u32,
    /// Half a turn more than the phase of the carrier, if there is one.
    turns: Option<Line>,
    #[cfg(target_arch = "x86_64")]
    simd: Option<V3>,
}

/// The times of a record, and at each of its ends the place in the fine trace and the phase in turns.
pub(super) struct Ends {
    pub(super) start: f64,
    pub(super) duration: f64,
    pub(super) places: [f64; 2],
    pub(super) turns: Option<[f64; 2]>,
}

impl Quick {
    /// `None` if its numbers are too large for the fixed point.
    pub(super) fn new(Ends { start, duration, places, turns }: Ends) -> Option<Self> {
        let line = |[first, last]: [f64; 2], added: f64| {
            let slope = (last - first) / duration;
            Line { slope, intercept: first - slope * start + added }
        };
        let fits =
            places[1] < FIXED_POINT && turns.iter().flatten().all(|turns| turns.abs() < 0.49 * FIXED_POINT);
        fits.then(|| Self {
            place: line(places, FIXED_POINT),
            first: ((places[0] + FIXED_POINT).to_bits() >> 32) as u32,
            count: (places[1] - places[0]) as u32,
            turns: turns.map(|turns| line(turns, 1.5 * FIXED_POINT + 0.5)),
            #[cfg(target_arch = "x86_64")]
            simd: ibf_cpu::simd::avx2(ibf_cpu::simd::arch()),
        })
    }

    /// Sets the starts and the offsets of a `reading`. Tells whether all that count lie in the record.
    #[inline(always)]
    pub(super) fn place<T: Real>(
        &self,
        &Values { delays, weights, kind, .. }: &Values<'_>,
        reading: &mut Reading<T>,
    ) -> bool {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = self.simd {
            return self.place_with(simd, delays, (kind == Weights::Mask).then_some(weights[0]), reading);
        }
        let (bits, mut outside) = (self.place.at(delays), false);
        for pixel in 0..BLOCK {
            let counts = kind != Weights::Mask || weights[0][pixel] != 0.0;
            let high = (bits[pixel] >> 32) as u32;
            outside |= counts & (high.wrapping_sub(self.first) >= self.count);
            reading.starts[pixel] = if counts { high & WHOLE_PART } else { SILENCE };
            reading.offsets[pixel] = T::narrow(from_the_middle(bits[pixel] as u32).into());
        }
        !outside
    }

    /// The same with instructions that the compiler does not choose. `T` must be `f32`.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn place_with<T: Real>(
        &self,
        simd: V3,
        delays: &Row<f64>,
        mask: Option<&Row<f64>>,
        reading: &mut Reading<T>,
    ) -> bool {
        let V3 { avx, avx2, fma, .. } = simd;
        let (slope, intercept) =
            (avx._mm256_set1_pd(self.place.slope), avx._mm256_set1_pd(self.place.intercept));
        let (first, mut furthest) =
            (avx._mm256_set1_epi32(self.first.cast_signed()), avx._mm256_setzero_si256());
        let offsets = bytemuck::cast_slice_mut::<T, f32>(&mut reading.offsets).as_chunks_mut::<8>().0;
        for (number, (starts, offsets)) in
            reading.starts.as_chunks_mut::<8>().0.iter_mut().zip(offsets).enumerate()
        {
            let [a, b] = cast(delays.as_chunks::<8>().0[number]);
            let [low, mut high] = halves(
                simd,
                [fma._mm256_fmadd_pd(a, slope, intercept), fma._mm256_fmadd_pd(b, slope, intercept)],
            );
            let mut past_first = avx2._mm256_sub_epi32(high, first);
            if let Some(mask) = mask {
                // The bit under the highest of the exponent tells 1 from 0.
                let [_, of_weights] = halves(simd, cast(mask.as_chunks::<8>().0[number]));
                let counts = avx2._mm256_srai_epi32::<31>(avx2._mm256_slli_epi32::<2>(of_weights));
                (high, past_first) =
                    (avx2._mm256_and_si256(high, counts), avx2._mm256_and_si256(past_first, counts));
            }
            furthest = avx2._mm256_max_epu32(furthest, past_first);
            *starts = cast(avx2._mm256_and_si256(high, avx._mm256_set1_epi32(WHOLE_PART.cast_signed())));
            let from_the_middle =
                avx._mm256_cvtepi32_ps(avx2._mm256_xor_si256(low, avx._mm256_set1_epi32(i32::MIN)));
            *offsets = cast(avx._mm256_mul_ps(from_the_middle, avx._mm256_set1_ps(PER_LOW_BIT)));
        }
        cast::<_, [u32; 8]>(furthest).into_iter().fold(0, u32::max) < self.count
    }

    /// Sets so many `parts` of its factors, to the weights times `scale` and the carrier, which has this `accuracy`.
    #[inline(always)]
    pub(super) fn set_factors<T: Real>(
        &self,
        values: &Values<'_>,
        scale: f64,
        accuracy: f64,
        parts: usize,
        reading: &mut Reading<T>,
    ) {
        let Some(turns) = self.turns else { return reading.set_factors(values.weights, scale, parts) };
        let (bits, mut re, mut im) = (turns.at(values.delays), [0.0; BLOCK], [0.0; BLOCK]);
        (0..BLOCK).for_each(|pixel| re[pixel] = from_the_middle(bits[pixel] as u32));
        cis_of_fractions(&mut re, &mut im, accuracy);
        for pixel in 0..BLOCK {
            let [a, b] = values.weights.map(|part| (scale * part[pixel]) as f32);
            reading.factors[0][pixel] = T::narrow((a * re[pixel] - b * im[pixel]).into());
            reading.factors[1][pixel] = T::narrow((a * im[pixel] + b * re[pixel]).into());
        }
    }

    pub(super) fn has_carrier(&self) -> bool {
        self.turns.is_some()
    }
}

impl Line {
    #[inline(always)]
    fn at(self, delays: &Row<f64>) -> Row<u64> {
        let mut bits = [0; BLOCK];
        (0..BLOCK).for_each(|pixel| bits[pixel] = (self.slope * delays[pixel] + self.intercept).to_bits());
        bits
    }
}

/// The fraction in a `low` half, less ½.
#[inline(always)]
fn from_the_middle(low: u32) -> f32 {
    (low ^ 1 << 31).cast_signed() as f32 * PER_LOW_BIT
}

/// The low halves of eight `doubles`, and the high ones.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn halves(V3 { avx, avx2, .. }: V3, doubles: [__m256d; 2]) -> [__m256i; 2] {
    let [a, b] = cast(doubles);
    let [low, high] = cast([avx._mm256_shuffle_ps::<0x88>(a, b), avx._mm256_shuffle_ps::<0xdd>(a, b)]);
    [avx2._mm256_permute4x64_epi64::<0xd8>(low), avx2._mm256_permute4x64_epi64::<0xd8>(high)]
}

#[cfg(test)]
mod tests {
    use ibf_kernel::{c64, cis, gaussian};

    use super::*;
    use crate::readings::Queues;

    #[test]
    fn rows_are_placed_as_by_plain_arithmetic_or_are_turned_away() {
        let ends =
            |last: f64| Ends { start: -3.0, duration: 2.0, places: [40.0, last], turns: Some([0.3, -900.0]) };
        assert!(Quick::new(ends(FIXED_POINT)).is_none());
        let faults = [-2.0, -3.0 - 1e-9, -1.0 + 1e-9, f64::NAN, f64::INFINITY, -1e300, 1e9];
        for (seed, last) in (0..224).zip([41.0, 5000.0, 1e6, FIXED_POINT - 1.0].into_iter().cycle()) {
            let (noise, quick) = (gaussian(BLOCK, seed), Quick::new(ends(last)).unwrap());
            let mut delays: Row<f64> = std::array::from_fn(|pixel| -2.0 + 0.999 * noise[pixel].re.tanh());
            let (kind, odd) =
                (if seed % 3 == 0 { Weights::One } else { Weights::Mask }, seed as usize % BLOCK);
            let weights: Row<f64> =
                std::array::from_fn(
                    |pixel| if kind == Weights::One || noise[pixel].im > 0.0 { 1.0 } else { -0.0 },
                );
            delays[odd] = faults[seed as usize % faults.len()];
            let values = Values {
                station: 0,
                delays: &delays,
                weights: [&weights, &[0.0; BLOCK]],
                kind,
                highest: None,
                delay_slopes: None,
                weight_slopes: None,
            };
            #[cfg(target_arch = "x86_64")]
            let ways = [quick, Quick { simd: None, ..quick }];
            #[cfg(not(target_arch = "x86_64"))]
            let ways = [quick];
            for way in ways {
                let mut reading = *Queues::<f32>::new(2).next(true);
                let is_placed = way.place(&values, &mut reading);
                assert_eq!(is_placed, delays[odd] == -2.0 || weights[odd] == 0.0, "{seed}");
                way.set_factors(&values, 0.5, 1e-6, 2, &mut reading);
                for pixel in (0..BLOCK).filter(|_| is_placed) {
                    let (share, factor) = (
                        0.5 * (delays[pixel] + 3.0),
                        c64::new(reading.factors[0][pixel].into(), reading.factors[1][pixel].into()),
                    );
                    let place = f64::from(reading.starts[pixel]) + f64::from(reading.offsets[pixel]) + 0.5;
                    if weights[pixel] == 0.0 {
                        assert_eq!((reading.starts[pixel], factor), (SILENCE, c64::ZERO));
                    } else {
                        assert!(
                            (place - 40.0 - share * (last - 40.0)).abs() < 1e-7
                                && (factor - 0.5 * cis(0.3 - 900.3 * share)).norm() < 1e-6
                        );
                    }
                }
            }
        }
    }
}
