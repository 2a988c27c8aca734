//! `cargo xtask calibrate`: fits the processor's part of the cost model to timed applies.

use anyhow::Result;
use ibf_butterfly::{MatrixFree, Planner, Rates, Schedule};
use ibf_transform::faer::Mat;
use ibf_transform::faer::linalg::solvers::SolveLstsq;

use super::{Case, machine, row};

/// Cheap and costly phases, few and many boxes, grids and scattered points: enough to tell the rates apart.
const PROBLEMS: [(Case, usize); 9] = [
    (Case::Nufft1d, 1 << 11),
    (Case::Nufft1d, 1 << 17),
    (Case::Fio1d, 1 << 15),
    (Case::Curves, 1 << 14),
    (Case::Nufft2d, 128),
    (Case::Fio2d, 192),
    (Case::Sar2d, 256),
    (Case::Radon2d, 192),
    (Case::Fio3d, 32),
];
/// Each problem runs at a tolerance that takes single precision, and at one that takes double.
const IN_SINGLE: f64 = 1e-4;
const IN_DOUBLE: f64 = 1e-6;

struct Timing {
    name: String,
    schedule: Schedule,
    seconds: f64,
}

pub(crate) fn run() -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let double = pool.install(|| time_all(IN_DOUBLE))?;
    let single = pool.install(|| time_all(IN_SINGLE))?;
    let fitted = fit_single(fit_double(&double), &single);

    println!("One thread, {}. The model's time over the measured one:", machine::instruction_set());
    println!("{:24} {:>11} {:>7} {:>7}", "problem", "measured, s", "now", "fitted");
    for Timing { name, schedule, seconds } in double.iter().chain(&single) {
        let [now, then] = [Rates::PLANNED, fitted].map(|rates| schedule.seconds_at(rates) / seconds);
        println!("{name:24} {seconds:11.4} {now:7.2} {then:7.2}");
    }
    println!("\nTo plan for this processor, put these into `cost` in crates/butterfly/src/tuning.rs:");
    println!("pub(crate) const MULTIPLICATION: f64 = {:.2e};", fitted.multiplication);
    println!("pub(crate) const EXPONENTIAL: f64 = {:.1};", fitted.exponential);
    println!("pub(crate) const VISIT: f64 = {:.1};", fitted.visit);
    println!("pub(crate) const SINGLE: f64 = {:.2};", fitted.single);
    Ok(())
}

fn time_all(tolerance: f64) -> Result<Vec<Timing>> {
    let time = |(case, size): (Case, usize)| {
        let schedule = Planner::new(tolerance).schedule(&case.workload(size).problem)?;
        let seconds = row::apply_seconds(&MatrixFree::new(schedule.clone()))?;
        Ok(Timing { name: format!("{} {size}, {tolerance:e}", case.name()), schedule, seconds })
    };
    PROBLEMS.into_iter().map(time).collect()
}

/// In double precision the model is `a · other work + b · exponentials + c · visits`, so the least squares
/// of the relative errors give `a`, `b` and `c`. A rate that comes out negative keeps its present ratio.
fn fit_double(timings: &[Timing]) -> Rates {
    let work = |timing: &Timing, exponential, visit| {
        timing.schedule.seconds_at(Rates { multiplication: 1.0, exponential, visit, single: 1.0 })
            / timing.seconds
    };
    let parts = Mat::from_fn(timings.len(), 3, |row, part| {
        let other = work(&timings[row], 0.0, 0.0);
        [other, work(&timings[row], 1.0, 0.0) - other, work(&timings[row], 0.0, 1.0) - other][part]
    });
    let solution = parts.qr().solve_lstsq(Mat::full(timings.len(), 1, 1.0));
    let relative = |part: usize, present: f64| {
        if solution[(part, 0)] > 0.0 && solution[(0, 0)] > 0.0 {
            solution[(part, 0)] / solution[(0, 0)]
        } else {
            present
        }
    };
    let (exponential, visit) = (relative(1, Rates::PLANNED.exponential), relative(2, Rates::PLANNED.visit));
    let multiplication = slope(timings.iter().map(|timing| (work(timing, exponential, visit), 1.0)));
    Rates { multiplication, exponential, visit, ..Rates::PLANNED }
}

/// The model is linear in the rate of single precision too.
fn fit_single(rates: Rates, timings: &[Timing]) -> Rates {
    let ratio =
        |timing: &Timing, single| timing.schedule.seconds_at(Rates { single, ..rates }) / timing.seconds;
    let single = slope(
        timings.iter().map(|timing| (ratio(timing, 1.0) - ratio(timing, 0.0), 1.0 - ratio(timing, 0.0))),
    );
    Rates { single, ..rates }
}

/// The least-squares `k` in `k · x = y`.
fn slope(points: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    points.clone().map(|(x, y)| x * y).sum::<f64>() / points.map(|(x, _)| x * x).sum::<f64>()
}
