//! Runs the tests, writes the Python reference and installs the C library itself, and leaves every other task to the package `xtask`, built for release.

use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let outcome = if arguments == ["test"] {
        xtask_driver::test().map(|()| ExitCode::SUCCESS)
    } else if arguments == ["reference"] {
        xtask_driver::python::reference().map(|()| ExitCode::SUCCESS)
    } else if let [task, folder, filters @ ..] = &arguments[..]
        && task == "test"
        && !folder.to_string_lossy().starts_with('-')
    {
        xtask_driver::test_crate(folder, filters).map(|()| ExitCode::SUCCESS)
    } else if let [task, prefix, built @ ..] = &arguments[..]
        && task == "install-c"
        && !prefix.to_string_lossy().starts_with('-')
        && built.len() <= 1
    {
        xtask_driver::install::c_library(prefix.as_ref(), built.first().map(Into::into))
            .map(|()| ExitCode::SUCCESS)
    } else {
        xtask_driver::cargo()
            .args(["run", "--quiet", "--release", "--package", "xtask", "--"])
            .args(arguments)
            .status()
            .map(|status| ExitCode::from(status.code().and_then(|code| u8::try_from(code).ok()).unwrap_or(1)))
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("Error: {error}");
        ExitCode::FAILURE
    })
}
