use crate::{Fault, MAX_LENGTH};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Token {
    Number(f64),
    Imaginary(f64),
    Name(String),
    /// One of `+ - * / ^ ( ) , & | ~`. `**` becomes `^`.
    Symbol(char),
    Comparison(Comparison),
    End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Comparison {
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
}

pub(crate) fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    starts_name(c) || c.is_ascii_digit()
}

/// The tokens of `text` with their columns, ending in [`Token::End`].
pub(crate) fn tokens(text: &str) -> Result<Vec<(usize, Token)>, Fault> {
    let chars: Vec<char> = text.chars().take(MAX_LENGTH + 1).collect();
    if chars.len() > MAX_LENGTH {
        return Err((MAX_LENGTH + 1, format!("a formula may have at most {MAX_LENGTH} characters")));
    }
    let at = |index: usize| chars.get(index).copied().unwrap_or('\0');
    let run =
        |start: usize, keeps: fn(char) -> bool| (start..).find(|&index| !keeps(at(index))).unwrap_or(start);
    let (mut tokens, mut start) = (Vec::new(), run(0, char::is_whitespace));
    while start < chars.len() {
        let (token, end) = match at(start) {
            '*' if at(start + 1) == '*' => (Token::Symbol('^'), start + 2),
            symbol @ ('+' | '-' | '*' | '/' | '^' | '(' | ')' | ',' | '&' | '|' | '~') => {
                (Token::Symbol(symbol), start + 1)
            }
            '<' if at(start + 1) == '=' => (Token::Comparison(Comparison::AtMost), start + 2),
            '>' if at(start + 1) == '=' => (Token::Comparison(Comparison::AtLeast), start + 2),
            '=' if at(start + 1) == '=' => (Token::Comparison(Comparison::Equal), start + 2),
            '!' if at(start + 1) == '=' => (Token::Comparison(Comparison::Unequal), start + 2),
            '<' => (Token::Comparison(Comparison::Less), start + 1),
            '>' => (Token::Comparison(Comparison::Greater), start + 1),
            '=' => {
                return Err((
                    start + 1,
                    "give only the right side of an equation; to compare, write `==`".into(),
                ));
            }
            // The minus sign of typeset text.
            '−' => (Token::Symbol('-'), start + 1),
            '.' if starts_name(at(start + 1)) => {
                return Err((start + 1, "write a function without its module: `sin`, not `np.sin`".into()));
            }
            '0'..='9' | '.' => {
                let mut end = run(start, |c| c.is_ascii_digit() || c == '.');
                let digits = end + 1 + usize::from(matches!(at(end + 1), '+' | '-'));
                if matches!(at(end), 'e' | 'E') && at(digits).is_ascii_digit() {
                    end = run(digits, |c| c.is_ascii_digit());
                }
                let written: String = chars[start..end].iter().collect();
                let value = written.parse().ok().filter(|value: &f64| value.is_finite());
                let value = value.ok_or_else(|| (start + 1, "this is not a finite number".to_owned()))?;
                if matches!(at(end), 'i' | 'j') && !continues_name(at(end + 1)) {
                    (Token::Imaginary(value), end + 1)
                } else {
                    (Token::Number(value), end)
                }
            }
            letter if starts_name(letter) => {
                let end = run(start, continues_name);
                // A part of a complex constant is one name.
                let further = run(end + 1, continues_name);
                let is_part = [".real", ".imag"].iter().any(|part| part.chars().eq((end..further).map(at)));
                let end = if is_part && at(further) != '(' { further } else { end };
                (Token::Name(chars[start..end].iter().collect()), end)
            }
            '[' => {
                return Err((start + 1, "write a coordinate as `x0`, and group with round brackets".into()));
            }
            other => return Err((start + 1, format!("{other:?} has no meaning in a formula"))),
        };
        tokens.push((start + 1, token));
        start = run(end, char::is_whitespace);
    }
    tokens.push((chars.len() + 1, Token::End));
    Ok(tokens)
}
