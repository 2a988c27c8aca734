//! The order that one axis needs, found by interpolating along lines through real boxes.
//!
//! The order depends on the depth of the boxes along that axis and on the level of the clusters, and hardly
//! on the other axes. So few probes serve all the levels that the search considers.

use std::collections::HashMap;
use std::f64::consts::TAU;

use ibf_chebyshev::Basis;
use ibf_cpu::sort;
use ibf_kernel::timers;
use ibf_trees::{Bounds, CoordsBuf};

use super::clusters::Clusters;
use super::lines::{Interpolant, Sampler, along};
use crate::tuning::probes::*;
use crate::tuning::roughness::{FLOORS, SHARE_OF_ACCURACY};

/// The bases for one accuracy, made as they are needed.
pub(super) struct Bases {
    accuracy: f64,
    floor: f64,
    by_order: HashMap<usize, Interpolant>,
}

impl Bases {
    pub(super) fn new(accuracy: f64, floor: f64) -> Self {
        Self { accuracy, floor, by_order: HashMap::new() }
    }

    pub(super) fn get(&mut self, order: usize) -> &Interpolant {
        self.by_order.entry(order).or_insert_with(|| {
            let basis = Basis::band_limited(order, self.accuracy);
            Interpolant::new(basis.expect("the order and the accuracy are in range"))
        })
    }

    /// Roughness up to this does not count.
    pub(super) fn noise(&self) -> f64 {
        (SHARE_OF_ACCURACY * self.accuracy).max(FLOORS * self.floor)
    }

    /// The largest error with which a probe passes.
    fn allowed_error(&self) -> f64 {
        (EDGE * self.accuracy).max(SHARE_OF_FLOOR * self.floor)
    }
}

/// How orders are found.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Orders {
    /// From the slope of the phase alone, as if it had no kink or singularity.
    IfSmooth,
    /// By interpolating.
    Measured,
}

/// The size of a box along one axis, with a size of cluster.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Probe {
    pub(super) axis: usize,
    /// How often the axis has been halved.
    pub(super) depth: u32,
    pub(super) cluster_level: usize,
}

pub(super) struct Prober<'a> {
    sampler: &'a Sampler<'a>,
    /// The box around all targets.
    pub(super) root: &'a Bounds,
    pub(super) clusters: Clusters<'a>,
    /// The points that the lines pass through.
    through: CoordsBuf,
    pub(super) bases: &'a mut Bases,
    known: HashMap<(Probe, Orders), Option<usize>>,
}

impl<'a> Prober<'a> {
    pub(super) fn new(
        sampler: &'a Sampler<'a>,
        root: &'a Bounds,
        clusters: Clusters<'a>,
        through: CoordsBuf,
        bases: &'a mut Bases,
    ) -> Self {
        Self { sampler, root, clusters, through, bases, known: HashMap::new() }
    }

    /// The nodes that `probe` needs, or `None` if even the highest order is too low, or time has run out.
    pub(super) fn order(&mut self, probe: Probe, orders: Orders) -> Option<usize> {
        if let Some(&order) = self.known.get(&(probe, orders)) {
            return order;
        }
        let order = match orders {
            Orders::IfSmooth => self.order_for_band(probe),
            Orders::Measured if self.sampler.is_exhausted() => None,
            Orders::Measured => {
                self.order(probe, Orders::IfSmooth).and_then(|guess| self.measure(probe, guess))
            }
        };
        self.known.insert((probe, orders), order);
        order
    }

    fn highest_order(&self) -> usize {
        let digits = -self.bases.accuracy.log10();
        (HIGHEST_ORDER[self.root.dim() - 1] + NODES_PER_DIGIT * digits) as usize
    }

    /// The least order whose basis covers the *band*: the radians by which the phase turns over half a box.
    fn order_for_band(&self, probe: Probe) -> Option<usize> {
        let _timer = timers::start("plan: probes");
        if self.root.half_width(probe.axis) == 0.0 {
            return Some(1);
        }
        let steps_per_half = SLOPE_STEPS as f64 / 2.0;
        let places: Vec<f64> =
            (0..=SLOPE_STEPS).map(|step| (step as f64 - steps_per_half) / steps_per_half).collect();
        let members = self.clusters.probed(probe.cluster_level);
        let turns = self.sampler.phase_differences(self.lines(probe, &places).view(), members);
        let largest_step = |line: &[f64]| {
            let next_place = &line[members.len()..];
            line.iter().zip(next_place).map(|(here, next)| (next - here).abs()).fold(0.0, f64::max)
        };
        let mut steps: Vec<f64> = turns.chunks(places.len() * members.len()).map(largest_step).collect();
        sort::reals(&mut steps);
        let band = TAU * steps_per_half * steps[((steps.len() - 1) as f64 * BAND_QUANTILE) as usize];
        (1..=self.highest_order()).find(|&order| Basis::bandwidth(order, self.bases.accuracy) >= band)
    }

    /// The least order that passes, searched from `guess`.
    fn measure(&mut self, probe: Probe, guess: usize) -> Option<usize> {
        let _timer = timers::start("plan: probes");
        let mut highest_failed = 0;
        let mut lowest_passed = self.highest_order() + 1;
        let mut order = guess;
        while highest_failed + 1 < lowest_passed {
            let excess = self.error(probe, order) / self.bases.allowed_error();
            if excess.is_nan() {
                return None;
            } else if excess > 1.0 {
                highest_failed = order;
                // A smooth function gains a digit in one or two nodes. A growing stride finds out quickly
                // when this one does not.
                let missing_digits = excess.log10().ceil() as usize;
                order += missing_digits.max(order.saturating_sub(guess) / 2).min(LONGEST_STRIDE);
            } else if excess > NO_SLACK {
                return Some(order);
            } else {
                lowest_passed = order;
                order -= 1;
            }
            order = order.min(lowest_passed - 1).max(highest_failed + 1);
        }
        (lowest_passed <= self.highest_order()).then_some(lowest_passed)
    }

    /// The root-mean-square error of interpolating with `order` nodes, relative to the typical amplitude.
    fn error(&mut self, probe: Probe, order: usize) -> f64 {
        let places = self.bases.get(order).places();
        let members = self.clusters.probed(probe.cluster_level);
        let accuracy = EXPONENTIAL_ERROR_FACTOR * self.bases.accuracy;
        let parts = self.sampler.values(self.lines(probe, &places).view(), members, accuracy);
        let (interpolant, scale) = (self.bases.get(order), 1.0 / self.sampler.typical_amplitude);
        let squares: f64 =
            parts.iter().map(|part| interpolant.squared_errors(part, members.len(), scale)).sum();
        (squares / (self.through.view().len() * members.len() * TESTS.len()) as f64).sqrt()
    }

    /// The points at `places` along each line, within the box that its own point lies in.
    fn lines(&self, Probe { axis, depth, .. }: Probe, places: &[f64]) -> CoordsBuf {
        along(self.through.view(), axis, places, |value| {
            self.root.interval(axis, depth, self.root.cell(axis, depth, value))
        })
    }
}
