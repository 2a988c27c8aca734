//! From bytes to records, and from records to fields.

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A quoted field may span this many lines.
const QUOTED_LINES: usize = 100;
/// What spreadsheets write in place of a value. It is no comment, though it starts like one.
pub(super) const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];

/// UTF-8, UTF-16 with or without a mark, or else a legacy code page, in all of which digits are ASCII.
pub(super) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    if bytes.starts_with(b"PK\x03\x04")
        || bytes.starts_with(b"\xD0\xCF\x11\xE0")
        || bytes.starts_with(b"\x1f\x8b")
    {
        bail!("it is a workbook or an archive; save the data as .csv or .npy");
    }
    let zeros =
        |parity: usize| bytes.iter().take(4096).skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let unmarked = [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|&(_, parity)| 4 * zeros(parity) > bytes.len().min(4096));
    let text = match Encoding::for_bom(bytes).map(|marked| marked.0).or(unmarked.map(|found| found.0)) {
        Some(encoding) => encoding.decode_with_bom_removal(bytes).0,
        None => std::str::from_utf8(bytes)
            .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::from),
    };
    let line = text.find('\0').map(|place| text[..place].matches('\n').count() + 1);
    ensure!(
        line.is_none(),
        "line {}: it holds binary data, so it is neither a table nor a whole .npy file",
        line.unwrap_or(0)
    );
    Ok(text)
}

/// A line that is not blank, or several if a quoted field spans them.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) line: usize,
    /// Without the mark of a comment, or a comment at its end.
    pub(super) text: &'a str,
    pub(super) comment: bool,
}

pub(super) fn records(mut rest: &str) -> impl Iterator<Item = Record<'_>> {
    let mut line = 0;
    std::iter::from_fn(move || {
        while !rest.is_empty() {
            let (mut end, mut lines) = (line_end(rest, 0), 1);
            let start = rest[..end].trim_start_matches(is_blank);
            let marked = start.starts_with(['#', '%', '!']) || start.starts_with("//");
            let comment = marked && !SPREADSHEET_ERRORS.iter().any(|error| start.starts_with(error));
            if !comment && opens_quote(start) {
                let longer = (2..=QUOTED_LINES).scan(end, |end, lines| {
                    *end = line_end(rest, *end);
                    Some((*end, lines))
                });
                (end, lines) = longer
                    .into_iter()
                    .find(|&(end, _)| rest[..end].matches('"').count().is_multiple_of(2))
                    .unwrap_or((end, 1));
            }
            let whole;
            (whole, rest) = rest.split_at(end);
            line += lines;
            let mut text = whole.trim_matches(|c| c != '\t' && is_blank(c));
            if comment {
                text = text.trim_start_matches(|c| is_blank(c) || "#%!/".contains(c));
            } else if text.contains('#') && !text.contains('"') {
                let ends = |place: &usize| {
                    text[..*place].ends_with([' ', '\t']) && text[place + 1..].starts_with(' ')
                };
                text = &text[..text.match_indices('#').map(|found| found.0).find(ends).unwrap_or(text.len())];
            }
            if !text.chars().all(|c| is_blank(c) || ",;\"".contains(c)) {
                return Some(Record { line: line + 1 - lines, text, comment });
            }
        }
        None
    })
}

/// Where the line that starts at `start` ends, after its LF, CR or CRLF.
fn line_end(text: &str, start: usize) -> usize {
    let Some(found) = text.as_bytes()[start..].iter().position(|byte| matches!(byte, b'\n' | b'\r')) else {
        return text.len();
    };
    start + found + 1 + usize::from(text[start + found..].starts_with("\r\n"))
}

fn opens_quote(line: &str) -> bool {
    line.rfind('"').is_some_and(|last| {
        (last == 0 || line[..last].ends_with([',', ';', '\t', ' '])) && line.matches('"').count() % 2 == 1
    })
}

/// Also a stray byte order mark, and the end-of-file mark of DOS.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}' || c == '\u{1a}'
}

/// Fills `fields`, without quotes or the space around them. A `delimiter` of `' '` stands for any run of
/// blanks. Returns `false` if a quote is not closed where its field ends.
pub(super) fn split<'a>(text: &'a str, delimiter: char, fields: &mut Vec<&'a str>) -> bool {
    let ends = |c: char| c == delimiter || (delimiter == ' ' && c == '\t');
    let padding = |c: char| is_blank(c) && (c != delimiter || delimiter == ' ');
    let mut rest = if delimiter == ' ' { text.trim_end() } else { text };
    fields.clear();
    loop {
        rest = rest.trim_start_matches(padding);
        if let Some(quoted) = rest.strip_prefix('"') {
            let closes = quoted
                .match_indices('"')
                .enumerate()
                .find(|&(count, (place, _))| count % 2 == 0 && !quoted[place + 1..].starts_with('"'));
            let Some((_, (end, _))) = closes else { return false };
            fields.push(quoted[..end].trim());
            rest = quoted[end + 1..].trim_start_matches(|c| is_blank(c) && !ends(c));
            if !rest.is_empty() && !rest.starts_with(ends) {
                return false;
            }
        } else {
            let field;
            (field, rest) = rest.split_at(rest.find(ends).unwrap_or(rest.len()));
            fields.push(field.trim_end_matches(is_blank));
        }
        let Some(after) = rest.get(1..) else { return true };
        rest = after;
    }
}
