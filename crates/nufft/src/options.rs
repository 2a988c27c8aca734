use crate::independent::{Spread, independent_values};
use crate::simd::InstructionSet;
use crate::tuning::{FINEST_SINGLE_TOLERANCE, FINEST_TOLERANCE};
use crate::{Error, Estimate, Precision};

/// What a transform must achieve, and what it may use.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub(crate) tolerance: f64,
    precision: Option<Precision>,
    budget: u64,
    pub(crate) for_every_entry: bool,
    /// See [`crate::independent`]. It is infinite until the points are known.
    pub(crate) independent_values: f64,
    pub(crate) instructions: InstructionSet,
}

impl Options {
    /// Asks for a relative error of at most `tolerance`, from 1e-13 to below 1, in the 2-norm and for
    /// Gaussian input.
    pub fn new(tolerance: f64) -> Self {
        Self {
            tolerance,
            precision: None,
            budget: u64::MAX,
            for_every_entry: false,
            independent_values: f64::INFINITY,
            instructions: InstructionSet(ibf_cpu::simd::arch()),
        }
    }

    /// Holds every entry of the matrix to the tolerance, and not only their root mean square. That covers modes at the
    /// edge of the band and points at the worst place in their cells, and takes a slightly wider window. Where rounding
    /// has no room for it, the usual design is taken, and [`Estimate::error`] is over the tolerance.
    #[must_use]
    pub fn for_every_entry(self) -> Self {
        Self { for_every_entry: true, ..self }
    }

    /// Runs on `arch`, so that a test can compare the instruction sets.
    #[doc(hidden)]
    #[must_use]
    pub fn instructions(self, arch: ibf_cpu::simd::Arch) -> Self {
        Self { instructions: InstructionSet(arch), ..self }
    }

    /// Fixes the arithmetic inside the transform. The default is the faster one that meets the tolerance. Positions and
    /// the caller's values are always `f64`.
    #[must_use]
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision: Some(precision), ..self }
    }

    /// Refuses, before it allocates, a plan whose [`Estimate::bytes`] are more than `bytes`. The default
    /// is no limit.
    #[must_use]
    pub fn memory_budget(self, bytes: u64) -> Self {
        Self { budget: bytes, ..self }
    }

    /// For points with these coordinates.
    pub(crate) fn for_points(&self, axes: &[Spread<'_>]) -> Self {
        Self { independent_values: self.independent_values.min(independent_values(axes)), ..*self }
    }

    /// The precisions worth trying.
    pub(crate) fn precisions(&self) -> Result<Vec<Precision>, Error> {
        if !(FINEST_TOLERANCE..1.0).contains(&self.tolerance) {
            return Err(Error::Tolerance(self.tolerance));
        }
        let mut precisions = vec![Precision::Single, Precision::Double];
        precisions.retain(|&precision| self.precision.is_none_or(|fixed| fixed == precision));
        precisions
            .retain(|&precision| precision == Precision::Double || self.tolerance >= FINEST_SINGLE_TOLERANCE);
        Ok(precisions)
    }

    /// The error for a tolerance that no design meets.
    pub(crate) fn out_of_reach(&self) -> Error {
        Error::Precision { tolerance: self.tolerance, precision: self.precision.unwrap_or(Precision::Double) }
    }

    pub(crate) fn require_memory(&self, estimate: &Estimate) -> Result<(), Error> {
        let needed = estimate.bytes();
        if needed <= self.budget { Ok(()) } else { Err(Error::Memory { needed, budget: self.budget }) }
    }
}
