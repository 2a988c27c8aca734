//! What a kernel knows of itself as an identity, so that no method has to guess it from samples.

use std::fmt;
use std::sync::Arc;

use faer::c64;
use ibf_trees::{Coords, MAX_DIM};

use crate::waves::Waves;
use crate::{PerSide, Side};

/// Facts about a kernel that hold at every pair of points. A formula finds its own, and any other kernel can declare
/// them in [`Kernel::structure`](crate::Kernel::structure).
///
/// Where they show a Fourier transform or a convolution, a build takes about as long as an apply, and its error is a
/// computed bound. A declaration is compared with the kernel on a few dozen pairs only, so it must be true.
///
/// ```
/// use ibf_kernel::{Factor, Kernel, Side, Structure};
///
/// struct Chirp;
///
/// impl Kernel for Chirp {
///     fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
///         3.0 * x[0] * xi[0].ln() + x[0] * x[0]
///     }
///
///     fn structure(&self, _targets: usize, _sources: usize) -> Structure {
///         let logarithm = Factor::new(|xi| xi[0].ln());
///         Structure::new().phase_product(3.0, Factor::coordinate(0), logarithm).phase_terms_of(Side::Targets)
///     }
/// }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
#[non_exhaustive]
pub struct Structure {
    /// The products in the phase, if it has nothing else but terms of one side.
    #[doc(hidden)]
    pub phase: Option<Vec<Product>>,
    /// Whether it has such terms. A constant counts as one of the sources.
    #[doc(hidden)]
    pub has_terms: PerSide<bool>,
    /// The products whose sum is the amplitude.
    #[doc(hidden)]
    pub amplitude: Option<Vec<Product>>,
    /// The amplitude, if it is such a sum but for some special functions.
    #[doc(hidden)]
    pub waves: Option<Waves>,
    #[doc(hidden)]
    pub cuts: PerSide<Vec<Factor>>,
    /// If the kernel reads the points only through a few sums of multiples of their coordinates, those multiples.
    #[doc(hidden)]
    pub linear_forms: Option<Vec<PerSide<[f64; MAX_DIM]>>>,
    /// Whether it is known to have no jump, and no edge as `max` makes.
    #[doc(hidden)]
    pub is_smooth: bool,
    /// For each coordinate, whether the phase is linear in it, apart from terms of one side.
    #[doc(hidden)]
    pub is_linear: PerSide<[bool; MAX_DIM]>,
    /// For each coordinate, whether it only scales terms of the kernel, as a normal or a weight does; if that is known.
    #[doc(hidden)]
    pub only_scales: Option<PerSide<[bool; MAX_DIM]>>,
}

/// `scale · p(x) · q(ξ)`. In a phase the scale is real.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Product {
    pub scale: c64,
    pub factors: PerSide<Factor>,
}

impl Structure {
    /// One that claims nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// The phase is a sum of products, and `scale · p(x) · q(ξ)` is one of them.
    pub fn phase_product(mut self, scale: f64, p: Factor, q: Factor) -> Self {
        let factors = PerSide { targets: p, sources: q };
        self.phase.get_or_insert_default().push(Product { scale: scale.into(), factors });
        self
    }

    /// Beside its products, the phase has terms that depend on `side` alone, or a constant.
    pub fn phase_terms_of(mut self, side: Side) -> Self {
        self.has_terms[side] = true;
        self
    }

    /// The amplitude is a sum of products, and `scale · u(x) · v(ξ)` is one of them.
    pub fn amplitude_product(mut self, scale: impl Into<c64>, u: Factor, v: Factor) -> Self {
        let factors = PerSide { targets: u, sources: v };
        self.amplitude.get_or_insert_default().push(Product { scale: scale.into(), factors });
        self
    }

    /// The phase may need fewer products where `switch`, a function of `side`, is positive, and again where it is not.
    /// For `abs(ξ)` that function is ξ. This is only a hint.
    pub fn cut(mut self, side: Side, switch: Factor) -> Self {
        self.cuts[side].push(switch);
        self
    }

    /// The kernel depends on `x − ξ` alone.
    pub fn convolution(self) -> Self {
        let difference = |axis: usize| {
            let only = |sign: f64| std::array::from_fn(|other| if other == axis { sign } else { 0.0 });
            PerSide { targets: only(1.0), sources: only(-1.0) }
        };
        Self { linear_forms: Some((0..MAX_DIM).map(difference).collect()), ..self }
    }

    /// The phase is linear in this `coordinate` of `side`, as it is in a frequency, apart from terms of one side.
    pub fn linear_in(mut self, side: Side, coordinate: usize) -> Self {
        self.is_linear[side].iter_mut().skip(coordinate).take(1).for_each(|is_linear| *is_linear = true);
        self
    }

    /// That of the conjugate transpose.
    pub(crate) fn adjoint(self) -> Self {
        let swapped = |products: Option<Vec<Product>>, change: fn(c64) -> c64| {
            let swap = |Product { scale, factors }| Product {
                scale: change(scale),
                factors: factors.seen_from(Side::Sources),
            };
            products.map(|products| products.into_iter().map(swap).collect())
        };
        let swap_forms =
            |forms: Vec<PerSide<_>>| forms.into_iter().map(|form| form.seen_from(Side::Sources)).collect();
        Self {
            phase: swapped(self.phase, |scale| -scale),
            has_terms: self.has_terms.seen_from(Side::Sources),
            amplitude: swapped(self.amplitude, |scale| scale.conj()),
            waves: self.waves.map(Waves::adjoint),
            cuts: self.cuts.seen_from(Side::Sources),
            linear_forms: self.linear_forms.map(swap_forms),
            only_scales: self.only_scales.map(|sides| sides.seen_from(Side::Sources)),
            is_smooth: self.is_smooth,
            is_linear: self.is_linear.seen_from(Side::Sources),
        }
    }

    /// The fewest coordinates that its factors need on `side`.
    pub(crate) fn dim(&self, side: Side) -> usize {
        let products = self.phase.iter().chain(&self.amplitude).flatten();
        let factors = products.map(|product| &product.factors[side]).chain(&self.cuts[side]);
        factors.filter_map(Factor::as_coordinate).map(|axis| axis.saturating_add(1)).max().unwrap_or(0)
    }
}

/// A real function of the points of one side, in a [`Structure`].
#[derive(Clone)]
pub struct Factor(Function);

#[derive(Clone)]
enum Function {
    One,
    Coordinate(usize),
    Computed { reads: [bool; MAX_DIM], fill: Arc<Fill> },
}

type Fill = dyn Fn(Coords<'_>, &mut [f64]) + Send + Sync;

// It is pure, so a panic can leave nothing half changed. `Formula`, which holds some, promises these traits.
impl std::panic::UnwindSafe for Factor {}
impl std::panic::RefUnwindSafe for Factor {}

impl Factor {
    /// The constant 1.
    pub const ONE: Self = Self(Function::One);

    /// The coordinate with this number.
    pub fn coordinate(axis: usize) -> Self {
        Self(Function::Coordinate(axis))
    }

    /// Any pure `function` of the coordinates of a point.
    pub fn new(function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self::computed([true; MAX_DIM], move |points, values| {
            for (index, value) in values.iter_mut().enumerate() {
                *value = function(&points.point(index)[..points.dim()]);
            }
        })
    }
}

#[doc(hidden)]
impl Factor {
    /// One that `reads` only some coordinates, and whose values at many points `fill` writes.
    pub fn computed(
        reads: [bool; MAX_DIM],
        fill: impl Fn(Coords<'_>, &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self(Function::Computed { reads, fill: Arc::new(fill) })
    }

    pub fn is_one(&self) -> bool {
        matches!(self.0, Function::One)
    }

    pub fn as_coordinate(&self) -> Option<usize> {
        if let Function::Coordinate(axis) = self.0 { Some(axis) } else { None }
    }

    pub fn reads(&self, axis: usize) -> bool {
        match &self.0 {
            Function::One => false,
            Function::Coordinate(own) => *own == axis,
            Function::Computed { reads, .. } => reads[axis],
        }
    }

    /// Its values at `points`. They are written to `scratch`, unless they are a coordinate.
    pub fn values<'a>(&self, points: Coords<'a>, scratch: &'a mut Vec<f64>) -> &'a [f64] {
        if let Function::Coordinate(axis) = self.0 {
            return points.axis(axis);
        }
        scratch.clear();
        scratch.resize(points.len(), 1.0);
        if let Function::Computed { fill, .. } = &self.0 {
            fill(points, scratch);
        }
        scratch
    }
}

impl fmt::Debug for Factor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Function::One => f.write_str("1"),
            Function::Coordinate(axis) => write!(f, "coordinate {axis}"),
            Function::Computed { .. } => f.write_str("a function"),
        }
    }
}

/// A kernel as the product of two.
#[doc(hidden)]
pub struct Split<K> {
    /// Its factors, and the terms of its phase, that depend on one side alone.
    pub one_sided: K,
    pub rest: K,
}
