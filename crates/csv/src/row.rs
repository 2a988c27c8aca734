//! From a line to its fields.

use std::ops::Range;

use csv_core::{ReadRecordResult, ReaderBuilder, Terminator};

use super::cell::{self, LIMIT_SIGNS};
use super::lines::is_blank;

/// The most fields that one number falls into: `( 1.5 , 2.5 )` has five.
const NUMBER_PIECES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Separator {
    /// One comma, semicolon, bar or tab. Two in a row have an empty field between them.
    Mark(char),
    /// As many tabs as line the columns up.
    TabRuns,
    /// Any run of blanks and tabs.
    Blanks,
}

/// The fields of a line, without their quotes and the space around them.
#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    text: String,
    spans: Vec<Range<usize>>,
}

impl Row {
    pub(super) fn len(&self) -> usize {
        self.spans.len()
    }

    /// The number of fields up to the last that is not empty.
    pub(super) fn filled(&self) -> usize {
        self.spans.iter().rposition(|span| !span.is_empty()).map_or(0, |last| last + 1)
    }

    /// A field. Those past the end are empty.
    pub(super) fn get(&self, col: usize) -> &str {
        self.spans.get(col).map_or("", |span| &self.text[span.clone()])
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &str> {
        self.spans.iter().map(|span| &self.text[span.clone()])
    }

    /// How many fields are numbers.
    pub(super) fn numbers(&self) -> usize {
        self.fields().filter(|field| cell::is_number(field)).count()
    }

    /// For a row that was split on blanks, the characters of its line that each field covers.
    pub(super) fn positions(&self) -> Vec<Range<usize>> {
        let mut counted = 0;
        let mut position = 0;
        let mut advance = |byte: usize| {
            position += self.text[counted..byte].chars().count();
            counted = byte;
            position
        };
        self.spans.iter().map(|span| advance(span.start)..advance(span.end)).collect()
    }

    /// Splits `line` at each `mark`, quoted or not.
    pub(super) fn split_plainly(&mut self, line: &str, mark: char) {
        self.restart(line);
        let mut start = 0;
        for (place, byte) in line.bytes().enumerate() {
            if char::from(byte) == mark {
                self.push(start..place);
                start = place + 1;
            }
        }
        self.push(start..line.len());
    }

    /// Splits `line` before the characters with the increasing positions `cuts`. Does nothing, and says
    /// so, if they must be `blanks` and one is not.
    pub(super) fn split_at(&mut self, line: &str, cuts: &[usize], blanks: bool) -> bool {
        let mut places = Vec::with_capacity(cuts.len() + 1);
        for (position, (place, c)) in line.char_indices().enumerate() {
            if cuts.get(places.len()) == Some(&position) {
                if blanks && c != ' ' {
                    return false;
                }
                places.push(place);
            }
        }
        places.resize(cuts.len() + 1, line.len());
        self.restart(line);
        let mut start = 0;
        for place in places {
            self.push(start..place);
            start = place;
        }
        true
    }

    fn split_on_blanks(&mut self, line: &str) {
        self.restart(line);
        let bytes = line.as_bytes();
        let is_space = |place: usize| bytes.get(place).is_none_or(|byte| matches!(byte, b' ' | b'\t'));
        let mut has_closing_quotes = true;
        let mut start = 0;
        while start < bytes.len() {
            if is_space(start) {
                start += 1;
                continue;
            }
            if bytes[start] == b'"' && has_closing_quotes {
                // R writes a quote inside a field as `\"`.
                let closes =
                    |&end: &usize| bytes[end] == b'"' && bytes[end - 1] != b'\\' && is_space(end + 1);
                if let Some(end) = (start + 1..bytes.len()).find(closes) {
                    self.push(start + 1..end);
                    start = end + 1;
                    continue;
                }
                has_closing_quotes = false;
            }
            let end = (start..bytes.len()).find(|&end| is_space(end)).unwrap_or(bytes.len());
            self.push(start..end);
            start = end;
        }
    }

    /// Puts together the numbers that splitting took apart: `3.1 + 0.4im`, `(3.1,0.4)` and `< 11.2`.
    fn join_numbers(&mut self) {
        let mut kept = 0;
        let mut col = 0;
        while col < self.spans.len() {
            let end = self.end_of_number(col).unwrap_or(col);
            self.spans[kept] = self.spans[col].start..self.spans[end].end;
            kept += 1;
            col = end + 1;
        }
        self.spans.truncate(kept);
    }

    /// The last field of a number that starts in field `col` and does not end there.
    fn end_of_number(&self, col: usize) -> Option<usize> {
        let field = self.get(col);
        let unfinished = (field.starts_with('(') && !field.ends_with(')'))
            || field.ends_with(['+', '-'])
            || matches!(self.get(col + 1), "+" | "-" | "−")
            || (field.starts_with(LIMIT_SIGNS) && !cell::is_limit(field));
        if !unfinished {
            return None;
        }
        (col + 1..self.len().min(col + NUMBER_PIECES)).find(|&end| {
            let joined = &self.text[self.spans[col].start..self.spans[end].end];
            cell::is_limit(joined) || cell::parse(joined).is_some_and(|number| number.im.is_some())
        })
    }

    fn restart(&mut self, text: &str) {
        self.text.clear();
        self.text.push_str(text);
        self.spans.clear();
    }

    fn push(&mut self, span: Range<usize>) {
        let field = self.text[span.clone()].trim_start_matches(is_blank);
        let start = span.end - field.len();
        self.spans.push(start..start + field.trim_end_matches(is_blank).len());
    }
}

/// Splits lines by one separator.
pub(super) struct Splitter {
    separator: Separator,
    /// For the lines that have quotes.
    csv: csv_core::Reader,
}

impl Splitter {
    pub(super) fn new(separator: Separator) -> Self {
        let mark = match separator {
            Separator::Mark(mark) => mark,
            Separator::TabRuns => '\t',
            Separator::Blanks => ' ',
        };
        // A line may hold line ends, inside quotes, but no text holds a zero byte.
        let csv = ReaderBuilder::new().delimiter(mark as u8).terminator(Terminator::Any(0)).build();
        Self { separator, csv }
    }

    pub(super) fn row(&mut self, line: &str) -> Row {
        let mut row = Row::default();
        self.split(line, &mut row);
        row
    }

    pub(super) fn split(&mut self, line: &str, row: &mut Row) {
        match self.separator {
            Separator::Mark(mark) => {
                self.split_on_mark(line, mark, row);
                if mark == ',' && line.contains('(') {
                    row.join_numbers();
                }
            }
            Separator::TabRuns => {
                self.split_on_mark(line, '\t', row);
                row.spans.retain(|span| !span.is_empty());
            }
            Separator::Blanks => {
                row.split_on_blanks(line);
                row.join_numbers();
            }
        }
    }

    /// For a table separated by blanks: takes two in a row to have an empty field between them.
    pub(super) fn split_on_single_blanks(&mut self, line: &str, row: &mut Row) {
        self.split_on_mark(line, ' ', row);
    }

    fn split_on_mark(&mut self, line: &str, mark: char, row: &mut Row) {
        // A quote that is never closed is an ordinary character.
        if !line.contains('"') || !self.split_quoted(line, mark, row) {
            row.split_plainly(line, mark);
        }
    }

    /// Fails if a quote is still open at the end of the line.
    fn split_quoted(&mut self, line: &str, mark: char, row: &mut Row) -> bool {
        // The library sees a quote only at the very start of a field, and people put a blank before it.
        let mut input = String::with_capacity(line.len() + 1);
        let mut marks = 0;
        for piece in line.split_inclusive(mark) {
            let trimmed = piece.trim_start_matches(' ');
            input.push_str(if trimmed.starts_with('"') { trimmed } else { piece });
            marks += 1;
        }
        input.push('\0');

        let mut output = vec![0; input.len()];
        let mut ends = vec![0; marks + 1];
        self.csv.reset();
        let (result, _, written, fields) = self.csv.read_record(input.as_bytes(), &mut output, &mut ends);
        let (ReadRecordResult::Record, Ok(text)) = (result, str::from_utf8(&output[..written])) else {
            return false;
        };
        // A separator is put back after each field, so that those of one number can be joined.
        row.restart("");
        let mut start = 0;
        for &end in &ends[..fields] {
            let place = row.text.len();
            row.text.push_str(&text[start..end]);
            row.push(place..row.text.len());
            row.text.push(mark);
            start = end;
        }
        true
    }
}
