//! A kernel that does not oscillate, as a few products.

use ibf_kernel::{PerSide, Problem, Side};
use ibf_plan::{Diagonals, Job};

use crate::remainder::Remainder;
use crate::sample::{Aim, Sample};

/// The random stream of the seed for the sample.
const SAMPLE_STREAM: u64 = 48;

/// The kernel of `problem` as `Σ u(x) v(ξ)`, if at most `max_terms` fit a sample to a small part of the goal of `job`. Nothing is checked.
pub fn products(problem: &Problem, job: &Job<'_>, max_terms: usize) -> Option<Diagonals> {
    let aim = Aim::new(job.goal(), problem.rounding_floor().ok()?, job.control().seed_for(SAMPLE_STREAM));
    let sample = Sample::draw(problem, &PerSide::default(), &aim).ok()?;
    let fitted = Remainder::fit(&sample.part, &PerSide::default(), aim.fit_error())
        .filter(|fitted| fitted.terms <= max_terms)?;
    let factors =
        |side: Side| if fitted.terms == 0 { Ok(None) } else { fitted.factors(problem, side, &Vec::new()) };
    Some(Diagonals { terms: fitted.terms, factors: PerSide::try_from_fn(factors).ok()? })
}
