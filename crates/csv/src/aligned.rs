//! Tables whose fields stand under each other. There a field is known by its position, so it may be
//! blank or have blanks inside.

use super::cell;
use super::lines::{Kind, Line, Lines};
use super::row::Row;
use super::sample::Split;

/// A header that says where each column is.
pub(super) struct Declared {
    pub(super) names: Vec<String>,
    /// For each column, what stands for no value.
    pub(super) nulls: Vec<String>,
    /// The positions at which one column ends and the next begins.
    cuts: Vec<usize>,
    /// Whether the rows have a blank at each of them. If not, fields may touch.
    blank_at_cuts: bool,
    /// The number of its last line.
    pub(super) last_line: usize,
}

impl Declared {
    pub(super) fn detect(text: &str, lines: &[Line<'_>]) -> Option<Self> {
        let content: Vec<Line<'_>> =
            lines.iter().copied().filter(|line| line.kind == Kind::Content).collect();
        Self::ipac(&content).or_else(|| Self::cds(text, &content))
    }

    /// Splits `line` as declared, unless it is out of line.
    pub(super) fn place(&self, row: &mut Row, line: &str) -> bool {
        row.split_at(line, &self.cuts, self.blank_at_cuts)
    }

    /// An IPAC table, as NASA's archives write: up to four lines with bars between the columns, which give
    /// their names, types, units, and what stands for no value.
    fn ipac(content: &[Line<'_>]) -> Option<Self> {
        /// The index of the line that says what stands for no value.
        const NULLS: usize = 3;
        let count = content.iter().take_while(|line| line.text.starts_with('|')).count();
        let (header, rows) = content.split_at(count);
        let bars = header.first()?.text.trim_end();
        let fields = |text: &str, padding: &[char]| -> Vec<String> {
            text.trim_end()
                .split_terminator('|')
                .skip(1)
                .map(|field| field.trim_matches(padding).to_owned())
                .collect()
        };
        let names = fields(bars, &[' ', '-']);
        // In a Markdown table the rows have bars too.
        let is_markdown = rows.first()?.text.contains('|')
            || header
                .iter()
                .take(NULLS)
                .any(|line| fields(line.text, &[' ']).iter().any(|field| cell::is_number(field)));
        if count > NULLS + 1 || is_markdown || names.is_empty() || !bars.ends_with('|') {
            return None;
        }
        let positions = bars.chars().enumerate().filter(|&(_, c)| c == '|').map(|found| found.0);
        Some(Self {
            cuts: positions.take(names.len()).skip(1).collect(),
            names,
            nulls: header.get(NULLS).map_or(Vec::new(), |line| fields(line.text, &[' '])),
            blank_at_cuts: true,
            last_line: header[count - 1].number,
        })
    }

    /// A machine-readable table of the CDS or the AAS journals. Its header has a line for each column, such
    /// as `9-16 F8.4 d Time ?=-99 Time of the observation`, and ends in a rule.
    fn cds(text: &str, content: &[Line<'_>]) -> Option<Self> {
        let start = content.iter().position(|line| line.text.starts_with("Byte-by-byte Description"))?;
        let sampled = Lines::new(text).take_while(|line| line.number <= content[content.len() - 1].number);
        let last_line =
            sampled.filter(|line| line.kind == Kind::Blank && line.text.starts_with("-----")).last()?.number;
        let mut header =
            Self { names: Vec::new(), nulls: Vec::new(), cuts: Vec::new(), blank_at_cuts: false, last_line };
        let mut end = 0;
        for line in content[start..].iter().take_while(|line| line.number < last_line) {
            let text = line.text.trim_start();
            let (bytes, rest) = text.split_at(text.find(char::is_alphabetic).unwrap_or(0));
            let bytes: Vec<usize> = bytes.split('-').filter_map(|byte| byte.trim().parse().ok()).collect();
            let words: Vec<&str> = rest.split_whitespace().collect();
            let (Some(&first), Some(&last), [format, _unit, name, explanation @ ..]) =
                (bytes.first(), bytes.last(), &words[..])
            else {
                continue;
            };
            if first <= end
                || last < first
                || !format.strip_prefix(['A', 'I', 'F', 'E']).is_some_and(cell::is_number)
            {
                continue;
            }
            header.cuts.extend((end > 0).then_some(end));
            header.names.push((*name).into());
            let null = explanation.first().and_then(|word| word.split_once("?="));
            header.nulls.push(null.map_or("", |parts| parts.1).into());
            end = last;
        }
        (end > 0).then_some(header)
    }
}

/// The positions at which every one of `rows` has a blank between two columns, if they are aligned.
pub(super) fn cuts(rows: &[Split<'_>]) -> Option<Vec<usize>> {
    let mut covered = Vec::new();
    for split in rows.iter().filter(|split| split.numbers > 0) {
        if split.line.text.contains(['\t', '"']) {
            return None;
        }
        for span in split.row.positions() {
            covered.resize(covered.len().max(span.end), false);
            covered[span].fill(true);
        }
    }
    let cuts: Vec<usize> =
        (1..covered.len()).filter(|&place| covered[place - 1] && !covered[place]).collect();
    let widest = rows.iter().map(|split| split.row.len()).max()?;
    let mut row = Row::default();
    let all_fit =
        rows.iter().filter(|split| split.numbers > 0).all(|split| place(&mut row, split.line.text, &cuts));
    (all_fit && (1..widest).contains(&cuts.len())).then_some(cuts)
}

/// Splits `line` at `cuts` that were inferred. Fails if that cuts a field, or leaves two columns in one.
pub(super) fn place(row: &mut Row, line: &str, cuts: &[usize]) -> bool {
    let is_one_field = |field: &str| {
        let pieces = || field.split_whitespace();
        // A name such as `NGC 55` or `47 Tuc` has a word, and no fraction.
        let is_name = || !pieces().any(cell::is_fraction) && !pieces().take(2).all(cell::is_number);
        !field.contains(' ') || cell::is_data(field) || is_name()
    };
    row.split_at(line, cuts, true) && row.fields().all(is_one_field)
}
