//! Building and applying both stored forms, on 4096 points.

use criterion::Criterion;
use ibf::{Ibf, Operator, Options};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let (problem, g) = (ibf_workloads::standard::fio1d(4096).problem, ibf_kernel::gaussian(4096, 0));
    for (name, options) in
        [("order 10", Options::order(10, 1e-6)), ("tolerance 1e-5", Options::tolerance(1e-5))]
    {
        let ibf = Ibf::build(&problem, &options).unwrap();
        criterion.bench_function(&format!("build, {name}"), |b| b.iter(|| Ibf::build(&problem, &options)));
        criterion.bench_function(&format!("apply, {name}"), |b| b.iter(|| ibf.apply(&g)));
    }
    criterion.final_summary();
}
