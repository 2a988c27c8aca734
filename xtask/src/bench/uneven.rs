//! The butterfly on uneven points, beside as many even ones.

use anyhow::Result;
use ibf_transform::{Formula, Method, Side, Transform};
use ibf_workloads::uneven::{Sampling, fourier};

use super::row;

const TOLERANCE: f64 = 1e-4;
/// The point sets take turns this often, so that a slow spell of the machine does not fall on one alone.
const TURNS: usize = 3;

pub(crate) fn run() -> Result<()> {
    println!("The matrix-free method for the formula x·xi at {TOLERANCE:e}. Ratios are to the even points.");
    println!(
        "{:9} {:>8} {:>8} {:>9} {:>15} {:>15} {:>15}",
        "points", "count", "error", "precision", "build, s", "apply, s", "adjoint, s"
    );
    for (phase, dim, size) in [("x0*xi0 + x1*xi1", 2, 512), ("x0*xi0 + x1*xi1 + x2*xi2", 3, 64)] {
        let workloads =
            [Sampling::Even, Sampling::Radial, Sampling::Core].map(|sampling| fourier(sampling, size, dim));
        let mut least = [[f64::INFINITY; 3]; 3];
        let mut operators = Vec::new();
        for _ in 0..TURNS {
            operators.clear();
            for (workload, least) in workloads.iter().zip(&mut least) {
                let (targets, sources) = (workload.problem.targets(), workload.problem.sources());
                let operator =
                    Transform::builder(Formula::new(phase, None, &[])?, targets.clone(), sources.clone())
                        .method(Method::MatrixFree)
                        .tolerance(TOLERANCE)
                        .build()?;
                let (apply, adjoint) = row::both_ways(&operator)?;
                for (least, seconds) in
                    least.iter_mut().zip([operator.report().build_seconds, apply, adjoint])
                {
                    *least = least.min(seconds);
                }
                operators.push(operator);
            }
        }
        for ((workload, operator), times) in workloads.iter().zip(&operators).zip(least) {
            let precision = if is_all_single(operator) { "single" } else { "double" };
            print!(
                "{:9} {:8} {:8.1e} {precision:>9}",
                workload.name,
                operator.ncols(),
                row::error(workload, operator)?
            );
            for (seconds, even) in times.iter().zip(least[0]) {
                print!(" {seconds:8.3} ({:.2})", seconds / even);
            }
            println!();
        }
    }
    Ok(())
}

fn is_all_single(operator: &Transform) -> bool {
    let tiles = operator.schedule().into_iter().flat_map(|schedule| schedule.tiles());
    let mut wings = tiles.flat_map(|tile| [tile.wing(Side::Targets), tile.wing(Side::Sources)]).flatten();
    wings.all(|wing| wing.is_single_precision())
}
