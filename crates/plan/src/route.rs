use ibf_kernel::shares::Place;
use ibf_kernel::{Application, Arrays, Error, Operator, Ranks};

use crate::{Estimate, Failure, Job, Proof, Scope};

/// One way to compute the sum. `auto` asks every route for a guess, lets the one in the lead make a plan, and builds the
/// plan that still leads by its own estimate. A route that is asked for by name only makes its plan.
pub trait Route: Send + Sync + 'static {
    /// Its choices for one job. A transform may keep them, to use them again.
    type Plan: Plan<Operator: Operator + 'static> + Clone + Send + Sync + 'static;

    /// An estimate that costs next to nothing, or the reason why this route does not suit `job`. If it shows
    /// the route [at its best](Estimate::at_best), it needs a clear lead. The estimate of the plan replaces it.
    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop>;

    /// Makes the choices, without building anything large. Another route would finish the build and all applies in
    /// `to_beat` seconds, which are infinite if there is none. So planning should not take nearly that long.
    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<Self::Plan, Stop>;
}

/// A method's choices, as plain data: it holds neither the kernel nor the points, and outlives both.
pub trait Plan {
    /// What it makes. Every [`Operator`] meets this bound.
    type Operator: AcrossRanks;
    /// Why it makes none. [`Stop`] and [`Error`] both serve.
    type Error: From<Error> + Into<Stop>;

    /// What binding, checking and applying should cost.
    fn estimate(&self, job: &Job<'_>) -> Estimate;

    /// The operator, unchecked. The plan may correct itself by what it sees of the points.
    ///
    /// `job` may have other constants, or as many other points, than the job that was planned. The check then says
    /// whether the plan still holds.
    fn bind(&mut self, job: &Job<'_>) -> Result<Self::Operator, Self::Error>;

    /// Changes the plan after its operator has failed the check, and says how, as a part of a sentence such as
    /// "one more term was taken". By default it gives up.
    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Self::Error> {
        Err(failure.as_error(job).into())
    }

    /// May repair an `operator` that has failed its check, most of all at one target, in place of [`Plan::refine`] and a new one.
    #[doc(hidden)]
    fn mend(
        &mut self,
        _job: &Job<'_>,
        operator: Self::Operator,
        _worst_target: Place,
    ) -> Result<Mending<Self::Operator>, Self::Error> {
        Ok(Mending::Unchanged(operator))
    }

    /// How the error of its `operator` is found.
    #[doc(hidden)]
    fn proof(&self, job: &Job<'_>, _operator: &Self::Operator) -> Result<Proof, Error> {
        Ok(Proof::ToMeasure(Scope::usual(job, self.estimate(job).apply_seconds)))
    }
}

/// What [`Plan::mend`] has made of an operator.
#[doc(hidden)]
pub enum Mending<T> {
    /// With a part of a sentence on what was done.
    Mended(T, String),
    Unchanged(T),
}

/// Why a route goes no further.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stop {
    /// It does not suit the job, for this reason: a part of a sentence that helps to rewrite the problem.
    Declined(String),
    /// After a lack of memory or accuracy `auto` tries another route. Any other error ends the build.
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// For a caller who has no other route to try.
impl From<Stop> for Error {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Declined(reason) => Self::Unsupported(reason),
            Stop::Failed(error) => error,
        }
    }
}

/// An operator, or one rank's part of an operator that several apply together.
pub trait AcrossRanks {
    /// [`Operator::multiply`].
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error>;

    /// [`Operator::run_arrays`] for so many `vectors`. A rank's own arrays may be empty, and then do not tell.
    fn run_across(&self, ranks: &Ranks<'_>, arrays: Arrays<'_>, vectors: usize) -> Result<(), Error> {
        arrays.widened(vectors, |application| self.multiply_across(ranks, application))
    }
}

impl<T: Operator> AcrossRanks for T {
    fn multiply_across(&self, _: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        application.by(self)
    }
}
