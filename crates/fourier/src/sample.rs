//! The few rows and columns on which forms are tried.

use ibf_kernel::{Coords, Error, PerSide, Problem, Side};
use ibf_plan::{Job, Precision};

use crate::tabulate::Table;
use crate::tuning::{NOISE_FLOORS, NUFFT_ERROR_SHARE, REMAINDER_ERROR_SHARE, SAMPLE, TIGHTENING};

/// The random stream of the seed for the first attempt's sample. Each later one has the next.
const FIRST_STREAM: u64 = 16;

/// What one attempt aims for, and where it looks.
#[derive(Clone, Debug)]
pub(crate) struct Aim {
    /// The error that is planned for.
    pub(crate) goal: f64,
    /// See [`Problem::rounding_floor`].
    pub(crate) floor: f64,
    pub(crate) single_precision: bool,
    /// How many attempts have failed.
    pub(crate) failures: u32,
    /// How often the sample has been doubled to show more products.
    pub(crate) doublings: u32,
    /// Whether another method can take the sum, so that a long search may be in vain.
    pub(crate) has_rivals: bool,
    /// The seconds that one is known to take for each apply, with its share of the build.
    pub(crate) apply_to_beat: f64,
    pub(crate) seed: u64,
    pub(crate) barred: Barred,
}

/// The forms that have failed the test of every point.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Barred {
    /// Those with a lattice on a side.
    pub(crate) lattices: PerSide<bool>,
    pub(crate) convolution: bool,
    pub(crate) fft: bool,
}

impl Aim {
    /// That of a first attempt, in double precision.
    pub(crate) fn new(goal: f64, floor: f64, seed: u64) -> Self {
        Self {
            goal,
            floor,
            single_precision: false,
            failures: 0,
            doublings: 0,
            has_rivals: false,
            apply_to_beat: f64::INFINITY,
            seed,
            barred: Barred::default(),
        }
    }

    /// That of the first attempt at `job`.
    pub(crate) fn of(job: &Job<'_>) -> Self {
        let single_precision = job.precision() == Precision::Single;
        Self {
            single_precision,
            has_rivals: job.is_race(),
            apply_to_beat: job.to_beat().get().unwrap_or(f64::INFINITY) / job.applies() as f64,
            ..Self::new(job.goal(), job.floor(), Self::seed_of(job, 0))
        }
    }

    /// The seed after this many `failures`.
    pub(crate) fn seed_of(job: &Job<'_>, failures: u32) -> u64 {
        job.control().seed_for(FIRST_STREAM + u64::from(failures))
    }

    /// The relative error that a NUFFT is asked for.
    pub(crate) fn nufft_error(&self) -> f64 {
        NUFFT_ERROR_SHARE * self.tightened()
    }

    /// The relative error with which a form must match the sample.
    pub(crate) fn fit_error(&self) -> f64 {
        (REMAINDER_ERROR_SHARE * self.tightened()).max(NOISE_FLOORS * self.floor)
    }

    fn tightened(&self) -> f64 {
        self.goal / TIGHTENING.powi(self.failures as i32)
    }
}

/// A small part of a matrix.
pub(crate) struct Sample {
    /// Its points in the whole.
    pub(crate) indices: PerSide<Vec<u32>>,
    pub(crate) part: Problem,
}

impl Sample {
    /// Random points, the extreme ones, and the `witnesses` at which earlier attempts were wrong.
    pub(crate) fn draw(problem: &Problem, witnesses: &PerSide<Vec<u32>>, aim: &Aim) -> Result<Self, Error> {
        Self::of_size(problem, PerSide::from_fn(|_| SAMPLE << (aim.failures + aim.doublings)), witnesses, aim)
    }

    /// The same with this many random points.
    pub(crate) fn of_size(
        problem: &Problem,
        size: PerSide<usize>,
        witnesses: &PerSide<Vec<u32>>,
        aim: &Aim,
    ) -> Result<Self, Error> {
        let sample = Self::unexamined(problem, size, witnesses, aim);
        sample
            .part
            .require_finite(sample.part.targets().coords(), sample.part.sources().coords())
            .map(|()| sample)
    }

    /// Points for a form whose factors will be evaluated everywhere, so that the kernel need not be here.
    pub(crate) fn of_points(problem: &Problem, aim: &Aim) -> Self {
        Self::unexamined(problem, PerSide::from_fn(|_| SAMPLE), &PerSide::default(), aim)
    }

    fn unexamined(problem: &Problem, size: PerSide<usize>, witnesses: &PerSide<Vec<u32>>, aim: &Aim) -> Self {
        let indices = PerSide::from_fn(|side| {
            let seed = aim.seed.wrapping_add(side as u64);
            [problem.representatives(side, size[side], seed), witnesses[side].clone()].concat()
        });
        Self { part: problem.part(&indices), indices }
    }

    /// See [`Problem::seen_from`].
    pub(crate) fn seen_from(&self, side: Side) -> Self {
        Self { indices: self.indices.clone().seen_from(side), part: self.part.seen_from(side) }
    }

    /// For each source, its phase at each target.
    pub(crate) fn columns(&self) -> Table<f64> {
        let points = PerSide::from_fn(|side| self.part.points(side).coords());
        let phases = phases(&self.part, Side::Targets, points.targets, points.sources);
        phases.chunks(points.targets.len()).map(<[f64]>::to_vec).collect()
    }
}

/// For each of `others` in turn, the phase at all `points`, which lie on `side`.
pub(crate) fn phases(problem: &Problem, side: Side, points: Coords<'_>, others: Coords<'_>) -> Vec<f64> {
    let PerSide { targets, sources } = PerSide { targets: points, sources: others }.seen_from(side);
    let mut phases = vec![0.0; points.len() * others.len()];
    if !phases.is_empty() {
        problem.phases(targets, sources, side, &mut phases);
    }
    phases
}
