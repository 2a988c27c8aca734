//! Runs the tests itself, and leaves every other task to the package `xtask`, built for release.

use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let outcome = if arguments == ["test"] {
        xtask_driver::test().map(|()| ExitCode::SUCCESS)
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
