//! A kernel that depends only on the difference of the cells of two lattices: `K = h[i − j]`.

use ibf_kernel::{Coords, CoordsBuf, PerSide, Problem, Side, c64};

use crate::lattice::Lattice;
use crate::sample::{Aim, Sample};
use crate::tabulate::{largest, range, tabulate};
use crate::tuning::CHUNK;

/// The cells of each lattice on which shifts are tried.
const TRIED: usize = 12;

#[derive(Clone, Debug)]
pub(crate) struct Convolution {
    pub(crate) lattices: PerSide<Lattice>,
}

impl Convolution {
    /// `Some` if the kernel of `problem` stays the same on a sample when both points move by one cell, and by many.
    pub(crate) fn find(
        problem: &Problem,
        lattices: PerSide<&Lattice>,
        sample: &Sample,
        aim: &Aim,
    ) -> Option<Self> {
        let shapes = PerSide::from_fn(|side| lattices[side].shape());
        let is_whole = |side| covers_all_that_varies(lattices[side], sample.part.points(side).coords());
        if shapes.targets.len() != shapes.sources.len() || !Side::BOTH.into_iter().all(is_whole) {
            return None;
        }
        let moves = (0..shapes.targets.len()).flat_map(|axis| {
            let room = shapes.targets[axis].min(shapes.sources[axis]);
            [(axis, 1), (axis, room.div_ceil(3))]
        });
        for (moved_axis, cells) in moves {
            let entries = |moved: usize| {
                let points = PerSide::from_fn(|side| {
                    cell_points(problem, side, lattices[side], TRIED, |k, axis| {
                        let (room, start) = if axis == moved_axis { (cells, moved) } else { (0, 0) };
                        start + scramble(k + TRIED * axis) % (shapes[side][axis] - room)
                    })
                });
                entries(problem, points.each_ref().map(CoordsBuf::view))
            };
            let (before, after) = (entries(0), entries(cells));
            let allowed = aim.fit_error() * largest(before.iter().map(|value| value.norm())).size;
            if !before.iter().zip(after).all(|(before, after)| (before - after).norm() <= 2.0 * allowed) {
                return None;
            }
        }
        Some(Self { lattices: lattices.map(Lattice::clone) })
    }

    /// The number of shifts along each axis.
    pub(crate) fn shifts(&self) -> Vec<usize> {
        self.lattices
            .targets
            .shape()
            .iter()
            .zip(self.lattices.sources.shape())
            .map(|(a, b)| a + b - 1)
            .collect()
    }

    /// The same axes, which is all that [`Self::kernel`] needs.
    pub(crate) fn without_cells(&self) -> Self {
        Self {
            lattices: self
                .lattices
                .each_ref()
                .map(|lattice| Lattice { axes: lattice.axes.clone(), cells: None }),
        }
    }

    /// Moves the values of one `axis` of `side`, from number `first` on.
    pub(crate) fn nudge(&mut self, side: Side, axis: usize, first: usize, by: f64) {
        let values = &mut self.lattices[side].axes[axis].values;
        let mut moved = values.values().into_owned();
        moved[first..].iter_mut().for_each(|value| *value += by);
        *values = moved.into();
    }

    /// `h` at all shifts, from `1 − sources` to `targets − 1` along each axis, the last fastest.
    pub(crate) fn kernel(&self, problem: &Problem) -> Vec<c64> {
        let shapes = PerSide::from_fn(|side| self.lattices[side].shape());
        let shifts = self.shifts();
        let last = shifts.len() - 1;
        let mut table = tabulate(1, shifts.iter().product(), &|places, values| {
            let mut done = 0;
            while done < places.len() {
                // Along the last axis, one side stays at its first cell while the other runs through its own.
                let mut place = vec![0; shifts.len()];
                (0..=last).rev().fold(places.start + done, |rest, axis| {
                    place[axis] = rest % shifts[axis];
                    rest / shifts[axis]
                });
                let zero = |axis: usize| shapes.sources[axis] - 1;
                let (running, end) = if place[last] < zero(last) {
                    (Side::Sources, zero(last))
                } else {
                    (Side::Targets, shifts[last])
                };
                let len = (end - place[last]).min(places.len() - done).min(CHUNK);
                let points = PerSide::from_fn(|side| {
                    let count = if side == running { len } else { 1 };
                    cell_points(problem, side, &self.lattices[side], count, |k, axis| {
                        let place = place[axis] + if axis == last { k } else { 0 };
                        match side {
                            Side::Targets => place.saturating_sub(zero(axis)),
                            Side::Sources => zero(axis).saturating_sub(place),
                        }
                    })
                });
                values[0][done..done + len]
                    .copy_from_slice(&entries(problem, points.each_ref().map(CoordsBuf::view)));
                done += len;
            }
        });
        table.swap_remove(0)
    }
}

/// Whether each coordinate that is not an axis of `lattice` is the same for all `points`.
fn covers_all_that_varies(lattice: &Lattice, points: Coords<'_>) -> bool {
    let is_axis = |coordinate| lattice.axes.iter().any(|axis| axis.coordinate == coordinate);
    (0..points.dim()).all(|coordinate| is_axis(coordinate) || range(points.axis(coordinate)) == 0.0)
}

/// A number that looks random.
fn scramble(k: usize) -> usize {
    // The golden ratio spreads its multiples evenly.
    ((k as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 33) as usize
}

/// `count` points of `side`, of which number `k` lies in the cell `index(k, axis)` along each axis.
fn cell_points(
    problem: &Problem,
    side: Side,
    lattice: &Lattice,
    count: usize,
    index: impl Fn(usize, usize) -> usize,
) -> CoordsBuf {
    let first = problem.points(side).select(&[0]);
    CoordsBuf::from_axes(first.dim(), |coordinate, out| {
        match lattice.axes.iter().position(|axis| axis.coordinate == coordinate) {
            Some(axis) => out.extend((0..count).map(|k| lattice.axes[axis].values.value(index(k, axis)))),
            None => out.extend(std::iter::repeat_n(first.coords().axis(coordinate)[0], count)),
        }
    })
}

/// The kernel at all pairs of `points`, row by row.
pub(crate) fn entries(problem: &Problem, points: PerSide<Coords<'_>>) -> Vec<c64> {
    let PerSide { targets: x, sources: xi } = points;
    let fastest = if x.len() > xi.len() { Side::Targets } else { Side::Sources };
    let mut re = vec![0.0; x.len() * xi.len()];
    let mut im = re.clone();
    problem.entries(x, xi, fastest, 0.0, (&mut re, &mut im), &mut Vec::new());
    let strides = if fastest == Side::Targets { [1, x.len()] } else { [xi.len(), 1] };
    let mut entries = Vec::with_capacity(re.len());
    for row in 0..x.len() {
        let places = (0..xi.len()).map(|column| row * strides[0] + column * strides[1]);
        entries.extend(places.map(|place| c64::new(re[place], im[place])));
    }
    entries
}
