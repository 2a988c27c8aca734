//! A kernel a few rows at a time: each *row* is one source with a block of targets. Not part of the stable interface.

use std::sync::Arc;

use ibf_trees::{Bounds, Coords, CoordsBuf};

use crate::{PerSide, Problem, Side};

/// The targets of a block, and the most rows of one call.
pub const TARGETS: usize = 64;
pub const MAX_ROWS: usize = 16;

/// One of the two functions in a kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Phase,
    Amplitude,
}

/// A [`Quantity`] on a fixed set of sources.
pub trait ByRows: Send + Sync {
    /// That of one pair, in the unit of [`Kernel::cost`](crate::Kernel::cost).
    fn cost(&self) -> f64;

    /// What one thread evaluates it with.
    fn rows(&self) -> Box<dyn Rows + '_>;
}

/// Evaluates rows, and may keep what those of one block have in common.
pub trait Rows {
    /// Starts on a block of `targets`.
    fn begin(&mut self, _targets: Coords<'_>) {}

    /// Writes the rows of these `sources`, one after another. The second output is for an imaginary part, and is left as
    /// it is if there is none.
    fn evaluate(&mut self, targets: Coords<'_>, sources: &[u32], outputs: &mut [&mut [f64]]);

    /// Bounds on the real and on the imaginary part between two boxes, if it can give such bounds.
    fn ranges(&mut self, _region: PerSide<&Bounds>) -> Option<[[f64; 2]; 2]> {
        None
    }
}

impl Problem {
    /// A `quantity` of its kernel, whose sides must not have changed places.
    #[doc(hidden)]
    pub fn by_rows(&self, quantity: Quantity) -> Arc<dyn ByRows> {
        let own = self.kernel.by_rows(quantity, self.targets().dim(), self.sources().coords());
        own.unwrap_or_else(|| self.by_plain_rows(quantity))
    }

    /// The plain twin of that, which evaluates every pair.
    #[doc(hidden)]
    pub fn by_plain_rows(&self, quantity: Quantity) -> Arc<dyn ByRows> {
        Arc::new(Plain { problem: self.clone(), quantity })
    }
}

struct Plain {
    problem: Problem,
    quantity: Quantity,
}

impl ByRows for Plain {
    fn cost(&self) -> f64 {
        self.problem.cost()
    }

    fn rows(&self) -> Box<dyn Rows + '_> {
        Box::new(self)
    }
}

impl Rows for &Plain {
    fn evaluate(&mut self, targets: Coords<'_>, sources: &[u32], outputs: &mut [&mut [f64]]) {
        let sources: CoordsBuf = self.problem.sources().coords().select(sources);
        match (self.quantity, outputs) {
            (Quantity::Amplitude, [re, im]) => {
                self.problem.amplitudes(targets, sources.view(), Side::Targets, re, im)
            }
            (_, outputs) => self.problem.unmasked_phases(targets, sources.view(), Side::Targets, outputs[0]),
        }
    }
}
