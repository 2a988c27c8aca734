//! Times the direct sum for one phase written in three ways.

use std::f64::consts::TAU;
use std::time::Instant;

use ibf_kernel::{Axis, Direct, Error, Hoisted, Kernel, Operator, Points, Problem, builtin, cis, gaussian};

fn time(name: &str, kernel: impl Kernel) -> Result<(), Error> {
    let n = 16_384;
    let targets = Points::grid([Axis::linspace(0.0, 1.0, n)])?;
    let sources = Points::grid([Axis::linspace(-0.5 * n as f64, 0.5 * n as f64, n)])?;
    let direct = Direct::with_tolerance(Problem::new(kernel, targets, sources)?, 1e-6)?;
    let start = Instant::now();
    direct.apply(&gaussian(n, 0))?;
    println!("{name}: {:.2} ns per pair", start.elapsed().as_secs_f64() * 1e9 / (n * n) as f64);
    Ok(())
}

fn main() -> Result<(), Error> {
    time("closure", |x: &[f64], xi: &[f64]| x[0] * xi[0] + (2.0 + (TAU * x[0]).sin()) / 8.0 * xi[0].abs())?;
    let speed = |[x]: [f64; 1]| [x, (2.0 + cis(x).im) / 8.0];
    time("hoisted", Hoisted::new(speed, |xi: [f64; 1]| xi, |[x, c], [xi]| x * xi + c * xi.abs()))?;
    time("built in", builtin::Fio1d)
}
