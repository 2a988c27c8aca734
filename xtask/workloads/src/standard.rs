//! The benchmark cases. `n` is the number of points per axis.

use std::f64::consts::TAU;

use ibf_kernel::Points;
use ibf_kernel::builtin::{Fio1d, Fio2d, Fio3d, Fourier, HyperbolicRadon, Radar};

use crate::{Workload, dot, grid, scattered};

/// The paper's `X`: `n` points per axis in `[0, 1)`.
pub fn space(n: usize, dim: usize) -> Points {
    grid(&vec![(0.0, (n - 1) as f64 / n as f64, n); dim])
}

/// The paper's `Ω`: `n` integers per axis, from `−n/2` on.
pub fn frequencies(n: usize, dim: usize) -> Points {
    grid(&vec![(-((n / 2) as f64), (n - n / 2 - 1) as f64, n); dim])
}

/// The type 1 nonuniform Fourier transform, from random points in `[0, 1)` to integers.
pub fn nufft(n: usize, dim: usize) -> Workload {
    let sources = scattered(n.pow(dim as u32), &vec![(0.0, 1.0); dim], 1);
    Workload::new(
        &format!("nufft{dim}d"),
        Fourier::new(-1.0),
        |x, xi| -dot(x, xi),
        frequencies(n, dim),
        sources,
    )
}

/// The paper's Fourier integral operator in 1D.
pub fn fio1d(n: usize) -> Workload {
    let phase = |x: &[f64], xi: &[f64]| x[0] * xi[0] + (2.0 + (TAU * x[0]).sin()) / 8.0 * xi[0].abs();
    Workload::new("fio1d", Fio1d, phase, space(n, 1), frequencies(n, 1))
}

/// The phase of the paper's generalised Radon transform in 2D.
pub fn fio2d_phase(x: &[f64], xi: &[f64]) -> f64 {
    let ((s0, c0), (s1, c1)) = ((TAU * x[0]).sin_cos(), (TAU * x[1]).sin_cos());
    dot(x, xi) + (((2.0 + s0 * s1) * xi[0]).powi(2) + ((2.0 + c0 * c1) * xi[1]).powi(2)).sqrt() / 32.0
}

/// The paper's generalised Radon transform in 2D.
pub fn fio2d(n: usize) -> Workload {
    Workload::new("fio2d", Fio2d, fio2d_phase, space(n, 2), frequencies(n, 2))
}

/// The generalised Radon transform in 3D.
pub fn fio3d(n: usize) -> Workload {
    fio3d_between(space(n, 3), frequencies(n, 3))
}

pub(crate) fn fio3d_between(targets: Points, sources: Points) -> Workload {
    let phase = |x: &[f64], xi: &[f64]| {
        dot(x, xi) + (3.0 + x.iter().map(|x| (TAU * x).sin()).product::<f64>()) / 100.0 * dot(xi, xi).sqrt()
    };
    Workload::new("fio3d", Fio3d, phase, targets, sources)
}

/// The hyperbolic Radon transform of a gather of 4 s and 5 km, with τ from 0. The band grows with
/// `n`, and is 30 Hz at 512.
pub fn radon2d(n: usize) -> Workload {
    let phase = |x: &[f64], xi: &[f64]| xi[0] * (x[0].powi(2) + (x[1] * xi[1]).powi(2)).sqrt();
    let sources = grid(&[(0.0, 30.0 * n as f64 / 512.0, n), (0.0, 5.0, n)]);
    Workload::new("radon2d", HyperbolicRadon, phase, grid(&[(0.0, 4.0, n), (0.0, 0.6, n)]), sources)
}

/// The phase of radar backprojection, in metres and hertz.
pub fn radar_phase(x: &[f64], xi: &[f64]) -> f64 {
    let range = |a: f64, b: f64| ((xi[0] - a).powi(2) + (xi[1] - b).powi(2) + xi[2].powi(2)).sqrt();
    2.0 * xi[3] / 299_792_458.0 * (range(x[0], x[1]) - range(0.0, 0.0))
}

/// A simulated X-band radar that flies 4° of a wobbling circle, 10 km from a scene with 20 cm pixels.
pub fn sar2d(n: usize) -> Workload {
    let echo = |index: usize| {
        let (along, band) = ((index / n) as f64 / n as f64, (index % n) as f64 / n as f64);
        let (sin, cos) = (4.0 * along).to_radians().sin_cos();
        [7100.0 * cos, 7100.0 * sin, 7200.0 + 3.0 * (17.0 * along).sin(), 9.29e9 + 0.62e9 * band]
    };
    let sources = Points::from_rows(&(0..n * n).map(echo).collect::<Vec<_>>()).expect("finite points");
    Workload::new(
        "sar2d",
        Radar::default(),
        radar_phase,
        grid(&[(-0.1 * n as f64, 0.1 * n as f64, n); 2]),
        sources,
    )
}
