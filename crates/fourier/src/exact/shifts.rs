//! A kernel that reads the points only through their differences, between two lattices with matching steps.

use ibf_kernel::{Factor, MAX_DIM, PerSide, Problem, Product, Side, Split, c64};

use super::sum::{Sum, real};
use crate::convolution::Convolution;
use crate::lattice::{Lattice, LatticeAxis};
use crate::sample::Sample;
use crate::tabulate::{largest, range};
use crate::tuning::{DEPENDENT_TO_ROUNDING, MAX_STEPS_OFF};

/// The ratio of the nudges along two axes, when they are taken at once. It is no slope that an edge is likely to have.
const ASLANT: f64 = std::f64::consts::E;

/// A small move of the values of one axis, from number `first` on.
struct Nudge {
    axis: usize,
    first: usize,
    by: f64,
}

pub(super) struct Shifts {
    /// The part of the kernel that depends on the differences.
    problem: Problem,
    /// The rest, if there is any.
    pub(super) one_sided: Option<Problem>,
    /// For each axis, how far a target must move to undo a move of a source by 1. `None` if the kernel ignores the axis.
    ratios: Vec<Option<f64>>,
    /// The coordinates beside the axes that it reads, which must be the same for all points.
    others: PerSide<Vec<usize>>,
}

/// The kernel at each shift.
pub(super) struct Tabulated {
    pub(super) kernel: Vec<c64>,
    /// A bound on the relative error, as a root mean square, that the points' distances from their cells cause.
    pub(super) error: f64,
    /// The root mean square over all pairs of cells.
    pub(super) typical: f64,
}

impl Shifts {
    /// `None` unless the kernel of `problem`, or that without its parts of one side, is a convolution between the `lattices`.
    pub(super) fn new(problem: &Problem, lattices: PerSide<&Lattice>) -> Option<Self> {
        Self::of_whole(problem.clone(), lattices).or_else(|| {
            let Split { one_sided, rest } = problem.split()?;
            Some(Self { one_sided: Some(one_sided), ..Self::of_whole(rest, lattices)? })
        })
    }

    fn of_whole(problem: Problem, lattices: PerSide<&Lattice>) -> Option<Self> {
        let forms = problem.structure().linear_forms?;
        if lattices.targets.axes.len() != lattices.sources.axes.len() {
            return None;
        }
        let mut ratios = Vec::new();
        for (target, source) in lattices.targets.axes.iter().zip(&lattices.sources.axes) {
            let multiples =
                forms.iter().map(|form| [form.targets[target.coordinate], form.sources[source.coordinate]]);
            let all: Vec<f64> =
                multiples.filter(|both| *both != [0.0; 2]).map(|[of_x, of_xi]| -of_xi / of_x).collect();
            let ratio = all.first().copied();
            let is_the_same = |other: &f64| (other / all[0] - 1.0).abs() <= DEPENDENT_TO_ROUNDING;
            let steps_match =
                |ratio: f64| (ratio * source.step() / target.step() - 1.0).abs() <= MAX_STEPS_OFF;
            if !all.iter().all(is_the_same) || !ratio.is_none_or(steps_match) {
                return None;
            }
            ratios.push(ratio);
        }
        let others = PerSide::from_fn(|side| {
            let is_axis = |coordinate| lattices[side].axes.iter().any(|axis| axis.coordinate == coordinate);
            let is_read = |coordinate: usize| forms.iter().any(|form| form[side][coordinate] != 0.0);
            (0..problem.points(side).dim())
                .filter(|&coordinate| !is_axis(coordinate) && is_read(coordinate))
                .collect()
        });
        Some(Self { problem, one_sided: None, ratios, others })
    }

    /// Whether the `lattices` are even, and the other coordinates that matter are the same throughout the `sample`.
    pub(super) fn may_fit(&self, lattices: PerSide<&Lattice>, sample: &Sample) -> bool {
        Side::BOTH.into_iter().all(|side| {
            let is_fixed =
                |&coordinate: &usize| range(sample.part.points(side).coords().axis(coordinate)) == 0.0;
            let mut axes = lattices[side].axes.iter().zip(&self.ratios);
            axes.all(|(axis, ratio)| ratio.is_none() || axis.offset <= MAX_STEPS_OFF)
                && self.others[side].iter().all(is_fixed)
        })
    }

    /// Tests every point, and evaluates the kernel. `None` if a point is far from its cell, or a value is not finite.
    pub(super) fn tabulate(&self, convolution: &Convolution, sample: &Sample) -> Option<Tabulated> {
        let lattices = &convolution.lattices;
        for side in Side::BOTH {
            for &coordinate in &self.others[side] {
                self.spread(side, &lattices[side], coordinate, None, sample)
                    .filter(|&spread| spread == 0.0)?;
            }
        }
        let kernel = convolution.kernel(&self.problem);
        let unit = largest(kernel.iter().map(c64::l1_norm)).size;
        let norm = |value: &dyn Fn(usize) -> c64| root_mean_square(lattices, |shift| value(shift) / unit);
        let (typical, mut error) = (norm(&|shift| kernel[shift]), 0.0);
        let mut nudges = Vec::new();
        for (axis, ratio) in
            self.ratios.iter().enumerate().filter_map(|(axis, ratio)| Some((axis, (*ratio)?)))
        {
            // Between equal axes, pairs in the same cell have no offset at all. A kernel may be singular there.
            let first = usize::from(ratio == 1.0 && self.are_equal(lattices, axis));
            nudges.push(Nudge { axis, first, by: self.reach(lattices, axis, ratio, sample)? });
        }
        // Offsets that are only rounding matter just where they decide a jump, and one nudge aslant finds all such places.
        let are_exact =
            Side::BOTH.into_iter().all(|side| lattices[side].axes.iter().all(LatticeAxis::is_exact));
        nudges
            .iter_mut()
            .zip(0..)
            .filter(|_| are_exact)
            .for_each(|(nudge, power)| nudge.by *= ASLANT.powi(power));
        // A smooth kernel changes alike on both sides of a shift, and one that jumps on just one.
        let signs = if self.problem.structure().is_smooth { &[1.0][..] } else { &[1.0, -1.0] };
        for (nudges, sign) in nudges
            .chunks(if are_exact { MAX_DIM } else { 1 })
            .flat_map(|nudges| signs.iter().map(move |sign| (nudges, sign)))
        {
            let mut nudged = convolution.without_cells();
            for &Nudge { axis, first, by } in nudges {
                nudged.nudge(Side::Targets, axis, first, sign * by);
                if first == 1 {
                    nudged.nudge(Side::Sources, axis, first, -sign * by);
                }
            }
            let nudged = nudged.kernel(&self.problem);
            error += norm(&|shift| nudged[shift] - kernel[shift]) / typical;
        }
        (error.is_finite() && (unit * typical).is_normal()).then_some(Tabulated {
            kernel,
            error,
            typical: unit * typical,
        })
    }

    /// How far the difference of any two points along `axis` can be from that at which the kernel is evaluated for them.
    fn reach(&self, lattices: &PerSide<Lattice>, axis: usize, ratio: f64, sample: &Sample) -> Option<f64> {
        let step = lattices.targets.axes[axis].step();
        let mut reach = 0.0;
        for (side, scale) in [(Side::Targets, 1.0), (Side::Sources, ratio)] {
            let (coordinate, values) =
                (lattices[side].axes[axis].coordinate, &lattices[side].axes[axis].values);
            let spread =
                self.spread(side, &lattices[side], coordinate, Some((axis, step / scale)), sample)?;
            let size = values.value(0).abs().max(values.value(values.len() - 1).abs());
            reach += scale.abs() * (spread + f64::EPSILON * size);
        }
        (reach <= MAX_STEPS_OFF * step.abs()).then_some(reach)
    }

    /// The range over all points of `side` of one `coordinate`, less so many steps for each cell along an axis.
    fn spread(
        &self,
        side: Side,
        lattice: &Lattice,
        coordinate: usize,
        steps: Option<(usize, f64)>,
        sample: &Sample,
    ) -> Option<f64> {
        let factors = PerSide { targets: Factor::coordinate(coordinate), sources: Factor::ONE };
        let (product, points) =
            ([Product { scale: c64::ONE, factors }], PerSide::from_fn(|side| self.problem.points(side)));
        let mut sum = Sum::new(&product, points.seen_from(side), Some(lattice), &sample.seen_from(side))?;
        sum.centre(Side::Targets, 0);
        let mut term = sum.terms.pop()?;
        steps.into_iter().for_each(|(axis, step)| term.weights.targets[axis] = (-step).into());
        Some(sum.extent(Side::Targets, &term, real)?.range())
    }

    /// Whether a target and a source in the same cell along `axis` have exactly the same coordinate there.
    fn are_equal(&self, lattices: &PerSide<Lattice>, axis: usize) -> bool {
        let is_listed = |side: Side| {
            let (points, lattice) = (self.problem.points(side), &lattices[side]);
            let (own, stride) = (&lattice.axes[axis], lattice.shape()[axis + 1..].iter().product::<usize>());
            points.axes().is_some_and(|axes| lattice.follows(axes) && axes[own.coordinate] == own.values)
                || points.coords().axis(own.coordinate).iter().enumerate().all(|(point, &value)| {
                    value == own.values.value(lattice.cell(point) / stride % own.values.len())
                })
        };
        let [targets, sources] = Side::BOTH.map(|side| lattices[side].axes[axis].values.values());
        targets.iter().zip(sources.iter()).all(|(x, xi)| x == xi) && Side::BOTH.into_iter().all(is_listed)
    }
}

/// Of a `value` for each shift, over all pairs of cells.
fn root_mean_square(lattices: &PerSide<Lattice>, value: impl Fn(usize) -> c64) -> f64 {
    let shares = |(targets, sources): (usize, usize)| -> Vec<f64> {
        let shifts = targets + sources - 1;
        let pairs = |shift: usize| (shift + 1).min(shifts - shift).min(targets).min(sources) as f64;
        (0..shifts).map(|shift| pairs(shift) / (targets as f64 * sources as f64)).collect()
    };
    let mut axes: Vec<Vec<f64>> =
        lattices.targets.shape().into_iter().zip(lattices.sources.shape()).map(shares).collect();
    let last = axes.pop().unwrap_or_default();
    let rows = axes.iter().fold(vec![1.0], |earlier, axis| {
        earlier.iter().flat_map(|share| axis.iter().map(move |along| share * along)).collect()
    });
    let of_row = |row: usize| {
        last.iter().zip(row * last.len()..).map(|(share, shift)| share * value(shift).norm_sqr()).sum::<f64>()
    };
    rows.iter().enumerate().map(|(row, share)| share * of_row(row)).sum::<f64>().sqrt()
}
