//! Virtual environments under `target/`, and the tests of the Python package.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::{execute, root};

/// The interpreter of the environment `name`, with `packages` installed; `None` if there is no Python.
pub(crate) fn environment(name: &str, packages: &[&str]) -> Result<Option<PathBuf>> {
    let folder = root().join("target").join(name);
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    let runs = |program: &std::ffi::OsStr, code: &str| {
        Command::new(program).args(["-c", code]).output().is_ok_and(|output| output.status.success())
    };
    if !runs(python.as_os_str(), "import pip") {
        let usable = |program: &&str| {
            runs(program.as_ref(), "import sys, venv, ensurepip; assert sys.version_info >= (3, 10)")
        };
        let Some(system) = ["python3", "python"].into_iter().find(usable) else { return Ok(None) };
        execute(Command::new(system).args(["-m", "venv", "--clear"]).arg(&folder))?;
    }
    execute(
        Command::new(&python)
            .args(["-m", "pip", "install", "--quiet", "--disable-pip-version-check"])
            .args(packages),
    )?;
    Ok(Some(python))
}

pub(crate) fn test() -> Result<()> {
    let Some(python) = environment("venv", &["pytest", "finufft", "pylops", "./crates/python"])? else {
        println!("The Python tests did not run: there is no Python 3.10 or later with `venv` on the PATH.");
        return Ok(());
    };
    execute(Command::new(python).args(["-m", "pytest", "--quiet", "crates/python/tests"]))
}
