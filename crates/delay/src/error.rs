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

impl From<Error> for ibf_plan::Stop {
    fn from(error: Error) -> Self {
        match error {
            Error::Misfit(misfit) => Self::Declined(misfit.to_string()),
            Error::Build(error) => Self::Failed(error),
        }
    }
}

/// Why a kernel does not fit. It prints as a part of a sentence.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Misfit {
    /// No coordinate could be a frequency.
    #[error("the phase is linear in no coordinate of x or xi")]
    NotLinear,
    /// One could, but its values are not evenly spaced.
    #[error("the phase is linear in {0}, but that is not evenly spaced, to rounding")]
    NotEven(String),
    /// They are, but few points share their other coordinates.
    #[error("the phase is linear in {0}, but each station has too few of its values")]
    NoStations(String),
    /// The amplitude does not separate.
    #[error("the amplitude changes with {0} in a way that depends on the point of the other side")]
    Amplitude(String),
    /// The samples fitted, but the operator failed its check.
    #[error("the kernel is only nearly a delay: the error stayed at {error:.1e}")]
    Nearly {
        /// The last error measured.
        error: f64,
    },
    /// The traces would be too long to be counted.
    #[error("the traces would have too many samples")]
    TooLong,
    /// The kernel is different in a place that is small on both sides.
    #[error("the kernel has a small feature in both x and xi")]
    Patch,
}
