//! NUFFTs or a convolution, where the kernel hides one.

use ibf_formula::Formula;
use ibf_fourier::{Error, Fourier, Planner, Structure};

use super::{Built, Job, Route, Stop};
use crate::{Estimate, Method};

#[derive(Default)]
pub(super) struct Ffts {
    found: Option<Structure>,
}

impl Route for Ffts {
    fn estimate(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let (build, apply) = Planner::seconds_at_best(job.problem);
        Ok(Estimate::guess(build, apply, job.problem.bytes_of_points()))
    }

    fn plan(&mut self, job: &Job<'_>, _: f64) -> Result<Estimate, Stop> {
        let found = self.found.insert(planner(job).structure(job.problem)?);
        job.within_budget(Estimate::fair(found.build_seconds(), found.apply_seconds(), found.bytes() as f64))
    }

    fn build(&mut self, job: &Job<'_>) -> Result<Built, Stop> {
        let planner = planner(job);
        let found = self.found.take().map_or_else(|| planner.structure(job.problem), Ok)?;
        // A formula is saved as it is, with its points. Any other kernel is let go.
        let is_formula = job.problem.kernel_as::<Formula>().is_some();
        let fourier = planner.keep_blueprints(!is_formula).build(found)?;
        let (summary, error) = (Some(fourier.to_string()), fourier.error());
        let mut built = Built { summary, ..Built::fourier(fourier, error) };
        for points in [job.problem.targets(), job.problem.sources()].into_iter().filter(|_| is_formula) {
            built.bytes += (size_of::<f64>() * points.dim() * points.len()) as f64;
        }
        Ok(built)
    }
}

fn planner(&Job { tolerance, settings, control, .. }: &Job<'_>) -> Planner {
    Planner::new(tolerance)
        .check(settings.check)
        .single_precision(settings.single_precision)
        .control(control.clone())
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        match error {
            Error::Build(error) => Self::Failed(error),
            misfit => Self::Declined(misfit.to_string()),
        }
    }
}

impl Built {
    pub(crate) fn fourier(fourier: Fourier, error: Option<f64>) -> Self {
        let bytes = fourier.bytes() as f64;
        Self::new(fourier, Method::Fourier, error, bytes)
    }
}
