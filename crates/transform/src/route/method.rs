//! The list of our methods. A new one needs a module with its [`Entry`], and a line here.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use ibf_kernel::{Error, Problem};

use super::erased::AnyRoute;
use super::{Unbuilt, asymptotic, delay, direct, fourier, matrix_free, stored};
use crate::FileError;
use crate::file::{Description, Reader};
use crate::settings::Settings;

/// What the crate needs of a method before it has an operator. [`Built`](super::Built) has the rest.
pub(crate) struct Entry {
    pub(super) route: fn(&Problem, &Settings) -> Arc<dyn AnyRoute>,
    /// Whether `auto` leaves it out for a kernel that is given by its values.
    pub(super) needs_phase: bool,
    /// The oldest format of files that knows it.
    pub(crate) first_format: u32,
    pub(crate) read: Read,
}

/// Reads a method's own part of a file. It gives `None` if a recipe follows.
type Read = fn(&Description, &mut Reader<'_>) -> Result<Option<Unbuilt>, FileError>;

impl Entry {
    pub(super) const READS_NOTHING: Read = |_, _| Ok(None);
}

/// Makes [`Method`] from one line for each method.
macro_rules! methods {
    ($($(#[$doc:meta])* $variant:ident, $name:literal, $entry:expr;)*) => {
        /// How a transform is computed. As text, it is `auto` or one of
        #[doc = concat!($("`", $name, "` "),*)]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Method {
            /// Whichever of the others should finish the expected applies first, its build included.
            #[default]
            Auto,
            $($(#[$doc])* $variant,)*
            /// A route that was given to [`Builder::route`](crate::Builder::route), or the best of several.
            Custom = 255,
        }

        impl Method {
            /// All that files can name. The index is the number there. Of two with the same estimate, `auto` takes the earlier.
            pub(crate) const ALL: &[Self] = &[Self::Auto, $(Self::$variant),*];
            /// Their names, as a list.
            #[doc(hidden)]
            pub const NAMES: &str = concat!("auto", $(", ", $name),*);
            const ADVICE: &str = concat!("choose auto", $(", ", $name),*);

            pub(crate) fn name(self) -> &'static str {
                match self {
                    Self::Auto => "auto",
                    $(Self::$variant => $name,)*
                    Self::Custom => "custom",
                }
            }

            pub(crate) fn entry(self) -> Option<Entry> {
                match self {
                    $(Self::$variant => Some($entry),)*
                    Self::Auto | Self::Custom => None,
                }
            }
        }
    };
}

// Files number the methods in this order, so new ones go last.
methods! {
    /// The sum over all pairs. It needs no structure, and wins up to a few thousand points.
    Direct, "direct", direct::ENTRY;
    /// The butterfly algorithm. It builds in a few applies, and needs little memory.
    MatrixFree, "matrix-free", matrix_free::ENTRY;
    /// Stored sparse factors. They cost much time and memory to build, but then no phase is evaluated.
    Ibf, "ibf", stored::IBF;
    /// Stored factors for each ring around a singular point, which the paper's form needs.
    Mibf, "mibf", stored::MIBF;
    /// NUFFTs or a convolution, for a kernel that hides one. Where it fits, it is the fastest by far.
    Fourier, "fourier", fourier::ENTRY;
    /// Delay and sum, for a phase that is linear in evenly spaced frequencies. It takes any aperture.
    Delay, "delay", delay::ENTRY;
    /// Stored factors from sampled entries. They need no phase, and the kernel may be singular where the sides meet.
    Skeleton, "skeleton", stored::SKELETON;
    /// For a formula with Bessel functions, or with Legendre or Jacobi polynomials: their oscillating parts go to NUFFTs or to butterflies.
    Asymptotic, "asymptotic", asymptotic::ENTRY;
}

impl Method {
    pub(crate) fn number(self) -> usize {
        self as usize
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let known = Self::ALL.iter().find(|method| method.name() == name.replace('_', "-"));
        known.copied().ok_or_else(|| Error::option("method", name, Self::ADVICE))
    }
}
