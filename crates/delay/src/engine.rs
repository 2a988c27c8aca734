//! Goes through the groups of stations and the blocks of pixels.

use std::ops::Range;

use ibf_cpu::parallel;
use ibf_cpu::precision::{Real, scale_of};
use ibf_kernel::{
    Application, Control, Direction, Error, MatMut, MatRef, Operator, Points, Watch, c64, timers,
};
use num_complex::Complex;

use crate::curve::along_curve;
use crate::design::Design;
use crate::kept::Kept;
use crate::model::Model;
use crate::readings::{Placer, Readings, Scratch};
use crate::spline::Spline;
use crate::traces::Sampler;
use crate::tuning::{BLOCK, COST_OF_A_TEST, GROUP, MIN_SEGMENT, PIXELS_PER_SAMPLE, VECTORS};

/// From the values at stations and frequencies to the pixels.
pub(crate) struct Engine<T> {
    model: Model,
    design: Design,
    /// The pixels in the order in which they are worked on, and the index of each.
    pixels: Points,
    order: Vec<u32>,
    /// What an exponential may be off by.
    accuracy: f64,
    /// `v`, for each source.
    factors: Vec<c64>,
    sampler: Sampler<T>,
    spline: Spline<T>,
    /// For each group, the readings of each block. It is empty if they are worked out in each apply.
    kept: Vec<Vec<Kept<T>>>,
}

/// Part `number` of those of `size` into which `len` things are cut.
fn part(number: usize, size: usize, len: usize) -> Range<usize> {
    number * size..len.min((number + 1) * size)
}

impl<T: Real> Engine<T> {
    pub(crate) fn new(model: Model, design: Design, factors: Vec<c64>, accuracy: f64) -> Self {
        let (sampler, spline) = (Sampler::new(&design, model.layout.frequencies), Spline::new(design.order));
        let order = along_curve(model.problem.targets().coords());
        let pixels = model.problem.targets().select(&order);
        Self { model, design, pixels, order, accuracy, factors, sampler, spline, kept: Vec::new() }
    }

    /// Works out all readings once, unless they turn out to take more than `most_bytes`. Returns their bytes.
    pub(crate) fn keep_readings(&mut self, most_bytes: f64, control: &Control) -> Result<usize, Error> {
        let _timer = timers::start("delay: keep the delays");
        let (mut kept, mut bytes) = (Vec::new(), 0);
        for group in 0..self.groups() {
            control.report("building", group as f64 / self.groups() as f64)?;
            let readings =
                parallel::map_with(0..self.nrows().div_ceil(BLOCK), Scratch::default, |scratch, block| {
                    Ok(Kept::new(self.readings(group, block, scratch)?, self.design.offset_bits))
                });
            let readings: Vec<Kept<T>> = readings.into_iter().collect::<Result<_, Error>>()?;
            bytes += readings.iter().map(Kept::bytes).sum::<usize>();
            if bytes as f64 > most_bytes {
                return Ok(0);
            }
            kept.push(readings);
        }
        self.kept = kept;
        Ok(bytes)
    }

    fn groups(&self) -> usize {
        self.model.layout.stations.len().div_ceil(GROUP)
    }

    fn stations(&self, group: usize) -> Range<usize> {
        part(group, GROUP, self.model.layout.stations.len())
    }

    fn readings<'a>(
        &'a self,
        group: usize,
        block: usize,
        scratch: &'a mut Scratch<T>,
    ) -> Result<&'a Readings<T>, Error> {
        if let Some(kept) = self.kept.get(group) {
            return Ok(kept[block].readings(&mut scratch.readings));
        }
        let placer = Placer { model: &self.model, design: &self.design, accuracy: self.accuracy };
        let pixels = self.pixels.coords().slice(part(block, BLOCK, self.nrows()));
        placer.place(pixels, self.stations(group), scratch)?;
        Ok(&scratch.readings)
    }

    /// The traces of `group` for each of some `vectors`, all zero.
    fn silent_traces(&self, group: usize, vectors: usize) -> Vec<Vec<Complex<T>>> {
        (0..vectors)
            .map(|_| bytemuck::zeroed_vec(self.stations(group).len() * self.design.samples()))
            .collect()
    }

    fn forward(
        &self,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let (pixels, vectors) = output.shape();
        let value = |source: usize, vector: usize| input[(source, vector)] * self.factors[source];
        let units: Vec<f64> = (0..vectors)
            .map(|vector| scale_of((0..input.nrows()).map(|source| value(source, vector))))
            .collect();
        // Block by block, and in a block vector by vector.
        let mut sums = vec![c64::ZERO; pixels.next_multiple_of(BLOCK) * vectors];
        let mut traces = self.silent_traces(0, vectors);
        for group in 0..self.groups() {
            watch.poll(group, COST_OF_A_TEST * GROUP * self.design.samples())?;
            for (vector, traces) in traces.iter_mut().enumerate() {
                let stations = traces
                    .chunks_mut(self.design.samples())
                    .zip(&self.model.layout.stations[self.stations(group)]);
                parallel::map_with(stations, Vec::new, |buffer, (trace, sources)| {
                    let scaled = |&(source, frequency): &(u32, u32)| {
                        (frequency, value(source as usize, vector) / units[vector])
                    };
                    self.sampler.sample(sources.iter().map(scaled), trace, buffer);
                });
            }
            let blocks = sums.chunks_mut(BLOCK * vectors).enumerate();
            let outcomes = parallel::map_with(blocks, Scratch::default, |scratch, (block, sums)| {
                watch.poll(group * pixels.div_ceil(BLOCK) + block, BLOCK * GROUP)?;
                let readings = self.readings(group, block, scratch)?;
                for (traces, sums) in traces.iter().zip(sums.chunks_mut(BLOCK)) {
                    self.spline.read(readings, bytemuck::cast_slice(traces), sums);
                }
                Ok(())
            });
            outcomes.into_iter().collect::<Result<(), Error>>()?;
        }
        for (vector, unit) in units.iter().enumerate() {
            let sums = sums.chunks(BLOCK).skip(vector).step_by(vectors).flatten();
            for (&pixel, sum) in self.order.iter().zip(sums) {
                output[(pixel as usize, vector)] = sum * unit * self.model.weight_unit;
            }
        }
        Ok(())
    }

    fn adjoint(
        &self,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let units: Vec<f64> = input.col_iter().map(|values| scale_of(values.iter().copied())).collect();
        let scaled = |(vector, unit): (usize, &f64)| {
            self.order.iter().map(|&pixel| input[(pixel as usize, vector)] / unit).collect()
        };
        let pixels: Vec<Vec<c64>> = units.iter().enumerate().map(scaled).collect();
        let blocks = input.nrows().div_ceil(BLOCK);
        let per_segment = MIN_SEGMENT.max(PIXELS_PER_SAMPLE * self.design.samples()).div_ceil(BLOCK);
        let segments = blocks.div_ceil(per_segment);
        let of_group = |group: usize| {
            let parts = parallel::map(0..segments, |segment| {
                watch.poll(group * segments + segment, per_segment * BLOCK * GROUP)?;
                self.spectra(group, part(segment, per_segment, blocks), &pixels)
            });
            let add = |mut sums: Vec<Vec<c64>>, more: Vec<Vec<c64>>| {
                sums.iter_mut().flatten().zip(more.iter().flatten()).for_each(|(sum, term)| *sum += term);
                sums
            };
            Ok(parts
                .into_iter()
                .collect::<Result<Vec<_>, Error>>()?
                .into_iter()
                .reduce(add)
                .unwrap_or_default())
        };
        let spectra =
            parallel::map(0..self.groups(), of_group).into_iter().collect::<Result<Vec<_>, Error>>()?;
        for (group, spectra) in spectra.iter().enumerate() {
            let stations = &self.model.layout.stations[self.stations(group)];
            for (vector, spectra) in spectra.chunks(stations.len()).enumerate() {
                for (sources, spectrum) in stations.iter().zip(spectra) {
                    for &(source, frequency) in sources {
                        let value = spectrum[frequency as usize] * self.factors[source as usize].conj();
                        output[(source as usize, vector)] = value * self.model.weight_unit * units[vector];
                    }
                }
            }
        }
        Ok(())
    }

    /// For each vector of `pixels` and then each station of `group`, what some `blocks` add to its frequencies.
    fn spectra(
        &self,
        group: usize,
        blocks: Range<usize>,
        pixels: &[Vec<c64>],
    ) -> Result<Vec<Vec<c64>>, Error> {
        let (mut traces, mut scratch) = (self.silent_traces(group, pixels.len()), Scratch::default());
        for block in blocks {
            let readings = self.readings(group, block, &mut scratch)?;
            for (traces, pixels) in traces.iter_mut().zip(pixels) {
                self.spline.write(readings, &pixels[block * BLOCK..], bytemuck::cast_slice_mut(traces));
            }
        }
        let mut buffer = Vec::new();
        let each = traces.iter().flat_map(|traces| traces.chunks(self.design.samples()));
        Ok(each.map(|trace| self.sampler.spectrum(trace, &mut buffer)).collect())
    }
}

impl<T: Real> Operator for Engine<T> {
    fn nrows(&self) -> usize {
        self.model.problem.targets().len()
    }

    fn ncols(&self) -> usize {
        self.model.problem.sources().len()
    }

    fn run(
        &self,
        Application { direction, input, mut output, watch, .. }: Application<'_>,
    ) -> Result<(), Error> {
        let _timer = timers::start("delay: sums");
        for first in (0..input.ncols()).step_by(VECTORS) {
            let count = VECTORS.min(input.ncols() - first);
            let (input, output) = (input.subcols(first, count), output.as_mut().subcols_mut(first, count));
            match direction {
                Direction::Forward => self.forward(input, output, watch)?,
                Direction::Adjoint => self.adjoint(input, output, watch)?,
            }
        }
        Ok(())
    }
}
