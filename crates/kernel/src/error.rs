/// Why an operator cannot be built or applied.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The points are not valid.
    #[error(transparent)]
    Points(#[from] ibf_trees::Error),
    /// The kernel does not take points with these numbers of coordinates.
    #[error("the targets have {targets} coordinates and the sources {sources}, but the kernel needs {needs}")]
    Dimensions {
        /// The coordinates of a target.
        targets: usize,
        /// The coordinates of a source.
        sources: usize,
        /// What the kernel takes.
        needs: String,
    },
    /// A vector or a batch has the wrong size.
    #[error("{what} is {found}, but must be {expected}")]
    Length {
        /// What was measured.
        what: &'static str,
        /// The size it has.
        found: usize,
        /// The size it needs.
        expected: usize,
    },
    /// A value of the input is NaN or infinite.
    #[error("value {index} of input vector {vector} is not finite; set missing values to zero")]
    InputNotFinite {
        /// Its index in the vector.
        index: usize,
        /// The column of the batch.
        vector: usize,
    },
    /// The kernel is NaN or infinite at a pair of points.
    #[error(
        "the {part} is not finite at x = {x:?}, xi = {xi:?}; remove one of the points, or define the {part} there"
    )]
    KernelNotFinite {
        /// `"phase"`, `"amplitude"`, or `"kernel"` for one that is given by its values.
        part: &'static str,
        /// The target.
        x: Vec<f64>,
        /// The source.
        xi: Vec<f64>,
    },
    /// The kernel gave two values for the same pair of points.
    #[error(
        "the kernel is not pure: evaluated twice at the same points, it differs by {difference:.1e}; draw random \
         numbers, and compute what depends on several points, outside it"
    )]
    NotPure {
        /// The relative difference between the two evaluations.
        difference: f64,
    },
    /// The result is too large for its type.
    #[error("the result overflows; scale the input or the amplitude down")]
    Overflow,
    /// An option has a value that is not allowed.
    #[error("the {name} is {value}; {allowed}")]
    Option {
        /// The option.
        name: &'static str,
        /// Its value.
        value: String,
        /// What is allowed.
        allowed: &'static str,
    },
    /// The tolerance is finer than the phase can be rounded.
    #[error(
        "the tolerance {tolerance:.1e} is under the rounding floor {floor:.1e} of this phase; ask for more than the \
         floor, or make the phase smaller by moving the origin of the coordinates"
    )]
    BelowFloor {
        /// The tolerance asked for.
        tolerance: f64,
        /// See [`Problem::rounding_floor`](crate::Problem::rounding_floor).
        floor: f64,
    },
    /// The build would take more memory than its budget.
    #[error("this needs about {} of memory, but the budget is {}; {way_out}, or raise the budget", size(*.needed), size(*.budget))]
    Memory {
        /// The estimate, in bytes.
        needed: u64,
        /// The budget, in bytes.
        budget: u64,
        /// What would take less.
        way_out: &'static str,
    },
    /// The operator still failed its check after refinement.
    #[error(
        "the error stayed at {measured:.1e}, which {} the tolerance {tolerance:.1e}; loosen that, or use the direct sum",
        if measured > tolerance { "is over" } else { "leaves too little room for other inputs under" }
    )]
    Accuracy {
        /// The last error measured.
        measured: f64,
        /// The tolerance asked for.
        tolerance: f64,
    },
    /// An iterative solve ran out of iterations.
    #[error(
        "the solve did not converge in {iterations} iterations; allow more, add damping, or loosen its tolerance"
    )]
    NoConvergence {
        /// The iterations done.
        iterations: usize,
    },
    /// The method does not apply to this problem.
    #[error("{0}")]
    Unsupported(String),
    /// Two parts of this library disagree, so one of them is wrong.
    #[error(
        "{0}. This is a fault in ibf and not in your input; please report it as a bug, with this message"
    )]
    Internal(String),
    /// The progress callback asked to stop.
    #[error("cancelled by the progress callback")]
    Cancelled,
    /// A call that several ranks make together has failed. Every rank gets this same error.
    #[error("{}{message}", rank.map_or(String::new(), |rank| format!("on rank {rank}: ")))]
    Collective {
        /// The first rank that failed; `None` if all failed alike.
        rank: Option<usize>,
        /// The kind of failure.
        cause: Cause,
        /// The text of the error there.
        message: String,
    },
}

/// The kind of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// The points, the kernel, a vector or an option cannot be used.
    Input,
    /// The memory budget is too small.
    Memory,
    /// A result is too large for `f64`.
    Overflow,
    /// A build or a solve did not reach its tolerance.
    Accuracy,
    /// A progress callback asked to stop.
    Cancelled,
    /// The kernel or a callback panicked on a rank.
    Panic,
    /// The ranks could not exchange their data.
    Communication,
    /// The library has found a fault in itself.
    Internal,
}

impl Cause {
    /// In the order of their numbers.
    pub(crate) const ALL: [Self; 8] = [
        Self::Input,
        Self::Memory,
        Self::Overflow,
        Self::Accuracy,
        Self::Cancelled,
        Self::Panic,
        Self::Communication,
        Self::Internal,
    ];
}

impl Error {
    /// Its kind, whether it arose in this process or on another rank.
    pub fn cause(&self) -> Cause {
        match self {
            Self::Memory { .. } => Cause::Memory,
            Self::Overflow => Cause::Overflow,
            Self::Accuracy { .. } | Self::NoConvergence { .. } => Cause::Accuracy,
            Self::Cancelled => Cause::Cancelled,
            Self::Internal(_) => Cause::Internal,
            Self::Collective { cause, .. } => *cause,
            _ => Cause::Input,
        }
    }

    /// [`Error::Option`] for `value`.
    #[doc(hidden)]
    pub fn option(name: &'static str, value: impl std::fmt::Debug, allowed: &'static str) -> Self {
        Self::Option { name, value: format!("{value:?}"), allowed }
    }

    /// The same for a product whose input we made from the caller's, which was finite. If ours is not, it has overflowed.
    #[doc(hidden)]
    #[must_use]
    pub fn of_own_input(self) -> Self {
        if matches!(self, Self::InputNotFinite { .. }) { Self::Overflow } else { self }
    }

    /// [`Error::Length`], unless the two sizes agree.
    #[doc(hidden)]
    pub fn unless_equal(what: &'static str, found: usize, expected: usize) -> Result<(), Self> {
        if found == expected { Ok(()) } else { Err(Self::Length { what, found, expected }) }
    }
}

fn size(bytes: u64) -> String {
    match bytes as f64 {
        bytes @ 1e9.. => format!("{:.1} GB", bytes / 1e9),
        bytes @ 1e6.. => format!("{:.1} MB", bytes / 1e6),
        bytes => format!("{:.1} kB", bytes / 1e3),
    }
}
