use ibf::Ibf;
use ibf_butterfly::{MatrixFree, Schedule};
use ibf_formula::Formula;
use ibf_kernel::{
    Application, Axis, Direct, Error, Kernel, Mat, MatRef, Operator, Points, Problem, Side, c64,
};

use crate::builder::Settings;
use crate::{Builder, Report};

/// A transform that is ready to apply. The [`Operator`] trait adds applies into buffers.
#[derive(Debug)]
pub struct Transform {
    pub(crate) engine: Engine,
    pub(crate) report: Report,
    /// The axes of the targets and of the sources, if they are grids.
    pub(crate) axes: [Option<Vec<Axis>>; 2],
    pub(crate) recipe: Option<Recipe>,
}

#[derive(Debug)]
pub(crate) enum Engine {
    Direct(Direct),
    MatrixFree(Box<MatrixFree>),
    Stored(Ibf),
}

/// All that is needed to build the same operator again.
#[derive(Debug)]
pub(crate) struct Recipe {
    pub(crate) formula: Formula,
    pub(crate) problem: Problem,
    pub(crate) settings: Settings,
}

impl Transform {
    /// Starts to describe `u(x) = Σ_ξ kernel(x, ξ) g(ξ)`, for `x` in `targets` and `ξ` in `sources`.
    pub fn builder(kernel: impl Kernel, targets: Points, sources: Points) -> Builder {
        Builder::new(Problem::new(kernel, targets, sources))
    }

    /// `u = K g`: from one value per source to one per target.
    pub fn apply(&self, g: &[c64]) -> Result<Vec<c64>, Error> {
        Operator::apply(self, g)
    }

    /// `g = K* u`, the conjugate transpose. For the inverse, see [`Transform::solve`].
    pub fn adjoint(&self, u: &[c64]) -> Result<Vec<c64>, Error> {
        Operator::adjoint(self, u)
    }

    /// [`Transform::apply`] for each column, faster than one by one.
    pub fn apply_batch(&self, g: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        Operator::apply_batch(self, g)
    }

    /// [`Transform::adjoint`] for each column, faster than one by one.
    pub fn adjoint_batch(&self, u: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        Operator::adjoint_batch(self, u)
    }

    /// The number of targets.
    pub fn nrows(&self) -> usize {
        self.engine.operator().nrows()
    }

    /// The number of sources.
    pub fn ncols(&self) -> usize {
        self.engine.operator().ncols()
    }

    /// The method, the measured error, the memory and the time to build.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The levels of a matrix-free operator, which print as a table.
    pub fn schedule(&self) -> Option<&Schedule> {
        if let Engine::MatrixFree(operator) = &self.engine { Some(operator.schedule()) } else { None }
    }

    /// The axes of one side, if its points were given as a grid. They are kept in files too.
    pub fn axes(&self, side: Side) -> Option<&[Axis]> {
        self.axes[usize::from(side == Side::Sources)].as_deref()
    }

    /// The kernel, if it is a formula and is evaluated in each apply.
    pub fn formula(&self) -> Option<&Formula> {
        self.recipe.as_ref().map(|recipe| &recipe.formula)
    }
}

impl Operator for Transform {
    fn nrows(&self) -> usize {
        Self::nrows(self)
    }

    fn ncols(&self) -> usize {
        Self::ncols(self)
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        self.engine.operator().run(application)
    }
}

impl Engine {
    pub(crate) fn operator(&self) -> &dyn Operator {
        match self {
            Self::Direct(direct) => direct,
            Self::MatrixFree(operator) => operator.as_ref(),
            Self::Stored(ibf) => ibf,
        }
    }

    /// The share of direct pairs, the entries, and the bytes if there is more than the points.
    pub(crate) fn size(&self) -> (f64, usize, Option<usize>) {
        match self {
            Self::Direct(_) => (1.0, 0, None),
            Self::MatrixFree(operator) => {
                (operator.schedule().direct_share(), 0, Some(operator.schedule().estimate().bytes as usize))
            }
            Self::Stored(ibf) => {
                let factored = ibf.factors().terms().iter().filter(|term| term.product().factors().len() > 1);
                let pairs: f64 =
                    factored.map(|term| term.rows().len() as f64 * term.cols().len() as f64).sum();
                (
                    1.0 - pairs / (ibf.nrows() as f64 * ibf.ncols() as f64).max(1.0),
                    ibf.entries(),
                    Some(ibf.bytes()),
                )
            }
        }
    }
}
