//! What a piece should cost, however its form was found.

use ibf_kernel::{PerSide, Problem, c64};
use ibf_nufft::{Estimate, MAX_DIM, Options};
use ibf_plan::cost;

use crate::lattice::Lattice;
use crate::tuning::{SECONDS_PER_FACTOR, STEPS_PER_NUFFT_SECOND};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Work {
    /// Of one term.
    pub(crate) core: Estimate,
    pub(crate) terms: usize,
    /// The targets and the sources together.
    pub(crate) points: f64,
    /// The links of a Kronecker product add this to its build, in seconds, and to its memory.
    pub(crate) build_of_links: f64,
    pub(crate) bytes_of_links: f64,
}

impl Work {
    pub(crate) fn new(core: Estimate, terms: usize, shape: PerSide<usize>) -> Self {
        Self { core, terms, points: shape.points(), build_of_links: 0.0, bytes_of_links: 0.0 }
    }

    pub(crate) fn apply_seconds(&self) -> f64 {
        let factors = if self.terms > 1 { SECONDS_PER_FACTOR * self.points } else { 0.0 };
        self.terms as f64 * (in_model(self.core.apply_seconds()) + factors)
    }

    /// The time to make it for `problem`, without a check.
    pub(crate) fn build_seconds(&self, problem: &Problem) -> f64 {
        let entries = (MAX_DIM + 1 + self.terms) as f64 * self.points;
        in_model(self.core.build_seconds()) + self.build_of_links + entries * cost::of_entry(problem)
    }

    /// The memory that it takes, with its blueprint.
    pub(crate) fn bytes(&self) -> f64 {
        let per_point = self.terms * size_of::<c64>() + MAX_DIM * size_of::<f64>();
        self.core.bytes() as f64 + self.bytes_of_links + self.points * per_point as f64
    }
}

/// That of a NUFFT of this `shape`, whose targets may lie on a `lattice`. `cycles` are those of each product beside the
/// lattice's own.
pub(crate) fn of_nufft(
    lattice: Option<&Lattice>,
    shape: PerSide<usize>,
    cycles: &[f64],
    options: &Options,
) -> Result<Estimate, ibf_nufft::Error> {
    match (lattice, cycles) {
        (Some(lattice), []) => Estimate::type1(&lattice.shape(), shape.sources, options),
        (Some(lattice), [w_term, ..]) => {
            Estimate::type1_with(&lattice.shape(), shape.sources, *w_term, options)
        }
        (None, []) => Estimate::type3(shape.sources, shape.targets, &[0.0], options),
        (None, _) => Estimate::type3(shape.sources, shape.targets, cycles, options),
    }
}

/// The `seconds` of an estimate of `ibf_nufft`, in the model by which methods are compared.
pub(crate) fn in_model(seconds: f64) -> f64 {
    seconds * STEPS_PER_NUFFT_SECOND * cost::NUFFT_STEP
}
