//! Cuts the matrix into tiles until each can be interpolated on one side, or is cheaper to sum.

use ibf_kernel::{Control, Error, Problem, Side};

use super::attempt::{Attempt, Settings, attempt};
use crate::cost::Seconds;
use crate::schedule::slot;
use crate::{CostModel, MAX_INTERPOLATED_DIM, Tile, TileSize};

/// The most tiles that are examined.
const EFFORT: usize = 160;
/// Cutting a tile repeats some work, so it must promise this much.
const GAIN: f64 = 2.5;

pub(crate) struct Tiling<'a> {
    pub(crate) settings: Settings<'a>,
    pub(crate) control: &'a Control,
    /// The targets and the sources that failed a check.
    pub(crate) witnesses: &'a [Vec<u32>; 2],
    /// How often the operator will be applied.
    pub(crate) applies: f64,
    pub(crate) examined: usize,
}

impl Tiling<'_> {
    pub(crate) fn run(&mut self, problem: &Problem) -> Result<Vec<Tile>, Error> {
        let all =
            [problem.targets(), problem.sources()].map(|points| (0..points.len() as u32).collect::<Vec<_>>());
        // A rough tile takes several times as long to examine as a smooth one.
        let effort = (self.spare_time(problem) / 10.0).clamp(1.0, EFFORT as f64) as usize;
        if all.iter().any(Vec::is_empty) { Ok(Vec::new()) } else { Ok(self.plan(problem, all, effort)?.0) }
    }

    /// The time of all direct applies, in units of the time to plan.
    fn spare_time(&self, problem: &Problem) -> f64 {
        let size = TileSize::new(problem, problem.targets().len(), problem.sources().len());
        self.applies * Seconds::DOUBLE.direct(&size) / planning_seconds(problem)
    }

    /// The tiles for `problem`, which is the part of the whole at the ascending `indices`, and their
    /// cost. Stops examining tiles when `limit` have been.
    fn plan(
        &mut self,
        problem: &Problem,
        indices: [Vec<u32>; 2],
        limit: usize,
    ) -> Result<(Vec<Tile>, f64), Error> {
        let size = TileSize::new(problem, indices[0].len(), indices[1].len());
        // A butterfly must also pay for the two vectors of its check.
        let direct = self.settings.costs.direct(&size) * self.applies / (self.applies + 2.0);
        let mut best = (None, direct);
        let mut attempts: Vec<(Side, Attempt)> = Vec::new();
        if self.examined < limit && self.spare_time(problem) > 2.0 {
            self.control.report("planning", self.examined as f64 / (self.examined + 4) as f64)?;
            self.examined += 1;
            for side in sides(problem) {
                let view = if side == Side::Targets { problem.clone() } else { problem.adjoint() };
                let [own, other] = [side, side.other()].map(|side| {
                    let local =
                        |index| indices[slot(side)].binary_search(index).ok().map(|place| place as u32);
                    self.witnesses[slot(side)].iter().filter_map(local).collect::<Vec<_>>()
                });
                let Some(mut attempt) = attempt(&view, [&own, &other], best.1, &mut self.settings) else {
                    continue;
                };
                if let Some((wing, cost, mut orders)) = attempt.found.take() {
                    let mut wings = [Some(wing), None];
                    if side == Side::Sources {
                        orders.reverse();
                        wings.reverse();
                    }
                    orders.iter_mut().zip(&indices).for_each(|(order, indices)| {
                        order.iter_mut().for_each(|place| *place = indices[*place as usize])
                    });
                    best = (Some(vec![Tile { indices: orders, wings }]), cost);
                }
                // The other side is tried when this one is poor, and there is time for it.
                let (rough, slow) = (best.1 >= 1.5 * attempt.if_smooth, best.1 >= direct / 6.0);
                attempts.push((side, attempt));
                if !(rough || slow) || self.spare_time(problem) < 6.0 {
                    break;
                }
            }
        }
        let promising = attempts.iter().any(|(_, attempt)| GAIN * attempt.if_smooth < best.1);
        if let Some((side, parts)) = cut(problem, &attempts).filter(|_| promising) {
            let (mut tiles, mut cost) = (Vec::new(), 0.0);
            for (number, part) in parts.iter().enumerate() {
                let mut indices = indices.clone();
                indices[slot(side)] = part.iter().map(|&place| indices[slot(side)][place as usize]).collect();
                let limit = if number == 0 { self.examined.midpoint(limit) } else { limit };
                let (more, more_cost) = self.plan(&problem.select(side, part), indices, limit)?;
                tiles.extend(more);
                cost += more_cost;
            }
            if cost < 0.9 * best.1 {
                best = (Some(tiles), cost);
            }
        }
        Ok((best.0.unwrap_or_else(|| vec![Tile::direct(indices)]), best.1))
    }
}

/// Roughly the time to plan and check one tile.
fn planning_seconds(problem: &Problem) -> f64 {
    let dim = problem.targets().dim().min(problem.sources().dim()) as f64;
    let direct = |pairs: f64| pairs * Seconds::DOUBLE.direct(&TileSize::new(problem, 1, 1));
    direct(3e6 * dim * dim)
        + (problem.targets().len() + problem.sources().len()) as f64 * (1e-7 + direct(40.0))
}

/// The sides that can be interpolated, the more promising first.
fn sides(problem: &Problem) -> Vec<Side> {
    let (x, xi) = (problem.targets(), problem.sources());
    // A grid is reached axis by axis. Otherwise the targets are better, since kernels hoist their work.
    let sources_first = xi.dim() < x.dim()
        || (xi.dim() == x.dim() && xi.dim() > 1 && xi.axes().is_some() && x.axes().is_none());
    let order = if sources_first { [Side::Sources, Side::Targets] } else { [Side::Targets, Side::Sources] };
    order.into_iter().filter(|&side| problem.points(side).dim() <= MAX_INTERPOLATED_DIM).collect()
}

/// Two parts of one side, cut at a rough spot, or towards it if it is near an end. The part without
/// the spot comes first.
fn cut(problem: &Problem, attempts: &[(Side, Attempt)]) -> Option<(Side, [Vec<u32>; 2])> {
    let candidates = attempts.iter().filter_map(|(side, attempt)| {
        let spot = attempt.spot?;
        let (centre, half, value) =
            (attempt.root.centre(spot.axis), attempt.root.half_width(spot.axis), spot.point[spot.axis]);
        let (place, values) = (
            value.clamp(centre - 0.5 * half, centre + 0.5 * half),
            problem.points(*side).coords().axis(spot.axis),
        );
        let parts: (Vec<u32>, Vec<u32>) =
            (0..values.len() as u32).partition(|&index| (values[index as usize] < place) == (value > place));
        (!parts.0.is_empty() && !parts.1.is_empty()).then(|| (*side, <[_; 2]>::from(parts)))
    });
    candidates.rev().max_by_key(|(side, _)| problem.points(*side).len())
}
