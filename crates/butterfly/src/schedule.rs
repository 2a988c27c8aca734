//! A butterfly as plain data.

use std::fmt;
use std::sync::Arc;

use ibf_chebyshev::{Part, TensorGrid};
use ibf_kernel::{PerSide, Problem, Side};
use ibf_trees::{CoordsBuf, DyadicLevel, Partition};

use crate::{CostModel, DirectReason, LevelSize, TileSize};

/// How a [`Problem`] is cut into tiles, and each tile into box pairs. The same schedule can be applied
/// matrix-free or written out as factors. It prints as a table.
#[derive(Clone, Debug)]
pub struct Schedule {
    pub(crate) problem: Problem,
    pub(crate) tiles: Arc<[Tile]>,
    pub(crate) accuracy: f64,
    pub(crate) single_precision: bool,
    pub(crate) direct_reason: Option<DirectReason>,
}

/// Some targets and some sources. Every pair of a target and a source lies in exactly one tile.
///
/// A tile with no [`Wing`] is summed directly. With one, it interpolates on that side only. With two,
/// it switches from one side to the other between their first levels, as in §2.2 of the paper.
#[derive(Clone, Debug)]
pub struct Tile {
    pub(crate) indices: PerSide<Vec<u32>>,
    pub(crate) wings: PerSide<Option<Wing>>,
}

/// The levels that interpolate on one side. From each to the next, the boxes of that side are halved
/// along at most one axis, and the clusters of the other side merge.
#[derive(Clone, Debug)]
pub struct Wing {
    pub(crate) levels: Vec<Level>,
    pub(crate) size: TileSize,
    pub(crate) arithmetic: Arithmetic,
}

/// The precision of the coefficients in a matrix-free apply. Phases are always `f64`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Arithmetic {
    Double,
    /// The amplitude is divided by its typical size first, to stay in the range of `f32`.
    Single {
        typical_amplitude: f64,
    },
}

/// Every box of one side paired with every cluster of the other: the paper's `(A, B)`.
#[derive(Clone, Debug)]
pub struct Level {
    pub(crate) boxes: DyadicLevel,
    pub(crate) grid: TensorGrid,
    pub(crate) clusters: Partition,
    pub(crate) centres: CoordsBuf,
}

impl Schedule {
    /// `tiles` that no accuracy was planned for.
    pub(crate) fn unplanned(problem: &Problem, tiles: Vec<Tile>) -> Self {
        Self {
            problem: problem.clone(),
            tiles: tiles.into(),
            accuracy: 0.0,
            single_precision: false,
            direct_reason: None,
        }
    }

    /// The direct sum, to rounding.
    #[doc(hidden)]
    pub fn direct(problem: &Problem, reason: Option<DirectReason>) -> Self {
        let tile = Tile::direct(problem.shape().map(|len| (0..len as u32).collect()));
        Self { direct_reason: reason, ..Self::unplanned(problem, vec![tile]) }
    }

    /// The same tiles and levels, with exponentials as for a level of this `accuracy`.
    #[doc(hidden)]
    #[must_use]
    pub fn with_term_accuracy(self, accuracy: f64) -> Self {
        Self { accuracy, ..self }
    }

    /// The matrix it is for.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The tiles.
    pub fn tiles(&self) -> &[Tile] {
        &self.tiles
    }

    /// The relative error allowed to each approximation on the way; zero if orders were given.
    pub fn level_accuracy(&self) -> f64 {
        self.accuracy
    }

    /// Whether stored values may be rounded to `f32`.
    pub fn allows_single_precision(&self) -> bool {
        self.single_precision
    }

    /// The share of all pairs that is summed directly, from 0 to 1.
    pub fn direct_share(&self) -> f64 {
        let all = self.problem.pairs();
        if all == 0.0 {
            1.0
        } else {
            self.tiles.iter().filter(|tile| tile.is_direct()).fold(0.0, |sum, tile| sum + tile.pairs()) / all
        }
    }

    /// If a planner left pairs to the direct sum, the reason for most of them.
    pub fn direct_reason(&self) -> Option<DirectReason> {
        self.direct_reason
    }
}

impl Tile {
    pub(crate) fn direct(indices: PerSide<Vec<u32>>) -> Self {
        Self { indices, wings: PerSide::default() }
    }

    /// The indices of its points on one side, in the order to which the partitions refer.
    pub fn indices(&self, side: Side) -> &[u32] {
        &self.indices[side]
    }

    /// The levels that interpolate on `side`, if it does.
    pub fn wing(&self, side: Side) -> Option<&Wing> {
        self.wings[side].as_ref()
    }

    /// Whether it is summed directly.
    pub fn is_direct(&self) -> bool {
        self.wings().next().is_none()
    }

    /// Its part of `problem`, with the points in the tile's order, seen from `side`: those points are
    /// the targets of the result.
    pub fn view(&self, problem: &Problem, side: Side) -> Problem {
        problem.part(&self.indices).seen_from(side)
    }

    pub(crate) fn wings(&self) -> impl Iterator<Item = &Wing> {
        Side::BOTH.into_iter().filter_map(|side| self.wing(side))
    }

    pub(crate) fn pairs(&self) -> f64 {
        self.indices.targets.len() as f64 * self.indices.sources.len() as f64
    }
}

impl Wing {
    /// The levels, from the largest boxes to the smallest. There is at least one.
    pub fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// Whether a matrix-free apply runs it in `f32`.
    pub fn is_single_precision(&self) -> bool {
        self.arithmetic != Arithmetic::Double
    }

    /// What `costs` charges for all levels.
    pub fn cost(&self, costs: &dyn CostModel) -> f64 {
        let levels: Vec<LevelSize> = self.levels.iter().map(LevelSize::of).collect();
        let steps = (1..levels.len())
            .map(|index| costs.step(&self.size, &levels[index - 1], &levels[index], self.split(index)));
        costs.start(&self.size, &levels[0])
            + steps.sum::<f64>()
            + costs.end(&self.size, &levels[levels.len() - 1])
    }

    /// The axis along which the boxes of level `index` are halves of those before, if they are.
    pub fn split(&self, index: usize) -> Option<usize> {
        let before = self.levels[index.checked_sub(1)?].boxes.depths();
        self.levels[index].boxes.depths().iter().zip(before).position(|(now, before)| now != before)
    }

    /// Which part of its parent box `index` of level `level` is, along `axis`.
    pub fn part(&self, level: usize, index: usize, axis: usize) -> Part {
        match self.levels[level].boxes.cell(index, axis) % 2 {
            _ if self.split(level) != Some(axis) => Part::Whole,
            0 => Part::Lower,
            _ => Part::Upper,
        }
    }
}

impl Level {
    /// The occupied boxes of the interpolated side.
    pub fn boxes(&self) -> &DyadicLevel {
        &self.boxes
    }

    /// The interpolation nodes of each box.
    pub fn grid(&self) -> &TensorGrid {
        &self.grid
    }

    /// The clusters of the other side.
    pub fn clusters(&self) -> &Partition {
        &self.clusters
    }

    /// The centre `c_B` of each cluster.
    pub fn centres(&self) -> ibf_trees::Coords<'_> {
        self.centres.view()
    }

    /// The nodes `g_t^A` of the boxes in `range`, one box after another.
    pub fn nodes(&self, range: std::ops::Range<usize>) -> CoordsBuf {
        CoordsBuf::from_axes(self.grid.axes().len(), |axis, out| {
            for (centre, half) in range.clone().map(|index| self.boxes.interval(index, axis)) {
                self.grid.coordinates(axis, centre, half, out);
            }
        })
    }

    pub(crate) fn orders(&self) -> Vec<usize> {
        self.grid.axes().iter().map(ibf_chebyshev::Basis::order).collect()
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for tile in self.tiles.iter() {
            let direct = if tile.is_direct() { ": direct sum" } else { "" };
            writeln!(
                f,
                "{} targets × {} sources{direct}",
                tile.indices.targets.len(),
                tile.indices.sources.len()
            )?;
            for (side, own, other) in [(Side::Targets, "x", "xi"), (Side::Sources, "xi", "x")] {
                let Some(wing) = tile.wing(side) else { continue };
                let precision = if wing.is_single_precision() { ", in single precision" } else { "" };
                writeln!(
                    f,
                    "  interpolating in {own}{precision}\n  {:>5} {:>9} {:>11}  nodes",
                    "split", "boxes", "clusters"
                )?;
                for (index, level) in wing.levels.iter().enumerate() {
                    let split = wing.split(index).map_or("-".into(), |axis| format!("{own}{axis}"));
                    let orders: Vec<String> = level.orders().iter().map(usize::to_string).collect();
                    let clusters = format!("{} in {other}", level.clusters.len());
                    writeln!(
                        f,
                        "  {split:>5} {:>9} {clusters:>11}  {}",
                        level.boxes.partition().len(),
                        orders.join(" × ")
                    )?;
                }
            }
        }
        if let Some(reason) = self.direct_reason {
            writeln!(f, "pairs are summed directly because {reason}")?;
        }
        let Estimate { seconds, bytes } = self.estimate();
        write!(f, "matrix-free: about {seconds:.1e} s per apply on one thread, in {:.1} MB", bytes / 1e6)
    }
}

/// What a matrix-free apply of one vector should take.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The time on one thread of a recent processor. It comes from a fixed model, not from a clock.
    pub seconds: f64,
    /// The memory, with the operator's own.
    pub bytes: f64,
}
