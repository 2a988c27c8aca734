//! What one field holds: a number as people and programs write it, a gap, or text.

use crate::Decimal;

/// What to say after a date that stands where a number should.
pub(crate) const DATES: &str = "is a date or a time, but a number is needed; convert it, as with pandas: t = pd.to_datetime(df['date']); df['days'] = (t - t.min()) / pd.Timedelta(days=1)";

/// What programs and people write where they have no value, in any case. Anything that starts with `#`
/// comes from a spreadsheet, and `\N` from a database.
#[rustfmt::skip]
const GAP_WORDS: [&str; 29] = [
    "NA", "N/A", "<NA>", "N.A.", "NaT", "null", "None", "nil", "nothing", "missing", "masked", "INDEF",
    "nan(ind)", "-nan(ind)", "1.#IND", "-1.#IND", "1.#QNAN", "1.#INF", "-1.#INF", "∞", "-∞", "\\N",
    "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!",
];
/// A run of these is a gap too: `--` from NumPy, `.` from SAS, `*****` from Fortran.
const GAP_SIGNS: [char; 8] = ['-', '.', '*', '?', '–', '—', '−', '…'];
/// What marks a value as an upper or lower limit.
pub(super) const LIMIT_SIGNS: [char; 4] = ['<', '>', '≤', '≥'];
/// The imaginary units of Julia, Mathematica, Python and MATLAB. One that ends another comes after it.
const IMAGINARY_UNITS: [&str; 8] = ["*im", "im", "*I", "*i", "j", "i", "J", "I"];
/// What separates thousands and can be no decimal mark: an apostrophe, or a space of some width.
const GROUP_SIGNS: [char; 6] = ['\'', '’', ' ', '\u{a0}', '\u{2009}', '\u{202f}'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    pub(super) re: f64,
    pub(super) im: Option<f64>,
    /// The decimal mark, if one is written.
    pub(super) mark: Option<Decimal>,
    /// Whether thousands are set off, as in `1,234.5`.
    pub(super) grouped: bool,
}

/// A real or complex number. NaN and the infinities count.
pub(super) fn parse(field: &str) -> Option<Number> {
    real(field).or_else(|| complex(field))
}

pub(super) fn is_number(field: &str) -> bool {
    parse(field).is_some()
}

/// Whether `field` is digits alone, with or without a sign.
pub(super) fn is_whole(field: &str) -> bool {
    is_digits(field.strip_prefix(['+', '-']).unwrap_or(field))
}

/// Whether `field` is a number that is not written as a whole one.
pub(super) fn is_fraction(field: &str) -> bool {
    !is_whole(field) && parse(field).is_some_and(|number| number.re.is_finite())
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `1.5`, `1,5`, `−1.5D+03`, `1,234.5` or `1 234,5`.
fn real(text: &str) -> Option<Number> {
    if let Ok(re) = text.parse() {
        let mark = text.contains('.').then_some(Decimal::Point);
        return Some(Number { re, im: None, mark, grouped: false });
    }
    if !text.starts_with(|c: char| c.is_numeric() || "+-−－.,".contains(c)) {
        return None;
    }
    let mut plain: String = text.chars().map(to_ascii).collect();
    let ungrouped = without_groups(&plain);
    let grouped = ungrouped.is_some();
    plain = ungrouped.unwrap_or(plain);

    let mut mark = plain.contains('.').then_some(Decimal::Point);
    if let Some(place) = plain.find(',') {
        // A comma that no digit follows separates fields.
        if !plain[place + 1..].starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        plain.replace_range(place..=place, ".");
        mark = Some(Decimal::Comma);
    }
    let re = plain.parse().ok().or_else(|| with_rare_exponent(&plain))?;
    Some(Number { re, im: None, mark, grouped })
}

/// The ASCII for a typographic minus, a full-width character, or the `D` of Fortran's exponents.
fn to_ascii(c: char) -> char {
    /// How far the full-width forms lie from their ASCII.
    const FULL_WIDTH: u32 = 0xFEE0;
    match c {
        'd' | 'D' => 'e',
        '−' => '-',
        '＋'..='９' => char::from_u32(u32::from(c) - FULL_WIDTH).unwrap_or(c),
        _ => c,
    }
}

/// `text` without the signs that set off its thousands, if it has some and they can be nothing else.
fn without_groups(text: &str) -> Option<String> {
    let unsigned = text.trim_start_matches(['+', '-']);
    let sign = unsigned.chars().find(|c| !c.is_ascii_digit())?;
    let is_mark = |c: char| c == '.' || c == ',';
    let (whole, fraction) = match unsigned.split_once(|c| is_mark(c) && c != sign) {
        Some((whole, fraction)) => (whole, Some(fraction)),
        None => (unsigned, None),
    };
    // `1,234` alone may be a fraction, and `1 234` two numbers.
    let certain = fraction.is_some() || !(is_mark(sign) || sign == ' ') || whole.matches(',').count() > 1;
    if !certain || !(is_mark(sign) || GROUP_SIGNS.contains(&sign)) || !fraction.is_none_or(is_digits) {
        return None;
    }
    let (first, rest) = whole.split_once(sign)?;
    let in_threes = rest.split(sign).all(|group| group.len() == 3 && is_digits(group));
    (in_threes && leads_thousands(first)).then(|| text.replace(sign, ""))
}

fn leads_thousands(digits: &str) -> bool {
    is_digits(digits) && digits.len() <= 3 && !digits.starts_with('0')
}

/// Whether the comma in `field` could as well separate thousands.
pub(super) fn may_be_thousands(field: &str) -> bool {
    let parts = field.trim_start_matches(['+', '-']).split_once(',');
    parts.is_some_and(|(whole, part)| leads_thousands(whole) && part.len() == 3 && is_digits(part))
}

/// Julia's `1.5f-3`, Mathematica's `1.5*^-3`, and Fortran's `0.15-102`, which has no room for the `E`.
fn with_rare_exponent(text: &str) -> Option<f64> {
    let fortran = || {
        let (digits, exponent) = text.split_at_checked(text.len().checked_sub(4)?)?;
        (exponent.starts_with(['+', '-']) && !exponent[1..].starts_with('0')).then_some((digits, exponent))
    };
    let (digits, exponent) = text.split_once('f').or(text.split_once("*^")).or_else(fortran)?;
    let one_digit_first = digits.trim_start_matches(['+', '-']).find('.').is_some_and(|place| place <= 1);
    if one_digit_first { format!("{digits}e{exponent}").parse().ok() } else { None }
}

/// `1+2j`, `(1 - 2i)`, `1 + 2im`, `2j`, or the `(1.5,2.5)` of Fortran and C++.
fn complex(field: &str) -> Option<Number> {
    let bracketed = field.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).map(str::trim);
    let text = bracketed.unwrap_or(field);
    let Some(both) = IMAGINARY_UNITS.iter().find_map(|unit| text.strip_suffix(unit)) else {
        return pair(bracketed?);
    };
    let both = both.replace('−', "-");
    let starts_part =
        |&place: &usize| place > 0 && !both[..place].trim_end().ends_with(['e', 'E', 'd', 'D', '+', '^']);
    let mut signs = both.rmatch_indices(['+', '-']).map(|found| found.0);
    // An `f` before a sign is Julia's exponent, unless it ends `inf`.
    let is_exponent = |place: usize| both[..place].ends_with('f') && !both[..place].ends_with("nf");
    let (re, im) = both.split_at(signs.find(|place| starts_part(place) && !is_exponent(*place)).unwrap_or(0));
    let (sign, size) = match im.strip_prefix('-') {
        Some(size) => (-1.0, size),
        None => (1.0, im.strip_prefix('+').unwrap_or(im)),
    };
    let im = real(size.trim())?;
    let re = real(if re.is_empty() { "0" } else { re.trim() })?;
    Some(Number { re: re.re, im: Some(sign * im.re), mark: re.mark.or(im.mark), grouped: false })
}

/// The real and the imaginary part, with a comma between.
fn pair(text: &str) -> Option<Number> {
    let (re, im) = text.split_once(',')?;
    // Brackets around one number are an accountant's minus sign: `(1,234)`, `(12,50)`.
    if im.len() > 1 && real(text).is_some() {
        return None;
    }
    let part = |text: &str| real(text.trim()).filter(|_| !text.contains(','));
    let (re, im) = (part(re)?, part(im)?);
    Some(Number { re: re.re, im: Some(im.re), mark: re.mark.or(im.mark), grouped: false })
}

/// Whether `field` says that there is no value, or gives only a limit for it.
pub(super) fn is_gap(field: &str) -> bool {
    field.trim_matches(GAP_SIGNS).is_empty() || is_gap_word(field) || is_limit(field)
}

pub(super) fn is_gap_word(field: &str) -> bool {
    GAP_WORDS.iter().any(|word| field.eq_ignore_ascii_case(word))
}

pub(super) fn is_limit(field: &str) -> bool {
    field.strip_prefix(LIMIT_SIGNS).is_some_and(|bound| is_number(bound.trim_start_matches(['=', ' '])))
}

/// Whether `field` stands for a number: it is one, a mistyped one, a limit or a word for none.
pub(super) fn is_data(field: &str) -> bool {
    let mistyped = || {
        starts_like_number(field)
            && field.chars().filter(|c| c.is_alphabetic()).count() <= 1
            && !field.contains([':', '/', '_', ' '])
            && field.matches('-').count() < 2
    };
    is_number(field) || mistyped() || is_gap_word(field) || is_limit(field)
}

/// Whether `field` stands neither for a number nor for a gap.
pub(super) fn is_text(field: &str) -> bool {
    !is_data(field) && !is_gap(field)
}

pub(super) fn starts_like_number(field: &str) -> bool {
    field.trim_start_matches(['+', '-', '.']).starts_with(|c: char| c.is_ascii_digit())
}

/// Whether `field` starts as a date or a time of day does: `2021-03-04`, `4/3/2021`, `4.3.2021`, `10:30`.
pub(super) fn is_date(field: &str) -> bool {
    let has_parts = |sign: char, count: usize| {
        let mut parts = field.split(sign);
        (1..count).all(|_| parts.next().is_some_and(is_digits))
            && parts.next().is_some_and(starts_like_number)
    };
    has_parts('-', 3) || has_parts('/', 3) || has_parts('.', 3) || has_parts(':', 2)
}

/// Whether most of `line` is numbers, whatever separates them.
pub(super) fn is_mostly_numbers(line: &str) -> bool {
    let pieces = || line.split([',', ';', '|', '\t', ' ', '"']).filter(|piece| !piece.is_empty());
    2 * pieces().filter(|piece| is_number(piece)).count() > pieces().count()
}

/// `field` as a message quotes it.
pub(super) fn shown(field: &str) -> String {
    /// Enough for any number, and to recognise a line.
    const LONGEST: usize = 40;
    field.trim().chars().take(LONGEST).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
