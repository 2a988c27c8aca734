//! `cargo xtask`: benchmarks, measured cases and tests.

mod bench;
mod cases;
mod python;
mod sweep;

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Prints the paper's tables beside ours, or runs one row.
    Bench(bench::Arguments),
    /// Runs folders of measured data, and fails if a result is off.
    Cases(cases::Arguments),
    /// Checks every tolerance on every kernel, over all rows.
    Sweep(sweep::Arguments),
    /// Runs all Rust tests, and the Python tests where there is a Python.
    Test,
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Bench(arguments) => bench::run(&arguments),
        Task::Cases(arguments) => cases::run(&arguments),
        Task::Sweep(arguments) => sweep::run(&arguments),
        Task::Test => {
            let cargo = std::env::var_os("CARGO").unwrap_or("cargo".into());
            execute(Command::new(cargo).args(["test", "--workspace", "--no-fail-fast"]))?;
            python::test()
        }
    }
}

/// The root of the workspace.
fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies in the workspace")
}

/// Runs `command` in the root, and fails if it does.
fn execute(command: &mut Command) -> Result<()> {
    let status = command.current_dir(root()).status().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}
