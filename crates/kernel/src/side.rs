//! The two point sets, and values that exist once for each.

use std::ops::{Index, IndexMut};

/// One of the two point sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// The points `x`, where the result lives.
    Targets,
    /// The points `ξ`, where the input lives.
    Sources,
}

impl Side {
    /// The targets, and then the sources.
    #[doc(hidden)]
    pub const BOTH: [Self; 2] = [Self::Targets, Self::Sources];

    /// The opposite side.
    #[must_use]
    pub fn other(self) -> Self {
        if self == Self::Targets { Self::Sources } else { Self::Targets }
    }
}

/// One value for the targets and one for the sources, indexed by [`Side`].
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerSide<T> {
    pub targets: T,
    pub sources: T,
}

impl<T> PerSide<T> {
    /// Calls `value` for the targets, and then for the sources.
    pub fn from_fn(mut value: impl FnMut(Side) -> T) -> Self {
        Self { targets: value(Side::Targets), sources: value(Side::Sources) }
    }

    /// The same, but stops at the first error.
    pub fn try_from_fn<E>(mut value: impl FnMut(Side) -> Result<T, E>) -> Result<Self, E> {
        Ok(Self { targets: value(Side::Targets)?, sources: value(Side::Sources)? })
    }

    /// Converts both values.
    pub fn map<U>(self, mut convert: impl FnMut(T) -> U) -> PerSide<U> {
        PerSide { targets: convert(self.targets), sources: convert(self.sources) }
    }

    /// Borrows both values.
    pub fn each_ref(&self) -> PerSide<&T> {
        PerSide { targets: &self.targets, sources: &self.sources }
    }

    /// The values with those of `side` in the place of the targets, as in [`Problem::seen_from`].
    /// Doing so twice gives the first order again.
    ///
    /// [`Problem::seen_from`]: crate::Problem::seen_from
    #[must_use]
    pub fn seen_from(self, side: Side) -> Self {
        match side {
            Side::Targets => self,
            Side::Sources => Self { targets: self.sources, sources: self.targets },
        }
    }
}

impl PerSide<usize> {
    /// The entries of a matrix of this shape.
    pub fn pairs(self) -> f64 {
        self.targets as f64 * self.sources as f64
    }

    /// Its rows and columns together.
    pub fn points(self) -> f64 {
        self.targets as f64 + self.sources as f64
    }
}

impl<T> Index<Side> for PerSide<T> {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        match side {
            Side::Targets => &self.targets,
            Side::Sources => &self.sources,
        }
    }
}

impl<T> IndexMut<Side> for PerSide<T> {
    fn index_mut(&mut self, side: Side) -> &mut T {
        match side {
            Side::Targets => &mut self.targets,
            Side::Sources => &mut self.sources,
        }
    }
}
