//! A wing as plain data, without any point. One rank plans it for all, since unlike processors plan differently.

use std::fmt;

use ibf_chebyshev::{Basis, TensorGrid};
use ibf_trees::Bounds;

use crate::cells::Cells;
use crate::planner::Centring;
use crate::tuning::ranks::{CLUSTERS_PER_BOX, PARTS_PER_RANK};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "ranks", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Outline {
    pub(crate) boxes: Cells,
    pub(crate) clusters: Cells,
    /// From the largest boxes to the smallest.
    pub(crate) stages: Vec<Stage>,
    /// See [`Centring`].
    pub(crate) weights: Vec<f64>,
    #[cfg_attr(feature = "ranks", serde(with = "crate::distributed::wire::all_bounds"))]
    pub(crate) holes: Vec<Bounds>,
    /// If the coefficients are in single precision, the typical amplitude, which they are divided by.
    pub(crate) single: Option<f64>,
}

/// One level.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "ranks", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stage {
    pub(crate) box_depth: usize,
    pub(crate) cluster_depth: usize,
    pub(crate) orders: Vec<usize>,
    /// About how many are occupied.
    pub(crate) boxes: f64,
    pub(crate) clusters: f64,
}

impl Outline {
    /// The level at which this many `ranks` exchange their coefficients.
    pub(crate) fn middle(&self, ranks: usize) -> usize {
        let merit = |&index: &usize| {
            let Stage { boxes, clusters, .. } = self.stages[index];
            let parts = boxes.min(clusters).min(PARTS_PER_RANK * ranks as f64);
            (parts as u64, boxes.min(clusters / CLUSTERS_PER_BOX) as u64)
        };
        (0..self.stages.len()).max_by_key(merit).unwrap_or(0)
    }

    pub(crate) fn centring(&self) -> Centring<'_> {
        Centring { weights: &self.weights, holes: &self.holes }
    }

    /// The bytes of one coefficient.
    pub(crate) fn coefficient_bytes(&self) -> f64 {
        (if self.single.is_some() { size_of::<[f32; 2]>() } else { size_of::<[f64; 2]>() }) as f64
    }

    /// The levels as a table, for this many `ranks`.
    pub(crate) fn write(&self, out: &mut impl fmt::Write, ranks: usize) -> fmt::Result {
        writeln!(out, "  {:>9} {:>11}  nodes", "boxes", "clusters")?;
        for (index, Stage { boxes, clusters, orders, .. }) in self.stages.iter().enumerate() {
            let orders: Vec<String> = orders.iter().map(usize::to_string).collect();
            let note = if index == self.middle(ranks) { ", exchanged" } else { "" };
            writeln!(out, "  {boxes:9.0} {clusters:11.0}  {}{note}", orders.join(" × "))?;
        }
        Ok(())
    }
}

impl Stage {
    pub(crate) fn nodes(&self) -> usize {
        self.orders.iter().product()
    }

    /// The nodes that the planner has probed for this `accuracy`.
    pub(crate) fn grid(&self, accuracy: f64) -> TensorGrid {
        let basis = |&order| Basis::band_limited(order, accuracy).expect("the planner has made the same");
        TensorGrid::new(self.orders.iter().map(basis).collect())
    }
}
