//! The paper's form: its tables, its stages, and inputs of every kind.

use ibf::{Compression, Control, Error, FixedOrder, Ibf, Interpolation, Operator, Options, Points, Stages};
use ibf_kernel::{Direction, Side, gaussian};
use ibf_workloads::{Workload, adjoint_defect, distance, dot, edge, paper, scattered, standard, sweep};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn the_published_rows_up_to_4096() {
    let nufft =
        paper::NUFFT_1D.iter().filter(|row| row.size <= 4096).map(|row| (row, standard::nufft(row.size, 1)));
    let fio = paper::FIO_1D.iter().filter(|row| row.size <= 4096).map(|row| (row, standard::fio1d(row.size)));
    for (row, workload) in nufft.chain(fio) {
        let ibf = Ibf::build(&workload.problem, &Options::order(row.order, row.compress)).unwrap();
        let (error, entries) =
            (workload.trial(Direction::Forward, 1).error(&ibf), ibf.entries() as f64 / row.size as f64);
        assert!(error <= 1.5 * row.error, "{} {row:?}: {error}", workload.name);
        assert!(
            row.entries.is_none_or(|theirs| entries <= 1.05 * theirs),
            "{} {row:?}: {entries}",
            workload.name
        );
        assert!(ibf.factors().terms()[0].product().factors().len() >= 5 && adjoint_defect(&ibf) < 1e-14);
    }
}

#[test]
fn the_error_falls_with_the_order_in_two_and_three_dimensions() {
    for (workload, orders) in [(standard::nufft(32, 2), [4, 6, 8]), (standard::nufft(8, 3), [3, 4, 5])] {
        let trial = workload.trial(Direction::Forward, 1);
        let errors = orders
            .map(|order| trial.error(&Ibf::build(&workload.problem, &Options::order(order, 1e-9)).unwrap()));
        assert!(errors[1] < errors[0] / 3.0 && errors[2] < errors[1] / 3.0 && errors[2] < 0.02, "{errors:?}");
    }
}

#[test]
fn sweep_in_removes_what_sweep_out_leaves_on_clustered_points() {
    let clustered = |scale: f64| {
        Points::line((0..1200).map(|k| scale * (f64::from(k % 40) / 40.0 + 1e-4 * f64::from(k).sin())))
            .unwrap()
    };
    let workload = Workload::closure("clustered", dot, clustered(1.0), clustered(1000.0));
    let trial = workload.trial(Direction::Forward, 1);
    let preliminary =
        Stages::preliminary(FixedOrder::new(10).schedule(&workload.problem).unwrap(), &Control::new())
            .unwrap();
    let out = preliminary.clone().sweep_out(1e-8, Compression::Svd).unwrap();
    let optimal = out.clone().sweep_in(1e-8, Compression::Svd).unwrap();
    assert!(out.entries() < preliminary.entries() && optimal.entries() < out.entries() * 2 / 3);
    for side in [Side::Targets, Side::Sources] {
        assert!(preliminary.ranks(side).iter().flatten().all(|&rank| rank == 10));
        assert!(optimal.ranks(side)[0].iter().sum::<usize>() < out.ranks(side)[0].iter().sum());
    }
    for stage in [&preliminary, &out, &optimal] {
        let ibf = stage.to_ibf().unwrap();
        assert_eq!(
            (ibf.entries(), ibf.preliminary_entries()),
            (stage.entries(), Some(preliminary.entries()))
        );
        assert!(trial.error(&ibf) < 1e-6);
    }
    let streamed =
        Ibf::build(&workload.problem, &Options::order(10, 1e-8).compression(Compression::Svd)).unwrap();
    let g = gaussian(1200, 0);
    assert_eq!(streamed.apply(&g).unwrap(), optimal.to_ibf().unwrap().apply(&g).unwrap());
}

#[test]
fn every_method_of_compression_gives_about_the_same() {
    let workload = standard::fio1d(512);
    let [qr, svd, sampled] = [Compression::PivotedQr, Compression::Svd, Compression::Sampled(1)]
        .map(|method| Ibf::build(&workload.problem, &Options::order(10, 1e-6).compression(method)).unwrap());
    for ibf in [&qr, &sampled] {
        assert!(
            ibf.entries().abs_diff(svd.entries()) < svd.entries() / 20
                && workload.error(ibf) < 1.5 * workload.error(&svd)
        );
    }
}

#[test]
fn amplitudes_and_curves() {
    for workload in sweep::kernels(900).into_iter().filter(|workload| workload.problem.has_amplitude()) {
        let ibf = Ibf::build(&workload.problem, &Options::order(10, 1e-9)).unwrap();
        assert!(
            ibf.factors().terms()[0].product().factors().len() > 1 && workload.error(&ibf) < 1e-4,
            "{}: {}",
            workload.name,
            workload.error(&ibf)
        );
    }
}

#[test]
fn edge_cases() {
    for workload in edge::workloads(350) {
        let order = if workload.problem.targets().dim() == 3 { 7 } else { 11 };
        let ibf = Ibf::build(&workload.problem, &Options::order(order, 1e-10)).unwrap();
        let error = workload.error(&ibf);
        assert!(error < if order == 7 { 1e-3 } else { 1e-6 }, "{}: {error}", workload.name);
        assert!(adjoint_defect(&ibf) < 1e-13, "{}", workload.name);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, cases: 24, ..Default::default() })]

    #[test]
    fn any_points_on_any_side(m in 1..900usize, n in 1..900usize, band in 0.1..300.0, shift in -2.0..2.0, side in 0..3usize) {
        let (targets, sources) = (scattered(m, &[(shift, shift + 1.0)], 1), scattered(n, &[(-0.3 * band, band)], 2));
        let workload = Workload::closure("", |x, xi| x[0] * xi[0] + 0.05 * x[0] * x[0] * xi[0].abs(), targets, sources);
        let layout = FixedOrder::new(12).interpolation([Interpolation::Both, Interpolation::Targets, Interpolation::Sources][side]);
        prop_assert!(workload.error(&Ibf::build(&workload.problem, &Options::layout(layout.clone(), 1e-10)).unwrap()) < 1e-6);

        // The preliminary factors are the matrix-free algorithm, written out.
        let schedule = layout.schedule(&workload.problem).unwrap();
        let (stored, g) = (Stages::preliminary(schedule.clone(), &Control::new()).unwrap().to_ibf().unwrap(), gaussian(n, 3));
        prop_assert!(distance(&stored.apply(&g).unwrap(), &ibf_butterfly::MatrixFree::new(schedule).apply(&g).unwrap()) < 1e-11);
    }
}

#[test]
fn bad_options_and_budgets_are_refused() {
    let problem = standard::fio1d(4096).problem;
    for options in [
        Options::order(0, 1e-6),
        Options::order(99, 1e-6),
        Options::order(8, -1.0),
        Options::order(8, f64::NAN),
    ] {
        assert!(matches!(Ibf::build(&problem, &options), Err(Error::Option { .. })));
    }
    let options = Options::order(10, 1e-6);
    let (estimate, built) =
        (Ibf::estimate_bytes(&problem, &options).unwrap(), Ibf::build(&problem, &options).unwrap());
    assert!((1.0..2.5).contains(&(estimate / built.bytes() as f64)), "{estimate} for {}", built.bytes());
    let tight = options.clone().control(Control::new().memory_budget(built.bytes() as u64 / 2));
    assert!(matches!(Ibf::build(&problem, &tight), Err(Error::Memory { .. })));
    let cancel = options.control(Control::new().progress(|_| std::ops::ControlFlow::Break(())));
    assert_eq!(Ibf::build(&problem, &cancel).unwrap_err(), Error::Cancelled);
}
