use crate::Precision;

/// Why a transform cannot be planned or applied.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The number of axes is not 1, 2 or 3.
    #[error("there are {0} axes, but a transform has one, two or three")]
    Dimensions(usize),
    /// A slice has the wrong length.
    #[error("{what} is {found}, but must be {expected}")]
    Length {
        /// What was measured.
        what: &'static str,
        /// The length it has.
        found: usize,
        /// The length it needs.
        expected: usize,
    },
    /// A coordinate or a value is NaN or infinite.
    #[error("{what} {index} is not finite; remove it, or set a missing value to zero")]
    NotFinite {
        /// What it is.
        what: &'static str,
        /// Its index.
        index: usize,
    },
    /// The tolerance is not between 1e-13 and 1.
    #[error("the tolerance is {0:e}; choose a value from 1e-13 to below 1, such as 1e-6")]
    Tolerance(f64),
    /// The precision cannot meet the tolerance.
    #[error("the tolerance {tolerance:.1e} cannot be met in {precision} precision; {}", way_out(*.precision))]
    Precision {
        /// The tolerance asked for.
        tolerance: f64,
        /// The finest precision that was allowed.
        precision: Precision,
    },
    /// The tolerance is finer than a product of two coordinates can be rounded.
    #[error(
        "the tolerance {tolerance:.1e} is under the rounding floor {floor:.1e} of the phase; ask for more than \
         the floor, or move the origin of the coordinates closer to the points"
    )]
    BelowFloor {
        /// The tolerance asked for.
        tolerance: f64,
        /// `2π · ε` times the largest phase, in turns.
        floor: f64,
    },
    /// A size is past the limits of this crate.
    #[error("the transform has too many {0}; cut it into parts")]
    TooLarge(&'static str),
    /// The plan would take more memory than its budget.
    #[error(
        "this needs about {needed} bytes, but the budget is {budget}; raise it, or cut the transform into parts"
    )]
    Memory {
        /// The estimate, in bytes.
        needed: u64,
        /// The budget, in bytes.
        budget: u64,
    },
    /// The system refused the memory for a grid.
    #[error("the system refused {0} bytes for a grid; free some memory, or cut the transform into parts")]
    Allocation(u64),
}

pub(crate) fn require_length(what: &'static str, found: usize, expected: usize) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::Length { what, found, expected }) }
}

pub(crate) fn require_dimensions(axes: usize) -> Result<(), Error> {
    if (1..=crate::MAX_DIM).contains(&axes) { Ok(()) } else { Err(Error::Dimensions(axes)) }
}

fn way_out(precision: Precision) -> &'static str {
    if precision == Precision::Single { "loosen it, or allow double precision" } else { "loosen it" }
}
