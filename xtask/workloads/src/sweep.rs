//! The kernels on which every tolerance must hold.

use std::f64::consts::TAU;

use ibf_kernel::{Kernel, c64};

use crate::standard::{fio1d, fio2d, fio3d_between, frequencies, nufft, radon2d, sar2d, space};
use crate::{Workload, curve, dot, grid, scattered};

/// Every kernel, with about `points` targets and as many sources, or a few times that in 3D.
pub fn kernels(points: usize) -> Vec<Workload> {
    let side = points.isqrt();
    // A quarter of the band keeps the rounding floor low enough for the tightest tolerances.
    let band = points as f64 / 16.0;
    let line = || (scattered(points, &[(-1.0, 1.0)], 2), scattered(points, &[(-band, band)], 3));
    let on_line = |name, phase: fn(&[f64], &[f64]) -> f64| Workload::closure(name, phase, line().0, line().1);
    vec![
        nufft(points, 1),
        fio1d(points),
        fio2d(side),
        radon2d(side),
        radar(side),
        Workload::closure(
            "chirp",
            |x, xi| 40.0 * (x[0] - xi[0]).powi(2) + 9.0 * (x[0] * xi[0]).powi(2),
            line().0,
            grid(&[(-1.0, 1.0, points)]),
        ),
        distance(
            "separated sets",
            side as f64 / 4.0,
            scattered(points, &[(0.0, 1.0); 2], 4),
            scattered(points, &[(2.0, 3.0), (0.3, 1.3)], 5),
        ),
        curves(points),
        on_line("kink in x", |x, xi| x[0] * xi[0] + 0.3 * (x[0] - 0.37).abs() * xi[0]),
        on_line("kink in xi", |x, xi| x[0] * xi[0] + 0.3 * x[0].sin() * (xi[0] - 12.3).abs()),
        on_line("kink in both", |x, xi| x[0] * xi[0] + 0.3 * (x[0] - 0.37).abs() * (xi[0] - 12.3).abs()),
        Workload::with_amplitude(
            "amplitude with zeros",
            dot,
            |x, xi| c64::new((TAU * x[0]).sin(), x[0] * (xi[0] / 50.0).sin()),
            space(points, 1),
            frequencies(points / 4, 1),
        ),
        Workload::closure(
            "oversampled 3d",
            |x, xi| dot(x, xi) + 0.1 * (1.0 + x[0] * x[1] + x[2]) * dot(xi, xi).sqrt(),
            space(cube(2 * points), 3),
            scattered(points, &[(-2.0, 2.0); 3], 6),
        ),
        // At these sizes a band as wide as the grid would be summed directly, for tight tolerances.
        fio3d_between(space(cube(2 * points), 3), scattered(points, &[(-2.0, 2.0); 3], 7)),
    ]
}

/// [`sar2d`] without its difference of two ranges, whose rounding would hide errors under 1e-9.
fn radar(side: usize) -> Workload {
    let phase = |x: &[f64], xi: &[f64]| {
        let (origin, change) = (dot(&xi[..3], &xi[..3]), dot(x, x) - 2.0 * dot(x, xi));
        2.0 * xi[3] / 299_792_458.0 * change / ((origin + change).sqrt() + origin.sqrt())
    };
    let problem = sar2d(side).problem;
    Workload::closure("radar", phase, problem.targets().clone(), problem.sources().clone())
}

/// Waves between two curves in the plane, about eight points to a wavelength.
pub fn curves(points: usize) -> Workload {
    let near = curve(points, |t| [t, 0.2 * (3.0 * t).sin()]);
    distance("two curves", points as f64 / 8.0, near, curve(points, |t| [t + 0.1, 1.5 + 0.5 * t * (1.0 - t)]))
}

/// The kernel `exp(2πi k r) / r` of the distance `r`.
fn distance(name: &str, k: f64, targets: ibf_kernel::Points, sources: ibf_kernel::Points) -> Workload {
    let r = |x: &[f64], y: &[f64]| ((x[0] - y[0]).powi(2) + (x[1] - y[1]).powi(2)).sqrt();
    // Benchmarks time it, so it is not called through a pointer.
    let kernel =
        (move |x: &[f64], y: &[f64]| k * r(x, y)).with_amplitude(move |x: &[f64], y: &[f64]| 1.0 / r(x, y));
    Workload::of_entries(name, kernel, move |x, y| crate::turn(k * r(x, y)) / r(x, y), targets, sources)
}

fn cube(points: usize) -> usize {
    (points as f64).cbrt().round() as usize
}
