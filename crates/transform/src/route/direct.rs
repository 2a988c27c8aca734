//! The sum over all pairs.

use std::sync::Arc;

use ibf_kernel::{Direct, Error};
use ibf_plan::{Estimate, Job, Plan, Proof, Route, Stop};

use super::Built;
use super::erased::described;
use super::method::Entry;

pub(super) const ENTRY: Entry = Entry {
    route: |_, _| {
        described(DirectSum, |job, plan, direct| Built {
            direct_share: 1.0,
            max_terms: 0,
            ..Built::new(Arc::new(direct), plan.estimate(job).bytes)
        })
    },
    needs_phase: false,
    first_format: 1,
    read: Entry::READS_NOTHING,
};

/// Measuring the error of its terms takes as long as this many pairs.
const CHECKED_PAIRS: f64 = 4e4;

/// It has nothing to choose, so it is its own plan.
#[derive(Clone)]
struct DirectSum;

impl Route for DirectSum {
    type Plan = Self;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        Ok(self.estimate(job))
    }

    fn plan(&self, _: &Job<'_>, _: f64) -> Result<Self, Stop> {
        Ok(Self)
    }
}

impl Plan for DirectSum {
    type Operator = Direct;
    type Error = Error;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        Estimate::new(
            if job.options().check { CHECKED_PAIRS * job.seconds_per_entry() } else { 0.0 },
            job.shape().pairs() * job.seconds_per_entry(),
            job.problem().bytes_of_points() as usize,
        )
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Direct, Error> {
        Ok(Direct::with_term_accuracy(
            job.problem().clone(),
            Direct::TERM_ERROR_SHARE * job.options().tolerance,
        ))
    }

    fn proof(&self, job: &Job<'_>, direct: &Direct) -> Result<Proof, Error> {
        direct.error_of_terms(job.options().tolerance).map(Proof::Measured)
    }
}
