//! Norms of complex values. faer's loops for them are compiled in each crate that calls them, so the others call these.

use faer::{ColRef, MatRef, c64};

/// The 2-norm of `values`, which neither overflows nor underflows.
pub fn l2(values: &[c64]) -> f64 {
    frobenius(ColRef::from_slice(values).as_mat())
}

/// The same for all entries of a `matrix`.
#[inline(never)]
pub fn frobenius(matrix: MatRef<'_, c64>) -> f64 {
    matrix.norm_l2()
}

/// The largest size of a real or an imaginary part in a `matrix`.
#[inline(never)]
pub fn largest_part(matrix: MatRef<'_, c64>) -> f64 {
    matrix.norm_max()
}
