//! One transform across many processes, the *ranks*, on any number of machines.
//!
//! Each rank gives its own share of the targets and of the sources to a [`Builder`], and calls
//! [`Builder::build_across`]. The shares may be split in any way, and some may be empty. A rank's input then has a
//! value for each of its own sources, and its result one for each of its own targets.
//!
//! Building, applying and solving are *collective*: every rank makes the same calls in the same order. If one of
//! them fails on any rank, it returns the same [`Error::Collective`] on all, and the operator can still be used.
//!
//! With the feature `mpi`, `Mpi` is the [`Communicator`] for the crate of that name. The example `mpi` is a whole program.

#[cfg(feature = "mpi")]
mod over_mpi;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use faer::ColRef;
use ibf_butterfly::{Expectation, Portion};
pub use ibf_kernel::Communicator;
use ibf_kernel::{
    Application, Array, Direction, Error, Mat, MatMut, MatRef, PerSide, Problem, Ranks, Side, c64,
};
use ibf_plan::AcrossRanks;
#[cfg(feature = "mpi")]
pub use {mpi, over_mpi::Mpi};

use crate::settings::{Goal, Settings};
use crate::solve::{Matrix, solve};
use crate::{Builder, Candidate, Formula, LeastSquares, Method, Report, Solution};

/// The operators that this process has built.
static BUILT: AtomicU64 = AtomicU64::new(0);

/// One rank's part of a transform that is spread over the ranks of a communicator.
///
/// It runs the matrix-free butterfly, on the current rayon pool. Only the calling thread uses the communicator.
pub struct Distributed<C> {
    communicator: C,
    portion: Portion,
    /// How many operators rank 0 had built before it.
    number: u64,
    report: Report,
    bytes_sent: AtomicU64,
}

impl Builder {
    /// Plans, builds and checks the operator on the points of all ranks, of which this builder has one rank's.
    ///
    /// The kernel and the options must be the same on every rank, but for the memory budget, which is each rank's
    /// own, and the progress callback. The method is [`Method::MatrixFree`] or [`Method::Direct`], or
    /// [`Method::Auto`] to choose between those two.
    pub fn build_across<C: Communicator>(self, communicator: C) -> Result<Distributed<C>, Error> {
        let (start, ranks, mut settings) = (Instant::now(), Ranks::new(&communicator), self.settings);
        settings.change_control(|control| control.shared_among(communicator.ranks_on_this_machine()));
        let (settings, applies) = (&settings, settings.applies());
        let (portion, tolerance, number) = ranks.together(|| {
            let (problem, goal) = (&self.problem?, settings.goal()?);
            ranks.require_same(&facts(problem, settings, goal))?;
            let tolerance = admitted(problem, settings, goal)?;
            settings.options.control.report("planning", 0.0)?;
            let is_race = settings.method == Method::Auto;
            let expectation =
                if is_race { Expectation::Soonest { applies } } else { Expectation::Butterfly { applies } };
            let expectation = (settings.method != Method::Direct).then_some(expectation);
            let portion = Portion::build(&ranks, problem, &settings.options, expectation)?;
            Ok((portion, tolerance, ranks.broadcast(&[BUILT.fetch_add(1, Ordering::Relaxed)])?[0]))
        })?;

        let method = if portion.direct_share == 1.0 { Method::Direct } else { Method::MatrixFree };
        let reason = format!("across {} ranks, only `matrix-free` and `direct` run", ranks.size());
        let report = Report {
            method,
            tolerance: Some(tolerance),
            error: portion.error,
            evidence: portion.error.map(|_| crate::Evidence::Measured),
            floor: portion.floor,
            direct_share: portion.direct_share,
            direct_reason: portion.direct_reason.map(|reason| reason.to_string()),
            entries: 0,
            preliminary_entries: None,
            bytes: portion.bytes as usize,
            build_seconds: start.elapsed().as_secs_f64(),
            candidates: vec![Candidate { method, name: method.name(), chosen: true, estimate: None, reason }],
            retries: portion.retries.clone(),
        };
        let bytes_sent = ranks.bytes_sent().into();
        Ok(Distributed { communicator, portion, number, report, bytes_sent })
    }
}

/// What must be the same on every rank.
fn facts(problem: &Problem, settings: &Settings, goal: Goal) -> [(&'static str, String); 13] {
    let goal = match goal {
        Goal::Tolerance(tolerance) => format!("{tolerance:e}"),
        Goal::Order(order) => format!("an order of {order}"),
    };
    let parts = if problem.has_amplitude() { "a phase and an amplitude" } else { "a phase alone" };
    [
        ("call", "a build".into()),
        ("version", env!("CARGO_PKG_VERSION").into()),
        ("number of coordinates of a target", problem.targets().dim().to_string()),
        ("number of coordinates of a source", problem.sources().dim().to_string()),
        ("kernel", if problem.has_phase() { parts } else { "given by its values" }.into()),
        ("byte order", if cfg!(target_endian = "little") { "little-endian" } else { "big-endian" }.into()),
        ("formula", problem.kernel_as().map_or("none".into(), fingerprint)),
        ("tolerance", goal),
        ("method", settings.method.to_string()),
        ("number of expected applies", settings.applies().to_string()),
        ("seed", settings.options.control.current_seed().to_string()),
        ("check", settings.options.check.to_string()),
        ("option of single precision", settings.options.single_precision.to_string()),
    ]
}

/// Tells formulas apart, however small the place in which their values differ.
fn fingerprint(formula: &Formula) -> String {
    let mut sum = crc32fast::Hasher::new();
    [formula.phase_text(), formula.amplitude_text().unwrap_or("")]
        .iter()
        .for_each(|text| sum.update(text.as_bytes()));
    // Named things count in any order.
    let named = |name: &str, values: &mut dyn Iterator<Item = &f64>| {
        let mut sum = crc32fast::Hasher::new();
        sum.update(name.as_bytes());
        values.for_each(|value| sum.update(&value.to_le_bytes()));
        sum.finalize()
    };
    let constants = formula.constants().iter().map(|(name, value)| named(name, &mut [value].into_iter()));
    let tables = formula.tables().iter().map(|(name, table)| {
        let kind = f64::from(table.is_linear());
        named(name, &mut table.axes().iter().flatten().chain(table.values()).chain([&kind]))
    });
    let sum = constants.chain(tables).fold(sum.finalize(), u32::wrapping_add);
    format!("one whose text, constants and tables have the checksum {sum:08x}")
}

/// The tolerance, if this can run across ranks.
fn admitted(problem: &Problem, settings: &Settings, goal: Goal) -> Result<f64, Error> {
    let method = settings.method;
    match goal {
        _ if settings.options.is_real => {
            Err(Error::option("option real", true, "across ranks, take the real part of the result yourself"))
        }
        _ if !settings.routes.is_empty() => {
            Err(Error::option("route", &settings.routes[0], "across ranks, only ours run"))
        }
        Goal::Order(order) => Err(Error::option("order", order, "across ranks, give a tolerance instead")),
        _ if ![Method::Auto, Method::MatrixFree, Method::Direct].contains(&method) => Err(Error::option(
            "method",
            format_args!("{method}"),
            "across ranks, choose auto, matrix-free or direct",
        )),
        _ if !problem.has_phase() && method != Method::Direct => Err(Error::Unsupported(
            "across ranks, a kernel that is given by its values runs only with the method `direct`".into(),
        )),
        Goal::Tolerance(tolerance) => Ok(tolerance),
    }
}

/// Makes a `result` of this rank's own collective: if it is an error on any rank, all get the same error.
///
/// Pass whatever may fail before a collective call through this, such as [`Points::new`](crate::Points::new) or
/// reading a file. A rank that returned alone would leave the others waiting.
pub fn agree<T>(
    communicator: &impl Communicator,
    result: Result<T, impl std::fmt::Display>,
) -> Result<T, Error> {
    Ranks::new(communicator).together(|| result.map_err(|error| Error::Unsupported(error.to_string())))
}

impl<C: Communicator> Distributed<C> {
    /// `u = K g`: from a value for each of this rank's sources to one for each of its targets.
    pub fn apply(&self, g: &[c64]) -> Result<Vec<c64>, Error> {
        self.times(Direction::Forward, g)
    }

    /// `g = K* u`, the conjugate transpose.
    pub fn adjoint(&self, u: &[c64]) -> Result<Vec<c64>, Error> {
        self.times(Direction::Adjoint, u)
    }

    /// [`Distributed::apply`] for each column. Every rank gives as many.
    pub fn apply_batch(&self, g: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        let mut u = Mat::zeros(self.nrows(), g.ncols());
        self.multiply(Direction::Forward, g, u.as_mut()).map(|()| u)
    }

    /// [`Distributed::adjoint`] for each column. Every rank gives as many.
    pub fn adjoint_batch(&self, u: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        let mut g = Mat::zeros(self.ncols(), u.ncols());
        self.multiply(Direction::Adjoint, u, g.as_mut()).map(|()| g)
    }

    /// Overwrites `output` with the operator, or its adjoint, times each column of `input`.
    pub fn multiply(
        &self,
        direction: Direction,
        input: MatRef<'_, c64>,
        output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        self.collective(|on| {
            on.announce(direction, input.ncols())?;
            on.run(Application::new(direction, input, output))
        })
    }

    /// [`Transform::solve`](crate::Transform::solve), from this rank's share of `u` to its share of `g`. The residual
    /// is that of all ranks.
    pub fn solve(&self, u: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
        Ok(self.solve_arrays(Direction::Forward, Array::C64(u), 1, options)?.swap_remove(0))
    }

    /// The same for either direction, and for so many `problems`.
    #[doc(hidden)]
    pub fn solve_arrays(
        &self,
        direction: Direction,
        data: Array<'_>,
        problems: usize,
        options: &LeastSquares,
    ) -> Result<Vec<Solution>, Error> {
        self.collective(|call| {
            let name = if direction == Direction::Forward { "a solve" } else { "a solve with the adjoint" };
            let facts =
                [("call", name.into()), call.identity(), ("number of problems", problems.to_string())];
            call.ranks.require_same(&[&facts[..], &options.facts()[..]].concat())?;
            solve(&Solving { call, direction }, data, problems, options)
        })
    }

    /// The number of this rank's targets.
    pub fn nrows(&self) -> usize {
        self.portion.own.targets
    }

    /// The number of this rank's sources.
    pub fn ncols(&self) -> usize {
        self.portion.own.sources
    }

    /// The number of points that all ranks together have on `side`.
    pub fn total(&self, side: Side) -> usize {
        self.portion.shape[side]
    }

    /// What the build chose and measured. The memory and the time are this rank's; the rest is the same on all.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The bytes that this rank has sent to others so far, in the build and in every call since.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Ordering::Relaxed)
    }

    /// The communicator that it was built on.
    pub fn communicator(&self) -> &C {
        &self.communicator
    }

    /// The tiles and their levels, as a table.
    #[doc(hidden)]
    pub fn schedule_text(&self) -> &str {
        &self.portion.schedule
    }

    fn times(&self, direction: Direction, vector: &[c64]) -> Result<Vec<c64>, Error> {
        let len = self.portion.own[direction.written()];
        let mut product = vec![c64::ZERO; len];
        let output = MatMut::from_column_major_slice_mut(&mut product, len, 1);
        self.multiply(direction, ColRef::from_slice(vector).as_mat(), output).map(|()| product)
    }

    fn collective<T>(&self, work: impl FnOnce(&Call<'_>) -> Result<T, Error>) -> Result<T, Error> {
        let call =
            Call { ranks: Ranks::new(&self.communicator), portion: &self.portion, number: self.number };
        let result = call.ranks.together(|| work(&call));
        self.bytes_sent.fetch_add(call.ranks.bytes_sent(), Ordering::Relaxed);
        result
    }
}

impl<C> std::fmt::Debug for Distributed<C> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Distributed").field("report", &self.report).finish_non_exhaustive()
    }
}

/// The operator during one collective call.
struct Call<'a> {
    ranks: Ranks<'a>,
    portion: &'a Portion,
    number: u64,
}

impl Call<'_> {
    /// Makes sure that all ranks are about to make the same product.
    fn announce(&self, direction: Direction, vectors: usize) -> Result<(), Error> {
        let call = if direction == Direction::Forward { "an apply" } else { "an adjoint" };
        self.ranks.require_same(&[
            ("call", call.into()),
            self.identity(),
            ("number of vectors", vectors.to_string()),
        ])
    }

    /// What tells this operator from others on the same ranks.
    fn identity(&self) -> (&'static str, String) {
        ("operator", format!("number {}", self.number))
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        self.portion.multiply_across(&self.ranks, application)
    }
}

/// The operator, or its adjoint, during a solve.
struct Solving<'a> {
    call: &'a Call<'a>,
    direction: Direction,
}

impl Matrix for Solving<'_> {
    fn shape(&self) -> PerSide<usize> {
        self.call.portion.own.seen_from(self.direction.written())
    }

    fn multiply(
        &self,
        direction: Direction,
        vectors: usize,
        input: &[c64],
        output: &mut [c64],
    ) -> Result<(), Error> {
        let direction = if direction == Direction::Forward { self.direction } else { self.direction.other() };
        let PerSide { targets: written, sources: read } =
            self.call.portion.own.seen_from(direction.written());
        let input = MatRef::from_column_major_slice(input, read, vectors);
        self.call.run(Application::new(
            direction,
            input,
            MatMut::from_column_major_slice_mut(output, written, vectors),
        ))
    }

    fn ranks(&self) -> &Ranks<'_> {
        &self.call.ranks
    }
}
