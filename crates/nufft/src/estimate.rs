use crate::design::{
    ConvolutionDesign, FurtherDesign, GridDesign, LinkSize, Padding, Type3Design, kronecker_estimate,
};
use crate::{Error, Options, Precision};

/// What a [`Plan`](crate::Plan) would cost, from its sizes alone.
///
/// An estimate takes well under a millisecond, allocates nothing large, and fails where the plan would
/// for the same reason. It ignores the memory budget. A plan whose points crowd into a few cycles takes a
/// wider window than estimated. The times are for one core of a 2 GHz processor with
/// AVX2, and serve to compare methods.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub(crate) precision: Precision,
    pub(crate) build_nanoseconds: f64,
    pub(crate) apply_nanoseconds: f64,
    pub(crate) bytes: f64,
    pub(crate) error: f64,
}

impl Estimate {
    /// Of a plan with nothing to compute.
    pub(crate) const EMPTY: Self = Self {
        precision: Precision::Double,
        build_nanoseconds: 0.0,
        apply_nanoseconds: 0.0,
        bytes: 0.0,
        error: 0.0,
    };

    /// For [`Plan::type1`](crate::Plan::type1) or [`Plan::type2`](crate::Plan::type2) with this many `points`.
    pub fn type1(modes: &[usize], points: usize, options: &Options) -> Result<Self, Error> {
        Ok(GridDesign::new(modes, points, options)?.map_or(Self::EMPTY, |design| design.estimate))
    }

    /// For [`Plan::type1_with`](crate::Plan::type1_with). `cycles` is the range of the term's values at
    /// the points times the range of those at the modes.
    pub fn type1_with(modes: &[usize], points: usize, cycles: f64, options: &Options) -> Result<Self, Error> {
        Ok(FurtherDesign::new(modes, points, cycles, options)?.map_or(Self::EMPTY, |design| design.estimate))
    }

    /// For [`Plan::type3`](crate::Plan::type3). `cycles` has, for each axis, the range of the sources
    /// times the range of the targets.
    pub fn type3(sources: usize, targets: usize, cycles: &[f64], options: &Options) -> Result<Self, Error> {
        Ok(Type3Design::new(sources, targets, cycles, options)?.map_or(Self::EMPTY, |design| design.estimate))
    }

    /// For [`Plan::convolution`](crate::Plan::convolution). A kernel that is largest at its farthest
    /// shifts may need double precision where this says single.
    pub fn convolution(inputs: &[usize], outputs: &[usize], options: &Options) -> Result<Self, Error> {
        Ok(ConvolutionDesign::new([inputs, outputs], Padding::Full, 1.0, options)?
            .map_or(Self::EMPTY, |design| design.estimate))
    }

    /// For [`Plan::kronecker`](crate::Plan::kronecker).
    #[doc(hidden)]
    pub fn kronecker(links: &[LinkSize], options: &Options) -> Result<Self, Error> {
        kronecker_estimate(links, options)
    }

    /// The precision that the work is done in.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// A bound on the relative error of every entry of the matrix, or for a convolution on their root mean square. It adds the
    /// worst error of each window to a count of roundings, and has a margin if the result has few independent values.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// The time to make the plan.
    pub fn build_seconds(&self) -> f64 {
        1e-9 * self.build_nanoseconds
    }

    /// The time to apply it, or its adjoint, to one vector.
    pub fn apply_seconds(&self) -> f64 {
        1e-9 * self.apply_nanoseconds
    }

    /// The memory of the plan and of one running apply, if the points fill their period. Each further
    /// apply that runs at the same time has its own grids.
    pub fn bytes(&self) -> u64 {
        self.bytes as u64
    }
}
