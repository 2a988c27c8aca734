use std::any::Any;
use std::sync::{Arc, OnceLock};

use ibf_trees::{Bounds, Coords, Points};

use crate::detail::{Detail, Details, Query};
use crate::{AmplitudeForm, Error, Expansion, Kernel, PerSide, Side, Split, Structure, cis_in_place};

/// A kernel with its targets `x` and sources `ξ`: the matrix that an operator stands for. Clones
/// share everything.
#[derive(Clone)]
pub struct Problem {
    pub(crate) kernel: Arc<dyn Kernel>,
    points: PerSide<Points>,
    /// The side that the kernel takes as its `x`. In an adjoint it is the sources, and values are conjugated.
    pub(crate) kernel_targets: Side,
    /// The extreme points, once they have been sought.
    pub(crate) extremes: PerSide<Arc<OnceLock<Vec<u32>>>>,
    /// Set once the kernel has passed [`Kernel::audit`].
    pub(crate) audited: Arc<OnceLock<()>>,
}

impl Problem {
    /// The matrix with a row for each of `targets` and a column for each of `sources`.
    pub fn new(kernel: impl Kernel, targets: Points, sources: Points) -> Result<Self, Error> {
        let wrong = |needs| Error::Dimensions { targets: targets.dim(), sources: sources.dim(), needs };
        kernel.check_dims(targets.dim(), sources.dim()).map_err(wrong)?;
        let declared = kernel.structure(targets.dim(), sources.dim());
        if declared.dim(Side::Targets) > targets.dim() || declared.dim(Side::Sources) > sources.dim() {
            let (x, xi) = (declared.dim(Side::Targets), declared.dim(Side::Sources));
            return Err(wrong(format!("at least {x} and {xi} for its structure")));
        }
        Ok(Self {
            kernel: Arc::new(kernel),
            points: PerSide { targets, sources },
            kernel_targets: Side::Targets,
            extremes: PerSide::default(),
            audited: Arc::default(),
        })
    }

    /// The points `x`.
    pub fn targets(&self) -> &Points {
        &self.points.targets
    }

    /// The points `ξ`.
    pub fn sources(&self) -> &Points {
        &self.points.sources
    }

    /// The points of one side.
    pub fn points(&self, side: Side) -> &Points {
        &self.points[side]
    }

    /// The number of points on each side.
    #[doc(hidden)]
    pub fn shape(&self) -> PerSide<usize> {
        PerSide::from_fn(|side| self.points[side].len())
    }

    /// The number of entries of the matrix.
    #[doc(hidden)]
    pub fn pairs(&self) -> f64 {
        self.shape().pairs()
    }

    /// The memory of the points, and of two vectors on each side.
    pub fn bytes_of_points(&self) -> f64 {
        let per_point = |side| 2 * size_of::<faer::c64>() + size_of::<f64>() * self.points(side).dim();
        Side::BOTH.into_iter().map(|side| self.points(side).len() as f64 * per_point(side) as f64).sum()
    }

    /// The conjugate transpose, whose targets are these sources. With it, what holds for one side
    /// need not be written again for the other.
    #[must_use]
    pub fn adjoint(&self) -> Self {
        Self {
            kernel: self.kernel.clone(),
            points: self.points.clone().seen_from(Side::Sources),
            kernel_targets: self.kernel_targets.other(),
            extremes: self.extremes.clone().seen_from(Side::Sources),
            audited: self.audited.clone(),
        }
    }

    /// This problem or its adjoint, whichever has the points of `side` as its targets.
    #[doc(hidden)]
    #[must_use]
    pub fn seen_from(&self, side: Side) -> Self {
        if side == Side::Targets { self.clone() } else { self.adjoint() }
    }

    /// The part of the matrix at `indices` on one side.
    ///
    /// # Panics
    /// If an index is out of range.
    #[must_use]
    pub fn select(&self, side: Side, indices: &[u32]) -> Self {
        self.with_points(side, self.points[side].select(indices))
    }

    /// The same kernel with other `points` on one side, which have as many coordinates.
    #[doc(hidden)]
    #[must_use]
    pub fn with_points(&self, side: Side, points: Points) -> Self {
        let mut other = self.clone();
        other.points[side] = points;
        other.extremes[side] = Arc::default();
        other
    }

    /// The same points with another `kernel`, which takes as many coordinates.
    #[doc(hidden)]
    #[must_use]
    pub fn with_kernel(&self, kernel: Arc<dyn Kernel>) -> Self {
        Self { kernel, audited: Arc::default(), ..self.clone() }
    }

    /// The same for a `kernel` that may need more coordinates than there are. What is known of the points is kept.
    #[doc(hidden)]
    pub fn with_other_kernel(&self, kernel: impl Kernel) -> Result<Self, Error> {
        let new = Self::new(kernel, self.targets().clone(), self.sources().clone())?;
        Ok(Self { extremes: self.extremes.clone(), ..new })
    }

    /// The same with other values for some of the kernel's named `constants`.
    #[doc(hidden)]
    pub fn with_constants(&self, constants: &[(&str, f64)]) -> Result<Self, Error> {
        Ok(self.with_kernel(self.kernel.replace_constants(constants)?))
    }

    /// [`Problem::select`] on both sides. A grid that is taken whole stays a grid.
    #[doc(hidden)]
    #[must_use]
    pub fn part(&self, indices: &PerSide<Vec<u32>>) -> Self {
        Side::BOTH.into_iter().fold(self.clone(), |part, side| {
            let is_whole = indices[side].iter().copied().eq(0..self.points[side].len() as u32);
            if is_whole { part } else { part.select(side, &indices[side]) }
        })
    }

    /// The kernel, if it is a `K` and the sides are not swapped.
    #[doc(hidden)]
    pub fn kernel_as<K: Kernel>(&self) -> Option<&K> {
        (&*self.kernel as &dyn Any).downcast_ref().filter(|_| !self.is_mirrored())
    }

    /// The kernel, whose sides must not have changed places.
    #[doc(hidden)]
    pub fn shared_kernel(&self) -> Arc<dyn Kernel> {
        self.kernel.clone()
    }

    /// See [`Kernel::has_phase`].
    pub fn has_phase(&self) -> bool {
        self.kernel.has_phase()
    }

    /// See [`Kernel::has_amplitude`].
    pub fn has_amplitude(&self) -> bool {
        self.kernel.has_amplitude()
    }

    /// See [`Kernel::is_surely_pure`].
    #[doc(hidden)]
    pub fn is_surely_pure(&self) -> bool {
        self.kernel.is_surely_pure()
    }

    /// See [`Kernel::cost`].
    pub fn cost(&self) -> f64 {
        let cost = self.kernel.cost();
        if cost >= 0.0 { cost.min(1e9) } else { 0.0 }
    }

    /// [`Kernel::phases`], at any points with the right numbers of coordinates. A phase that is not finite
    /// becomes 0 where the amplitude is 0.
    pub fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.unmasked_phases(x, xi, fastest, out);
        if self.has_amplitude() && !crate::simd::all_finite(out) {
            let (mut re, mut im) = (vec![0.0; out.len()], vec![0.0; out.len()]);
            self.amplitudes(x, xi, fastest, &mut re, &mut im);
            for (phase, amplitude) in out.iter_mut().zip(re.into_iter().zip(im)) {
                if amplitude == (0.0, 0.0) && !phase.is_finite() {
                    *phase = 0.0;
                }
            }
        }
    }

    /// The same, whatever the amplitude.
    #[doc(hidden)]
    pub fn unmasked_phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        if self.is_mirrored() {
            self.kernel.phases(xi, x, fastest.other(), out);
            negate(out);
        } else {
            self.kernel.phases(x, xi, fastest, out);
        }
    }

    /// [`Kernel::structure`], with the sides as this problem has them.
    #[doc(hidden)]
    pub fn structure(&self) -> Structure {
        let dims = self.points.each_ref().map(Points::dim).seen_from(self.kernel_targets);
        let mut structure = self.kernel.structure(dims.targets, dims.sources);
        if !self.has_phase() {
            structure.phase = Some(Vec::new());
        }
        if self.is_mirrored() { structure.adjoint() } else { structure }
    }

    /// [`Kernel::split`], on the same points.
    #[doc(hidden)]
    pub fn split(&self) -> Option<Split<Self>> {
        let Split { one_sided, rest } = self.kernel.split()?;
        Some(Split { one_sided: self.with_kernel(one_sided), rest: self.with_kernel(rest) })
    }

    /// [`Kernel::rounding_noise`] at all its pairs.
    #[doc(hidden)]
    pub fn rounding_noise(&self) -> Option<f64> {
        let points = self.points.each_ref().map(Points::coords).seen_from(self.kernel_targets);
        self.kernel.rounding_noise(points.targets, points.sources)
    }

    /// The terms of the phase, if the kernel knows them, and the sign that their sum has here.
    #[doc(hidden)]
    pub fn expansion(&self) -> Option<(Expansion, f64)> {
        let terms = self.kernel.phase_expansion(self.points[self.kernel_targets].dim())?;
        Some((terms, if self.is_mirrored() { -1.0 } else { 1.0 }))
    }

    /// [`Kernel::phase_factors`], with the sides as this problem has them.
    #[doc(hidden)]
    pub fn factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        self.kernel.phase_factors(if self.is_mirrored() { side.other() } else { side }, points, out);
    }

    /// [`Kernel::amplitudes`], at any points with the right numbers of coordinates.
    pub fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        if self.is_mirrored() {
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
        if !self.has_phase() {
            return self.amplitudes(x, xi, fastest, re, im);
        }
        self.phases(x, xi, fastest, re);
        cis_in_place(re, im, accuracy);
        self.scale_by_amplitudes(x, xi, fastest, (re, im), scratch);
    }

    /// The root mean square of the amplitude over these pairs.
    #[doc(hidden)]
    pub fn typical_amplitude(&self, x: Coords<'_>, xi: Coords<'_>) -> f64 {
        if !self.has_amplitude() {
            return 1.0;
        }
        let pairs = x.len() * xi.len();
        let mut parts = vec![0.0; 2 * pairs];
        let (re, im) = parts.split_at_mut(pairs);
        self.amplitudes(x, xi, Side::Sources, re, im);
        faer::ColRef::from_slice(&parts).norm_l2() / (pairs.max(1) as f64).sqrt()
    }

    /// [`Kernel::amplitude_form`], with the sides as this problem has them.
    #[doc(hidden)]
    pub fn amplitude_form(&self) -> AmplitudeForm {
        let form = self.kernel.amplitude_form();
        AmplitudeForm { ignores: form.ignores.seen_from(self.kernel_targets), ..form }
    }

    /// [`Kernel::amplitude_bound`], with the sides as this problem has them.
    pub(crate) fn amplitude_bound(&self, region: PerSide<&Bounds>) -> Option<f64> {
        self.kernel.amplitude_bound(region.seen_from(self.kernel_targets))
    }

    /// [`Kernel::details`], with the sides as this problem has them.
    pub(crate) fn details(&self, query: Query) -> Details {
        let side = self.kernel_targets;
        let details = self.kernel.details(&Query { region: query.region.seen_from(side), ..query });
        let turned = |detail: Detail| Detail {
            region: detail.region.seen_from(side),
            peaks: detail.peaks.into_iter().map(|peak| peak.seen_from(side)).collect(),
        };
        Details { found: details.found.into_iter().map(turned).collect(), ..details }
    }

    fn is_mirrored(&self) -> bool {
        self.kernel_targets == Side::Sources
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
            .field("targets", self.targets())
            .field("sources", self.sources())
            .finish_non_exhaustive()
    }
}
