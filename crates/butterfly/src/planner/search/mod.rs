//! The cheapest sequence of levels, by a beam search.
//!
//! A *stop* is a candidate level: a depth of the boxes along each axis, a level of the cluster tree, and the
//! orders that those need. A *path* begins at a stop, moves on by halving the boxes along one axis or
//! merging clusters or both, and may end anywhere. The search takes the cluster levels in turn, from the
//! smallest clusters to the largest. On each it follows only the few paths that look cheapest, the *beam*,
//! since every new stop costs probes.

mod path;
mod starts;

use std::collections::BTreeMap;

use ibf_trees::DyadicTree;

use super::probe::{Orders, Probe, Prober};
use crate::engine::LANES;
use crate::occupancy::Occupancy;
use crate::tuning::search::*;
use crate::{CostModel, LevelSize, MAX_INTERPOLATED_DIM, TileSize};
pub(super) use path::Path;
use path::{Depths, Stop};

pub(super) struct Search<'a, 'b> {
    pub(super) prober: &'b mut Prober<'a>,
    pub(super) occupancy: Occupancy,
    pub(super) costs: &'b dyn CostModel,
    pub(super) size: TileSize,
}

/// The unfinished paths on one cluster level: the cheapest for each depth of boxes, shallow ones first.
#[derive(Clone, Default)]
struct Waiting(BTreeMap<(u32, Depths), Path>);

impl Waiting {
    /// Adds the path through `earlier` stops to `stop`, unless a cheaper one leads there.
    fn offer(&mut self, earlier: &[Stop], stop: Stop, cost: f64) {
        let key = (stop.depths.halvings(), stop.depths);
        if self.0.get(&key).is_none_or(|known| cost < known.cost) {
            self.0.insert(key, Path { stops: [earlier, &[stop]].concat(), cost });
        }
    }

    /// Removes the path with the lowest `outlook`, and returns it with that.
    fn take_best(&mut self, outlook: impl Fn(&Path) -> f64) -> Option<(Path, f64)> {
        let (key, lowest) =
            self.0.iter().map(|(key, path)| (*key, outlook(path))).min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((self.0.remove(&key)?, lowest))
    }
}

impl Search<'_, '_> {
    /// The best path that is found to cost less than `bound`.
    pub(super) fn cheapest(&mut self, orders: Orders, mut bound: f64) -> Option<Path> {
        let starts = self.starts(orders);
        let mut waiting = vec![Waiting::default(); starts.len()];
        let mut best = None;
        for level in (0..starts.len()).rev() {
            for &stop in &starts[level] {
                waiting[level].offer(&[], stop, self.costs.start(&self.size, &stop.size));
            }
            let mut followed = 0;
            let mut best_outlook = f64::INFINITY;
            while followed < BEAM {
                let outlook = |path: &Path| path.cost + self.still_to_pay(path.last());
                let Some((path, outlook)) = waiting[level].take_best(outlook) else { break };
                best_outlook = best_outlook.min(outlook);
                if path.cost >= bound || outlook > BEAM_SPREAD * best_outlook {
                    continue;
                }
                followed += 1;
                let ending_here = path.cost + self.costs.end(&self.size, &path.last().size);
                if ending_here < bound {
                    bound = ending_here;
                    best = Some(Path { cost: ending_here, ..path.clone() });
                }
                for (next, cost) in self.steps_from(path.last(), orders) {
                    waiting[next.cluster_level].offer(&path.stops, next, path.cost + cost);
                }
            }
        }
        best.map(Path::with_steady_orders)
    }

    /// Whether interpolation converges on every level of `path`.
    pub(super) fn converges_on(&mut self, path: &Path) -> bool {
        // The last levels have the largest clusters, and fail first.
        path.stops
            .iter()
            .rev()
            .all(|stop| self.stop(stop.depths, stop.cluster_level, Orders::Measured).is_some())
    }

    fn dim(&self) -> usize {
        self.prober.root.dim()
    }

    /// Each stop that one step leads to, with the cost of that step.
    fn steps_from(&mut self, from: &Stop, orders: Orders) -> Vec<(Stop, f64)> {
        let mut steps = Vec::new();
        for split in (0..self.dim()).map(Some).chain([None]) {
            let mut depths = from.depths;
            if let Some(axis) = split {
                depths[axis] += 1;
            }
            // A step that halves nothing must merge.
            let shortest_jump = usize::from(split.is_none());
            for jump in shortest_jump..=LONGEST_JUMP.min(from.cluster_level) {
                let cluster_level = from.cluster_level - jump;
                let merged = from.size.clusters / self.prober.clusters.count(cluster_level);
                if (jump <= 1 || merged <= MOST_MERGED)
                    && let Some(to) = self.stop(depths, cluster_level, orders)
                {
                    steps.push(self.step(from, to, split));
                }
            }
        }
        steps
    }

    /// `to`, and the cost of reaching it, when axes that are not halved keep their nodes where they can.
    fn step(&self, from: &Stop, mut to: Stop, split: Option<usize>) -> (Stop, f64) {
        // The stop before, as `Path::with_steady_orders` will leave it.
        let mut steadied = from.size;
        for axis in (0..MAX_INTERPOLATED_DIM).filter(|&axis| split != Some(axis)) {
            let (has, needs) = (from.size.orders[axis], to.size.orders[axis]);
            if (needs..=needs + SPARE_NODES).contains(&has) {
                to.size.orders[axis] = has;
            } else if needs == has + 1 {
                steadied.orders[axis] = needs;
            }
        }
        // An early node makes the step before dearer too, by about this factor.
        let growth = steadied.nodes() / from.size.nodes();
        (to, growth * self.costs.step(&self.size, &steadied, &to.size, split))
    }

    /// A guess at the cost from `stop` on: the same orders throughout, and each step halving both the boxes
    /// and the number of clusters.
    fn still_to_pay(&self, stop: &Stop) -> f64 {
        let after = |steps: i32| LevelSize {
            boxes: stop.size.boxes * 2f64.powi(steps),
            clusters: (stop.size.clusters * 0.5f64.powi(steps)).max(1.0),
            ..stop.size
        };
        let one_step = self.costs.step(&self.size, &stop.size, &after(1), Some(0));
        let ending_after =
            |steps: i32| f64::from(steps) * one_step + self.costs.end(&self.size, &after(steps));
        let to_one_register = (stop.size.clusters / LANES as f64).log2().round() as i32;
        ending_after(to_one_register.max(0)).min(ending_after((to_one_register - EARLY_END).max(0)))
    }

    /// The number of occupied boxes, unless they are too small to be of use.
    fn boxes(&mut self, depths: Depths) -> Option<f64> {
        if depths.halvings() as usize > DyadicTree::MAX_DEPTH - SPARE_DEPTH {
            return None;
        }
        let boxes = self.occupancy.boxes(&depths.0[..self.dim()]);
        (boxes <= (self.size.points / POINTS_PER_BOX).max(1.0)).then_some(boxes)
    }

    /// The stop with these sizes, if interpolation converges there.
    fn stop(&mut self, depths: Depths, cluster_level: usize, orders: Orders) -> Option<Stop> {
        let (boxes, clusters) = (self.boxes(depths)?, self.prober.clusters.count(cluster_level));
        let mut size = LevelSize { boxes, clusters, orders: [1; MAX_INTERPOLATED_DIM] };
        // The bands of all axes come first: they are cheap, and often rule the stop out.
        for orders in [Orders::IfSmooth, orders] {
            for axis in 0..self.dim() {
                size.orders[axis] =
                    self.prober.order(Probe { axis, depth: depths[axis], cluster_level }, orders)?;
            }
        }
        Some(Stop { depths, cluster_level, size })
    }
}
