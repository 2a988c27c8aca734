//! From sampled traces to an image: an FFT of each trace, and then a [`Transform`].

use std::sync::Arc;

use ibf_kernel::detail::{Detail, Details, Query};
use ibf_kernel::{
    Application, Axis, Bounds, Coords, CoordsBuf, Direction, Error, Kernel, Mat, Operator, PerSide, Points,
    Problem, Side, c64, cis,
};
use rayon::prelude::*;
use rustfft::{Fft, FftPlanner};

use crate::{Builder, Report, Transform};

/// Traces are padded with at least this share of zeros, so that one end does not ring into the other.
const PADDING: f64 = 0.25;
/// If delays and times together span this many times the record, their units probably differ.
const FARTHEST: f64 = 100.0;
/// A time may lie this share of a step from its place, as after rounding to `f32`.
const OFF_STEP: f64 = 0.01;
/// The pixels and the stations whose delays are looked at together.
const PIXELS: usize = 64;
const STATIONS: usize = 256;

/// How the traces of a [`DelayAndSum`] were sampled.
#[derive(Clone, Debug)]
#[must_use]
pub struct Traces {
    times: Axis,
    band: Option<[f64; 2]>,
    carrier: Option<f64>,
}

impl Traces {
    /// Real traces with a sample at each of `times`, which must rise evenly.
    pub fn new(times: impl Into<Axis>) -> Self {
        Self { times: times.into(), band: None, carrier: None }
    }

    /// Keeps only the frequencies from `low` to `high`, which is faster. They include any carrier.
    pub fn band(self, low: f64, high: f64) -> Self {
        Self { band: Some([low, high]), ..self }
    }

    /// The traces are complex, and `exp(2πi · carrier · t)` has been divided out of them.
    pub fn carrier(self, carrier: f64) -> Self {
        Self { carrier: Some(carrier), ..self }
    }

    /// The first time, and the step.
    fn spacing(&self) -> Result<(f64, f64), Error> {
        let len = self.times.len();
        if len < 2 {
            return Err(Error::option("number of times", len, "a trace needs at least two samples"));
        }
        let (first, last) = (self.times.value(0), self.times.value(len - 1));
        let step = (last - first) / (len - 1) as f64;
        let is_even =
            |&index: &usize| (self.times.value(index) - first - index as f64 * step).abs() < OFF_STEP * step;
        match (0..len).find(|index| !is_even(index)) {
            Some(index) => Err(Error::option(
                "first time that is out of step",
                self.times.value(index),
                "times must rise evenly; sort or resample the traces",
            )),
            None => Ok((first, step)),
        }
    }
}

/// The image `Σ_s weight(x, s) · trace_s(delay(x, s))`, from traces that were sampled at *stations* `s`.
///
/// Between its samples a trace has no frequency past half their rate, and outside them it is zero. A vector of
/// traces holds one after another. The adjoint models traces from an image.
///
/// As an [`Operator`] it gives a complex image. For real traces that is the *analytic* one: its real part is the
/// image, and its modulus the envelope.
///
/// ```
/// use ibf_transform::{Axis, DelayAndSum, Points, Traces};
///
/// let delay = |x: &[f64], s: &[f64]| (x[0] - s[0]).hypot(x[1]);
/// let pixels = Points::grid([Axis::linspace(0.0, 1.0, 21), Axis::linspace(1.0, 2.0, 21)])?;
/// let stations = Points::grid([Axis::linspace(0.0, 1.0, 16)])?;
/// let traces = Traces::new(Axis::linspace(0.0, 3.0, 300)).band(2.0, 20.0);
/// let op = DelayAndSum::new(delay, pixels, stations, &traces, |options| options.tolerance(1e-4))?;
///
/// let mut reflector = vec![0.0; 441];
/// reflector[220] = 1.0;
/// let image = op.image(&op.model(&reflector)?)?;
/// assert!(image.iter().all(|&value| value <= image[220]));
/// # Ok::<(), ibf_transform::Error>(())
/// ```
pub struct DelayAndSum {
    /// From the stations' spectra to the pixels.
    transform: Transform,
    samples: usize,
    to_frequency: Arc<dyn Fft<f64>>,
    to_time: Arc<dyn Fft<f64>>,
    /// For each frequency in the band, its place in the FFT and its factor.
    bins: Vec<(usize, c64)>,
}

impl DelayAndSum {
    /// The phase of `kernel` is the delay, in the unit of the times, and its amplitude is the weight. `options`
    /// sets those of the transform inside, such as its tolerance.
    pub fn new(
        kernel: impl Kernel,
        pixels: Points,
        stations: Points,
        traces: &Traces,
        options: impl FnOnce(Builder) -> Builder,
    ) -> Result<Self, Error> {
        let (first, step) = traces.spacing()?;
        let kernel: Arc<dyn Kernel> = Arc::new(kernel);
        let samples = traces.times.len();
        let record = [first, first + step * (samples - 1) as f64];
        let [earliest, latest] =
            widened_by_delays(&Problem::new(kernel.clone(), pixels.clone(), stations.clone())?, record)?;
        // An FFT repeats the trace. No delay may reach the next copy.
        let span = (latest - earliest) / step + 1.0;
        if span > FARTHEST * samples as f64 {
            let allowed = "that is far outside the times of the traces; give both in the same unit";
            return Err(Error::option("range of the delays and times", [earliest, latest], allowed));
        }
        let len = odd_fast_length((span + PADDING * samples as f64).ceil() as usize);

        let (spacing, carrier) = ((len as f64 * step).recip(), traces.carrier.unwrap_or(0.0));
        let [low, high] = traces.band.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        let (half, frequency) = ((len / 2) as i64, |bin: i64| carrier + bin as f64 * spacing);
        let all = if traces.carrier.is_some() { -half..=half } else { 0..=half };
        let kept: Vec<i64> = all.filter(|&bin| (low..=high).contains(&frequency(bin))).collect();
        if !carrier.is_finite() {
            return Err(Error::option("carrier", carrier, "it must be finite"));
        } else if kept.is_empty() {
            let allowed = "it must hold a frequency that the samples have, within half their rate of the carrier or of 0";
            return Err(Error::option("band", [low, high], allowed));
        }
        let bin = |&bin: &i64| {
            // The negative frequencies of a real trace are counted with the positive ones.
            let copies = if traces.carrier.is_none() && bin > 0 { 2.0 } else { 1.0 };
            (bin.rem_euclid(len as i64) as usize, copies / len as f64 * cis(-(bin as f64) * spacing * first))
        };
        let sources = with_frequencies(&stations, kept.iter().map(|&bin| frequency(bin)).collect())?;
        let mut planner = FftPlanner::new();
        Ok(Self {
            transform: options(Transform::builder(Spectral(kernel), pixels, sources)).build()?,
            samples,
            to_frequency: planner.plan_fft_forward(len),
            to_time: planner.plan_fft_inverse(len),
            bins: kept.iter().map(bin).collect(),
        })
    }

    /// The real image of real `traces`.
    pub fn image(&self, traces: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self
            .apply(&traces.iter().map(c64::from).collect::<Vec<_>>())?
            .iter()
            .map(|value| value.re)
            .collect())
    }

    /// The transpose of [`DelayAndSum::image`]: the traces that reflectors of these strengths would leave.
    pub fn model(&self, image: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self
            .adjoint(&image.iter().map(c64::from).collect::<Vec<_>>())?
            .iter()
            .map(|value| value.re)
            .collect())
    }

    /// That of the transform from the spectra to the image.
    pub fn report(&self) -> &Report {
        self.transform.report()
    }

    /// That transform.
    #[doc(hidden)]
    pub fn transform(&self) -> &Transform {
        &self.transform
    }

    /// Runs `work` for each trace and its spectrum, with a line of zeros and the scratch for its FFT.
    fn for_stations(&self, traces: &mut [c64], spectra: &mut [c64], work: impl Fn([&mut [c64]; 4]) + Sync) {
        let len = self.to_time.len();
        let scratch = self.to_time.get_inplace_scratch_len().max(self.to_frequency.get_inplace_scratch_len());
        let stations = traces.par_chunks_mut(self.samples).zip(spectra.par_chunks_mut(self.bins.len()));
        stations.for_each_init(
            || vec![c64::ZERO; len + scratch],
            |buffer, (trace, spectrum)| {
                let (line, scratch) = buffer.split_at_mut(len);
                line.fill(c64::ZERO);
                work([trace, spectrum, line, scratch]);
            },
        );
    }
}

impl Operator for DelayAndSum {
    fn nrows(&self) -> usize {
        self.transform.nrows()
    }

    fn ncols(&self) -> usize {
        self.transform.ncols() / self.bins.len() * self.samples
    }

    fn run(&self, Application { direction, input, mut output, .. }: Application<'_>) -> Result<(), Error> {
        let mut spectra = Mat::zeros(self.transform.ncols(), input.ncols());
        if direction == Direction::Adjoint {
            self.transform.multiply(direction, input, spectra.as_mut())?;
        }
        let mut traces = vec![c64::ZERO; self.ncols()];
        for vector in 0..input.ncols() {
            if direction == Direction::Forward {
                traces.iter_mut().zip(input.col(vector).iter()).for_each(|(sample, value)| *sample = *value);
                self.for_stations(
                    &mut traces,
                    spectra.col_as_slice_mut(vector),
                    |[trace, spectrum, line, scratch]| {
                        line[..trace.len()].copy_from_slice(trace);
                        self.to_frequency.process_with_scratch(line, scratch);
                        spectrum
                            .iter_mut()
                            .zip(&self.bins)
                            .for_each(|(value, &(place, factor))| *value = line[place] * factor);
                    },
                );
            } else {
                self.for_stations(
                    &mut traces,
                    spectra.col_as_slice_mut(vector),
                    |[trace, spectrum, line, scratch]| {
                        spectrum
                            .iter()
                            .zip(&self.bins)
                            .for_each(|(value, &(place, factor))| line[place] = value * factor.conj());
                        self.to_time.process_with_scratch(line, scratch);
                        trace.copy_from_slice(&line[..trace.len()]);
                    },
                );
                output
                    .as_mut()
                    .col_mut(vector)
                    .iter_mut()
                    .zip(&traces)
                    .for_each(|(value, sample)| *value = *sample);
            }
        }
        if direction == Direction::Forward {
            self.transform.multiply(direction, spectra.as_ref(), output)
        } else {
            Ok(())
        }
    }
}

impl std::fmt::Debug for DelayAndSum {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("DelayAndSum")
            .field("samples", &self.samples)
            .field("report", self.report())
            .finish_non_exhaustive()
    }
}

/// The least interval that holds `record`, and every delay of `problem` whose weight is not zero.
fn widened_by_delays(problem: &Problem, record: [f64; 2]) -> Result<[f64; 2], Error> {
    let widen =
        |[low, high]: [f64; 2], [other_low, other_high]: [f64; 2]| [low.min(other_low), high.max(other_high)];
    let of_block = |pixels: Coords<'_>, stations: Coords<'_>| {
        let mut delays = vec![0.0; pixels.len() * stations.len()];
        problem.phases(pixels, stations, Side::Sources, &mut delays);
        if delays.iter().all(|delay| (record[0]..=record[1]).contains(delay)) {
            return Ok(record);
        }
        problem.require_finite(pixels, stations)?;
        let (mut re, mut im) = (delays.clone(), delays.clone());
        problem.amplitudes(pixels, stations, Side::Sources, &mut re, &mut im);
        let counted = (0..delays.len()).filter(|&pair| re[pair] != 0.0 || im[pair] != 0.0);
        Ok(counted.map(|pair| [delays[pair]; 2]).fold(record, widen))
    };
    let blocks: Vec<_> = problem.targets().coords().chunks(PIXELS).collect();
    let ranges = blocks.into_par_iter().map(|(_, pixels)| {
        let mut groups = problem.sources().coords().chunks(STATIONS);
        groups.try_fold(record, |range, (_, stations)| {
            of_block(pixels, stations).map(|more| widen(range, more))
        })
    });
    Ok(ranges.collect::<Result<Vec<_>, Error>>()?.into_iter().fold(record, widen))
}

/// The least product of threes, fives and sevens from `least` on. An odd length has no frequency at just
/// half the rate, whose sign would be in doubt.
fn odd_fast_length(least: usize) -> usize {
    let is_fast = |len: &usize| {
        let without = |rest: usize, prime| {
            std::iter::successors(Some(rest), |rest| (rest % prime == 0).then(|| rest / prime)).last()
        };
        [3, 5, 7].into_iter().try_fold(*len, without) == Some(1)
    };
    (least..).find(is_fast).unwrap_or(least)
}

/// Each of `stations` with each of `frequencies` as one more coordinate.
fn with_frequencies(stations: &Points, frequencies: Vec<f64>) -> Result<Points, Error> {
    if let Some(axes) = stations.axes() {
        return Ok(Points::grid(axes.iter().cloned().chain([frequencies.into()]))?);
    }
    let mut rows = Vec::new();
    for station in (0..stations.len()).map(|index| stations.point(index)) {
        frequencies.iter().for_each(|frequency| rows.extend(station.iter().chain([frequency])));
    }
    Ok(Points::new(stations.dim() + 1, &rows)?)
}

/// The phase `f · delay(x, s)` and the amplitude `weight(x, s)`, for `ξ = (s, f)`.
struct Spectral(Arc<dyn Kernel>);

/// The stations of some `sources`, and their frequencies.
fn split(sources: Coords<'_>) -> (CoordsBuf, &[f64]) {
    let dim = sources.dim() - 1;
    (CoordsBuf::from_axes(dim, |axis, out| out.extend(sources.axis(axis))), sources.axis(dim))
}

impl Kernel for Spectral {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        xi[xi.len() - 1] * self.0.phase(x, &xi[..xi.len() - 1])
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        let (stations, frequencies) = split(xi);
        self.0.phases(x, stations.view(), fastest, out);
        if fastest == Side::Sources {
            for row in out.chunks_mut(xi.len().max(1)) {
                row.iter_mut().zip(frequencies).for_each(|(phase, frequency)| *phase *= frequency);
            }
        } else {
            for (column, frequency) in out.chunks_mut(x.len().max(1)).zip(frequencies) {
                column.iter_mut().for_each(|phase| *phase *= frequency);
            }
        }
    }

    fn has_amplitude(&self) -> bool {
        self.0.has_amplitude()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        self.0.amplitude(x, &xi[..xi.len() - 1])
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        self.0.amplitudes(x, split(xi).0.view(), fastest, re, im);
    }

    fn cost(&self) -> f64 {
        // One more pass, for the product.
        self.0.cost() + 3.0
    }

    fn why_not_finite(&self, x: &[f64], xi: &[f64]) -> Option<String> {
        let cause = self.0.why_not_finite(x, &xi[..xi.len() - 1]);
        cause.or(Some("the delay or the weight is not finite; define it there, or make the weight 0".into()))
    }

    fn details(&self, query: &Query) -> Details {
        let (sources, last) = (&query.region.sources, query.region.sources.lower().len() - 1);
        let (low, high) = (sources.lower()[last], sources.upper()[last]);
        let strongest = if high.abs() >= low.abs() { high } else { low };
        let Ok(stations) = Bounds::new(sources.lower()[..last].to_vec(), sources.upper()[..last].to_vec())
        else {
            return Details::default();
        };
        let mut details = self.0.details(&Query {
            region: PerSide { targets: query.region.targets.clone(), sources: stations },
            negligible_phase: query.negligible_phase / strongest.abs(),
            negligible_amplitude: query.negligible_amplitude,
        });
        // A detail of a station is one at all its frequencies.
        for Detail { region, peaks } in &mut details.found {
            let (lower, upper) = (region.sources.lower(), region.sources.upper());
            let widened = Bounds::new([lower, &[low]].concat(), [upper, &[high]].concat());
            region.sources = widened.unwrap_or_else(|_| sources.clone());
            peaks.iter_mut().for_each(|peak| peak.sources.push(strongest));
        }
        details
    }
}
