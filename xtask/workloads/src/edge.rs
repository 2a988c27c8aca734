//! Point sets and phases of the kinds that break transform libraries.

use std::f64::consts::PI;

use ibf_kernel::{Points, c64};

use crate::{Workload, curve, dot, grid, scattered};

/// Every kind that has a correct result, with about `n` points where the size is free.
pub fn workloads(n: usize) -> Vec<Workload> {
    let fourier = |name, targets, sources| Workload::closure(name, dot, targets, sources);
    let unit = |count, dim| scattered(count, &vec![(0.0, 1.0); dim], 1);
    let band =
        |count, dim| scattered(count, &vec![if dim == 1 { (-100.0, 100.0) } else { (-4.0, 4.0) }; dim], 2);
    let around = |values: Vec<f64>| line(values.iter().flat_map(|v| [v.next_down(), *v, v.next_up()]));
    let edges = |scale: f64| around((0..=512).map(|k| scale * f64::from(k - 256) / 256.0).collect());
    let nodes =
        |scale: f64| {
            line((0..64 * 12).map(|k| {
                scale * (f64::from(k / 12) + 0.5 + 0.5 * (PI * f64::from(k % 12) / 11.0).cos()) / 64.0
            }))
        };
    let clusters = |far: f64| {
        line(
            (0..n)
                .map(|k| if k < 3 { far * k as f64 } else { (k % 4) as f64 * 7.0 + 0.3 * (k as f64).sin() }),
        )
    };
    let disc = curve(n, |t| [t.sqrt() * 0.999 * (9973.0 * t).cos(), t.sqrt() * 0.999 * (9973.0 * t).sin()]);
    let dome = |x: &[f64], xi: &[f64]| dot(x, xi) + 0.05 * xi[0] * (1.0 - dot(x, x)).sqrt();
    vec![
        fourier("on box edges", edges(1.0), edges(64.0)),
        fourier("on Chebyshev nodes", nodes(1.0), nodes(64.0)),
        fourier("no targets", unit(0, 1), band(n, 1)),
        fourier("no sources", unit(n, 2), band(0, 2)),
        fourier("one target", unit(1, 1), band(n, 1)),
        fourier("one source", unit(n, 2), band(1, 2)),
        fourier("two points", unit(2, 3), band(2, 3)),
        fourier("equal targets", line(vec![0.3; n]), band(n, 1)),
        fourier("all points equal", curve(n, |_| [0.3, -2.0]), curve(n, |_| [7.0, 0.1])),
        fourier("duplicates", unit(n, 1), line((0..n + 1000).map(|k| k.saturating_sub(1000) as f64 * 0.1))),
        fourier("on a line", curve(n, |t| [t, 1.0 - 2.0 * t]), curve(n, |t| [30.0 * t, 40.0 * t])),
        fourier("on a plane", scattered(n, &[(0.0, 1.0), (0.5, 0.5), (0.0, 1.0)], 3), band(n, 3)),
        fourier("a flat grid axis", grid(&[(2.0, 2.0, 3), (0.0, 1.0, n / 3)]), band(n, 2)),
        fourier("7 by 127", unit(7, 1), band(127, 1)),
        fourier(
            "33 by 65, reversed",
            grid(&[(1.0, 0.0, 33), (0.0, 1.0, 65)]),
            grid(&[(-4.0, 4.0, 65), (3.0, -3.0, 33)]),
        ),
        fourier("many targets", unit(8 * n, 1), band(100, 1)),
        fourier("many sources", unit(100, 1), band(8 * n, 1)),
        fourier("nanometres", scattered(n, &[(-1e-9, 1e-9)], 4), scattered(n, &[(-1e11, 1e11)], 5)),
        fourier("gigahertz", scattered(n, &[(-1e9, 1e9); 2], 4), scattered(n, &[(-2e-9, 2e-9); 2], 5)),
        fourier("a large offset", scattered(n, &[(5e4, 5e4 + 1.0)], 6), band(n, 1)),
        fourier("clusters and outliers", clusters(3e3), clusters(-1e2)),
        fourier("more cycles than points", unit(n / 2, 1), scattered(n / 2, &[(0.0, 1e7)], 7)),
        Workload::closure(
            "noise",
            |x, xi| {
                ((x[0].to_bits() ^ xi[0].to_bits().rotate_left(7)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40)
                    as f64
                    / 1e6
            },
            unit(n / 2, 1),
            band(n / 2, 1),
        ),
        Workload::closure("undefined outside a disc", dome, disc, band(n, 2)),
        Workload::with_amplitude("zero amplitude", dot, |_, _| c64::ZERO, unit(n, 1), band(n, 1)),
        Workload::with_amplitude(
            "huge amplitude",
            dot,
            |x, _| c64::new(1e120, 1e120 * x[0]),
            unit(n, 1),
            band(n, 1),
        ),
        Workload::with_amplitude(
            "tiny amplitude",
            dot,
            |_, xi| c64::new(1e-120, 1e-122 * xi[0]),
            unit(n, 1),
            band(n, 1),
        ),
    ]
}

fn line(values: impl IntoIterator<Item = f64>) -> Points {
    Points::line(values).expect("finite points")
}
