//! A butterfly for each travelling wave in a formula with Bessel functions of any argument.

use std::sync::Arc;

use ibf_butterfly::{ButterflyPlan, MatrixFree, MatrixFreeRoute};
use ibf_formula::Formula;
use ibf_kernel::{Error, PerSide, Placement, Problem, Terms};
use ibf_plan::{Estimate, Job, Plan, Proof, Route, Scope, Stop};

use super::Built;

/// With two waves, each gets this share of the tolerance, since either may be larger than their sum.
const SHARE_OF_A_WAVE: f64 = 0.7;

pub(super) struct Travelling {
    /// Whether it enters a race. Its applies are slower than those of factors, so it must be known that they are few.
    pub(super) may_race: bool,
}

#[derive(Clone)]
pub(super) struct Butterflies {
    plans: Vec<ButterflyPlan<MatrixFreeRoute>>,
    estimate: Estimate,
    /// That of the last wave that was bound.
    error: Option<f64>,
}

/// Runs `work` on the job of each wave, with its number.
fn for_each_wave<T>(
    job: &Job<'_>,
    mut work: impl FnMut(&Job<'_>, usize) -> Result<T, Stop>,
) -> Result<Vec<T>, Stop> {
    let waves = job.problem().kernel_as::<Formula>().and_then(Formula::as_travelling_waves);
    let reason = "the kernel is no formula that is linear in Bessel functions of one argument, or in a polynomial whose degree and argument come from one side each";
    let problems: Vec<Problem> = waves
        .ok_or_else(|| Stop::Declined(reason.into()))?
        .into_iter()
        .map(|wave| job.problem().with_kernel(Arc::new(wave)))
        .collect();
    let mut options = job.options().clone();
    options.tolerance *= if problems.len() > 1 { SHARE_OF_A_WAVE } else { 1.0 };
    options.control = options.control.shared_among(problems.len());
    let on = |(number, problem)| {
        let own = Job::new(problem, &options).map_err(|error| match error {
            // The kernel itself has passed these tests.
            error if error.cause() == ibf_kernel::Cause::Input => {
                Stop::Declined(format!("as a travelling wave, {error}"))
            }
            error => error.into(),
        })?;
        let own = if job.is_race() { own.as_race() } else { own };
        let outcome = work(&own, number);
        own.take_retries().into_iter().for_each(|retry| job.note_retry(retry));
        outcome
    };
    problems.iter().enumerate().map(on).collect()
}

fn total(estimates: impl IntoIterator<Item = Estimate>) -> Estimate {
    estimates.into_iter().fold(Estimate::new(0.0, 0.0, 0), Estimate::plus)
}

impl Route for Travelling {
    type Plan = Butterflies;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        if !self.may_race {
            return Err(Stop::Declined("the kernel is no Bessel sum of a product, and a butterfly for it is only weighed if the expected applies are given".into()));
        }
        let waves = job.problem().kernel_as::<Formula>().and_then(Formula::as_travelling_waves);
        // Without waves, the plan declines at once, and says why.
        let Some(waves) = waves else { return self.plan(job, 0.0).map(|plan| plan.estimate) };
        let Estimate { build_seconds, apply_seconds, bytes, .. } =
            total(vec![MatrixFreeRoute.guess(job)?; waves.len()]);
        Ok(Estimate::at_best(build_seconds, apply_seconds, bytes))
    }

    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<Butterflies, Stop> {
        let planned = for_each_wave(job, |wave, _| {
            MatrixFreeRoute.plan(wave, to_beat).map(|plan| (plan.estimate(wave), plan))
        })?;
        let (estimates, plans): (Vec<_>, _) = planned.into_iter().unzip();
        Ok(Butterflies { plans, estimate: total(estimates), error: None })
    }
}

impl Plan for Butterflies {
    type Operator = Terms<MatrixFree>;
    type Error = Stop;

    fn estimate(&self, _: &Job<'_>) -> Estimate {
        self.estimate
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Terms<MatrixFree>, Stop> {
        let mut sum = Terms::new(job.shape());
        for wave in for_each_wave(job, |wave, number| ibf_plan::build(wave, &mut self.plans[number]))? {
            self.error = wave.error;
            sum.push(PerSide::from_fn(|_| Placement::All), wave.operator);
        }
        Ok(sum)
    }

    /// Each wave has been checked, but two may cancel.
    fn proof(&self, job: &Job<'_>, _: &Terms<MatrixFree>) -> Result<Proof, Error> {
        let alone = self.error.filter(|_| self.plans.len() == 1);
        Ok(alone.map_or_else(
            || Proof::ToMeasure(Scope { least_pass: job.goal(), ..Scope::usual(job, 0.0) }),
            Proof::Measured,
        ))
    }
}

pub(super) fn describe(_: &Job<'_>, plan: Butterflies, waves: Terms<MatrixFree>) -> Built {
    waves.iter().for_each(MatrixFree::release_scratch);
    let direct_share = waves.iter().map(|wave| wave.schedule().direct_share()).fold(0.0, f64::max);
    let form = Some(
        if plan.plans.len() == 1 {
            "a butterfly for one travelling wave"
        } else {
            "butterflies for two travelling waves"
        }
        .to_owned(),
    );
    Built { direct_share, summary: form.clone(), form, ..Built::new(Arc::new(waves), plan.estimate.bytes) }
}
