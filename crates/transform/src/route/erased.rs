//! Any [`Route`] and its [`Plan`] as trait objects.

use std::fmt;
use std::sync::Arc;

use ibf_plan::{Estimate, Job, Plan, Route, Stop};

use super::built::{Built, Whole};
use crate::Method;

/// A route under the name by which reports know it.
#[derive(Clone)]
pub(crate) struct Entrant<O = Whole> {
    pub(crate) method: Method,
    pub(super) name: &'static str,
    pub(crate) route: Arc<dyn AnyRoute<O>>,
}

impl<O> Entrant<O> {
    pub(crate) fn ours(method: Method, route: Arc<dyn AnyRoute<O>>) -> Self {
        Self { method, name: method.name(), route }
    }
}

impl Entrant {
    pub(crate) fn custom<R: Route>(name: &'static str, route: R) -> Self {
        let route = described(WithinBudget(route), |job, plan, operator| {
            Built::new(Arc::new(operator), plan.estimate(job).bytes)
        });
        Self { method: Method::Custom, name, route }
    }
}

/// A route from outside, which need not mind the memory budget itself.
struct WithinBudget<R>(R);

impl<R: Route> Route for WithinBudget<R> {
    type Plan = R::Plan;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        self.0.guess(job)
    }

    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<R::Plan, Stop> {
        let plan = self.0.plan(job, to_beat)?;
        job.control().reserve(plan.estimate(job).bytes as f64, "use another method")?;
        Ok(plan)
    }
}

impl fmt::Debug for Entrant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

pub(crate) trait AnyRoute<O = Whole>: Send + Sync {
    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop>;
    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<Box<dyn AnyPlan<O>>, Stop>;
}

pub(crate) trait AnyPlan<O = Whole> {
    fn estimate(&self, job: &Job<'_>) -> Estimate;
    /// Runs [`ibf_plan::build`], and describes the operator.
    fn build(self: Box<Self>, job: &Job<'_>) -> Result<Built<O>, Stop>;
    /// The same, but a failed check is the end, if it would refine itself.
    fn build_unrefined(self: Box<Self>, job: &Job<'_>) -> Result<Built<O>, Stop> {
        self.build(job)
    }
}

/// Says what is known of the operator that a plan has made for a job.
type Describe<P> = fn(&Job<'_>, P, <P as Plan>::Operator) -> Built;

/// A route or a plan, with the function that describes its operator.
struct Described<T, P: Plan> {
    inner: T,
    describe: Describe<P>,
}

pub(super) fn described<R: Route>(route: R, describe: Describe<R::Plan>) -> Arc<dyn AnyRoute> {
    Arc::new(Described { inner: route, describe })
}

pub(super) fn described_plan<P: Plan + 'static>(plan: P, describe: Describe<P>) -> Box<dyn AnyPlan> {
    Box::new(Described { inner: plan, describe })
}

impl<R: Route> AnyRoute for Described<R, R::Plan> {
    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        self.inner.guess(job)
    }

    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<Box<dyn AnyPlan>, Stop> {
        Ok(described_plan(self.inner.plan(job, to_beat)?, self.describe))
    }
}

impl<P: Plan> AnyPlan for Described<P, P> {
    fn estimate(&self, job: &Job<'_>) -> Estimate {
        self.inner.estimate(job)
    }

    fn build(mut self: Box<Self>, job: &Job<'_>) -> Result<Built, Stop> {
        let checked = ibf_plan::build(job, &mut self.inner).map_err(Into::into)?;
        Ok(Built::checked(checked, |operator| (self.describe)(job, self.inner, operator)))
    }

    fn build_unrefined(mut self: Box<Self>, job: &Job<'_>) -> Result<Built, Stop> {
        let checked = ibf_plan::build_within(job, &mut self.inner, 1).map_err(Into::into)?;
        Ok(Built::checked(checked, |operator| (self.describe)(job, self.inner, operator)))
    }
}
