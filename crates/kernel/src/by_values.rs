use faer::c64;

use crate::{Coords, Kernel, Side};

/// About what a special function takes, in the unit of [`Kernel::cost`].
const COST: f64 = 600.0;

/// A kernel that has no single phase, such as a Bessel or a Green's function: any closure of `(x, xi)` that returns
/// an `f64` or a `c64`. Its values count as the amplitude, and its phase is 0.
#[derive(Clone, Copy, Debug)]
pub struct ByValues<F>(F);

impl<F: Fn(&[f64], &[f64]) -> T + Send + Sync + 'static, T: Into<c64>> ByValues<F> {
    /// The kernel whose value is `function(x, xi)`.
    pub fn new(function: F) -> Self {
        Self(function)
    }
}

impl<F: Fn(&[f64], &[f64]) -> T + Send + Sync + 'static, T: Into<c64>> Kernel for ByValues<F> {
    #[inline(always)]
    fn phase(&self, _: &[f64], _: &[f64]) -> f64 {
        0.0
    }

    fn phases(&self, _: Coords<'_>, _: Coords<'_>, _: Side, out: &mut [f64]) {
        out.fill(0.0);
    }

    fn has_phase(&self) -> bool {
        false
    }

    fn has_amplitude(&self) -> bool {
        true
    }

    #[inline(always)]
    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        (self.0)(x, xi).into()
    }

    fn cost(&self) -> f64 {
        COST
    }
}
