//! How traces were sampled.

use std::f64::consts::TAU;

use ibf_delay::sampled::{Kind, Record};
use ibf_kernel::{Axis, Error};

use crate::Formula;

/// Times further than this share of a step from their places are not even at all.
const OFF_STEP: f64 = 0.01;
/// The share of the tolerance by which smaller offsets may change a trace.
const OF_OFFSETS: f64 = 0.5;
/// The edge of a band may pass a multiple of half the rate by this share of that half, as after rounding to `f32`.
const ROUNDED_EDGE: f64 = 1e-6;
/// A band that is cut at half the rate was probably meant to lie above it, if it ends within so many halves and loses this share.
const SECOND_ZONE: f64 = 2.1;
const MOST_OF_A_BAND: f64 = 0.7;

/// How the traces of a [`DelayAndSum`](crate::DelayAndSum) were sampled.
#[derive(Clone, Debug)]
#[must_use]
pub struct Traces {
    pub(crate) times: Axis,
    pub(crate) band: Option<[f64; 2]>,
    /// Each has one value for all stations, or one for each.
    pub(crate) starts: Vec<f64>,
    pub(crate) carriers: Option<Vec<f64>>,
    pub(crate) is_analytic: bool,
    pub(crate) highest_frequency: Option<Formula>,
}

impl Traces {
    /// Real traces with a sample at each of `times`, which must rise evenly, as far as the tolerance can tell.
    pub fn new(times: impl Into<Axis>) -> Self {
        let times = times.into();
        Self {
            times,
            band: None,
            starts: vec![0.0],
            carriers: None,
            is_analytic: true,
            highest_frequency: None,
        }
    }

    /// Keeps only the frequencies from `low` to `high`, which is faster. They include any carrier.
    ///
    /// Real traces may have been sampled below their band. It must then lie between two neighbouring multiples of half the rate.
    pub fn band(self, low: f64, high: f64) -> Self {
        Self { band: Some([low, high]), ..self }
    }

    /// For each station, what is added to the times of its trace.
    pub fn starts(self, starts: impl Into<Vec<f64>>) -> Self {
        Self { starts: starts.into(), ..self }
    }

    /// The traces are complex, and `exp(2πi · carrier · t)` has been divided out of them. The time `t` includes any start.
    pub fn carrier(self, carrier: f64) -> Self {
        self.carriers([carrier])
    }

    /// The same with a carrier for each station.
    pub fn carriers(self, carriers: impl Into<Vec<f64>>) -> Self {
        Self { carriers: Some(carriers.into()), ..self }
    }

    /// Whether the operator sums the analytic signals of real traces, as it does by default. Summing the traces themselves
    /// is faster, and with a real weight gives real arrays from real ones.
    pub fn analytic(self, is_analytic: bool) -> Self {
        Self { is_analytic, ..self }
    }

    /// Filters each pair of pixel and station against aliasing. The phase of the `formula` is a frequency, over which the
    /// pair passes nothing. It passes all under a third of that.
    pub fn highest_frequency(self, formula: Formula) -> Self {
        Self { highest_frequency: Some(formula), ..self }
    }

    /// The record of so many `stations`, if its times are even enough for this `tolerance`.
    pub(super) fn record(&self, stations: usize, tolerance: f64) -> Result<Record, Error> {
        let Even { first, step, offset } = self.even()?;
        let starts =
            for_each("start", &self.starts, stations)?.into_iter().map(|start| first + start).collect();
        let carriers = for_each("carrier", self.carriers.as_deref().unwrap_or(&[0.0]), stations)?;
        if carriers.iter().any(|&carrier| carrier != carriers[0])
            && (self.band.is_some() || self.highest_frequency.is_some())
        {
            return Err(Error::Unsupported(
                "a band and a highest frequency go with one carrier for all traces; leave them out, or make an image for each carrier".into(),
            ));
        }
        let band @ [low, high] = self.band_of_samples(step)?;
        // Offsets that are spread evenly up to the largest have a third of its square as their mean square.
        let error = TAU * offset * ((low * low + low * high + high * high) / 9.0).sqrt();
        if error > OF_OFFSETS * tolerance {
            return Err(Error::Unsupported(format!(
                "the times lie up to {offset:.1e} of a step from even ones, which needs a tolerance of {:.1e} or more; loosen it, or \
                 resample the traces. If the times were only rounded, compute them in double precision from the first and the step",
                // Rounded up, so that the number which is printed will do.
                1.05 * error / OF_OFFSETS
            )));
        }
        let real = if self.is_analytic { Kind::Analytic } else { Kind::Real };
        let kind = if self.carriers.is_some() { Kind::Baseband } else { real };
        Ok(Record { kind, samples: self.times.len(), step, band, starts, carriers, error })
    }

    /// The same with a start, and any carrier, for each of so many `stations`, and then through `change`.
    pub(crate) fn for_stations(
        &self,
        stations: usize,
        change: impl Fn(Vec<f64>) -> Result<Vec<f64>, Error>,
    ) -> Result<Self, Error> {
        let starts = change(for_each("start", &self.starts, stations)?)?;
        let carriers = self
            .carriers
            .as_ref()
            .map(|carriers| change(for_each("carrier", carriers, stations)?))
            .transpose()?;
        Ok(Self { starts, carriers, ..self.clone() })
    }

    fn even(&self) -> Result<Even, Error> {
        let samples = self.times.len();
        if samples < 2 {
            return Err(Error::option("number of times", samples, "a trace needs at least two samples"));
        }
        let (first, last) = (self.times.value(0), self.times.value(samples - 1));
        let gaps: Vec<f64> =
            self.times.values().array_windows().map(|[earlier, later]| later - earlier).collect();
        // A gap that is out of line names the place better than the drift that it causes.
        let is_odd = |gap: &f64| !(0.0..2.0 * OFF_STEP * gaps[0]).contains(&(gap - gaps[0]).abs());
        let odd = gaps.iter().position(is_odd).map(|gap| self.times.value(gap + 1));
        let (step, mut offset) = ((last - first) / (samples - 1) as f64, 0f64);
        for (index, time) in (0..samples).map(|index| (index, self.times.value(index))) {
            let own = (time - first - index as f64 * step).abs();
            if own.is_nan() || own >= OFF_STEP * step {
                let allowed = "times must rise evenly; sort or resample the traces";
                return Err(Error::option("first time that is out of step", odd.unwrap_or(time), allowed));
            }
            offset = offset.max(own - 4.0 * f64::EPSILON * first.abs().max(last.abs()));
        }
        Ok(Even { first, step, offset: offset / step })
    }

    /// The band in cycles per sample from the carrier, for samples this `step` apart.
    fn band_of_samples(&self, step: f64) -> Result<[f64; 2], Error> {
        let given = self.band.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let carrier = self.carriers.as_ref().map(|carriers| carriers.first().copied().unwrap_or(0.0));
        let [low, high] = given.map(|edge| (edge - carrier.unwrap_or(0.0)) * step);
        // The samples tell frequencies apart within one zone, of half the rate if they are real.
        let zone = (2.0 * low + ROUNDED_EDGE).floor().max(0.0);
        let [least, most] = if carrier.is_some() { [-0.5, 0.5] } else { [0.5 * zone, 0.5 * (zone + 1.0)] };
        if carrier.is_none() && zone > 0.0 && high > most + 0.5 * ROUNDED_EDGE {
            let allowed = "above half the rate of the samples, it must lie between two neighbouring multiples of that half, or it \
                           folds onto itself; narrow it, and give it in the inverse unit of the times";
            return Err(Error::option("band", given, allowed));
        }
        if low < high && low.max(least) < high.min(most) {
            Ok([low.max(least), high.min(most)])
        } else {
            let allowed = "it must rise, and hold a positive frequency, or one within half the rate of the samples from the carrier";
            Err(Error::option("band", given, allowed))
        }
    }

    /// Says so if the band of real traces was cut to that of their `record`, and was hardly meant to be.
    pub(super) fn warning(&self, record: &Record) -> Option<String> {
        let ([low, high], half) = (self.band.filter(|_| self.carriers.is_none())?, 0.5 / record.step);
        let is_mostly_cut = record.band[1] == 0.5 && high - half > MOST_OF_A_BAND * (high - low);
        (is_mostly_cut && high <= SECOND_ZONE * half).then(|| {
            format!(
                "the band from {low} to {high} starts under {half}, which is half the rate of the samples, and is cut there; \
                 for traces that were sampled below their band, let it start at {half} or above"
            )
        })
    }
}

/// Even times.
struct Even {
    first: f64,
    step: f64,
    /// The most steps that a true time lies from its place, past rounding.
    offset: f64,
}

/// The `values` of the option with this `name`, one for each of so many `stations`.
fn for_each(name: &'static str, values: &[f64], stations: usize) -> Result<Vec<f64>, Error> {
    if let Some(value) = values.iter().find(|value| !value.is_finite()) {
        return Err(Error::option(name, value, "it must be finite"));
    }
    match values {
        &[value] => Ok(vec![value; stations]),
        _ if values.len() == stations => Ok(values.to_vec()),
        _ => Err(Error::Unsupported(format!(
            "the {name} has {} values for {stations} stations; give one for each, or one for all. For other stations, build a new operator",
            values.len()
        ))),
    }
}
