//! From an array to vectors, with one value for each point.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use ibf_csv::array::Array;
use ibf_transform::{Mat, Side, c64};

use super::gaps::Gaps;
use crate::arguments::Form;
use crate::layout::Layout;

const FLATTEN: &str = "an image needs a grid of its own shape, or else flatten it to one value per point";

pub(crate) struct Values {
    /// One in each column.
    pub(crate) vectors: Mat<c64>,
    /// Whether the file had an axis for the vectors, which the result then has too.
    pub(crate) batch: bool,
    /// For a solve, if they were given: a weight for each row, and what it starts from.
    pub(crate) weights: Option<Vec<f64>>,
    pub(crate) start: Option<Vec<c64>>,
}

impl Values {
    /// The values of `array` at the points of `layout`, with its gaps still in them. `advice` is for columns of no known meaning.
    pub(super) fn new(
        array: &Array,
        form: Option<Form>,
        layout: &Layout,
        side: Side,
        advice: &str,
    ) -> Result<Self> {
        let mut shape = array.shape.clone();
        let form = match form {
            None => implied_form(array, layout, &mut shape, advice)?,
            stated => stated,
        };
        let pairs = form.filter(|form| *form != Form::Batch);
        if pairs.is_some() {
            let has_pairs = shape.len() > 1 && shape[shape.len() - 1].is_multiple_of(2) && array.im.is_none();
            ensure!(has_pairs, "that --input-form needs pairs of real columns");
            let count = shape.pop().unwrap_or(0) / 2;
            shape.extend((count != 1).then_some(count));
        }
        let batch = batch_size(&shape, layout, form == Some(Form::Batch), side)?;

        let value = |index: usize| match pairs {
            None => c64::new(array.re[index], array.im.as_ref().map_or(0.0, |im| im[index])),
            Some(Form::AmpDeg) => c64::from_polar(array.re[2 * index], array.re[2 * index + 1].to_radians()),
            Some(Form::AmpRad) => c64::from_polar(array.re[2 * index], array.re[2 * index + 1]),
            Some(Form::ReIm | Form::Batch) => c64::new(array.re[2 * index], array.re[2 * index + 1]),
        };
        let count = batch.unwrap_or(1);
        let vectors = Mat::from_fn(layout.len, count, |row, col| value(row * count + col));
        Ok(Self { vectors, batch: batch.is_some(), weights: None, start: None })
    }

    /// Adds the rows in which any vector lacks a value.
    pub(super) fn find_gaps(&self, path: &Path, first: Option<&str>, gaps: &mut Gaps) {
        let has_gap = |row: usize| self.vectors.row(row).iter().any(|value| !value.is_finite());
        gaps.add(path, first, self.vectors.nrows(), has_gap);
    }

    /// Subtracts from each vector the mean of its rows without `gaps`.
    pub(super) fn subtract_mean(&mut self, gaps: &Gaps) {
        self.set_to_zero(gaps);
        let count = (self.vectors.nrows() - gaps.count()) as f64;
        for mut vector in self.vectors.col_iter_mut() {
            let mean = vector.as_ref().sum() / count;
            vector.as_mut().iter_mut().for_each(|value| *value -= mean);
        }
    }

    pub(super) fn set_to_zero(&mut self, gaps: &Gaps) {
        for row in (0..self.vectors.nrows()).filter(|&row| gaps.has(row)) {
            self.vectors.row_mut(row).fill(c64::ZERO);
        }
    }

    pub(super) fn leave_out(&mut self, gaps: &Gaps) {
        if !gaps.is_empty() {
            let kept = gaps.kept();
            self.vectors =
                Mat::from_fn(kept.len(), self.vectors.ncols(), |row, col| self.vectors[(kept[row], col)]);
            self.weights = self.weights.take().map(|weights| kept.iter().map(|&row| weights[row]).collect());
        }
    }
}

/// What the columns of `array` mean if no flag says. A single one loses its axis in `shape`.
fn implied_form(
    array: &Array,
    layout: &Layout,
    shape: &mut Vec<usize>,
    advice: &str,
) -> Result<Option<Form>> {
    let Some(columns) = &array.columns else { return Ok(None) };
    let is_among = |name: &str, known: &[&str]| known.iter().any(|known| name.eq_ignore_ascii_case(known));
    match &columns.names[..] {
        [_] => shape.truncate(1),
        [re, im] if is_among(re, &["re", "real"]) && is_among(im, &["im", "imag", "imaginary"]) => {
            return Ok(Some(Form::ReIm));
        }
        // A picture of the grid, or one vector written in a row.
        names if *shape == layout.shape() || (*shape == [1, layout.len] && names.len() > 2) => {}
        _ => bail!(
            "{}; {advice}{}",
            columns.described(),
            if shape[0] == layout.len { String::new() } else { format!("; {}", hint(shape, layout)) }
        ),
    }
    Ok(None)
}

/// How many vectors an array of this `shape` holds, if it has an axis for them.
fn batch_size(shape: &[usize], layout: &Layout, is_batch: bool, side: Side) -> Result<Option<usize>> {
    let grid = layout.shape();
    if let Some((&count, points)) = shape.split_last()
        && (points == grid || points == [layout.len])
        && (shape != grid || is_batch)
    {
        return Ok(Some(count));
    }
    // Without a grid to say otherwise, any shape with one value per point is read in C order.
    if shape.iter().product::<usize>() == layout.len && (shape == grid || grid.len() == 1 || shape.len() == 1)
    {
        return Ok(None);
    }
    let points = if side == Side::Sources { "sources" } else { "targets" };
    let on_grid = if grid.len() > 1 { format!(", on a grid of {grid:?}") } else { String::new() };
    let expected = format!("there are {} {points}{on_grid}", layout.len);
    match shape {
        [len] => bail!("it has {len} values, but {expected}"),
        _ => bail!("it has the shape {shape:?}, but {expected}; {}", hint(shape, layout)),
    }
}

/// What to do about an array of several axes that does not fit `layout`.
fn hint(shape: &[usize], layout: &Layout) -> String {
    let grid = layout.shape();
    if shape.iter().rev().eq(&grid) {
        "the last axis of a grid is the fastest, so transpose it, or flatten it if its order is right".into()
    } else if shape.len() > 1 && (shape[1..] == grid || shape[1..] == [layout.len]) {
        "a batch has its vectors along the last axis, so transpose it".into()
    } else {
        format!("a batch has one vector per column; {FLATTEN}")
    }
}
