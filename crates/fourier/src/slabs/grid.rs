//! The lattice that the points of all ranks make, and the modes of the NUFFT on it.

use ibf_cpu::sort;
use ibf_kernel::even::{Even, Limits};
use ibf_kernel::{Axis, CoordsBuf, Error, Points, Ranks, extent, stratified};
use ibf_nufft::MAX_DIM;

use crate::lattice::LatticeAxis;
use crate::tabulate::{Table, tabulate};
use crate::tuning::MAX_CELLS_PER_POINT;

/// Each rank shows this many of its first values along a coordinate, which are mostly neighbours, and as many from all through.
const SHOWN: usize = 256;

/// The even axes of the `points` of all ranks, of which there are so many in `all`, if those make a lattice. They are found from samples.
/// A point that lies off its cell shows in the bound of the form.
pub(super) fn find(
    ranks: &Ranks<'_>,
    points: &Points,
    common: &Points,
    all: usize,
) -> Result<Option<Vec<LatticeAxis>>, Error> {
    let (most, mut axes) = ((MAX_CELLS_PER_POINT * all as f64).min(f64::from(u32::MAX / 2)), Vec::new());
    for coordinate in 0..points.dim() {
        let values = points.values_of(coordinate);
        let mut shown: Vec<f64> =
            stratified(values.len(), SHOWN, 0).iter().map(|&index| values[index as usize]).collect();
        shown.extend(
            values
                .iter()
                .take(SHOWN)
                .chain(common.values_of(coordinate).iter().filter(|_| ranks.rank() == 0)),
        );
        shown.extend(<[f64; 2]>::from(extent(&values)).into_iter().filter(|_| !values.is_empty()));
        let mut shown = ranks.gather(&shown)?;
        sort::reals(&mut shown);
        shown.dedup();
        let ends = shown.first().zip(shown.last()).map(|(&first, &last)| [first, last]);
        let even = ends.and_then(|ends| Even::of(&shown, &ends, Limits { cells: most, strays: 0 }));
        let sent = even.map(|Even { axis, offset, .. }| {
            [axis.value(0), axis.value(axis.len() - 1), axis.len() as f64, offset]
        });
        if let [[first, last, count, offset]] = ranks.broadcast(sent.as_slice())?[..] {
            axes.push(LatticeAxis {
                coordinate,
                values: Axis::linspace(first, last, count as usize),
                offset,
            });
        }
    }
    let cells: f64 = axes.iter().map(|axis| axis.values.len() as f64).product();
    Ok(((1..=MAX_DIM).contains(&axes.len()) && cells <= most).then_some(axes))
}

/// The nearest cell on these `axes` for each point of some `sets`, one after another.
pub(super) fn cells(axes: &[LatticeAxis], sets: &[&Points]) -> Vec<u32> {
    let nearest = |axis: &LatticeAxis| {
        let (first, per_step, last) =
            (axis.values.value(0), axis.step().recip(), axis.values.len() as u32 - 1);
        move |value: f64| (((value - first) * per_step + 0.5) as u32).min(last)
    };
    let of_grid = |given: &[Axis]| {
        given.iter().enumerate().fold(vec![0], |earlier, (coordinate, values)| {
            let own = axes.iter().find(|axis| axis.coordinate == coordinate);
            let cell_of = own.map(nearest);
            let cells: Vec<u32> =
                values.values().iter().map(|&value| cell_of.map_or(0, |cell_of| cell_of(value))).collect();
            let (len, mut joined) = (
                own.map_or(1, |axis| axis.values.len() as u32),
                Vec::with_capacity(earlier.len() * cells.len()),
            );
            earlier.iter().for_each(|cell| joined.extend(cells.iter().map(|own| cell * len + own)));
            joined
        })
    };
    let of_set = |points: &&Points| {
        if let Some(given) = points.axes() {
            return vec![of_grid(given)];
        }
        tabulate::<u32>(1, points.len(), &|range, cells| {
            let mut scratch = CoordsBuf::default();
            let coords = points.coords_in(range, &mut scratch);
            for axis in axes {
                let (cell_of, len) = (nearest(axis), axis.values.len() as u32);
                for (cell, &value) in cells[0].iter_mut().zip(coords.axis(axis.coordinate)) {
                    *cell = *cell * len + cell_of(value);
                }
            }
        })
    };
    sets.iter()
        .flat_map(of_set)
        .reduce(|mut all, more| {
            all.extend(more);
            all
        })
        .unwrap_or_default()
}

/// The modes of a lattice as the slabs have them: the axis along which they are cut comes first, and counts the *rows*. The others make the *columns*.
///
/// A single axis is folded into two, since `m = width · row + column` makes `m x` a sum of two products.
pub(super) struct Modes {
    pub(super) shape: Vec<usize>,
    /// The axis of the lattice that is cut, and the cells from one place along it to the next.
    axis: usize,
    stride: u32,
    /// What is added to the cell of a folded axis, so that the middle of the lattice is that of both.
    shift: Option<u32>,
}

impl Modes {
    /// For a lattice of this `shape` that is cut along this `axis`.
    pub(super) fn new(shape: &[usize], axis: usize) -> Self {
        if let &[len] = shape {
            // A power of two multiplies a position exactly.
            let width = len.isqrt().next_power_of_two().max(2);
            let rows = len / width + 3;
            return Self {
                shape: vec![rows, width],
                axis,
                stride: width as u32,
                shift: Some((rows / 2 * width + width / 2 - len / 2) as u32),
            };
        }
        let (mut ordered, stride) = (shape.to_vec(), shape[axis + 1..].iter().product::<usize>() as u32);
        ordered[..=axis].rotate_right(1);
        Self { shape: ordered, axis, stride, shift: None }
    }

    pub(super) fn columns(&self) -> usize {
        self.shape[1..].iter().product()
    }

    /// The row and the column of a `cell`.
    #[inline]
    pub(super) fn place(&self, cell: u32) -> [u32; 2] {
        let (cell, rows) = (cell + self.shift.unwrap_or(0), self.shape[0] as u32);
        let (before, after) = (cell / self.stride, cell % self.stride);
        if self.axis == 0 {
            return [before, after];
        }
        [before % rows, before / rows * self.stride + after]
    }

    /// Puts the `positions` for the axes of the lattice in its own order, with the first within half a turn of 0.
    pub(super) fn arrange(&self, positions: &mut Table<f64>) {
        let wrap = |turns: f64| turns - turns.round_ties_even();
        positions[..=self.axis].rotate_right(1);
        ibf_kernel::simd::vectorised(
            #[inline(always)]
            || positions[0].iter_mut().for_each(|turns| *turns = wrap(*turns)),
        );
        if self.shift.is_some() {
            positions
                .insert(0, positions[0].iter().map(|turns| wrap(turns * f64::from(self.stride))).collect());
        }
    }
}
