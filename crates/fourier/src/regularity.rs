//! Tests every point of a lattice against the kernel. A form is found on a sample, which says nothing of the others.

use std::f64::consts::TAU;

use ibf_cpu::sort;
use ibf_kernel::{PerSide, Problem, Side, c64, norm, stratified};

use crate::convolution::{Convolution, entries};
use crate::lattice::{Lattice, LatticeAxis};
use crate::odd::{Blame, Verdict};
use crate::sample::Aim;
use crate::tabulate::largest;
use crate::tuning::*;

/// For a form that reads all but the modes at the true points. Its `lattice` has the targets of `problem`, whose `entry` it gives.
/// Along each axis, the phase changes by a range of `turns_per_cell`.
pub(crate) fn of_modes(
    problem: &Problem,
    lattice: &Lattice,
    turns_per_cell: &[f64],
    entry: &dyn Fn(PerSide<usize>) -> c64,
    aim: &Aim,
) -> Verdict {
    let inexact = lattice.axes.iter().zip(turns_per_cell).filter(|(axis, _)| !axis.is_exact());
    if TAU * inexact.map(|(axis, turns)| axis.offset * turns).sum::<f64>() <= OFFSET_ERROR_SHARE * aim.goal
        && lattice.holds(problem.targets())
    {
        return Verdict::Regular;
    }
    let partners = stratified(problem.sources().len(), PARTNERS_IN_NUFFT, aim.seed);
    let sources = problem.sources().coords().select(&partners);
    let (mut misses, mut size) = (Vec::new(), 0f64);
    for (first, targets) in problem.targets().coords().chunks(CHUNK) {
        let truth = entries(problem, PerSide { targets, sources: sources.view() });
        size = size.hypot(norm::l2(&truth));
        for (point, truth) in truth.chunks(partners.len()).enumerate() {
            let miss = |(&partner, truth): (&u32, &c64)| {
                (entry(PerSide { targets: first + point, sources: partner as usize }) - truth).l1_norm()
            };
            misses.push(partners.iter().zip(truth).map(miss).sum::<f64>() / partners.len() as f64);
        }
    }
    let typical = (size / ((misses.len() * partners.len()) as f64).sqrt()).max(f64::MIN_POSITIVE);
    let mut blame = Blame::new(problem.shape(), aim);
    misses
        .iter()
        .zip(0..)
        .for_each(|(miss, point)| blame.add(Side::Targets, point, None, (miss / typical).powi(2)));
    blame.verdict()
}

/// For a `convolution` with this `kernel` at its shifts. If the problem's own `may_jump`, each point is also tested
/// wherever rounding decides on which side of a jump a pair lies, and those farthest from their cells with all partners.
pub(crate) fn of_convolution(
    problem: &Problem,
    convolution: &Convolution,
    kernel: &[c64],
    may_jump: bool,
    aim: &Aim,
) -> Verdict {
    let mut test = Test::new(problem, convolution, kernel, aim);
    for side in Side::BOTH {
        let partners = stratified(problem.points(side.other()).len(), PARTNERS_IN_CONVOLUTION, aim.seed);
        let all: Vec<u32> = (0..problem.points(side).len() as u32).collect();
        all.chunks(CHUNK).for_each(|points| test.block(side, points, &partners));
    }
    // In a narrow kernel, most points have not met a partner that matters to them.
    for side in Side::BOTH {
        let unseen = test.unseen(side);
        if !unseen.is_empty() {
            test.at_shifts(side, &unseen, &test.telling_shifts());
        }
    }
    // Beside empty cells, such as those of odd points, a point may have lost those partners and kept others.
    for side in Side::BOTH {
        let unseen = test.unseen(side);
        if unseen.len() <= max_odd_points(problem.points(side).len()) {
            test.with_all_partners(side, &unseen);
        }
    }
    if may_jump && !test.blame.is_hopeless() {
        let ties = test.ties();
        test.at_shifts(Side::Targets, &(0..problem.targets().len() as u32).collect::<Vec<_>>(), &ties);
        // If a pair has been carried across a jump, it is first one of theirs.
        for side in Side::BOTH {
            let points = convolution.lattices[side].farthest_off(problem.points(side), FARTHEST_OFF);
            test.with_all_partners(side, &points);
        }
    }
    // A point whose cell meets nothing cannot be tested there. Among values out of order, it may really be anywhere.
    let untested = PerSide::from_fn(|side| {
        let is_in_order = convolution.lattices[side].axes.iter().all(LatticeAxis::is_in_order);
        if is_in_order { Vec::new() } else { test.unseen(side) }
    });
    match test.blame.verdict() {
        Verdict::Regular if untested != PerSide::default() => Verdict::Odd(untested),
        verdict => verdict,
    }
}

/// That of a convolution. A *shift* is a place in its kernel.
struct Test<'a> {
    problem: &'a Problem,
    convolution: &'a Convolution,
    kernel: &'a [c64],
    /// The number of shifts along each axis.
    shifts: Vec<usize>,
    /// The shift of a pair is the sum of these for its two points.
    parts: PerSide<Vec<usize>>,
    /// The inverse of the root mean square of the kernel, by which squares stay in range.
    scale: f64,
    /// Whether a point has been tested at an entry of some size.
    is_seen: PerSide<Vec<bool>>,
    blame: Blame,
}

impl<'a> Test<'a> {
    fn new(problem: &'a Problem, convolution: &'a Convolution, kernel: &'a [c64], aim: &Aim) -> Self {
        let shifts = convolution.shifts();
        let parts = PerSide::from_fn(|side| {
            let lattice = &convolution.lattices[side];
            let of_cells =
                lattice.shape().into_iter().zip(&shifts).fold(vec![0], |earlier, (len, shifts)| {
                    let along = move |index| if side == Side::Targets { index } else { len - 1 - index };
                    earlier
                        .iter()
                        .flat_map(|part| (0..len).map(move |index| part * shifts + along(index)))
                        .collect()
                });
            (0..problem.points(side).len()).map(|point| of_cells[lattice.cell(point)]).collect()
        });
        let typical = norm::l2(kernel) / (kernel.len() as f64).sqrt();
        let scale = if typical >= f64::MIN_POSITIVE { typical.recip() } else { 1.0 };
        let (is_seen, blame) =
            (problem.shape().map(|len| vec![false; len]), Blame::new(problem.shape(), aim));
        Self { problem, convolution, kernel, shifts, parts, scale, is_seen, blame }
    }

    /// The points of `side` that have not been tested at an entry of some size.
    fn unseen(&self, side: Side) -> Vec<u32> {
        (0..).zip(&self.is_seen[side]).filter(|(_, is_seen)| !**is_seen).map(|(point, _)| point).collect()
    }

    /// Compares the kernel with the convolution, between `points` of `side` and their `partners`.
    fn block(&mut self, side: Side, points: &[u32], partners: &[u32]) {
        if self.blame.is_hopeless() || points.is_empty() || partners.is_empty() {
            return;
        }
        let indices = PerSide { targets: points, sources: partners }.seen_from(side);
        let coords = PerSide::from_fn(|side| self.problem.points(side).coords().select(indices[side]));
        let truth = entries(self.problem, PerSide::from_fn(|side| coords[side].view()));
        let strides = PerSide { targets: indices.sources.len(), sources: 1 }.seen_from(side);
        for (row, &point) in points.iter().enumerate() {
            let own = self.parts[side][point as usize];
            let expected =
                |partner: u32| self.kernel[own + self.parts[side.other()][partner as usize]] * self.scale;
            let size: f64 = partners.iter().map(|&partner| expected(partner).norm_sqr()).sum();
            let faint = FAINT * partners.len() as f64;
            self.is_seen[side][point as usize] |= size >= faint;
            for (column, &partner) in partners.iter().enumerate() {
                let truth = truth[row * strides.targets + column * strides.sources] * self.scale;
                self.blame.add(
                    side,
                    point,
                    Some(partner),
                    (truth - expected(partner)).norm_sqr() / size.max(faint),
                );
                self.is_seen[side.other()][partner as usize] |= expected(partner).norm_sqr() >= 1.0;
            }
        }
    }

    fn with_all_partners(&mut self, side: Side, points: &[u32]) {
        if !points.is_empty() {
            let all: Vec<u32> = (0..self.problem.points(side.other()).len() as u32).collect();
            all.chunks(CHUNK).for_each(|partners| self.block(side, points, partners));
        }
    }

    /// Tests each of `points` of `side` against the partners at these `shifts` from it, or as near as there are any.
    fn at_shifts(&mut self, side: Side, points: &[u32], shifts: &[usize]) {
        if shifts.is_empty() {
            return;
        }
        let lattices = self.convolution.lattices.each_ref().seen_from(side);
        let shapes = lattices.map(Lattice::shape);
        // An empty cell stands for the point of the next that has one.
        let mut point_in = vec![None; lattices.sources.len()];
        (0..self.problem.points(side.other()).len())
            .for_each(|point| point_in[lattices.sources.cell(point)] = Some(point as u32));
        (1..point_in.len()).rev().for_each(|cell| point_in[cell - 1] = point_in[cell - 1].or(point_in[cell]));
        for points in points.chunks(NEAR_BLOCK) {
            let partner = |point: u32, mut shift: usize| {
                let (mut own, mut cell, mut stride) = (lattices.targets.cell(point as usize), 0, 1);
                for (axis, &count) in self.shifts.iter().enumerate().rev() {
                    let (here, there) = (shapes.targets[axis], shapes.sources[axis]);
                    let apart = if side == Side::Targets { shift % count } else { count - 1 - shift % count };
                    cell += stride * (own % here + there - 1).saturating_sub(apart).min(there - 1);
                    (own, shift, stride) = (own / here, shift / count, stride * there);
                }
                point_in[cell]
            };
            let pairs = points.iter().flat_map(|&point| shifts.iter().map(move |&shift| (point, shift)));
            let mut partners: Vec<u32> = pairs.filter_map(|(point, shift)| partner(point, shift)).collect();
            sort::indices(&mut partners);
            partners.dedup();
            self.block(side, points, &partners);
        }
    }

    /// Where the kernel is largest; and along an axis that is not exactly even, where it is steepest.
    fn telling_shifts(&self) -> Vec<usize> {
        let size = |value: c64| (value * self.scale).norm_sqr();
        let mut shifts = vec![largest(self.kernel.iter().copied().map(size)).index];
        for axis in 0..self.shifts.len() {
            if Side::BOTH.into_iter().any(|side| !self.convolution.lattices[side].axes[axis].is_exact()) {
                let next = &self.kernel[self.shifts[axis + 1..].iter().product()..];
                let steepest =
                    largest(self.kernel.iter().zip(next).map(|(value, next)| size(next - value))).index;
                shifts.extend([steepest, steepest + self.kernel.len() - next.len()]);
            }
        }
        shifts
    }

    /// Some of the shifts at which the last digit of a coordinate matters, as on the very edge of a mask.
    fn ties(&self) -> Vec<usize> {
        let lattices = &self.convolution.lattices;
        let rounding = |number: usize| {
            let both = Side::BOTH.map(|side| &lattices[side].axes[number].values);
            let ends = both.iter().flat_map(|axis| [axis.value(0).abs(), axis.value(axis.len() - 1).abs()]);
            // Each axis moves by another amount, so that the move does not run along the edge of a mask.
            largest(ends).size * f64::EPSILON * 8f64.powi(number as i32 + 1)
        };
        let nudged = [1.0, -1.0].map(|sign| {
            let mut nudged = self.convolution.without_cells();
            (0..self.shifts.len())
                .for_each(|axis| nudged.nudge(Side::Targets, axis, 0, sign * rounding(axis)));
            nudged.kernel(self.problem)
        });
        let matters = |shift: &usize| {
            let change = ((nudged[0][*shift] - nudged[1][*shift]) * self.scale).norm_sqr();
            change > self.blame.allowed() * self.kernel.len() as f64
        };
        let ties: Vec<usize> = (0..self.kernel.len()).filter(matters).collect();
        ties.iter().copied().step_by(ties.len().div_ceil(MAX_TIES).max(1)).collect()
    }
}
