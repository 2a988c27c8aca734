//! What every method that approximates must do to keep the promise, and what it may spend on that.

use crate::{Check, Control, Coverage, Error, Measurement, Operator, Problem, Side, Watch, c64};

/// The share of the tolerance that is planned for if there is an amplitude. It can gather the matrix into a
/// few rows and columns, and the error then varies more from one input to the next.
const WITH_AMPLITUDE: f64 = 0.5;
/// The search for details that a kernel cannot name may take as long as an apply, or this many seconds…
const LEAST_FOR_CHECK: f64 = 0.006;
/// …but it looks at no more than this share of the matrix.
const MOST_CHECKED: f64 = 0.25;

#[doc(hidden)]
impl Check {
    /// The share of the goal that a check may measure. The rest covers its sampling, and the difference
    /// between one Gaussian input and another.
    pub const PASS: f64 = 0.6;
    /// A check applies this many vectors.
    pub const VECTORS: f64 = 2.0;
    /// The share of the goal by which the direct sums of a check may themselves be off.
    pub const REFERENCE_ACCURACY: f64 = 0.01;
    /// The least goal at which working in `f32` adds only a small part to the error.
    pub const LEAST_IN_SINGLE: f64 = 4e-6;

    /// The error to plan for, so that `tolerance` holds.
    pub fn goal(problem: &Problem, tolerance: f64) -> f64 {
        tolerance * if problem.has_amplitude() { WITH_AMPLITUDE } else { 1.0 }
    }

    /// [`Coverage::affordable_pairs`] for an operator whose apply takes this many seconds.
    pub fn affordable_pairs(problem: &Problem, apply_seconds: f64) -> f64 {
        Self::affordable_among(problem.pairs(), problem.seconds_per_entry(), apply_seconds)
    }

    /// The same for a matrix of this many `pairs`.
    pub fn affordable_among(pairs: f64, seconds_per_entry: f64, apply_seconds: f64) -> f64 {
        (apply_seconds.max(LEAST_FOR_CHECK) / seconds_per_entry).min(MOST_CHECKED * pairs)
    }

    /// Draws a check and measures `operator` with it, reporting the progress.
    pub fn run(
        problem: &Problem,
        operator: &dyn Operator,
        goal: f64,
        seed: u64,
        coverage: &Coverage<'_>,
        control: &Control,
    ) -> Result<Measurement, Error> {
        let check = Self::covering(problem, goal, seed, coverage, Watch::new(control, "checking", 0.0)?)?;
        let measurement = check.measure_watched(operator, Watch::new(control, "checking", 0.3)?)?;
        control.report("checking", 1.0)?;
        Ok(measurement)
    }
}

#[doc(hidden)]
impl Problem {
    /// The time of one entry of a direct sum, in the model by which methods are compared. It is the
    /// butterfly's, and a test there keeps the two alike.
    pub fn seconds_per_entry(&self) -> f64 {
        /// The seconds of one vectorised multiplication, per lane.
        const UNIT: f64 = 0.05e-9;
        /// The units of an exponential and a complex product, and of multiplying by an amplitude.
        const TERM: f64 = 20.0;
        const AMPLITUDE: f64 = 8.0;
        let phase = if self.has_phase() { self.cost() } else { 0.0 };
        UNIT * (phase + TERM + if self.has_amplitude() { self.cost() + AMPLITUDE } else { 0.0 })
    }

    /// The memory of the points, and of two vectors on each side.
    pub fn bytes_of_points(&self) -> f64 {
        let per_point = |side| 2 * size_of::<c64>() + size_of::<f64>() * self.points(side).dim();
        Side::BOTH.into_iter().map(|side| self.points(side).len() as f64 * per_point(side) as f64).sum()
    }
}
