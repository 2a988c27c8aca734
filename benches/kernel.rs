//! Direct sums of 4096 × 4096 pairs.

use criterion::Criterion;
use ibf_kernel::{Direct, Operator, gaussian};
use ibf_workloads::standard;

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let g = gaussian(4096, 0);
    for workload in [standard::fio1d(4096), standard::fio2d(64), standard::sar2d(64)] {
        let direct = Direct::with_tolerance(workload.problem, 1e-6).unwrap();
        criterion.bench_function(&workload.name, |b| b.iter(|| direct.apply(&g)));
    }
    criterion.final_summary();
}
