//! Where a path may begin: for each size of cluster, the largest boxes in which interpolation converges.

use super::path::{Depths, Stop};
use super::{Orders, Probe, Search};
use crate::MAX_INTERPOLATED_DIM;
use crate::tuning::search::*;

impl Search<'_, '_> {
    /// The first stops to try on each level of the cluster tree. The tree grows for as long as starting
    /// from smaller clusters may pay.
    pub(super) fn starts(&mut self, orders: Orders) -> Vec<Vec<Stop>> {
        let mut starts = Vec::new();
        let mut shallowest = [None; MAX_INTERPOLATED_DIM];
        let mut best = f64::INFINITY;
        while self.prober.clusters.reach(starts.len()) {
            let cluster_level = starts.len();
            for axis in 0..self.dim() {
                let depth = shallowest[axis].unwrap_or(0);
                shallowest[axis] = self.shallowest(Probe { axis, depth, cluster_level }, orders);
            }
            let depths = nearby_depths(&shallowest[..self.dim()]);
            let stops: Vec<Stop> =
                depths.into_iter().filter_map(|depths| self.stop(depths, cluster_level, orders)).collect();
            let with_total = |stop: &Stop| {
                let start = self.costs.start(&self.size, &stop.size);
                (start, start + self.still_to_pay(stop))
            };
            let cheapest = stops.iter().map(with_total).min_by(|a, b| a.1.total_cmp(&b.1));
            let (start, cost) = cheapest.unwrap_or((0.0, f64::INFINITY));
            starts.push(stops);

            let members = self.size.others / self.prober.clusters.count(cluster_level);
            let may_improve = members >= MANY_MEMBERS || start > TOP_HEAVY * cost;
            let too_dear = if may_improve { FAR_PAST_THE_BEST } else { PAST_THE_BEST } * best;
            if members < FEWEST_MEMBERS || cost > too_dear {
                break;
            }
            best = best.min(cost);
        }
        starts
    }

    /// The least depth at which the axis of `probe` converges, searched from the depth that it has.
    fn shallowest(&mut self, mut probe: Probe, orders: Orders) -> Option<u32> {
        while self.prober.order(probe, orders).is_none() {
            // What fails although its band is narrow is rough, and takes many halvings or none.
            let is_rough = self.prober.order(probe, Orders::IfSmooth).is_some();
            probe.depth += if is_rough { 2 } else { 1 };
            let mut depths = Depths::default();
            depths[probe.axis] = probe.depth;
            self.boxes(depths)?;
        }
        while probe.depth > 0
            && self.prober.order(Probe { depth: probe.depth - 1, ..probe }, orders).is_some()
        {
            probe.depth -= 1;
        }
        Some(probe.depth)
    }
}

/// The `shallowest` depths and those a little deeper, which need fewer nodes; none if an axis has no depth.
fn nearby_depths(shallowest: &[Option<u32>]) -> Vec<Depths> {
    let mut least = Depths::default();
    let mut nearby = vec![least];
    for (axis, &depth) in shallowest.iter().enumerate() {
        let Some(depth) = depth else { return Vec::new() };
        least[axis] = depth;
        let mut wider = Vec::new();
        for extra in 0..=EXTRA_DEPTH {
            for mut depths in nearby.iter().copied() {
                depths[axis] = depth + extra;
                wider.push(depths);
            }
        }
        nearby = wider;
    }
    // Together the axes get one extra halving each, or as many as one may have.
    let most_halvings = least.halvings() + EXTRA_DEPTH.max(shallowest.len() as u32);
    nearby.retain(|depths| depths.halvings() <= most_halvings);
    nearby
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depths_near_the_shallowest() {
        let pairs: Vec<[u32; 2]> =
            nearby_depths(&[Some(1), Some(4)]).iter().map(|depths| [depths[0], depths[1]]).collect();
        assert_eq!(pairs, [[1, 4], [2, 4], [3, 4], [1, 5], [2, 5], [1, 6]]);
        assert!(nearby_depths(&[Some(1), None]).is_empty());
    }
}
