//! One step of a program, and the stages in which steps run.

use ibf_kernel::Side;

use crate::fuse::Form;

/// When a value is computed: once for each point of one side, or once for each pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Stage {
    Points(Side),
    Pairs,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Instruction {
    pub(crate) form: Form<Operand>,
    /// The register it fills, which is none of its operands.
    pub(crate) to: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operand {
    Constant(f64),
    /// A register, and the stage that fills it.
    Register(usize, Stage),
}
