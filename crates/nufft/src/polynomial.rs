//! Fits smooth functions on `[-1, 1]` with polynomials, by interpolation at Chebyshev nodes.

use std::f64::consts::PI;

pub(crate) struct Fitter {
    /// The Chebyshev polynomial of each degree at each node. That of degree 1 gives the nodes.
    chebyshev: Vec<Vec<f64>>,
}

impl Fitter {
    /// For degrees below `nodes`.
    pub(crate) fn new(nodes: usize) -> Self {
        // All the angles are multiples of one step. Reducing the multiple keeps the cosine accurate.
        let cosines: Vec<f64> = (0..4 * nodes).map(|k| (PI * k as f64 / (2 * nodes) as f64).cos()).collect();
        let of_degree =
            |degree| (0..nodes).map(|node| cosines[degree * (2 * node + 1) % (4 * nodes)]).collect();
        Self { chebyshev: (0..nodes).map(of_degree).collect() }
    }

    /// The coefficients of `1, t, t², …`, at least two, without the Chebyshev terms that are `negligible`.
    pub(crate) fn fit(&self, function: impl Fn(f64) -> f64, negligible: f64) -> Vec<f64> {
        let values: Vec<f64> = self.chebyshev[1].iter().map(|&node| function(node)).collect();
        let project = |polynomial: &Vec<f64>| {
            2.0 / values.len() as f64 * polynomial.iter().zip(&values).map(|(a, b)| a * b).sum::<f64>()
        };
        let mut series: Vec<f64> = self.chebyshev.iter().map(project).collect();
        series[0] /= 2.0;
        let degree = series.iter().rposition(|term| term.abs() > negligible).unwrap_or(0);
        to_powers(&series[..=degree.max(1)])
    }
}

/// The coefficients of `1, t, t², …` in a Chebyshev series.
fn to_powers(series: &[f64]) -> Vec<f64> {
    let mut powers = vec![0.0; series.len()];
    // The recurrence is T₊ = 2t T − T₋. It starts from T₀ = 1 and T₋₁ = t.
    let mut current = vec![0.0; series.len() + 1];
    let mut previous = current.clone();
    current[0] = 1.0;
    previous[1] = 1.0;
    for term in series {
        for (power, coefficient) in powers.iter_mut().zip(&current) {
            *power += term * coefficient;
        }
        previous[0] = -previous[0];
        for degree in 1..previous.len() {
            previous[degree] = 2.0 * current[degree - 1] - previous[degree];
        }
        std::mem::swap(&mut current, &mut previous);
    }
    powers
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_cubic_is_found_exactly() {
        let powers = super::Fitter::new(12).fit(|t| 2.0 - t + 3.0 * t.powi(3), 1e-13);
        assert_eq!(powers.len(), 4);
        assert!(powers.iter().zip([2.0, -1.0, 0.0, 3.0]).all(|(found, exact)| (found - exact).abs() < 1e-14));
    }
}
