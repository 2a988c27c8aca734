//! `cargo xtask fuzz`: random formulas and sums, against an evaluation that shares no code with the library.
//!
//! The sums are long sums of like terms; products of points and slices; kernels that are nearly a plain FFT, a Fourier
//! transform, a convolution or a delay; narrow apertures; and kernels without a phase. Their grids may have a moved,
//! rounded, repeated or missing point, and scattered points may crowd together. Each is built by `auto` and by single
//! methods, as a formula, as a kernel that shows only its values, or through `replace`, at a tolerance between 1e-13
//! and 0.1. Each is also applied to a batch in single precision, and some are real operators. Most have under 900
//! points on a side, and one in fifty has up to 4000. A failure is made smaller, and printed with the command that
//! repeats it.

mod dice;
mod expression;
mod formulas;
mod kernels;
mod points;
mod sums;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// How long one failure may be made smaller.
const SHRINKING: Duration = Duration::from_secs(10);
/// A case that takes longer is shown, since planning may have run away.
const SLOW: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// How many formulas are evaluated.
    #[arg(long, default_value_t = 20_000)]
    formulas: u64,
    /// How many sums are built and applied.
    #[arg(long, default_value_t = 3000)]
    sums: u64,
    /// The seed of the first formula and the first sum. The others count up from it.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Starts no further case after this long.
    #[arg(long)]
    seconds: Option<u64>,
    /// Stops after this many failures.
    #[arg(long, default_value_t = 1)]
    failures: u64,
}

/// Something to try, which a seed determines.
trait Case: Display + Sized {
    const KIND: &str;

    fn draw(seed: u64) -> Self;

    fn run(&self, tally: &mut Tally) -> Result<(), Failure>;

    /// Cases that are a step smaller, and might show the same `failure`.
    fn simpler(&self, failure: &Failure) -> Vec<Self>;
}

struct Failure {
    what: String,
    /// The parts of the case before this one have passed.
    part: usize,
}

impl<T: Display> From<T> for Failure {
    fn from(what: T) -> Self {
        Self { what: what.to_string(), part: 0 }
    }
}

/// How often each outcome occurred, for each thing that was tried.
#[derive(Default)]
struct Tally(BTreeMap<String, BTreeMap<String, u64>>);

impl Tally {
    fn add(&mut self, tried: &str, outcome: &str) {
        self.add_many(tried.into(), outcome.into(), 1);
    }

    fn add_many(&mut self, tried: String, outcome: String, count: u64) {
        *self.0.entry(tried).or_default().entry(outcome).or_default() += count;
    }
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let end = arguments.seconds.map(|seconds| Instant::now() + Duration::from_secs(seconds));
    try_all::<formulas::RandomFormula>(arguments, arguments.formulas, end)?;
    try_all::<sums::RandomSum>(arguments, arguments.sums, end)
}

fn try_all<C: Case>(arguments: &Arguments, count: u64, end: Option<Instant>) -> Result<()> {
    let (started, failures, total) = (AtomicU64::new(0), AtomicU64::new(0), Mutex::new(Tally::default()));
    let next_seed = || {
        let goes_on = failures.load(Ordering::Relaxed) < arguments.failures
            && end.is_none_or(|end| Instant::now() < end);
        let next = |started| (goes_on && started < count).then_some(started + 1);
        let number = started.fetch_update(Ordering::Relaxed, Ordering::Relaxed, next).ok()?;
        Some(arguments.seed.wrapping_add(number))
    };
    let work = || {
        let mut tally = Tally::default();
        while let Some(seed) = next_seed() {
            let (case, start) = (C::draw(seed), Instant::now());
            if let Err(failure) = attempt(&case, &mut tally) {
                failures.fetch_add(1, Ordering::Relaxed);
                println!("{}", account(seed, case, failure));
            } else if start.elapsed() > SLOW {
                println!(
                    "The {} of seed {seed} is right, but took {:.0?}:\n  {case}\n",
                    C::KIND,
                    start.elapsed()
                );
            }
        }
        let mut total = total.lock().expect("no thread panics with the lock");
        for (tried, outcomes) in tally.0 {
            outcomes.into_iter().for_each(|(outcome, count)| total.add_many(tried.clone(), outcome, count));
        }
    };
    // The cases are small, so each core takes whole ones.
    let pools =
        (0..rayon::current_num_threads()).map(|_| rayon::ThreadPoolBuilder::new().num_threads(1).build());
    let pools = pools.collect::<Result<Vec<_>, _>>()?;
    std::thread::scope(|scope| pools.iter().for_each(|pool| drop(scope.spawn(|| pool.install(work)))));

    let failures = failures.into_inner();
    println!("{} {}s, of which {failures} failed", started.into_inner(), C::KIND);
    for (tried, outcomes) in total.into_inner()?.0 {
        let counts: Vec<_> = outcomes.iter().map(|(outcome, count)| format!("{count} {outcome}")).collect();
        println!("  {tried:22}{}", counts.join("; "));
    }
    ensure!(failures == 0, "the fuzzer has found a fault");
    Ok(())
}

fn attempt(case: &impl Case, tally: &mut Tally) -> Result<(), Failure> {
    catch_unwind(AssertUnwindSafe(|| case.run(tally))).unwrap_or_else(|_| Err("it panics".into()))
}

/// Shrinks a failed case, and says how to repeat it.
fn account<C: Case>(seed: u64, mut case: C, mut failure: Failure) -> String {
    let mut text = format!("The {} of seed {seed} fails: {}\n  {case}\n", C::KIND, failure.what);
    let end = Instant::now() + SHRINKING;
    let still_fails = |case: C| attempt(&case, &mut Tally::default()).err().map(|failure| (case, failure));
    while let Some(smaller) =
        case.simpler(&failure).into_iter().take_while(|_| Instant::now() < end).find_map(still_fails)
    {
        (case, failure) = smaller;
    }
    text += &format!("Made smaller: {}\n  {case}\n", failure.what);
    text + &format!("Repeat it with `cargo xtask fuzz --seed {seed} --formulas 1 --sums 1`.\n")
}
