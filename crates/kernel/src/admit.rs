//! What a problem must satisfy before any method takes it: a finite, pure kernel whose ways of evaluating
//! agree, and a tolerance that rounding allows.

use std::f64::consts::TAU;

use faer::c64;
use ibf_trees::Coords;

use crate::{Error, PerSide, Problem, Side, timers};

/// The points of each side, besides the extreme ones, on which the kernel is examined.
const SAMPLE: usize = 32;
/// Those of them on which its ways of evaluating are compared. One side fills whole registers, and the other does not.
const AUDITED: PerSide<usize> = PerSide { targets: 8, sources: 6 };
/// The exponential rounds as much as a phase of this many turns, so no floor is lower.
const LEAST_TURNS: f64 = 4.0;
/// Two evaluations may differ by this many rounding floors, since SIMD and scalar code round differently.
const ROUNDING_ROOM: f64 = 8.0;
/// A search for values that are not finite takes this many sources at a time, and this many pairs, which
/// fit the cache.
const SOURCES_AT_A_TIME: usize = 4096;
const PAIRS_AT_A_TIME: usize = 16384;

/// Refuses a `tolerance` that is out of range.
#[doc(hidden)]
pub fn require_tolerance(tolerance: f64) -> Result<(), Error> {
    let refusal =
        || Error::option("tolerance", tolerance, "choose a value above 0 and below 1, such as 1e-6");
    (tolerance > 0.0 && tolerance < 1.0).then_some(()).ok_or_else(refusal)
}

impl Problem {
    /// The relative error that rounding the phase alone causes: `2π · ε · max|Φ|`, with the maximum
    /// taken over the extreme points and a sample of the others, and at least a few turns.
    pub fn rounding_floor(&self) -> Result<f64, Error> {
        self.sample(SAMPLE).own_rounding_floor()
    }

    /// The same over all its points.
    fn own_rounding_floor(&self) -> Result<f64, Error> {
        let (x, xi) = (self.targets().coords(), self.sources().coords());
        self.audit()?;
        self.require_finite(x, xi)?;
        self.require_declared_amplitude(x, xi)?;
        let mut phases = vec![0.0; x.len() * xi.len()];
        self.phases(x, xi, Side::Sources, &mut phases);
        Ok(TAU * f64::EPSILON * phases.iter().fold(LEAST_TURNS, |largest, phase| phase.abs().max(largest)))
    }

    /// [`Problem::rounding_floor`], or an error if `tolerance` is out of range, under the floor, or under
    /// the difference between two evaluations of the kernel at the same points.
    pub fn check_tolerance(&self, tolerance: f64) -> Result<f64, Error> {
        require_tolerance(tolerance)?;
        let _timer = timers::start("analyse: the rounding floor");
        let sample = self.sample(SAMPLE);
        let floor = sample.own_rounding_floor()?;
        if tolerance < floor {
            return Err(Error::BelowFloor { tolerance, floor });
        }
        let difference = sample.impurity();
        if difference > (0.5 * tolerance).max(ROUNDING_ROOM * floor) {
            return Err(Error::NotPure { difference });
        }
        Ok(floor)
    }

    /// Refuses a kernel that fails its audit or hides an amplitude. Its values need not be finite.
    #[doc(hidden)]
    pub fn require_sound_kernel(&self) -> Result<(), Error> {
        let sample = self.sample(SAMPLE);
        sample.audit()?;
        sample.require_declared_amplitude(sample.targets().coords(), sample.sources().coords())
    }

    /// The indices of the few points on which a build compares the ways of evaluating the kernel.
    #[doc(hidden)]
    pub fn audited_points(&self) -> PerSide<Vec<u32>> {
        PerSide::from_fn(|side| {
            let sample = self.representatives(side, SAMPLE, 0);
            spread_over(sample.len(), AUDITED[side]).into_iter().map(|place| sample[place as usize]).collect()
        })
    }

    /// [`Kernel::audit`] on a few of the points, unless that is done.
    fn audit(&self) -> Result<(), Error> {
        if self.pairs() > 0.0 && self.audited.get().is_none() {
            let few = PerSide::from_fn(|side| {
                self.points(side).coords().select(&spread_over(self.points(side).len(), AUDITED[side]))
            });
            let PerSide { targets: x, sources: xi } = few.seen_from(self.kernel_targets);
            self.kernel.audit(x.view(), xi.view())?;
            _ = self.audited.set(());
        }
        Ok(())
    }

    /// An error that names the first of these pairs at which the kernel is not finite, if any.
    pub fn require_finite(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        let (mut re, mut im) = (Vec::new(), Vec::new());
        for (_, sources) in xi.chunks(SOURCES_AT_A_TIME) {
            for (_, targets) in x.chunks(PAIRS_AT_A_TIME / sources.len()) {
                let require = |part, values: &[f64]| match values.iter().position(|value| !value.is_finite())
                {
                    Some(pair) => Err(self.not_finite(part, targets, sources, pair)),
                    None => Ok(()),
                };
                re.resize(targets.len() * sources.len(), 0.0);
                self.phases(targets, sources, Side::Sources, &mut re);
                require("phase", &re)?;
                if self.has_amplitude() {
                    im.resize(re.len(), 0.0);
                    self.amplitudes(targets, sources, Side::Sources, &mut re, &mut im);
                    let part = if self.has_phase() { "amplitude" } else { "kernel" };
                    require(part, &re)?;
                    require(part, &im)?;
                }
            }
        }
        Ok(())
    }

    /// The error for one `pair` of these points, counted with the sources fastest.
    fn not_finite(&self, part: &'static str, x: Coords<'_>, xi: Coords<'_>, pair: usize) -> Error {
        let target = x.point(pair / xi.len())[..x.dim()].to_vec();
        let source = xi.point(pair % xi.len())[..xi.dim()].to_vec();
        let PerSide { targets: x, sources: xi } =
            PerSide { targets: target, sources: source }.seen_from(self.kernel_targets);
        match self.kernel.why_not_finite(&x, &xi) {
            Some(cause) => Error::Unsupported(format!("at x = {x:?}, xi = {xi:?}: {cause}")),
            None => Error::KernelNotFinite { part, x, xi },
        }
    }

    /// An amplitude that the kernel does not declare would be left out without a word.
    fn require_declared_amplitude(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        if self.has_amplitude() {
            return Ok(());
        }
        let mut re = vec![0.0; x.len() * xi.len()];
        let mut im = re.clone();
        self.amplitudes(x, xi, Side::Sources, &mut re, &mut im);
        if re.iter().zip(&im).any(|value| value != (&1.0, &0.0)) {
            return Err(Error::Unsupported(
                "the kernel has an amplitude, but its `has_amplitude` returns false; override that too"
                    .into(),
            ));
        }
        Ok(())
    }

    /// The relative difference between its entries computed at once, and the same computed in
    /// two parts. It shows random numbers, state that changes, and a dependence on the other points of a call.
    fn impurity(&self) -> f64 {
        let (x, xi) = (self.targets().coords(), self.sources().coords());
        if self.pairs() == 0.0 || self.kernel.is_surely_pure() {
            return 0.0;
        }
        let at_once = self.matrix(x, xi);
        let mut in_parts = at_once.clone();
        for (top, targets) in x.chunks(x.len().div_ceil(2)) {
            for (left, sources) in xi.chunks(xi.len().div_ceil(2)) {
                let mut part = in_parts.submatrix_mut(top, left, targets.len(), sources.len());
                part.copy_from(self.matrix(targets, sources));
            }
        }
        (&in_parts - &at_once).norm_l2() / at_once.norm_l2().max(f64::MIN_POSITIVE)
    }

    /// The entries at these points.
    #[doc(hidden)]
    pub fn matrix(&self, x: Coords<'_>, xi: Coords<'_>) -> faer::Mat<c64> {
        let mut re = vec![0.0; x.len() * xi.len()];
        let mut im = re.clone();
        self.entries(x, xi, Side::Sources, 0.0, (&mut re, &mut im), &mut Vec::new());
        faer::Mat::from_fn(x.len(), xi.len(), |row, col| {
            c64::new(re[row * xi.len() + col], im[row * xi.len() + col])
        })
    }
}

/// `count` indices under `len`, if there are any. The first and the last are among them, since a narrow kernel is often
/// alive only there.
fn spread_over(len: usize, count: usize) -> Vec<u32> {
    (0..count).filter(|_| len > 0).map(|number| (number * (len - 1) / (count - 1)) as u32).collect()
}
