//! Functions that are given by their values on a grid.

mod lookup;
mod spline;

use std::sync::Arc;

pub(crate) use lookup::Argument;
use spline::{CUBIC, Splines};

/// The most axes of a [`Table`].
pub(crate) const MAX_AXES: usize = 4;

/// A function of one to four arguments that interpolates values on a grid, such as traveltimes. Clones share
/// their storage.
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
pub struct Table(Arc<Storage>);

struct Storage {
    axes: Vec<Vec<f64>>,
    values: Vec<f64>,
    is_linear: bool,
    /// For each axis, its splines and the distance between their coefficients.
    splines: Vec<(Splines, usize)>,
    coefficients: Vec<f64>,
}

/// Why axes and values are no table, or why a place is not in one.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// The number of axes is not from 1 to 4.
    #[error("a table has one to four axes, not {0}")]
    Axes(usize),
    /// An axis has fewer than two nodes.
    #[error("axis {0} of the table has fewer than two nodes; leave it out")]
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
    /// A value is NaN or infinite.
    #[error("the table's value at {0:?} is NaN or infinite; fill it in")]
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
    /// fastest. An axis of two or three nodes gets a line or a parabola.
    pub fn cubic(axes: Vec<Vec<f64>>, values: Vec<f64>) -> Result<Self, TableError> {
        Self::new(axes, values, CUBIC)
    }

    /// The same with straight lines between nodes. Its kinks hinder a butterfly, but not the method `delay`.
    pub fn linear(axes: Vec<Vec<f64>>, values: Vec<f64>) -> Result<Self, TableError> {
        Self::new(axes, values, 2)
    }

    fn new(axes: Vec<Vec<f64>>, values: Vec<f64>, order: usize) -> Result<Self, TableError> {
        validate(&axes, &values)?;
        let mut coefficients = values.clone();
        let mut stride = values.len();
        let mut splines = Vec::new();
        for nodes in &axes {
            stride /= nodes.len();
            let along = Splines::new(nodes, order);
            along.interpolate(nodes, &mut coefficients, stride);
            splines.push((along, stride));
        }
        Ok(Self(Arc::new(Storage { axes, values, is_linear: order < CUBIC, splines, coefficients })))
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
        Ok(terms.iter().map(|&(offset, weight)| weight * self.0.coefficients[offset]).sum())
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

    /// Its derivative along `axis`. That has no values at its nodes, and is for look-ups only.
    pub(crate) fn derivative(&self, axis: usize) -> Self {
        let mut splines = self.0.splines.clone();
        let coefficients;
        (splines[axis].0, coefficients) = splines[axis].0.derivative(&self.0.coefficients, splines[axis].1);
        for earlier in (0..axis).rev() {
            splines[earlier].1 = splines[earlier + 1].0.len() * splines[earlier + 1].1;
        }
        let Storage { axes, is_linear, .. } = &*self.0;
        Self(Arc::new(Storage {
            axes: axes.clone(),
            values: Vec::new(),
            is_linear: *is_linear,
            splines,
            coefficients,
        }))
    }

    /// Bounds on its values: a spline stays between its coefficients.
    pub(crate) fn range(&self) -> [f64; 2] {
        let widen = |[low, high]: [f64; 2], &value: &f64| [low.min(value), high.max(value)];
        self.0.coefficients.iter().fold([f64::INFINITY, f64::NEG_INFINITY], widen)
    }
}

fn validate(axes: &[Vec<f64>], values: &[f64]) -> Result<(), TableError> {
    if !(1..=MAX_AXES).contains(&axes.len()) {
        return Err(TableError::Axes(axes.len()));
    }
    for (axis, nodes) in axes.iter().enumerate() {
        let is_wrong =
            |&index: &usize| !nodes[index].is_finite() || (index > 0 && nodes[index] <= nodes[index - 1]);
        if nodes.len() < 2 {
            return Err(TableError::TooShort(axis));
        } else if let Some(index) = (0..nodes.len()).find(is_wrong) {
            return Err(TableError::NotIncreasing { axis, index });
        }
    }
    let shape: Vec<usize> = axes.iter().map(Vec::len).collect();
    if shape.iter().try_fold(1usize, |count, &len| count.checked_mul(len)) != Some(values.len()) {
        return Err(TableError::Shape { found: values.len(), shape });
    }
    let Some(place) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let index = |axis: usize| place / shape[axis + 1..].iter().product::<usize>() % shape[axis];
    Err(TableError::NotFinite((0..shape.len()).map(index).collect()))
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let shape: Vec<usize> = self.axes().iter().map(Vec::len).collect();
        f.debug_struct("Table").field("shape", &shape).field("is_linear", &self.is_linear()).finish()
    }
}
