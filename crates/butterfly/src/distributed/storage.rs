//! What another crate provides to keep the two halves of a wing as stored factors.

use std::ops::Range;

use ibf_kernel::{Control, Error, Ranks};
use ibf_plan::{AcrossRanks, Estimate, Job};

use crate::CostModel;
use crate::engine::Half;

/// A [`Form`](crate::Form) across ranks.
pub trait Storage: Send + Sync {
    /// What the planner minimises.
    fn costs(&self) -> &dyn CostModel;

    /// For wings of this total `cost`.
    fn estimate(&self, job: &Job<'_>, cost: f64, is_single: bool) -> Estimate;

    /// This rank's part of one wing.
    fn store(&self, ranks: &Ranks<'_>, middle: Middle<'_>) -> Result<StoredWing, Error>;
}

/// A wing that is cut at a middle level.
#[derive(Debug)]
#[doc(hidden)]
pub struct Middle<'a> {
    /// From this rank's clusters to that level, where one target stands for each box; and from there to its own targets. Each is missing if
    /// the rank has no such points.
    pub upper: Option<Half>,
    pub lower: Option<Half>,
    /// The boxes and the clusters of each rank on that level.
    pub boxes: Vec<Range<usize>>,
    pub clusters: Vec<Range<usize>>,
    /// The error allowed to each level.
    pub accuracy: f64,
    pub is_single: bool,
    pub control: &'a Control,
}

/// It goes from the sources that a rank owns to its targets.
#[doc(hidden)]
pub struct StoredWing {
    pub operator: Box<dyn AcrossRanks + Send + Sync>,
    pub entries: usize,
    pub bytes: usize,
}

impl std::fmt::Debug for StoredWing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("StoredWing").field("entries", &self.entries).finish_non_exhaustive()
    }
}
