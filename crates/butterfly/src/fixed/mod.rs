//! The paper's schedule: dyadic trees on both sides, one order throughout, and one cycle per box pair.

mod layout;
mod levels;

use ibf_chebyshev::Basis;
use ibf_kernel::{Error, PerSide, Problem, Side};
use ibf_trees::Bounds;

use crate::{MAX_INTERPOLATED_DIM, Schedule};
use layout::SourceBox;

/// Far more nodes than rounding leaves any use for.
const MAX_ORDER: usize = 64;
/// The most halvings of each axis that a caller may ask for. Three axes then still fit a tree.
const MAX_SOURCE_DEPTH: u32 = 16;

/// Which sides a schedule of fixed order interpolates on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interpolation {
    /// In `ξ` up to the middle level and in `x` from there, as in the paper.
    #[default]
    Both,
    /// In `x` only. The phase may then be rough in `ξ`.
    Targets,
    /// In `ξ` only. The phase may then be rough in `x`.
    Sources,
    /// Nowhere: the direct sum.
    Neither,
}

/// Lays out the paper's trees, with a given number of Chebyshev points per axis.
///
/// Nothing checks the accuracy. The kernel must be smooth on the sides that are interpolated, but
/// for kinks where a coordinate is zero, which is a box edge unless the box is given. A side with over three
/// coordinates, or whose boxes reach where the kernel is not defined, is not interpolated. If
/// the phase makes too many cycles for the points, the schedule is a direct sum.
#[derive(Clone, Debug)]
pub struct FixedOrder {
    order: usize,
    interpolation: Interpolation,
    source_box: Option<SourceBox>,
}

impl FixedOrder {
    /// `order` is the paper's number of Chebyshev points, from 1 to 64.
    pub fn new(order: usize) -> Self {
        Self { order, interpolation: Interpolation::Both, source_box: None }
    }

    /// Chooses the sides that are interpolated.
    #[must_use]
    pub fn interpolation(self, interpolation: Interpolation) -> Self {
        Self { interpolation, ..self }
    }

    /// Roots the tree of the sources at `root`, and halves each axis `depth` times or more before
    /// interpolating, so that the caller knows where the box edges are.
    #[must_use]
    pub fn source_box(self, root: Bounds, depth: u32) -> Self {
        Self { source_box: Some(SourceBox { root, depth }), ..self }
    }

    /// The schedule for `problem`.
    pub fn schedule(&self, problem: &Problem) -> Result<Schedule, Error> {
        let basis = Basis::extrema(self.order).ok().filter(|_| self.order <= MAX_ORDER);
        let basis =
            basis.ok_or_else(|| Error::option("order", self.order, "choose 1 to 64 points per axis"))?;
        problem.check_tolerance(0.5)?;
        if problem.pairs() == 0.0 {
            return Ok(Schedule::unplanned(problem, Vec::new()));
        }
        self.check_source_box(problem)?;
        let possible = |interpolated: &PerSide<bool>| {
            Side::BOTH
                .into_iter()
                .all(|side| !interpolated[side] || problem.points(side).dim() <= MAX_INTERPOLATED_DIM)
        };
        let mut choices = self.interpolation.choices().into_iter().filter(possible);
        Ok(match choices.find_map(|sides| levels::tile(problem, sides, self.source_box.as_ref(), &basis)) {
            Some(tile) => Schedule::unplanned(problem, vec![tile]),
            None => Schedule::direct(problem, None),
        })
    }

    fn check_source_box(&self, problem: &Problem) -> Result<(), Error> {
        let Some(SourceBox { root, depth }) = &self.source_box else { return Ok(()) };
        let sources = Bounds::of(problem.sources().coords());
        if root.dim() == sources.dim() && root.encloses(&sources) && *depth <= MAX_SOURCE_DEPTH {
            return Ok(());
        }
        Err(Error::option(
            "box of the sources",
            (root, depth),
            "it must hold every source, at a depth of 16 or less",
        ))
    }
}

impl Interpolation {
    /// Whether each side is interpolated, for each choice to try in turn.
    fn choices(self) -> Vec<PerSide<bool>> {
        let only = |side| PerSide::from_fn(|other| other == side);
        match self {
            Self::Both => vec![PerSide::from_fn(|_| true), only(Side::Targets), only(Side::Sources)],
            Self::Targets => vec![only(Side::Targets)],
            Self::Sources => vec![only(Side::Sources)],
            Self::Neither => Vec::new(),
        }
    }
}
