//! Functions that are given by their values on a grid.

mod holes;
mod lookup;
mod spline;

use std::sync::Arc;

use ibf_kernel::extent;
use ibf_kernel::simd::all_finite;

pub(crate) use lookup::Argument;
use spline::{CUBIC, Splines};

/// The most axes of a [`Table`].
pub(crate) const MAX_AXES: usize = 6;

/// A function of one to six arguments that interpolates values on a grid, such as traveltimes. Clones share
/// their storage.
///
/// A value may be NaN. The table is then NaN in the cells around that *hole*, where a weight of 0 must hide it.
///
/// ```
/// use ibf_formula::{Formula, Kernel, Table};
///
/// let squares = Table::cubic(vec![vec![0.0, 1.0, 2.0, 4.0]], vec![0.0, 1.0, 4.0, 16.0])?;
/// let kernel = Formula::with_tables("xi * T(x)", None, &[], &[("T", squares)])?;
/// assert!((kernel.phase(&[3.0], &[2.0]) - 18.0).abs() < 1e-13);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Table(Arc<Storage>, Option<Arc<Storage>>);

struct Storage {
    axes: Vec<Vec<f64>>,
    values: Vec<f64>,
    is_linear: bool,
    /// For each axis, its splines and the distance between their coefficients.
    splines: Vec<(Splines, usize)>,
    /// They are empty if they are the values.
    coefficients: Vec<f64>,
    /// Bounds on its values: a spline stays between its coefficients.
    range: [f64; 2],
    /// A linear table that is 1 at the holes and 0 at the other nodes, if there are holes.
    holes: Option<Table>,
}

impl Storage {
    fn coefficients(&self) -> &[f64] {
        if self.coefficients.is_empty() { &self.values } else { &self.coefficients }
    }
}

/// Why axes and values are no table, or why a place is not in one.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// The number of axes is not from 1 to 6.
    #[error("a table has one to six axes, not {0}")]
    Axes(usize),
    /// An axis has no node.
    #[error("axis {0} of the table has no node; leave it out")]
    TooShort(usize),
    /// An axis does not increase, or is not finite.
    #[error(
        "axis {axis} of the table must be finite and increase, but does not at node {index}; sort it, and the values with it"
    )]
    NotIncreasing {
        /// The axis, from 0.
        axis: usize,
        /// The first node that is at fault.
        index: usize,
    },
    /// The number of values is not that of the nodes.
    #[error("the table has {found} values, but its axes have the shape {shape:?}")]
    Shape {
        /// The number of values.
        found: usize,
        /// The lengths of the axes.
        shape: Vec<usize>,
    },
    /// A value is infinite, or all are NaN.
    #[error(
        "the table's value at {0:?} is NaN or infinite; fill it in. NaN may stand for some values, but not for all"
    )]
    NotFinite(Vec<usize>),
    /// A place has the wrong number of coordinates.
    #[error("the table takes {expected} arguments, not {found}")]
    Arguments {
        /// The number given.
        found: usize,
        /// The number of axes.
        expected: usize,
    },
    /// A place lies outside the axes.
    #[error(
        "{place} is outside the table, whose axis {axis} runs from {low} to {high}; extend the table, or clip the argument"
    )]
    Outside {
        /// The axis, from 0.
        axis: usize,
        /// The argument.
        place: f64,
        /// The first node.
        low: f64,
        /// The last node.
        high: f64,
    },
}

impl Table {
    /// The cubic not-a-knot spline along each of `axes` through `values`, which are listed with the last axis
    /// fastest. An axis of two or three nodes gets a line or a parabola, and one of a single node takes only that argument.
    pub fn cubic(axes: Vec<Vec<f64>>, values: Vec<f64>) -> Result<Self, TableError> {
        Self::new(axes, values, CUBIC)
    }

    /// The same with straight lines between nodes. Its kinks hinder a butterfly, but not the method `delay`.
    pub fn linear(axes: Vec<Vec<f64>>, values: Vec<f64>) -> Result<Self, TableError> {
        Self::new(axes, values, 2)
    }

    fn new(axes: Vec<Vec<f64>>, values: Vec<f64>, order: usize) -> Result<Self, TableError> {
        let shape = validate(&axes, &values)?;
        let (mut coefficients, mut holes) = (Vec::new(), None);
        if !all_finite(&values) {
            coefficients = holes::filled(&axes, &values).map_err(|place| not_finite(&shape, place))?;
            holes =
                Some(Self::linear(axes.clone(), values.iter().map(|value| value.is_nan().into()).collect())?);
        } else if order == CUBIC {
            coefficients.clone_from(&values);
        }
        let (mut stride, mut splines) = (values.len(), Vec::new());
        for nodes in &axes {
            stride /= nodes.len();
            let along = Splines::new(nodes, order);
            if order == CUBIC {
                along.interpolate(nodes, &mut coefficients, stride, false);
            }
            splines.push((along, stride));
        }
        Ok(Self::of(Storage {
            axes,
            values,
            is_linear: order < CUBIC,
            splines,
            coefficients,
            range: [0.0; 2],
            holes,
        }))
    }

    fn of(mut storage: Storage) -> Self {
        storage.range = extent(storage.coefficients()).into();
        Self(Arc::new(storage), None)
    }

    /// The complex table that has these imaginary parts of its `values`. Only an amplitude can call it.
    pub fn with_imaginary_part(self, values: Vec<f64>) -> Result<Self, TableError> {
        let make = if self.is_linear() { Self::linear } else { Self::cubic };
        let imaginary = make(self.axes().to_vec(), values)?;
        Ok(Self(self.0, Some(imaginary.0)))
    }

    /// The imaginary part of a complex table. Its own [`Table::value`] and [`Table::values`] are the real parts.
    pub fn imaginary_part(&self) -> Option<Self> {
        self.1.clone().map(|storage| Self(storage, None))
    }

    /// The value at `place`, which has a coordinate for each axis.
    pub fn value(&self, place: &[f64]) -> Result<f64, TableError> {
        if place.len() != self.axes().len() {
            return Err(TableError::Arguments { found: place.len(), expected: self.axes().len() });
        }
        if let Some(axis) = (0..place.len()).find(|&axis| !self.0.splines[axis].0.contains(place[axis])) {
            let nodes = &self.axes()[axis];
            return Err(TableError::Outside {
                axis,
                place: place[axis],
                low: nodes[0],
                high: nodes[nodes.len() - 1],
            });
        }
        let mut terms = Vec::with_capacity(CUBIC.pow(place.len() as u32));
        self.terms(&mut Default::default(), &mut terms, |axis| Some(place[axis]));
        if self.0.holes.as_ref().is_some_and(|holes| holes.value(place) != Ok(0.0)) {
            return Ok(f64::NAN);
        }
        Ok(terms.iter().map(|&(offset, weight)| weight * self.0.coefficients()[offset]).sum())
    }

    /// The nodes along each axis.
    pub fn axes(&self) -> &[Vec<f64>] {
        &self.0.axes
    }

    /// The values at the nodes, with the last axis fastest.
    pub fn values(&self) -> &[f64] {
        &self.0.values
    }

    /// Whether it was made by [`Table::linear`].
    pub fn is_linear(&self) -> bool {
        self.0.is_linear
    }

    /// Its derivative along `axis`. That has no values at its nodes, and is for look-ups only. The axis must have two nodes.
    pub(crate) fn derivative(&self, axis: usize) -> Self {
        let mut splines = self.0.splines.clone();
        let coefficients;
        (splines[axis].0, coefficients) = splines[axis].0.derivative(self.0.coefficients(), splines[axis].1);
        for earlier in (0..axis).rev() {
            splines[earlier].1 = splines[earlier + 1].0.len() * splines[earlier + 1].1;
        }
        let Storage { ref axes, is_linear, range, ref holes, .. } = *self.0;
        let (axes, holes) = (axes.clone(), holes.clone());
        Self::of(Storage { axes, values: Vec::new(), is_linear, splines, coefficients, range, holes })
    }

    /// Bounds on its values.
    pub(crate) fn range(&self) -> [f64; 2] {
        self.0.range
    }

    /// The ends of each axis, if it is a number everywhere between them.
    pub(crate) fn domain(&self) -> Option<Vec<[f64; 2]>> {
        self.0
            .holes
            .is_none()
            .then(|| self.axes().iter().map(|nodes| [nodes[0], nodes[nodes.len() - 1]]).collect())
    }

    /// A bound on the size of either part.
    pub(crate) fn magnitude(&self) -> f64 {
        let ends = self.range().into_iter().chain(self.1.iter().flat_map(|imaginary| imaginary.range));
        ends.fold(0.0, |largest, end| end.abs().max(largest))
    }

    /// Whether it has slopes in its values. Those of a cubic with holes would have to follow the filling of the holes.
    pub(crate) fn has_slopes_in_values(&self) -> bool {
        self.1.is_none() && (self.is_linear() || self.0.holes.is_none())
    }

    /// For each of `places` with its weight, adds the slope of the table there in each of its coefficients to `sums`.
    pub(crate) fn add_slopes(&self, places: impl Iterator<Item = ([f64; MAX_AXES], f64)>, sums: &mut [f64]) {
        let (mut bases, mut terms) = Default::default();
        for (place, weight) in places {
            self.terms(&mut bases, &mut terms, |axis| Some(place[axis]));
            terms.iter().for_each(|&(offset, share)| sums[offset] += weight * share);
        }
    }

    /// Turns `slopes` in its coefficients into slopes in its values.
    pub(crate) fn slopes_in_values(&self, slopes: &mut [f64]) {
        for (nodes, (along, stride)) in self.axes().iter().zip(&self.0.splines).filter(|_| !self.is_linear())
        {
            along.interpolate(nodes, slopes, *stride, true);
        }
    }
}

/// The shape, if they fit each other.
fn validate(axes: &[Vec<f64>], values: &[f64]) -> Result<Vec<usize>, TableError> {
    if !(1..=MAX_AXES).contains(&axes.len()) {
        return Err(TableError::Axes(axes.len()));
    }
    for (axis, nodes) in axes.iter().enumerate() {
        let is_wrong =
            |&index: &usize| !nodes[index].is_finite() || (index > 0 && nodes[index] <= nodes[index - 1]);
        if nodes.is_empty() {
            return Err(TableError::TooShort(axis));
        } else if let Some(index) = (0..nodes.len()).find(is_wrong) {
            return Err(TableError::NotIncreasing { axis, index });
        }
    }
    let shape: Vec<usize> = axes.iter().map(Vec::len).collect();
    if shape.iter().try_fold(1usize, |count, &len| count.checked_mul(len)) != Some(values.len()) {
        return Err(TableError::Shape { found: values.len(), shape });
    }
    Ok(shape)
}

fn not_finite(shape: &[usize], place: usize) -> TableError {
    let index = |axis: usize| place / shape[axis + 1..].iter().product::<usize>() % shape[axis];
    TableError::NotFinite((0..shape.len()).map(index).collect())
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let shape: Vec<usize> = self.axes().iter().map(Vec::len).collect();
        f.debug_struct("Table").field("shape", &shape).field("is_linear", &self.is_linear()).finish()
    }
}
