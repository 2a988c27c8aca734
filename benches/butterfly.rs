//! Planning and applying the matrix-free butterfly, on 65,536 points.

use criterion::Criterion;
use ibf_butterfly::{MatrixFree, Planner};
use ibf_kernel::{Operator, gaussian};
use ibf_workloads::standard;

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let (planner, g) = (Planner::new(1e-5), gaussian(65_536, 0));
    for workload in [standard::fio1d(65_536), standard::fio2d(256)] {
        let operator = MatrixFree::new(planner.schedule(&workload.problem).unwrap());
        criterion.bench_function(&format!("plan {}", workload.name), |b| {
            b.iter(|| planner.schedule(&workload.problem))
        });
        criterion.bench_function(&format!("apply {}", workload.name), |b| b.iter(|| operator.apply(&g)));
    }
    criterion.final_summary();
}
