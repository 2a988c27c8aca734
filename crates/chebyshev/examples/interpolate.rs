//! Compares Chebyshev and band-limited interpolation of an oscillating function.

use ibf_chebyshev::{Basis, Error, coefficients, order_for};

fn main() -> Result<(), Error> {
    let f = |t: f64| (17.0 * t + 0.4).cos();
    let samples: Vec<f64> = Basis::roots(64)?.nodes().iter().map(|&t| f(t)).collect();
    println!("Chebyshev terms for 1e-6: {:?}", order_for(&coefficients(&samples), 1e-6));

    let points: Vec<f64> = (0..=200).map(|i| f64::from(i) / 100.0 - 1.0).collect();
    for (name, basis) in
        [("Chebyshev", Basis::extrema(24)?), ("band-limited", Basis::band_limited(24, 1e-6)?)]
    {
        let error = |(row, &t): (&[f64], &f64)| {
            (row.iter().zip(basis.nodes()).map(|(l, &node)| l * f(node)).sum::<f64>() - f(t)).abs()
        };
        let worst = basis.matrix(&points).chunks(24).zip(&points).map(error).fold(0.0, f64::max);
        println!("{name}, 24 nodes: largest error {worst:.1e}");
    }
    Ok(())
}
