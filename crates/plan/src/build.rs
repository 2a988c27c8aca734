//! The one loop of every method: bind, check, and refine.

use ibf_kernel::detail::Suspects;
use ibf_kernel::shares::Place;
use ibf_kernel::{
    Application, Check, Coverage, Error, Fault, Finding, Multiply, Operator, PerSide, Side, Watch,
};

use crate::{AcrossRanks, Job, Mending, Plan, cost};

/// The share of the goal that a check may measure. The rest covers its sampling, and the difference between one
/// Gaussian input and another.
const PASS_SHARE: f64 = 0.6;
/// The random stream of the seed for the first check. Each later one has the next, or refining would mend only what the
/// first samples see.
const FIRST_CHECK_STREAM: u64 = 2;
/// The most operators that are made. Our own methods give up sooner.
const MAX_ATTEMPTS: u32 = 8;

/// An operator that has passed its check, unless that was off.
#[derive(Debug)]
#[non_exhaustive]
pub struct Checked<T> {
    /// The operator.
    pub operator: T,
    /// Its relative error, if it was checked.
    pub error: Option<f64>,
    /// How that is known.
    pub evidence: Option<Evidence>,
}

/// How the error of an operator is known. As text, it is `bound` or `measured`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Evidence {
    /// It was computed. The kernel's structure is an identity, what that assumes of the points was tested on all of them,
    /// and the method knows its own error.
    Bound,
    /// It was measured against direct sums.
    Measured,
}

impl std::fmt::Display for Evidence {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Bound { "bound" } else { "measured" })
    }
}

/// Binds `plan` to `job` and checks the operator. While that fails, the plan refines itself and is bound again.
pub fn build<P: Plan>(job: &Job<'_>, plan: &mut P) -> Result<Checked<P::Operator>, P::Error> {
    build_within(job, plan, MAX_ATTEMPTS)
}

/// The same with at most this many `attempts`.
#[doc(hidden)]
pub fn build_within<P: Plan>(
    job: &Job<'_>,
    plan: &mut P,
    attempts: u32,
) -> Result<Checked<P::Operator>, P::Error> {
    let (mut lessons, mut mended, mut attempt, mut count) = (None, None, 0, 0);
    loop {
        let operator = mended.take().map_or_else(|| plan.bind(job), Ok)?;
        if !job.options().check {
            return Ok(Checked { operator, error: None, evidence: None });
        }
        let passed = |operator, error, evidence| {
            Ok(Checked { operator, error: Some(error), evidence: Some(evidence) })
        };
        let scope = match plan.proof(job, &operator)? {
            Proof::Bound(error) if !job.options().always_measure => {
                return passed(operator, error, Evidence::Bound);
            }
            // An operator that has a bound must not be changed for being measured.
            Proof::Bound(_) => Scope { least_pass: job.options().tolerance, ..Scope::usual(job, 0.0) },
            Proof::Measured(error) => return passed(operator, error, Evidence::Measured),
            Proof::ToMeasure(scope) => scope,
        };
        let multiply: Multiply<'_> = &|application| operator.multiply_across(job.ranks(), application);
        let pass = scope.least_pass.max(PASS_SHARE * job.goal());
        let mut finding = measure(job, multiply, scope.clone(), lessons.as_ref(), attempt)?;
        if attempt > 0 && finding.error <= pass {
            // Where there was one fault there may be another, and a single check can underrate an error of a low rank.
            let second = measure(job, multiply, scope, lessons.as_ref(), MAX_ATTEMPTS + attempt)?;
            finding = if second.error > finding.error { second } else { finding };
        }
        let Finding { error, worst_target } = finding;
        if error <= pass {
            return passed(operator, error, Evidence::Measured);
        }
        attempt += 1;
        let note = |remedy: &str| job.note_retry(format!("the check measured {error:.1e}, so {remedy}"));
        let operator = match if attempt < attempts {
            plan.mend(job, operator, worst_target)?
        } else {
            Mending::Unchanged(operator)
        } {
            Mending::Mended(operator, remedy) => {
                note(&remedy);
                mended = Some(operator);
                continue;
            }
            Mending::Unchanged(operator) => operator,
        };
        count += 1;
        let multiply =
            Box::new(move |application: Application<'_>| operator.multiply_across(job.ranks(), application));
        let unlocated = Some(Unlocated { worst_target, multiply });
        let mut failure = Failure { error, count, unlocated, lessons: &mut lessons };
        if attempt >= attempts {
            return Err(failure.as_error(job).into());
        }
        note(&plan.refine(job, &mut failure)?);
    }
}

/// The error of an `operator` for `job`, from the check that a build would run.
#[doc(hidden)]
pub fn measure_now(job: &Job<'_>, operator: &dyn Operator) -> Result<f64, Error> {
    // A stream that no build draws from, so that these samples are new.
    Ok(measure(job, &|application| application.by(operator), Scope::usual(job, 0.0), None, MAX_ATTEMPTS)?
        .error)
}

fn measure(
    job: &Job<'_>,
    multiply: Multiply<'_>,
    Scope { mut blocks, affordable_pairs, every_point_was_tested, .. }: Scope,
    lessons: Option<&Lessons>,
    attempt: u32,
) -> Result<Finding, Error> {
    let (problem, control) = (job.problem(), job.control());
    let suspects = lessons.map_or_else(|| job.suspects(), |lessons| &lessons.suspects);
    blocks.extend(suspects.points_of_patches(problem));
    blocks.extend(lessons.map(|lessons| lessons.witnesses.clone()));
    let pairs_if_narrow =
        if every_point_was_tested { 0.0 } else { cost::pairs_if_narrow(problem, affordable_pairs) };
    let coverage = Coverage { suspects, blocks, affordable_pairs, pairs_if_narrow };
    let (seed, watch) =
        (control.seed_for(FIRST_CHECK_STREAM + u64::from(attempt)), Watch::new(control, "checking", 0.0)?);
    let check = Check::covering(job.ranks(), problem, job.goal(), seed, &coverage, watch)?;
    let finding = check.measure_across(job.ranks(), multiply, Watch::new(control, "checking", 0.3)?)?;
    control.report("checking", 1.0).map(|()| finding)
}

/// How the error of an operator is found.
#[doc(hidden)]
pub enum Proof {
    Bound(f64),
    /// The plan has measured it in its own way, as for a direct sum.
    Measured(f64),
    ToMeasure(Scope),
}

/// What a method asks of its check.
#[doc(hidden)]
#[derive(Clone)]
pub struct Scope {
    /// See [`Coverage`] for these two.
    pub blocks: Vec<PerSide<Vec<u32>>>,
    pub affordable_pairs: f64,
    /// Whether the method has itself tested each point, also where the kernel is narrow.
    pub every_point_was_tested: bool,
    /// An error of up to this passes, whatever the goal.
    pub least_pass: f64,
}

impl Scope {
    /// For an operator whose apply takes this many seconds.
    pub fn usual(job: &Job<'_>, apply_seconds: f64) -> Self {
        let affordable_pairs =
            cost::affordable_pairs(job.shape().pairs(), job.seconds_per_entry(), apply_seconds);
        Self { blocks: Vec::new(), affordable_pairs, every_point_was_tested: false, least_pass: 0.0 }
    }
}

/// What failed checks have taught.
#[derive(Clone, Debug, Default)]
pub struct Lessons {
    /// The kernel's own suspects, and the patches that failures have shown.
    pub suspects: Suspects,
    /// This rank's targets and sources with the largest errors, the latest last.
    pub witnesses: PerSide<Vec<u32>>,
    /// Whether the latest failure was confined to a patch.
    pub found_patch: bool,
}

/// A check that has failed.
pub struct Failure<'a> {
    error: f64,
    count: u32,
    unlocated: Option<Unlocated<'a>>,
    lessons: &'a mut Option<Lessons>,
}

/// What it takes to find the place of an error. Then the operator is freed, before planning needs memory.
struct Unlocated<'a> {
    worst_target: Place,
    multiply: Box<OwnedMultiply<'a>>,
}

type OwnedMultiply<'a> = dyn Fn(Application<'_>) -> Result<(), Error> + 'a;

impl Failure<'_> {
    /// The relative error that it measured.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// How many checks of this plan have failed, this one included.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The error of a plan that gives up.
    pub fn as_error(&self, job: &Job<'_>) -> Error {
        Error::Accuracy { measured: self.error, tolerance: job.options().tolerance }
    }

    /// Finds where the operator is wrong, which takes two applies. Later checks then look there too.
    #[doc(hidden)]
    pub fn locate(&mut self, job: &Job<'_>) -> Result<&Lessons, Error> {
        let first = || Lessons { suspects: job.suspects().clone(), ..Lessons::default() };
        let lessons = self.lessons.get_or_insert_with(first);
        if let Some(Unlocated { worst_target, multiply }) = self.unlocated.take() {
            let Fault { worst, patch } = Fault::find(job.ranks(), job.problem(), &multiply, worst_target)?;
            Side::BOTH.into_iter().for_each(|side| lessons.witnesses[side].extend(worst[side]));
            lessons.found_patch = patch.is_some();
            patch.map_or(Ok(()), |patch| lessons.suspects.add(job.ranks(), job.problem(), patch))?;
        }
        Ok(lessons)
    }
}

impl std::fmt::Debug for Failure<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Failure")
            .field("error", &self.error)
            .field("count", &self.count)
            .finish_non_exhaustive()
    }
}
