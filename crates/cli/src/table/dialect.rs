//! How a table is laid out, judged from its first rows.

use anyhow::{Context, Result, bail};

use super::Request;
use super::number::{is_data, parse};
use super::text::{Record, records, split};
use crate::arguments::Decimal;

/// The records from which the layout is judged.
const SAMPLE: usize = 1000;

pub(super) struct Dialect<'a> {
    pub(super) delimiter: char,
    /// The line of the first row of data.
    pub(super) first: usize,
    /// For each column, whether it holds numbers.
    pub(super) numeric: Vec<bool>,
    /// The fields that every row must have; those after them may be left out.
    pub(super) least: usize,
    /// The lines before the data that could name its columns, nearest first.
    pub(super) headers: Vec<Vec<&'a str>>,
}

fn fields<'a>(record: &Record<'a>, delimiter: char) -> Vec<&'a str> {
    let mut fields = Vec::new();
    if split(record.text, delimiter, &mut fields) { fields } else { Vec::new() }
}

/// The fields up to the last that is not empty.
pub(super) fn filled(fields: &[&str]) -> usize {
    fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
}

impl<'a> Dialect<'a> {
    pub(super) fn detect(text: &'a str, request: &Request<'_>) -> Result<Self> {
        let content: Vec<Record<'a>> = records(text).filter(|record| !record.comment).take(SAMPLE).collect();
        let delimiter = delimiter(&content, request)?;
        let rows: Vec<Vec<&str>> = content.iter().map(|record| fields(record, delimiter)).collect();
        let numbers = |row: &Vec<&str>| row.iter().filter(|field| parse(field).is_some()).count();
        // A typical row: of those with numbers, one of the commonest kind, and the last on a tie.
        let mut kinds: Vec<_> = rows
            .iter()
            .enumerate()
            .map(|(index, row)| (numbers(row), row.len(), index))
            .filter(|kind| kind.0 > 0)
            .collect();
        kinds.sort_unstable();
        let typical = kinds
            .chunk_by(|a, b| (a.0, a.1) == (b.0, b.1))
            .max_by_key(|same| same.len())
            .map(|same| &rows[same[same.len() - 1].2]);
        let typical = typical.with_context(|| match content.last() {
            Some(record) => {
                format!("line {}: no field is a number, in this line or any before it", record.line)
            }
            None => "line 1: it holds no data".into(),
        })?;

        // Data start at the first row that fits, or that is nothing but numbers: a damaged first row
        // must be reported, not taken for a title.
        let starts = |row: &Vec<&str>| {
            let numbered = row.len() > 1
                && row[0].is_empty()
                && row[1..].iter().zip(0..).all(|(name, index)| name.parse() == Ok(index));
            let alike =
                row.iter().zip(typical).any(|(field, typical)| is_data(field) && parse(typical).is_some());
            !numbered
                && alike
                && (row.len().abs_diff(typical.len()) <= usize::from(delimiter != ' ')
                    || row.iter().all(|field| field.is_empty() || is_data(field)))
        };
        let start = rows.iter().position(starts).unwrap_or(0);
        let (first, least) = (content[start].line, filled(typical));
        let mut headers = Vec::new();
        for record in records(text).take_while(|record| record.line < first) {
            let fits = |names: &Vec<&str>| {
                names.len() >= least
                    && (filled(names) <= typical.len() || (!record.comment && delimiter != ' '))
            };
            headers.extend(
                [delimiter, ',', ' ']
                    .into_iter()
                    .take(if record.comment { 3 } else { 1 })
                    .map(|delimiter| fields(&record, delimiter))
                    .find(fits),
            );
        }
        headers.reverse();
        let width = typical
            .len()
            .max(rows[..start].last().filter(|_| delimiter != ' ').map_or(0, |names| filled(names)));
        let numeric = |col: usize| {
            rows[start..]
                .iter()
                .any(|row| row.len() <= width && row.get(col).is_some_and(|field| parse(field).is_some()))
        };
        Ok(Self { delimiter, first, numeric: (0..width).map(numeric).collect(), least, headers })
    }

    /// The name of a column, or its number.
    pub(super) fn name(&self, col: usize) -> String {
        // Titles leave fields empty, and units come under the names: so the fullest line, the first on a tie.
        let named = self
            .headers
            .iter()
            .take(3)
            .max_by_key(|names| names.iter().filter(|name| !name.is_empty()).count())
            .and_then(|names| names.get(col));
        named
            .filter(|name| !name.is_empty())
            .map_or(format!("column {}", col + 1), |name| name.chars().take(40).collect())
    }

    /// The column that `wanted` names, exactly or but for case, or numbers from 1.
    pub(super) fn find(&self, wanted: &str) -> Result<usize> {
        let (wanted, width) = (wanted.trim(), self.numeric.len());
        let exact: fn(&str, &str) -> bool = |a, b| a == b;
        for same in [exact, |a, b| a.to_lowercase() == b.to_lowercase()] {
            for names in &self.headers {
                match (0..width.min(names.len())).filter(|&col| same(names[col], wanted)).collect::<Vec<_>>()
                    [..]
                {
                    [] => {}
                    [col] => return Ok(col),
                    _ => bail!(
                        "line {}: several columns are named `{wanted}`; choose by number, from 1",
                        self.first
                    ),
                }
            }
        }
        let known = || (0..width.min(30)).map(|col| self.name(col)).collect::<Vec<_>>().join(", ");
        let number = wanted.parse::<usize>().ok().filter(|number| (1..=width).contains(number));
        Ok(number.with_context(|| {
            format!(
                "line {}: there is no column `{wanted}`; choose among {}, or by number from 1 to {width}",
                self.first,
                known()
            )
        })? - 1)
    }
}

/// The delimiter under which most of the text reads as numbers.
fn delimiter(content: &[Record<'_>], request: &Request<'_>) -> Result<char> {
    let covered = |delimiter: char| {
        let allowed = |field: &&str| {
            parse(field).is_some() && !(request.decimal == Some(Decimal::Point) && field.contains(','))
        };
        let digits = |record| {
            fields(record, delimiter)
                .into_iter()
                .filter(allowed)
                .map(|field| field.bytes().filter(u8::is_ascii_digit).count())
                .sum::<usize>()
        };
        content.iter().map(digits).sum::<usize>()
    };
    let present = |delimiter: &char| {
        *delimiter == ' '
            || 2 * content.iter().filter(|record| fields(record, *delimiter).len() > 1).count()
                >= content.len()
    };
    let scores: Vec<(char, usize)> = ['\t', ';', '|', ',', ' ']
        .into_iter()
        .filter(present)
        .map(|delimiter| (delimiter, covered(delimiter)))
        .collect();
    // The earlier of two that read as much wins; a title may hold a few digits that only blanks find.
    let most = scores.iter().map(|score| score.1).max().unwrap_or(0);
    let best = scores.iter().find(|score| 10 * score.1 >= 9 * most).map_or(' ', |score| score.0);
    let data: Vec<&Record<'_>> = content
        .iter()
        .skip_while(|record| fields(record, ',').iter().all(|field| parse(field).is_none()))
        .collect();
    if best != ',' || data.is_empty() || !data.iter().all(|record| parse(record.text).is_some()) {
        return Ok(best);
    }

    // Every row reads both as one number with a decimal comma and as two whole numbers.
    let header = content[..content.len() - data.len()].last().map(|record| fields(record, ',').len());
    let leading_zero = |record: &&Record<'_>| {
        record.text.split_once(',').is_none_or(|(_, part)| part.len() > 1 && part.starts_with('0'))
    };
    match (request.decimal, header) {
        (Some(Decimal::Comma), _) => Ok(' '),
        (Some(Decimal::Point), _) | (_, Some(2)) => Ok(','),
        _ if request.expected == Some(2) || request.columns.len() > 1 => Ok(','),
        _ if data.iter().any(leading_zero) => Ok(' '),
        _ => bail!(
            "line {}: `{}` may be one number or two; say which with --decimal comma or --decimal point",
            data[0].line,
            data[0].text
        ),
    }
}
