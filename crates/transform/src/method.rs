use std::fmt;
use std::str::FromStr;

use ibf_kernel::Error;

/// How a transform is computed. As text, the names are `auto`, `direct`, `matrix-free`, `ibf` and `mibf`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Whichever of the next three should finish the expected applies first, its build included.
    #[default]
    Auto,
    /// The sum over all pairs. It needs no structure, and wins up to a few thousand points.
    Direct,
    /// The butterfly algorithm. It builds in a few applies, and needs little memory.
    MatrixFree,
    /// Stored sparse factors. They cost much time and memory to build, but then no phase is evaluated.
    Ibf,
    /// Stored factors for each corona around a singular point, which the paper's form needs.
    Mibf,
}

/// Each method with its name. The index is its number in files, so new ones go last.
pub(crate) const METHODS: [(Method, &str); 5] = [
    (Method::Auto, "auto"),
    (Method::Direct, "direct"),
    (Method::MatrixFree, "matrix-free"),
    (Method::Ibf, "ibf"),
    (Method::Mibf, "mibf"),
];

impl Method {
    pub(crate) fn number(self) -> usize {
        METHODS.iter().take_while(|known| known.0 != self).count()
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(METHODS[self.number()].1)
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let known = METHODS.iter().find(|known| known.1 == name.replace('_', "-"));
        known
            .map(|known| known.0)
            .ok_or_else(|| Error::option("method", name, "choose auto, direct, matrix-free, ibf or mibf"))
    }
}
