//! The matrix-free butterfly and the direct sum across ranks, and faults on one rank.

use std::ops::ControlFlow;

use super::shares::{ALL_ON_THE_LAST, AT_RANDOM, IN_BLOCKS, at, indices, share, verify};
use ibf_transform::distributed::{Communicator, Distributed, agree};
use ibf_transform::{
    Builder, Cause, Direction, Error, Formula, LeastSquares, Mat, Method, Points, Problem, Side, Transform,
    c64, gaussian,
};
use ibf_workloads::ranks::{Thread, on_ranks};
use ibf_workloads::{Workload, distance, dot, edge, erased, grid, scattered, standard, sweep};

#[test]
fn any_number_of_ranks_and_any_split() {
    let workload = standard::fio2d(150);
    for (ranks, splits, tolerance) in [
        (1, [IN_BLOCKS; 2], 1e-4),
        (2, [AT_RANDOM; 2], 1e-8),
        (3, [ALL_ON_THE_LAST, IN_BLOCKS], 1e-3),
        (4, [IN_BLOCKS, ALL_ON_THE_LAST], 1e-5),
        (19, [AT_RANDOM, IN_BLOCKS], 1e-3),
    ] {
        let (report, _) = verify(&workload, &workload.problem, ranks, splits, tolerance);
        assert!(report.direct_share == 0.0 && report.error.unwrap() < tolerance, "{report}");
    }
}

#[test]
fn every_kernel_of_the_sweep() {
    for (workload, number) in sweep::kernels(5000).iter().zip(0..) {
        let (report, _) = verify(
            workload,
            &workload.problem,
            2 + number % 3,
            [AT_RANDOM, IN_BLOCKS],
            [1e-3, 1e-6][number % 2],
        );
        assert!(report.direct_share < 0.5, "{}: {report}", workload.name);
    }
}

#[test]
fn awkward_points() {
    for workload in edge::workloads(2500) {
        verify(&workload, &workload.problem, 3, [IN_BLOCKS, AT_RANDOM], 1e-5);
    }
}

#[test]
fn a_large_set_is_planned_from_a_sample_and_no_rank_holds_it_all() {
    let workload = standard::nufft(150_000, 1);
    let bytes = |ranks| verify(&workload, &workload.problem, ranks, [IN_BLOCKS, AT_RANDOM], 1e-7).0.bytes;
    assert!(bytes(4) < bytes(1) / 3);
}

#[test]
fn kinks_and_patches_get_tiles() {
    let (x, xi) = (grid(&[(0.0, 1.0, 20_000)]), grid(&[(-3000.0, 3000.0, 20_000)]));
    let kinked = |x: &[f64], xi: &[f64]| x[0] * xi[0] + 0.3 * (x[0] - 0.37).abs() * (xi[0] - 500.0).abs();
    let workload = Workload::closure("kinks", kinked, x.clone(), xi.clone());
    let (report, schedule) = verify(&workload, &workload.problem, 3, [AT_RANDOM; 2], 1e-6);
    assert!(report.direct_share < 0.1 && schedule.matches("targets").count() > 1, "{schedule}");

    // A formula knows its patch. In a closure, the check finds it.
    let patched = |x: &[f64], xi: &[f64]| {
        x[0] * xi[0] + (-((x[0] - 0.3) / 0.006).powi(2) - ((xi[0] - 900.0) / 36.0).powi(2)).exp()
    };
    let workload = Workload::closure("a patch", patched, x.clone(), xi.clone());
    let formula = Formula::new("x*xi + exp(-((x - 0.3)/0.006)^2 - ((xi - 900)/36)^2)", None, &[]).unwrap();
    for problem in [&Problem::new(formula, x, xi).unwrap(), &workload.problem] {
        let (report, schedule) = verify(&workload, problem, 4, [IN_BLOCKS, AT_RANDOM], 1e-6);
        assert!(report.direct_share < 0.2, "{schedule}");
    }
}

#[test]
fn the_direct_sum_passes_its_points_round() {
    let workload =
        Workload::closure("", dot, scattered(9000, &[(0.0, 1.0)], 1), scattered(9500, &[(0.0, 1e8)], 2));
    assert_eq!(
        verify(&workload, &workload.problem, 3, [ALL_ON_THE_LAST, AT_RANDOM], 1e-5).0.method,
        Method::Direct
    );
}

#[test]
fn batches_of_any_size_and_scale() {
    let workload = standard::fio1d(6000);
    on_ranks(3, |on| {
        let (builder, [_, cols]) = share(&workload.problem, [IN_BLOCKS, AT_RANDOM], on);
        let op = builder.tolerance(1e-4).build_across(on).unwrap();
        let (g, scale) = (at(&gaussian(6000, 3), &cols), |col: usize| 1e30f64.powi(col as i32 - 5));
        let batch =
            op.apply_batch(Mat::from_fn(g.len(), 11, |row, col| g[row] * scale(col)).as_ref()).unwrap();
        let (back, u) = (op.adjoint_batch(batch.as_ref()).unwrap(), op.apply(&g).unwrap());
        let again = op.adjoint(&u).unwrap();
        for col in 0..11 {
            let unscaled = |values: &[c64]| values.iter().map(|value| value / scale(col)).collect::<Vec<_>>();
            assert!(distance(&unscaled(batch.col_as_slice(col)), &u) < 1e-5);
            assert!(distance(&unscaled(back.col_as_slice(col)), &again) < 1e-5);
        }
        assert_eq!(op.apply_batch(Mat::zeros(g.len(), 0).as_ref()).unwrap().ncols(), 0);
        assert!(op.bytes_sent() > 0);
    });
}

#[test]
fn least_squares_recovers_the_input() {
    let workload =
        Workload::closure("", dot, scattered(6000, &[(0.0, 1.0)], 1), grid(&[(-500.0, 499.0, 1000)]));
    let g = gaussian(1000, 4);
    let u = workload.reference(Direction::Forward, &g, 1);
    let iterations = on_ranks(3, |on| {
        let (builder, [rows, cols]) = share(&workload.problem, [AT_RANDOM, ALL_ON_THE_LAST], on);
        let op = builder.tolerance(1e-9).build_across(on).unwrap();
        let solution = op.solve(&at(&u, &rows), &LeastSquares::new().tolerance(1e-9)).unwrap();
        assert!(solution.residual < 1e-7 && distance(&solution.values, &at(&g, &cols)) < 1e-6);
        solution.iterations
    });
    assert!(iterations[0] > 3 && iterations == [iterations[0]; 3]);
}

/// The one error that all three ranks must get, if rank 1 is the `odd` one.
fn shared_error<T>(call: impl Fn(&Thread, bool) -> Result<T, Error> + Sync) -> (Cause, String) {
    let errors = on_ranks(3, |on| {
        let error = call(on, on.rank() == 1).err().expect("every rank fails");
        // The ranks are still in step.
        agree(on, Ok::<_, Error>(())).unwrap();
        error
    });
    assert!(errors.iter().all(|error| *error == errors[0]), "{errors:?}");
    (errors[0].cause(), errors[0].to_string())
}

#[test]
fn a_fault_on_one_rank_is_the_same_error_on_all() {
    let problem = standard::fio1d(9000).problem;
    let usual = |on: &Thread| share(&problem, [IN_BLOCKS; 2], on).0;
    let with_kernel = |on: &Thread, kernel: fn(&[f64], &[f64]) -> f64| {
        let part = |side| problem.points(side).select(&indices(9000, IN_BLOCKS, on));
        Transform::builder(kernel, part(Side::Targets), part(Side::Sources)).method(Method::MatrixFree)
    };
    let expect = |(cause, text): (Cause, String), expected: Cause, words: &str| {
        assert!(cause == expected && text.contains(words), "{cause:?}: {text}");
    };
    let in_build = |change: &(dyn Fn(&Thread) -> Builder + Sync)| {
        shared_error(|on, odd| if odd { change(on) } else { usual(on) }.build_across(on).map(drop))
    };
    expect(
        in_build(&|on| usual(on).tolerance(1e-3)),
        Cause::Input,
        "on rank 1: the tolerance is 1e-3, but on rank 0 it is 1e-6",
    );
    expect(in_build(&|on| usual(on).memory_budget(1000)), Cause::Memory, "on rank 1: this needs about");
    expect(in_build(&|on| usual(on).memory_budget(500_000)), Cause::Memory, "use more ranks");
    let cancel = |progress: ibf_transform::Progress| {
        if progress.stage == "checking" { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    expect(in_build(&|on| usual(on).progress(cancel)), Cause::Cancelled, "on rank 1");
    expect(in_build(&|on| with_kernel(on, dot)), Cause::Input, "on rank 1: the kernel has other values");
    expect(
        in_build(&|on| with_kernel(on, |_, _| panic!("out of tape"))),
        Cause::Panic,
        "on rank 1: a panic: out of tape",
    );
    let hole = |x: &[f64], xi: &[f64]| if x[0] == 4321.0 / 9000.0 { f64::NAN } else { x[0] * xi[0] };
    let targets = |on: &Thread| {
        Points::line(indices(9000, IN_BLOCKS, on).iter().map(|&k| f64::from(k) / 9000.0)).unwrap()
    };
    let sources = |on: &Thread| problem.sources().select(&indices(9000, AT_RANDOM, on));
    expect(
        shared_error(|on, _| {
            Transform::builder(erased::phase(hole), targets(on), sources(on))
                .method(Method::MatrixFree)
                .build_across(on)
                .map(drop)
        }),
        Cause::Input,
        "not finite at x = [0.480",
    );
    expect(
        shared_error(|on, _| usual(on).method(Method::Mibf).build_across(on).map(drop)),
        Cause::Input,
        "mibf",
    );
    expect(
        shared_error(|on, odd| agree(on, Points::line([if odd { f64::NAN } else { 0.0 }]))),
        Cause::Input,
        "on rank 1: coordinate 0",
    );

    type Call = fn(&Distributed<&Thread>, bool) -> Result<(), Error>;
    let in_use = |call: Call| {
        shared_error(|on, odd| {
            let op = usual(on).build_across(on).unwrap();
            let result = call(&op, odd);
            op.apply(&[c64::ONE; 3000]).unwrap();
            result
        })
    };
    fn ones(len: usize) -> Vec<c64> {
        vec![c64::ONE; len]
    }
    expect(
        in_use(|op, odd| op.apply(&ones(3000 + usize::from(odd))).map(drop)),
        Cause::Input,
        "on rank 1: the length",
    );
    expect(
        in_use(|op, odd| op.apply(&[c64::ONE / f64::from(!odd); 3000]).map(drop)),
        Cause::Input,
        "not finite",
    );
    expect(in_use(|op, _| op.apply(&[c64::ONE * 1e308; 3000]).map(drop)), Cause::Overflow, "overflows");
    expect(
        in_use(|op, odd| if odd { op.adjoint(&ones(3000)) } else { op.apply(&ones(3000)) }.map(drop)),
        Cause::Input,
        "the call is an adjoint",
    );
    expect(
        in_use(|op, odd| op.apply_batch(Mat::zeros(3000, 1 + usize::from(odd)).as_ref()).map(drop)),
        Cause::Input,
        "number of vectors",
    );
    expect(
        in_use(|op, odd| op.solve(&ones(3000), &LeastSquares::new().damping(f64::from(odd))).map(drop)),
        Cause::Input,
        "the damping",
    );
}
