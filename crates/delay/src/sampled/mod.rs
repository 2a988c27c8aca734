//! Delay and sum for traces that are sampled in time. The phase of the kernel is the delay, and its amplitude the weight.
//! Nothing is guessed, so the error is a bound. Not part of the stable interface.
//!
//! | module | job |
//! | --- | --- |
//! | `record` | says what a trace is between and beyond its samples |
//! | `resampler` | samples a trace more finely |
//! | `sheets` | does that for a group of stations and some vectors |
//! | `geometry` | orders pixels and stations, and evaluates the pairs that may count |
//! | `placer` | turns their delays and weights into readings |
//! | `quick` | does that faster for the usual row |
//! | `plan` | chooses the spline and the rate, and estimates the time |
//! | `engine` | runs the sum |
//! | `probe` | gives the value and the slope of each pair, for gradients |
//! | `spectra` | turns traces into spectra, for the methods that sum over frequencies |
//! | `plain` | measures any of those against the definition |
//!
//! It saves work in three ways:
//!
//! - Each part of a formula is evaluated once for each distinct value of the coordinates that it reads, whether the
//!   stations are a grid or rows. So `T(x, shot) + T(x, receiver)` costs a pair one addition. A table that is read at
//!   its nodes is a look-up.
//! - Pixels go in blocks of 64 neighbours. Where bounds on the formula show that a block has no weight for a run of
//!   stations, or that its delays miss their records, it is skipped.
//! - The delays and weights of all pairs are kept if the expected applies save twice what that costs, and if they fit
//!   in half the memory budget. Otherwise each apply evaluates them again.

mod engine;
mod geometry;
mod placer;
mod plain;
mod plan;
mod probe;
mod quick;
mod record;
mod resampler;
mod sheets;
mod spectra;

pub use engine::Instalment;
use ibf_kernel::rows::Quantity;
use ibf_kernel::{PerSide, Problem};
pub use plain::measure;
pub use plan::{Made, Plan};
pub use probe::{AddSeeds, add_seeds};
pub use record::{Kind, Record};
pub use spectra::{Analyser, Spectra};

/// An image from traces.
#[derive(Clone, Debug)]
pub struct Request {
    /// From the stations to the pixels.
    pub problem: Problem,
    pub record: Record,
    pub has_complex_weight: bool,
    /// On the same points, the highest frequency of each pair as a phase.
    pub highest_frequency: Option<Problem>,
    /// If the derivative of the image is wanted, and there is no highest frequency.
    pub slopes: Option<Slopes>,
    /// The coordinates that must be nearly equal for a weight other than 0, if there are such.
    pub gate: Option<PerSide<usize>>,
}

/// The derivatives of a kernel, as amplitudes on the same points.
#[derive(Clone, Debug)]
pub struct Slopes {
    /// That of the delay, times `2πi`.
    pub delay: Problem,
    pub weight: Option<Problem>,
}

/// A bound on both parts of every weight of `problem`, if its kernel gives one.
pub fn largest_weight(problem: &Problem) -> Option<f64> {
    let boxes = PerSide::from_fn(|side| problem.points(side).bounds());
    let ranges = problem.by_rows(Quantity::Amplitude).rows().ranges(PerSide::from_fn(|side| &boxes[side]))?;
    Some(ranges.as_flattened().iter().fold(0.0, |bound, end| end.abs().max(bound)))
        .filter(|bound| bound.is_finite())
}

impl Request {
    /// Whether real traces give a real image. An operator then takes and gives real arrays only.
    pub fn is_real(&self) -> bool {
        self.record.kind == Kind::Real && !self.has_complex_weight
    }
}
