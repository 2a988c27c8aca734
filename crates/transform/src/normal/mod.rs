//! The normal operator `K* W K`, and the weights that bring it close to the identity.

pub(crate) mod product;

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use ibf_fourier::NormalForm;
use ibf_kernel::{
    Application, Array, Arrays, Buffer, Cause, Control, Direction, Error, Operator, Progress, ResultValue,
    Side, Value,
};

use crate::Transform;
use crate::arrays::{require_precision, run_real_part};
use crate::oriented::{Adjoint, Oriented};
use crate::solve::Matrix;
use product::Product;

/// The set-up of a convolution is weighed against the applies that its transform expects, but at least this many.
const LEAST_APPLIES: u64 = 30;

/// The operator `K* W K` on the sources of a [`Transform`], for a diagonal `W`. It is Hermitian to rounding.
///
/// ```
/// use ibf_transform::{Axis, Formula, Operator, Points, Transform, c64};
///
/// let samples = Points::line((0..20_000).map(|k| 0.5 * (f64::from(k) / 7000.0).cos()))?;
/// let pixels = Points::grid([Axis::linspace(0.0, 255.0, 256)])?;
/// let op = Transform::builder(Formula::new("-x * xi", None, &[])?, samples, pixels).build()?;
///
/// let normal = op.normal(Some(&op.density_weights()?))?;
/// assert!(normal.is_convolution());
/// assert!((normal.apply(&[c64::ONE; 256])?[100] - 1.0).norm() < 0.01);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Normal {
    operator: Arc<dyn Operator>,
    is_convolution: bool,
    calls_kernel: bool,
    reality: Reality,
    tolerance: Option<f64>,
    error: Option<f64>,
}

/// What a normal operator does with real vectors.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reality {
    Complex,
    /// Its entries are real.
    Keeps,
    /// It takes and gives only real parts.
    Needs,
}

impl Reality {
    pub(crate) fn new(has_real_unknowns: bool, is_real_image: bool) -> Self {
        match (has_real_unknowns, is_real_image) {
            (true, _) => Self::Needs,
            (_, true) => Self::Keeps,
            _ => Self::Complex,
        }
    }

    /// Refuses a real `result` for a product with `input` that is complex.
    pub(crate) fn require(self, input: Array<'_>, result: Array<'_>) -> Result<(), Error> {
        if result.is_real() && !(self == Self::Needs || self == Self::Keeps && input.is_real()) {
            return Err(Error::Option {
                name: "type of the result",
                value: "real".into(),
                allowed: "give a complex array",
            });
        }
        Ok(())
    }
}

impl Transform {
    /// `K* W K`, with one of the `weights` for each target, or ones. Each is finite, and 0 or more.
    ///
    /// If the method is [`Fourier`](crate::Method::Fourier) and the sources lie on a grid, it is a convolution where that is faster. Otherwise it is the
    /// two products. Their errors add, so if that would pass the tolerance, the transform is built again with a finer one.
    pub fn normal(&self, weights: Option<&[f64]>) -> Result<Normal, Error> {
        self.normal_in(Direction::Forward, weights, |_| ControlFlow::Continue(()))
    }

    /// A weight for each target that makes up for their density, so that `K* W u` is close to the `g` that gave `u`.
    ///
    /// The kernel must be a Fourier transform whose sources lie on a grid, but the method may be any.
    pub fn density_weights(&self) -> Result<Vec<f64>, Error> {
        self.density_weights_in(Direction::Forward, |_| ControlFlow::Continue(()))
    }

    /// [`Transform::normal`] for either direction, with a `callback` that can cancel it.
    #[doc(hidden)]
    pub fn normal_in(
        &self,
        direction: Direction,
        weights: Option<&[f64]>,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Result<Normal, Error> {
        let oriented = self.oriented(direction);
        Normal::new(&oriented, weights, &oriented.control().progress(callback))
    }

    /// The same for [`Transform::density_weights`].
    #[doc(hidden)]
    pub fn density_weights_in(
        &self,
        direction: Direction,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Result<Vec<f64>, Error> {
        let oriented = self.oriented(direction);
        if oriented.shape().pairs() == 0.0 {
            return Ok(vec![0.0; oriented.shape().targets]);
        }
        let gridded =
            oriented.roughly_gridded()?.ok_or_else(|| no_grid("weights for the density", &oriented))?;
        gridded.density_weights(&oriented.control().progress(callback)).map_err(ibf_fourier::Error::plain)
    }
}

impl Adjoint<'_> {
    /// [`Transform::normal`] for `K*`, which is `K W K*` with a weight for each source.
    pub fn normal(&self, weights: Option<&[f64]>) -> Result<Normal, Error> {
        self.0.normal_in(Direction::Adjoint, weights, |_| ControlFlow::Continue(()))
    }

    /// [`Transform::density_weights`] for `K*`: a weight for each source, if the targets lie on a grid.
    pub fn density_weights(&self) -> Result<Vec<f64>, Error> {
        self.0.density_weights_in(Direction::Adjoint, |_| ControlFlow::Continue(()))
    }
}

impl Normal {
    fn new(oriented: &Oriented<'_>, weights: Option<&[f64]>, control: &Control) -> Result<Self, Error> {
        weights.map_or(Ok(()), |weights| require_weights(weights, oriented.shape().targets))?;
        let (transform, tolerance) = (oriented.transform, oriented.transform.report.tolerance);
        let reality = Reality::new(oriented.real_sides().sources, transform.is_real_image() == Some(true));
        let applies =
            transform.origin.as_ref().map_or(0, |origin| origin.settings.applies() / 2).max(LEAST_APPLIES);
        let convolution = |oriented: &Oriented<'_>| {
            let Some(tolerance) = tolerance else { return Ok(None) };
            let found = oriented
                .convolution_that_pays(tolerance, applies as usize)?
                .filter(|(_, closest)| *closest <= tolerance);
            let Some((gridded, _)) = found else { return Ok(None) };
            control.report("building", 0.0)?;
            let form = match NormalForm::new(gridded, weights, None, tolerance, control)
                .map_err(ibf_fourier::Error::plain)
            {
                // The two products need no more memory.
                Err(error) if error.cause() == Cause::Memory => return Ok(None),
                form => form?,
            };
            let error = Some(form.error());
            let operator = Arc::new(form.toeplitz().map_err(ibf_fourier::Error::plain)?);
            Ok::<_, Error>(Some(Self {
                operator,
                is_convolution: true,
                calls_kernel: false,
                reality,
                tolerance: Some(tolerance),
                error,
            }))
        };
        if let Some(normal) = convolution(oriented)? {
            return Ok(normal);
        }
        let product::Accurate { finer, error } = product::accurate_enough(oriented, weights, control)?;
        // The form of a closure is known only as well as its operator.
        if let Some(normal) = finer
            .as_ref()
            .map(|finer| convolution(&finer.oriented(oriented.direction)))
            .transpose()?
            .flatten()
        {
            return Ok(normal);
        }
        let transform = finer.as_ref().unwrap_or(transform);
        let operator = Arc::new(Product::new(&transform.oriented(oriented.direction), weights));
        Ok(Self {
            operator,
            is_convolution: false,
            calls_kernel: transform.calls_kernel(),
            reality,
            tolerance,
            error,
        })
    }

    /// Its relative error for a Gaussian input, as a bound or from measurements, unless the transform was not checked. It is within the transform's
    /// tolerance, unless that is close to rounding or the transform was loaded without its kernel.
    pub fn error(&self) -> Option<f64> {
        self.error
    }

    /// Whether it runs as padded FFTs, in a time that does not depend on the number of targets.
    pub fn is_convolution(&self) -> bool {
        self.is_convolution
    }

    /// See [`Transform::calls_kernel`].
    #[doc(hidden)]
    pub fn calls_kernel(&self) -> bool {
        self.calls_kernel
    }

    /// Overwrites `product` with `K* W K g`, for arrays as in [`Transform::apply_array`]. It may be real if the unknowns are.
    pub fn apply_array<G: Value, U: ResultValue>(&self, g: &[G], product: &mut [U]) -> Result<(), Error> {
        let (input, output) = (G::array(g), U::array_mut(product));
        self.reality.require(input, output.array())?;
        require_precision(self.tolerance, output.array())?;
        Arrays::new(Direction::Forward, input, output).by(self)
    }
}

impl Operator for Normal {
    fn nrows(&self) -> usize {
        self.operator.nrows()
    }

    fn ncols(&self) -> usize {
        self.operator.ncols()
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        application.as_arrays_for(self)
    }

    fn vectors_at_a_time(&self) -> usize {
        self.operator.vectors_at_a_time()
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        if self.reality != Reality::Needs {
            return self.operator.run_arrays(arrays);
        }
        let mut real = Buffer::zeros(arrays.input.len(), arrays.input.precision(), true);
        real.array_mut().copy_from(arrays.input);
        run_real_part(Arrays { direction: Direction::Forward, input: real.array(), ..arrays }, |arrays| {
            self.operator.run_arrays(arrays)
        })
    }
}

impl fmt::Debug for Normal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Normal");
        fields
            .field("len", &self.nrows())
            .field("is_convolution", &self.is_convolution)
            .field("error", &self.error);
        fields.finish_non_exhaustive()
    }
}

/// Refuses `weights` that are not one for each of so many `rows`, or not finite, or negative.
pub(crate) fn require_weights(weights: &[f64], rows: usize) -> Result<(), Error> {
    Error::unless_equal("the number of weights", weights.len(), rows)?;
    let Some(place) = weights.iter().position(|weight| !(*weight >= 0.0 && weight.is_finite())) else {
        return Ok(());
    };
    let value = format!("{} at index {place}", weights[place]);
    Err(Error::Option {
        name: "array of weights",
        value,
        allowed: "each weight must be finite, and 0 or more",
    })
}

/// The error for `work` on an operator that is no NUFFT from a grid.
pub(crate) fn no_grid(work: &str, oriented: &Oriented<'_>) -> Error {
    let other = oriented.transform.oriented(oriented.direction.other());
    let side = if oriented.unknowns() == Side::Sources { "sources" } else { "targets" };
    Error::Unsupported(if other.roughly_gridded().is_ok_and(|found| found.is_some()) {
        format!(
            "{work} can only be had if the unknowns lie on a grid, and here those are the {side}; the other side is one, so use the adjoint operator"
        )
    } else {
        format!(
            "{work} can only be had for a single Fourier transform whose {side} lie on an even grid; for this operator, solve without"
        )
    })
}
