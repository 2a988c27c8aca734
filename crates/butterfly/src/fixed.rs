//! The paper's schedule: dyadic trees on both sides, one order throughout, and one cycle per box pair.

use ibf_chebyshev::{Basis, TensorGrid};
use ibf_kernel::{Error, Problem};
use ibf_trees::{Bounds, Coords, CoordsBuf, DyadicLevel, DyadicTree};

use crate::cycles::{Survey, defined_on, samples};
use crate::occupancy::Occupancy;
use crate::{Level, MAX_INTERPOLATED_DIM, Schedule, Tile, TileSize, Wing};

/// The cycles of a box pair, per pair of axes: their root mean square, and their maximum. The paper's
/// `w_A · w_B = 1` gives its 1D FIO 1.14 and 1.79.
const CYCLES: (f64, f64) = (1.2, 2.0);
/// The points per axis at which a tree stops, three levels early.
const LEAF: f64 = 8.0;
const MAX_ORDER: usize = 64;

/// Which sides a schedule of fixed order interpolates on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interpolation {
    /// In `ξ` up to the middle level and in `x` from there, as in the paper.
    #[default]
    Both,
    /// In `x` only. The phase may then be rough in `ξ`.
    Targets,
    /// In `ξ` only. The phase may then be rough in `x`.
    Sources,
    /// Nowhere: the direct sum.
    Neither,
}

/// Lays out the paper's trees, with a given number of Chebyshev points per axis.
///
/// Nothing checks the accuracy. The kernel must be smooth on the sides that are interpolated, but
/// for kinks where a coordinate is zero, which is always a box edge. A side with over three
/// coordinates, or whose boxes reach where the kernel is not defined, is not interpolated. If
/// the phase makes too many cycles for the points, the schedule is a direct sum.
#[derive(Clone, Debug)]
pub struct FixedOrder {
    order: usize,
    interpolation: Interpolation,
    source_box: Option<(Bounds, u32)>,
}

impl FixedOrder {
    /// `order` is the paper's number of Chebyshev points, from 1 to 64.
    pub fn new(order: usize) -> Self {
        Self { order, interpolation: Interpolation::Both, source_box: None }
    }

    /// Chooses the sides that are interpolated.
    #[must_use]
    pub fn interpolation(self, interpolation: Interpolation) -> Self {
        Self { interpolation, ..self }
    }

    /// Roots the tree of the sources at `root`, and halves each axis `depth` times or more before
    /// interpolating, so that the caller knows where the box edges are.
    #[must_use]
    pub fn source_box(self, root: Bounds, depth: u32) -> Self {
        Self { source_box: Some((root, depth)), ..self }
    }

    /// The schedule for `problem`.
    pub fn schedule(&self, problem: &Problem) -> Result<Schedule, Error> {
        let basis = Basis::extrema(self.order).ok().filter(|_| self.order <= MAX_ORDER);
        let basis =
            basis.ok_or_else(|| Error::option("order", self.order, "choose 1 to 64 points per axis"))?;
        problem.check_tolerance(0.5)?;
        let sides = [problem.targets(), problem.sources()];
        let mut schedule =
            Schedule { problem: problem.clone(), tiles: Vec::new(), accuracy: 0.0, single_precision: false };
        if sides.iter().any(|points| points.is_empty()) {
            return Ok(schedule);
        }
        let roots = sides.map(|points| Bounds::of(points.coords()));
        if let Some((root, depth)) = &self.source_box {
            let holds = |axis: usize| {
                root.lower()[axis] <= roots[1].lower()[axis] && roots[1].upper()[axis] <= root.upper()[axis]
            };
            if root.dim() != roots[1].dim() || !(0..root.dim()).all(holds) || *depth > 16 {
                return Err(Error::option(
                    "box of the sources",
                    (root, depth),
                    "it must hold every source, at a depth of 16 or less",
                ));
            }
        }
        let attempts: &[[bool; 2]] = match self.interpolation {
            Interpolation::Both => &[[true, true], [true, false], [false, true]],
            Interpolation::Targets => &[[true, false]],
            Interpolation::Sources => &[[false, true]],
            Interpolation::Neither => &[],
        };
        let possible = attempts
            .iter()
            .filter(|wings| (0..2).all(|side| !wings[side] || sides[side].dim() <= MAX_INTERPOLATED_DIM));
        let tile = possible
            .into_iter()
            .find_map(|&wings| Layout::new(self, problem, roots.clone(), wings)?.tile(&basis));
        schedule.tiles.push(
            tile.unwrap_or_else(|| Tile::direct(sides.map(|points| (0..points.len() as u32).collect()))),
        );
        Ok(schedule)
    }
}

/// Two trees, as the axes that each splits. Index 0 is the targets' side and 1 the sources'.
struct Layout<'a> {
    problem: &'a Problem,
    wings: [bool; 2],
    roots: [Bounds; 2],
    occupancy: [Occupancy; 2],
    /// Each pair of axes, with how many times its boxes must be halved between them.
    needs: Vec<([usize; 2], f64)>,
    splits: [Vec<usize>; 2],
}

impl<'a> Layout<'a> {
    /// The trees down to the level where interpolation starts. `None` if the phase has no structure.
    fn new(
        options: &FixedOrder,
        problem: &'a Problem,
        mut roots: [Bounds; 2],
        wings: [bool; 2],
    ) -> Option<Self> {
        let indices = samples(problem, 64, 0);
        let survey = Survey::new(problem, [&indices[0], &indices[1]], &roots);
        let mut needs = Vec::new();
        for (a, b) in (0..roots[0].dim()).flat_map(|a| (0..roots[1].dim()).map(move |b| (a, b))) {
            let (typical, most) = survey.cycles((a, b), 1.0 / 128.0);
            // A derivative settles as the step shrinks; differences of noise grow without bound.
            let (fine, rounding) =
                (survey.cycles((a, b), 1.0 / 4096.0).0, 2e7 * problem.rounding_floor().ok()?);
            if fine > 100.0 * typical + rounding + 1.0 {
                return None;
            }
            needs.push(([a, b], (typical / CYCLES.0).max(most / CYCLES.1).log2()));
        }
        let (coords, tight) = ([problem.targets().coords(), problem.sources().coords()], roots.clone());
        let mut least = roots.each_ref().map(|root| {
            (0..root.dim())
                .map(|axis| u32::from(root.lower()[axis] < 0.0 && root.upper()[axis] > 0.0))
                .collect::<Vec<_>>()
        });
        if let Some((root, depth)) = &options.source_box {
            (roots[1], least[1]) = (root.clone(), vec![*depth; root.dim()]);
        }
        let splits = [0, 1].map(|side| {
            (0..16)
                .flat_map(|depth| {
                    (0..least[side].len())
                        .filter(|&axis| wings[side] && least[side][axis] > depth)
                        .collect::<Vec<_>>()
                })
                .collect()
        });
        let occupancy = [0, 1].map(|side| Occupancy::new(coords[side], &roots[side]));
        let mut layout = Self { problem, wings, roots: tight, occupancy, needs, splits };
        layout.widen(roots.clone());
        layout.split_to_start()?;
        for side in (0..2).filter(|&side| wings[side] && (side == 0 || options.source_box.is_none())) {
            for (axis, depth) in layout.depths(side, layout.splits[side].len()).into_iter().enumerate() {
                roots[side] = roots[side].clone().anchored(axis, 0.0, depth);
            }
        }
        layout.widen(roots);
        layout.split_to_start()?;
        let pairs =
            [0, 1].map(|side| layout.boxes(side, layout.splits[side].len()) / coords[side].len() as f64);
        (pairs[0] * pairs[1] <= 0.25).then_some(layout)
    }

    fn widen(&mut self, roots: [Bounds; 2]) {
        for (axes, need) in &mut self.needs {
            for side in (0..2).filter(|&side| self.roots[side].half_width(axes[side]) > 0.0) {
                *need +=
                    (roots[side].half_width(axes[side]) / self.roots[side].half_width(axes[side])).log2();
            }
        }
        self.roots = roots;
    }

    fn depths(&self, side: usize, level: usize) -> Vec<u32> {
        (0..self.roots[side].dim())
            .map(|axis| self.splits[side][..level].iter().filter(|&&split| split == axis).count() as u32)
            .collect()
    }

    fn boxes(&mut self, side: usize, level: usize) -> f64 {
        let depths = self.depths(side, level);
        self.occupancy[side].boxes(&depths)
    }

    fn at_leaves(&mut self, side: usize, level: usize) -> bool {
        let points = [self.problem.targets(), self.problem.sources()][side];
        points.len() as f64
            <= 1.25 * LEAF.powi(points.dim().min(MAX_INTERPOLATED_DIM) as i32) * self.boxes(side, level)
    }

    /// The pair of axes with the most cycles at these levels of the two trees, if it has too many.
    fn worst(&self, levels: [usize; 2]) -> Option<[usize; 2]> {
        let depths = [0, 1].map(|side| self.depths(side, levels[side]));
        let excess = |([a, b], need): &([usize; 2], f64)| need - f64::from(depths[0][*a] + depths[1][*b]);
        self.needs
            .iter()
            .rev()
            .filter(|need| excess(need) > 0.0)
            .max_by(|a, b| excess(a).total_cmp(&excess(b)))
            .map(|need| need.0)
    }

    fn split(&mut self, side: usize, axis: usize) -> Option<()> {
        (self.splits[side].len() < DyadicTree::MAX_DEPTH).then(|| self.splits[side].push(axis))
    }

    /// Splits until no box pair has too many cycles: both sides evenly, or the clustered side first.
    fn split_to_start(&mut self) -> Option<()> {
        loop {
            let levels = self.splits.each_ref().map(Vec::len);
            let Some(axes) = self.worst(levels) else { return Some(()) };
            let side = match self.wings.iter().position(|wing| !wing) {
                Some(clustered) if self.at_leaves(clustered, levels[clustered]) => 1 - clustered,
                Some(clustered) => clustered,
                None => usize::from(self.depths(0, levels[0])[axes[0]] > self.depths(1, levels[1])[axes[1]]),
            };
            self.split(side, axes[side])?;
        }
    }

    /// Grows the tree of `side` from `start` on, while the other is walked back towards its root.
    /// Returns the level of each tree at each step.
    fn grow(&mut self, side: usize, start: [usize; 2]) -> Option<Vec<[usize; 2]>> {
        let (mut levels, mut path) = (start, vec![start]);
        while levels[1 - side] > 0 && !self.at_leaves(side, levels[side]) {
            levels[1 - side] -= 1;
            while let Some(axes) = self.worst(levels) {
                // Only the last of several splits comes with the merge.
                if levels[side] > path[path.len() - 1][side] {
                    path.push(if side == 0 {
                        [levels[0], levels[1] + 1]
                    } else {
                        [levels[0] + 1, levels[1]]
                    });
                }
                self.split(side, axes[side])?;
                levels[side] += 1;
            }
            path.push(levels);
        }
        Some(path)
    }

    fn tile(mut self, basis: &Basis) -> Option<Tile> {
        let start = self.splits.each_ref().map(Vec::len);
        let mut paths = [Vec::new(), Vec::new()];
        for side in 0..2 {
            if self.wings[side] {
                paths[side] = self.grow(side, start)?;
            }
        }
        let coords = [self.problem.targets().coords(), self.problem.sources().coords()];
        let tree = |side: usize| DyadicTree::new(coords[side], &self.roots[side], &self.splits[side]).ok();
        let trees = [tree(0)?, tree(1)?];
        let mut wings = [None, None];
        for side in (0..2).filter(|&side| self.wings[side]) {
            let (other, grid) = (1 - side, TensorGrid::new(vec![basis.clone(); coords[side].dim()]));
            let level = |levels: &[usize; 2]| {
                let clusters = &trees[other].levels()[levels[other]];
                let members =
                    (!self.wings[other]).then(|| (coords[other], trees[other].permutation().indices()));
                let boxes = trees[side].levels()[levels[side]].clone();
                Level {
                    boxes,
                    grid: grid.clone(),
                    clusters: clusters.partition().clone(),
                    centres: centres(clusters, members),
                }
            };
            let levels: Vec<Level> = paths[side].iter().map(level).collect();
            let view = if side == 0 { self.problem.clone() } else { self.problem.adjoint() };
            let some = coords[other].select(&samples(&view, 4, 0)[1]);
            if !defined_on(&view, &levels[0], some.view()) {
                return None;
            }
            wings[side] = Some(Wing {
                single: None,
                levels,
                size: TileSize {
                    grid: self.occupancy[side].grid,
                    ..TileSize::new(&view, coords[side].len(), coords[other].len())
                },
            });
        }
        Some(Tile { indices: trees.map(|tree| tree.permutation().indices().to_vec()), wings })
    }
}

/// The middle of each box. Given the points and their order, the point nearest to it instead, since
/// the kernel need not be defined between the points of a side that is only clustered.
fn centres(level: &DyadicLevel, members: Option<(Coords<'_>, &[u32])>) -> CoordsBuf {
    let (dim, boxes) = (level.depths().len(), 0..level.partition().len());
    let Some((points, order)) = members else {
        return CoordsBuf::from_axes(dim, |axis, out| {
            out.extend(boxes.clone().map(|index| level.interval(index, axis).0))
        });
    };
    let nearest = |index: usize| {
        let distance = |&point: &u32| {
            (0..dim)
                .map(|axis| level.local(index, axis, points.axis(axis)[point as usize]).abs())
                .sum::<f64>()
        };
        order[level.partition().range(index)]
            .iter()
            .copied()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    };
    points.select(&boxes.filter_map(nearest).collect::<Vec<_>>())
}
