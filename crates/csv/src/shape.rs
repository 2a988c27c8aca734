//! The shape of a table: its separator, its first row, and what each column holds.

use anyhow::{Result, bail};

use super::aligned::{self, Declared};
use super::lines::{Kind, Line};
use super::row::{Row, Separator, Splitter};
use super::sample::{self, Split};
use super::{cell, separator, start};
use crate::array::Hints;
use crate::cell::DATES;

/// What the rows of the sample have in one column.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Column {
    /// Numbers and limits, and among them those written as whole numbers.
    pub(super) numbers: usize,
    pub(super) whole: usize,
    /// Fields that are neither numbers nor gaps, and among them dates and times.
    pub(super) texts: usize,
    pub(super) dates: usize,
    /// Fields that are not empty.
    pub(super) filled: usize,
}

impl Column {
    pub(super) fn is_numeric(&self) -> bool {
        self.numbers > 0 && self.numbers >= self.texts
    }

    pub(super) fn is_text(&self) -> bool {
        self.texts > self.numbers
    }

    fn add(&mut self, field: &str) {
        self.filled += usize::from(!field.is_empty());
        if cell::is_number(field) || cell::is_limit(field) {
            self.numbers += 1;
            self.whole += usize::from(cell::is_whole(field));
        } else if !cell::is_gap(field) {
            self.texts += 1;
            self.dates += usize::from(cell::is_date(field));
        }
    }
}

/// Whether fields are known by their positions in the line.
enum Alignment {
    None,
    Declared(Declared),
    /// The rows are aligned, and blanks alone do not give each the same fields.
    Needed(Vec<usize>),
    /// The rows are aligned, which matters only for an odd one.
    Spare(Vec<usize>),
}

impl Alignment {
    /// Splits `line` by position, if that is how the table is read and the line allows it.
    fn place(&self, row: &mut Row, line: &str) -> bool {
        match self {
            Self::Declared(header) => header.place(row, line),
            Self::Needed(cuts) => aligned::place(row, line, cuts),
            Self::None | Self::Spare(_) => false,
        }
    }
}

pub(super) struct Shape<'a> {
    pub(super) separator: Separator,
    alignment: Alignment,

    /// The rows of the sample; there is at least one.
    pub(super) rows: Vec<Split<'a>>,
    /// A row like most, how many numbers it has, and whether single blanks separate its fields.
    pub(super) typical: Row,
    pub(super) typical_numbers: usize,
    single_blanks: bool,
    pub(super) columns: Vec<Column>,
    /// Whether the header is pandas' `0,1,…`.
    pub(super) counts_from_zero: bool,
}

impl<'a> Shape<'a> {
    pub(super) fn detect(
        text: &str,
        lines: &[Line<'a>],
        hints: &Hints,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let declared = Declared::detect(text, lines);
        let separator =
            if declared.is_some() { Separator::Blanks } else { separator::choose(lines, hints, notes)? };
        let mut rows = sample::split(lines, separator);
        let mut counts_from_zero = false;
        let alignment = if let Some(header) = declared {
            rows.retain(|split| split.line.number > header.last_line);
            Alignment::Declared(header)
        } else {
            let start = start::find(&rows, &typical(&rows, lines)?.row, hints, notes);
            rows.drain(..start.index);
            counts_from_zero = start.counts_from_zero;
            alignment(&rows, separator)
        };
        for split in &mut rows {
            let mut row = Row::default();
            if alignment.place(&mut row, split.line.text) {
                split.numbers = row.numbers();
                split.row = row;
            }
        }

        refuse_wrapped(&rows)?;
        let mut columns =
            vec![Column::default(); rows.iter().map(|split| split.row.len()).max().unwrap_or(0)];
        for split in rows.iter().filter(|split| split.numbers > 0) {
            columns.iter_mut().zip(split.row.fields()).for_each(|(column, field)| column.add(field));
        }
        let typical = typical(&rows, lines)?;
        let single_blanks = separator == Separator::Blanks
            && !typical.line.text.contains("  ")
            && !typical.line.text.starts_with(' ');
        let typical_numbers = typical.numbers;
        let typical = typical.row.clone();
        Ok(Self {
            separator,
            alignment,
            rows,
            typical,
            typical_numbers,
            single_blanks,
            columns,
            counts_from_zero,
        })
    }

    /// The header, if it says where the columns are.
    pub(super) fn declared(&self) -> Option<&Declared> {
        if let Alignment::Declared(header) = &self.alignment { Some(header) } else { None }
    }

    /// The line of the first row.
    pub(super) fn first_line(&self) -> usize {
        self.rows[0].line.number
    }

    /// The columns that hold mostly numbers.
    pub(super) fn numeric_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&col| self.columns[col].is_numeric())
    }

    /// Splits a line of the table. Only where that gives an odd row are other readings tried.
    pub(super) fn split(&self, splitter: &mut Splitter, line: &str, row: &mut Row) {
        if self.alignment.place(row, line) {
            return;
        }
        splitter.split(line, row);
        let usual = self.typical.len();
        if row.len() == usual {
            return;
        }
        let mut other = Row::default();
        let is_better = match (&self.alignment, self.separator) {
            // Two stray quotes have hidden the separators between them.
            (_, Separator::Mark(mark)) if row.len() < usual && line.contains('"') => {
                other.split_plainly(line, mark);
                other.len() == usual && other.numbers() > row.numbers()
            }
            // An empty field leaves two blanks in a row.
            _ if self.single_blanks && row.len() < usual && line.split(' ').any(str::is_empty) => {
                splitter.split_on_single_blanks(line, &mut other);
                other.len() == usual && row.numbers() < self.typical_numbers
            }
            (Alignment::Spare(cuts), _) => row.len() < usual && aligned::place(&mut other, line, cuts),
            _ => false,
        };
        if is_better {
            *row = other;
        }
    }

    /// For a row with more or fewer fields than most, whether those up to column `last` seem to have
    /// left their columns: a name has a separator in it, a number a comma, or a field is left out.
    pub(super) fn seems_shifted(&self, row: &Row, last: usize) -> bool {
        let is_long = row.filled() > self.typical.len();
        let by_mark = matches!(self.separator, Separator::Mark(_));
        let ends_in_number = (self.typical.len()..row.len()).any(|col| cell::is_number(row.get(col)));
        let mut after_text = false;
        for (col, column) in self.columns.iter().enumerate().take(last + 1) {
            let field = row.get(col);
            // The sample may hold this very row, hence the one exception.
            let has_fractions = column.whole <= 1 && column.numbers > column.whole + 1;
            let has_whole_numbers = column.whole > 1 && column.numbers <= column.whole + 1;
            let may_be_piece = after_text || self.separator == Separator::Mark(',');
            let is_shifted = if is_long {
                let is_piece = ends_in_number && may_be_piece && has_fractions && cell::is_whole(field);
                is_piece || (column.is_numeric() && col < last && cell::is_text(field))
            } else {
                let lacks_piece = after_text && has_whole_numbers && row.numbers() < self.typical_numbers;
                cell::is_fraction(field) && (column.is_text() || lacks_piece)
            };
            if is_shifted {
                return true;
            }
            after_text = column.is_text() && !by_mark;
        }
        false
    }
}

/// Refuses records that run over several lines, as in Touchstone and LAS files and from Fortran. They show in lines
/// of unlike lengths that repeat in a pattern.
fn refuse_wrapped(rows: &[Split<'_>]) -> Result<()> {
    /// The most lines of a record; and of a lone one, in which no pattern shows but that all are numbers.
    const MOST_LINES: usize = 256;
    const MOST_IF_ALONE: usize = 8;
    let lines: Vec<&Split<'_>> = rows.iter().filter(|split| split.numbers > 0).collect();
    let counts: Vec<usize> = lines.iter().map(|split| split.numbers).collect();
    let is_bare = |split: &&Split<'_>| split.row.fields().all(cell::is_number);
    if counts.iter().all(|&count| count == counts[0]) || !lines.iter().all(is_bare) {
        return Ok(());
    }
    let repeats = |&period: &usize| counts[period..].iter().zip(&counts).all(|(later, count)| later == count);
    // A record starts with its key, which the lines that continue it lack.
    let first_is_longest = counts[1..].iter().all(|&count| count < counts[0]);
    let alone = (counts.len() <= MOST_IF_ALONE && first_is_longest).then_some(counts.len());
    match (2..=MOST_LINES.min(counts.len() / 2)).find(repeats).or(alone) {
        Some(period) => bail!(
            "line {}: a record seems to run over {period} lines, which hold {} numbers; put each record on one line",
            lines[0].line.number,
            crate::array::listed(counts[..period].iter().map(usize::to_string))
        ),
        None => Ok(()),
    }
}

fn alignment(rows: &[Split<'_>], separator: Separator) -> Alignment {
    let Some(cuts) = (separator == Separator::Blanks).then(|| aligned::cuts(rows)).flatten() else {
        return Alignment::None;
    };
    let mut with_numbers = rows.iter().filter(|split| split.numbers > 0);
    let Some(first) = with_numbers.next() else { return Alignment::None };
    if with_numbers.any(|split| split.row.len() != first.row.len() || split.numbers != first.numbers) {
        Alignment::Needed(cuts)
    } else if cuts.len() + 1 == first.row.len() {
        Alignment::Spare(cuts)
    } else {
        Alignment::None
    }
}

/// The typical one of `rows`, or why `lines` are no table.
fn typical<'s, 'a>(rows: &'s [Split<'a>], lines: &[Line<'_>]) -> Result<&'s Split<'a>> {
    if let Some(typical) = sample::typical(rows) {
        return Ok(typical);
    }
    let Some(last) = lines.iter().rfind(|line| line.kind == Kind::Content) else {
        bail!("line 1: it holds no data");
    };
    let text = cell::shown(last.text.trim_start_matches('"'));
    if cell::is_date(&text) {
        bail!("line {}: `{text}` {DATES}", last.number);
    }
    bail!("line {}: no field is a number, in this line or any before it", last.number)
}
