//! The butterfly algorithm, which evaluates the phase in every apply.

use std::sync::Arc;

use ibf_butterfly::{ButterflyPlan, MatrixFree, MatrixFreeRoute};
use ibf_plan::Job;

use super::Built;
use super::erased::{described, described_plan};
use super::method::Entry;

pub(super) const ENTRY: Entry = Entry {
    route: |_, _| described(MatrixFreeRoute, planned),
    needs_phase: true,
    first_format: 1,
    read: Entry::READS_NOTHING,
};

fn planned(_: &Job<'_>, plan: ButterflyPlan<MatrixFreeRoute>, operator: MatrixFree) -> Built {
    // The check's vectors took more scratch than one will.
    operator.release_scratch();
    let replan = move |job: &Job<'_>| described_plan(plan.with_other_amplitude(job), planned);
    Built { replan: Some(Box::new(replan)), ..describe(operator) }
}

pub(super) fn describe(operator: MatrixFree) -> Built {
    let schedule = operator.schedule().clone();
    let built = Built::new(Arc::new(operator), schedule.estimate().bytes as usize);
    Built {
        direct_share: schedule.direct_share(),
        direct_reason: schedule.direct_reason().map(|reason| reason.to_string()),
        schedule: Some(schedule),
        // A build on the same schedule costs only its check.
        max_terms: 2,
        ..built
    }
}
