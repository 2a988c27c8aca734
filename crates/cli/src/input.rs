//! From files and grid descriptions to points and vectors.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ibf_kernel::Control;
use ibf_transform::{Axis, Mat, Points, Side, c64};

use crate::arguments::{Form, Job, Tables};
use crate::npy;
use crate::table::{self, Request};

/// The numbers of a file, in C order.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Array {
    pub(crate) shape: Vec<usize>,
    pub(crate) re: Vec<f64>,
    pub(crate) im: Option<Vec<f64>>,
    /// For a table, the name or number of each column.
    pub(crate) names: Vec<String>,
    /// For a table, the line of its first row, and whether columns of text were passed over.
    pub(crate) origin: Option<(usize, bool)>,
}

/// Where the values of one side lie, as far as is known.
#[derive(Clone)]
pub(crate) struct Layout {
    pub(crate) len: usize,
    pub(crate) points: Option<Points>,
}

pub(crate) struct Values {
    pub(crate) vectors: Mat<c64>,
    /// Whether the file had an axis for the vectors, which the result then has too.
    pub(crate) batch: bool,
}

impl Layout {
    pub(crate) fn new(points: Points) -> Self {
        Self { len: points.len(), points: Some(points) }
    }

    pub(crate) fn saved(len: usize, axes: Option<&[Axis]>) -> Self {
        Self { len, points: axes.and_then(|axes| Points::grid(axes.to_vec()).ok()) }
    }

    pub(crate) fn axes(&self) -> Option<&[Axis]> {
        self.points.as_ref()?.axes()
    }

    pub(crate) fn shape(&self) -> Vec<usize> {
        self.axes().map_or(vec![self.len], |axes| axes.iter().map(Axis::len).collect())
    }
}

/// The points that `source` names, for a formula that uses `dim` coordinates.
pub(crate) fn points(
    source: &Path,
    columns: &[String],
    flag: &str,
    dim: usize,
    tables: Tables,
    notes: &mut Vec<String>,
) -> Result<Points> {
    let mut read_points = || {
        if let Some(axes) = source.to_str().and_then(|text| text.strip_prefix("grid:")) {
            ensure!(columns.is_empty(), "a grid has no columns; leave out {flag}");
            return Ok(Points::grid(axes.split(',').map(axis).collect::<Result<Vec<_>>>()?)?);
        }
        let like_grid = source.to_str().is_some_and(|text| text.split(',').all(|text| axis(text).is_ok()));
        ensure!(
            source.exists() || !like_grid,
            "there is no such file; for a grid, write grid:{}",
            source.display()
        );
        let array = read(
            source,
            &Request { columns, decimal: tables.decimal, expected: Some(dim), real: !columns.is_empty() },
            notes,
        )?;

        let found = match array.shape[..] {
            [_] => 1,
            [1, _] if dim == 1 && array.origin.is_none() && array.re.len() > 8 => 1,
            [rows, cols] if cols > 8 && array.origin.is_none() => bail!(
                "its shape is ({rows}, {cols}); each point must be a row of 1 to 8 coordinates, so transpose it"
            ),
            [_, cols] => cols,
            _ => bail!("its shape is {:?}; points have the shape (N,) or (N, coordinates)", array.shape),
        };
        if let Some((line, _)) = array.origin.filter(|_| columns.is_empty() && found != dim.max(1)) {
            bail!(
                "line {line}: it has {found} columns of numbers ({}), but the formula uses {dim}; choose with {flag}",
                array.names.join(", ")
            );
        }
        ensure!(
            array.im.iter().flatten().all(|&im| im == 0.0),
            "it holds complex numbers, but coordinates are real"
        );
        Ok(Points::new(found, &array.re)?)
    };
    let points = read_points().with_context(|| source.display().to_string())?;
    if points.dim() > dim {
        notes.push(format!(
            "{} has {} coordinates, and the formula uses only {dim}",
            source.display(),
            points.dim()
        ));
    }
    Ok(points)
}

fn axis(text: &str) -> Result<Axis> {
    let parts: Vec<&str> = text.trim().trim_start_matches("grid:").split(':').map(str::trim).collect();
    let [first, last, count] = parts[..] else {
        bail!("write each axis as FIRST:LAST:COUNT, such as grid:0:1:256,-5:5:128")
    };
    let number = |text: &str| {
        text.parse::<f64>()
            .ok()
            .filter(|value| value.is_finite())
            .with_context(|| format!("`{text}` is not a finite number"))
    };
    let count = Some(number(count)?).filter(|count| *count >= 1.0 && count.fract() == 0.0);
    Ok(Axis::linspace(
        number(first)?,
        number(last)?,
        count.context("the count of an axis must be a whole number, 1 or more")? as usize,
    ))
}

/// The input of `job`, which has a value for each point of `layout`.
pub(crate) fn values(job: &Job, layout: &Layout, side: Side, notes: &mut Vec<String>) -> Result<Values> {
    let expected = job.input_form.filter(|form| *form != Form::Batch).map(|_| 2);
    let request = Request { columns: &job.input_columns, decimal: job.tables.decimal, expected, real: false };
    let mut values = read(&job.input, &request, notes)
        .and_then(|array| arrange(&array, job.input_form, layout, side))
        .with_context(|| job.input.display().to_string())?;
    for mut vector in values.vectors.col_iter_mut().filter(|_| job.subtract_mean) {
        let mean = vector.as_ref().sum() / vector.nrows() as f64;
        vector.as_mut().iter_mut().for_each(|value| *value -= mean);
    }
    Ok(values)
}

fn arrange(array: &Array, mut form: Option<Form>, layout: &Layout, side: Side) -> Result<Values> {
    let (mut shape, grid) = (array.shape.clone(), layout.shape());
    if let (Some((line, _)), None, &[_, cols]) = (array.origin, form, &shape[..]) {
        let names: Vec<String> = array.names.iter().map(|name| name.to_lowercase()).collect();
        match &names[..] {
            [_] => shape.truncate(1),
            [re, im]
                if ["re", "real"].contains(&re.as_str())
                    && ["im", "imag", "imaginary"].contains(&im.as_str()) =>
            {
                form = Some(Form::ReIm)
            }
            _ if shape == grid || (shape == [1, layout.len] && cols > 2) => {}
            _ => bail!(
                "line {line}: it has {cols} columns of numbers ({}); choose with --input-columns, or say what they mean with --input-form",
                array.names.join(", ")
            ),
        }
    }
    let pairs = form.filter(|form| *form != Form::Batch);
    if pairs.is_some() {
        let last =
            shape.len().checked_sub(1).filter(|&last| last > 0 && shape[last] % 2 == 0 && array.im.is_none());
        let last = last.context("that --input-form needs pairs of real columns")?;
        shape[last] /= 2;
        shape.pop_if(|count| *count == 1);
    }
    let (total, batch_of) = (shape.iter().product::<usize>(), |points: &[usize]| {
        shape.split_last().filter(|(_, rest)| *rest == points).map(|(&count, _)| count)
    });
    let count = match batch_of(&grid).or(batch_of(&[layout.len])) {
        Some(count) if shape != grid || form == Some(Form::Batch) => Some(count),
        // Without a grid to say otherwise, any shape with one value per point is read in C order.
        _ if total == layout.len && (shape == grid || grid.len() == 1 || shape.len() == 1) => None,
        _ => {
            let points = if side == Side::Sources { "sources" } else { "targets" };
            let grid = if grid.len() > 1 { format!(", on a grid of {grid:?}") } else { String::new() };
            let found =
                if let [len] = shape[..] { format!("{len} values") } else { format!("the shape {shape:?}") };
            bail!(
                "it has {found}, but there are {} {points}{grid}; a batch has one vector per column",
                layout.len
            );
        }
    };
    let value = |index: usize| match pairs {
        None => c64::new(array.re[index], array.im.as_ref().map_or(0.0, |im| im[index])),
        Some(Form::AmpDeg) => c64::from_polar(array.re[2 * index], array.re[2 * index + 1].to_radians()),
        Some(Form::AmpRad) => c64::from_polar(array.re[2 * index], array.re[2 * index + 1]),
        Some(_) => c64::new(array.re[2 * index], array.re[2 * index + 1]),
    };
    let vectors = count.unwrap_or(1);
    if let Some(index) = (0..total).find(|&index| !value(index).is_finite()) {
        return Err(
            ibf_transform::Error::InputNotFinite { index: index / vectors, vector: index % vectors }.into()
        );
    }
    Ok(Values {
        vectors: Mat::from_fn(layout.len, vectors, |row, col| value(row * vectors + col)),
        batch: count.is_some(),
    })
}

/// A `.npy` file or a table, whatever its name says.
fn read(path: &Path, request: &Request<'_>, notes: &mut Vec<String>) -> Result<Array> {
    Control::new().reserve(3.0 * std::fs::metadata(path)?.len() as f64, "use a smaller file")?;
    let bytes = std::fs::read(path)?;
    if bytes.starts_with(npy::MAGIC) {
        return select(npy::read(&bytes)?, request.columns);
    }
    let array = table::read(&bytes, request)?;
    if request.columns.is_empty() && array.origin.is_some_and(|origin| origin.1) {
        notes.push(format!(
            "{}: read {}, and passed over the columns of text",
            path.display(),
            array.names.join(", ")
        ));
    }
    Ok(array)
}

/// The `columns` of a `.npy` array, which are numbers from 1.
fn select(array: Array, columns: &[String]) -> Result<Array> {
    if columns.is_empty() {
        return Ok(array);
    }
    let [rows, cols] = array.shape[..] else {
        bail!("its shape is {:?}, so it has no columns to choose", array.shape)
    };
    let index = |name: &String| {
        name.trim()
            .parse()
            .ok()
            .filter(|number| (1..=cols).contains(number))
            .ok_or_else(|| anyhow!("it has no column `{name}`; its columns are 1 to {cols}"))
    };
    let numbers: Vec<usize> = columns.iter().map(index).collect::<Result<_>>()?;
    let pick = |values: &Vec<f64>| {
        values.chunks(cols).flat_map(|row| numbers.iter().map(|number| row[number - 1])).collect()
    };
    let shape = if numbers.len() == 1 { vec![rows] } else { vec![rows, numbers.len()] };
    Ok(Array { shape, re: pick(&array.re), im: array.im.as_ref().map(pick), ..Array::default() })
}
