//! The chosen columns of a table, read strictly.

use anyhow::{Result, bail};

use super::body::Tally;
use super::cell::{self, Number};
use super::names::Names;
use super::row::{Row, Separator};
use super::shape::Shape;
use crate::Decimal;
use crate::array::{Array, Columns};
use crate::cell::DATES;

/// A last row is suspected of being a total from this many rows up; 1, 2, 3 is no sign of one.
const FEWEST_WITH_TOTAL: usize = 5;
/// How nearly it must equal the sum of the others, which a spreadsheet shows rounded.
const TOTAL_TOLERANCE: f64 = 1e-6;

/// The numbers of the rows so far.
pub(super) struct Values<'t> {
    shape: &'t Shape<'t>,
    names: &'t Names,
    chosen: Vec<usize>,
    /// If no columns were named, all are meant: then no row may have a number past this many fields.
    all_within: Option<usize>,
    array: Array,
    marks: Marks,
    ragged: Tally,
    last_line: usize,
}

impl<'t> Values<'t> {
    pub(super) fn new(
        shape: &'t Shape<'t>,
        names: &'t Names,
        chosen: Vec<usize>,
        all: bool,
        decimal: Option<Decimal>,
    ) -> Self {
        Self {
            shape,
            names,
            chosen,
            all_within: all.then(|| names.expected()),
            array: Array::default(),
            marks: Marks { stated: decimal, ..Marks::default() },
            ragged: Tally::default(),
            last_line: 0,
        }
    }

    pub(super) fn add_row(&mut self, line: usize, row: &Row) -> Result<()> {
        self.last_line = line;
        if row.len() != self.shape.typical.len() {
            self.check_ragged(line, row)?;
        }
        for index in 0..self.chosen.len() {
            let number = self.number(line, row, self.chosen[index])?;
            if let Some(im) = number.im {
                let parts = self.array.im.get_or_insert_default();
                parts.resize(self.array.re.len(), 0.0);
                parts.push(im);
            }
            self.array.re.push(number.re);
        }
        Ok(())
    }

    fn other_length(&self, line: usize, row: &Row) -> String {
        format!("line {line}: it has {} fields, but other rows have {}", row.len(), self.shape.typical.len())
    }

    /// A row of another length is read, unless the chosen fields may not be where they seem.
    fn check_ragged(&mut self, line: usize, row: &Row) -> Result<()> {
        let last = self.chosen.iter().copied().max().unwrap_or(0);
        let has_more = self.all_within.is_some_and(|width| row.fields().skip(width).any(cell::is_number));
        if has_more {
            bail!(
                "{}; choose the columns to read, mend it, or put # before it",
                self.other_length(line, row)
            );
        }
        if self.shape.seems_shifted(row, last) {
            bail!(
                "{}, and they seem to have shifted; mend it, or put # before it",
                self.other_length(line, row)
            );
        }
        // A flag more or less at the end moves no number.
        if row.len() > last && row.numbers() != self.shape.typical_numbers {
            self.ragged.add(line);
        }
        Ok(())
    }

    /// The number in a field, or NaN for a gap.
    fn number(&mut self, line: usize, row: &Row, col: usize) -> Result<Number> {
        let field = row.get(col);
        let place = || format!("line {line}: `{}` in {}", cell::shown(field), self.names.name(col));
        let null = self.shape.declared().and_then(|header| header.nulls.get(col));
        let parsed = cell::parse(field);
        let is_null = null
            .is_some_and(|null| null == field || parsed.is_some_and(|number| null.parse() == Ok(number.re)));
        match parsed {
            Some(number) if !is_null && number.re.is_finite() && number.im.is_none_or(f64::is_finite) => {
                if let Some(cause) = self.marks.conflict(&number, field, line) {
                    bail!("{} {cause}", place());
                }
                return Ok(number);
            }
            None if !is_null && cell::is_date(field) => bail!("{} {DATES}", place()),
            None if !is_null && !cell::is_gap(field) => {
                let cause = if field.contains('"') {
                    "has a quote that is not closed"
                } else {
                    "is not a finite number"
                };
                bail!("{} {cause}; mend the row, or put # before it", place());
            }
            _ => {}
        }
        if self.array.first_gap.is_none() {
            self.array.first_gap = Some(match field {
                _ if col >= row.len() => self.other_length(line, row),
                "" => format!("line {line}: {} is empty", self.names.name(col)),
                _ if cell::is_limit(field) => format!("{} is only a limit", place()),
                _ if is_null => format!("{} stands for no value", place()),
                _ => format!("{} is not a finite number", place()),
            });
        }
        Ok(Number { re: f64::NAN, im: None, mark: None, grouped: false })
    }

    pub(super) fn finish(mut self, notes: &mut Vec<String>) -> Result<Array> {
        // Where commas are decimal marks, spreadsheets separate fields by semicolons.
        let is_settled = self.marks.surely_decimal
            || self.marks.stated.is_some()
            || self.shape.separator == Separator::Mark(';');
        if let Some(line) = self.marks.comma.filter(|_| !is_settled) {
            bail!(
                "line {line}: the commas may be decimal marks or separate thousands; say --decimal comma, or save the numbers without them"
            );
        }
        self.ragged
            .note("a row has more or fewer numbers than most; its fields are counted from the left", notes);
        if let Some(parts) = &mut self.array.im {
            parts.resize(self.array.re.len(), 0.0);
        }
        let width = self.chosen.len();
        self.array.shape = vec![self.array.re.len() / width, width];
        if (0..width).any(|index| self.ends_in_total(index)) {
            notes.push(format!(
                "line {}: the last row holds the sum of the others, and is read; if it is a total, put # before it",
                self.last_line
            ));
        }
        let names = self.chosen.iter().map(|&col| self.names.name(col)).collect();
        self.array.columns = Some(Columns { names, first_line: Some(self.shape.first_line()) });
        Ok(self.array)
    }

    fn ends_in_total(&self, index: usize) -> bool {
        let mut column = self.array.re.iter().skip(index).step_by(self.chosen.len());
        let Some(&last) = column.next_back().filter(|_| self.array.shape[0] >= FEWEST_WITH_TOTAL) else {
            return false;
        };
        let sum: f64 = column.filter(|value| value.is_finite()).sum();
        (sum - last).abs() < TOTAL_TOLERANCE * last.abs()
    }
}

/// The decimal marks seen so far, each with its first line.
#[derive(Default)]
struct Marks {
    /// What `--decimal` says.
    stated: Option<Decimal>,
    point: Option<usize>,
    comma: Option<usize>,
    /// Whether some comma cannot be one between thousands.
    surely_decimal: bool,
}

impl Marks {
    /// What is wrong with the mark of `number`, if anything.
    fn conflict(&mut self, number: &Number, field: &str, line: usize) -> Option<String> {
        let mark = number.mark?;
        let other = match mark {
            Decimal::Point => {
                self.point.get_or_insert(line);
                self.comma
            }
            Decimal::Comma => {
                self.comma.get_or_insert(line);
                self.surely_decimal = self.surely_decimal || !cell::may_be_thousands(field);
                self.point
            }
        };
        if let Some(other) = other {
            return Some(format!(
                "has another decimal mark than line {other}; use one mark, and none for thousands"
            ));
        }
        self.stated
            .filter(|&stated| stated != mark)
            .map(|_| "has another decimal mark than --decimal says".into())
    }
}
