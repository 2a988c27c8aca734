//! Where the titles and headers of a table end, and its rows begin.

use super::cell;
use super::row::Row;
use super::sample::Split;
use crate::array::Hints;

/// Two steps are even if they differ by less than this share, which allows for few printed digits.
const EVEN_STEPS: f64 = 0.05;

pub(super) struct Start {
    /// The index of the first row.
    pub(super) index: usize,
    /// Whether the header is `0,1,…`, as pandas writes for columns without names and with no index.
    pub(super) counts_from_zero: bool,
}

/// What the rows of the table are like.
struct Model<'s> {
    typical: &'s Row,
    /// The columns in which it has numbers.
    columns: Vec<usize>,
}

pub(super) fn find(splits: &[Split<'_>], typical: &Row, hints: &Hints, notes: &mut Vec<String>) -> Start {
    let columns = (0..typical.len()).filter(|&col| cell::is_number(typical.get(col))).collect();
    let model = Model { typical, columns };

    // The first row that is just like the typical one is data, and so are the row-like lines above it.
    let floor = after_named_header(splits, hints);
    let regular = (floor..splits.len()).find(|&index| model.is_regular(&splits[index].row));
    let mut index = regular.unwrap_or(floor);
    while index > floor {
        let under_header = index > 1 && model.is_header(&splits[index - 2].row);
        if !model.is_row(&splits[index - 1], under_header) {
            break;
        }
        index -= 1;
    }

    let has_header = index > 0 && model.is_header(&splits[index - 1].row);
    let holds_data = |split: &&Split<'_>| {
        let in_place = model.columns.iter().any(|&col| cell::is_number(split.row.get(col)));
        (in_place || cell::is_mostly_numbers(split.line.text)) && !is_index_header(&split.row)
    };
    let passed: Vec<_> = splits[..index].iter().filter(holds_data).collect();
    if let Some(last) = passed.last() {
        let others = match passed.len() {
            1 => String::new(),
            count => {
                format!("; so are {} more lines with numbers, from line {}", count - 1, passed[0].line.number)
            }
        };
        let (line, text) = (last.line.number, cell::shown(last.line.text));
        notes.push(format!("line {line}: `{text}` is taken for a title or a header, not for a row{others}"));
    }
    let counts_from_zero = !has_header && is_pandas_header(&splits[index..], notes);
    Start { index: index + usize::from(counts_from_zero), counts_from_zero }
}

/// The index after the first line that has no number and names a column asked for, or 0. Whatever
/// stands above that line is a preamble, however much it looks like rows.
fn after_named_header(splits: &[Split<'_>], hints: &Hints) -> usize {
    let header = splits.iter().position(|split| split.numbers == 0 && hints.named_in(split.row.fields()) > 0);
    let numbers = |splits: &[Split<'_>]| splits.iter().map(|split| split.numbers).sum::<usize>();
    header.filter(|&index| numbers(&splits[..index]) < numbers(&splits[index..])).map_or(0, |index| index + 1)
}

impl Model<'_> {
    fn count(&self, row: &Row, test: fn(&str) -> bool) -> usize {
        self.columns.iter().filter(|&&col| test(row.get(col))).count()
    }

    fn is_regular(&self, row: &Row) -> bool {
        row.filled() == self.typical.filled()
            && self.count(row, cell::is_data) == self.columns.len()
            && !is_index_header(row)
    }

    /// Whether `row` has a word over each column of numbers. The first may have none, as an index.
    fn is_header(&self, row: &Row) -> bool {
        let is_named = |&col: &usize| cell::is_text(row.get(col)) || (col == 0 && row.get(0).is_empty());
        is_index_header(row) || (row.numbers() == 0 && self.columns.iter().all(is_named))
    }

    /// Whether a line that stands right above the rows is one of them, though it differs from most. A
    /// damaged row must count, so that it is reported and not taken for a title.
    fn is_row(&self, split: &Split<'_>, under_header: bool) -> bool {
        let row = &split.row;
        let data = self.count(row, cell::is_data);
        let words = self.count(row, cell::is_text);
        let as_long = row.filled() == self.typical.filled();
        let has_label = cell::is_text(self.typical.get(0)) || cell::is_date(self.typical.get(0));
        let fractions = row.fields().filter(|field| cell::is_fraction(field)).count();

        if is_index_header(row) {
            return false;
        }
        // A label with blanks in it has pushed the numbers along.
        if has_label && self.columns.len() > 1 && split.numbers >= self.columns.len() && fractions > 1 {
            return true;
        }
        if data == 0 {
            let only_gaps = words == 0 && has_label && !row.get(0).is_empty();
            let wrong_separator =
                row.len() == 1 && self.columns.len() > 1 && cell::is_mostly_numbers(split.line.text);
            return (only_gaps && under_header) || wrong_separator;
        }
        if words > 0 {
            let first = row.get(self.columns[0]);
            let starts_well = !cell::is_text(first);
            let is_damaged = under_header || first.split(' ').any(cell::is_fraction);
            return (as_long && (starts_well || is_damaged)) || (starts_well && data > words);
        }
        if under_header || as_long || (data > 1 && data == self.columns.len()) {
            return true;
        }
        // What is left is a short or a long line with few numbers: a row, a count such as `280`, or a
        // title such as `1.4 GHz survey`.
        let is_wordy =
            row.fields().filter(|field| cell::is_text(field)).count() > 1 && data < self.columns.len();
        let is_count = split.numbers > 0
            && fractions == 0
            && (is_wordy || self.count(self.typical, cell::is_fraction) > 0);
        !is_count && row.filled() < self.typical.filled() + 2
    }
}

fn counts_from_zero<'a>(fields: impl Iterator<Item = &'a str>) -> bool {
    fields.enumerate().all(|(index, field)| field == index.to_string())
}

/// Whether `row` is `,0,1,…`: pandas' header for an index and columns without names.
fn is_index_header(row: &Row) -> bool {
    row.len() > 1 && row.get(0).is_empty() && counts_from_zero(row.fields().skip(1))
}

/// Whether the first of `rows` is `0,1,…` and a header. It could be a row too, so a note says how it
/// was read whenever pandas could have written the table.
fn is_pandas_header(rows: &[Split<'_>], notes: &mut Vec<String>) -> bool {
    let Some((first, rest)) = rows.split_first() else { return false };
    if rest.is_empty() || !counts_from_zero(first.row.fields()) {
        return false;
    }
    let has = |col: usize, test: fn(&str) -> bool| rest.iter().any(|split| test(split.row.get(col)));
    let width = first.row.len();
    // In a column of reals, pandas writes a whole number as `1.0`.
    if (0..width).any(|col| has(col, cell::is_whole) && has(col, cell::is_fraction)) {
        return false;
    }
    let has_text = (0..width).any(|col| !has(col, cell::is_data));
    let has_reals = (0..width).any(|col| has(col, cell::is_fraction));
    let is_header = has_text || (has_reals && (width > 2 || (width == 2 && !continues_from_zero(rest))));
    let reading = if is_header {
        "pandas' header; if it is a row, write its 0 as 0.0"
    } else {
        "a row; if it is pandas' header, put # before it"
    };
    notes.push(format!(
        "line {}: `{}` is read as {reading}",
        first.line.number,
        cell::shown(first.line.text)
    ));
    is_header
}

/// Whether the first column goes on in even steps from a 0 above it, as times do.
fn continues_from_zero(rows: &[Split<'_>]) -> bool {
    let value = |index: usize| Some(cell::parse(rows.get(index)?.row.get(0))?.re);
    match (value(0), value(1)) {
        (Some(first), Some(second)) => (second - 2.0 * first).abs() < EVEN_STEPS * first.abs(),
        (first, _) => first.is_some_and(|first| first != 0.0),
    }
}
