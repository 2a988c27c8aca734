//! Readings that are kept from one apply to the next.
//!
//! Filling fresh memory is most of the cost of keeping them. So where the tolerance allows, the start and the
//! offset of a reading share one word: the offset is rounded to its lowest bits.

use std::f64::consts::PI;
use std::ops::Range;

use ibf_cpu::precision::Real;
use ibf_kernel::simd::vectorised;

use crate::readings::{BLOCK, Queues, Readings, Row, Sink};
use crate::tuning::{FRESH_BYTE, GAIN_TO_KEEP, OFFSET_ERROR_SHARE};

/// How readings are kept.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packing {
    /// The bits of an offset that shares a word with its start, if it does.
    offset_bits: Option<u32>,
    real_bytes: usize,
    /// What that adds to the error.
    pub(crate) error: f64,
}

impl Packing {
    /// For traces of so many `samples`, with this `highest` frequency in cycles per sample, that are read to this `error`.
    pub(crate) fn new(is_single: bool, samples: usize, highest: f64, error: f64) -> Self {
        let bits = (samples as u32).leading_zeros().min(f32::MANTISSA_DIGITS - 1);
        // Rounding moves a reading by up to half a step.
        let of_rounding = PI * highest / f64::from(1u32 << bits);
        let offset_bits = (is_single && of_rounding <= OFFSET_ERROR_SHARE * error).then_some(bits);
        Self {
            offset_bits,
            real_bytes: if is_single { 4 } else { 8 },
            error: offset_bits.map_or(0.0, |_| of_rounding),
        }
    }

    /// Those of one pair, whose factor has so many `parts`.
    pub(crate) fn bytes(self, parts: f64) -> f64 {
        size_of::<u32>() as f64 + self.real_bytes as f64 * (f64::from(self.offset_bits.is_none()) + parts)
    }
}

/// Whether keeping these `bytes` pays, if it spares so many `passes` that take these `seconds` each.
pub(crate) fn keeping_pays(bytes: f64, passes: f64, seconds: f64) -> bool {
    (passes - 1.0) * seconds > GAIN_TO_KEEP * FRESH_BYTE * bytes
}

/// The readings of one block: those without factors, and those with.
#[derive(Clone)]
pub(crate) struct Kept<T> {
    packing: Packing,
    lists: [List<T>; 2],
}

#[derive(Clone)]
struct List<T> {
    /// They ascend.
    stations: Vec<u32>,
    words: Vec<Row<u32>>,
    /// For each row its offsets, unless they are in the words, and then the parts of its factors.
    reals: Vec<Row<T>>,
}

impl<T: Real> Kept<T> {
    pub(crate) fn new(packing: Packing) -> Self {
        Self {
            packing,
            lists: [(); 2].map(|()| List { stations: Vec::new(), words: Vec::new(), reals: Vec::new() }),
        }
    }

    pub(crate) fn add(&mut self, Readings { rows, parts }: Readings<'_, T>) {
        let (list, bits) = (&mut self.lists[usize::from(parts > 0)], self.packing.offset_bits);
        vectorised(
            #[inline(always)]
            || {
                for row in rows {
                    let mut words = row.starts;
                    if let Some(bits) = bits {
                        let steps = (1u32 << bits) as f32;
                        for (word, offset) in words.iter_mut().zip(&row.offsets) {
                            let step = ((offset.widen() as f32 + 0.5) * steps).floor();
                            let step = if step < steps { step } else { steps - 1.0 };
                            // Adding 2²³ leaves a whole number in the low bits.
                            *word = *word << bits | (step + 8_388_608.0).to_bits() & ((1 << bits) - 1);
                        }
                    } else {
                        list.reals.push(row.offsets);
                    }
                    list.stations.push(row.station);
                    list.words.push(words);
                    list.reals.extend_from_slice(&row.factors[..parts]);
                }
            },
        );
    }

    /// A copy that takes no more memory than it needs. This one is left empty, with its memory.
    pub(crate) fn take(&mut self) -> Self {
        let copy = self.clone();
        for List { stations, words, reals } in &mut self.lists {
            stations.clear();
            words.clear();
            reals.clear();
        }
        copy
    }

    pub(crate) fn bytes(&self) -> usize {
        let of = |list: &List<T>| {
            size_of_val(&list.stations[..]) + size_of_val(&list.words[..]) + size_of_val(&list.reals[..])
        };
        self.lists.iter().map(of).sum()
    }

    /// Gives `sink` the readings of a range of `stations`.
    pub(crate) fn unpack(&self, stations: Range<usize>, queues: &mut Queues<T>, sink: Sink<'_, T>) {
        let bits = self.packing.offset_bits;
        for (has_factors, list) in [false, true].into_iter().zip(&self.lists) {
            let [first, end] = [stations.start, stations.end]
                .map(|end| list.stations.partition_point(|&own| (own as usize) < end));
            let parts = usize::from(has_factors) * queues.parts;
            let per_row = usize::from(bits.is_none()) + parts;
            vectorised(
                #[inline(always)]
                || {
                    for number in first..end {
                        let (row, words) = (queues.next(has_factors), &list.words[number]);
                        let reals = &list.reals[number * per_row..][..per_row];
                        if let Some(bits) = bits {
                            let step = f64::from(1u32 << bits).recip();
                            let (mask, least, step) =
                                ((1u32 << bits) - 1, T::narrow(0.5 * step - 0.5), T::narrow(step));
                            for pixel in 0..BLOCK {
                                row.starts[pixel] = words[pixel] >> bits;
                                row.offsets[pixel] =
                                    T::of_integer((words[pixel] & mask) as i32) * step + least;
                            }
                        } else {
                            (row.starts, row.offsets) = (*words, reals[0]);
                        }
                        for part in 0..parts {
                            row.factors[part] = reals[per_row - parts + part];
                        }
                        queues.push(has_factors, list.stations[number], sink);
                    }
                },
            );
        }
    }
}
