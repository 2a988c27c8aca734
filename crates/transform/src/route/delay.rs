//! Traces that are read at delays, where the phase is linear in evenly spaced frequencies.

use std::sync::Arc;

use ibf_delay::DelayRoute;

use super::Built;
use super::erased::described;
use super::method::Entry;

pub(super) const ENTRY: Entry = Entry {
    route: |_, _| {
        described(DelayRoute, |_, _, delay| {
            let (form, bytes) = (Some(delay.to_string()), delay.bytes());
            Built { summary: form.clone(), form, ..Built::new(Arc::new(delay), bytes) }
        })
    },
    needs_phase: true,
    first_format: 2,
    read: Entry::READS_NOTHING,
};
