//! What a kernel knows of its amplitude without evaluating it.

use ibf_trees::MAX_DIM;

use crate::PerSide;

/// Facts that hold at all points. The default claims nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AmplitudeForm {
    /// Whether it has no imaginary part.
    pub is_real: bool,
    /// For each coordinate, whether the amplitude is independent of it.
    pub ignores: PerSide<[bool; MAX_DIM]>,
}
