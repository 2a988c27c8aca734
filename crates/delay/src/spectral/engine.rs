//! Goes through the groups of stations.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_cpu::precision::{Real, scale_of};
use ibf_kernel::{Application, Direction, Error, MatMut, MatRef, Operator, Watch, c64, timers};
use num_complex::Complex;

use super::placer::Geometry;
use super::traces::Sampler;
use crate::blocks::{Blocks, Slot};
use crate::order::compact;
use crate::readings::BLOCK;
use crate::spline::{Lanes, Shape};
use crate::sums::{Sums, part};
use crate::tuning::{COST_OF_A_TEST, GROUP, VECTORS};

/// From the values at stations and frequencies to the pixels.
pub(super) struct Engine<T> {
    geometry: Arc<Geometry>,
    /// `v`, for each source.
    factors: Vec<c64>,
    sampler: Sampler<T>,
    pub(super) sums: Sums<T>,
}

impl<T: Real> Engine<T> {
    pub(super) fn new(geometry: Geometry, factors: Vec<c64>) -> Self {
        let (order, geometry) = (geometry.design.order, Arc::new(geometry));
        let (sampler, pixels) = (
            Sampler::new(&geometry.design, geometry.model.layout.frequencies),
            geometry.model.problem.targets().coords(),
        );
        let sums = Sums::new(Blocks::new(pixels, compact(pixels, BLOCK)).into(), geometry.clone(), order, 2);
        Self { geometry, factors, sampler, sums }
    }

    fn groups(&self) -> impl Iterator<Item = (Range<usize>, Shape)> {
        let (all, samples) = (0..self.geometry.model.layout.stations.len(), self.geometry.design.samples());
        let groups = (0..all.len().div_ceil(GROUP)).map(move |group| part(group, GROUP, &all));
        groups.map(move |stations| {
            (stations.clone(), Shape { lanes: Lanes::Complex, first_station: stations.start, samples })
        })
    }

    /// Room for so many `vectors`: their sheets, and their values at the pixels.
    fn zeros(&self, vectors: usize) -> (Vec<Vec<T>>, Vec<T>) {
        let samples = GROUP.min(self.geometry.model.layout.stations.len()) * self.geometry.design.samples();
        (
            (0..vectors).map(|_| bytemuck::zeroed_vec(2 * samples)).collect(),
            bytemuck::zeroed_vec(self.sums.blocks.len() * vectors * 2 * BLOCK),
        )
    }

    fn slot(vector: usize, vectors: usize) -> Slot {
        Slot { per_block: vectors * 2 * BLOCK, per_pixel: 2, first: vector * 2 * BLOCK, is_real: false }
    }

    /// Each trace of a `sheet` without its silence, and the sources of its station.
    fn traces<'a>(
        &'a self,
        sheet: &'a mut [T],
        stations: Range<usize>,
    ) -> impl Iterator<Item = (&'a mut [Complex<T>], &'a Vec<(u32, u32)>)> {
        let Geometry { model, design, .. } = &*self.geometry;
        let traces = bytemuck::cast_slice_mut(sheet).chunks_mut(design.samples());
        traces.map(|trace| &mut trace[design.order..]).zip(&model.layout.stations[stations])
    }

    fn forward(
        &self,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let vectors = input.ncols();
        let value = |source: usize, vector: usize| input[(source, vector)] * self.factors[source];
        let units: Vec<f64> = (0..vectors)
            .map(|vector| scale_of((0..input.nrows()).map(|source| value(source, vector))))
            .collect();
        let (mut sheets, mut pixels) = self.zeros(vectors);
        for (group, (stations, shape)) in self.groups().enumerate() {
            watch.poll(group, GROUP * (COST_OF_A_TEST * shape.samples + self.nrows()))?;
            for (vector, sheet) in sheets.iter_mut().enumerate() {
                parallel::map_with(
                    self.traces(sheet, stations.clone()),
                    Vec::new,
                    |buffer, (trace, sources)| {
                        let scaled = |&(source, frequency): &(u32, u32)| {
                            (frequency, value(source as usize, vector) / units[vector])
                        };
                        self.sampler.sample(sources.iter().map(scaled), trace, buffer);
                    },
                );
            }
            self.sums.read(stations, shape, &sheets, &mut pixels, watch)?;
        }
        for (vector, unit) in units.iter().enumerate() {
            for block in 0..self.sums.blocks.len() {
                self.sums.blocks.scatter(block, &pixels, Self::slot(vector, vectors), |pixel, sum| {
                    output[(pixel, vector)] = sum * unit * self.geometry.model.weight_unit;
                });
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
        let (mut sheets, mut pixels) = self.zeros(units.len());
        for (vector, unit) in units.iter().enumerate() {
            for block in 0..self.sums.blocks.len() {
                self.sums.blocks.gather(
                    block,
                    |pixel| input[(pixel, vector)] / unit,
                    Self::slot(vector, units.len()),
                    &mut pixels,
                );
            }
        }
        for (group, (stations, shape)) in self.groups().enumerate() {
            watch.poll(group, GROUP * (COST_OF_A_TEST * shape.samples + self.ncols()))?;
            self.sums.write(stations.clone(), shape, &pixels, &mut sheets, watch)?;
            for (vector, sheet) in sheets.iter_mut().enumerate() {
                let spectra = parallel::map_with(
                    self.traces(sheet, stations.clone()),
                    Vec::new,
                    |buffer, (trace, sources)| (self.sampler.spectrum(trace, buffer), sources),
                );
                for (spectrum, sources) in spectra {
                    for &(source, frequency) in sources {
                        let value = spectrum[frequency as usize] * self.factors[source as usize].conj();
                        output[(source as usize, vector)] =
                            value * self.geometry.model.weight_unit * units[vector];
                    }
                }
            }
        }
        Ok(())
    }
}

impl<T: Real> Operator for Engine<T> {
    fn nrows(&self) -> usize {
        self.geometry.model.problem.targets().len()
    }

    fn ncols(&self) -> usize {
        self.geometry.model.problem.sources().len()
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
