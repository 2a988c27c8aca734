//! One case at one size.

use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use ibf_kernel::{Direct, timers};
use ibf_transform::{Builder, Direction, Formula, Mat, Operator, Problem, Side, Transform, c64, gaussian};
use ibf_workloads::{Workload, distance};
use serde::{Deserialize, Serialize};

use super::machine::{self, seconds};
use super::{Arguments, Case};

/// The rows on which the error is taken, as in the paper.
const ROWS: usize = 256;
/// A larger direct sum is timed on this many pairs' worth of its rows, and scaled.
const DIRECT_PAIRS: usize = 100_000_000;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Row {
    pub(crate) case: String,
    pub(crate) size: usize,
    pub(crate) method: String,
    pub(crate) threads: usize,
    /// Against the scalar reference, for a Gaussian input.
    pub(crate) error: f64,
    /// With planning and checking, if built from a tolerance.
    pub(crate) build_s: f64,
    pub(crate) apply_s: f64,
    pub(crate) adjoint_s: f64,
    pub(crate) direct_s: f64,
    pub(crate) direct_share: f64,
    pub(crate) entries: usize,
    pub(crate) bytes: usize,
    pub(crate) preliminary_entries: usize,
    /// Of the whole process, after the build and the applies.
    pub(crate) peak_bytes: Option<u64>,
    pub(crate) stream_bytes_per_s: Option<f64>,
    pub(crate) batch_s: Option<f64>,
    pub(crate) dense_flops_per_s: Option<f64>,
}

/// Runs a row in a process of its own, so that its peak memory is its own. The error is its message.
pub(crate) fn spawn(case: Case, size: usize, options: &str) -> Result<Row> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(["bench", "--quick", "--json", "--case", &case.name(), "--size", &size.to_string()])
        .args(options.split_whitespace());
    let output = command.env("RUST_BACKTRACE", "0").stdin(Stdio::null()).output()?;
    ensure!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr).trim().trim_start_matches("Error: ")
    );
    Ok(serde_json::from_str(
        String::from_utf8_lossy(&output.stdout).lines().last().context("the row printed nothing")?,
    )?)
}

pub(crate) fn run(case: Case, arguments: &Arguments) -> Result<()> {
    let size = arguments.size.unwrap_or([4096, 64, 16][case.dim() as usize - 1]);
    ensure!(
        (1.0..=2e8).contains(&(size as f64).powi(case.dim() as i32)),
        "the size must give 1 to 2e8 points"
    );
    let workload = case.workload(size);
    let (targets, sources) = (workload.problem.targets(), workload.problem.sources());
    let mut builder = if arguments.formula {
        Transform::builder(formula(case)?, targets.clone(), sources.clone())
    } else {
        Builder::from(workload.problem.clone())
    };
    builder = builder.method(arguments.method);
    if let Some(order) = arguments.order {
        // The paper's times have no check in them.
        builder = builder.order(order).check(false);
    }
    builder = arguments.compress.into_iter().fold(builder, Builder::compress);
    builder = arguments.tol.into_iter().fold(builder, Builder::tolerance);
    if arguments.stages {
        print_stages(builder.clone())?;
    }
    let operator = builder.build()?;

    let (report, (apply_s, adjoint_s)) = (operator.report(), both_ways(&operator)?);
    let mut row = Row {
        case: case.name(),
        size,
        method: report.method.to_string(),
        threads: rayon::current_num_threads(),
        build_s: report.build_seconds,
        apply_s,
        adjoint_s,
        direct_share: report.direct_share,
        entries: report.entries,
        bytes: report.bytes,
        preliminary_entries: report.preliminary_entries.unwrap_or(0),
        peak_bytes: machine::peak_bytes(),
        ..Row::default()
    };
    row.error = error(&workload, &operator)?;
    row.direct_s =
        direct_seconds(&workload.problem, report.tolerance.unwrap_or(row.error.clamp(report.floor, 1e-3)))?;
    if let Some(count) = arguments.batch {
        row.batch_s = Some(batch_seconds(&operator, count)?);
        row.dense_flops_per_s = Some(machine::dense_flops_per_second());
    }
    if !arguments.json {
        operator.schedule().inspect(|schedule| println!("{schedule}"));
    }
    drop(operator);
    row.stream_bytes_per_s = (!arguments.quick).then(machine::stream_bytes_per_second);
    println!(
        "{}",
        if arguments.json { serde_json::to_string(&row)? } else { serde_json::to_string_pretty(&row)? }
    );
    Ok(())
}

/// Builds and applies once with the timers on. The check applies the operator, so a build has those stages too.
fn print_stages(builder: Builder) -> Result<()> {
    let print = |title: &str, seconds: f64, stages: timers::Stages| {
        println!("{title:22} {seconds:9.4} s");
        let rest = seconds - stages.values().sum::<f64>();
        for (stage, spent) in stages.into_iter().chain([("the rest", rest)]) {
            println!("  {stage:20} {spent:9.4} s {:4.0}%", 100.0 * spent / seconds);
        }
    };
    let (operator, stages) = timers::record(|| builder.build());
    let operator = operator?;
    print("build", operator.report().build_seconds, stages);
    let g = gaussian(operator.ncols(), 1);
    // The first apply also gets its memory.
    let mut u = operator.apply(&g)?;
    let start = Instant::now();
    let (outcome, stages) = timers::record(|| operator.apply_into(&g, &mut u));
    print("apply", start.elapsed().as_secs_f64(), stages);
    Ok(outcome?)
}

/// The error on rows spread through all targets, against the scalar reference.
pub(crate) fn error(workload: &Workload, operator: &Transform) -> Result<f64> {
    let (g, count) = (gaussian(operator.ncols(), 1), operator.nrows());
    // Steps of the golden ratio fall into no pattern of a grid.
    let rows: Vec<u32> = (0..ROWS.min(count))
        .map(|k| {
            if count <= ROWS {
                k as u32
            } else {
                ((k as f64 * 0.618_033_988_75).fract() * count as f64) as u32
            }
        })
        .collect();
    let (mut part, u) = (workload.clone(), operator.apply(&g)?);
    part.problem = workload.problem.select(Side::Targets, &rows);
    Ok(distance(
        &rows.iter().map(|&row| u[row as usize]).collect::<Vec<_>>(),
        &part.reference(Direction::Forward, &g, 1),
    ))
}

pub(crate) fn apply_seconds(operator: &dyn Operator) -> Result<f64> {
    let (g, mut u) = (gaussian(operator.ncols(), 1), vec![c64::ZERO; operator.nrows()]);
    let mut outcome = Ok(());
    let time = seconds(|| outcome = operator.apply_into(&g, &mut u));
    Ok(outcome.map(|()| time)?)
}

/// The time of an apply and of an adjoint.
pub(crate) fn both_ways(operator: &Transform) -> Result<(f64, f64)> {
    let (u, mut g) = (gaussian(operator.nrows(), 1), vec![c64::ZERO; operator.ncols()]);
    Ok((apply_seconds(operator)?, seconds(|| _ = operator.adjoint_into(&u, &mut g))))
}

pub(crate) fn batch_seconds(operator: &Transform, count: usize) -> Result<f64> {
    let g = gaussian(operator.ncols() + count, 1);
    let (inputs, mut outputs) =
        (Mat::from_fn(operator.ncols(), count, |row, col| g[row + col]), Mat::zeros(operator.nrows(), count));
    operator.multiply(Direction::Forward, inputs.as_ref(), outputs.as_mut())?;
    Ok(seconds(|| _ = operator.multiply(Direction::Forward, inputs.as_ref(), outputs.as_mut())))
}

/// The time of the direct sum, with exponentials no more accurate than `tolerance` needs.
pub(crate) fn direct_seconds(problem: &Problem, tolerance: f64) -> Result<f64> {
    let (all, g) = (problem.targets().len(), gaussian(problem.sources().len(), 1));
    let rows: Vec<u32> = (0..all.min((DIRECT_PAIRS / g.len()).max(64)) as u32).collect();
    let direct = Direct::with_tolerance(problem.select(Side::Targets, &rows), tolerance)?;
    Ok(seconds(|| _ = direct.apply(&g)) * all as f64 / rows.len() as f64)
}

fn formula(case: Case) -> Result<Formula> {
    let phase = match case {
        Case::Fio1d => "x*xi + (2 + sin(2*pi*x))/8*abs(xi)",
        Case::Fio2d => {
            "x0*xi0 + x1*xi1 + sqrt(((2 + sin(2*pi*x0)*sin(2*pi*x1))/32*xi0)^2 + ((2 + cos(2*pi*x0)*cos(2*pi*x1))/32*xi1)^2)"
        }
        Case::Sar2d => {
            "2*xi3/299792458*(sqrt((xi0-x0)^2 + (xi1-x1)^2 + xi2^2) - sqrt(xi0^2 + xi1^2 + xi2^2))"
        }
        Case::Fio3d => {
            "x0*xi0 + x1*xi1 + x2*xi2 + (3 + sin(2*pi*x0)*sin(2*pi*x1)*sin(2*pi*x2))/100*sqrt(xi0^2 + xi1^2 + xi2^2)"
        }
        Case::Radon2d => "xi0*sqrt(x0^2 + (x1*xi1)^2)",
        _ => bail!("--formula goes with fio1d, fio2d, fio3d, radon2d and sar2d"),
    };
    Ok(Formula::new(phase, None, &[])?)
}
