use ibf_butterfly::{Accuracy, DirectReason, Schedule, Tile};
use ibf_cpu::parallel;
use ibf_kernel::{Application, Control, Direction, Error, Operator, Problem, Side};
use ibf_lowrank::Compression;
use ibf_plan::{Checked, Job, Plan, Route, Stop};
use ibf_sparse_factor::{Precision, Product, Sum};

use crate::assembly::{Meter, WAY_OUT, stored};
use crate::options::{Goal, truncation};
use crate::{IbfRoute, Options, SkeletonRoute, Survey, dense, paper, skeleton};

/// An oscillatory matrix as sparse factors. It no longer needs the kernel or the points.
#[derive(Clone, Debug)]
pub struct Ibf {
    sum: Sum,
    preliminary_entries: Option<usize>,
    accuracy: Option<Accuracy>,
    direct_reason: Option<DirectReason>,
    retries: Vec<String>,
}

impl Ibf {
    /// Factors `problem`. A build that would not fit the memory budget is refused before it starts. A kernel
    /// without a phase is factored [from its values](Ibf::from_values).
    pub fn build(problem: &Problem, options: &Options) -> Result<Self, Error> {
        let control = &options.options.control;
        match &options.goal {
            Goal::Tolerance if options.compression != Compression::default() => Err(Error::option(
                "compression",
                options.compression,
                "it goes with an order, not with a tolerance",
            )),
            Goal::Tolerance if !problem.has_phase() => Self::from_values(problem, options),
            Goal::Tolerance => Self::checked(&Job::new(problem, &options.options)?, IbfRoute),
            Goal::Order { compress, .. } => {
                let (truncation, schedule) = (truncation(*compress)?, Self::schedule(problem, options)?);
                let mut meter = Meter::new(control, &schedule, paper::estimate(&schedule, truncation)?)?;
                let factor = |tile: &Tile| match paper::Plan::new(&schedule, tile) {
                    Some(plan) => plan.stream(truncation, options.compression, &mut meter),
                    None => dense::factor(&tile.view(problem, Side::Targets), Precision::Double, &mut meter),
                };
                Ok(Self::paper(assemble(&schedule, factor)?, &schedule))
            }
        }
    }

    /// Factors `problem` from sampled entries alone, to a tolerance. The kernel need not have a smooth phase, and may
    /// be singular where a source meets a target. A real kernel gets real entries.
    ///
    /// A large matrix without low-rank blocks is refused early, with [`Error::Unsupported`].
    ///
    /// ```
    /// use ibf::{ByValues, Ibf, Options, Points, Problem};
    ///
    /// let hilbert = |x: &[f64], xi: &[f64]| if x == xi { 0.0 } else { 1.0 / (x[0] - xi[0]) };
    /// let points = Points::line((0..4000).map(f64::from))?;
    /// let problem = Problem::new(ByValues::new(hilbert), points.clone(), points)?;
    /// let ibf = Ibf::from_values(&problem, &Options::tolerance(1e-6))?;
    /// assert!(ibf.entries() < 4000 * 4000 / 20);
    /// # Ok::<(), ibf::Error>(())
    /// ```
    pub fn from_values(problem: &Problem, options: &Options) -> Result<Self, Error> {
        match options.goal {
            Goal::Tolerance => Self::checked(&Job::new(problem, &options.options)?, SkeletonRoute),
            Goal::Order { .. } => {
                Err(Error::Unsupported("a factorization from values has no order; give a tolerance".into()))
            }
        }
    }

    /// The levels that [`Ibf::build`] starts from.
    pub fn schedule(problem: &Problem, options: &Options) -> Result<Schedule, Error> {
        match &options.goal {
            Goal::Tolerance => {
                let job = &Job::new(problem, &options.options)?;
                Ok(IbfRoute.plan(job, f64::INFINITY)?.schedule(job))
            }
            Goal::Order { layout, .. } => {
                // Not even one entry per point may be too much.
                options
                    .options
                    .control
                    .reserve(64.0 * (problem.targets().len() + problem.sources().len()) as f64, WAY_OUT)?;
                layout.schedule(problem)
            }
        }
    }

    /// The memory, in bytes, that [`Ibf::build`] is expected to need at its peak.
    pub fn estimate_bytes(problem: &Problem, options: &Options) -> Result<f64, Error> {
        if let (Goal::Tolerance, false) = (&options.goal, problem.has_phase()) {
            return Ok(Survey::new(&Job::new(problem, &options.options)?)?.bytes());
        }
        let schedule = Self::schedule(problem, options)?;
        match options.goal {
            Goal::Tolerance => Ok(skeleton::estimate(&schedule)),
            Goal::Order { compress, .. } => paper::estimate(&schedule, truncation(compress)?),
        }
    }

    /// The factors: one product for each tile of the schedule, with the order of its points.
    pub fn factors(&self) -> &Sum {
        &self.sum
    }

    /// The entries stored.
    pub fn entries(&self) -> usize {
        self.sum.entries()
    }

    /// The memory held, with all indices.
    pub fn bytes(&self) -> usize {
        self.sum.bytes()
    }

    /// For the paper's form, the entries before the sweeps. Over [`Ibf::entries`], it is `R_comp`.
    pub fn preliminary_entries(&self) -> Option<usize> {
        self.preliminary_entries
    }

    /// What the check measured, if the factorization was checked against a tolerance.
    pub fn accuracy(&self) -> Option<Accuracy> {
        self.accuracy
    }

    /// If the planner left pairs to be stored entry by entry, the reason for most of them.
    pub fn direct_reason(&self) -> Option<DirectReason> {
        self.direct_reason
    }

    /// Why its build did anything again.
    #[doc(hidden)]
    pub fn retries(&self) -> &[String] {
        &self.retries
    }

    fn checked<R: Route<Plan: Plan<Operator = Self, Error = Stop>>>(
        job: &Job<'_>,
        route: R,
    ) -> Result<Self, Error> {
        let built = route.plan(job, f64::INFINITY).and_then(|mut plan| ibf_plan::build(job, &mut plan));
        let Checked { operator, error, .. } = built.map_err(|stop| match stop {
            Stop::Declined(reason) => Error::Unsupported(format!("{reason}; use the direct sum")),
            stop => stop.into(),
        })?;
        Ok(Self { accuracy: Accuracy::of(job, error), retries: job.take_retries(), ..operator })
    }

    /// The skeleton form of `schedule`, unchecked.
    pub(crate) fn skeleton(schedule: &Schedule, control: &Control) -> Result<Self, Error> {
        let mut meter = Meter::new(control, schedule, skeleton::estimate(schedule))?;
        let sum = assemble(schedule, |tile| skeleton::factor(schedule, tile, &mut meter))?;
        Ok(Self { direct_reason: schedule.direct_reason(), ..sum.into() })
    }

    pub(crate) fn paper(sum: Sum, schedule: &Schedule) -> Self {
        Self { preliminary_entries: Some(paper::preliminary_entries(schedule)), ..sum.into() }
    }
}

/// The sum of the products that `factor` makes of the tiles.
pub(crate) fn assemble(
    schedule: &Schedule,
    mut factor: impl FnMut(&Tile) -> Result<Product, Error>,
) -> Result<Sum, Error> {
    let mut sum = Sum::new(schedule.problem().targets().len(), schedule.problem().sources().len());
    for tile in schedule.tiles() {
        sum.push(tile.indices(Side::Targets).to_vec(), factor(tile)?, tile.indices(Side::Sources).to_vec())
            .map_err(stored)?;
    }
    Ok(sum)
}

impl From<Sum> for Ibf {
    fn from(sum: Sum) -> Self {
        Self { sum, preliminary_entries: None, accuracy: None, direct_reason: None, retries: Vec::new() }
    }
}

impl From<Ibf> for Sum {
    fn from(ibf: Ibf) -> Self {
        ibf.sum
    }
}

impl Operator for Ibf {
    fn nrows(&self) -> usize {
        self.sum.nrows()
    }

    fn ncols(&self) -> usize {
        self.sum.ncols()
    }

    fn run(&self, Application { direction, input, output, .. }: Application<'_>) -> Result<(), Error> {
        let direction = match direction {
            Direction::Forward => ibf_sparse_factor::Direction::Forward,
            Direction::Adjoint => ibf_sparse_factor::Direction::Adjoint,
        };
        // On a worker thread, each factor's parallel loop need not wake another.
        parallel::on_worker(|| self.sum.multiply(direction, input, output)).map_err(stored)
    }
}
