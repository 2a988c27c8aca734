//! Goes through the vectors of a batch and the groups of stations.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::pages::Lined;
use ibf_cpu::precision::Real;
use ibf_cpu::{pages, parallel, with_array, with_array_mut};
use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Direction, Error, Operator, ResultValue, Value, Watch, timers,
};

use super::geometry::Geometry;
use super::resampler::Resampler;
use super::sheets::{Packed, size};
use crate::readings::BLOCK;
use crate::spline::{Lanes, Shape};
use crate::sums::{Sums, part};
use crate::tuning::{GROUP_BYTES, LEAST_FRAMES, LONGEST_FRAMES_BYTES, SHEETS};

pub(super) struct Engine<T> {
    pub(super) geometry: Arc<Geometry>,
    pub(super) resampler: Resampler<T>,
    pub(super) sums: Sums<T>,
    /// Whether the fine traces are real.
    pub(super) is_real: bool,
    pub(super) weight_unit: f64,
    /// For each station, whether a pixel may read it.
    pub(super) is_heard: Vec<bool>,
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
            .min(self.geometry.order.len().next_multiple_of(2));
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
        let (all, samples) = (0..self.geometry.order.len(), self.resampler.banks.samples);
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
        let (order, samples, packed) = (&self.geometry.order, self.resampler.banks.coarse, pass.packed);
        let trace = |vector: usize, station: usize| {
            input.slice(part(vector * order.len() + order[station] as usize, samples, &(0..input.len())))
        };
        let sizes: Vec<Vec<f64>> = parallel::map(0..packed.vectors, |vector| {
            (0..order.len())
                .map(|station| if self.is_heard[station] { size(trace(vector, station)) } else { 0.0 })
                .collect()
        });
        let units: Vec<f64> =
            sizes.iter().map(|sizes| sizes.iter().copied().fold(f64::MIN_POSITIVE, f64::max)).collect();
        for (stations, shape) in self.groups(pass) {
            let timer = timers::start("delay: finer traces");
            let sized = |vector: usize, station: usize| {
                (trace(vector, station), sizes[vector][station], units[vector])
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
        let (order, blocks, packed) = (&self.geometry.order, &self.sums.blocks, pass.packed);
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
                let trace = traces[vector * order.len() + order[station] as usize].take();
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
        self.geometry.order.len() * self.resampler.banks.coarse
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
