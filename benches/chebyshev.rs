//! Making bases, and their Lagrange matrices.

use criterion::Criterion;
use ibf_chebyshev::Basis;

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let (basis, points) =
        (Basis::extrema(20).unwrap(), (0..1000).map(|k| f64::from(k).sin()).collect::<Vec<_>>());
    criterion.bench_function("band-limited basis of 24 nodes", |b| b.iter(|| Basis::band_limited(24, 1e-8)));
    criterion.bench_function("matrix of 1000 × 20", |b| b.iter(|| basis.matrix(&points)));
    criterion.final_summary();
}
