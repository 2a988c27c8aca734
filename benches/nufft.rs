//! Planning and applying non-uniform FFTs: a long spectrum, and radial sampling in two and three dimensions.

use criterion::Criterion;
use ibf_nufft::{Options, Plan, c64};

/// Points on spokes through the origin, each of `len` samples, with directions that wander over the sphere.
fn spokes(dim: usize, count: usize, len: usize) -> Vec<Vec<f64>> {
    let mut axes = vec![Vec::new(); dim];
    for spoke in 0..count {
        let direction: Vec<f64> =
            (0..dim).map(|axis| (((spoke * dim + axis + 1) as f64).powi(2)).sin()).collect();
        let size = direction.iter().map(|part| part * part).sum::<f64>().sqrt();
        for (axis, part) in axes.iter_mut().zip(direction) {
            axis.extend((0..len).map(|sample| (sample as f64 / len as f64 - 0.5) * part / size));
        }
    }
    axes
}

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let cases = [
        ("a million modes at 1e-8", vec![1_000_000], spokes(1, 1, 100_000), 1e-8),
        ("402 spokes on 256² at 1e-4", vec![256; 2], spokes(2, 402, 512), 1e-4),
        ("8000 spokes on 96³ at 1e-4", vec![96; 3], spokes(3, 8000, 128), 1e-4),
    ];
    for (name, modes, points, tolerance) in cases {
        let positions: Vec<&[f64]> = points.iter().map(Vec::as_slice).collect();
        let make = || Plan::type1(&modes, &positions, &Options::new(tolerance)).unwrap();
        let plan = make();
        let input = vec![c64::ONE; plan.ncols()];
        let mut image = vec![c64::ZERO; plan.nrows()];
        let mut back = input.clone();
        criterion.bench_function(&format!("plan {name}"), |b| b.iter(make));
        criterion.bench_function(&format!("apply {name}"), |b| b.iter(|| plan.apply(&input, &mut image)));
        criterion.bench_function(&format!("adjoint {name}"), |b| b.iter(|| plan.adjoint(&image, &mut back)));
    }
    criterion.final_summary();
}
