//! `cargo xtask calibrate`: fits the rates of `ibf_plan::cost`, for all methods, to timed builds and applies.

use std::time::Instant;

use anyhow::Result;
use ibf_butterfly::{MatrixFree, Planner, Rates, Schedule};
use ibf_delay::DelayRoute;
use ibf_fourier::FourierRoute;
use ibf_kernel::Error;
use ibf_plan::{Job, Options, Plan, Route, cost};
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
    let others = pool.install(fit_others)?;
    println!("\nTo plan for this processor, put these into crates/plan/src/cost.rs:");
    println!("pub const MULTIPLICATION: f64 = {:.2e};", fitted.multiplication);
    println!("pub const EXPONENTIAL: f64 = {:.1};", fitted.exponential);
    println!("pub const VISIT: f64 = {:.1};", fitted.visit);
    println!("pub const SINGLE: f64 = {:.2};", fitted.single);
    others.iter().for_each(|(name, rate)| println!("pub const {name}: f64 = {rate:.2e};"));
    Ok(())
}

/// The model's time over the measured one, for one problem.
struct Ratios {
    name: String,
    build: f64,
    apply: f64,
}

/// The time of each other method is proportional to one rate. This prints their rows, and returns the rates by name.
fn fit_others() -> Result<Vec<(&'static str, f64)>> {
    let nuffts =
        [(Case::Nufft1d, 1 << 14), (Case::Nufft1d, 1 << 19), (Case::Nufft2d, 256), (Case::Fio1d, 1 << 16)];
    let nuffts = ratios(FourierRoute { keeps_blueprints: false }, &nuffts)?;
    let traces = ratios(DelayRoute, &[(Case::Sar2d, 256), (Case::Radon2d, 256)])?;
    let stored = ratios(ibf::IbfRoute, &[(Case::Fio1d, 1 << 14), (Case::Curves, 1 << 14)])?;
    let fit = |name, present: f64, timings: &[Ratios], ratio: fn(&Ratios) -> f64| {
        let factor = slope(timings.iter().map(|timing| (ratio(timing), 1.0)));
        for timing in timings {
            println!("{:24} {name:>11} {:7.2} {:7.2}", timing.name, ratio(timing), factor * ratio(timing));
        }
        (name, factor * present)
    };
    Ok(vec![
        fit("NUFFT_STEP", cost::NUFFT_STEP, &nuffts, |timing| timing.apply),
        fit("TRACE_STEP", cost::TRACE_STEP, &traces, |timing| timing.apply),
        fit("STORED_BYTE", cost::STORED_BYTE, &stored, |timing| timing.apply / cost::STORED_CAUTION),
        fit("QR_STEP", cost::QR_STEP, &stored, |timing| timing.build / cost::STORED_CAUTION),
    ])
}

fn ratios<R: Route>(route: R, problems: &[(Case, usize)]) -> Result<Vec<Ratios>> {
    let mut all = Vec::new();
    for (&(case, size), tolerance) in
        problems.iter().flat_map(|problem| [(problem, IN_DOUBLE), (problem, IN_SINGLE)])
    {
        let (problem, mut options) = (case.workload(size).problem, Options::new(tolerance));
        // With so many applies, delays are kept, and no apply evaluates the phase.
        options.expected_applies = Some(1000);
        let job = &Job::new(&problem, &options)?;
        let mut plan = route.plan(job, f64::INFINITY).map_err(Error::from)?;
        let (estimate, start) = (plan.estimate(job), Instant::now());
        let operator = plan.bind(job).map_err(|error| Error::from(error.into()))?;
        let build = estimate.build_seconds / start.elapsed().as_secs_f64();
        let apply = estimate.apply_seconds / row::apply_seconds(&operator)?;
        all.push(Ratios { name: format!("{} {size}, {tolerance:e}", case.name()), build, apply });
    }
    Ok(all)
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
