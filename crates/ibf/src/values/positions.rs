//! Which coordinates say where a point is.
//!
//! Others, such as a normal or a weight, only scale terms of the kernel, and change no rank by much. Points are grouped by their positions, and are
//! near each other if those are.

use ibf_kernel::{PerSide, Problem, Side, Structure};
use ibf_trees::{Bounds, Coords, CoordsBuf};

/// A normal may be this far from the length 1, as after rounding to `f32`.
const UNIT: f64 = 1e-5;

/// Their numbers, on each side.
#[derive(Clone, Debug)]
pub(crate) struct Positions(pub(super) PerSide<Vec<usize>>);

impl Positions {
    pub(crate) fn of(problem: &Problem, structure: &Structure) -> Self {
        let dims = PerSide::from_fn(|side| problem.points(side).dim());
        let found: PerSide<Vec<usize>> = match structure.only_scales {
            Some(only_scales) => {
                PerSide::from_fn(|side| (0..dims[side]).filter(|&axis| !only_scales[side][axis]).collect())
            }
            None => PerSide::from_fn(|_| (0..leading(problem).unwrap_or(0)).collect()),
        };
        Self(if found.targets.is_empty() || found.sources.is_empty() {
            dims.map(|dim| (0..dim).collect())
        } else {
            found
        })
    }

    /// Whether the two sides lie in one space, so that the kernel may be singular where they meet.
    pub(crate) fn can_meet(&self) -> bool {
        self.0.targets.len() == self.0.sources.len()
    }

    pub(super) fn of_points(&self, problem: &Problem) -> PerSide<CoordsBuf> {
        PerSide::from_fn(|side| {
            CoordsBuf::from_axes(self.0[side].len(), |axis, values| {
                values.extend(problem.points(side).coords().axis(self.0[side][axis]))
            })
        })
    }

    pub(super) fn of_box(&self, side: Side, bounds: &Bounds) -> Bounds {
        let ends = |axis: usize, values: &mut Vec<f64>| {
            values.extend([bounds.lower(), bounds.upper()].map(|end| end[self.0[side][axis]]))
        };
        Bounds::of(CoordsBuf::from_axes(self.0[side].len(), ends).view())
    }
}

/// For a kernel that does not tell: how many of the first coordinates are positions, if the points show that. Either a side goes on with as many of a unit
/// vector, or it has more coordinates than the other and starts with points of that.
fn leading(problem: &Problem) -> Option<usize> {
    let PerSide { targets, sources } = PerSide::from_fn(|side| problem.points(side).coords());
    let (fewer, more) = if targets.dim() <= sources.dim() { (targets, sources) } else { (sources, targets) };
    let has_normals = |points: Coords<'_>, dim: usize| {
        let square = |index: usize| (dim..2 * dim).map(|axis| points.axis(axis)[index].powi(2)).sum::<f64>();
        points.dim() >= 2 * dim && (0..points.len()).all(|index| (square(index) - 1.0).abs() < UNIT)
    };
    let is_shared = |index: usize| {
        (0..more.len())
            .any(|other| (0..fewer.dim()).all(|axis| more.axis(axis)[other] == fewer.axis(axis)[index]))
    };
    let by_normals = [3, 2].into_iter().find(|&dim| {
        dim <= fewer.dim() && has_normals(more, dim) && (fewer.dim() <= dim + 1 || has_normals(fewer, dim))
    });
    by_normals.or_else(|| {
        (fewer.dim() > 1
            && more.dim() == fewer.dim() + 1
            && !fewer.is_empty()
            && [0, fewer.len() / 3, fewer.len() - 1].into_iter().all(is_shared))
        .then_some(fewer.dim())
    })
}
