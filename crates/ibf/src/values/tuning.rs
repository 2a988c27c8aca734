//! The tuned numbers of the factorization from values. They were fitted on Bessel and Green's functions, at
//! tolerances from 1e-3 to 1e-10.

// The survey.

/// The places of the matrix at which ranks are measured, as ninths of the targets, in two rounds.
pub(super) const PLACES: [&[usize]; 2] = [&[1, 4, 7], &[0, 2, 3, 5, 6, 8]];
pub(super) const ALL_PLACES: usize = 9;
/// If all ranks of the first round are past this, the second would take seconds, and is left out.
pub(super) const COSTLY_RANK: usize = 100;
/// The whole rows from which the size of a typical entry is taken.
pub(super) const ROWS_FOR_SIZE: usize = 8;
/// The first block at a place has about this many rows, and columns.
pub(super) const FIRST_SIDE: usize = 32;
/// Past this rank, the QRs of a build cost more than hundreds of direct sums.
pub(super) const MAX_RANK: usize = 400;
/// A block is seen to have a low rank if that is under this share of its shorter side.
pub(super) const LOW_RANK: f64 = 0.75;
/// Blocks stop growing when they take this many times the least entries per pair so far.
pub(super) const PAST_THE_BEST: f64 = 1.3;
/// Smaller ranks are quicker to find, so they may take this many times the least entries per pair.
pub(super) const NEAR_THE_BEST: f64 = 1.15;
/// Blocks of a lower rank are so small that their bookkeeping costs more than their entries.
pub(super) const MIN_RANK: usize = 12;
/// Factors that would hold more than this share of the entries of the matrix are not worth finding.
pub(super) const WORTHWHILE: f64 = 0.7;
/// A matrix of at most this many pairs, 64 MB, is stored entry by entry if it has no low-rank blocks.
pub(super) const SMALL_MATRIX: f64 = (1 << 22) as f64;

// The levels.

/// The most points in a leaf of a tree. The near field is made of whole leaves.
pub(super) const LEAF: usize = 16;
/// A group has at most this many times the best rank as candidates. Above 2, two groups of that rank merge.
pub(super) const CANDIDATES_PER_RANK: f64 = 2.6;
/// The kernel is evaluated for about this many pairs at a time: enough to hide a call to Python, and few enough
/// for the cache.
pub(super) const PAIRS_AT_A_TIME: usize = 1 << 15;

// One skeleton.

/// The error that a level may add is this share of the goal, over the root of the number of levels.
pub(super) const LEVEL_ERROR_SHARE: f64 = 0.5;
/// The QR is cut at this share of that error, since rows that it has not seen are a few times worse.
pub(super) const CUT: f64 = 0.3;
/// The rows that a skeleton is tested on.
pub(super) const FRESH_ROWS: usize = 8;
/// A skeleton of rank `r` is first sought on `OVERSAMPLING · r + FRESH_ROWS` rows. With fewer, a few
/// skeletons in a thousand pass their test with a large error between the rows.
pub(super) const OVERSAMPLING: f64 = 1.45;
/// After a failed test, the rows grow by this factor…
pub(super) const MORE_ROWS: f64 = 1.3;
/// …up to this many for each candidate. Then the group stays as it is, and is tried again on a smaller box.
pub(super) const MAX_ROWS_PER_CANDIDATE: usize = 2;
/// A sampled row is lonely if one less its leverage is under this. In a smooth block that is rare.
pub(super) const LONELY: f64 = 1e-3;
/// The loneliest rows whose neighbours are tested, and the factor by which the distances of those grow.
pub(super) const MAX_LONELY: usize = 4;
pub(super) const STRIDE: usize = 3;
/// How often neighbours that failed join the rows. Then the group stays as it is.
pub(super) const MAX_MENDINGS: usize = 3;
/// One in this many sampled rows is drawn by its number, so that crowded places are seen too.
pub(super) const DRAWN_BY_NUMBER: usize = 4;
/// From this goal up, rounding all entries to `f32` adds only a small part to the error.
pub(super) const MIN_GOAL_F32: f64 = 1e-6;
/// Entries of these sizes are far inside the range of `f32`.
pub(super) const SINGLE_UNITS: std::ops::Range<f64> = 1e-15..1e15;

// The check, and the memory.

/// The check takes the whole matrix if that costs at most this share of the build, or this many seconds.
pub(super) const WHOLE_CHECK_SHARE: f64 = 0.5;
pub(super) const WHOLE_CHECK_SECONDS: f64 = 0.25;
/// The values of the kernel that a build takes for each entry that it stores.
pub(super) const EVALUATIONS: f64 = 4.0;
/// The bytes that an entry takes while a skeleton is sought: its parts, itself, its weighted copy, and that in the QR.
pub(super) const WORKING_BYTES: f64 = 80.0;
/// The share of the memory budget that such entries may take on all threads together.
pub(super) const WORKING_SHARE: f64 = 0.4;

/// How carefully skeletons are found.
#[derive(Clone, Copy, Debug)]
pub(super) struct Care {
    /// The factor on the error that a level may add.
    pub(super) tightening: f64,
    /// The factor on the number of sampled rows.
    pub(super) rows: usize,
    /// Sources are near a box if they are within this share of its diameter.
    pub(super) reach: f64,
}

/// The first attempt, and the one after a failed check.
pub(super) const SAMPLING: [Care; 2] =
    [Care { tightening: 1.0, rows: 1, reach: 0.125 }, Care { tightening: 0.3, rows: 2, reach: 0.5 }];
/// The last resort. It misses nothing, but evaluates the whole matrix a few times.
pub(super) const EVERY_ROW: Care = Care { tightening: 0.5, rows: usize::MAX, reach: 0.0 };
/// An error of this many times the goal comes from something that samples miss, and more of them will not help.
pub(super) const HOPELESS: f64 = 300.0;
/// [`EVERY_ROW`] costs about as much as this many direct sums…
pub(super) const APPLIES_FOR_EVERY_ROW: u64 = 20;
/// …which is a second or two up to the first of these numbers of pairs, and minutes past the second.
pub(super) const PAIRS_FOR_EVERY_ROW: [f64; 2] = [(1 << 25) as f64, (1 << 30) as f64];
