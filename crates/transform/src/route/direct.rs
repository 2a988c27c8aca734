//! The sum over all pairs.

use ibf_kernel::Direct;

use super::{Built, Job, Route, Stop};
use crate::{Estimate, Method};

pub(super) struct DirectSum;

impl Route for DirectSum {
    fn estimate(&self, &Job { problem, .. }: &Job<'_>) -> Result<Estimate, Stop> {
        Ok(Estimate::fair(0.0, problem.pairs() * problem.seconds_per_entry(), problem.bytes_of_points()))
    }

    fn build(&mut self, &Job { problem, tolerance, .. }: &Job<'_>) -> Result<Built, Stop> {
        let direct = Direct::with_tolerance(problem.clone(), tolerance)?;
        let error = direct.error_of_terms(tolerance)?;
        Ok(Built {
            direct_share: 1.0,
            ..Built::new(direct, Method::Direct, Some(error), problem.bytes_of_points())
        })
    }
}
