//! Roots of the prolate spheroidal wave function ψₙ.
//!
//! ψₙ(t) / (t − tⱼ) has the same band as ψₙ, so barycentric weights 1 / ψₙ′(tⱼ) interpolate within
//! that band. The Legendre coefficients of ψₙ are an eigenvector of a tridiagonal matrix.

use std::f64::consts::FRAC_PI_2;

/// The `n` roots of ψₙ for the band `c`, ascending, and 1 / ψₙ′ at each.
pub(crate) fn roots_and_weights(n: usize, c: f64) -> (Vec<f64>, Vec<f64>) {
    let series = Legendre::new(legendre_coefficients(n, c));
    // The roots lie between those of a Legendre polynomial and an even spacing, so this scan
    // brackets each one alone.
    let steps = 2 * n;
    let mut positive = Vec::with_capacity(n / 2);
    let (mut left, mut left_value) = (0.0, series.at(0.0).0);
    for step in 1..=steps {
        let right = (FRAC_PI_2 * step as f64 / steps as f64).sin();
        let right_value = series.at(right).0;
        if left_value * right_value < 0.0 || right_value == 0.0 {
            positive.push(series.root(left, right, left_value));
        }
        (left, left_value) = (right, right_value);
    }
    let middle = (n % 2 == 1).then_some(0.0);
    let nodes: Vec<f64> =
        positive.iter().rev().map(|t| -t).chain(middle).chain(positive.iter().copied()).collect();
    assert_eq!(nodes.len(), n);
    let weights = nodes.iter().map(|&t| 1.0 / series.at(t).1).collect();
    (nodes, weights)
}

fn legendre_coefficients(n: usize, c: f64) -> Vec<f64> {
    let degrees: Vec<f64> = (n % 2..n + c as usize + 24).step_by(2).map(|k| k as f64).collect();
    let c2 = c * c;
    let diagonal: Vec<f64> = degrees
        .iter()
        .map(|k| k * (k + 1.0) + c2 * (2.0 * k * (k + 1.0) - 1.0) / ((2.0 * k + 3.0) * (2.0 * k - 1.0)))
        .collect();
    let beside: Vec<f64> = degrees
        .iter()
        .map(|k| c2 * (k + 2.0) * (k + 1.0) / ((2.0 * k + 3.0) * ((2.0 * k + 1.0) * (2.0 * k + 5.0)).sqrt()))
        .collect();
    let lowest = (n * (n + 1)) as f64;
    let vector = eigenvector(&diagonal, &beside, n / 2, lowest - 1.0, lowest + c2 + 1.0);
    let mut coefficients = vec![0.0; n % 2 + 2 * degrees.len() - 1];
    for (k, value) in degrees.iter().zip(vector) {
        coefficients[*k as usize] = value * (k + 0.5).sqrt();
    }
    coefficients
}

/// The eigenvector of rank `index` of a symmetric tridiagonal matrix, whose eigenvalue is known to
/// lie in `low..high`: bisection on the Sturm count, then a twisted factorization.
fn eigenvector(diagonal: &[f64], beside: &[f64], index: usize, mut low: f64, mut high: f64) -> Vec<f64> {
    let size = diagonal.len();
    let nonzero = |pivot: f64| if pivot == 0.0 { 1e-150 } else { pivot };
    let mut down = vec![0.0; size];
    let mut shift = low;
    for _ in 0..60 {
        shift = 0.5 * (low + high);
        for i in 0..size {
            let coupling = if i == 0 { 0.0 } else { beside[i - 1].powi(2) / down[i - 1] };
            down[i] = nonzero(diagonal[i] - shift - coupling);
        }
        if down.iter().filter(|pivot| **pivot < 0.0).count() > index { high = shift } else { low = shift }
    }
    let mut up = vec![0.0; size];
    for i in (0..size).rev() {
        let coupling = if i + 1 == size { 0.0 } else { beside[i].powi(2) / up[i + 1] };
        up[i] = nonzero(diagonal[i] - shift - coupling);
    }
    let defect = |i: usize| (down[i] + up[i] - (diagonal[i] - shift)).abs();
    let twist = (0..size).min_by(|&a, &b| defect(a).total_cmp(&defect(b))).unwrap_or(0);
    let mut vector = vec![1.0; size];
    for i in (0..twist).rev() {
        vector[i] = -beside[i] / down[i] * vector[i + 1];
    }
    for i in twist + 1..size {
        vector[i] = -beside[i - 1] / up[i] * vector[i - 1];
    }
    vector
}

/// A Legendre series: each term's coefficient, and `k / (k + 1)` for the recurrence.
struct Legendre(Vec<(f64, f64)>);

impl Legendre {
    fn new(coefficients: Vec<f64>) -> Self {
        Self(coefficients.into_iter().enumerate().map(|(k, a)| (a, k as f64 / (k + 1) as f64)).collect())
    }

    /// The value and the derivative.
    fn at(&self, t: f64) -> (f64, f64) {
        let (mut before, mut p, mut slope) = (0.0, 1.0, 0.0);
        let (mut value, mut derivative) = (0.0, 0.0);
        for (k, &(coefficient, ratio)) in self.0.iter().enumerate() {
            value += coefficient * p;
            derivative += coefficient * slope;
            slope = t * slope + (k + 1) as f64 * p;
            (before, p) = (p, (1.0 + ratio) * t * p - ratio * before);
        }
        (value, derivative)
    }

    /// Newton's method, kept inside a bracket.
    fn root(&self, mut left: f64, mut right: f64, left_value: f64) -> f64 {
        let mut t = 0.5 * (left + right);
        for _ in 0..60 {
            let (value, derivative) = self.at(t);
            let step = value / derivative;
            if step.abs() < 1e-14 {
                return t - step;
            }
            if value * left_value > 0.0 {
                left = t
            } else {
                right = t
            }
            t = if (left..=right).contains(&(t - step)) { t - step } else { 0.5 * (left + right) };
        }
        t
    }
}
