//! A tile made ready to run.

use ibf_kernel::{Direct, Direction, Error, Mat, Operator, Side, c64};

use super::octet::{Double, Single};
use super::one_sided::OneSided;
use super::scratch::Pool;
use super::vectors::Vectors;
use super::walk::Walk;
use super::{Context, switch, written};
use crate::{Schedule, Tile, Wing};

pub(crate) enum Runner {
    Direct(Direct),
    Single(Side, Box<OneSided<Single>>),
    Double(Side, Box<OneSided<Double>>),
    Switch(Box<[Walk<Double>; 2]>),
}

impl Runner {
    /// One for each tile; all in double precision unless `single`.
    pub(crate) fn all(schedule: &Schedule, single: bool) -> Vec<Self> {
        let runner = |tile: &Tile| {
            let view = |side| tile.view(&schedule.problem, side);
            let one_sided = |side, wing: Wing| match wing.single.filter(|_| single) {
                Some(amplitude) => Self::Single(side, Box::new(OneSided::new(view(side), wing, amplitude))),
                None => Self::Double(side, Box::new(OneSided::new(view(side), wing, 1.0))),
            };
            match tile.wings.clone() {
                [None, None] => {
                    Self::Direct(Direct::with_term_accuracy(view(Side::Targets), schedule.accuracy))
                }
                [Some(wing), None] => one_sided(Side::Targets, wing),
                [None, Some(wing)] => one_sided(Side::Sources, wing),
                [Some(x), Some(xi)] => Self::Switch(Box::new([
                    Walk::new(view(Side::Targets), x),
                    Walk::new(view(Side::Sources), xi),
                ])),
            }
        };
        schedule.tiles.iter().map(runner).collect()
    }

    /// Adds the tile's part of the result, with each exponential within `accuracy`.
    pub(crate) fn run(
        &self,
        direction: Direction,
        vectors: Vectors<'_, '_>,
        accuracy: f64,
        pool: &Pool,
    ) -> Result<(), Error> {
        let count = vectors.count();
        let context = |problem| Context { problem, accuracy, vectors: count, pool };
        match self {
            Self::Direct(direct) => {
                let input =
                    Mat::from_fn(vectors.reads.len(), count, |point, vector| vectors.reader(vector)(point));
                let mut output = Mat::zeros(vectors.writes.len(), count);
                direct.multiply(direction, input.as_ref(), output.as_mut())?;
                let values: Vec<c64> =
                    (0..count).flat_map(|vector| output.col_as_slice(vector)).copied().collect();
                vectors.add(0..output.nrows(), &values);
            }
            Self::Single(side, tile) => {
                tile.run(*side == written(direction), context(tile.problem()), vectors)
            }
            Self::Double(side, tile) => {
                tile.run(*side == written(direction), context(tile.problem()), vectors)
            }
            Self::Switch(walks) => {
                let (from, to) = if direction == Direction::Forward {
                    (&walks[1], &walks[0])
                } else {
                    (&walks[0], &walks[1])
                };
                switch::run(from, to, context(&to.problem), &vectors);
            }
        }
        Ok(())
    }
}
