//! One transform across many processes, the *ranks*, on any number of machines.
//!
//! Each rank gives its own share of the targets and of the sources to a [`Builder`], and calls
//! [`Builder::build_across`]. The shares may be split in any way, and some may be empty. A rank's input then has a
//! value for each of its own sources, and its result one for each of its own targets.
//!
//! Building, applying and solving are *collective*: every rank makes the same calls in the same order. If one of
//! them fails on any rank, it returns the same [`Error::Collective`] on all, and the operator can still be used.
//!
//! The methods, and the race between them, are those of one process.
//!
//! With the feature `mpi`, `Mpi` is the [`Communicator`] for the crate of that name. The example `mpi` is a whole program.
//!
//! # How it works
//!
//! All ranks plan from the same sample, or rank 0 plans and sends the plan as data, since unlike processors may round
//! differently.
//!
//! A slab spreads its points and transforms its planes. One all-to-all then transposes the grid, adds the planes that
//! two slabs share, and leaves the last FFT to the ranks that have its columns. Slabs are cut so that their work is
//! even. A line of modes is folded into a plane first.
//!
//! A butterfly is independent for each cluster up to a middle level, and for each box from there on. So a rank takes
//! its clusters to that level, one all-to-all gives it all clusters for its own boxes, and it takes those to the
//! targets. Stored factors are cut at the same place, as the last section of the paper suggests.

mod admit;
mod blocks;
mod build;
mod images;
mod inverse;
mod joined;
#[cfg(feature = "mpi")]
mod over_mpi;
mod passing;
mod routes;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use faer::ColRef;
pub use ibf_kernel::Communicator;
use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Direction, Error, Mat, MatMut, MatRef, Ranks, ResultValue, Side,
    Value, c64,
};
pub use inverse::Normal;
#[cfg(feature = "mpi")]
pub use {mpi, over_mpi::Mpi};

use crate::replace::Changes;
use crate::transform::Origin;
use crate::{Builder, Replacement, Report};
use build::Part;

/// The operators that this process has built.
static BUILT: AtomicU64 = AtomicU64::new(0);

/// One rank's part of a transform that is spread over the ranks of a communicator.
///
/// It runs on the current rayon pool. Only the calling thread uses the communicator.
pub struct Distributed<C> {
    communicator: C,
    part: Arc<Part>,
    /// How many operators rank 0 had built before it.
    number: u64,
    bytes_sent: AtomicU64,
}

impl Builder {
    /// Plans, builds and checks the operator on the points of all ranks, of which this builder has one rank's.
    ///
    /// The kernel and the options must be the same on every rank, but for the memory budget, which is each rank's
    /// own, and the progress callback. An order, the method `mibf` and routes of your own are refused.
    pub fn build_across<C: Communicator>(self, communicator: C) -> Result<Distributed<C>, Error> {
        let mut settings = self.settings;
        settings.change_control(|control| control.shared_among(communicator.ranks_on_this_machine()));
        Distributed::new(communicator, self.problem.map(|problem| Origin { problem, settings }))
    }
}

impl<C: Communicator + Clone> Replacement<'_, Distributed<C>> {
    /// The new operator, which all ranks build together. What a build would refuse is refused here too.
    pub fn build(self) -> Result<Distributed<C>, Error> {
        Distributed::new(self.old.communicator.clone(), self.changes.made_to(&self.old.part.origin))
    }
}

fn next_number(ranks: &Ranks<'_>) -> Result<u64, Error> {
    Ok(ranks.broadcast(&[BUILT.fetch_add(1, Ordering::Relaxed)])?[0])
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
    fn new(communicator: C, origin: Result<Origin, Error>) -> Result<Self, Error> {
        let ranks = Ranks::new(&communicator);
        let (part, number) = ranks.together(|| Ok((Part::build(&ranks, origin)?, next_number(&ranks)?)))?;
        let bytes_sent = ranks.bytes_sent().into();
        Ok(Self { communicator, part: Arc::new(part), number, bytes_sent })
    }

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
        self.collective(|ranks| {
            let (vectors, written) =
                (self.announce(ranks, name_of(direction), Some(input.ncols()))?, direction.written());
            let application = Application::new(direction, input, output);
            application.guarded(self.part.own[written.other()], self.part.own[written], |application| {
                application.as_arrays(|arrays| self.part.run(ranks, arrays, vectors))
            })
        })
    }

    /// [`Transform::apply_array`](crate::Transform::apply_array) for this rank's shares. Every rank gives as many vectors, of any types.
    pub fn apply_array<G: Value, U: ResultValue>(&self, g: &[G], u: &mut [U]) -> Result<(), Error> {
        self.multiply_typed(Direction::Forward, G::array(g), U::array_mut(u))
    }

    /// The same for the adjoint.
    pub fn adjoint_array<U: Value, G: ResultValue>(&self, u: &[U], g: &mut [G]) -> Result<(), Error> {
        self.multiply_typed(Direction::Adjoint, U::array(u), G::array_mut(g))
    }

    /// Either of those for so many `vectors`. A real output gets the real part.
    #[doc(hidden)]
    pub fn multiply_arrays(&self, arrays: Arrays<'_>, vectors: usize) -> Result<(), Error> {
        self.collective(|ranks| {
            self.part.run(
                ranks,
                Arrays { ..arrays },
                self.announce(ranks, name_of(arrays.direction), Some(vectors))?,
            )
        })
    }

    /// [`Transform::replace`](crate::Transform::replace), with this rank's shares of any other points. All ranks change the same constants and tables.
    pub fn replace(&self) -> Replacement<'_, Self> {
        Replacement { old: self, changes: Changes::to(Some(&self.part.origin)) }
    }

    /// The number of this rank's targets.
    pub fn nrows(&self) -> usize {
        self.part.own.targets
    }

    /// The number of this rank's sources.
    pub fn ncols(&self) -> usize {
        self.part.own.sources
    }

    /// The number of points that all ranks together have on `side`.
    pub fn total(&self, side: Side) -> usize {
        self.part.shape[side]
    }

    /// What the build chose and measured. The memory, the entries and the time are this rank's; the rest is the same on all.
    pub fn report(&self) -> &Report {
        &self.part.report
    }

    /// For an image from traces, see [`DelayAndSum::warning`](crate::DelayAndSum::warning).
    pub fn warning(&self) -> Option<&str> {
        self.part.findings.as_ref()?.warning.as_deref()
    }

    /// The bytes that this rank has sent to others so far, in the build and in every call since.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Ordering::Relaxed)
    }

    /// The communicator that it was built on.
    pub fn communicator(&self) -> &C {
        &self.communicator
    }

    /// The tiles and their levels as a table, or else what the method says that it runs.
    #[doc(hidden)]
    pub fn schedule_text(&self) -> &str {
        &self.part.form
    }

    /// Whether it is the real part of its sum, and whether it is an image for which real arrays give real ones.
    #[doc(hidden)]
    pub fn reality(&self) -> (bool, bool) {
        (self.part.types().is_real, self.part.types().is_real_image)
    }

    /// Its kernel, if that is a formula.
    #[doc(hidden)]
    pub fn formula(&self) -> Option<&crate::Formula> {
        self.part.origin.problem.kernel_as()
    }

    fn times(&self, direction: Direction, vector: &[c64]) -> Result<Vec<c64>, Error> {
        let len = self.part.own[direction.written()];
        let mut product = vec![c64::ZERO; len];
        let output = MatMut::from_column_major_slice_mut(&mut product, len, 1);
        self.multiply(direction, ColRef::from_slice(vector).as_mat(), output).map(|()| product)
    }

    fn multiply_typed(
        &self,
        direction: Direction,
        input: Array<'_>,
        output: ArrayMut<'_>,
    ) -> Result<(), Error> {
        self.collective(|ranks| {
            let lens = self.part.own.seen_from(direction.written());
            let vectors = self.announce(
                ranks,
                name_of(direction),
                input.len().checked_div(lens.sources).or(output.len().checked_div(lens.targets)),
            )?;
            self.part.types().require(direction, self.typed_as_all(ranks, input)?, output.array())?;
            self.part.run(ranks, Arrays::new(direction, input, output), vectors)
        })
    }

    /// An array whose type stands for the `input` of all ranks. A real image is complex everywhere if any of them gives complex values.
    fn typed_as_all<'a>(&self, ranks: &Ranks<'_>, input: Array<'a>) -> Result<Array<'a>, Error> {
        let is_widened =
            self.part.types().is_real_image && !ranks.all(input.is_empty() || input.is_real())?;
        Ok(if is_widened { Array::C64(&[]) } else { input })
    }

    fn collective<T>(&self, work: impl FnOnce(&Ranks<'_>) -> Result<T, Error>) -> Result<T, Error> {
        let ranks = Ranks::new(&self.communicator);
        let result = ranks.together(|| work(&ranks));
        self.bytes_sent.fetch_add(ranks.bytes_sent(), Ordering::Relaxed);
        result
    }

    /// Makes sure that all ranks are about to make the same `call`, and gives the number of its `vectors`. A rank without points may not know that.
    fn announce(&self, ranks: &Ranks<'_>, call: &str, vectors: Option<usize>) -> Result<usize, Error> {
        ranks.require_same(&[("call", call.into()), self.identity()])?;
        let known = ranks.all_gather(vectors.map(|vectors| vectors as u64).as_slice())?.concat();
        let first = known.first().map_or(0, |&vectors| vectors as usize);
        match vectors.filter(|&own| own != first) {
            Some(own) => Err(Error::Unsupported(format!(
                "the number of vectors is {own}, but on another rank it is {first}; it must be the same on every rank"
            ))),
            None => Ok(first),
        }
    }

    /// What tells this operator from others on the same ranks.
    fn identity(&self) -> (&'static str, String) {
        ("operator", format!("number {}", self.number))
    }
}

fn name_of(direction: Direction) -> &'static str {
    if direction == Direction::Forward { "an apply" } else { "an adjoint" }
}

impl<C> std::fmt::Debug for Distributed<C> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Distributed").field("report", &self.part.report).finish_non_exhaustive()
    }
}
