//! Bessel and Hankel functions of real orders and arguments, from xsf, a translation of SciPy's own library.

use ibf_kernel::c64;

/// `Jᵥ(x)`. The orders 0 and 1 have functions of their own, which are ten times as fast.
pub(crate) fn bessel_j(order: f64, x: f64) -> f64 {
    match order {
        0.0 => xsf::bessel_j0(x),
        1.0 => xsf::bessel_j1(x),
        _ => xsf::bessel_j(order, x),
    }
}

/// The Hankel function of the first or the second kind. It is NaN at 0.
pub(crate) fn hankel(is_first: bool, order: f64, x: f64) -> c64 {
    if is_first { xsf::hankel_1(order, x) } else { xsf::hankel_2(order, x) }
}

/// Its real part, which is `Jᵥ(x)` for a positive `x`.
pub(crate) fn hankel_re(is_first: bool, order: f64, x: f64) -> f64 {
    if x > 0.0 && (order == 0.0 || order == 1.0) { bessel_j(order, x) } else { hankel(is_first, order, x).re }
}

/// Its imaginary part, which is `±Yᵥ(x)` there.
pub(crate) fn hankel_im(is_first: bool, order: f64, x: f64) -> f64 {
    let sign = if is_first { 1.0 } else { -1.0 };
    match order {
        0.0 if x > 0.0 => sign * xsf::bessel_y0(x),
        1.0 if x > 0.0 => sign * xsf::bessel_y1(x),
        _ => hankel(is_first, order, x).im,
    }
}

/// A bound on `|Jᵥ|` and `|Yᵥ|` from `x` on, for all orders of at most this size: `|Hᵥ(x)|` grows with the order and
/// falls with `x` (DLMF §10.9.30).
pub(crate) fn envelope(order: f64, x: f64) -> f64 {
    // `min` turns a NaN into infinity.
    if x > 0.0 { hankel(true, order, x).norm().min(f64::INFINITY) } else { f64::INFINITY }
}
