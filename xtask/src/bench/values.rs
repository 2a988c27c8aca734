//! Kernels that are known by their values: how the entries and the evaluations grow with the points.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use ibf_transform::{Coords, Direction, Formula, Kernel, Side, Transform, c64};
use ibf_workloads::{Workload, values};

use super::row;
use super::table::{Table, rounded};

/// The rows on which an error is measured.
const ROWS: usize = 256;

/// A formula that counts the pairs at which it is evaluated.
struct Counting(Formula, Arc<AtomicUsize>);

impl Kernel for Counting {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.0.phase(x, xi)
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.0.phases(x, xi, fastest, out);
    }

    fn has_phase(&self) -> bool {
        self.0.has_phase()
    }

    fn has_amplitude(&self) -> bool {
        true
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        self.0.amplitude(x, xi)
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        self.1.fetch_add(re.len(), Ordering::Relaxed);
        self.0.amplitudes(x, xi, fastest, re, im);
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }
}

pub(crate) fn run() -> Result<()> {
    let heads = "kernel | N | tolerance | error | build, s | apply, s | entries | evaluations | of dense";
    let mut table = Table::new("values", heads);
    let mut measure = |workload: &Workload, formula: Formula, tolerance: f64| {
        figures(workload, formula, tolerance).map(|cells| table.row(&cells))
    };
    let bessel = |order: u32| Formula::by_values(&format!("jn({order}, x*xi)"), &[], &[]);
    for power in [12, 14, 16, 18] {
        measure(&values::hankel(1 << power), bessel(0)?, 1e-8)?;
    }
    let points = 1 << 14;
    measure(&values::scattered_hankel(points), bessel(0)?, 1e-8)?;
    measure(&values::log_spaced_hankel(points), bessel(0)?, 1e-8)?;
    measure(&values::high_order(points), bessel(200)?, 1e-8)?;

    let (r, k) = ("hypot(x0 - xi0, x1 - xi1)", [("k", values::wavenumber(points))]);
    let helmholtz = Formula::by_values(&format!("where({r} > 0, hankel1(0, k*{r}), 1 - 1.5i)"), &k, &[])?;
    measure(&values::helmholtz(points), helmholtz, 1e-5)?;
    let wave = Formula::new(&format!("k/(2*pi) * {r}"), Some(&format!("where({r} > 0, 1/{r}, 0)")), &k)?;
    measure(&values::spherical_wave(points), wave, 1e-5)?;
    println!("Entries and evaluations are in units of N log₂ N.\n{table}");
    Ok(())
}

/// `formula` is the kernel of `workload`.
fn figures(workload: &Workload, formula: Formula, tolerance: f64) -> Result<String> {
    let (targets, sources) = (workload.problem.targets().clone(), workload.problem.sources().clone());
    let (points, count) = (targets.len(), Arc::default());
    let builder = Transform::builder(Counting(formula, Arc::clone(&count)), targets, sources);
    let operator = builder.tolerance(tolerance).expected_applies(100).build()?;
    let (report, unit) = (operator.report(), points as f64 * (points as f64).log2());
    Ok(format!(
        "{} | {points} | {tolerance:.0e} | {:.1e} | {} | {:.0} | {:.1}%",
        workload.name,
        workload.trial(Direction::Forward, points / ROWS).error(&operator),
        [report.build_seconds, row::apply_seconds(&operator)?, report.entries as f64 / unit]
            .map(rounded)
            .join(" | "),
        count.load(Ordering::Relaxed) as f64 / unit,
        100.0 * report.entries as f64 / workload.problem.pairs(),
    ))
}
