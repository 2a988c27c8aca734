//! Where the delays of the pairs fall, and what their weights are like.

use ibf_cpu::parallel;
use ibf_cpu::precision::power_of_two_near;
use ibf_delay::sampled::{Record, Request, largest_weight};
use ibf_kernel::rows::Quantity;
use ibf_kernel::{Bounds, Coords, Error, Kernel, PerSide, Problem, Side, Watch, extent, stratified, timers};

use ibf_plan::cost;

use crate::Formula;

/// The pixels and the stations whose pairs are looked at together, and the stations with which a condition is tried.
const PIXELS: usize = 64;
const STATIONS: usize = 256;
const TRIED_STATIONS: usize = 4;
/// An image is suspect if under this share of its delays fall in the record, or all in this share of it at its start.
/// Units differ by a factor of a thousand or more.
const NEXT_TO_NOTHING: f64 = 0.005;
/// Bounds on the delays are taken as they are if they pass the record by at most this share of it, and all weights are alike.
const TIGHT_ENOUGH: f64 = 0.5;
/// Weights are alike if none is over this many times the usual one.
const ALIKE: f64 = 4.0;
/// The seconds to take note of a pair.
const SCANNING: f64 = 4e-9;

/// Of the pairs whose weight is not zero. Times are counted in samples from the first.
#[derive(Clone, Copy, Default)]
pub(super) struct Reach {
    /// The least interval that holds the time 0 and every delay.
    pub(super) times: [f64; 2],
    /// The furthest from 0 that the delay of any other pair lies.
    pub(super) furthest_unweighted: f64,
    /// The norm of the weights in the record, and that of all.
    norms: [f64; 2],
    /// The number of delays in the record, and of the others.
    inside: f64,
    outside: f64,
    /// Whether a delay lies past the very start of the record.
    is_past_the_start: bool,
}

impl Reach {
    /// That of a sample of the pairs.
    pub(super) fn of_sample(Request { problem, record, .. }: &Request) -> Self {
        let [pixels, stations] = Side::BOTH.map(|side| problem.representatives(side, PIXELS, 0));
        let starts: Vec<f64> = stations.iter().map(|&station| record.starts[station as usize]).collect();
        let (pixels, stations) = (problem.targets().select(&pixels), problem.sources().select(&stations));
        Self::of_block(
            problem,
            record,
            PerSide { targets: pixels.coords(), sources: stations.coords() },
            &starts,
        )
    }

    fn of_block(problem: &Problem, record: &Record, points: PerSide<Coords<'_>>, starts: &[f64]) -> Self {
        let [mut delays, mut re, mut im] = [(); 3].map(|()| vec![0.0; points.targets.len() * starts.len()]);
        problem.unmasked_phases(points.targets, points.sources, Side::Sources, &mut delays);
        problem.amplitudes(points.targets, points.sources, Side::Sources, &mut re, &mut im);
        let (mut reach, last, per_step) = (Self::default(), (record.samples - 1) as f64, record.step.recip());
        let unit = power_of_two_near(
            re.iter().chain(&im).fold(f64::MIN_POSITIVE, |most, part| part.abs().max(most)),
        );
        let (mut squares, per_unit) = ([0.0; 2], unit.recip());
        for (pair, start) in (0..delays.len()).zip(starts.iter().cycle()) {
            let time = (delays[pair] - start) * per_step;
            if re[pair] == 0.0 && im[pair] == 0.0 {
                reach.furthest_unweighted =
                    reach.furthest_unweighted.max(if time.is_finite() { time.abs() } else { 0.0 });
            } else {
                let square = (re[pair] * per_unit).powi(2) + (im[pair] * per_unit).powi(2);
                squares = [
                    squares[0] + if (0.0..=last).contains(&time) { square } else { 0.0 },
                    squares[1] + square,
                ];
                reach.times = [reach.times[0].min(time), reach.times[1].max(time)];
                reach.is_past_the_start |= time > NEXT_TO_NOTHING * last;
                *(if (0.0..=last).contains(&time) { &mut reach.inside } else { &mut reach.outside }) += 1.0;
            }
        }
        Self { norms: squares.map(|sum| unit * sum.sqrt()), ..reach }
    }

    /// The share of the squares of its weights that fall in the record. It is 1 for an image that is empty anyway.
    pub(super) fn share_inside(&self) -> f64 {
        if self.norms[0] > 0.0 { (self.norms[0] / self.norms[1]).powi(2) } else { 1.0 }
    }

    fn joined(self, other: Self) -> Self {
        Self {
            times: joined(self.times, other.times),
            furthest_unweighted: self.furthest_unweighted.max(other.furthest_unweighted),
            norms: [0, 1].map(|which| self.norms[which].hypot(other.norms[which])),
            inside: self.inside + other.inside,
            outside: self.outside + other.outside,
            is_past_the_start: self.is_past_the_start || other.is_past_the_start,
        }
    }

    /// Why the image will be next to empty, if it will.
    pub(super) fn warning(&self, record: &Record) -> Option<String> {
        let finding = if self.inside < NEXT_TO_NOTHING * self.outside {
            ""
        } else if self.inside > 1.0 && !self.is_past_the_start {
            " past its very start"
        } else {
            return None;
        };
        let (first, latest) = extent(&record.starts);
        Some(format!(
            "almost no delay falls in the record{finding}, whose times run from {first} to {}; give delays and times in the same unit",
            latest + (record.samples - 1) as f64 * record.step
        ))
    }
}

/// The `sample` of a `request` with bounds on all delays, if those are close and no pair outside the record can be much heavier.
pub(super) fn bounded(request @ Request { problem, record, .. }: &Request, sample: &Reach) -> Option<Reach> {
    let usual = sample.norms[1] / (sample.inside + sample.outside).sqrt();
    let are_alike =
        !problem.has_amplitude() || largest_weight(problem).is_some_and(|bound| bound <= ALIKE * usual);
    let slack = if are_alike { TIGHT_ENOUGH * record.samples as f64 } else { 0.0 };
    let is_tight = |&[early, late]: &[f64; 2]| early >= -slack && late <= record.samples as f64 + slack;
    bounded_times(request).filter(is_tight).map(|times| Reach { times, ..*sample })
}

/// The time of [`scanned`].
pub(super) fn seconds_to_scan(problem: &Problem) -> f64 {
    problem.pairs() * (cost::of_entry(problem) + SCANNING)
}

/// That of all pairs of a request.
pub(super) fn scanned(Request { problem, record, .. }: &Request, watch: Watch<'_>) -> Result<Reach, Error> {
    let _timer = timers::start("delay: range of the delays");
    let of_pixels = |(number, (_, pixels)): (usize, (usize, Coords<'_>))| {
        watch.poll(number, PIXELS * problem.sources().len())?;
        let groups = problem.sources().coords().chunks(STATIONS).zip(record.starts.chunks(STATIONS));
        let of_group = |((_, sources), starts)| {
            Reach::of_block(problem, record, PerSide { targets: pixels, sources }, starts)
        };
        Ok(groups.map(of_group).fold(Reach::default(), Reach::joined))
    };
    let all: Vec<Result<_, Error>> =
        parallel::map(problem.targets().coords().chunks(PIXELS).enumerate(), of_pixels);
    all.into_iter().try_fold(Reach::default(), |all, own| Ok(all.joined(own?)))
}

fn joined(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// An interval that holds the time 0 and every delay, from bounds on each station's delays, if the kernel gives those.
fn bounded_times(Request { problem, record, .. }: &Request) -> Option<[f64; 2]> {
    let (delay, pixels) = (problem.by_rows(Quantity::Phase), problem.targets().bounds());
    let mut rows = delay.rows();
    problem.sources().coords().chunks(1).try_fold([0.0; 2], |all, (number, station)| {
        let [delays, _] = rows.ranges(PerSide { targets: &pixels, sources: &Bounds::of(station) })?;
        (delays[0] <= delays[1])
            .then(|| joined(all, delays.map(|delay| (delay - record.starts[number]) / record.step)))
    })
}

/// Whether any weight of `problem` has an imaginary part.
pub(super) fn has_complex_weight(problem: &Problem, watch: Watch<'_>) -> Result<bool, Error> {
    if !problem.has_amplitude() || problem.amplitude_form().is_real {
        return Ok(false);
    }
    let [mut re, mut im] = [(); 2].map(|()| vec![0.0; PIXELS * STATIONS]);
    for part in [&problem.sample(PIXELS), problem] {
        for (number, (_, pixels)) in part.targets().coords().chunks(PIXELS).enumerate() {
            watch.poll(number, PIXELS * part.sources().len())?;
            for (_, stations) in part.sources().coords().chunks(STATIONS) {
                let pairs = pixels.len() * stations.len();
                part.amplitudes(pixels, stations, Side::Targets, &mut re[..pairs], &mut im[..pairs]);
                if im[..pairs].iter().any(|value| value.abs() > 0.0) {
                    return Ok(true);
                }
            }
        }
    }
    Ok(false)
}

/// The coordinates that must be nearly equal for a weight other than 0, as for a line and the transmit that forms it.
pub(super) fn gate(problem: &Problem) -> Option<PerSide<usize>> {
    let gates = problem.kernel_as::<Formula>()?.gates();
    let stations = problem.sources().select(&stratified(problem.sources().len(), TRIED_STATIONS, 0));
    let pixels = problem.targets().select(&stratified(problem.targets().len(), PIXELS * STATIONS, 0));
    let narrow = gates.iter().find(|gate| {
        let [mut holds, mut unused] = [(); 2].map(|()| vec![0.0; pixels.len() * stations.len()]);
        gate.condition.amplitudes(pixels.coords(), stations.coords(), Side::Targets, &mut holds, &mut unused);
        holds.chunks(pixels.len()).all(|holds| {
            let values = pixels
                .coords()
                .axis(gate.coordinates.targets)
                .iter()
                .zip(holds)
                .filter(|pair| *pair.1 != 0.0);
            let values: Vec<f64> = values.map(|pair| *pair.0).collect();
            let (low, high) = extent(&values);
            values.iter().all(|value| [low, high].contains(value))
        })
    });
    narrow.map(|gate| gate.coordinates)
}
