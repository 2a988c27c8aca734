//! A tile as an operator of its own.

use std::sync::Arc;

use ibf_cpu::Precision;
use ibf_kernel::simd::has_512_bits;
use ibf_kernel::{Application, Direct, Error, Operator, PerSide, Placement, Problem, Side, Terms, timers};

use super::Context;
use super::group::Span;
use super::octet::{Double, Interleaved, Single};
use super::one_sided::{InAnyPrecision, OneSided};
use super::scratch::Pool;
use super::switch::Switch;
use super::vectors::Vectors;
use super::walk::Walk;
use crate::schedule::Arithmetic;
use crate::tuning::accuracy::EXPONENTIAL_ERROR_FACTOR;
use crate::{Schedule, Tile, Wing};

pub(crate) struct Runner {
    kind: Kind,
    /// For each point in the tile's own order, its row in the vectors that the runner is given.
    rows: PerSide<Vec<u32>>,
    /// The accuracy of each exponential.
    accuracy: f64,
    /// The most vectors that share one pass over the phases.
    together: usize,
    pool: Arc<Pool>,
}

enum Kind {
    Direct(Direct),
    /// With the side that is interpolated.
    OneSided(Side, Box<dyn InAnyPrecision>),
    Switch(Box<dyn Switch>),
}

impl Runner {
    /// The sum of all tiles of `schedule`. They share the scratch memory in `pool`. A wing that was planned in single
    /// precision runs so only if that is the `precision`.
    #[cfg_attr(not(feature = "engine"), inline)]
    pub(crate) fn all(
        schedule: &Schedule,
        precision: Precision,
        together: usize,
        pool: &Arc<Pool>,
    ) -> Terms<Self> {
        let shape = schedule.problem.shape();
        let mut terms = Terms::new(shape);
        for tile in schedule.tiles() {
            // A wing reads and writes through its order at no extra cost, which saves copying a whole side.
            let in_place = |side| !tile.is_direct() && tile.indices[side].len() == shape[side];
            let place = |side| {
                if in_place(side) { Placement::All } else { Placement::At(tile.indices[side].clone()) }
            };
            let rows = |side| match &tile.indices[side] {
                indices if in_place(side) => indices.clone(),
                indices => (0..indices.len() as u32).collect(),
            };
            let runner = Self {
                kind: Kind::new(schedule, tile, precision),
                rows: PerSide::from_fn(rows),
                accuracy: EXPONENTIAL_ERROR_FACTOR * schedule.accuracy,
                together,
                pool: pool.clone(),
            };
            terms.push(PerSide::from_fn(place), runner);
        }
        terms
    }

    fn context<'a>(&'a self, problem: &'a Problem, vectors: &Vectors<'_, '_>) -> Context<'a> {
        Context { problem, accuracy: self.accuracy, vectors: vectors.count(), pool: &self.pool }
    }

    /// Hands `work` the vectors of `application`, a few at a time.
    fn in_passes(&self, application: Application<'_>, work: impl Fn(Vectors<'_, '_>)) {
        let Application { direction, input, mut output, .. } = application;
        for first in (0..input.ncols()).step_by(self.together) {
            let count = self.together.min(input.ncols() - first);
            work(Vectors::new(
                (input.subcols(first, count), &self.rows[direction.written().other()]),
                (output.as_mut().subcols_mut(first, count), &self.rows[direction.written()]),
            ));
        }
    }
}

impl Kind {
    #[cfg_attr(not(feature = "engine"), inline)]
    fn new(schedule: &Schedule, tile: &Tile, precision: Precision) -> Self {
        let view = |side| tile.view(&schedule.problem, side);
        let one_sided = |side, wing: Wing| {
            let tile: Box<dyn InAnyPrecision> = match wing.arithmetic {
                Arithmetic::Single { typical_amplitude: size } if precision == Precision::Single => {
                    match has_512_bits() {
                        true => Box::new(OneSided::<Interleaved>::new(view(side), wing, Span::Whole, size)),
                        false => Box::new(OneSided::<Single>::new(view(side), wing, Span::Whole, size)),
                    }
                }
                _ => Box::new(OneSided::<Double>::new(view(side), wing, Span::Whole, 1.0)),
            };
            Self::OneSided(side, tile)
        };
        match tile.wings.clone() {
            PerSide { targets: None, sources: None } => {
                Self::Direct(Direct::with_term_accuracy(view(Side::Targets), schedule.accuracy))
            }
            PerSide { targets: Some(wing), sources: None } => one_sided(Side::Targets, wing),
            PerSide { targets: None, sources: Some(wing) } => one_sided(Side::Sources, wing),
            PerSide { targets: Some(in_x), sources: Some(in_xi) } => Self::Switch(Box::new(PerSide {
                targets: Walk::<Double>::new(view(Side::Targets), in_x, Span::Whole),
                sources: Walk::<Double>::new(view(Side::Sources), in_xi, Span::Whole),
            })),
        }
    }
}

impl Operator for Runner {
    fn nrows(&self) -> usize {
        self.rows.targets.len()
    }

    fn ncols(&self) -> usize {
        self.rows.sources.len()
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        let written = application.direction.written();
        match &self.kind {
            Kind::Direct(direct) => {
                let _timer = timers::start("apply: direct tiles");
                return direct.run(application);
            }
            Kind::OneSided(side, tile) => self.in_passes(application, |vectors| {
                tile.run(*side == written, self.context(tile.problem(), &vectors), vectors);
            }),
            Kind::Switch(walks) => self.in_passes(application, |vectors| {
                walks.run(written, self.context(walks.problem(written), &vectors), &vectors);
            }),
        }
        Ok(())
    }
}
