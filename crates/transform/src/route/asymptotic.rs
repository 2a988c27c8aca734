//! NUFFTs of the expansions of Bessel functions and polynomials.

use std::sync::Arc;

use ibf_asymptotic::AsymptoticRoute;

use super::Built;
use super::erased::described;
use super::method::Entry;

pub(super) const ENTRY: Entry = Entry {
    route: |_, _| {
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
