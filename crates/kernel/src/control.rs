mod cgroup;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use crate::Error;

/// The share of the available memory that a build may take by default.
const SHARE: f64 = 0.8;
/// A need under this fits anywhere, and is not worth asking the system about.
const SMALL: f64 = 32e6;

/// How far a build has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing, in a word or two, for people to read.
    pub stage: &'static str,
    /// How much of that stage is done, from 0 to 1.
    pub fraction: f64,
}

type Callback = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// What every build shares: a memory budget, a seed, and a callback that can cancel it.
#[derive(Clone, Default)]
pub struct Control {
    budget: Option<u64>,
    seed: u64,
    callback: Option<Arc<Callback>>,
}

impl Control {
    /// The default budget, seed 0 and no callback.
    pub fn new() -> Self {
        Self::default()
    }

    /// Refuses builds that need more than `bytes`. The default is 80% of the memory available,
    /// within the limits of a container, a Slurm job or a systemd unit.
    #[must_use]
    pub fn memory_budget(self, bytes: u64) -> Self {
        Self { budget: Some(bytes), ..self }
    }

    /// Divides the default budget among this many `processes`.
    #[doc(hidden)]
    #[must_use]
    pub fn shared_among(self, processes: usize) -> Self {
        Self { budget: self.budget.or_else(|| Some(self.budget() / processes.max(1) as u64)), ..self }
    }

    /// The same without its callback, for work that is done after the build.
    #[doc(hidden)]
    #[must_use]
    pub fn without_progress(self) -> Self {
        Self { callback: None, ..self }
    }

    /// Seeds all sampling. The same seed gives the same operator.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Calls `callback` often, from any thread. [`ControlFlow::Break`] ends the build with
    /// [`Error::Cancelled`].
    #[must_use]
    pub fn progress(self, callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { callback: Some(Arc::new(callback)), ..self }
    }

    /// What [`Control::seed`] set.
    #[doc(hidden)]
    pub fn current_seed(&self) -> u64 {
        self.seed
    }

    /// For methods: the seed of their random stream number `stream`.
    pub fn seed_for(&self, stream: u64) -> u64 {
        self.seed.wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(stream)
    }

    /// For methods: tells the callback, and fails if it cancels.
    pub fn report(&self, stage: &'static str, fraction: f64) -> Result<(), Error> {
        match &self.callback {
            Some(callback) if callback(Progress { stage, fraction: fraction.clamp(0.0, 1.0) }).is_break() => {
                Err(Error::Cancelled)
            }
            _ => Ok(()),
        }
    }

    /// For methods: the budget now, in bytes.
    pub fn budget(&self) -> u64 {
        self.budget
            .unwrap_or_else(|| available_memory().map_or(u64::MAX, |bytes| (SHARE * bytes as f64) as u64))
    }

    /// A number of bytes that the budget is sure to hold, without asking the system.
    #[doc(hidden)]
    pub fn least_budget(&self) -> u64 {
        self.budget.unwrap_or(SMALL as u64)
    }

    /// For methods: fails, naming `way_out`, if `bytes` are past the budget.
    pub fn reserve(&self, bytes: f64, way_out: &'static str) -> Result<(), Error> {
        let budget = if bytes <= self.least_budget() as f64 { u64::MAX } else { self.budget() };
        if bytes <= budget as f64 {
            Ok(())
        } else {
            Err(Error::Memory { needed: bytes as u64, budget, way_out })
        }
    }
}

/// Lets the caller of a build cancel an apply that is a part of it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watch<'a>(Option<(&'a Control, Progress)>);

// It has no state that a panic could leave half changed, and `Application`, which holds one, promises these traits.
impl std::panic::UnwindSafe for Watch<'_> {}
impl std::panic::RefUnwindSafe for Watch<'_> {}

impl<'a> Watch<'a> {
    /// The pairs of points that are worth one call: a few hundredths of a second.
    pub const PAIRS: usize = 1 << 22;

    /// Reports this progress to `control`, at once and whenever it is polled.
    pub fn new(control: &'a Control, stage: &'static str, fraction: f64) -> Result<Self, Error> {
        control.report(stage, fraction).map(|()| Self(Some((control, Progress { stage, fraction }))))
    }

    /// Fails if the caller cancels. Of tasks with this many `pairs` each, only some `number`s ask.
    pub fn poll(self, number: usize, pairs: usize) -> Result<(), Error> {
        match self.0 {
            Some((control, Progress { stage, fraction }))
                if (number + 1).is_multiple_of(Self::PAIRS.div_ceil(pairs.max(1))) =>
            {
                control.report(stage, fraction)
            }
            _ => Ok(()),
        }
    }
}

impl std::fmt::Debug for Control {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Control")
            .field("budget", &self.budget)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

/// What the machine has free, or what a container or a job's limit leaves if that is less.
fn available_memory() -> Option<u64> {
    let machine = sysinfo::System::new().ok().map(|mut system| {
        system.refresh_memory();
        system.available_memory()
    });
    // sysinfo gives 0 where it does not know.
    machine.filter(|&bytes| bytes > 0).into_iter().chain(cgroup::headroom(Path::new("/"))).min()
}
