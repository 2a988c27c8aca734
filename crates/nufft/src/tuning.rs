//! Every tuned number, and why it has its value.
//!
//! Times are in nanoseconds on one core of a 2 GHz processor with AVX2. They choose between designs, so
//! only their ratios matter, and no accuracy rests on them.

use std::ops::RangeInclusive;

// Accuracy

/// Below this, the rounding of the window and the FFT in double precision leaves too little room.
pub(crate) const FINEST_TOLERANCE: f64 = 1e-13;
/// The same in single precision. Most transforms need double precision a little sooner.
pub(crate) const FINEST_SINGLE_TOLERANCE: f64 = 1e-6;
/// The share of the tolerance that the predicted error may take. The prediction already puts every point
/// at the worst place in its cell; the rest is for the spread between one random input and the next.
pub(crate) const TOLERANCE_SHARE: f64 = 0.7;
/// The share that the predicted error of the worst entry may take. The rest is for the polynomials that stand for the
/// window, and for what lies between the places at which it is measured.
pub(crate) const ENTRY_SHARE: f64 = 0.85;
/// The worst entry's error is at least this many times the typical one, which is that much of the margin below.
pub(crate) const WORST_OVER_TYPICAL: f64 = 1.5;
/// With `n` independent values on the smaller side, the norms of the result and of its error vary by about `1/√n`,
/// and a single value can come close to zero. So the share is divided by `1 + (FEW_VALUES / n)`.
pub(crate) const FEW_VALUES: f64 = 100.0;
/// The points among whose pairs the independent values are counted: enough to tell a few hundred from more.
pub(crate) const COUNTED_POINTS: usize = 64;
/// The error of the worst mode of an axis may be this many times the allowed error. A window for little
/// oversampling would otherwise put most of its error into a few modes at the edge.
pub(crate) const WORST_MODE_RATIO: f64 = 2.5;
/// In single precision, undoing the windows may magnify rounding this many times at most. A transform is
/// then linear, and matches its adjoint, to about 1e-6 however loose the tolerance, as iterative solvers need.
pub(crate) const MOST_SINGLE_GAIN: f64 = 20.0;
/// Rounding in the window's weights, the corrections and the conversions, as a count of roundings.
pub(crate) const OTHER_ROUNDINGS: f64 = 20.0;
/// An FFT of length `n` is as inaccurate as this many roundings times `log₂ n`.
pub(crate) const FFT_ROUNDINGS: f64 = 2.0;
/// Where rounding is the only error, that of an unlucky input is up to this many times the typical one.
pub(crate) const ROUNDING_MARGIN: f64 = 2.0;
/// Up to this many turns over half a layer, the rounding of an offset adds no more to a factor than its own does.
pub(crate) const MOST_TURNS_PER_OFFSET: f64 = 0.5;
/// Inputs whose largest value is in this range need no scaling: `f32` has 26 more decades on either side,
/// for sums and for smaller values.
pub(crate) const PLAIN_MAGNITUDES: RangeInclusive<f64> = 1e-12..=1e12;

// The window

/// The widths of a window, in cells. The widest meets the finest tolerance on a grid oversampled twice.
pub(crate) const WIDTHS: RangeInclusive<usize> = 3..=MAX_WIDTH;
pub(crate) const MAX_WIDTH: usize = 16;
/// How many are tried, from the first that might do. Each gains a factor of at least three, and the first
/// is at most a hundred off.
pub(crate) const WIDTHS_TRIED: usize = 5;
/// A wider window than this is more accurate than single precision can use.
pub(crate) const MAX_SINGLE_WIDTH: usize = 10;
/// The ratios of cells to modes that are tried. A small one makes the FFT cheap and the window wide.
pub(crate) const OVERSAMPLINGS: [f64; 13] =
    [1.15, 1.2, 1.25, 1.33, 1.4, 1.5, 1.6, 1.75, 2.0, 2.25, 2.5, 3.0, 4.0];
/// The same for an axis with arbitrary frequencies. Each needs a search of its own, so there are fewer.
pub(crate) const SCATTERED_OVERSAMPLINGS: [f64; 6] = [1.25, 1.5, 1.75, 2.0, 3.0, 4.0];
/// The shape is `β = π √((width · (1 − band))² − SHAPE_SHIFT)`. The best shift lies between 0.2 and 1,
/// and with this one the error is close to the best for every width.
pub(crate) const SHAPE_SHIFT: f64 = 0.6;
/// A window's error is measured at this many offsets in half a cell. It is close to one sine wave in the offset.
pub(crate) const ERROR_OFFSETS: usize = 5;
/// And at this many frequencies in half the band, which is enough to resolve its rise at the edge.
pub(crate) const ERROR_FREQUENCIES: usize = 32;
/// Near the edge it ripples ever faster, so its peak is sought at this many more, in this share of the band.
pub(crate) const EDGE_FREQUENCIES: usize = 16;
pub(crate) const EDGE_SHARE: f64 = 0.125;
/// The nodes at which each piece of the window is fitted. No piece needs so high a degree.
pub(crate) const TAP_NODES: usize = 24;
/// The same for the correction of one row of a split axis, which is under a sixtieth of a turn.
pub(crate) const CORRECTION_NODES: usize = 12;
/// A term of the fit is dropped if it is under this share of the window's least error.
pub(crate) const FIT_SHARE: f64 = 0.1;
/// Or if it is as small as the rounding of the fitted values.
pub(crate) const FIT_NOISE: f64 = 5e-16;
/// The same in single precision.
pub(crate) const SINGLE_FIT_NOISE: f64 = 3e-8;

// Spreading

/// The points whose weights are computed together: enough vectors to hide the latency of Horner's rule.
pub(crate) const BLOCK: usize = 32;
/// The cells of a tile in one, two and three dimensions. What its windows cover fits in the first cache.
pub(crate) const TILES: [[usize; 3]; 3] = [[1, 1, 256], [1, 8, 32], [4, 4, 16]];
/// The least thickness of a slab in one, two and three dimensions: thin, so that threads have many to
/// share, but each worth a task.
pub(crate) const SLAB_THICKNESS: [usize; 3] = [4096, 8, 4];
/// A tile with more points is crowded, and is summed in parts of at most this many. Each part costs a
/// few per cent, and its sum has a rounding error of at most 6e-7 in single precision.
pub(crate) const CROWD: usize = 1024;
/// The longest plain sum in a cell, which gets terms from the tiles around it too.
pub(crate) const LONGEST_SUM: usize = 4 * CROWD;
/// How many points ahead the caller's values are asked for, to cover a trip to memory.
pub(crate) const PREFETCH_DISTANCE: usize = 32;
/// This many vectors of a batch are spread together, which fills a register with one cell in single precision. In double precision
/// that gains nothing, nor in three dimensions, where the cells of a tile would leave the first cache.
pub(crate) const TOGETHER: usize = 4;
/// It pays only if spreading is at least this share of their work.
pub(crate) const LEAST_SPREAD_SHARE: f64 = 0.3;

// FFTs

/// A single axis that is longer is split: beyond this it leaves the second cache, and is worth two threads.
pub(crate) const LONGEST_UNSPLIT: usize = 1 << 16;
/// The columns that a pass takes at once, so that it uses whole cache lines of each row.
pub(crate) const LINES: usize = 16;
/// It takes fewer if they would be larger than this, about half of the second cache.
pub(crate) const LINES_BYTES: usize = 320 << 10;
/// The rows that a pass moves at once, so that it uses whole cache lines of each column too. It asks for
/// memory this far ahead, since the processor does not foresee such long strides.
pub(crate) const PANEL_ROWS: usize = 8;
/// The twiddle factors that share one looked-up root: about the square root of a line's length.
pub(crate) const TWIDDLE_GROUP: usize = 32;
/// A link that is no FFT takes whole cache lines of columns at a time: as many as have this many values, up to the second number.
pub(crate) const VALUES_OF_A_LINK: usize = 1 << 16;
pub(crate) const MOST_COLUMNS_OF_A_LINK: usize = 256;

// What a process keeps

/// The bytes of designs, of windows' errors, of their polynomials and of their corrections. A search measures a few windows, and a plan takes
/// one for each axis.
pub(crate) const KEPT_DESIGNS: usize = 64 << 10;
pub(crate) const KEPT_QUALITIES: usize = 256 << 10;
pub(crate) const KEPT_TAPS: usize = 128 << 10;
pub(crate) const KEPT_CORRECTIONS: usize = 4 << 20;
/// The lines of a pass that each thread keeps: those of the longest axis that is not split.
pub(crate) const KEPT_LINES_BYTES: usize = 3 << 20;
/// The working memory of plans that have ended is kept up to this size, in this many parts, since touching fresh pages takes a small
/// plan longer than an apply.
pub(crate) const SPARE_BYTES: usize = 16 << 20;
pub(crate) const SPARE_PARTS: usize = 4;

// Threads

/// Simple loops are cut into tasks of this many values, which take some tens of microseconds.
pub(crate) const VALUES_PER_TASK: usize = 8192;
/// A pass is cut into this many bands of columns for each thread, so that a slow thread delays little.
pub(crate) const BANDS_PER_THREAD: usize = 8;
/// In three dimensions, each thread but the first adds this many to the pairs of slabs that are held at a time, so that crowded
/// slabs do not leave the others idle.
pub(crate) const PAIRS_OF_SLABS_PER_THREAD: usize = 5;
/// Vectors of a batch run side by side if a plan is smaller than this, and so too small to share well.
pub(crate) const SMALL_PLAN_BYTES: u64 = 2 << 20;

// Times

/// Reading and writing one value in a pass of an FFT, in single precision. Double takes twice as long.
pub(crate) const PASS_NS: f64 = 2.5;
/// The same for a single axis, whose values lie side by side.
pub(crate) const LINE_NS: f64 = 0.7;
/// The FFT itself for one value, for each prime factor of the length.
pub(crate) const FFT_NS_PER_FACTOR: [(usize, f64); 4] = [(2, 0.29), (3, 0.55), (5, 0.9), (7, 1.1)];
/// The same for each bit of what is left of the length, which takes two longer FFTs or more.
pub(crate) const ROUGH_FFT_NS_PER_BIT: f64 = 1.5;
/// Moving one point's value between the caller's order and the sorted one.
pub(crate) const REORDER_NS: f64 = 5.0;
/// Starting on one point's window.
pub(crate) const POINT_NS: f64 = 4.0;
/// The weights along one axis, for each byte of a row of the window and each cell of its width.
pub(crate) const WEIGHT_NS: f64 = 0.007;
/// Adding to one byte of the grid.
pub(crate) const SPREAD_NS: f64 = 0.055;
/// Sorting and placing one coordinate of a point.
pub(crate) const SORT_NS: f64 = 12.0;
/// Computing one phase factor.
pub(crate) const FACTOR_NS: f64 = 15.0;
/// The first touch of one byte of memory.
pub(crate) const FRESH_BYTE_NS: f64 = 0.2;
