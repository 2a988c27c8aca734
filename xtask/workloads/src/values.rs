//! Kernels that are known by their values: Bessel and Green's functions.

use std::f64::consts::{PI, TAU};

use ibf_kernel::{ByValues, Kernel, Points, c64};

use crate::{Function, Workload, curve, grid, scattered, turn};

/// The length of the curve of [`kite`].
const KITE_LENGTH: f64 = 9.324;

/// All of them, with `points` targets and as many sources.
pub fn kernels(points: usize) -> Vec<Workload> {
    vec![
        hankel(points),
        scattered_hankel(points),
        log_spaced_hankel(points),
        high_order(points),
        helmholtz(points),
        spherical_wave(points),
        touching(points),
    ]
}

fn bessel(name: &str, order: i32, targets: Points, sources: Points) -> Workload {
    compiled(name, move |x, xi| libm::jn(order, x[0] * xi[0]).into(), targets, sources)
}

/// Benchmarks time these kernels, so they are not called through a pointer.
fn compiled(name: &str, kernel: impl Function<c64>, targets: Points, sources: Points) -> Workload {
    Workload::of_entries(name, ByValues::new(kernel), kernel, targets, sources)
}

/// The radii and the wavenumbers of the discrete Hankel transform, with the zeros of J₀ to first order.
fn hankel_points(points: usize) -> (Points, Points) {
    let zero = |number: usize| PI * (number as f64 + 0.75);
    let line =
        |scale: f64| Points::line((0..points).map(|number| zero(number) / scale)).expect("finite points");
    (line(zero(points)), line(1.0))
}

/// `J₀(xξ)`, with as many points as its oscillation needs and no more.
pub fn hankel(points: usize) -> Workload {
    let (radii, wavenumbers) = hankel_points(points);
    bessel("J0", 0, radii, wavenumbers)
}

/// The same on random points.
pub fn scattered_hankel(points: usize) -> Workload {
    let wavenumbers = scattered(points, &[(0.0, PI * points as f64)], 2);
    bessel("J0, scattered", 0, scattered(points, &[(0.0, 1.0)], 1), wavenumbers)
}

/// The same on points that are evenly spaced in their logarithm, over six decades.
pub fn log_spaced_hankel(points: usize) -> Workload {
    let up_to = |last: f64| curve(points, |t| [last * 1e-6f64.powf(1.0 - t)]);
    bessel("J0, log-spaced", 0, up_to(1.0), up_to(points as f64))
}

/// An order so high that a third of the matrix is almost zero.
pub fn high_order(points: usize) -> Workload {
    let order = 200;
    let wavenumbers = grid(&[(0.0, 10.0 * f64::from(order), points)]);
    bessel("J200", order, grid(&[(0.0, 1.0, points)]), wavenumbers)
}

/// A closed curve that is not convex.
pub fn kite(points: usize) -> Points {
    curve(points, |t| [(TAU * t).cos() + 0.65 * (2.0 * TAU * t).cos() - 0.65, 1.5 * (TAU * t).sin()])
}

/// The wavenumber at which [`kite`] has ten points to a wavelength.
pub fn wavenumber(points: usize) -> f64 {
    TAU * points as f64 / (10.0 * KITE_LENGTH)
}

fn distance(x: &[f64], xi: &[f64]) -> f64 {
    x.iter().zip(xi).map(|(x, xi)| (x - xi) * (x - xi)).sum::<f64>().sqrt()
}

/// The Green's function of the Helmholtz equation in the plane, from a closed curve to itself.
pub fn helmholtz(points: usize) -> Workload {
    let k = wavenumber(points);
    let kernel = move |x: &[f64], xi: &[f64]| match k * distance(x, xi) {
        0.0 => c64::new(1.0, -1.5),
        argument => c64::new(libm::j0(argument), libm::y0(argument)),
    };
    compiled("Helmholtz on a curve", kernel, kite(points), kite(points))
}

/// `exp(ikr) / r` on that curve, as a phase and an amplitude.
pub fn spherical_wave(points: usize) -> Workload {
    let k = wavenumber(points);
    let amplitude = |x: &[f64], xi: &[f64]| if x == xi { c64::ZERO } else { distance(x, xi).recip().into() };
    let phase = move |x: &[f64], xi: &[f64]| k / TAU * distance(x, xi);
    let entry = move |x: &[f64], xi: &[f64]| amplitude(x, xi) * turn(phase(x, xi));
    Workload::of_entries(
        "exp(ikr)/r on it",
        phase.with_amplitude(amplitude),
        entry,
        kite(points),
        kite(points),
    )
}

/// The logarithm of the distance between two circles that touch in one place.
pub fn touching(points: usize) -> Workload {
    let circle = |centre: f64| curve(points, |t| [centre + (TAU * t + 0.1).cos(), (TAU * t + 0.1).sin()]);
    compiled("log r, touching", |x, xi| distance(x, xi).ln().into(), circle(0.0), circle(2.0))
}
