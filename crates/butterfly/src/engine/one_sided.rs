//! A tile that interpolates on one side only: sums at the first level, then the walk.

use std::ops::Range;

use ibf_kernel::{Problem, c64};
use rayon::prelude::*;

use super::lanes::HOLE;
use super::octet::{LANES, Octet};
use super::scratch::{Buffer, lock};
use super::start::Start;
use super::wing::Walk;
use super::{Context, Vectors};
use crate::Wing;

pub(crate) struct OneSided {
    pub(crate) walk: Walk,
    /// One for each group of the walk.
    starts: Vec<Start>,
}

impl OneSided {
    pub(crate) fn new(problem: Problem, wing: Wing) -> Self {
        let walk = Walk::new(problem, wing);
        let (level, sources) = (&walk.wing.levels[0], walk.problem.sources().coords());
        Self {
            starts: walk
                .groups
                .par_iter()
                .map(|group| Start::new(&group.span.lanes, level, sources))
                .collect(),
            walk,
        }
    }

    /// From the clustered side to the interpolated side.
    pub(crate) fn forward(&self, context: Context<'_>, vectors: &Vectors<'_, '_>) {
        let gather = |group: usize| {
            let mut values = self.values(context, group);
            self.for_sources(context, group, |octet, lane, source, vector| {
                values[octet].set_lane(lane, vectors.read(source, vector))
            });
            values
        };
        self.walk.forward(
            context,
            gather,
            |values, (group, _), nodes, coefficients| {
                self.starts[group].forward(context, nodes.view(), values, coefficients)
            },
            |targets: Range<usize>, values: &[c64]| vectors.add(targets, values),
        );
    }

    /// From the interpolated side to the clustered side.
    pub(crate) fn adjoint(&self, context: Context<'_>, vectors: &Vectors<'_, '_>) {
        let scatter = |group: usize, runs: Vec<Buffer<'_>>| {
            let mut output = lock(&vectors.output);
            self.for_sources(context, group, |octet, lane, source, vector| {
                output[(vectors.writes[source] as usize, vector)] +=
                    runs.iter().map(|values| values[octet].lane(lane)).sum::<c64>();
            });
        };
        self.walk.adjoint(
            context,
            |target, vector| vectors.read(target, vector),
            |group| self.values(context, group),
            |values, (group, _), nodes, coefficients: &[Octet]| {
                self.starts[group].adjoint(context, nodes.view(), coefficients, values)
            },
            scatter,
        );
    }

    fn values<'a>(&self, context: Context<'a>, group: usize) -> Buffer<'a> {
        context.pool.zeros(context.vectors * self.starts[group].lanes.slots.len() / LANES)
    }

    /// Calls `visit(octet, lane, source, vector)` for each value of a group.
    fn for_sources(
        &self,
        context: Context<'_>,
        group: usize,
        mut visit: impl FnMut(usize, usize, usize, usize),
    ) {
        let lanes = &self.starts[group].lanes;
        for (block, slots) in lanes.blocks().enumerate() {
            for vector in 0..context.vectors {
                let first = (block * context.vectors + vector) * lanes.octets;
                for (lane, &source) in slots.iter().enumerate().filter(|(_, source)| **source != HOLE) {
                    visit(first + lane / LANES, lane % LANES, source as usize, vector);
                }
            }
        }
    }
}
