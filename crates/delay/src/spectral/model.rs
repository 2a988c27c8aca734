//! Gets delays and weights from a kernel, by evaluating it at one or two frequencies.
//!
//! The kernel is taken to be `a(x, s) · exp(2πi (Φ₁(x, s) + (f − f₁) T(x, s))) · v(s, f)`, where `Φ₁` is the
//! phase at the frequency `f₁`, `a` is the amplitude at one frequency, and `v` is whatever is left.

use std::f64::consts::TAU;
use std::sync::Arc;

use ibf_cpu::precision::scale_of;
use ibf_kernel::{Bounds, Coords, CoordsBuf, Error, PerSide, Problem, Side, c64, cis};

use super::layout::{Layout, with_coordinate};
use crate::Misfit;
use crate::tuning::{ANCHOR_WEIGHT_SHARE, SAMPLE, SOURCES_PER_ODD_ONE, TEST_PLACE};

#[derive(Clone, Debug)]
pub(crate) struct Model {
    /// With the pixels as its targets.
    pub(crate) problem: Problem,
    pub(crate) layout: Arc<Layout>,
    /// `f₁`, the frequency of the largest size, and the stations at it.
    pub(crate) first: (f64, CoordsBuf),
    /// The same at the other end of the band, unless the phase is proportional to the frequency.
    second: Option<(f64, CoordsBuf)>,
    /// The stations at the frequency that gives the weights, if there is an amplitude.
    for_weights: Option<CoordsBuf>,
    /// The size of the weights on the sample.
    pub(crate) weight_unit: f64,
    /// The least and the largest delay on the sample, and the share of its weights that are not zero.
    pub(crate) delay_range: [f64; 2],
    pub(crate) active_share: f64,
    /// Whether each of those is 1.
    pub(crate) is_mask: bool,
}

/// Values for some pixels and some stations, with the pixels fastest.
#[derive(Default)]
pub(crate) struct Pairs {
    /// `Φ₁`.
    pub(crate) phases: Vec<f64>,
    pub(crate) delays: Vec<f64>,
    /// The real and the imaginary parts of the weights. They are empty if there is no amplitude.
    pub(crate) weights: [Vec<f64>; 2],
}

impl Pairs {
    pub(crate) fn weight(&self, pair: usize) -> c64 {
        if self.weights[0].is_empty() {
            c64::ONE
        } else {
            c64::new(self.weights[0][pair], self.weights[1][pair])
        }
    }
}

/// Whether the phase of `sample` is linear in `coordinate` of its sources, to an `error` in radians. Terms
/// that do not depend on the target are left to `v`.
pub(crate) fn is_linear(sample: &Problem, coordinate: usize, error: f64) -> bool {
    let (pixels, sources) = (sample.targets().coords(), sample.sources().coords());
    let bounds = Bounds::of(sources);
    let (low, high) = (bounds.lower()[coordinate], bounds.upper()[coordinate]);
    let [at_low, between, at_high] = [low, low + TEST_PLACE * (high - low), high].map(|value| {
        let mut phases = vec![0.0; pixels.len() * sources.len()];
        sample.phases(pixels, with_coordinate(sources, coordinate, value).view(), Side::Targets, &mut phases);
        phases
    });
    let bend = |pair: usize| (1.0 - TEST_PLACE) * at_low[pair] + TEST_PLACE * at_high[pair] - between[pair];
    let differs = |pair: usize| TAU * (bend(pair) - bend(pair - pair % pixels.len())).abs() > 2.0 * error;
    !(0..between.len()).any(differs)
}

impl Model {
    /// `sample` is a part of `problem`, and `error` is what the two may differ by on it.
    pub(crate) fn new(
        problem: Problem,
        layout: Arc<Layout>,
        sample: &Problem,
        error: f64,
        name: &str,
    ) -> Result<Self, Misfit> {
        let band = layout.frequencies;
        let (large, small) = if band.last.abs() >= band.first.abs() {
            (band.last, band.first)
        } else {
            (band.first, band.last)
        };
        let at = |frequency| (frequency, layout.stations_at(problem.sources().coords(), frequency));
        let (first, second) = (at(large), Some(at(small)));
        let is_shifted = layout.shifts.is_some();
        let strongest =
            || if is_shifted { band.middle() } else { strongest_frequency(sample, layout.coordinate) };
        let strongest = problem.has_amplitude().then(|| at(strongest()).1);
        let mut model = Self {
            problem,
            layout,
            first,
            second,
            for_weights: strongest,
            weight_unit: 1.0,
            delay_range: [0.0; 2],
            active_share: 1.0,
            is_mask: true,
        };

        let (pixels, stations) = (sample.targets().coords(), model.some_stations());
        let samples: Vec<Pairs> = stations.iter().map(|&station| model.of_station(pixels, station)).collect();
        let pairs = || samples.iter().flat_map(|pairs| (0..pixels.len()).map(move |pair| (pairs, pair)));
        let active = || pairs().filter(|(pairs, pair)| pairs.weight(*pair) != c64::ZERO);
        model.weight_unit = scale_of(pairs().map(|(pairs, pair)| pairs.weight(pair)));
        model.active_share = active().count() as f64 / pairs().count() as f64;
        model.is_mask = active().all(|(pairs, pair)| pairs.weight(pair) == c64::ONE);
        let widen = |[low, high]: [f64; 2], delay: f64| [low.min(delay), high.max(delay)];
        let delays = active().map(|(pairs, pair)| pairs.delays[pair]);
        model.delay_range = delays
            .fold(None, |range, delay| Some(widen(range.unwrap_or([delay; 2]), delay)))
            .unwrap_or_default();
        if !is_shifted
            && pairs()
                .all(|(pairs, pair)| TAU * (pairs.phases[pair] - large * pairs.delays[pair]).abs() <= error)
        {
            model.second = None;
        }
        // A few that do not fit are found again when every station is tested, and are summed directly.
        let fits = |station: usize| model.fits(pixels, station, &model.layout.stations[station], error);
        let misfits = stations.iter().filter(|&&station| !fits(station)).count();
        if misfits <= stations.len() / SOURCES_PER_ODD_ONE { Ok(model) } else { Err(model.misfit(name)) }
    }

    /// Why too many sources differ from it. `name` is that of the frequency.
    pub(crate) fn misfit(&self, name: &str) -> Misfit {
        let ignores_frequency = self.problem.amplitude_form().ignores.sources[self.layout.coordinate];
        if self.for_weights.is_some() && !ignores_frequency {
            Misfit::Amplitude(name.into())
        } else {
            Misfit::NotEven(name.into())
        }
    }

    /// The first and the last station, and some between.
    fn some_stations(&self) -> Vec<usize> {
        let last = self.layout.stations.len() - 1;
        let steps = SAMPLE.min(last).max(1);
        (0..=steps).map(|step| step * last / steps).collect()
    }

    pub(crate) fn is_proportional(&self) -> bool {
        self.second.is_none()
    }

    /// Fills `pairs` for `pixels` and a range of `stations`.
    pub(crate) fn evaluate(&self, pixels: Coords<'_>, stations: std::ops::Range<usize>, pairs: &mut Pairs) {
        let Pairs { phases, delays, weights: [re, im] } = pairs;
        let len = pixels.len() * stations.len();
        let (frequency, points) = &self.first;
        phases.resize(len, 0.0);
        delays.resize(len, 0.0);
        self.problem.phases(pixels, points.view().slice(stations.clone()), Side::Targets, phases);
        if let Some((other, points)) = &self.second {
            self.problem.phases(pixels, points.view().slice(stations.clone()), Side::Targets, delays);
            let scale = (frequency - other).recip();
            delays.iter_mut().zip(phases.iter()).for_each(|(delay, phase)| *delay = (phase - *delay) * scale);
        } else {
            let scale = frequency.recip();
            delays.iter_mut().zip(phases.iter()).for_each(|(delay, phase)| *delay = phase * scale);
        }
        if let Some(points) = &self.for_weights {
            re.resize(len, 0.0);
            im.resize(len, 0.0);
            self.problem.amplitudes(pixels, points.view().slice(stations), Side::Targets, re, im);
        }
    }

    /// The error that names a pair of `pixels` and `stations` at which the kernel is not finite.
    pub(crate) fn not_finite(&self, pixels: Coords<'_>, stations: std::ops::Range<usize>) -> Error {
        let sets =
            [Some(&self.first.1), self.second.as_ref().map(|second| &second.1), self.for_weights.as_ref()];
        let require =
            |points: &CoordsBuf| self.problem.require_finite(pixels, points.view().slice(stations.clone()));
        sets.into_iter().flatten().try_for_each(require).err().unwrap_or(Error::Overflow)
    }

    pub(crate) fn of_station(&self, pixels: Coords<'_>, station: usize) -> Pairs {
        let mut pairs = Pairs::default();
        self.evaluate(pixels, station..station + 1, &mut pairs);
        pairs
    }

    /// For each of `pixels` and then each of `sources`, which are of one `station`: the kernel divided by its
    /// exponential in the model. That should be the weight times `v`.
    pub(crate) fn rest(&self, pixels: Coords<'_>, station: usize, sources: &[(u32, u32)]) -> Vec<c64> {
        let pairs = self.of_station(pixels, station);
        let points =
            self.problem.sources().select(&sources.iter().map(|source| source.0).collect::<Vec<_>>());
        let mut re = vec![0.0; pixels.len() * sources.len()];
        let mut im = re.clone();
        self.problem.entries(
            pixels,
            points.coords(),
            Side::Sources,
            0.0,
            (&mut re, &mut im),
            &mut Vec::new(),
        );
        let rest = |entry: usize| {
            let (pixel, (_, frequency)) = (entry / sources.len(), sources[entry % sources.len()]);
            let apart = self.layout.frequencies.at(frequency as usize) - self.first.0;
            c64::new(re[entry], im[entry]) * cis(-pairs.phases[pixel] - apart * pairs.delays[pixel])
        };
        (0..re.len()).map(rest).collect()
    }

    /// Whether it holds in a small `patch`, which a sample would miss. Some `other` pixels go with the patch's own.
    pub(crate) fn fits_patch(&self, patch: &PerSide<Vec<u32>>, others: &[u32], error: f64) -> bool {
        let some = patch.targets.iter().step_by(patch.targets.len().div_ceil(SAMPLE).max(1));
        let pixels = self.problem.targets().coords().select(&some.chain(others).copied().collect::<Vec<_>>());
        let inside = |(station, sources): (usize, &Vec<(u32, u32)>)| {
            let is_inside = |(source, _): &(u32, u32)| patch.sources.binary_search(source).is_ok();
            Some((station, sources.iter().copied().filter(is_inside).collect::<Vec<_>>()))
                .filter(|(_, own)| !own.is_empty())
        };
        let stations: Vec<_> = self.layout.stations.iter().enumerate().filter_map(inside).collect();
        let mut some = stations.iter().step_by(stations.len().div_ceil(SAMPLE).max(1));
        some.all(|(station, sources)| self.fits(pixels.view(), *station, sources, error))
    }

    /// Whether the model holds at `pixels` for some of `all` these sources of `station`, to a relative `error`.
    fn fits(&self, pixels: Coords<'_>, station: usize, all: &[(u32, u32)], error: f64) -> bool {
        let sources: Vec<(u32, u32)> = all.iter().copied().step_by(all.len().div_ceil(SAMPLE / 2)).collect();
        let (pairs, rest) = (self.of_station(pixels, station), self.rest(pixels, station, &sources));
        let (best, weight) = anchor(&pairs, pixels.len());
        let unit = scale_of(rest.iter().copied());
        let (mut missed, mut total) = (0.0, 0.0);
        for (entry, value) in rest.iter().enumerate() {
            let ratio = if weight == c64::ZERO {
                weight
            } else {
                pairs.weight(entry / sources.len()) * weight.finv()
            };
            missed +=
                ((value - ratio * rest[best * sources.len() + entry % sources.len()]) / unit).norm_sqr();
            total += (value / unit).norm_sqr();
        }
        // What is not finite is named later.
        missed <= error * error * total || missed.is_nan()
    }
}

/// The one of `count` pairs at which a source's own factor is taken, and its weight. That weight is large, and its delay is
/// near the mean, so that a frequency which is a little off errs least at the other pixels.
pub(crate) fn anchor(pairs: &Pairs, count: usize) -> (usize, c64) {
    let largest = (0..count).map(|pair| pairs.weight(pair).l1_norm()).fold(0.0, f64::max);
    let heavy = || {
        (0..count)
            .filter(|&pair| largest > 0.0 && pairs.weight(pair).l1_norm() >= ANCHOR_WEIGHT_SHARE * largest)
    };
    let mean = heavy().map(|pair| pairs.delays[pair]).sum::<f64>() / heavy().count() as f64;
    let nearest =
        heavy().min_by(|&a, &b| (pairs.delays[a] - mean).abs().total_cmp(&(pairs.delays[b] - mean).abs()));
    nearest.map_or((0, c64::ZERO), |pair| (pair, pairs.weight(pair)))
}

/// The frequency of the sampled source with the largest amplitude. A taper is zero at the ends of the band.
fn strongest_frequency(sample: &Problem, coordinate: usize) -> f64 {
    let (pixels, sources) = (sample.targets().coords(), sample.sources().coords());
    let size = |source: usize| sample.typical_amplitude(pixels, sources.slice(source..source + 1));
    let sizes: Vec<f64> = (0..sources.len()).map(size).collect();
    sources.axis(coordinate)[(0..sizes.len()).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b])).unwrap_or(0)]
}
