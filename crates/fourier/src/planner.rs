//! This method alone, without the other routes.

use ibf_kernel::Problem;
use ibf_plan::{Checked, Estimate, Job, Options, Plan};

use crate::{Error, Fourier, FourierPlan};

/// Finds the structure of a kernel, and builds an operator from it.
///
/// The promise is `‖u − Kg‖₂ ≤ tolerance · ‖Kg‖₂` for a Gaussian input `g`, and the same for the adjoint. With the
/// check off, the points of a grid are still tested, but a kernel that differs from its sample in other ways is wrong there.
#[derive(Clone, Debug)]
pub struct Planner {
    options: Options,
}

/// The form that a kernel has, before anything large is made.
#[derive(Clone, Debug)]
pub struct Structure {
    problem: Problem,
    options: Options,
    floor: f64,
    plan: FourierPlan,
    estimate: Estimate,
}

impl Planner {
    /// A planner for this relative `tolerance`.
    pub fn new(tolerance: f64) -> Self {
        Self { options: Options::new(tolerance) }
    }

    ibf_plan::option_setters!();

    /// Reads what the kernel declares, or else samples it, which takes about a millisecond and a pass over the points.
    pub fn structure(&self, problem: &Problem) -> Result<Structure, Error> {
        let job = &Job::new(problem, &self.options)?;
        let plan = FourierPlan::new(job)?;
        let (options, estimate) = (self.options.clone(), plan.estimate(job));
        Ok(Structure { problem: problem.clone(), options, floor: job.floor(), plan, estimate })
    }

    /// The operator, with a bound or checked. If the check fails, the worst row and column join a larger sample, and it is made again.
    pub fn build(&self, mut structure: Structure) -> Result<Fourier, Error> {
        let options = structure.options.built_by(&self.options);
        let job = &Job::analysed(&structure.problem, &options, structure.floor);
        let Checked { mut operator, error, .. } = ibf_plan::build(job, &mut structure.plan)?;
        operator.error = error;
        Ok(operator)
    }
}

impl Structure {
    ibf_plan::estimate_getters!();
}
