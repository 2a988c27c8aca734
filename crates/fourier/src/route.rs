//! The method `fourier` as a [`Route`].

use ibf_kernel::detail::Suspects;
use ibf_kernel::{PerSide, Side};
use ibf_plan::{Estimate, Evidence, Failure, Job, Lessons, Plan, Precision, Route, Scope, Stop, cost};

use crate::decomposition::Decomposition;
use crate::error::LESS_MEMORY;
use crate::sample::Aim;
use crate::tuning::{MAX_ATTEMPTS, MIN_NUFFT_TOLERANCE, MIN_SECONDS_PER_POINT, ROUNDING_FLOORS};
use crate::{Error, Fourier, Misfit};

/// The random stream of the seed for the first attempt's sample. Each later one has the next.
const FIRST_SAMPLE_STREAM: u64 = 16;

/// Runs a kernel as NUFFTs or a convolution.
#[derive(Clone, Copy, Debug)]
pub struct FourierRoute {
    /// Whether the operator keeps what a file needs to hold it without its kernel.
    pub keeps_blueprints: bool,
}

/// The forms that a sample of the kernel fits.
#[derive(Clone, Debug)]
pub struct FourierPlan {
    forms: Decomposition,
    keeps_blueprints: bool,
    /// The points that join each new sample.
    witnesses: PerSide<Vec<u32>>,
    /// What was known of the kernel's detail when the plan was refined, until it is bound again.
    refined_with: Option<Suspects>,
}

impl Route for FourierRoute {
    type Plan = FourierPlan;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let problem = job.problem();
        let apply = MIN_SECONDS_PER_POINT * job.shape().points();
        Ok(Estimate::at_best(cost::of_sampled_build(problem), apply, problem.bytes_of_points() as usize))
    }

    fn plan(&self, job: &Job<'_>, _: f64) -> Result<FourierPlan, Stop> {
        let plan = FourierPlan::new(job, self.keeps_blueprints)?;
        job.require_room(plan.estimate(job)).map(|()| plan)
    }
}

impl FourierPlan {
    pub(crate) fn new(job: &Job<'_>, keeps_blueprints: bool) -> Result<Self, Error> {
        let aim = Aim {
            single_precision: job.precision() == Precision::Single,
            ..Aim::new(job.goal(), job.floor(), job.control().seed_for(FIRST_SAMPLE_STREAM))
        };
        let forms = Decomposition::find(job.problem(), PerSide::default(), &PerSide::default(), &aim)?;
        Ok(Self { forms, keeps_blueprints, witnesses: PerSide::default(), refined_with: None })
    }

    fn refit(&mut self, job: &Job<'_>, suspects: &Suspects) -> Result<(), Error> {
        self.forms = self.forms.refitted(job.problem(), suspects, &self.witnesses)?;
        Ok(())
    }
}

impl Plan for FourierPlan {
    type Operator = Fourier;
    type Error = Error;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        self.forms.estimate(job.problem())
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Fourier, Error> {
        job.require_shape(self.forms.shape)?;
        let (problem, refined_with) = (job.problem(), self.refined_with.take());
        let suspects = refined_with.as_ref().unwrap_or_else(|| job.suspects());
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
                let mut operator = Fourier::from_blueprints(problem.shape(), blueprints, job.control())?;
                if !self.keeps_blueprints {
                    operator.forget_blueprints();
                }
                return Ok(operator);
            }
            job.note_retry(match self.forms.odd_points() {
                0 => "too many points were off their grid, so another form was sought".into(),
                odd => format!("{odd} of the points did not fit, so the form was sought again without them"),
            });
            self.refit(job, suspects)?;
        }
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Error> {
        let (error, failures) = (failure.error(), failure.count());
        let is_rounding = error <= MIN_NUFFT_TOLERANCE.max(ROUNDING_FLOORS * job.floor());
        let nearly = if is_rounding { Misfit::Rounding } else { Misfit::Nearly { error } };
        if failures == MAX_ATTEMPTS {
            return Err(nearly.into());
        }
        let Lessons { suspects, witnesses, .. } = failure.locate(job)?;
        for side in Side::BOTH {
            self.witnesses[side].extend(witnesses[side].last());
        }
        self.forms.aim.failures = failures;
        self.forms.aim.seed = job.control().seed_for(FIRST_SAMPLE_STREAM + u64::from(failures));
        self.refit(job, suspects).map_err(|error| match error {
            Error::Misfit(misfit) if misfit != Misfit::Patch => nearly.into(),
            error => error,
        })?;
        self.refined_with = Some(suspects.clone());
        Ok("the form was fitted more finely, on a larger sample with the worst row and column".into())
    }

    fn evidence(&self, job: &Job<'_>, _: &Fourier) -> Result<Evidence, ibf_kernel::Error> {
        let (blocks, usual) = (self.forms.points_of_pieces(), Scope::usual(job, self.forms.apply_seconds()));
        Ok(Evidence::ToMeasure(Scope { blocks, every_point_was_tested: true, ..usual }))
    }
}
