//! The method `fourier` as a [`Route`].

use ibf_plan::{Estimate, Failure, Job, Plan, Proof, Route, Scope, Stop, cost};

use crate::error::LESS_MEMORY;
use crate::exact::Exact;
use crate::sample::Aim;
use crate::sampled::Sampled;
use crate::tuning::{LEAD_OF_A_SAMPLED_FORM, MIN_SECONDS_PER_POINT, SECONDS_TO_READ};
use crate::{Error, Fourier};

/// Why a kernel that is given by its values stays out of a race.
const NO_CONVOLUTION: &str =
    "the kernel has no phase, and is not known as a function of x − xi on two even grids";

/// Runs a kernel as NUFFTs or a convolution.
#[derive(Clone, Copy, Debug)]
pub struct FourierRoute {
    /// Whether the operator keeps what a file needs to hold it without its kernel.
    pub keeps_blueprints: bool,
}

/// The forms that a kernel has.
#[derive(Clone, Debug)]
pub struct FourierPlan {
    forms: Forms,
    keeps_blueprints: bool,
}

#[derive(Clone, Debug)]
enum Forms {
    Exact(Exact),
    Sampled(Sampled),
}

impl Route for FourierRoute {
    type Plan = FourierPlan;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let (problem, apply) = (job.problem(), MIN_SECONDS_PER_POINT * job.shape().points());
        let build = match Exact::may_fit(problem, job.structure()) {
            true => SECONDS_TO_READ,
            false if problem.has_phase() => cost::of_sampled_build(problem),
            false => return Err(Stop::Declined(NO_CONVOLUTION.into())),
        };
        Ok(Estimate::at_best(build, apply, problem.bytes_of_points() as usize))
    }

    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<FourierPlan, Stop> {
        let exact = Exact::find(job, Aim::of(job));
        if job.is_race() && exact.is_none() {
            let directly = job.applies() as f64 * job.shape().pairs() * job.seconds_per_entry();
            if !job.problem().has_phase() {
                return Err(Stop::Declined(NO_CONVOLUTION.into()));
            } else if to_beat.min(directly) <= cost::of_sampled_build(job.problem()) {
                return Err(Stop::Declined("slower".into()));
            } else if job.to_beat().get().is_none() {
                return Err(Stop::Declined(Job::WANTS_A_RIVAL.into()));
            }
        }
        let plan =
            FourierPlan { forms: Forms::cheapest(job, exact)?, keeps_blueprints: self.keeps_blueprints };
        job.require_room(plan.estimate(job)).map(|()| plan)
    }
}

impl Forms {
    /// Those that are `exact`, unless samples show much cheaper ones, such as a few terms in place of a w-term.
    fn cheapest(job: &Job<'_>, exact: Option<Exact>) -> Result<Self, Error> {
        let Some(exact) = exact else { return Sampled::new(job).map(Self::Sampled) };
        let estimate = exact.estimate(job);
        let fits = job.control().reserve(estimate.bytes as f64, "").is_ok();
        let to_beat =
            if fits { estimate.seconds_for(job.applies()) / LEAD_OF_A_SAMPLED_FORM } else { f64::INFINITY };
        if exact.is_plain() || to_beat <= cost::of_sampled_build(job.problem()) {
            return Ok(Self::Exact(exact));
        }
        match Sampled::new(job) {
            Ok(sampled) if sampled.estimate(job).seconds_for(job.applies()) < to_beat => {
                Ok(Self::Sampled(sampled))
            }
            Ok(_) | Err(Error::Misfit(_)) => Ok(Self::Exact(exact)),
            Err(error) => Err(error),
        }
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Fourier, Error> {
        let exact = match self {
            Self::Exact(exact) => exact,
            Self::Sampled(sampled) => return sampled.bind(job),
        };
        job.require_shape(exact.shape)?;
        job.control()
            .reserve(exact.estimate(job).bytes as f64 + job.problem().bytes_of_points(), LESS_MEMORY)?;
        job.control().report("building", 0.0)?;
        if let Some(operator) = exact.bind(job)? {
            return Ok(operator);
        }
        job.note_retry(
            "the kernel's own structure gave no bound on all points, so a form was sought in samples".into(),
        );
        *self = Self::Sampled(Sampled::new(job)?);
        self.bind(job)
    }
}

impl FourierPlan {
    pub(crate) fn new(job: &Job<'_>) -> Result<Self, Error> {
        Ok(Self { forms: Forms::cheapest(job, Exact::find(job, Aim::of(job)))?, keeps_blueprints: false })
    }
}

impl Plan for FourierPlan {
    type Operator = Fourier;
    type Error = Error;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        match &self.forms {
            Forms::Exact(exact) => exact.estimate(job),
            Forms::Sampled(sampled) => sampled.estimate(job),
        }
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Fourier, Error> {
        let mut operator = self.forms.bind(job)?;
        if !self.keeps_blueprints {
            operator.forget_blueprints();
        }
        Ok(operator)
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Error> {
        if let Forms::Sampled(sampled) = &mut self.forms {
            return sampled.refine(job, failure);
        }
        self.forms = Forms::Sampled(Sampled::new(job)?);
        Ok("a form was sought in samples, in place of the kernel's own structure".into())
    }

    fn proof(&self, job: &Job<'_>, operator: &Fourier) -> Result<Proof, ibf_kernel::Error> {
        Ok(match (&self.forms, operator.bound) {
            (_, Some(bound)) => Proof::Bound(bound),
            (Forms::Exact(_), None) => Proof::ToMeasure(Scope::usual(job, 0.0)),
            (Forms::Sampled(sampled), None) => Proof::ToMeasure(sampled.scope(job)),
        })
    }
}
