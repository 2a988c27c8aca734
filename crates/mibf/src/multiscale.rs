use std::ops::ControlFlow;

use ibf::{Accuracy, DirectReason, Ibf, Options};
use ibf_kernel::{Application, Error, Operator, Problem, Side};
use ibf_sparse_factor::Sum;

use crate::Coronas;

/// Halving a corona's square twice puts box edges on its hole, so that no box holds the singular point.
const HOLE_DEPTH: u32 = 2;

/// `K ≈ K_C R_C + Σ_t K_t R_t`: a dense block for the centre, and a factorization for each corona.
#[derive(Clone, Debug)]
pub struct Mibf {
    sum: Ibf,
    preliminary_entries: Option<usize>,
    accuracy: Option<Accuracy>,
    direct_reason: Option<DirectReason>,
    retries: Vec<String>,
}

impl Mibf {
    /// Factors `problem` corona by corona. With a tolerance, each part is planned and checked against
    /// it, the centre too. A build that would not fit the memory budget is refused before it starts.
    pub fn build(problem: &Problem, coronas: &Coronas, options: &Options) -> Result<Self, Error> {
        const WAY_OUT: &str = "use the matrix-free method, which stores no factors, or ask for less accuracy";
        let control = &options.shared().control;
        control.reserve(64.0 * (problem.targets().len() + problem.sources().len()) as f64, WAY_OUT)?;
        // Bad options must not pass because there happens to be no part.
        let empty = Ibf::build(&problem.select(Side::Sources, &[]), options)?;
        let (mut parts, mut needed) = (Vec::new(), 0.0);
        for corona in coronas.decompose(problem.sources())? {
            let options = if corona.is_centre() {
                options.clone().without_interpolation()
            } else {
                options.clone().source_box(corona.square().clone(), HOLE_DEPTH)
            };
            let part = problem.select(Side::Sources, corona.indices());
            let bytes = Ibf::estimate_bytes(&part, &options)?;
            needed += bytes;
            parts.push((corona, part, options, bytes));
        }
        control.reserve(needed, WAY_OUT)?;

        let (budget, mut sum) =
            (control.budget(), Sum::new(problem.targets().len(), problem.sources().len()));
        let (mut done, mut preliminary_entries, mut accuracy) =
            (0.0, empty.preliminary_entries(), empty.accuracy());
        let (mut direct_reason, mut retries) = (None, Vec::new());
        for (corona, part, options, bytes) in parts {
            let (whole, share) = (control.clone(), bytes / needed);
            let relay = move |progress: ibf_kernel::Progress| {
                let fraction = if progress.stage == "factoring" {
                    done + share * progress.fraction
                } else {
                    progress.fraction
                };
                if whole.report(progress.stage, fraction).is_ok() {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            };
            let left = budget.saturating_sub(sum.bytes() as u64);
            let factored =
                Ibf::build(&part, &options.control(control.clone().memory_budget(left).progress(relay)))?;
            preliminary_entries =
                preliminary_entries.zip(factored.preliminary_entries()).map(|(all, more)| all + more);
            // The parts have disjoint columns, so the relative error of their sum is at most the largest.
            accuracy = accuracy.into_iter().chain(factored.accuracy()).reduce(|mut worst, other| {
                (worst.error, worst.floor) = (worst.error.max(other.error), worst.floor.max(other.floor));
                worst
            });
            direct_reason = direct_reason.or(factored.direct_reason());
            retries.extend_from_slice(factored.retries());
            sum.append(factored.into(), corona.indices())
                .map_err(|error| Error::Unsupported(error.to_string()))?;
            done += share;
        }
        Ok(Self { sum: sum.into(), preliminary_entries, accuracy, direct_reason, retries })
    }

    /// The factors: the products of the coronas, from the outermost to the centre.
    pub fn factors(&self) -> &Sum {
        self.sum.factors()
    }

    /// The complex entries stored.
    pub fn entries(&self) -> usize {
        self.sum.entries()
    }

    /// The memory held, with all indices.
    pub fn bytes(&self) -> usize {
        self.sum.bytes()
    }

    /// For the paper's form, the entries before the sweeps.
    pub fn preliminary_entries(&self) -> Option<usize> {
        self.preliminary_entries
    }

    /// The largest error that the check of a part measured, if they were checked against a tolerance.
    pub fn accuracy(&self) -> Option<Accuracy> {
        self.accuracy
    }

    /// [`Ibf::direct_reason`] of the outermost part that has one.
    pub fn direct_reason(&self) -> Option<DirectReason> {
        self.direct_reason
    }

    /// Why the builds of its parts did anything again.
    #[doc(hidden)]
    pub fn retries(&self) -> &[String] {
        &self.retries
    }
}

impl From<Mibf> for Sum {
    fn from(mibf: Mibf) -> Self {
        mibf.sum.into()
    }
}

impl Operator for Mibf {
    fn nrows(&self) -> usize {
        self.sum.nrows()
    }

    fn ncols(&self) -> usize {
        self.sum.ncols()
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        self.sum.run(application)
    }
}
