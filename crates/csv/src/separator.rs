//! What separates the fields of a table. It is decided once, for all rows.

use anyhow::{Result, bail};

use super::cell;
use super::lines::{Kind, Line};
use super::row::{Row, Separator, Splitter};
use super::sample::{self, Split};
use crate::Decimal;
use crate::array::Hints;

/// The rarer a mark is inside a field, the earlier it stands.
pub(super) const MARKS: [char; 4] = ['\t', ';', '|', ','];
/// An earlier mark wins if it reads this share of the digits that the best one reads.
const NEARLY_AS_MANY: f64 = 0.9;

/// The sample under one separator.
struct Trial<'a> {
    separator: Separator,
    splits: Vec<Split<'a>>,
}

pub(super) fn choose(lines: &[Line<'_>], hints: &Hints, notes: &mut Vec<String>) -> Result<Separator> {
    let blanks = Trial::new(lines, Separator::Blanks);
    let Some(marked) = best_mark(lines, &blanks, hints) else { return Ok(Separator::Blanks) };
    let header = marked.header(lines);
    let blanks_header = blanks.header(lines);
    let names_in = |header: &Row| hints.named_in(header.fields());
    let is_tab = marked.separator == Separator::Mark('\t');

    // A header settles it if it fits only one reading, or has the names asked for in only one.
    let by_blanks = match (&header, &blanks_header) {
        (Some(_), None) => false,
        (Some(marked), Some(plain)) if names_in(plain) > names_in(marked) => true,
        _ => marked.leaves_numbers_together(&blanks) || marked.cuts_decimal_commas(&blanks, hints),
    };
    if by_blanks {
        let line = marked.rows().find(|split| split.row.fields().any(has_several_numbers));
        if let Some(split) = line.filter(|_| is_tab && blanks_header.is_none()) {
            notes.push(format!("line {}: blanks separate fields here, as tabs do", split.line.number));
        }
        return Ok(Separator::Blanks);
    }
    if marked.separator == Separator::Mark(',') {
        return lone_commas(&marked.splits, hints);
    }
    Ok(if is_tab { single_tabs_or_runs(lines, &marked, header.as_ref(), notes) } else { marked.separator })
}

/// The mark under which the most digits read as numbers, if any separates the bulk of them.
fn best_mark<'a>(lines: &[Line<'a>], blanks: &Trial<'a>, hints: &Hints) -> Option<Trial<'a>> {
    let mut scored = Vec::new();
    for mark in MARKS.into_iter().filter(|&mark| lines.iter().any(|line| line.text.contains(mark))) {
        let trial = Trial::new(lines, Separator::Mark(mark));
        let mut with_mark = 0;
        let mut without = 0;
        for (marked, plain) in trial.splits.iter().zip(&blanks.splits) {
            if marked.row.len() > 1 {
                with_mark += digits(&marked.row, hints);
            } else {
                without += digits(&plain.row, hints);
            }
        }
        // Titles may hold more digits than a short table does, but then they stand above its header.
        let has_rows_under_header = || trial.header(lines).is_some_and(|header| header.len() > 1);
        if with_mark > 0 && (with_mark >= without || (trial.ends_in_marked_row() && has_rows_under_header()))
        {
            scored.push((with_mark as f64, trial));
        }
    }
    let most = scored.iter().map(|scored| scored.0).fold(0.0, f64::max);
    scored.into_iter().find(|scored| scored.0 >= NEARLY_AS_MANY * most).map(|scored| scored.1)
}

/// The digits in the numbers of `row`.
fn digits(row: &Row, hints: &Hints) -> usize {
    let counts = |field: &&str| {
        cell::parse(field).is_some_and(|number| {
            hints.decimal != Some(Decimal::Point) || number.mark != Some(Decimal::Comma)
        })
    };
    row.fields().filter(counts).map(|field| field.chars().filter(|c| c.is_numeric()).count()).sum()
}

impl<'a> Trial<'a> {
    fn new(lines: &[Line<'a>], separator: Separator) -> Self {
        Self { separator, splits: sample::split(lines, separator) }
    }

    /// The lines that have a number.
    fn rows(&self) -> impl DoubleEndedIterator<Item = &Split<'a>> {
        self.splits.iter().filter(|split| split.numbers > 0)
    }

    fn ends_in_marked_row(&self) -> bool {
        self.splits.last().is_some_and(|split| split.row.len() > 1 && split.numbers > 0)
    }

    /// The nearest line above the rows that has no number, and as many fields as a typical row.
    fn header(&self, lines: &[Line<'_>]) -> Option<Row> {
        let typical = sample::typical(&self.splits)?;
        let first = self.rows().find(|split| split.numbers == typical.numbers)?.line.number;
        let mut splitter = Splitter::new(self.separator);
        // A comment that happens to have as many words says little, unless it is the last one.
        let above: Vec<_> = lines.iter().take_while(|line| line.number < first).collect();
        let candidates =
            above.iter().rev().enumerate().filter(|(up, line)| *up == 0 || line.kind == Kind::Content);
        let fits = |row: &Row| {
            row.numbers() == 0 && (typical.row.filled()..=typical.row.len()).contains(&row.filled())
        };
        candidates.map(|(_, line)| splitter.row(line.text)).find(fits)
    }

    /// Whether this mark leaves columns in one field that blanks separate, as in `1.5 2.5⇥3.5`.
    fn leaves_numbers_together(&self, blanks: &Trial<'_>) -> bool {
        let mut counts = Vec::new();
        let mut crowded = 0;
        for (marked, plain) in self.splits.iter().zip(&blanks.splits) {
            if marked.numbers > 0 || plain.numbers == plain.row.len() {
                counts.push(plain.numbers);
                crowded += usize::from(marked.row.fields().any(has_several_numbers));
            }
        }
        // An editor puts blanks for a tab here and there.
        let retyped =
            self.separator == Separator::Mark('\t') && counts.iter().all(|&count| count == counts[0]);
        2 * crowded > counts.len() || (crowded > 0 && retyped)
    }

    /// Whether the marks are decimal commas between blanks, as in `1,5 2,5`.
    fn cuts_decimal_commas(&self, blanks: &Trial<'_>, hints: &Hints) -> bool {
        if self.separator != Separator::Mark(',') {
            return false;
        }
        let is_decimal = |field: &str| cell::parse(field).is_some_and(|number| !number.grouped);
        let mut votes = 0;
        let mut rows = 0;
        for (marked, plain) in self.splits.iter().zip(&blanks.splits) {
            if marked.row.len() > 1 && marked.numbers + plain.numbers > 0 {
                let with_commas: Vec<&str> = plain
                    .row
                    .fields()
                    .filter(|field| field.contains(',') && field.contains(char::is_numeric))
                    .collect();
                rows += 1;
                votes += usize::from(
                    !with_commas.is_empty()
                        && with_commas.into_iter().all(is_decimal)
                        && digits(&plain.row, hints) > digits(&marked.row, hints),
                );
            }
        }
        2 * votes > rows
    }
}

/// Whether `field` has blanks between numbers that are not parts of one name, date or angle.
fn has_several_numbers(field: &str) -> bool {
    if !field.contains([' ', '\t']) || cell::is_number(field) {
        return false;
    }
    let pieces: Vec<&str> = field.split_whitespace().collect();
    if pieces.windows(2).any(|pair| cell::is_fraction(pair[0]) && cell::is_number(pair[1])) {
        return true;
    }
    // `12 30 45.1` and `2021 03 04` go on in pairs of digits.
    let two_digits = |piece: &&str| piece.split(['.', ',']).next().is_some_and(|whole| whole.len() == 2);
    pieces.iter().all(|piece| cell::is_number(piece)) && !pieces[1..].iter().all(two_digits)
}

/// Two tabs in a row have an empty field between them, unless they only line the columns up.
fn single_tabs_or_runs(
    lines: &[Line<'_>],
    tabs: &Trial<'_>,
    header: Option<&Row>,
    notes: &mut Vec<String>,
) -> Separator {
    let rows: Vec<&Split<'_>> = tabs.rows().filter(|split| split.row.len() > 1).collect();
    let Some(first) = rows.first() else { return tabs.separator };
    let places = |split: &Split<'_>| {
        split.row.fields().take(split.row.filled()).map(cell::is_number).collect::<Vec<_>>()
    };
    let last_number = |split: &Split<'_>| places(split).iter().rposition(|&is_number| is_number);
    let as_many_numbers = rows.iter().all(|split| split.numbers == first.numbers);
    let moved = rows
        .iter()
        .find(|split| split.row.len() != first.row.len() && last_number(split) != last_number(first));
    let has_runs = rows.iter().any(|split| split.line.text.trim_end().contains("\t\t"));

    if let Some(moved) = moved.filter(|_| as_many_numbers && has_runs) {
        let runs = Trial::new(lines, Separator::TabRuns);
        let names = |row: &Row| row.fields().filter(|name| !name.is_empty()).count();
        let widest = runs.rows().map(|split| split.row.len()).max().unwrap_or(0);
        let above = tabs.splits.iter().take_while(|split| split.line.number < first.line.number);
        // With more names than any row has fields, the empty fields are gaps.
        if above.last().is_none_or(|line| names(&line.row) <= widest) {
            if runs.header(lines).is_none() {
                notes.push(format!("line {}: several tabs in a row count as one", moved.line.number));
            }
            return Separator::TabRuns;
        }
    }
    // `NGC 55` is plainly a name, but `12 30.5` and `A 1.5` could be two columns each.
    let is_doubtful = |field: &&str| {
        let pieces = || field.split(' ').filter(|piece| !piece.is_empty());
        !cell::is_number(field)
            && pieces().count() > 1
            && (pieces().any(cell::is_fraction) || pieces().all(cell::is_number))
    };
    if let Some(field) = first.row.fields().find(is_doubtful).filter(|_| header.is_none()) {
        let field = cell::shown(field);
        notes.push(format!("line {}: only tabs separate fields, so `{field}` is one", first.line.number));
    }
    tabs.separator
}

/// Settles a table whose every row reads both as one number with a decimal comma and as two whole ones.
fn lone_commas(splits: &[Split<'_>], hints: &Hints) -> Result<Separator> {
    const TWO_COLUMNS: Separator = Separator::Mark(',');
    const ONE_COLUMN: Separator = Separator::Blanks;
    let start = splits.iter().position(|split| split.numbers > 0).unwrap_or(0);
    let (above, rows) = splits.split_at(start);
    let is_one_number =
        |split: &Split<'_>| cell::parse(split.line.text.trim()).is_some_and(|number| !number.grouped);
    let is_gap = |split: &Split<'_>| cell::is_gap(split.line.text.trim());
    if !rows.iter().all(|split| is_one_number(split) || is_gap(split)) {
        return Ok(TWO_COLUMNS);
    }
    // Nobody writes a whole number as `05`, and a row of two columns has a comma.
    let is_not_two = |split: &Split<'_>| {
        split.row.len() == 1 || (split.row.get(1).len() > 1 && split.row.get(1).starts_with('0'))
    };
    match hints.decimal {
        Some(Decimal::Comma) => Ok(ONE_COLUMN),
        Some(Decimal::Point) => Ok(TWO_COLUMNS),
        None if hints.several_columns || above.last().is_some_and(|header| header.row.len() == 2) => {
            Ok(TWO_COLUMNS)
        }
        None if rows.iter().any(is_not_two) => Ok(ONE_COLUMN),
        None => bail!(
            "line {}: `{}` may be one number or two; say which with --decimal comma or --decimal point",
            rows[0].line.number,
            cell::shown(rows[0].line.text)
        ),
    }
}
