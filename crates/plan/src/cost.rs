//! The one model of time by which all methods are compared.
//!
//! Each method counts its operations, and the rates here turn those counts into seconds on one thread. They are those of
//! a 3 GHz core with AVX-512, and `cargo xtask calibrate` refits them all. No clock is read in a build.

use ibf_kernel::Problem;

/// The seconds of one vectorised multiplication, per lane. It is the unit of `Kernel::cost`, and of the next two.
pub const MULTIPLICATION: f64 = 0.05e-9;
/// One `exp(2πi t)`.
pub const EXPONENTIAL: f64 = 16.0;
/// The fixed cost of visiting one box of a butterfly.
pub const VISIT: f64 = 15_000.0;
/// The time of a butterfly's work on coefficients in single precision, against that in double.
pub const SINGLE: f64 = 0.55;
/// The seconds of one step of gridding and FFTs, which is what `ibf-nufft` estimates as a nanosecond.
pub const NUFFT_STEP: f64 = 0.4e-9;
/// The seconds of one step of delay and sum, which is about a multiplication with its loads.
pub const TRACE_STEP: f64 = 0.075e-9;
/// The seconds to read one byte of stored factors.
pub const STORED_BYTE: f64 = 1.0 / 1.2e10;
/// The seconds of a pivoted QR, for each entry that it stores and each unit of the rank.
pub const QR_STEP: f64 = 1.5e-9;

/// Those two are rough, and factors take much memory. So their times are stretched: factors must save 30%.
pub const STORED_CAUTION: f64 = 1.0 / 0.7;
/// The multiplications of a complex product that is added to a sum.
pub const PRODUCT: f64 = 4.0;
/// Those of multiplying an entry by its amplitude, with the copies. Evaluating it is charged as a second phase.
pub const AMPLITUDE: f64 = 8.0;
/// The vectors that a check applies.
pub const CHECK_VECTORS: f64 = 2.0;
/// The entries of the kernel that a check evaluates for each point.
const CHECK_ENTRIES_PER_POINT: f64 = 40.0;
/// The multiplications of sampling a kernel and weighing its forms: a millisecond.
const SEARCH: f64 = 2e7;

/// The seconds of one entry in a direct sum.
pub fn of_entry(problem: &Problem) -> f64 {
    let phase = if problem.has_phase() { problem.cost() } else { 0.0 };
    let amplitude = if problem.has_amplitude() { problem.cost() + AMPLITUDE } else { 0.0 };
    MULTIPLICATION * (phase + EXPONENTIAL + PRODUCT + amplitude)
}

/// The seconds of the direct sums in a usual check.
pub fn of_reference(problem: &Problem) -> f64 {
    CHECK_ENTRIES_PER_POINT * problem.shape().points() * of_entry(problem)
}

/// The least seconds of a build that looks for a form in samples, and checks it.
pub fn of_sampled_build(problem: &Problem) -> f64 {
    SEARCH * MULTIPLICATION + of_reference(problem)
}

/// The entries that a check may evaluate in the search for details that a kernel cannot name, in a matrix of this many
/// `pairs`. That may take as long as one `apply`.
pub fn affordable_pairs(pairs: f64, seconds_per_entry: f64, apply: f64) -> f64 {
    /// It may always take this many seconds…
    const LEAST_SECONDS: f64 = 0.006;
    /// …but it looks at no more than this share of the matrix.
    const LARGEST_SHARE: f64 = 0.25;
    (apply.max(LEAST_SECONDS) / seconds_per_entry).min(LARGEST_SHARE * pairs)
}

/// The entries that may be evaluated to meet every row of a narrow kernel, if a usual check can afford this many `pairs`.
pub fn pairs_if_narrow(problem: &Problem, pairs: f64) -> f64 {
    /// They may cost as much as this many usual checks, or this many seconds.
    const USUAL_CHECKS: f64 = 16.0;
    const LEAST_SECONDS: f64 = 2.0;
    (USUAL_CHECKS * pairs).max(LEAST_SECONDS / of_entry(problem))
}
