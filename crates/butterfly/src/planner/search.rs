//! The cheapest sequence of levels: a shortest path over the depths of the boxes and the level of the
//! clusters, from many small clusters to few large ones.

use std::collections::BTreeMap;

use ibf_trees::DyadicTree;

use super::probe::Prober;
use crate::occupancy::Occupancy;
use crate::{CostModel, LevelSize, MAX_INTERPOLATED_DIM, TileSize};

type Depths = [u32; MAX_INTERPOLATED_DIM];

/// The most levels of the cluster tree that one step merges.
const JUMP: usize = 3;
/// The candidates that are followed from each level of the cluster tree.
const BEAM: usize = 14;

/// One level of a path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop {
    pub(crate) depths: Depths,
    pub(crate) level: usize,
    pub(crate) size: LevelSize,
}

#[derive(Clone)]
pub(crate) struct Path {
    pub(crate) stops: Vec<Stop>,
    pub(crate) cost: f64,
}

pub(crate) struct Search<'a, 'b> {
    pub(crate) prober: &'b mut Prober<'a>,
    pub(crate) occupancy: &'b mut Occupancy,
    pub(crate) costs: &'b dyn CostModel,
    pub(crate) tile: TileSize,
    /// See [`Prober::order`].
    pub(crate) smooth: bool,
}

impl Search<'_, '_> {
    /// The best path that costs less than `bound`.
    pub(crate) fn run(&mut self, mut bound: f64) -> Option<Path> {
        let starts = self.starts();
        let mut open: Vec<BTreeMap<(u32, Depths), Path>> = vec![BTreeMap::new(); starts.len()];
        let offer = |open: &mut BTreeMap<_, Path>, before: &[Stop], stop: Stop, cost: f64| {
            let key = (stop.depths.iter().sum(), stop.depths);
            if open.get(&key).is_none_or(|known| cost < known.cost) {
                open.insert(key, Path { stops: [before, &[stop]].concat(), cost });
            }
        };
        let mut best = None;
        for level in (0..starts.len()).rev() {
            for &stop in &starts[level] {
                offer(&mut open[level], &[], stop, self.costs.start(&self.tile, &stop.size));
            }
            // Cheapest first, counting the levels still to come at the present size.
            let mut followed = 0;
            let mut least = f64::INFINITY;
            while followed < BEAM {
                let outlook = |path: &Path| path.cost + self.outlook(&path.stops[path.stops.len() - 1]);
                let Some(key) = open[level]
                    .iter()
                    .min_by(|a, b| outlook(a.1).total_cmp(&outlook(b.1)))
                    .map(|entry| *entry.0)
                else {
                    break;
                };
                let path = open[level].remove(&key)?;
                least = least.min(outlook(&path));
                if path.cost >= bound || outlook(&path) > 1.6 * least {
                    continue;
                }
                followed += 1;
                let from = path.stops[path.stops.len() - 1];
                let total = path.cost + self.costs.end(&self.tile, &from.size);
                if total < bound {
                    (bound, best) = (total, Some(Path { cost: total, ..path.clone() }));
                }
                let splits = (0..self.prober.root.dim()).map(Some).chain([None]);
                for (split, jump) in splits.flat_map(|split| {
                    (usize::from(split.is_none())..=JUMP.min(level)).map(move |jump| (split, jump))
                }) {
                    let mut depths = from.depths;
                    split.inspect(|&axis| depths[axis] += 1);
                    let merged =
                        from.size.clusters / self.prober.clusters.partition(level - jump).len() as f64;
                    let Some(mut to) =
                        (jump <= 1 || merged <= 4.1).then(|| self.stop(depths, level - jump)).flatten()
                    else {
                        continue;
                    };
                    // An axis keeps a few nodes too many, since changing them takes a pass of its own.
                    for axis in (0..MAX_INTERPOLATED_DIM).filter(|&axis| split != Some(axis)) {
                        if (0..=2).contains(&from.size.orders[axis].wrapping_sub(to.size.orders[axis])) {
                            to.size.orders[axis] = from.size.orders[axis];
                        }
                    }
                    let mut charged = from.size;
                    for axis in (0..MAX_INTERPOLATED_DIM).filter(|&axis| {
                        split != Some(axis) && to.size.orders[axis] == from.size.orders[axis] + 1
                    }) {
                        charged.orders[axis] += 1;
                    }
                    let cost = path.cost
                        + self.costs.step(&self.tile, &charged, &to.size, split)
                            * (charged.nodes() / from.size.nodes());
                    offer(&mut open[level - jump], &path.stops, to, cost);
                }
            }
        }
        best.map(level_out)
    }

    /// A guess at what is still to pay from `stop` on.
    fn outlook(&self, stop: &Stop) -> f64 {
        let next = LevelSize {
            boxes: 2.0 * stop.size.boxes,
            clusters: (0.5 * stop.size.clusters).max(1.0),
            ..stop.size
        };
        let step = self.costs.step(&self.tile, &stop.size, &next, Some(0));
        let after = |steps: i32| {
            let level = LevelSize {
                boxes: stop.size.boxes * 2f64.powi(steps),
                clusters: (stop.size.clusters * 0.5f64.powi(steps)).max(1.0),
                ..stop.size
            };
            f64::from(steps) * step + self.costs.end(&self.tile, &level)
        };
        let steps = (stop.size.clusters / 8.0).log2().round() as i32;
        after(steps.max(0)).min(after((steps - 2).max(0)))
    }

    /// For each level of the cluster tree, the shallowest boxes that converge and some just deeper.
    /// The tree grows for as long as starting one level deeper may pay.
    fn starts(&mut self) -> Vec<Vec<Stop>> {
        let dim = self.prober.root.dim();
        let (mut starts, mut shallowest, mut best) =
            (Vec::new(), [None; MAX_INTERPOLATED_DIM], f64::INFINITY);
        for level in 0.. {
            if level == self.prober.clusters.pairs.len() && !self.prober.clusters.deepen() {
                break;
            }
            let mut depths = [0; MAX_INTERPOLATED_DIM];
            for axis in 0..dim {
                shallowest[axis] = self.shallowest(axis, level, shallowest[axis]);
                depths[axis] = shallowest[axis].unwrap_or(u32::MAX / 4);
            }
            let deeper =
                |choice: u32| std::array::from_fn(|axis| depths[axis] + choice / 3u32.pow(axis as u32) % 3);
            let choices = (0..3u32.pow(dim as u32)).map(deeper).filter(|deeper: &Depths| {
                deeper.iter().sum::<u32>() <= depths.iter().sum::<u32>() + dim.max(2) as u32
            });
            let stops: Vec<Stop> = choices.filter_map(|depths| self.stop(depths, level)).collect();
            let cost = stops
                .iter()
                .map(|stop| self.costs.start(&self.tile, &stop.size) + self.outlook(stop))
                .fold(f64::INFINITY, f64::min);
            starts.push(stops);
            let members = self.tile.others / self.prober.clusters.partition(level).len() as f64;
            if members < 3.0 || (cost > 1.05 * best && members < 512.0) || (cost > 3.0 * best) {
                break;
            }
            best = best.min(cost);
        }
        starts
    }

    /// The least depth at which `axis` converges on `level`, searched from that of the level before.
    fn shallowest(&mut self, axis: usize, level: usize, before: Option<u32>) -> Option<u32> {
        let mut depths = [0; MAX_INTERPOLATED_DIM];
        depths[axis] = before.unwrap_or(0);
        while self.prober.order(axis, depths[axis], level, self.smooth).is_none() {
            // What fails with a narrow band is rough, and takes many halvings or none.
            depths[axis] += if self.prober.order(axis, depths[axis], level, true).is_some() { 2 } else { 1 };
            self.boxes(depths)?;
        }
        while depths[axis] > 0 && self.prober.order(axis, depths[axis] - 1, level, self.smooth).is_some() {
            depths[axis] -= 1;
        }
        Some(depths[axis])
    }

    /// The occupied boxes, unless they are too small to be of use.
    fn boxes(&mut self, depths: Depths) -> Option<f64> {
        let allowed = depths.iter().sum::<u32>() as usize <= DyadicTree::MAX_DEPTH - 8;
        allowed
            .then(|| self.occupancy.boxes(&depths[..self.prober.root.dim()]))
            .filter(|&boxes| boxes <= (self.tile.points / 6.0).max(1.0))
    }

    fn stop(&mut self, depths: Depths, level: usize) -> Option<Stop> {
        let (boxes, clusters) = (self.boxes(depths)?, self.prober.clusters.partition(level).len() as f64);
        let mut orders = [1; MAX_INTERPOLATED_DIM];
        for axis in 0..self.prober.root.dim() {
            self.prober.order(axis, depths[axis], level, true)?;
        }
        for axis in 0..self.prober.root.dim() {
            orders[axis] = self.prober.order(axis, depths[axis], level, self.smooth)?;
        }
        Some(Stop { depths, level, size: LevelSize { boxes, clusters, orders } })
    }
}

/// Where an axis would gain a single node without being split, gives it that node from the start.
fn level_out(mut path: Path) -> Path {
    for axis in 0..MAX_INTERPOLATED_DIM {
        let original: Vec<usize> = path.stops.iter().map(|stop| stop.size.orders[axis]).collect();
        for index in (1..path.stops.len()).rev() {
            let (before, after) = (path.stops[index - 1], path.stops[index]);
            if before.depths[axis] == after.depths[axis]
                && (original[index - 1]..=original[index - 1] + 2).contains(&after.size.orders[axis])
                && original[index] <= original[index - 1] + 1
            {
                path.stops[index - 1].size.orders[axis] = after.size.orders[axis];
            }
        }
    }
    path
}
