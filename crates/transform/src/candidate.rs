//! What each method estimated, or why it declined.

use crate::Method;

/// How one method fared when a [`Transform`](crate::Transform) was built.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The method.
    pub method: Method,
    /// Whether it is the one that runs.
    pub chosen: bool,
    /// Its last estimate; `None` if it declined at once, or was asked for by name.
    pub estimate: Option<Estimate>,
    /// Why it was chosen or not, for people to read.
    pub reason: String,
}

/// What a method should cost. Times are those of a fixed model of one thread, and serve to compare methods.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The time of what was left of the build, with its check.
    pub build_seconds: f64,
    /// The time of one apply.
    pub apply_seconds: f64,
    /// The memory.
    pub bytes: usize,
    /// Whether this is only a guess from the sizes, which shows the method at its best.
    pub optimistic: bool,
}

impl Estimate {
    pub(crate) fn fair(build_seconds: f64, apply_seconds: f64, bytes: f64) -> Self {
        Self { build_seconds, apply_seconds, bytes: bytes as usize, optimistic: false }
    }

    pub(crate) fn guess(build_seconds: f64, apply_seconds: f64, bytes: f64) -> Self {
        Self { optimistic: true, ..Self::fair(build_seconds, apply_seconds, bytes) }
    }

    /// The time of the build and this many `applies`.
    pub(crate) fn seconds_for(&self, applies: u64) -> f64 {
        self.build_seconds + applies as f64 * self.apply_seconds
    }
}

/// A heading, and a line for each of `candidates`.
pub(crate) fn table(candidates: &[Candidate]) -> String {
    let line = |method: &str, [build, apply, memory]: [String; 3], verdict: &str| {
        format!("{method:12}{build:>11}{apply:>11}{memory:>13}  {verdict}").trim_end().to_owned()
    };
    let mut lines = vec![line("method", ["build", "apply", "memory"].map(String::from), "")];
    for Candidate { method, chosen, estimate, reason } in candidates {
        let figures = estimate.map_or_else(Default::default, |estimate| {
            let sign = if estimate.optimistic { "≥ " } else { "" };
            let megabytes = format!("{:.1} MB", estimate.bytes as f64 / 1e6);
            [duration(estimate.build_seconds), duration(estimate.apply_seconds), megabytes]
                .map(|figure| format!("{sign}{figure}"))
        });
        let verdict = if *chosen { format!("chosen: {reason}") } else { reason.clone() };
        lines.push(line(&method.to_string(), figures, &verdict));
    }
    lines.join("\n")
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", 1e3 * seconds) } else { format!("{seconds:.1} s") }
}
