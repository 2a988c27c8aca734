//! The benchmarks that are Python programs.

use std::process::Command;

use anyhow::{Context, Result};
use xtask_driver::execute;

use crate::{python, root};

/// The Python of the benchmarks' environment, with pyibf and these `packages` installed.
pub(crate) fn interpreter(packages: &[&str]) -> Result<Command> {
    let python = python::environment("bench", &[packages, &["./crates/python"]].concat())?
        .context("this benchmark needs Python 3.10 or later, with `venv`")?;
    let mut command = Command::new(python);
    // Idle threads of NumPy's linear algebra spin, and would disturb the timings.
    command.current_dir(root()).envs(["OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"].map(|name| (name, "1")));
    Ok(command)
}

/// Runs `xtask/<name>.py`.
pub(crate) fn run(name: &str, packages: &[&str]) -> Result<()> {
    Ok(execute(interpreter(packages)?.arg(format!("xtask/{name}.py")))?)
}
