//! Runs the benchmarks, and writes their tables into the README and the manual.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::{machine, table};
use crate::root;

const PAGES: [&str; 2] = ["README.md", "docs/performance.md"];
/// The flags of the benchmarks that have tables there.
pub(crate) const PARTS: [&str; 8] =
    ["peers", "ranks", "gradients", "values", "plot", "full", "methods", "building"];

/// Runs all parts, unless some are `chosen`. Each is written as soon as it ends, so a failure loses only its own.
pub(crate) fn run(chosen: &[String]) -> Result<()> {
    write(&machine::table().to_string())?;
    for part in PARTS.into_iter().filter(|part| chosen.is_empty() || chosen.iter().any(|name| name == part)) {
        write(&printed_by(part)?)?;
    }
    Ok(())
}

fn printed_by(part: &str) -> Result<String> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["bench", &format!("--{part}")]);
    command.args((part == "plot").then(|| root().join("docs/images/scaling.svg")));
    let (mut child, mut printed) = (command.stdout(Stdio::piped()).spawn()?, String::new());
    for line in BufReader::new(child.stdout.take().context("the benchmark has no output")?).lines() {
        let line = line? + "\n";
        print!("{line}");
        printed += &line;
    }
    ensure!(child.wait()?.success(), "`cargo xtask bench --{part}` failed");
    Ok(printed)
}

fn write(printed: &str) -> Result<()> {
    for page in PAGES.map(|page| root().join(page)) {
        fs::write(&page, with_tables(&fs::read_to_string(&page)?, printed))?;
    }
    Ok(())
}

/// The `page`, with each of its tables that was `printed` replaced by that.
fn with_tables(page: &str, printed: &str) -> String {
    table::marked(page).fold(page.to_owned(), |page, old| {
        let Some(new) = table::marked(printed).find(|new| new.mark == old.mark) else { return page };
        // Without the padding, a changed figure changes only its own line.
        let lines = new.text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n");
        page.replacen(old.text, &lines.collect::<String>(), 1)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_printed_tables_change() {
        let page = |first| format!("<!-- table: a -->\n{first}\nText.\n\n<!-- table: ab -->\n| 2 |\n");
        let printed = "Noise.\n<!-- table: c -->\n| 5 |\n<!-- table: a -->\n| 3   |\n| 4.5 |\nMore.\n";
        assert_eq!(super::with_tables(&page("| 1 |\n"), printed), page("| 3 |\n| 4.5 |\n"));
    }
}
