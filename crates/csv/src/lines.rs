//! From bytes to text, and from text to lines.

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::cell;

/// A quoted field may span this many lines.
const QUOTED_LINES: usize = 100;
/// The bytes in which UTF-16 without a byte order mark is looked for.
const ENCODING_SAMPLE: usize = 4096;
/// What starts a comment: in most programs, in MATLAB, in Fortran, and in IPAC tables. So does `//`.
const COMMENT_SIGNS: [char; 4] = ['#', '%', '!', '\\'];
const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

/// UTF-8, UTF-16 with or without a mark, or else a legacy code page, in all of which digits are ASCII.
pub fn decode(bytes: Vec<u8>) -> Result<String> {
    // In UTF-16, every other byte of ASCII text is zero.
    let head = &bytes[..bytes.len().min(ENCODING_SAMPLE)];
    let has_zeros =
        |first: usize| 4 * head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count() > head.len();
    let encoding = match Encoding::for_bom(head) {
        Some((encoding, _)) => Some(encoding),
        None if has_zeros(1) => Some(UTF_16LE),
        None if has_zeros(0) => Some(UTF_16BE),
        None => None,
    };
    let text = match encoding {
        Some(encoding) => encoding.decode_with_bom_removal(&bytes).0.into_owned(),
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        }),
    };
    if let Some(place) = text.find('\0') {
        let line = text[..place].matches('\n').count() + 1;
        bail!(
            "line {line}: it holds binary data, so it is neither a table nor a whole .npy file; convert raw numbers with np.save('data.npy', np.fromfile(FILE, dtype))"
        );
    }
    Ok(text)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Content,
    Comment,
    /// Nothing, bare separators, a rule of dashes, or the fence of a Markdown block.
    Blank,
}

/// A line, or several if a quoted field spans them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line<'a> {
    /// Counted from 1.
    pub(super) number: usize,
    /// Without the sign of a comment, or a comment at its end.
    pub(super) text: &'a str,
    pub(super) kind: Kind,
    pub(super) spans_lines: bool,
}

pub(super) struct Lines<'a> {
    rest: &'a str,
    read: usize,
}

impl<'a> Lines<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { rest: text, read: 0 }
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    fn next(&mut self) -> Option<Line<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let number = self.read + 1;
        let first = first_line(self.rest);
        let comment = comment(first);
        let has_signs = comment.is_none() && memchr::memchr2(b'"', b'#', first.as_bytes()).is_some();
        let spanned = if has_signs && ends_in_quotes(first) { quoted_lines(self.rest) } else { None };
        let (whole, count) = spanned.unwrap_or((first, 1));
        self.rest = &self.rest[whole.len()..];
        self.read += count;

        // Blanks at the start place the fields of an aligned table, and tabs at either end separate some.
        let mut text = comment.unwrap_or(whole).trim_start_matches('\u{feff}');
        text = text.trim_end_matches(|c| is_blank(c) && c != '\t' && c != ' ');
        if has_signs {
            text = without_last_comment(text);
        }
        let kind = match comment {
            _ if is_empty(text) => Kind::Blank,
            Some(_) => Kind::Comment,
            None => Kind::Content,
        };
        // An empty comment is no blank row, which could stand for a gap.
        if kind == Kind::Blank && comment.is_some() {
            return Some(Line { number, text: "", kind: Kind::Comment, spans_lines: false });
        }
        Some(Line { number, text, kind, spans_lines: count > 1 })
    }
}

/// The start of `text`, up to and with the first LF, CR or CRLF.
fn first_line(text: &str) -> &str {
    match memchr::memchr2(b'\n', b'\r', text.as_bytes()) {
        Some(end) if text[end..].starts_with("\r\n") => &text[..end + 2],
        Some(end) => &text[..=end],
        None => text,
    }
}

/// Also a stray byte order mark, and the end-of-file mark of DOS.
pub(super) fn is_blank(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}' || c == '\u{1a}'
}

fn is_empty(text: &str) -> bool {
    let only = |signs: &str| text.chars().all(|c| is_blank(c) || signs.contains(c));
    if text.as_bytes().first().is_some_and(u8::is_ascii_alphanumeric) {
        return false;
    }
    let is_rule = only(",;|-=+:") && (text.contains("---") || text.contains("==="));
    is_rule || only(",;\"") || text.starts_with("```")
}

/// The words of `line`, if it is a comment.
fn comment(line: &str) -> Option<&str> {
    let start = line.trim_start_matches(is_blank);
    if !start.starts_with(COMMENT_SIGNS) && !start.starts_with("//") {
        return None;
    }
    // `#N/A` is a gap, though it starts like a comment.
    let first_field = start.split(|c| is_blank(c) || SEPARATORS.contains(&c)).next().unwrap_or(start);
    let words = start.trim_start_matches(|c| is_blank(c) || c == '/' || COMMENT_SIGNS.contains(&c));
    (!cell::is_gap_word(first_field)).then_some(words)
}

/// `text` up to a `#` that has a blank on either side.
fn without_last_comment(text: &str) -> &str {
    let stands_alone =
        |&place: &usize| text[..place].ends_with([' ', '\t']) && text[place + 1..].starts_with(' ');
    match text.match_indices('#').map(|found| found.0).find(stands_alone) {
        Some(place) if !text[..place].contains('"') => &text[..place],
        _ => text,
    }
}

/// What follows the quote that closes a field, in `text` that starts inside that field.
fn after_closing_quote(mut text: &str) -> Option<&str> {
    loop {
        text = text.split_once('"')?.1;
        match text.strip_prefix('"') {
            Some(after_doubled_quote) => text = after_doubled_quote,
            None => return Some(text),
        }
    }
}

/// Whether a field of `line` opens a quote that the line does not close.
fn ends_in_quotes(mut line: &str) -> bool {
    while let Some((before, after)) = line.split_once('"') {
        let opens = before.is_empty() || before.ends_with(SEPARATORS) || before.ends_with(' ');
        match if opens { after_closing_quote(after) } else { Some(after) } {
            Some(rest) => line = rest,
            None => return true,
        }
    }
    false
}

/// The lines at the start of `text` that quotes hold together, and their count. There are none if the
/// first line's open quote is a stray one: if no field ends with its partner, or it would swallow a row.
fn quoted_lines(text: &str) -> Option<(&str, usize)> {
    let opening = first_line(text);
    let opening_pattern = number_pattern(opening);
    let mut end = opening.len();
    for count in 2..=QUOTED_LINES {
        let line = first_line(&text[end..]);
        end += line.len();
        if line.is_empty() || are_alike(&opening_pattern, &number_pattern(line)) {
            return None;
        }
        if let Some(rest) = after_closing_quote(line) {
            if !rest.is_empty() && !rest.starts_with(|c| is_blank(c) || SEPARATORS.contains(&c)) {
                return None;
            }
            if !ends_in_quotes(rest) {
                return Some((&text[..end], count));
            }
        }
    }
    None
}

/// For each field of `line`, whether it is a number. Quotes are ignored.
fn number_pattern(line: &str) -> Vec<bool> {
    let is_number = |field: &str| cell::is_number(field.trim_matches(|c| is_blank(c) || c == '"'));
    if line.contains(SEPARATORS) {
        line.split(SEPARATORS).map(is_number).collect()
    } else {
        line.split_whitespace().map(is_number).collect()
    }
}

/// Whether two lines with these patterns of numbers are rows of one table.
fn are_alike(first: &[bool], second: &[bool]) -> bool {
    let shared = first.iter().zip(second).filter(|&(&first, &second)| first && second).count();
    shared >= 2 || (shared == 1 && first.len() == second.len())
}
