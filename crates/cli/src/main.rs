//! The `ibf` command. `docs/command-line.md` is its manual.

mod arguments;
mod commands;
mod demo;
mod input;
mod npy;
mod output;
mod plot;
mod summary;
mod table;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use arguments::{Arguments, Command};

fn main() -> ExitCode {
    let Arguments { command, threads, json } = Arguments::parse();
    let run = || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).build()?;
        let summary = pool.install(|| match &command {
            Command::Apply(arguments) => commands::apply(arguments),
            Command::Build(arguments) => commands::build(arguments),
            Command::Solve(arguments) => commands::solve(arguments),
            Command::Info { file } => commands::info(file),
            Command::Demo { plot } => demo::run(plot),
        })?;
        // The work is saved by now, so a reader that has gone away is no failure.
        _ = writeln!(std::io::stdout(), "{}", if json { summary.json() } else { summary.text() });
        anyhow::Ok(())
    };
    run().map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
