//! Whole jobs beside the tools of their fields, and the matrix-free method beside the limits of the machine.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Result, ensure};
use ibf_transform::builtin::Radar;
use ibf_transform::{Builder, Method};
use ibf_workloads::{Workload, standard};
use xtask_driver::execute;

use super::table::{Table, rounded};
use super::{Case, machine, operations, row, scripts};
use crate::cases;

const PACKAGES: [&str; 8] =
    ["finufft", "ducc0", "pylops", "numba", "ultraspy", "PyMUST", "astra-toolbox", "fmm3dpy"];

pub(crate) fn run(radar: Option<&Path>, stages: bool) -> Result<()> {
    execute(scripts::interpreter(&PACKAGES)?.arg("xtask/whole.py").args(stages.then_some("--stages")))?;
    eprintln!("Timing the other libraries…");
    let output = scripts::interpreter(&PACKAGES)?.arg("xtask/peers.py").stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "xtask/peers.py failed");
    // For each case: each library's name, seconds and relative error.
    let peers: BTreeMap<String, Vec<(String, f64, f64)>> = serde_json::from_slice(&output.stdout)?;
    let peak = machine::multiplications_per_second();

    let sizes = [
        (Case::Nufft1d, 1 << 20, 1e-7),
        (Case::Fio1d, 1 << 16, 1e-5),
        (Case::Fio2d, 256, 1e-5),
        (Case::Fio2d, 512, 1e-5),
    ];
    let sizes = sizes.into_iter().chain([
        (Case::Sar2d, 512, 1e-6),
        (Case::Radon2d, 512, 1e-6),
        (Case::Fio3d, 64, 1e-3),
    ]);
    let mut runs: Vec<_> = sizes
        .map(|(case, size, tolerance)| {
            (format!("{}, {}", case.name(), case.label(size)), case.workload(size), tolerance)
        })
        .collect();
    if let Some(folder) = radar {
        let case = cases::Case::read(folder)?;
        runs.push((
            "measured radar".into(),
            Workload::new("", Radar::default(), standard::radar_phase, case.targets, case.sources),
            1e-6,
        ));
    }
    let mut table = Table::new(
        "matrix-free",
        "case | tolerance | error | build, s | apply, s | direct, s | adjoint / apply | batch of 8 / apply \
         | gain on 2 threads | of peak",
    );
    for (name, workload, tolerance) in runs {
        let operator = Builder::from(workload.problem.clone())
            .method(Method::MatrixFree)
            .tolerance(tolerance)
            .build()?;
        // In turns, so that a slow spell of the machine does not fall on one of them alone.
        let (two, mut least) = (rayon::ThreadPoolBuilder::new().num_threads(2).build()?, [f64::INFINITY; 4]);
        for round in 0..4 {
            let ((apply, adjoint), on_two) =
                (row::both_ways(&operator)?, two.install(|| row::both_ways(&operator))?.0);
            let batch = if round % 2 == 0 { row::batch_seconds(&operator, 8)? } else { f64::INFINITY };
            least
                .iter_mut()
                .zip([apply, adjoint, batch, on_two])
                .for_each(|(least, time)| *least = least.min(time));
        }
        let [apply, adjoint, batch, on_two] = least;
        let (error, direct) =
            (row::error(&workload, &operator)?, row::direct_seconds(&workload.problem, tolerance)?);
        let work = operator.schedule().map_or(0.0, operations::multiplications);
        table.row(&format!(
            "{name} | {tolerance:.0e} | {error:.1e} | {} | {:.2} | {:.1} | {:.1} | {:.0}%",
            [operator.report().build_seconds, apply, direct].map(rounded).join(" | "),
            adjoint / apply,
            batch / apply,
            apply / on_two,
            100.0 * work / apply / peak,
        ));
        for (library, seconds, error) in peers.get(&name).into_iter().flatten() {
            table.row(&format!("the same by {library} | | {error:.1e} | | {}", rounded(*seconds)));
        }
    }
    println!(
        "\nThe matrix-free method on one thread, whose peak is {peak:.1e} multiply-adds per second.\n{table}"
    );
    Ok(())
}
