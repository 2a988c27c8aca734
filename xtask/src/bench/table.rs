//! Tables as Markdown, each under a mark by which `--publish` finds its place in the manual.

use std::fmt;

/// What stands before a table's name, in a line of its own. `xtask/table.py` prints the same.
const MARK: &str = "<!-- table: ";

pub(crate) struct Table {
    name: &'static str,
    /// The heads come first.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// `heads` has a bar between each two.
    pub(crate) fn new(name: &'static str, heads: &str) -> Self {
        let mut table = Self { name, rows: Vec::new() };
        table.row(heads);
        table
    }

    /// `cells` has a bar between each two. Those that are missing at the end are empty.
    pub(crate) fn row(&mut self, cells: &str) {
        self.rows.push(cells.split('|').map(|cell| cell.trim().to_owned()).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = self.rows[0].len();
        let rule = vec!["---".to_owned(); columns];
        let rows = || [&self.rows[0], &rule].into_iter().chain(&self.rows[1..]);
        writeln!(out, "{MARK}{} -->", self.name)?;
        for row in rows() {
            for column in 0..columns {
                let widths = rows().filter_map(|row| row.get(column)).map(|cell| cell.chars().count());
                let (cell, width) = (row.get(column).map_or("", String::as_str), widths.max().unwrap_or(0));
                write!(out, "| {cell:width$} ")?;
            }
            writeln!(out, "|")?;
        }
        Ok(())
    }
}

/// A positive `value` in plain decimals, rounded to two significant digits unless it has more before the point.
pub(crate) fn rounded(value: f64) -> String {
    format!("{value:.*}", (1.0 - value.log10().floor()).clamp(0.0, 9.0) as usize)
}

/// A table within some text.
pub(crate) struct Marked<'a> {
    pub(crate) mark: &'a str,
    /// All of its lines, the mark included.
    pub(crate) text: &'a str,
}

pub(crate) fn marked(text: &str) -> impl Iterator<Item = Marked<'_>> {
    text.match_indices(MARK).map(|(start, _)| {
        let mut lines = text[start..].split_inclusive('\n');
        let mark = lines.next().unwrap_or_default();
        let rows: usize = lines.take_while(|line| line.starts_with('|')).map(str::len).sum();
        Marked { mark: mark.trim_end(), text: &text[start..start + mark.len() + rows] }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_printed_table_is_found_again() {
        let mut table = Table::new("sizes", "N | time, s");
        table.row("512² | 0.25");
        table.row("1024²");
        let printed = table.to_string();
        let expected = "<!-- table: sizes -->\n| N     | time, s |\n| ---   | ---     |\n\
                        | 512²  | 0.25    |\n| 1024² |         |\n";
        assert_eq!(printed, expected);
        let page = format!("Before.\n\n{printed}\n| another |\n\n<!-- table: empty -->\n");
        let found: Vec<_> = marked(&page).map(|table| table.text).collect();
        assert_eq!(found, [expected, "<!-- table: empty -->\n"]);
    }

    #[test]
    fn figures_keep_two_digits() {
        assert_eq!(
            [0.000_123, 0.456, 7.0, 12.6, 1234.0].map(rounded),
            ["0.00012", "0.46", "7.0", "13", "1234"]
        );
    }
}
