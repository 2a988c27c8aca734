//! The paper's tables beside ours, and then what a tolerance gives.

use anyhow::Result;
use ibf_workloads::paper;
use indicatif::{ProgressBar, ProgressStyle};

use super::{Case, row};

pub(crate) fn run(full: bool, threads: Option<usize>) -> Result<()> {
    let published = [
        ("Nonuniform Fourier transform in 1D", Case::Nufft1d, "ibf", paper::NUFFT_1D, 16_384),
        ("Fourier integral operator in 1D", Case::Fio1d, "ibf", paper::FIO_1D, 16_384),
        ("Generalised Radon transform in 2D", Case::Fio2d, "mibf", paper::FIO_2D, 64),
    ]
    .map(|(title, case, method, rows, most)| {
        (title, case, method, rows.iter().filter(|row| full || row.size <= most).collect::<Vec<_>>())
    });
    let mut planned = vec![
        (Case::Fio1d, 65_536, "matrix-free", 1e-5),
        (Case::Fio1d, 65_536, "ibf", 1e-5),
        (Case::Fio2d, 256, "matrix-free", 1e-5),
        (Case::Sar2d, 256, "matrix-free", 1e-6),
    ];
    if full {
        let large = [
            (Case::Nufft1d, 1 << 20, 1e-7),
            (Case::Fio2d, 512, 1e-5),
            (Case::Fio2d, 1024, 1e-5),
            (Case::Radon2d, 512, 1e-6),
            (Case::Fio3d, 64, 1e-3),
        ];
        planned.extend(large.map(|(case, size, tolerance)| (case, size, "matrix-free", tolerance)));
        planned.extend([(Case::Nufft1d, 1 << 20, "ibf", 1e-7), (Case::Fio2d, 128, "ibf", 1e-5)]);
    }
    let threads = threads.unwrap_or_else(rayon::current_num_threads);
    let bar =
        ProgressBar::new((planned.len() + published.iter().map(|table| table.3.len()).sum::<usize>()) as u64);
    bar.set_style(ProgressStyle::with_template("{bar:30} {pos}/{len} {msg}")?);
    let say = |line: String| bar.suspend(|| println!("{line}"));
    let measure = |case: Case, size: usize, options: String| {
        bar.set_message(format!("{} at {size}", case.name()));
        let row = row::spawn(case, size, &format!("--threads {threads} {options}"));
        bar.inc(1);
        row
    };
    // A row that does not fit says so, and is followed by a form that does. Any other failure ends the table.
    let refused = |error: anyhow::Error| {
        if error.to_string().contains("of memory") {
            Ok(error.to_string().split(';').next().unwrap_or_default().to_owned())
        } else {
            Err(error)
        }
    };
    let points = |case: Case, size: usize| size.pow(case.dim()) as f64;
    let label = |case: Case, size: usize| format!("{size}{}", ["", "²", "³"][case.dim() as usize - 1]);

    say(format!("Threads: {threads}. In brackets, the paper's figures; its times are from another machine."));
    for (title, case, method, rows) in published {
        say(format!(
            "\n{title}\n{:>8} {:>2} {:>19} {:>11} {:>12} {:>16} {:>19} {:>9}",
            "N", "q", "error", "R_comp", "entries/N", "build, s", "apply, s", "direct, s"
        ));
        for theirs in rows {
            let figures = measure(case, theirs.size, format!("--method {method} --order {} --compress {}", theirs.order, theirs.compress)).map(|ours| {
                let entries = format!("{:.0}{}", ours.entries as f64 / points(case, ours.size), theirs.entries.map_or(String::new(), |entries| format!(" ({entries:.0})")));
                let build = format!("{:.2} ({:.0})", ours.build_s, 60.0 * theirs.build_minutes);
                let (compression, apply) = (ours.preliminary_entries as f64 / ours.entries as f64, format!("{:.1e} ({:.1e})", ours.apply_s, theirs.apply_seconds));
                format!("{:8.2e} ({:8.2e}) {compression:.2} ({:.2}) {entries:>12} {build:>16} {apply:>19} {:9.1e}", ours.error, theirs.error, theirs.compression, ours.direct_s)
            });
            let fits = figures.is_ok();
            say(format!("{:>8} {:2} {}", label(case, theirs.size), theirs.order, figures.or_else(refused)?));
            if !fits {
                bar.inc_length(1);
                let ours = measure(case, theirs.size, format!("--method matrix-free --tol {}", theirs.error));
                let figures = ours.map(|ours| {
                    let peak = ours.peak_bytes.map_or(f64::NAN, |bytes| bytes as f64 / 1e6);
                    let form = format!("matrix-free, {peak:.0} MB");
                    let build = format!("{:.2} ({:.0})", ours.build_s, 60.0 * theirs.build_minutes);
                    let apply = format!("{:.1e} ({:.1e})", ours.apply_s, theirs.apply_seconds);
                    format!(
                        "{:8.2e} ({:8.2e}) {form:>24} {build:>16} {apply:>19} {:9.1e}",
                        ours.error, theirs.error, ours.direct_s
                    )
                });
                say(format!("{:>8} {:2} {}", label(case, theirs.size), "", figures.or_else(refused)?));
            }
        }
    }
    say(format!(
        "\nFrom a tolerance\n{:>8} {:>8} {:>11} {:>9} {:>8} {:>9} {:>9} {:>9} {:>9}",
        "case", "N", "method", "tolerance", "error", "peak, MB", "build, s", "apply, s", "direct, s"
    ));
    for (case, size, method, tolerance) in planned {
        let figures = measure(case, size, format!("--method {method} --tol {tolerance}")).map(|ours| {
            let peak = ours.peak_bytes.map_or(f64::NAN, |bytes| bytes as f64 / 1e6);
            format!(
                "{:8.1e} {peak:9.0} {:9.2} {:9.3} {:9.1}",
                ours.error, ours.build_s, ours.apply_s, ours.direct_s
            )
        });
        say(format!(
            "{:>8} {:>8} {method:>11} {tolerance:9.0e} {}",
            case.name(),
            label(case, size),
            figures.or_else(refused)?
        ));
    }
    bar.finish_and_clear();
    Ok(())
}
