//! The paper's tables beside ours, and then what a tolerance gives.

use anyhow::Result;
use ibf_workloads::paper;
use indicatif::{ProgressBar, ProgressStyle};

use super::Case;
use super::row::{self, Row};
use super::table::{Table, rounded};

/// One table of the paper.
struct Published {
    name: &'static str,
    title: &'static str,
    case: Case,
    method: &'static str,
    rows: &'static [paper::Row],
    /// The largest size of a quick run.
    quick_size: usize,
}

const PUBLISHED: [Published; 3] = [
    Published {
        name: "paper-nufft1d",
        title: "Nonuniform Fourier transform in 1D",
        case: Case::Nufft1d,
        method: "ibf",
        rows: paper::NUFFT_1D,
        quick_size: 16_384,
    },
    Published {
        name: "paper-fio1d",
        title: "Fourier integral operator in 1D",
        case: Case::Fio1d,
        method: "ibf",
        rows: paper::FIO_1D,
        quick_size: 16_384,
    },
    Published {
        name: "paper-fio2d",
        title: "Generalised Radon transform in 2D",
        case: Case::Fio2d,
        method: "mibf",
        rows: paper::FIO_2D,
        quick_size: 64,
    },
];

pub(crate) fn run(full: bool, threads: Option<usize>) -> Result<()> {
    let threads = threads.unwrap_or_else(rayon::current_num_threads);
    let progress = ProgressBar::no_length().with_style(ProgressStyle::with_template("{msg}")?);
    let runner = Runner { threads, progress };
    println!("Threads: {threads}. In brackets, the paper's figures; its times are from another machine.");
    for published in &PUBLISHED {
        let table = runner.beside_the_paper(published, full)?;
        runner.progress.suspend(|| println!("\n{}\n{table}", published.title));
    }
    let table = runner.with_tolerances(full)?;
    runner.progress.finish_and_clear();
    println!("From a tolerance\n{table}");
    Ok(())
}

struct Runner {
    threads: usize,
    progress: ProgressBar,
}

impl Runner {
    /// A row, or the reason why it does not fit in memory. Any other failure ends the tables.
    fn measure(&self, case: Case, size: usize, options: &str) -> Result<Result<Row, String>> {
        self.progress.set_message(format!("{} at {}", case.name(), case.label(size)));
        match row::spawn(case, size, &format!("--threads {} {options}", self.threads)) {
            Err(error) if error.to_string().contains("of memory") => {
                Ok(Err(error.to_string().split([';', ',']).next().unwrap_or_default().to_owned()))
            }
            outcome => outcome.map(Ok),
        }
    }

    fn beside_the_paper(&self, published: &Published, full: bool) -> Result<Table> {
        let Published { case, method, .. } = *published;
        let mut table =
            Table::new(published.name, "N | q | error | R_comp | entries / N | build, s | apply, s");
        for theirs in published.rows.iter().filter(|row| full || row.size <= published.quick_size) {
            let line = |ours: &Row, storage: String| {
                let error = format!("{:.2e} ({:.2e})", ours.error, theirs.error);
                let build = format!("{:.2} ({:.0})", ours.build_s, 60.0 * theirs.build_minutes);
                format!("{error} | {storage} | {build} | {:.1e} ({:.1e})", ours.apply_s, theirs.apply_seconds)
            };
            let options =
                format!("--method {method} --order {} --compress {}", theirs.order, theirs.compress);
            let figures = match self.measure(case, theirs.size, &options)? {
                Ok(ours) => {
                    let compression = ours.preliminary_entries as f64 / ours.entries as f64;
                    let entries = ours.entries as f64 / theirs.size.pow(case.dim()) as f64;
                    let known = theirs.entries.map_or(String::new(), |entries| format!(" ({entries:.0})"));
                    line(&ours, format!("{compression:.2} ({:.2}) | {entries:.0}{known}", theirs.compression))
                }
                // A form that fits takes the place of factors that do not.
                Err(_) => {
                    let options = format!("--method matrix-free --tol {}", theirs.error);
                    let ours = self.measure(case, theirs.size, &options)?;
                    ours.map_or_else(|why| why, |ours| line(&ours, "matrix-free |".into()))
                }
            };
            table.row(&format!("{} | {} | {figures}", case.label(theirs.size), theirs.order));
        }
        Ok(table)
    }

    fn with_tolerances(&self, full: bool) -> Result<Table> {
        let quick = [
            (Case::Fio1d, 65_536, "matrix-free", 1e-5),
            (Case::Fio1d, 65_536, "ibf", 1e-5),
            (Case::Fio2d, 128, "matrix-free", 1e-5),
        ];
        let large = [
            (Case::Fio2d, 128, "ibf", 1e-5),
            (Case::Fio2d, 1024, "matrix-free", 1e-5),
            (Case::Nufft1d, 1 << 20, "matrix-free", 1e-7),
            (Case::Nufft1d, 1 << 20, "ibf", 1e-7),
        ];
        let heads = "case | method | tolerance | error | peak, MB | build, s | apply, s | direct, s";
        let mut table = Table::new("tolerances", heads);
        for (case, size, method, tolerance) in quick.into_iter().chain(large.into_iter().filter(|_| full)) {
            let figures =
                self.measure(case, size, &format!("--method {method} --tol {tolerance}"))?.map(|ours| {
                    let peak = ours.peak_bytes.map_or(f64::NAN, |bytes| bytes as f64 / 1e6);
                    let times = [ours.build_s, ours.apply_s, ours.direct_s].map(rounded).join(" | ");
                    format!("{:.1e} | {peak:.0} | {times}", ours.error)
                });
            let (name, figures) = (case.name(), figures.unwrap_or_else(|why| why));
            table.row(&format!("{name}, {} | `{method}` | {tolerance:.0e} | {figures}", case.label(size)));
        }
        Ok(table)
    }
}
