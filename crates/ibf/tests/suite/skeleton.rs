//! The form that is built from a tolerance.

use ibf::{Ibf, Options};
use ibf_sparse_factor::Precision;
use ibf_workloads::{adjoint_defect, standard, sweep};

#[test]
fn under_half_the_size_of_the_papers_form() {
    for (workload, tolerance, most) in
        [(standard::nufft(4096, 1), 1e-7, 380), (standard::fio1d(4096), 1e-5, 300)]
    {
        let ibf = Ibf::build(&workload.problem, &Options::tolerance(tolerance)).unwrap();
        assert!(workload.error(&ibf) <= tolerance && adjoint_defect(&ibf) < 1e-14);
        assert!(ibf.entries() <= most * 4096, "{}: {}", workload.name, ibf.entries() / 4096);
        let precision = if tolerance > 1e-6 { Precision::Single } else { Precision::Double };
        assert!(
            ibf.factors().terms()[0].product().factors().iter().all(|factor| factor.precision() == precision)
        );
    }
}

#[test]
fn every_kernel_meets_its_tolerance_and_is_no_larger_than_dense() {
    for workload in sweep::kernels(1024) {
        for tolerance in [1e-3, 1e-8] {
            let ibf = Ibf::build(&workload.problem, &Options::tolerance(tolerance)).unwrap();
            assert!(
                workload.error(&ibf) <= tolerance && ibf.accuracy().unwrap().error <= tolerance,
                "{}",
                workload.name
            );
            assert!(ibf.entries() <= workload.problem.targets().len() * workload.problem.sources().len());
        }
    }
}

#[test]
fn between_two_curves_the_ranks_are_those_of_a_line() {
    let largest_rank = |ibf: &Ibf| {
        let factors = ibf.factors().terms().iter().flat_map(|term| &term.product().factors()[1..]);
        factors
            .flat_map(|factor| factor.blocks().map(|block| block.rows().len().min(block.cols().len())))
            .max()
            .unwrap()
    };
    let [curves, line] = [sweep::curves(8192), standard::fio1d(8192)]
        .map(|workload| Ibf::build(&workload.problem, &Options::tolerance(1e-6)).unwrap());
    assert!(
        largest_rank(&curves) <= largest_rank(&line) * 3 / 2,
        "{} against {}",
        largest_rank(&curves),
        largest_rank(&line)
    );
    assert!(curves.entries() <= line.entries());
}
