//! Every tuned number, with its reason. For spectra the check stands behind them, and for sampled traces the bound follows them.

use ibf_plan::cost::{MULTIPLICATION, TRACE_STEP};

// Accuracy

/// The share of the goal that interpolation may miss by, at the worst frequency and delay.
pub(crate) const INTERPOLATION_ERROR_SHARE: f64 = 0.7;
/// The share of that by which rounding the kept delays may move a reading. On average it does a third as much.
pub(crate) const OFFSET_ERROR_SHARE: f64 = 0.25;
/// The share by which the kernel may differ from a delay on the sample, and by which a carrier may be off.
pub(crate) const FIT_ERROR_SHARE: f64 = 0.1;
/// Those two shares for frequencies that are even only to the rounding of `f32`. The check then has the last word.
pub(crate) const INTERPOLATION_SHARE_IF_ROUNDED: f64 = 0.2;
pub(crate) const FIT_SHARE_IF_ROUNDED: f64 = 0.8;
/// Rounding alone makes it differ by up to this many rounding floors.
pub(crate) const NOISE_FLOORS: f64 = 2.0;
/// A second build, after a failed check, is this many times finer.
pub(crate) const TIGHTENING: f64 = 5.0;

/// For sampled traces, rounding may take this share of the tolerance. An FFT and a reading round about so many times.
pub(crate) const ROUNDING_SHARE: f64 = 0.2;
pub(crate) const ROUNDINGS: f64 = 12.0;
/// Single precision takes weights up to this many times the largest on a sample, which leaves room for their sums.
pub(crate) const WIDEST_WEIGHTS: f64 = 1e25;
/// Two ways to evaluate a delay may differ by this share of the largest, as they read tables differently.
pub(crate) const AUDIT_ROUNDING: f64 = 1e-9;

// The search

/// The random pixels and points of the other side that are sampled, besides the extreme ones.
pub(crate) const SAMPLE: usize = 24;
/// Where in its range a coordinate is tested for linearity: off the middle, where an odd function would pass.
pub(crate) const TEST_PLACE: f64 = 0.382;
/// The fewest frequencies that are worth a trace.
pub(crate) const MIN_FREQUENCIES: usize = 3;
/// On average a station must have at least one in this many of the frequencies.
pub(crate) const MAX_SLOTS_PER_SOURCE: usize = 8;
/// A weight this much smaller than the largest may be about to underflow, and is not divided by.
pub(crate) const FAINT: f64 = 1e-30;
/// Traces reach past the sampled delays by this share of their range. Delays further out are slower, not wrong.
pub(crate) const DELAY_MARGIN: f64 = 0.1;

// The test of every source

/// At most one source in this many may be odd, and so be summed directly.
pub(crate) const SOURCES_PER_ODD_ONE: usize = 8;
/// Sources are tested at the earliest and the latest pixel, where they may miss by this many times what the sample
/// may. A usual pixel has under half of that.
pub(crate) const EXTREME_PIXEL_FACTOR: f64 = 6.0;
/// Those two pixels have at least this share of the station's largest weight, so that a miss shows.
pub(crate) const MIN_WEIGHT_SHARE: f64 = 0.1;
/// A source's own factor is taken at a pixel that has at least this share of it.
pub(crate) const ANCHOR_WEIGHT_SHARE: f64 = 0.5;
/// The pixels that are tried for a station that reaches too few of the sample, before all are.
pub(crate) const MORE_PIXELS: usize = 2048;
/// The pixels whose weights for a group are evaluated together.
pub(crate) const PIXELS_AT_A_TIME: usize = 256;
/// Testing a source takes about as long as this many pairs.
pub(crate) const COST_OF_A_TEST: usize = 32;

// The work

/// The stations of a *group*, if they have spectra. Near one block, their traces fit the second cache.
pub(crate) const GROUP: usize = 64;
/// The vectors of a batch that then share their delays.
pub(crate) const VECTORS: usize = 8;
/// The adjoint sums at most about this many pixels into one set of traces, so that `f32` stays accurate and
/// threads have tasks; or this many for each sample, so that adding the sets stays a small part.
pub(crate) const MIN_SEGMENT: usize = 16_384;
pub(crate) const PIXELS_PER_SAMPLE: usize = 8;
/// It also cuts a group into this many tasks, of at least so many stations. Smaller ones would share less of the formula.
pub(crate) const TASKS_PER_GROUP: usize = 2;
pub(crate) const MIN_STATIONS_PER_TASK: usize = 32;
/// The fine samples of a group of sampled traces take about this much. More stations share more of a formula.
pub(crate) const GROUP_BYTES: usize = 12 << 20;
/// The traces that a rank fetches from the others at a time take at most this much: a small part of its memory, but hundreds of stations.
pub(crate) const INSTALMENT_BYTES: usize = 4 << 20;
/// From this many vectors on they lie side by side in the registers, unless that takes so many bytes for one station.
pub(crate) const LEAST_FRAMES: usize = 4;
pub(crate) const LONGEST_FRAMES_BYTES: usize = 16 << 20;
/// The sheets that share readings which are worked out anew.
pub(crate) const SHEETS: usize = 4;
/// The blocks from which the work is estimated. A bound that drops under this share of their rows is not worth its time.
pub(crate) const SURVEYED_BLOCKS: usize = 12;
pub(crate) const LEAST_DROPPED_SHARE: f64 = 0.05;
/// The share of the memory budget that kept delays may take.
pub(crate) const SHARE_OF_BUDGET: f64 = 0.5;
/// They are kept if that should save this many times what it costs.
pub(crate) const GAIN_TO_KEEP: f64 = 2.0;

// Times

/// Evaluating the phase, for each unit of `Problem::cost`. Large blocks of pairs are slower than a direct sum's small ones.
pub(crate) const EVALUATING: f64 = 1.5 * MULTIPLICATION;
/// From a delay to a place in a trace; with an amplitude, also picking the pairs that count; a carrier.
pub(crate) const PLACING: f64 = 7.0 * TRACE_STEP;
pub(crate) const PICKING: f64 = 20.0 * TRACE_STEP;
pub(crate) const CARRIER: f64 = 20.0 * TRACE_STEP;
/// Looking over a weight; fading a trace; one value of the response of a filter.
pub(crate) const WEIGHING: f64 = 4.0 * TRACE_STEP;
pub(crate) const FADING: f64 = 20.0 * TRACE_STEP;
pub(crate) const RESPONSE: f64 = 600.0 * TRACE_STEP;
/// Reading one byte of kept delays.
pub(crate) const KEPT_BYTE: f64 = 1.0 * TRACE_STEP;
/// Reading a trace once, and each product of 32 bytes in that.
pub(crate) const READING: f64 = 14.0 * TRACE_STEP;
pub(crate) const PRODUCT: f64 = 2.0 * TRACE_STEP;
/// Finishing one pixel for one group.
pub(crate) const PIXEL: f64 = 80.0 * TRACE_STEP;
/// The least that a point takes.
pub(crate) const MIN_PER_POINT: f64 = 53.0 * TRACE_STEP;
/// One byte of a trace's FFT, and of its samples.
pub(crate) const FFT_BYTE: f64 = 5.0 * TRACE_STEP;
pub(crate) const SAMPLE_BYTE: f64 = 2.4 * TRACE_STEP;
/// Writing one byte of fresh memory.
pub(crate) const FRESH_BYTE: f64 = 6.0 * TRACE_STEP;
