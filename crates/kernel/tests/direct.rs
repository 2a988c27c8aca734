//! The direct sum, the built-in kernels and the checks, against a scalar reference.

use ibf_kernel::builtin::{Fio2d, Fourier};
use ibf_kernel::{
    Application, Check, Direct, Direction, Error, Kernel, Mat, Operator, Points, Problem, Side, c64,
    gaussian, sampled_error,
};
use ibf_workloads::{Workload, adjoint_defect, distance, dot, edge, scattered, standard, sweep};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn every_kernel_and_edge_case_matches_the_reference() {
    for workload in sweep::kernels(400).into_iter().chain(edge::workloads(300)) {
        let floor = workload.problem.rounding_floor().unwrap();
        // Radar subtracts two ranges of 10 km, which rounds worse than its phase suggests.
        let allowed = if workload.name == "sar2d" { 1e-8 } else { floor };
        let direct = Direct::new(workload.problem.clone()).unwrap();
        assert!(workload.error(&direct) <= allowed, "{}", workload.name);
        assert!(adjoint_defect(&direct) < 1e-14, "{}", workload.name);
        let tolerance = floor.max(1e-5);
        assert!(
            workload.error(&Direct::with_tolerance(workload.problem.clone(), tolerance).unwrap()) < tolerance
        );
        let (u, mirror) = (gaussian(direct.nrows(), 1), Direct::new(workload.problem.adjoint()).unwrap());
        assert!(
            distance(&mirror.apply(&u).unwrap(), &direct.adjoint(&u).unwrap()) <= allowed,
            "{}",
            workload.name
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, cases: 48, ..Default::default() })]

    #[test]
    fn any_shape_and_batch(m in 0..700usize, n in 0..700usize, dim in 1..=8usize, batch in 0..4usize) {
        let (targets, sources) = (scattered(m, &vec![(0.0, 1.0); dim], 1), scattered(n, &vec![(-9.0, 9.0); dim], 2));
        let workload = Workload::new("", Fourier::new(1.0), dot, targets, sources);
        let direct = Direct::new(workload.problem.clone()).unwrap();
        let inputs = gaussian(n * batch, 3);
        let outputs = direct.apply_batch(Mat::from_fn(batch, n, |k, j| inputs[k * n + j]).transpose()).unwrap();
        for k in 0..batch {
            prop_assert!(distance(outputs.col_as_slice(k), &workload.reference(Direction::Forward, &inputs[k * n..][..n], 1)) < 1e-12);
        }
    }
}

#[test]
fn bad_input_is_named() {
    let line = || Points::line((0..100).map(f64::from)).unwrap();
    let direct = Direct::new(Problem::new(dot, line(), line()).unwrap()).unwrap();
    let mut g = gaussian(100, 0);
    assert_eq!(
        direct.apply(&g[1..]).unwrap_err().to_string(),
        "the length of the input is 99, but must be 100"
    );
    g[7].im = f64::NAN;
    assert_eq!(direct.adjoint(&g), Err(Error::InputNotFinite { index: 7, vector: 0 }));
    assert_eq!(direct.apply(&[c64::new(1e308, 0.0); 100]), Err(Error::Overflow));
    assert!(matches!(Problem::new(Fio2d, line(), line()), Err(Error::Dimensions { .. })));

    let hole = |x: &[f64], xi: &[f64]| 1.0 / ((x[0] - 41.0).abs() + (xi[0] - 58.0).abs());
    for (part, problem) in [
        ("phase", Problem::new(hole, line(), line())),
        ("amplitude", Problem::new(dot.with_amplitude(hole), line(), line())),
    ] {
        let result =
            Direct::new(problem.unwrap().adjoint()).and_then(|direct| direct.apply(&gaussian(100, 0)));
        assert_eq!(result, Err(Error::KernelNotFinite { part, x: vec![41.0], xi: vec![58.0] }));
    }
    assert!(matches!(
        Direct::new(Problem::new(Fourier::new(1e15), line(), line()).unwrap()),
        Err(Error::BelowFloor { .. })
    ));
}

/// The exact operator, but for one row or column that is scaled.
struct Spoiled(Direct, Side, usize);

impl Operator for Spoiled {
    fn nrows(&self) -> usize {
        self.0.nrows()
    }

    fn ncols(&self) -> usize {
        self.0.ncols()
    }

    fn run(&self, Application { direction, input, mut output, .. }: Application<'_>) -> Result<(), Error> {
        let scale = |side, index| if (side, index) == (self.1, self.2) { 2.0 } else { 1.0 };
        let input =
            Mat::from_fn(input.nrows(), input.ncols(), |j, k| input[(j, k)] * scale(Side::Sources, j));
        self.0.multiply(direction, input.as_ref(), output.as_mut())?;
        output.row_mut(self.2).iter_mut().for_each(|value| *value *= scale(Side::Targets, self.2));
        Ok(())
    }
}

#[test]
fn the_check_sees_any_single_row_or_column() {
    let problem = standard::fio1d(2500).problem;
    let (direct, check) = (Direct::new(problem.clone()).unwrap(), Check::new(&problem, 1e-9, 0).unwrap());
    assert!(
        check.measure(&direct).unwrap().error < 1e-10 && sampled_error(&direct, &problem, 0).unwrap() < 1e-13
    );
    for index in [1, 777, 2498] {
        let row = check.measure(&Spoiled(direct.clone(), Side::Targets, index)).unwrap();
        assert!(row.error > 1e-3 && row.worst_target == index);
        let column = Spoiled(direct.clone(), Side::Sources, index);
        assert!(
            check.measure(&column).unwrap().error > 1e-2
                && sampled_error(&column, &problem, 0).unwrap() > 1e-3
        );
    }
}

#[test]
fn an_amplitude_that_is_not_announced_is_refused() {
    struct Forgetful;
    impl ibf_kernel::Kernel for Forgetful {
        fn phase(&self, _: &[f64], _: &[f64]) -> f64 {
            0.0
        }

        fn amplitude(&self, x: &[f64], _: &[f64]) -> c64 {
            x[0].into()
        }
    }
    let points = Points::line([1.0, 2.0]).unwrap();
    let error = Direct::new(Problem::new(Forgetful, points.clone(), points).unwrap()).unwrap_err();
    assert!(error.to_string().contains("has_amplitude"));
}

#[test]
fn a_check_sees_each_block_that_it_covers() {
    let line = || Points::line((0..4000).map(f64::from)).unwrap();
    let problem = |fault: f64| {
        let phase = move |x: &[f64], xi: &[f64]| {
            if x[0] as u32 / 10 == 123 && xi[0] as u32 / 10 == 321 { fault } else { 0.37 * x[0] * xi[0] }
        };
        Problem::new(phase, line(), line()).unwrap()
    };
    let faulty = Direct::new(problem(0.5)).unwrap();
    let block = ibf_kernel::PerSide { targets: (1230..1240).collect(), sources: (3210..3220).collect() };
    let suspects = Default::default();
    let coverage = ibf_kernel::Coverage { blocks: vec![block], ..ibf_kernel::Coverage::of(&suspects) };
    for seed in 0..5 {
        let check = Check::covering(
            &ibf_kernel::Ranks::alone(),
            &problem(0.0),
            1e-9,
            seed,
            &coverage,
            Default::default(),
        );
        // A hundred entries of sixteen million are off by 2, which is 0.005 in all.
        let error = check.unwrap().measure(&faulty).unwrap().error;
        assert!((0.001..0.015).contains(&error), "{error}");
    }
}

#[test]
fn the_check_follows_faint_tails_to_a_sharp_error() {
    let line = || Points::line((0..2000).map(f64::from)).unwrap();
    let peak = |distance: f64| (-distance * distance).exp() + 1e-6 / (1.0 + distance.abs());
    let problem = |fault: f64| {
        let amplitude = move |x: &[f64], xi: &[f64]| 1.0 + fault * peak(x[0] - 1234.0) * peak(xi[0] - 567.0);
        let kernel = (|x: &[f64], xi: &[f64]| 0.37e-3 * x[0] * xi[0]).with_amplitude(amplitude);
        Problem::new(kernel, line(), line()).unwrap()
    };
    let faulty = Direct::new(problem(2.0)).unwrap();
    for seed in 0..5 {
        // In the Frobenius norm it is off by 1.3e-3.
        let found = Check::new(&problem(0.0), 1e-12, seed).unwrap().measure(&faulty).unwrap();
        assert!(found.error > 2e-4 && found.worst_target == 1234, "{found:?}");
    }
}
