//! Quotients of gamma functions. Their logarithms are large and cancel, so they are not taken apart.

/// From here up, the series of Stirling below is exact to rounding.
const LARGE: f64 = 16.0;
/// Its coefficients, for the odd powers of `1/z` (DLMF 5.11.1).
const STIRLING: [f64; 6] =
    [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0, -691.0 / 360_360.0];

/// `Γ(z + shift) / Γ(z)`, where both arguments are positive.
pub(crate) fn rising(mut z: f64, shift: f64) -> f64 {
    if shift == 0.0 {
        return 1.0;
    }
    let mut factor = 1.0;
    while z.min(z + shift) < LARGE {
        factor *= z / (z + shift);
        z += 1.0;
    }
    let rest = |z: f64| STIRLING.iter().rev().fold(0.0, |sum, coefficient| sum / (z * z) + coefficient) / z;
    factor
        * z.powf(shift)
        * ((z + shift - 0.5) * (shift / z).ln_1p() - shift + (rest(z + shift) - rest(z))).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_shifts_are_products_and_two_halves_are_a_whole() {
        for z in [0.01, 1.0, 7.3, 15.9, 16.0, 1234.5, 3e7] {
            assert!((rising(z, 3.0) / (z * (z + 1.0) * (z + 2.0)) - 1.0).abs() < 1e-14, "{z}");
            assert!((rising(z, 0.5) / rising(z + 1.0, -0.5) / z - 1.0).abs() < 1e-13, "{z}");
        }
        assert!((rising(1.0, -0.5) - std::f64::consts::PI.sqrt()).abs() < 1e-14);
    }
}
