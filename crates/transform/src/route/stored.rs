//! The butterfly as stored sparse factors: one factorization, or one for each ring around a singular point.

use ibf::{Ibf, Options};
use ibf_kernel::{Error, Operator, Problem};
use ibf_sparse_factor::Sum;
use mibf::{Coronas, Mibf};

use super::{Built, Job, Route, Stop};
use crate::{Estimate, Method};

/// A build takes hundreds of applies' time, so under this many no phase is costly enough to repay it.
const LEAST_APPLIES: u64 = 8;
/// Much memory is not worth taking to save less than this many seconds, so no guess is lower.
const LEAST_SECONDS: f64 = 1.0;
/// The least that factors hold for each point.
const LEAST_BYTES_PER_POINT: f64 = 300.0;
/// The share of the memory budget that `auto` gives to factors.
const SHARE_OF_BUDGET: f64 = 0.5;
/// The bytes of one entry in single precision.
const BYTES_PER_ENTRY: f64 = 8.0;
/// The seconds to factor one entry in one dimension. They grow with its cube, as the blocks do.
const FACTORING: f64 = 5e-8;
/// The seconds for each unit of [`Problem::cost`] and each entry, which takes about four phases.
const EVALUATING: f64 = 2e-10;
/// The bytes per second that one thread reads.
pub(super) const STREAM: f64 = 1.2e10;
/// These times are rough, and factors take much memory. So they are stretched: factors must save 30%.
pub(super) const CAUTION: f64 = 1.0 / 0.7;

/// [`Method::Ibf`] or [`Method::Mibf`].
pub(super) struct Factors(pub(super) Method);

impl Route for Factors {
    fn estimate(&self, &Job { problem, settings, .. }: &Job<'_>) -> Result<Estimate, Stop> {
        if self.0 == Method::Mibf {
            return Err(Stop::Declined("it runs only if asked for, since `ibf` is smaller".into()));
        }
        if settings.applies < LEAST_APPLIES {
            return Err(Stop::Declined(format!("fewer than {LEAST_APPLIES} applies are expected")));
        }
        let points = problem.targets().len() as f64 + problem.sources().len() as f64;
        let bytes = (LEAST_BYTES_PER_POINT * points).min(BYTES_PER_ENTRY * problem.pairs());
        let at_best = estimate_for(problem, bytes);
        Ok(Estimate::guess(at_best.build_seconds.max(LEAST_SECONDS), at_best.apply_seconds, bytes))
    }

    fn plan(&mut self, job: &Job<'_>, _: f64) -> Result<Estimate, Stop> {
        let bytes = Ibf::estimate_bytes(job.problem, &options(job))?;
        require_modest(job, bytes)?;
        Ok(estimate_for(job.problem, bytes))
    }

    fn build(&mut self, job: &Job<'_>) -> Result<Built, Stop> {
        Ok(build(self.0, job.problem, &job.settings.coronas, &options(job))?)
    }
}

/// Declines factors that `auto` should not give so much memory to.
pub(super) fn require_modest(job: &Job<'_>, bytes: f64) -> Result<(), Stop> {
    if bytes < SHARE_OF_BUDGET * job.control.budget() as f64 {
        return Ok(());
    }
    Err(Stop::Declined(format!("its {:.0} MB are over half the memory budget", bytes / 1e6)))
}

pub(super) fn options(&Job { tolerance, settings, control, .. }: &Job<'_>) -> Options {
    Options::tolerance(tolerance)
        .expected_applies(settings.applies)
        .check(settings.check)
        .single_precision(settings.single_precision)
        .control(control.clone())
}

fn estimate_for(problem: &Problem, bytes: f64) -> Estimate {
    let dim = problem.targets().dim().min(problem.sources().dim()) as f64;
    let build = bytes / BYTES_PER_ENTRY * (FACTORING * dim.powi(3) + EVALUATING * problem.cost());
    Estimate::fair(CAUTION * build, CAUTION * bytes / STREAM, bytes)
}

/// Factors with `coronas` if the `method` is [`Method::Mibf`], and otherwise without.
pub(super) fn build(
    method: Method,
    problem: &Problem,
    coronas: &Coronas,
    options: &Options,
) -> Result<Built, Error> {
    let (method, accuracy, preliminary_entries, direct_reason, sum) = if method == Method::Mibf {
        let mibf = Mibf::build(problem, coronas, options)?;
        (Method::Mibf, mibf.accuracy(), mibf.preliminary_entries(), mibf.direct_reason(), mibf.into())
    } else {
        let ibf = Ibf::build(problem, options)?;
        (Method::Ibf, ibf.accuracy(), ibf.preliminary_entries(), ibf.direct_reason(), ibf.into())
    };
    Ok(Built {
        preliminary_entries,
        direct_reason: direct_reason.map(|reason| reason.to_string()),
        ..Built::stored(sum, method, accuracy.map(|accuracy| accuracy.error))
    })
}

impl Built {
    pub(crate) fn stored(sum: Sum, method: Method, error: Option<f64>) -> Self {
        let ibf = Ibf::from(sum);
        // A term of one factor holds its entries as they are.
        let factored = ibf.factors().terms().iter().filter(|term| term.product().factors().len() > 1);
        let pairs: f64 = factored.map(|term| term.rows().len() as f64 * term.cols().len() as f64).sum();
        let bytes = ibf.bytes() as f64;
        Self {
            direct_share: 1.0 - pairs / (ibf.nrows() as f64 * ibf.ncols() as f64).max(1.0),
            entries: ibf.entries(),
            ..Self::new(ibf, method, error, bytes)
        }
    }
}
