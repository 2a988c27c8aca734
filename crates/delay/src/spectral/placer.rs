//! Where each pixel of a block reads the traces of some stations.

use std::ops::Range;

use ibf_cpu::precision::Real;
use ibf_kernel::rows::MAX_ROWS;
use ibf_kernel::simd::{all_finite, vectorised};
use ibf_kernel::{Coords, Error, c64, cis_in_place};

use super::design::Design;
use super::model::{Model, Pairs};
use crate::readings::{BLOCK, Queues, Row, Sink, Weights};
use crate::sums::{Placer, Places, part};

pub(super) struct Geometry {
    pub(super) model: Model,
    pub(super) design: Design,
    /// What an exponential may be off by.
    pub(super) accuracy: f64,
}

impl<T: Real> Places<T> for Geometry {
    fn placer(&self) -> Box<dyn Placer<T> + '_> {
        Box::new((self, Pairs::default()))
    }
}

impl<T: Real> Placer<T> for (&Geometry, Pairs) {
    fn place(
        &mut self,
        pixels: Coords<'_>,
        stations: Range<usize>,
        queues: &mut Queues<T>,
        sink: Sink<'_, T>,
    ) -> Result<(), Error> {
        let (geometry, pairs) = self;
        for stations in (0..stations.len().div_ceil(MAX_ROWS)).map(|batch| part(batch, MAX_ROWS, &stations)) {
            geometry.model.evaluate(pixels, stations.clone(), pairs);
            let are_finite = vectorised(
                #[inline(always)]
                || {
                    let mut are_finite = true;
                    for (row, station) in stations.clone().enumerate() {
                        are_finite = are_finite && geometry.row(pairs, row, station as u32, queues, sink);
                    }
                    are_finite
                },
            );
            if !are_finite {
                return Err(geometry.model.not_finite(pixels, stations));
            }
        }
        Ok(())
    }
}

impl Geometry {
    /// Pushes one `row` of `pairs`. Returns whether it is finite.
    #[inline(always)]
    fn row<T: Real>(
        &self,
        pairs: &Pairs,
        row: usize,
        station: u32,
        queues: &mut Queues<T>,
        sink: Sink<'_, T>,
    ) -> bool {
        let [re, im] = Weights::row(&pairs.weights, row);
        let kind = if pairs.weights[0].is_empty() { Weights::One } else { Weights::of(re, Some(im)) };
        if matches!(kind, Weights::Zero | Weights::NotFinite) {
            return kind == Weights::Zero;
        }
        let Design { start, period, cells, order, is_baseband, .. } = self.design;
        let rate = period as f64 * self.model.layout.frequencies.step();
        let (delays, scale) = (&pairs.delays.as_chunks::<BLOCK>().0[row], self.model.weight_unit.recip());
        let counts = |pixel: usize| (re[pixel] != 0.0) | (im[pixel] != 0.0);
        if !is_baseband {
            let has_factors = kind.are_factors() || scale != 1.0;
            let (reading, mut all_inside) = (queues.next(has_factors), true);
            for pixel in 0..BLOCK {
                let place = (delays[pixel] - start) * rate;
                all_inside &= !counts(pixel) | ((place >= 0.0) & (place < cells as f64));
                reading.set(pixel, place + order as f64, counts(pixel));
            }
            if all_inside {
                if has_factors {
                    reading.set_factors([re, im], scale, 2);
                }
                queues.push(has_factors, station, sink);
                return true;
            }
        }
        let Wrapped { delays, factors } = self.wrap(&pairs.phases.as_chunks().0[row], delays, [re, im]);
        let reading = queues.next(true);
        for pixel in 0..BLOCK {
            reading.set(pixel, (delays[pixel] * rate).min(period as f64) + order as f64, counts(pixel));
        }
        reading.set_factors(factors.each_ref(), scale, 2);
        let is_finite = all_finite(factors.as_flattened());
        if is_finite {
            queues.push(true, station, sink);
        }
        is_finite
    }

    /// Moves each delay into the first period.
    #[inline(always)]
    fn wrap(&self, phases: &Row<f64>, delays: &Row<f64>, [a, b]: [&Row<f64>; 2]) -> Wrapped {
        let (band, start) = (self.model.layout.frequencies, self.design.start);
        let base = if self.design.is_baseband { band.middle() } else { 0.0 };
        let (step, period) = (band.step(), band.step().recip());
        let (slope, per_period) = (base - self.model.first.0, ((band.middle() - base) * period).fract());
        let (mut moved, [mut re, mut im]) = ([0.0; BLOCK], [[0.0; BLOCK]; 2]);
        for pixel in 0..BLOCK {
            let place = (delays[pixel] - start) * step;
            let periods = place.floor();
            re[pixel] = phases[pixel] + slope * delays[pixel] + per_period * periods;
            moved[pixel] = (place - periods) * period;
        }
        cis_in_place(&mut re, &mut im, self.accuracy);
        for pixel in 0..BLOCK {
            c64 { re: re[pixel], im: im[pixel] } =
                c64::new(re[pixel], im[pixel]) * c64::new(a[pixel], b[pixel]);
        }
        Wrapped { delays: moved, factors: [re, im] }
    }
}

struct Wrapped {
    /// From the start of the traces.
    delays: Row<f64>,
    /// They make up for the move, and hold the carriers and the weights.
    factors: [Row<f64>; 2],
}
