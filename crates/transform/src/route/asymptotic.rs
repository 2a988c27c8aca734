//! NUFFTs of the expansions of Bessel functions and polynomials, or else butterflies.

use std::sync::Arc;

use ibf_asymptotic::AsymptoticRoute;

use super::Built;
use super::erased::described;
use super::method::Entry;
use super::travelling::{self, Travelling};

pub(super) const ENTRY: Entry = Entry {
    route: |problem, settings| {
        if problem.structure().waves.is_none() {
            return described(
                Travelling { may_race: settings.has_applies || problem.has_phase() },
                travelling::describe,
            );
        }
        described(AsymptoticRoute, |job, _, operator| {
            let (form, bytes) = (
                Some(operator.to_string()),
                operator.bytes() + job.problem().targets().bytes() + job.problem().sources().bytes(),
            );
            Built {
                summary: form.clone(),
                form,
                calls_kernel: false,
                ..Built::new(Arc::new(operator), bytes)
            }
        })
    },
    needs_phase: false,
    first_format: 3,
    read: Entry::READS_NOTHING,
};
