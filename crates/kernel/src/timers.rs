//! The time that each stage of a build or an apply takes, for benchmarks. Not part of the stable interface.
//!
//! Timers are off unless [`record`] runs, and are shared by the whole process. Times from several
//! threads add up, so they are easiest to read on one.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// The seconds spent in each stage, by its name.
pub type Stages = BTreeMap<&'static str, f64>;

static RECORDING: AtomicBool = AtomicBool::new(false);
static STAGES: Mutex<Stages> = Mutex::new(BTreeMap::new());

fn stages() -> MutexGuard<'static, Stages> {
    STAGES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work`, and returns its result with the stages that it went through.
pub fn record<T>(work: impl FnOnce() -> T) -> (T, Stages) {
    RECORDING.store(true, Ordering::Relaxed);
    let result = work();
    RECORDING.store(false, Ordering::Relaxed);
    (result, std::mem::take(&mut stages()))
}

/// Counts the time until it is dropped.
#[must_use]
pub struct Timer(Option<(&'static str, Instant)>);

/// Starts to count time for `stage`, if timers are on.
pub fn start(stage: &'static str) -> Timer {
    Timer(RECORDING.load(Ordering::Relaxed).then(|| (stage, Instant::now())))
}

impl Drop for Timer {
    fn drop(&mut self) {
        if let Some((stage, start)) = self.0 {
            *stages().entry(stage).or_default() += start.elapsed().as_secs_f64();
        }
    }
}
