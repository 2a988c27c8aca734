//! The head of a table, from which its separator and its shape are judged.

use std::collections::BTreeMap;

use super::lines::{Kind, Line, Lines};
use super::row::{Row, Separator, Splitter};

/// The sample ends after this many lines that have a digit and are no comments. That outnumbers any
/// preamble, and takes a few milliseconds.
const ROWS: usize = 2000;
/// Or after this many bytes of such lines, which only very wide tables reach.
const BYTES: usize = 1 << 20;
/// Or after this many lines of any kind, in a file that is no table.
const LINES: usize = 200_000;

/// The first lines of `text` that are not blank.
pub(super) fn head(text: &str) -> Vec<Line<'_>> {
    let mut lines = Vec::new();
    let mut rows = 0;
    let mut bytes = 0;
    for line in Lines::new(text).filter(|line| line.kind != Kind::Blank).take(LINES) {
        lines.push(line);
        if line.kind == Kind::Content && line.text.contains(char::is_numeric) {
            rows += 1;
            bytes += line.text.len();
        }
        // A wide header may have digits, so it is never left alone.
        if rows == ROWS || (bytes > BYTES && rows > 2) {
            break;
        }
    }
    lines
}

/// A line of the sample, split in one way.
pub(super) struct Split<'a> {
    pub(super) line: Line<'a>,
    pub(super) row: Row,
    /// How many of its fields are numbers.
    pub(super) numbers: usize,
}

/// The `lines` that are no comments, each split by `separator`.
pub(super) fn split<'a>(lines: &[Line<'a>], separator: Separator) -> Vec<Split<'a>> {
    let mut splitter = Splitter::new(separator);
    let mut splits = Vec::new();
    for &line in lines.iter().filter(|line| line.kind == Kind::Content) {
        let row = splitter.row(line.text);
        splits.push(Split { line, numbers: row.numbers(), row });
    }
    splits
}

/// A row of the kind that holds most of the numbers. Rows are of one kind if they have as many numbers
/// and as many fields. Of two kinds that hold as many, the later wins, since titles come first.
pub(super) fn typical<'s, 'a>(splits: &'s [Split<'a>]) -> Option<&'s Split<'a>> {
    let mut kinds = BTreeMap::new();
    for (index, split) in splits.iter().enumerate().filter(|(_, split)| split.numbers > 0) {
        let (numbers, last) = kinds.entry((split.numbers, split.row.filled())).or_insert((0, 0));
        *numbers += split.numbers;
        *last = index;
    }
    kinds.into_values().max().map(|(_, last)| &splits[last])
}
