//! Forms that are found in samples of a kernel, and so must be checked.

use ibf_kernel::detail::Suspects;
use ibf_kernel::{PerSide, Side};
use ibf_plan::{Estimate, Failure, Job, Lessons, Scope};

use crate::decomposition::Decomposition;
use crate::error::LESS_MEMORY;
use crate::sample::Aim;
use crate::tuning::{MAX_ATTEMPTS, MIN_NUFFT_TOLERANCE, ROUNDING_FLOORS};
use crate::{Error, Fourier, Misfit};

#[derive(Clone, Debug)]
pub(crate) struct Sampled {
    forms: Decomposition,
    /// The points that join each new sample.
    witnesses: PerSide<Vec<u32>>,
    /// What was known of the kernel's detail when the plan was refined, until it is bound again.
    refined_with: Option<Box<Suspects>>,
}

impl Sampled {
    pub(crate) fn new(job: &Job<'_>) -> Result<Self, Error> {
        let forms =
            Decomposition::find(job.problem(), PerSide::default(), &PerSide::default(), &Aim::of(job))?;
        Ok(Self { forms, witnesses: PerSide::default(), refined_with: None })
    }

    fn refit(&mut self, job: &Job<'_>, suspects: &Suspects) -> Result<(), Error> {
        self.forms = self.forms.refitted(job.problem(), suspects, &self.witnesses)?;
        Ok(())
    }

    pub(crate) fn estimate(&self, job: &Job<'_>) -> Estimate {
        self.forms.estimate(job.problem())
    }

    pub(crate) fn bind(&mut self, job: &Job<'_>) -> Result<Fourier, Error> {
        job.require_shape(self.forms.shape)?;
        let (problem, refined_with) = (job.problem(), self.refined_with.take());
        let suspects = refined_with.as_deref().unwrap_or_else(|| job.suspects());
        if refined_with.is_none() {
            // This takes larger samples than a plan that may yet lose the race is worth.
            self.witnesses = self.forms.hard_points(problem)?;
            if self.witnesses != PerSide::default() || !suspects.patches.is_empty() {
                self.refit(job, suspects)?;
            }
        }
        loop {
            job.control()
                .reserve(self.estimate(job).bytes as f64 + problem.bytes_of_points(), LESS_MEMORY)?;
            job.control().report("building", 0.0)?;
            if let Some(blueprints) = self.forms.blueprints(problem, suspects.more_may_hide)? {
                return Fourier::from_blueprints(
                    problem.shape(),
                    blueprints,
                    job.options().is_real,
                    job.control(),
                );
            }
            job.note_retry(match self.forms.odd_points() {
                0 => "too many points were off their grid, so another form was sought".into(),
                odd => format!("{odd} of the points did not fit, so the form was sought again without them"),
            });
            self.refit(job, suspects)?;
        }
    }

    pub(crate) fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Error> {
        let (error, failures) = (failure.error(), failure.count());
        let is_rounding = error <= MIN_NUFFT_TOLERANCE.max(ROUNDING_FLOORS * job.floor());
        let nearly = if is_rounding { Misfit::Rounding } else { Misfit::Nearly { error } };
        if failures >= MAX_ATTEMPTS {
            return Err(nearly.into());
        }
        let Lessons { suspects, witnesses, .. } = failure.locate(job)?;
        for side in Side::BOTH {
            self.witnesses[side].extend(witnesses[side].last());
        }
        self.forms.aim.failures = failures;
        self.forms.aim.seed = Aim::seed_of(job, failures);
        self.refit(job, suspects).map_err(|error| match error {
            Error::Misfit(misfit) if misfit != Misfit::Patch => nearly.into(),
            error => error,
        })?;
        self.refined_with = Some(Box::new(suspects.clone()));
        Ok("the form was fitted more finely, on a larger sample with the worst row and column".into())
    }

    /// What its check must cover.
    pub(crate) fn scope(&self, job: &Job<'_>) -> Scope {
        let (blocks, usual) = (self.forms.points_of_pieces(), Scope::usual(job, self.forms.apply_seconds()));
        Scope { blocks, every_point_was_tested: true, ..usual }
    }
}
