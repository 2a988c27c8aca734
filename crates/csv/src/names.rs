//! The names of a table's columns.

use std::collections::HashSet;

use anyhow::{Result, bail};

use super::cell;
use super::lines::{Kind, Line};
use super::row::{Separator, Splitter};
use super::sample::Split;
use super::separator::MARKS;
use super::shape::Shape;
use crate::array::{self, Hints};

/// The names that messages use come from this many headers above the rows: groups, names and units.
const NEAREST: usize = 3;
/// Names of a column that labels the rows, in any case.
const LABEL_NAMES: [&str; 8] = ["id", "index", "i", "n", "no", "nr", "row", "name"];

/// A line above the rows that could name their columns.
struct Header {
    line: usize,
    /// One for each column, from the first.
    names: Vec<String>,
    /// What was assumed to make the names fit. It is told if one of them is used.
    assumed: Option<&'static str>,
    /// Whether the first column holds R's names of the rows.
    over_row_names: bool,
}

pub(super) struct Names {
    /// The nearest first.
    headers: Vec<Header>,
    /// The lines above the rows that do not fit them, each with its number and its words.
    misfits: Vec<(usize, Vec<String>)>,
    first_line: usize,
    /// The fields of a typical row, and the columns that can be chosen.
    usual: usize,
    width: usize,
}

impl Names {
    pub(super) fn new(lines: &[Line<'_>], shape: &Shape<'_>, hints: &Hints) -> Self {
        let first_line = shape.first_line();
        let above = &lines[..lines.partition_point(|line| line.number < first_line)];
        let mut headers = Vec::new();
        let mut misfits = Vec::new();
        if let Some(declared) = shape.declared() {
            headers.push(Header::new(first_line, declared.names.clone()));
        } else {
            headers.extend(one_per_comment(above, shape));
            let mut readers = Readers::new(shape.separator);
            // Under `0,1`, a `1` is the first column as everywhere, unless a `0` shows that names are meant.
            let unused = usize::from(shape.counts_from_zero && !hints.asks_for("0"));
            for line in above.iter().rev().skip(unused) {
                let readings = readers.readings(line.text);
                let mut strict = readings.iter().filter_map(|(by, names)| fit(line, *by, names, shape));
                let loose = || fit_loosely(line, &readings[0].1, shape);
                match strict.next().or_else(loose) {
                    Some(header) => headers.push(header),
                    None => misfits.push((line.number, readings[0].1.clone())),
                }
            }
        }
        let named = headers.first().map_or(0, |header| filled(&header.names));
        let width = shape.columns.len().max(named);
        Self { headers, misfits, first_line, usual: shape.typical.len(), width }
    }

    /// The header that names most columns. Titles leave fields empty, and units come under the names.
    fn main_header(&self) -> Option<&Header> {
        let count = |header: &&Header| header.names.iter().filter(|name| !name.is_empty()).count();
        self.headers.iter().take(NEAREST).max_by_key(count)
    }

    /// The columns that a typical row has or the header names.
    pub(super) fn expected(&self) -> usize {
        self.usual.max(self.main_header().map_or(0, |header| filled(&header.names)))
    }

    pub(super) fn has_row_names(&self) -> bool {
        self.main_header().is_some_and(|header| header.over_row_names)
    }

    /// The name of a column, or its number.
    pub(super) fn name(&self, col: usize) -> String {
        match self.main_header().and_then(|header| header.names.get(col)) {
            Some(name) if !name.is_empty() => cell::shown(name),
            _ => format!("column {}", col + 1),
        }
    }

    /// The column that `wanted` names, or numbers from 1.
    pub(super) fn find(&self, wanted: &str, notes: &mut Vec<String>) -> Result<usize> {
        let wanted = wanted.trim();
        let number = wanted.parse::<usize>().ok().filter(|number| (1..=self.width).contains(number));
        for same in array::NAME_TESTS {
            // A number among the words of a title or a comment is no name.
            let headers = self.headers.iter().enumerate().filter(|(up, header)| {
                number.is_none()
                    || (*up == 0 && header.assumed.is_none() && header.line + 1 == self.first_line)
            });
            for (_, header) in headers {
                let mut found = (0..header.names.len()).filter(|&col| same(&header.names[col], wanted));
                let Some(col) = found.next() else { continue };
                let line = header.line;
                if found.next().is_some() {
                    bail!("line {line}: several columns are named `{wanted}`; choose by number, from 1");
                }
                notes.extend(header.assumed.map(|assumed| format!("line {line}: {assumed}")));
                if number.is_some_and(|number| number != col + 1) {
                    notes.push(format!("line {line}: `{wanted}` is taken as the name of column {}", col + 1));
                }
                return Ok(col);
            }
        }
        if let Some(number) = number {
            return Ok(number - 1);
        }
        let width = self.width;
        let names_it =
            |(_, words): &&(usize, Vec<String>)| words.iter().any(|word| word.eq_ignore_ascii_case(wanted));
        if let Some((line, words)) = self.misfits.iter().find(names_it) {
            bail!(
                "line {line}: it has {} names, but the rows have {} fields, so `{wanted}` cannot be placed; choose by number from 1 to {width}",
                filled(words),
                self.usual
            );
        }
        bail!(
            "line {}: there is no column `{wanted}`; choose among {}, or by number from 1 to {width}",
            self.first_line,
            array::listed((0..width).map(|col| self.name(col)))
        )
    }
}

impl Header {
    fn new(line: usize, names: Vec<String>) -> Self {
        Self { line, names, assumed: None, over_row_names: false }
    }
}

fn filled(names: &[String]) -> usize {
    names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)
}

/// A header need not have the separator of its rows, so each one is tried, theirs first.
struct Readers(Vec<(Separator, Splitter)>);

impl Readers {
    fn new(own: Separator) -> Self {
        let others =
            MARKS.map(Separator::Mark).into_iter().chain([Separator::Blanks]).filter(|&other| other != own);
        Self([own].into_iter().chain(others).map(|separator| (separator, Splitter::new(separator))).collect())
    }

    /// The ways to read `text` as names, the likeliest first.
    fn readings(&mut self, text: &str) -> Vec<(Separator, Vec<String>)> {
        let mut readings = Vec::new();
        // The second try leaves out a label such as `columns:`.
        for text in [Some(text), text.split_once(": ").map(|parts| parts.1)].into_iter().flatten() {
            for (separator, splitter) in &mut self.0 {
                let names: Vec<String> = splitter.row(text).fields().map(String::from).collect();
                if *separator == Separator::Blanks {
                    let widely_spaced = text.split("  ").map(str::trim).filter(|name| !name.is_empty());
                    let variants = [with_units(&names), widely_spaced.map(String::from).collect()];
                    readings.extend([names].into_iter().chain(variants).map(|names| (*separator, names)));
                } else if names.len() > 1 || readings.is_empty() {
                    readings.push((*separator, names));
                }
            }
        }
        // `t, y` has two words as well, but the comma is no part of a name.
        let has_commas =
            |names: &[String]| names.iter().any(|name| name.ends_with([',', ';']) || name == "|");
        readings.sort_by_key(|(separator, names)| *separator == Separator::Blanks && has_commas(names));
        readings
    }
}

/// `words` with each unit in brackets joined to the name before it.
fn with_units(words: &[String]) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for word in words {
        match names.last_mut() {
            Some(name) if word.starts_with(['(', '[']) => *name = format!("{name} {word}"),
            _ => names.push(word.clone()),
        }
    }
    names
}

/// `names` as a header, if there is one for each column.
fn fit(line: &Line<'_>, by: Separator, names: &[String], shape: &Shape<'_>) -> Option<Header> {
    if by == Separator::Mark('\t')
        && let Some(names) = lined_up_by_tabs(names, shape)
    {
        return Some(Header::new(line.number, names));
    }
    // Marks leave no doubt where a name ends, so the last ones may be of columns that no row has.
    let may_be_longer = line.kind == Kind::Content && by != Separator::Blanks;
    let count = filled(names);
    if names.len() < shape.typical.filled() || (count > shape.columns.len() && !may_be_longer) {
        return None;
    }
    let mut header = Header::new(line.number, names.to_vec());
    let is_unnamed = |col: usize| col > 0 && col < count && names[col].is_empty();
    if by == Separator::Mark('\t') && shape.numeric_columns().any(is_unnamed) {
        header.assumed = Some("two tabs in a row are taken to leave a column without a name");
    }
    Some(header)
}

/// The names over their columns, if extra tabs in the header or in the rows only line them up.
fn lined_up_by_tabs(names: &[String], shape: &Shape<'_>) -> Option<Vec<String>> {
    let words: Vec<&String> = names.iter().filter(|name| !name.is_empty()).collect();
    let columns: Vec<usize> = (0..shape.columns.len()).filter(|&col| shape.columns[col].filled > 0).collect();
    let width = columns.last()? + 1;
    let has_runs = words.len() < filled(names);
    // pandas leaves its index without a name.
    let has_index = names[0].is_empty() && columns[0] == 0 && filled(names) <= shape.columns.len();
    let as_many = words.len() == columns.len();
    let sticks_out = has_runs && filled(names) > shape.columns.len() && words.len() > columns.len();
    // Empty fields with a name of their own are gaps.
    let names_every_field = !has_runs && words.len() >= width;
    if has_index || names_every_field || !(as_many || sticks_out) {
        return None;
    }
    let mut placed = vec![String::new(); width];
    for (index, word) in words.into_iter().enumerate() {
        match columns.get(index) {
            Some(&col) => placed[col] = word.clone(),
            None => placed.push(word.clone()),
        }
    }
    Some(placed)
}

/// `names` as a header, if they are too few but it is plain which columns have none.
fn fit_loosely(line: &Line<'_>, names: &[String], shape: &Shape<'_>) -> Option<Header> {
    let count = filled(names);
    let typical = &shape.typical;
    if count == 0 || count >= typical.len() {
        return None;
    }
    let mut header = Header::new(line.number, names[..count].to_vec());
    let rest_is_text = shape.numeric_columns().all(|col| col < count);
    if line.kind == Kind::Content
        && count + 1 == typical.len()
        && has_row_names(line, names, rest_is_text, shape)
    {
        header.names.insert(0, String::new());
        header.over_row_names = true;
        header.assumed = Some(
            "the header is one name short, so the first field of each row is taken as its label, as in R",
        );
        return Some(header);
    }
    // Text before a number may have a separator in it, and a whole number may be half of one.
    let in_place = (0..count).all(|col| cell::is_fraction(typical.get(col)));
    let by_mark = line.kind == Kind::Content && matches!(shape.separator, Separator::Mark(_)) && count > 1;
    if !rest_is_text {
        header.assumed = Some("the header has too few names, so they are given to the first columns");
    }
    (rest_is_text || (by_mark && in_place)).then_some(header)
}

/// Whether each row starts with a label of its own that the header does not name, as R writes.
fn has_row_names(header: &Line<'_>, names: &[String], ends_in_text: bool, shape: &Shape<'_>) -> bool {
    let labels = || shape.rows.iter().map(|split| split.row.get(0));
    let is_quoted = |text: &str| text.trim_start().starts_with('"');
    let mut seen = HashSet::new();
    if !labels().all(|label| seen.insert(label)) {
        return false;
    }
    if is_quoted(header.text) && shape.rows.iter().all(|split| is_quoted(split.line.text)) {
        return true;
    }
    let counts_rows = labels().enumerate().all(|(index, label)| label == (index + 1).to_string());
    let second = shape.typical.get(1);
    let first_is_named =
        cell::is_fraction(second) && LABEL_NAMES.iter().any(|name| names[0].eq_ignore_ascii_case(name));
    // `52,650.4` is one number with its thousands set off.
    let is_cut = |split: &Split<'_>| {
        let whole = split.row.get(1).split('.').next().unwrap_or("");
        cell::may_be_thousands(&format!("{},{whole}", split.row.get(0)))
    };
    let cut_numbers = shape.separator == Separator::Mark(',') && shape.rows.iter().all(is_cut);
    (counts_rows || !ends_in_text) && !first_is_named && !cut_numbers && !labels().any(cell::is_fraction)
}

/// The header of SExtractor, a comment for each column: `# 1 NUMBER`, `# 2 X_IMAGE Position [pixel]`.
fn one_per_comment(above: &[Line<'_>], shape: &Shape<'_>) -> Option<Header> {
    let mut names = Vec::new();
    let mut count = 0;
    for line in above.iter().rev().take_while(|line| line.kind == Kind::Comment) {
        let mut words = line.text.split_whitespace();
        let number = words.next().and_then(|word| word.parse::<usize>().ok());
        let (Some(number), Some(name)) = (number, words.next()) else { break };
        if !(1..=shape.columns.len()).contains(&number) || cell::is_number(name) {
            break;
        }
        names.resize(shape.columns.len(), String::new());
        names[number - 1] = name.to_owned();
        count += 1;
    }
    (count > 1 && !names[0].is_empty()).then(|| Header::new(shape.first_line(), names))
}
