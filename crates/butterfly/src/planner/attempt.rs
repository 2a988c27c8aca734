//! The best single wing for one tile and one side.

use std::collections::HashMap;

use ibf_chebyshev::TensorGrid;
use ibf_kernel::{Problem, Side};
use ibf_trees::{Bounds, CoordsBuf, DyadicTree};

use super::pairs::Clusters;
use super::precision::sums_are_short;
use super::probe::{Bases, Prober};
use super::rough::Spot;
use super::search::{Path, Search};
use crate::cycles::{Survey, defined_on, root_mean_square};
use crate::occupancy::Occupancy;
use crate::{CostModel, Level, TileSize, Wing};

/// The random lines along each axis.
const LINES: usize = 12;

/// What interpolating on the targets of a problem can do.
pub(crate) struct Attempt {
    /// The wing, its cost, and the order of the targets and of the sources that it needs.
    pub(crate) found: Option<(Wing, f64, [Vec<u32>; 2])>,
    /// What a wing would cost if the kernel were smooth.
    pub(crate) if_smooth: f64,
    pub(crate) spot: Option<Spot>,
    pub(crate) root: Bounds,
}

pub(crate) struct Settings<'a> {
    pub(crate) costs: &'a dyn CostModel,
    pub(crate) bases: &'a mut Bases,
    pub(crate) floor: f64,
    pub(crate) seed: u64,
    /// The tolerance, if wings may run in single precision.
    pub(crate) single: Option<f64>,
}

/// Looks for a wing that costs less than `bound`. `witnesses` are targets and sources to probe.
pub(crate) fn attempt(
    problem: &Problem,
    witnesses: [&[u32]; 2],
    bound: f64,
    settings: &mut Settings<'_>,
) -> Option<Attempt> {
    let (targets, sources, seed) = (problem.targets().coords(), problem.sources().coords(), settings.seed);
    let bounds = [Bounds::of(targets), Bounds::of(sources)];
    let lines = [&problem.representatives(Side::Targets, LINES, seed), witnesses[0]].concat();
    let special = [&problem.representatives(Side::Sources, 0, seed), witnesses[1]].concat();
    let spread = [
        &special[..],
        &(0..24)
            .map(|k| ((2 * k + 1) * 7919 * sources.len() / 48 % sources.len()) as u32)
            .collect::<Vec<_>>(),
    ]
    .concat();
    let corners = [&problem.representatives(Side::Targets, 1, seed), witnesses[0]].concat();
    let [weights, stencil] =
        [&lines, &corners].map(|targets| Survey::new(problem, [targets, &spread], &bounds));
    let mut clusters = Clusters::new(problem, weights.weights(), stencil.stencil(), &special, seed)?;
    (0..2).for_each(|_| _ = clusters.deepen());
    let (through, some_sources) = (targets.select(&lines), sources.select(&spread));
    let scale = 1.0 / typical_amplitude(problem, &through, &some_sources);
    let noise = (0.3 * settings.bases.accuracy).max(4.0 * settings.floor);
    let mut prober = Prober {
        problem,
        root: &bounds[0],
        clusters,
        through,
        scale,
        bases: settings.bases,
        known: HashMap::new(),
    };

    let spots: Vec<Spot> = (0..targets.dim()).filter_map(|axis| prober.spot(axis, noise)).collect();
    prober.through = CoordsBuf::from_axes(targets.dim(), |axis, out| {
        out.extend(
            prober.through.view().axis(axis).iter().copied().chain(spots.iter().map(|spot| spot.point[axis])),
        );
    });
    let mut occupancy = Occupancy::new(targets, &bounds[0]);
    let dimension = occupancy.dimension().min(Occupancy::new(sources, &bounds[1]).dimension());
    let tile =
        TileSize { grid: occupancy.grid, dimension, ..TileSize::new(problem, targets.len(), sources.len()) };
    let mut search =
        Search { prober: &mut prober, occupancy: &mut occupancy, costs: settings.costs, tile, smooth: true };
    let if_smooth =
        if spots.is_empty() { 0.0 } else { search.run(bound).map_or(f64::INFINITY, |path| path.cost) };
    search.smooth = false;
    let path = if_smooth.is_finite().then(|| search.run(bound)).flatten();

    let mut spot = spots.into_iter().max_by(|a, b| a.roughness.total_cmp(&b.roughness));
    let if_smooth =
        if spot.is_some() { if_smooth } else { path.as_ref().map_or(f64::INFINITY, |path| path.cost) };
    let mut found = path.and_then(|path| wing(&mut prober, &path, tile));
    if let (Some((wing, ..)), Some(tolerance)) = (&mut found, settings.single) {
        wing.single = sums_are_short(wing, tolerance).then_some(1.0 / scale);
    }
    if found
        .take_if(|found| !defined_on(problem, &found.0.levels[0], some_sources.view().slice(0..8)))
        .is_some()
        && spot.is_none()
    {
        // The lines missed a part of the boxes where the kernel is not defined. Any cut shrinks it.
        let point =
            std::array::from_fn(|axis| if axis < targets.dim() { bounds[0].centre(axis) } else { 0.0 });
        spot = Some(Spot {
            axis: targets.len().ilog2() as usize % targets.dim(),
            point,
            roughness: f64::INFINITY,
        });
    }
    Some(Attempt { found, if_smooth, spot, root: bounds[0].clone() })
}

fn typical_amplitude(problem: &Problem, x: &CoordsBuf, xi: &CoordsBuf) -> f64 {
    if !problem.has_amplitude() {
        return 1.0;
    }
    let mut parts = vec![0.0; 2 * x.view().len() * xi.view().len()];
    let (re, im) = parts.split_at_mut(x.view().len() * xi.view().len());
    problem.amplitudes(x.view(), xi.view(), Side::Sources, re, im);
    (std::f64::consts::SQRT_2 * root_mean_square(&parts)).max(1e-300)
}

/// Builds the trees that `path` describes.
fn wing(prober: &mut Prober<'_>, path: &Path, size: TileSize) -> Option<(Wing, f64, [Vec<u32>; 2])> {
    let (dim, mut depths, mut splits) = (prober.root.dim(), [0; crate::MAX_INTERPOLATED_DIM], Vec::new());
    for stop in &path.stops {
        while let Some(axis) =
            (0..dim).filter(|&axis| depths[axis] < stop.depths[axis]).min_by_key(|&axis| depths[axis])
        {
            depths[axis] += 1;
            splits.push(axis);
        }
    }
    let tree = DyadicTree::new(prober.problem.targets().coords(), prober.root, &splits).ok()?;
    let levels = path.stops.iter().map(|stop| {
        let grid = TensorGrid::new(
            stop.size.orders[..dim].iter().map(|&order| prober.bases.get(order).0.clone()).collect(),
        );
        let (boxes, clusters) =
            (tree.levels()[stop.depths.iter().sum::<u32>() as usize].clone(), &prober.clusters);
        Level {
            boxes,
            grid,
            clusters: clusters.partition(stop.level).clone(),
            centres: clusters.centres[stop.level].clone(),
        }
    });
    let wing = Wing { levels: levels.collect(), size, single: None };
    Some((
        wing,
        path.cost,
        [tree.permutation().indices().to_vec(), prober.clusters.tree.permutation().indices().to_vec()],
    ))
}
