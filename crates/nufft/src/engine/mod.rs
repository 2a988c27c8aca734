//! The transforms themselves, put together from gridding and FFTs.

mod convolution;
mod grid;
mod kronecker;
mod scattered_axis;
mod slab;
mod together;
mod type1;
mod type3;
mod w_term;

pub(crate) use convolution::{Convolution, rounding_gain};
pub(crate) use kronecker::Kronecker;
pub use kronecker::{FftLink, Link, OtherLink};
pub(crate) use scattered_axis::{ScatteredAxis, require_above_floor};
pub use slab::{Exchanges, Halted, Layout, Slab, SlabEngine, SlabParts};
pub(crate) use type1::{Positions, Type1};
pub(crate) use type3::Type3;
pub(crate) use w_term::WithFurtherTerm;

use crate::vectors::{Input, Output};
use crate::{Direction, Error};

/// A linear map and its adjoint.
pub(crate) trait Engine: Send + Sync {
    /// Applies it to one vector. The lengths fit and are not zero.
    fn run(&self, direction: Direction, input: Input<'_>, output: Output<'_>) -> Result<(), Error>;

    /// What applies it to a few vectors in less time than one by one, if anything does.
    fn together(&self) -> Option<&together::Together> {
        None
    }
}

/// Boxes `$engine::<T>::new(…)?` for the `T` of a precision.
macro_rules! in_precision {
    ($precision:expr, $engine:ident($($argument:expr),*)) => {
        match $precision {
            $crate::Precision::Single => Box::new($engine::<f32>::new($($argument),*)?) as Box<dyn $crate::engine::Engine>,
            $crate::Precision::Double => Box::new($engine::<f64>::new($($argument),*)?),
        }
    };
}
pub(crate) use in_precision;
