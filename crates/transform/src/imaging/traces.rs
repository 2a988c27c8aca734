//! How traces were sampled, and the frequencies that stand for them.

use std::f64::consts::TAU;

use ibf_fft::Lengths;
use ibf_kernel::{Axis, Error, c64, cis};

/// Traces are padded with at least this share of zeros, so that one end does not ring into the other.
const PADDING: f64 = 0.25;
/// If delays and times together span this many times the record, their units probably differ.
const FARTHEST: f64 = 100.0;
/// Times further than this share of a step from their places are not even at all.
const OFF_STEP: f64 = 0.01;
/// The share of the tolerance by which smaller offsets may change a trace.
const OF_OFFSETS: f64 = 0.5;

/// How the traces of a [`DelayAndSum`](crate::DelayAndSum) were sampled.
#[derive(Clone, Debug)]
#[must_use]
pub struct Traces {
    times: Axis,
    band: Option<[f64; 2]>,
    carrier: Option<f64>,
    is_analytic: bool,
}

impl Traces {
    /// Real traces with a sample at each of `times`, which must rise evenly, as far as the tolerance can tell.
    pub fn new(times: impl Into<Axis>) -> Self {
        Self { times: times.into(), band: None, carrier: None, is_analytic: true }
    }

    /// Keeps only the frequencies from `low` to `high`, which is faster. They include any carrier.
    pub fn band(self, low: f64, high: f64) -> Self {
        Self { band: Some([low, high]), ..self }
    }

    /// The traces are complex, and `exp(2πi · carrier · t)` has been divided out of them.
    pub fn carrier(self, carrier: f64) -> Self {
        Self { carrier: Some(carrier), ..self }
    }

    /// With a complex weight, the operator is to sum the real traces themselves, and not their analytic signals.
    #[doc(hidden)]
    pub fn not_analytic(self) -> Self {
        Self { is_analytic: false, ..self }
    }

    pub(super) fn are_real(&self) -> bool {
        self.carrier.is_none()
    }

    /// The even times that stand for its own.
    pub(super) fn record(&self) -> Result<Record, Error> {
        let samples = self.times.len();
        if samples < 2 {
            return Err(Error::option("number of times", samples, "a trace needs at least two samples"));
        }
        let (first, last) = (self.times.value(0), self.times.value(samples - 1));
        let (step, mut offset) = ((last - first) / (samples - 1) as f64, 0f64);
        for (index, time) in (0..samples).map(|index| (index, self.times.value(index))) {
            let own = (time - first - index as f64 * step).abs();
            if own.is_nan() || own >= OFF_STEP * step {
                let allowed = "times must rise evenly; sort or resample the traces";
                return Err(Error::option("first time that is out of step", time, allowed));
            }
            offset = offset.max(own - 4.0 * f64::EPSILON * first.abs().max(last.abs()));
        }
        Ok(Record { first, last, step, samples, offset })
    }

    /// The frequencies of a `record` that is read from the `earliest` time to the `latest`.
    pub(super) fn spectrum(
        &self,
        record: &Record,
        [earliest, latest]: [f64; 2],
        has_complex_weight: bool,
    ) -> Result<Spectrum, Error> {
        // An FFT repeats the trace. No delay may reach the next copy.
        let span = (latest - earliest) / record.step + 1.0;
        if span > FARTHEST * record.samples as f64 {
            let allowed = "that is far outside the times of the traces; give both in the same unit";
            return Err(Error::option("range of the delays and times", [earliest, latest], allowed));
        }
        // The sign of a frequency at just half the rate would be in doubt.
        let len = Lengths::Odd.at_least((span + PADDING * record.samples as f64).ceil() as usize);
        let (spacing, carrier) = ((len as f64 * record.step).recip(), self.carrier.unwrap_or(0.0));
        if !carrier.is_finite() {
            return Err(Error::option("carrier", carrier, "it must be finite"));
        }

        let [low, high] = self.band.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let half = (len / 2) as i64;
        let lowest = if self.are_real() { 0 } else { -half };
        let frequency = |bin: i64| carrier + bin as f64 * spacing;
        let mut bins: Vec<i64> =
            (lowest..=half).filter(|&bin| (low..=high).contains(&frequency(bin))).collect();
        if bins.is_empty() && frequency(lowest) <= low && low <= high && high <= carrier + 0.5 / record.step {
            return Err(Error::Unsupported(format!(
                "the band from {low} to {high} is so narrow that it holds none of the frequencies of these traces, which \
                 lie {spacing:.3e} apart; widen it"
            )));
        } else if bins.is_empty() {
            let allowed = "it must rise, and hold a frequency within half the rate of the samples from the carrier, or from 0";
            return Err(Error::option("band", [low, high], allowed));
        }
        // The negative frequencies of a real trace are counted with the positive ones, if a real part can be taken.
        let is_folded = self.are_real() && (self.is_analytic || !has_complex_weight);
        if self.are_real() && !is_folded {
            bins = bins
                .iter()
                .rev()
                .filter(|&&bin| bin > 0)
                .map(|bin| -bin)
                .chain(bins.iter().copied())
                .collect();
        }
        Ok(Spectrum { len, bins, spacing, carrier, is_folded })
    }
}

/// Even times.
pub(super) struct Record {
    pub(super) first: f64,
    pub(super) last: f64,
    pub(super) step: f64,
    pub(super) samples: usize,
    /// The furthest that a true time lies from its place, past rounding.
    offset: f64,
}

/// The frequencies that are kept of the FFT of a trace.
pub(super) struct Spectrum {
    /// The length of the FFT.
    pub(super) len: usize,
    /// Their numbers, counted from the carrier.
    pub(super) bins: Vec<i64>,
    spacing: f64,
    carrier: f64,
    /// Whether each stands for its negative too.
    pub(super) is_folded: bool,
}

impl Spectrum {
    pub(super) fn frequencies(&self) -> Vec<f64> {
        self.bins.iter().map(|&bin| self.carrier + bin as f64 * self.spacing).collect()
    }

    /// For each frequency, its place in the FFT of the `record` and its factor.
    pub(super) fn places_and_factors(&self, record: &Record) -> Vec<(usize, c64)> {
        let of_bin = |&bin: &i64| {
            let copies = if self.is_folded && bin > 0 { 2.0 } else { 1.0 };
            let factor = copies / self.len as f64 * cis(-(bin as f64) * self.spacing * record.first);
            (bin.rem_euclid(self.len as i64) as usize, factor)
        };
        self.bins.iter().map(of_bin).collect()
    }

    /// Refuses a `record` whose true times are too far from even ones for this `tolerance`.
    pub(super) fn require_even(&self, record: &Record, tolerance: f64) -> Result<(), Error> {
        let squares: f64 = self.bins.iter().map(|&bin| (bin as f64 * self.spacing).powi(2)).sum();
        // Offsets that are spread evenly up to the largest have a third of its square as their mean square.
        let least = TAU * (squares / self.bins.len() as f64 / 3.0).sqrt() * record.offset / OF_OFFSETS;
        if tolerance >= least {
            return Ok(());
        }
        Err(Error::Unsupported(format!(
            "the times lie up to {:.1e} of a step from even ones, which needs a tolerance of {:.1e} or more; loosen it, or \
             resample the traces. If the times were only rounded, compute them in double precision from the first and the step",
            record.offset / record.step,
            // Rounded up, so that the number which is printed will do.
            1.05 * least
        )))
    }
}
