//! Building and applying the multiscale factorization, on 64 × 64 points.

use criterion::Criterion;
use mibf::{Coronas, Mibf, Operator, Options};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let (problem, g) = (ibf_workloads::standard::fio2d(64).problem, ibf_kernel::gaussian(4096, 0));
    let build = || Mibf::build(&problem, &Coronas::new(), &Options::order(6, 1e-4)).unwrap();
    let mibf = build();
    criterion.bench_function("build", |b| b.iter(build));
    criterion.bench_function("apply", |b| b.iter(|| mibf.apply(&g)));
    criterion.final_summary();
}
