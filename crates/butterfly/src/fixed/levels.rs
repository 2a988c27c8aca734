//! From the layout of two trees to the wings of a tile.

use ibf_chebyshev::{Basis, TensorGrid};
use ibf_kernel::{PerSide, Problem, Side};
use ibf_trees::{Coords, CoordsBuf, DyadicLevel, DyadicTree};

use super::layout::{Layout, Levels, SourceBox, sample};
use crate::schedule::Arithmetic;
use crate::survey::defined_on;
use crate::tuning::paper::DEFINED_FOR;
use crate::{Level, Tile, TileSize, Wing};

/// The whole of `problem` as one tile, with a wing on each side that is `interpolated`. `None` if the phase
/// has no structure, or is not defined all over the boxes.
pub(super) fn tile(
    problem: &Problem,
    interpolated: PerSide<bool>,
    source_box: Option<&SourceBox>,
    basis: &Basis,
) -> Option<Tile> {
    let mut layout = Layout::new(problem, interpolated, source_box)?;
    let start = layout.deepest();
    let winged = || Side::BOTH.into_iter().filter(|&side| interpolated[side]);
    let mut paths = PerSide::<Vec<Levels>>::default();
    for side in winged() {
        paths[side] = layout.grow(side, start)?;
    }
    let tree =
        |side| DyadicTree::new(problem.points(side).coords(), &layout.roots[side], &layout.splits[side]).ok();
    let trees = PerSide { targets: tree(Side::Targets)?, sources: tree(Side::Sources)? };

    let mut wings = PerSide::default();
    for side in winged() {
        let (view, other) = (problem.seen_from(side), side.other());
        let level = |levels: &Levels| {
            let clusters = &trees[other].levels()[levels[other]];
            Level {
                boxes: trees[side].levels()[levels[side]].clone(),
                grid: TensorGrid::new(vec![basis.clone(); view.targets().dim()]),
                clusters: clusters.partition().clone(),
                centres: match interpolated[other] {
                    true => middles(clusters),
                    false => central_members(
                        clusters,
                        view.sources().coords(),
                        trees[other].permutation().indices(),
                    ),
                },
            }
        };
        let levels: Vec<Level> = paths[side].iter().map(level).collect();
        if !defined_on(&view, &levels[0], view.sources().select(&sample(&view, DEFINED_FOR).sources).coords())
        {
            return None;
        }
        let size = TileSize::new(&view, view.targets().len(), view.sources().len());
        let size = TileSize { grid: layout.occupancy[side].grid, ..size };
        wings[side] = Some(Wing { levels, size, arithmetic: Arithmetic::Double });
    }
    Some(Tile { indices: trees.map(|tree| tree.permutation().indices().to_vec()), wings })
}

/// The middle of each box.
fn middles(level: &DyadicLevel) -> CoordsBuf {
    CoordsBuf::from_axes(level.depths().len(), |axis, out| {
        out.extend((0..level.partition().len()).map(|index| level.interval(index, axis).0));
    })
}

/// The point nearest to the middle of each box. The kernel need not be defined between the points of a side
/// that is only clustered.
fn central_members(level: &DyadicLevel, points: Coords<'_>, order: &[u32]) -> CoordsBuf {
    let nearest = |index: usize| {
        let distance = |&point: &u32| {
            let along = |axis| level.local(index, axis, points.axis(axis)[point as usize]).abs();
            (0..points.dim()).map(along).sum::<f64>()
        };
        order[level.partition().range(index)]
            .iter()
            .copied()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    };
    points.select(&(0..level.partition().len()).filter_map(nearest).collect::<Vec<_>>())
}
