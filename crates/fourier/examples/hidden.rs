//! Asks what is hidden in three kernels.

use ibf_fourier::Planner;
use ibf_kernel::{Axis, Points, Problem};

type Phase = fn(&[f64], &[f64]) -> f64;

fn main() -> Result<(), ibf_kernel::Error> {
    let line = Points::grid([Axis::linspace(-100.0, 100.0, 50_001)])?;
    let phases: [(&str, Phase); 3] = [
        ("x·ξ + sin(x)·|ξ|", |x, xi| x[0] * xi[0] + x[0].sin() * xi[0].abs()),
        ("√(1 + (x − ξ)²)", |x, xi| (x[0] - xi[0]).hypot(1.0)),
        ("√(x² + ξ²)", |x, xi| x[0].hypot(xi[0])),
    ];
    for (name, phase) in phases {
        let planner = Planner::new(1e-6);
        let structure = planner.structure(&Problem::new(phase, line.clone(), line.clone())?);
        match structure.and_then(|structure| planner.build(structure)) {
            Ok(operator) => println!("{name}: {operator}"),
            Err(reason) => println!("{name}: {reason}"),
        }
    }
    Ok(())
}
