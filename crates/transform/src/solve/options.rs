//! What the caller asks of a solve.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use ibf_kernel::{Array, Buffer, Control, Error, MatRef, PerSide, Progress, c64};

use super::Matrix;
use crate::normal::require_weights;

pub(super) const DEFAULT_TOLERANCE: f64 = 1e-6;

/// The options of [`Transform::solve`](crate::Transform::solve). Across ranks, the weights, the maps and the start are each rank's own share.
#[derive(Clone)]
#[must_use]
pub struct LeastSquares {
    pub(super) damping: f64,
    pub(super) tolerance: f64,
    pub(super) max_iterations: usize,
    pub(super) early_stopping: bool,
    pub(super) weights: Option<Arc<[f64]>>,
    pub(super) maps: Option<Maps>,
    start: Option<Arc<[c64]>>,
    pub(super) preconditioner: Preconditioner,
    pub(super) control: Control,
    pub(super) each_iteration: Option<Arc<Listener>>,
}

type Listener = dyn Fn(Iteration) -> ControlFlow<()> + Send + Sync;
type Inverse = dyn Fn(&[c64], &mut [c64]) -> Result<(), Error> + Send + Sync;

#[derive(Clone)]
pub(super) struct Maps {
    count: usize,
    /// One map after another.
    pub(super) values: Arc<Buffer>,
}

/// An approximate inverse of the normal operator `Σ_c conj(map_c) K* W K map_c + λ²`, which saves iterations.
#[derive(Clone, Default)]
#[non_exhaustive]
pub enum Preconditioner {
    /// The circulant, if the solve runs on a convolution, does not stop early, and has enough damping to leave it only one answer.
    #[default]
    Auto,
    /// None.
    None,
    /// The circulant matrix that is closest to that operator. The kernel must be a Fourier transform whose unknowns lie on a grid.
    Circulant,
    /// The caller's own. See [`Preconditioner::from_fn`].
    Custom(Arc<Inverse>),
}

impl Preconditioner {
    /// One that `multiply` applies: it reads a gradient, and overwrites a vector of the same length. It must be linear, Hermitian and
    /// positive. Its scale does not matter.
    pub fn from_fn(
        multiply: impl Fn(&[c64], &mut [c64]) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        Self::Custom(Arc::new(multiply))
    }
}

impl fmt::Debug for Preconditioner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::None => "none",
            Self::Circulant => "circulant",
            Self::Custom(_) => "custom",
        })
    }
}

/// How far a solve has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// The problem of a batch, counted from 0.
    pub problem: usize,
    /// The iterations that have been done for it.
    pub number: usize,
    /// The gradient over that at zero, as the iteration estimates it. It has to fall to the tolerance.
    pub gradient: f64,
}

impl Default for LeastSquares {
    fn default() -> Self {
        Self {
            damping: 0.0,
            tolerance: DEFAULT_TOLERANCE,
            max_iterations: 1000,
            early_stopping: false,
            weights: None,
            maps: None,
            start: None,
            preconditioner: Preconditioner::Auto,
            control: Control::new(),
            each_iteration: None,
        }
    }
}

impl LeastSquares {
    /// No damping, a tolerance of 1e-6, and up to 1000 iterations.
    pub fn new() -> Self {
        Self::default()
    }

    /// `λ` in `‖Kg − u‖² + λ²‖g‖²`. It keeps `g` small where the data say little about it.
    pub fn damping(self, damping: f64) -> Self {
        Self { damping, ..self }
    }

    /// Stops when the true gradient of the misfit has fallen to this share of its value at `g = 0`.
    ///
    /// Rounding stops it at about 1e-15, and a tolerance under that is refused. Single precision stops it at about 1e-6, and then the
    /// operator is built again in double precision, if it has its kernel. A tolerance of 1e-6 or more also counts as met if rounding has stopped
    /// the gradient under `1e-4 · ‖K‖ ‖u‖`.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Gives up after this many iterations.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Returns the last iterate when the iterations run out or rounding stops them, instead of an error.
    pub fn early_stopping(self, early_stopping: bool) -> Self {
        Self { early_stopping, ..self }
    }

    /// The diagonal of `W`: for each value of one vector of data, how much its squared misfit counts. Each is finite, and 0 or more.
    pub fn weights(self, weights: &[f64]) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    /// A column for each receiver, such as a coil in MRI, with the factor by which it sees each unknown.
    pub fn maps(self, maps: MatRef<'_, c64>) -> Self {
        let values: Vec<c64> = maps.col_iter().flat_map(|map| map.iter().copied()).collect();
        self.maps_in_array(maps.ncols(), Array::C64(&values))
    }

    /// The same for this `count` of maps, one after another.
    #[doc(hidden)]
    pub fn maps_in_array(self, count: usize, values: Array<'_>) -> Self {
        Self { maps: Some(Maps { count, values: Arc::new(Buffer::of(values)) }), ..self }
    }

    /// The `g` to begin with, in place of zeros. For a batch, give one for all problems, or one after another.
    pub fn start(self, start: &[c64]) -> Self {
        Self { start: Some(start.into()), ..self }
    }

    /// By default, [`Preconditioner::Auto`].
    pub fn preconditioner(self, preconditioner: Preconditioner) -> Self {
        Self { preconditioner, ..self }
    }

    /// Calls `callback` before each product. [`ControlFlow::Break`] cancels the solve.
    pub fn progress(self, callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { control: self.control.progress(callback), ..self }
    }

    /// Calls `callback` after each iteration. It can cancel the solve too.
    pub fn each_iteration(
        self,
        callback: impl Fn(Iteration) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { each_iteration: Some(Arc::new(callback)), ..self }
    }

    /// The vectors of data in one problem.
    pub(super) fn map_count(&self) -> usize {
        self.maps.as_ref().map_or(1, |maps| maps.count)
    }

    /// That of one `problem` with so many `unknowns`.
    pub(super) fn start_of(&self, problem: usize, unknowns: usize) -> Option<&[c64]> {
        self.start
            .as_deref()
            .map(|all| if all.len() == unknowns { all } else { &all[problem * unknowns..][..unknowns] })
    }

    /// What must be the same on every rank.
    pub(crate) fn facts(&self) -> [(&'static str, String); 7] {
        [
            ("damping", format!("{:e}", self.damping)),
            ("tolerance of the solve", format!("{:e}", self.tolerance)),
            ("limit on the iterations", self.max_iterations.to_string()),
            ("early stopping", self.early_stopping.to_string()),
            ("number of maps", self.maps.as_ref().map_or("none".into(), |maps| maps.count.to_string())),
            ("start", if self.start.is_some() { "given" } else { "not given" }.into()),
            ("preconditioner", format!("{:?}", self.preconditioner)),
        ]
    }

    /// For the `data` of so many `problems`.
    pub(super) fn validate(
        &self,
        matrix: &dyn Matrix,
        data: Array<'_>,
        problems: usize,
    ) -> Result<(), Error> {
        self.validate_numbers()?;
        let PerSide { targets: rows, sources: unknowns } = matrix.shape();
        let are_real = matrix.real_sides();
        let require = |name: &'static str, values: Array<'_>, must_be_real: bool| {
            if let Some(place) = values.first_not_finite() {
                return Err(Error::Option {
                    name,
                    value: format!("not finite, at index {place}"),
                    allowed: "give finite values",
                });
            }
            let is_complex = must_be_real && (0..values.len()).any(|place| values.get(place).im != 0.0);
            let allowed = "the operator is real, so it takes real values there";
            if is_complex { Err(Error::Option { name, value: "complex".into(), allowed }) } else { Ok(()) }
        };
        self.weights.as_deref().map_or(Ok(()), |weights| require_weights(weights, rows))?;
        if let Some(Maps { count, values }) = &self.maps {
            if *count == 0 {
                return Err(Error::option("number of maps", 0, "give one or more, or leave them out"));
            }
            Error::unless_equal("the length of each of the maps", values.array().len() / count, unknowns)?;
            require("array of maps", values.array(), false)?;
        }
        if let Some(start) = &self.start {
            let expected = if start.len() > unknowns { problems * unknowns } else { unknowns };
            Error::unless_equal("the length of the start", start.len(), expected)?;
            require("start", Array::C64(start), are_real.sources)?;
        }
        Error::unless_equal("the length of the input", data.len(), problems * self.map_count() * rows)?;
        match data.first_not_finite() {
            Some(place) => Err(Error::InputNotFinite { index: place % rows, vector: place / rows }),
            None if are_real.targets => require("input", data, true),
            None => Ok(()),
        }
    }

    fn validate_numbers(&self) -> Result<(), Error> {
        let refuse = |allowed| Err(Error::option("tolerance of the solve", self.tolerance, allowed));
        if !(self.damping >= 0.0 && self.damping.is_finite()) {
            Err(Error::option("damping", self.damping, "choose a finite value of 0 or more"))
        } else if !(self.tolerance > 0.0 && self.tolerance < 1.0) {
            refuse("choose a value above 0 and below 1")
        } else if self.tolerance < f64::EPSILON && !self.early_stopping {
            refuse("that is under the rounding floor of any solve; choose 1e-14 or more")
        } else {
            Ok(())
        }
    }
}

impl fmt::Debug for LeastSquares {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("LeastSquares");
        self.facts().iter().for_each(|(name, value)| _ = fields.field(name, &format_args!("{value}")));
        fields.finish_non_exhaustive()
    }
}
