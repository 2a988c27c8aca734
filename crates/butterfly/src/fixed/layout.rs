//! Which axes the paper's two trees halve, so that every box pair makes about one cycle.

use ibf_kernel::{PerSide, Problem, Side};
use ibf_trees::{Bounds, DyadicTree};

use crate::MAX_INTERPOLATED_DIM;
use crate::occupancy::Occupancy;
use crate::survey::Survey;
use crate::tuning::paper::*;

/// A level of each tree, counted in halvings from its root.
pub(super) type Levels = PerSide<usize>;

pub(super) struct Layout<'a> {
    problem: &'a Problem,
    /// Whether each side is interpolated, or only clustered.
    interpolated: PerSide<bool>,
    pub(super) roots: PerSide<Bounds>,
    pub(super) occupancy: PerSide<Occupancy>,
    couplings: Vec<Coupling>,
    /// The axis that each level of each tree halves.
    pub(super) splits: PerSide<Vec<usize>>,
}

/// An axis of each side, with how often the two must be halved between them to leave one cycle.
struct Coupling {
    axes: PerSide<usize>,
    halvings: f64,
}

/// A root for the tree of the sources, each axis of which is halved at least `depth` times.
#[derive(Clone, Debug)]
pub(super) struct SourceBox {
    pub(super) root: Bounds,
    pub(super) depth: u32,
}

impl<'a> Layout<'a> {
    /// The trees down to the level where interpolation starts. `None` if the phase has no structure.
    pub(super) fn new(
        problem: &'a Problem,
        interpolated: PerSide<bool>,
        source_box: Option<&SourceBox>,
    ) -> Option<Self> {
        let tight = PerSide::from_fn(|side| Bounds::of(problem.points(side).coords()));
        let given = PerSide { targets: None, sources: source_box };
        let mut roots =
            PerSide::from_fn(|side| given[side].map_or(&tight[side], |given| &given.root).clone());
        let first_splits = |side: Side| match given[side] {
            _ if !interpolated[side] => Vec::new(),
            Some(SourceBox { root, depth }) => (0..*depth).flat_map(|_| 0..root.dim()).collect(),
            None => axes_across_zero(&tight[side]),
        };
        let mut layout = Self {
            problem,
            interpolated,
            occupancy: PerSide::from_fn(|side| Occupancy::new(problem.points(side).coords(), &roots[side])),
            couplings: couplings(problem, &tight)?,
            splits: PerSide::from_fn(first_splits),
            roots: tight,
        };
        layout.widen(roots.clone());
        layout.split_to_start()?;

        // Now that the depths are known, the roots grow a little so that zero is the edge of a box.
        for side in Side::BOTH.into_iter().filter(|&side| interpolated[side] && given[side].is_none()) {
            for (axis, depth) in layout.depths(side, layout.splits[side].len()).into_iter().enumerate() {
                roots[side] = roots[side].clone().anchored(axis, 0.0, depth);
            }
        }
        layout.widen(roots);
        layout.split_to_start()?;
        let start = layout.deepest();
        let box_pairs =
            layout.boxes(Side::Targets, start.targets) * layout.boxes(Side::Sources, start.sources);
        (box_pairs <= MOST_BOX_PAIRS * problem.pairs()).then_some(layout)
    }

    /// The last level that each tree has so far.
    pub(super) fn deepest(&self) -> Levels {
        PerSide::from_fn(|side| self.splits[side].len())
    }

    /// Grows the tree of `side` from `start` on, while the other is walked back towards its root.
    /// Returns the levels at each step.
    pub(super) fn grow(&mut self, side: Side, start: Levels) -> Option<Vec<Levels>> {
        let mut path = vec![start];
        let mut levels = start;
        while levels[side.other()] > 0 && !self.at_leaves(side, levels[side]) {
            let before_merge = levels;
            levels[side.other()] -= 1;
            while let Some(axes) = self.worst(levels) {
                // Only the last of several splits comes with the merge.
                if levels[side] > before_merge[side] {
                    let mut unmerged = levels;
                    unmerged[side.other()] = before_merge[side.other()];
                    path.push(unmerged);
                }
                self.split(side, axes[side])?;
                levels[side] += 1;
            }
            path.push(levels);
        }
        Some(path)
    }

    /// Takes larger `roots`, which need more halvings.
    fn widen(&mut self, roots: PerSide<Bounds>) {
        for Coupling { axes, halvings } in &mut self.couplings {
            for side in Side::BOTH.into_iter().filter(|&side| self.roots[side].half_width(axes[side]) > 0.0) {
                *halvings +=
                    (roots[side].half_width(axes[side]) / self.roots[side].half_width(axes[side])).log2();
            }
        }
        self.roots = roots;
    }

    /// Splits until no box pair has too many cycles: both sides evenly, or a clustered side first.
    fn split_to_start(&mut self) -> Option<()> {
        while let Some(axes) = self.worst(self.deepest()) {
            let levels = self.deepest();
            let depth = |side| self.depths(side, levels[side])[axes[side]];
            let shallower =
                if depth(Side::Targets) > depth(Side::Sources) { Side::Sources } else { Side::Targets };
            let side = match Side::BOTH.into_iter().find(|&side| !self.interpolated[side]) {
                Some(clustered) if self.at_leaves(clustered, levels[clustered]) => clustered.other(),
                Some(clustered) => clustered,
                None => shallower,
            };
            self.split(side, axes[side])?;
        }
        Some(())
    }

    /// `None` if the tree is as deep as it can be.
    fn split(&mut self, side: Side, axis: usize) -> Option<()> {
        (self.splits[side].len() < DyadicTree::MAX_DEPTH).then(|| self.splits[side].push(axis))
    }

    /// The pair of axes with the most cycles at `levels`, if it has too many.
    fn worst(&self, levels: Levels) -> Option<PerSide<usize>> {
        let depths = PerSide::from_fn(|side| self.depths(side, levels[side]));
        let missing = |Coupling { axes, halvings }: &Coupling| {
            halvings - f64::from(depths.targets[axes.targets] + depths.sources[axes.sources])
        };
        // Reversed, so that the first of equals is taken.
        let too_coarse = self.couplings.iter().rev().filter(|coupling| missing(coupling) > 0.0);
        too_coarse.max_by(|a, b| missing(a).total_cmp(&missing(b))).map(|coupling| coupling.axes)
    }

    /// How often each axis has been halved on `level`.
    fn depths(&self, side: Side, level: usize) -> Vec<u32> {
        let mut depths = vec![0; self.roots[side].dim()];
        self.splits[side][..level].iter().for_each(|&axis| depths[axis] += 1);
        depths
    }

    fn boxes(&mut self, side: Side, level: usize) -> f64 {
        let depths = self.depths(side, level);
        self.occupancy[side].boxes(&depths)
    }

    fn at_leaves(&mut self, side: Side, level: usize) -> bool {
        let points = self.problem.points(side);
        let per_leaf = LEAF_ROOM * LEAF.powi(points.dim().min(MAX_INTERPOLATED_DIM) as i32);
        points.len() as f64 <= per_leaf * self.boxes(side, level)
    }
}

/// The axes that must be halved once, at zero, where a kernel may have a kink.
fn axes_across_zero(bounds: &Bounds) -> Vec<usize> {
    (0..bounds.dim()).filter(|&axis| bounds.lower()[axis] < 0.0 && bounds.upper()[axis] > 0.0).collect()
}

/// The coupling of every pair of axes within `bounds`; `None` if the phase is noise.
fn couplings(problem: &Problem, bounds: &PerSide<Bounds>) -> Option<Vec<Coupling>> {
    let survey = Survey::new(problem, &sample(problem, SURVEYED), bounds);
    let rounding = ROUNDING_CYCLES * problem.rounding_floor().ok()?;
    let mut couplings = Vec::new();
    for targets in 0..bounds.targets.dim() {
        for sources in 0..bounds.sources.dim() {
            let axes = PerSide { targets, sources };
            let cycles = survey.cycles(axes, STEP);
            // Up to one cycle would do no harm even as noise.
            if survey.cycles(axes, FINE_STEP).typical > NOISE_GROWTH * cycles.typical + rounding + 1.0 {
                return None;
            }
            let halvings = (cycles.typical / TYPICAL_CYCLES).max(cycles.most / MOST_CYCLES).log2();
            couplings.push(Coupling { axes, halvings });
        }
    }
    Some(couplings)
}

/// About `count` points of each side, always the same ones, drawn independently of the other side's.
pub(super) fn sample(problem: &Problem, count: usize) -> PerSide<Vec<u32>> {
    let seeds = PerSide { targets: 0, sources: u64::MAX };
    PerSide::from_fn(|side| problem.representatives(side, count, seeds[side]))
}

#[cfg(test)]
mod tests {
    use ibf_workloads::standard;

    use super::*;

    #[test]
    fn the_fourier_transform_gets_the_papers_trees() {
        // With N = 2¹⁰, box widths multiply to 1 on any two levels that add up to 10.
        let problem = standard::nufft(1024, 1).problem;
        let mut layout = Layout::new(&problem, PerSide { targets: true, sources: true }, None).unwrap();
        let path = layout.grow(Side::Targets, layout.deepest()).unwrap();
        let levels: Vec<_> = path.iter().map(|levels| (levels.targets, levels.sources)).collect();
        assert_eq!(levels, [(5, 5), (6, 4), (7, 3)]);
    }
}
