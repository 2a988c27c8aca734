//! Goes through the vectors of a batch and the groups of stations.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::pages::Lined;
use ibf_cpu::precision::Real;
use ibf_cpu::{pages, parallel, sort, with_array, with_array_mut};
use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Direction, Error, Operator, ResultValue, Value, Watch, timers,
};

use super::geometry::Geometry;
use super::resampler::Resampler;
use super::sheets::{Packed, size};
use crate::readings::BLOCK;
use crate::spline::{Lanes, Shape};
use crate::sums::{Sums, part};
use crate::tuning::{GROUP_BYTES, INSTALMENT_BYTES, LEAST_FRAMES, LONGEST_FRAMES_BYTES, SHEETS};

pub(super) struct Engine<T> {
    pub(super) geometry: Arc<Geometry>,
    pub(super) resampler: Arc<Resampler<T>>,
    pub(super) sums: Arc<Sums<T>>,
    /// Whether the fine traces are real.
    pub(super) is_real: bool,
    pub(super) weight_unit: f64,
    /// For each station, whether a pixel may read it.
    pub(super) is_heard: Arc<[bool]>,
    /// The stations that it sums, as places in the order of the work, and where the trace of each lies in a vector.
    pub(super) stations: Range<usize>,
    pub(super) slots: Vec<u32>,
}

/// The sum over some of the stations. The sums of all instalments add up to the image.
pub struct Instalment {
    /// Their indices, ascending, which is the order of their traces.
    pub stations: Vec<u32>,
    pub operator: Arc<dyn Operator>,
}

/// The stations of a group, if the fine traces of each take so many `bytes`: a power of two, so that it is one part of their order.
pub(super) fn group_size(bytes: usize) -> usize {
    1 << (GROUP_BYTES / bytes).max(2).ilog2()
}

/// The memory of one pass over the stations.
struct Pass<T> {
    packed: Packed,
    group: usize,
    sheets: Vec<Lined<T>>,
    pixels: Vec<T>,
}

impl<T: Real> Engine<T> {
    /// The same sum for a caller who has only some traces at a time. Stations that no pixel reads are mostly left out.
    pub(super) fn instalments(&self) -> Vec<Instalment> {
        let per_trace = self.resampler.banks.coarse * size_of::<f64>() * if self.is_real { 1 } else { 2 };
        let (size, order) = (1 << (INSTALMENT_BYTES / per_trace).max(2).ilog2(), &self.geometry.order);
        let instalment = |own: Range<usize>| {
            let mut stations = order[own.clone()].to_vec();
            sort::indices(&mut stations);
            let slot = |station: &u32| stations.partition_point(|other| other < station) as u32;
            let Self { geometry, resampler, sums, is_heard, .. } = self;
            let engine = Self {
                geometry: geometry.clone(),
                resampler: resampler.clone(),
                sums: sums.clone(),
                is_heard: is_heard.clone(),
                slots: order[own.clone()].iter().map(slot).collect(),
                stations: own,
                ..*self
            };
            Instalment { stations, operator: Arc::new(engine) }
        };
        let parts = (0..self.stations.len().div_ceil(size)).map(|number| part(number, size, &self.stations));
        parts.filter(|own| self.is_heard[own.clone()].contains(&true)).map(instalment).collect()
    }

    /// The number of the trace that a `vector` has at a `station`.
    fn trace(&self, vector: usize, station: usize) -> usize {
        vector * self.slots.len() + self.slots[station - self.stations.start] as usize
    }

    /// The way to take the first of so many `vectors`.
    fn packed(&self, vectors: usize) -> Packed {
        let is_short =
            Lanes::Frames.reals() * size_of::<T>() * self.resampler.banks.samples <= LONGEST_FRAMES_BYTES;
        let alone = if self.is_real { Lanes::Real } else { Lanes::Complex };
        let lanes = if vectors >= LEAST_FRAMES && is_short { Lanes::Frames } else { alone };
        let packed = Packed { lanes, is_real: self.is_real, vectors };
        // Readings that are kept gain little from being shared, and fewer sheets stay in the cache.
        Packed {
            vectors: vectors.min(packed.per_sheet() * if self.sums.are_kept() { 1 } else { SHEETS }),
            ..packed
        }
    }

    fn pass(&self, packed: Packed) -> Pass<T> {
        let per_station = self.resampler.banks.samples * packed.lanes.reals();
        let group = group_size(size_of::<T>() * per_station * packed.sheets())
            .min(self.stations.len().next_multiple_of(2));
        let sheets = (0..packed.sheets()).map(|_| Lined::zeros(group * per_station)).collect();
        Pass {
            packed,
            group,
            sheets,
            pixels: pages::zeros(self.sums.blocks.len() * packed.sheets() * BLOCK * packed.lanes.reals()),
        }
    }

    fn groups(
        &self,
        &Pass { packed, group, .. }: &Pass<T>,
    ) -> impl Iterator<Item = (Range<usize>, Shape)> + use<T> {
        let (all, samples) = (self.stations.clone(), self.resampler.banks.samples);
        let groups = (0..all.len().div_ceil(group)).map(move |number| part(number, group, &all));
        groups.map(move |stations| {
            (stations.clone(), Shape { lanes: packed.lanes, first_station: stations.start, samples })
        })
    }

    fn forward(
        &self,
        pass: &mut Pass<T>,
        input: Array<'_>,
        output: ArrayMut<'_>,
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let (samples, packed) = (self.resampler.banks.coarse, pass.packed);
        let trace = |vector: usize, station: usize| {
            input.slice(part(self.trace(vector, station), samples, &(0..input.len())))
        };
        let sizes: Vec<Vec<f64>> = parallel::map(0..packed.vectors, |vector| {
            self.stations
                .clone()
                .map(|station| if self.is_heard[station] { size(trace(vector, station)) } else { 0.0 })
                .collect()
        });
        let units: Vec<f64> =
            sizes.iter().map(|sizes| sizes.iter().copied().fold(f64::MIN_POSITIVE, f64::max)).collect();
        for (stations, shape) in self.groups(pass) {
            let timer = timers::start("delay: finer traces");
            let sized = |vector: usize, station: usize| {
                (trace(vector, station), sizes[vector][station - self.stations.start], units[vector])
            };
            packed.fill(&self.resampler, &stations, &sized, &mut pass.sheets);
            drop(timer);
            let _timer = timers::start("delay: sums");
            self.sums.read(stations, shape, &pass.sheets, &mut pass.pixels, watch)?;
        }
        let (blocks, mut images): (_, Vec<_>) = (&self.sums.blocks, output.chunks(self.nrows()).collect());
        for block in 0..blocks.len() {
            for (vector, image) in images.iter_mut().enumerate() {
                with_array_mut!(image, |image| blocks.scatter(
                    block,
                    &pass.pixels,
                    packed.slot(vector),
                    |pixel, sum| {
                        image[pixel] = ResultValue::nearest(sum * units[vector] * self.weight_unit);
                    }
                ));
            }
        }
        Ok(())
    }

    fn adjoint(
        &self,
        pass: &mut Pass<T>,
        input: Array<'_>,
        output: ArrayMut<'_>,
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let (blocks, packed) = (&self.sums.blocks, pass.packed);
        let units: Vec<f64> =
            input.chunks(self.nrows()).map(|image| size(image).max(f64::MIN_POSITIVE)).collect();
        for block in 0..blocks.len() {
            for (vector, image) in input.chunks(self.nrows()).enumerate() {
                let scale = units[vector].recip();
                with_array!(image, |image| blocks.gather(
                    block,
                    |pixel| image[pixel].widened() * scale,
                    packed.slot(vector),
                    &mut pass.pixels
                ));
            }
        }
        let mut traces: Vec<_> = output.chunks(self.resampler.banks.coarse).map(Some).collect();
        for (stations, shape) in self.groups(pass) {
            let timer = timers::start("delay: sums");
            self.sums.write(stations.clone(), shape, &pass.pixels, &mut pass.sheets, watch)?;
            drop(timer);
            let _timer = timers::start("delay: finer traces");
            packed.drain(&self.resampler, &stations, &mut pass.sheets, &mut |vector, station| {
                let trace = traces[self.trace(vector, station)].take();
                (trace.expect("each is written once"), units[vector] * self.weight_unit)
            });
        }
        Ok(())
    }
}

impl<T: Real> Operator for Engine<T> {
    fn nrows(&self) -> usize {
        self.geometry.problem.targets().len()
    }

    fn ncols(&self) -> usize {
        self.stations.len() * self.resampler.banks.coarse
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        application.as_arrays_for(self)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        let (lengths, Arrays { direction, mut input, mut output, watch }) = (arrays.lengths(self), arrays);
        let mut earlier: Option<Pass<T>> = None;
        while !input.is_empty() {
            let packed = self.packed(input.len() / lengths.read);
            let mut pass = earlier.take().filter(|pass| pass.packed == packed).map_or_else(
                || self.pass(packed),
                |mut pass| {
                    bytemuck::fill_zeroes(&mut pass.pixels);
                    pass
                },
            );
            let (own, results) = (
                input.slice(0..packed.vectors * lengths.read),
                output.take_front(packed.vectors * lengths.written),
            );
            match direction {
                Direction::Forward => self.forward(&mut pass, own, results, watch)?,
                Direction::Adjoint => self.adjoint(&mut pass, own, results, watch)?,
            }
            (input, earlier) = (input.slice(own.len()..input.len()), Some(pass));
        }
        Ok(())
    }
}
