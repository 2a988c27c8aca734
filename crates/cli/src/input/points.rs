//! The points of one side: a grid, the rows of a file, or a product of such.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use ibf_csv::array::Array;
use ibf_kernel::MAX_DIM;
use ibf_transform::{Axis, Formula, Points, Side};

use super::gaps::Gaps;
use crate::format::Request;
use crate::layout::Layout;

/// What the flags say about the points of one side.
pub(super) struct Flags<'a> {
    pub(super) path: &'a Path,
    columns: &'a [String],
    columns_flag: &'static str,
    /// The coordinates that the formula uses.
    dim: usize,
    grid: Option<Points>,
    /// Whether they are one factor of a product, and so have only some of the coordinates.
    is_factor: bool,
    /// The further factors.
    factors: Vec<Self>,
}

/// Points as they were given, perhaps with gaps.
pub(super) enum Given {
    /// A grid or a product.
    Grid(Points),
    Rows {
        dim: usize,
        array: Array,
    },
}

impl<'a> Flags<'a> {
    pub(super) fn new(
        side: Side,
        path: &'a Path,
        columns: &'a [String],
        factors: &'a [PathBuf],
        formula: &Formula,
    ) -> Result<Self> {
        let columns_flag = if side == Side::Targets { "--target-columns" } else { "--source-columns" };
        let grid = grid(path).with_context(|| path.display().to_string())?;
        ensure!(
            grid.is_none() || columns.is_empty(),
            "{}: a grid has no columns; leave out {columns_flag}",
            path.display()
        );
        let factor =
            |path: &'a PathBuf| Ok(Self { is_factor: true, ..Self::new(side, path, &[], &[], formula)? });
        let factors: Vec<Self> = factors.iter().map(factor).collect::<Result<_>>()?;
        Ok(Self {
            path,
            columns,
            columns_flag,
            dim: formula.dim(side),
            grid,
            is_factor: !factors.is_empty(),
            factors,
        })
    }

    /// What must be read.
    pub(super) fn requests(&self) -> impl Iterator<Item = Request<'a>> {
        let several_columns = self.dim > 1 + self.factors.len();
        let files = [self].into_iter().chain(&self.factors).filter(|flags| flags.grid.is_none());
        files.map(move |flags| Request { path: flags.path, columns: flags.columns, several_columns })
    }

    /// The grid, or the next of `arrays`.
    fn own(&self, arrays: &mut impl Iterator<Item = Array>) -> Result<Given> {
        let Some(grid) = &self.grid else {
            let array = arrays.next().context("a file was not read")?;
            let dim = self.coordinates(&array).with_context(|| self.path.display().to_string())?;
            return Ok(Given::Rows { dim, array });
        };
        Ok(Given::Grid(grid.clone()))
    }

    /// The points, from as many `arrays` as were asked for.
    pub(super) fn given(
        &self,
        arrays: &mut impl Iterator<Item = Array>,
        notes: &mut Vec<String>,
    ) -> Result<Given> {
        let name = self.path.display();
        let given = if self.factors.is_empty() {
            self.own(arrays)?
        } else {
            let whole = |flags: &Self| flags.own(arrays)?.without(&Gaps::default(), flags.path);
            let factors = [self].into_iter().chain(&self.factors).map(whole).collect::<Result<Vec<_>>>()?;
            Given::Grid(Points::product(factors).with_context(|| format!("{name} and its further factors"))?)
        };
        let found = match &given {
            Given::Grid(grid) => grid.dim(),
            Given::Rows { dim, .. } => *dim,
        };
        if found > self.dim {
            let is_sideways = self.grid.is_none() && given.layout().len == self.dim;
            let hint = if is_sideways { "; if each column is a point, transpose it" } else { "" };
            notes.push(format!(
                "{name} has {found} coordinates, and the formula uses only {}{hint}",
                self.dim
            ));
        }
        Ok(given)
    }

    /// How many coordinates each point of `array` has.
    fn coordinates(&self, array: &Array) -> Result<usize> {
        let used = self.dim.max(1);
        let count = match (&array.shape[..], &array.columns) {
            (&[rows, cols], Some(columns)) if self.columns.is_empty() && cols != used && !self.is_factor => {
                let hint = if rows == used { ", or transpose it if each column is a point" } else { "" };
                bail!(
                    "{}, but the formula uses {}; choose with {}{hint}",
                    columns.described(),
                    self.dim,
                    self.columns_flag
                )
            }
            (&[_, cols], Some(_)) => cols,
            ([_], _) => 1,
            (&[1, cols], None) if self.dim == 1 && cols > MAX_DIM => 1,
            (&[rows, cols], None) if cols > MAX_DIM && rows <= MAX_DIM => bail!(
                "its shape is ({rows}, {cols}); each point must be a row of 1 to {MAX_DIM} coordinates, so transpose it"
            ),
            (&[rows, cols], None) if cols > MAX_DIM => bail!(
                "its shape is ({rows}, {cols}); each point must be a row of 1 to {MAX_DIM} coordinates, so flatten it, or choose with {}",
                self.columns_flag
            ),
            (&[_, cols], None) => cols,
            // NumPy's `mgrid` and `indices` put the coordinates first.
            (shape @ &[first, _, .., last], None) if first == shape.len() - 1 && last <= MAX_DIM => bail!(
                "its shape is {shape:?}, so its first axis or its last may hold the coordinates; flatten it to the shape (N, coordinates)"
            ),
            (&[_, _, .., last], _) if (1..=MAX_DIM).contains(&last) => last,
            (shape, _) => bail!(
                "its shape is {shape:?}; points have the shape (N,) or (…, coordinates), so flatten it, as with np.stack([x.ravel(), y.ravel()], axis=1)"
            ),
        };
        ensure!(
            array.im.iter().flatten().all(|&im| im == 0.0),
            "it holds complex numbers, but coordinates are real; save the real and imaginary parts as columns"
        );
        Ok(count)
    }
}

impl Given {
    pub(super) fn layout(&self) -> Layout {
        match self {
            Self::Grid(grid) => Layout::new(grid.clone()),
            Self::Rows { dim, array } => Layout::sized(array.re.len() / (*dim).max(1), None),
        }
    }

    pub(super) fn gaps(&self, path: &Path) -> Gaps {
        let mut gaps = Gaps::default();
        if let Self::Rows { dim, array } = self {
            let has_gap = |row: usize| array.re[row * dim..][..*dim].iter().any(|value| !value.is_finite());
            gaps.add(path, array.first_gap.as_deref(), self.layout().len, has_gap);
        }
        gaps
    }

    /// The points, without the rows that have `gaps`.
    pub(super) fn without(self, gaps: &Gaps, path: &Path) -> Result<Points> {
        match self {
            Self::Grid(grid) if gaps.is_empty() => Ok(grid),
            Self::Grid(grid) => {
                Ok(grid.select(&gaps.kept().into_iter().map(|row| row as u32).collect::<Vec<_>>()))
            }
            Self::Rows { dim, mut array } => {
                if !gaps.is_empty() {
                    array.re = gaps
                        .kept()
                        .into_iter()
                        .flat_map(|row| &array.re[row * dim..][..dim])
                        .copied()
                        .collect();
                }
                Points::new(dim, &array.re).with_context(|| path.display().to_string())
            }
        }
    }
}

/// The grid that `source` describes, or `None` if it names a file.
fn grid(source: &Path) -> Result<Option<Points>> {
    let Some(text) = source.to_str() else { return Ok(None) };
    if let Some(axes) = text.strip_prefix("grid:") {
        return Ok(Some(Points::grid(axes.split(',').map(axis).collect::<Result<Vec<_>>>()?)?));
    }
    let like_grid = text.split(',').all(|text| axis(text).is_ok());
    ensure!(source.exists() || !like_grid, "there is no such file; for a grid, write grid:{text}");
    Ok(None)
}

fn axis(text: &str) -> Result<Axis> {
    let parts: Vec<&str> = text.trim().trim_start_matches("grid:").split(':').map(str::trim).collect();
    let [first, last, count] = parts[..] else {
        bail!("write each axis as FIRST:LAST:COUNT, such as grid:0:1:256,-5:5:128")
    };
    let number = |text: &str| {
        let value = text.parse::<f64>().ok().filter(|value| value.is_finite());
        value.with_context(|| format!("`{text}` is not a finite number"))
    };
    let count = number(count)?;
    ensure!(count >= 1.0 && count.fract() == 0.0, "the count of an axis must be a whole number, 1 or more");
    Ok(Axis::linspace(number(first)?, number(last)?, count as usize))
}
