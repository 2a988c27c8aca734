//! Rows that lack a number: refused and counted, or left out with `--skip-missing`.

use std::path::Path;

use anyhow::{Result, ensure};

/// The rows of one side that have a gap, in its points or in its values.
#[derive(Default)]
pub(super) struct Gaps {
    /// For each row, whether it has one. It is empty until one is found.
    missing: Vec<bool>,
    /// The files with gaps, and the first gap of each.
    files: Vec<String>,
    causes: Vec<String>,
}

impl Gaps {
    /// Adds those of the `rows` of a file that `has_gap`. A table says where its `first` one is.
    pub(super) fn add(
        &mut self,
        path: &Path,
        first: Option<&str>,
        rows: usize,
        has_gap: impl Fn(usize) -> bool,
    ) {
        let Some(row) = (0..rows).find(|&row| has_gap(row)) else { return };
        self.missing.resize(rows, false);
        for row in row..rows {
            self.missing[row] |= has_gap(row);
        }
        let name = path.display().to_string();
        let cause = first.map_or(format!("the value at index {row} is not finite"), String::from);
        self.causes.push(format!("{name}: {cause}"));
        self.files.push(name);
        self.causes.dedup();
        self.files.dedup();
    }

    pub(super) fn count(&self) -> usize {
        self.missing.iter().filter(|&&missing| missing).count()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.missing.is_empty()
    }

    pub(super) fn has(&self, row: usize) -> bool {
        self.missing.get(row).is_some_and(|&missing| missing)
    }

    /// The rows without a gap, if any has one.
    pub(super) fn kept(&self) -> Vec<usize> {
        (0..self.missing.len()).filter(|&row| !self.missing[row]).collect()
    }

    /// Refuses any gap, unless `skip` allows them; then notes how many rows `leave`.
    pub(super) fn settle(&self, skip: bool, leave: &str, notes: &mut Vec<String>) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let (count, rows) = (self.count(), self.missing.len());
        let causes = self.causes.join("; ");
        ensure!(
            count < rows,
            "{causes}; all {rows} rows have a gap or a limit, so even --skip-missing leaves none"
        );
        let verb = if count == 1 { "has" } else { "have" };
        ensure!(
            skip,
            "{causes}; {count} of {rows} rows {verb} a gap or a limit: mend the file, or leave such rows out with --skip-missing"
        );
        notes.push(format!(
            "{}: skipped {count} of {rows} rows for a gap or a limit; they are left out of {leave}",
            self.files.join(" and ")
        ));
        Ok(())
    }
}
