//! Cuts the matrix into tiles until each can be interpolated on one side, or is cheaper to sum.
//!
//! A *piece* is a part of the matrix that may become a tile. Every piece starts as a direct sum. Examining
//! it may find a wing that is cheaper, and may cut it into two more pieces. The largest pieces are examined
//! first, so planning can stop at any time. In the end each piece keeps its parts only if they are cheaper.

use std::collections::{BTreeMap, BinaryHeap};

use ibf_kernel::detail::Patch;
use ibf_kernel::{Control, Error, PerSide, Problem, Side};

use super::budget::Budget;
use super::cut::{Cut, Obstacles};
use super::rough::Spot;
use super::wing::{Hints, WingPlanner};
use crate::tuning::effort::{MOST_EXAMINED, TO_EXAMINE, TO_TRY_OTHER_SIDE};
use crate::tuning::probes::MOST_WITNESSES;
use crate::tuning::tiling::*;
use crate::{DirectReason, MAX_INTERPOLATED_DIM, Tile, TileSize};

/// The number of the piece that is the whole matrix.
const WHOLE: usize = 0;

pub(super) struct Tiling<'a> {
    wings: WingPlanner<'a>,
    budget: &'a mut Budget,
    control: &'a Control,
    patches: &'a [Patch],
    /// The points that probes must include, the most important last.
    witnesses: &'a PerSide<Vec<u32>>,
    pieces: Vec<Piece>,
}

struct Piece {
    /// Its points in the whole problem, ascending.
    indices: PerSide<Vec<u32>>,
    /// The best that is known for it in one tile, and the cost of that.
    uncut: Choice,
    uncut_cost: f64,
    /// The numbers of the two pieces that it was cut into.
    parts: Option<[usize; 2]>,
}

enum Choice {
    Direct(DirectReason),
    Interpolated(Box<Tile>),
}

/// What trying the sides of a piece found, besides a wing.
struct Findings {
    /// The least that a wing would cost if the kernel were smooth.
    cost_if_smooth: f64,
    /// The rough spot of each side that has one.
    spots: Vec<(Side, Spot)>,
    /// Whether the probes were stopped for lack of time.
    ran_out: bool,
}

impl<'a> Tiling<'a> {
    pub(super) fn new(
        wings: WingPlanner<'a>,
        budget: &'a mut Budget,
        control: &'a Control,
        patches: &'a [Patch],
        witnesses: &'a PerSide<Vec<u32>>,
    ) -> Self {
        Self { wings, budget, control, patches, witnesses, pieces: Vec::new() }
    }

    /// The tiles of `problem`, and the reason for most of its direct pairs if it has any.
    pub(super) fn run(mut self, problem: &Problem) -> Result<(Vec<Tile>, Option<DirectReason>), Error> {
        if problem.pairs() == 0.0 {
            return Ok((Vec::new(), None));
        }
        self.add_piece(problem, problem.shape().map(|len| (0..len as u32).collect()));
        let direct_cost = self.pieces[WHOLE].uncut_cost;
        let mut waiting = BinaryHeap::from([(self.pieces[WHOLE].pairs(), WHOLE)]);
        let mut examined = 0;
        while let Some((_, number)) = waiting.pop() {
            let part =
                if number == WHOLE { problem.clone() } else { problem.part(&self.pieces[number].indices) };
            let saved_share = 1.0 - self.cost(WHOLE) / direct_cost;
            if self.budget.payoff(&part) <= TO_EXAMINE {
                self.pieces[number].uncut = Choice::Direct(DirectReason::Small);
            } else if examined == 0 || (examined < MOST_EXAMINED && self.budget.allows_more(saved_share)) {
                self.control.report("planning", examined as f64 / (examined + 4) as f64)?;
                examined += 1;
                if let Some(cut) = self.examine(number, &part) {
                    let parts = self.divide(number, &part, cut);
                    waiting.extend(parts.map(|part| (self.pieces[part].pairs(), part)));
                }
            }
        }
        Ok(self.finish())
    }

    /// Adds a piece that is summed directly until it is examined, and returns its number.
    fn add_piece(&mut self, problem: &Problem, indices: PerSide<Vec<u32>>) -> usize {
        let size = TileSize::new(problem, indices.targets.len(), indices.sources.len());
        let uncut_cost = self.wings.costs.direct(&size) * self.budget.unchecked_discount();
        self.pieces.push(Piece {
            indices,
            uncut: Choice::Direct(DirectReason::GaveUp),
            uncut_cost,
            parts: None,
        });
        self.pieces.len() - 1
    }

    fn divide(&mut self, number: usize, part: &Problem, cut: Cut) -> [usize; 2] {
        let parts = cut.parts.map(|places| {
            let mut indices = self.pieces[number].indices.clone();
            indices[cut.side] = in_whole(&places, &indices[cut.side]);
            self.add_piece(part, indices)
        });
        self.pieces[number].parts = Some(parts);
        parts
    }

    /// Gives piece `number`, which is `part`, the best wing there is, and says how to cut it if that may pay.
    fn examine(&mut self, number: usize, part: &Problem) -> Option<Cut> {
        let obstacles = Obstacles::new(part, self.patches);
        let (blocked, open): (Vec<Side>, Vec<Side>) =
            sides_to_try(part).into_iter().partition(|&side| obstacles.block(side));
        self.pieces[number].uncut = Choice::Direct(match (&blocked[..], &open[..]) {
            ([], []) => DirectReason::Coordinates,
            (_, []) => DirectReason::Rough,
            _ => DirectReason::Cycles,
        });
        let findings = self.try_sides(number, part, &open, &obstacles);

        let piece = &mut self.pieces[number];
        let has_wing = matches!(piece.uncut, Choice::Interpolated(_));
        if !has_wing && findings.ran_out {
            piece.uncut = Choice::Direct(DirectReason::GaveUp);
        } else if !has_wing && findings.cost_if_smooth < piece.uncut_cost {
            piece.uncut = Choice::Direct(DirectReason::Rough);
        }
        let is_good = has_wing && piece.uncut_cost < SPOILT * findings.cost_if_smooth;
        match blocked.first() {
            Some(&side) if !is_good => obstacles.cut_to_open(side),
            _ if GAIN_TO_CUT * findings.cost_if_smooth < piece.uncut_cost => {
                Cut::at_spot(part, &findings.spots)
            }
            _ => None,
        }
    }

    /// Plans a wing on each of `sides` in turn, until one is good.
    fn try_sides(
        &mut self,
        number: usize,
        part: &Problem,
        sides: &[Side],
        obstacles: &Obstacles<'_>,
    ) -> Findings {
        let piece = &mut self.pieces[number];
        let direct_cost = piece.uncut_cost;
        let witnesses = PerSide::from_fn(|side| in_piece(&self.witnesses[side], &piece.indices[side]));
        let mut findings = Findings { cost_if_smooth: f64::INFINITY, spots: Vec::new(), ran_out: false };
        for &side in sides {
            let hints = Hints {
                witnesses: witnesses.clone().seen_from(side),
                holes: obstacles.boxes(side.other()),
                allowance: self.budget.entries_left(part),
            };
            let Some(outcome) = self.wings.plan(&part.seen_from(side), &hints, piece.uncut_cost) else {
                continue;
            };
            self.budget.charge_planning(part, outcome.entries_probed);
            if let Some(planned) = outcome.wing {
                let sorted = planned.sorted.seen_from(side);
                let indices = PerSide::from_fn(|side| in_whole(&sorted[side], &piece.indices[side]));
                let wings = PerSide { targets: Some(planned.wing), sources: None }.seen_from(side);
                piece.uncut = Choice::Interpolated(Box::new(Tile { indices, wings }));
                piece.uncut_cost = planned.cost;
            }
            findings.cost_if_smooth = findings.cost_if_smooth.min(outcome.cost_if_smooth);
            findings.spots.extend(outcome.spot.map(|spot| (side, spot)));
            findings.ran_out = outcome.entries_probed > hints.allowance;
            let spoilt = piece.uncut_cost >= SPOILT * outcome.cost_if_smooth;
            let poor = piece.uncut_cost >= direct_cost / GOOD_GAIN;
            if !(spoilt || poor) || findings.ran_out || self.budget.payoff(part) < TO_TRY_OTHER_SIDE {
                break;
            }
        }
        findings
    }

    /// The parts of piece `number` and their cost, if they are better than leaving it uncut.
    fn better_parts(&self, number: usize) -> Option<([usize; 2], f64)> {
        let piece = &self.pieces[number];
        let parts = piece.parts?;
        let cost = self.cost(parts[0]) + self.cost(parts[1]);
        (cost < KEEP_PARTS * piece.uncut_cost).then_some((parts, cost))
    }

    fn cost(&self, number: usize) -> f64 {
        self.better_parts(number).map_or(self.pieces[number].uncut_cost, |(_, cost)| cost)
    }

    /// The numbers of the pieces under `number` that become tiles.
    fn chosen(&self, number: usize) -> Vec<usize> {
        match self.better_parts(number) {
            Some((parts, _)) => parts.into_iter().flat_map(|part| self.chosen(part)).collect(),
            None => vec![number],
        }
    }

    /// Whether planning stopped before it had examined everything under piece `number`.
    fn gave_up_on(&self, number: usize) -> bool {
        let piece = &self.pieces[number];
        matches!(piece.uncut, Choice::Direct(DirectReason::GaveUp))
            || piece.parts.into_iter().flatten().any(|part| self.gave_up_on(part))
    }

    fn finish(mut self) -> (Vec<Tile>, Option<DirectReason>) {
        let mut pairs_by_reason = BTreeMap::new();
        let mut tiles = Vec::new();
        for number in self.chosen(WHOLE) {
            let gave_up = self.gave_up_on(number);
            let piece = &mut self.pieces[number];
            match std::mem::replace(&mut piece.uncut, Choice::Direct(DirectReason::Small)) {
                Choice::Interpolated(tile) => tiles.push(*tile),
                Choice::Direct(reason) => {
                    let reason = if gave_up { DirectReason::GaveUp } else { reason };
                    *pairs_by_reason.entry(reason).or_insert(0) += piece.pairs();
                    tiles.push(Tile::direct(std::mem::take(&mut piece.indices)));
                }
            }
        }
        (tiles, pairs_by_reason.into_iter().max_by_key(|&(_, pairs)| pairs).map(|(reason, _)| reason))
    }
}

impl Piece {
    fn pairs(&self) -> u64 {
        self.indices.targets.len() as u64 * self.indices.sources.len() as u64
    }
}

/// The indices in the whole problem of the points at `places` in a piece that has these `indices`.
fn in_whole(places: &[u32], indices: &[u32]) -> Vec<u32> {
    places.iter().map(|&place| indices[place as usize]).collect()
}

/// The places, in a piece that has these `indices`, of the last few `witnesses` that lie in it.
fn in_piece(witnesses: &[u32], indices: &[u32]) -> Vec<u32> {
    let places = witnesses.iter().rev().filter_map(|witness| indices.binary_search(witness).ok());
    places.take(MOST_WITNESSES).map(|place| place as u32).collect()
}

/// The sides with few enough coordinates to be interpolated, the more promising first.
fn sides_to_try(part: &Problem) -> Vec<Side> {
    let (x, xi) = (part.targets(), part.sources());
    // Fewer coordinates need fewer nodes, and a grid is reached axis by axis. Otherwise the targets are
    // better, since kernels move what depends on the target alone out of their loops.
    let only_sources_are_a_grid = xi.dim() > 1 && xi.axes().is_some() && x.axes().is_none();
    let sources_first = xi.dim() < x.dim() || (xi.dim() == x.dim() && only_sources_are_a_grid);
    let first = if sources_first { Side::Sources } else { Side::Targets };
    [first, first.other()]
        .into_iter()
        .filter(|&side| part.points(side).dim() <= MAX_INTERPOLATED_DIM)
        .collect()
}
