//! What the command says: progress on a terminal, and a summary at the end.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::path::Path;

use ibf_kernel::timers::Stages;
use ibf_transform::{Candidate, Progress, Side, Solution, Transform};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Map, Value, json};

/// The same facts for people and for programs.
pub(crate) struct Summary {
    lines: Vec<(&'static str, String)>,
    fields: Map<String, Value>,
    explanation: String,
}

impl Summary {
    pub(crate) fn new(operator: &Transform) -> Self {
        let report = operator.report();
        let mut summary = Self { lines: Vec::new(), fields: Map::new(), explanation: report.explain() };
        for (name, side, len) in
            [("targets", Side::Targets, operator.nrows()), ("sources", Side::Sources, operator.ncols())]
        {
            let shape: Vec<String> = operator.shape(side).iter().map(usize::to_string).collect();
            summary.add(
                name,
                len,
                if shape.len() > 1 {
                    format!("{len}, a grid of {}", shape.join(" × "))
                } else {
                    len.to_string()
                },
            );
        }
        let method = match report.direct_note() {
            Some(note) => format!("{}; {note}", report.method),
            None => report.method.to_string(),
        };
        summary.add("method", report.method.to_string(), method);
        let found = report.error.zip(report.evidence);
        let found = found.map_or("not checked".into(), |(error, evidence)| format!("{error:.1e} {evidence}"));
        let asked = report.tolerance.map_or(String::new(), |tolerance| format!(", {tolerance:e} allowed"));
        summary.add("error", report.error, format!("{found}{asked}; rounding floor {:.1e}", report.floor));
        summary.add("bytes", report.bytes, format!("{:.1} MB", report.bytes as f64 / 1e6));
        summary.add("build_s", report.build_seconds, format!("{:.3} s", report.build_seconds));
        summary.quietly("apply_s", 0.0);
        summary.quietly("evidence", report.evidence.map(|evidence| evidence.to_string()));
        summary.quietly("tolerance", report.tolerance);
        summary.quietly("floor", report.floor);
        summary.quietly("entries", report.entries);
        summary.quietly("direct_share", report.direct_share);
        summary.quietly("direct_reason", report.direct_reason.clone());
        summary.quietly("retries", report.retries.clone());
        summary.quietly("candidates", report.candidates.iter().map(candidate).collect::<Value>());
        summary
    }

    pub(crate) fn add(&mut self, key: &'static str, value: impl Into<Value>, text: impl Display) {
        self.quietly(key, value);
        self.lines
            .push((if key == "bytes" { "memory" } else { key.trim_end_matches("_s") }, text.to_string()));
    }

    /// Adds a field to the JSON alone.
    pub(crate) fn quietly(&mut self, key: &str, value: impl Into<Value>) {
        self.fields.insert(key.into(), value.into());
    }

    pub(crate) fn applied(&mut self, seconds: f64) {
        self.add("apply_s", seconds, format!("{seconds:.3} s"));
    }

    /// Adds the worst of each figure of some `solutions`.
    pub(crate) fn solved(&mut self, solutions: &[Solution]) {
        let worst = |of: fn(&Solution) -> Option<f64>| solutions.iter().filter_map(of).reduce(f64::max);
        let iterations = solutions.iter().map(|solution| solution.iterations).max().unwrap_or(0);
        let converged = solutions.iter().all(|solution| solution.converged);
        self.add(
            "iterations",
            iterations,
            format!("{iterations}{}", if converged { "" } else { ", stopped before converging" }),
        );
        let residual = worst(|solution| Some(solution.residual)).unwrap_or(0.0);
        self.add("residual", residual, format!("{residual:.2e} of the input"));
        self.quietly("converged", converged);
        let uncertainty = worst(|solution| solution.uncertainty);
        self.quietly("uncertainty", uncertainty);
        match worst(|solution| solution.condition).zip(uncertainty) {
            Some((condition, uncertainty)) => {
                self.add(
                    "condition",
                    condition,
                    format!("{condition:.1e} or more, so g may be {uncertainty:.0e} from the minimum"),
                );
            }
            None => self.quietly("condition", Value::Null),
        }
        match solutions.iter().find_map(|solution| solution.warning.as_deref()) {
            Some(warning) => self.add("warning", warning, warning),
            None => self.quietly("warning", Value::Null),
        }
    }

    pub(crate) fn with_notes(mut self, notes: Vec<String>) -> Self {
        self.lines.extend(notes.iter().map(|note| ("note", note.clone())));
        self.quietly("notes", notes);
        self
    }

    pub(crate) fn with_stages(mut self, stages: Stages) -> Self {
        let lines: Vec<String> =
            stages.iter().map(|(stage, seconds)| format!("{seconds:.4} s  {stage}")).collect();
        self.add("stages", stages.into_iter().collect::<Value>(), lines.join("\n"));
        self
    }

    pub(crate) fn with_files(mut self, paths: &[impl AsRef<Path>]) -> Self {
        let names: Vec<String> = paths.iter().map(|path| path.as_ref().display().to_string()).collect();
        self.add("wrote", names.clone(), names.join(", "));
        self
    }

    pub(crate) fn text(&self, explain: bool) -> String {
        let line =
            |(name, text): &(&str, String)| format!("{name:11}{}", text.replace('\n', "\n           "));
        let text = self.lines.iter().map(line).collect::<Vec<_>>().join("\n");
        if explain { format!("{text}\n\n{}", self.explanation) } else { text }
    }

    pub(crate) fn json(self) -> String {
        Value::from(self.fields).to_string()
    }
}

fn candidate(candidate: &Candidate) -> Value {
    let estimate = candidate.estimate.map(|estimate| {
        json!({
            "build_s": estimate.build_seconds,
            "apply_s": estimate.apply_seconds,
            "bytes": estimate.bytes,
            "optimistic": estimate.optimistic,
        })
    });
    let Candidate { method, chosen, reason, .. } = candidate;
    json!({ "method": method.to_string(), "chosen": chosen, "reason": reason, "estimate": estimate })
}

/// A progress bar, drawn only if standard error is a terminal, and cleared when its last user goes.
pub(crate) struct Bar(ProgressBar);

impl Bar {
    pub(crate) fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:10} {bar:40} {percent:>3}% {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self(ProgressBar::new(1000).with_style(style).with_finish(ProgressFinish::AndClear))
    }

    pub(crate) fn callback(&self) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync + use<> {
        let bar = self.0.clone();
        move |progress| {
            if !bar.is_hidden() {
                bar.set_message(progress.stage);
                bar.set_position((1000.0 * progress.fraction) as u64);
            }
            ControlFlow::Continue(())
        }
    }
}
