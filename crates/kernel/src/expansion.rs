/// The terms of a phase of the form `Φ(x, ξ) = Σ p q + p q · √(Σ p q)`, which most phases have.
///
/// Each `p` stands for a different function of `x` alone, and each `q` for one of `ξ` alone. Those are the *factors*,
/// and they are numbered from left to right. With them, a method can rearrange the phase to suit its own loops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Expansion {
    /// The products outside the root.
    pub outer: usize,
    /// Whether the root is multiplied by a product.
    pub scaled: bool,
    /// The products under the root; none if there is no root.
    pub inner: usize,
}

impl Expansion {
    /// A plain sum of this many products.
    pub const fn sum_of(outer: usize) -> Self {
        Self { outer, scaled: false, inner: 0 }
    }

    /// The number of factors on each side.
    pub const fn factors(self) -> usize {
        self.outer + self.scaled as usize + self.inner
    }
}
