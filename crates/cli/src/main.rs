//! The `ibf` command. `docs/command-line.md` is its manual.

mod arguments;
mod commands;
mod demo;
mod format;
mod input;
mod layout;
mod output;
mod plot;
mod summary;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;
use ibf_kernel::timers;

use arguments::{Arguments, Command};

fn main() -> ExitCode {
    let Arguments { command, threads, json, explain, stages } = Arguments::parse();
    let run = || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).build()?;
        let work = || match &command {
            Command::Apply(arguments) => commands::apply(arguments),
            Command::Build(arguments) => commands::build(arguments),
            Command::Solve(arguments) => commands::solve(arguments),
            Command::Info { file } => commands::info(file),
            Command::Demo { plot } => demo::run(plot),
        };
        let summary = pool.install(|| match stages {
            true => {
                let (summary, stages) = timers::record(work);
                summary.map(|summary| summary.with_stages(stages))
            }
            false => work(),
        })?;
        // The work is saved by now, so a reader that has gone away is no failure.
        let text = if json { summary.json() } else { summary.text(explain) };
        if command.output().is_some_and(output::is_standard_output) {
            _ = writeln!(std::io::stderr(), "{text}");
        } else {
            _ = writeln!(std::io::stdout(), "{text}");
        }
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
