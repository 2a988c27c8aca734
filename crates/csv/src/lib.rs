//! Reads tables of numbers as people and programs save them. It serves the command `ibf`, and its interface may change.
//!
//! The head of the file (`sample`) decides three things for all of it: the `separator`, where the rows
//! `start`, and what each column holds (`shape`). Then one pass finds the rows (`body`) and reads the
//! chosen columns (`values`), which alone must be sound. Whatever could be read in two ways gets a note
//! or a refusal, with its line.
//!
//! # What is read
//!
//! | part | what is read |
//! | --- | --- |
//! | text | UTF-8 or UTF-16. Anything else is read as Windows-1252, so choose columns by number if their names are in another code page |
//! | separators | commas, semicolons, tabs, bars or blanks. Fields may be quoted. Between other separators a field may hold blanks, as `NGC 55` does |
//! | aligned columns | IPAC tables, the byte-by-byte tables of the CDS and the AAS, and rows that blanks line up. There a field may be blank |
//! | numbers | `1.5`, `1,5`, `1,234.5`, `1.5D+03`; `1+2j`, `1 + 2i`, `1 + 2im`, `(1.0,2.0)` |
//! | skipped lines | blank rows, rules of dashes, titles above the rows, a header that comes again, and comments, which start with `#`, `%`, `!`, `\` or `//` |
//! | the header | a line above the rows, also a comment, and with any separator; or SExtractor's comment for each column. If no name matches exactly, case and a unit in brackets are ignored |
//! | the footer | last rows labelled `Total`, `Sum`, `Mean` and so on, and last lines of words, are left out |
//!
//! - A row with more or fewer fields than the others is read from the left. It is refused if its fields seem to have
//!   shifted, as after a name with an unquoted separator in it.
//! - A record that runs over several lines is refused, where lines of unlike lengths show it.
//! - If the header is one name short and each row starts with a label of its own, as R writes, the names start at the
//!   second column. Numbers of columns always count every field.
//! - A first line `0,1,…` is pandas' header if the rest looks as pandas writes, and does not go on from it in even
//!   steps. Any other header of nothing but numbers cannot be told from a row: put `#` before it.
//! - Mixed decimal marks are refused. So is a comma that could be read in two ways, until `--decimal comma` or
//!   `--decimal point` settles it.

mod aligned;
pub mod array;
mod body;
mod cell;
mod lines;
mod names;
mod row;
mod sample;
mod separator;
mod shape;
mod start;
mod values;

use anyhow::{Result, ensure};

use array::{Array, Hints};
use body::Body;
pub use lines::decode;
use names::Names;
use row::Row;
use shape::Shape;
use values::Values;

/// The mark between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decimal {
    /// As in `1.5`.
    Point,
    /// As in `1,5`.
    Comma,
}

/// A text whose separator, header and columns have been recognised.
pub struct Table<'a> {
    text: &'a str,
    shape: Shape<'a>,
    names: Names,
    decimal: Option<Decimal>,
}

impl<'a> Table<'a> {
    /// Looks at the head of `text`. What it had to guess goes to `notes`.
    pub fn open(text: &'a str, hints: &Hints, notes: &mut Vec<String>) -> Result<Self> {
        let head = sample::head(text);
        let shape = Shape::detect(text, &head, hints, notes)?;
        let names = Names::new(&head, &shape, hints);
        Ok(Self { text, shape, names, decimal: hints.decimal })
    }

    /// An array for each of the `requests`, all in one pass. A request has columns by name or by number from
    /// 1, or none for all columns of numbers.
    pub fn read(&self, requests: &[&[String]], notes: &mut Vec<String>) -> Result<Vec<Array>> {
        let mut readers = Vec::new();
        for columns in requests {
            let chosen = self.choose(columns, notes)?;
            readers.push(Values::new(&self.shape, &self.names, chosen, columns.is_empty(), self.decimal));
        }
        let add_row = |line, row: &Row| readers.iter_mut().try_for_each(|values| values.add_row(line, row));
        let blank_rows = Body::new(&self.shape).walk(self.text, notes, add_row)?;
        let mut arrays = Vec::new();
        for values in readers {
            arrays.push(Array { blank_rows: blank_rows.clone(), ..values.finish(notes)? });
        }
        Ok(arrays)
    }

    fn choose(&self, columns: &[String], notes: &mut Vec<String>) -> Result<Vec<usize>> {
        let chosen = match columns {
            [] => self.columns_of_numbers(notes),
            _ => columns.iter().map(|wanted| self.names.find(wanted, notes)).collect::<Result<_>>()?,
        };
        ensure!(!chosen.is_empty(), "line {}: no column holds numbers", self.shape.first_line());
        self.note_parted_imaginary(&chosen, notes);
        Ok(chosen)
    }

    fn columns_of_numbers(&self, notes: &mut Vec<String>) -> Vec<usize> {
        let columns = &self.shape.columns[..self.shape.columns.len().min(self.names.expected())];
        // R's labels of rows are numbers in quotes.
        let has_labels = self.names.has_row_names() && self.shape.rows[0].line.text.starts_with('"');
        let first = usize::from(has_labels);
        let chosen: Vec<usize> = (first..columns.len()).filter(|&col| columns[col].numbers > 0).collect();
        if has_labels || columns.iter().any(|column| column.numbers == 0 && column.filled > 0) {
            let read = array::listed(chosen.iter().map(|&col| self.names.name(col)));
            let dates = if columns.iter().any(|column| column.dates > 0) { " and dates" } else { "" };
            notes.push(format!("read {read}, and passed over the columns of text{dates}"));
        }
        chosen
    }

    /// `3.1 +0.4i` is two fields, since `7.5 -0.4j` must be. Whoever chooses only the first is told.
    fn note_parted_imaginary(&self, chosen: &[usize], notes: &mut Vec<String>) {
        let is_imaginary = |field: &str| {
            field.starts_with(['+', '-'])
                && cell::parse(field).is_some_and(|number| number.re == 0.0 && number.im.is_some())
        };
        let is_parted =
            |&&col: &&usize| self.shape.rows.iter().all(|split| is_imaginary(split.row.get(col + 1)));
        if let Some(col) = chosen.iter().find(is_parted) {
            notes.push(format!(
                "line {}: `{}` is a column of its own; if it is the imaginary part of {}, take out the blank before it",
                self.shape.first_line(),
                cell::shown(self.shape.rows[0].row.get(col + 1)),
                self.names.name(*col)
            ));
        }
    }
}
