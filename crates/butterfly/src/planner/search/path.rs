//! A sequence of levels, as the search knows it: by sizes alone.

use std::ops::{Index, IndexMut};

use crate::tuning::search::SPARE_NODES;
use crate::{LevelSize, MAX_INTERPOLATED_DIM};

/// How often each axis of the targets has been halved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::planner) struct Depths(pub(super) [u32; MAX_INTERPOLATED_DIM]);

impl Depths {
    /// The halvings of all axes together.
    pub(in crate::planner) fn halvings(self) -> u32 {
        self.0.iter().sum()
    }
}

impl Index<usize> for Depths {
    type Output = u32;

    fn index(&self, axis: usize) -> &u32 {
        &self.0[axis]
    }
}

impl IndexMut<usize> for Depths {
    fn index_mut(&mut self, axis: usize) -> &mut u32 {
        &mut self.0[axis]
    }
}

/// One level of a path.
#[derive(Clone, Copy, Debug)]
pub(in crate::planner) struct Stop {
    pub(in crate::planner) depths: Depths,
    pub(in crate::planner) cluster_level: usize,
    pub(in crate::planner) size: LevelSize,
}

/// At least one stop, from large boxes with small clusters to small boxes with large ones.
#[derive(Clone)]
pub(in crate::planner) struct Path {
    pub(in crate::planner) stops: Vec<Stop>,
    pub(in crate::planner) cost: f64,
}

impl Path {
    pub(super) fn last(&self) -> &Stop {
        &self.stops[self.stops.len() - 1]
    }

    /// The axis of each halving that leads from the root through all stops, among `dim` axes.
    pub(in crate::planner) fn splits(&self, dim: usize) -> Vec<usize> {
        let mut depths = Depths::default();
        let mut splits = Vec::new();
        for stop in &self.stops {
            // Only the first stop can be several halvings away. Then the axes take turns.
            while let Some(axis) =
                (0..dim).filter(|&axis| depths[axis] < stop.depths[axis]).min_by_key(|&axis| depths[axis])
            {
                depths[axis] += 1;
                splits.push(axis);
            }
        }
        splits
    }

    /// Where an axis would gain a single node without being halved, gives it that node from the stop before,
    /// since changing the nodes takes a pass of its own.
    pub(super) fn with_steady_orders(mut self) -> Self {
        for axis in 0..MAX_INTERPOLATED_DIM {
            let needed: Vec<usize> = self.stops.iter().map(|stop| stop.size.orders[axis]).collect();
            for later in (1..self.stops.len()).rev() {
                let earlier = later - 1;
                let is_halved = self.stops[earlier].depths[axis] != self.stops[later].depths[axis];
                let given = self.stops[later].size.orders[axis];
                let is_close = (needed[earlier]..=needed[earlier] + SPARE_NODES).contains(&given);
                if !is_halved && is_close && needed[later] <= needed[earlier] + 1 {
                    self.stops[earlier].size.orders[axis] = given;
                }
            }
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(stops: &[([u32; 3], [usize; 3])]) -> Path {
        let stop = |&(depths, orders)| Stop {
            depths: Depths(depths),
            cluster_level: 0,
            size: LevelSize { boxes: 1.0, clusters: 1.0, orders },
        };
        Path { stops: stops.iter().map(stop).collect(), cost: 0.0 }
    }

    #[test]
    fn splits_reach_each_stop_in_turn() {
        assert_eq!(
            path(&[([2, 1, 0], [1; 3]), ([2, 2, 0], [1; 3]), ([3, 2, 0], [1; 3])]).splits(2),
            [0, 1, 0, 1, 0]
        );
    }

    #[test]
    fn only_an_axis_that_is_not_halved_gets_its_next_node_early() {
        let steady = path(&[([0, 0, 0], [8, 8, 8]), ([1, 0, 0], [9, 9, 12])]).with_steady_orders();
        assert_eq!(steady.stops[0].size.orders, [8, 9, 8]);
    }
}
