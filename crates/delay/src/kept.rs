//! Readings that are kept from one apply to the next.
//!
//! Filling fresh memory is most of the cost of keeping them. So where the tolerance allows, the start and the
//! offset of a reading share one word: the offset is rounded to its lowest bits.

use ibf_cpu::precision::Real;
use ibf_kernel::simd::vectorised;

use crate::readings::Readings;

pub(crate) struct Kept<T> {
    /// If the words are shared, its starts hold them and it has no offsets.
    readings: Readings<T>,
    offset_bits: Option<u32>,
}

impl<T: Real> Kept<T> {
    pub(crate) fn new(readings: &Readings<T>, offset_bits: Option<u32>) -> Self {
        let Some(bits) = offset_bits else { return Self { readings: readings.clone(), offset_bits } };
        let steps = f64::from(1u32 << bits);
        let mut starts = readings.starts.clone();
        vectorised(
            #[inline(always)]
            || {
                for (word, offset) in starts.iter_mut().zip(&readings.offsets) {
                    let step = ((offset.widen() + 0.5) * steps).floor().min(steps - 1.0);
                    *word = (*word / 2) << bits | crate::readings::whole(step);
                }
            },
        );
        let (ends, factors) = (readings.ends.clone(), readings.factors.clone());
        Self { readings: Readings { ends, starts, offsets: Vec::new(), factors }, offset_bits }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.readings.bytes()
    }

    /// The readings, unpacked into `spare` if need be.
    pub(crate) fn readings<'a>(&'a self, spare: &'a mut Readings<T>) -> &'a Readings<T> {
        let Some(bits) = self.offset_bits else { return &self.readings };
        let words = &self.readings.starts;
        spare.ends.clone_from(&self.readings.ends);
        spare.factors.clone_from(&self.readings.factors);
        spare.starts.resize(words.len(), 0);
        spare.offsets.resize(words.len(), T::zero());
        let step = f64::from(1u32 << bits).recip();
        let (mask, first, step) = ((1u32 << bits) - 1, T::narrow(0.5 * step - 0.5), T::narrow(step));
        vectorised(
            #[inline(always)]
            || {
                for ((start, offset), &word) in spare.starts.iter_mut().zip(&mut spare.offsets).zip(words) {
                    *start = (word >> bits).wrapping_mul(2);
                    *offset = T::of_integer((word & mask) as i32) * step + first;
                }
            },
        );
        spare
    }
}
