//! Finds the period of a star from observations at uneven times.

use std::f64::consts::TAU;

use ibf_nufft::{Error, Options, Plan, c64};

const PERIOD_IN_DAYS: f64 = 0.5673;
const MODES: usize = 100_000;
/// The step between frequencies, in cycles per day.
const STEP: f64 = 1e-4;

fn main() -> Result<(), Error> {
    // One observation in each of 2000 nights, at an hour that wanders.
    let days: Vec<f64> = (0..2000).map(f64::from).map(|night| night + 0.2 * (night * night).sin()).collect();
    let brightness: Vec<c64> = days.iter().map(|day| (TAU * day / PERIOD_IN_DAYS).cos().into()).collect();

    // Mode k stands for the frequency k · STEP, so a position is the time multiplied by STEP.
    let positions: Vec<f64> = days.iter().map(|day| day * STEP).collect();
    let plan = Plan::type1(&[MODES], &[&positions], &Options::new(1e-6))?;
    let mut spectrum = vec![c64::ZERO; MODES];
    plan.apply(&brightness, &mut spectrum)?;

    let from_zero = &spectrum[MODES / 2..];
    let peak = (1..from_zero.len()).max_by(|&a, &b| from_zero[a].norm().total_cmp(&from_zero[b].norm()));
    if let Some(peak) = peak {
        println!(
            "found a period of {:.4} days; the true one is {PERIOD_IN_DAYS}",
            1.0 / (peak as f64 * STEP)
        );
    }
    Ok(())
}
