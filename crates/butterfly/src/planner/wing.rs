//! The cheapest wing that interpolates in the targets of one part of the matrix.

use ibf_chebyshev::TensorGrid;
use ibf_kernel::{PerSide, Problem, Side, timers};
use ibf_trees::{Bounds, CoordsBuf, DyadicTree, MAX_DIM};

use super::clusters::Clusters;
use super::grouping::Grouping;
use super::lines::{Members, Sampler};
use super::probe::{Bases, Orders, Prober};
use super::rough::{Spot, SpotFinder};
use super::samples::{Samples, inner_corners};
use super::search::{Path, Search};
use crate::cells::Cells;
use crate::engine::longest_sum;
use crate::occupancy::Occupancy;
use crate::outline::{Outline, Stage};
use crate::schedule::Arithmetic;
use crate::survey::{Survey, defined_on};
use crate::tuning::accuracy::DRIFT_PER_TERM;
use crate::tuning::probes::DEFINED_FOR;
use crate::tuning::roughness::CLUSTER_LEVEL;
use crate::tuning::tiling::GAIN_TO_CUT;
use crate::{CostModel, Level, TileSize, Wing};

/// What stays the same from one tile to the next.
pub(super) struct WingPlanner<'a> {
    pub(super) costs: &'a dyn CostModel,
    /// If wings may be in single precision, the error by which their sums may drift.
    pub(super) single_drift: Option<f64>,
    pub(super) halves_crowded_clusters: bool,
    pub(super) bases: Bases,
    pub(super) seed: u64,
}

/// What is known of a part beforehand.
pub(super) struct Hints {
    /// The places of points that the probes must include.
    pub(super) witnesses: PerSide<Vec<u32>>,
    /// Boxes among the sources in which the kernel is rough. They hold no source, and must hold no centre.
    pub(super) holes: Vec<Bounds>,
    /// Whether it was cut from a larger one, which is done at rough places.
    pub(super) was_cut: bool,
    /// The entries that probes may evaluate.
    pub(super) allowance: usize,
    /// A wing that would cost more than this even for a smooth kernel is not worth measuring.
    pub(super) hopeless: f64,
    /// Whether it is so large that cutting it is the better answer to much roughness.
    pub(super) can_be_cut: bool,
    /// If the part is only a sample, the shape of the whole. The wing then gets an outline.
    pub(super) whole: Option<PerSide<usize>>,
}

pub(super) struct Outcome {
    pub(super) wing: Option<PlannedWing>,
    /// What a wing would cost if the kernel were smooth; infinite if not even then under the bound.
    pub(super) cost_if_smooth: f64,
    /// Where to cut the targets if roughness spoils the wing.
    pub(super) spot: Option<Spot>,
    pub(super) entries_probed: usize,
}

pub(crate) struct PlannedWing {
    pub(super) wing: Wing,
    pub(crate) cost: f64,
    /// For a sample: what lays the same wing over all points.
    pub(crate) outline: Option<Outline>,
    /// The places of the points, sorted so that each box and each cluster is contiguous.
    pub(super) sorted: PerSide<Vec<u32>>,
}

impl WingPlanner<'_> {
    /// Looks for a wing that costs less than `bound`. `None` if the sources cannot even be clustered.
    pub(super) fn plan(&mut self, part: &Problem, hints: &Hints, bound: f64) -> Option<Outcome> {
        let (targets, sources) = (part.targets().coords(), part.sources().coords());
        let bounds = PerSide { targets: Bounds::of(targets), sources: Bounds::of(sources) };
        let mut witnesses = hints.witnesses.clone();
        if hints.was_cut {
            witnesses.sources.extend(inner_corners(sources, &bounds.sources));
        }
        let samples = Samples::draw(part, &witnesses, self.seed);
        let line_targets = targets.select(&samples.line_targets);
        let some_sources = sources.select(&samples.spread_sources);
        let mut sampler =
            Sampler::new(part, part.typical_amplitude(line_targets.view(), some_sources.view()));
        sampler.allowance = hints.allowance;

        let mut clusters = self.clusters(&sampler, &samples, &bounds, hints)?;
        let large_clusters = (1..=CLUSTER_LEVEL).take_while(|&level| clusters.reach(level)).count();
        let noise = self.bases.noise();
        let find_spots = |members: &Members| {
            SpotFinder::new(&sampler, &bounds.targets, members, noise).spots(line_targets.view())
        };
        let mut spots = find_spots(clusters.probed(large_clusters));

        let occupancy_of = |side: Side| match hints.whole {
            Some(whole) => Occupancy::of_sample(part.points(side).coords(), &bounds[side], whole[side]),
            None => Occupancy::new(part.points(side).coords(), &bounds[side]),
        };
        let (mut occupancy, shape) = (occupancy_of(Side::Targets), hints.whole.unwrap_or(part.shape()));
        let dimension = occupancy.dimension().min(occupancy_of(Side::Sources).dimension());
        let size =
            TileSize { grid: occupancy.grid, dimension, ..TileSize::new(part, shape.targets, shape.sources) };
        let through = with_spots(&line_targets, &spots);
        let mut prober = Prober::new(&sampler, &bounds.targets, clusters, through, &mut self.bases);
        let mut search = Search { prober: &mut prober, occupancy, costs: self.costs, size };
        if hints.hopeless < bound && search.cheapest(Orders::IfSmooth, hints.hopeless).is_none() {
            let entries_probed = sampler.entries();
            return Some(Outcome { wing: None, cost_if_smooth: f64::INFINITY, spot: None, entries_probed });
        }
        let (path, mut cost_if_smooth) =
            cheapest_path(&mut search, !spots.is_empty(), hints.can_be_cut, bound);
        if spots.is_empty() {
            // The centre of a small cluster can lie nearer to a singularity than any member of a large one.
            spots = find_spots(search.prober.clusters.probed_last());
            if !spots.is_empty() {
                cost_if_smooth =
                    search.cheapest(Orders::IfSmooth, bound).map_or(cost_if_smooth, |path| path.cost);
            }
        }

        let mut wing = path.and_then(|path| lay_out(part, &mut prober, &path, size));
        let mut spot = spots.into_iter().max_by(|a, b| a.roughness.total_cmp(&b.roughness));
        let first_sources = some_sources.view().slice(0..DEFINED_FOR);
        if wing.take_if(|planned| !defined_on(part, &planned.wing.levels[0], first_sources)).is_some() {
            spot.get_or_insert_with(|| anywhere(&bounds.targets, shape.targets));
        }
        if let Some(planned) = &mut wing {
            planned.wing.arithmetic = self.arithmetic(&planned.wing, sampler.typical_amplitude);
            planned.outline.iter_mut().for_each(|outline| {
                outline.single = planned.wing.is_single_precision().then_some(sampler.typical_amplitude)
            });
        }
        Some(Outcome { wing, cost_if_smooth, spot, entries_probed: sampler.entries() })
    }

    fn clusters<'a>(
        &self,
        sampler: &'a Sampler<'a>,
        samples: &Samples,
        bounds: &PerSide<Bounds>,
        hints: &'a Hints,
    ) -> Option<Clusters<'a>> {
        let survey = |targets: &Vec<u32>| {
            let indices = PerSide { targets: targets.clone(), sources: samples.spread_sources.clone() };
            Survey::new(sampler.problem, &indices, bounds)
        };
        let weights = survey(&samples.line_targets).source_weights();
        let sources = sampler.problem.sources().coords();
        let grouping = match hints.whole {
            Some(whole) => Grouping::sampled(sources, whole.sources, &weights).ok()?,
            None => {
                let tree = ibf_trees::ClusterTree::new(sources, &weights).ok()?;
                Grouping::Fitted(if self.halves_crowded_clusters { tree } else { tree.by_size_alone() })
            }
        };
        let stencil = survey(&samples.extreme_targets).stencil();
        Some(Clusters::new(
            sampler,
            grouping,
            weights,
            stencil,
            &samples.extreme_sources,
            &hints.holes,
            self.seed,
        ))
    }

    fn arithmetic(&self, wing: &Wing, typical_amplitude: f64) -> Arithmetic {
        // Terms that are all alike, as for a constant input, round the same way, so that error grows with
        // their number, not with its root.
        let drift = DRIFT_PER_TERM * longest_sum(wing) as f64 * f64::from(f32::EPSILON);
        let is_single = self.single_drift.is_some_and(|allowed| drift <= allowed);
        if is_single { Arithmetic::Single { typical_amplitude } } else { Arithmetic::Double }
    }
}

/// `points`, and then the places of `spots`.
fn with_spots(points: &CoordsBuf, spots: &[Spot]) -> CoordsBuf {
    CoordsBuf::from_axes(points.view().dim(), |axis, out| {
        out.extend_from_slice(points.view().axis(axis));
        out.extend(spots.iter().map(|spot| spot.point[axis]));
    })
}

/// The best path under `bound`, and what it would cost if the kernel were smooth.
fn cheapest_path(
    search: &mut Search<'_, '_>,
    is_rough: bool,
    can_be_cut: bool,
    bound: f64,
) -> (Option<Path>, f64) {
    let cost = |path: &Option<Path>| path.as_ref().map_or(f64::INFINITY, |path| path.cost);
    if !is_rough {
        let path = search.cheapest(Orders::Measured, bound);
        let cost = cost(&path);
        return (path, cost);
    }
    // Measuring the orders of a rough kernel is slow, and pointless if even a smooth one would not pay.
    let if_smooth = search.cheapest(Orders::IfSmooth, bound);
    // If no order is high enough where a smooth one would go, the way round is many times as long, and so is the search for it.
    let is_worth_measuring = if_smooth
        .as_ref()
        .is_some_and(|path| !can_be_cut || GAIN_TO_CUT * path.cost >= bound || search.converges_on(path));
    let path = is_worth_measuring.then(|| search.cheapest(Orders::Measured, bound)).flatten();
    (path, cost(&if_smooth))
}

/// A spot for a kernel that is not defined in some part of the boxes that the lines missed. Any cut shrinks
/// that part. The axis changes as cuts halve the number of `points`.
fn anywhere(bounds: &Bounds, points: usize) -> Spot {
    let mut point = [0.0; MAX_DIM];
    (0..bounds.dim()).for_each(|axis| point[axis] = bounds.centre(axis));
    Spot { axis: points.ilog2() as usize % bounds.dim(), point, roughness: f64::INFINITY }
}

/// Builds the tree of boxes, and the levels, that `path` describes.
fn lay_out(part: &Problem, prober: &mut Prober<'_>, path: &Path, size: TileSize) -> Option<PlannedWing> {
    let _timer = timers::start("plan: boxes");
    let dim = part.targets().dim();
    let tree = DyadicTree::new(part.targets().coords(), prober.root, &path.splits(dim)).ok()?;
    let mut levels = Vec::new();
    for stop in &path.stops {
        let bases = stop.size.orders[..dim].iter().map(|&order| prober.bases.get(order).basis.clone());
        levels.push(Level {
            boxes: tree.levels()[stop.depths.halvings() as usize].clone(),
            grid: TensorGrid::new(bases.collect()),
            clusters: prober.clusters.partition(stop.cluster_level).clone(),
            centres: prober.clusters.centres(stop.cluster_level).clone(),
        });
    }
    let sorted = PerSide { targets: tree.permutation().indices(), sources: prober.clusters.sorted() };
    let wing = Wing { levels, size, arithmetic: Arithmetic::Double };
    Some(PlannedWing {
        wing,
        cost: path.cost,
        outline: outline(prober, path),
        sorted: sorted.map(<[u32]>::to_vec),
    })
}

/// `path` as plain data, if its clusters are cells.
fn outline(prober: &Prober<'_>, path: &Path) -> Option<Outline> {
    let (dim, centring) = (prober.root.dim(), prober.clusters.centring());
    let stages = path.stops.iter().map(|stop| Stage {
        box_depth: stop.depths.halvings() as usize,
        cluster_depth: stop.cluster_level,
        orders: stop.size.orders[..dim].to_vec(),
        boxes: stop.size.boxes,
        clusters: stop.size.clusters,
    });
    Some(Outline {
        clusters: prober.clusters.grouping.cells()?.clone(),
        boxes: Cells { root: prober.root.clone(), splits: path.splits(dim) },
        stages: stages.collect(),
        weights: centring.weights.to_vec(),
        holes: centring.holes.to_vec(),
        single: None,
    })
}
