//! Recognises points that lie on a grid, in any order and with holes.

use ibf_cpu::sort;
use ibf_kernel::even::{Even, Limits};
use ibf_kernel::{Axis, Points};
use ibf_nufft::MAX_DIM;

use crate::tabulate::{Table, tabulate};
use crate::tuning::{MAX_CELLS_PER_POINT, max_odd_points};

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
    /// A bound on how many steps any point lies from where it would on an even axis.
    pub(crate) offset: f64,
}

/// What is found among the points of one side.
#[derive(Debug, Default)]
pub(crate) struct Lattices {
    /// Those that hold all the points.
    pub(crate) whole: Vec<Lattice>,
    /// A few points, ascending, without which the others would have one more.
    pub(crate) strays: Vec<u32>,
}

/// How far a point is from where an even axis would have it.
struct Departure {
    /// The number of its cell along that axis.
    index: usize,
    distance: f64,
}

impl LatticeAxis {
    fn as_given(coordinate: usize, values: Axis) -> Self {
        Self { coordinate, offset: values.offset(), values }
    }

    /// The mean distance from one cell to the next.
    pub(crate) fn step(&self) -> f64 {
        let last = self.values.len() - 1;
        (self.values.value(last) - self.values.value(0)) / last as f64
    }

    /// A bound on the distance of any point from its cell, with what rounding hides.
    pub(crate) fn reach(&self) -> f64 {
        let size = self.values.value(0).abs().max(self.values.value(self.values.len() - 1).abs());
        self.offset * self.step().abs() + 4.0 * f64::EPSILON * size
    }

    /// Whether its values only rise or only fall, so that each lies between those of the cells beside it.
    pub(crate) fn is_in_order(&self) -> bool {
        self.is_exact() || self.values.values().windows(2).all(|pair| (pair[1] - pair[0]) * self.step() > 0.0)
    }

    /// Whether it is even, to the rounding of its length.
    pub(crate) fn is_exact(&self) -> bool {
        self.offset <= 16.0 * f64::EPSILON * self.values.len() as f64
    }
}

impl Lattice {
    /// The lattices worth trying for `points`, whose ends along each coordinate are among `ends`.
    pub(crate) fn of(points: &Points, ends: &Points) -> Lattices {
        let as_given = Self::as_given(points);
        let is_even = |axis: &LatticeAxis| axis.is_exact() && axis.values.value(0) < axis.values.value(1);
        if as_given.as_ref().is_some_and(|given| given.axes.iter().all(is_even)) {
            return Lattices { whole: as_given.into_iter().collect(), strays: Vec::new() };
        }
        let mut found = Self::by_factors(points, ends).unwrap_or_else(|| Self::by_coordinates(points, ends));
        if found.whole.iter().all(|lattice| lattice.cells.is_some()) {
            found.whole.splice(..0, as_given);
        }
        found
    }

    /// The axes of a grid, or a list of numbers as one axis. They need not be even: the phase may take a logarithm.
    fn as_given(points: &Points) -> Option<Self> {
        let line = || vec![Axis::from(points.coords().axis(0).to_vec())];
        let axes = points.axes().map(<[Axis]>::to_vec).or_else(|| (points.dim() == 1).then(line))?;
        let axes = axes.into_iter().enumerate().filter(|(_, values)| values.len() > 1);
        let axes: Vec<_> =
            axes.map(|(coordinate, values)| LatticeAxis::as_given(coordinate, values)).collect();
        (1..=MAX_DIM).contains(&axes.len()).then_some(Self { axes, cells: None })
    }

    /// For a product of points, that of the lattices of its factors. `None` if its points must be looked at one by one.
    fn by_factors(points: &Points, ends: &Points) -> Option<Lattices> {
        let shape = Some(points.shape()).filter(|shape| shape.len() > 1)?;
        let mut factors = Vec::new();
        for (number, &len) in shape.iter().enumerate().filter(|(_, len)| **len > 1) {
            let mut found = Self::by_coordinates(
                &points.within_factors(|other| (other != number).then(|| vec![0])),
                ends,
            );
            match found.whole.pop() {
                Some(lattice) => factors.push((len, lattice)),
                None if points.len() / len <= max_odd_points(points.len()) && !found.strays.is_empty() => {
                    return None;
                }
                None => return Some(Lattices::default()),
            }
        }
        let axes: Vec<_> = factors.iter().flat_map(|(_, lattice)| lattice.axes.clone()).collect();
        let len: f64 = factors.iter().map(|(_, lattice)| lattice.len() as f64).product();
        if !(1..=MAX_DIM).contains(&axes.len()) || len > limits(points).cells {
            return Some(Lattices::default());
        }
        let joined = |earlier: Vec<u32>, (len, lattice): &(usize, Self)| {
            let (own, stride): (Vec<u32>, _) =
                ((0..*len).map(|point| lattice.cell(point) as u32).collect(), lattice.len() as u32);
            earlier.iter().flat_map(|cell| own.iter().map(move |own| cell * stride + own)).collect()
        };
        let cells = factors
            .iter()
            .any(|(_, lattice)| lattice.cells.is_some())
            .then(|| factors.iter().fold(vec![0], joined));
        Some(Lattices { whole: vec![Self { axes, cells }], strays: Vec::new() })
    }

    /// That of the most coordinates that are evenly spaced and tell all points apart.
    fn by_coordinates(points: &Points, ends: &Points) -> Lattices {
        let limits = limits(points);
        let even = |coordinate: usize| {
            Some((
                coordinate,
                Even::of(points.coords().axis(coordinate), ends.coords().axis(coordinate), limits)?,
            ))
        };
        let even: Vec<(usize, Even)> = (0..points.dim()).filter_map(even).collect();
        // The bits of a number say which of the even axes a choice has.
        let mut choices: Vec<u32> = (1..1 << even.len()).collect();
        choices.retain(|choice| choice.count_ones() as usize <= MAX_DIM);
        sort::by_key(&mut choices, |choice| choice.count_zeros().into());
        let mut found = Lattices::default();
        for choice in choices {
            let chosen = even.iter().enumerate().filter(|(number, _)| choice >> number & 1 == 1);
            match Self::place(&chosen.map(|(_, axis)| axis).collect::<Vec<_>>(), limits) {
                Ok(lattice) => return Lattices { whole: vec![lattice], ..found },
                Err(strays) if found.strays.is_empty() => found.strays = strays,
                Err(_) => {}
            }
        }
        found
    }

    /// The lattice with these coordinates as its axes. If there is none: the points that lie between cells or in that
    /// of an earlier point, provided they are few.
    fn place(even: &[&(usize, Even)], limits: Limits) -> Result<Self, Vec<u32>> {
        let (points, len) =
            (even[0].1.cells.len(), even.iter().map(|(_, even)| even.axis.len() as f64).product());
        if !((points - limits.strays) as f64..=limits.cells).contains(&len) {
            return Err(Vec::new());
        }
        let (mut cells, mut axes) = (vec![0u32; points], Vec::new());
        for &&(coordinate, Even { ref axis, cells: ref along, offset }) in even {
            for (cell, &index) in cells.iter_mut().zip(along) {
                // A stray stays one, since its cell is the largest number.
                *cell = cell.saturating_mul(axis.len() as u32).saturating_add(index);
            }
            axes.push(LatticeAxis { coordinate, values: axis.clone(), offset });
        }
        if len == points as f64 && cells.iter().copied().eq(0..points as u32) {
            return Ok(Self { axes, cells: None });
        }
        let mut taken = vec![false; len as usize];
        let is_stray = |point: &u32| {
            taken.get_mut(cells[*point as usize] as usize).is_none_or(|taken| std::mem::replace(taken, true))
        };
        let strays: Vec<u32> = (0..points as u32).filter(is_stray).take(limits.strays + 1).collect();
        match strays.len() {
            0 => Ok(Self { axes, cells: Some(cells) }),
            count => Err(if count <= limits.strays { strays } else { Vec::new() }),
        }
    }

    /// Whether `points`, which may be others than it was found for, lie in their cells as closely as its axes say.
    pub(crate) fn holds(&self, points: &Points) -> bool {
        self.axes.iter().enumerate().all(|(number, axis @ LatticeAxis { coordinate, values, .. })| {
            if let (Some(axes), None) = (points.axes(), &self.cells) {
                let later: usize = axes[coordinate + 1..].iter().map(Axis::len).product();
                if later == self.stride(number) && axes[*coordinate] == *values {
                    return true;
                }
            }
            let allowed = axis.reach();
            self.departures(points, number).all(|departure| departure.distance <= allowed)
        })
    }

    /// For each axis that is not exactly even, the `count` of `points` that are farthest from where it would have them.
    /// They lie in different cells along it.
    pub(crate) fn farthest_off(&self, points: &Points, count: usize) -> Vec<u32> {
        let along = |number: usize| {
            let mut worst = vec![(0.0, 0); self.axes[number].values.len()];
            for (Departure { index, distance }, point) in self.departures(points, number).zip(0..) {
                if distance > worst[index].0 {
                    worst[index] = (distance, point);
                }
            }
            worst.retain(|(distance, _)| *distance > 0.0);
            sort::by_key(&mut worst, |&(distance, _)| -distance);
            worst.into_iter().take(count).map(|(_, point)| point)
        };
        (0..self.axes.len()).filter(|&number| !self.axes[number].is_exact()).flat_map(along).collect()
    }

    /// That of each of `points` along the axis of this `number`.
    fn departures(&self, points: &Points, number: usize) -> impl Iterator<Item = Departure> {
        let (axis, stride) = (&self.axes[number], self.stride(number) as u32);
        let (first, step, len) = (axis.values.value(0), axis.step(), axis.values.len() as u32);
        points.coords().axis(axis.coordinate).iter().enumerate().map(move |(point, value)| {
            let index = self.cell(point) as u32 / stride % len;
            Departure { index: index as usize, distance: (value - first - f64::from(index) * step).abs() }
        })
    }

    /// The cells from one to the next along the axis of this `number`.
    fn stride(&self, number: usize) -> usize {
        self.axes[number + 1..].iter().map(|axis| axis.values.len()).product()
    }

    /// Whether its cells are the points of the grid with these `axes`, in their order.
    pub(crate) fn follows(&self, axes: &[Axis]) -> bool {
        let long = axes.iter().map(Axis::len).enumerate().filter(|(_, len)| *len > 1);
        self.cells.is_none() && long.eq(self.axes.iter().map(|axis| (axis.coordinate, axis.values.len())))
    }

    /// The cell of a `point`.
    pub(crate) fn cell(&self, point: usize) -> usize {
        self.cells.as_ref().map_or(point, |cells| cells[point] as usize)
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
                let mut cell = self.cell(index) as u32;
                for (modes, &len) in modes.iter_mut().zip(&shape).rev() {
                    modes[slot] = f64::from(cell % len as u32) - (len / 2) as f64;
                    cell /= len as u32;
                }
            }
        })
    }

    /// See [`on_cells`].
    pub(crate) fn on_cells<T: Copy>(&self, values: Vec<T>) -> Vec<T> {
        self.cells.as_ref().map(|cells| on_cells(cells, self.len(), &values)).unwrap_or(values)
    }
}

fn limits(points: &Points) -> Limits {
    let cells = (MAX_CELLS_PER_POINT * points.len() as f64).min(f64::from(u32::MAX - 1));
    Limits { cells, strays: max_odd_points(points.len()) }
}

/// From a value for each point to one for each of `len` cells. Empty cells get that of the first point.
pub(crate) fn on_cells<T: Copy>(cells: &[u32], len: usize, values: &[T]) -> Vec<T> {
    let mut on_cells = vec![values[0]; len];
    cells.iter().zip(values).for_each(|(&cell, &value)| on_cells[cell as usize] = value);
    on_cells
}

#[cfg(test)]
mod tests {
    use ibf_workloads::{grid, scattered};

    use super::*;

    fn found(points: &Points) -> Option<Lattice> {
        Lattice::by_coordinates(points, points).whole.pop()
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
    fn a_moved_and_a_repeated_point_are_strays() {
        let mut rows: Vec<[f64; 2]> =
            (0..2100).map(|k| [f64::from(k / 70), 0.1 * f64::from(k % 70)]).collect();
        rows[777][1] += 1e-7;
        rows.push(rows[5]);
        let points = Points::from_rows(&rows).unwrap();
        let found = Lattice::of(&points, &points);
        assert!(found.whole.is_empty() && found.strays == [777, 2100], "{found:?}");
    }

    #[test]
    fn scattered_repeated_or_sparse_points_are_no_lattice() {
        assert!(found(&scattered(1000, &[(0.0, 1.0); 2], 0)).is_none());
        assert!(found(&Points::line([0.0, 1.0, 1.0, 3.0]).unwrap()).is_none());
        assert!(found(&Points::line([0.0, 1.0, 100.0]).unwrap()).is_none());
        assert!(found(&grid(&[(0.0, 1.0, 3); 4])).is_none());
    }
}
