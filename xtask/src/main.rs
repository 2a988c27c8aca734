//! `cargo xtask`: benchmarks, measured cases and tests.

mod bench;
mod cases;
mod fuzz;
mod sweep;

use anyhow::Result;
use clap::Parser;
use xtask_driver::{python, root};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Prints the paper's tables beside ours, or runs one row.
    Bench(bench::Arguments),
    /// Fits the constants of the cost model to this processor.
    Calibrate,
    /// Runs folders of measured data, and fails if a result is off.
    Cases(cases::Arguments),
    /// Tries random formulas and sums against an independent evaluation, and shrinks what fails.
    Fuzz(fuzz::Arguments),
    /// Installs the C library, its header and its pkg-config file.
    InstallC {
        /// The folder that gets `include` and `lib`.
        prefix: std::path::PathBuf,
        /// A folder with other libraries than those built for release, such as target/debug.
        built: Option<std::path::PathBuf>,
    },
    /// Writes the reference of the Python package, from its docstrings, to target/reference.
    Reference,
    /// Checks every tolerance on every kernel, over all rows.
    Sweep(sweep::Arguments),
    /// Runs all Rust tests, and the Python tests where there is a Python.
    Test {
        /// A folder in `crates`, such as nufft, to run only its Rust tests.
        folder: Option<std::ffi::OsString>,
        /// Runs only the tests whose names contain one of these.
        filters: Vec<std::ffi::OsString>,
    },
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Bench(arguments) => bench::run(&arguments),
        Task::Calibrate => bench::calibrate::run(),
        Task::Cases(arguments) => cases::run(&arguments),
        Task::Fuzz(arguments) => fuzz::run(&arguments),
        Task::InstallC { prefix, built } => Ok(xtask_driver::install::c_library(&prefix, built)?),
        Task::Reference => Ok(python::reference()?),
        Task::Sweep(arguments) => sweep::run(&arguments),
        Task::Test { folder: Some(folder), filters } => Ok(xtask_driver::test_crate(&folder, &filters)?),
        Task::Test { folder: None, .. } => Ok(xtask_driver::test()?),
    }
}
