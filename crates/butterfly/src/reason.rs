use std::fmt;

/// Why a schedule sums pairs directly, or stores them entry by entry. It prints as a part of a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DirectReason {
    /// Planning a butterfly for them would take longer than summing them.
    Small,
    /// Neither side has few enough coordinates to be interpolated.
    Coordinates,
    /// A butterfly would need too many boxes or nodes for the points.
    Cycles,
    /// The kernel is not smooth there on either side.
    Rough,
    /// Planning did not converge in the time that it could save.
    GaveUp,
    /// No butterfly passed its check.
    FailedCheck,
}

impl fmt::Display for DirectReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Small => "summing them is done sooner than a butterfly is planned",
            Self::Coordinates => "both sides have more than three coordinates",
            Self::Cycles => "the kernel varies too fast for this many points at this tolerance",
            Self::Rough => "the kernel has a kink, a jump or a singularity there in both x and xi",
            Self::GaveUp => {
                "planning did not converge, and gave up before it cost more than the direct sums; look for a jump \
                 or a kink that moves with both x and xi; more expected applies allow more planning"
            }
            Self::FailedCheck => "no butterfly passed its check",
        })
    }
}
