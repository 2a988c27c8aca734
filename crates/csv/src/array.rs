//! What every format is read into, and how its parts are chosen.

use anyhow::{Context, Result, bail, ensure};

use crate::Decimal;

/// The ways in which a name in a file may match the name asked for, the strictest first: exactly, but for
/// case and the sign of a comment, and but for a unit in brackets.
pub(crate) const NAME_TESTS: [fn(&str, &str) -> bool; 3] = [
    |name, wanted| name == wanted,
    |name, wanted| name.trim_start_matches(['#', ' ']).to_lowercase() == wanted.to_lowercase(),
    |name, wanted| {
        name.split_once(['(', '[']).is_some_and(|(bare, _)| bare.trim().eq_ignore_ascii_case(wanted))
    },
];

/// The numbers of a file, in C order. A gap in a table is NaN.
#[derive(Debug, Default)]
pub struct Array {
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// The real parts.
    pub re: Vec<f64>,
    /// The imaginary parts, if it is complex.
    pub im: Option<Vec<f64>>,
    /// Present if the last axis runs over columns that were chosen, or could have been.
    pub columns: Option<Columns>,
    /// For a table, where its first gap is and what stands there.
    pub first_gap: Option<String>,
    /// For each blank line between the rows of a table, how many rows come before it.
    pub blank_rows: Vec<usize>,
}

/// The columns of an array.
#[derive(Debug)]
pub struct Columns {
    /// As messages call them.
    pub names: Vec<String>,
    /// For a table, the line of its first row.
    pub first_line: Option<usize>,
}

impl Columns {
    /// The start of a message about them.
    pub fn described(&self) -> String {
        let line = self.first_line.map_or(String::new(), |line| format!("line {line}: "));
        format!(
            "{line}it has {} columns of numbers ({})",
            self.names.len(),
            listed(self.names.iter().cloned())
        )
    }
}

/// What the whole command line says about one file.
#[derive(Debug, Default)]
pub struct Hints {
    /// The columns that any flag asks of it.
    pub asked: Vec<String>,
    /// Whether it must have more than one column.
    pub several_columns: bool,
    /// The decimal mark, if it was given.
    pub decimal: Option<Decimal>,
}

impl Hints {
    pub(crate) fn asks_for(&self, column: &str) -> bool {
        self.asked.iter().any(|asked| asked.trim() == column)
    }

    /// How many of `names` are asked for. Numbers of columns do not count.
    pub(crate) fn named_in<'a>(&self, names: impl Iterator<Item = &'a str>) -> usize {
        let is_asked = |name: &str| self.asked.iter().any(|asked| name.eq_ignore_ascii_case(asked.trim()));
        names.filter(|name| !name.is_empty() && is_asked(name) && name.parse::<usize>().is_err()).count()
    }
}

/// The first of `names`, for a message.
pub fn listed(mut names: impl Iterator<Item = String>) -> String {
    /// As many as a few lines hold.
    const MOST: usize = 30;
    let mut first: Vec<String> = names.by_ref().take(MOST).collect();
    first.extend(names.next().map(|_| "…".into()));
    first.join(", ")
}

/// The index of the one of `names` that is `wanted`, by name or by number from 1.
pub fn find(names: &[String], wanted: &str, noun: &str) -> Result<usize> {
    let wanted = wanted.trim();
    for same in NAME_TESTS {
        let found: Vec<usize> = (0..names.len()).filter(|&index| same(&names[index], wanted)).collect();
        match found[..] {
            [] => {}
            [index] => return Ok(index),
            _ => bail!("several of its {noun}s are named `{wanted}`; choose by number, from 1"),
        }
    }
    let number = wanted.parse::<usize>().ok().filter(|number| (1..=names.len()).contains(number));
    let known = || listed(names.iter().cloned());
    Ok(number.with_context(|| format!("it has no {noun} `{wanted}`; choose among {}", known()))? - 1)
}

impl Array {
    /// Named arrays side by side, as the columns of one.
    pub fn stack(mut parts: Vec<(String, Array)>) -> Result<Self> {
        if parts.len() == 1 {
            return Ok(parts.remove(0).1);
        }
        // MATLAB and its kin give a vector two axes.
        let squeezed = |array: &Array| match array.shape[..] {
            [len, 1] | [1, len] => vec![len],
            _ => array.shape.clone(),
        };
        let (first_name, first) = parts.first().context("it holds no numbers")?;
        for (name, part) in &parts {
            ensure!(
                squeezed(part) == squeezed(first),
                "{first_name} has the shape {:?} and {name} {:?}; arrays that are chosen together must have one shape",
                first.shape,
                part.shape
            );
        }
        let side_by_side = |value: fn(&Array, usize) -> f64| -> Vec<f64> {
            (0..first.re.len())
                .flat_map(|index| parts.iter().map(move |part| value(&part.1, index)))
                .collect()
        };
        let is_complex = parts.iter().any(|part| part.1.im.is_some());
        Ok(Self {
            shape: [squeezed(first), vec![parts.len()]].concat(),
            re: side_by_side(|part, index| part.re[index]),
            im: is_complex.then(|| side_by_side(|part, index| part.im.as_ref().map_or(0.0, |im| im[index]))),
            columns: Some(Columns {
                names: parts.iter().map(|part| part.0.clone()).collect(),
                first_line: None,
            }),
            ..Self::default()
        })
    }

    /// The `columns` of a matrix, which are numbers from 1; or all of the array if there are none.
    pub fn select(self, columns: &[String]) -> Result<Self> {
        if columns.is_empty() {
            return Ok(self);
        }
        let [rows, cols] = self.shape[..] else {
            bail!("its shape is {:?}, so it has no columns to choose", self.shape)
        };
        let mut chosen = Vec::new();
        for name in columns {
            let number = name.trim().parse::<usize>().ok().filter(|number| (1..=cols).contains(number));
            chosen.push(
                number.with_context(|| format!("it has no column `{name}`; its columns are 1 to {cols}"))?
                    - 1,
            );
        }
        let pick = |values: &Vec<f64>| {
            values.chunks(cols).flat_map(|row| chosen.iter().map(|&col| row[col])).collect()
        };
        let shape = if chosen.len() == 1 { vec![rows] } else { vec![rows, chosen.len()] };
        Ok(Self { shape, re: pick(&self.re), im: self.im.as_ref().map(pick), ..Self::default() })
    }

    /// Makes a row of gaps of each blank line of a table.
    pub fn fill_blank_rows(&mut self) {
        let blanks = std::mem::take(&mut self.blank_rows);
        let (Some(&first), &[rows, cols]) = (blanks.first(), &self.shape[..]) else { return };
        for values in [Some(&mut self.re), self.im.as_mut()].into_iter().flatten() {
            let mut filled = Vec::with_capacity((rows + blanks.len()) * cols);
            let mut copied = 0;
            for &before in &blanks {
                filled.extend_from_slice(&values[copied * cols..before * cols]);
                filled.resize(filled.len() + cols, f64::NAN);
                copied = before;
            }
            filled.extend_from_slice(&values[copied * cols..]);
            *values = filled;
        }
        self.shape[0] += blanks.len();
        self.first_gap.get_or_insert(format!("the line after row {first} is blank"));
    }
}
