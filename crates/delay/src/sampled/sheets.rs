//! Between the caller's traces and the [sheets](crate::sums) of a group of stations.

use std::ops::Range;

use ibf_cpu::pages::Lined;
use ibf_cpu::precision::{Real, power_of_two_near};
use ibf_cpu::{parallel, with_array, with_array_mut};
use ibf_kernel::simd::vectorised;
use ibf_kernel::{Array, ArrayMut, ResultValue, Value, c64};
use num_complex::Complex;

use super::resampler::{Lines, Places, Resampler};
use crate::blocks::Slot;
use crate::readings::BLOCK;
use crate::spline::{FRAMES, Lanes};

/// How some vectors lie in sheets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Packed {
    pub(super) lanes: Lanes,
    /// Whether the fine traces are real, so that two share a line.
    pub(super) is_real: bool,
    pub(super) vectors: usize,
}

/// One trace in the lines of a task.
#[derive(Clone, Copy)]
struct Trace {
    vector: usize,
    /// Its station's place in the order of the work.
    station: usize,
}

/// The traces that are resampled together. The first half of each line has one, and the second if they are real.
struct Task<'a, T> {
    traces: Vec<Trace>,
    fine: &'a mut [T],
}

/// A power of two near the largest of `values`, or 0 if all are.
pub(super) fn size(values: Array<'_>) -> f64 {
    fn largest<T: Real, V: Value>(values: &[V]) -> f64 {
        let (parts, mut largest) = (bytemuck::cast_slice::<V, T>(values), [T::zero(); 8]);
        for some in parts.chunks(8) {
            largest
                .iter_mut()
                .zip(some)
                .for_each(|(most, part)| *most = if part.abs() > *most { part.abs() } else { *most });
        }
        largest.into_iter().fold(0.0, |most, part| part.widen().max(most))
    }
    let largest = match values {
        Array::C64(values) => largest::<f64, _>(values),
        Array::C32(values) => largest::<f32, _>(values),
        Array::F64(values) => largest::<f64, _>(values),
        Array::F32(values) => largest::<f32, _>(values),
        Array::I16(values) => values.iter().map(|value| value.unsigned_abs()).max().unwrap_or(0).into(),
    };
    if largest > 0.0 { power_of_two_near(largest) } else { 0.0 }
}

/// Puts the samples of all `lines` of a sheet, times their `scales`, side by side at these `places`.
fn interleave<T: Real>(lines: &[Complex<T>], places: Places, scales: &[[T; 2]; FRAMES], fine: &mut [T]) {
    let (len, fine) = (lines.len() / FRAMES, fine.as_chunks_mut::<2>().0.as_chunks_mut::<FRAMES>().0);
    let lines: [&[Complex<T>]; FRAMES] = std::array::from_fn(|line| &lines[line * len..][..places.len()]);
    vectorised(
        #[inline(always)]
        || {
            for (own, place) in (0..places.len()).zip(places) {
                fine[place] = std::array::from_fn(|line| {
                    [lines[line][own].re * scales[line][0], lines[line][own].im * scales[line][1]]
                });
            }
        },
    );
}

impl Packed {
    fn per_line(self) -> usize {
        1 + usize::from(self.is_real)
    }

    pub(super) fn per_sheet(self) -> usize {
        if self.lanes == Lanes::Frames { FRAMES * self.per_line() } else { 1 }
    }

    pub(super) fn sheets(self) -> usize {
        self.vectors.div_ceil(self.per_sheet())
    }

    /// Where a `vector` lies among the pixels.
    pub(super) fn slot(self, vector: usize) -> Slot {
        let (per_pixel, lane) = (self.lanes.reals(), vector % self.per_sheet() * 2 / self.per_line());
        let first = vector / self.per_sheet() * BLOCK * per_pixel + lane;
        Slot { per_block: self.sheets() * BLOCK * per_pixel, per_pixel, first, is_real: self.is_real }
    }

    fn tasks<'a, T: Real>(
        self,
        stations: &Range<usize>,
        samples: usize,
        sheets: &'a mut [Lined<T>],
    ) -> Vec<Task<'a, T>> {
        let (per_station, together) =
            (samples * self.lanes.reals(), 1 + usize::from(self.lanes == Lanes::Real));
        let mut tasks = Vec::new();
        for (number, sheet) in sheets.iter_mut().enumerate() {
            let vectors = number * self.per_sheet()..self.vectors.min((number + 1) * self.per_sheet());
            for (first, fine) in
                stations.clone().step_by(together).zip(sheet.chunks_mut(together * per_station))
            {
                let of_station = |station| vectors.clone().map(move |vector| Trace { vector, station });
                tasks.push(Task {
                    traces: (first..stations.end.min(first + together)).flat_map(of_station).collect(),
                    fine,
                });
            }
        }
        tasks
    }

    /// Calls `visit` with each of `count` lines' samples at `places` and the place of its real and its imaginary part in a task.
    #[inline(always)]
    fn for_samples(
        self,
        places: Places,
        count: usize,
        [len, samples]: [usize; 2],
        mut visit: impl FnMut(usize, usize, [usize; 2]),
    ) {
        match self.lanes {
            Lanes::Real => {
                places.enumerate().for_each(|(own, place)| visit(0, own, [place, samples + place]))
            }
            Lanes::Complex => {
                places.enumerate().for_each(|(own, place)| visit(0, own, [2 * place, 2 * place + 1]))
            }
            Lanes::Frames => places.enumerate().for_each(|(own, place)| {
                (0..count).for_each(|line| {
                    visit(line, line * len + own, [0, 1].map(|part| 2 * (FRAMES * place + line) + part))
                });
            }),
        }
    }

    /// Fills the `sheets` of these `stations`, which have room for an even number. `trace` gives the samples of a vector
    /// at a station, their [`size`], and the unit of the vector.
    pub(super) fn fill<'a, T: Real>(
        self,
        resampler: &Resampler<T>,
        stations: &Range<usize>,
        trace: &(dyn Fn(usize, usize) -> (Array<'a>, f64, f64) + Sync),
        sheets: &mut [Lined<T>],
    ) {
        let (per_line, lens) = (self.per_line(), [resampler.len(), resampler.banks.samples]);
        parallel::map_with(
            self.tasks(stations, lens[1], sheets),
            Lines::default,
            |lines, Task { traces, fine }| {
                // Each trace is resampled at its own size, so that none drowns in the rounding of its partner.
                let mut scales = [[T::zero(); 2]; FRAMES];
                for (number, own) in traces.iter().enumerate() {
                    let (_, size, unit) = trace(own.vector, own.station);
                    scales[number / per_line][number % per_line..].fill(T::narrow(size / unit));
                }
                if scales.as_flattened().iter().all(|scale| scale.is_zero()) {
                    return bytemuck::fill_zeroes(fine);
                }
                let load = &mut |number: usize, line: &mut [Complex<T>]| {
                    for (half, own) in traces[number * per_line..].iter().take(per_line).enumerate() {
                        let (values, size, _) = trace(own.vector, own.station);
                        let (scale, slots) = (if size > 0.0 { size.recip() } else { 0.0 }, line.iter_mut());
                        with_array!(values, |values| {
                            let scaled = values
                                .iter()
                                .map(|value| ibf_cpu::precision::narrow::<T>(value.widened() * scale));
                            match half {
                                0 => slots.zip(scaled).for_each(|(slot, value)| *slot = value),
                                _ => slots.zip(scaled).for_each(|(slot, value)| slot.im = value.re),
                            }
                        });
                    }
                };
                let count = traces.len().div_ceil(per_line);
                resampler.finer(count, lines, load, &mut |places, lines| {
                    if self.lanes == Lanes::Frames && count == FRAMES {
                        return interleave(lines, places, &scales, fine);
                    }
                    self.for_samples(places, count, lens, |line, own, [re, im]| {
                        (fine[re], fine[im]) =
                            (lines[own].re * scales[line][0], lines[own].im * scales[line][1]);
                    });
                });
            },
        );
    }

    /// The conjugate transpose of that. `trace` gives the place for the samples of a vector at a station, and their unit.
    pub(super) fn drain<'a, T: Real>(
        self,
        resampler: &Resampler<T>,
        stations: &Range<usize>,
        sheets: &mut [Lined<T>],
        trace: &mut dyn FnMut(usize, usize) -> (ArrayMut<'a>, f64),
    ) {
        let (per_line, lens) = (self.per_line(), [resampler.len(), resampler.banks.samples]);
        let tasks = self.tasks(stations, lens[1], sheets).into_iter();
        let tasks = tasks.map(|task| {
            (task.traces.iter().map(|own| trace(own.vector, own.station)).collect::<Vec<_>>(), task.fine)
        });
        parallel::map_with(tasks, Lines::default, |lines, (mut results, fine)| {
            // A trace that nothing reads stays exactly zero, whatever the rounding of its partner.
            let (count, heard) =
                (results.len().div_ceil(per_line), std::cell::RefCell::new([[false; 2]; FRAMES]));
            let load = &mut |places, lines: &mut [Complex<T>]| {
                let heard = &mut *heard.borrow_mut();
                self.for_samples(places, count, lens, |line, own, [re, im]| {
                    lines[own] = Complex::new(fine[re], fine[im]);
                    heard[line][0] |= !fine[re].is_zero();
                    heard[line][1] |= !fine[im].is_zero();
                });
            };
            resampler.coarser(count, lines, load, &mut |number, line| {
                for (half, (result, unit)) in
                    results[number * per_line..].iter_mut().take(per_line).enumerate()
                {
                    let unit = if self.is_real && !heard.borrow()[number][half] { 0.0 } else { *unit };
                    let of = |value: &Complex<T>| match (self.is_real, half) {
                        (false, _) => c64::new(value.re.widen(), value.im.widen()),
                        (true, 0) => value.re.widen().into(),
                        (true, _) => value.im.widen().into(),
                    };
                    with_array_mut!(result, |slots| {
                        slots
                            .iter_mut()
                            .zip(line)
                            .for_each(|(slot, value)| *slot = ResultValue::nearest(of(value) * unit));
                    });
                }
            });
        });
    }
}
