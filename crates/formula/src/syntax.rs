//! A formula as it was written, with its names looked up.

use ibf_kernel::Side;

use crate::operation::Operation;
use crate::token::Comparison;

/// The items of a formula. Arguments come before their function, so the last item is the whole.
#[derive(Clone, Debug, Default)]
pub(crate) struct Syntax {
    pub(crate) items: Vec<Item>,
    /// For each item, the column at which a fault in it is shown.
    pub(crate) columns: Vec<usize>,
}

#[derive(Clone, Debug)]
pub(crate) enum Item {
    Number(f64),
    Imaginary(f64),
    Variable(Variable),
    /// With the places of its arguments among the items.
    Call(Function, Vec<usize>),
}

/// What a formula can be differentiated by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Variable {
    Coordinate {
        side: Side,
        axis: usize,
    },
    /// The named constant with this number.
    Constant(usize),
}

/// Operators count as functions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Function {
    /// One that real values have. Some take complex values too.
    Ordinary(Operation),
    Compare(Comparison),
    Not,
    And,
    Or,
    Where,
    Real,
    Imag,
    Arg,
    Conj,
    Hankel {
        is_first: bool,
    },
    /// Of a degree and an argument; for the second, with two parameters between.
    Legendre,
    Jacobi,
    /// The table with this number.
    Table(usize),
}

impl Syntax {
    /// Whether it has a function whose value jumps.
    pub(crate) fn jumps(&self) -> bool {
        self.items.iter().any(|item| match item {
            Item::Call(Function::Ordinary(operation), _) => operation.jumps(),
            Item::Call(function, _) => matches!(function, Function::Compare(_) | Function::Arg),
            _ => false,
        })
    }
}
