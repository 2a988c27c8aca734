//! What a solve reads beside its input: the weights, and the start.

use anyhow::{Context, Result, ensure};
use ibf_csv::array::Array;
use ibf_transform::{Side, c64};

use super::blanks_are_gaps;
use super::gaps::Gaps;
use super::values::Values;
use crate::arguments::{Form, Solve};
use crate::format::Request;
use crate::layout::Layout;

/// What they ask of their files.
pub(super) fn requests(solve: Option<&Solve>) -> impl Iterator<Item = Request<'_>> {
    solve.into_iter().flat_map(|solve| {
        let files =
            [(&solve.weights, solve.weights_column.as_slice()), (&solve.start, &solve.start_columns[..])];
        files.into_iter().filter_map(|(path, columns)| {
            Some(Request { path: path.as_ref()?, columns, several_columns: false })
        })
    })
}

/// What those files hold.
#[derive(Default)]
pub(super) struct Fit<'a> {
    solve: Option<&'a Solve>,
    weights: Option<Array>,
    start: Option<Array>,
}

impl<'a> Fit<'a> {
    /// From the `arrays` for its [`requests`].
    pub(super) fn new(solve: Option<&'a Solve>, mut arrays: impl Iterator<Item = Array>) -> Self {
        let Some(Solve { weights, start, .. }) = solve else { return Self::default() };
        let [weights, start] = [weights, start].map(|path| path.as_ref().and_then(|_| arrays.next()));
        Self { solve, weights, start }
    }

    /// Makes gaps of the blank lines among the weights, if they stand for rows beside `len` points with these `blanks`.
    pub(super) fn fill_blank_rows(&mut self, len: usize, blanks: &[usize]) {
        self.weights
            .iter_mut()
            .filter(|weights| blanks_are_gaps(weights, len, blanks))
            .for_each(Array::fill_blank_rows);
    }

    /// The weights at the points of `layout`. Their gaps are added to `gaps`.
    pub(super) fn weights(&self, layout: &Layout, gaps: &mut Gaps) -> Result<Option<Vec<f64>>> {
        let Some((array, path)) =
            self.weights.as_ref().zip(self.solve.and_then(|solve| solve.weights.as_ref()))
        else {
            return Ok(None);
        };
        let mut read = || {
            let values = Values::new(array, None, layout, Side::Targets, "choose one with --weights-column")?;
            ensure!(
                values.vectors.ncols() == 1,
                "it has {} vectors, but all have the same weights; give one",
                values.vectors.ncols()
            );
            let weights = values.vectors.col_as_slice(0);
            ensure!(
                weights.iter().all(|weight| weight.im == 0.0 || weight.im.is_nan()),
                "weights must be real"
            );
            if let Some(row) = weights.iter().position(|weight| weight.re < 0.0) {
                anyhow::bail!("the weight at index {row} is {}; each must be 0 or more", weights[row].re);
            }
            values.find_gaps(path, array.first_gap.as_deref(), gaps);
            Ok(Some(weights.iter().map(|weight| weight.re).collect()))
        };
        read().with_context(|| path.display().to_string())
    }

    /// The start at the points of `layout`: one vector, or one for each of so many `vectors` of the input.
    pub(super) fn start(&self, layout: &Layout, vectors: usize) -> Result<Option<Vec<c64>>> {
        let Some((array, solve)) = self.start.as_ref().zip(self.solve) else { return Ok(None) };
        let read = || {
            // A table of results has the columns re0, im0, re1 and so on.
            let names = array.columns.as_ref().map_or(&[][..], |columns| &columns.names);
            let is_result = |pair: &[String]| matches!(pair, [re, im] if re.strip_prefix("re").is_some_and(|number| Some(number) == im.strip_prefix("im")));
            let has_pairs =
                solve.start_columns.len() == 2 || !names.is_empty() && names.chunks(2).all(is_result);
            let advice = "choose its real part, and any imaginary one, with --start-columns";
            let values =
                Values::new(array, has_pairs.then_some(Form::ReIm), layout, Side::Sources, advice)?.vectors;
            ensure!(
                [1, vectors].contains(&values.ncols()),
                "it has {} vectors, but the input has {vectors}",
                values.ncols()
            );
            let start: Vec<c64> = values.col_iter().flat_map(|vector| vector.iter().copied()).collect();
            let gap = array.first_gap.as_deref().unwrap_or("a value is not finite");
            ensure!(
                start.iter().all(|value| value.is_finite()),
                "{gap}; a start needs a value for every source"
            );
            Ok(Some(start))
        };
        read().with_context(|| solve.start.iter().map(|path| path.display().to_string()).collect::<String>())
    }
}
