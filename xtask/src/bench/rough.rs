//! Kernels that are not smooth: what planning costs when it cannot converge, and what a small patch costs.

use anyhow::Result;
use ibf_transform::{Formula, Method, Points, Problem, Transform};
use ibf_workloads::{grid, scattered};

use super::row;

pub(crate) fn run() -> Result<()> {
    println!(
        "{:34} {:>11} {:>9} {:>9} {:>9} {:>6} {:>7}",
        "kernel", "method", "build, s", "apply, s", "direct, s", "tiles", "direct"
    );
    // Plane-wave ultrasound, in which each pixel hears only the elements within a cone.
    let delay = "xi1*(x1 + hypot(x0 - xi0, x1))/1540";
    let aperture = Some("(1 + sign(x1/3 - abs(x0 - xi0)))/2");
    for (across, elements) in [(64, 32), (128, 64), (256, 128)] {
        let pixels = grid(&[(-0.019, 0.019, across), (0.004, 0.05, 2 * across)]);
        let echoes = grid(&[(-0.0192, 0.0189, elements), (3e6, 8e6, 450)]);
        for method in [Method::Auto, Method::MatrixFree].into_iter().take(if across < 256 { 2 } else { 1 }) {
            let name = format!("step amplitude, {across} × {} pixels", 2 * across);
            print_row(&name, Formula::new(delay, aperture, &[])?, [&pixels, &echoes], method, 1e-3)?;
        }
    }
    let (targets, sources) = (scattered(1 << 18, &[(0.0, 1.0)], 1), scattered(1 << 18, &[(-1e5, 1e5)], 2));
    let patch = "x*xi + 0.5*max(0, 1 - ((x - 0.37)/0.002)^2 - ((xi - 6150)/400)^2)^2";
    for (name, phase) in [("x·xi, 2¹⁸ points", "x*xi"), ("the same with a patch", patch)] {
        print_row(name, Formula::new(phase, None, &[])?, [&targets, &sources], Method::MatrixFree, 1e-6)?;
    }
    Ok(())
}

fn print_row(
    name: &str,
    kernel: Formula,
    points: [&Points; 2],
    method: Method,
    tolerance: f64,
) -> Result<()> {
    let problem = Problem::new(kernel, points[0].clone(), points[1].clone())?;
    let operator: Transform =
        ibf_transform::Builder::from(problem.clone()).method(method).tolerance(tolerance).build()?;
    let (report, direct) = (operator.report(), row::direct_seconds(&problem, tolerance)?);
    let apply = if report.direct_share == 1.0 { direct } else { row::apply_seconds(&operator)? };
    println!(
        "{name:34} {method:>11} {:9.3} {apply:9.3} {direct:9.3} {:6} {:6.1}%",
        report.build_seconds,
        operator.schedule().map_or(1, |schedule| schedule.tiles().len()),
        100.0 * report.direct_share
    );
    report.direct_reason.iter().for_each(|reason| println!("  direct because {reason}"));
    Ok(())
}
