//! Stored factors from sampled entries, for a kernel that has no phase or is singular where the two sides meet.

use ibf::Survey;
use ibf_kernel::{Error, Problem};

use super::stored::{self, CAUTION, STREAM};
use super::{Built, Job, Route, Stop};
use crate::{Estimate, Method};

/// Memory is not worth taking to save less than this many seconds, so no guess is lower.
const LEAST_SECONDS: f64 = 0.3;
/// A guess takes this many entries for each point, of this many bytes, in blocks of this rank.
const GUESSED_ENTRIES: f64 = 300.0;
const GUESSED_BYTES: f64 = 8.0;
const GUESSED_RANK: usize = 30;

#[derive(Default)]
pub(super) struct Skeletons {
    survey: Option<Survey>,
}

impl Route for Skeletons {
    fn estimate(&self, &Job { problem, .. }: &Job<'_>) -> Result<Estimate, Stop> {
        if problem.has_phase() && problem.targets().dim() != problem.sources().dim() {
            return Err(Stop::Declined(
                "the kernel has a phase, and the two sides lie in different spaces".into(),
            ));
        }
        let entries = GUESSED_ENTRIES * (problem.targets().len() + problem.sources().len()) as f64;
        let usual = estimate_for(problem, entries, GUESSED_BYTES * entries, GUESSED_RANK);
        Ok(Estimate::guess(
            usual.build_seconds.max(LEAST_SECONDS),
            usual.apply_seconds,
            GUESSED_BYTES * entries,
        ))
    }

    fn plan(&mut self, job: &Job<'_>, _: f64) -> Result<Estimate, Stop> {
        let survey = self.survey.insert(survey(job)?);
        if job.problem.has_phase() {
            stored::require_modest(job, survey.bytes())?;
        }
        Ok(estimate_for(job.problem, survey.entries(), survey.bytes(), survey.rank()))
    }

    fn build(&mut self, job: &Job<'_>) -> Result<Built, Stop> {
        let survey = self.survey.take().map_or_else(|| survey(job), Ok)?;
        let ibf = match survey.build(job.problem, &stored::options(job)) {
            // Another route may fit the budget, and if none does, the direct sum would have run without this one.
            Err(error @ (Error::Memory { .. } | Error::Accuracy { .. }))
                if job.problem.has_phase() && job.settings.method == Method::Auto =>
            {
                return Err(Stop::Declined(error.to_string()));
            }
            outcome => outcome?,
        };
        let error = ibf.accuracy().map(|accuracy| accuracy.error);
        let summary = Some(format!("{} entries, in blocks of a rank near {}", ibf.entries(), survey.rank()));
        Ok(Built { summary, ..Built::stored(ibf.into(), Method::Skeleton, error) })
    }
}

fn survey(job: &Job<'_>) -> Result<Survey, Stop> {
    let survey = Survey::new(job.problem, job.tolerance, &stored::options(job))?;
    survey.obstacle().map_or(Ok(survey), |obstacle| Err(Stop::Declined(obstacle.into())))
}

fn estimate_for(problem: &Problem, entries: f64, bytes: f64, rank: usize) -> Estimate {
    let build = Survey::seconds_for(problem, entries, rank);
    Estimate::fair(CAUTION * build, CAUTION * bytes / STREAM, bytes)
}
