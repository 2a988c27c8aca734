//! Ways to divide a part of the matrix in two: at a rough spot, or around patches.
//!
//! A wing interpolates across the whole box around the points of its side, for each point of the other
//! side. So a patch *blocks* the targets if it reaches into their box and holds a source. One patch leads
//! to three tiles: all targets with the sources outside it, interpolated in `x`; the targets outside it
//! with the sources inside, interpolated in `ξ`; and the patch itself.

use ibf_cpu::sort;
use ibf_kernel::detail::Patch;
use ibf_kernel::{PerSide, Problem, Side};
use ibf_trees::{Bounds, Coords};

use super::rough::Spot;
use crate::MAX_INTERPOLATED_DIM;
use crate::tuning::tiling::OFF_CENTRE;

/// The points of one side in two parts, neither empty, as ascending places.
pub(crate) struct Cut {
    pub(crate) side: Side,
    pub(crate) rule: Rule,
    pub(super) parts: [Vec<u32>; 2],
}

/// Which points go into the first part.
#[derive(Clone)]
#[cfg_attr(feature = "ranks", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Rule {
    Below { axis: usize, place: f64 },
    Above { axis: usize, place: f64 },
    Outside(#[cfg_attr(feature = "ranks", serde(with = "crate::distributed::wire::all_bounds"))] Vec<Bounds>),
}

impl Rule {
    pub(crate) fn holds(&self, points: Coords<'_>, index: usize) -> bool {
        match self {
            Self::Below { axis, place } => points.axis(*axis)[index] < *place,
            Self::Above { axis, place } => points.axis(*axis)[index] > *place,
            Self::Outside(boxes) => !boxes.iter().any(|bounds| bounds.contains(points, index)),
        }
    }
}

impl Cut {
    /// The points for which `rule` holds, and the others; `None` if that divides nothing.
    fn by(part: &Problem, side: Side, rule: Rule) -> Option<Self> {
        let points = part.points(side).coords();
        let (first, second): (Vec<u32>, Vec<u32>) =
            (0..points.len() as u32).partition(|&place| rule.holds(points, place as usize));
        (!first.is_empty() && !second.is_empty()).then_some(Self { side, rule, parts: [first, second] })
    }

    /// The cut through one of `spots`, or towards it if it is near an end. The side with more points is taken.
    pub(super) fn at_spot(part: &Problem, spots: &[(Side, Spot)]) -> Option<Self> {
        let through = |&(side, Spot { axis, point, .. }): &(Side, Spot)| {
            let bounds = Bounds::of(part.points(side).coords());
            let reach = OFF_CENTRE * bounds.half_width(axis);
            let place = point[axis].clamp(bounds.centre(axis) - reach, bounds.centre(axis) + reach);
            Self::by(part, side, Rule::Below { axis, place })
        };
        spots.iter().rev().filter_map(through).max_by_key(|cut| part.points(cut.side).len())
    }
}

/// The patches that bear on one part of the matrix.
pub(super) struct Obstacles<'a> {
    part: &'a Problem,
    patches: Vec<&'a Patch>,
}

impl<'a> Obstacles<'a> {
    /// Keeps the `patches` that reach into `part`. One that holds all of it is no longer small there, and
    /// is left to the probes.
    pub(super) fn new(part: &'a Problem, patches: &'a [Patch]) -> Self {
        if patches.is_empty() {
            return Self { part, patches: Vec::new() };
        }
        let boxes = PerSide::from_fn(|side| Bounds::of(part.points(side).coords()));
        let on_both = |patch: &Patch, test: fn(&Bounds, &Bounds) -> bool| {
            Side::BOTH.into_iter().all(|side| test(&patch[side], &boxes[side]))
        };
        let patches =
            patches.iter().filter(|patch| on_both(patch, overlaps) && !on_both(patch, Bounds::encloses));
        Self { part, patches: patches.collect() }
    }

    /// The boxes of the patches on `side`.
    pub(super) fn boxes(&self, side: Side) -> Vec<Bounds> {
        self.patches.iter().map(|patch| patch[side].clone()).collect()
    }

    /// Whether a wing on `side` would interpolate across a patch.
    pub(super) fn block(&self, side: Side) -> bool {
        let others = self.part.points(side.other()).len();
        !self.patches.is_empty() && (0..others).any(|index| self.hold(side.other(), index))
    }

    /// A cut that frees much of the part from the patches that block `side`.
    pub(super) fn cut_to_open(&self, side: Side) -> Option<Cut> {
        // Without the points of one side that lie in patches, the other side can be interpolated.
        let take_out = |from: Side| Cut::by(self.part, from, Rule::Outside(self.boxes(from)));
        let other_can_be_interpolated = self.part.points(side.other()).dim() <= MAX_INTERPOLATED_DIM;
        take_out(side.other())
            .or_else(|| other_can_be_interpolated.then(|| take_out(side)).flatten())
            .or_else(|| self.cut_along_a_face(side))
            .or_else(|| self.cut_along_a_face(side.other()))
    }

    /// Whether point `index` of `side` lies in a patch.
    fn hold(&self, side: Side, index: usize) -> bool {
        let points = self.part.points(side).coords();
        self.patches.iter().any(|patch| patch[side].contains(points, index))
    }

    /// Cuts off the points of `side` that lie beyond one face of a patch, choosing the most even cut.
    fn cut_along_a_face(&self, side: Side) -> Option<Cut> {
        let mut cuts = Vec::new();
        for bounds in self.patches.iter().map(|patch| &patch[side]) {
            for axis in 0..bounds.dim() {
                cuts.extend(Cut::by(self.part, side, Rule::Below { axis, place: bounds.lower()[axis] }));
                cuts.extend(Cut::by(self.part, side, Rule::Above { axis, place: bounds.upper()[axis] }));
            }
            sort::by_key(&mut cuts, |cut| cut.parts[0].len().abs_diff(cut.parts[1].len()) as f64);
            cuts.truncate(1);
        }
        cuts.pop()
    }
}

fn overlaps(a: &Bounds, b: &Bounds) -> bool {
    (0..a.dim()).all(|axis| a.lower()[axis] <= b.upper()[axis] && b.lower()[axis] <= a.upper()[axis])
}

#[cfg(test)]
mod tests {
    use ibf_workloads::{dot, erased, grid};

    use super::*;

    #[test]
    fn one_patch_leads_to_three_tiles() {
        let whole =
            Problem::new(erased::phase(dot), grid(&[(0.0, 9.0, 10)]), grid(&[(0.0, 9.0, 10)])).unwrap();
        let bounds = |low: f64, high: f64| Bounds::new(vec![low], vec![high]).unwrap();
        let patches = [PerSide { targets: bounds(1.5, 3.5), sources: bounds(5.5, 7.5) }];
        let blocked = |part: &Problem| Side::BOTH.map(|side| Obstacles::new(part, &patches).block(side));
        let divided = |part: &Problem| {
            let cut = Obstacles::new(part, &patches).cut_to_open(Side::Targets).unwrap();
            cut.parts.map(|places| part.select(cut.side, &places))
        };
        let [large, strip] = divided(&whole);
        let [thin, patch] = divided(&strip);
        assert_eq!(
            [&whole, &large, &thin, &patch].map(blocked),
            [[true; 2], [false, true], [true, false], [false; 2]]
        );
        assert_eq!([&large, &thin, &patch].map(Problem::pairs), [80.0, 16.0, 4.0]);
        // If the thin tile cannot be interpolated in its sources, its targets are cut beside the patch.
        assert_eq!(divided(&thin).each_ref().map(blocked), [[false; 2]; 2]);
    }
}
