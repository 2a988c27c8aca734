//! One rank's part of a product of factors that is cut at a middle level, as the last section of the paper foresees.
//!
//! The factors on the right are block diagonal in groups of sources, and those on the left in boxes of targets. So a rank holds the right ones
//! for its own sources and the left ones for its own targets, and one exchange lies between them.

use ibf_kernel::{Application, Direction, Error, Mat, Operator, Ranks, Shuffle};
use ibf_plan::AcrossRanks;

use crate::Ibf;

#[derive(Debug)]
pub(crate) struct Halves {
    /// From the rank's sources to their skeletons on all boxes of the middle level.
    pub(crate) upper: Ibf,
    /// Takes each of those to the rank that has its box.
    pub(crate) exchange: Shuffle,
    /// From what arrives to the rank's targets.
    pub(crate) lower: Ibf,
}

impl Halves {
    pub(crate) fn entries(&self) -> usize {
        self.upper.entries() + self.lower.entries()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.upper.bytes() + self.exchange.bytes() + self.lower.bytes()
    }
}

impl AcrossRanks for Halves {
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let Application { direction, input, output, .. } = application;
        let ones = vec![1.0; input.ncols()];
        let mut sent = Mat::zeros(self.upper.nrows(), input.ncols());
        if direction == Direction::Forward {
            self.upper.multiply(direction, input, sent.as_mut())?;
            self.lower.multiply(direction, self.exchange.fetch(ranks, sent.as_ref(), &ones)?.as_ref(), output)
        } else {
            self.exchange.add_back(ranks, self.lower.adjoint_batch(input)?.as_ref(), &ones, sent.as_mut())?;
            self.upper.multiply(direction, sent.as_ref(), output)
        }
        .map_err(Error::of_own_input)
    }
}
