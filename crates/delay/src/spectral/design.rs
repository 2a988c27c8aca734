//! Chooses the order of the interpolation, the sampling of the traces, and where the carrier goes.
//!
//! A trace can hold its carrier, the oscillation at the middle of the band. It then needs finer samples, but
//! a pair needs no exponential. That wins for wide bands, as in ultrasound; radar's narrow ones are read at
//! *baseband*, without it.

use ibf_fft::Lengths;

use super::model::Model;
use crate::kept::{Packing, keeping_pays};
use crate::orders;
use crate::tuning::*;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Design {
    pub(crate) is_single: bool,
    /// The samples that one reading takes.
    pub(crate) order: usize,
    /// The samples in one period, the inverse of the step between frequencies. It is the length of the FFT.
    pub(crate) period: usize,
    /// The samples at which a reading may start: one period or more.
    pub(crate) cells: usize,
    /// The delay of the first of those.
    pub(crate) start: f64,
    /// Whether the carrier is taken out of the traces.
    pub(crate) is_baseband: bool,
    pub(crate) packing: Packing,
    /// The seconds of one apply to work out all delays, and for the rest.
    pub(crate) to_place: f64,
    pub(crate) to_sum: f64,
    /// The memory of all delays, if they are kept.
    pub(crate) bytes_if_kept: f64,
}

impl Design {
    /// The fastest for `applies` applies whose interpolation misses by at most `error`.
    pub(crate) fn fastest(model: &Model, error: f64, single_precision: bool, applies: f64) -> Option<Self> {
        let mut designs = Vec::new();
        for is_baseband in
            [true, false].into_iter().filter(|&is_baseband| is_baseband || model.is_proportional())
        {
            let orders = orders::of_precision(single_precision);
            designs.extend(
                orders
                    .iter()
                    .filter_map(|&order| Self::new(model, error, single_precision, order, is_baseband)),
            );
        }
        designs.into_iter().min_by(|a, b| a.seconds(applies).total_cmp(&b.seconds(applies)))
    }

    fn new(model: &Model, error: f64, is_single: bool, order: usize, is_baseband: bool) -> Option<Self> {
        let band = model.layout.frequencies;
        let base = if is_baseband { band.middle() } else { 0.0 };
        let highest = (band.first - base).abs().max((band.last - base).abs());
        let least = highest / band.step() / orders::highest_frequency(order, error);
        let period = Lengths::Fastest.at_least(least.min(f64::from(u32::MAX)) as usize + 1);
        let [low, high] = model.delay_range;
        let margin = DELAY_MARGIN * (high - low);
        let periods = if is_baseband { 1.0 } else { ((high - low + 2.0 * margin) * band.step()).max(1.0) };
        let cells = periods * period as f64;
        if !(GROUP as f64 * (cells + order as f64 + 2.0)).lt(&f64::from(u32::MAX)) {
            return None;
        }
        let packing = Packing::new(
            is_single,
            cells as usize + 2 * order + 1,
            highest / (band.step() * period as f64),
            error,
        );

        let (pixels, stations) = (model.problem.targets().len() as f64, model.layout.stations.len() as f64);
        let (has_weights, real_bytes) = (model.problem.has_amplitude(), if is_single { 4.0 } else { 8.0 });
        let evaluations = 1.0 + f64::from(!model.is_proportional()) + f64::from(has_weights);
        let placing = evaluations * EVALUATING * model.problem.cost()
            + PLACING
            + PICKING * f64::from(has_weights)
            + CARRIER * f64::from(is_baseband);
        let factor_parts = 2.0 * f64::from(is_baseband || !model.is_mask);
        let products = (order as f64 + 2.0 * factor_parts) * order as f64 * real_bytes / 16.0;
        let active = pixels * stations * model.active_share;
        let per_trace = 2.0 * real_bytes * (FFT_BYTE * period as f64 + SAMPLE_BYTE * cells);
        let groups = (stations / GROUP as f64).ceil();
        Some(Self {
            is_single,
            order,
            period,
            cells: cells as usize + 1,
            start: if is_baseband { 0.0 } else { low - margin },
            is_baseband,
            packing,
            to_place: pixels * stations * placing,
            to_sum: active * (READING + PRODUCT * products) + pixels * groups * PIXEL + stations * per_trace,
            bytes_if_kept: active * packing.bytes(factor_parts),
        })
    }

    /// The samples of one trace, with its silence.
    pub(crate) fn samples(&self) -> usize {
        self.cells + 2 * self.order
    }

    /// Whether keeping the delays pays for itself in this many `applies`.
    pub(crate) fn keeping_pays(&self, applies: f64) -> bool {
        keeping_pays(self.bytes_if_kept, applies, self.to_place)
    }

    fn seconds(&self, applies: f64) -> f64 {
        let placing = if self.keeping_pays(applies) {
            self.to_place + FRESH_BYTE * self.bytes_if_kept
        } else {
            applies * self.to_place
        };
        placing + applies * self.to_sum
    }
}
