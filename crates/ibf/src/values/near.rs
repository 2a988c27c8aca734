//! The near field: the sources for which a few rows cannot stand for a box of targets.
//!
//! A Green's function is singular where a source meets a target, and a formula may know of other small
//! features. Samples would miss both, so such sources are left as they are until the box is small.

use ibf_kernel::detail::Patch;
use ibf_trees::Bounds;

#[derive(Clone, Copy)]
pub(super) struct NearField<'a> {
    /// What is within this share of the diameter of a box is near it.
    pub(super) reach: f64,
    /// Whether the kernel may be singular where the two sides meet.
    pub(super) at_contact: bool,
    pub(super) patches: &'a [Patch],
}

impl NearField<'_> {
    pub(super) fn holds(&self, targets: &Bounds, sources: &Bounds) -> bool {
        let half_diameter = (0..targets.dim()).map(|axis| targets.half_width(axis)).fold(0.0, f64::hypot);
        let is_near = |place: &Bounds| distance(targets, place) <= 2.0 * self.reach * half_diameter;
        (self.at_contact && is_near(sources))
            || self
                .patches
                .iter()
                .any(|patch| distance(&patch.sources, sources) == 0.0 && is_near(&patch.targets))
    }
}

/// The least distance between two boxes.
pub(super) fn distance(a: &Bounds, b: &Bounds) -> f64 {
    let gap =
        |axis: usize| (a.lower()[axis] - b.upper()[axis]).max(b.lower()[axis] - a.upper()[axis]).max(0.0);
    (0..a.dim()).map(gap).fold(0.0, f64::hypot)
}
