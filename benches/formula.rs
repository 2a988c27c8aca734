//! A tile of radar phases, from a formula and from the built-in kernel.

use criterion::Criterion;
use ibf_formula::Formula;
use ibf_kernel::{Kernel, Side, builtin::Radar};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let text = "2*xi3/c*(sqrt((xi0-x0)^2 + (xi1-x1)^2 + xi2^2) - sqrt(xi0^2 + xi1^2 + xi2^2))";
    let (formula, problem) = (
        Formula::new(text, None, &[("c", 299_792_458.0)]).unwrap(),
        ibf_workloads::standard::sar2d(16).problem,
    );
    let (x, xi, mut out) =
        (problem.targets().coords().slice(0..16), problem.sources().coords(), vec![0.0; 16 * 256]);
    for (name, kernel) in [("formula", &formula as &dyn Kernel), ("built in", &Radar::default())] {
        criterion.bench_function(name, |b| b.iter(|| kernel.phases(x, xi, Side::Sources, &mut out)));
    }
    criterion.final_summary();
}
