//! Sorting 100,000 points into trees.

use criterion::Criterion;
use ibf_trees::{Bounds, ClusterTree, DyadicTree};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let points = ibf_workloads::scattered(100_000, &[(0.0, 1.0); 2], 0);
    let root = Bounds::of(points.coords());
    criterion.bench_function("dyadic tree", |b| {
        b.iter(|| DyadicTree::new(points.coords(), &root, &[0, 1].repeat(6)))
    });
    criterion.bench_function("cluster tree", |b| {
        b.iter(|| ClusterTree::new(points.coords(), &[1.0; 2]).map(|mut tree| (0..12).all(|_| tree.deepen())))
    });
    criterion.final_summary();
}
