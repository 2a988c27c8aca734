//! The benchmarks that are Python programs.

use std::process::Command;

use anyhow::{Context, Result};
use xtask_driver::execute;

use crate::python;

/// Runs `xtask/<name>.py` in an environment of that name, which has pyibf and these `packages`.
pub(crate) fn run(name: &str, packages: &[&str]) -> Result<()> {
    let python = python::environment(name, &[packages, &["./crates/python"]].concat())?
        .with_context(|| format!("--{name} needs Python 3.10 or later, with `venv`"))?;
    // Idle threads of NumPy's linear algebra spin, and would disturb the timings.
    Ok(execute(Command::new(python).arg(format!("xtask/{name}.py")).env("OPENBLAS_NUM_THREADS", "1"))?)
}
