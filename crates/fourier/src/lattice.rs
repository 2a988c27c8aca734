//! Recognises points that lie on a grid, in any order and with holes.

use ibf_kernel::even::{OFF_AXIS, even_axis};
use ibf_kernel::{Axis, Points};
use ibf_nufft::MAX_DIM;

use crate::tabulate::{Table, tabulate};
use crate::tuning::MOST_CELLS_PER_POINT;

/// A box of cells in which each point has a cell of its own. Cells are counted with the last axis fastest.
///
/// That says nothing of the kernel: whether its phase is linear in the cell numbers is for a separation to find.
#[derive(Clone, Debug)]
pub(crate) struct Lattice {
    pub(crate) axes: Vec<LatticeAxis>,
    /// The cell of each point, unless the points fill the cells in their order.
    pub(crate) cells: Option<Vec<u32>>,
}

#[derive(Clone, Debug)]
pub(crate) struct LatticeAxis {
    /// The coordinate of a point that it follows.
    pub(crate) coordinate: usize,
    /// That coordinate in each cell along the axis.
    pub(crate) values: Axis,
}

impl Lattice {
    /// The lattices worth trying for `points`, whose ends along each coordinate are among `ends`.
    pub(crate) fn of(points: &Points, ends: &Points) -> Vec<Self> {
        let as_given = Self::as_given(points);
        let rises = |axis: &LatticeAxis| {
            (1..axis.values.len()).all(|index| axis.values.value(index - 1) < axis.values.value(index))
        };
        if points.axes().is_some() && as_given.as_ref().is_some_and(|given| given.axes.iter().all(rises)) {
            return as_given.into_iter().collect();
        }
        match Self::by_coordinates(points, ends) {
            Some(found) if found.cells.is_none() => vec![found],
            found => as_given.into_iter().chain(found).collect(),
        }
    }

    /// The axes of a grid, or a list of numbers as one axis. They need not be even: the phase may take a logarithm.
    fn as_given(points: &Points) -> Option<Self> {
        let line = || vec![Axis::from(points.coords().axis(0).to_vec())];
        let axes = points.axes().map(<[Axis]>::to_vec).or_else(|| (points.dim() == 1).then(line))?;
        let axes =
            axes.into_iter().enumerate().map(|(coordinate, values)| LatticeAxis { coordinate, values });
        let axes: Vec<LatticeAxis> = axes.filter(|axis| axis.values.len() > 1).collect();
        (1..=MAX_DIM).contains(&axes.len()).then_some(Self { axes, cells: None })
    }

    /// The most coordinates that are evenly spaced and tell all points apart.
    fn by_coordinates(points: &Points, ends: &Points) -> Option<Self> {
        let most_cells = (MOST_CELLS_PER_POINT * points.len() as f64).min(f64::from(u32::MAX));
        let even_axis = |coordinate: usize| {
            let values =
                even_axis(points.coords().axis(coordinate), ends.coords().axis(coordinate), most_cells)?;
            Some(LatticeAxis { coordinate, values })
        };
        let even: Vec<LatticeAxis> = (0..points.dim()).filter_map(even_axis).collect();
        // The bits of a number say which of the even axes a choice has.
        let mut choices: Vec<u32> = (1..1 << even.len()).collect();
        choices.retain(|choice| choice.count_ones() as usize <= MAX_DIM);
        choices.sort_by_key(|choice| choice.count_zeros());
        choices.into_iter().find_map(|choice| {
            let chosen = even.iter().enumerate().filter(|(number, _)| choice >> number & 1 == 1);
            let axes: Vec<LatticeAxis> = chosen.map(|(_, axis)| axis.clone()).collect();
            let cells: f64 = axes.iter().map(|axis| axis.values.len() as f64).product();
            (points.len() as f64..=most_cells).contains(&cells).then(|| Self::place(points, axes))?
        })
    }

    /// Puts `points` on even `axes`, unless one lies between cells or two share a cell.
    fn place(points: &Points, axes: Vec<LatticeAxis>) -> Option<Self> {
        let mut cells = vec![0u32; points.len()];
        for LatticeAxis { coordinate, values } in &axes {
            let (first, last) = (values.value(0), (values.len() - 1) as f64);
            let cells_per_unit = last / (values.value(values.len() - 1) - first);
            for (cell, value) in cells.iter_mut().zip(points.coords().axis(*coordinate)) {
                let place = (value - first) * cells_per_unit;
                let index = (place + 0.5).min(last) as u32;
                if (place - f64::from(index)).abs() > OFF_AXIS {
                    return None;
                }
                *cell = *cell * values.len() as u32 + index;
            }
        }
        let lattice = Self { axes, cells: None };
        if lattice.len() == cells.len() && cells.iter().copied().eq(0..cells.len() as u32) {
            return Some(lattice);
        }
        let mut taken = vec![false; lattice.len()];
        let distinct = cells.iter().all(|&cell| !std::mem::replace(&mut taken[cell as usize], true));
        distinct.then_some(Self { cells: Some(cells), ..lattice })
    }

    pub(crate) fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(|axis| axis.values.len()).collect()
    }

    /// The number of cells.
    pub(crate) fn len(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    /// For each axis, the *mode* of the points `index(0)` to `index(count − 1)`: the number of a point's cell
    /// along it, counted from the middle as a NUFFT does.
    pub(crate) fn modes(&self, count: usize, index: impl Fn(usize) -> usize + Sync) -> Table<f64> {
        let shape = self.shape();
        tabulate(shape.len(), count, &|points, modes| {
            for (slot, index) in points.map(&index).enumerate() {
                let mut cell = self.cells.as_ref().map_or(index as u32, |cells| cells[index]);
                for (modes, &len) in modes.iter_mut().zip(&shape).rev() {
                    modes[slot] = f64::from(cell % len as u32) - (len / 2) as f64;
                    cell /= len as u32;
                }
            }
        })
    }

    /// From a value for each point to one for each cell. Empty cells get that of the first point.
    pub(crate) fn on_cells<T: Copy>(&self, values: Vec<T>) -> Vec<T> {
        let Some(cells) = &self.cells else { return values };
        let mut on_cells = vec![values[0]; self.len()];
        cells.iter().zip(values).for_each(|(&cell, value)| on_cells[cell as usize] = value);
        on_cells
    }
}

#[cfg(test)]
mod tests {
    use ibf_workloads::{grid, scattered};

    use super::*;

    fn found(points: &Points) -> Option<Lattice> {
        Lattice::by_coordinates(points, points)
    }

    #[test]
    fn rows_of_a_grid_are_recognised_beside_other_coordinates() {
        let row = |k: u32| [f64::from(k).sin(), 2e6 + 0.1 * f64::from(k / 70), 5.0, f64::from(k % 70) / 3.0];
        let lattice = found(&Points::from_rows(&(0..2100).map(row).collect::<Vec<_>>()).unwrap()).unwrap();
        assert_eq!((lattice.shape(), lattice.axes[1].coordinate), (vec![30, 70], 3));
        assert!(lattice.cells.is_none());
        assert_eq!(lattice.modes(2, |k| 71 * k), [[-15.0, -14.0], [-35.0, -34.0]]);
    }

    #[test]
    fn order_holes_and_single_precision_do_not_matter() {
        let lattice = found(&Points::line([0.0, 1.0, -2.0, -1.0, 4.0]).unwrap()).unwrap();
        assert_eq!(lattice.cells.as_deref(), Some(&[2, 3, 0, 1, 6][..]));
        assert_eq!(lattice.on_cells(vec![1, 2, 3, 4, 5]), [3, 4, 1, 2, 1, 1, 5]);
        let rounded = Points::line((0..20_000).map(|k| f64::from(k as f32 * 0.37))).unwrap();
        assert_eq!(found(&rounded).unwrap().shape(), [20_000]);
    }

    #[test]
    fn scattered_repeated_or_sparse_points_are_no_lattice() {
        assert!(found(&scattered(1000, &[(0.0, 1.0); 2], 0)).is_none());
        assert!(found(&Points::line([0.0, 1.0, 1.0, 3.0]).unwrap()).is_none());
        assert!(found(&Points::line([0.0, 1.0, 100.0]).unwrap()).is_none());
        assert!(found(&grid(&[(0.0, 1.0, 3); 4])).is_none());
    }
}
