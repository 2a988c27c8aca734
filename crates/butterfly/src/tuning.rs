//! Every tuned number of the planner and the cost model, with its reason.
//!
//! Only [`accuracy`] bears on the promise. The others trade the time to plan against the time to apply,
//! and the check stands behind them. Sizes that fit the engine to the processor's caches and registers
//! stand beside the loops that they shape. What all methods share, such as the error that a check may
//! measure, is in `promise.rs` of the kernel crate.

/// How the tolerance is shared out.
pub(crate) mod accuracy {
    /// The share of the tolerance that all approximations together aim for. It is half of what a check
    /// passes. The check gives much weight to the corners, where errors are largest, and a second plan should be rare.
    pub(crate) const AIM: f64 = 0.3;
    /// Looser tolerances are planned as this one. With fewer nodes still, errors are no longer small enough
    /// to simply add.
    pub(crate) const LOOSEST: f64 = 0.1;
    /// However few the points, the error is shared among this many levels.
    pub(crate) const LEAST_LEVELS: f64 = 4.0;
    /// The largest error of an exponential, over a level's accuracy. That accuracy is a root mean square, and the root
    /// mean square of this error is under half of the largest.
    pub(crate) const EXPONENTIAL_ERROR_FACTOR: f64 = 2.0;
    /// The error of an exponential whose phase is summed in `f32`, for each turn that a product reaches, and for each
    /// turn of a difference of roots. Like the one above, they are about twice the root mean square.
    pub(crate) const ERROR_PER_TURN_OF_PRODUCT: f32 = 2.5e-7;
    pub(crate) const ERROR_PER_TURN_OF_ROOT: f32 = 4e-7;
    /// A phase counts as linear along an axis if that costs this share of an exponential's error. It is small, since
    /// only some of the nodes are compared.
    pub(crate) const LINEARITY_ERROR_SHARE: f64 = 0.05;
    /// The least tolerance at which stored values may be rounded to `f32`, with sums in `f64`.
    pub(crate) const MIN_GOAL_TO_STORE_F32: f64 = 5e-7;
    /// A sum of like terms in `f32` drifts by at most about this many rounding units per term.
    pub(crate) const DRIFT_PER_TERM: f64 = 0.25;
}

/// What follows a check that fails.
pub(crate) mod retries {
    /// The next plan is finer by the factor that the error was over its aim, within these limits. Less would fail
    /// again by chance; more is wasted if the cause is a rough place, not a low order.
    pub(crate) const LEAST_TIGHTENING: f64 = 2.0;
    pub(crate) const MOST_TIGHTENING: f64 = 4.0;
}

/// How much time planning and checking may take. Seconds are those of the cost model.
pub(crate) mod effort {
    /// The applies that are assumed if none are given. Planning then hardly counts.
    pub(crate) const MANY_APPLIES: u64 = 1000;
    /// Planning may cost this share of the direct sums at stake, so that giving up and then summing
    /// directly is never much slower than summing at once.
    pub(crate) const SHARE_OF_STAKE: f64 = 0.5;
    /// If another method fits, planning may cost this share of its time, so that trying is never a great loss.
    pub(crate) const SHARE_OF_RIVAL: f64 = 0.2;
    /// Until planning has saved something, at most this many direct sums count as being at stake.
    pub(crate) const UNEARNED_SUMS: f64 = 4.0;
    /// A butterfly that was asked for may always plan for this long, which nobody notices.
    pub(crate) const LEAST_IF_ASKED_FOR: f64 = 0.2;
    /// The most pieces of a matrix that are examined, since each tile also adds to every apply.
    pub(crate) const MOST_EXAMINED: usize = 160;
    /// A tile is examined if its direct sums would take this many times as long as that.
    pub(crate) const TO_EXAMINE: f64 = 2.0;
    /// The same for trying its second side, which is seldom better.
    pub(crate) const TO_TRY_OTHER_SIDE: f64 = 6.0;
    /// The same for cutting it at a rough place without looking for a way round. Its smaller part is then still examined.
    pub(crate) const TO_CUT_UNMEASURED: f64 = 10.0;
    /// Examining a smooth tile takes as long as this many entries, times the square of its dimension…
    pub(crate) const ENTRIES_PER_TILE: f64 = 3e6;
    /// …and for each point this many seconds for the trees, and this many entries for the check.
    pub(crate) const SECONDS_PER_POINT: f64 = 1e-7;
    pub(crate) const ENTRIES_PER_POINT: f64 = 40.0;
    /// An apply takes at least as long as this many entries for each point, in one, two and three dimensions.
    pub(crate) const LEAST_ENTRIES_PER_POINT: [f64; 3] = [20.0, 55.0, 100.0];
    /// Finding where a failed operator is wrong applies it to a row and a column.
    pub(crate) const DIAGNOSIS_VECTORS: f64 = 2.0;
    /// An entry costs a probe this many times as much as it costs a direct sum, whose batches are large.
    pub(crate) const PROBE_OVERHEAD: f64 = 2.0;
    /// A wing that has been begun may always take this many times as long as a smooth one usually does.
    pub(crate) const LEAST_EXAMINATIONS: f64 = 3.0;
    /// The bytes that planning holds for each point, and for each of its coordinates.
    pub(crate) const BYTES_PER_POINT: f64 = 48.0;
    pub(crate) const BYTES_PER_COORDINATE: f64 = 24.0;
}

/// When a tile is cut in two.
pub(crate) mod tiling {
    /// A wing counts as spoilt by roughness if it costs this many times what a smooth kernel would…
    pub(crate) const SPOILT: f64 = 1.5;
    /// …and as poor if it is not this many times cheaper than the direct sum. Either way the other side is
    /// tried.
    pub(crate) const GOOD_GAIN: f64 = 6.0;
    /// Cutting repeats some work, so a smooth kernel must cost this many times less than the best uncut choice.
    pub(crate) const GAIN_TO_CUT: f64 = 2.5;
    /// The parts are kept if they cost under this share of the whole; the model leaves out their overhead.
    pub(crate) const KEEP_PARTS: f64 = 0.9;
    /// A cut stays within this share of the half-width from the centre, so that both parts shrink.
    pub(crate) const OFF_CENTRE: f64 = 0.5;
}

/// Where probes look, and what they accept.
pub(crate) mod probes {
    /// The random targets that lines pass through, besides the extreme ones.
    pub(crate) const LINES: usize = 12;
    /// The sources, besides the extreme ones, from which the weights of the axes are judged.
    pub(crate) const SURVEYED_SOURCES: usize = 24;
    /// The points of each side from which the size of an amplitude is judged, when no probe has seen it.
    pub(crate) const AMPLITUDE_SAMPLE: usize = 32;
    /// The most witnesses on a side that a tile probes. Each adds a line, or a source to every line.
    pub(crate) const MOST_WITNESSES: usize = 12;
    /// The sources for which the kernel must be defined all over the first boxes.
    pub(crate) const DEFINED_FOR: usize = 8;
    /// The step of a difference, as a share of the width: long enough to rise above rounding.
    pub(crate) const STEP: f64 = 1.0 / 32.0;
    /// No axis weighs less than this share of the heaviest, since a sample can miss where it matters.
    pub(crate) const LEAST_WEIGHT: f64 = 1e-4;
    /// The fewest members of random clusters that a level probes besides the hardest. In 1D, all then fit two registers.
    pub(crate) const RANDOM_MEMBERS: usize = 5;
    /// The widest cluster is taken from each of this many parts of a level.
    pub(crate) const WIDEST_CLUSTERS: usize = 4;
    /// The members of a cluster among which the hardest is sought.
    pub(crate) const CANDIDATES: usize = 48;
    /// About how many members of a level's clusters are searched for the steepest, and from at least how
    /// many clusters.
    pub(crate) const SEARCHED_MEMBERS: usize = 3000;
    pub(crate) const LEAST_SEARCHED_CLUSTERS: usize = 4;
    /// Where on `[-1, 1]` interpolants are tested: spread unevenly, so that no set of nodes is near all.
    pub(crate) const TESTS: [f64; 8] = [-0.992, -0.77, -0.484, -0.13, 0.207, 0.561, 0.88, 0.974];
    /// Probes favour the edge of the band, where the error is this many times the average.
    pub(crate) const EDGE: f64 = 2.5;
    /// An error under this share of the rounding floor passes, since more nodes would not lower it.
    pub(crate) const SHARE_OF_FLOOR: f64 = 0.3;
    /// The share of the accuracy that a probe's own exponentials may miss by.
    pub(crate) const EXPONENTIAL_ERROR_FACTOR: f64 = 0.02;
    /// The steps along a line from which the slope of the phase is judged.
    pub(crate) const SLOPE_STEPS: usize = 6;
    /// The band is that of a line steeper than this share of the lines. One jump must not pass for a wide band.
    pub(crate) const BAND_QUANTILE: f64 = 0.75;
    /// A basis that passes with over this share of the allowed error has no node to spare.
    pub(crate) const NO_SLACK: f64 = 0.45;
    /// The most nodes by which one probe goes past the last.
    pub(crate) const LONGEST_STRIDE: usize = 16;
    /// Past this order in one, two and three dimensions, plus this many nodes for each digit, more boxes are
    /// cheaper than more nodes.
    pub(crate) const HIGHEST_ORDER: [f64; 3] = [36.0, 28.0, 18.0];
    pub(crate) const NODES_PER_DIGIT: f64 = 1.5;
}

/// The search for kinks and singularities.
pub(crate) mod roughness {
    /// The nodes with which the phase itself is interpolated: enough for any phase that is smooth.
    pub(crate) const ORDER: usize = 12;
    /// The level of clusters whose sources are tried. They are large, and make roughness stand out.
    pub(crate) const CLUSTER_LEVEL: usize = 2;
    /// Roughness that survives this many halvings is a spot, and is measured there.
    pub(crate) const SURVIVES: u32 = 4;
    /// Roughness does not count under this share of the accuracy, or under this many rounding floors.
    pub(crate) const SHARE_OF_ACCURACY: f64 = 0.3;
    pub(crate) const FLOORS: f64 = 4.0;
    /// A spot is noise if an interval elsewhere, this many halvings smaller, has this share of its roughness.
    pub(crate) const NOISE_HALVINGS: u32 = 12;
    pub(crate) const NOISE_SHARE: f64 = 0.2;
    /// Which of those small intervals is taken. Any will do that is far from the ends and the middle.
    pub(crate) const NOISE_INTERVAL: u64 = 1443;
    /// A spot is pinned down by at most this many halvings, which leaves a few bits of an `f64`.
    pub(crate) const MOST_HALVINGS: u32 = 48;
    /// How far from the centre towards a corner the extra lines pass.
    pub(crate) const TOWARDS_CORNER: f64 = 0.99;
    /// Samples stay this far inside the ends, where a half-open box takes its value from its own side.
    pub(crate) const INSIDE_ENDS: f64 = 1.0 - 1e-9;
}

/// The search for the cheapest levels.
pub(crate) mod search {
    /// The paths that are followed from each level of the cluster tree. Each costs probes, so there are few…
    pub(crate) const BEAM: usize = 14;
    /// …and none that looks this many times dearer than the best, which is more than the guess of what it
    /// has still to pay can be off by.
    pub(crate) const BEAM_SPREAD: f64 = 1.6;
    /// One step merges at most this many levels of the cluster tree, and if several, at most about four
    /// clusters into one.
    pub(crate) const LONGEST_JUMP: usize = 3;
    pub(crate) const MOST_MERGED: f64 = 4.1;
    /// An axis keeps up to this many nodes too many, since changing them takes a pass of its own.
    pub(crate) const SPARE_NODES: usize = 2;
    /// Paths usually end with one register of clusters, or this many steps before that.
    pub(crate) const EARLY_END: i32 = 2;
    /// Paths may start with boxes up to this many halvings deeper than needed, along each axis.
    pub(crate) const EXTRA_DEPTH: u32 = 2;
    /// The cluster tree stops growing at this many members to a cluster…
    pub(crate) const FEWEST_MEMBERS: f64 = 3.0;
    /// …or when starting there costs this many times the best so far…
    pub(crate) const PAST_THE_BEST: f64 = 1.05;
    /// …but while clusters are this large, costs are erratic, and only this many times the best stops it.
    pub(crate) const MANY_MEMBERS: f64 = 512.0;
    pub(crate) const FAR_PAST_THE_BEST: f64 = 3.0;
    /// The same holds while the first sums take this share of the cost: smaller clusters will pay, if perhaps only once a
    /// second axis is halved.
    pub(crate) const TOP_HEAVY: f64 = 0.67;
    /// A box holds at least this many points on average, or it saves nothing.
    pub(crate) const POINTS_PER_BOX: f64 = 6.0;
    /// Boxes stay this many halvings above the resolution of `f64`, so that their nodes are distinct.
    pub(crate) const SPARE_DEPTH: usize = 8;
}

/// The count of occupied boxes.
pub(crate) mod occupancy {
    /// It is estimated from this many points, or this many times the root of their number if that is more.
    /// Most boxes then hold a sampled point, or enough hold two to tell how many are unseen.
    pub(crate) const LEAST_SAMPLE: usize = 1024;
    pub(crate) const SAMPLE_PER_ROOT: usize = 6;
    /// A set's dimension is judged with boxes this many halvings larger than the spacing of its points, and
    /// no deeper than the sample fills.
    pub(crate) const ABOVE_SPACING: f64 = 2.0;
    pub(crate) const DEEPEST: f64 = 5.0;
}

/// The paper's schedule.
pub(crate) mod paper {
    /// The cycles of a box pair, per pair of axes: their root mean square, and their maximum. The paper's
    /// `w_A · w_B = 1` gives its 1D example 1.14 and 1.79.
    pub(crate) const TYPICAL_CYCLES: f64 = 1.2;
    pub(crate) const MOST_CYCLES: f64 = 2.0;
    /// The points per axis at which a tree stops, three levels early, as in the authors' experiments. A few
    /// more count as that too, so that a size just over a power of two adds no level.
    pub(crate) const LEAF: f64 = 8.0;
    pub(crate) const LEAF_ROOM: f64 = 1.25;
    /// The points of each side on which cycles are counted.
    pub(crate) const SURVEYED: usize = 64;
    /// The random sources for which the kernel must be defined all over the first boxes.
    pub(crate) const DEFINED_FOR: usize = 4;
    /// The steps of the mixed difference, as shares of the widths. A derivative is the same at both, while
    /// a difference of noise grows a thousandfold; this growth tells them apart.
    pub(crate) const STEP: f64 = 1.0 / 128.0;
    pub(crate) const FINE_STEP: f64 = 1.0 / 4096.0;
    pub(crate) const NOISE_GROWTH: f64 = 100.0;
    /// The cycles that rounding alone shows at the fine step, in rounding floors: about `1 / FINE_STEP²`.
    pub(crate) const ROUNDING_CYCLES: f64 = 2e7;
    /// With more box pairs than this share of all entries, the direct sum is cheaper.
    pub(crate) const MOST_BOX_PAIRS: f64 = 0.25;
}

/// The time of a matrix-free apply. The unit of work is one vectorised multiplication, per lane.
pub(crate) mod cost {
    // These count the operations of the engine's loops, with a load or a store as about one.

    /// The first sums are this many times longer than the clusters, since they fill whole registers.
    pub(crate) const PADDING: f64 = 1.1;
    /// A few clusters may have one child more than the others before a whole block is charged for it.
    pub(crate) const ODD_CHILDREN: f64 = 0.05;
    /// A real weight times a complex value.
    pub(crate) const WEIGHT: f64 = 2.0;
    /// Folding a coefficient into the even and the odd part of its line.
    pub(crate) const FOLDING: f64 = 8.0;
    /// Joining those parts again.
    pub(crate) const UNFOLDING: f64 = 4.0;
    /// Taking the difference of two phases, and multiplying a child by its exponential.
    pub(crate) const MERGING: f64 = 6.0;
    /// Writing a coefficient of the next level, or of a pass that only changes the nodes of an axis.
    pub(crate) const STORING: f64 = 6.0;
    /// Multiplying an interpolated value by its exponential, and summing across lanes.
    pub(crate) const COLLECTING: f64 = 8.0;
    /// One Lagrange function at one point.
    pub(crate) const LAGRANGE: f64 = 8.0;
    /// Adding a result to its place in the output, which misses the cache.
    pub(crate) const OUTPUT: f64 = 100.0;
    /// A stage with fewer tasks than this, each of more points than this, keeps threads idle. With a
    /// single task it is charged this much extra.
    pub(crate) const FEW_TASKS: f64 = 16.0;
    pub(crate) const LARGE_TASK: f64 = 8192.0;
    pub(crate) const IDLE: f64 = 0.5;
    /// The bytes that a tile keeps for each point, and for each of its coordinates: indices, and copies in
    /// the order of the trees and of the lanes.
    pub(crate) const BYTES_PER_POINT: f64 = 12.0;
    pub(crate) const BYTES_PER_COORDINATE: f64 = 20.0;
}

/// How a butterfly is shared among ranks.
pub(crate) mod ranks {
    /// A piece is planned from this many times the root of its number of points, within these limits. That is enough
    /// to count the occupied boxes, and to see every value along an axis of a grid.
    pub(crate) const SAMPLE_PER_ROOT: usize = 16;
    pub(crate) const LEAST_SAMPLE: usize = 1 << 14;
    pub(crate) const MOST_SAMPLE: usize = 1 << 18;
    /// With this many boxes and clusters for each rank on the middle level, the work can be shared evenly.
    pub(crate) const PARTS_PER_RANK: f64 = 4.0;
    /// Past that, the middle is where there are about this many clusters for each box, so that they fill registers.
    pub(crate) const CLUSTERS_PER_BOX: f64 = 16.0;
    /// The upper half takes at most this many rounds, each of which then holds this share of what a rank sends.
    pub(crate) const MOST_ROUNDS: usize = 4;
    /// But a round has at least this many clusters, which fill a register.
    pub(crate) const LEAST_IN_A_ROUND: usize = 8;
    /// The points of a direct tile's short side that all ranks together pass round at a time, and the fewest from each.
    pub(crate) const STREAMED: usize = 1 << 14;
    pub(crate) const LEAST_STREAMED: usize = 16;
}
