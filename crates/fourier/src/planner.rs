//! From a problem to a checked operator.

use ibf_kernel::detail::Suspects;
use ibf_kernel::{Check, Control, Coverage, Fault, PerSide, Problem, Side};

use crate::error::LESS_MEMORY;
use crate::sample::Aim;
use crate::tuning::{ATTEMPTS, ENTRIES_PER_POINT, FINEST_NUFFT, LEAST_PER_POINT, ROUNDING_FLOORS, SEARCH};
use crate::{Error, Fourier, Misfit, Structure};

/// The random streams of the seed: one for each attempt's sample, and one for its check.
const FIRST_SAMPLE_STREAM: u64 = 16;
const FIRST_CHECK_STREAM: u64 = 32;

/// Finds the structure of a kernel, and builds an operator from it.
///
/// The promise is `‖u − Kg‖₂ ≤ tolerance · ‖Kg‖₂` for a Gaussian input `g`, and the same for the adjoint.
#[derive(Clone, Debug)]
pub struct Planner {
    tolerance: f64,
    check: bool,
    single_precision: bool,
    keeps_blueprints: bool,
    control: Control,
}

impl Planner {
    /// A planner for this relative `tolerance`.
    pub fn new(tolerance: f64) -> Self {
        Self {
            tolerance,
            check: true,
            single_precision: true,
            keeps_blueprints: false,
            control: Control::new(),
        }
    }

    /// Turns the check of the finished operator on or off. Without it, the points of a grid are still
    /// tested, but a kernel that differs from its sample in other ways is wrong there.
    #[must_use]
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// Allows or forbids `f32` where the tolerance has room for it, from 4e-6 up. The adjoint then matches
    /// only to about 1e-6. It is allowed by default.
    #[must_use]
    pub fn single_precision(self, allowed: bool) -> Self {
        Self { single_precision: allowed, ..self }
    }

    /// Sets the memory budget, the seed and the progress callback.
    #[must_use]
    pub fn control(self, control: Control) -> Self {
        Self { control, ..self }
    }

    /// Whether the operator keeps what a file needs to hold it without its kernel.
    #[doc(hidden)]
    #[must_use]
    pub fn keep_blueprints(self, keeps_blueprints: bool) -> Self {
        Self { keeps_blueprints, ..self }
    }

    /// The seconds of a build and of an apply at best, by the sizes alone.
    #[doc(hidden)]
    pub fn seconds_at_best(problem: &Problem) -> (f64, f64) {
        let points = problem.targets().len() as f64 + problem.sources().len() as f64;
        (SEARCH + ENTRIES_PER_POINT * points * problem.seconds_per_entry(), LEAST_PER_POINT * points)
    }

    /// Samples the kernel, which takes about a millisecond and a pass over the points.
    pub fn structure(&self, problem: &Problem) -> Result<Structure, Error> {
        self.control.reserve(problem.bytes_of_points(), "use fewer points")?;
        let floor = problem.check_tolerance(self.tolerance)?;
        let tolerance = Check::goal(problem, self.tolerance);
        let single_precision = self.single_precision && tolerance >= Check::LEAST_IN_SINGLE;
        let seed = self.control.seed_for(FIRST_SAMPLE_STREAM);
        let aim = Aim { single_precision, ..Aim::new(tolerance, floor, seed) };
        Structure::find(problem, PerSide::default(), &PerSide::default(), &aim)
    }

    /// The operator, checked. If it fails, the worst row and column join a larger sample, and it is made again.
    pub fn build(&self, mut structure: Structure) -> Result<Fourier, Error> {
        let problem = &structure.problem.clone();
        let mut suspects = Suspects::of(problem, structure.aim.tolerance);
        let mut witnesses = structure.hard_points()?;
        if witnesses != PerSide::default() || !suspects.patches.is_empty() {
            structure = structure.refitted(&suspects, &witnesses)?;
        }
        loop {
            self.reserve(&structure)?;
            self.control.report("building", 0.0)?;
            let Some(blueprints) = structure.blueprints(suspects.more_may_hide)? else {
                structure = structure.refitted(&suspects, &witnesses)?;
                continue;
            };
            let mut operator = Fourier::from_blueprints(problem.shape(), blueprints, &self.control)?;
            if !self.keeps_blueprints {
                operator.forget_blueprints();
            }
            if !self.check {
                return Ok(operator);
            }
            let Aim { tolerance, floor, failures, .. } = structure.aim;
            let coverage = Coverage {
                suspects: &suspects,
                blocks: [structure.points_of_pieces(), suspects.points_of_patches(problem)].concat(),
                affordable_pairs: Check::affordable_pairs(problem, structure.apply_seconds()),
                every_point_was_tested: true,
            };
            let seed = self.control.seed_for(FIRST_CHECK_STREAM + u64::from(failures));
            let measured = Check::run(problem, &operator, tolerance, seed, &coverage, &self.control)?;
            if measured.error <= Check::PASS * tolerance {
                operator.error = Some(measured.error);
                return Ok(operator);
            }

            let is_rounding = measured.error <= FINEST_NUFFT.max(ROUNDING_FLOORS * floor);
            let nearly =
                if is_rounding { Misfit::Rounding } else { Misfit::Nearly { error: measured.error } };
            let fault = Fault::find(problem, &operator, measured.worst_target)?;
            drop(operator);
            if failures + 1 == ATTEMPTS {
                return Err(nearly.into());
            }
            fault.patch.into_iter().for_each(|patch| suspects.add(problem, patch));
            Side::BOTH.into_iter().for_each(|side| witnesses[side].push(fault.worst[side]));
            structure.aim.failures += 1;
            structure.aim.seed = self.control.seed_for(FIRST_SAMPLE_STREAM + u64::from(failures) + 1);
            structure = structure.refitted(&suspects, &witnesses).map_err(|error| match error {
                Error::Misfit(misfit) if misfit != Misfit::Patch => nearly.into(),
                error => error,
            })?;
        }
    }

    fn reserve(&self, structure: &Structure) -> Result<(), ibf_kernel::Error> {
        self.control.reserve(structure.bytes() as f64 + structure.problem.bytes_of_points(), LESS_MEMORY)
    }
}
