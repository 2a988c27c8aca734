//! Numbers as people and programs write them.

use super::text::SPREADSHEET_ERRORS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    pub(super) re: f64,
    pub(super) im: Option<f64>,
}

/// `1.5`, `1,5`, `1.5D+03`, `1+2j`, `(1 - 2i)`, and also NaN and the infinities.
pub(super) fn parse(field: &str) -> Option<Number> {
    if let Ok(re) = field.parse() {
        return Some(Number { re, im: None });
    }
    let bare = field.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    // Brackets around a real number are an accountant's minus sign, so they go with complex ones only.
    let Some(both) = bare.unwrap_or(field).trim().strip_suffix(['i', 'j', 'I', 'J']) else {
        return real(field).map(|re| Number { re, im: None });
    };
    let both = both.replace('−', "-");
    let starts_part = |place: &usize| *place > 0 && !both[..*place].ends_with(['e', 'E', 'd', 'D', '+']);
    let (re, im) =
        both.split_at(both.rmatch_indices(['+', '-']).map(|found| found.0).find(starts_part).unwrap_or(0));
    let (sign, size) =
        im.strip_prefix('-').map_or((1.0, im.strip_prefix('+').unwrap_or(im)), |size| (-1.0, size));
    Some(Number {
        re: if re.is_empty() { 0.0 } else { real(re.trim())? },
        im: Some(sign * real(size.trim())?),
    })
}

fn real(text: &str) -> Option<f64> {
    let mut plain = [0; 64];
    let mut len = 0;
    for c in text.chars() {
        *plain.get_mut(len)? = match c {
            ',' => b'.',
            'd' | 'D' => b'e',
            '−' => b'-',
            _ => u8::try_from(c).ok()?,
        };
        len += 1;
    }
    // A comma that no digit follows separates fields.
    let commas_fit = text.split(',').skip(1).all(|after| after.starts_with(|c: char| c.is_ascii_digit()));
    std::str::from_utf8(&plain[..len]).ok().filter(|_| commas_fit)?.parse().ok()
}

/// Whether `field` stands where a number should: one, a damaged one, or a mark for a missing one.
pub(super) fn is_data(field: &str) -> bool {
    let mistyped = field.trim_start_matches(['+', '-', '.']).starts_with(|c: char| c.is_ascii_digit())
        && field.chars().filter(|c| c.is_alphabetic()).count() <= 1
        && !field.contains([':', '/', '_', ' '])
        && field.matches('-').count() < 2;
    let missing = ["NA", "N/A", "null", "None"]
        .iter()
        .chain(&SPREADSHEET_ERRORS)
        .any(|mark| field.eq_ignore_ascii_case(mark));
    mistyped || missing || parse(field).is_some()
}

/// Whether the comma in `field` could as well separate thousands.
pub(super) fn may_be_thousands(field: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let parts = field.trim_start_matches(['+', '-']).split_once(',');
    parts.is_some_and(|(whole, part)| {
        (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && part.len() == 3
            && digits(whole)
            && digits(part)
    })
}
