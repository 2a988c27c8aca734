use std::f64::consts::PI;

/// The Chebyshev coefficients of the polynomial that takes `values` at the nodes of
/// [`Basis::roots`](crate::Basis::roots), lowest degree first.
pub fn coefficients(values: &[f64]) -> Vec<f64> {
    let n = values.len() as f64;
    let coefficient = |degree: usize| {
        // The nodes ascend, so their angles run from π down to 0.
        let term = |(j, value): (usize, &f64)| value * (degree as f64 * PI * (j as f64 + 0.5) / n).cos();
        values.iter().rev().enumerate().map(term).sum::<f64>() * if degree == 0 { 1.0 / n } else { 2.0 / n }
    };
    (0..values.len()).map(coefficient).collect()
}

/// The fewest terms after which the magnitudes of the remaining `coefficients` sum to at most
/// `accuracy`. `None` if the last two do not, since the series has then not been seen to decay.
pub fn order_for(coefficients: &[f64], accuracy: f64) -> Option<usize> {
    let mut tail = 0.0;
    let dropped = coefficients
        .iter()
        .rev()
        .take_while(|coefficient| {
            tail += coefficient.abs();
            tail <= accuracy
        })
        .count();
    (dropped >= 2).then(|| (coefficients.len() - dropped).max(1))
}
