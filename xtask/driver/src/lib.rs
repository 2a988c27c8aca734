//! Runs all tests from one build: the Rust tests, the command and the Python extension share every crate.

pub mod install;
pub mod python;

use std::ffi::{OsStr, OsString};
use std::io::{Error, Result};
use std::path::{Path, PathBuf};
use std::process::Command;

/// What the Python tests import.
const TEST_PACKAGES: [&str; 10] =
    ["pytest", "numpy", "scipy", "finufft", "pylops", "astropy", "pint", "matplotlib", "h5py", "segyio"];

/// The root of the workspace.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("the driver lies in the workspace")
}

/// The cargo that started this program.
pub fn cargo() -> Command {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    // These describe the driver's own package. Build scripts that watch them would run again.
    for (name, _) in std::env::vars_os() {
        if name
            .to_str()
            .is_some_and(|name| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_"))
        {
            cargo.env_remove(name);
        }
    }
    cargo
}

/// Runs `command` in the root, and fails if it does.
pub fn execute(command: &mut Command) -> Result<()> {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    let line = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
    match command.current_dir(root()).status() {
        Ok(status) if status.success() => Ok(()),
        Ok(_) => Err(Error::other(format!("`{line}` failed"))),
        Err(error) => Err(Error::other(format!("cannot start `{line}`: {error}"))),
    }
}

/// Runs all Rust tests, and the Python tests where there is a Python.
pub fn test() -> Result<()> {
    let python = python::interpreter("venv")?;
    let workspace = |arguments: &[&str]| {
        let mut cargo = cargo();
        cargo.args(arguments).arg("--workspace");
        if let Some(python) = &python {
            cargo.args(["--features", "ibf-python/extension"]);
            cargo.env("PYO3_PYTHON", python).env("PYO3_BUILD_EXTENSION_MODULE", "1");
        }
        execute(&mut cargo)
    };
    // Packages download while the crates compile.
    let installed = std::thread::scope(|scope| {
        let install = scope.spawn(|| python.as_ref().map(|python| python::install(python, &TEST_PACKAGES)));
        workspace(&["build", "--lib", "--tests"]).map(|()| install.join().expect("installing does not panic"))
    })?;

    let rust = workspace(&["test", "--tests", "--no-fail-fast"]);
    let documentation = workspace(&["test", "--doc", "--no-fail-fast"]);
    let package = match python.zip(installed) {
        Some((python, installed)) => installed.and_then(|()| python::test(&python, &artifacts()?)),
        None => {
            println!(
                "The Python tests did not run: there is no Python 3.10 or later with `venv` on the PATH."
            );
            Ok(())
        }
    };
    rust.and(documentation).and(package)
}

/// Runs the tests of the crate in one `folder` of `crates`, or only those whose names contain one of the `filters`.
pub fn test_crate(folder: &OsStr, filters: &[OsString]) -> Result<()> {
    let manifest = root().join("crates").join(folder).join("Cargo.toml");
    if !manifest.is_file() {
        return Err(Error::other(format!("`crates` has no crate in a folder `{}`", folder.display())));
    }
    execute(cargo().args(["test", "--tests", "--manifest-path"]).arg(manifest).arg("--").args(filters))
}

/// Where cargo puts what it builds in the dev profile, as it did this program.
fn artifacts() -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name(""))
}
