//! Whole jobs beside the tools of their fields, and the matrix-free method beside the limits of the machine.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use ibf_transform::builtin::Radar;
use ibf_transform::{Builder, Method};
use ibf_workloads::{Workload, standard};
use xtask_driver::execute;

use super::{Case, machine, operations, row};
use crate::{cases, python, root};

pub(crate) fn run(radar: Option<&Path>, stages: bool) -> Result<()> {
    let python = python::environment(
        "peers",
        &[
            "finufft",
            "ducc0",
            "pylops",
            "numba",
            "ultraspy",
            "PyMUST",
            "astra-toolbox",
            "fmm3dpy",
            "./crates/python",
        ],
    )?
    .context("--peers needs Python 3.10 or later, with `venv`")?;
    // Idle threads of NumPy's linear algebra spin, and would disturb the timings.
    let mut whole = Command::new(&python);
    execute(
        whole
            .arg("xtask/whole.py")
            .args(stages.then_some("--stages"))
            .envs(["OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"].map(|name| (name, "1"))),
    )?;
    println!();
    eprintln!("Timing the other libraries…");
    let output = Command::new(python).arg(root().join("xtask/peers.py")).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "xtask/peers.py failed");
    // For each case: each library's name, seconds and relative error.
    let peers: BTreeMap<String, Vec<(String, f64, f64)>> = serde_json::from_slice(&output.stdout)?;
    let unit =
        peers.get("nufft1d 1048576").and_then(|timings| timings.first()).context("FINUFFT was not timed")?.1;
    let (peak, stream) = (machine::multiplications_per_second(), machine::stream_bytes_per_second());
    println!(
        "One thread, {}: {:.1e} multiply-adds and {:.1e} bytes per second.",
        machine::instruction_set(),
        peak,
        stream
    );
    println!("F = {unit:.3} s: one FINUFFT type 1 transform of 2²⁰ points at 1e-7.\n");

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
        .map(|(case, size, tolerance)| (format!("{} {size}", case.name()), case.workload(size), tolerance))
        .collect();
    if let Some(folder) = radar {
        let case = cases::Case::read(folder)?;
        runs.push((
            "measured radar".into(),
            Workload::new("", Radar::default(), standard::radar_phase, case.targets, case.sources),
            1e-6,
        ));
    }
    println!(
        "{:16} {:>5} {:>8} {:>8} {:>8} {:>9} {:>8} {:>7} {:>9} {:>8} {:>9}",
        "case",
        "tol",
        "error",
        "build, F",
        "apply, F",
        "direct, F",
        "adjoint",
        "8 in 1",
        "2 threads",
        "of peak",
        "of stream"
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
        let (work, bytes) =
            (operator.schedule().map_or(0.0, operations::multiplications), operator.report().bytes as f64);
        println!(
            "{name:16} {tolerance:5.0e} {error:8.1e} {:8.2} {:8.2} {:9.0} {:7.2}× {:6.1}× {:8.2}× {:7.0}% {:8.0}%",
            operator.report().build_seconds / unit,
            apply / unit,
            direct / unit,
            adjoint / apply,
            batch / apply,
            apply / on_two,
            100.0 * work / apply / peak,
            100.0 * bytes / apply / stream,
        );
        for (library, seconds, error) in peers.get(&name).into_iter().flatten() {
            println!("  {library:20} {error:8.1e} {:17.2}", seconds / unit);
        }
    }
    println!(
        "\nPyLops sums in the time domain with linear interpolation, so its error is set by the sampling."
    );
    Ok(())
}
