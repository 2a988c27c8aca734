//! Virtual environments under `target/`, and the tests of the Python package.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::OsStr;
use std::fs;
use std::io::{Error, Result};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{execute, root};

/// The interpreter of the environment `name`, with `packages` installed; `None` if there is no Python.
pub fn environment(name: &str, packages: &[&str]) -> Result<Option<PathBuf>> {
    interpreter(name)?.map(|python| install(&python, packages).map(|()| python)).transpose()
}

/// The interpreter of the environment `name`, which is made if it is missing.
pub(crate) fn interpreter(name: &str) -> Result<Option<PathBuf>> {
    let folder = root().join("target").join(name);
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    let runs = |program: &OsStr, code: &str| {
        Command::new(program).args(["-c", code]).output().is_ok_and(|output| output.status.success())
    };
    if !runs(python.as_os_str(), "import pip") {
        let usable = |program: &&str| {
            runs(program.as_ref(), "import sys, venv, ensurepip; assert sys.version_info >= (3, 10)")
        };
        let Some(system) = ["python3", "python"].into_iter().find(usable) else { return Ok(None) };
        execute(Command::new(system).args(["-m", "venv", "--clear"]).arg(&folder))?;
    }
    Ok(Some(python))
}

pub(crate) fn install(python: &Path, packages: &[&str]) -> Result<()> {
    // Most modules of these packages are never imported, so compiling them all would be wasted.
    let flags = ["--quiet", "--disable-pip-version-check", "--no-compile"];
    execute(Command::new(python).args(["-m", "pip", "install"]).args(flags).args(packages))
}

/// Writes the reference of the Python package, from its docstrings, to `target/reference`.
pub fn reference() -> Result<()> {
    let python = environment("mkdocs", &["mkdocs<2", "mkdocstrings-python<3", "ruff"])?
        .ok_or_else(|| Error::other("the reference needs Python 3.10 or later, with `venv`"))?;
    let arguments =
        ["-m", "mkdocs", "build", "--strict", "--config-file", "crates/python/reference/mkdocs.yml"];
    execute(Command::new(python).args(arguments))
}

/// Runs the Python tests with the extension and the command that are among `artifacts`.
pub(crate) fn test(python: &Path, artifacts: &Path) -> Result<()> {
    let modules = artifacts.join("python");
    assemble(&modules.join("pyibf"), artifacts)?;
    let mut path = vec![artifacts.to_owned()];
    path.extend(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()));
    execute(
        Command::new(python)
            .args(["-m", "pytest", "--quiet", "crates/python/tests"])
            .env("PYTHONPATH", modules)
            // The tests' matrices are small, and idle threads of OpenBLAS spin: a fifth of the processor's time.
            .env("OPENBLAS_NUM_THREADS", "1")
            .env("PATH", std::env::join_paths(path).map_err(Error::other)?),
    )
}

/// Lays out the package as its wheel does.
fn assemble(package: &Path, artifacts: &Path) -> Result<()> {
    if package.exists() {
        fs::remove_dir_all(package)?;
    }
    fs::create_dir_all(package)?;
    for entry in fs::read_dir(root().join("crates/python/pyibf"))? {
        let entry = entry?;
        if entry.path().extension() == Some("py".as_ref()) {
            fs::copy(entry.path(), package.join(entry.file_name()))?;
        }
    }
    let module = if cfg!(windows) { "_native.pyd" } else { "_native.abi3.so" };
    fs::copy(artifacts.join(format!("{DLL_PREFIX}_native{DLL_SUFFIX}")), package.join(module)).map(drop)
}
