//! Cuts the matrix into tiles until each can be interpolated on one side, or is cheaper to sum.
//!
//! Every [piece](super::pieces) starts as a direct sum. Examining
//! it may find a wing that is cheaper, and may cut it into two more pieces. The largest pieces are examined
//! first, so planning can stop at any time. In the end each piece keeps its parts only if they are cheaper.

use std::collections::{BTreeMap, BinaryHeap};

use ibf_kernel::detail::Patch;
use ibf_kernel::{Control, Error, PerSide, Problem, Side};

use super::budget::Budget;
use super::cut::{Cut, Obstacles};
use super::pieces::{AtHand, Pieces, View, in_whole};
use super::rough::Spot;
use super::wing::{Hints, PlannedWing, WingPlanner};
use crate::tuning::effort::{MOST_EXAMINED, TO_CUT_UNMEASURED, TO_EXAMINE, TO_TRY_OTHER_SIDE};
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
    pieces: Vec<Piece>,
}

/// A piece that becomes a tile.
pub(crate) struct Chosen {
    pub(crate) number: usize,
    /// The side that is interpolated and its wing, unless the tile is summed directly.
    pub(crate) wing: Option<(Side, PlannedWing)>,
}

impl Chosen {
    pub(super) fn into_tile(self, pieces: &mut AtHand<'_>) -> Tile {
        let indices = pieces.take(self.number);
        let Some((side, planned)) = self.wing else { return Tile::direct(indices) };
        let sorted = planned.sorted.seen_from(side);
        Tile {
            indices: PerSide::from_fn(|side| in_whole(&sorted[side], &indices[side])),
            wings: PerSide { targets: Some(planned.wing), sources: None }.seen_from(side),
        }
    }
}

struct Piece {
    shape: PerSide<usize>,
    /// The best that is known for it in one tile, and the cost of that.
    uncut: Choice,
    uncut_cost: f64,
    /// The numbers of the two pieces that it was cut into.
    parts: Option<[usize; 2]>,
}

enum Choice {
    Direct(DirectReason),
    Interpolated(Side, Box<PlannedWing>),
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
    ) -> Self {
        Self { wings, budget, control, patches, pieces: Vec::new() }
    }

    /// The tiles among `points`, which have the kernel of `problem`, and the reason for most direct pairs if there
    /// are any.
    pub(super) fn run(
        mut self,
        problem: &Problem,
        points: &mut dyn Pieces,
    ) -> Result<(Vec<Chosen>, Option<DirectReason>), Error> {
        if points.shape(WHOLE).pairs() == 0.0 {
            return Ok((Vec::new(), None));
        }
        self.add_piece(problem, points);
        let direct_cost = self.pieces[WHOLE].uncut_cost;
        let mut waiting = BinaryHeap::from([(self.pieces[WHOLE].pairs(), WHOLE)]);
        let mut examined = 0;
        while let Some((_, number)) = waiting.pop() {
            let saved_share = 1.0 - self.cost(WHOLE) / direct_cost;
            if self.budget.payoff(self.pieces[number].shape) <= TO_EXAMINE {
                self.pieces[number].uncut = Choice::Direct(DirectReason::Small);
            } else if examined == 0 || (examined < MOST_EXAMINED && self.budget.allows_more(saved_share)) {
                self.control.report("planning", examined as f64 / (examined + 4) as f64)?;
                examined += 1;
                if let Some(cut) = self.examine(number, &points.view(number)?) {
                    points.divide(number, cut)?;
                    let parts = [(); 2].map(|()| self.add_piece(problem, points));
                    self.pieces[number].parts = Some(parts);
                    waiting.extend(parts.map(|part| (self.pieces[part].pairs(), part)));
                }
            }
        }
        Ok(self.finish())
    }

    /// Adds the next piece of `points`, which is summed directly until it is examined, and returns its number.
    fn add_piece(&mut self, problem: &Problem, points: &dyn Pieces) -> usize {
        let shape = points.shape(self.pieces.len());
        let size = TileSize::new(problem, shape.targets, shape.sources);
        let uncut_cost = self.wings.costs.direct(&size) * self.budget.unchecked_discount();
        self.pieces.push(Piece {
            shape,
            uncut: Choice::Direct(DirectReason::GaveUp),
            uncut_cost,
            parts: None,
        });
        self.pieces.len() - 1
    }

    /// Gives piece `number` the best wing there is, and says how to cut it if that may pay.
    fn examine(&mut self, number: usize, view: &View) -> Option<Cut> {
        let obstacles = Obstacles::new(&view.part, self.patches);
        let (blocked, open): (Vec<Side>, Vec<Side>) =
            sides_to_try(view).into_iter().partition(|&side| obstacles.block(side));
        self.pieces[number].uncut = Choice::Direct(match (&blocked[..], &open[..]) {
            ([], []) => DirectReason::Coordinates,
            (_, []) => DirectReason::Rough,
            _ => DirectReason::Cycles,
        });
        let findings = self.try_sides(number, view, &open, &obstacles);

        let piece = &mut self.pieces[number];
        let has_wing = matches!(piece.uncut, Choice::Interpolated(..));
        if !has_wing && findings.ran_out {
            piece.uncut = Choice::Direct(DirectReason::GaveUp);
        } else if !has_wing && findings.cost_if_smooth < piece.uncut_cost {
            piece.uncut = Choice::Direct(DirectReason::Rough);
        }
        let is_good = has_wing && piece.uncut_cost < SPOILT * findings.cost_if_smooth;
        match blocked.first() {
            Some(&side) if !is_good => obstacles.cut_to_open(side),
            _ if GAIN_TO_CUT * findings.cost_if_smooth < piece.uncut_cost => {
                Cut::at_spot(&view.part, &findings.spots)
            }
            _ => None,
        }
    }

    /// Plans a wing on each of `sides` in turn, until one is good.
    fn try_sides(
        &mut self,
        number: usize,
        view: &View,
        sides: &[Side],
        obstacles: &Obstacles<'_>,
    ) -> Findings {
        let has_room = self.pieces.len() < MOST_EXAMINED / 2;
        let piece = &mut self.pieces[number];
        let (shape, direct_cost) = (piece.shape, piece.uncut_cost);
        let witnesses: PerSide<Vec<u32>> =
            PerSide::from_fn(|side| view.witnesses[side].iter().copied().take(MOST_WITNESSES).collect());
        let mut findings = Findings { cost_if_smooth: f64::INFINITY, spots: Vec::new(), ran_out: false };
        for &side in sides {
            let hints = Hints {
                witnesses: witnesses.clone().seen_from(side),
                holes: obstacles.boxes(side.other()),
                was_cut: number != WHOLE,
                can_be_cut: has_room && self.budget.payoff(shape) >= TO_CUT_UNMEASURED,
                allowance: self.budget.entries_left(shape),
                hopeless: self.budget.dearest_apply(),
                whole: view.whole.map(|whole| whole.seen_from(side)),
            };
            let Some(outcome) = self.wings.plan(&view.part.seen_from(side), &hints, piece.uncut_cost) else {
                continue;
            };
            self.budget.charge_planning(shape, outcome.entries_probed);
            if let Some(planned) = outcome.wing {
                piece.uncut_cost = planned.cost;
                piece.uncut = Choice::Interpolated(side, Box::new(planned));
            }
            findings.cost_if_smooth = findings.cost_if_smooth.min(outcome.cost_if_smooth);
            findings.spots.extend(outcome.spot.map(|spot| (side, spot)));
            findings.ran_out = outcome.entries_probed > hints.allowance;
            let spoilt = piece.uncut_cost >= SPOILT * outcome.cost_if_smooth;
            let poor = piece.uncut_cost >= direct_cost / GOOD_GAIN;
            if !(spoilt || poor) || findings.ran_out || self.budget.payoff(shape) < TO_TRY_OTHER_SIDE {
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

    fn finish(mut self) -> (Vec<Chosen>, Option<DirectReason>) {
        let mut pairs_by_reason = BTreeMap::new();
        let mut tiles = Vec::new();
        for number in self.chosen(WHOLE) {
            let gave_up = self.gave_up_on(number);
            let piece = &mut self.pieces[number];
            match std::mem::replace(&mut piece.uncut, Choice::Direct(DirectReason::Small)) {
                Choice::Interpolated(side, wing) => tiles.push(Chosen { number, wing: Some((side, *wing)) }),
                Choice::Direct(reason) => {
                    let reason = if gave_up { DirectReason::GaveUp } else { reason };
                    *pairs_by_reason.entry(reason).or_insert(0) += piece.pairs();
                    tiles.push(Chosen { number, wing: None });
                }
            }
        }
        (tiles, pairs_by_reason.into_iter().max_by_key(|&(_, pairs)| pairs).map(|(reason, _)| reason))
    }
}

impl Piece {
    fn pairs(&self) -> u128 {
        self.shape.targets as u128 * self.shape.sources as u128
    }
}

/// The sides with few enough coordinates to be interpolated, the more promising first.
fn sides_to_try(View { part, grid, .. }: &View) -> Vec<Side> {
    let (x, xi) = (part.targets(), part.sources());
    // Fewer coordinates need fewer nodes, and a grid is reached axis by axis. Otherwise the targets are
    // better, since kernels move what depends on the target alone out of their loops.
    let only_sources_are_a_grid = grid.sources && !grid.targets;
    let sources_first = xi.dim() < x.dim() || (xi.dim() == x.dim() && only_sources_are_a_grid);
    let first = if sources_first { Side::Sources } else { Side::Targets };
    [first, first.other()]
        .into_iter()
        .filter(|&side| part.points(side).dim() <= MAX_INTERPOLATED_DIM)
        .collect()
}
