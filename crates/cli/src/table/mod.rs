//! Tables as people save them. Whatever could be read in two ways is refused, with its line.

mod dialect;
mod number;
#[cfg(test)]
mod tests;
mod text;

use anyhow::{Result, bail, ensure};

use crate::arguments::Decimal;
use crate::input::Array;
use dialect::{Dialect, filled};

pub(crate) struct Request<'a> {
    /// Names, or numbers from 1. If there are none, all columns of numbers are read.
    pub(crate) columns: &'a [String],
    pub(crate) decimal: Option<Decimal>,
    /// How many columns the caller can use, if it knows.
    pub(crate) expected: Option<usize>,
    pub(crate) real: bool,
}

pub(crate) fn read(bytes: &[u8], request: &Request<'_>) -> Result<Array> {
    let text = text::decode(bytes)?;
    let dialect = Dialect::detect(&text, request)?;
    let width = dialect.numeric.len();
    let chosen: Vec<usize> = match request.columns {
        [] => (0..width).filter(|&col| dialect.numeric[col]).collect(),
        names => names.iter().map(|name| dialect.find(name)).collect::<Result<_>>()?,
    };
    ensure!(!chosen.is_empty(), "line {}: no column holds numbers", dialect.first);
    let (mut array, mut fields, mut marks) = (Array::default(), Vec::new(), Marks::default());
    for record in text::records(&text).filter(|record| !record.comment && record.line >= dialect.first) {
        let line = record.line;
        ensure!(
            text::split(record.text, dialect.delimiter, &mut fields),
            "line {line}: a quote is not closed where its field ends"
        );
        if fields.len() < dialect.least || filled(&fields) > width {
            bail!(
                "line {line}: it has {} fields, but other rows have {}; mend it, or put # before it",
                filled(&fields),
                dialect.least
            );
        }
        for &col in &chosen {
            let field = fields.get(col).copied().unwrap_or("");
            let fault = |cause: &str| {
                format!(
                    "line {line}: `{}` in {} {cause}",
                    field.chars().take(40).collect::<String>().escape_debug(),
                    dialect.name(col)
                )
            };
            let Some(number) = number::parse(field)
                .filter(|number| number.re.is_finite() && number.im.is_none_or(f64::is_finite))
            else {
                bail!(fault("is not a finite number; mend the row, or put # before it"));
            };
            if let Some(cause) = marks.note(field, line, request.decimal) {
                bail!(fault(&cause));
            }
            if let Some(im) = number.im {
                ensure!(!request.real || im == 0.0, fault("is complex, but coordinates are real"));
                let parts = array.im.get_or_insert_default();
                parts.resize(array.re.len(), 0.0);
                parts.push(im);
            }
            array.re.push(number.re);
        }
    }
    // Where commas are decimal marks, spreadsheets separate fields by semicolons.
    if let Some(line) =
        marks.comma.filter(|_| !marks.surely_decimal && request.decimal.is_none() && dialect.delimiter != ';')
    {
        bail!(
            "line {line}: the commas may be decimal marks or separate thousands; say --decimal comma, or save the numbers without them"
        );
    }
    array.im.iter_mut().for_each(|parts| parts.resize(array.re.len(), 0.0));
    let passed_over = (0..width).any(|col| !dialect.numeric[col] && col < dialect.least);
    let names = chosen.iter().map(|&col| dialect.name(col)).collect();
    Ok(Array {
        shape: vec![array.re.len() / chosen.len(), chosen.len()],
        names,
        origin: Some((dialect.first, passed_over)),
        ..array
    })
}

/// The decimal marks seen so far, each with its first line.
#[derive(Default)]
struct Marks {
    point: Option<usize>,
    comma: Option<usize>,
    surely_decimal: bool,
}

impl Marks {
    /// What is wrong with the mark in `field`, if anything.
    fn note(&mut self, field: &str, line: usize, stated: Option<Decimal>) -> Option<String> {
        let (mark, seen, other) = match field.bytes().find(|byte| b".,".contains(byte))? {
            b'.' => (Decimal::Point, &mut self.point, self.comma),
            _ => (Decimal::Comma, &mut self.comma, self.point),
        };
        seen.get_or_insert(line);
        self.surely_decimal =
            self.surely_decimal || (mark == Decimal::Comma && !number::may_be_thousands(field));
        match (other, stated) {
            (Some(other), _) => Some(format!(
                "has another decimal mark than line {other}; use one mark, and none for thousands"
            )),
            (None, Some(stated)) if stated != mark => {
                Some("has another decimal mark than --decimal says".into())
            }
            _ => None,
        }
    }
}
