//! This method alone, without the other routes.

use ibf_kernel::Problem;
use ibf_plan::{Checked, Estimate, Job, Options, Plan};

use crate::{Delay, DelayPlan, Error};

/// Finds the frequencies and the stations in a problem, and builds an operator on them.
///
/// The promise is `‖u − Kg‖₂ ≤ tolerance · ‖Kg‖₂` for a Gaussian input `g`, and the same for the adjoint. With the
/// check off, every station and frequency is still tested, and so are the small features that a formula shows. But a kernel that differs from its sample at a few pixels is
/// wrong there.
#[derive(Clone, Debug)]
pub struct Planner {
    options: Options,
}

/// What a sample of a kernel shows, before anything large is made.
#[derive(Clone, Debug)]
pub struct Structure {
    problem: Problem,
    options: Options,
    floor: f64,
    plan: DelayPlan,
    estimate: Estimate,
}

impl Planner {
    /// A planner for this relative `tolerance`.
    pub fn new(tolerance: f64) -> Self {
        Self { options: Options::new(tolerance) }
    }

    /// How often the operator will be applied; by default once. If enough applies pay for it, and it fits
    /// in half the memory budget, the delay of every pair of pixel and station is kept.
    #[must_use]
    pub fn expected_applies(mut self, applies: u64) -> Self {
        self.options.expected_applies = Some(applies);
        self
    }

    ibf_plan::option_setters!();

    /// Samples the kernel, and sorts the points into stations. Of several ways to do that, it takes the fastest.
    pub fn structure(&self, problem: &Problem) -> Result<Structure, Error> {
        let job = &Job::new(problem, &self.options)?;
        let plan = DelayPlan::new(job)?;
        Ok(Structure {
            problem: problem.clone(),
            options: self.options.clone(),
            floor: job.floor(),
            estimate: plan.estimate(job),
            plan,
        })
    }

    /// The operator, checked. If it just fails, it is made once more, finer and in double precision.
    pub fn build(&self, mut structure: Structure) -> Result<Delay, Error> {
        let options = structure.options.built_by(&self.options);
        let job = &Job::analysed(&structure.problem, &options, structure.floor);
        let Checked { operator, error, .. } = ibf_plan::build(job, &mut structure.plan)?;
        Ok(Delay { error, ..operator })
    }
}

impl Structure {
    ibf_plan::estimate_getters!();
}
