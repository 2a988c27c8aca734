//! The list of methods: for each its name, its number in files, and its route.

use std::fmt;
use std::str::FromStr;

use ibf_kernel::Error;

use super::Route;

/// Makes [`Method`] and [`routes`] from one line for each method.
macro_rules! methods {
    ($($(#[$doc:meta])* $variant:ident, $name:literal, $route:expr;)*) => {
        /// How a transform is computed. As text, it is `auto` or one of
        #[doc = concat!($("`", $name, "` "),*)]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Method {
            /// Whichever of the others should finish the expected applies first, its build included.
            #[default]
            Auto,
            $($(#[$doc])* $variant,)*
        }

        impl Method {
            /// The index is the number in files.
            pub(crate) const ALL: &[Self] = &[Self::Auto, $(Self::$variant),*];
            const NAMES: &[&str] = &["auto", $($name),*];
            const ADVICE: &str = concat!("choose auto", $(", ", $name),*);
        }

        /// Every route, ready for one job. Of two with the same estimate, the earlier is taken.
        pub(super) fn routes() -> Vec<(Method, Box<dyn Route>)> {
            vec![$((Method::$variant, Box::new($route))),*]
        }
    };
}

// Files number the methods in this order, so new ones go last.
methods! {
    /// The sum over all pairs. It needs no structure, and wins up to a few thousand points.
    Direct, "direct", super::direct::DirectSum;
    /// The butterfly algorithm. It builds in a few applies, and needs little memory.
    MatrixFree, "matrix-free", super::matrix_free::Butterfly::default();
    /// Stored sparse factors. They cost much time and memory to build, but then no phase is evaluated.
    Ibf, "ibf", super::stored::Factors(Method::Ibf);
    /// Stored factors for each ring around a singular point, which the paper's form needs.
    Mibf, "mibf", super::stored::Factors(Method::Mibf);
    /// NUFFTs or a convolution, for a kernel that hides one. Where it fits, it is the fastest by far.
    Fourier, "fourier", super::fourier::Ffts::default();
    /// Delay and sum, for a phase that is linear in evenly spaced frequencies. It takes any aperture.
    Delay, "delay", super::delay::Traces::default();
    /// Stored factors from sampled entries. They need no phase, and the kernel may be singular where the sides meet.
    Skeleton, "skeleton", super::skeleton::Skeletons::default();
}

impl Method {
    pub(crate) fn number(self) -> usize {
        self as usize
    }

    /// Whether its operator is stored factors.
    #[doc(hidden)]
    pub fn stores_factors(self) -> bool {
        matches!(self, Self::Ibf | Self::Mibf | Self::Skeleton)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES[self.number()])
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let number = Self::NAMES.iter().position(|&known| known == name.replace('_', "-"));
        number.map(|number| Self::ALL[number]).ok_or_else(|| Error::option("method", name, Self::ADVICE))
    }
}
