//! From sampled traces to an image: an FFT of each trace, and then a [`Transform`].

mod reach;
mod spectral;
mod traces;

use std::sync::Arc;

use ibf_fft::{Fft, FftDirection};
use ibf_kernel::simd::arch;
use ibf_kernel::{
    Application, Cause, Direction, Error, Kernel, MAX_DIM, Mat, Operator, Points, Problem, Watch, c64,
};

use crate::settings::Goal;
use crate::{Builder, Report, Transform};
use reach::Reach;
use spectral::{Spectral, with_frequencies};
pub use traces::Traces;

/// The pixels, and the stations, from which the need for memory is first judged.
const SAMPLE: usize = 32;
const LESS_MEMORY: &str =
    "use fewer pixels or stations, a narrower band, or delays that stay closer to the record";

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
    has_complex_weight: bool,
    warning: Option<String>,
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
        let record = traces.record()?;
        if stations.dim() == MAX_DIM {
            let allowed = "a station has at most 7, since the frequency takes the eighth";
            return Err(Error::option("number of coordinates of the stations", MAX_DIM, allowed));
        }
        let kernel: Arc<dyn Kernel> = Arc::new(kernel);
        let delays = Problem::new(kernel.clone(), pixels.clone(), stations.clone())?;
        let builder = options(delays.clone().into());
        let control = &builder.settings.options.control;
        control.reserve(delays.bytes_of_points(), LESS_MEMORY)?;

        let may_be_complex = traces.are_real() && delays.has_amplitude() && !delays.amplitude_form().is_real;
        let survey = |part: &Problem| {
            let reach = Reach::of(part, &record, may_be_complex, Watch::new(control, "planning", 0.0)?)?;
            let spectrum = traces.spectrum(&record, reach.times, reach.has_complex_weight)?;
            // A point is written out twice, and has a value in each of two vectors.
            let per_source = 2 * (size_of::<f64>() * (stations.dim() + 1) + size_of::<c64>());
            let sources = stations.len() as f64 * spectrum.bins.len() as f64;
            control.reserve(delays.bytes_of_points() + sources * per_source as f64, LESS_MEMORY)?;
            Ok::<_, Error>((reach, spectrum))
        };
        // A sample shows most that must be refused, long before all pairs do.
        survey(&delays.sample(SAMPLE))
            .err()
            .filter(|error| error.cause() != Cause::Input)
            .map_or(Ok(()), Err)?;
        let (reach, spectrum) = survey(&delays)?;
        if let Goal::Tolerance(tolerance) = builder.settings.goal()?
            && tolerance > 0.0
        {
            spectrum.require_even(&record, tolerance)?;
        }

        if builder.settings.options.is_real {
            return Err(Error::option("option real", true, "the image of real traces is real without it"));
        }
        let sources = with_frequencies(&stations, spectrum.frequencies())?;
        let problem = Problem::new(Spectral { kernel, frequency: stations.dim() }, pixels, sources);
        Ok(Self {
            transform: Builder { problem, ..builder }.build()?,
            samples: record.samples,
            to_frequency: ibf_fft::plan(spectrum.len, FftDirection::Forward, arch()),
            to_time: ibf_fft::plan(spectrum.len, FftDirection::Inverse, arch()),
            bins: spectrum.places_and_factors(&record),
            has_complex_weight: reach.has_complex_weight,
            warning: reach.warning(&record),
        })
    }

    /// Why the image will be next to empty, if it will: delays and times in different units, for instance.
    pub fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }

    /// Whether the traces are real and a weight is not, so that there is no real image.
    #[doc(hidden)]
    pub fn has_complex_weight(&self) -> bool {
        self.has_complex_weight
    }

    /// The real part of the product with a real `vector`.
    fn real_product(&self, direction: Direction, vector: &[f64]) -> Result<Vec<f64>, Error> {
        if self.has_complex_weight {
            return Err(Error::Unsupported(
                "the weight is complex, so the image is not real; use `apply` and `adjoint`, which sum the analytic signals \
                 of the traces, or with a carrier of 0 the traces themselves"
                    .into(),
            ));
        }
        let vector: Vec<c64> = vector.iter().map(c64::from).collect();
        let product =
            if direction == Direction::Forward { self.apply(&vector) } else { self.adjoint(&vector) };
        Ok(product?.iter().map(|value| value.re).collect())
    }

    /// The real image of real `traces`. A complex weight has none, and is refused.
    pub fn image(&self, traces: &[f64]) -> Result<Vec<f64>, Error> {
        self.real_product(Direction::Forward, traces)
    }

    /// The transpose of [`DelayAndSum::image`]: the traces that reflectors of these strengths would leave.
    pub fn model(&self, image: &[f64]) -> Result<Vec<f64>, Error> {
        self.real_product(Direction::Adjoint, image)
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
        let stations = traces.chunks_mut(self.samples).zip(spectra.chunks_mut(self.bins.len()));
        ibf_cpu::parallel::map_with(
            stations,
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
            // The traces were finite, so a spectrum that is not has overflowed.
            self.transform.multiply(direction, spectra.as_ref(), output).map_err(|error| match error {
                Error::InputNotFinite { .. } => Error::Overflow,
                error => error,
            })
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
