use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::{Bounds, Coords, CoordsBuf, Error, MAX_DIM, MAX_POINTS, extent};

/// The values along one axis of a grid.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis(Spacing);

#[derive(Clone, Debug, PartialEq)]
enum Spacing {
    Even {
        first: f64,
        last: f64,
        count: usize,
    },
    /// Clones share the values.
    Listed(Arc<Listed>),
}

#[derive(Debug)]
struct Listed {
    values: Vec<f64>,
    /// See [`Axis::offset`].
    offset: OnceLock<f64>,
}

impl PartialEq for Listed {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.values == other.values
    }
}

impl Axis {
    /// `count` evenly spaced values from `first` to `last`, both included. A single value is `first`.
    pub fn linspace(first: f64, last: f64, count: usize) -> Self {
        Self(Spacing::Even { first, last, count })
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Spacing::Even { count, .. } => *count,
            Spacing::Listed(listed) => listed.values.len(),
        }
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Value `index`.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[inline]
    pub fn value(&self, index: usize) -> f64 {
        assert!(index < self.len(), "value {index} of an axis of {}", self.len());
        match self.0 {
            Spacing::Listed(ref listed) => listed.values[index],
            Spacing::Even { first, .. } if index == 0 => first,
            Spacing::Even { last, count, .. } if index + 1 == count => last,
            Spacing::Even { first, last, count } => {
                first + index as f64 * ((last - first) / (count - 1) as f64)
            }
        }
    }

    /// Appends the values in `range` to `out`.
    fn append(&self, range: Range<usize>, out: &mut Vec<f64>) {
        match &self.0 {
            Spacing::Listed(listed) => out.extend_from_slice(&listed.values[range]),
            Spacing::Even { .. } => out.extend(range.map(|index| self.value(index))),
        }
    }

    /// All values.
    #[doc(hidden)]
    pub fn values(&self) -> Cow<'_, [f64]> {
        match &self.0 {
            Spacing::Listed(listed) => Cow::Borrowed(&listed.values),
            Spacing::Even { count, .. } => (0..*count).map(|index| self.value(index)).collect(),
        }
    }

    /// How many steps any value lies from where it would on an even axis with the same ends. It is infinite if that is over one.
    #[doc(hidden)]
    pub fn offset(&self) -> f64 {
        match &self.0 {
            Spacing::Listed(listed) => *listed.offset.get_or_init(|| offset(&listed.values)),
            Spacing::Even { .. } => offset(&self.values()),
        }
    }

    fn check(&self, axis: usize) -> Result<(), Error> {
        let check = |index| finite(index, axis, self.value(index));
        match self.0 {
            Spacing::Listed(ref listed) => all_finite(axis, &listed.values),
            // If the ends and one step are finite, so is the rest.
            Spacing::Even { count, .. } => {
                [0, count.saturating_sub(1), 1].into_iter().filter(|&i| i < count).try_for_each(check)
            }
        }
    }
}

impl From<Vec<f64>> for Axis {
    fn from(values: Vec<f64>) -> Self {
        Self(Spacing::Listed(Arc::new(Listed { values, offset: OnceLock::new() })))
    }
}

/// An immutable set of finite points, in the caller's order and units. Clones share their storage.
#[derive(Clone)]
pub struct Points(Arc<Storage>);

struct Storage {
    len: usize,
    dim: usize,
    /// For a product, the values of each coordinate in its own factor. Scattered points have none.
    columns: Vec<Axis>,
    /// The coordinates that each factor gives.
    factors: Vec<Range<usize>>,
    /// A product is written out only if a method asks for that, so that an oversized one can be refused before.
    coords: OnceLock<CoordsBuf>,
}

impl Points {
    /// Scattered points of `dim` coordinates each, listed one point after another.
    pub fn new(dim: usize, values: &[f64]) -> Result<Self, Error> {
        check_dim(dim)?;
        if !values.len().is_multiple_of(dim) {
            return Err(Error::Ragged { values: values.len(), dim });
        }
        Self::from_coords(CoordsBuf::from_rows(dim, values))
    }

    /// Scattered points, one array each.
    pub fn from_rows<const DIM: usize>(points: &[[f64; DIM]]) -> Result<Self, Error> {
        Self::new(DIM, points.as_flattened())
    }

    /// Points with one coordinate.
    pub fn line(values: impl IntoIterator<Item = f64>) -> Result<Self, Error> {
        Self::new(1, &values.into_iter().collect::<Vec<_>>())
    }

    #[doc(hidden)]
    pub fn from_coords(coords: CoordsBuf) -> Result<Self, Error> {
        let view = coords.view();
        check_dim(view.dim())?;
        check_count(view.len() as f64)?;
        (0..view.dim()).try_for_each(|axis| all_finite(axis, view.axis(axis)))?;
        Ok(Self::scattered(coords))
    }

    fn scattered(coords: CoordsBuf) -> Self {
        let (len, dim) = (coords.view().len(), coords.view().dim());
        let factors = std::iter::once(0..dim).collect();
        Self(Arc::new(Storage { len, dim, columns: Vec::new(), factors, coords: coords.into() }))
    }

    /// Every combination of the values of `axes`, with the last axis fastest.
    pub fn grid(axes: impl IntoIterator<Item = impl Into<Axis>>) -> Result<Self, Error> {
        Self::of_factors(axes.into_iter().map(|axis| vec![axis.into()]).collect())
    }

    /// Every combination of one point from each of `factors`, with the last fastest. A point has the coordinates of all its
    /// factors, one after another: baselines times channels, for instance. Only the factors are stored.
    ///
    /// ```
    /// use ibf_trees::Points;
    ///
    /// let spokes = Points::from_rows(&[[0.1, 0.2], [0.3, 0.4]])?;
    /// let stack = Points::product([spokes, Points::line([-1.0, 0.0, 1.0])?])?;
    /// assert_eq!((stack.shape(), stack.point(3)), (vec![2, 3], vec![0.3, 0.4, -1.0]));
    /// # Ok::<(), ibf_trees::Error>(())
    /// ```
    pub fn product(factors: impl IntoIterator<Item = Self>) -> Result<Self, Error> {
        let mut all = Vec::new();
        for points in factors {
            match points.columns() {
                Some(columns) => all.extend(points.factors().iter().map(|own| columns[own.clone()].to_vec())),
                None => all
                    .push((0..points.dim()).map(|axis| points.coords().axis(axis).to_vec().into()).collect()),
            }
        }
        Self::of_factors(all)
    }

    /// The product of `factors`, each of which has one or more columns of one length.
    #[doc(hidden)]
    pub fn of_factors(factors: Vec<Vec<Axis>>) -> Result<Self, Error> {
        let (mut columns, mut ranges, mut count) = (Vec::new(), Vec::new(), 1.0);
        for factor in factors {
            let len = factor.first().ok_or(Error::Dimension(0))?.len();
            if factor.iter().any(|column| column.len() != len) {
                return Err(Error::Ragged { values: factor.iter().map(Axis::len).sum(), dim: factor.len() });
            }
            count *= len as f64;
            ranges.push(columns.len()..columns.len() + factor.len());
            columns.extend(factor);
        }
        check_dim(columns.len())?;
        check_count(count)?;
        columns.iter().enumerate().try_for_each(|(index, axis)| axis.check(index))?;
        let (len, dim) = (count as usize, columns.len());
        Ok(Self(Arc::new(Storage { len, dim, columns, factors: ranges, coords: OnceLock::new() })))
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.0.len
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.0.len == 0
    }

    /// The number of coordinates of each point.
    pub fn dim(&self) -> usize {
        self.0.dim
    }

    /// The axes, if the points were given as a grid.
    pub fn axes(&self) -> Option<&[Axis]> {
        self.columns().filter(|columns| columns.len() == self.0.factors.len())
    }

    /// The shape of an array with a value for each point: the length of each axis or factor, or else the number of points.
    pub fn shape(&self) -> Vec<usize> {
        let of_factors =
            |columns: &[Axis]| self.factors().iter().map(|own| columns[own.start].len()).collect();
        self.columns().map_or_else(|| vec![self.len()], of_factors)
    }

    /// For a grid or a product, the values of each coordinate in its own factor.
    #[doc(hidden)]
    pub fn columns(&self) -> Option<&[Axis]> {
        Some(&self.0.columns[..]).filter(|columns| !columns.is_empty())
    }

    /// The coordinates that each factor gives. Scattered points are one factor.
    #[doc(hidden)]
    pub fn factors(&self) -> &[Range<usize>] {
        &self.0.factors
    }

    /// Every value that one `coordinate` has, without the repeats of a product.
    #[doc(hidden)]
    pub fn values_of(&self, coordinate: usize) -> Cow<'_, [f64]> {
        self.columns()
            .map_or_else(|| self.coords().axis(coordinate).into(), |columns| columns[coordinate].values())
    }

    /// The least box that holds them.
    #[doc(hidden)]
    pub fn bounds(&self) -> Bounds {
        if self.is_empty() || self.columns().is_none() {
            return Bounds::of(self.coords());
        }
        let ends =
            |axis: usize, out: &mut Vec<f64>| out.extend(<[f64; 2]>::from(extent(&self.values_of(axis))));
        Bounds::of(CoordsBuf::from_axes(self.dim(), ends).view())
    }

    /// The same with only some points of each factor. `kept` gives their indices from the factor's number, or `None` for all.
    #[doc(hidden)]
    #[must_use]
    pub fn within_factors(&self, kept: impl Fn(usize) -> Option<Vec<u32>>) -> Self {
        let Some(columns) = self.columns() else {
            return kept(0).map_or_else(|| self.clone(), |kept| self.select(&kept));
        };
        let part = |(number, own): (usize, &Range<usize>)| {
            let Some(kept) = kept(number) else { return columns[own.clone()].to_vec() };
            let select = |column: &Axis| {
                kept.iter().map(|&index| column.value(index as usize)).collect::<Vec<_>>().into()
            };
            columns[own.clone()].iter().map(select).collect()
        };
        Self::of_factors(self.factors().iter().enumerate().map(part).collect())
            .expect("a part of valid points is valid")
    }

    /// In a product, how many points in a row share the value of `coordinate`.
    fn run(&self, coordinate: usize) -> usize {
        let later = self.factors().iter().filter(|own| own.start > coordinate);
        later.map(|own| self.0.columns[own.start].len()).product()
    }

    /// The coordinates of point `index`.
    pub fn point(&self, index: usize) -> Vec<f64> {
        self.coords_in(index..index + 1, &mut CoordsBuf::default()).point(0)[..self.dim()].to_vec()
    }

    /// The coordinates of all points, by axis.
    pub fn coords(&self) -> Coords<'_> {
        let write_grid = || {
            let mut all = CoordsBuf::default();
            self.write_grid(0..self.len(), &mut all);
            all
        };
        self.0.coords.get_or_init(write_grid).view()
    }

    /// The coordinates of the points in `range`. Of a grid, only those are written out, to `scratch`.
    #[doc(hidden)]
    pub fn coords_in<'a>(&'a self, range: Range<usize>, scratch: &'a mut CoordsBuf) -> Coords<'a> {
        if let Some(all) = self.0.coords.get() {
            return all.view().slice(range);
        }
        assert!(range.end <= self.len(), "point {} of {}", range.end - 1, self.len());
        self.write_grid(range, scratch);
        scratch.view()
    }

    fn write_grid(&self, range: Range<usize>, coords: &mut CoordsBuf) {
        coords.refill(self.dim(), |axis, out| {
            let (values, run, mut point) = (&self.0.columns[axis], self.run(axis), range.start);
            out.reserve(range.len());
            while point < range.end {
                let (index, left, before) = (point / run % values.len(), range.end - point, out.len());
                if run == 1 {
                    values.append(index..values.len().min(index + left), out);
                } else {
                    out.extend(std::iter::repeat_n(values.value(index), left.min(run - point % run)));
                }
                point += out.len() - before;
            }
        });
    }

    /// The memory that they take now.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        let of_axes: usize = self.0.columns.iter().map(Axis::len).sum();
        size_of::<f64>() * (of_axes + self.0.coords.get().map_or(0, |_| self.len() * self.dim()))
    }

    /// The points at `indices`, in that order.
    pub fn select(&self, indices: &[u32]) -> Self {
        let coords = match (self.columns(), self.0.coords.get()) {
            (Some(axes), None) => CoordsBuf::from_axes(self.dim(), |axis, out| {
                let run = self.run(axis);
                assert!(
                    indices.iter().all(|&index| (index as usize) < self.len()),
                    "a point index is out of range"
                );
                out.extend(
                    indices.iter().map(|&index| axes[axis].value(index as usize / run % axes[axis].len())),
                );
            }),
            _ => self.coords().select(indices),
        };
        Self::scattered(coords)
    }
}

impl fmt::Debug for Points {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Points")
            .field("len", &self.len())
            .field("dim", &self.dim())
            .field("grid", &self.axes().is_some())
            .finish()
    }
}

/// See [`Axis::offset`].
fn offset(values: &[f64]) -> f64 {
    /// Most lists that are not even show it within so many values.
    const AT_A_TIME: usize = 256;
    let [first, .., last] = *values else { return 0.0 };
    let (step, mut largest) = ((last - first) / (values.len() - 1) as f64, 0f64);
    let mut offsets = [0.0; AT_A_TIME];
    for (start, values) in (0..).step_by(AT_A_TIME).zip(values.chunks(AT_A_TIME)) {
        for ((offset, value), place) in offsets.iter_mut().zip(values).zip(0i32..) {
            *offset = value - first - step * (start as f64 + f64::from(place));
        }
        let (low, high) = extent(&offsets[..values.len()]);
        largest = largest.max(-low).max(high);
        if !step.is_normal() || largest > step.abs() {
            return f64::INFINITY;
        }
    }
    largest / step.abs()
}

fn check_dim(dim: usize) -> Result<(), Error> {
    if (1..=MAX_DIM).contains(&dim) { Ok(()) } else { Err(Error::Dimension(dim)) }
}

fn check_count(count: f64) -> Result<(), Error> {
    if count <= MAX_POINTS as f64 { Ok(()) } else { Err(Error::TooMany(count)) }
}

fn all_finite(axis: usize, values: &[f64]) -> Result<(), Error> {
    // A pass that never stops early can be vectorised.
    if values.iter().fold(true, |all, value| all & (value.abs() < f64::INFINITY)) {
        return Ok(());
    }
    values.iter().enumerate().try_for_each(|(index, &value)| finite(index, axis, value))
}

fn finite(index: usize, axis: usize, value: f64) -> Result<(), Error> {
    if value.is_finite() { Ok(()) } else { Err(Error::NotFinite { index, axis, value }) }
}
