//! From sampled traces to an image. Its [`Transform`] keeps the delays and weights of the stations as its kernel, but has a
//! source for each sample.
//!
//! | module | job |
//! | --- | --- |
//! | [`traces`] | says how traces were sampled, and refuses what makes no sense |
//! | [`reach`] | finds where the delays fall |
//! | [`build`] | sums in time, or lets that race the methods that sum over frequencies |
//! | [`spectral`] | puts one of those methods behind an FFT of each trace |
//! | [`frequencies`] | gives it its kernel |
//! | [`halves`] | takes complex arrays through a real operator |
//! | [`slopes`] | differentiates |

mod build;
mod frequencies;
mod halves;
mod reach;
mod slopes;
mod spectral;
mod traces;

use ibf_delay::sampled::Request;
use ibf_kernel::{Application, Array, ArrayMut, Arrays, Direction, Error, Kernel, Operator, Points, Problem};

use crate::distributed::{Communicator, Distributed};
use crate::{Builder, Report, Transform};
pub(crate) use build::{Image, Way, build, of_any_arrays};
pub use traces::Traces;

/// What makes the settings of a build those of an image.
#[derive(Clone, Debug)]
pub(crate) struct Imaging {
    pub(crate) traces: Traces,
    /// The variable, if a derivative of the image is wanted.
    pub(crate) by: Option<String>,
}

/// What such a build found.
pub(crate) struct Findings {
    pub(crate) request: Request,
    warning: Option<String>,
}

/// The image `Σ_s weight(x, s) · trace_s(delay(x, s))`, from traces that were sampled at *stations* `s`.
///
/// Inside its record a trace is the sinc interpolant of its samples, and outside it fades to zero. A vector of
/// traces holds one after another. The adjoint models traces from an image.
///
/// As an [`Operator`] it gives a complex image. For real traces that is the *analytic* one: its real part is the
/// image, and its modulus the envelope. [`Traces::analytic`] turns that off.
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
#[derive(Debug)]
pub struct DelayAndSum(Transform);

impl DelayAndSum {
    /// The phase of `kernel` is the delay, in the unit of the times, and its amplitude is the weight. `options`
    /// sets those of a transform, such as its tolerance.
    pub fn new(
        kernel: impl Kernel,
        pixels: Points,
        stations: Points,
        traces: &Traces,
        options: impl FnOnce(Builder) -> Builder,
    ) -> Result<Self, Error> {
        Self::builder(kernel, pixels, stations, traces, options).build().map(Self)
    }

    /// The same [across ranks](crate::distributed), each of which gives its own pixels, and its own stations with their starts and carriers.
    /// The sources of a rank are the samples of its own traces.
    pub fn across<C: Communicator>(
        communicator: C,
        kernel: impl Kernel,
        pixels: Points,
        stations: Points,
        traces: &Traces,
        options: impl FnOnce(Builder) -> Builder,
    ) -> Result<Distributed<C>, Error> {
        Self::builder(kernel, pixels, stations, traces, options).build_across(communicator)
    }

    fn builder(
        kernel: impl Kernel,
        pixels: Points,
        stations: Points,
        traces: &Traces,
        options: impl FnOnce(Builder) -> Builder,
    ) -> Builder {
        let mut builder = options(Builder::new(Problem::new(kernel, pixels, stations)));
        builder.settings.imaging = Some(Imaging { traces: traces.clone(), by: None });
        builder
    }

    /// Why the image will be next to empty, if it will: delays and times in different units, for instance.
    pub fn warning(&self) -> Option<&str> {
        self.0.warning()
    }

    /// The real part of the product with a real `vector`.
    fn real_product(&self, direction: Direction, vector: &[f64]) -> Result<Vec<f64>, Error> {
        if self.0.findings.as_ref().is_some_and(|findings| findings.request.has_complex_weight) {
            return Err(Error::Unsupported(
                "the weight is complex, so the image is not real; use `apply` and `adjoint`, which sum the analytic signals \
                 of the traces, or with `analytic(false)` the traces themselves"
                    .into(),
            ));
        }
        let mut product =
            vec![0.0; if direction == Direction::Forward { self.nrows() } else { self.ncols() }];
        let arrays = Arrays::new(direction, Array::F64(vector), ArrayMut::F64(&mut product));
        Error::unless_equal("the length of the input", vector.len(), arrays.lengths(self).read)?;
        arrays.by(self).map(|()| product)
    }

    /// The real image of real `traces`. A complex weight has none, and is refused.
    pub fn image(&self, traces: &[f64]) -> Result<Vec<f64>, Error> {
        self.real_product(Direction::Forward, traces)
    }

    /// The transpose of [`DelayAndSum::image`]: the traces that reflectors of these strengths would leave.
    pub fn model(&self, image: &[f64]) -> Result<Vec<f64>, Error> {
        self.real_product(Direction::Adjoint, image)
    }

    /// The method, the error, the memory and the time to build.
    pub fn report(&self) -> &Report {
        self.0.report()
    }

    /// The same operator as a transform, whose sources are the samples of all traces. That takes arrays of any type, saves,
    /// solves and has derivatives. The sources of its [`replace`](Transform::replace) are the stations.
    pub fn transform(&self) -> &Transform {
        &self.0
    }
}

impl From<DelayAndSum> for Transform {
    fn from(imaging: DelayAndSum) -> Self {
        imaging.0
    }
}

impl Transform {
    /// For an image from traces, whether real arrays give real ones.
    #[doc(hidden)]
    pub fn is_real_image(&self) -> Option<bool> {
        self.findings.as_ref().map(|findings| findings.request.is_real())
    }

    /// See [`DelayAndSum::warning`].
    #[doc(hidden)]
    pub fn warning(&self) -> Option<&str> {
        self.findings.as_ref()?.warning.as_deref()
    }
}

impl Operator for DelayAndSum {
    fn nrows(&self) -> usize {
        self.0.nrows()
    }

    fn ncols(&self) -> usize {
        self.0.ncols()
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        self.0.run(application)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        self.0.run_arrays(arrays)
    }
}
