//! Which lines of a table are its rows. That never depends on the columns chosen, so points and values
//! from one file stay in step.

use std::collections::HashSet;

use anyhow::Result;

use super::cell;
use super::lines::{Kind, Line, Lines};
use super::row::{Row, Splitter};
use super::shape::Shape;

/// The first words of a row that sums up the others, in any case.
const TOTALS: [&str; 9] =
    ["total", "totals", "subtotal", "grand", "sum", "summe", "gesamt", "totale", "totaal"];
/// Those of other statistics. They are common in data too, so they count only at the start of a row.
#[rustfmt::skip]
const STATISTICS: [&str; 15] = [
    "mean", "average", "avg", "median", "std", "stdev", "stddev", "count", "min", "minimum", "max", "maximum",
    "all", "mittelwert", "moyenne",
];
/// The most lines that totals and remarks under a table may have.
const FOOTER_LINES: usize = 100;

/// Lines that have something in common.
#[derive(Default)]
pub(super) struct Tally {
    count: usize,
    first: usize,
}

impl Tally {
    pub(super) fn add(&mut self, line: usize) {
        if self.count == 0 {
            self.first = line;
        }
        self.count += 1;
    }

    /// Notes what holds for each of the lines, if there are any.
    pub(super) fn note(&self, what: &str, notes: &mut Vec<String>) {
        match self.count {
            0 => {}
            1 => notes.push(format!("line {}: {what}", self.first)),
            count => notes.push(format!("line {} and {} more: {what}", self.first, count - 1)),
        }
    }
}

/// A walk through the lines of a table.
pub(super) struct Body<'t> {
    shape: &'t Shape<'t>,
    splitter: Splitter,
    numeric: Vec<usize>,
    /// The lines above the rows that are no comments. Files that were joined repeat them.
    headers: HashSet<&'t str>,
    /// Totals and remarks. They are the footer, unless a row follows.
    held: Vec<Line<'t>>,
    /// The labels of totals so far. One that comes again is data.
    labels: HashSet<String>,
    /// The rows so far.
    rows: usize,
    /// For each blank line, how many rows came before it.
    blanks: Vec<usize>,
    commented: Tally,
    repeated: Tally,
    spanning: Tally,
    labelled: Tally,
}

impl<'t> Body<'t> {
    pub(super) fn new(shape: &'t Shape<'t>) -> Self {
        Self {
            shape,
            splitter: Splitter::new(shape.separator),
            numeric: shape.numeric_columns().collect(),
            headers: HashSet::new(),
            held: Vec::new(),
            labels: HashSet::new(),
            rows: 0,
            blanks: Vec::new(),
            commented: Tally::default(),
            repeated: Tally::default(),
            spanning: Tally::default(),
            labelled: Tally::default(),
        }
    }

    /// Calls `visit` with each row of `text` and its line. Returns, for each blank line between rows, how
    /// many rows came before it.
    pub(super) fn walk(
        mut self,
        text: &'t str,
        notes: &mut Vec<String>,
        mut visit: impl FnMut(usize, &Row) -> Result<()>,
    ) -> Result<Vec<usize>> {
        let first_line = self.shape.first_line();
        let mut row = Row::default();
        for line in Lines::new(text) {
            // pandas writes a gap in a table of one column as `""`.
            let is_gap = line.kind == Kind::Blank && line.text == "\"\"" && self.shape.columns.len() == 1;
            match line.kind {
                Kind::Comment => self.pass_comment(line, &mut row),
                Kind::Content if line.number < first_line => _ = self.headers.insert(line.text.trim()),
                Kind::Blank if !is_gap => self.blanks.extend((self.rows > 0).then_some(self.rows)),
                Kind::Blank | Kind::Content => {
                    self.shape.split(&mut self.splitter, line.text, &mut row);
                    if !self.sets_aside(line, &row) {
                        self.release(&mut visit)?;
                        self.rows += 1;
                        visit(line.number, &row)?;
                    }
                }
            }
        }
        if self.rows == 0 {
            self.release(&mut visit)?;
        }
        self.write_notes(notes);
        self.blanks.retain(|&before| before < self.rows);
        Ok(self.blanks)
    }

    fn pass_comment(&mut self, line: Line<'_>, row: &mut Row) {
        self.splitter.split(line.text, row);
        if row.len() == self.shape.typical.len()
            && self.numeric.iter().all(|&col| cell::is_number(row.get(col)))
        {
            self.commented.add(line.number);
        }
    }

    /// Whether `line` is no row, or none unless another follows it.
    fn sets_aside(&mut self, line: Line<'t>, row: &Row) -> bool {
        if line.spans_lines {
            self.spanning.add(line.number);
        }
        let starts_well = self.numeric.first().is_some_and(|&col| cell::starts_like_number(row.get(col)));
        if !starts_well && self.headers.contains(line.text.trim()) {
            self.repeated.add(line.number);
            return true;
        }
        let is_total = self.label(row).is_some_and(|label| self.labels.insert(label.to_lowercase()));
        let is_footer = is_total || (!starts_well && self.is_remark(line, row));
        if is_footer && self.held.len() < FOOTER_LINES {
            self.held.push(line);
            return true;
        }
        false
    }

    /// The field that marks `row` as a total or another statistic.
    fn label<'r>(&self, row: &'r Row) -> Option<&'r str> {
        let last_numeric = self.numeric.last().copied().unwrap_or(0);
        let fields = row.fields().take(last_numeric + 1).filter(|field| !field.is_empty());
        for (index, field) in fields.enumerate() {
            if !field.starts_with(|c: char| c.is_ascii_alphabetic()) {
                continue;
            }
            let word = field.split([' ', ':', '(', '=']).next().unwrap_or(field);
            let is_among = |words: &[&str]| words.iter().any(|known| word.eq_ignore_ascii_case(known));
            if is_among(&TOTALS) || (index == 0 && is_among(&STATISTICS)) {
                return Some(word);
            }
        }
        None
    }

    /// Whether `line` is words, where a row has numbers.
    fn is_remark(&self, line: Line<'_>, row: &Row) -> bool {
        let fields = || self.numeric.iter().map(|&col| row.get(col));
        let is_cut_short = self.numeric.first().is_some_and(|&col| row.len() <= col);
        let has_value = |field: &str| cell::is_data(field) || field.split(' ').any(cell::is_fraction);
        line.text.chars().filter(|c| c.is_alphabetic()).count() > 1
            && !fields().any(has_value)
            && (is_cut_short || fields().any(cell::is_text))
            && !cell::is_mostly_numbers(line.text)
    }

    /// Treats the lines that were held back as rows.
    fn release(&mut self, visit: &mut impl FnMut(usize, &Row) -> Result<()>) -> Result<()> {
        let mut row = Row::default();
        for line in std::mem::take(&mut self.held) {
            self.shape.split(&mut self.splitter, line.text, &mut row);
            if self.label(&row).is_some() {
                self.labelled.add(line.number);
            }
            self.rows += 1;
            visit(line.number, &row)?;
        }
        Ok(())
    }

    fn write_notes(&self, notes: &mut Vec<String>) {
        self.commented.note("a row of numbers is a comment, and is left out", notes);
        self.repeated.note("a line from above the rows comes again, and is left out", notes);
        self.spanning.note("a quoted field runs over several lines, which are read as one row", notes);
        self.labelled.note("a row is labelled like a total, but is read, since other rows follow", notes);
        let mut footer = Tally::default();
        self.held.iter().for_each(|line| footer.add(line.number));
        if let Some(first) = self.held.first() {
            footer.note(
                &format!("`{}` is left out, as a total or a remark under the table", cell::shown(first.text)),
                notes,
            );
        }
    }
}
