//! Ready-made kernels.

use ibf_trees::Coords;

use crate::detail::{Details, Query};
use crate::kernel::unit_amplitudes;
use crate::{Expansion, Factor, Hoisted, Kernel, Side, Structure, cis};

/// Implements [`Kernel`] by the [`Hoisted`] kernel that an expression in `this` gives. If it has `terms`, its features
/// are their factors.
macro_rules! hoisted_kernel {
    ($name:ty, cost $cost:literal, terms $terms:expr, |$this:pat_param| $hoisted:expr) => {
        impl $name {
            #[inline(always)]
            fn hoisted(self) -> impl Kernel {
                let $this = self;
                $hoisted
            }
        }

        impl Kernel for $name {
            fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
                self.hoisted().phase(x, xi)
            }

            fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
                self.hoisted().phases(x, xi, fastest, out);
            }

            fn amplitudes(&self, _: Coords<'_>, _: Coords<'_>, _: Side, re: &mut [f64], im: &mut [f64]) {
                unit_amplitudes(re, im);
            }

            fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
                self.hoisted().check_dims(targets, sources)
            }

            fn cost(&self) -> f64 {
                $cost
            }

            fn details(&self, _: &Query) -> Details {
                Details::NONE
            }

            fn phase_expansion(&self, _: usize) -> Option<Expansion> {
                $terms
            }

            fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
                self.hoisted().phase_factors(side, points, out);
            }
        }
    };
}

/// `Φ = scale · x·ξ`, in any dimension: a nonuniform Fourier transform.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fourier {
    scale: f64,
}

impl Fourier {
    /// The kernel `exp(2πi · scale · x·ξ)`. The paper's NUFFT has the scale −1.
    pub fn new(scale: f64) -> Self {
        Self { scale }
    }

    fn hoisted<const DIM: usize>(self) -> impl Kernel {
        Hoisted::new(move |x: [f64; DIM]| x.map(|x| self.scale * x), |xi: [f64; DIM]| xi, dot)
    }
}

impl Kernel for Fourier {
    #[inline(always)]
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        x.iter().zip(xi).map(|(x, xi)| self.scale * x * xi).sum()
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        match x.dim() {
            1 => self.hoisted::<1>().phases(x, xi, fastest, out),
            2 => self.hoisted::<2>().phases(x, xi, fastest, out),
            3 => self.hoisted::<3>().phases(x, xi, fastest, out),
            dim => {
                let (rows, columns) = if fastest == Side::Sources { (x, xi) } else { (xi, x) };
                for (row, out) in out.chunks_mut(columns.len().max(1)).enumerate() {
                    out.fill(0.0);
                    for axis in 0..dim {
                        let scaled = self.scale * rows.axis(axis)[row];
                        out.iter_mut()
                            .zip(columns.axis(axis))
                            .for_each(|(sum, value)| *sum += scaled * value);
                    }
                }
            }
        }
    }

    fn amplitudes(&self, _: Coords<'_>, _: Coords<'_>, _: Side, re: &mut [f64], im: &mut [f64]) {
        unit_amplitudes(re, im);
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        if targets == sources { Ok(()) } else { Err("the same number on both sides".into()) }
    }

    fn cost(&self) -> f64 {
        3.0
    }

    fn details(&self, _: &Query) -> Details {
        Details::NONE
    }

    fn structure(&self, dim: usize, _: usize) -> Structure {
        (0..dim).fold(Structure::new(), |structure, axis| {
            structure.phase_product(self.scale, Factor::coordinate(axis), Factor::coordinate(axis))
        })
    }

    fn phase_expansion(&self, dim: usize) -> Option<Expansion> {
        (dim <= 3).then_some(Expansion::sum_of(dim))
    }

    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [[f64; 8]]) {
        match points.dim() {
            1 => self.hoisted::<1>().phase_factors(side, points, out),
            2 => self.hoisted::<2>().phase_factors(side, points, out),
            _ => self.hoisted::<3>().phase_factors(side, points, out),
        }
    }
}

/// The paper's Fourier integral operator in 1D: `Φ = xξ + (2 + sin 2πx) / 8 · |ξ|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fio1d;

hoisted_kernel!(Fio1d, cost 3.0, terms Some(Expansion::sum_of(2)), |_| Hoisted::new(
    #[inline(always)]
    |[x]| [x, (2.0 + cis(x).im) / 8.0],
    |[xi]| [xi, xi.abs()],
    dot,
));

/// The paper's generalised Radon transform in 2D, which integrates over ellipses:
/// `Φ = x·ξ + √(c₁²ξ₁² + c₂²ξ₂²)`, with `c₁ = (2 + sin 2πx₁ sin 2πx₂) / 32` and
/// `c₂ = (2 + cos 2πx₁ cos 2πx₂) / 32`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fio2d;

hoisted_kernel!(Fio2d, cost 14.0, terms Some(Expansion { outer: 2, scaled: false, inner: 2 }), |_| Hoisted::new(
    #[inline(always)]
    |[x1, x2]| {
        let (a, b) = (cis(x1), cis(x2));
        [x1, x2, square((2.0 + a.im * b.im) / 32.0), square((2.0 + a.re * b.re) / 32.0)]
    },
    |[xi1, xi2]| [xi1, xi2, xi1 * xi1, xi2 * xi2],
    |p, q| p[2] * q[2] + p[3] * q[3],
)
.under_root(|p, q, root| p[0] * q[0] + p[1] * q[1] + root));

/// A generalised Radon transform in 3D, which integrates over spheres:
/// `Φ = x·ξ + (3 + sin 2πx₁ sin 2πx₂ sin 2πx₃) / 100 · |ξ|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fio3d;

hoisted_kernel!(Fio3d, cost 5.0, terms Some(Expansion::sum_of(4)), |_| Hoisted::new(
    #[inline(always)]
    |[x1, x2, x3]| [x1, x2, x3, (3.0 + cis(x1).im * cis(x2).im * cis(x3).im) / 100.0],
    |xi: [f64; 3]| [xi[0], xi[1], xi[2], dot(xi, xi).sqrt()],
    dot,
));

/// The hyperbolic Radon transform of a seismic gather: `Φ = f · √(τ² + p²h²)`, with targets
/// `(τ, p)`, the zero-offset time and the slowness, and sources `(f, h)`, the frequency and the offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HyperbolicRadon;

hoisted_kernel!(HyperbolicRadon, cost 14.0, terms Some(Expansion { outer: 0, scaled: true, inner: 2 }), |_| Hoisted::new(
    |[tau, p]| [1.0, tau * tau, p * p],
    |[f, h]| [f, 1.0, h * h],
    |[_, tau2, p2], [.., h2]| tau2 + p2 * h2,
)
.under_root(|_, [f, ..], time| f * time));

/// Radar backprojection onto the plane `z = 0`, for echoes referred to the range of the origin:
/// `Φ = 2f/c · (|p − x| − |p|)`, with targets `(x₁, x₂)` and sources `(p₁, p₂, p₃, f)`, the antenna's
/// position and the frequency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Radar {
    wave_speed: f64,
}

impl Radar {
    /// The kernel for waves of speed `c`. The default is light's, in metres per second.
    pub fn new(wave_speed: f64) -> Self {
        Self { wave_speed }
    }
}

impl Default for Radar {
    fn default() -> Self {
        Self::new(299_792_458.0)
    }
}

hoisted_kernel!(Radar, cost 14.0, terms None, |Self { wave_speed }| {
    let scale = 2.0 / wave_speed;
    Hoisted::new(
        |x: [f64; 2]| x,
        move |[p1, p2, p3, f]| [p1, p2, p3 * p3, (p1 * p1 + p2 * p2 + p3 * p3).sqrt(), scale * f],
        |[x1, x2], [p1, p2, height2, ..]| square(p1 - x1) + square(p2 - x2) + height2,
    )
    .under_root(|_, [.., range, k], distance| k * (distance - range))
});

#[inline(always)]
fn square(value: f64) -> f64 {
    value * value
}

#[inline(always)]
fn dot<const N: usize>(a: [f64; N], b: [f64; N]) -> f64 {
    let mut sum = a[0] * b[0];
    for k in 1..N {
        sum += a[k] * b[k];
    }
    sum
}
