//! The transform whose kernel is the derivative of another's, made with as much of that one as can be used again.

use std::sync::Arc;
use std::time::Instant;

use ibf_formula::{Derivative, Formula};
use ibf_fourier::{Weights, exact_products, products};
use ibf_kernel::Error;
use ibf_plan::{Estimate, Job, Plan, Proof, Scope, Weighted};

use crate::route::Built;
use crate::settings::Settings;
use crate::transform::Origin;
use crate::{Builder, Method, Transform};

/// A derivative has this many times the tolerance. It stresses the rows and columns where the phase changes fastest,
/// in which an operator's errors are largest, so at the same tolerance it could seldom run on that operator.
const LOOSER: f64 = 4.0;
/// Up to this tolerance, since none may reach 1.
const LOOSEST: f64 = 0.5;

impl Transform {
    /// The transform with the kernel `∂K/∂variable`, to four times the tolerance. The variable is a coordinate such as `x0`
    /// or `xi2`, or a named constant. The kernel must be a [`Formula`]; see [`Formula::derivative`] for kinks.
    ///
    /// With `D` the result and `u = K g`, entry `i` of `D g` is the derivative of `u[i]` by that constant, or by that
    /// coordinate of target `i`. For a coordinate of the sources, column `j` of `D` times `g[j]` is the derivative of `u`
    /// by that coordinate of source `j`.
    ///
    /// Where `∂K / K` is a few products of a function of `x` and one of `ξ`, the result runs on this operator, and
    /// cannot be saved. A butterfly otherwise lends its schedule. Either way the result has a bound, or is checked.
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
        let (start, loosened) =
            (Instant::now(), |tolerance: f64| (LOOSER * tolerance).min(LOOSEST).max(tolerance));
        if self.findings.is_some() {
            return self.derivative_of_image(variable, loosened(self.report.tolerance.unwrap_or(0.0)));
        }
        let no_formula = || {
            Error::Unsupported(if self.is_derivative {
                "this operator is a derivative, and second derivatives are not offered; write the first as a formula of its own".into()
            } else {
                "only an operator that was built from a formula has derivatives".into()
            })
        };
        let Origin { problem: original, settings } = self.origin.as_ref().ok_or_else(no_formula)?;
        let kernel = original.kernel_as::<Formula>().ok_or_else(no_formula)?.derivative(variable)?;
        let without_tolerance = || {
            Error::option("order", settings.order.unwrap_or(0), "for derivatives, give a tolerance instead")
        };
        let tolerance = loosened(self.report.tolerance.ok_or_else(without_tolerance)?);
        let problem = original.with_other_kernel(kernel.clone())?;

        // What was found to suit one kernel need not suit another, so only the check may accept it.
        let mut settings = Settings { barred: Vec::new(), ..settings.clone() };
        (settings.options.tolerance, settings.options.check) = (tolerance, true);
        settings.has_tolerance = true;
        let job = &Job::new(&problem, &settings.options)?;
        let (built, reason) = if let Some(built) = self.weighted(&kernel, job)? {
            (built, "it runs on the operator that was differentiated")
        } else if let Some(replan) = &self.built.replan {
            (replan(job).build(job)?, "it began with the schedule of the operator that was differentiated")
        } else {
            let method = if settings.method == Method::Direct { Method::Direct } else { Method::Auto };
            let settings = Settings { method, coronas: Default::default(), ..settings.clone() };
            let mut anew = Builder { problem: Ok(problem.clone()), settings }.build()?;
            anew.report.retries.splice(..0, job.take_retries());
            anew.report.build_seconds = start.elapsed().as_secs_f64();
            return Ok(anew);
        };
        // With its method named, no other is sought for a file to hold in its place.
        let settings = Settings { method: self.report.method, ..settings.clone() };
        let mut derivative = self.successor(built, job, &settings, reason);
        derivative.report.build_seconds = start.elapsed().as_secs_f64();
        Ok(derivative)
    }

    /// The derivative as weights on this operator, if a few do and that passes its check.
    fn weighted(&self, kernel: &Derivative, job: &Job<'_>) -> Result<Option<Built>, Error> {
        let problem = job.problem();
        if self.built.max_terms == 0 || problem.pairs() == 0.0 {
            return Ok(None);
        }
        let relative = problem.with_other_kernel(kernel.relative())?;
        let exact = match self.built.bound_on_entries {
            Some(of_entries) => exact_products(&relative, job.goal(), self.built.max_terms)?
                .map(|Weights { diagonals, error, gain, .. }| (diagonals, error + gain * of_entries))
                .filter(|(_, bound)| *bound <= job.options().tolerance),
            None => None,
        };
        let (exact, bound) = exact.unzip();
        let Some(diagonals) = exact.or_else(|| products(&relative, job, self.built.max_terms)) else {
            return Ok(None);
        };
        let bytes = self.report.bytes + diagonals.bytes();
        let mut plan =
            Ready { operator: Some(Weighted { operator: self.built.operator.clone(), diagonals }), bound };
        match ibf_plan::build(job, &mut plan) {
            Ok(checked) => Ok(Some(Built::checked(checked, |operator| Built {
                direct_share: self.report.direct_share,
                entries: self.report.entries,
                ..Built::new(Arc::new(operator), bytes)
            }))),
            Err(Error::Accuracy { measured, .. }) => {
                job.note_retry(format!(
                    "weights on the operator had an error of {measured:.1e}, so they were given up"
                ));
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

/// An operator that only needs its check, unless it has a `bound`.
struct Ready {
    operator: Option<Weighted>,
    bound: Option<f64>,
}

impl Plan for Ready {
    type Operator = Weighted;
    type Error = Error;

    fn estimate(&self, _: &Job<'_>) -> Estimate {
        Estimate::new(0.0, 0.0, 0)
    }

    fn bind(&mut self, _: &Job<'_>) -> Result<Weighted, Error> {
        Ok(self.operator.take().expect("it is never refined, so it is bound once"))
    }

    fn proof(&self, job: &Job<'_>, _: &Weighted) -> Result<Proof, Error> {
        // The check of the operator itself has searched for detail.
        let to_measure = || Proof::ToMeasure(Scope { affordable_pairs: 0.0, ..Scope::usual(job, 0.0) });
        Ok(self.bound.map_or_else(to_measure, Proof::Bound))
    }
}
