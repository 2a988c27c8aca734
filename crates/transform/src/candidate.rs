//! What each method estimated, or why it declined.

use crate::{Estimate, Method};

/// How one method fared when a [`Transform`](crate::Transform) was built.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The method.
    pub method: Method,
    /// Its name; for [`Method::Custom`], the one that came with the route.
    pub name: &'static str,
    /// Whether it is the one that runs.
    pub chosen: bool,
    /// Its last estimate; `None` if it declined at once, or was asked for by name.
    pub estimate: Option<Estimate>,
    /// Why it was chosen or not, for people to read.
    pub reason: String,
}

/// A heading, and a line for each of `candidates`.
pub(crate) fn table(candidates: &[Candidate]) -> String {
    let line = |method: &str, [build, apply, memory]: [String; 3], verdict: &str| {
        format!("{method:12}{build:>11}{apply:>11}{memory:>13}  {verdict}").trim_end().to_owned()
    };
    let mut lines = vec![line("method", ["build", "apply", "memory"].map(String::from), "")];
    for Candidate { name, chosen, estimate, reason, .. } in candidates {
        let figures = estimate.map_or_else(Default::default, |estimate| {
            let sign = if estimate.optimistic { "≥ " } else { "" };
            let megabytes = format!("{:.1} MB", estimate.bytes as f64 / 1e6);
            [duration(estimate.build_seconds), duration(estimate.apply_seconds), megabytes]
                .map(|figure| format!("{sign}{figure}"))
        });
        let verdict = if *chosen { format!("chosen: {reason}") } else { reason.clone() };
        lines.push(line(name, figures, &verdict));
    }
    lines.join("\n")
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", 1e3 * seconds) } else { format!("{seconds:.1} s") }
}
