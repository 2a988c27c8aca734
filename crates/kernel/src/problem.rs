use std::any::Any;
use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

use ibf_trees::{Coords, Points};

use crate::{Error, Kernel, Side, cis_in_place};

/// A kernel with its targets `x` and sources `ξ`: the matrix that an operator stands for. Clones
/// share everything.
#[derive(Clone)]
pub struct Problem {
    kernel: Arc<dyn Kernel>,
    targets: Points,
    sources: Points,
    /// Whether the kernel's arguments are swapped and its value conjugated.
    mirrored: bool,
    /// The extreme targets and sources, once they have been sought.
    pub(crate) extremes: [Arc<OnceLock<Vec<u32>>>; 2],
}

impl Problem {
    /// The matrix with a row for each of `targets` and a column for each of `sources`.
    pub fn new(kernel: impl Kernel, targets: Points, sources: Points) -> Result<Self, Error> {
        let wrong = |needs| Error::Dimensions { targets: targets.dim(), sources: sources.dim(), needs };
        kernel.check_dims(targets.dim(), sources.dim()).map_err(wrong)?;
        Ok(Self { kernel: Arc::new(kernel), targets, sources, mirrored: false, extremes: Default::default() })
    }

    /// The points `x`.
    pub fn targets(&self) -> &Points {
        &self.targets
    }

    /// The points `ξ`.
    pub fn sources(&self) -> &Points {
        &self.sources
    }

    /// The points of one side.
    pub fn points(&self, side: Side) -> &Points {
        if side == Side::Targets { &self.targets } else { &self.sources }
    }

    /// The conjugate transpose, whose targets are these sources. With it, what holds for one side
    /// need not be written again for the other.
    #[must_use]
    pub fn adjoint(&self) -> Self {
        Self {
            targets: self.sources.clone(),
            sources: self.targets.clone(),
            mirrored: !self.mirrored,
            kernel: self.kernel.clone(),
            extremes: [self.extremes[1].clone(), self.extremes[0].clone()],
        }
    }

    /// The part of the matrix at `indices` on one side.
    ///
    /// # Panics
    /// If an index is out of range.
    #[must_use]
    pub fn select(&self, side: Side, indices: &[u32]) -> Self {
        let mut part = self.clone();
        *(if side == Side::Targets { &mut part.targets } else { &mut part.sources }) =
            self.points(side).select(indices);
        part.extremes[usize::from(side == Side::Sources)] = Arc::default();
        part
    }

    /// The kernel, if it is a `K` and the sides are not swapped.
    #[doc(hidden)]
    pub fn kernel_as<K: Kernel>(&self) -> Option<&K> {
        (&*self.kernel as &dyn Any).downcast_ref().filter(|_| !self.mirrored)
    }

    /// See [`Kernel::has_amplitude`].
    pub fn has_amplitude(&self) -> bool {
        self.kernel.has_amplitude()
    }

    /// See [`Kernel::cost`].
    pub fn cost(&self) -> f64 {
        let cost = self.kernel.cost();
        if cost >= 0.0 { cost.min(1e9) } else { 0.0 }
    }

    /// [`Kernel::phases`], at any points with the right numbers of coordinates.
    pub fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        if self.mirrored {
            self.kernel.phases(xi, x, fastest.other(), out);
            negate(out);
        } else {
            self.kernel.phases(x, xi, fastest, out);
        }
    }

    /// [`Kernel::amplitudes`], at any points with the right numbers of coordinates.
    pub fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        if self.mirrored {
            self.kernel.amplitudes(xi, x, fastest.other(), re, im);
            negate(im);
        } else {
            self.kernel.amplitudes(x, xi, fastest, re, im);
        }
    }

    /// Multiplies the values `re + i·im` of all pairs by the amplitude, if there is one.
    #[doc(hidden)]
    pub fn scale_by_amplitudes(
        &self,
        x: Coords<'_>,
        xi: Coords<'_>,
        fastest: Side,
        (re, im): (&mut [f64], &mut [f64]),
        scratch: &mut Vec<f64>,
    ) {
        if self.has_amplitude() {
            scratch.resize(scratch.len().max(2 * re.len()), 0.0);
            let (by_re, by_im) = scratch[..2 * re.len()].split_at_mut(re.len());
            self.amplitudes(x, xi, fastest, by_re, by_im);
            crate::simd::vectorised(
                #[inline(always)]
                || {
                    for ((re, im), (a, b)) in re.iter_mut().zip(im).zip(by_re.iter().zip(by_im.iter())) {
                        (*re, *im) = (*re * a - *im * b, *re * b + *im * a);
                    }
                },
            );
        }
    }

    /// The kernel's value for all pairs, in the order of [`Kernel::phases`], to `accuracy`.
    #[doc(hidden)]
    pub fn entries(
        &self,
        x: Coords<'_>,
        xi: Coords<'_>,
        fastest: Side,
        accuracy: f64,
        (re, im): (&mut [f64], &mut [f64]),
        scratch: &mut Vec<f64>,
    ) {
        self.phases(x, xi, fastest, re);
        cis_in_place(re, im, accuracy);
        self.scale_by_amplitudes(x, xi, fastest, (re, im), scratch);
    }

    /// The relative error that rounding the phase alone causes: `2π · ε · max|Φ|`, with the maximum
    /// taken over the extreme points and a sample of the others, and at least a few turns.
    pub fn rounding_floor(&self) -> Result<f64, Error> {
        let Self { targets: x, sources: xi, .. } = self.sample(32);
        let mut phases = vec![0.0; x.len() * xi.len()];
        self.require_finite(x.coords(), xi.coords())?;
        if !self.has_amplitude() {
            let mut im = phases.clone();
            self.amplitudes(x.coords(), xi.coords(), Side::Sources, &mut phases, &mut im);
            if phases.iter().zip(&im).any(|value| value != (&1.0, &0.0)) {
                return Err(Error::Unsupported(
                    "the kernel has an amplitude, but its `has_amplitude` returns false; override that too"
                        .into(),
                ));
            }
        }
        self.phases(x.coords(), xi.coords(), Side::Sources, &mut phases);
        Ok(TAU * f64::EPSILON * phases.iter().fold(4.0, |largest, phase| phase.abs().max(largest)))
    }

    /// [`Problem::rounding_floor`], or an error if `tolerance` is out of range or under it.
    pub fn check_tolerance(&self, tolerance: f64) -> Result<f64, Error> {
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return Err(Error::option(
                "tolerance",
                tolerance,
                "choose a value above 0 and below 1, such as 1e-6",
            ));
        }
        let floor = self.rounding_floor()?;
        if tolerance < floor { Err(Error::BelowFloor { tolerance, floor }) } else { Ok(floor) }
    }

    /// An error that names the first of these pairs at which the kernel is not finite, if any.
    pub fn require_finite(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        let (mut re, mut im) = (Vec::new(), Vec::new());
        for (_, sources) in xi.chunks(4096) {
            for (_, targets) in x.chunks(16384 / sources.len()) {
                re.resize(targets.len() * sources.len(), 0.0);
                im.resize(re.len(), 0.0);
                let find = |part, values: &[f64]| {
                    let Some(index) = values.iter().position(|value| !value.is_finite()) else {
                        return Ok(());
                    };
                    let x = targets.point(index / sources.len())[..x.dim()].to_vec();
                    let xi = sources.point(index % sources.len())[..xi.dim()].to_vec();
                    let (x, xi) = if self.mirrored { (xi, x) } else { (x, xi) };
                    Err(Error::KernelNotFinite { part, x, xi })
                };
                self.phases(targets, sources, Side::Sources, &mut re);
                find("phase", &re)?;
                if self.has_amplitude() {
                    self.amplitudes(targets, sources, Side::Sources, &mut re, &mut im);
                    find("amplitude", &re).and(find("amplitude", &im))?;
                }
            }
        }
        Ok(())
    }
}

fn negate(values: &mut [f64]) {
    crate::simd::vectorised(
        #[inline(always)]
        || values.iter_mut().for_each(|value| *value = -*value),
    );
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem")
            .field("targets", &self.targets)
            .field("sources", &self.sources)
            .finish_non_exhaustive()
    }
}
