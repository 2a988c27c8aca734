//! What a route tells the rest of the crate about its operator. Nothing else asks for the operator's type.

use std::io;
use std::sync::Arc;

use ibf_butterfly::Schedule;
use ibf_fourier::Fourier;
use ibf_kernel::Operator;
use ibf_plan::{Checked, Evidence, Job};

use super::AnyPlan;
use crate::file::Writer;
use crate::{Candidate, FileError, Method, Report};

/// An operator that is all in this process.
pub(crate) type Whole = Arc<dyn Operator>;

/// An operator and all that is known of it.
pub(crate) struct Built<O = Whole> {
    pub(crate) operator: O,

    // These become the fields of the same names in the report.
    pub(crate) method: Method,
    pub(crate) error: Option<f64>,
    pub(crate) evidence: Option<Evidence>,
    pub(crate) bytes: usize,
    pub(crate) direct_share: f64,
    pub(crate) direct_reason: Option<String>,
    pub(crate) entries: usize,
    pub(crate) preliminary_entries: Option<usize>,
    pub(crate) candidates: Vec<Candidate>,
    pub(crate) retries: Vec<String>,

    /// What the route found, for the line of its candidate.
    pub(crate) summary: Option<String>,
    /// What it runs: the levels of a butterfly, or else a part of a sentence.
    pub(crate) schedule: Option<Schedule>,
    pub(crate) form: Option<String>,
    /// Whether an apply evaluates the kernel.
    pub(crate) calls_kernel: bool,

    /// Writes the route's own part of a file, which the `read` of its method reads.
    pub(crate) write: Box<Write>,
    /// Whether that part is the whole operator. If not, a recipe must follow.
    pub(crate) is_written_whole: bool,
    /// The oldest format that can hold that part, if its method's first cannot.
    pub(crate) first_format: Option<u32>,

    /// A derivative runs on this operator if it needs at most this many terms. More would cost more than a new build.
    pub(crate) max_terms: usize,
    /// A bound on the relative error of every entry, which holds for such a derivative too.
    pub(crate) bound_on_entries: Option<f64>,
    /// The operator's own plan again, for a job with another amplitude, or with nearly the same points and constants. Only a
    /// plan that takes long to make is kept.
    pub(crate) replan: Option<Box<Replan>>,
    /// The operator, if it is the Fourier method's. Its normal operator may then be a convolution.
    pub(crate) fourier: Option<Arc<Fourier>>,
}

type Write = dyn Fn(&mut Writer<'_>) -> io::Result<()> + Send + Sync;
type Replan = dyn Fn(&Job<'_>) -> Box<dyn AnyPlan> + Send + Sync;

/// An operator that has been read from a file. It is made only after the checksum has passed.
pub(crate) type Unbuilt = Box<dyn FnOnce() -> Result<Built, FileError>>;

impl Built {
    /// All that is safe to say of any `operator` that takes this many `bytes`.
    pub(crate) fn new(operator: Whole, bytes: usize) -> Self {
        Self::around(operator, bytes)
    }
}

impl<O> Built<O> {
    /// The same for one that may be a rank's part.
    pub(crate) fn around(operator: O, bytes: usize) -> Self {
        Self {
            operator,
            method: Method::Custom,
            error: None,
            evidence: None,
            bytes,
            direct_share: 0.0,
            direct_reason: None,
            entries: 0,
            preliminary_entries: None,
            candidates: Vec::new(),
            retries: Vec::new(),
            summary: None,
            schedule: None,
            form: None,
            calls_kernel: true,
            write: Box::new(|_| Ok(())),
            is_written_whole: false,
            first_format: None,
            // The check of this many terms takes about as long as a build that samples the kernel.
            max_terms: 4,
            bound_on_entries: None,
            replan: None,
            fourier: None,
        }
    }

    /// What `describe` says of an operator, with its error.
    pub(crate) fn checked<T>(checked: Checked<T>, describe: impl FnOnce(T) -> Self) -> Self {
        Self { error: checked.error, evidence: checked.evidence, ..describe(checked.operator) }
    }

    /// Takes out what a report says of it.
    pub(crate) fn report(&mut self, tolerance: Option<f64>, floor: f64) -> Report {
        Report {
            method: self.method,
            tolerance,
            error: self.error,
            evidence: self.evidence,
            floor,
            direct_share: self.direct_share,
            direct_reason: self.direct_reason.take(),
            entries: self.entries,
            preliminary_entries: self.preliminary_entries,
            bytes: self.bytes,
            build_seconds: 0.0,
            candidates: std::mem::take(&mut self.candidates),
            retries: std::mem::take(&mut self.retries),
        }
    }

    /// Why its route was chosen: `because`, and what it found.
    pub(crate) fn reason(&self, because: &str) -> String {
        self.summary.as_ref().map_or(because.into(), |summary| format!("{because}; {summary}"))
    }
}
