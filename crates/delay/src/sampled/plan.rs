//! Surveys the pairs, and chooses the spline, the rate of the fine traces, and whether the carrier stays in them.

use std::sync::Arc;

use ibf_cpu::precision::{Real, power_of_two_near};
use ibf_kernel::rows::Quantity;
use ibf_kernel::{Error, Operator, Precision, stratified, timers};
use ibf_plan::cost::MULTIPLICATION;
use ibf_plan::{Estimate, Options};

use super::engine::{Engine, Instalment, group_size};
use super::geometry::{Bounded, Geometry};
use super::placer::Placing;
use super::record::{FILTERS, Filter};
use super::resampler::{Banks, Resampler};
use super::{Kind, Request, largest_weight};
use crate::kept::{Packing, keeping_pays};
use crate::orders;
use crate::readings::BLOCK;
use crate::sums::{Sums, segment};
use crate::tuning::*;

const LESS_MEMORY: &str = "use fewer pixels or stations, or shorter traces";

/// The choices for one request, with its pixels and stations in order.
pub struct Plan {
    geometry: Arc<Geometry>,
    design: Design,
    weight_unit: f64,
    keeps_delays: bool,
    estimate: Estimate,
}

/// What a plan makes.
pub struct Made {
    pub operator: Arc<dyn Operator>,
    /// On its relative error.
    pub bound: f64,
    pub bytes: usize,
    /// A part of a sentence.
    pub description: String,
    /// Cuts the operator by its stations.
    pub instalments: Box<dyn Fn() -> Vec<Instalment>>,
}

/// What some blocks show, scaled to all. The counts are of pairs.
#[derive(Default)]
struct Survey {
    /// Those whose weights are evaluated, whose delays are, that are read, that are read with a factor, and that fade.
    weighed: f64,
    delayed: f64,
    read: f64,
    weighted: f64,
    faded: f64,
    /// Of the weights other than 0 that are read: the largest, and the inverse of the least.
    largest_weight: f64,
    per_least_weight: f64,
}

struct Design {
    is_single: bool,
    is_real: bool,
    banks: Banks,
    packing: Packing,
    /// What an exponential may be off by, and the bound on the error without the packing.
    accuracy: f64,
    error: f64,
    /// The seconds of one apply to work out all readings, and for the rest.
    to_place: f64,
    to_sum: f64,
    bytes_if_kept: f64,
}

impl Plan {
    /// For a tolerance that leaves room for the error of the record.
    pub fn new(request: &Request, options: &Options) -> Result<Self, Error> {
        let _timer = timers::start("delay: order and survey");
        let pixels = request.problem.targets();
        let of_pixels =
            pixels.len() as f64 * (3 * size_of::<u32>() + size_of::<f64>() * (2 * pixels.dim() + 2)) as f64;
        options.control.reserve(of_pixels, LESS_MEMORY)?;
        let mut geometry = Geometry::new(request);
        let survey = Survey::of(&mut geometry)?;
        let applies = options.expected_applies.unwrap_or(1).max(1) as f64;
        // The factors of a derivative, or weights of which none was seen, may be of any size.
        let may_be_single =
            options.single_precision && request.slopes.is_none() && survey.shows_size_of_weights(&geometry);

        let (record, mut designs) = (&geometry.record, Vec::new());
        let (middle, is_real) = (0.5 * (record.band[0] + record.band[1]), record.kind == Kind::Real);
        // Without its base, the analytic signal is slower to read, but needs fewer samples. Its real part is the trace.
        let filters = [
            Some(record.filter(0.0, is_real)),
            (is_real == request.is_real()).then(|| record.filter(middle, false)),
        ];
        for filter in filters.into_iter().flatten() {
            for is_single in [true, false].into_iter().filter(|&is_single| may_be_single || !is_single) {
                let design = |&order| {
                    Design::new(
                        &geometry,
                        &survey,
                        &filter,
                        request.is_real(),
                        is_single,
                        order,
                        options.tolerance,
                    )
                };
                designs.extend(orders::of_precision(is_single).iter().filter_map(design));
            }
        }
        let design = designs.into_iter().min_by(|a, b| a.seconds(applies).total_cmp(&b.seconds(applies)));
        let too_long = || {
            Error::Unsupported(
                "the traces would need too many samples; shorten them, or narrow the band".into(),
            )
        };
        let design = design.ok_or_else(too_long)?;

        let weight_unit = if design.is_single { power_of_two_near(survey.largest_weight) } else { 1.0 };
        let Design { to_place, to_sum, bytes_if_kept, .. } = design;
        let real_bytes = if design.is_single { 4 } else { 8 };
        let per_station = design.banks.samples * real_bytes * if design.is_real { 1 } else { 2 };
        let of_traces = group_size(per_station).min(geometry.order.len() + 1) * per_station
            + 8 * real_bytes * design.banks.samples;
        let bytes = of_pixels + of_traces as f64;
        let keeps_delays = keeping_pays(bytes_if_kept, applies, to_place)
            && bytes_if_kept <= SHARE_OF_BUDGET * options.control.budget() as f64;
        options.control.reserve(bytes, LESS_MEMORY)?;
        let filters = RESPONSE * (design.banks.phases() * design.banks.fft_len()) as f64;
        let estimate = match keeps_delays {
            true => Estimate::new(
                filters + to_place + FRESH_BYTE * bytes_if_kept,
                to_sum + KEPT_BYTE * bytes_if_kept,
                (bytes + bytes_if_kept) as usize,
            ),
            false => Estimate::new(filters, to_place + to_sum, bytes as usize),
        };
        Ok(Self { geometry: geometry.into(), design, weight_unit, keeps_delays, estimate })
    }

    pub fn estimate(&self) -> Estimate {
        self.estimate
    }

    pub fn make(&self, options: &Options) -> Result<Made, Error> {
        options.control.report("building", 0.0)?;
        if self.design.is_single { self.make_in::<f32>(options) } else { self.make_in::<f64>(options) }
    }

    fn make_in<T: Real>(&self, options: &Options) -> Result<Made, Error> {
        let Self { geometry, design: design @ Design { banks, is_real, .. }, weight_unit, .. } = self;
        let (stations, timer) = (geometry.order.len(), timers::start("delay: filters"));
        let placing =
            Arc::new(Placing::new(geometry.clone(), banks, *weight_unit, design.accuracy, design.is_single));
        let mut sums =
            Sums::<T>::new(geometry.blocks.clone(), placing, banks.order, if *is_real { 1 } else { 2 });
        let (mut walker, mut is_heard) = (geometry.walker(), vec![false; stations]);
        walker.sift(&geometry.problem.targets().bounds(), &(0..stations));
        walker.candidates.iter().for_each(|&station| is_heard[station as usize] = true);
        let resampler = Resampler::new(banks.clone());
        drop(timer);

        let most_bytes = SHARE_OF_BUDGET * options.control.budget() as f64;
        let kept = if self.keeps_delays {
            sums.keep(stations, design.packing, most_bytes, &options.control)?
        } else {
            0
        };
        let description = format!(
            "{stations} {} traces at {} times their rate, read with {} samples{}{}{}",
            if *is_real { "real" } else { "complex" },
            banks.list[0].rate,
            banks.order,
            if banks.list[0].filter.base == 0.0 { "" } else { " at baseband" },
            if design.is_single { ", in single precision" } else { "" },
            if kept > 0 { ", with the delays kept" } else { "" },
        );
        let engine = Arc::new(Engine {
            geometry: geometry.clone(),
            resampler: resampler.into(),
            sums: sums.into(),
            is_real: *is_real,
            weight_unit: *weight_unit,
            is_heard: is_heard.into(),
            stations: 0..stations,
            slots: geometry.order.clone(),
        });
        Ok(Made {
            operator: engine.clone(),
            instalments: Box::new(move || engine.instalments()),
            bound: design.error + if kept > 0 { design.packing.error } else { 0.0 },
            bytes: self.estimate.bytes + kept
                - if self.keeps_delays { design.bytes_if_kept as usize } else { 0 },
            description,
        })
    }
}

impl Survey {
    /// Whether no weight can be so much larger than those that were seen that it would leave the range of `f32`.
    fn shows_size_of_weights(&self, geometry: &Geometry) -> bool {
        let bound =
            if geometry.problem.has_amplitude() { largest_weight(&geometry.problem) } else { Some(1.0) };
        // Without a bound, weights that differ this much are the tail of something larger.
        let ratio =
            bound.map_or(self.largest_weight * self.per_least_weight, |bound| bound / self.largest_weight);
        self.largest_weight > 0.0 && ratio < WIDEST_WEIGHTS
    }

    /// It also refuses a kernel that is not a number there, and turns off the bounds that drop next to nothing.
    fn of(geometry: &mut Geometry) -> Result<Self, Error> {
        let (blocks, stations) =
            (stratified(geometry.blocks.len(), SURVEYED_BLOCKS, 0), 0..geometry.order.len());
        let (mut survey, mut walker, record) = (Self::default(), geometry.walker(), &geometry.record);
        let per_row = BLOCK as f64 * geometry.blocks.len() as f64 / blocks.len().max(1) as f64;
        let (margin, per_step, mut is_audited) = (record.margin(), record.step.recip(), false);
        for &block in &blocks {
            let pixels = geometry.blocks.pixels(block as usize);
            walker.walk(pixels, &stations, &mut |batch| {
                if !std::mem::replace(&mut is_audited, true) {
                    audit(geometry, pixels, batch)?;
                }
                for values in (0..batch.stations.len()).map(|row| batch.row(row)) {
                    let (start, mut furthest, mut nearest) =
                        (record.starts[values.station as usize], 0f64, f64::INFINITY);
                    for pixel in 0..BLOCK {
                        let (weight, time) = (
                            values.weights[0][pixel].abs() + values.weights[1][pixel].abs(),
                            (values.delays[pixel] - start) * per_step,
                        );
                        if weight > 0.0 && time.is_nan() {
                            return Err(geometry.not_finite("delay", pixels, pixel, values.station));
                        } else if weight > 0.0 {
                            let outside = (-time).max(time - record.last());
                            (furthest, nearest) = (furthest.max(outside), nearest.min(outside));
                            if outside < margin {
                                survey.largest_weight = survey.largest_weight.max(weight);
                                survey.per_least_weight = survey.per_least_weight.max(weight.recip());
                            }
                        }
                    }
                    let (is_read, fades) = (nearest < margin || geometry.keeps_all_weights, furthest > 0.0);
                    survey.delayed += per_row;
                    survey.faded += per_row * f64::from(fades);
                    survey.read += per_row * f64::from(is_read);
                    survey.weighted += per_row * f64::from(is_read && (fades || values.kind.are_factors()));
                }
                Ok(())
            })?;
            survey.weighed += per_row * walker.candidates.len() as f64;
        }
        let (dropped, least) = (walker.dropped, LEAST_DROPPED_SHARE * (blocks.len() * stations.len()) as f64);
        drop(walker);
        geometry.bounded =
            Bounded { weights: dropped.weights as f64 >= least, delays: dropped.delays as f64 >= least };
        Ok(survey)
    }
}

/// Compares a `batch`, whose parts were shared between rows, with the same pairs evaluated one by one.
fn audit(
    geometry: &Geometry,
    pixels: ibf_kernel::Coords<'_>,
    batch: &super::geometry::Batch,
) -> Result<(), Error> {
    let (problem, rows) = (&geometry.problem, 0..batch.stations.len());
    for quantity in
        [Quantity::Phase, Quantity::Amplitude].into_iter().take(1 + usize::from(problem.has_amplitude()))
    {
        let [mut re, mut im] = [(); 2].map(|()| vec![0.0; rows.len() * BLOCK]);
        problem.by_plain_rows(quantity).rows().evaluate(pixels, &batch.stations, &mut [&mut re, &mut im]);
        let part = |part: usize| {
            rows.clone().map(|row| batch.row(row)).flat_map(move |own| match quantity {
                Quantity::Phase => [own.delays, &[0.0; BLOCK]][part],
                Quantity::Amplitude => own.weights[part],
            })
        };
        let plain = || re.iter().chain(&im);
        let size = plain()
            .filter(|value| value.is_finite())
            .fold(f64::MIN_POSITIVE, |size, value| value.abs().max(size));
        let differences = plain()
            .zip(part(0).chain(part(1)))
            .map(|(a, b)| if a.is_nan() != b.is_nan() { 1.0 } else { (a - b).abs() / size });
        let difference = differences.fold(0.0, f64::max);
        if difference > AUDIT_ROUNDING {
            let cause =
                format!("a formula differs by {difference:.1e} if its parts are shared between stations");
            return Err(if problem.is_surely_pure() {
                Error::Internal(cause)
            } else {
                Error::NotPure { difference }
            });
        }
    }
    Ok(())
}

impl Design {
    fn new(
        geometry: &Geometry,
        survey: &Survey,
        whole: &Filter,
        is_real: bool,
        is_single: bool,
        order: usize,
        tolerance: f64,
    ) -> Option<Self> {
        let Geometry { record, functions, .. } = geometry;
        let (pixels, stations) = (geometry.problem.targets().len(), geometry.order.len() as f64);
        let filters = match (&functions.highest, &functions.delay_slope) {
            (Some(_), _) => (0..FILTERS)
                .map(|level| record.against_aliasing(whole, level))
                .filter(|filter| !filter.stretches.is_empty())
                .collect(),
            (_, Some(_)) => vec![whole.clone(), Filter { is_slope: true, ..whole.clone() }],
            _ => vec![whole.clone()],
        };
        let allowed = INTERPOLATION_ERROR_SHARE * (tolerance - record.error);
        let highest = orders::highest_frequency(order, allowed);
        let rate = |filter: &Filter| (filter.highest() / highest).ceil().max(1.0) as usize;
        let banks = Banks::new(
            record.samples,
            record.margin(),
            order,
            filters.iter().map(|filter| (filter.clone(), rate(filter))),
        );
        let highest = filters.iter().map(|filter| filter.highest() / rate(filter) as f64).fold(0.0, f64::max);
        // The terms of a sum round independently, and at worst all pixels of a segment read one sample.
        let terms = (stations / ibf_kernel::rows::MAX_ROWS as f64)
            .max(pixels.min(segment(banks.samples.min(pixels))) as f64);
        let rounding = if is_single { Precision::Single } else { Precision::Double }.rounding()
            * (ROUNDINGS + 0.5 * terms.sqrt());
        if banks.samples > u32::MAX as usize / 2
            || (is_single && rounding > ROUNDING_SHARE * (tolerance - record.error))
        {
            return None;
        }

        let (is_real, real_bytes) = (is_real && whole.is_real, if is_single { 4.0 } else { 8.0 });
        let has_carrier = whole.base != 0.0 || record.carriers.iter().any(|&carrier| carrier != 0.0);
        let (reals, read) = (if is_real { 1.0 } else { 2.0 }, survey.read * filters.len().min(2) as f64);
        let is_plain = !has_carrier && filters.len() == 1;
        let weighted = if is_plain { survey.weighted } else { read };
        let evaluating = |function: &Option<Arc<dyn ibf_kernel::rows::ByRows>>| {
            function.as_ref().map_or(0.0, |own| WEIGHING + MULTIPLICATION * own.cost())
        };
        let others: f64 = [&functions.highest, &functions.delay_slope, &functions.weight_slope]
            .map(evaluating)
            .iter()
            .sum();
        let placing = MULTIPLICATION * functions.delay.cost()
            + others
            + PLACING * (read / survey.read.max(1.0))
            + CARRIER * f64::from(has_carrier);
        let registers = (order as f64 * reals * real_bytes / 32.0).max(1.0);
        let reading =
            read * (READING + PRODUCT * registers * order as f64) + weighted * PRODUCT * registers * reals;
        let ffts = (banks.phases() + 1) * banks.fft_len();
        let per_trace = reals * real_bytes * (FFT_BYTE * ffts as f64 + SAMPLE_BYTE * banks.samples as f64);
        let packing =
            Packing::new(is_single, banks.samples, highest, ROUNDING_SHARE * (tolerance - record.error));
        let accuracy = ROUNDING_SHARE * ROUNDING_SHARE * tolerance * f64::from(has_carrier);
        Some(Self {
            is_single,
            is_real,
            packing,
            accuracy,
            error: orders::error(order, highest) + rounding + accuracy + record.error,
            to_place: survey.weighed * evaluating(&functions.weight)
                + survey.delayed * placing
                + survey.faded * FADING,
            to_sum: reading + stations * per_trace + PIXEL * pixels as f64,
            bytes_if_kept: read * packing.bytes(weighted / read.max(1.0) * reals),
            banks,
        })
    }

    fn seconds(&self, applies: f64) -> f64 {
        let kept = self.to_place + (FRESH_BYTE + applies * KEPT_BYTE) * self.bytes_if_kept;
        kept.min(applies * self.to_place) + applies * self.to_sum
    }
}
