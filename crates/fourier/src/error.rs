use ibf_plan::Stop;

/// Why there is no operator.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The kernel is not of a form that this method takes. Another method may.
    #[error(transparent)]
    Misfit(#[from] Misfit),
    /// The problem or an option is at fault, the memory is too small, or the build was cancelled.
    #[error(transparent)]
    Build(#[from] ibf_kernel::Error),
}

/// Why a kernel does not fit. It prints as a part of a sentence.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Misfit {
    /// The phase does not separate, and the kernel is no convolution.
    #[error(
        "the phase is not a sum of a few products p(x)·q(xi), of which the best leave {turns:.1e} turns, and the \
         kernel is not a function of x − xi alone on two even grids"
    )]
    Phase {
        /// The root mean square of what the best separation leaves.
        turns: f64,
    },
    /// The phase separates, but the amplitude does not.
    #[error("the amplitude is not a sum of a few products u(x)·v(xi)")]
    Amplitude,
    /// The kernel is different in a place that is small on both sides.
    #[error("the kernel has a small feature in both x and xi")]
    Patch,
    /// The samples fitted, but the operator failed its checks.
    #[error("the kernel is only nearly a Fourier transform: the error stayed at {error:.1e}")]
    Nearly {
        /// The last error measured.
        error: f64,
    },
    /// The tolerance is too close to rounding.
    #[error("the tolerance is too close to the rounding floor for an FFT")]
    Rounding,
    /// The grid would be past the limits of an FFT.
    #[error("the phase makes too many cycles for a grid")]
    Cycles,
}

impl Error {
    /// The same where no other method could take over.
    #[doc(hidden)]
    pub fn plain(self) -> ibf_kernel::Error {
        match self {
            Self::Build(error) => error,
            Self::Misfit(misfit) => ibf_kernel::Error::Unsupported(misfit.to_string()),
        }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        match error {
            Error::Misfit(misfit) => Self::Declined(misfit.to_string()),
            Error::Build(error) => Self::Failed(error),
        }
    }
}

impl From<ibf_nufft::Error> for Error {
    fn from(error: ibf_nufft::Error) -> Self {
        use ibf_nufft::Error::*;
        let memory =
            |needed, budget| ibf_kernel::Error::Memory { needed, budget, way_out: LESS_MEMORY }.into();
        match error {
            Memory { needed, budget } => memory(needed, budget),
            Allocation(needed) => memory(needed, 0),
            Tolerance(_) | Precision { .. } | BelowFloor { .. } => Misfit::Rounding.into(),
            TooLarge(_) => Misfit::Cycles.into(),
            NotFinite { .. } => ibf_kernel::Error::Overflow.into(),
            other => ibf_kernel::Error::Unsupported(other.to_string()).into(),
        }
    }
}

/// The way out of a build that is too large.
pub(crate) const LESS_MEMORY: &str = "use fewer points or cycles, or the method `matrix-free`";
