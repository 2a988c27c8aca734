//! The transform whose kernel is the derivative of another's, made with as much of that one as can be used again.

use std::sync::Arc;
use std::time::Instant;

use ibf_formula::{Derivative, Formula};
use ibf_fourier::{Products, products};
use ibf_kernel::detail::Suspects;
use ibf_kernel::{Application, Check, Coverage, Error, Mat, Operator, Problem, Side, c64};

use crate::route::{Built, Engine, Job, planner};
use crate::settings::Settings;
use crate::{Builder, Candidate, Method, Transform};

/// The random streams of the seed, for the sample of the products and for their check.
const SAMPLE_STREAM: u64 = 48;
const CHECK_STREAM: u64 = 49;

/// A derivative has this many times the tolerance. It stresses the rows and columns where the phase changes fastest,
/// in which an operator's errors are largest, so at the same tolerance it could seldom run on that operator.
const LOOSER: f64 = 4.0;
/// Up to this tolerance, since none may reach 1.
const LOOSEST: f64 = 0.5;

/// Up to this many products, applying and checking them takes less time than another build with `method`.
fn most_products(method: Method) -> usize {
    match method {
        Method::Direct => 0,
        Method::MatrixFree => 2,
        Method::Fourier | Method::Delay => 4,
        _ => 16,
    }
}

impl Transform {
    /// The transform with the kernel `∂K/∂variable`, to four times the tolerance. The variable is a coordinate such as `x0`
    /// or `xi2`, or a named constant. The kernel must be a [`Formula`]; see [`Formula::derivative`] for kinks.
    ///
    /// With `D` the result and `u = K g`, entry `i` of `D g` is the derivative of `u[i]` by that constant, or by that
    /// coordinate of target `i`. For a coordinate of the sources, column `j` of `D` times `g[j]` is the derivative of `u`
    /// by that coordinate of source `j`.
    ///
    /// Where `∂K / K` is a few products of a function of `x` and one of `ξ`, the result runs on this operator, and
    /// cannot be saved. A butterfly otherwise lends its schedule. Either way the result is checked.
    ///
    /// ```
    /// use ibf_transform::{Formula, Points, Transform, c64};
    ///
    /// let (x, xi) = (Points::line([0.5])?, Points::line([2.0])?);
    /// let by_x = Transform::builder(Formula::new("x*xi", None, &[])?, x, xi).build()?.derivative("x")?;
    /// assert!((by_x.apply(&[c64::ONE])?[0].im - 2.0 * std::f64::consts::TAU).abs() < 1e-5);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn derivative(&self, variable: &str) -> Result<Self, Error> {
        match self.differentiate(variable) {
            Ok(derivative) => Ok(Self { is_derivative: true, ..derivative }),
            Err(Error::KernelNotFinite { x, xi, .. }) => {
                Err(Error::KernelNotFinite { part: "derivative", x, xi })
            }
            Err(error) => Err(error),
        }
    }

    fn differentiate(&self, variable: &str) -> Result<Self, Error> {
        let start = Instant::now();
        let no_formula = || {
            Error::Unsupported(if self.is_derivative {
                "this operator is a derivative, and second derivatives are not offered; write the first as a formula of its own".into()
            } else {
                "only an operator that was built from a formula has derivatives".into()
            })
        };
        let Builder { problem: original, settings, control } = self.origin.clone().ok_or_else(no_formula)?;
        let original = original?;
        let kernel = original.kernel_as::<Formula>().ok_or_else(no_formula)?.derivative(variable)?;
        let without_tolerance = || {
            Error::option("order", settings.order.unwrap_or(0), "for derivatives, give a tolerance instead")
        };
        let tolerance = self.report.tolerance.ok_or_else(without_tolerance)?;
        let tolerance = (LOOSER * tolerance).min(LOOSEST).max(tolerance);
        let problem = Problem::new(kernel.clone(), original.targets().clone(), original.sources().clone())?;
        let floor = problem.check_tolerance(tolerance)?;

        // What was found to suit one kernel need not suit another, so only the check may accept it.
        let settings = Settings { tolerance: Some(tolerance), check: true, barred: &[], ..settings };
        let job = Job { problem: &problem, tolerance, settings: &settings, control: &control };
        let (built, reason) = if let Some(built) = self.weighted(&kernel, &job)? {
            (built, "it runs on the operator that was differentiated")
        } else if let Some(schedule) = self.schedule().filter(|_| self.report.method == Method::MatrixFree) {
            let (operator, accuracy) = planner(&job).matrix_free_like(schedule, &problem)?;
            (
                Built::matrix_free(operator, accuracy.map(|accuracy| accuracy.error)),
                "it began with the schedule of the operator that was differentiated",
            )
        } else {
            let method = if settings.method == Method::Direct { Method::Direct } else { Method::Auto };
            let settings = Settings { method, coronas: Default::default(), ..settings };
            let mut anew = Builder { problem: Ok(problem), settings, control }.build()?;
            anew.report.build_seconds = start.elapsed().as_secs_f64();
            return Ok(anew);
        };
        let candidates =
            vec![Candidate { method: built.method, chosen: true, estimate: None, reason: reason.into() }];
        let mut derivative =
            Self::new(Built { candidates, ..built }, Some(tolerance), floor, self.axes.clone());
        derivative.report.build_seconds = start.elapsed().as_secs_f64();
        Ok(derivative)
    }

    /// The derivative as weights on this operator, if a few do and that passes its check.
    fn weighted(
        &self,
        kernel: &Derivative,
        &Job { problem, tolerance, control, .. }: &Job<'_>,
    ) -> Result<Option<Built>, Error> {
        let (goal, most) = (Check::goal(problem, tolerance), most_products(self.report.method));
        if most == 0 || problem.pairs() == 0.0 {
            return Ok(None);
        }
        let relative = Problem::new(kernel.relative(), problem.targets().clone(), problem.sources().clone())?;
        let Some((terms, weights)) = products(&relative, goal, most, control.seed_for(SAMPLE_STREAM)) else {
            return Ok(None);
        };
        let weighted = Weighted { original: self.engine.clone(), terms, weights };
        let suspects = Suspects::of(problem, goal);
        let coverage = Coverage { blocks: suspects.points_of_patches(problem), ..Coverage::of(&suspects) };
        let error =
            Check::run(problem, &weighted, goal, control.seed_for(CHECK_STREAM), &coverage, control)?.error;
        let bytes = self.report.bytes + terms * (self.nrows() + self.ncols()) * size_of::<c64>();
        Ok((error <= Check::PASS * goal).then(|| Built {
            direct_share: self.report.direct_share,
            entries: self.report.entries,
            ..Built::new(weighted, self.report.method, Some(error), bytes as f64)
        }))
    }
}

/// `Σ diag(u) · K · diag(v)`.
#[derive(Debug)]
struct Weighted {
    original: Arc<dyn Engine>,
    terms: usize,
    weights: Products,
}

impl Operator for Weighted {
    fn nrows(&self) -> usize {
        self.original.nrows()
    }

    fn ncols(&self) -> usize {
        self.original.ncols()
    }

    fn run(&self, Application { direction, input, mut output, .. }: Application<'_>) -> Result<(), Error> {
        let written = direction.written();
        let weight = |side: Side, term: usize, point: usize| {
            let weight = self.weights[side].as_ref().map_or(c64::ONE, |weights| weights[term][point]);
            if written == Side::Targets { weight } else { weight.conj() }
        };
        // All terms go through the operator as one batch.
        let (vectors, columns) = (input.ncols(), self.terms * input.ncols());
        let inputs = Mat::from_fn(input.nrows(), columns, |row, col| {
            weight(written.other(), col / vectors, row) * input[(row, col % vectors)]
        });
        let mut products = Mat::zeros(output.nrows(), columns);
        self.original.multiply(direction, inputs.as_ref(), products.as_mut()).map_err(
            |error| match error {
                Error::InputNotFinite { .. } => Error::Overflow,
                error => error,
            },
        )?;
        for (col, product) in products.col_iter().enumerate() {
            for (row, value) in product.iter().enumerate() {
                output[(row, col % vectors)] += weight(written, col / vectors, row) * value;
            }
        }
        Ok(())
    }
}
