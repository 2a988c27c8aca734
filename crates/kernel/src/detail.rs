//! Fine detail in a kernel, which samples can miss. Not part of the stable interface.
//!
//! A *detail* is a connected place where the kernel has a kink, a jump, a pole or a steep bump. One that
//! stretches over much of both sides crosses the rows and the columns that a check samples. One that is
//! small on both sides, a *patch*, does not, so it has to be known. One that is small on one side, a *strip*,
//! may cross only harmless ones. A formula knows its details from its graph; a closure does not.

use ibf_trees::{Bounds, Coords, Points};

use crate::{Error, PerSide, Problem, Ranks, Side, timers};

/// A patch holds at most this share of each side's points. Anything larger meets several sampled rows.
const PATCH_SHARE: f64 = 0.25;
/// A detail is ignored if it changes entries by less than this share of the tolerance: a tenth of what a
/// butterfly allows to one level.
const NEGLIGIBLE: f64 = 0.01;
/// The points nearest to a peak that are looked at. With three, both sides of a jump usually have one.
const NEAREST: usize = 3;

/// What a kernel is asked.
#[derive(Clone, Debug)]
pub struct Query {
    /// The boxes around the points.
    pub region: PerSide<Bounds>,
    /// A change of the phase, in turns, that is too small to matter.
    pub negligible_phase: f64,
    /// The same for the amplitude.
    pub negligible_amplitude: f64,
}

/// A connected place where the kernel is not smooth, or only on a fine scale.
#[derive(Clone, Debug)]
pub struct Detail {
    /// The boxes around it.
    pub region: PerSide<Bounds>,
    /// A few pairs of places in it, where it is strongest.
    pub peaks: Vec<PerSide<Vec<f64>>>,
}

/// What a kernel answers.
#[derive(Clone, Debug, Default)]
pub struct Details {
    /// The details that it knows.
    pub found: Vec<Detail>,
    /// Whether it is smooth everywhere else.
    pub complete: bool,
}

impl Details {
    /// The answer of a kernel that is known to hide nothing.
    pub const NONE: Self = Self { found: Vec::new(), complete: true };

    /// Asks the kernel of `problem` for the details that matter at `tolerance`.
    pub fn of(problem: &Problem, tolerance: f64) -> Self {
        if problem.pairs() == 0.0 {
            return Self::NONE;
        }
        let sample = problem.sample(32);
        let amplitude = problem.typical_amplitude(sample.targets().coords(), sample.sources().coords());
        problem.details(Query {
            region: PerSide::from_fn(|side| problem.points(side).bounds()),
            negligible_phase: NEGLIGIBLE * tolerance / std::f64::consts::TAU,
            negligible_amplitude: if amplitude.is_finite() {
                NEGLIGIBLE * tolerance * amplitude
            } else {
                0.0
            },
        })
    }
}

impl Detail {
    /// The indices of the `points` of `side` at which an error in it would show first.
    fn witnesses(&self, side: Side, points: Coords<'_>, is_patch: bool) -> Vec<u32> {
        let (neighbours, mut witnesses) = (Neighbours::new(points), Vec::new());
        for peak in &self.peaks {
            witnesses.extend(neighbours.of(&peak[side], NEAREST, |_| true));
            if is_patch {
                // The tails of a pole are steepest just outside its patch.
                let outside = |index| !self.region[side].contains(points, index);
                witnesses.extend(neighbours.of(&peak[side], 1, outside));
            }
        }
        witnesses
    }
}

/// The boxes around a detail that is small on both sides. No method should interpolate across it.
pub type Patch = PerSide<Bounds>;

/// The details of a kernel, in terms of the points of a problem. Among ranks, all have the same patches, and each has the
/// witnesses that lie in its own share.
#[derive(Clone, Debug, Default)]
pub struct Suspects {
    /// The details that are small on both sides.
    pub patches: Vec<Patch>,
    /// For each side, the boxes around the details that are small on that side alone.
    pub strips: PerSide<Vec<Bounds>>,
    /// The indices of the points at which errors would show first.
    pub witnesses: PerSide<Vec<u32>>,
    /// Whether there may be others, which only more samples can find.
    pub more_may_hide: bool,
}

impl Suspects {
    /// Those of [`Details::of`].
    pub fn of(problem: &Problem, tolerance: f64) -> Self {
        let _timer = timers::start("plan: fine detail");
        Self::among(&Ranks::alone(), problem, Details::of(problem, tolerance))
            .expect("one rank exchanges nothing")
    }

    /// Those of this rank's `share`, from `details` that all ranks have.
    pub fn among(ranks: &Ranks<'_>, share: &Problem, details: Details) -> Result<Self, Error> {
        let mut suspects = Self { more_may_hide: !details.complete, ..Self::default() };
        details.found.into_iter().try_for_each(|detail| suspects.add(ranks, share, detail))?;
        Ok(suspects)
    }

    /// For each patch, the indices of its points.
    pub fn points_of_patches(&self, problem: &Problem) -> Vec<PerSide<Vec<u32>>> {
        let inside = |patch: &Patch, side: Side| {
            let points = problem.points(side).coords();
            (0..points.len() as u32).filter(|&index| patch[side].contains(points, index as usize)).collect()
        };
        self.patches.iter().map(|patch| PerSide::from_fn(|side| inside(patch, side))).collect()
    }

    /// The indices of the points of `side` that lie in its strips.
    pub(crate) fn points_of_strips(&self, problem: &Problem, side: Side) -> Vec<u32> {
        if self.strips[side].is_empty() {
            return Vec::new();
        }
        let points = problem.points(side).coords();
        let is_inside =
            |index: &u32| self.strips[side].iter().any(|strip| strip.contains(points, *index as usize));
        (0..points.len() as u32).filter(is_inside).collect()
    }

    /// Takes note of `detail`: its peaks get witnesses, and it becomes a patch or a strip if it is small.
    pub fn add(&mut self, ranks: &Ranks<'_>, share: &Problem, detail: Detail) -> Result<(), Error> {
        let small = is_small(ranks, share, &detail.region)?;
        let is_patch = small.targets && small.sources;
        for side in Side::BOTH {
            let pick = |points: &Points| detail.witnesses(side, points.coords(), is_patch);
            self.witnesses[side].extend(ranks.pick_again(
                share.points(side),
                pick(share.points(side)),
                &pick,
            )?);
            if small[side] && !is_patch {
                self.strips[side].push(detail.region[side].clone());
            }
        }
        self.patches.extend(is_patch.then_some(detail.region));
        // A long ridge may be so thin that most rows cross it between two sources.
        self.more_may_hide |= !small.targets && !small.sources;
        Ok(())
    }
}

/// Whether `region` holds few of the points of each side.
pub(crate) fn is_small(
    ranks: &Ranks<'_>,
    share: &Problem,
    region: &PerSide<Bounds>,
) -> Result<PerSide<bool>, Error> {
    PerSide::try_from_fn(|side| {
        let points = share.points(side).coords();
        let inside = (0..points.len()).filter(|&index| region[side].contains(points, index)).count();
        Ok(ranks.total(inside)? as f64 <= PATCH_SHARE * ranks.total(points.len())? as f64)
    })
}

/// Finds the points nearest to a place, with each axis measured against the extent of all points.
struct Neighbours<'a> {
    points: Coords<'a>,
    weights: Vec<f64>,
}

impl<'a> Neighbours<'a> {
    fn new(points: Coords<'a>) -> Self {
        let bounds = Bounds::of(points);
        let weight = |axis| 1.0 / bounds.half_width(axis).max(f64::MIN_POSITIVE);
        Self { points, weights: (0..points.dim()).map(weight).collect() }
    }

    /// The indices of the `count` points nearest to `place`, among those that are `allowed`.
    fn of(&self, place: &[f64], count: usize, allowed: impl Fn(usize) -> bool) -> Vec<u32> {
        let axes: Vec<&[f64]> = (0..place.len()).map(|axis| self.points.axis(axis)).collect();
        let mut nearest: Vec<(f64, u32)> = Vec::with_capacity(count + 1);
        for index in 0..self.points.len() {
            let along = |axis: usize| (axes[axis][index] - place[axis]).abs() * self.weights[axis];
            let distance: f64 = (0..axes.len()).map(along).sum();
            if (nearest.len() < count || distance < nearest[count - 1].0) && allowed(index) {
                nearest
                    .insert(nearest.partition_point(|other| other.0 <= distance), (distance, index as u32));
                nearest.truncate(count);
            }
        }
        nearest.into_iter().map(|(_, index)| index).collect()
    }
}
