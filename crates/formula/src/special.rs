//! Special functions at one argument. Most come from xsf, a translation of SciPy's own library.

use ibf_kernel::c64;
use ibf_special::{Jacobi, hankel_of_complex};

/// The bits of `α` and `β`, for Jacobi polynomials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Parameters([u64; 2]);

impl Parameters {
    pub(crate) fn new(values: [f64; 2]) -> Self {
        Self(values.map(f64::to_bits))
    }

    pub(crate) fn values(self) -> [f64; 2] {
        self.0.map(f64::from_bits)
    }

    pub(crate) fn polynomials(self) -> Jacobi {
        Jacobi::new(self.values()[0], self.values()[1])
    }

    pub(crate) fn value(self, degree: f64, x: f64) -> f64 {
        let mut found = f64::NAN;
        self.polynomials().for_all_pairs(&[degree], &[x], &mut |_, _, value| found = value);
        found
    }
}

/// One part of a Hankel function of a complex argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct HankelPart {
    pub(crate) is_first: bool,
    pub(crate) is_imaginary: bool,
    /// Its bits.
    pub(crate) order: u64,
}

impl HankelPart {
    pub(crate) fn value(self, re: f64, im: f64) -> f64 {
        let value = hankel_of_complex(self.is_first, f64::from_bits(self.order), c64::new(re, im));
        if self.is_imaginary { value.im } else { value.re }
    }
}

/// Whether `value` is one of 0, 1, 2, …
pub(crate) fn is_count(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}

/// `jₙ(x)`. It is NaN unless the order is whole, and 0 or more.
pub(crate) fn spherical_j(order: f64, x: f64) -> f64 {
    /// Up to this order, the library's recurrence is faster than its `J`.
    const LOW_ORDER: f64 = 300.0;
    let value = match x.abs() {
        _ if !is_count(order) => f64::NAN,
        size if order <= LOW_ORDER || size == 0.0 => xsf::sph_bessel_j(order as i64, size),
        size => (std::f64::consts::FRAC_PI_2 / size).sqrt() * xsf::bessel_j(order + 0.5, size),
    };
    if x < 0.0 && order % 2.0 == 1.0 { -value } else { value }
}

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
