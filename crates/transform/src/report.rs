use std::fmt;

use crate::{Candidate, Evidence, Method, candidate};

/// What a build chose and found. It prints as one line.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The method that runs; never [`Method::Auto`].
    pub method: Method,
    /// The tolerance asked for; `None` if an order was given instead.
    pub tolerance: Option<f64>,
    /// The relative error, as a bound or as measured against direct sums; `None` if the check was turned off.
    pub error: Option<f64>,
    /// Which of the two it is.
    pub evidence: Option<Evidence>,
    /// The relative error that rounding the phase alone causes, `2π · ε · max|Φ|`. Direct sums have
    /// it too, so `error` does not include all of it.
    pub floor: f64,
    /// The share of all pairs that is summed directly or stored entry by entry, from 0 to 1.
    pub direct_share: f64,
    /// Why most of those pairs are, if the planner chose that. Files of stored factors do not keep it.
    pub direct_reason: Option<String>,
    /// The entries stored; zero unless the method is `ibf`, `mibf` or `skeleton`.
    pub entries: usize,
    /// For the paper's form, its entries before the sweeps.
    pub preliminary_entries: Option<usize>,
    /// The memory of stored factors, with their indices. For other methods, an estimate that includes
    /// the scratch of an apply.
    pub bytes: usize,
    /// The time of the build, or of loading.
    pub build_seconds: f64,
    /// How each method fared. It is empty for an order, and after loading stored factors.
    pub candidates: Vec<Candidate>,
    /// A sentence for each time that the build did something again: after a failed check, after setting points apart, or
    /// because a method gave up.
    pub retries: Vec<String>,
}

impl Report {
    /// A table of what each method estimated, or why it declined, and then a line for each retry.
    pub fn explain(&self) -> String {
        if self.candidates.is_empty() {
            return format!("{}: no choice was made, since an order or a file fixed it", self.method);
        }
        let retries = self.retries.iter().map(|retry| format!("\nretry: {retry}"));
        candidate::table(&self.candidates) + &retries.collect::<String>()
    }

    /// That of the method, or of a custom route.
    pub(crate) fn name(&self) -> &'static str {
        self.candidates
            .iter()
            .find(|candidate| candidate.chosen)
            .map_or(self.method.name(), |chosen| chosen.name)
    }

    /// How many pairs are summed directly and why, if they are worth a word.
    #[doc(hidden)]
    pub fn direct_note(&self) -> Option<String> {
        let percent = 100.0 * self.direct_share;
        let reason = self.direct_reason.as_ref().filter(|_| percent >= 1.0)?;
        Some(format!("{percent:.0}% of the pairs are summed directly because {reason}"))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name();
        match self.error {
            Some(error) if self.evidence == Some(Evidence::Bound) => {
                write!(f, "{name}, error under {error:.1e}")?
            }
            Some(error) => write!(f, "{name}, error {error:.1e}")?,
            None => write!(f, "{name}, not checked")?,
        }
        if let Some(tolerance) = self.tolerance {
            write!(f, " for a tolerance of {tolerance:e}")?;
        }
        write!(
            f,
            " (rounding floor {:.1e}), {:.1} MB, ready in {:.3} s",
            self.floor,
            self.bytes as f64 / 1e6,
            self.build_seconds
        )?;
        match self.retries.len() {
            0 => {}
            1 => write!(f, " with one retry")?,
            count => write!(f, " with {count} retries")?,
        }
        self.direct_note().map_or(Ok(()), |note| write!(f, "; {note}"))
    }
}
