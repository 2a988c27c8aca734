//! The pixels and the stations in the order of the work, and the delays and weights of the pairs that may count.

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::pages::Lined;
use ibf_kernel::rows::{ByRows, MAX_ROWS, Quantity, Rows};
use ibf_kernel::simd::vectorised;
use ibf_kernel::{Bounds, Coords, Error, PerSide, Problem, Side, extent};

use super::{Record, Request};
use crate::blocks::Blocks;
use crate::order::compact;
use crate::readings::{BLOCK, Row, Weights};
use crate::sums::part;

/// The fewest stations that are dropped together by a bound on their weights, and the level from which their delays are bounded too.
/// A bound takes as long as evaluating a few rows.
const LEAF: usize = 8;
const FIRST_LEVEL_FOR_DELAYS: usize = 2;

pub(super) struct Geometry {
    pub(super) blocks: Arc<Blocks>,
    /// The index of each station. All else here is in this order.
    pub(super) order: Vec<u32>,
    pub(super) problem: Problem,
    pub(super) record: Record,
    pub(super) functions: Functions<Arc<dyn ByRows>>,
    /// Each level has the runs of twice as many stations as the one before.
    levels: Vec<Vec<Run>>,
    pub(super) bounded: Bounded,
    /// Whether a weight may.
    pub(super) may_be_complex: bool,
    /// Whether pairs with a weight of 0 are wanted too, since their weights have slopes.
    pub(super) keeps_all_weights: bool,
}

/// Which functions are worth their bounds.
#[derive(Clone, Copy)]
pub(super) struct Bounded {
    pub(super) weights: bool,
    pub(super) delays: bool,
}

struct Run {
    bounds: Bounds,
    /// The delays that can reach one of its traces.
    window: [f64; 2],
}

pub(super) struct Functions<T> {
    pub(super) delay: T,
    pub(super) weight: Option<T>,
    pub(super) highest: Option<T>,
    pub(super) delay_slope: Option<T>,
    pub(super) weight_slope: Option<T>,
}

/// The order of `points`. Those that are equal in the coordinate of a `gate` stay together.
fn ordered(points: Coords<'_>, leaf: usize, gate: Option<usize>) -> Vec<u32> {
    let Some(values) = gate.map(|axis| points.axis(axis)) else { return compact(points, leaf) };
    let mut order: Vec<u32> = (0..points.len() as u32).collect();
    order.sort_by(|&a, &b| values[a as usize].total_cmp(&values[b as usize]));
    let of_run = |run: &'_ [u32]| {
        compact(points.select(run).view(), leaf)
            .into_iter()
            .map(|place| run[place as usize])
            .collect::<Vec<_>>()
    };
    order.chunk_by(|&a, &b| values[a as usize] == values[b as usize]).flat_map(of_run).collect()
}

impl Geometry {
    pub(super) fn new(request: &Request) -> Self {
        let (pixels, gate) = (request.problem.targets().coords(), request.gate);
        let blocks = Blocks::new(pixels, ordered(pixels, BLOCK, gate.map(|gate| gate.targets))).into();
        let order = ordered(request.problem.sources().coords(), LEAF, gate.map(|gate| gate.sources));
        let problem = request.problem.select(Side::Sources, &order);
        let in_order = |values: &[f64]| order.iter().map(|&station| values[station as usize]).collect();
        let record = Record {
            starts: in_order(&request.record.starts),
            carriers: in_order(&request.record.carriers),
            ..request.record
        };
        let by_rows = |own: &Problem, quantity| {
            own.with_points(Side::Sources, problem.sources().clone()).by_rows(quantity)
        };
        let (slopes, amplitude) = (request.slopes.as_ref(), |own| by_rows(own, Quantity::Amplitude));
        let functions = Functions {
            delay: by_rows(&problem, Quantity::Phase),
            weight: problem.has_amplitude().then(|| amplitude(&problem)),
            highest: request.highest_frequency.as_ref().map(|own| by_rows(own, Quantity::Phase)),
            delay_slope: slopes.map(|slopes| amplitude(&slopes.delay)),
            weight_slope: slopes.and_then(|slopes| slopes.weight.as_ref()).map(amplitude),
        };
        let of_level = |level: u32| {
            let runs =
                problem.sources().coords().chunks(LEAF << level).zip(record.starts.chunks(LEAF << level));
            runs.map(|((_, run), starts)| Run {
                bounds: Bounds::of(run),
                window: record.window(extent(starts).into()),
            })
            .collect()
        };
        let levels = (0..=order.len().div_ceil(LEAF).next_power_of_two().ilog2()).map(of_level).collect();
        let (bounded, keeps_all_weights) =
            (Bounded { weights: true, delays: true }, functions.weight_slope.is_some());
        let may_be_complex = problem.has_amplitude() && !problem.amplitude_form().is_real;
        Self { may_be_complex, blocks, order, problem, record, functions, levels, bounded, keeps_all_weights }
    }

    pub(super) fn walker(&self) -> Walker<'_> {
        let Functions { delay, weight, highest, delay_slope, weight_slope } = &self.functions;
        let [weight, highest, delay_slope, weight_slope] =
            [weight, highest, delay_slope, weight_slope].map(|own| own.as_ref().map(|own| own.rows()));
        let parts = |function: &Option<_>| {
            [(); 2].map(|()| Lined::zeros(usize::from(function.is_some()) * MAX_ROWS * BLOCK))
        };
        let batch = Batch {
            rows: Vec::new(),
            stations: Vec::new(),
            delays: Lined::zeros(MAX_ROWS * BLOCK),
            weights: parts(&weight),
            highest: parts(&highest),
            delay_slopes: parts(&delay_slope),
            weight_slopes: parts(&weight_slope),
        };
        let functions = Functions { delay: delay.rows(), weight, highest, delay_slope, weight_slope };
        Walker { geometry: self, functions, candidates: Vec::new(), dropped: PerQuantity::default(), batch }
    }

    /// The error for the pair of one of `pixels` and a `station`, at which this `part` is not a number.
    pub(super) fn not_finite(
        &self,
        part: &'static str,
        pixels: Coords<'_>,
        pixel: usize,
        station: u32,
    ) -> Error {
        let station = station as usize;
        let (x, xi) =
            (pixels.slice(pixel..pixel + 1), self.problem.sources().coords().slice(station..station + 1));
        match self.problem.require_finite(x, xi) {
            Err(with_cause @ Error::Unsupported(_)) => with_cause,
            _ => Error::KernelNotFinite {
                part,
                x: x.point(0)[..x.dim()].to_vec(),
                xi: xi.point(0)[..xi.dim()].to_vec(),
            },
        }
    }
}

/// The values of some rows.
pub(super) struct Batch {
    /// For each, its number among the weights, and what they are like.
    rows: Vec<(usize, Weights)>,
    pub(super) stations: Vec<u32>,
    delays: Lined<f64>,
    weights: [Lined<f64>; 2],
    highest: [Lined<f64>; 2],
    delay_slopes: [Lined<f64>; 2],
    weight_slopes: [Lined<f64>; 2],
}

/// Those of one.
pub(super) struct Values<'a> {
    pub(super) station: u32,
    pub(super) delays: &'a Row<f64>,
    pub(super) weights: [&'a Row<f64>; 2],
    pub(super) kind: Weights,
    pub(super) highest: Option<&'a Row<f64>>,
    /// Times 2π.
    pub(super) delay_slopes: Option<&'a Row<f64>>,
    pub(super) weight_slopes: Option<[&'a Row<f64>; 2]>,
}

impl Batch {
    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> Values<'_> {
        let (of_weights, kind) = self.rows[row];
        Values {
            station: self.stations[row],
            delays: &self.delays.as_chunks().0[row],
            weights: Weights::row(&self.weights, of_weights),
            kind,
            highest: self.highest[0].as_chunks().0.get(row),
            delay_slopes: self.delay_slopes[1].as_chunks().0.get(row),
            weight_slopes: (!self.weight_slopes[0].is_empty())
                .then(|| Weights::row(&self.weight_slopes, row)),
        }
    }
}

/// Rows that were dropped by a bound.
#[derive(Clone, Copy, Default)]
pub(super) struct PerQuantity {
    pub(super) weights: usize,
    pub(super) delays: usize,
}

/// What one thread evaluates with.
pub(super) struct Walker<'a> {
    geometry: &'a Geometry,
    functions: Functions<Box<dyn Rows + 'a>>,
    /// The stations that no bound has dropped for the latest block.
    pub(super) candidates: Vec<u32>,
    pub(super) dropped: PerQuantity,
    batch: Batch,
}

impl Walker<'_> {
    /// Finds the candidates among `stations` for a box of `pixels`.
    pub(super) fn sift(&mut self, pixels: &Bounds, stations: &Range<usize>) {
        let Geometry { levels, bounded, keeps_all_weights, .. } = self.geometry;
        let open = Bounded {
            weights: bounded.weights && !keeps_all_weights && self.functions.weight.is_some(),
            ..*bounded
        };
        self.candidates.clear();
        self.sift_run(pixels, stations, levels.len() - 1, 0, open);
    }

    /// The same for run `number` of a `level`, about which the bounds that are `open` may yet say more.
    fn sift_run(
        &mut self,
        pixels: &Bounds,
        stations: &Range<usize>,
        level: usize,
        number: usize,
        mut open: Bounded,
    ) {
        let whole = part(number, LEAF << level, &(0..self.geometry.order.len()));
        let own = whole.start.max(stations.start)..whole.end.min(stations.end);
        if own.is_empty() {
            return;
        }
        open.delays &= level >= FIRST_LEVEL_FOR_DELAYS.min(self.geometry.levels.len() - 1);
        // A larger run than was asked for says less than its parts.
        if own == whole || level == 0 {
            let Run { bounds, window: [early, late] } = &self.geometry.levels[level][number];
            let region = PerSide { targets: pixels, sources: bounds };
            match self
                .functions
                .weight
                .as_mut()
                .filter(|_| open.weights)
                .and_then(|weight| weight.ranges(region))
            {
                Some([[0.0, 0.0], [0.0, 0.0]]) => return self.dropped.weights += own.len(),
                Some(parts) => open.weights = parts.iter().all(|&[low, high]| low <= 0.0 && high >= 0.0),
                None => open.weights = false,
            }
            match open.delays.then(|| self.functions.delay.ranges(region)).flatten() {
                Some([[low, high], _]) if high < *early || low > *late => {
                    return self.dropped.delays += own.len();
                }
                Some([[low, high], _]) => open.delays = low < *early || high > *late,
                None => open.delays = false,
            }
        }
        if level == 0 || !(open.weights || open.delays) {
            self.candidates.extend(own.map(|station| station as u32));
        } else {
            (0..2).for_each(|half| self.sift_run(pixels, stations, level - 1, 2 * number + half, open));
        }
    }

    /// Hands to `visit` the rows of a block of `pixels` and these `stations` that may count.
    pub(super) fn walk(
        &mut self,
        pixels: Coords<'_>,
        stations: &Range<usize>,
        visit: &mut dyn FnMut(&Batch) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.sift(&Bounds::of(pixels), stations);
        let Self {
            geometry,
            functions: Functions { delay, weight, highest, delay_slope, weight_slope },
            candidates,
            batch,
            ..
        } = self;
        if !candidates.is_empty() {
            [&mut *weight, highest, delay_slope, weight_slope]
                .into_iter()
                .flatten()
                .chain([&mut *delay])
                .for_each(|own| own.begin(pixels));
        }
        let evaluate =
            |function: &mut Option<Box<dyn Rows + '_>>, stations: &[u32], parts: &mut [Lined<f64>; 2]| {
                if let Some(function) = function {
                    function.evaluate(
                        pixels,
                        stations,
                        &mut parts.each_mut().map(|part| &mut part[..stations.len() * BLOCK]),
                    );
                }
            };
        for stations in candidates.chunks(MAX_ROWS) {
            evaluate(weight, stations, &mut batch.weights);
            batch.rows.clear();
            vectorised(
                #[inline(always)]
                || {
                    for row in 0..stations.len() {
                        let [re, im] = Weights::row(&batch.weights, row);
                        let kind = if weight.is_some() {
                            Weights::of(re, geometry.may_be_complex.then_some(im))
                        } else {
                            Weights::One
                        };
                        if kind != Weights::Zero || geometry.keeps_all_weights {
                            batch.rows.push((row, kind));
                        }
                    }
                },
            );
            if let Some(&(row, _)) = batch.rows.iter().find(|row| row.1 == Weights::NotFinite) {
                let [re, im] = Weights::row(&batch.weights, row);
                let pixel = (0..BLOCK).position(|pixel| !(re[pixel].is_finite() && im[pixel].is_finite()));
                return Err(geometry.not_finite("weight", pixels, pixel.unwrap_or(0), stations[row]));
            }
            batch.stations.clear();
            batch.stations.extend(batch.rows.iter().map(|row| stations[row.0]));
            if !batch.stations.is_empty() {
                delay.evaluate(
                    pixels,
                    &batch.stations,
                    &mut [&mut batch.delays[..batch.stations.len() * BLOCK]],
                );
                evaluate(highest, &batch.stations, &mut batch.highest);
                evaluate(delay_slope, &batch.stations, &mut batch.delay_slopes);
                evaluate(weight_slope, &batch.stations, &mut batch.weight_slopes);
                visit(batch)?;
            }
        }
        Ok(())
    }
}
