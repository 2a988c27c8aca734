//! Every tuned number, with its reason.

use ibf_plan::cost::NUFFT_STEP;

// Accuracy

/// The share of the tolerance that the NUFFT is asked for. That is for its worst entry, and a typical one is far better.
pub(crate) const NUFFT_ERROR_SHARE: f64 = 0.95;
/// The share that the remainder may miss by on the sample. Elsewhere it misses by a few times more.
pub(crate) const REMAINDER_ERROR_SHARE: f64 = 0.1;
/// Rounding alone makes a remainder differ from its products by up to this many rounding floors.
pub(crate) const NOISE_FLOORS: f64 = 2.0;
/// An error of up to this many is put down to rounding, and not to the kernel.
pub(crate) const ROUNDING_FLOORS: f64 = 8.0;
/// The finest tolerance that a NUFFT takes.
pub(crate) const MIN_NUFFT_TOLERANCE: f64 = 1e-13;
/// The builds that are tried. Each failure makes the next one this many times finer, with twice the sample.
pub(crate) const MAX_ATTEMPTS: u32 = 3;
pub(crate) const TIGHTENING: f64 = 2.5;

// Forms from a kernel's structure

/// The share of the tolerance that a form may be off by on its own. The NUFFT gets the rest.
pub(crate) const MAX_FORM_ERROR_SHARE: f64 = 0.5;
/// It is taken to be off by at least this, so that other points mostly get the same NUFFT.
pub(crate) const LEAST_FORM_ERROR_SHARE: f64 = 0.05;
/// A product is dropped if on the sample it is worth under this share.
pub(crate) const DROPPED_ERROR_SHARE: f64 = 0.15;
/// A product is off by this many times ε, through the scale, the two factors and their sums.
pub(crate) const ROUNDINGS_OF_A_PRODUCT: f64 = 1.5;
/// Two functions or numbers that differ by under this share are the same but for rounding.
pub(crate) const DEPENDENT_TO_ROUNDING: f64 = 32.0 * f64::EPSILON;
/// A fit's weight is taken as zero if it adds under this share, so that a function of one axis stays one.
pub(crate) const LEAST_WEIGHT: f64 = 4.0 * f64::EPSILON;
/// With a larger factor, a product that the formula never takes could overflow, or its partner have lost all digits.
pub(crate) const LARGEST_FACTOR: f64 = 1e140;
/// The terms of an amplitude may be this many times the size of their sum. The NUFFT must be as much finer.
pub(crate) const MAX_CANCELLATION: f64 = 8.0;
/// The points of a convolution lie within this many steps of their cells, so that the kernel is linear over that distance.
pub(crate) const MAX_STEPS_OFF: f64 = 1e-3;
/// A form that differs from its kernel by this many times what rounding explains is wrong.
pub(crate) const FAULT_OVER_BOUND: f64 = 1000.0;
/// A form from samples, which has no bound and must be checked, is taken if it is this many times faster in all.
pub(crate) const LEAD_OF_A_SAMPLED_FORM: f64 = 1.5;

// Kronecker products

/// The share of the error that is kept for rounding, beside links that have errors of their own.
pub(crate) const KRONECKER_ERROR_SHARE: f64 = 0.15;
/// Where all links are exact, the form may take this share of the tolerance, and the expansion of a rest this share of that.
pub(crate) const MAX_FORM_ERROR_SHARE_OF_FFTS: f64 = 0.85;
pub(crate) const REST_ERROR_SHARE: f64 = 0.9;
/// Up to this many products may make up the rest, if each has at most this many cycles. Past that, a w-term is cheaper.
pub(crate) const MAX_PRODUCTS_IN_A_REST: usize = 4;
pub(crate) const MAX_CYCLES_OF_A_REST: f64 = 8.0;
/// The error of an expansion is measured at this many places for each term. Between them it may be larger by the second number.
pub(crate) const PLACES_PER_TERM: usize = 8;
pub(crate) const BETWEEN_PLACES: f64 = 1.05;
/// An FFT may be this many times as long as its longer side. Past that, a chirp-z transform is faster.
pub(crate) const MAX_PADDING: usize = 8;
/// The cells of an axis are counted from zero if that lies within this many lengths, which saves a factor for each point.
pub(crate) const FURTHEST_ZERO: f64 = 4.0;
/// The most entries of a link that is stored as a matrix, unless it is one row or column.
pub(crate) const MAX_ENTRIES_OF_A_LINK: f64 = 4e6;
/// The share of its time that a NUFFT takes in a batch.
pub(crate) const IN_A_BATCH: f64 = 0.7;

// The search in samples

/// The random points of each side that are sampled, besides the extreme ones. A remainder needs a few times
/// as many as it has products, or they fit the sample alone.
pub(crate) const SAMPLE: usize = 40;
/// The points of one side among which the hardest are sought for a remainder of several products. What is
/// rarer than a few in this many is left to the check.
pub(crate) const LONG_SAMPLE: usize = 2000;
/// The points of each side of a patch that join the sample: enough to show that it is no single product.
pub(crate) const IN_PATCH: usize = 6;
/// A sample can show one product of a remainder for so many of its points on a side.
pub(crate) const POINTS_PER_TERM: f64 = 2.5;
/// The most products that a file can hold. Their cost is nearly always the lower limit.
pub(crate) const MAX_TERMS: usize = 255;
/// A sample is doubled to find more products while the search takes no longer than this many applies with them,
/// and than this share of a direct sum.
pub(crate) const SEARCH_SHARE_OF_A_DIRECT_SUM: f64 = 0.05;
pub(crate) const APPLIES_PER_SEARCH: f64 = 8.0;
/// On both sides a lattice may stand for an FFT if the phase is within this many turns of that.
pub(crate) const MAX_TURNS_FROM_AN_FFT: f64 = 2.0;
/// If a separation leaves more turns than this, as a root mean square, the remainder needs too many.
pub(crate) const MAX_LEFTOVER_TURNS: f64 = 0.5;
/// A function counts as a mix of others if it differs from one by under this share of its size.
pub(crate) const DEPENDENT: f64 = 1e-9;

// Lattices

/// A lattice has at most this many cells for each point, so that masked images fit.
pub(crate) const MAX_CELLS_PER_POINT: f64 = 8.0;

/// The most points of a side of this many that are summed on their own. Each goes through all points of the other.
pub(crate) fn max_odd_points(points: usize) -> usize {
    (points / 16).min(64)
}

// The test of every point

/// The share of the tolerance by which all points together may differ from their form.
pub(crate) const IRREGULARITY_ERROR_SHARE: f64 = 0.5;
/// Points so close to their cells that no entry can change by this share of the tolerance need no further test.
pub(crate) const OFFSET_ERROR_SHARE: f64 = 0.1;
/// The points of the other side against which each point of a NUFFT's lattice is tested, and each of a convolution.
pub(crate) const PARTNERS_IN_NUFFT: usize = 6;
pub(crate) const PARTNERS_IN_CONVOLUTION: usize = 2;
/// Entries whose mean square is under this share of a typical one's say nothing of their point.
pub(crate) const FAINT: f64 = 0.01;
/// The points that are tested together, each against the partners of all. Fewer would take more calls of the kernel.
pub(crate) const NEAR_BLOCK: usize = 16;
/// The most shifts on the very edge of a mask that are tested at every point.
pub(crate) const MAX_TIES: usize = 16;
/// The points that are tested against all partners, for each uneven axis. Together they cost under half a check.
pub(crate) const FARTHEST_OFF: usize = 8;
/// How often odd points are set apart, before a lattice is given up.
pub(crate) const MAX_ROUNDS: u32 = 3;

// Pieces

/// The most pieces. Each goes through all points of the other side.
pub(crate) const MAX_PIECES: usize = 8;
/// Pieces are sought if the whole phase is a sum of at most this many products, to rounding.
pub(crate) const MAX_PRODUCTS: usize = 12;
/// The points of the side that is cut among which they are sought, so that a piece of a tenth is found.
pub(crate) const PIECE_SAMPLE: usize = 128;
/// The neighbours from which a piece grows: twice the products that it can have.
pub(crate) const NEIGHBOURS: usize = 8;
/// The places from which that is tried. Most lie inside a piece, not on a border.
pub(crate) const SEEDS: usize = 6;
/// A point belongs to a piece if its phase fits to this many rounding floors. Far from the neighbours, their
/// rounding is much magnified.
pub(crate) const PIECE_FLOORS: f64 = 300.0;

// Times, in steps of the NUFFT

/// The least for one cell of a grid, and for one point, by which hopeless forms are dropped early.
pub(crate) const MIN_SECONDS_PER_CELL: f64 = 5.0 * NUFFT_STEP;
pub(crate) const MIN_SECONDS_PER_POINT: f64 = 5.0 * NUFFT_STEP;
/// Reading one factor `u` or `v`, or one entry of an odd point, and adding a term to the result.
pub(crate) const SECONDS_PER_FACTOR: f64 = 7.5 * NUFFT_STEP;
/// One step of the search for products in a sample, for one entry.
pub(crate) const SECONDS_PER_ELIMINATION: f64 = 2.0 * NUFFT_STEP;
/// Reading a structure and designing a NUFFT, whatever the sizes.
pub(crate) const SECONDS_TO_READ: f64 = 1e5 * NUFFT_STEP;
/// The steps in a second of `ibf_nufft::Estimate`.
pub(crate) const STEPS_PER_NUFFT_SECOND: f64 = 1e9;
/// One entry of a small matrix, in those seconds.
pub(crate) const MATRIX_ENTRY_SECONDS: f64 = 0.5 / STEPS_PER_NUFFT_SECOND;

// Applies

/// The points of a w-term are mirrored if that leaves at most this share of its range.
pub(crate) const MIRRORED_RANGE_SHARE: f64 = 0.85;
/// Factors of these sizes keep all their digits in `f32`.
pub(crate) const SINGLE_FACTORS: std::ops::RangeInclusive<f64> = 1e-30..=1e30;

/// A batch is cut into groups with this many values, but of at least as many vectors as a NUFFT spreads together.
pub(crate) const VALUES_AT_A_TIME: usize = 1 << 18;
pub(crate) const VECTORS_TOGETHER: usize = 4;
/// Points are evaluated this many at a time, so that their phases stay in the cache.
pub(crate) const CHUNK: usize = 2048;
