//! The operator: the traces, and the direct sum of the few sources that do not fit them.

use std::fmt;

use ibf_kernel::{Application, Direct, Mat, Operator, PerSide, Side, Terms};

/// A kernel as traces that are read at delays. It prints as a part of a sentence.
pub struct Delay {
    pub(crate) engine: Box<dyn Operator>,
    /// The direct sum of the odd sources, if there are any.
    pub(crate) odd: Option<Terms<Direct>>,
    /// The side of the pixels.
    pub(crate) seen_from: Side,
    pub(crate) error: Option<f64>,
    pub(crate) bytes: usize,
    pub(crate) description: String,
}

impl Delay {
    /// The relative error that its check measured, unless that was off.
    pub fn error(&self) -> Option<f64> {
        self.error
    }

    /// Its memory, with that of one running apply.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    fn shape(&self) -> PerSide<usize> {
        PerSide { targets: self.engine.nrows(), sources: self.engine.ncols() }.seen_from(self.seen_from)
    }
}

impl Operator for Delay {
    fn nrows(&self) -> usize {
        self.shape().targets
    }

    fn ncols(&self) -> usize {
        self.shape().sources
    }

    fn run(
        &self,
        Application { direction, input, mut output, watch, .. }: Application<'_>,
    ) -> Result<(), ibf_kernel::Error> {
        let direction = if self.seen_from == Side::Targets { direction } else { direction.other() };
        self.engine.run(Application::new(direction, input, output.as_mut()).watched(watch))?;
        if let Some(odd) = &self.odd {
            let mut more = Mat::zeros(output.nrows(), output.ncols());
            odd.run(Application::new(direction, input, more.as_mut()).watched(watch))?;
            output += more;
        }
        Ok(())
    }
}

impl fmt::Display for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}

impl fmt::Debug for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Delay").field(&self.description).finish()
    }
}
